"""An actuator, or the read-back of its command, disagrees with the command that was sent."""

import math

from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.safety.violation import MOMENT, SUSPECT, Violation
from labctl.rig.model import ActuatorSpec

#: The share by which the scales of a command and of its read-back may differ in a healthy rig.
SCALES = 0.02
#: An actuator has stalled if its command has left it behind by this much, in m, for this many seconds.
STALL = 0.001
STALL_SECONDS = 0.5
#: It runs ahead if it is that far, and this share of its command more, beyond all its commands.
AHEAD = 0.1
_ADVICE = (
    "Find the cause. While the pressure is off, jog until the command "
    "matches the actuator's position. Then continue."
)


class Following:
    """The feedback strays from the command. How it has moved lately says why."""

    def __init__(self, hardware: ConnectedRig, spec: ActuatorSpec) -> None:
        self._hardware = hardware
        self._guard = hardware.guard
        self._spec = spec
        self._name = spec.name
        self._channel = spec.feedback
        period = hardware.rig.period(spec.feedback) or 0.0
        self._allowed = spec.following_error
        if period > 0.05:
            self._allowed += 2 * period * spec.max_rate
        self._debounce = 0.25 if spec.control == "force" else 0.0
        self._margin = max(6 * hardware.noise.get(spec.feedback, 0.0), 0.1 * self._allowed)
        self._since: float | None = None
        #: The last command with which the feedback agreed closely.
        self._agreed = hardware.guard.commands[spec.name]
        #: The last of the guard's adoptions that the feedback has confirmed.
        self._confirmed = 0

    def check(self, now: float) -> Violation | None:
        hardware = self._hardware
        command = self._guard.commands[self._name]
        error = hardware.values[self._channel] + hardware.shifts.get(self._channel, 0.0) - command
        size = abs(error)
        allowed = self._allowed
        if self._confirmed != self._guard.adoptions[self._name]:
            # An unplugged readback would otherwise pass for a command, and the first step would be a jump.
            allowed = self._spec.agreement(command)
            if size <= allowed:
                self._confirmed = self._guard.adoptions[self._name]
        if not size > allowed:
            if size < allowed / 10:
                self._agreed = command
            self._since = None
            return None
        if self._since is None:
            self._since = now  # one wild reading is let pass
            return None
        if now - self._since < self._debounce:
            return None
        shown = hardware.show(error, self._channel)
        return Violation(
            f"following error: {self._channel} is {shown} from the command to {self._name}: "
            + self._likely_cause(error),
            _ADVICE,
            size - allowed,
            margin=self._margin,
            channel=self._channel,
            worse={self._channel: -1 if error > 0 else 1},
        )

    def _likely_cause(self, error: float) -> str:
        if self._confirmed != self._guard.adoptions[self._name]:
            return "check the pressure, the set point knob against the offset, and the readback's cable"
        moved = self._guard.commands[self._name] - self._agreed
        ratio = (moved + error) / moved if abs(moved) > self._allowed / 4 else math.nan
        if math.isnan(ratio):
            return (
                "it is not at the commanded position; check the pressure, the set point knob and the sensor"
            )
        if ratio < -0.3 and self._guard.odometers[self._name] > 5 * self._allowed:
            return "it now runs the wrong way; check the pressure, and the sensor's cable"
        if ratio < -0.3:
            return "it runs the wrong way; check for a reversed cable, or the sign of a scale"
        if ratio < 0.3:
            return "it does not follow; check the pressure, the sensor and the actuator's capacity"
        return f"it moves {ratio:.0%} of what is commanded; check the span knob, the scales and the rate"


class Stalled:
    """The actuator stands still while its command goes on. It would jump when the pressure returned.

    The following error sees this too, but its default grows with the stroke, and a test may be far smaller.
    """

    def __init__(self, hardware: ConnectedRig, spec: ActuatorSpec) -> None:
        self._hardware = hardware
        self._commands = hardware.guard.commands
        self._spec = spec
        self._still = spec.tolerance + 6 * hardware.noise.get(spec.feedback, 0.0)
        self._allowed = max(STALL, 4 * self._still)
        self._patience = STALL_SECONDS + hardware.rig.delay(spec.feedback)
        #: The position at which the actuator was last seen to move, and by how much it then missed.
        self._position = math.nan
        self._error = 0.0
        self._since = math.inf

    def check(self, now: float) -> Violation | None:
        spec = self._spec
        position = self._hardware.own(spec.name)
        error = position - self._commands[spec.name]
        if not abs(position - self._position) <= self._still or abs(error) < abs(self._error):
            self._position = position
            self._error = error
        excess = abs(error) - abs(self._error) - self._allowed
        if not excess > 0:
            self._since = math.inf
            return None
        self._since = min(self._since, now)
        if now - self._since < self._patience:
            return None
        return Violation(
            f"following error: {spec.feedback} is {self._hardware.show(error, spec.feedback)} from the "
            f"command to {spec.name}: it does not follow; check the pressure, the sensor and the actuator's "
            "capacity",
            _ADVICE,
            excess,
            margin=self._still,
            channel=spec.feedback,
            worse={spec.feedback: -1 if error > 0 else 1},
        )


