"""Force-displacement laws.

Between two reversals each law is a fixed polyline, so it is exact for any step size. A law only says
what that polyline is; `spring.Spring` travels along it. Force is positive toward positive displacement.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

Point = tuple[float, float]

#: Where polylines end, in metres: beyond any actuator.
FAR = 1e6
#: Softening stops at this share of the peak force.
RESIDUAL = 0.2


class Path(NamedTuple):
    """(displacement, force) in rising displacement. Only from `low` to `high` may it be retraced."""

    points: Sequence[Point]
    low: Point
    high: Point


class Law(Protocol):
    def start(self) -> Path:
        """The path of the virgin specimen."""

    def turn(self, displacement: float, force: float, side: int) -> Path:
        """The path after a reversal here, at the end of inelastic travel toward `side` (1 or -1)."""

    def snapshot(self) -> list[Any]: ...

    def restore(self, state: Sequence[Any]) -> None: ...


@dataclass(frozen=True)
class Backbone:
    """One direction's envelope, as magnitudes. The slopes are shares of the secant stiffness at yield."""

    yield_displacement: float
    yield_force: float
    hardening: float = 0.0
    cracking: Point | None = None
    peak_displacement: float | None = None
    softening: float = 0.0

    @property
    def stiffness(self) -> float:
        return self.yield_force / self.yield_displacement

    def corners(self) -> list[Point]:
        """Its corners, without the origin."""
        points = [self.cracking] if self.cracking else []
        end = self.peak_displacement or FAR
        peak = self.yield_force + self.hardening * self.stiffness * (end - self.yield_displacement)
        points += [(self.yield_displacement, self.yield_force), (end, peak)]
        if self.peak_displacement and self.softening:
            points.append((end + (1 - RESIDUAL) * peak / (self.softening * self.stiffness), RESIDUAL * peak))
        return points if points[-1][0] >= FAR else [*points, (FAR, points[-1][1])]

    def force(self, displacement: float) -> float:
        for (x0, f0), (x1, f1) in pairwise([(0.0, 0.0), *self.corners()]):
            if displacement <= x1:
                return f0 + (f1 - f0) * (displacement - x0) / (x1 - x0)
        return f1


def turned(points: Sequence[Point], side: int) -> list[Point]:
    """Points given along `side`, in true signs and rising order."""
    return list(points) if side > 0 else [(-x, -f) for x, f in reversed(points)]


class _Memoryless:
    """For laws whose path is all of their state."""

    def snapshot(self) -> list[Any]:
        return []

    def restore(self, state: Sequence[Any]) -> None:
        return


class Elastic(_Memoryless):
    def __init__(self, stiffness: float) -> None:
        self._end = (FAR, FAR * stiffness)

    def start(self) -> Path:
        low = (-self._end[0], -self._end[1])
        return Path([low, (0.0, 0.0), self._end], low, self._end)

    def turn(self, displacement: float, force: float, side: int) -> Path:
        return self.start()


class Bilinear(_Memoryless):
    """Kinematic hardening: elastic between two fixed, parallel yield lines."""

    def __init__(self, positive: Backbone, negative: Backbone) -> None:
        self._stiffness = positive.stiffness
        self._slope = positive.hardening * positive.stiffness
        kept = 1 - positive.hardening
        self._intercepts = (-kept * negative.yield_force, kept * positive.yield_force)

    def start(self) -> Path:
        return self.turn(0.0, 0.0, 1)

    def turn(self, displacement: float, force: float, side: int) -> Path:
        slope, (below, above) = self._slope, self._intercepts
        elastic_intercept = force - self._stiffness * displacement
        x0, x1 = ((c - elastic_intercept) / (self._stiffness - slope) for c in (below, above))
        low, high = (x0, below + slope * x0), (x1, above + slope * x1)
        return Path([(-FAR, below - slope * FAR), low, high, (FAR, above + slope * FAR)], low, high)


