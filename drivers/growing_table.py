"""Reads a table of text line by line, while it is being written. Its columns are found by name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from labctl.cells import BLANKS, decimal_mark, headings, is_number, is_units_row, known_unit, number, split
from labctl.errors import InputError
from labctl.readers.column_choice import time_columns
from labctl.readers.parsing import time_stamps
from labctl.readers.parsing.find_headings import MISSING, plain_number
from labctl.readers.table import Field

SEPARATORS = ("\t", ";", ",", "|", BLANKS)
#: What catman writes for a channel that has no reading, and the least number that others write for one.
NO_READING, HUGE = -1_000_000.0, 9.8e37

_CLOCK = re.compile(r"[0-9 ./T-]*[0-9]:[0-9]{2}[0-9:.,+Z -]*(?:[AaPp][Mm])?")


class Cell(NamedTuple):
    #: The number, or else why there is none.
    value: float | str
    unit: str


class FileRow(NamedTuple):
    #: Seconds by the file's own time column; None where it has none.
    time: float | None
    cells: list[Cell]


@dataclass
class _Heading:
    separator: str
    names: list[str]
    #: Each column's name and unit.
    columns: list[tuple[str, str]]
    #: Where each port stands; None where this block lacks it.
    places: list[int | None]
    has_units_row: bool = False
    has_rows: bool = False
    #: The column of time, and what its 1 is worth in seconds.
    time: tuple[int, float] | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self.find_time()

    def find_time(self) -> None:
        fields = [Field(at, name, unit, np.empty(0)) for at, (name, unit) in enumerate(self.columns)]
        self.time = None
        for item in time_columns(fields)[:1]:
            unit = known_unit(item.unit)
            self.time = (item.number, unit.factor if unit else 1.0)

    def found(self) -> int:
        return len(self.places) - self.places.count(None)


def _folded(name: str) -> str:
    return " ".join(name.split()).casefold()


def _cells(line: str, separator: str) -> list[str]:
    cells = [plain_number(cell) for cell in split(line, separator)]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_figure(cell: str) -> bool:
    return is_number(cell) or _CLOCK.fullmatch(cell) is not None


class GrowingTable:
    """A block of numbers belongs to the last row of names above it. Blocks may have different columns."""

    def __init__(self, ports: Sequence[str]) -> None:
        self._ports = list(ports)
        self._heading: _Heading | None = None
        #: The heading of the rows before, in case the last row of text was only a remark.
        self._earlier: _Heading | None = None
        self._mark = ""
        self._labview_units = ""
        self._campbell = False
        #: The last time of day that was read, and its seconds.
        self._clock: tuple[str, float] | None = None
        #: The unit of each port that some heading has named, and the names over the latest numbers.
        self.units: dict[str, str] = {}
        self.names: list[str] = []
        self.has_numbers = False

    def feed(self, line: str) -> FileRow | None:
        """The row that a whole line holds, if it holds any of the ports."""
        if not line.strip():
            return None
        if self._heading is None and all(port.isdigit() for port in self._ports):
            self._heading = self._by_position(line)
        heading = self._heading_for(line)
        if heading is None:
            self._read_text(line)
            return None
        self._heading = heading
        self._earlier = None
        self.names = [name for name, _ in heading.columns if name]
        self.has_numbers = heading.has_rows = True
        return self._row(heading, _cells(line, heading.separator)) if heading.found() else None

    def _heading_for(self, line: str) -> _Heading | None:
        """The heading under which this line is a row of numbers."""
        now, earlier = self._heading, self._earlier
        if now is None:
            return None
        cells = _cells(line, now.separator)
        fits = self._fits(now, cells)
        if fits and (now.found() or len(cells) == len(now.names)):
            return now
        if earlier is not None:
            cells = _cells(line, earlier.separator)
            if len(cells) == len(earlier.names) and self._fits(earlier, cells):
                return earlier
        return now if fits else None

    @staticmethod
    def _fits(heading: _Heading, cells: list[str]) -> bool:
        if len(cells) > len(heading.names) and any(map(is_number, cells[len(heading.names) :])):
            return False
        if not any(is_number(cell) or MISSING.fullmatch(cell) for cell in cells):
            return False
        figures = sum(map(_is_figure, cells))
        time = cells[heading.time[0]] if heading.time and heading.time[0] < len(cells) else ""
        if time and not MISSING.fullmatch(time):
            return _is_figure(time) and len(cells) > 1
        own = [at for at in heading.places if at is not None]
        if own and all(at < len(cells) and is_number(cells[at]) for at in own) and len(cells) > len(own):
            return True
        words = sum(not MISSING.fullmatch(cell) for cell in cells if cell) - figures
        return figures > words or (figures > 0 and _is_figure(cells[0]))

    def _read_text(self, line: str) -> None:
        if stated := re.match(r'"?MTS[^|]*\|(?:[^|]*\|){4}([.,])\||Decimal_Separator\W([.,])', line):
            self._mark = stated[1] or stated[2]
        self._campbell |= line.lstrip('"').startswith("TOA5")
        if line.startswith("Y_Unit_Label"):
            self._labview_units = line
        now = self._heading
        if now and not now.has_rows and not now.has_units_row and self._take_units(now, line):
            return
        new = self._named(line)
        if new is None:
            if now is None and any(all(map(_is_figure, _cells(line, mark))) for mark in SEPARATORS):
                self.has_numbers = True
            return
        # Settings may stand between the names and the numbers, and must not be taken for names.
        if now is None or now.has_rows or new.found() >= now.found():
            self._earlier = now if now and now.has_rows else self._earlier
            self._heading = new
            self._note_units(new)

    def _take_units(self, heading: _Heading, line: str) -> bool:
        cells = _cells(line, heading.separator)
        own = [cells[at] for at in heading.places if at is not None and at < len(cells)]
        if not (self._campbell or is_units_row(cells) or (own and all(map(known_unit, own)))):
            return False
        if self._campbell and cells[:1] != ["TS"] and not is_units_row(cells):
            return False
        stated = ["" if cell in ("TS", "RN") else cell for cell in cells]
        heading.columns = headings(heading.names, stated, len(heading.names))
        heading.has_units_row = True
        heading.find_time()
        self._note_units(heading)
        return True

    def _note_units(self, heading: _Heading) -> None:
        for port, at in zip(self._ports, heading.places, strict=True):
            if at is not None:
                self.units[port] = heading.columns[at][1]

    def _named(self, line: str) -> _Heading | None:
        """The line as a row of names: split in the way that finds the most ports, or else the most names."""
        bare = line.strip().lstrip("#%").strip()
        ways = [(mark, _cells(line, mark)) for mark in SEPARATORS[:-1] if mark in line]
        ways = ways or [(BLANKS, re.split(r"\s{2,}", bare)), (BLANKS, _cells(bare, BLANKS))]
        candidates = [self._heading_of(mark, names) for mark, names in ways if names]
        best = max(candidates, key=_Heading.found, default=None)
        if best is None or best.found():
            return best
        separator = self._heading.separator if self._heading and self._heading.has_rows else None
        for other in candidates:
            if separator in (None, other.separator) and not any(map(_is_figure, other.names)):
                return other
        return None

    def _heading_of(self, separator: str, names: list[str]) -> _Heading:
        stated: list[str] = []
        if names[0] == "X_Value":
            stated = ["s", *_cells(self._labview_units, separator)[1:]]
        columns = headings(names, stated, len(names))
        spellings = [{_folded(whole), _folded(name)} for whole, (name, _) in zip(names, columns, strict=True)]
        places = [
            next((at for at, known in enumerate(spellings) if _folded(port) in known), None)
            for port in self._ports
        ]
        return _Heading(separator, names, columns, places)

    def _by_position(self, line: str) -> _Heading | None:
        """For a file with no names, whose ports count its columns from 1."""
        for separator in SEPARATORS:
            cells = _cells(line, separator)
            if len(cells) >= max(map(int, self._ports)) and all(map(_is_figure, cells)):
                heading = self._heading_of(separator, [str(at + 1) for at in range(len(cells))])
                self._note_units(heading)
                return heading
        return None

    def _row(self, heading: _Heading, cells: list[str]) -> FileRow:
        marked = [cell for cell in cells if not self._mark and is_number(cell) and re.search("[.,]", cell)]
        if marked:
            try:
                self._mark = decimal_mark([(0, marked)], ",")
            except InputError:
                self._mark = "."
        found = []
        for at in heading.places:
            if at is None:
                found.append(Cell("the newest table in the file does not have this column", ""))
            else:
                found.append(Cell(self._value(cells[at] if at < len(cells) else ""), heading.columns[at][1]))
        return FileRow(self._time(heading, cells), found)

    def _value(self, cell: str) -> float | str:
        value = number(cell, self._mark or ".")
        if value is None:
            return f"no number: the file has {cell[:40]!a}"
        if value == NO_READING or not abs(value) < HUGE:
            return "overload or open circuit: the file marks this reading as missing"
        return value

    def _time(self, heading: _Heading, cells: list[str]) -> float | None:
        if heading.time is None or heading.time[0] >= len(cells):
            return None
        cell = cells[heading.time[0]]
        if (value := number(cell, self._mark or ".")) is not None:
            return value * heading.time[1] if abs(value) < HUGE else None
        before, seconds = self._clock or (cell, 0.0)
        passed = time_stamps.elapsed_seconds([before, cell]) if cell else None
        if passed is None:
            self._clock = None
            return None
        self._clock = (cell, seconds + float(passed[1]))
        return self._clock[1]
