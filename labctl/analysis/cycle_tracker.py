"""Cycles block by block, for a record that is still growing."""

import io
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from labctl.analysis.arrays import Array, Rows, are_usable, distinct, vectors, work_done
from labctl.analysis.backbone import Point, backbones, sides
from labctl.analysis.curves import Curve, corners
from labctl.analysis.cycles import AT_TIP, Cycle, Span, measure, relate, spans, trace_of
from labctl.analysis.lag import allow_for_lag
from labctl.analysis.reversals import Reversals, dead_band, find_reversals
from labctl.analysis.turning import REACH, Noise, bridged, turning_points, without_spikes, without_stray_start

#: Rows that may pile up before they are thinned, and the points of a leg that are then kept.
FRESH_ROWS, LEG_POINTS = 4096, 32
#: A leg of no more rows than this is kept whole.
SHORT_LEG = 2 * LEG_POINTS + 16
#: Turning points that are no reversals are forgotten once there are this many, but for the newest half.
MOST_TURNS = 2000
_ROW, _TIME, _X, _Y, _WORK = range(5)


class Reversal(NamedTuple):
    #: Counted from 0 over every row that was added, and as recorded.
    row: int
    time: float
    x: float
    y: float


class CycleTracker:
    """Applies the rules of `analyze` to a thinned copy of the record, in any consistent units.

    Memory grows with the cycles, by about 3 kB each, and not with the rows. The answers are those for the
    record so far, so a later block may revise them: what looked like a cycle at rest may prove to be noise.
    Peaks and energy are exact; tangent stiffness and residual displacement come from the thinned legs.
    """

    def __init__(self, *, origin: float | None = None, force_sign: int | None = None) -> None:
        """The keywords are those of `analyze`."""
        self.rows = 0
        self._given = origin, force_sign
        self._noise = Noise()
        self._kept = np.empty((5, 0))
        self._thinned = 0
        #: The newest rows as they came. The last of them are held back until a spike would have shown.
        self._recent = np.empty((5, 0))
        self._held = 0
        self._low, self._high = np.inf, -np.inf
        self._found: tuple[Array, Reversals] | None = None
        self._cycles: list[Cycle] | None = None
        self._measured: dict[tuple[float, ...], Cycle] = {}

    def add(self, x: ArrayLike, y: ArrayLike, time: ArrayLike | None = None) -> None:
        """Rows in which x or y is not finite are passed over."""
        x, y = vectors(x=x, y=y)
        rows = np.arange(self.rows, self.rows + len(x), dtype=float)
        time = rows if time is None else vectors(x=x, time=time)[1]
        self.rows += len(x)
        usable = are_usable(x, y)
        if not usable.all():
            rows, time, x, y = rows[usable], time[usable], x[usable], y[usable]
        if not len(x):
            return
        old = self._recent.shape[1]
        recent = np.empty((5, old + len(x)))
        recent[:, :old] = self._recent
        for place, values in ((_ROW, rows), (_TIME, time), (_X, x), (_Y, y)):
            recent[place, old:] = values
        joined = recent[:, max(old - 1, 0) :]
        joined[_WORK] = work_done(joined[_X], joined[_Y]) + (joined[_WORK, 0] if old else 0.0)
        self._noise.add(np.diff(joined[_X]), np.diff(joined[_Y]))
        first, last = old - self._held, max(recent.shape[1] - REACH, old - self._held)
        if recent.shape[1] <= 2 * REACH:
            last = first
        ready = self._cleaned(recent)[:, first:last]
        self._recent, self._held = recent[:, -3 * REACH :].copy(), recent.shape[1] - last
        self._found = self._cycles = None
        if ready.shape[1]:
            self._low, self._high = min(self._low, ready[_X].min()), max(self._high, ready[_X].max())
            self._kept = np.hstack([self._kept, ready])
            if self._kept.shape[1] - self._thinned > max(FRESH_ROWS, self._thinned // 4):
                self._thin()

    def saved(self) -> bytes:
        """All that it has learnt, for `restored`. A record's summary stores it, and has a version."""
        arrays: dict[str, Any] = {
            "counts": np.array([self.rows, self._thinned, self._held]),
            "span": np.array([self._low, self._high]),
            "kept": self._kept,
            "recent": self._recent,
            **self._noise.saved(),
        }
        file = io.BytesIO()
        np.savez(file, **arrays)
        return file.getvalue()

    @classmethod
    def restored(cls, saved: bytes) -> "CycleTracker":
        """It goes on as the saved one would have, if that was made without keywords."""
        tracker = cls()
        with np.load(io.BytesIO(saved), allow_pickle=False) as arrays:
            tracker.rows, tracker._thinned, tracker._held = arrays["counts"].tolist()
            tracker._low, tracker._high = arrays["span"].tolist()
            tracker._kept = arrays["kept"]
            tracker._recent = arrays["recent"]
            tracker._noise = Noise.restored(arrays)
        return tracker

    def _cleaned(self, rows: Array) -> Array:
        span = max(self._high, rows[_X].max()) - min(self._low, rows[_X].min())
        x = rows[_X] if self._kept.shape[1] else without_stray_start(rows[_X], rows[_Y])
        x = without_spikes(x, self._noise.band(span) / 2)
        spiked = x != rows[_X]
        if not spiked.any():
            return rows
        clean = rows.copy()
        clean[_X] = x
        clean[_Y] = bridged(rows[_Y], spiked)
        return clean

    def _thin(self) -> None:
        x, y = self._kept[_X], self._kept[_Y]
        found = find_reversals(x, y, self._noise, *self._given)
        # A little under the dead band, which may yet narrow as more is learnt about the noise.
        turns = turning_points(x, 0.8 * dead_band(self._noise, float(np.ptp(x))))
        if len(turns) > MOST_TURNS + len(found.rows):
            turns = distinct(turns[:1], found.rows, turns[-MOST_TURNS // 2 :])
        keep = np.ones(len(x), dtype=bool)
        for start, end in pairwise(turns.tolist()):
            if end - start >= SHORT_LEG:
                leg = slice(start, end + 1)
                keep[start + 1 : end] = False
                keep[start + _outline(x[leg], y[leg], found.origin)] = True
        keep[[x.argmin(), x.argmax()]] = True
        self._kept = self._kept.take(np.flatnonzero(keep), axis=1)
        self._thinned = self._kept.shape[1]
        self._measured = {}  # their rows have moved

    def _state(self) -> tuple[Array, Reversals]:
        if self._found is None:
            rows = self._kept
            if self._held:
                rows = np.hstack([rows, self._cleaned(self._recent)[:, -self._held :]])
            found = Reversals(np.empty(0, dtype=np.intp), 0.0, 1, 0.0)
            if rows.shape[1] > 1:
                found = find_reversals(rows[_X], rows[_Y], self._noise, *self._given)
            self._found = rows, found
        return self._found

    @property
    def origin(self) -> float:
        """The position from which the table's and the backbone's displacements are measured."""
        return self._state()[1].origin

    @property
    def count(self) -> int:
        """The number of complete cycles."""
        return sum(cycle.complete for cycle in self.cycles())

    def reversals(self) -> list[Reversal]:
        rows, found = self._state()
        return [Reversal(int(row), *rest) for row, *rest in rows[:_WORK, found.rows].T.tolist()]

    def end_times(self) -> list[float]:
        """When each cycle ended, or was last read."""
        rows, _ = self._state()
        ends = np.searchsorted(rows[_ROW], [cycle.end for cycle in self.cycles()])
        times: list[float] = rows[_TIME, ends].tolist()
        return times

    def cycles(self) -> list[Cycle]:
        """Every cycle, with the present one last. Empty until the record has moved by more than its noise."""
        rows, found = self._state()
        if rows.shape[1] < 2 or np.ptp(rows[_X]) <= found.band:
            return []
        if self._cycles is None:
            trace = trace_of(rows[_X], rows[_Y], rows[_WORK], found)
            measured = {}
            for number, span in enumerate(spans(trace, found.rows.tolist(), growing=True), 1):
                key = (number, found.origin, found.sense, *_marks(rows[_ROW], span))
                if (cycle := self._measured.get(key)) is None:
                    cycle = measure(trace, span, number, found.sense)
                    cycle = replace(cycle, start=int(rows[_ROW, cycle.start]), end=int(rows[_ROW, cycle.end]))
                measured[key] = cycle
            self._measured = measured
            self._cycles = relate(allow_for_lag(list(measured.values())), found.band)
        return self._cycles

    def backbone(self) -> dict[str, list[Point]]:
        """`positive` and `negative`, each from the origin outward."""
        rows, found = self._state()
        if not (cycles := self.cycles()):
            return backbones({}, found.sense)
        trace = trace_of(rows[_X], rows[_Y], rows[_WORK], found)
        return backbones(sides(trace, cycles, found.band), found.sense)


def _marks(rows: Array, span: Span) -> list[float]:
    """What identifies a cycle, however the rows around it are thinned."""
    return [rows[int(place)] for place in (span.start, span.end, *span.peaks, span.beyond)]


def _outline(x: Array, y: Array, origin: float) -> Rows:
    """The rows of a leg worth keeping: evenly along it, and at its zeros, extremes and bends."""
    way = 1 if x[-1] > x[0] else -1
    advance = np.maximum.accumulate(way * x)
    even = np.searchsorted(advance, np.linspace(advance[0], advance[-1], LEG_POINTS))
    zeros = np.array([np.searchsorted(advance, way * origin), (np.sign(y) != np.sign(y[0])).argmax()])
    forces = [y.argmin(), y.argmax()]
    for share in (AT_TIP, 2 * AT_TIP):
        near = np.flatnonzero(np.abs(x - x[-1]) <= share * abs(x[-1] - origin))
        forces += [near[y[near].argmin()], near[y[near].argmax()]]
    # The bends of the curve, such as yield and a fracture, shape the backbone.
    ahead = np.flatnonzero(np.diff(advance, prepend=-np.inf) > 0)
    bends = ahead[corners(Curve(advance[ahead], y[ahead]), 0.005 * float(np.ptp(y)), LEG_POINTS // 2)]
    drop = int((way * np.diff(y)).argmin())
    rows: Rows = np.concatenate([even, zeros, zeros - 1, forces, bends, [drop, drop + 1]])
    return rows.clip(0, len(x) - 1)
