"""The smooth law: rounded loops that pinch, and that lose stiffness and strength.

The rules are labctl's own. Curves are drawn with short chords, so that this law too is a polyline between
reversals. Within a direction, displacement and force are magnitudes along that direction.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .hysteresis import FAR, RESIDUAL, Backbone, Path, Point, turned

#: With no cracking point, the envelope is straight up to these shares of yield displacement and force.
CRACKING = (0.2, 0.3)
#: Cycling leaves at least this share of the strength.
LEAST_STRENGTH = 0.05
#: The fall from the peak reaches its full slope over this share of the peak displacement.
PEAK_ROUNDING = 0.3
#: Reloading bends onto the envelope from this share of its length before its aim, to as much beyond.
BEND = 0.15

#: Where chords end, as shares of a curve's length.
_ARC = (0.15, 0.3, 0.45, 0.6, 0.75, 0.9)
_UNLOADING = tuple(step / 8 for step in range(1, 8))
_RISING = (0.02, 0.045, 0.075, 0.11, 0.15, 0.2, 0.27, 0.35, 0.43, 0.51, 0.59, 0.67, 0.76, 1 - BEND)
#: Each place along reloading, and its progress toward the aim. In the bend, progress slows to a stop.
_RELOADING = [(place, place) for place in _RISING] + [
    (1 + BEND * (1 - 2 * left), 1 - BEND * left**2) for left in (0.8, 0.6, 0.4, 0.2, 0.0)
]


@dataclass(frozen=True)
class Shape:
    """What shapes the loops inside the envelope. Each field is a key of `[sim.specimen]`."""

    unloading: float
    pinching: float
    cyclic_loss: float
    fullness: float
    rounding: float
    endurance: float | None
    brittleness: float


def _arc(start: Point, start_slope: float, end: Point, end_slope: float) -> list[Point]:
    """The parabola that leaves `start` and meets `end` at these slopes. `start` itself is left out."""
    (x0, f0), (x2, f2) = start, end
    chord = (f2 - f0) / (x2 - x0)
    if not start_slope > chord > end_slope:
        return [end]
    x1 = x0 + (x2 - x0) * (chord - end_slope) / (start_slope - end_slope)
    f1 = f0 + start_slope * (x1 - x0)
    points = []
    for t in _ARC:
        a, b, c = (1 - t) ** 2, 2 * t * (1 - t), t**2
        points.append((a * x0 + b * x1 + c * x2, a * f0 + b * f1 + c * f2))
    return [*points, end]


class SmoothBackbone:
    """A curve through a backbone's cracking, yield and peak points, with no corner at any of them."""

    def __init__(self, backbone: Backbone) -> None:
        dy, fy = backbone.yield_displacement, backbone.yield_force
        self.yield_displacement = dy
        self.cracking = dc, fc = backbone.cracking or (CRACKING[0] * dy, CRACKING[1] * fy)
        hardening = backbone.hardening * backbone.stiffness
        end = backbone.peak_displacement or FAR
        top = fy + hardening * (end - dy)
        at_yield = hardening
        if backbone.peak_displacement:
            # Steeper than the chord to the peak, so that the curve can flatten on its way there.
            cracked = (fy - fc) / (dy - dc)
            at_yield = max(min((cracked + hardening) / 2, 6 * hardening), hardening)
        points = [(0.0, 0.0), self.cracking, *_arc(self.cracking, fc / dc, (dy, fy), at_yield)]
        points += _arc((dy, fy), at_yield, (end, top), 0.0) if backbone.peak_displacement else [(end, top)]
        if backbone.softening:
            slope = backbone.softening * backbone.stiffness
            fall = (1 - RESIDUAL) * top / slope
            width = min(PEAK_ROUNDING * end, fall)
            points += _arc((end, top), 0.0, (end + width, top - slope * width / 2), -slope)
            points.append((end + fall + width / 2, RESIDUAL * top))
        if points[-1][0] < FAR:
            points.append((FAR, points[-1][1]))
        self.points = points
        self._places = [x for x, _ in points]

    def force(self, displacement: float) -> float:
        index = min(max(bisect_left(self._places, displacement), 1), len(self._places) - 1)
        (x0, f0), (x1, f1) = self.points[index - 1], self.points[index]
        return f0 + (f1 - f0) * (displacement - x0) / (x1 - x0)

    def beyond(self, displacement: float) -> list[Point]:
        return self.points[bisect_left(self._places, displacement * (1 + 1e-9)) :]


