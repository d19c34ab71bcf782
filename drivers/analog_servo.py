"""`analog-servo`: a voltage into a servo controller's external command input.

This is the route to MTS and Gilmore controllers, for which no public command set was found.
"""

import math
from typing import ClassVar

from pydantic import Field

from labctl import units
from labctl.errors import InputError, InstrumentError
from labctl.files import blaming
from labctl.rig.interfaces import ActuatorSetup, OutputRange
from labctl.schema import Settings as BaseSettings
from labctl.schema import Text, Voltage, Whole

#: Volts of floating-point slack: "6 in" at "0.6 in/V" must come to 10 V and not a hair more.
ROUNDING = 1e-9


class AnalogServoSettings(BaseSettings):
    output: str = Field(description="the analog output that is wired to the command input, such as io.TDAC0")
    readback: str | None = Field(None, description="a spare input that is wired to the same command")
    scale: Text = Field(description='travel or force per volt of command, such as "0.6 in/V"')
    offset: Text | None = Field(None, description="the controller's set point: the target at 0 V")
    polarity: Whole = Field(1, description="-1 where a positive voltage retracts the actuator")
    range: tuple[Voltage, Voltage] | None = Field(
        None, description="the volts that the command input accepts"
    )


class AnalogServo:
    """Target = offset + polarity · scale · volts."""

    Settings: ClassVar[type[BaseSettings]] = AnalogServoSettings
    verified: ClassVar[str] = (
        "The set point and span relation of MTS's manuals, and the simulated plant. Not yet run on hardware."
    )
    manual: ClassVar[bool] = False

    def __init__(self, setup: ActuatorSetup) -> None:
        settings: AnalogServoSettings = setup.settings
        dimension = units.LENGTH if setup.control == "displacement" else units.FORCE
        with blaming("scale"):
            self._scale = units.parse(settings.scale, units.product(dimension, units.VOLTAGE, -1))
            if self._scale == 0:
                raise InputError("cannot be 0")
        with blaming("offset"):
            self._offset = 0.0 if settings.offset is None else units.parse(settings.offset, dimension)
        if settings.polarity not in (1, -1):
            raise InputError(f"polarity: {settings.polarity} should be 1 or -1")
        if settings.range and settings.range[0] >= settings.range[1]:
            raise InputError('range: write the lower voltage first, as in ["-10 V", "10 V"]')
        self._scale *= settings.polarity
        self._accepted = settings.range or (-math.inf, math.inf)
        self._allowed: OutputRange | None = None
        self._measured = False
        self._wiring, self._output, self._readback = setup.wiring, settings.output, settings.readback
        self.inputs: tuple[str, ...] = (settings.readback,) if settings.readback else ()
        self.outputs: tuple[str, ...] = (settings.output,)

    def _volts(self) -> OutputRange:
        """What both the output and the command input allow."""
        if self._allowed is None:
            low, high, step = self._wiring.output_range(self._output)
            if step >= 0.5:
                raise InputError(
                    f"output: {self._output} is not an analog output; use a DAC, such as io.TDAC0"
                )
            if max(low, self._accepted[0]) >= min(high, self._accepted[1]):
                raise InputError(f"range: lies outside the {low:g} to {high:g} V of {self._output}")
            self._allowed = OutputRange(max(low, self._accepted[0]), min(high, self._accepted[1]), step)
        return self._allowed

    def command_range(self) -> OutputRange:
        low, high, step = self._volts()
        ends = sorted((self._target(low), self._target(high)))
        return OutputRange(ends[0], ends[1], abs(self._scale) * step)

    def present_command(self) -> float | None:
        volts = self._wiring.read_output(self._output)
        self._measured = volts is None
        if volts is None and self._readback:
            volts = self._wiring.steady(self._readback)
        return None if volts is None or not math.isfinite(volts) else self._target(volts)

    def measured_size(self, command: float) -> float:
        """If `present_command` had to measure the output: the size that a scale error is a share of."""
        return abs(command - self._offset) if self._measured else 0.0

    def echo(self) -> float | None:
        return self._target(self._wiring.latest(self._readback)) if self._readback else None

    def command(self, value: float) -> None:
        low, high, _ = self._allowed or self._volts()
        volts = (value - self._offset) / self._scale
        if not low <= volts <= high:
            if not low - ROUNDING <= volts <= high + ROUNDING:
                raise InstrumentError(
                    f"the command needs {volts:g} V, outside {low:g} to {high:g} V; nothing was sent"
                )
            volts = low if volts < low else high
        self._wiring.write(self._output, volts)

    def _target(self, volts: float) -> float:
        return self._offset + self._scale * volts
