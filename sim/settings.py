"""The keys of a rig file's `[sim]` table. Whatever is left out is inferred from the rig."""

from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import Field, StrictBool

from labctl import units
from labctl.errors import InputError, quoted, suggest
from labctl.laws.keys import SpecimenTable
from labctl.rig.model import Rig
from labctl.schema import Duration, Length, NotNegative, Number, Settings, Text, measured, validate

Role = Literal["specimen", "position", "force", "rotation", "bar", "hoop", "diagonal", "constant"]

_ScaleError = Annotated[Number, Field(ge=-0.5, le=0.5)]
_Spikes = Annotated[Number, Field(ge=0, le=0.1)]


class LayeredSpecimenTable(SpecimenTable):
    """A model's own keys, and those of the layer that any model may have."""

    uncracked_stiffness: Annotated[Number, Field(ge=1, le=10)] | None = None
    cracks_at: Annotated[Number, Field(ge=0.01, le=0.9)] | None = None
    relaxation: Annotated[Number, Field(ge=0, le=0.5)] | None = None
    relaxation_time: Annotated[Duration, Field(ge=0.01)] | None = None


class SimActuatorTable(Settings):
    start: Text | None = None
    lag: Annotated[Duration, Field(ge=0, le=60)] | None = None
    flow_limit: Text | None = None
    end_stops: tuple[Text, Text] | None = None
    deadband: Text | None = None
    command_error: _ScaleError | None = None
    readback_error: _ScaleError | None = None
    pin_slack: Annotated[Length, NotNegative] | None = None
    frame_stiffness: Annotated[float, measured(units.STIFFNESS), Field(ge=1e-3)] | None = None
    specimen: LayeredSpecimenTable | None = None


class SimChannelTable(Settings):
    measures: Role | None = None
    actuator: str | None = None
    ratio: Annotated[Number, Field(ge=-1e3, le=1e3)] | None = None
    value: Text | None = None
    noise: Text | None = None
    scale_error: _ScaleError | None = None
    drift: Text | None = None
    hum: Text | None = None
    spikes: _Spikes | None = None
    spike_size: Text | None = None
    resolution: Text | None = None


class SimTable(Settings):
    conditions: Literal["ideal", "rough"] = "ideal"
    cycling: StrictBool | None = None
    mains: Annotated[float, measured(units.FREQUENCY), Field(ge=1, le=1000)] | None = None
    spikes: _Spikes | None = None
    program_hold: StrictBool = True
    heartbeat_timeout: Annotated[Duration, Field(ge=0.01, le=3600)] = 0.5
    specimen: LayeredSpecimenTable = Field(default_factory=LayeredSpecimenTable)
    actuators: dict[str, SimActuatorTable] = Field({})
    channels: dict[str, SimChannelTable] = Field({})

    def specimen_of(self, actuator: str) -> LayeredSpecimenTable:
        own = self.actuators[actuator].specimen if actuator in self.actuators else None
        return self.specimen.model_copy(update=own.model_dump(exclude_unset=True)) if own else self.specimen


def read_settings(rig: Rig) -> SimTable:
    table = validate(SimTable, rig.sim, rig.file, "sim")

    def known(name: str, names: Iterable[str], what: str, key: str) -> None:
        if name not in names:
            raise InputError(f"{rig.file}: {key}: there is no {what} {quoted(name)}; {suggest(name, names)}")

    for name in table.actuators:
        known(name, rig.actuators, "actuator", f"sim.actuators.{name}")
    for name, channel in table.channels.items():
        known(name, rig.channels, "measured channel", f"sim.channels.{name}")
        if channel.actuator is not None:
            known(channel.actuator, rig.actuators, "actuator", f"sim.channels.{name}.actuator")
    return table
