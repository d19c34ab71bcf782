"""Checks every watch at every tick, and latches the ones that trip."""

from collections.abc import Iterable
from dataclasses import replace

from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.safety import conditions
from labctl.engine.safety.conditions import BLOCKED, Watch
from labctl.engine.safety.force_conditions import LoadDrop, Polarity
from labctl.rig.model import Limit
from labctl.rig.tables import LONGEST_DEBOUNCE


class Trips:
    def __init__(self, hardware: ConnectedRig, proven: list[str] | None = None) -> None:
        """On a hardware that commands nothing, limits only warn. `proven` is as in the cursor."""
        self._hardware = hardware
        self.watches: list[Watch] = []
        #: Each latched trip's text, and its least excess since the operator last began to move.
        self.latched: dict[Watch, str] = {}
        self._allowed: dict[Watch, float] = {}
        #: Those that are violated at this tick, and by how much.
        self.violated: dict[Watch, float] = {}
        self.warnings: dict[Watch, str] = {}
        #: Channels without which nothing may move; and those without which only the protocol may not.
        self._vital: set[str] = set()
        self._guarded: set[str] = set()
        self._frozen: dict[str, Watch] = {}
        rig = hardware.rig
        hardware.acquisition.need(limit.channel for limit in rig.limits)
        if hardware.commanding:
            self._watch_actuators(proven)
        for limit in rig.limits:
            self.watches.append(
                conditions.Range(hardware, limit if hardware.commanding else replace(limit, action="warn"))
            )
        if hardware.commanding:
            self.guard(())

    def _watch_actuators(self, proven: list[str] | None) -> None:
        hardware, rig = self._hardware, self._hardware.rig
        self.watches += [
            conditions.bad_readings(hardware, self._vital, BLOCKED),
            conditions.broken_links(hardware),
            conditions.bad_readings(hardware, self._guarded, 1.0),
        ]
        if rig.safety.interlock:
            self._vital.add(rig.safety.interlock)
            self.watches.append(
                conditions.interlock(hardware, rig.safety.interlock, rig.safety.interlock_level)
            )
        self._vital.update(axis.force for axis in rig.axes.values() if axis.force)
        for name, spec in rig.actuators.items():
            self._vital.update(channel for channel in (spec.displacement, spec.force) if channel)
            if spec.stroke and spec.displacement:
                slack = 0.002 * (spec.stroke[1] - spec.stroke[0])
                limit = Limit(spec.displacement, spec.stroke[0] - slack, spec.stroke[1] + slack, "hold", 0.0)
                self.watches.append(conditions.Range(hardware, limit, "stroke", own=True))
            force = spec.force if spec.control == "displacement" else None
            if force and rig.safety.load_drop:
                self.watches.append(LoadDrop(hardware, spec, force, rig.safety.load_drop))
            if force and proven is not None and name not in proven:
                self.watches.append(Polarity(hardware, spec, force, proven))
            if spec.driver_class.manual:
                continue
            for port in hardware.guard.ports(name)[0][:1]:
                period = hardware.acquisition.feed_of(port)[0].worker.spec.period
                self.watches.append(conditions.Echo(hardware, spec, period or 1e9))
            self.watches.append(conditions.Following(hardware, spec))
            self.watches.append(
                conditions.Frozen(hardware, spec.feedback, [name], spec.following_error / 2, True)
            )
            if force:
                travel = conditions.FROZEN_TRAVEL * (spec.bounds[1] - spec.bounds[0])
                self.watches.append(conditions.Frozen(hardware, force, [name], travel, True))
        hardware.acquisition.need([*self._vital, *(axis.displacement for axis in rig.axes.values())])

    def guard(self, channels: Iterable[str]) -> None:
        """A bad or frozen reading is a trip on a limit's channel, and on these, which the protocol uses."""
        hardware, rig = self._hardware, self._hardware.rig
        wanted = {*channels, *(limit.channel for limit in rig.limits if limit.action != "warn")}
        sources = {source for channel in wanted for source in rig.sources(channel)} - self._vital
        self._guarded.clear()
        self._guarded.update((wanted | sources) - self._vital)
        hardware.acquisition.need(self._guarded)
        for channel in self._frozen.keys() - sources:
            self.watches.remove(self._frozen.pop(channel))
        driven = [
            a for a in rig.actuators.values() if a.control == "displacement" and not a.driver_class.manual
        ]
        for channel in sorted(sources - self._frozen.keys()):
            if driven and rig.period(channel) is not None:
                travel = 3 * conditions.FROZEN_TRAVEL * max(a.bounds[1] - a.bounds[0] for a in driven)
                self._frozen[channel] = conditions.Frozen(
                    hardware, channel, [a.name for a in driven], travel, False
                )
                self.watches.append(self._frozen[channel])

    def check_at_rest(self, now: float) -> list[Watch]:
        """As `check`, for a rig that has stood still for longer than any debounce."""
        return [*self.check(now - LONGEST_DEBOUNCE - 1), *self.check(now)]

    def check(self, now: float, by_operator: bool = False, settling: bool = False) -> list[Watch]:
        """The watches that have just tripped or begun to warn.

        While the operator moves the actuator, a latched trip counts again only if it grows worse.
        While `settling`, that move is yet to begin, and what grows is the lag of the one before.
        """
        fresh: list[Watch] = []
        if self.violated:
            self.violated = {}
        for watch in self.watches:
            excess = watch.excess(now)
            if excess > 0:
                if watch.action == "warn":
                    if watch not in self.warnings:
                        self.warnings[watch] = watch.text()
                        fresh.append(watch)
                    continue
                if excess != conditions.MOMENT:
                    self.violated[watch] = excess
                allowed = excess if settling else self._allowed.get(watch, 0.0)
                worse = excess in (BLOCKED, conditions.MOMENT) or excess > allowed + watch.margin
                if watch not in self.latched or (by_operator and worse):
                    self.latched[watch] = watch.text()
                    fresh.append(watch)
                self._allowed[watch] = min(allowed, excess)
            elif self.latched or self.warnings:
                self._allowed.pop(watch, None)
                if excess < -watch.margin:
                    self.warnings.pop(watch, None)
        return fresh

    def allow_leaving(self) -> None:
        """The operator is about to move: each violation may stay as it is, or shrink."""
        self._allowed = dict(self.violated)

    def reset(self) -> None:
        self.latched.clear()
        self._allowed.clear()
