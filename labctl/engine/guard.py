"""The one gate between labctl and the actuators. Nothing else holds an actuator's driver."""

import math
from collections.abc import Callable, Mapping

from labctl import units
from labctl.errors import LabctlError
from labctl.rig.interfaces import ActuatorSetup, Wiring
from labctl.rig.model import ActuatorSpec, Range, Rig
from labctl.sequence.envelope import AtEdge, Envelope, too_much_force

#: However late a tick is, it may move by this many ticks' worth and no more.
MAX_TICKS = 2
#: An actuator may be seen this share of its travel, and this many tolerances, beyond its envelope.
OVERRUN = 0.08
OVERRUN_TOLERANCES = 6
#: The share by which the scales of a command and of its read-back may differ in a healthy rig.
SCALES = 0.02


class Refused(LabctlError):
    """The guard would not pass a command, and sent none."""


class Guard:
    """Alone changes what is known of the commands. They are in SI, in each actuator's own coordinates."""

    def __init__(
        self, rig: Rig, wiring: Wiring, turn_knob: Callable[[str, float], None] | None = None
    ) -> None:
        self._travel: dict[str, Range] = {}
        self._forces: dict[str, tuple[str, float, float]] = {}
        self._readings: Mapping[str, float] = {}
        self._origin: Mapping[str, float] = {}
        self._measured = False
        self._rig, self._turn_knob = rig, turn_knob
        self._longest = MAX_TICKS / rig.control_rate
        self._drivers = {
            name: spec.driver_class(ActuatorSetup(name, spec.settings, spec.control, wiring))
            for name, spec in rig.actuators.items()
        }
        self.commands = dict.fromkeys(rig.actuators, math.nan)
        #: The actuators that are not moved by hand.
        self.driven = [name for name, spec in rig.actuators.items() if not spec.driver_class.manual]
        #: Actuators whose present command is in doubt. They cannot be moved until `adopt` settles it.
        self.unsure = set(rig.actuators)
        #: Those whose command has only been measured, with an error that may matter, and never sent.
        self.estimated: set[str] = set()
        #: How often each was found with a command other than the last one sent.
        self.adoptions = dict.fromkeys(rig.actuators, 0)
        #: Those whose link cannot carry any command until it has been told theirs too.
        self._owed: set[str] = set()
        #: The distance that each has been told to travel, in all.
        self.odometers = dict.fromkeys(rig.actuators, 0.0)

    def driven_commands(self) -> list[float]:
        commands = []
        for name in self.driven:
            commands.append(self.commands[name])
        return commands

    def present(self, name: str) -> float | None:
        return self._drivers[name].present_command()

    def read_back_error(self, name: str, present: float) -> float:
        """How far what `present` has just given may be from the true command, by its scale alone."""
        measured_size = getattr(self._drivers[name], "measured_size", None)
        return SCALES * measured_size(present) if measured_size else 0.0

    def echo(self, name: str) -> float | None:
        return self._drivers[name].echo()

    def ports(self, name: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The inputs and the outputs that an actuator's driver uses."""
        return self._drivers[name].inputs, self._drivers[name].outputs

    def doubt(self, name: str) -> None:
        self.unsure.add(name)

    def adopt(self, name: str, command: float) -> None:
        """Take the command that the controller already has as the starting point. Sends nothing."""
        if command != self.commands[name]:
            self.adoptions[name] += 1
        self.commands[name] = command
        self.unsure.discard(name)
        if getattr(self._drivers[name], "shares_frame", False):
            self._owed.add(name)

    def enclose(self, envelope: Envelope, origin: Mapping[str, float], readings: Mapping[str, float]) -> None:
        """Set the envelope of the move that follows. Until there is one, nothing may move.

        `origin` is each actuator's command at the test's zero, and `readings` are filtered and zeroed.
        """
        self._origin = origin
        self._readings = readings
        self._measured = envelope.measured
        self._travel = {n: (origin[n] + low, origin[n] + high) for n, (low, high) in envelope.travel.items()}
        self._forces = {}
        for name, greatest in envelope.force.items():
            axis = self._rig.axes[name]
            self._forces |= {a: (axis.force or "", weight, greatest) for a, weight in axis.weights.items()}

    def send_estimates(self) -> None:
        """Send each estimated command as it is, which makes it exact."""
        self._write([(name, self.commands[name], 0.0) for name in sorted(self.estimated - self.unsure)])

    def send(self, wanted: Mapping[str, float], elapsed: float) -> None:
        """Pass all of these commands, or none. `elapsed` is the time since the last tick."""
        seconds = elapsed if elapsed < self._longest else self._longest
        commands, changes = self.commands, []
        for name, value in wanted.items():
            step = abs(value - commands[name])
            if not step <= 1e-12:
                self._check(self._rig.actuators[name], value, step, seconds)
                changes.append((name, value, step))
        if changes:
            self._write(changes)

    def _write(self, changes: list[tuple[str, float, float]]) -> None:
        """Each change is an actuator, its new command, and the distance from its last."""
        commands = self.commands
        if changes and self._owed:
            changes += [
                (name, commands[name], 0.0) for name in self._owed - {change[0] for change in changes}
            ]
            self._owed.clear()
        for name, value, step in changes:
            driver = self._drivers[name]
            try:
                driver.command(value)
            except BaseException:
                self.unsure.add(name)  # it may or may not have arrived
                raise
            if self._turn_knob and driver.manual:
                self._turn_knob(name, value)
            commands[name] = value
            self.estimated.discard(name)
            self.odometers[name] += step

    def _check(self, spec: ActuatorSpec, value: float, step: float, seconds: float) -> None:
        if spec.name in self.unsure:
            fault = "was to be sent before its present command was known"
        elif not math.isfinite(step):
            fault = "is not a finite number"
        elif spec.driver_class.manual and spec.control == "displacement":
            return  # its command only sets a pace, and its stroke is a limit on its sensor
        elif not spec.allows(value, self.commands[spec.name]):
            fault = f"is outside its {spec.bound_name(value)}"
        elif spec.driver_class.manual:
            return
        elif step > spec.max_rate * seconds * (1 + 1e-9) + 1e-12:
            fault = "would move it faster than its max_rate"
        else:
            self._check_envelope(spec, value)
            return
        shown = units.show(value, self._rig.channels[spec.feedback].unit)
        raise Refused(f"the guard refused a command of {shown} to {spec.name}, which {fault}")

    def _check_envelope(self, spec: ActuatorSpec, value: float) -> None:
        name = spec.name
        last = self.commands[name]
        low, high = self._travel.get(name) or (last, last)
        way = 1.0 if value > last else -1.0
        edge = high if value > last else low
        if (value - edge) * way > 1e-9:
            end = self._show(edge - self._origin.get(name, 0.0), spec.feedback)
            raise AtEdge(f"{name} has come to the edge of this move's envelope, at {end}")
        if self._measured and spec.control == "displacement":
            # A wrong span makes the actuator go farther than its command.
            edge -= self._origin[name]
            seen = self._readings[spec.feedback]
            past = (seen - edge) * way
            if (
                past > 0.0
                and edge * way > 0.0
                and past > OVERRUN * abs(edge) + OVERRUN_TOLERANCES * spec.tolerance
            ):
                where = f"{spec.feedback} reads {self._show(seen, spec.feedback)}"
                raise Refused(
                    f"{where}, but this move must end before {self._show(edge, spec.feedback)}; "
                    "check the span knob, the scales and the sensor"
                )
        if name in self._forces:
            channel, weight, greatest = self._forces[name]
            force = self._readings[channel]
            if force * way * (1 if weight > 0 else -1) > greatest:
                raise too_much_force(channel, force, greatest, self._show)

    def _show(self, value: float, channel: str) -> str:
        return units.show(value, self._rig.quantity(channel).unit)
