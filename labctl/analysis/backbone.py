"""Each direction's envelope: the first loading curve, then the first excursion to each new amplitude."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from labctl.analysis import first_loading
from labctl.analysis.arrays import Rows
from labctl.analysis.curves import Curve, averaged, corners, joined, onward
from labctl.analysis.cycles import AT_TIP, SAME_LEVEL, Cycle, HalfCycle, Trace
from labctl.analysis.datum import LOADED, SLACK

DIRECTIONS = {"positive": 1, "negative": -1}
#: An excursion that goes this many times as far as any before it is a first loading too.
FAR_BEYOND = 5
#: Forces within the first share of each other are the same. One that is the second times another is larger.
FLAT, STRONGER = 0.01, 1.03
#: How closely a curve is followed, as a share of its force, and with about how many points at most.
ENVELOPE_DETAIL, BACKBONE_DETAIL = (0.001, 200), (0.02, 24)


@dataclass(frozen=True)
class Point:
    x: float
    y: float
    #: The cycle that it comes from; 0 for the origin.
    cycle: int = 0


class Excursion(NamedTuple):
    cycle: int
    half: HalfCycle


class Inherited(NamedTuple):
    """A permanent set, and the forces between which it was taken out of the envelope."""

    set: float = 0.0
    low: float = 0.0
    high: float = 0.0


@dataclass(frozen=True)
class Side:
    """One direction, in magnitudes."""

    #: The envelope, from the origin outward, and the cycle that gave each of its points.
    curve: Curve
    cycles: Rows
    #: Every excursion in this direction, repeats included.
    excursions: list[Excursion]
    #: The set that the other direction had left when this one was first loaded.
    inherited: Inherited

    @cached_property
    def peak(self) -> Point:
        """The envelope's peak, unless a repeated or smaller cycle was stronger."""
        row = int(self.curve.f.argmax())
        peak = Point(float(self.curve.d[row]), float(self.curve.f[row]), int(self.cycles[row]))
        other = peak
        for cycle, half in self.excursions:
            x, y = (half.force_at, half.force) if half.force_at > 0 else (half.tip, half.tip_force)
            if y > other.y:
                other = Point(x, y, cycle)
        return other if other.y > STRONGER * peak.y else peak

    def points(self, way: int, sense: int) -> list[Point]:
        """The backbone: the envelope with its signs, less the points that add little to its shape."""
        share, most = BACKBONE_DETAIL
        ends = np.flatnonzero(np.diff(self.cycles, append=-1)).tolist()
        rows = [0]
        for end in ends[1:]:
            part = self.curve.take(slice(rows[-1], end + 1))
            rows += (rows[-1] + corners(part, share * self.curve.f.max(), most)[1:]).tolist()
        d, f = self.curve.take(np.array(rows))
        signed = zip((way * d + 0.0).tolist(), (way * sense * f + 0.0).tolist(), strict=True)
        return [Point(x, y, int(self.cycles[row])) for (x, y), row in zip(signed, rows, strict=True)]


def backbones(found: dict[int, Side], sense: int) -> dict[str, list[Point]]:
    """Empty where the record never goes that way."""
    return {name: found[way].points(way, sense) if way in found else [] for name, way in DIRECTIONS.items()}


def sides(trace: Trace, cycles: list[Cycle], band: float) -> dict[int, Side]:
    """By direction, 1 or -1. A direction in which the record never leaves the origin is absent."""
    excursions = {way: _excursions(cycles, way) for way in (1, -1)}
    in_order = sorted(excursions, key=lambda way: excursions[way][0].half.row if excursions[way] else np.inf)
    found: dict[int, Side] = {}
    for way in in_order:
        builder = _Builder(trace, way, band, found.get(-way))
        if side := builder.build(excursions[way]):
            found[way] = side
    return found


def _excursions(cycles: list[Cycle], way: int) -> list[Excursion]:
    """Without an opening move that takes up slack, and meets next to no force."""
    found = [Excursion(cycle.number, cycle.halves[way]) for cycle in cycles if way in cycle.halves]
    if len(found) > 1 and found[0].half.force < SLACK * found[1].half.force:
        return found[1:]
    return found