class RunsAhead:
    """The actuator is well beyond every command that it has had. A wrong span does that, but no lag."""

    def __init__(self, hardware: ConnectedRig, spec: ActuatorSpec) -> None:
        self._hardware = hardware
        self._guard = hardware.guard
        self._spec = spec
        self._least = max(STALL, 4 * spec.tolerance) + 6 * hardware.noise.get(spec.feedback, 0.0)
        self._adoption = -1
        self._lowest = self._highest = 0.0

    def check(self, now: float) -> Violation | None:
        spec = self._spec
        command = self._guard.commands[spec.name]
        position = self._hardware.own(spec.name)
        if self._adoption != self._guard.adoptions[spec.name]:
            # The command has been read anew. `Following` judges how well the actuator agrees with it.
            self._adoption = self._guard.adoptions[spec.name]
            self._lowest = min(command, position)
            self._highest = max(command, position)
        if command > self._highest:
            self._highest = command
        elif command < self._lowest:
            self._lowest = command
        beyond = max(position - self._highest, self._lowest - position)
        excess = beyond - self._least - AHEAD * abs(command)
        if not excess > 0:
            return None
        way = 1 if position > command else -1
        return Violation(
            f"following error: {spec.feedback} is {self._hardware.show(position - command, spec.feedback)} "
            f"from the command to {spec.name}: it has gone farther than any command; check the span knob, "
            "the scales and the sensor",
            _ADVICE,
            excess,
            margin=self._least / 4,
            channel=spec.feedback,
            worse={spec.feedback: -way},
        )


class Readback:
    """The command that is read back is not the one that was sent, as after an output's restart."""

    def __init__(self, hardware: ConnectedRig, spec: ActuatorSpec, period: float) -> None:
        self._hardware = hardware
        self._guard = hardware.guard
        self._spec = spec
        self._allowed = spec.following_error / 2 + 3 * period * spec.max_rate
        self._wrong_since = math.inf
        self._period = period

    def check(self, now: float) -> Violation | None:
        name = self._spec.name
        guard = self._guard
        echo = guard.echo(name)
        command = guard.commands[name]
        if (
            echo is None
            or name in guard.unsure
            or not abs(echo - command) > self._allowed + SCALES * abs(command)
        ):
            self._wrong_since = math.inf
            return None
        # It may be a spike. If it is not, one more command would be a jump.
        self._wrong_since = min(self._wrong_since, now)
        if now - self._wrong_since < 1.5 * self._period:
            return SUSPECT
        sent = self._hardware.show(guard.commands[name], self._spec.feedback)
        read = self._hardware.show(echo, self._spec.feedback)
        return Violation(
            f"the command to {name} reads back as {read}, not {sent}",
            "Check the output and its cable. The test goes on from the command that is read back.",
            MOMENT,
            doubts=(name,),
        )


class HandJump:
    """A manual actuator has no command to compare with. Its sensor must not move faster than a hand."""

    def __init__(self, hardware: ConnectedRig, spec: ActuatorSpec) -> None:
        self._hardware = hardware
        self._channel = spec.feedback
        span = spec.bounds[1] - spec.bounds[0]
        self._allowed = max(spec.max_rate * hardware.rig.delay(spec.feedback), 0.01 * span)
        self._last = (math.inf, math.nan)
        #: After a jump: the reading before it. The trip stands until the sensor is back there, or trusted.
        self.jumped_from: float | None = None

    def check(self, now: float) -> Violation | None:
        name = self._channel
        value = self._hardware.filtered[name]
        then, before = self._last
        self._last = (now, value)
        if self.jumped_from is None and abs(value - before) > self._allowed and now - then <= 0.25:
            self.jumped_from = before
        elif self.jumped_from is not None and abs(value - self.jumped_from) <= self._allowed / 2:
            self.jumped_from = None
        if self.jumped_from is None:
            return None
        return Violation(
            f"{name} jumped by {self._hardware.show(value - self.jumped_from, name)}",
            "Look at the sensor. If it has slipped, put it back. "
            f"If its reading is correct, give the order: trust {name}.",
            channel=name,
            offers=(f"trust {name}",),
        )