class _Side:
    """What one direction remembers."""

    def __init__(self, backbone: Backbone) -> None:
        self.envelope = SmoothBackbone(backbone)
        #: The whole way up, from where it carries no force.
        self.curve = self.envelope.points
        #: The displacement at which reloading aims.
        self.aim = self.envelope.cracking[0]

    def split(self, x: float, f: float) -> tuple[float, list[Point]]:
        """The work that it took to climb the curve as far as (x, f), and the rest of the curve."""
        index = max(bisect_left(self.curve, (x, math.inf)), 1)
        work = 0.0
        x0, f0 = self.curve[0]
        for x1, f1 in [*self.curve[1:index], (x, f)]:
            work += (x1 - x0) * (f0 + f1) / 2
            x0, f0 = x1, f1
        return work, self.curve[index:]


class Smooth:
    """Peak-oriented, as Takeda's law is, but along curves. `docs/models.md` gives the formulas."""

    def __init__(self, positive: Backbone, negative: Backbone, shape: Shape) -> None:
        self._sides = {1: _Side(positive), -1: _Side(negative)}
        self._shape = shape
        #: The plastic travel so far, in both directions together.
        self._travel = 0.0
        #: Unloading, as shares of its length and of its first force, from the zero force upward.
        self._way_down = [(s, s * (1 - shape.rounding * (1 - s))) for s in _UNLOADING]
        #: The area under that curve, on the same scale.
        self._area = (sum(force for _, force in self._way_down) + 0.5) / (len(_UNLOADING) + 1)

    def start(self) -> Path:
        behind, ahead = turned(self._sides[-1].curve[1:], -1), self._sides[1].curve
        return Path([*behind, *ahead], behind[-1], ahead[1])

    def turn(self, displacement: float, force: float, side: int) -> Path:
        own, other = self._sides[side], self._sides[-side]
        x, f = side * displacement, max(side * force, 0.0)
        own.aim = max(own.aim, x)
        old_zero = own.curve[0][0]
        work, ahead = own.split(x, f)
        stiffness = self._unloading_stiffness(own, other)
        if work > 0 and f > 0:
            # It neither undoes plastic displacement under load, nor gives back more work than it took.
            stiffness = max(stiffness, f / (x - old_zero), self._area * f * f / work)
        length = f / stiffness
        zero = x - length
        down = [(zero + s * length, share * f) for s, share in self._way_down]
        own.curve = [(zero, 0.0), *down, (x, f), *ahead]

        plastic = max(zero - old_zero, 0.0)
        self._travel += plastic
        other.aim = max(other.aim, min(own.aim, other.envelope.yield_displacement))
        other.aim += self._shape.cyclic_loss * plastic
        other.curve = self._reloading(other, -zero, stiffness * (1 - self._shape.rounding))
        points = turned([*turned(other.curve[1:], -1), *own.curve], side)
        return Path(points, *turned([(zero, 0.0), (x, f)], side))

    def _strength(self) -> float:
        """The share of the envelope that the plastic travel so far has left."""
        if self._shape.endurance is None:
            return 1.0
        wear: float = (self._travel / self._shape.endurance) ** self._shape.brittleness
        return LEAST_STRENGTH + (1 - LEAST_STRENGTH) / (1 + wear)

    def _unloading_stiffness(self, own: _Side, other: _Side) -> float:
        envelope = own.envelope
        reach = min(own.aim, envelope.yield_displacement)
        dc, fc = other.envelope.cracking
        stiffness = (envelope.force(reach) + fc) / (reach + dc)
        degraded: float = stiffness * (reach / own.aim) ** self._shape.unloading
        return max(degraded, envelope.force(own.aim) / own.aim) * math.sqrt(self._strength())

    def _reloading(self, side: _Side, start: float, slope: float) -> list[Point]:
        """From no force at `start`, where the slope is `slope`, onto the envelope."""
        envelope, aim, strength = side.envelope, side.aim, self._strength()
        length = aim - start
        aimed = strength * envelope.force(aim)
        # Part of the force builds up early, as friction does. The rest waits for the cracks to close.
        early = self._shape.fullness
        intact = min(envelope.yield_displacement / aim, 1.0) * strength
        pinch = (1 - intact**self._shape.pinching) * min(length / aim, 1.0)
        power = 2 + 2 * pinch
        late_slope = (1 - early) * (1 - pinch)
        early_slope = max((slope * length / aimed - late_slope) / early, 1.0)
        knee = early_slope**2 - 1
        curve = [(start, 0.0)]
        for place, t in _RELOADING:
            x = start + place * length
            share = early * early_slope * t / math.sqrt(1 + knee * t * t)
            share += late_slope * t + (1 - early) * pinch * t**power
            curve.append((x, share * (aimed if x <= aim else strength * envelope.force(x))))
        return curve + [(x, strength * f) for x, f in envelope.beyond(curve[-1][0])]

    def snapshot(self) -> list[Any]:
        return [self._travel, *([side.aim, side.curve] for side in self._sides.values())]

    def restore(self, state: Sequence[Any]) -> None:
        self._travel = state[0]
        for side, (aim, curve) in zip(self._sides.values(), state[1:], strict=True):
            side.aim = aim
            side.curve = [(x, f) for x, f in curve]
