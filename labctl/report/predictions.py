"""What was measured, beside what the specimen file predicted."""

from collections.abc import Container
from dataclasses import dataclass

from labctl import units
from labctl.analysis import Missing
from labctl.analysis.arrays import Figure, ratio
from labctl.analysis.joints import joint_factor
from labctl.errors import InputError
from labctl.report.loops import EvaluatedLoop
from labctl.specimen import Specimen

#: Each predicted figure, with its direction and title.
FIGURES = {
    "yield_force": ("positive", "Yield force, positive"),
    "negative_yield_force": ("negative", "Yield force, negative"),
    "ultimate_force": ("positive", "Largest force, positive"),
    "negative_ultimate_force": ("negative", "Largest force, negative"),
    "yield_displacement": ("positive", "Yield displacement"),
}


@dataclass(frozen=True)
class Pair:
    """In magnitudes."""

    predicted: float
    measured: Figure
    ratio: Figure
    #: The specimen file gives this figure itself, so labctl predicted nothing.
    stated: bool
    #: The doubt on the measured yield.
    doubt: str | None = None


@dataclass(frozen=True)
class Shear:
    """The joint's shear at the largest force. `index` is the stress over √f'c, in psi units."""

    force: float
    stress: float
    index: float


def compare(loop: EvaluatedLoop, predicted: dict[str, float], stated: Container[str]) -> dict[str, Pair]:
    """Measured yield is the farthest point: the nearest of the methods to the first yield of a bar."""
    result, pairs = loop.result, {}
    for key, (direction, _) in FIGURES.items():
        length = key.endswith("displacement")
        scale, dimension = (loop.x, units.LENGTH) if length else (loop.y, units.FORCE)
        if not (expected := scale.from_si(predicted.get(key), dimension)):
            continue
        if length and isinstance(result.yields[direction], Missing):
            direction = "negative"
        way, methods = 1 if direction == "positive" else -1, result.yields[direction]
        point = methods if isinstance(methods, Missing) else methods["farthest_point"]
        measured: Figure = point if isinstance(point, Missing) else abs(point.x if length else point.y)
        doubt = None if isinstance(point, Missing) or "ultimate" in key else point.doubt
        if "ultimate" in key:
            forces = [cycle.halves[way].force for cycle in result.cycles if way in cycle.halves]
            measured = max(forces) if forces else Missing("the record never goes in this direction")
        pairs[key] = Pair(abs(expected), measured, ratio(measured, abs(expected), ""), key in stated, doubt)
    return pairs


def joint_shear(loop: EvaluatedLoop, specimen: Specimen, stress: units.Unit) -> dict[str, Shear | Missing]:
    """By direction. The specimen adds any P-delta itself, so it is given the force as measured."""
    if specimen.joint is None or loop.y.unit is None or not loop.y.has(units.FORCE):
        return {}
    found: dict[str, Shear | Missing] = {}
    force = loop.force * loop.result.sense * loop.y.unit.factor
    metres = loop.x.unit.factor if loop.x.unit and loop.x.has(units.LENGTH) else 0.0
    for direction, row in (("positive", int(force.argmax())), ("negative", int(force.argmin()))):
        shear = specimen.joint_shear(
            float(force[row]), float(loop.result.x[row] - loop.result.origin) * metres
        )
        found[direction] = Missing("the record never goes in this direction")
        if shear is not None and loop.result.backbone[direction]:
            sizes = shear.force / loop.y.unit.factor, shear.stress / stress.factor, shear.index
            found[direction] = Shear(*map(abs, sizes))
    return found


def joint_lever(specimen: Specimen | None) -> float | None:
    """The displacement in m that a unit of joint shear strain makes, if the specimen says.

    For a load on the beam it is the beam's length (Ehsani and Wight's equation 4.10).
    """
    if specimen is None or specimen.joint is None:
        return None
    beam, column = specimen.joint.file.beam, specimen.joint.file.column
    if specimen.joint.file.loaded_at == "beam":
        return beam.length
    try:
        return column.length * joint_factor(
            column.length, 2 * beam.length + column.depth, beam.depth, column.depth
        )
    except InputError:
        return None
