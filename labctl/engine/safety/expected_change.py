"""By how much a healthy steering sensor's reading may change: with travel, at rest, and at a crack."""

import math
from collections.abc import Callable

from labctl import units
from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.safety.hidden_jump import HiddenJump
from labctl.engine.safety.movement import LOADED, SWAY, Movement
from labctl.engine.safety.steering import SteeringChannel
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
#: While a test is stopped, nobody sees if a force falls slowly or at once. So one that steers may fall less.
UNSEEN_RELAXATION = 0.12
#: A force may drop at once by this share of the test's size, as when concrete cracks.
CRACK = 0.1
#: A reading may change this many times as steeply as it has before. A slow local sensor's, by more.
STEEPER = 1.5
STEEPER_IF_SLOW = 3.0
#: A side that is not yet cracked may be this many times as stiff as any that has been seen.
UNCRACKED = 3.5


class ExpectedChange:
    """For one measured source of a steering channel."""

    def __init__(
        self,
        hardware: ConnectedRig,
        name: str,
        channel: SteeringChannel,
        movement: Movement,
        slope: float | None,
        note_drop: Callable[[str], None],
    ) -> None:
        """`note_drop` is told if this is a load cell that loses much of its reading at once."""
        self._name = name
        self._channel = channel
        self._load = channel.load
        self._movement = movement
        self._note_drop = note_drop
        self._fracture = hardware.rig.safety.load_drop
        self._noise = 12 * hardware.noise[name]
        self._hum = hardware.hum[name]
        self._is_displacement = channel.is_mean and channel.dimension == units.LENGTH
        self.is_force = name in channel.forces
        self.is_slow = hardware.rig.delay(name) > LAG
        self._steeper = STEEPER_IF_SLOW if self.is_slow and not self._is_displacement else STEEPER
        #: The steepest change with travel that has been seen.
        self.slope = 1.0 if self._is_displacement else 0.0
        if slope is not None:
            self.slope = slope
        #: The smallest change seen: for a digital sensor, its step.
        self._finest = 0.0
        #: Whether a force has fallen by more than would be allowed if a move went to it.
        self.has_fallen = False

    def size(self) -> float:
        """The change in this source that alone would move the steering channel by the test's size."""
        return self._channel.size / abs(self._channel.weights[self._name])

    def least_shift(self) -> float:
        """The smallest shift that counts."""
        size = self.size()
        if self._channel.steered.size:
            return max(SHIFT * size, self._noise, 1.5 * self._finest)
        hum = self._hum * (UNKNOWN_SIZE / 5 if self._is_displacement else UNKNOWN_SIZE)
        return max(SHIFT * size, self._noise, hum, 3 * self._finest)

    def least_hidden_jump(self, least_shift: float) -> float:
        return max(NEW_SCALE * least_shift, self._noise * 2 / 3, 2 * self._hum, 3 * self._finest)

    def note_change(self, change: float) -> None:
        """Learn a digital sensor's step from the size of a change between two readings."""
        if 0 < change < (self._finest or self._coarsest_step()):
            self._finest = change

    def _coarsest_step(self) -> float:
        """A first change that is greater than this is no step of a digital sensor."""
        if self._channel.steered.size:
            return 3 * SHIFT * self.size()
        return max(3 * SHIFT * self.size(), UNKNOWN_SIZE * self._hum) if self._hum else math.inf

    def note_slope(self, change: float, travel: float) -> None:
        self.slope = max(self.slope, abs(change) / (travel + self._movement.step))

    def with_travel(self, travel: float) -> float:
        return self._steeper * self.slope * (travel + 2 * self._movement.step) if travel else 0.0

    def at_rest(self, change: float, rest: float, rest_force: float, unseen: bool) -> float:
        """Beyond creep, from the reading `rest`, at which the actuators stopped under `rest_force`.

        The change was `unseen` if it came between a stop and a resume.
        """
        load = self._load
        if self.is_force:
            allowed = RELAXATION * abs(rest) if change * rest < 0 else 0.0
            if allowed and unseen and self._channel.steered.loads:
                allowed = max(UNSEEN_RELAXATION * abs(rest) - 2 * self.least_shift(), 0.0)
            elif allowed and unseen and abs(change) > UNSEEN_RELAXATION * abs(rest):
                self.has_fallen = True
        else:
            # As force relaxes, the frame springs back and pushes the specimen on.
            relaxed = abs(load.force - rest_force) / load.greatest_force if load.greatest_force else 0.0
            allowed = self.slope * (min(relaxed, 1.0) * load.size + (0.0 if load.loading else SWAY))
        # An actuator may still settle, by less than can be seen.
        return allowed + self.slope * 2 * self._movement.tolerance

    def is_first_contact(self, change: float, travel: float, far: bool) -> bool:
        """Before its slope is known, a reading may rightly look like a jump. `far`: the move was long."""
        channel = self._channel
        loading = self._load.loading
        if self.slope or not travel or not (loading or self.is_force):
            return False
        if channel.steered.size and abs(change) > 1.5 * self.size():
            return False
        if not self.is_force:
            return far
        # Even on a very stiff specimen, a step of the output is a small part of the load cell's range.
        small = abs(change) < max(UNKNOWN_SIZE * self._hum or 0.5 * self.size(), 2 * self.least_shift())
        # A noisy load cell shows its first force before that counts as a load.
        way = loading or self._load.side
        return (small or (far and loading != 0)) and way * change * channel.weights[self._name] > 0

    def is_spring_back(self, change: float, force_before: float) -> bool:
        """When the force drops, the frame springs back and pushes the specimen on."""
        load = self._load
        if not abs(force_before) > 0.2 * load.greatest_force > 0:
            return False
        lost = 1 - load.force / force_before
        return lost > CRACK and abs(change) < self.slope * min(lost, 1.0) * load.size

    def is_fall_in_force(self, before: float, after: float) -> bool:
        """Whether the specimen has cracked or broken. `load_drop` says if that trips."""
        kept = after / before if before else math.inf
        if not -0.1 < kept < 1:
            return False
        if self._fracture is None or abs(after - before) < CRACK * self.size():
            return True
        broken = kept < 1 - self._fracture and abs(before) > 0.5 * self.size()
        if broken:
            self._note_drop(self._name)
        if self._channel.steered.loads:
            return broken
        self.has_fallen = True
        return True

    def explains(self, jump: HiddenJump, may_fall: bool) -> bool:
        """Whether a healthy specimen could have made it. `may_fall`: a fall in force may be a crack."""
        before = jump.before
        least = self.least_shift()
        floor = self.least_hidden_jump(least)
        slope = before.slope or self.slope
        if abs(jump.size) > OF_READING * abs(before.value) and self._channel.steered.size:
            least = floor
        if not abs(jump.size) > max(least, floor) + STEEPER * slope * jump.uneven_travel:
            return True
        if self.is_force:
            if may_fall and self.is_fall_in_force(before.value, before.value + jump.size):
                return True
            # Beyond the pins' slack, an uncracked specimen may be stiff for just one reading.
            way = math.copysign(1, self._channel.weights[self._name])
            step = way * (jump.after.position - before.position)
            change = jump.after.value - before.value
            nearly_unloaded = abs(before.value) < max(least, LOADED * self.size())
            # Between two looks at a load cell on standby, it may have gone from no load to much.
            nearly_unloaded = nearly_unloaded or self._channel.steered.standby
            return nearly_unloaded and change * step > 0 and abs(change) < UNCRACKED * slope * abs(step)
        if jump.lost_force > CRACK / 4 * abs(before.force) > 0:
            lost = jump.lost_force / abs(before.force)
            return abs(jump.size) < least + slope * min(lost, 1.0) * self._load.size
        return False