class _Builder:
    """Grows one direction's envelope outward."""

    def __init__(self, trace: Trace, way: int, band: float, other: Side | None) -> None:
        self._trace, self._way, self._band, self._other = trace, way, band, other
        self._parts = [joined((0.0, 0.0))]
        self._cycles = [0]
        self._inherited = Inherited()

    @property
    def _reached(self) -> float:
        return float(self._parts[-1].d[-1])

    def build(self, excursions: list[Excursion]) -> Side | None:
        self._add(self._lead_in(excursions), 1)
        for index, (cycle, half) in enumerate(excursions):
            if not self._is_new(half.tip, self._reached):
                continue
            curve = self._excursion(half, excursions)
            self._add(_until_regained(curve, self._regained(excursions, index)), cycle)
        if len(self._parts) == 1:
            return None
        cycles = np.repeat(self._cycles, [len(part.d) for part in self._parts])
        return Side(joined(*self._parts), cycles, excursions, self._inherited)

    def _add(self, curve: Curve, cycle: int) -> None:
        curve = curve.take(np.diff(curve.d, prepend=self._reached) > 0)
        if len(curve.d):
            share, most = ENVELOPE_DETAIL
            if len(curve.d) > most:
                curve = averaged(curve, 20 * most)
                curve = curve.take(corners(curve, share * np.abs(curve.f).max(), most))
            self._parts.append(curve)
            self._cycles.append(cycle)

    def _is_new(self, tip: float, reached: float) -> bool:
        return tip > reached + max(SAME_LEVEL * reached, self._band / 2)

    def _rows(self, first: int, last: int) -> Curve:
        rows = slice(first, last + 1)
        return Curve(self._way * self._trace.x[rows], self._way * self._trace.y[rows])

    def _lead_in(self, excursions: list[Excursion]) -> Curve:
        """A record may start at a peak. If it never comes back, it is an envelope traced from end to end."""
        start = self._rows(0, 0)
        if self._other is None or not self._is_new(start.d[0], 0.0):
            return start.take(slice(0))
        if start.f[0] <= LOADED * abs(self._other.curve.f.max()):
            return start.take(slice(0))
        if excursions:
            return start
        return onward(self._rows(0, self._other.excursions[0].half.row).take(slice(None, None, -1)), 0.0)

    def _excursion(self, half: HalfCycle, excursions: list[Excursion]) -> Curve:
        """The part of an excursion that belongs on the envelope."""
        measured = self._rows(half.begin, half.row)
        if half.leads:
            measured = Curve(measured.d + (half.tip - half.force_at), measured.f)
        if half.tip > FAR_BEYOND * self._reached and measured.f.max() > 0:
            measured = self._first_loading(measured, excursions)
        if not (measured.d > self._reached).any():
            return joined((half.tip, half.tip_force))
        if not self._reached:
            return _to_tip(onward(measured, 0.0), half)
        if self._reached / 2 < half.force_at <= self._reached and self._would_hide(half, measured):
            self._cut_back(half.force_at)
        previous = float(self._parts[-1].f[-1])
        curve = _to_tip(onward(measured, self._reached), half)
        return _later_excursion(curve, self._reached, previous)

    def _would_hide(self, half: HalfCycle, measured: Curve) -> bool:
        """Whether the largest force so far came short of the last level's tip, and fell before it."""
        shown = max(measured.f[measured.d > self._reached].max(), *(part.f.max() for part in self._parts))
        return bool(half.force > STRONGER * shown > 0)

    def _cut_back(self, displacement: float) -> None:
        kept = [part.take(part.d < displacement) for part in self._parts]
        self._cycles = [cycle for cycle, part in zip(self._cycles, kept, strict=True) if len(part.d)]
        self._parts = [part for part in kept if len(part.d)]

    def _first_loading(self, measured: Curve, excursions: list[Excursion]) -> Curve:
        curve, zero_at = first_loading.from_no_force(measured)
        if self._other is None or self._other.curve.f.max() <= 0:
            if 0 < zero_at < curve.d[0] and measured.f[0] <= 0:
                return joined((zero_at, 0.0), curve)
            return first_loading.without_preload(curve, zero_at)
        inherited = Inherited(-zero_at, float(self._parts[-1].f[-1]), float(curve.f.max()))
        self._inherited = max(self._inherited, inherited)
        strength = max(half.force for _, half in excursions)
        return first_loading.without_set(curve, zero_at, self._other.curve, strength)

    def _regained(self, excursions: list[Excursion], index: int) -> float:
        """The most that the specimen carries as far out as this excursion, later on, up to the next level."""
        tip = excursions[index].half.tip
        most = -np.inf
        for _, half in excursions[index + 1 :]:
            if half.tip >= (1 - SAME_LEVEL) * tip:
                most = max(most, half.force if half.force_at >= tip else half.tip_force)
            if self._is_new(half.tip, tip):
                break
        return most


def _later_excursion(curve: Curve, reached: float, previous: float) -> Curve:
    """Of the rows beyond the envelope's last point, (`reached`, `previous`), those that continue it.

    As in ASTM E2126, that is the peak force, at its own displacement. Where force then falls, so does it.
    """
    d, f = curve
    rows = np.arange(len(d))
    peak = len(d) - 1 - int(f[::-1].argmax())
    first_loading = d[-1] > FAR_BEYOND * reached
    if f[-1] >= f[peak] - FLAT * abs(f[peak]) and not first_loading:
        return joined((d[-1], f[peak]))
    start = peak
    if STRONGER * f[0] >= f[peak]:
        # Force peaked in ground already covered, which ASTM leaves out. The line to the tip stands for it.
        above = f >= np.interp(d, [reached, d[-1]], [previous, f[-1]])
        above[-1] = True
        start += int(above[peak:].argmax())
    # On the way down, a dip that the force comes back from is a pause or noise.
    still_to_come = np.maximum.accumulate(f[::-1])[::-1]
    keep = (rows >= start) & (f >= still_to_come - FLAT * abs(f[peak]))
    if first_loading:
        keep |= (rows < peak) & (f > previous)
    return curve.take(keep)


def _to_tip(curve: Curve, half: HalfCycle) -> Curve:
    """The curve, with one point at its tip in place of the rows in which the actuator slows and waits."""
    if half.broke:
        if curve.f[-1] <= half.tip_force:
            return curve
        return joined(curve, (np.nextafter(curve.d[-1], np.inf), half.tip_force))
    slowing = (1 - AT_TIP) * half.tip
    at_peak = half.force_at >= slowing
    return joined(curve.take(curve.d < slowing), (half.tip, half.force if at_peak else half.tip_force))


def _until_regained(curve: Curve, regained: float) -> Curve:
    """The curve, cut where it finally falls below a force that the specimen carries again later."""
    if curve.f[-1] >= min(regained, (1 - FLAT) * curve.f.max()):
        return curve
    level = min(regained, curve.f.max())
    row = int(np.flatnonzero(curve.f >= level)[-1])
    kept = curve.take(slice(row + 1))
    if curve.f[row] == level:
        return kept
    place = np.interp(level, curve.f[[row + 1, row]], curve.d[[row + 1, row]])
    return joined(kept, (float(place), level))
