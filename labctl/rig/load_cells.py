"""The load cells behind a channel, and which actuator loads each."""

from typing import NamedTuple

from labctl.rig.model import Axis, Rig
from labctl.units import has_force

#: A load cell that is no actuator's own counts, if its weight is this share of the greatest weight.
LEAST_WEIGHT = 0.25


class LoadCell(NamedTuple):
    """A load cell whose reading must change when its actuator loads the specimen."""

    name: str
    axis: Axis
    actuator: str
    #: 1 if its reading rises when that actuator's position does, and otherwise -1.
    sign: int
    #: False for a cell that is not the actuator's own, such as one under a support.
    is_own: bool
    #: True if it may carry load in one direction only, as in `push - pull`.
    one_sided: bool = False


def load_cells(rig: Rig, channel: str, axis: Axis, rises_with_axis: bool = True) -> list[LoadCell]:
    """Those of a channel that steers `axis`. An axial load's cell, as in a P-delta term, is not one."""
    known = {cell.name: cell for other in rig.axes.values() for cell in _external(rig, other.force, other)}
    if rises_with_axis:
        known = {cell.name: cell for cell in _external(rig, channel, axis)} | known
    for other in rig.axes.values():
        for actuator in other.weights:
            if name := rig.actuators[actuator].force:
                known[name] = LoadCell(name, other, actuator, 1, is_own=True)
    return [known[name] for name in sorted(rig.sources(channel)) if name in known]


def _external(rig: Rig, channel: str | None, axis: Axis) -> list[LoadCell]:
    """The cells that are no actuator's own, in a channel that rises with the axis."""
    if channel is None or not rig.is_load(channel):
        return []
    weights = {}
    for name in rig.sources(channel):
        if has_force(rig.channels[name].dimension):
            weights[name] = rig.calculate(channel, {name: 1.0}) - rig.calculate(channel, {})
    greatest = max(map(abs, weights.values()), default=0.0)
    own = {spec.force for spec in rig.actuators.values()}
    weights = {name: w for name, w in weights.items() if abs(w) >= LEAST_WEIGHT * greatest > 0}
    one_sided = any(weight < 0 for weight in weights.values()) and len(weights) > 1
    lead = next(iter(axis.weights))
    return [
        LoadCell(name, axis, lead, 1 if weight > 0 else -1, is_own=False, one_sided=one_sided)
        for name, weight in weights.items()
        if name not in own
    ]
