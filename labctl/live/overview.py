"""What the panels around the plot show: every channel's trend, each axis's cycles, and the orbit.

It is read apart from the loop, which therefore never waits for it, and it keeps the source's own numbers.
"""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from labctl.analysis.cycle_tracker import CycleTracker
from labctl.analysis.cycles import Cycle
from labctl.live.follower import Follower
from labctl.live.history import RowHistory
from labctl.record.samples import Array, Series, infinite_as_nan
from labctl.summary.loops import ChannelPair, Piece
from labctl.summary.trends import Trend

#: Seconds to a bin in the last minutes of a test.
RECENT_WIDTH = 0.25
#: Cycles are counted again after this many seconds, or once that takes no more than this share of the time.
COUNT_EVERY, COUNT_SHARE = 0.4, 0.05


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


class AxisCounter:
    def __init__(self, pair: ChannelPair, tracker: CycleTracker) -> None:
        self.pair, self._tracker = pair, tracker
        self.counted = False
        self._waiting: list[tuple[Array, Array, Array]] = []

    def take(self, piece: Piece) -> None:
        if len((rows := self.pair.take(piece))[0]):
            self._waiting.append(rows)
            self.counted = False
            if sum(len(times) for times, _, _ in self._waiting) > 10_000:
                self._add()

    def _add(self) -> None:
        if self._waiting:
            (times, x, y), self._waiting = map(np.concatenate, zip(*self._waiting, strict=True)), []
            self._tracker.add(x, y, times)

    def count(self) -> AxisCycles:
        self._add()
        self.counted, tracker = True, self._tracker
        cycles, sides, origin = tracker.cycles(), tracker.backbone(), tracker.origin
        points = [*sides["negative"][::-1], *sides["positive"][bool(sides["negative"]) :]]
        reversals = tracker.reversals()
        # The leg under way has no peak yet.
        reached = [0.0, *(reversal.x - origin for reversal in reversals)]
        low, high = 1.001 * min(reached), 1.001 * max(reached)
        backbone = tuple((origin + p.x, p.y, p.cycle) for p in points if low <= p.x <= high)
        backbone, turns = backbone * (len(backbone) > 1), tuple(reversal.time for reversal in reversals)
        ends = tuple(tracker.end_times())
        return AxisCycles(self.pair.x, self.pair.y, tuple(cycles), ends, backbone, turns, origin)


class Overview(Follower):
    """Takes pieces in time order. Channels of one group share their times."""

    period = 0.06
    findings: Findings

    def _begin(
        self, groups: Sequence[Sequence[str]], trends: Sequence[Trend], counters: Sequence[AxisCounter]
    ) -> None:
        """Each group has a trend of the whole test so far."""
        self._groups, self._counters, self._count_at = groups, counters, 0.0
        self._whole_trends = list(trends)
        self._recent_trends = [Trend.empty(len(names), RECENT_WIDTH) for names in groups]
        self.findings = Findings()

    def _take(self, piece: Piece, counted: bool = False) -> None:
        """A piece that is `counted` is in the whole trends and the cycles already."""
        for number, names in enumerate(self._groups):
            if len(times := piece[names[0]].time):
                columns = [infinite_as_nan(piece[name].value) for name in names]
                self._recent_trends[number] = self._recent_trends[number].recent_with(times, columns)
                if not counted:
                    self._whole_trends[number] = self._whole_trends[number].whole_with(times, columns)
        for counter in self._counters:
            if counted:
                counter.pair.take(piece)
            else:
                counter.take(piece)

    def _publish(self, orbit: RowHistory | None = None) -> None:
        loops, began = self.findings.loops, time.monotonic()
        if began >= self._count_at and not (loops and all(c.counted for c in self._counters)):
            loops = tuple(counter.count() for counter in self._counters)
            self._count_at = began + max(COUNT_EVERY, (time.monotonic() - began) / COUNT_SHARE)
        trends = zip(self._groups, self._whole_trends, self._recent_trends, strict=True)
        tracks = {
            name: Track(whole, recent, row)
            for names, whole, recent in trends
            for row, name in enumerate(names)
        }
        self.findings = Findings(tracks, loops, orbit, loading=False)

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
        counter = AxisCounter(ChannelPair(x, y, x), CycleTracker())
        self._begin([[name] for name in columns], [Trend.empty(1) for _ in columns], [counter])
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
