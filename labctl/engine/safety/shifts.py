"""A steering sensor whose reading shifts by more than the actuators' travel explains: it slipped, or fell."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from labctl import units
from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.safety.hidden_jump import Reading, RecentReadings
from labctl.engine.safety.movement import LOADED, Movement
from labctl.engine.safety.plateau import Plateau
from labctl.engine.safety.steering import SteeringChannel
from labctl.engine.safety.violation import SUSPECT, Violation
from labctl.sequence.rig_view import LAG

#: A shift counts if it moves the steering channel by this share of the test's size.
SHIFT = 0.05
#: A jump by this share of the reading itself may be a new scale, which grows. `NEW_SCALE` of a shift counts.
OF_READING = 0.3
NEW_SCALE = 0.5
#: While the test's size is unknown, it counts from this many times the hum: 1 % of a sensor's usual span.
#: A displacement's slope is known from the start, so a fifth of that will do for it.
UNKNOWN_SIZE = 25
#: At rest, a reading may creep by twice that. A force may also relax by this share of itself.
RELAXATION = 0.25
#: A force may drop at once by this share of the test's size, as when concrete cracks.
CRACK = 0.1
#: A reading may change this many times as steeply as it has before. A slow local sensor's, by more.
STEEPER = 1.5
STEEPER_IF_SLOW = 3.0
#: A side that is not yet cracked may be this many times as stiff as any that has been seen.
UNCRACKED = 3.5
#: How far an unloaded specimen may sway in the pins' slack, in m.
SWAY = 0.002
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
        self._is_displacement = channel.is_mean and channel.dimension == units.LENGTH
        self._noise = 12 * hardware.noise[name]
        self._hum = hardware.hum[name]
        period = max(hardware.rig.period(name) or 1.0, 1 / hardware.rig.control_rate)
        self._slow = hardware.rig.delay(name) > LAG
        #: The travel at each reading by which this one may lag.
        count = hardware.readings_late(name) + (round((LAG + 1.0) / period) if movement.slow else 0)
        self._totals: deque[_Totals] = deque([self._now()], maxlen=count)
        #: At most this share of that travel lies between two readings of a quick sensor, at a steady speed.
        self._in_one_reading = 2 / 3 if count == 3 else 1.0
        self._last: float = memory.get("value", math.nan)
        #: The steepest change with travel that has been seen.
        self._slope = memory.get("slope", 1.0 if self._is_displacement else 0.0)
        self._slope_from = (self._last, self._now())
        #: The reading and the force when the actuators last came to rest.
        self._rest = (self._last, memory.get("force", channel.load.force))
        quick_and_alone = channel.is_force and not self._slow and len(channel.load.axis.weights) == 1
        self._plateau = Plateau(channel.load, movement.tolerance) if quick_and_alone else None
        #: The smallest change seen: for a digital sensor, its step.
        self._finest = 0.0
        self._resumed = "value" in memory
        #: After a correction: the reading that shows it to have undone a shift.
        self._restored = memory.get("restored", math.nan)
        self._jump: _Jump | None = None
        repeats = hardware.readings_late(name) > 3
        self._recent = RecentReadings(3 if repeats else max(3, math.ceil(BURST / period) + 1), repeats)
        self._note_drop = note_drop
        #: By how much the reading has shifted, and since when.
        self.offset = memory.get("offset", 0.0)
        self.since = memory.get("since", 0.0)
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

    def _size(self) -> float:
        """The change in this source that alone would move the steering channel by the test's size."""
        return self.channel.size / abs(self.channel.weights[self.name])

    def _least(self) -> float:
        """The smallest shift that counts."""
        size = self._size()
        if self.channel.steered.size:
            return max(SHIFT * size, self._noise, 1.5 * self._finest)
        hum = self._hum * (UNKNOWN_SIZE / 5 if self._is_displacement else UNKNOWN_SIZE)
        return max(SHIFT * size, self._noise, hum, 3 * self._finest)

    def _explained(self, travel: float) -> float:
        steeper = STEEPER_IF_SLOW if self._slow and not self._is_displacement else STEEPER
        return steeper * self._slope * (travel + 2 * self._movement.step) if travel else 0.0

    def _explained_in_one_reading(self) -> float:
        return self._explained(self._travel_since(self._totals[0]) * self._in_one_reading)

    def check(self, now: float) -> Violation | None:
        stamp = self._read_at(self.name)
        if stamp != self._stamp:
            # The filter shows a jump one reading after the sensor made it.
            self._jumped_at = self._stamp - 1e-6
            self._stamp = stamp
            value = self._values[self.name]
            if value == value:
                if 0 < abs(value - self._last) < (self._finest or self._coarsest_step()):
                    self._finest = abs(value - self._last)
                self._read(now, value)
                self._last = value
                if self._plateau is not None:
                    self._plateau.add(value, self._least())
                self._look_for_hidden_jump(stamp, value)
                self._totals.append(self._now())
        if self._jump is not None and self._violation is None and not self._movement.moving:
            return SUSPECT
        return self._violation

    def _coarsest_step(self) -> float:
        """A first change that is greater than this is no step of a digital sensor."""
        if self.channel.steered.size:
            return 3 * SHIFT * self._size()
        return max(3 * SHIFT * self._size(), UNKNOWN_SIZE * self._hum) if self._hum else math.inf

    def _read(self, now: float, value: float) -> None:
        travel = self._travel_since(self._totals[0])
        least = self._least()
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
            self._check_at_rest(now, value, least + self._explained(travel) / 2)
            self._begin_again(value)
        elif self._jump is not None:
            self._follow_jump(now, value, self._jump)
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

    def _has_jumped(self, value: float, least: float, travel: float) -> bool:
        if abs(value - self._last) > least + self._explained_in_one_reading():
            return True
        if self._plateau is None or abs(self._last) < self._size() / 2:
            return False
        return self._plateau.is_left_too_fast(value, least, travel)

    def _look_for_hidden_jump(self, stamp: float, value: float) -> None:
        hardware = self._hardware
        load = self.channel.load
        newest = hardware.values
        if math.isnan(newest[self.name]) or (self._totals[0] == self._totals[-1] and self._recent.at_rest):
            self._recent.clear()  # at rest, nothing can hide a jump
            return
        position = sum(newest[name] / weight for name, weight in self._movement.feedbacks)
        force = newest[load.axis.force] if load.axis.force else 0.0
        reading = Reading(stamp, newest[self.name], position, self._movement.commanded, force, self._slope)
        least = self._least()
        floor = max(NEW_SCALE * least, self._noise * 2 / 3, 2 * self._hum, 3 * self._finest)
        jump = self._recent.add(reading, floor)
        if jump is None or not self._slope:
            return
        slope = jump.before.slope or self._slope
        if abs(jump.size) > OF_READING * abs(jump.before.value) and self.channel.steered.size:
            least = floor
        if not abs(jump.size) > max(least, floor) + STEEPER * slope * jump.uneven_travel:
            return
        if self.channel.is_force:
            if self._is_fall_in_force(jump.before.value, jump.before.value + jump.size):
                return
            # Beyond the pins' slack, an uncracked specimen may be stiff for just one reading.
            way = math.copysign(1, self.channel.weights[self.name])
            step = way * (jump.after.position - jump.before.position)
            change = jump.after.value - jump.before.value
            nearly_unloaded = abs(jump.before.value) < max(least, LOADED * self._size())
            if nearly_unloaded and change * step > 0 and abs(change) < UNCRACKED * slope * abs(step):
                return
        elif jump.lost_force > CRACK / 4 * abs(jump.before.force) > 0:
            lost = jump.lost_force / abs(jump.before.force)
            if abs(jump.size) < least + slope * min(lost, 1.0) * load.size:
                return
        self._shifted(jump.after.time - 1e-6, jump.size, value, floor)

    def _begin_again(self, value: float) -> None:
        self._jump = None
        self._rest = (value, self.channel.load.force)
        self._slope_from = (value, self._now())

    def _learn_slope(self, value: float, least: float) -> None:
        then, totals = self._slope_from
        if abs(value - then) > least:
            travel = self._travel_since(totals)
            if travel > self._movement.step:
                self._slope = max(self._slope, abs(value - then) / (travel + self._movement.step))
            self._slope_from = (value, self._now())

    def _check_at_rest(self, now: float, value: float, least: float) -> None:
        rest, rest_force = self._rest
        change = value - rest
        if abs(change) <= 2 * least:
            return
        load = self.channel.load
        if self.channel.is_force:
            allowed = RELAXATION * abs(rest) if change * rest < 0 else 0.0
        else:
            # As force relaxes, the frame springs back and pushes the specimen on.
            relaxed = abs(load.force - rest_force) / load.greatest_force if load.greatest_force else 0.0
            allowed = self._slope * (min(relaxed, 1.0) * load.size + (0.0 if load.loading else SWAY))
        # An actuator may still settle, by less than can be seen.
        if abs(change) > 2 * least + allowed + self._slope * 2 * self._movement.tolerance:
            self._shifted(now, change, value)

    def _follow_jump(self, now: float, value: float, jump: _Jump) -> None:
        jump.readings += 1
        further = self._travel_since(jump.totals)
        size = jump.after - jump.before
        if (value - self._last) / size < -0.6:  # it has jumped back
            self._begin_again(value)
            return
        if jump.readings < 2 or now - jump.time < BURST - 1e-6:
            return
        if jump.travel and further >= max(3 * self._movement.step, jump.travel / 3):
            goes_on = (value - jump.after) / further / (size / jump.travel) > 0.5 / self._in_one_reading
            goes_on = goes_on or self._is_first_contact(jump, far=False)
        elif jump.travel and now - jump.time < VERDICT:
            return
        else:
            far = self._slow or jump.travel > 4 * self._movement.tolerance
            goes_on = self._is_first_contact(jump, far)
        if goes_on and not self._slope:
            # The jump itself may be only the end of the pins' slack.
            self._slope = abs(value - jump.before) / (jump.travel + further + self._movement.step)
        if goes_on:
            self._slope = max(self._slope, abs(size) / (jump.travel + self._movement.step))
        if goes_on or self._is_a_drop(jump):
            self._begin_again(value)
        else:
            self._shifted(jump.stamp, size, value)

    def _is_first_contact(self, jump: _Jump, far: bool) -> bool:
        """Before its slope is known, a reading may rightly look like a jump. `far`: the move was long."""
        size = jump.after - jump.before
        loading = self.channel.load.loading
        if self._slope or not jump.travel or not (loading or self.channel.is_force):
            return False
        if self.channel.steered.size and abs(size) > 1.5 * self._size():
            return False
        if not self.channel.is_force:
            return far
        # Even on a very stiff specimen, a step of the output is a small part of the load cell's range.
        small = abs(size) < max(UNKNOWN_SIZE * self._hum or 0.5 * self._size(), 2 * self._least())
        # A noisy load cell shows its first force before that counts as a load.
        way = loading or self.channel.load.side
        return (small or (far and loading != 0)) and way * size * self.channel.weights[self.name] > 0

    def _is_a_drop(self, jump: _Jump) -> bool:
        """Whether the specimen has cracked or broken. `load_drop` says if that trips."""
        load = self.channel.load
        if not self.channel.is_force:
            # When the force drops, the frame springs back and pushes the specimen on.
            lost = (
                1 - load.force / self._rest[1] if abs(self._rest[1]) > 0.2 * load.greatest_force > 0 else 0.0
            )
            return lost > CRACK and abs(jump.after - jump.before) < self._slope * min(lost, 1.0) * load.size
        return self._is_fall_in_force(jump.before, jump.after)

    def _is_fall_in_force(self, before: float, after: float) -> bool:
        kept = after / before if before else math.inf
        if not -0.1 < kept < 1 or self._violation is not None:
            return False
        fracture = self._hardware.rig.safety.load_drop
        if fracture is None or abs(after - before) < CRACK * self._size():
            return True
        broken = kept < 1 - fracture and abs(before) > 0.5 * self._size()
        if broken:
            self._note_drop(self.name)
        return broken or not self.channel.steered.loads

    def _shifted(self, time: float, change: float, value: float, least: float = math.inf) -> None:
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
            self._tolerated = min(self._least(), least, abs(self.offset) / 2 or math.inf)
        if not abs(self.offset) > (self._tolerated if self._violation else min(self._least(), least) / 2):
            self.accept()
            return
        steers = "" if self.name == self.channel.name else f", which {self.channel.name} is calculated from,"
        shown = self._hardware.show(self.offset, self.name)
        text = f"{self.name}{steers} has shifted by {shown}, which the actuator's travel does not explain"
        advice = f"Look at the sensor. If it has slipped, put it back, or give the order: rezero {self.name}."
        offers: tuple[str, ...] = (f"rezero {self.name}", f"trust {self.name}")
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
        change = abs(self._values[self.name] - self._last)
        least = self._least()
        return change > least and change > least + self._explained_in_one_reading()

    def suspect(self, offset: float, now: float) -> None:
        """It seems to have shifted by this much, at some time before the watch began."""
        self._shifted(now, offset, self._values[self.name])

    def accept(self, change: float = 0.0) -> None:
        """Take the present reading as true. `change` is what a new zero has just added to it."""
        self.offset = 0.0
        self._violation = None
        self._last += change
        self._begin_again(self._last)
        self._recent.clear()

    def memory(self) -> dict[str, float]:
        value = self._jump.before if self._jump else self._rest[0]
        kept = {"value": value, "force": self._rest[1], "slope": self._slope, "offset": self.offset}
        kept["since"] = self.since
        kept["came_free"] = self.came_free
        return {key: value for key, value in kept.items() if math.isfinite(value)}
