"""AISC 341's acceptance of buckling-restrained braces (section K3), and of connections (section K2)."""

from labctl.analysis.arrays import Figure, Missing, ratio
from labctl.analysis.cycles import Cycle
from labctl.analysis.evaluate import Analysis
from labctl.analysis.findings import FigureKind, Grade, JudgedFigure, StandardCheck, greatest, least
from labctl.analysis.indices import DRIFT_TOLERANCE
from labctl.analysis.repeats import reversed_cycles

ENOUGH_INELASTIC_DEFORMATION = 200.0
COMPRESSION_LIMIT = 1.3
BEAM_DRIFT, BEAM_STRENGTH = 0.04, 0.8
LINK_ROTATION = 0.08
#: A cycle is beyond yield if it passes the yield deformation by this share, so that one aimed at it is not.
BEYOND_YIELD = 0.05
#: Force may fall by this share on the way to a peak, for noise and relaxation.
STABLE_FALL = 0.05
_INSPECT = "Fracture, buckling and the state of the connections must be judged by inspection."


def brace(
    result: Analysis,
    yield_deformation: Figure,
    tension: int | Missing,
    nominal_strength: Figure,
    yield_force: Figure,
    compression_limit: float = COMPRESSION_LIMIT,
) -> StandardCheck:
    """`tension` is the direction of x that stretches the brace. `yield_force` is the core's, as measured.

    A cycle adds 2 (Δ⁺ + Δ⁻) − 4 Δby to the cumulative inelastic deformation, if that is positive.
    """
    cycles: dict[int, dict[str, JudgedFigure]] = {}
    lack = Missing("no complete cycle goes beyond yield")
    total: Figure = yield_deformation
    if isinstance(yield_deformation, Missing):
        lack = yield_deformation
    else:
        total = 0.0
        for cycle in reversed_cycles(result):
            tips = [half.tip for half in cycle.halves.values()]
            total += max(2 * sum(tips) / yield_deformation - 4, 0.0)
            if max(tips) > (1 + BEYOND_YIELD) * yield_deformation:
                cycles[cycle.number] = _brace_cycle(cycle, tension, yield_force, total)

    def column(key: str) -> list[Figure]:
        return [own[key].value for own in cycles.values()]

    weakest = least(column("weaker_peak"), lack)
    figures = {
        "strength": JudgedFigure(
            "Least peak force beyond yield", weakest, FigureKind.FORCE, Grade.QUOTED
        ).at_least(nominal_strength),
        "beta": JudgedFigure(
            "Largest compression over tension, β",
            greatest(column("beta"), lack),
            FigureKind.NUMBER,
            Grade.QUOTED,
        ).at_most(compression_limit),
        "stability": JudgedFigure(
            "Largest fall of force before a peak", greatest(column("fall"), lack), FigureKind.SHARE, Grade.OWN
        ).at_most(STABLE_FALL),
        "cumulative": JudgedFigure(
            "Cumulative inelastic deformation over yield", total, FigureKind.NUMBER, Grade.QUOTED
        ).at_least(ENOUGH_INELASTIC_DEFORMATION, DRIFT_TOLERANCE),
        "omega": JudgedFigure(
            "Largest tension over yield force, ω",
            greatest(column("omega"), lack),
            FigureKind.NUMBER,
            Grade.MEMORY,
        ),
        "omega_beta": JudgedFigure(
            "Largest compression over yield force, ωβ",
            greatest(column("omega_beta"), lack),
            FigureKind.NUMBER,
            Grade.MEMORY,
        ),
    }
    notes = [
        "The limit of 1.3 on β is second hand. From memory, AISC 341-16 allows 1.5.",
        "The standard asks for positive incremental stiffness. To allow for noise, force may fall by 5 % "
        "before a peak; that allowance is labctl's own.",
        "The formula for cumulative inelastic deformation is from memory. To allow for errors of "
        "measurement, the result may be 2 % below the limit.",
        _INSPECT,
    ]
    return StandardCheck("AISC 341 acceptance: buckling-restrained brace", figures, notes, cycles)


