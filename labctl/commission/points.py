"""Takes the points of a calibration, from an operator's micrometer or from a reference channel."""

import math
from collections.abc import Callable
from dataclasses import replace

from labctl import units
from labctl.commission.calibration_fit import MAX_POINTS, CalibrationPoint
from labctl.commission.health import ChannelHealth, display_unit, show_raw, show_reading
from labctl.commission.sampling import Sampler
from labctl.errors import InputError, quoted
from labctl.rig.calibration import Calibration
from labctl.rig.channels import input_of
from labctl.rig.model import Channel, Rig

#: Shows a question, and gives the line that was typed; None once there is no more input.
Ask = Callable[[str], str | None]


def check_reference(channel: Channel, reference: Channel) -> None:
    if reference is channel:
        raise InputError(f"--against: {channel.name} cannot be its own reference; name another channel")
    if reference.dimension != channel.dimension:
        raise InputError(
            f"--against: {reference.name} is {units.describe(reference.dimension)}, and {channel.name} is "
            f"{units.describe(channel.dimension)}; name a channel of the same kind"
        )


class PointTaker:
    def __init__(self, sampler: Sampler, name: str, against: str | None) -> None:
        channels = sampler.rig.channels
        self._sampler, self._channel = sampler, channels[name]
        self._reference = channels[against] if against else None
        self._names = [name, against] if against else [name]
        #: That of the last value typed, which a bare number then takes.
        self._unit = ""
        self._zero = math.nan
        self.points: list[CalibrationPoint] = []
        if input_of(self._channel).signal == "value":
            raise InputError(
                f"{name} is scaled by its instrument; calibrate it in the maker's software, "
                'or first give it a scale, such as "1 kN"'
            )
        sampler.require(self._names)

    def take_all(self, ask: Ask, say: Callable[[str], None]) -> None:
        """A slip costs one point, never those before it."""
        action = "press Enter" if self._reference else "type the true value"
        say(f"At each point, keep the sensor still and {action}.")
        say('Type "undo" to remove the last point, and "done" to finish.')
        while len(self.points) < MAX_POINTS:
            answer = ask(f"Point {len(self.points) + 1}{f' [{self._unit}]' if self._unit else ''}:")
            word = "done" if answer is None else answer.strip()
            if word.lower() == "done":
                return
            if word.lower() == "undo":
                del self.points[-1:]
                continue
            try:
                point = self._take(word)
            except InputError as error:
                say(f"  Not taken: {error}")
            else:
                self.points.append(point)
                say(
                    f"  {show_raw(self._channel, point.raw)} at {show_reading(self._channel, point.value, 6)}"
                )

    def _typed(self, text: str) -> float:
        if not text:
            raise InputError(f'type the value, such as "2.5 {display_unit(self._channel)}", or "done"')
        bare = not units.quantity(text).unit
        quantity = units.quantity(f"{text} {self._unit}" if bare else text, self._channel.dimension)
        self._unit = quantity.unit
        return quantity.value

    def _take(self, text: str) -> CalibrationPoint:
        if self._reference and text:
            raise InputError(f'{quoted(text)} is not needed; only press Enter, or type "undo" or "done"')
        value = math.nan if self._reference else self._typed(text)
        readings = self._sampler.measure(self._names)
        for name, reading in readings.items():
            if not reading.usable:
                raise InputError(f"{name} is {reading.state}: {reading.detail}")
            if reading.state == "drifting":
                raise InputError(f"{name} is still moving, by {reading.detail}; wait until it is still")
        if self._reference:
            value = self._referred(self._reference, readings[self._reference.name])
        own = readings[self._channel.name]
        return CalibrationPoint(own.raw, own.raw_error, value)

    def _referred(self, reference: Channel, reading: ChannelHealth) -> float:
        """A reference that a run would zero is zeroed at the first point."""
        if reference.zero is not True:
            return reading.value
        if not self.points:
            self._zero = reading.value
        return reading.value - self._zero


def unbounded(rig: Rig, name: str) -> Rig:
    """The rig with the old range of one channel lifted, since that is what is in doubt."""
    channel = rig.channels[name]
    calibration = channel.calibration
    if calibration.kind == "table":
        (x0, y0), (x1, y1) = calibration.points[0], calibration.points[-1]
        slope = (y1 - y0) / (x1 - x0)
        calibration = Calibration("polynomial", (y0 - slope * x0, slope), gain=calibration.gain)
    return replace(rig, channels=rig.channels | {name: replace(channel, calibration=calibration, range=None)})
