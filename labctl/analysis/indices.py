"""Figures that judge a whole test: total ductility, the Park-Ang index and ACI 374.1 acceptance."""

from collections.abc import Iterable
from dataclasses import dataclass

from labctl.analysis.arrays import Figure, Missing, at, crossing, ratio
from labctl.analysis.backbone import DIRECTIONS
from labctl.analysis.cycles import Cycle, Trace

#: Ehsani and Wight's least total ductility for satisfactory behaviour.
ENOUGH_DUCTILITY = 10.0
ACCEPTANCE_DRIFT, NEAR_ZERO_DRIFT = 0.035, 0.0035
#: A measured peak may fall this share short of the drift at which it was aimed.
DRIFT_TOLERANCE = 0.02


def total_ductility(peaks: Iterable[tuple[float, float]], displacement: float, force: float) -> float:
    """The sum of peak over yield displacement, for each (displacement, force) peak above the yield force.

    Ehsani and Wight (1982), section 5 and table 5.4. There is one peak for each cycle.
    """
    return sum(d / displacement for d, f in peaks if f > force) + 0.0


def park_ang(furthest: float, capacity: float, yield_force: float, energy: float, beta: float) -> float:
    """Dmax/Du + β·Eh/(Fy·Du), where Du is the monotonic capacity and Eh the energy that is not recovered."""
    return furthest / capacity + beta * energy / (yield_force * capacity)


def relative_energy(
    area: float, peaks: list[tuple[float, float]], stiffnesses: list[float]
) -> float | Missing:
    """ACI 374.1's β = Ah / [(E1 + E2)(θ1' + θ2')], where θ' = θ − E/K. From memory.

    `peaks` holds (θ, E) and `stiffnesses` the test's initial K, for each direction, in magnitudes.
    """
    plastic = sum(d - f / k for (d, f), k in zip(peaks, stiffnesses, strict=True))
    return ratio(
        area,
        sum(f for _, f in peaks) * max(plastic, 0),
        "the cycle is as stiff as the first, so it has no plastic drift",
    )


@dataclass(frozen=True)
class Criterion:
    value: float
    limit: float
    #: "min" or "max": which kind of bound the limit is.
    bound: str
    passed: bool


@dataclass(frozen=True)
class Acceptance:
    #: The cycle that is judged, the third at a drift of 3.5 % or more, and its drift.
    cycle: int | Missing
    drift: Figure
    criteria: dict[str, Criterion | Missing]
    passed: bool | Missing


CRITERIA = {
    "strength": "Third-cycle force over the largest",
    "energy": "Relative energy dissipation",
    "stiffness": "Stiffness near zero drift over the initial",
    "nominal_drift": "Drift at nominal strength",
    "overstrength": "Largest force over nominal",
}


def _judge(value: Figure, limit: float, bound: str = "min") -> Criterion | Missing:
    if isinstance(value, Missing):
        return value
    return Criterion(value, limit, bound, value >= limit if bound == "min" else value <= limit)


def _third_cycle(cycles: list[Cycle], least: float) -> Cycle | None:
    seen: dict[int, int] = {}
    for cycle in cycles:
        if cycle.complete and len(cycle.halves) == 2 and min(h.tip for h in cycle.halves.values()) >= least:
            seen[cycle.level] = seen.get(cycle.level, 0) + 1
            if seen[cycle.level] == 3:
                return cycle
    return None


def _stiffness_near_zero(trace: Trace, cycles: list[Cycle], cycle: Cycle, way: int, reach: float) -> Figure:
    """The secant from −reach to +reach, on the way to this cycle's peak from the opposite one before it."""
    tip = cycle.halves[way].row
    rows = [c.halves[-way].row for c in cycles[: cycle.number] if -way in c.halves]
    begin = max(row for row in rows if row < tip)
    x, y = way * trace.x[begin : tip + 1], way * trace.y[begin : tip + 1]
    low, high = crossing(x, -reach), crossing(x, reach)
    if low is None or high is None:
        return Missing("the cycle does not pass through zero drift")
    return (at(y, high) - at(y, low)) / (2 * reach)


def aci_374(
    trace: Trace,
    cycles: list[Cycle],
    height: float,
    nominal: dict[int, float | None],
    allowable_drift: float | None,
    overstrength: float | None,
) -> Acceptance:
    """ACI 374.1-05. The limit on β was confirmed in its commentary; the other criteria are from memory."""
    third = _third_cycle(cycles, (1 - DRIFT_TOLERANCE) * ACCEPTANCE_DRIFT * height)
    no_third = Missing("no level has three complete reversed cycles at a drift of 3.5 % or more")
    first = cycles[0].halves
    initial = {way: half.force / half.tip for way, half in first.items() if half.force > 0}
    no_initial = Missing("the first cycle gives no stiffness in both directions")
    no_nominal = Missing("it needs the nominal strength")
    criteria: dict[str, Criterion | Missing] = {"energy": no_third if third is None else no_initial}
    if third and len(initial) == 2:
        peaks = [(third.halves[way].tip, third.halves[way].force) for way in initial]
        criteria["energy"] = _judge(relative_energy(abs(third.energy), peaks, list(initial.values())), 1 / 8)
    for name, way in DIRECTIONS.items():
        largest = max((c.halves[way].force for c in cycles if way in c.halves), default=0.0)
        kept = ratio(third.halves[way].force, largest, "it carries no force") if third else no_third
        slope: Figure = no_third
        if third:
            slope = _stiffness_near_zero(trace, cycles, third, way, NEAR_ZERO_DRIFT * height)
        criteria[f"strength_{name}"] = _judge(kept, 0.75)
        criteria[f"stiffness_{name}"] = _judge(ratio(slope, initial.get(way, 0.0), no_initial.reason), 0.05)
        reached: Criterion | Missing = no_nominal
        over: Criterion | Missing = no_nominal
        if (strength := nominal[way]) is not None:
            reached, over = (
                Missing("it needs the allowable drift"),
                Missing("it needs the overstrength factor"),
            )
            if allowable_drift is not None:
                place = crossing(way * trace.y, strength)
                furthest = float((way * trace.x).max()) / height
                if place is not None:
                    reached = _judge(way * at(trace.x, place) / height, allowable_drift, "max")
                elif furthest > allowable_drift:  # still short of it at the furthest drift
                    reached = _judge(furthest, allowable_drift, "max")
                else:
                    reached = Missing("neither the nominal strength nor the allowable drift is reached")
            if overstrength is not None:
                over = _judge(largest / strength, overstrength, "max")
        criteria[f"nominal_drift_{name}"], criteria[f"overstrength_{name}"] = reached, over
    judged = [item.passed for item in criteria.values() if isinstance(item, Criterion)]
    undecided = len(judged) < len(criteria) and all(judged)
    return Acceptance(
        cycle=third.number if third else no_third,
        drift=min(half.tip for half in third.halves.values()) / height if third else no_third,
        criteria=dict(sorted(criteria.items(), key=lambda item: _order(item[0]))),
        passed=Missing("some criteria cannot be judged") if undecided else all(judged),
    )


def _order(key: str) -> int:
    return next(place for place, name in enumerate(CRITERIA) if key.startswith(name))
