"""labctl's own run folders."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from labctl.readers.part import RecordPart, tell_of_part
from labctl.readers.source import Column, Unread
from labctl.readers.table import Field, Lines, Table, counted
from labctl.record.export_rows import Cells, RecordSnapshot, Rows
from labctl.record.samples import Array

FORMAT = "labctl run"


def outline(path: Path) -> Table:
    """A run's columns, as its export has them, without their values."""
    with RecordSnapshot(path) as record:
        return _outline(record, Rows(record))


def _outline(record: RecordSnapshot, rows: Rows) -> Table:
    fields = [Field(n, h.name, h.unit, np.empty(0)) for n, h in enumerate(rows.headings, 1)]
    name = str(record.meta.get("name") or record.folder.resolve().name)
    simulated = bool(record.meta.get("simulated"))
    return Table(fields, FORMAT, record.folder, name, loop=record.loop_channels(), simulated=simulated)


class _Selection:
    """Chooses the rows of a run that are held: those in a part, and of a long part only the telling ones."""

    def __init__(self, part: RecordPart, group: int = 1) -> None:
        self._part, self._group = part, group
        #: How many rows have passed, how many of them were in the part, and the first and last of those.
        self.total = self.count = 0
        self.ends: list[int] = []
        #: The numbers of the rows that are held, piece by piece.
        self.numbers: list[Lines] = []

    def inside(self, piece: list[Cells]) -> Lines:
        time = np.asarray(piece[0].values)
        numbers = np.arange(self.total + 1, self.total + len(time) + 1)
        numbers = numbers[self._part.holds(numbers, time)]
        rows = numbers - self.total - 1
        self.total += len(time)
        self.count += len(rows)
        if len(rows):
            first = self.ends[0] if self.ends else int(numbers[0])
            self.ends = [first, int(numbers[-1])]
        return rows

    def held(self, piece: list[Cells]) -> list[Cells]:
        before = self.total
        rows = self.inside(piece)
        if self._group > 1 and len(rows):
            rows = rows[_extremes([np.asarray(cells.values)[rows] for cells in piece[1:]], self._group)]
        self.numbers.append(rows + before + 1)
        return [
            Cells(np.asarray(values)[rows], None if there is None else there[rows]) for values, there in piece
        ]


def _extremes(columns: list[Array], group: int) -> Lines:
    """Of each `group` rows, the first and those in which a column is least or greatest; and the last row."""
    size = len(columns[0])
    starts = np.arange(0, size, group)
    rows = [starts, np.array([size - 1])]
    for values in columns:
        padded = np.append(values, np.full(-size % group, np.nan)).reshape(-1, group)
        for signed in (padded, -padded):
            rows.append(starts + np.where(np.isnan(signed), np.inf, signed).argmin(axis=1))
    return np.unique(np.concatenate(rows))


def read(path: Path, names: Sequence[str] | None = None) -> Table:
    """Time, and the named channels (default: all)."""
    with RecordSnapshot(path) as record:
        return _read(record, names, None)


def _read(record: RecordSnapshot, names: Sequence[str] | None, selection: _Selection | None) -> Table:
    rows = Rows(record, names=names)
    table = _outline(record, rows)
    parts: list[list[Cells]] = [[] for _ in table.fields]
    for piece in rows if selection is None else map(selection.held, rows):
        for part, cells in zip(parts, piece, strict=True):
            # A slow stream is kept without its empty cells meanwhile, so that no column is held twice.
            there = cells.present
            part.append(cells if there is None else Cells(np.asarray(cells.values)[there], there))
    for item in table.fields:
        part = parts.pop(0)
        item.values = np.concatenate([np.empty(0), *(cells.values for cells in part)])
        if any(cells.present is not None for cells in part):
            item.present = np.concatenate(
                [np.ones(len(v), bool) if there is None else there for v, there in part]
            )
            readings, item.values = item.values, np.full(len(item.present), np.nan)
            item.values[item.present] = readings
    table.time = table.fields[0].values
    silent = Counter(str(event.data.get("instrument")) for event in rows.events if event.kind == "gap")
    table.warnings += [f"{name}: {counted(count, 'gap')} in its readings" for name, count in silent.items()]
    return table


def fill(table: Table, wanted: Sequence[Field], part: RecordPart, most_rows: int | None) -> int:
    """Give an outline the values of its time and of the wanted columns, in at most about `most_rows`.

    Returns how many rows of the part were thinned out.
    """
    clock = table.fields[0]
    channels = [item for item in wanted if item is not clock]
    names = [item.name for item in channels]
    with RecordSnapshot(table.path) as record:
        group = _group_size(record, names, part, most_rows) if most_rows else 1
        selection = _Selection(part, group)
        found = _read(record, names, selection)
    for item, filled in zip([clock, *channels], found.fields, strict=True):
        item.values, item.present = filled.values, filled.present
    table.time, table.warnings = found.time, found.warnings
    tell_of_part(table, selection.count, selection.ends, selection.total)
    if len(found) < selection.total:
        table.lines, table.line_word = np.concatenate(selection.numbers), "row"
    if group > 1:
        table.warnings.append(
            f"the loop has {selection.count} rows, so only the first and the extremes of every {group} are "
            f"evaluated; --start and --end choose a part, and up to {most_rows} rows are evaluated in full"
        )
    return selection.count - len(found)


def _group_size(record: RecordSnapshot, names: list[str], part: RecordPart, most_rows: int) -> int:
    """How many rows must give way to their extremes. Counting them takes a pass over the record."""
    periods = [stream.period for stream in record.streams.values() if stream.period]
    if record.status().get("time", 0.0) <= most_rows * min(periods, default=0.0):
        return 1
    counter = _Selection(part)
    for piece in Rows(record, names=names):
        counter.inside(piece)
    return 1 if counter.count <= most_rows else math.ceil((1 + 2 * len(names)) * counter.count / most_rows)


def unread(table: Table, time: Array) -> Unread:
    """An outline's columns, for the rows at the given times."""
    folder, clock, names = table.path, table.fields[0].name, [item.name for item in table.fields]

    def columns(wanted: Sequence[str]) -> list[Column]:
        own, *fields = read(folder, [name for name in wanted if name != clock]).fields
        rows = np.maximum(np.searchsorted(own.values, time, side="right") - 1, 0)
        there, found = own.values[rows] == time, [Column(clock, "s", time)] * (clock in wanted)
        while fields:  # one at a time, so that no column is held twice
            item = fields.pop(0)
            found.append(Column(item.name, item.unit, np.where(there, item.values[rows], np.nan)))
        return found

    return Unread(names, columns)
