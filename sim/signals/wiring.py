"""The wires between the instruments' terminals, the sensors and the controllers' command inputs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import cycle
from typing import Any, cast

from labctl import units
from labctl.errors import InputError, LabctlError
from labctl.rig.channels import split_reference
from labctl.rig.interfaces import ActuatorSetup, OutputRange, Wiring
from labctl.rig.model import ActuatorSpec, Channel, Rig

from ..conditions import Conditions
from ..emulators import signal_span
from ..flaws import SensorFlaws, feedback_errors, mains_frequency, sensor_flaws, spike_share
from ..mechanics.hold_input import HoldInput
from ..mechanics.hydraulics import Ram
from ..mechanics.plant import Plant
from ..settings import SimTable
from .measurands import Measurand, MeasurandFinder
from .rough_sensor import RoughSensor
from .sensors import VOLTS, Sensor, SensorSetup, mount, normal_values

#: The noise on a command that is read back, in volts.
READBACK_NOISE = 1e-4


class WiredTerminals:
    """One instrument's terminals, as `emulators.interface.Terminals` describes them."""

    __slots__ = ("_plant", "commands", "hold_lines", "outputs", "sensors")

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.sensors: dict[str, Sensor] = {}
        self.outputs: dict[str, float] = {}
        #: For an output that commands an actuator: it, and the offset and scale of its controller.
        self.commands: dict[str, tuple[Ram, float, float]] = {}
        #: For an output that drives the program hold: what is told its last level, its new one and the time.
        self.hold_lines: dict[str, Callable[[float | None, float, float], None]] = {}

    def sense(self, port: str) -> float:
        plant = self._plant
        if plant.now() != plant.time:
            plant.advance()
        sensor = self.sensors.get(port)
        return sensor.read() if sensor else 0.0

    def drive(self, port: str, value: float) -> None:
        if port in self.hold_lines:
            self._plant.advance()
            self.hold_lines[port](self.outputs.get(port), value, self._plant.time)
        self.outputs[port] = value
        if port in self.commands and math.isfinite(value):
            ram, offset, scale = self.commands[port]
            self._plant.command(ram, offset + scale * value)

    def driven(self, port: str) -> float:
        return self.outputs.get(port, 0.0)


class Harness:
    """All of a rig's terminals and sensors."""

    def __init__(self, rig: Rig, table: SimTable, conditions: Conditions, plant: Plant) -> None:
        self._rig, self._table, self._conditions, self._plant = rig, table, conditions, plant
        self.terminals = {name: WiredTerminals(plant) for name in rig.instruments}
        self._normals = normal_values(conditions.seed)
        self._draw = cycle(self._normals).__next__
        #: For a channel that an actuator is controlled on: its scale error, and the actuator's tolerance.
        self._controlled: dict[str, tuple[float, float]] = {}
        for spec in rig.actuators.values():
            feedback_error, readback_error = feedback_errors(conditions, table, spec)
            self._controlled[spec.feedback] = (feedback_error, spec.tolerance)
            if not spec.driver_class.manual:
                self._wire_command(spec, readback_error)
        if table.program_hold:
            self._wire_hold()
        inference = MeasurandFinder(rig, table, conditions, plant)
        #: By the name of the channel.
        self.sensors: dict[str, Sensor] = {}
        for name, channel in rig.channels.items():
            sensors = self.terminals[channel.instrument].sensors
            if channel.port not in sensors:
                sensors[channel.port] = self._channel_sensor(channel, inference.measurand(channel))
            self.sensors[name] = sensors[channel.port]

    def _wire_command(self, spec: ActuatorSpec, readback_error: float) -> None:
        """Connect an actuator's command input, and the inputs that read it back."""
        ram = self._plant.rams[spec.name]
        output, readbacks, offset, scale = _command_input(self._rig, spec)
        offset, scale = self._conditions.keep(f"{spec.name} controller {spec.driver}", (offset, scale))
        instrument, port = split_reference(output)
        terminals = self.terminals[instrument]
        terminals.commands[port] = (ram, offset, scale)
        terminals.outputs[port] = (ram.command - offset) / scale
        setup = SensorSetup(partial(terminals.driven, port), READBACK_NOISE, None, 20.0, rails=VOLTS)
        flaws = SensorFlaws(readback_error, spikes=spike_share(self._conditions, self._table))
        for readback in readbacks:
            instrument, port = split_reference(readback)
            self.terminals[instrument].sensors[port] = self._sensor(f"{spec.name} readback", setup, flaws)

    def _wire_hold(self) -> None:
        rig, plant = self._rig, self._plant
        watchdogs = {
            name: spec.settings.watchdog.line
            for name, spec in rig.instruments.items()
            if spec.driver == "labjack-t7" and spec.settings.watchdog
        }
        if not watchdogs and not rig.safety.heartbeat:
            return
        wired = [ram for terminals in self.terminals.values() for ram, _, _ in terminals.commands.values()]
        timeout = self._table.heartbeat_timeout if rig.safety.heartbeat else None
        plant.hold = hold = HoldInput([ram for ram in wired if not plant.is_cycled(ram)], timeout)
        for name, line in watchdogs.items():
            self.terminals[name].hold_lines[line] = partial(hold.watchdog, name)
        if rig.safety.heartbeat:
            instrument, port = split_reference(rig.safety.heartbeat)
            self.terminals[instrument].hold_lines[port] = hold.heartbeat

    def _channel_sensor(self, channel: Channel, measurand: Measurand) -> Sensor:
        rig, table, conditions = self._rig, self._table, self._conditions
        rails = signal_span(rig.instruments[channel.instrument], channel)
        setup = mount(channel, measurand, rails, conditions.seed)
        logic_line = channel.signal == "number" and channel.dimension == units.NONE and not setup.noise
        if channel.name == rig.safety.interlock or (logic_line and measurand.role == "constant"):
            # A switch has only the flaws that are stated for it by name.
            table = table.model_copy(update={"spikes": None})
            conditions = Conditions(False, conditions.seed)
        scale_error, tolerance = self._controlled.get(channel.name, (None, math.inf))
        flaws = sensor_flaws(
            conditions, rig.file, table, channel, setup.span, measurand.size, tolerance, scale_error
        )
        own = table.channels.get(channel.name)
        if flaws.resolution and not (own and own.noise):
            setup = replace(setup, noise=0.0)
        return self._sensor(channel.name, setup, flaws)

    def _sensor(self, name: str, setup: SensorSetup, flaws: SensorFlaws) -> Sensor:
        conditions = self._conditions
        if not conditions.rough and flaws.ideal:
            return Sensor(setup, self._draw)
        mains = mains_frequency(conditions, self._table)
        stream = conditions.luck(f"{name} noise").getrandbits(31)
        return RoughSensor(setup, flaws, self._plant, mains, self._normals, stream)

    def snapshot(self) -> dict[str, Any]:
        outputs = {name: dict(item.outputs) for name, item in self.terminals.items() if item.outputs}
        return {"outputs": outputs}

    def restore(self, state: Mapping[str, Any]) -> None:
        for name, terminals in self.terminals.items():
            terminals.outputs.update(state["outputs"].get(name, {}))


