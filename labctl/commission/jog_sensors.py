"""Which sensors outside the actuator a jog checks: those on which a test may be steered."""

import math
from collections.abc import Mapping

from labctl import units
from labctl.errors import InputError, quoted, suggest
from labctl.rig.model import ActuatorSpec, Axis, Rig
from labctl.sequence.cursor import Cursor, Walk
from labctl.sequence.plan import SLOWEST_TARGET
from labctl.sequence.protocol import Protocol


def axis_of(rig: Rig, actuator: str) -> Axis:
    return next(axis for axis in rig.axes.values() if actuator in axis.weights)


def steering_sensors(rig: Rig, spec: ActuatorSpec, protocol: Protocol) -> list[str]:
    """The channels on which a protocol's steps are measured, along this actuator's axis."""
    scope = Walk(protocol, rig, Cursor()).scope
    own = axis_of(rig, spec.name)
    names = []
    for step in protocol.steps:
        measure = step.options.measure
        if isinstance(measure, Mapping):
            names += [name for axis, name in measure.items() if scope.axis(axis, step.place) is own]
        elif measure is not None and own is scope.axis(None, step.place):
            names.append(measure)
    for name in names:
        if name not in rig.dimensions():
            raise InputError(
                f"{protocol.file}: the rig has no channel {quoted(name)}; {suggest(name, rig.dimensions())}"
            )
    own_sensors = {channel for a in rig.actuators.values() for channel in (a.displacement, a.force)}
    return [name for name in dict.fromkeys(names) if name not in own_sensors and _is_quick(rig, name)]


def likely_sensors(rig: Rig) -> list[str]:
    """With no protocol: every displacement that could steer one, but for those that a formula turns round."""
    own = {actuator.displacement for actuator in rig.actuators.values()}
    lengths = [n for n, c in rig.channels.items() if c.dimension == units.LENGTH and n not in own]
    level = dict.fromkeys(rig.dimensions(), 1.0)
    turned = set()
    for derived in rig.derived.values():
        for name in derived.expression.names:
            if derived.expression(level | {name: 2.0}) < derived.expression(level):
                turned.add(name)
    return [name for name in lengths if name not in turned and _is_quick(rig, name)]


def _is_quick(rig: Rig, name: str) -> bool:
    return (rig.period(name) or math.inf) <= SLOWEST_TARGET
