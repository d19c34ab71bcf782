"""Force and displacement reverse together. Where force turns first, cycle after cycle, its channel leads."""

from dataclasses import replace
from statistics import median

from labctl.analysis.cycles import NEARLY, Cycle, HalfCycle, secant_stiffness
from labctl.analysis.datum import SLACK

#: Times the secant stiffness. A viscous damper's force falls at just that slope, and unloading is steeper.
STEEP = 1.2


def allow_for_lag(cycles: list[Cycle]) -> list[Cycle]:
    """The cycles, with each force that turned early by the usual lead put back at its peak displacement."""
    halves = [half for cycle in cycles for half in cycle.halves.values()]
    if not halves:
        return cycles
    # A specimen that has yet to reach its peak is not breaking, so its early falls are the instrument's.
    strongest = max(halves, key=lambda half: half.force)
    sound = [half for half in halves if half.row <= strongest.row]
    early = [half for half in sound if _turns_early(half, strongest.force)]
    if len(early) < max(4, len(sound) / 3):
        return cycles
    # The lead is a fixed distance at a fixed rate of travel, and a fixed share at a fixed period.
    distance = median(_lead(half) for half in early)
    share = median(_lead(half) / half.tip for half in early)

    def corrected(half: HalfCycle) -> HalfCycle:
        if half.tip_force < half.force and _lead(half) <= 2 * max(distance, share * half.tip):
            return replace(half, tip_force=half.force, broke=False, leads=True)
        return half

    found = []
    for cycle in cycles:
        cycle = replace(cycle, halves={way: corrected(half) for way, half in cycle.halves.items()})
        if cycle.complete and len(cycle.halves) == 2:
            cycle = replace(cycle, secant_stiffness=secant_stiffness(cycle.halves))
        found.append(cycle)
    return found


def _lead(half: HalfCycle) -> float:
    return half.tip - half.force_at


def _turns_early(half: HalfCycle, strongest: float) -> bool:
    """Whether force falls before the tip, by more than noise would, and as steeply as in unloading."""
    fall = half.force - half.tip_force
    if fall <= max(NEARLY * half.force, SLACK * strongest, 0.0):
        return False
    return fall * half.tip > STEEP * half.force * _lead(half)
