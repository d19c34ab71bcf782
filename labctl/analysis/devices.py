"""The properties of isolators and dampers in each cycle, and how steady they stay."""

import math
from itertools import groupby
from statistics import mean

from labctl.analysis.arrays import Array, Figure, Missing, at, ratio
from labctl.analysis.cycles import Cycle
from labctl.analysis.evaluate import Analysis
from labctl.analysis.findings import FigureKind, Grade, JudgedFigure, StandardCheck, greatest
from labctl.analysis.repeats import reversed_cycles

MOST_SCATTER, MOST_LOSS = 0.15, 0.2
_NO_REPEAT = Missing("no level that absorbs energy has two complete reversed cycles")
_UNSEEN = (
    "The limits are those of ASCE 7, from memory. EN 15129 takes its values from the third cycle of each "
    "level; that is also from memory."
)
Properties = dict[str, JudgedFigure]


def isolator(result: Analysis, energy_factor: float = 1.0) -> StandardCheck:
    """`energy_factor` is what the energies of `result` have been multiplied by, for their unit."""
    cycles = {cycle.number: _properties(result, cycle, energy_factor) for cycle in reversed_cycles(result)}
    levels = _repeated(result, cycles)
    figures = _quoted_cycle(result, cycles) | {
        "stiffness_scatter": _scatter("Effective stiffness", levels, "effective_stiffness"),
        "stiffness_loss": _loss("effective stiffness", levels, "effective_stiffness"),
        "damping_loss": _loss("effective damping", levels, "effective_damping"),
    }
    return StandardCheck("Isolator properties", figures, [_UNSEEN], cycles)


def damper(result: Analysis, time: Array | None, energy_factor: float = 1.0) -> StandardCheck:
    """With `time`, also the coefficient of the linear dashpot that absorbs as much: E/(π ω Δ²)."""
    cycles = {}
    for cycle in reversed_cycles(result):
        own = cycles[cycle.number] = _properties(result, cycle, energy_factor)
        del own["post_yield_stiffness"]
        coefficient: Figure = Missing("the record has no time")
        if time is not None:
            # From peak to peak is half a period, whatever the wait before and after the cycle.
            period = 2 * abs(at(time, cycle.halves[1].row) - at(time, cycle.halves[-1].row))
            amplitude = mean(half.tip for half in cycle.halves.values())
            coefficient = abs(cycle.energy) / energy_factor * period / (2 * math.pi**2 * amplitude**2)
        own["damping_coefficient"] = JudgedFigure(
            "Damping coefficient", coefficient, FigureKind.DAMPING_COEFFICIENT, Grade.OWN
        )
    levels = _repeated(result, cycles)
    figures = _quoted_cycle(result, cycles) | {
        "force_scatter": _scatter("Force at zero displacement", levels, "characteristic_strength"),
        "energy_scatter": _scatter("Energy", levels, "energy"),
    }
    return StandardCheck("Damper properties", figures, [_UNSEEN], cycles)


def _properties(result: Analysis, cycle: Cycle, energy_factor: float) -> Properties:
    """keff = (F⁺ + F⁻)/(Δ⁺ + Δ⁻), with the forces at the peak displacements, in magnitudes.

    βeff = 2E/[π keff (Δ⁺ + Δ⁻)²]. Qd is the mean force at zero displacement, and kd = keff − Qd/Δ.
    """
    travel = sum(half.tip for half in cycle.halves.values())
    forces = [way * result.sense * float(result.y[half.row]) for way, half in cycle.halves.items()]
    stiffness = sum(forces) / travel
    energy = result.sense * cycle.energy
    damping = ratio(
        2 * energy / energy_factor, math.pi * stiffness * travel**2, "the cycle has no effective stiffness"
    )
    intercepts = [half.intercept for half in cycle.halves.values()]
    known = [value for value in intercepts if not isinstance(value, Missing)]
    strength: Figure = mean(known) if known else intercepts[0]
    slope = strength if isinstance(strength, Missing) else stiffness - 2 * strength / travel
    return {
        "amplitude": JudgedFigure("Amplitude", travel / 2, FigureKind.DISPLACEMENT, Grade.QUOTED),
        "effective_stiffness": JudgedFigure(
            "Effective stiffness", stiffness, FigureKind.STIFFNESS, Grade.QUOTED
        ),
        "effective_damping": JudgedFigure("Effective damping", damping, FigureKind.SHARE, Grade.MEMORY),
        "energy": JudgedFigure("Energy", energy, FigureKind.ENERGY, Grade.QUOTED),
        "characteristic_strength": JudgedFigure(
            "Force at zero, Qd", strength, FigureKind.FORCE, Grade.MEMORY
        ),
        "post_yield_stiffness": JudgedFigure(
            "Post-yield stiffness", slope, FigureKind.STIFFNESS, Grade.MEMORY
        ),
    }


def _levels(result: Analysis) -> list[list[int]]:
    return [[cycle.number for cycle in own] for _, own in groupby(reversed_cycles(result), lambda c: c.level)]


def _repeated(result: Analysis, cycles: dict[int, Properties]) -> list[list[Properties]]:
    return [[cycles[number] for number in level] for level in _levels(result) if len(level) > 1]


def _quoted_cycle(result: Analysis, cycles: dict[int, Properties]) -> Properties:
    """The third cycle of the largest level, or its last if it has fewer."""
    if not cycles:
        return {}
    largest = max(_levels(result), key=lambda level: result.cycles[level[0] - 1].halves[1].tip)
    number = largest[:3][-1]
    return {
        key: JudgedFigure(f"{item.title}, in cycle {number}", item.value, item.measure, item.grade)
        for key, item in cycles[number].items()
    }


def _series(levels: list[list[Properties]], key: str) -> list[list[float]]:
    """Each level's values. A level that is elastic has nothing but noise for its energy, and is left out."""
    found = []
    for level in levels:
        damping = level[0]["effective_damping"].value
        elastic = not isinstance(damping, Missing) and damping < 0.02
        values = [value for own in level if not isinstance(value := own[key].value, Missing)]
        if (
            len(values) > 1
            and values[0] > 0
            and mean(values) > 0
            and (key == "effective_stiffness" or not elastic)
        ):
            found.append(values)
    return found


def _scatter(title: str, levels: list[list[Properties]], key: str) -> JudgedFigure:
    misses: list[Figure] = [abs(v / mean(values) - 1) for values in _series(levels, key) for v in values]
    title = f"{title}: furthest from its level's mean"
    return JudgedFigure(title, greatest(misses, _NO_REPEAT), FigureKind.SHARE, Grade.MEMORY).at_most(
        MOST_SCATTER
    )


def _loss(title: str, levels: list[list[Properties]], key: str) -> JudgedFigure:
    losses: list[Figure] = [1 - min(values) / values[0] for values in _series(levels, key)]
    title = f"Largest loss of {title} within a level"
    return JudgedFigure(title, greatest(losses, _NO_REPEAT), FigureKind.SHARE, Grade.MEMORY).at_most(
        MOST_LOSS
    )
