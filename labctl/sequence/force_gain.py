"""A move to a load holds where the force stops rising: the specimen has yielded, or a load cell is stuck."""

import math
from bisect import bisect_right
from typing import NamedTuple

from labctl.rig.load_cells import LoadCell
from labctl.rig.model import Axis
from labctl.sequence.rig_view import RigView

#: A specimen has yielded if its force gains less than `GAIN` of itself while the travel grows by `GROWTH`.
#: Near the stated strength, a gain of less than `GAIN_NEAR_STRENGTH` is enough.
GAIN = 0.01
GAIN_NEAR_STRENGTH = 0.03
GROWTH = 0.12
#: Where it may yield, it must still harden by this share of its stiffness. Otherwise the load cell is stuck.
LEAST_HARDENING = 0.006
#: It has also yielded if its force gains less than this share while the travel doubles.
HARDENING_GAIN = 0.1
#: The specimen is loaded from this share of the target.
LOADED = 0.05
#: No specimen hardens so much that it reaches the target after yielding below this share of it.
NEAR_TARGET = 0.5
#: Below this share of the stated strength, no `bound` lets a specimen yield.
TOO_WEAK = 0.6
#: Where the actuator has only just touched the specimen before, it may go this much farther, in m.
CONTACT = 0.0005
#: Unloading is judged over stretches of this length in m. Its slope may fall to this share of the steepest.
STRETCH = 0.00025
LEAST_SLOPE = 0.25


class NewGround(NamedTuple):
    """For a move to a load: where it must hold if the force stops rising."""

    #: How far from zero the axis has been before, in this direction.
    frontier: float
    #: Whether it has carried load in this direction, so that the pins' slack lies behind the frontier.
    loaded_before: bool
    #: The stated strength, or 0.
    strength: float
    #: False where a `bound` lets the specimen yield, or something else tells when it does.
    stops_at_yield: bool = True
    #: For a target on a moment or a stress: it stops at yield anyway, if that target is within the strength.
    compares_with_strength: bool = False

    def must_stop_at_yield(self, force: float, share: float) -> bool:
        """`force` is the axis's own, at which the reading has come to this `share` of its target."""
        within_strength = self.compares_with_strength and abs(force) <= share * self.strength
        return self.stops_at_yield or within_strength


class SeekState(NamedTuple):
    """Where a move stands at one tick."""

    #: How far along its heading the axis is, and the part of that travel which readings may not yet show.
    at: float
    unseen: float
    #: The reading, as a share of the target.
    share: float
    stops_at_yield: bool


class ForceGain:
    """Watches one channel that rises with the load. `check` says why the move must hold, or nothing."""

    def __init__(
        self,
        view: RigView,
        axis: Axis,
        channel: str,
        ground: NewGround,
        heading: int,
        at: float,
        target: float | None,
    ) -> None:
        """`target` is None if the move ends on another channel."""
        self._view = view
        self._axis = axis
        self._channel = channel
        self._ground = ground
        self._heading = heading
        self._lead = view.rig.actuators[view.lead(axis)]
        size = math.inf if target is None else max(abs(target), abs(view.values[channel]))
        self._flutter = view.flutter(channel, size)
        self._stalled = "it has come almost no nearer to the target"
        if target is None:
            self._stalled = f"{channel} has almost stopped rising"
        self._force = view.values[channel] * heading
        #: The force and the place at the last gain.
        self._mark = (self._force, at)
        #: (place, force) under load, with the force that has relaxed at rest put back.
        self._path: list[tuple[float, float]] = []
        self._relaxed = 0.0

    def read(self, after_rest: bool) -> None:
        """At rest, force relaxes. That is no loss. A gain is the actuator, catching up with its command."""
        force = self._view.values[self._channel] * self._heading
        if after_rest and force < self._force:
            self._mark = (self._mark[0] + force - self._force, self._mark[1])
            self._relaxed += self._force - force
        self._force = force

    def check(self, state: SeekState) -> str:
        ground = self._ground
        if state.stops_at_yield and state.share > NEAR_TARGET and (why := self._hardens(state.at)):
            return why
        force = self._force
        loaded = state.share > LOADED and force > 0
        of_strength = self._share_of_strength()
        gain = GAIN_NEAR_STRENGTH if of_strength > 0.9 else GAIN
        may_yield = not state.stops_at_yield and state.share > NEAR_TARGET and not of_strength < TOO_WEAK
        if may_yield:
            gain = LEAST_HARDENING * GROWTH
        least = max(gain * force, self._flutter)
        force_then, at_then = self._mark
        # A yielded specimen may relax faster than it hardens. A stuck load cell does neither.
        change = abs(force - force_then) if may_yield else force - force_then
        if change > least or not (loaded or ground.loaded_before):
            self._mark = (force, state.at)
            return ""
        # A small force needs more travel to show a gain above its noise.
        growth = GROWTH * least / (gain * force) if loaded else GROWTH
        stalled = state.at - at_then
        allowed = max(growth * at_then, 4 * self._lead.tolerance) + state.unseen
        frontier = ground.frontier
        if not loaded:
            frontier += max(GROWTH * frontier, CONTACT)
        if stalled <= allowed or state.at <= frontier:
            return ""
        cause = "check the load cell and the specimen"
        if loaded and state.stops_at_yield:
            cause = "the specimen may have yielded"
        return f"{self._stalled} in {self._distance(stalled)} of travel; {cause}"

    def _share_of_strength(self) -> float:
        """NaN if no strength is stated."""
        if not (self._ground.strength and self._axis.force):
            return math.nan
        return self._view.values[self._axis.force] * self._heading / self._ground.strength

    def _hardens(self, at: float) -> str:
        """A specimen that hardens gains a little force all the time, but needs ever more travel for it."""
        path = self._path
        if not path or at > path[-1][0] + 0.02 * abs(path[-1][0]) + self._lead.step:
            path.append((at, self._force + self._relaxed))
        then = max(at / 2, self._ground.frontier)
        index = bisect_right(path, then, key=lambda point: point[0]) - 1
        if index < 0 or at < max(2 * then, then + 8 * self._lead.tolerance):
            return ""
        if path[-1][1] - path[index][1] >= HARDENING_GAIN * self._force - self._flutter:
            return ""
        distance = self._distance(at - then)
        return f"{self._channel} has risen very little in {distance} of travel; the specimen may have yielded"

    def _distance(self, travel: float) -> str:
        return self._view.show(travel, self._lead.feedback)


