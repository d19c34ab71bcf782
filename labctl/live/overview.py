"""What the panels around the plot show: every channel's trend, each axis's cycles, and the orbit.

It is read apart from the loop, which therefore never waits for it, and it keeps the source's own numbers.
"""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from labctl.analysis.cycle_tracker import CycleTracker
from labctl.analysis.cycles import Cycle
from labctl.live.backlog import Backlog
from labctl.live.follower import Follower, in_background
from labctl.live.history import RowHistory
from labctl.live.trends import Trend
from labctl.record.reader import Record
from labctl.record.samples import Array, Series, infinite_as_nan

#: Seconds to a bin: at first for the whole test, and always for its last minutes.
FIRST_WIDTH, RECENT_WIDTH = 0.01, 0.25
#: Cycles are counted again after this many seconds, or once that takes no more than this share of the time.
COUNT_EVERY, COUNT_SHARE = 0.4, 0.05
MOST_MARKS = 20_000

Piece = Mapping[str, Series]


class AxisCycles(NamedTuple):
    """One axis's cycles, counted from the signal."""

    x: str
    y: str
    cycles: tuple[Cycle, ...] = ()
    #: When each cycle ended, or was last read.
    ends: tuple[float, ...] = ()
    #: From its negative end to its positive: x and y as plotted, and the cycle that gave the point.
    backbone: tuple[tuple[float, float, int], ...] = ()
    #: The time of each reversal.
    turns: tuple[float, ...] = ()
    #: Where the cycles' own displacements are measured from.
    origin: float = 0.0


class Track(NamedTuple):
    whole: Trend
    recent: Trend
    row: int


@dataclass(frozen=True)
class Findings:
    tracks: dict[str, Track] = field(default_factory=dict)
    loops: tuple[AxisCycles, ...] = ()
    #: Time, and the displacements of the first two axes.
    orbit: RowHistory | None = None
    loading: bool = True
    fault: str = ""

    def reading(self, name: str, moment: float) -> tuple[float, float]:
        """The time and value of the newest reading kept; NaN where there is none."""
        track = self.tracks.get(name)
        if self.loading or self.fault or track is None or not (count := track.whole.until(moment)):
            return math.nan, math.nan
        return float(track.whole.time[count - 1]), float(track.whole.last[track.row, count - 1])

    def span(self, name: str, moment: float) -> tuple[float, float]:
        """The least and greatest reading up to then."""
        track = self.tracks.get(name)
        if self.loading or track is None or not (count := track.whole.until(moment)):
            return math.nan, math.nan
        low, high = track.whole.low[track.row, :count], track.whole.high[track.row, :count]
        return float(np.fmin.reduce(low)), float(np.fmax.reduce(high))


class _Pair:
    """Two channels at the times of the slower."""

    def __init__(self, x: str, y: str, pace: str) -> None:
        self.x, self.y, self._pace = x, y, pace
        self._before = dict.fromkeys((x, y), math.nan)

    def take(self, piece: Piece) -> tuple[Array, Array, Array]:
        times, columns = piece[self._pace].time, []
        for name in (self.x, self.y):
            series = piece[name]
            values = series.at(times)
            if series.time is not times:
                values[times < (series.time[0] if len(series.time) else math.inf)] = self._before[name]
                self._before[name] = series.value[-1] if len(series.time) else self._before[name]
            columns.append(values)
        return times, columns[0], columns[1]


class _Counter:
    def __init__(self, pair: _Pair) -> None:
        self._pair, self._tracker = pair, CycleTracker()
        #: Some rows' numbers and times, from which the time of any row is found.
        self._marks, self._stride = np.empty((2, 0)), 1
        self._end, self.counted = (0.0, 0.0), True
        self._waiting: list[tuple[Array, Array, Array]] = []

    def take(self, piece: Piece) -> None:
        if len((rows := self._pair.take(piece))[0]):
            self._waiting.append(rows)
            self.counted = False
            if sum(len(times) for times, _, _ in self._waiting) > 10_000:
                self._add()

    def _add(self) -> None:
        if not self._waiting:
            return
        (times, x, y), self._waiting = map(np.concatenate, zip(*self._waiting, strict=True)), []
        first = self._tracker.rows
        self._tracker.add(x, y, times)
        chosen = np.arange(-first % self._stride, len(times), self._stride)
        self._marks = np.hstack([self._marks, [first + chosen, times[chosen]]])
        self._end = first + len(times) - 1, times[-1]
        while self._marks.shape[1] > MOST_MARKS:
            self._marks, self._stride = self._marks[:, ::2], 2 * self._stride

    def count(self) -> AxisCycles:
        self._add()
        self.counted, tracker = True, self._tracker
        cycles, sides, origin = tracker.cycles(), tracker.backbone(), tracker.origin
        rows, times = np.column_stack([self._marks, self._end])
        ends = np.interp([cycle.end for cycle in cycles], rows, times)
        points = [*sides["negative"][::-1], *sides["positive"][bool(sides["negative"]) :]]
        reversals = tracker.reversals()
        # The leg under way has no peak yet.
        reached = [0.0, *(reversal.x - origin for reversal in reversals)]
        low, high = 1.001 * min(reached), 1.001 * max(reached)
        backbone = tuple((origin + p.x, p.y, p.cycle) for p in points if low <= p.x <= high)
        backbone, turns = backbone * (len(backbone) > 1), tuple(reversal.time for reversal in reversals)
        return AxisCycles(
            self._pair.x, self._pair.y, tuple(cycles), tuple(ends.tolist()), backbone, turns, origin
        )


