"""Cuts a record into cycles at its reversals, and measures each."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from labctl.analysis.arrays import Array, Figure, Missing, at, crossing, ratio
from labctl.analysis.reversals import Reversals

#: A cycle stays on its level unless it is larger by the first share, or smaller by the second.
SAME_LEVEL, SHORTFALL = 0.05, 0.1
#: A peak or a force under this share of the opposite one counts as none.
NEARLY = 0.1
#: The tangent is sought beyond this share of the peak displacement, since noise rules the slope nearer zero.
TANGENT_FROM = 0.15
#: The force at a peak is the largest within this share of it, since force relaxes while the actuator waits.
AT_TIP = 0.01
#: A force that falls below this share of itself at the very tip has not relaxed: something broke.
BROKEN = 0.75
#: The damping of a rectangle, which no loop can pass; and how far noise may take an elastic one's below 0.
MOST_DAMPING, DAMPING_NOISE = 2 / math.pi, 0.01
BACKWARD = Missing("the loop runs backward, so its energy is negative")
_UNFINISHED = Missing("the cycle is unfinished")
_ONE_SIDED = Missing("the cycle stays on one side of zero displacement")
_NO_FORCE = "the cycle carries no force"


class Trace(NamedTuple):
    """x from the origin; y signed so that it rises with x; and the running integral of y dx."""

    x: Array
    y: Array
    work: Array


@dataclass(frozen=True)
class HalfCycle:
    """One excursion, in magnitudes."""

    #: The peak displacement, the force there, and the row.
    tip: float
    tip_force: float
    row: int
    #: The largest force, and the displacement there.
    force: float
    force_at: float
    tangent: Figure
    #: The displacement, signed along the excursion, at which force next falls to zero.
    residual: Figure
    #: The force at zero displacement on the way back.
    intercept: Figure
    #: The row at which it starts.
    begin: int = 0
    #: Whether the force dropped at the very tip. `tip_force` is then what was left.
    broke: bool = False
    #: Whether its force turns early because the force channel leads. `tip_force` is then the largest.
    leads: bool = False

    @property
    def strength(self) -> float:
        """The largest force, unless that came in the inner half of the excursion or just before a break."""
        if self.broke or self.force_at < self.tip / 2:
            return self.tip_force
        return self.force


@dataclass(frozen=True)
class Cycle:
    """Displacements are from the origin. Forces and energy keep the record's sign."""

    number: int
    complete: bool
    #: Its first and last rows, from 0.
    start: int
    end: int
    x_max: float
    x_min: float
    y_max: float
    y_min: float
    energy: float
    damping: Figure
    secant_stiffness: Figure
    tangent_stiffness: Figure
    residual_positive: Figure
    residual_negative: Figure
    pinching: Figure
    #: The mean of the peak forces, or the one of a one-sided cycle.
    strength: Figure
    #: By direction, 1 or -1. A direction in which the cycle does not leave the origin is absent.
    halves: dict[int, HalfCycle] = field(repr=False)
    #: Its ends as fractional rows of the trace.
    bounds: tuple[float, float] = field(repr=False)
    level: int = 1
    #: "primary" goes further than any before it, "repeat" as far, and "trailing" less far.
    kind: str = "primary"
    cumulative_energy: float = 0.0
    #: Over the first cycle's, over that of its level's first cycle, and over the largest so far.
    strength_ratio: Figure = _UNFINISHED
    level_strength_ratio: Figure = _UNFINISHED
    peak_strength_ratio: Figure = _UNFINISHED
    #: Tangent stiffness over the first cycle's.
    stiffness_ratio: Figure = _UNFINISHED


class Span(NamedTuple):
    start: float
    end: float
    peaks: tuple[int, ...]
    complete: bool
    #: The row up to which an unloading that the cycle's end cuts short may be followed.
    beyond: int


