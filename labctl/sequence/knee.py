"""Finds the corner of a rising force-displacement curve."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

#: The curve has bent when its slope over the last `WINDOW` of its length is under `BEND` of its secant.
BEND = 0.25
WINDOW = 0.15
#: A second corner stands out from the chord by at least this share of the force.
LEAST_CORNER = 0.015

Point = Sequence[float]


class Knee(NamedTuple):
    displacement: float
    force: float
    #: The slope after it, as a share of the secant.
    slope: float


def knee(
    curve: Sequence[Point], least_force: float, least_travel: float, after: float = 0.0, bent: float = BEND
) -> Knee | None:
    """Where a rising curve bends, beyond `after`, once its slope is under `bent` of its secant.

    Each point is (displacement, force, force lost so far while the actuator stood still). The knee is the
    point farthest above the chord from 60 % of the greatest force to the end. Starting that high keeps
    slack out of it.
    """
    x, force = curve[-1][:2]
    top = max(point[1] for point in curve)
    back = _back(curve, WINDOW)
    # A curve that starts under load, after yield the other way, is judged by the force that it has gained.
    gained = top - max(curve[0][1], 0.0)
    if x - back[0] < least_travel or gained < least_force or back[1] < curve[0][1] + 0.5 * gained:
        return None
    # Force that relaxed at rest is not the specimen's yielding, unless it stays lost over twice the travel.
    slope = (force - back[1] + lost_at_rest(curve[-1]) - lost_at_rest(back)) / (x - back[0])
    if force > 0.98 * top:
        far_back = _back(curve, 2 * WINDOW)
        slope = min(slope, (top - max(p[1] for p in curve if p[0] <= far_back[0])) / (x - far_back[0]))
    if slope > bent * top / x:
        return None
    start = next(index for index, point in enumerate(curve) if point[1] >= 0.6 * top)
    start = min(max(start, bisect_left(curve, after, key=lambda point: point[0])), len(curve) - 2)
    x0, f0 = curve[start][:2]

    def above_chord(point: Point) -> float:
        return point[1] - f0 - (top - f0) * (point[0] - x0) / (x - x0)

    point = max(curve[start:], key=above_chord)
    if after and x0 < 1.1 * after and above_chord(point) < LEAST_CORNER * top:
        point = curve[start]  # it has run straight since the last bend
    return Knee(point[0], point[1], slope * x / top)


def _back(curve: Sequence[Point], share: float) -> Point:
    index = bisect_left(curve, (1 - share) * curve[-1][0], key=lambda point: point[0])
    return curve[max(index - 1, 0)]


def lost_at_rest(point: Point) -> float:
    return point[2] if len(point) > 2 else 0.0
