"""The conditions that trip a test: the rig file's limits, and the ones built in."""

import math
from collections.abc import Callable, Iterable, Mapping

from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.rig.model import Action, ActuatorSpec, Limit

#: An excess that forbids all movement, there being no way to move away from it.
BLOCKED = math.inf
#: An excess that is over as soon as it is seen: the operator's word is enough.
MOMENT = 1e-30
#: A reading that has not changed over this share of the stroke, and for a second, is frozen.
FROZEN_TRAVEL = 0.03


class Watch:
    """`excess` is called at every tick. Above 0 it is a violation, and larger is worse."""

    action: Action = "hold"
    #: How much worse a violation may grow, by noise alone, while the operator moves away from it.
    margin = 0.0
    advice = "Mend the cause, then continue."
    #: A channel that cannot be trusted while this is violated.
    spoils = ""

    def excess(self, now: float) -> float:
        raise NotImplementedError

    def text(self) -> str:
        raise NotImplementedError

    def worsened_by(self, channel: str) -> int:
        """The sign of a change in `channel` that is known to make it worse; 0 if that is not known."""
        return 0


class Condition(Watch):
    """Violated while `trouble` gives a reason. By default that blocks all movement."""

    def __init__(self, trouble: Callable[[float], str], advice: str, excess: float = BLOCKED) -> None:
        self._trouble, self.advice, self._text = trouble, advice, ""
        self._excess = excess

    def excess(self, now: float) -> float:
        if text := self._trouble(now):
            self._text = text
            return self._excess
        return 0.0

    def text(self) -> str:
        return self._text


class Range(Watch):
    advice = "Jog or unload away from the limit, then continue."

    def __init__(self, hardware: ConnectedRig, limit: Limit, what: str = "limit", own: bool = False) -> None:
        """With `own`, the range is in the actuator's own coordinates, which zeroing does not shift."""
        self._hardware, self._limit, self._what, self.action = hardware, limit, what, limit.action
        self._values, self._shifts = hardware.values, hardware.shifts if own else {}
        self.margin = max(6 * hardware.noise.get(limit.channel, 0.0), 0.005 * (limit.high - limit.low))
        self._since: float | None = None
        self._value = 0.0
        if hardware.rig.period(limit.channel) is None:
            self.advice = "Jog or unload away from the limit, scan, then continue."

    def excess(self, now: float) -> float:
        limit = self._limit
        value = self._values[limit.channel]
        if self._shifts:
            value += self._shifts.get(limit.channel, 0.0)
        excess = max(value - limit.high, limit.low - value)
        if not excess > 0:
            self._since = None
            return excess
        if self._since is None:
            self._since = now
        self._value = value
        return excess if now - self._since >= limit.debounce - 1e-9 else 0.0

    def text(self) -> str:
        limit, show = self._limit, self._hardware.show
        side, bound = ("above", limit.high) if self._value > limit.high else ("below", limit.low)
        value, end = show(self._value, limit.channel), show(bound, limit.channel)
        return f"{limit.channel} is {value}, {side} its {self._what} of {end}"

    def worsened_by(self, channel: str) -> int:
        return 0 if channel != self._limit.channel else 1 if self._value > self._limit.high else -1


class Following(Watch):
    """The feedback strays from the command. How it has moved of late says why."""

    advice = "Find the cause. With the pressure off, a jog brings the command to the actuator. Then continue."

    def __init__(self, hardware: ConnectedRig, spec: ActuatorSpec) -> None:
        self._hardware, self._name, self._channel = hardware, spec.name, spec.feedback
        period = hardware.rig.period(spec.feedback) or 0.0
        self._allowed = spec.following_error + (2 * period * spec.max_rate if period > 0.05 else 0.0)
        self._spec, self._unproven = spec, hardware.guard.unproven
        self._debounce = 0.25 if spec.control == "force" else 0.0
        self.margin = max(6 * hardware.noise.get(spec.feedback, 0.0), 0.1 * self._allowed)
        self._commands, self._values, self._shifts = hardware.guard.commands, hardware.values, hardware.shifts
        self._since: float | None = None
        self._error, self._agreed = 0.0, self._commands[spec.name]

    def excess(self, now: float) -> float:
        command = self._commands[self._name]
        error = self._values[self._channel] + self._shifts.get(self._channel, 0.0) - command
        size, allowed = abs(error), self._allowed
        if self._name in self._unproven:
            # An unplugged readback would otherwise pass for a command, and the first step would be a jump.
            allowed = self._spec.agreement(command)
            if size <= allowed:
                self._unproven.discard(self._name)
        if not size > allowed:
            if size < allowed / 10:
                self._agreed = command
            self._since = None
            return 0.0
        self._error = error
        if self._since is None:
            self._since = now  # one wild reading is let pass
            return 0.0
        return size - allowed if now - self._since >= self._debounce else 0.0

    def text(self) -> str:
        moved = self._commands[self._name] - self._agreed
        ratio = (moved + self._error) / moved if abs(moved) > self._allowed / 4 else math.nan
        if self._name in self._unproven:
            why = "check the pressure, the set point knob against the offset, and the readback's cable"
        elif math.isnan(ratio):
            why = "it is not where its command says; check the pressure, the set point knob and the sensor"
        elif ratio < -0.3 and self._hardware.guard.odometers[self._name] > 5 * self._allowed:
            why = "it now runs the wrong way; check the pressure, and the sensor's cable"
        elif ratio < -0.3:
            why = "it runs the wrong way; check for a reversed cable, or the sign of a scale"
        elif ratio < 0.3:
            why = "it does not follow; check the pressure, the sensor and the actuator's capacity"
        else:
            why = f"it moves {ratio:.0%} of what is commanded; check the span knob, the scales and the rate"
        error = self._hardware.show(self._error, self._channel)
        return f"following error: {self._channel} is {error} from the command to {self._name}: {why}"

    def worsened_by(self, channel: str) -> int:
        return 0 if channel != self._channel else -1 if self._error > 0 else 1


