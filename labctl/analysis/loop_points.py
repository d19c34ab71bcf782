"""The peaks and zero loads of a loop, and the readings of other channels that were taken at them."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from labctl.analysis.arrays import Array, Rows, at, crossing
from labctl.analysis.evaluate import Analysis

#: A reading belongs to a peak if x is this near to it, and to a zero load if force is this near to zero.
#: Both are shares of the peak.
NEAR = 0.05
#: Readings whose misses differ by less than this are equally near.
AS_NEAR = 0.004
#: An instrument's reading may be this many seconds older than its time stamp.
LONGEST_LAG = 1.5
#: An unloading that stops at this share of its peak force has reached zero.
UNLOADED = 0.02


class LoopPointKind(StrEnum):
    PEAK = "peak"
    ZERO_LOAD = "zero load"


@dataclass(frozen=True)
class LoopPoint:
    kind: LoopPointKind
    cycle: int
    level: int
    #: The direction of the peak, or of the peak before a zero load: 1 or -1.
    way: int
    #: Whether it is its level's first peak in this direction.
    first: bool
    #: From the origin.
    x: float
    y: float
    #: Its fractional row, and the rows of the reversals before and after it.
    row: float
    between: tuple[int, int]
    #: The magnitude against which a miss is measured: the peak's displacement, or its force.
    size: float


def loop_points(result: Analysis) -> list[LoopPoint]:
    """Every peak, and the zero load after it, in order. The end of a last push counts as a peak."""
    turns = [0, *result.reversal_rows.tolist(), len(result.x) - 1]
    reversals = set(result.reversal_rows.tolist())
    found: list[LoopPoint] = []
    opened = set()
    for cycle in result.cycles:
        for way, half in sorted(cycle.halves.items(), key=lambda item: item[1].row):
            if half.row not in reversals and cycle.kind == "trailing":
                continue  # the record only ends here
            before = int(turns[max(bisect_left(turns, half.row) - 1, 0)])
            after = int(turns[min(bisect_right(turns, half.row), len(turns) - 1)])
            places = [(LoopPointKind.PEAK, float(half.row), (before, after), half.tip)]
            unloading = way * result.sense * result.y[half.row : after + 1]
            if (zero := _zero_load(unloading)) is not None:
                places.append(
                    (LoopPointKind.ZERO_LOAD, half.row + zero, (half.row, after), float(unloading[0]))
                )
            for kind, row, between, size in places:
                first = kind is LoopPointKind.PEAK and (cycle.level, way) not in opened
                x = at(result.x, row) - result.origin
                found.append(
                    LoopPoint(
                        kind, cycle.number, cycle.level, way, first, x, at(result.y, row), row, between, size
                    )
                )
            opened.add((cycle.level, way))
    return found


def _zero_load(force: Array) -> float | None:
    if force[0] <= 0:
        return None
    place = crossing(-force, 0.0)
    if place is None and force.min() <= UNLOADED * force[0]:
        # Where it arrives, since the lowest reading may come long after, while an axial load is taken off.
        return float(np.argmax(force <= force.min() + AS_NEAR * force[0]))
    return place


class MatchedReadings(NamedTuple):
    """For each point, two readings of an instrument and the weight of the second; NaN where none fits."""

    lower: Rows
    upper: Rows
    weight: Array

    def take(self, readings: Array) -> Array:
        if not len(readings):
            return self.weight
        return readings[self.lower] + self.weight * (readings[self.upper] - readings[self.lower])


def match(
    places: list[LoopPoint], result: Analysis, clock: Array, times: Array, near: float = NEAR
) -> MatchedReadings:
    """Which of the readings at `times` were taken at each point. `clock` is the time of the loop's rows.

    An instrument as fast as the loop is interpolated. Of a slower one, the reading nearest to the point
    is taken, but only if the specimen was at the point then.
    """
    if not len(times) or not places:
        nothing = np.zeros(len(places), dtype=np.intp)
        return MatchedReadings(nothing, nothing, np.full(len(places), np.nan))
    rows = np.array([place.row for place in places])
    below = clock[np.floor(rows).astype(int)]
    above = clock[np.ceil(rows).astype(int)]
    moments = below + rows % 1 * (above - below)
    lower = (np.searchsorted(times, moments, side="right") - 1).clip(0)
    upper = np.searchsorted(times, moments, side="left").clip(0, len(times) - 1)
    step = np.maximum(above - below, np.median(np.diff(clock[:10_000])))
    span = times[upper] - times[lower]
    fast = (times[lower] <= moments) & (moments <= times[upper]) & (span <= 1.5 * step)

    # Of the readings during a wait, a later one is better: an instrument may answer with an older conversion.
    candidates = np.array([upper + 2, upper + 1, upper, lower]).clip(0, len(times) - 1)
    misses = np.array([_misses(places, result, clock, times[readings]) for readings in candidates])
    best = misses.min(axis=0)
    waits = np.where(misses <= best + AS_NEAR, np.abs(times[candidates] - moments), np.inf)
    nearest = candidates[(waits <= waits.min(axis=0) + LONGEST_LAG).argmax(axis=0), np.arange(len(places))]
    weight = np.where(best <= near, 0.0, np.nan)
    weight[fast] = ((moments - times[lower]) / np.where(span > 0, span, 1.0))[fast]
    return MatchedReadings(np.where(fast, lower, nearest), np.where(fast, upper, nearest), weight)


def _misses(places: list[LoopPoint], result: Analysis, clock: Array, times: Array) -> Array:
    """How far the specimen was from each point at the time given for it, as a share of the peak."""
    x = np.interp(times, clock, result.x) - result.origin
    y = np.interp(times, clock, result.y)
    at_peak = np.array([place.kind is LoopPointKind.PEAK for place in places])
    off = np.where(at_peak, x - [place.x for place in places], y)
    earliest, latest = clock[np.array([place.between for place in places]).T]
    inside = (earliest <= times) & (times <= latest)
    return np.where(inside, np.abs(off) / [place.size for place in places], np.inf)
