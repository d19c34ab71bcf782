"""The lines that keep a controller out of program hold: the heartbeat, and instruments' watchdogs.

A controller in program hold keeps the command that it had. If labctl went on meanwhile, the actuator would
jump when the hold is released. So labctl releases it only to start a move, and holds as soon as it is lost.
"""

import math

from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.hardware.feed import Outage
from labctl.errors import InstrumentError

#: Seconds between changes of the heartbeat's line.
HEARTBEAT = 0.1
#: Seconds that a relay and the controller get to let go, before the command changes.
RELEASE = 0.35


class ProgramHold:
    def __init__(self, hardware: ConnectedRig) -> None:
        self._hardware = hardware
        self._heartbeat = hardware.rig.safety.heartbeat
        self._timeout = hardware.rig.safety.heartbeat_timeout
        self._watchdogs = [f for f in hardware.acquisition.feeds.values() if f.worker.watchdog_timeout]
        self.wired = bool(self._heartbeat or self._watchdogs)
        #: When it was released; None while the controller may be holding.
        self._released_at: float | None = None
        self._last_beat = -math.inf
        self._level = False

    @property
    def holding(self) -> bool:
        return self.wired and self._released_at is None

    def letting_go(self) -> bool:
        return self._released_at is not None and self._hardware.clock.now() < self._released_at + RELEASE

    def would_jump(self) -> str:
        """Why releasing the hold now would make an actuator jump; empty if it would not."""
        hardware = self._hardware
        for name, spec in hardware.rig.actuators.items() if self.holding else ():
            command = hardware.guard.commands[name]
            gap = command - hardware.own(name)
            if not spec.driver_class.manual and not abs(gap) <= spec.agreement(command):
                return (
                    f"the command to {name} is {hardware.show(gap, spec.feedback)} from the actuator, which "
                    "would jump when the controller's hold is released; jog the command to the actuator first"
                )
        return ""

    def release(self) -> None:
        if self.holding:
            for feed in self._watchdogs:
                self._hardware.wiring.release_watchdog(feed)
            self._released_at = self._hardware.clock.now()
            self._last_beat = self._released_at - HEARTBEAT

    def keep_released(self) -> str:
        """Call at every tick, before any command. Gives the cause if the release has just ended."""
        if self._released_at is None:
            return ""
        if cause := self._lost(self._hardware.clock.now()):
            self._released_at = None
        return cause

    def outage(self) -> Outage | None:
        """That of an instrument which has one of these lines, if one is down."""
        feeds = list(self._watchdogs)
        if self._heartbeat:
            feeds.append(self._hardware.acquisition.feed_of(self._heartbeat)[0])
        return next((feed.outage for feed in feeds if feed.outage), None)

    def _lost(self, now: float) -> str:
        for feed in self._watchdogs:
            if feed.worker.watchdog_dropped(now):
                return f"the watchdog of {feed.name} has run out"
        silence = now - self._last_beat
        if self._heartbeat is None or silence < HEARTBEAT - 1e-6:
            return ""
        if silence > self._timeout - HEARTBEAT / 2:
            return f"the heartbeat stopped for {silence:.1f} s"
        self._last_beat = now
        self._level = not self._level
        try:
            self._hardware.wiring.write_line(self._heartbeat, self._level)
        except InstrumentError as error:
            return f"the heartbeat could not be sent ({error})"
        return ""
