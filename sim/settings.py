"""The keys of a rig file's `[sim]` table. Whatever is left out is inferred from the rig."""

from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import Field, StrictBool

from labctl import units
from labctl.errors import InputError, quoted, suggest
from labctl.laws.table import SpecimenTable
from labctl.rig.model import Rig
from labctl.schema import Duration, Length, NotNegative, Number, Settings, Text, measured, validate

Role = Literal["specimen", "position", "force", "rotation", "bar", "hoop", "diagonal", "constant"]


class ActuatorTable(Settings):
    start: Text | None = None
    lag: Annotated[Duration, Field(ge=0, le=60)] | None = None
    flow_limit: Text | None = None
    end_stops: tuple[Text, Text] | None = None
    pin_slack: Annotated[Length, NotNegative] = 0.0
    frame_stiffness: Annotated[float, measured(units.STIFFNESS), Field(ge=1e-3)] | None = None
    specimen: SpecimenTable | None = None


class ChannelTable(Settings):
    measures: Role | None = None
    actuator: str | None = None
    ratio: Annotated[Number, Field(ge=-1e3, le=1e3)] | None = None
    value: Text | None = None
    noise: Text | None = None


class SimTable(Settings):
    cycling: StrictBool | None = None
    specimen: SpecimenTable = Field(default_factory=SpecimenTable)
    actuators: dict[str, ActuatorTable] = Field({})
    channels: dict[str, ChannelTable] = Field({})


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
