"""Changes to the data of an export that are made on request: cycle numbers, filling, thinning and µε."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from labctl import units
from labctl.record.export_formats import Sheet
from labctl.record.export_rows import Cells, Heading, Mask
from labctl.record.samples import Array


class Landmarks(NamedTuple):
    """Places in the data: times in a run, and row numbers from 0 in another program's file."""

    cycle_starts: Array
    #: The end of the last cycle.
    end: float
    #: The peaks of displacement and force, which thinning keeps.
    peaks: Array
    by_time: bool


class SlowGroup(NamedTuple):
    """Columns that are read together, and not in every row."""

    name: str
    columns: list[int]
    #: Seconds after which its last reading is too old to fill a cell.
    lifetime: float = math.inf


@dataclass(frozen=True)
class Shaping:
    cycle_column: bool = False
    fill: bool = False
    #: Thinning keeps one row in this many, or one in this many seconds.
    every_rows: int | None = None
    every_seconds: float | None = None
    microstrain: bool = False
    #: Needed for the cycle column.
    landmarks: Landmarks | None = field(default=None, repr=False)

    @property
    def thins(self) -> bool:
        return bool(self.every_rows or self.every_seconds)


def in_microstrain(sheet: Sheet) -> Sheet:
    """The sheet, with every column of plain strain in µε."""
    size = units.unit("µε").factor
    strains = [place for place, heading in enumerate(sheet.headings) if heading.unit == "strain"]
    headings = [h._replace(unit="µε") if place in strains else h for place, h in enumerate(sheet.headings)]

    def pieces() -> Iterator[list[Cells]]:
        for piece in sheet.pieces:
            yield [
                cells._replace(values=_numbers(cells) / size) if place in strains else cells
                for place, cells in enumerate(piece)
            ]

    return Sheet(sheet.name, headings, pieces())


def shaped(sheet: Sheet, groups: list[SlowGroup], shaping: Shaping) -> Sheet:
    """The data sheet as `shaping` asks. New columns go last, so that the others keep their numbers."""
    headings = list(sheet.headings)
    if shaping.cycle_column:
        taken = {heading.name for heading in headings}
        headings.append(Heading("labctl.cycle" if "cycle" in taken else "cycle"))
    if shaping.fill:
        headings += [Heading(f"{group.name}.filled") for group in groups]
    timed = sheet.headings[0] == Heading("time", "s")
    result = Sheet(sheet.name, headings, _pieces(sheet.pieces, timed, groups, shaping))
    return in_microstrain(result) if shaping.microstrain else result


def _pieces(
    pieces: Iterable[list[Cells]], timed: bool, groups: list[SlowGroup], shaping: Shaping
) -> Iterator[list[Cells]]:
    fillers = [_Filler(group) for group in groups] if shaping.fill else []
    thinner = _Thinner(shaping)
    marks = shaping.landmarks
    done = 0
    for original in pieces:
        piece = list(original)
        rows = done + np.arange(len(piece[0].values), dtype=float)
        done += len(rows)
        time = _numbers(piece[0]) if timed else rows
        places = time if marks and marks.by_time else rows
        if shaping.cycle_column and marks:
            piece.append(_cycle_numbers(places, marks))
        for filler in fillers:
            piece.append(filler.fill(piece, time))
        if shaping.thins:
            keep = thinner.rows_to_keep(piece[: len(original)], time if shaping.every_seconds else rows)
            if marks:
                keep |= np.isin(places, marks.peaks)
            piece = [_only(cells, keep) for cells in piece]
        yield piece


def _numbers(cells: Cells) -> Array:
    return np.asarray(cells.values, dtype=float)


def _present(cells: Cells) -> Mask:
    return np.ones(len(cells.values), dtype=bool) if cells.present is None else cells.present


def _only(cells: Cells, keep: Mask) -> Cells:
    if isinstance(cells.values, list):
        return Cells([text for text, kept in zip(cells.values, keep, strict=True) if kept])
    return Cells(cells.values[keep], None if cells.present is None else cells.present[keep])


def _cycle_numbers(places: Array, marks: Landmarks) -> Cells:
    """Empty before the first cycle and after the last."""
    numbers = np.searchsorted(marks.cycle_starts, places, side="right")
    inside = (numbers > 0) & (places <= marks.end)
    return Cells(np.where(inside, numbers, np.nan), inside)


class _Filler:
    """Repeats a group's newest reading in the rows that have none. A bad reading is repeated as bad."""

    def __init__(self, group: SlowGroup) -> None:
        self._group = group
        self._time = math.nan
        self._values = dict.fromkeys(group.columns, math.nan)

    def fill(self, piece: list[Cells], time: Array) -> Cells:
        """Fills `piece`, and returns the marks: 1 in a row that was filled."""
        read = _present(piece[self._group.columns[0]])
        # Place 0 stands for the newest reading of the pieces before.
        newest = np.cumsum(read)
        times = np.append(self._time, time[read])
        filled = ~read & (time - times[newest] <= self._group.lifetime)
        self._time = times[-1]
        for column in self._group.columns:
            readings = np.append(self._values[column], _numbers(piece[column])[read])
            self._values[column] = readings[-1]
            piece[column] = Cells(np.where(read | filled, readings[newest], np.nan), read | filled)
        return Cells(filled.astype(float))


class _Thinner:
    """Keeps the first row of each interval, and each column's first reading in it."""

    def __init__(self, shaping: Shaping) -> None:
        self._interval = shaping.every_seconds or shaping.every_rows or 1
        #: By column, the interval of its newest reading.
        self._last: dict[int, float] = {}

    def rows_to_keep(self, piece: list[Cells], along: Array) -> Mask:
        intervals = np.floor(along / self._interval + 1e-6)  # 0.3 / 0.1 is a hair under 3
        keep = np.zeros(len(along), dtype=bool)
        every_row = np.ones(len(along), dtype=bool)
        for column, present in enumerate([every_row, *map(_present, piece)]):
            rows = np.flatnonzero(present)
            own = np.append(self._last.get(column, math.nan), intervals[rows])
            keep[rows[own[1:] != own[:-1]]] = True
            self._last[column] = own[-1]
        return keep
