"""A move toward a reading: a force, or a sensor outside the actuator."""

import math

from labctl import units
from labctl.rig.load_cells import load_cells
from labctl.rig.model import Axis
from labctl.sequence.envelope import AtEdge
from labctl.sequence.force_gain import ForceGain, NewGround, PairGain, SeekState, Springback
from labctl.sequence.late_readings import LateReadings
from labctl.sequence.rig_view import LAG, RigView

#: It gives up after this share of the stroke's span without progress, unless the step says otherwise.
PATIENCE = 0.03
#: It gives up if the reading moves away from the target by this share of the first gap.
SETBACK = 0.15
#: A reading is slow if it may be this many seconds behind the command.
SLOW_READING = 1.0
#: Unloading that comes to an early end on new ground is done, if only this share of the force is left.
NEARLY_UNLOADED = 0.1


class Seek:
    """Moves along an axis until a channel reaches a target. The channel must rise with the axis.

    It starts gently, and slows as the target nears. It raises `AtEdge` at `reach` from zero, and
    when the reading runs the wrong way or stops coming nearer.
    """

    def __init__(
        self,
        view: RigView,
        axis: Axis,
        channel: str,
        target: float,
        rate: float,
        reach: float = math.inf,
        patience: float | None = None,
        new_ground: NewGround | None = None,
        enough: float = 0.0,
        alone: bool = True,
        unloads_within: float = math.inf,
    ) -> None:
        """A reading within `enough` of the target will do, if the axis can go no farther.

        Unless it moves `alone`, another axis may for a while push its reading away from the target.
        Beyond `unloads_within` from zero, a move to zero force goes on only while the specimen springs back.
        """
        rig = view.rig
        lead = rig.actuators[view.lead(axis)]
        value = view.values[channel]
        self._view = view
        self._axis = axis
        self._channel = channel
        self._target = target
        self._lead = lead
        self._new_ground = new_ground
        self.enough = enough
        self._alone = alone
        self._setback = SETBACK if alone else 4 * SETBACK
        self._is_length = rig.quantity(channel).dimension == units.LENGTH
        self._is_force = rig.is_load(channel)
        self._rate = min(rate, rig.max_rate(axis))
        # A reading that is repeated for a while needs a slower approach than one that is only late.
        repeats = max(
            rig.instruments[rig.channels[name].instrument].repeats_for for name in rig.sources(channel)
        )
        self._lag = LAG + rig.delay(channel) + repeats
        self._patience = patience or PATIENCE * view.span(axis)
        self.heading = 1 if target > value else -1
        #: How far along the heading the axis is. Of a pair, the actuator that is ahead waits for the other.
        self._at = min(view.position[name] / weight * self.heading for name, weight in axis.weights.items())
        if lead.driver_class.manual:
            self._at = self._measured_place()
        self._end = min(view.travel(axis)[self.heading > 0] * self.heading, reach)
        #: The speed, in m/s, at which even a very stiff specimen is met gently.
        self._creep = max(lead.tolerance, 2 * lead.step) / self._lag
        self._speed = self._creep
        self.covered = 0.0
        self._first_gap = self._gap = abs(target - value)
        self._noise = view.noise.get(channel, 0.0)
        self._flutter = view.flutter(channel, max(abs(target), abs(value)))
        self._tolerance = max(3 * self._noise, 0.002 * (abs(target) or self._gap))
        #: Marks of (gap, place): for the slope, and for the last progress.
        self._slope_mark = self._progress_mark = (self._gap, self._at)
        self._late: LateReadings | None = None
        if self._lag > SLOW_READING and not lead.driver_class.manual:
            frontier = math.inf if new_ground is None else new_ground.frontier
            self._late = LateReadings(view, channel, self._lag, self._at, self._gap, frontier)
        self._gains: list[ForceGain] = []
        self._pair: PairGain | None = None
        if new_ground is not None:
            self._watch_gain(new_ground)
        self._springback: Springback | None = None
        if unloads_within < self._end:
            self._springback = Springback(view, axis, channel, unloads_within, self._at)
        self._last_moved = self._began = view.now

    def _watch_gain(self, ground: NewGround) -> None:
        view = self._view
        axis = self._axis
        self._gains.append(ForceGain(view, axis, self._channel, ground, self.heading, self._at, self._target))
        if axis.force and axis.force != self._channel:
            # A moment with a P-delta term goes on rising after yield. The actuator's force does not.
            self._gains.append(ForceGain(view, axis, axis.force, ground, self.heading, self._at, None))
        cells = [cell for cell in load_cells(view.rig, self._channel, axis) if cell.axis is axis]
        if len(cells) > 1:
            self._pair = PairGain(view, axis, cells, ground, self.heading, self._at)

    @property
    def share(self) -> float:
        if not self._first_gap:
            return 1.0
        return min(max(1 - self._gap / self._first_gap, 0.0), 1.0)

    def tolerance(self) -> float:
        """A stiff specimen cannot be brought nearer than half a step of the output."""
        return max(self._tolerance, 0.5 * self._lead.step * self._view.slopes.get(self._channel, 0.0))

    def short_by(self) -> float:
        return (self._target - self._view.values[self._channel]) * self.heading

    def advance(self, dt: float) -> bool:
        """Move for `dt` seconds. True, with no move, once the target is met."""
        view = self._view
        gap = self.short_by()
        after_rest = view.now - self._last_moved > LAG
        if after_rest:
            self._allow_for_rest(gap - self._gap)
        for gain in self._gains:
            gain.read(after_rest)
        self._last_moved = view.now
        self._gap = gap
        if self._late is not None:
            self._late.note(self._at)
        if gap <= self.tolerance():
            return not view.doubted
        if not self._may_go_on():
            return True
        room = self._room()
        if self._late is not None and self._slope():
            room = min(room, self._late.room(self._slope(), 4 * self._lead.tolerance))
        move = min(self._next_speed(dt) * dt, room)
        self._at += move
        self.covered += move
        for name, weight in self._axis.weights.items():
            if view.position[name] / weight * self.heading < self._at:
                view.position[name] = self._at * self.heading * weight
        return False

    def follow_hand(self) -> bool:
        """The operator moves the axis. It has the same checks, whenever it has come farther."""
        view = self._view
        travel = self._measured_place() - self._at
        if not travel > self._lead.tolerance / 2:
            return self._room() > 1e-12 or self._may_go_on()
        gap = self.short_by()
        if gap > self._gap + self._flutter:  # a hand rests between its strokes
            self._allow_for_rest(gap - self._gap)
        for gain in self._gains:
            gain.read(after_rest=True)
        self._speed = travel / max(view.now - self._last_moved, LAG)
        self._last_moved = view.now
        self._gap = gap
        self._at += travel
        self.covered += travel
        return self._may_go_on()

    def _measured_place(self) -> float:
        view = self._view
        places = [view.values[view.rig.actuators[a].feedback] / w for a, w in self._axis.weights.items()]
        return min(place * self.heading for place in places)

    def _room(self) -> float:
        return self._end - self._lead.tolerance - self._at

    def _may_go_on(self) -> bool:
        """False if it can go no farther, and is near enough. Raises `AtEdge` if it is not near enough."""
        view = self._view
        if self._new_ground is not None:
            view.refuse_if_dropped(self._channel)
        if not view.doubted:
            self._learn_slope()
            self._check_progress()
            if self._new_ground is not None:
                self._check_gain(self._new_ground)
            if self._springback is not None and self._springback.has_ended(self._at, self._unseen()):
                if self._gap <= max(self.enough, NEARLY_UNLOADED * self._first_gap):
                    return False
                why = "it has almost stopped falling, beyond where the actuator has been"
                raise AtEdge(self._failure(f"{why}; the load cell's zero is probably wrong"), "stalled")
        if self._room() > 1e-12:
            return True
        if self._gap <= self.enough:
            return False
        end = view.show(self._end * self.heading, self._lead.feedback)
        raise AtEdge(self._failure(f"the actuator has reached its bound of {end}"))

    def _allow_for_rest(self, change: float) -> None:
        """At rest, force relaxes and the specimen creeps. That is neither progress nor loss."""
        self._slope_mark = (self._slope_mark[0] + change, self._slope_mark[1])
        self._progress_mark = (self._progress_mark[0] + change, self._progress_mark[1])
        self._speed = self._creep

    def _learn_slope(self) -> None:
        at = self._at if self._late is None else self._late.place_of_reading()
        gained = self._slope_mark[0] - self._gap
        if gained < -self._flutter:
            self._slope_mark = (self._gap, at)
        if gained < max(10 * self._noise, 0.02 * self._first_gap, self._flutter):
            return
        slope = gained / max(at - self._slope_mark[1], self._lead.step, 1e-7)
        if before := self._view.slopes.get(self._channel):
            # It changes by steps, so that neither the pins' slack nor a burst of noise sets it.
            least, most = (0.8, 8.0) if self._alone else (0.4, 1.2)
            slope = min(max(slope, least * before), most * before)
        self._view.slopes[self._channel] = slope
        self._slope_mark = (self._gap, at)

    def _slope(self) -> float:
        """How steeply the reading is expected to change with travel; 0 if that is not known."""
        slope = self._view.slopes.get(self._channel, 0.0)
        if self._is_length:
            # A slow reading lags, so the slope that is learnt from it may be far too low.
            least = 1.0 if self._lag > SLOW_READING or not slope else 0.5
            slope = max(slope, least)
        return slope

    def _unseen(self) -> float:
        """The travel that a late reading may not show yet."""
        return self._speed * (self._lag - LAG) if self._late is None else self._late.unseen()

    def _next_speed(self, dt: float) -> float:
        slope = self._slope()
        if slope:
            wanted = max(self._gap / slope / self._lag, self._creep / 2)
        else:
            # Until a force has begun to rise, a stiff specimen may be just beyond the pins' slack.
            wanted = self._creep if self._is_force else self._rate
        self._speed = min(wanted, self._speed * (1 + dt / self._lag), self._rate)
        return self._speed

    def _check_progress(self) -> None:
        best, best_at = self._progress_mark
        if self._view.now - self._began < self._lag + LAG and self._gap > best:
            self._progress_mark = (self._gap, best_at)  # the move before this one may still show
            return
        reading = abs(self._view.values[self._channel])
        if self._gap < best - max(6 * self._noise, 0.005 * self._first_gap):
            self._progress_mark = (self._gap, self._at)
            if self._late is not None:
                self._late.came_nearer(self._gap)
        elif (
            self._gap
            > best + self._setback * self._first_gap + 5 * self._tolerance + 0.05 * reading + self._flutter
        ):
            if self.covered > 4 * self._lead.tolerance:
                raise AtEdge(
                    self._failure("it is moving away from the target; check its sign, and the specimen"),
                    "stalled",
                )
        elif self._at - best_at > self._patience + self._unseen():
            distance = self._view.show(self._patience, self._lead.feedback)
            raise AtEdge(self._failure(f"it has come no nearer in {distance} of travel"), "stalled")

    def _check_gain(self, ground: NewGround) -> None:
        share = self._view.values[self._channel] / self._target
        stops = ground.must_stop_at_yield(self._view.values.get(self._axis.force or "", 0.0), share)
        state = SeekState(self._at, self._unseen(), share, stops)
        for watch in (*self._gains, self._pair):
            if watch is not None and (why := watch.check(state)):
                raise AtEdge(self._failure(why))

    def _failure(self, why: str) -> str:
        now = self._view.show(self._view.values[self._channel], self._channel)
        target = self._view.show(self._target, self._channel)
        return f"{self._channel} reads {now} and cannot reach {target}: {why}"
