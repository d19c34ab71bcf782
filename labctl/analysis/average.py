"""The average envelope of ASTM E2126, section 3.2.4. That it pairs points cycle by cycle is from memory."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from labctl.analysis.arrays import Array, Missing
from labctl.analysis.backbone import DIRECTIONS, Point
from labctl.analysis.evaluate import Analysis, Peak, Ultimate, Yield, analyze

#: Two excursions are not of one amplitude if one goes more than this many times as far.
MOST_UNLIKE = 1.6


@dataclass(frozen=True)
class Average:
    """In magnitudes. It ends at the last amplitude that both directions reach."""

    envelope: list[Peak]
    peak: Peak | Missing
    ultimate: Ultimate | Missing
    yields: dict[str, Yield | Missing] | Missing


def average_envelope(result: Analysis, failure: float = 0.8, limit: float | None = None) -> Average | Missing:
    if len(result.envelopes) < 2:
        return Missing("it needs an envelope in both directions")
    curves = [
        (way * result.envelopes[name][0], way * result.sense * result.envelopes[name][1])
        for name, way in DIRECTIONS.items()
    ]
    points = [Peak(0.0, 0.0)]
    for starts, ends in pairwise(_paired_displacements(result)):
        points += _mean_stretch(curves, starts, ends)
    own = analyze(
        [p.x for p in points],
        [p.y for p in points],
        failure=failure,
        origin=0.0,
        force_sign=1,
        ultimate_limit=limit,
    )
    return Average(
        points,
        own.peak["positive"],
        _ultimate(own.ultimate["positive"], result),
        _with_doubts(own.yields["positive"], result),
    )


def _paired_displacements(result: Analysis) -> list[tuple[float, float]]:
    """The backbones' points that belong together. Beyond the last, points pair at equal displacement."""
    positive, negative = (_by_cycle(result.backbone[name]) for name in DIRECTIONS)
    pairs = [(0.0, 0.0)]
    for cycle, own in positive.items():
        other = _partner(cycle, own[-1], negative)
        if other is None or _partner(other, negative[other][-1], positive) != cycle:
            continue
        if len(own) == len(negative[other]):
            pairs += zip(own, negative[other], strict=True)
        else:
            pairs.append((own[-1], negative[other][-1]))
    end = min(max(own[-1] for own in side.values()) for side in (positive, negative))
    return [*pairs, (end, end)] if end > max(pairs[-1]) else pairs


def _by_cycle(backbone: list[Point]) -> dict[int, list[float]]:
    found: dict[int, list[float]] = {}
    for point in backbone[1:]:
        found.setdefault(point.cycle, []).append(abs(point.x))
    return found


def _partner(cycle: int, tip: float, others: dict[int, list[float]]) -> int | None:
    """The cycle of the like excursion the other way. A level may open in the second half of a cycle."""
    unlikeness = {
        other: max(others[other][-1] / tip, tip / others[other][-1])
        for other in (cycle, cycle - 1, cycle + 1)
        if other in others
    }
    alike = [other for other, factor in unlikeness.items() if factor <= MOST_UNLIKE]
    return min(alike, key=unlikeness.__getitem__, default=None)


def _mean_stretch(
    curves: list[tuple[Array, Array]], starts: tuple[float, float], ends: tuple[float, float]
) -> list[Peak]:
    """Between two pairs, points are paired by how far along they lie, so that no corner is lost."""
    sides = list(zip(curves, starts, ends, strict=True))
    corners = [(d[(d > start) & (d < end)] - start) / ((end - start) or 1.0) for (d, _), start, end in sides]
    along = np.unique(np.concatenate([*corners, [1.0]]).round(9))
    places = [start + along * (end - start) for _, start, end in sides]
    forces = [np.interp(place, *curve) for place, curve in zip(places, curves, strict=True)]
    return [Peak(float(x), float(y)) for x, y in zip(np.mean(places, 0), np.mean(forces, 0), strict=True)]


def _ultimate(own: Ultimate | Missing, result: Analysis) -> Ultimate | Missing:
    """The envelope alone does not show what was lost in repeated cycles, or in one direction."""
    if isinstance(own, Missing):
        return own
    sides = [side for side in result.ultimate.values() if isinstance(side, Ultimate)]
    lost = min((side.lost_in_cycle for side in sides if side.lost_in_cycle), default=None)
    intact = not own.reached and all(side.lower_bound for side in sides)
    return replace(own, lower_bound=intact, lost_in_cycle=lost)


def _with_doubts(
    own: dict[str, Yield | Missing] | Missing, result: Analysis
) -> dict[str, Yield | Missing] | Missing:
    """A doubt on either direction is a doubt on their average. Without a yield in either, it has none."""
    sides = [side for side in result.yields.values() if isinstance(side, dict)]
    if not sides:
        return Missing("neither direction has a yield")
    if isinstance(own, Missing):
        return own
    found = dict(own)
    for method, point in own.items():
        if isinstance(point, Yield):
            points = [*(side.get(method) for side in sides), point]
            doubt = next((p.doubt for p in points if isinstance(p, Yield) and p.doubt), None)
            found[method] = replace(point, doubt=doubt)
    return found