def _command_input(rig: Rig, spec: ActuatorSpec) -> tuple[str, tuple[str, ...], float, float]:
    """The output that commands an actuator, the inputs that echo it, and target = offset + scale · output."""
    settings = spec.settings
    if spec.driver == "openfresco-tcp":
        return settings.output, (), 0.0, 1.0
    if spec.driver != "analog-servo":
        return _probe(rig, spec)
    dimension = units.FORCE if spec.control == "force" else units.LENGTH
    scale = units.parse(settings.scale, units.product(dimension, units.VOLTAGE, -1))
    offset = 0.0 if settings.offset is None else units.parse(settings.offset, dimension)
    readbacks = (settings.readback,) if settings.readback else ()
    return settings.output, readbacks, offset, settings.polarity * scale


class _Probe:
    """Wiring that leads nowhere, and notes what is written to it."""

    def __init__(self) -> None:
        self.written: list[float] = []

    def output_range(self, reference: str) -> OutputRange:
        return OutputRange(-math.inf, math.inf, 0.0)

    def write(self, reference: str, value: float) -> None:
        self.written.append(value)

    def read_output(self, reference: str) -> float | None:
        return None

    def latest(self, reference: str) -> float:
        return math.nan

    steady = latest


def _probe(rig: Rig, spec: ActuatorSpec) -> tuple[str, tuple[str, ...], float, float]:
    """For a lab's own driver, assume a controller that undoes whatever straight line the driver applies."""
    probe = _Probe()
    driver = spec.driver_class(ActuatorSetup(spec.name, spec.settings, spec.control, cast(Wiring, probe)))
    low, high = spec.bounds
    # One with no output talks to its controller by itself, and so must never be given a command here.
    if len(driver.outputs) == 1:
        try:
            for value in (low, high, low + (high - low) / 4):
                driver.command(value)
        except LabctlError:
            probe.written.clear()
    if len(probe.written) == 3:
        first, last, quarter = probe.written
        if first != last and abs((quarter - first) / (last - first) - 0.25) < 1e-3:
            scale = (high - low) / (last - first)
            return driver.outputs[0], driver.inputs, low - scale * first, scale
    raise InputError(
        f'{rig.file}: actuators.{spec.name}.driver: "{spec.driver}" cannot be simulated, because it does '
        'not write its set point, in proportion, to one output; rehearse with "analog-servo" in its place'
    )