class PairGain:
    """If one load cell of a pair stops changing, the other alone would have to make up the force."""

    def __init__(
        self, view: RigView, axis: Axis, cells: list[LoadCell], ground: NewGround, heading: int, at: float
    ) -> None:
        self._view = view
        self._axis = axis
        self._cells = {cell.name: cell.actuator for cell in cells}
        self._ground = ground
        self._heading = heading
        self._lead = view.rig.actuators[view.lead(axis)]
        #: For each load cell: its reading when it last changed, and the place.
        self._marks = {name: (view.values[name], at) for name in self._cells}

    def check(self, state: SeekState) -> str:
        view = self._view
        ground = self._ground
        total = abs(view.values[self._axis.force or next(iter(self._cells))])
        for name, (then, at_then) in self._marks.items():
            force = view.values[name]
            flutter = view.flutter(name, math.inf)
            actuator = self._cells[name]
            waits = view.position[actuator] / self._axis.weights[actuator] * self._heading > state.at + 1e-9
            loaded = abs(force) >= 20 * flutter and abs(force) * state.share >= LOADED * total
            if waits or abs(force - then) > flutter or not loaded:
                self._marks[name] = (force, state.at)
                continue
            allowed = max(GROWTH * abs(at_then), 4 * self._lead.tolerance) + state.unseen
            if state.stops_at_yield and state.at > max(ground.frontier, at_then + allowed):
                distance = view.show(state.at - at_then, self._lead.feedback)
                return (
                    f"{name} has not changed in {distance} of travel; it is stuck, or that side has yielded"
                )
        return ""


class Springback:
    """A specimen unloads elastically. If its force stops falling on new ground, it is being loaded instead.

    That happens when the load cell has a zero error, which passes for a load that the test began with.
    """

    def __init__(self, view: RigView, axis: Axis, channel: str, frontier: float, at: float) -> None:
        """`frontier` is how far from zero the axis may go in any case."""
        self._view = view
        self._channel = channel
        self._frontier = frontier
        self._stretch = max(STRETCH, 4 * view.rig.actuators[view.lead(axis)].tolerance)
        self._flutter = view.flutter(channel, math.inf)
        self._mark = (abs(view.values[channel]), at)
        self._steepest = 0.0
        self._has_ended = False

    def has_ended(self, at: float, unseen: float) -> bool:
        """`unseen` is the travel that a late reading may not show yet."""
        force = abs(self._view.values[self._channel])
        force_then, at_then = self._mark
        travel = at - at_then
        # A small force needs more travel to show its slope above the noise.
        clear = 20 * self._flutter / self._steepest if self._steepest else 0.0
        if travel > max(self._stretch, min(clear, 4 * self._stretch)) + unseen:
            fall = force_then - force
            self._has_ended = fall + self._flutter < LEAST_SLOPE * self._steepest * travel
            self._steepest = max(self._steepest, (fall - self._flutter) / travel)
            self._mark = (force, at)
        return self._has_ended and at > self._frontier
