"""Readings that are missing, bad or frozen; links that are down; and a record that cannot be written."""

import math
from collections.abc import Callable, Iterable

from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.hardware.feed import Feed, Outage
from labctl.engine.safety.violation import BLOCKED, Violation

#: A reading that has not changed over this share of the stroke, and for a second, is frozen.
FROZEN_TRAVEL = 0.03
#: Seconds for which the same reading is usual, since samples come in blocks.
BETWEEN_BLOCKS = 0.045


class BadReadings:
    """One of `channels` has no good reading. The set may change, as with an amendment."""

    def __init__(self, hardware: ConnectedRig, channels: set[str], excess: float) -> None:
        self._hardware = hardware
        self._values = hardware.values
        self._channels = channels
        self._excess = excess

    def check(self, now: float) -> Violation | None:
        values = self._values
        for name in self._channels:
            if values[name] - values[name] != 0.0:
                return self._violation()
        return None

    def _violation(self) -> Violation:
        acquisition = self._hardware.acquisition
        rig = self._hardware.rig
        dead = acquisition.dead()
        name = min(name for name in self._channels if not math.isfinite(self._values[name]))
        why = "not a number"
        outage = None
        if sources := rig.sources(name) & dead.keys():
            why = dead[min(sources)]
            outage = acquisition.feeds[rig.channels[min(sources)].instrument].outage
        advice = "labctl reconnects by itself. Fix the sensor or the link, then continue."
        text = f"{name} has no good reading ({why})"
        return Violation(text, advice, self._excess, channel=name, outage=outage)


class BrokenLinks:
    """An instrument that carries a command, or reads one back, is down. Or a queue is full."""

    def __init__(self, hardware: ConnectedRig) -> None:
        self._acquisition = hardware.acquisition
        self._carriers = []
        #: Each input that reads a command back, its instrument, and its column there.
        self._readbacks: list[tuple[str, Feed, int]] = []
        for name in hardware.rig.actuators:
            inputs, outputs = hardware.guard.ports(name)
            for reference in inputs:
                feed, port = hardware.acquisition.feed_of(reference)
                self._readbacks.append((reference, feed, feed.ports[port]))
            self._carriers += [(name, hardware.acquisition.feed_of(port)[0]) for port in outputs]

    def check(self, now: float) -> Violation | None:
        for name, feed in self._carriers:
            if not feed.online:
                doubts = tuple(name for name, feed in self._carriers if not feed.online)
                text = f"the link to {feed.name}, which commands {name}, is down ({feed.detail})"
                return self._violation(text, feed.outage, doubts)
        for reference, feed, column in self._readbacks:
            if math.isnan(feed.raw[column]):
                text = f"{reference}, which reads a command back, has no good reading"
                return self._violation(text, feed.outage)
        if self._acquisition.backlog:
            return self._violation(f"the queue of readings from {self._acquisition.backlog} is full")
        return None

    def _violation(self, text: str, outage: Outage | None = None, doubts: tuple[str, ...] = ()) -> Violation:
        advice = "labctl reconnects by itself. Fix the link, then continue."
        return Violation(text, advice, BLOCKED, doubts=doubts, outage=outage)


class RecorderTrouble:
    def __init__(self, trouble: Callable[[float], str]) -> None:
        self._trouble = trouble

    def check(self, now: float) -> Violation | None:
        if text := self._trouble(now):
            return Violation(text, "Free some disk space, then continue.", BLOCKED)
        return None


class Frozen:
    """A reading stays exactly the same while actuators travel."""

    def __init__(self, hardware: ConnectedRig, channel: str, actuators: Iterable[str], travel: float) -> None:
        self._hardware = hardware
        self._values = hardware.values
        self._odometers = hardware.guard.odometers
        self._actuators = list(actuators)
        self._channel = channel
        #: The actuator whose feedback it is, and how far the command was from it.
        self._owner = next(
            (a for a in self._actuators if hardware.rig.actuators[a].feedback == channel), None
        )
        self._gap = 0.0
        self._travel = travel
        self._delay = 3 * (hardware.rig.period(channel) or 0.0)
        self._last = math.nan
        self._changed_at = -math.inf
        #: When it last changed, and the travel by then.
        self._since: tuple[float, float] | None = None
        #: When the travel since then became too much.
        self._overdue = math.inf

    def check(self, now: float) -> Violation | None:
        value = self._values[self._channel]
        if value != self._last:
            self._last = value
            self._changed_at = now
            self._since = None
            return None
        if now - self._changed_at < BETWEEN_BLOCKS:
            return None
        travelled = sum(self._odometers[name] for name in self._actuators)
        if self._since is None or self._command_comes_nearer():
            self._since = (now, travelled)
            self._overdue = math.inf
        if travelled - self._since[1] > self._travel:
            self._overdue = min(self._overdue, now)
        if now - self._since[0] > 1 and now - self._overdue > self._delay:
            return Violation(
                f"{self._channel} is frozen: its reading has not changed while the actuator moved",
                "Check the sensor. A small jog shows whether it is alive.",
                channel=self._channel,
                spoils=True,
            )
        return None

    def _command_comes_nearer(self) -> bool:
        """As in the jog that brings the command to an actuator that has sagged."""
        if self._owner is None:
            return False
        before = self._gap
        self._gap = abs(self._hardware.guard.commands[self._owner] - self._hardware.own(self._owner))
        return self._gap < before - 1e-9
