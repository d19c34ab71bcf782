"""The peak, the ultimate point and yield, from one direction's envelope. Everything is in magnitudes."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from labctl.analysis.arrays import Array, Missing, at, crossing

#: A curve yields only if its ultimate displacement is this many times that at which its first secant peaks.
BENT = 1.2
#: An envelope whose first point is above this share of its peak force is too coarse to show yield.
COARSE = 0.75
Found = tuple[float, float] | Missing


@dataclass(frozen=True)
class EnvelopeCurve:
    """Straight between its points, from (0, 0) outward."""

    d: Array
    f: Array
    #: The share of the peak force at which the specimen has failed.
    failure: float = 0.8

    @property
    def peak(self) -> tuple[float, float]:
        row = int(self.f.argmax())
        return float(self.d[row]), float(self.f[row])

    @property
    def ultimate(self) -> tuple[float, float, bool]:
        """Where force first falls to the failing share after the peak, or the end; and whether it fell."""
        row = int(self.f.argmax())
        place = crossing(-self.f[row:], -self.failure * self.f[row])
        if place is None:
            return float(self.d[-1]), float(self.f[-1]), False
        return at(self.d, row + place), at(self.f, row + place), True

    @property
    def last_fall(self) -> float:
        """Where force falls to the failing share for the last time, or the end."""
        backward = self.f[::-1]
        return at(self.d[::-1], crossing(backward, self.failure * backward.max()) or 0.0)

    def reaches(self, force: float) -> float:
        """The displacement at which a force no greater than the peak is first reached."""
        return at(self.d, crossing(self.f, min(force, self.peak[1])) or 0.0)

    def point(self, displacement: float) -> tuple[float, float]:
        return displacement, float(np.interp(displacement, self.d, self.f))

    def area(self, limit: float) -> float:
        inside = self.d < limit
        return float(np.trapezoid([*self.f[inside], self.point(limit)[1]], [*self.d[inside], limit]))

    def line(self, low: float, high: float) -> tuple[float, float]:
        """The slope and intercept of the chord between two shares of the peak force."""
        top = self.peak[1]
        run = max(self.reaches(high * top) - self.reaches(low * top), math.ulp(self.d[-1]))
        slope = (high - low) * top / run
        return slope, low * top - slope * self.reaches(low * top)


def _plateau(curve: EnvelopeCurve, stiffness: float, end: float) -> float | None:
    """The yield force of the elastic-plastic curve that has the envelope's area up to `end`, if any has."""
    root = end**2 - 2 * curve.area(end) / stiffness
    return stiffness * (end - math.sqrt(root)) if root >= 0 else None


def eeep(curve: EnvelopeCurve) -> Found:
    """ASTM E2126's equivalent energy elastic-plastic curve: the secant at 40 %, and equal area."""
    top = curve.peak[1]
    stiffness = 0.4 * top / curve.reaches(0.4 * top)
    force = _plateau(curve, stiffness, curve.ultimate[0]) or 0.85 * top
    return force / stiffness, force


def masonry(curve: EnvelopeCurve) -> Found:
    """Vanin et al. (2017): the secant at 70 %, equal area to the last fall, and no plateau above the peak."""
    top = curve.peak[1]
    stiffness = 0.7 * top / curve.reaches(0.7 * top)
    force = min(_plateau(curve, stiffness, curve.last_fall) or top, top)
    return force / stiffness, force


def park(curve: EnvelopeCurve, strength: float | None = None) -> Found:
    """The secant at 75 % of the strength, which is the measured peak unless given, extended to all of it."""
    force = 0.75 * (strength or curve.peak[1])
    if force > curve.peak[1]:
        return Missing("force never reaches 75 % of the nominal strength")
    return curve.point(curve.reaches(force) / 0.75)


def equal_energy(curve: EnvelopeCurve) -> Found:
    """A plateau at the peak force, with equal area to the peak."""
    end, top = curve.peak
    return curve.point(2 * (top * end - curve.area(end)) / top)


def general_yield(curve: EnvelopeCurve) -> Found:
    """The general yield moment construction. The first slope is the secant at 10 % of the peak."""
    top = curve.peak[1]
    elastic, force = curve.point(curve.reaches(0.1 * top) / 0.1)
    return curve.point(elastic * top / force) if force > 0 else Missing("the envelope falls to zero force")


def above_chord(curve: EnvelopeCurve) -> Array:
    """The height of each point before the peak above the chord from the origin to that peak."""
    end, top = curve.peak
    return np.where(curve.d <= end, curve.f - curve.d * top / end, -np.inf)


def farthest_point(curve: EnvelopeCurve) -> Found:
    """Feng's (2017): the point before the peak that lies farthest above the chord from the origin to it."""
    end, top = curve.peak
    above = above_chord(curve)
    row = int(above.argmax())
    if above[row] < 0.02 * top:  # straight to the peak, which is then the corner
        return end, top
    return float(curve.d[row]), float(curve.f[row])


