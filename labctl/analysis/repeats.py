"""What repeated cycles at one amplitude show: later envelopes, and the loss of strength in each direction."""

from dataclasses import dataclass

from labctl.analysis.arrays import Figure, Missing, ratio
from labctl.analysis.backbone import DIRECTIONS, Point
from labctl.analysis.cycles import Cycle
from labctl.analysis.evaluate import Analysis

LATER = {"second": 2, "third": 3}
#: A peak repeats its level's first if it is within this share of its displacement.
SAME_PEAK = 0.1


@dataclass(frozen=True)
class StrengthLoss:
    """One repeated peak. Forces are those at the peak displacement."""

    level: int
    cycle: int
    #: 2 for the level's second peak in this direction, and so on.
    repeat: int
    x: float
    y: float
    #: 1 less its force over that of the level's first peak. At the third, this is the impairment of strength.
    loss: Figure
    #: Its force over that of the peak before: JGJ/T 101's strength degradation factor, from memory.
    over_previous: Figure


def reversed_cycles(result: Analysis) -> list[Cycle]:
    """Those that are complete, and have a peak in each direction."""
    return [cycle for cycle in result.cycles if cycle.complete and len(cycle.halves) == 2]


def levels(result: Analysis, way: int) -> list[list[Cycle]]:
    """The cycles of each level that go as far in this direction as its first did."""
    found: dict[int, list[Cycle]] = {}
    for cycle in result.cycles:
        if way not in cycle.halves:
            continue
        own = found.setdefault(cycle.level, [])
        if not own or abs(cycle.halves[way].tip / own[0].halves[way].tip - 1) <= SAME_PEAK:
            own.append(cycle)
    return list(found.values())


def _peak(result: Analysis, cycle: Cycle, way: int) -> Point:
    half = cycle.halves[way]
    return Point(way * half.tip, way * result.sense * half.tip_force, cycle.number)


def later_envelopes(result: Analysis) -> dict[str, dict[str, list[Point]]]:
    """The peaks of the second and of the third cycle at each new amplitude, by direction, from the origin."""
    found: dict[str, dict[str, list[Point]]] = {name: {} for name in LATER}
    for direction, way in DIRECTIONS.items():
        rising = [level for level in levels(result, way) if level[0].kind == "primary"]
        for name, count in LATER.items():
            points = [_peak(result, level[count - 1], way) for level in rising if len(level) >= count]
            found[name][direction] = [Point(0.0, 0.0), *points] if points else []
    return found


def strength_losses(result: Analysis) -> dict[str, list[StrengthLoss]]:
    found: dict[str, list[StrengthLoss]] = {}
    for direction, way in DIRECTIONS.items():
        found[direction] = []
        for level in levels(result, way):
            forces = [cycle.halves[way].tip_force for cycle in level]
            for place, cycle in enumerate(level[1:], 1):
                kept = ratio(forces[place], forces[0], "the level's first peak carries no force")
                loss = kept if isinstance(kept, Missing) else 1 - kept
                step = ratio(forces[place], forces[place - 1], "the previous peak carries no force")
                peak = _peak(result, cycle, way)
                found[direction].append(
                    StrengthLoss(cycle.level, cycle.number, place + 1, peak.x, peak.y, loss, step)
                )
    return found