class Overview(Follower):
    """Takes pieces in time order. Channels of one group share their times."""

    period = 0.06
    findings: Findings

    def _begin(self, groups: Sequence[Sequence[str]], loops: Sequence[_Pair], orbit: _Pair | None) -> None:
        self._groups, self._orbit, self._count_at = groups, orbit, 0.0
        self._counters = [_Counter(pair) for pair in loops]
        self._trends = [(Trend.empty(len(g), FIRST_WIDTH), Trend.empty(len(g), RECENT_WIDTH)) for g in groups]
        self.findings = Findings(orbit=RowHistory(3) if orbit else None)

    def _take(self, piece: Piece) -> None:
        for number, names in enumerate(self._groups):
            if len(times := piece[names[0]].time):
                columns = [infinite_as_nan(piece[name].value) for name in names]
                whole, recent = self._trends[number]
                self._trends[number] = whole.whole_with(times, columns), recent.recent_with(times, columns)
        for counter in self._counters:
            counter.take(piece)
        if self._orbit and self.findings.orbit is not None:
            self.findings.orbit.append(*self._orbit.take(piece))

    def _publish(self) -> None:
        loops, began = self.findings.loops, time.monotonic()
        if began >= self._count_at and not (loops and all(c.counted for c in self._counters)):
            loops = tuple(counter.count() for counter in self._counters)
            self._count_at = began + max(COUNT_EVERY, (time.monotonic() - began) / COUNT_SHARE)
        tracks = {
            name: Track(*trends, row)
            for names, trends in zip(self._groups, self._trends, strict=True)
            for row, name in enumerate(names)
        }
        self.findings = Findings(tracks, loops, self.findings.orbit, loading=False)

    def catch_up(self) -> Findings:
        self._count_at = 0.0
        self.drain()
        return self.findings

    def fail(self, fault: str) -> None:
        self.findings = replace(self.findings, fault=fault)


class SourceOverview(Overview):
    """Another program's columns. The first two are the loop."""

    def __init__(self, times: Array, columns: Mapping[str, Array], rows: int) -> None:
        super().__init__()
        x, y = list(columns)[:2]
        # A slower channel's cells are empty between its readings, so each has times of its own.
        self._begin([[name] for name in columns], [_Pair(x, y, x)], None)
        self._pieces = (
            self._piece(times[first : first + rows], {n: v[first : first + rows] for n, v in columns.items()})
            for first in range(0, len(times), rows)
        )

    @staticmethod
    def _piece(times: Array, columns: Mapping[str, Array]) -> Piece:
        present = {name: np.isfinite(values) for name, values in columns.items()}
        return {
            name: Series(times, columns[name]) if there.all() else Series(times[there], columns[name][there])
            for name, there in present.items()
        }

    def poll(self) -> bool:
        if (piece := next(self._pieces, None)) is not None:
            self._take(piece)
        elif self.findings.loading:
            self._publish()
        return piece is not None


def loops_of(record: Record) -> list[tuple[str, str | None]]:
    """The displacement and force of each axis."""
    axes = list(record.axis_loops().values())
    x, y = record.loop_channels()
    return axes or ([(x, y)] if x else [])


class RecordOverview(Overview):
    def __init__(self, run: Path, backlog: Backlog) -> None:
        super().__init__()
        self._backlog = backlog
        self._record, self._whole = Record(run), False
        self.findings = Findings()

    def close(self) -> None:
        super().close()
        self._record.close()

    def _pair(self, x: str, y: str) -> _Pair:
        record = self._record
        return _Pair(
            x, y, max(x, y, key=lambda n: record.streams[record.channels[n].stream].period or math.inf)
        )

    def _restart(self) -> None:
        record, groups = self._record, dict[int, list[str]]()
        for info in record.channels.values():
            groups.setdefault(info.stream, []).append(info.name)
        axes = loops_of(record)
        orbit = self._pair(axes[0][0], axes[1][0]) if len(axes) > 1 else None
        self._begin(list(groups.values()), [self._pair(x, y) for x, y in axes if y], orbit)
        self._revision, self._tail = record.revision(), record.tail()
        self._pieces = self._backlog.pieces(record, self._tail)
        self._next_piece: Piece | None = next(self._pieces, None)

    def poll(self) -> bool:
        if self._record.follow_moves() or not self._whole or self._record.revision() != self._revision:
            self._restart()
        self._whole = False  # a piece that fails half way is never skipped
        if (piece := self._next_piece) is not None:
            # SQLite reads without Python's lock, so a second core can work on this piece meanwhile.
            taken = in_background(lambda: self._take(piece))
            try:
                self._next_piece = next(self._pieces, None)
            finally:
                taken.result()
        else:
            for fresh in self._tail:
                self._take(fresh)
            self._publish()
        self._whole = True
        return piece is not None