class Echo(Watch):
    """The command that is read back is not the one that was sent, as after an output's restart."""

    advice = "Check the output and its cable. Going on starts from the command that is read back."

    def __init__(self, hardware: ConnectedRig, spec: ActuatorSpec, period: float) -> None:
        self._hardware, self._spec, self._guard = hardware, spec, hardware.guard
        self._allowed = spec.following_error / 2 + 3 * period * spec.max_rate
        self._echo = 0.0

    def excess(self, now: float) -> float:
        name, guard = self._spec.name, self._guard
        echo = guard.echo(name)
        if echo is None or name in guard.unsure or not abs(echo - guard.commands[name]) > self._allowed:
            return 0.0
        self._echo, self._hardware.acquisition.changed_at = echo, now
        guard.unsure.add(name)
        return MOMENT

    def text(self) -> str:
        sent, echo = (
            self._hardware.show(v, self._spec.feedback)
            for v in (self._guard.commands[self._spec.name], self._echo)
        )
        return f"the command to {self._spec.name} reads back as {echo}, not {sent}"


class Frozen(Watch):
    advice = "Check the sensor. A small jog shows whether it is alive."

    def __init__(
        self, hardware: ConnectedRig, channel: str, actuators: Iterable[str], travel: float, always: bool
    ) -> None:
        """Unless `always`, a channel counts only once it has shown that it flickers."""
        self._values, self._odometers, self._actuators = (
            hardware.values,
            hardware.guard.odometers,
            list(actuators),
        )
        self.spoils, self._travel = channel, travel
        self._changes = 100 if always else 0
        self._delay = 3 * (hardware.rig.period(channel) or 0.0)
        self._last = math.nan
        #: When it last changed, the travel by then, and when the travel since became too much.
        self._since: tuple[float, float] | None = None
        self._overdue = math.inf

    def excess(self, now: float) -> float:
        value = self._values[self.spoils]
        if value != self._last:
            self._last, self._since = value, None
            self._changes += 1
            return 0.0
        travelled = sum(self._odometers[name] for name in self._actuators)
        if self._since is None:
            self._since, self._overdue = (now, travelled), math.inf
        if travelled - self._since[1] > self._travel:
            self._overdue = min(self._overdue, now)
        return float(now - self._since[0] > 1 and now - self._overdue > self._delay and self._changes > 50)

    def text(self) -> str:
        return f"{self.spoils} is frozen: its reading has not changed while the actuator moved"


def bad_readings(hardware: ConnectedRig, guarded: set[str], excess: float) -> Watch:
    """`guarded` may change, as when an amendment ends a leg on another channel."""
    values = hardware.values

    def trouble(now: float) -> str:
        for name in guarded:
            if values[name] - values[name] != 0:
                dead = hardware.acquisition.dead()
                name = min(name for name in guarded if values[name] - values[name] != 0)
                why = next(
                    (dead[source] for source in sorted(hardware.rig.sources(name)) if source in dead),
                    "not a number",
                )
                return f"{name} has no good reading ({why})"
        return ""

    return Condition(
        trouble, "labctl reconnects by itself. Mend the sensor or the link, then continue.", excess
    )


def broken_links(hardware: ConnectedRig) -> Watch:
    """An instrument that carries a command, or reads one back, is down. Or a queue is full."""
    guard, acquisition = hardware.guard, hardware.acquisition
    carriers = [
        (name, acquisition.feed_of(port)[0])
        for name in hardware.rig.actuators
        for port in guard.ports(name)[1]
    ]
    echoes = [port for name in hardware.rig.actuators for port in guard.ports(name)[0]]

    def trouble(now: float) -> str:
        if down := [(name, feed) for name, feed in carriers if not feed.online]:
            guard.unsure.update(name for name, _ in down)
            name, feed = down[0]
            return f"the link to {feed.name}, which commands {name}, is down ({feed.detail})"
        for port in echoes:
            if math.isnan(acquisition.latest(port)):
                return f"{port}, which reads a command back, has no good reading"
        return acquisition.backlog and f"the queue of readings from {acquisition.backlog} is full"

    return Condition(trouble, "labctl reconnects by itself. Mend the link, then continue.")


def interlock(hardware: ConnectedRig, channel: str, level: float) -> Watch:
    values: Mapping[str, float] = hardware.values
    text = f"the external interlock ({channel}) is open"
    return Condition(
        lambda now: text if values[channel] <= level else "", "Reset the interlock, then continue."
    )