class _Side:
    """What one direction remembers, as magnitudes along that direction."""

    def __init__(self, backbone: Backbone) -> None:
        self.backbone = backbone
        #: The loading curve that lies ahead, and the displacement at which it would unload to no force.
        self.curve = backbone.corners()
        self.zero = 0.0
        #: The largest excursion, and the displacement on the backbone at which reloading aims.
        self.peak = self.aim = self.curve[0][0]

    @property
    def yielded(self) -> bool:
        return self.peak > self.backbone.yield_displacement


class Takeda:
    """Takeda's peak-oriented rules, with optional slip.

    After yield, unloading has the stiffness (Fc + Fy)/(Dc + Dy)·(Dy/Dm)^unloading, and reloading from
    zero force at D0 aims at the earlier peak (Dm, Fm). With `pinching`, it first slips at the slope
    Fm/(Dm - D0)·(Dy/Dm)^pinching, until it meets the line from the origin to that peak. With
    `cyclic_loss`, the point aimed at moves outward by that share of the plastic travel the other way,
    so that a repeated cycle carries less. Inner loops follow the same rules as outer ones.
    """

    def __init__(
        self,
        positive: Backbone,
        negative: Backbone,
        unloading: float = 0.4,
        pinching: float = 0.0,
        cyclic_loss: float = 0.0,
    ) -> None:
        self._sides = {1: _Side(positive), -1: _Side(negative)}
        self._unloading, self._pinching, self._cyclic_loss = unloading, pinching, cyclic_loss

    def start(self) -> Path:
        behind, ahead = turned(self._sides[-1].curve, -1), self._sides[1].curve
        return Path([*behind, (0.0, 0.0), *ahead], behind[-1], ahead[0])

    def turn(self, displacement: float, force: float, side: int) -> Path:
        own, other = self._sides[side], self._sides[-side]
        x, f = side * displacement, side * force
        own.peak, own.aim = max(own.peak, x), max(own.aim, x)
        own.curve = [point for point in own.curve if point[0] > x]
        # Plastic displacement never shrinks under load, or a loop could give out energy.
        zero = max(x - f / self._unloading_stiffness(own, other), own.zero)
        if other.yielded:
            other.aim += self._cyclic_loss * (zero - own.zero)
        elif own.yielded:
            other.aim = other.backbone.yield_displacement
        own.zero, other.zero = zero, -zero
        other.curve = self._reloading(other)
        elastic = turned([(zero, 0.0), (x, f)], side)
        points = turned([*turned(other.curve, -1), (zero, 0.0), (x, f), *own.curve], side)
        return Path(points, *elastic)

    def _unloading_stiffness(self, own: _Side, other: _Side) -> float:
        backbone = own.backbone
        reach = min(own.peak, backbone.yield_displacement)
        stiffness = backbone.force(reach) / reach
        if backbone.cracking and other.backbone.cracking and reach > backbone.cracking[0]:
            dc, fc = other.backbone.cracking
            stiffness = (backbone.force(reach) + fc) / (reach + dc)
        degraded: float = stiffness * (reach / own.peak) ** self._unloading
        return max(degraded, backbone.force(own.peak) / own.peak)

    def _reloading(self, side: _Side) -> list[Point]:
        backbone, start, aim = side.backbone, side.zero, side.aim
        force = backbone.force(aim)
        curve = [(aim, force), *(point for point in backbone.corners() if point[0] > aim)]
        if self._pinching and side.yielded and start < 0:
            slip = force / (aim - start) * (backbone.yield_displacement / aim) ** self._pinching
            closing = -start * slip / (force / aim - slip)
            curve.insert(0, (closing, force * closing / aim))
        return curve

    def snapshot(self) -> list[Any]:
        return [[side.zero, side.peak, side.aim, side.curve] for side in self._sides.values()]

    def restore(self, state: Sequence[Any]) -> None:
        for side, (zero, peak, aim, curve) in zip(self._sides.values(), state, strict=True):
            side.zero, side.peak, side.aim, side.curve = zero, peak, aim, [(x, f) for x, f in curve]