def spans(trace: Trace, reversals: list[int], growing: bool = False) -> list[Span]:
    """A cycle holds two reversals. It ends where x regains the origin or, if one-sided, at the second.

    In a `growing` record, a first push and return is not yet known to be one-sided.
    """
    x, y, last = trace.x, trace.y, len(trace.x) - 1
    found: list[Span] = []
    start, one_sided = 0.0, not growing
    for index in range(0, len(reversals) - 1, 2):
        out, back = reversals[index : index + 2]
        onward = reversals[index + 2] if index + 2 < len(reversals) else last
        way = 1 if x[out] > x[back] else -1
        one_sided = bool(-way * x[back] <= NEARLY * abs(x[out]) or way * x[out] <= 0)
        end = float(back) if one_sided else crossing(way * x[back : onward + 1], 0.0)
        if end is not None and not one_sided:
            end += back
        if onward == last and index + 2 == len(reversals):
            swing = abs(x[out] - x[back])
            if end is None:  # it may end at zero force instead, or a little short
                done = abs(x[last]) <= NEARLY * abs(x[back]) or -way * y[last] <= NEARLY * abs(y[back])
                return [*found, Span(start, last, (out, back), bool(done), last)]
            if way * (x[last] - at(x, end)) <= NEARLY * swing:
                return [*found, Span(start, last, (out, back), True, last)]
        end = float(back) if end is None else end
        found.append(Span(start, end, (out, back), True, onward))
        start = end
    peaks, done = tuple(reversals[2 * len(found) :]), False
    if peaks and one_sided:
        way = 1 if x[peaks[0]] > at(x, start) else -1
        left = [way * (v[last] - at(v, start)) / (abs(v[peaks[0]] - at(v, start)) or 1) for v in (x, y)]
        done = min(left) <= NEARLY and min(left) >= -NEARLY and left[0] >= -NEARLY
    return [*found, Span(start, last, peaks, bool(done), last)]


def _half(trace: Trace, way: int, begin: int, tip: int, end: int) -> HalfCycle:
    """The excursion that runs from row `begin` out to `tip`, and back as far as `end`."""
    x, y, peak = trace.x[begin : end + 1], trace.y[begin : end + 1], tip - begin
    if way < 0:
        x, y = -x, -y
    # Force may still creep up just after the tip, but the next excursion's must not be counted.
    back = int((x[peak:] < (1 - NEARLY) * x[peak]).argmax()) or len(x)
    strongest = int(y[: peak + back].argmax())
    tangent: Figure = Missing("the half cycle does not start from zero displacement")
    if x[0] <= NEARLY * x[peak]:
        zero = crossing(x[: peak + 1], 0.0) or 0.0
        loading = np.flatnonzero(x[: peak + 1] >= TANGENT_FROM * x[peak])
        runs = np.maximum(x[loading] - at(x, zero), math.ulp(x[peak]))
        tangent = float(((y[loading] - at(y, zero)) / runs).max())
    unloaded, centre = crossing(-y[peak:], 0.0), crossing(-x[peak:], 0.0)
    # A return that stops within a hair of zero has got there.
    if unloaded is None and y[-1] <= 0.02 * y[strongest]:
        unloaded = len(y) - 1 - peak
    if centre is None and x[-1] <= 0.02 * x[peak]:
        centre = len(x) - 1 - peak
    at_tip = _force_at_tip(x[: peak + 1], y[: peak + 1])
    left = float(y[peak])
    if end == len(trace.x) - 1:
        left = min(left, _left_after_recoil(x, y, peak))
    broke = left < BROKEN * at_tip and at_tip > NEARLY * y[strongest]
    return HalfCycle(
        tip=float(x[peak]),
        tip_force=left if broke else at_tip,
        row=tip,
        force=float(y[strongest]),
        force_at=float(x[min(strongest, peak)]),
        tangent=tangent,
        residual=Missing("force does not fall to zero after the peak")
        if unloaded is None or y[peak] <= 0
        else at(x, peak + unloaded),
        intercept=Missing("displacement does not return to zero")
        if centre is None
        else -at(y, peak + centre),
        begin=begin,
        broke=bool(broke),
    )


