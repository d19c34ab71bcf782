"""An axial load, carried by an actuator whose controller is in force control."""

from collections.abc import Mapping
from dataclasses import dataclass

from labctl import units
from labctl.errors import InputError, quoted, suggest
from labctl.expression import Expression, parse_expression
from labctl.files import blaming
from labctl.rig.model import ActuatorSpec, Rig
from labctl.sequence.protocol import Protocol
from labctl.sequence.scope import Scope


def no_load(actuator: ActuatorSpec) -> float:
    """The command nearest to zero force that the actuator may be given."""
    return min(max(0.0, actuator.bounds[0]), actuator.bounds[1])


@dataclass(frozen=True)
class AxialLoad:
    actuator: ActuatorSpec
    force: Expression
    rate: float
    constants: Mapping[str, float]
    #: The channels that the force follows.
    channels: frozenset[str]

    def target(self, values: Mapping[str, float]) -> float:
        return float(self.force({**self.constants, **{name: values[name] for name in self.channels}}))


def bind_axial(protocol: Protocol, rig: Rig, scope: Scope) -> list[AxialLoad]:
    """Check a protocol's `[axial]` against the rig."""
    able = {name: spec for name, spec in rig.actuators.items() if spec.control == "force"}
    loads: list[AxialLoad] = []
    place, parameters = f"{protocol.file}: axial", protocol.parameters
    for table in protocol.axial:
        name = table.actuator or (next(iter(able)) if len(able) == 1 else "")
        if name not in able or any(load.actuator.name == name for load in loads):
            raise InputError(
                f'{place}.actuator: needs its own actuator with control = "force"; {suggest(name, able)}'
            )
        actuator, unit = able[name], rig.channels[able[name].feedback].unit
        with blaming(f"{place}.force"):
            force = parse_expression(table.force, rig.dimensions() | parameters.dimensions(), units.FORCE)
            channels = frozenset(name for name in force.names if name not in parameters.all)
            if any(actuator.feedback in rig.sources(channel) for channel in channels):
                raise InputError(
                    f"follows {actuator.feedback}, which is its own feedback, "
                    "so the load could grow without limit"
                )
        for missing in sorted(force.names - channels - scope.values().keys()):
            raise parameters.missing(missing, f"{place}.force")
        roots = {root for name in force.names - channels for root in parameters.all[name].roots}
        if scope.rule and scope.rule.parameter in roots and scope.has_no_yield():
            raise InputError(
                f"{place}.force: uses {scope.rule.parameter}, which is not known when the load goes on; "
                "give yield.estimate"
            )
        rate = actuator.max_rate / 2
        if table.rate is not None:
            rate = scope.positive(parameters.amount(table.rate, f"{place}.rate", units.FORCE_RATE))
        if rate > actuator.max_rate * (1 + 1e-9):
            limit = units.show(actuator.max_rate, unit)
            raise InputError(f"{place}.rate: {quoted(table.rate)} is above the rig's max_rate of {limit}/s")
        load = AxialLoad(
            actuator, force, rate, {n: scope.values()[n] for n in force.names - channels}, channels
        )
        resting = load.target(dict.fromkeys(channels, 0.0))
        if resting < actuator.bounds[0] or resting > actuator.bounds[1]:
            low, high = (units.show(bound, unit) for bound in actuator.bounds)
            raise InputError(
                f"{place}.force: {units.show(resting, unit)} is outside the force_range, {low} to {high}"
            )
        loads.append(load)
    return loads
