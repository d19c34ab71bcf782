"""A record's streams laid side by side, one row a control tick, a bounded piece at a time."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from labctl import units
from labctl.output_text import with_unit
from labctl.record.database import CONTROL
from labctl.record.reader import Record
from labctl.record.samples import Array, blocks_in_piece
from labctl.record.status import Event

Mask = NDArray[np.bool_]
PIECE_CELLS = 1_000_000


class Cells(NamedTuple):
    """Part of one column."""

    values: Array | list[str]
    #: Where there is a reading, good or bad; None for everywhere. Other cells hold NaN.
    present: Mask | None = None


class Heading(NamedTuple):
    name: str
    unit: str = ""
    text: bool = False

    def __str__(self) -> str:
        return with_unit(self.name, self.unit)


class RecordSnapshot(Record):
    """A record as it stood when opened, though its run goes on."""

    def __init__(self, path: str | Path) -> None:
        super().__init__(path)
        self._last = super().last_block()

    def last_block(self) -> int:
        return self._last


class _Queue:
    """One stream's readings that have no row yet: time, then each channel in its output unit."""

    def __init__(self, pieces: Iterator[Array], width: int) -> None:
        self._pieces = pieces
        self.rows: Array = np.empty((0, width))

    def take(self, until: float, most: int | None = None) -> Array:
        """Up to `most` readings from no later than `until`."""
        # Reading ahead in this stream alone finds a late sweep however long after its time it was written.
        while (not len(self.rows) or self.rows[-1, 0] <= until) and (most is None or len(self.rows) < most):
            if (piece := next(self._pieces, None)) is None:
                break
            self.rows = np.concatenate([self.rows, piece])
        later = self.rows[:most, 0] > until
        count = int(later.argmax()) if later.any() else len(later)
        taken, self.rows = self.rows[:count], self.rows[count:]
        return taken


class Rows:
    """The table of a run. Iterate once; `load_points` is whole when that has ended."""

    def __init__(
        self, record: Record, system: units.System | None = None, names: Sequence[str] | None = None
    ) -> None:
        self._record = record
        chosen = list(record.channels if names is None else names)
        self._units = {name: units.output_unit(record.channels[name].unit, system) for name in chosen}
        self.headings = [Heading("time", "s"), *(Heading(n, u.text or "1") for n, u in self._units.items())]
        self._control = next(number for number, s in record.streams.items() if s.name == CONTROL)
        self._streams: dict[int, list[str]] = {self._control: []}
        for name in self._units:
            self._streams.setdefault(record.channels[name].stream, []).append(name)
        self.events = record.events()
        self._points = [event for event in self.events if event.kind == "load_point"]
        self._point_times = np.array([event.time for event in self._points], dtype=float)
        self._newest = {
            stream: np.full((len(self._points), 1 + len(own)), np.nan)
            for stream, own in self._streams.items()
        }

    def _pieces(self, stream: int) -> Iterator[Array]:
        names = self._streams[stream]
        for rows in self._calibrated(stream, names) if names else self._ticks():
            if len(rows):
                index = np.searchsorted(rows[:, 0], self._point_times, side="right") - 1
                self._newest[stream][index >= 0] = rows[index[index >= 0]]
                yield rows

    def _calibrated(self, stream: int, names: list[str]) -> Iterator[Array]:
        for piece in self._record.tail(names):
            values = (piece[name].value / self._units[name].factor for name in names)
            yield np.column_stack([piece[names[0]].time, *values])

    def _ticks(self) -> Iterator[Array]:
        """The control stream's times, which a tail does not give where no channel is on it."""
        record, after = self._record, 0
        last = record.last_block()
        while after < last:
            count = blocks_in_piece(record, after, min(last - after, 20_000))
            yield record.raw(self._control, after, after + count)[:, :1]
            after += count

    def __iter__(self) -> Iterator[list[Cells]]:
        queues = {stream: _Queue(self._pieces(stream), 1 + len(own)) for stream, own in self._streams.items()}
        control, most = queues.pop(self._control), max(PIECE_CELLS // len(self.headings), 100)
        while len(ticks := control.take(math.inf, most)):
            taken = {stream: queue.take(ticks[:, 0].max()) for stream, queue in queues.items()}
            yield self._lay(ticks, taken)
        rest = {stream: queue.take(math.inf) for stream, queue in queues.items()}
        if any(len(rows) for rows in rest.values()):
            yield self._lay(ticks, rest)

    def _lay(self, ticks: Array, readings: dict[int, Array]) -> list[Cells]:
        times, count = [ticks[:, 0]], len(ticks)
        patience = max(1.0, 5 * (self._record.streams[self._control].period or 0.0))
        places = {self._control: np.arange(count)}
        for stream, rows in readings.items():
            at = np.searchsorted(ticks[:, 0], rows[:, 0])
            # A row of its own: after the last tick, before a break in the run, or not the tick's newest.
            own = np.append(ticks[:, 0], math.inf)[at] - rows[:, 0] > patience
            own[:-1] |= at[:-1] >= np.minimum.accumulate(at[::-1])[::-1][1:]
            at[own] = count + np.arange(own.sum())
            count += int(own.sum())
            places[stream] = at
            times.append(rows[own, 0])
        time = np.concatenate(times)
        if count > len(ticks):
            order = np.lexsort((np.arange(count) < len(ticks), time))
            time, rank = time[order], np.argsort(order)
            places = {stream: rank[at] for stream, at in places.items()}
        columns = {}
        for stream, rows in {self._control: ticks, **readings}.items():
            present = np.zeros(count, dtype=bool)
            present[places[stream]] = True
            for position, name in enumerate(self._streams[stream], 1):
                values = np.full(count, np.nan)
                values[places[stream]] = rows[:, position]
                columns[name] = Cells(values, None if len(rows) == count else present)
        return [Cells(time), *(columns[name] for name in self._units)]

    def load_points(self) -> tuple[list[Heading], list[Cells]]:
        """Each channel's newest reading at each load point. One left over from before it is not shown."""
        points, time = self._points, self._point_times
        start = _numbers(points, "start")
        start, before = np.where(np.isnan(start), time, start), np.append(-math.inf, time)[:-1]
        columns = {}
        for stream, newest in self._newest.items():
            period = self._record.streams[stream].period
            if period is None:
                recent = newest[:, 0] > before
            else:
                # A slow instrument's last sweep from before the load point was taken somewhere else.
                recent = newest[:, 0] >= start - (3 * period + 1 if period <= 1 else 0.0)
            fresh = (newest[:, 0] >= start) | recent
            for position, name in enumerate(self._streams[stream], 1):
                columns[name] = Cells(np.where(fresh, newest[:, position], np.nan), fresh)
        cycle = _numbers(points, "cycle")
        return (
            [Heading("load point"), Heading("cycle"), Heading("kind", text=True), *self.headings],
            [
                Cells(_numbers(points, "number")),
                Cells(cycle, ~np.isnan(cycle)),
                Cells([str(event.data.get("kind", "")) for event in points]),
                Cells(time),
                *(columns[name] for name in self._units),
            ],
        )


def _numbers(events: list[Event], key: str) -> Array:
    return np.array([event.data.get(key) for event in events], dtype=float)
