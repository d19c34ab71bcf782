"""Gathers the numbers under a table's headings, and counts whatever is not one."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from labctl.cells import decimal_mark, headings, is_number, is_units_row, known_unit, number
from labctl.errors import InputError, quoted
from labctl.readers.parsing.find_headings import MISSING, Row, TableLayout, kinds_of, plain_number
from labctl.readers.table import Field, Lines, Table, counted
from labctl.record.samples import Array

_WITH_UNIT = re.compile(r"([-+−]?[0-9.,]+(?:[eE][-+]?[0-9]+)?)\s?([^\d\s]{1,12})")


class NumberRows:
    """Gathers the rows under one layout, and counts what is not a number."""

    def __init__(self, layout: TableLayout) -> None:
        self.layout = layout
        self.width = len(layout.headings)
        self.numeric = [at for at in range(self.width) if at not in layout.text]
        self._parts: dict[int, list[Array]] = {at: [] for at in self.numeric}
        self._texts: dict[int, list[str]] = {at: [] for at in layout.text}
        self._lines: list[Lines] = []
        self._count = 0
        #: By column: row, line and text of each cell that should have been a number.
        self._strays: dict[int, list[tuple[int, int, str]]] = {}
        self._skipped: list[Row] = []
        self._shifted: list[Row] = []

    def add_columns(self, lines: Lines, numbers: dict[int, Array], texts: dict[int, list[str]]) -> None:
        for at, values in numbers.items():
            self._parts[at].append(values)
        for at, words in texts.items():
            self._texts[at] += words
        self._lines.append(lines)
        self._count += len(lines)

    def add_rows(self, rows: Iterable[Row]) -> None:
        mark, numeric, lead = self.layout.mark, self.numeric, self.numeric.index(self.layout.core[0])
        kept: list[list[float | None]] = []
        lines: list[int] = []
        texts: dict[int, list[str]] = {at: [] for at in self._texts}
        for line, cells in rows:
            if not any(cells):
                continue
            cells = cells + [""] * (self.width - len(cells))
            values = [number(cells[at], mark) if cells[at] else math.nan for at in numeric]
            strays = []
            if None in values:
                values = [number(plain_number(cells[at]), mark) for at in numeric]
                odd = (at for at, value in zip(numeric, values, strict=True) if value is None and cells[at])
                strays = [at for at in odd if not MISSING.fullmatch(cells[at])]
            if numeric[lead] in strays or not any(cells[at] for at in numeric):
                self._check_units(line, cells)
                self._skipped.append((line, cells))
            elif any(map(is_number, cells[self.width :])):
                self._shifted.append((line, cells))
            else:
                for at in strays:
                    self._strays.setdefault(at, []).append((self._count + len(kept), line, cells[at]))
                for at, words in texts.items():
                    words.append(cells[at])
                kept.append(values)
                lines.append(line)
        block = np.array(kept, dtype=float).reshape(-1, len(numeric))
        self.add_columns(np.array(lines, dtype=np.int64), dict(zip(numeric, block.T, strict=True)), texts)

    def _check_units(self, line: int, cells: list[str]) -> None:
        """Joining a second table that has other units, or another order, would falsify both."""
        if len(self._skipped) > 10_000 or not all(cells[at] for at in self.layout.core):
            return
        stated = is_units_row(cells)
        again = headings([] if stated else cells, cells if stated else [], self.width)
        names = [name.lower() for name, _ in self.layout.headings]
        for (name, unit), (old_name, old_unit) in zip(again, self.layout.headings, strict=True):
            changed = old_unit and known_unit(unit) and unit.lower() != old_unit.lower()
            if changed or (name and name.lower() in names and name.lower() != old_name.lower()):
                raise InputError(
                    f"line {line}: a second table begins, with other columns or units "
                    f"({quoted(' '.join(cells))}); save each table in a file of its own"
                )

    def table(self) -> Table:
        warnings, fields = list(self.layout.warnings), []
        if len(self._shifted) * 20 > self._count + 20:
            line, cells = self._shifted[0]
            raise InputError(
                f"line {line} has {len(cells)} cells where the table has {self.width} columns, and so do "
                f"{len(self._shifted) - 1} more; if its numbers hold commas, save it with another separator"
            )
        for rows, what in ((self._skipped, "of text"), (self._shifted, "with too many numbers")):
            if rows:
                warnings.append(
                    f"skipped {counted(len(rows), 'row')} {what} among the data; the first is line "
                    f"{rows[0][0]}: {quoted(' '.join(rows[0][1]))}"
                )
        for at, (name, unit) in enumerate(self.layout.headings):
            if at in self._texts:
                fields.append(_text_field(at + 1, name, unit, self._texts[at], self.layout.mark))
                continue
            item = Field(at + 1, name, unit, np.concatenate([np.empty(0), *self._parts.pop(at)]))
            strays, empty = self._strays.get(at, []), bool(np.isnan(item.values).all())
            if strays and empty:
                item.values, item.text = np.empty(0), [""] * self._count
                for row, _, text in strays:
                    item.text[row] = text
            elif strays:
                warnings.append(
                    f"{item.label}: {counted(len(strays), 'cell')} of text where a number should be; "
                    "the first "
                    f"is in line {strays[0][1]}: {quoted(strays[0][2])}"
                )
            if name or strays or not empty:
                fields.append(item)
        return Table(fields, lines=np.concatenate([np.empty(0, np.int64), *self._lines]), warnings=warnings)


def _text_field(position: int, name: str, unit: str, cells: list[str], mark: str) -> Field:
    """A column of text, unless all its cells are numbers in one unit, such as `1.5%`."""
    text, values = Field(position, name, unit, np.empty(0), cells), []
    for cell in cells:
        match = _WITH_UNIT.fullmatch(cell)
        if cell and not (match and match[2] == (unit := unit or match[2]) and known_unit(unit)):
            return text
        values.append(match[1] if match else "")
    try:
        mark = decimal_mark([(0, values[:2000])], mark)
    except InputError:
        return text
    numbers = [number(value, mark) if value else math.nan for value in values]
    return text if None in numbers or not any(values) else Field(position, name, unit, np.array(numbers))


def across(rows: Sequence[Row], doubtful: str = "") -> Table | None:
    """A table whose one or two series each run along a line."""
    if not 0 < len(rows) <= 2:
        return None
    series = []
    for _, cells in rows:
        cells = "\0".join(cells).rstrip("\0").split("\0")
        series.append(cells if kinds_of(cells[:1]) == "t" else ["", *cells])
    if len({len(cells) for cells in series}) > 1 or len(series[0]) <= (4 if len(rows) == 1 else 20):
        return None
    if any("t" in kinds_of(cells[1:200]) for cells in series):
        return None
    turned = [(at, list(cells)) for at, cells in enumerate(zip(*series, strict=True))]
    mark = decimal_mark(((line, cells[:5000]) for line, cells in rows), doubtful)
    core = list(range(len(rows)))
    body = NumberRows(TableLayout([], 1, headings(turned[0][1], [], len(rows)), core, set(), len(rows), mark))
    body.add_rows((at, [cell or "nan" for cell in cells]) for at, cells in turned[1:])
    table = body.table()
    table.lines = None
    return table
