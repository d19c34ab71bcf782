"""What a lab's own driver is written against. docs/own-driver.md shows one."""

from labctl.errors import InputError, InstrumentError
from labctl.rig.connections.instrument_clock import InstrumentClock
from labctl.rig.interfaces import (
    Actuator,
    ActuatorSetup,
    Block,
    Input,
    Instrument,
    Link,
    LinkSpec,
    OutputRange,
    Outputs,
    Setup,
    Sweep,
    Wiring,
)
from labctl.schema import Duration, Force, Length, Settings, Voltage

__all__ = [
    "Actuator",
    "ActuatorSetup",
    "Block",
    "Duration",
    "Force",
    "Input",
    "InputError",
    "Instrument",
    "InstrumentClock",
    "InstrumentError",
    "Length",
    "Link",
    "LinkSpec",
    "OutputRange",
    "Outputs",
    "Settings",
    "Setup",
    "Sweep",
    "Voltage",
    "Wiring",
]