def _force_at_tip(x: Array, y: Array) -> float:
    """The force in the last row, with what it lost by relaxing put back. A steady fall is no relaxation."""
    near = np.flatnonzero(x >= (1 - 2 * AT_TIP) * x[-1])
    at_tip = y[near][x[near] >= (1 - AT_TIP) * x[-1]].max()
    steady_fall = y[near].max() - at_tip
    return float(max(at_tip - steady_fall, y[-1]))


def _left_after_recoil(x: Array, y: Array, peak: int) -> float:
    """The force after a fracture that throws x back a little, or else the force at the peak.

    A fracture sheds half the load in one row, and x moves far less than it did to take that load on.
    """
    drops = np.flatnonzero(y[peak:-1] - y[peak + 1 :] > y[peak] / 2)
    if len(drops) and y[peak] > 0:
        row = peak + int(drops[0]) + 1
        loading = x[int((y >= y[peak] / 2).argmax())] - x[int((y > 0).argmax())]
        if x[peak] - x[row] <= min(AT_TIP * x[peak], loading / 4):
            return float(y[row])
    return float(y[peak])


def _mean(values: list[Figure]) -> Figure:
    known = [value for value in values if not isinstance(value, Missing)]
    if values and len(known) == len(values):
        return sum(known) / len(known)
    return next((value for value in values if isinstance(value, Missing)), Missing("the cycle has no peak"))


def _work_at(trace: Trace, place: float) -> float:
    row = int(place)
    part = (at(trace.x, place) - trace.x[row]) * (at(trace.y, place) + trace.y[row]) / 2
    return float(trace.work[row] + part)


def secant_stiffness(halves: dict[int, HalfCycle]) -> float:
    """(F⁺ + F⁻) / (D⁺ + D⁻), with each force at its peak displacement, as in ASCE 7 (from memory)."""
    return sum(half.tip_force for half in halves.values()) / sum(half.tip for half in halves.values())


def _damping(trace: Trace, span: Span, halves: list[HalfCycle], energy: float) -> Figure:
    """Ed / [π (F⁺D⁺ + F⁻D⁻)], with the largest forces, as in JGJ/T 101. It holds for a closed loop only."""
    swing = sum(half.tip for half in halves)
    force = max(half.force for half in halves)
    for place in (span.start, span.end):
        if abs(at(trace.x, place)) > NEARLY * swing and abs(at(trace.y, place)) > NEARLY * force:
            return Missing("the loop is not closed: it starts or ends under load, away from the origin")
    damping = ratio(energy, math.pi * sum(half.force * half.tip for half in halves), _NO_FORCE)
    if isinstance(damping, Missing):
        return damping
    if damping < -DAMPING_NOISE:
        return BACKWARD
    if damping > MOST_DAMPING * (1 + 1e-9):
        return Missing("the loop's energy is too large for its peaks; the zero of force may be wrong")
    return max(damping, 0.0)


