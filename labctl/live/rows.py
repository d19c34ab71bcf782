"""Reads some channels of a record into a history: a long record's older rows from its summary."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from labctl.live.backlog import Backlog
from labctl.live.cycle_starts import CycleStarts
from labctl.live.feeds import CLOCK, LatestReading
from labctl.live.history import RowHistory
from labctl.live.quantities import ShownQuantity
from labctl.record.reader import Record
from labctl.record.samples import LOOK_BACK, Array, Series, infinite_as_nan
from labctl.summary.loops import Piece
from labctl.summary.stored import Summary

#: A channel is late after this many of its periods, but never within this many seconds.
LATE_PERIODS, LATE_SECONDS = 3, 2.0


class RowReader:
    """Rows have the times of the slower of x and y, as a derived channel has: no point is made up."""

    def __init__(
        self,
        record: Record,
        backlog: Backlog,
        quantities: Sequence[ShownQuantity],
        replaces: RowHistory | None = None,
    ) -> None:
        """`quantities` are x, y and any further columns. One that `replaces` a history uses no summary."""
        self._record, self._backlog, self._quantities = record, backlog, quantities
        self.history = RowHistory(1 + len(quantities), replaces)
        #: They are looked for only while `finds_cycles`.
        self.cycle_starts = CycleStarts()
        self.finds_cycles = True
        #: How many of the record's rows the history lacks, and a time after which it lacks none.
        self.left_out = 0
        self.thinned_until = -math.inf
        self._scales = {q.name: q.scale for q in quantities if q.name in record.channels}
        self._periods = {n: record.streams[record.channels[n].stream].period for n in self._scales}
        self._pace = max(
            (q.name for q in quantities[:2] if q.name in self._scales),
            key=lambda name: self._periods[name] or math.inf,
        )
        self._recent = {name: Series(np.empty(0), np.empty(0)) for name in self._scales}
        self._tail = record.tail(self._scales)
        self._pieces = backlog.pieces(record, self._tail) if replaces is not None else self._summary_first()
        self._detailed: RowReader | None = None

    def _summary_first(self) -> Iterator[Piece]:
        record, tail = self._record, self._tail
        x, y = self._quantities[:2]
        summary = Summary.read(record)
        if summary.early_parts and summary.shows_curve(x.name, y.name) and len(tail.streams) == 1:
            self.thinned_until = summary.early_parts[-1].end
            piece, self.left_out = summary.early_piece(tail, record.events())
            yield piece
            yield from tail
        else:
            yield from self._backlog.pieces(record, tail)

    def load(self) -> bool:
        """Read a piece of what the record held at first. False once there is none left."""
        if (piece := next(self._pieces, None)) is not None:
            self._take(piece)
        return piece is not None

    def follow(self) -> None:
        """Read what has been recorded since."""
        if (piece := self._tail.read()) is not None:
            self._take(piece)

    def with_detail(self) -> "RowReader":
        """Let a reader that leaves out no row load one more piece. Gives that one once it has them all."""
        if not self.left_out:
            return self
        if self._detailed is None:
            self._detailed = RowReader(self._record, self._backlog, self._quantities, self.history)
        self._detailed.finds_cycles = self.finds_cycles
        if self._detailed.load():
            return self
        self._detailed.follow()
        return self._detailed

    def _take(self, piece: Piece) -> None:
        times = piece[self._pace].time
        columns: dict[str, Array] = {CLOCK: times}
        for name, series in piece.items():
            value = infinite_as_nan(series.value) * self._scales[name]
            if series.time is times:
                columns[name] = value
                if len(times):
                    self._recent[name] = Series(times[-1:].copy(), value[-1:].copy())
                continue
            old = self._recent[name]
            both = Series(np.concatenate([old.time, series.time]), np.concatenate([old.value, value]))
            columns[name] = both.at(times)
            if len(both.time):
                keep = max(int(np.searchsorted(both.time, both.time[-1] - LOOK_BACK)) - 1, 0)
                self._recent[name] = Series(both.time[keep:], both.value[keep:])
                read_at = Series(both.time, both.time).at(times)
                columns[name] = np.where(times - read_at > self._patience(name), np.nan, columns[name])
        self.history.append(times, *(columns[q.name] for q in self._quantities))
        if self.finds_cycles:
            self.cycle_starts.add(columns[self._quantities[0].name])

    def _patience(self, name: str) -> float:
        return max(LATE_PERIODS * (self._periods[name] or math.inf), LATE_SECONDS)

    def newest(self, now: float) -> dict[str, LatestReading]:
        newest = {CLOCK: LatestReading(now)}
        for name, (times, values) in self._recent.items():
            then, value = (float(times[-1]), float(values[-1])) if len(times) else (0.0, math.nan)
            newest[name] = LatestReading(value, now - then > self._patience(name))
        return newest
