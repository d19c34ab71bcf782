"""The keys of a rig file, but for its channels'."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field

from labctl.rig.cameras import MAX_CAMERAS, CameraTable
from labctl.rig.model import Action
from labctl.rig.monitoring import MonitorTable
from labctl.schema import Duration, Force, Frequency, Name, Number, Positive, Settings, Text

MAX_CHANNELS = 2000
MAX_ACTUATORS = 8
LONGEST_DEBOUNCE = 60.0


class InstrumentTable(Settings):
    """Further keys are the driver's."""

    model_config = ConfigDict(extra="allow")

    driver: str
    address: str = ""
    scan: Text | None = None


class ActuatorTable(Settings):
    """Further keys are the driver's."""

    model_config = ConfigDict(extra="allow")

    driver: str
    control: Literal["displacement", "force"] = "displacement"
    displacement: str | None = None
    force: str | None = None
    stroke: tuple[Text, Text] | None = None
    force_range: tuple[Text, Text] | None = None
    max_rate: Text | None = None
    tolerance: Text | None = None
    following_error: Text | None = None
    capacity: Annotated[Force, Positive] | None = None


class AxisTable(Settings):
    actuators: Annotated[dict[str, Number], Field(min_length=1)]
    displacement: str | None = None
    force: str | None = None


class DerivedTable(Settings):
    expression: Text
    unit: str | None = None


class LimitTable(Settings):
    channel: str
    range: tuple[Text, Text]
    action: Action = "hold"
    debounce: Annotated[Duration, Field(ge=0, le=LONGEST_DEBOUNCE)] = 0.0


class SafetyTable(Settings):
    interlock: str | None = None
    interlock_level: Text | None = None
    heartbeat: str | None = None
    heartbeat_timeout: Annotated[Duration, Field(ge=0.3, le=60)] = 0.5
    load_drop: Annotated[
        Annotated[Number, Field(gt=0, le=1)] | None, BeforeValidator(lambda v: None if v is False else v)
    ] = 0.4


_Derived = Annotated[DerivedTable, BeforeValidator(lambda v: v if isinstance(v, dict) else {"expression": v})]


class RigTable(Settings):
    name: str = ""
    control_rate: Annotated[Frequency, Field(ge=20, le=1000)] = 50.0
    channel_sheet: str | None = None
    instruments: Annotated[dict[Name, InstrumentTable], Field(min_length=1, max_length=64)]
    actuators: dict[Name, ActuatorTable] = Field({}, max_length=MAX_ACTUATORS)
    axes: dict[Name, AxisTable] = Field({}, max_length=MAX_ACTUATORS)
    channels: dict[Name, dict[str, Any]] = Field({}, max_length=MAX_CHANNELS)
    derived: dict[Name, _Derived] = Field({}, max_length=500)
    limits: list[LimitTable] = Field([], max_length=MAX_CHANNELS)
    safety: SafetyTable = Field(default_factory=SafetyTable)
    cameras: dict[Name, CameraTable] = Field({}, max_length=MAX_CAMERAS)
    monitor: MonitorTable = Field(default_factory=MonitorTable)
    sim: dict[str, Any] = Field({})
