"""A steering sensor whose reading shifts by more than the actuators' travel explains: it slipped, or fell."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.safety.blind_travel import BlindTravel
from labctl.engine.safety.expected_change import ExpectedChange
from labctl.engine.safety.hidden_jump import Reading, RecentReadings
from labctl.engine.safety.movement import Movement
from labctl.engine.safety.plateau import Plateau
from labctl.engine.safety.steering import SteeringChannel
from labctl.engine.safety.violation import SUSPECT, Violation
from labctl.sequence.rig_view import LAG

#: Seconds for which a jump is given to show itself as a steep slope, once the actuators have stopped.
VERDICT = 0.5
#: A jump that is over within this many seconds was a burst of noise.
BURST = 0.1


class _Totals(NamedTuple):
    commanded: float
    measured: float
    axial_changes: int


@dataclass
class _Jump:
    """A jump that may yet prove to be a burst of noise, or the start of a steeper slope."""

    time: float
    #: The time stamp of the first reading that it changed.
    stamp: float
    before: float
    after: float
    travel: float
    totals: _Totals
    readings: int = 0


class Shift:
    """Watches one measured channel. The violation stands until the reading shifts back, or is accepted."""

    def __init__(
        self,
        hardware: ConnectedRig,
        name: str,
        channel: SteeringChannel,
        movement: Movement,
        memory: dict[str, Any],
        note_drop: Callable[[str], None],
    ) -> None:
        """`note_drop` is told if this is a load cell that loses much of its reading at once."""
        self._hardware = hardware
        self.name = name
        self.channel = channel
        self._movement = movement
        self._values = hardware.filtered
        self._read_at = hardware.acquisition.read_at
        self._stamp = self._jumped_at = -math.inf
        self._expected = ExpectedChange(hardware, name, channel, movement, memory.get("slope"), note_drop)
        period = max(hardware.rig.period(name) or 1.0, 1 / hardware.rig.control_rate)
        #: The travel at each reading by which this one may lag.
        count = hardware.readings_late(name) + (round((LAG + 1.0) / period) if movement.slow else 0)
        self._totals: deque[_Totals] = deque([self._now()], maxlen=count)
        #: At most this share of that travel lies between two readings of a quick sensor, at a steady speed.
        self._in_one_reading = 2 / 3 if count == 3 else 1.0
        #: A slow instrument delivers late too, so the travel just before those readings may still show.
        self._earlier_travel = 0.0
        self._last: float = memory.get("value", math.nan)
        self._slope_from = (self._last, self._now())
        #: The reading and the force when the actuators last came to rest.
        self._rest = (self._last, memory.get("force", channel.load.force))
        quick_and_alone = (
            self._expected.is_force and not self._expected.is_slow and len(channel.load.axis.weights) == 1
        )
        self._plateau = Plateau(channel.load, movement.tolerance) if quick_and_alone else None
        self._expected.has_fallen = bool(memory.get("has_fallen"))
        self._resumed = "value" in memory
        self._blind = BlindTravel(channel.load, memory.get("blind", {}))
        self._can_be_fitted = channel.steered.moves_with_axis and not self._expected.is_force
        self._was_dead = False
        #: After a shift that came with unseen travel: "estimated", or "unknown" if its size cannot be told.
        self.size_is: str = memory.get("size_is", "")
        #: After a correction: the reading that shows it to have undone a shift.
        self._restored = memory.get("restored", math.nan)
        self._jump: _Jump | None = None
        repeats = hardware.readings_late(name) > 3
        on_each_side = 3 if repeats else max(3, math.ceil(BURST / period) + 1)
        self._recent = RecentReadings(on_each_side, repeats, late=period > LAG)
        #: By how much the reading has shifted, and since when.
        self.offset = memory.get("offset", 0.0)
        self.since = memory.get("since", 0.0)
        #: What the order `rezero` has added to its readings, in all.
        self.rezeroed = memory.get("rezeroed", 0.0)
        #: When the sensor was last known to be stuck; and whether the shift came straight after that.
        self.stuck_until = -math.inf
        self.came_free = bool(memory.get("came_free"))
        self._violation: Violation | None = None
        self._tolerated = 0.0
        self._judge(abs(self.offset))

    def _now(self) -> _Totals:
        return _Totals(self._movement.commanded, self._movement.measured, self._movement.axial_changes)

    def _travel_since(self, then: _Totals) -> float:
        return max(self._movement.commanded - then.commanded, self._movement.measured - then.measured)

    def _explained_in_one_reading(self) -> float:
        return self._expected.with_travel(self._travel_in_one_reading())

    def _travel_in_one_reading(self) -> float:
        return max(self._travel_since(self._totals[0]) * self._in_one_reading, self._earlier_travel)

    def check(self, now: float) -> Violation | None:
        stamp = self._read_at(self.name)
        if stamp != self._stamp:
            # A resume begins with a check at an earlier time. A new zero must not reach back to that.
            now = max(now, stamp - 1e-6)
            # The filter shows a jump one reading after the sensor made it.
            self._jumped_at = self._stamp - 1e-6
            if self.channel.steered.standby:  # the readings since the last look may still be good
                self._jumped_at = stamp - 1e-6
            self._stamp = stamp
            value = self._values[self.name]
            if value == value:
                if not (self._resumed or self._was_dead):
                    self._expected.note_change(abs(value - self._last))
                least = self._expected.least_shift()
                if (self._resumed or self._was_dead) and self._blind.travel:
                    self._read_after_blind_travel(now, value, least)
                else:
                    self._read(now, value, least)
                self._was_dead = False
                self._blind.note(value, self._can_be_fitted and self._jump is None and not self.shifted)
                self._last = value
                if self._plateau is not None:
                    self._plateau.add(value, least)
                self._look_for_hidden_jump(stamp, value, least)
                oldest = self._totals[0]
                self._totals.append(self._now())
                if self._expected.is_slow:
                    self._earlier_travel = self._travel_since(oldest) - self._travel_since(self._totals[0])
            else:
                self._was_dead = True
        if self._jump is not None and self._violation is None and not self._movement.moving:
            return SUSPECT
        return self._violation

    def _read_after_blind_travel(self, now: float, value: float, least: float) -> None:
        change = value - self._last
        estimate = self._blind.estimate()
        if estimate is None:
            was_shifted = self.shifted
            if not self._travel_since(self._totals[0]):
                least += self._expected.with_travel(abs(self._blind.travel)) / 2
            self._read(now, value, least)
            self.size_is = "unknown" if self.shifted and not was_shifted else self.size_is
        elif abs(value - self._restored) <= least or (
            not self.shifted and abs(change - estimate.change) <= 2 * least + estimate.doubt
        ):
            self.accept(change)
        else:
            self.stuck_until = -math.inf  # it only seemed to stand still
            self._shifted(now, change - estimate.change, value, size_is="estimated")
        self._resumed = False

    def _read(self, now: float, value: float, least: float) -> None:
        travel = max(self._travel_since(self._totals[0]), self._earlier_travel)
        if self._last != self._last:
            self._begin_again(value)
        elif self._resumed and abs(value - self._restored) <= least:
            self._resumed = False
            self.accept(value - self._last)
        elif self._resumed and self._violation is not None:
            self._resumed = False
            self._shifted(now, value - self._last, value)
        elif self._resumed:
            self._resumed = False
            self._check_at_rest(now, value, least + self._expected.with_travel(travel) / 2, unseen=True)
            self._begin_again(value)
        elif self._jump is not None:
            self._follow_jump(now, value, self._jump)
        elif self._is_first_load_on_standby(value - self._last, least, travel):
            self._expected.note_slope(value - self._last, travel / 2)
            self._begin_again(value)
        elif self._has_jumped(value, least, travel):
            self._jump = _Jump(now, self._jumped_at, self._last, value, travel, self._now())
        elif travel or self._movement.axial_changes != self._totals[0].axial_changes:
            self._rest = (value, self.channel.load.force)
            self._learn_slope(value, least)
        elif self._violation is not None:
            self.offset += value - self._last  # someone may be putting the sensor back
            self._judge()
            self._begin_again(value)
        else:
            self._slope_from = (value, self._now())
            self._check_at_rest(now, value, least)

    def _is_first_load_on_standby(self, change: float, least: float, travel: float) -> bool:
        """The looks are too far apart to show how the force first rose."""
        if not (travel and self.channel.steered.standby) or self._expected.size() > 2 * least:
            return False
        return change * self.channel.load.side * math.copysign(1, self.channel.weights[self.name]) > least

    def _is_unexplained(self, value: float, least: float) -> bool:
        change = abs(value - self._last)
        return change > least and change > least + self._explained_in_one_reading()

    def _has_jumped(self, value: float, least: float, travel: float) -> bool:
        if self._is_unexplained(value, least):
            return True
        if self._plateau is None or value == self._last or abs(self._last) < self._expected.size() / 2:
            return False
        return self._plateau.is_left_too_fast(value, least, travel)

    def _look_for_hidden_jump(self, stamp: float, value: float, least: float) -> None:
        expected = self._expected
        load = self.channel.load
        newest = self._hardware.values
        if math.isnan(newest[self.name]) or (self._totals[0] == self._totals[-1] and self._recent.at_rest):
            self._recent.clear()  # at rest, nothing can hide a jump
            return
        position = sum(newest[name] / weight for name, weight in self._movement.feedbacks)
        force = newest[load.axis.force] if load.axis.force else 0.0
        reading = Reading(stamp, newest[self.name], position, self._movement.commanded, force, expected.slope)
        floor = expected.least_hidden_jump(least)
        jump = self._recent.add(reading, floor)
        if jump is not None and expected.slope and not expected.explains(jump, may_fall=not self.shifted):
            self._shifted(jump.after.time - 1e-6, jump.size, value, floor)

    def _begin_again(self, value: float) -> None:
        self._jump = None
        self._rest = (value, self.channel.load.force)
        self._slope_from = (value, self._now())

    def _learn_slope(self, value: float, least: float) -> None:
        then, totals = self._slope_from
        if abs(value - then) > least:
            travel = self._travel_since(totals)
            if self._expected.is_slow:  # the change may come from earlier travel, which was faster
                travel = max(travel, self._travel_in_one_reading())
            if travel > self._movement.step:
                self._expected.note_slope(value - then, travel)
            self._slope_from = (value, self._now())

    def _check_at_rest(self, now: float, value: float, least: float, unseen: bool = False) -> None:
        rest, rest_force = self._rest
        change = value - rest
        if abs(change) <= 2 * least:
            return
        if abs(change) > 2 * least + self._expected.at_rest(change, rest, rest_force, unseen):
            self._shifted(now, change, value)

    def _follow_jump(self, now: float, value: float, jump: _Jump) -> None:
        jump.readings += 1
        further = self._travel_since(jump.totals)
        size = jump.after - jump.before
        if (value - self._last) / size < -0.6:  # it has jumped back
            self._begin_again(value)
            return
        first_force = self._expected.is_force and not self._expected.slope and jump.travel and further
        if first_force and abs(value - jump.before) < abs(size) / 4:  # the actuator has let go again
            self._expected.note_slope(size, jump.travel)
            self._begin_again(value)
            return
        if jump.readings < 2 or now - jump.time < BURST - 1e-6:
            return
        if jump.travel and further >= max(3 * self._movement.step, jump.travel / 3):
            goes_on = (value - jump.after) / further / (size / jump.travel) > 0.5 / self._in_one_reading
            goes_on = goes_on or self._expected.is_first_contact(size, jump.travel, far=False)
        elif jump.travel and now - jump.time < VERDICT:
            return
        else:
            far = self._expected.is_slow or jump.travel > 4 * self._movement.tolerance
            goes_on = self._expected.is_first_contact(size, jump.travel, far)
        if goes_on and not self._expected.slope:
            # The jump itself may be only the end of the pins' slack.
            self._expected.note_slope(value - jump.before, jump.travel + further)
        if goes_on:
            self._expected.note_slope(size, jump.travel)
        if goes_on or self._is_a_drop(jump):
            self._begin_again(value)
        else:
            self._shifted(jump.stamp, size, value)

    def _is_a_drop(self, jump: _Jump) -> bool:
        """Whether the specimen has cracked or broken."""
        if self._expected.is_force:
            return not self.shifted and self._expected.is_fall_in_force(jump.before, jump.after)
        return self._expected.is_spring_back(jump.after - jump.before, self._rest[1])

    def _shifted(
        self, time: float, change: float, value: float, least: float = math.inf, size_is: str = ""
    ) -> None:
        self.size_is = size_is or (self.size_is if self.shifted else "")
        if self._violation is None:
            self.offset = 0.0
            self.since = time
            self.came_free = time - self.stuck_until < VERDICT + 2 * self._hardware.rig.delay(self.name)
        self.offset += change
        self._judge(least)
        self._begin_again(value)
        self._recent.clear()

    def _judge(self, least: float = math.inf) -> None:
        """A sensor that has been put back may be off by half of what tripped, and by no more than a shift."""
        if self._violation is None:
            self._tolerated = min(self._expected.least_shift(), least, abs(self.offset) / 2 or math.inf)
        if not abs(self.offset) > (
            self._tolerated if self._violation else min(self._expected.least_shift(), least) / 2
        ):
            self.accept()
            return
        steers = "" if self.name == self.channel.name else f", which {self.channel.name} is calculated from,"
        shown = self._hardware.show(self.offset, self.name)
        text = f"{self.name}{steers} has shifted by {shown}, which the actuator's travel does not explain"
        advice = f"Look at the sensor. If it has slipped, put it back, or give the order: rezero {self.name}."
        offers: tuple[str, ...] = (f"rezero {self.name}", f"trust {self.name}")
        if self.size_is == "estimated":
            text = f"{self.name}{steers} has shifted by about {shown}, while labctl could not read it"
        if self.came_free:
            text = f"{self.name}{steers} was stuck, and has now shifted by {shown}"
            advice = "It has probably come free. Compare it with the actuator's own readings."
            offers = offers[1:]
        advice += f" If its reading is correct, give the order: trust {self.name}."
        self._violation = Violation(text, advice, channel=self.name, spoils=True, offers=offers)

    @property
    def shifted(self) -> bool:
        return self._violation is not None

    @property
    def jumping(self) -> bool:
        return self._jump is not None

    @property
    def doubtful(self) -> bool:
        """Whether it has shifted, or its newest reading may be the start of a shift."""
        if self._violation is not None or self._jump is not None:
            return True
        return self._is_unexplained(self._values[self.name], self._expected.least_shift())

    def take_fall(self) -> bool:
        """Whether it has had a fall that was allowed only as no move went to its force. Says it once."""
        fallen = self._expected.has_fallen
        self._expected.has_fallen = False
        return fallen

    def suspect(self, offset: float, now: float) -> None:
        """It seems to have shifted by this much, at some time before the watch began."""
        self._shifted(now, offset, self._values[self.name])

    def accept(self, change: float = 0.0) -> None:
        """Take the present reading as true. `change` is what a new zero has just added to it."""
        if self.shifted and not change and abs(self.offset) > self._tolerated:
            self._blind.forget()
        self.offset = 0.0
        self._violation = None
        self._last += change
        if self._plateau is not None:
            self._plateau.forget()
        self._begin_again(self._last)
        self._recent.clear()

    def memory(self) -> dict[str, Any]:
        value = self._jump.before if self._jump else self._rest[0]
        kept = {"value": value, "force": self._rest[1], "slope": self._expected.slope, "offset": self.offset}
        kept["since"] = self.since
        kept["rezeroed"] = self.rezeroed
        kept["came_free"] = self.came_free
        kept["has_fallen"] = self._expected.has_fallen
        finite = {key: value for key, value in kept.items() if math.isfinite(value)}
        return finite | {"blind": self._blind.memory(), "size_is": self.size_is}
