"""A move's envelope: how far each actuator may go, and how much force it may meet.

It is fixed before the move starts. It comes from the size of the test, and never from the present reading
of the sensor that steers the move. docs/safety.md states the formulas.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from labctl.rig.model import Axis, Range
from labctl.sequence.cursor import Cursor
from labctl.sequence.rig_view import RigView, Stuck
from labctl.sequence.scope import Leg, Scope
from labctl.units import LENGTH, NONE

#: A leg may go this many times as far as earlier legs needed, and `MARGIN` more, in m.
GROWTH = 1.15
MARGIN = 0.001
#: Where no leg has gone that way yet, it may go this many times as far, and `SLACK` more for the pins.
UNTRIED = 1.5
SLACK = 0.010
#: On a first leg the frame may give this many times as much as the specimen, up to `MOST_GIVE`.
GIVE = 15
MOST_GIVE = 0.020
#: Cracking may make a specimen this many times softer on the way to a force.
SOFTENING = 6
#: It may become this many times softer on the way to a force that the other direction has carried.
WEAKER_SIDE = 2
#: A strain follows the force, so a greater one may need this many times the travel as the specimen softens.
GREATER_STRAIN = 2
#: A hinge's rotation times the height may be this many times less than the displacement.
HINGE_SHARE = 4
#: A specimen may carry this many times its stated strength, or `HARDENING` times its greatest force so far.
OVERSTRENGTH = 2.0
HARDENING = 1.3
#: A test that starts this many times its smallest target from zero begins with a move of its own.
FAR_OFF = 1.2
#: This share of the greatest force counts as no load, where the actuator may go no farther.
NO_LOAD = 0.05


class AtEdge(Stuck):
    """A move has come to the edge of its envelope. The operator may widen it."""

    def __init__(self, text: str, kind: Literal["travel", "force", "stalled"] = "travel") -> None:
        """A move that has `stalled` makes its own edge, so that continuing does not push on bit by bit."""
        super().__init__(text)
        self.kind = kind


def too_much_force(channel: str, force: float, greatest: float, show: Callable[[float, str], str]) -> AtEdge:
    text = f"{channel} is {show(force, channel)}, and the greatest force allowed in this move is "
    return AtEdge(f"{text}{show(greatest, channel)}, because of the stated strength", "force")


@dataclass(frozen=True)
class Envelope:
    #: The commands that each actuator may be given, from the test's zero. Any other actuator must not move.
    travel: Mapping[str, Range] = field(default_factory=dict)
    #: By axis: the size of force beyond which it must not be pushed.
    force: Mapping[str, float] = field(default_factory=dict)
    #: Whether the measured displacement must keep to it too. A jog may have to meet a sagged actuator.
    measured: bool = False


def between(view: RigView, *goals: Mapping[str, float], margin: float = 0.0) -> dict[str, Range]:
    """The travel from where the actuators are to each of these goals, and a share of each goal more."""
    travel: dict[str, Range] = {}
    for name, at in view.position.items():
        # The move before may have ended within this tick, and its last step is yet to be sent.
        sent = view.sent[name] - view.origin[name]
        if abs(at - sent) > 1e-12:
            travel[name] = (min(at, sent), max(at, sent))
    for goal in goals:
        for name, end in goal.items():
            low, high = travel.get(name, (view.position[name], view.position[name]))
            extra = margin * abs(end) + 3 * view.rig.actuators[name].tolerance if margin else 0.0
            travel[name] = (min(low, end - extra), max(high, end + extra))
    return travel


def first_reach(length: float) -> float:
    """How far the actuator may go to move the specimen by `length`, while nothing is known of the frame."""
    return UNTRIED * length + min(GIVE * length, MOST_GIVE) + SLACK


def is_far_off(way_back: float, smallest_target: float, margin: float = MARGIN) -> bool:
    """Whether the way back to zero, before a test, is a larger move than its first cycle."""
    return way_back > FAR_OFF * smallest_target + margin


def actuator_bound(bound: float) -> float:
    """How far the actuator may go in a hybrid step, whose `bound` is on a sensor outside it."""
    return max(GROWTH * bound, bound + SLACK)


class Reach:
    """Works out envelopes from what earlier legs needed, which the cursor keeps as `needs` and `covered`."""

    def __init__(self, cursor: Cursor, scope: Scope) -> None:
        self._cursor = cursor
        self._scope = scope

    def cover(self, positions: Mapping[str, float]) -> None:
        for name, at in positions.items():
            low, high = self._cursor.covered.get(name, (0.0, 0.0))
            self._cursor.covered[name] = [min(low, at), max(high, at)]

    def covered(self, axis: Axis, heading: int) -> float:
        """How far from zero the axis has been, that way."""
        ends = self._cursor.covered.get(next(iter(axis.weights)), (0.0, 0.0))
        return abs(ends[heading > 0])

    def note_forces_at_start(self, view: RigView) -> None:
        """For unloading: whether each axis, and each actuator of a pair, began under load.

        Until an axis has moved, the newest note counts, since an axial load may change these forces.
        """
        rig = view.rig
        has_moved = any(self.covered(axis, way) for axis in rig.axes.values() for way in (1, -1))
        for axis in (*rig.axes.values(), *rig.paired_axes()):
            force = view.values.get(axis.force or "", math.nan)
            if axis.force and math.isfinite(force) and not view.doubted:
                force = force if abs(force) > 3 * view.flutter(axis.force, math.inf) else 0.0
                start = {"0": [force, view.position[view.lead(axis)]]}
                needs = self._cursor.needs.setdefault(axis.name, {})
                if axis.force not in needs or not has_moved:
                    needs[axis.force] = start

    def learn(self, view: RigView, axis: Axis, channels: Iterable[str]) -> None:
        """At rest, note the travel that each channel's reading has needed. The first call marks the start."""
        at = view.position[view.lead(axis)]
        for channel in channels:
            reading = view.values[channel]
            if view.doubted or not math.isfinite(reading):
                continue
            needs = self._cursor.needs.setdefault(axis.name, {}).setdefault(channel, {"0": [reading, at]})
            start, start_at = needs["0"]
            way = 1 if at > start_at else -1
            change = (reading - start) * way
            before, before_at = needs.get(str(way), needs["0"])
            if (
                at != start_at
                and change > 50 * view.noise.get(channel, 0.0)
                and change >= 0.98 * (before - start) * way
            ):
                needs[str(way)] = [reading, way * max(at * way, before_at * way)]

    def _needed(self, axis: Axis, channel: str, way: int) -> tuple[float, float] | None:
        """The greatest change of a reading so far that way, and the travel that it needed."""
        needs = self._cursor.needs.get(axis.name, {}).get(channel, {})
        if str(way) not in needs:
            return None
        (start, start_at), (reading, at) = needs["0"], needs[str(way)]
        return abs(reading - start), abs(at - start_at)

    def has_loaded(self, axis: Axis, way: int) -> bool:
        """Taking off a load that was there at the start does not count."""
        needed = self._needed(axis, axis.force or "", way)
        if needed is None:
            return False
        force = self._cursor.needs[axis.name][axis.force or ""][str(way)][0]
        return force * way > NO_LOAD * needed[0]

    def toward(self, axis: Axis, leg: Leg, heading: int, stated: float | None, planned: float) -> float:
        """How far from zero a leg that ends on a reading may go. Infinite if nothing tells.

        `stated` is the step's bound, and `planned` the greatest displacement in the protocol.
        """
        start, start_at = self._cursor.needs.get(axis.name, {}).get(leg.channel, {}).get("0", (0.0, 0.0))
        change = max((leg.point[axis.name] - start) * heading, 0.0)
        if self._scope.rig is not None and self._scope.rig.is_load(leg.channel):
            unloads = leg.point[axis.name] * heading <= 0 and self._is_unloaded_within(axis, heading)
            if stated and unloads:
                return min(stated, self.unloading(axis, heading))
            return stated or self._to_force(axis, leg, heading, change, planned)
        if stated and self._is_gauge(leg.channel):
            return stated  # a strain is far from proportional to travel, once the specimen cracks
        learnt = self._to_reading(axis, leg.channel, heading, change)
        if learnt is not None:
            return min(start_at * heading + learnt, stated or math.inf)
        height = self._scope.parameter("height")
        if stated:
            return stated
        if leg.dimension == LENGTH:
            return abs(start_at) + first_reach(change)
        if leg.dimension == NONE and height and not self._is_strain(leg.channel):
            return abs(start_at) + first_reach(HINGE_SHARE * change * height)
        return math.inf

    def _is_gauge(self, channel: str) -> bool:
        rig = self._scope.rig
        sources = [rig.channels[name] for name in rig.sources(channel)] if rig else []
        return any(source.yield_strain or source.calibration.kind == "bridge" for source in sources)

    def _is_strain(self, channel: str) -> bool:
        rig = self._scope.rig
        return rig is not None and any(rig.channels[name].dimension == NONE for name in rig.sources(channel))

    def _to_reading(self, axis: Axis, channel: str, heading: int, change: float) -> float | None:
        """Slack and the frame take a smaller share of a larger move, so travel grows less than a reading."""
        own = self._needed(axis, channel, heading)
        other = self._needed(axis, channel, -heading)
        if own is None:
            return other and UNTRIED * other[1] * max(change / other[0], 1.0) + SLACK
        travel = own[1] * max(change / own[0], 1.0)
        if other and other[0] > own[0]:
            # After yielding the other way, the specimen resists sooner, and the frame gives more.
            travel = max(travel, other[1] * max(change / other[0], 1.0))
        if self._is_gauge(channel) and change > 1.02 * own[0]:
            return GREATER_STRAIN * travel + MARGIN
        return GROWTH * travel + MARGIN

    def _to_force(self, axis: Axis, leg: Leg, heading: int, change: float, planned: float) -> float:
        needed = [need for way in (1, -1) if (need := self._needed(axis, leg.channel, way))]
        farthest = max(self.covered(axis, 1), self.covered(axis, -1))
        if leg.point[axis.name] * heading <= 0 and (needed or farthest > MARGIN):
            return self.unloading(axis, heading)
        if not needed:
            rule = self._scope.rule
            estimate = rule.estimate if rule and rule.estimate and self._yield_is_length() else 0.0
            size = max(planned, 2 * estimate)
            return first_reach(size) if size else math.inf
        force, travel = max(needed)
        if change > 1.02 * force or not self.has_loaded(axis, heading):
            return max(SOFTENING * travel * change / force, UNTRIED * farthest) + SLACK
        # The force may have been reached only in the other direction, which may be stiffer.
        own_force, own_travel = self._needed(axis, leg.channel, heading) or (force, travel)
        if change <= 1.02 * own_force:
            return UNTRIED * farthest + MARGIN
        return max(UNTRIED * farthest, WEAKER_SIDE * own_travel * change / own_force) + MARGIN

    def unloading(self, axis: Axis, heading: int) -> float:
        """Zero force lies on ground that has been covered, unless the test began under load."""
        return self.covered(axis, heading) + (MARGIN if self._is_unloaded_within(axis, heading) else SLACK)

    def _is_unloaded_within(self, axis: Axis, heading: int) -> bool:
        start = self._cursor.needs.get(axis.name, {}).get(axis.force or "", {}).get("0", (math.inf,))[0]
        return abs(start) <= self.no_load(axis) / 2 or self.has_loaded(axis, heading)

    def no_load(self, axis: Axis) -> float:
        """A force that is too small to be worth leaving covered ground for."""
        for whole in self._scope.axes.values():
            if axis.weights.keys() < whole.weights.keys():  # one actuator of a pair
                return NO_LOAD * self._greatest_force(whole) / len(whole.weights)
        return NO_LOAD * self._greatest_force(axis)

    def _greatest_force(self, axis: Axis) -> float:
        greatest: float = max(self._cursor.strength.get(axis.name + side, [0.0])[0] for side in "+-")
        return greatest

    def travel_ratio(self, axis: Axis, channel: str, reading: float, at: float) -> float:
        """A displacement over the actuator's travel, against the most that it has been before; 0 at first."""
        needed = [need for way in (1, -1) if (need := self._needed(axis, channel, way))]
        if not needed:
            return 0.0
        start, start_at = self._cursor.needs[axis.name][channel]["0"]
        if abs(reading - start) < 0.9 * max(needed)[0]:
            return 0.0  # in a small cycle, what the specimen kept from a large one counts for too much
        before = max(1.0, *(change / travel for change, travel in needed))
        return abs(reading - start) / (before * abs(at - start_at) + MARGIN / 4)

    def _yield_is_length(self) -> bool:
        rule = self._scope.rule
        declared = rule is not None and self._scope.parameters.all[rule.parameter].dimension == LENGTH
        return declared or self._scope.yield_factor != 1

    def forces(self) -> dict[str, float]:
        """The force that a move may meet, for the axis whose strength is stated."""
        axis = next(iter(self._scope.axes.values()), None)
        if axis is None or axis.force is None or not self._scope.strength():
            return {}
        return {axis.name: max(OVERSTRENGTH * self._scope.strength(), HARDENING * self._greatest_force(axis))}