def _meet_tangent(curve: EnvelopeCurve, slope: float) -> Found:
    """Where the chord from 10 to 40 % of the peak meets the curve's tangent of the given slope."""
    first, intercept = curve.line(0.1, 0.4)
    if slope > 0.99 * first:
        return Missing("the method's two lines do not meet")
    displacement = (float((curve.f - slope * curve.d).max()) - intercept) / (first - slope)
    return displacement, intercept + first * displacement


def en_12512(curve: EnvelopeCurve) -> Found:
    """EN 12512: the tangent has a sixth of the chord's slope. The chord's ends are from memory."""
    return _meet_tangent(curve, curve.line(0.1, 0.4)[0] / 6)


def yasumura_kawai(curve: EnvelopeCurve) -> Found:
    """The tangent is parallel to the chord from 40 to 90 %; the displacement is the curve's."""
    found = _meet_tangent(curve, curve.line(0.4, 0.9)[0])
    if isinstance(found, Missing) or found[1] > curve.peak[1]:
        return Missing("the method's two lines do not meet below the peak force")
    return curve.reaches(found[1]), found[1]


def asce_41(curve: EnvelopeCurve) -> Found:
    """ASCE 41: a secant at 60 % of yield, then a line to the peak (that end is from memory); equal area."""
    end, top = curve.peak
    if farthest_point(curve) == curve.peak:
        return curve.peak
    force, area = top, curve.area(end)
    for _ in range(500):
        displacement = curve.reaches(0.6 * force) / 0.6
        before, force = force, min((2 * area - top * (end - displacement)) / end, top)
        if abs(force - before) < 1e-9 * top:
            return displacement, force
    return Missing("no bilinear curve of equal area was found")


METHODS: dict[str, Callable[[EnvelopeCurve], Found]] = {
    "eeep": eeep,
    "masonry": masonry,
    "park": park,
    "equal_energy": equal_energy,
    "general_yield": general_yield,
    "farthest_point": farthest_point,
    "en_12512": en_12512,
    "yasumura_kawai": yasumura_kawai,
    "asce_41": asce_41,
}
TITLES = {
    "eeep": "ASTM E2126 EEEP",
    "masonry": "EEEP, 70 % secant (masonry)",
    "park": "Park, 75 % of peak",
    "equal_energy": "Equal energy",
    "general_yield": "General yield moment",
    "farthest_point": "Farthest point",
    "en_12512": "EN 12512",
    "yasumura_kawai": "Yasumura-Kawai",
    "asce_41": "ASCE 41",
    "park_nominal": "Park, 75 % of nominal",
}
#: The lowest share of the peak force whose displacement decides a method's yield, where that is not 75 %.
SECANTS = {
    "eeep": 0.4,
    "masonry": 0.7,
    "general_yield": 0.1,
    "en_12512": 0.4,
    "yasumura_kawai": 0.4,
    "asce_41": 0.5,
}


def ductility(method: str, curve: EnvelopeCurve, displacement: float, force: float) -> float:
    """The ultimate over the yield displacement, each as the method defines it."""
    if method == "masonry":
        return curve.last_fall / displacement
    end = curve.ultimate[0]
    if method == "yasumura_kawai":
        # Japanese practice divides by the corner of an elastic-plastic curve of equal area.
        stiffness = force / displacement
        plateau = _plateau(curve, stiffness, end)
        return end * stiffness / plateau if plateau else 1.0
    return end / displacement


def _bends(curve: EnvelopeCurve) -> bool:
    """Whether it goes well past where its first branch would reach the peak force.

    That branch is taken both from the origin and as a chord, since a preload steepens the first.
    """
    top = curve.peak[1]
    slope, intercept = curve.line(0.2, 0.4)
    straight = max(curve.reaches(0.4 * top) / 0.4, (top - intercept) / slope)
    return curve.last_fall >= BENT * straight


def yield_points(curve: EnvelopeCurve, nominal: float | None = None) -> dict[str, Found] | Missing:
    """Yield by each method, as (displacement, force)."""
    top = curve.peak[1]
    if top <= 0:
        return Missing("the envelope carries no force")
    if not _bends(curve):
        return Missing("the envelope does not bend before it ends or fails, so it shows no yield")
    found = {name: method(curve) for name, method in METHODS.items()}
    if nominal is not None:
        found["park_nominal"] = park(curve, nominal)

    def end(method: str) -> float:
        return curve.last_fall if method == "masonry" else curve.ultimate[0]

    outside = Missing("the method gives a point outside the envelope")
    return {
        name: point
        if isinstance(point, Missing) or (0 < point[0] <= end(name) and 0 < point[1] <= 1.01 * top)
        else outside
        for name, point in found.items()
    }
