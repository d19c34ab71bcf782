"""The rig file's limits, the stroke and the interlock."""

import math

from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.safety.violation import BLOCKED, Violation
from labctl.rig.model import Limit

IN_A_SAMPLE = " (in a sample of the instrument; the record holds only the mean of each scan)"


class OutsideLimit:
    """A channel is outside its limit."""

    def __init__(self, hardware: ConnectedRig, limit: Limit, what: str = "limit", own: bool = False) -> None:
        """The user's limits see every reading. With `own`, it is the stroke, which lets one spike pass.

        The stroke is in the actuator's own coordinates, which zeroing does not shift.
        """
        self._hardware = hardware
        self._limit = limit
        self._what = what
        self._own = own
        self._values = hardware.filtered if own else hardware.values
        self._passed = {} if own else hardware.acquisition.passed
        self._watches = [] if own else hardware.acquisition.watch_samples(limit)
        self._shifts = hardware.shifts if own else {}
        self._margin = max(6 * hardware.noise.get(limit.channel, 0.0), 0.005 * (limit.high - limit.low))
        self._read_at = hardware.acquisition.read_at
        self._since: float | None = None
        rig = hardware.rig
        sources = (rig.instruments[rig.channels[name].instrument] for name in rig.sources(limit.channel))
        self._own_clock = limit.debounce > 0 and all(spec.clocked for spec in sources)
        #: A limit that only warns goes on warning until the reading is well inside again.
        self._warning: Violation | None = None

    def check(self, now: float) -> Violation | None:
        channel = self._limit.channel
        value = self._values[channel]
        if self._shifts:
            value += self._shifts.get(channel, 0.0)
        violation = None
        if self._limit.low <= value <= self._limit.high and not (self._passed or self._warning):
            self._since = None
        else:
            violation = self._check_readings(now, value)
        for watch in self._watches:
            if violation is None and watch.outside:
                violation = self._violation(*watch.outside, IN_A_SAMPLE)
                if self._limit.action == "warn":
                    self._warning = violation
        return violation

    def _check_readings(self, now: float, value: float) -> Violation | None:
        channel = self._limit.channel
        if channel not in self._passed:
            if self._own_clock and abs(now - (read_at := self._read_at(channel))) < 1:
                now = read_at  # between two blocks, no time passes for the debounce
            return self._judge(now, value)
        earlier = [self._judge(time, reading) for time, reading in self._passed[channel]]
        worst = max(filter(None, earlier), key=lambda violation: violation.excess, default=None)
        return self._judge(self._read_at(channel), value) or worst

    def _judge(self, now: float, value: float) -> Violation | None:
        limit = self._limit
        excess = max(value - limit.high, limit.low - value)
        if not excess > 0:
            self._since = None
            if self._warning and excess < -self._margin:
                self._warning = None
            return self._warning
        if self._since is None:
            self._since = now
        if now - self._since < limit.debounce - 1e-9:
            return self._warning
        violation = self._violation(value, excess)
        if limit.action == "warn":
            self._warning = violation
        return violation

    def _violation(self, value: float, excess: float, remark: str = "") -> Violation:
        limit = self._limit
        side, bound, worse = ("above", limit.high, 1) if value > limit.high else ("below", limit.low, -1)
        shown = self._hardware.show(value, limit.channel)
        end = self._hardware.show(bound, limit.channel)
        advice = "Jog or unload away from the limit, then continue."
        if self._hardware.rig.period(limit.channel) is None:
            advice = "Jog or unload away from the limit, scan, then continue."
        return Violation(
            f"{limit.channel} is {shown}, {side} its {self._what} of {end}{remark}",
            advice,
            excess,
            limit.action,
            self._margin,
            limit.channel,
            is_limit=not self._own,
            worse={limit.channel: worse},
        )


class Interlock:
    def __init__(self, hardware: ConnectedRig, channel: str, level: float) -> None:
        self._values = hardware.values
        self._passed = hardware.acquisition.passed
        self._channel = channel
        self._level = level
        closed = Limit(channel, math.nextafter(level, math.inf), math.inf, "hold", 0.0)
        self._watches = hardware.acquisition.watch_samples(closed)

    def check(self, now: float) -> Violation | None:
        opened = self._passed and any(
            value <= self._level for _, value in self._passed.get(self._channel, ())
        )
        if self._watches and not opened:
            opened = any(watch.outside for watch in self._watches)
        if opened or self._values[self._channel] <= self._level:
            text = f"the external interlock ({self._channel}) is open"
            return Violation(text, "Reset the interlock, then continue.", BLOCKED)
        return None
