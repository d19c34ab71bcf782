"""An actuator, or the read-back of its command, disagrees with the command that was sent."""

import math

from labctl.engine.guard import SCALES
from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.safety.violation import MOMENT, SUSPECT, Violation
from labctl.rig.model import ActuatorSpec

#: An actuator has stalled if its command has left it behind by this much, in m, for this many seconds.
STALL = 0.001
STALL_SECONDS = 0.5
#: It runs ahead if it is that far, and this share of its command more, beyond all its commands.
AHEAD = 0.1
#: The weight of each new reading in a running mean.
SMOOTHING = 0.2
_DOES_NOT_FOLLOW = "it does not follow; check the pressure, the sensor and the actuator's capacity"


class Following:
    """The feedback strays from the command. How it has moved lately says why.

    The default `following_error` grows with the stroke, and a test may be far smaller. So unless one is
    stated, an actuator that stalls or runs ahead is a violation much sooner.
    """

    def __init__(self, hardware: ConnectedRig, spec: ActuatorSpec) -> None:
        self._hardware = hardware
        self._guard = hardware.guard
        self._spec = spec
        self._name = spec.name
        self._channel = spec.feedback
        period = hardware.rig.period(spec.feedback) or 0.0
        noise = 6 * hardware.noise.get(spec.feedback, 0.0)
        self._allowed = spec.following_error
        if period > 0.05:
            self._allowed += 2 * period * spec.max_rate
        self._debounce = 0.25 if spec.control == "force" else 0.0
        self._margin = max(noise, 0.1 * self._allowed)
        self._since: float | None = None
        #: The last command with which the feedback agreed closely.
        self._agreed = hardware.guard.commands[spec.name]
        #: The last of the guard's adoptions that the feedback has confirmed.
        self._confirmed = 0
        #: An error below this needs no closer look.
        self._close = self._allowed / 10
        self._watched_closely = spec.control == "displacement" and not spec.following_error_stated
        #: A change of position below this is no movement.
        self._still = spec.tolerance + noise
        self._stall = max(STALL, 4 * self._still)
        self._patience = STALL_SECONDS + hardware.rig.delay(spec.feedback)
        self._ahead = max(STALL, 4 * spec.tolerance) + noise
        if self._watched_closely:
            self._close = min(self._close, self._stall / 4)
            self._margin = min(self._margin, self._stall / 4)
        #: The position at which the actuator was last seen to move, and by how much it then missed.
        self._moved_at = math.nan
        self._missed = 0.0
        self._stalled_since = math.inf
        #: The range of the commands since one was last read from the controller.
        self._adoption = -1
        self._lowest = self._highest = 0.0

    def check(self, now: float) -> Violation | None:
        hardware = self._hardware
        command = self._guard.commands[self._name]
        adoption = self._guard.adoptions[self._name]
        position = hardware.values[self._channel] + hardware.shifts.get(self._channel, 0.0)
        if adoption != self._adoption:
            self._adoption = adoption
            self._lowest = min(command, hardware.own(self._name))
            self._highest = max(command, hardware.own(self._name))
        elif command > self._highest:
            self._highest = command
        elif command < self._lowest:
            self._lowest = command
        if abs(position - command) < self._close and adoption == self._confirmed:
            self._agreed = command
            self._since = None
            self._moved_at = position
            self._missed = 0.0
            self._stalled_since = math.inf
            return None
        return self._look_closer(now, command, position - command)

    def _look_closer(self, now: float, command: float, error: float) -> Violation | None:
        filtered = self._hardware.own(self._name)
        strayed = self._strayed(now, command, error, filtered - command)
        stalled = ahead = 0.0
        if self._watched_closely:
            stalled = self._stalled(now, filtered, filtered - command)
            beyond = max(filtered - self._highest, self._lowest - filtered)
            ahead = beyond - self._ahead - AHEAD * abs(command)
        if strayed > 0:
            cause = self._likely_cause(error)
        elif stalled > 0:
            cause = _DOES_NOT_FOLLOW
        elif ahead > 0:
            cause = "it has gone farther than any command; check the span knob, the scales and the sensor"
        else:
            return None
        shown = self._hardware.show(error, self._channel)
        return Violation(
            f"following error: {self._channel} is {shown} from the command to {self._name}: {cause}",
            "Find the cause. While the pressure is off, jog until the command "
            "matches the actuator's position. Then continue.",
            max(strayed, stalled, ahead),
            margin=self._margin,
            channel=self._channel,
            worse={self._channel: -1 if filtered > command else 1},
        )

    def _strayed(self, now: float, command: float, error: float, filtered_error: float) -> float:
        """By how much the error is over the following error; 0 while it may be one wild reading."""
        allowed = self._allowed
        if self._confirmed != self._adoption:
            # An unplugged readback would otherwise pass for a command, and the first step would be a jump.
            allowed = self._spec.agreement(command)
            if abs(error) <= allowed:
                self._confirmed = self._adoption
        if not abs(error) > allowed:
            if abs(error) < allowed / 10:
                self._agreed = command
            self._since = None
            return 0.0
        if self._since is None:
            self._since = now
            return 0.0
        # A slow instrument's one reading lasts for many ticks.
        if now - self._since < self._debounce or abs(filtered_error) <= allowed / 2:
            return 0.0
        return abs(error) - allowed

    def _stalled(self, now: float, position: float, error: float) -> float:
        """How much too far the command is from a still actuator, which would jump at full pressure."""
        if not abs(position - self._moved_at) <= self._still or abs(error) < self._missed:
            self._moved_at = position
            self._missed = abs(error)
        excess = abs(error) - self._missed - self._stall
        if not excess > 0:
            self._stalled_since = math.inf
            return 0.0
        self._stalled_since = min(self._stalled_since, now)
        return excess if now - self._stalled_since >= self._patience else 0.0

    def _likely_cause(self, error: float) -> str:
        if self._confirmed != self._adoption:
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
            return "it runs the wrong way; check for a reversed cable, the sign of a scale, or lost pressure"
        if ratio < 0.3:
            return _DOES_NOT_FOLLOW
        return f"it moves {ratio:.0%} of what is commanded; check the span knob, the scales and the rate"


class Readback:
    """The command that is read back is not the one that was sent, as after an output's restart."""

    def __init__(self, hardware: ConnectedRig, spec: ActuatorSpec, period: float) -> None:
        self._hardware = hardware
        self._guard = hardware.guard
        self._spec = spec
        self._allowed = spec.following_error / 2 + 3 * period * spec.max_rate
        self._wrong_since = math.inf
        self._period = period
        #: By how much the read-back has lately been above the command.
        self.error = 0.0

    def check(self, now: float) -> Violation | None:
        name = self._spec.name
        guard = self._guard
        echo = guard.echo(name)
        command = guard.commands[name]
        if echo is None or name in guard.unsure:
            self._wrong_since = math.inf
            return None
        if not abs(echo - command) > self._allowed + SCALES * abs(command):
            self._wrong_since = math.inf
            if echo == echo:
                self.error += SMOOTHING * (echo - command - self.error)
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