def _brace_cycle(
    cycle: Cycle, tension: int | Missing, yield_force: Figure, total: float
) -> dict[str, JudgedFigure]:
    pull: Figure = tension if isinstance(tension, Missing) else cycle.halves[tension].force
    push: Figure = tension if isinstance(tension, Missing) else cycle.halves[-tension].force
    halves = cycle.halves.values()
    fall = max(1 - half.tip_force / half.force if half.force > 0 else 1.0 for half in halves)
    no_force = "a cycle carries no force"
    return {
        "tension": JudgedFigure("Tension", pull, FigureKind.FORCE, Grade.QUOTED),
        "compression": JudgedFigure("Compression", push, FigureKind.FORCE, Grade.QUOTED),
        "weaker_peak": JudgedFigure(
            "Weaker peak", min(h.force for h in halves), FigureKind.FORCE, Grade.QUOTED
        ),
        "beta": JudgedFigure("β", ratio(push, pull, no_force), FigureKind.NUMBER, Grade.QUOTED),
        "omega": JudgedFigure("ω", ratio(pull, yield_force, no_force), FigureKind.NUMBER, Grade.MEMORY),
        "omega_beta": JudgedFigure("ωβ", ratio(push, yield_force, no_force), FigureKind.NUMBER, Grade.MEMORY),
        "fall": JudgedFigure("Fall of force", fall, FigureKind.SHARE, Grade.OWN),
        "cumulative": JudgedFigure("Cumulative", total, FigureKind.NUMBER, Grade.MEMORY),
    }


def beam_connection(
    result: Analysis, height: Figure, plastic_force: dict[int, float] | Missing, drift: float = BEAM_DRIFT
) -> StandardCheck:
    """`plastic_force` is, in each direction, the force that brings the beam to Mp at the column's face."""
    figures = _held_for_a_cycle(result, height, plastic_force, drift, BEAM_STRENGTH, None)
    notes = [
        "Special moment frames must reach 0.04 rad, and intermediate ones 0.02 rad, with a moment of 0.8 "
        "Mp at the column's face.",
        _INSPECT,
    ]
    return StandardCheck("AISC 341 acceptance: beam-to-column connection", figures, notes)


def link_connection(
    result: Analysis, length: Figure, strength: dict[int, float] | Missing, rotation: float = LINK_ROTATION
) -> StandardCheck:
    """Inelastic rotation is the peak's, less its force over the first reversed cycle's stiffness."""
    first = reversed_cycles(result)[:1]
    stiffness = first[0].secant_stiffness if first else None
    if isinstance(stiffness, float) and stiffness > 0:
        figures = _held_for_a_cycle(result, length, strength, rotation, 1.0, stiffness)
    else:
        lack = Missing("the elastic stiffness is not known, since there is no complete reversed cycle")
        figures = _held_for_a_cycle(result, lack, strength, rotation, 1.0, 1.0)
    notes = [
        "Short links must reach 0.08 rad of inelastic rotation, and long ones 0.02 rad, with their nominal "
        "strength.",
        "The elastic rotation is calculated with the stiffness of the first cycle.",
        _INSPECT,
    ]
    return StandardCheck("AISC 341 acceptance: link-to-column connection", figures, notes)


def _held_for_a_cycle(
    result: Analysis,
    length: Figure,
    strength: dict[int, float] | Missing,
    required: float,
    share: float,
    stiffness: float | None,
) -> dict[str, JudgedFigure]:
    """One whole cycle must reach the `required` angle both ways, with the `share` of the strength."""
    lack = next((item for item in (length, strength) if isinstance(item, Missing)), None)
    reached: list[tuple[float, float]] = []
    if not isinstance(length, Missing) and not isinstance(strength, Missing):
        for cycle in reversed_cycles(result):
            halves = cycle.halves.items()
            angle = min(h.tip - (h.tip_force / stiffness if stiffness else 0.0) for _, h in halves) / length
            reached.append((angle, min(h.tip_force / strength[way] for way, h in halves)))
    held = lack or max((angle for angle, kept in reached if kept >= share), default=0.0)
    far_enough: list[Figure] = [kept for angle, kept in reached if angle >= (1 - DRIFT_TOLERANCE) * required]
    kept = greatest(far_enough, lack or Missing("no complete cycle reaches the required {what}"))
    what = "inelastic rotation" if stiffness else "drift"
    grade = Grade.MEMORY if stiffness else Grade.QUOTED
    return {
        "held": JudgedFigure(
            f"Largest {what} held for a cycle at {share:g} of nominal strength", held, FigureKind.SHARE, grade
        ).at_least(required, DRIFT_TOLERANCE),
        "strength": JudgedFigure(
            f"Force over nominal at the required {what}", kept, FigureKind.NUMBER, grade
        ),
    }
