"""Checks every condition at every tick, and latches the ones that trip."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.hardware.feed import Outage
from labctl.engine.safety.following import Following, Readback
from labctl.engine.safety.force import AxialLoadLost, LoadDrop, Polarity
from labctl.engine.safety.limits import Interlock, OutsideLimit
from labctl.engine.safety.readings import FROZEN_TRAVEL, BadReadings, BrokenLinks, Frozen
from labctl.engine.safety.sensors import SensorWatch
from labctl.engine.safety.violation import BLOCKED, MOMENT, SUSPECT, Condition, Violation
from labctl.rig.load_cells import load_cells
from labctl.rig.model import ActuatorSpec, Axis, Limit
from labctl.rig.tables import LONGEST_DEBOUNCE
from labctl.sequence.cursor import Cursor
from labctl.sequence.plan import Steered


class Trips:
    """Alone latches and clears trips. What to do about one is for the test to decide."""

    def __init__(self, hardware: ConnectedRig, cursor: Cursor | None = None) -> None:
        """Where nothing is commanded, limits only warn. `cursor` holds what was learnt before a resume."""
        self._hardware = hardware
        self.conditions: list[Condition] = []
        #: Those that are violated at this tick.
        self.violated: dict[Condition, Violation] = {}
        self.warnings: dict[Condition, str] = {}
        #: Whether a reading is suspect at this tick.
        self.suspect = False
        #: Whether a steering sensor has jumped, and it is not yet known if that is a shift.
        self.jumping = False
        #: The text of each trip since the operator last continued.
        self._latched: dict[Condition, str] = {}
        self._faults: list[str] = []
        #: The text of the one trip that stands for each outage.
        self._outages: dict[Outage, str] = {}
        #: The least excess of each violation since the operator last began to move.
        self._allowed: dict[Condition, float] = {}
        #: Channels without which nothing may move; and those without which only the protocol may not.
        self._vital: set[str] = set()
        self._guarded: set[str] = set()
        self._frozen: dict[str, Frozen] = {}
        self._polarities: dict[str, Polarity] = {}
        self.read_backs: dict[str, Readback] = {}
        self._proven_before = cursor.proven if cursor else None
        rig = hardware.rig
        hardware.acquisition.need_every_reading(limit.channel for limit in rig.limits)
        if hardware.commanding:
            self._watch_rig()
        for limit in rig.limits:
            action = limit.action if hardware.commanding else "warn"
            self.conditions.append(OutsideLimit(hardware, replace(limit, action=action)))
        if hardware.commanding:
            self.guard(())
        self.sensors = SensorWatch(hardware, cursor.sensors, cursor.load_point >= 0) if cursor else None
        self._of_sensors: list[Condition] = []

    def _watch_rig(self) -> None:
        hardware = self._hardware
        rig = hardware.rig
        self.conditions += [
            BadReadings(hardware, self._vital, BLOCKED),
            BrokenLinks(hardware),
            BadReadings(hardware, self._guarded, 1.0),
        ]
        if rig.safety.interlock:
            self._vital.add(rig.safety.interlock)
            hardware.acquisition.need_every_reading([rig.safety.interlock])
            self.conditions.append(Interlock(hardware, rig.safety.interlock, rig.safety.interlock_level))
        self._vital.update(axis.force for axis in rig.axes.values() if axis.force)
        for spec in rig.actuators.values():
            self._watch_actuator(spec)
        for axis in rig.axes.values():
            self._watch_external_force(axis)
        hardware.acquisition.need([*self._vital, *(axis.displacement for axis in rig.axes.values())])

    def _watch_external_force(self, axis: Axis) -> None:
        """An axis's force may come from load cells that are no actuator's own."""
        rig = self._hardware.rig
        if axis.force is None or all(cell.is_own for cell in load_cells(rig, axis.force, axis)):
            return
        lead = rig.actuators[next(iter(axis.weights))]
        self._watch_polarity(axis.force, lead, axis.force)
        if lead.force is None and rig.safety.load_drop:
            self.conditions.append(LoadDrop(self._hardware, lead, axis.force, rig.safety.load_drop))

    def _watch_polarity(self, key: str, spec: ActuatorSpec, force: str) -> None:
        if self._proven_before is not None and key not in self._proven_before:
            self._polarities[key] = Polarity(self._hardware, spec, force)
            self.conditions.append(self._polarities[key])

    def _watch_actuator(self, spec: ActuatorSpec) -> None:
        hardware = self._hardware
        add = self.conditions.append
        self._vital.update(channel for channel in (spec.displacement, spec.force) if channel)
        if spec.stroke and spec.displacement:
            slack = 0.002 * (spec.stroke[1] - spec.stroke[0])
            limit = Limit(spec.displacement, spec.stroke[0] - slack, spec.stroke[1] + slack, "hold", 0.0)
            add(OutsideLimit(hardware, limit, "stroke", own=True))
        force = spec.force if spec.control == "displacement" else None
        if force and hardware.rig.safety.load_drop:
            add(LoadDrop(hardware, spec, force, hardware.rig.safety.load_drop))
        if force:
            self._watch_polarity(spec.name, spec, force)
        if spec.driver_class.manual:
            return
        for port in hardware.guard.ports(spec.name)[0][:1]:
            period = hardware.acquisition.feed_of(port)[0].worker.spec.period
            self.read_backs[spec.name] = Readback(hardware, spec, period or math.inf)
            add(self.read_backs[spec.name])
        add(Following(hardware, spec))
        if spec.control == "force" and not spec.following_error_stated:
            add(AxialLoadLost(hardware, spec))
        add(Frozen(hardware, spec.feedback, [spec.name], spec.following_error / 2))
        if force and force in hardware.flickering:
            add(Frozen(hardware, force, [spec.name], FROZEN_TRAVEL * (spec.bounds[1] - spec.bounds[0])))

    def guard(self, channels: Iterable[str]) -> None:
        """A bad or frozen reading is a trip on a limit's channel, and on these, which the protocol uses."""
        hardware = self._hardware
        rig = hardware.rig
        wanted = {*channels, *(limit.channel for limit in rig.limits if limit.action != "warn")}
        sources = {source for channel in wanted for source in rig.sources(channel)} - self._vital
        self._guarded.clear()
        self._guarded.update((wanted | sources) - self._vital)
        hardware.acquisition.need(self._guarded)
        for channel in self._frozen.keys() - sources:
            self.conditions.remove(self._frozen.pop(channel))
        driven = [
            a for a in rig.actuators.values() if a.control == "displacement" and not a.driver_class.manual
        ]
        for channel in sorted(sources - self._frozen.keys()):
            if driven and rig.period(channel) is not None and channel in hardware.flickering:
                travel = 3 * FROZEN_TRAVEL * max(a.bounds[1] - a.bounds[0] for a in driven)
                self._frozen[channel] = Frozen(hardware, channel, [a.name for a in driven], travel)
                self.conditions.append(self._frozen[channel])

    def steer_by(self, steering: Mapping[str, Steered], afresh: bool = False) -> None:
        """Keep a standing watch on these sensors. With `afresh`, as after zeroing, it starts anew."""
        self.guard(steering)
        if afresh or self.sensors is None:
            self.sensors = SensorWatch(self._hardware, {})
        self.sensors.steer_by(steering)
        self._renew_sensor_conditions()

    def start(self, steering: Mapping[str, Steered]) -> None:
        """The protocol begins to move. From now on, the load cells that steer nothing are watched too."""
        if self.sensors is not None and not self.sensors.started:
            self.sensors.started = True
            self.steer_by(steering)

    def _renew_sensor_conditions(self) -> None:
        assert self.sensors is not None
        others = [condition for condition in self.conditions if condition not in self._of_sensors]
        self._of_sensors = self.sensors.conditions()
        self.conditions = [*others, *self._of_sensors]
        self.warnings = {c: text for c, text in self.warnings.items() if c in self.conditions}

    def trust(self, name: str) -> str:
        """The operator says that a sensor reads true."""
        assert self.sensors is not None
        answer = self.sensors.trust(name)
        self._renew_sensor_conditions()
        self.forget_violations()
        return answer

    def forget_violations(self) -> None:
        """The operator has answered a sensor's trip. Whatever still stands is seen at the next tick."""
        self.violated = {c: v for c, v in self.violated.items() if not v.offers}
        self.suspect = True

    def dropped(self) -> list[str]:
        """The load cells that have suddenly lost their load, and are not yet trusted again."""
        return self.sensors.dropped() if self.sensors is not None else []

    def doubts(self) -> list[Violation]:
        """What is wrong with the load cells that steer nothing. It only warns, until they are to unload."""
        return self.sensors.doubts() if self.sensors is not None else []

    def offers(self) -> list[str]:
        """The orders that answer the violations that stand."""
        violations = [*self.standing(), *self.doubts()]
        return list(dict.fromkeys(offer for violation in violations for offer in violation.offers))

    def proven(self) -> list[str]:
        """The actuators, and the external forces, that have been seen to have the right sign."""
        newly = [name for name, polarity in self._polarities.items() if polarity.proven]
        return [*(self._proven_before or ()), *newly]

    def check_at_rest(self, now: float) -> list[Violation]:
        """As `check`, for a rig that has stood still for longer than any debounce."""
        return [*self.check(now - LONGEST_DEBOUNCE - 1), *self.check(now)]

    def check(self, now: float, by_operator: bool = False, settling: bool = False) -> list[Violation]:
        """The violations that have just tripped, or just begun to warn.

        While the operator moves the actuator, a latched trip counts again only if it grows worse.
        While `settling`, that move is yet to begin, and what grows is the lag of the one before.
        """
        fresh: list[Violation] = []
        self.suspect = False
        if self.violated:
            self.violated = {}
        watch = self.sensors
        if watch is not None:
            watch.update(now)
        anything_to_clear = bool(self._latched or self.warnings)
        for condition in self.conditions:
            violation = condition.check(now)
            if violation is None:
                if anything_to_clear:
                    self._allowed.pop(condition, None)
                    self.warnings.pop(condition, None)
            elif violation is SUSPECT:
                self.suspect = True
            elif violation.action == "warn":
                if condition not in self.warnings:
                    self.warnings[condition] = violation.text
                    fresh.append(violation)
            elif self._latch(condition, violation, by_operator, settling):
                told = self._join_outage(condition, violation)
                # An operator's move must still be halted, unless that happens at this tick anyway.
                if not told or (by_operator and all(other.outage != violation.outage for other in fresh)):
                    fresh.append(violation)
        self.jumping = watch is not None and watch.jumping()
        return fresh

    def _join_outage(self, condition: Condition, violation: Violation) -> bool:
        """Whether another trip already stands for the same outage."""
        if violation.outage in self._outages:
            self._latched[condition] = self._outages[violation.outage]
            return True
        if violation.outage:
            self._outages[violation.outage] = violation.text
        return False

    def _latch(self, condition: Condition, violation: Violation, by_operator: bool, settling: bool) -> bool:
        excess = violation.excess
        self.violated[condition] = violation
        if isinstance(condition, LoadDrop) and self.sensors is not None:
            self.sensors.note_drop(violation.channel)
        allowed = excess if settling else self._allowed.get(condition, 0.0)
        self._allowed[condition] = min(allowed, excess)
        worse = excess in (BLOCKED, MOMENT) or excess > allowed + violation.margin
        if condition in self._latched and not (by_operator and worse):
            return False
        self._latched[condition] = violation.text
        return True

    def standing(self) -> list[Violation]:
        """The violations whose cause is still there."""
        return [violation for violation in self.violated.values() if violation.excess != MOMENT]

    def add_fault(self, text: str, outage: Outage | None = None) -> bool:
        """Latch a trip that no condition stands behind, such as a move that cannot reach its end.

        False if it follows from an outage that has tripped already.
        """
        if outage in self._outages:
            return False
        if outage:
            self._outages[outage] = text
        self._faults.append(text)
        return True

    def latched(self) -> list[str]:
        return list(dict.fromkeys([*self._latched.values(), *self._faults]))

    def cleared(self) -> list[str]:
        """The latched trips whose cause is gone."""
        standing = {text for condition, text in self._latched.items() if condition in self.violated}
        return [text for text in dict.fromkeys(self._latched.values()) if text not in standing]

    def allow_leaving(self) -> None:
        """The operator is about to move: each violation may stay as it is, or shrink."""
        self._allowed = {condition: violation.excess for condition, violation in self.violated.items()}

    def reset(self) -> None:
        self._latched.clear()
        self._faults.clear()
        self._outages.clear()
        self._allowed.clear()