def measure(trace: Trace, span: Span, number: int, sense: int) -> Cycle:
    """One cycle by itself. `relate` then compares it with the others.

    Tangent stiffness is Ehsani and Wight's (1982, section 3.1.1): the slope of the line from the curve's
    point at zero displacement that touches the loading branch, averaged over both directions.
    """
    first, last = math.ceil(span.start), int(span.end)
    x, y = trace.x[first : last + 1], trace.y[first : last + 1]
    # An unfinished excursion has no reversal yet, but it belongs on the backbone.
    tips = list(span.peaks)
    if not span.complete and len(tips) < 2:
        since = tips[0] if tips else first
        rest = trace.x[since : last + 1]
        tips.append(since + int(np.abs(rest - rest[0]).argmax()))
    edges = [int(span.start), *tips, span.beyond]
    furthest = max(abs(float(trace.x[tip])) for tip in tips)
    halves = {}
    for begin, tip, end in zip(edges, edges[1:], edges[2:], strict=False):
        way = 1 if trace.x[tip] > trace.x[begin] else -1
        # A gauge that is thrown far back by a fracture must not hide the push that caused it.
        opening = begin == 0 and way * trace.y[: tip + 1].mean() > NEARLY * np.abs(y).max(initial=0.0)
        if way * trace.x[tip] > (0 if opening and tip == tips[0] else NEARLY * furthest):
            halves[way] = _half(trace, way, begin, tip, end)
    ends = [at(trace.x, span.start), at(trace.x, span.end), *trace.x[tips].tolist()]
    forces = (
        [sense * float(value) for value in (y.min(), y.max())] if len(x) else [sense * at(trace.y, first)]
    )
    energy = _work_at(trace, span.end) - _work_at(trace, span.start)
    both = list(halves.values())
    lack = _UNFINISHED if not span.complete else _ONE_SIDED if len(both) < 2 else None
    strength = _mean([half.force for half in both]) if span.complete else _UNFINISHED
    secant: Figure = _UNFINISHED
    if not lack:
        secant = secant_stiffness(halves)
    elif span.complete:
        out, back = (*span.peaks, last)[:2]
        rise, travel = trace.y[out] - trace.y[back], trace.x[out] - trace.x[back]
        secant = float(rise / travel) if travel else Missing("the displacement does not change in this cycle")

    def residual(way: int) -> Figure:
        value = halves[way].residual if way in halves else Missing("the cycle has no peak in this direction")
        return value if isinstance(value, Missing) else way * value

    return Cycle(
        number=number,
        complete=span.complete,
        start=first,
        end=last,
        x_max=max(ends),
        x_min=min(ends),
        y_max=max(forces),
        y_min=min(forces),
        energy=sense * energy,
        damping=lack or _damping(trace, span, both, energy),
        secant_stiffness=secant,
        tangent_stiffness=_mean([half.tangent for half in both]) if span.complete else _UNFINISHED,
        residual_positive=residual(1),
        residual_negative=residual(-1),
        pinching=lack or ratio(_mean([half.intercept for half in both]), strength, _NO_FORCE),
        strength=strength,
        halves=halves,
        bounds=(span.start, span.end),
    )


def relate(cycles: list[Cycle], band: float) -> list[Cycle]:
    """Group cycles into levels, and compare each with those before it."""
    related: list[Cycle] = []
    level, opener, furthest, strongest, energy = 0, cycles[0], 0.0, 0.0, 0.0

    def size(cycle: Cycle) -> float:
        if cycle.complete:
            return sum(half.tip for half in cycle.halves.values())
        # An unfinished cycle is judged by how far it has got, as if it were to be symmetric.
        return max((half.tip for half in cycle.halves.values()), default=0.0) * max(len(opener.halves), 1)

    opened = 0.0
    for cycle in cycles:
        amplitude = size(cycle)
        over, under = (max(share * amplitude, band / 2) for share in (SAME_LEVEL, SHORTFALL))
        kind = "trailing" if amplitude < furthest - under else "repeat"
        if not level or not -under <= amplitude - opened <= over:
            if not level or amplitude > furthest + over:
                kind, furthest = "primary", amplitude
            level, opener, opened = level + 1, cycle, amplitude
        if not isinstance(cycle.strength, Missing):
            strongest = max(strongest, cycle.strength)
        energy += cycle.energy
        related.append(
            replace(
                cycle,
                level=level,
                kind=kind,
                cumulative_energy=energy,
                strength_ratio=ratio(cycle.strength, cycles[0].strength, "the first cycle carries no force"),
                level_strength_ratio=ratio(cycle.strength, opener.strength, "its level carries no force"),
                peak_strength_ratio=ratio(cycle.strength, strongest, _NO_FORCE),
                stiffness_ratio=ratio(
                    cycle.tangent_stiffness, cycles[0].tangent_stiffness, "the first cycle has no stiffness"
                ),
            )
        )
    return related


def trace_of(x: Array, y: Array, work: Array, found: Reversals) -> Trace:
    if found.origin:
        x = x - found.origin
    return Trace(x, y, work) if found.sense > 0 else Trace(x, -y, -work)
