"""Sensors that measure the same movement in a steering channel, and do not tell the same story."""

import math
import statistics
from collections import deque
from typing import Any

from labctl import units
from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.safety.movement import SWAY, Movement
from labctl.engine.safety.steering import SteeringChannel
from labctl.engine.safety.violation import Violation, doubted_sensor
from labctl.sequence.rig_view import LAG

#: Sensors that are averaged may differ by this share of the test's size.
DISAGREE = 0.3
#: One of them stands still if it moves less than this share of what the others do.
STILL = 0.1
#: Seconds between two comparisons of them.
LOOK_EVERY = 0.05


class Agreement:
    def __init__(
        self, hardware: ConnectedRig, channel: SteeringChannel, movement: Movement, memory: dict[str, Any]
    ) -> None:
        self._hardware = hardware
        self.name = channel.name
        self.channel = channel
        self._movement = movement
        self._values = hardware.filtered
        self._starts = {name: memory.get(name, hardware.filtered[name]) for name in channel.weights}
        self._floor = 12 * hardware.noise[self.name] + hardware.hum[self.name]
        self._next = -math.inf
        self._violation: Violation | None = None
        #: The travel at each of the last looks, over the time by which one source may lag another.
        delays = [hardware.rig.delay(name) for name in channel.weights]
        lag = max(delays) if max(delays) > min(delays) or max(delays) > LAG else 0.0
        self._travels: deque[float] = deque(maxlen=math.ceil(lag / LOOK_EVERY) + 1)

    def check(self, now: float) -> Violation | None:
        if now >= self._next:
            self._next = now + LOOK_EVERY
            self._travels.append(max(self._movement.commanded, self._movement.measured))
            self._violation = self._judge()
        return self._violation

    def _lag(self) -> float:
        """How far the channel may have moved since the oldest of its sources was read."""
        travel = self._travels[-1] - self._travels[0]
        if self.channel.dimension == units.LENGTH or not travel:
            return travel
        return travel * self.channel.size / max(self.channel.load.size, travel)

    def _judge(self) -> Violation | None:
        channel = self.channel
        if channel.sources_count_equally:
            says = self._says(list(channel.weights))
            if self._differ(says) if channel.is_mean else self._one_stays_behind(says):
                return self._trip(says)
        for sources in channel.other_means:
            says = self._says(sources)
            sizes = [abs(channel.weights[name]) for name in sources]
            if self._differ(says) if max(sizes) < 1.01 * min(sizes) else self._one_does_not_follow(says):
                return self._trip(says)
        if channel.sources_move_together:
            says = self._says(list(channel.weights))
            if self._one_does_not_follow(says):
                return self._trip(says)
        return None

    def _says(self, sources: list[str]) -> dict[str, float]:
        """For each: what they would all add to the channel, if every one had moved like this one."""
        weights = self.channel.weights
        total = sum(abs(weights[name]) for name in sources)
        return {
            name: math.copysign(total, weights[name]) * (self._values[name] - self._starts[name])
            for name in sources
        }

    def _allowed(self) -> float:
        """By how much sensors that are averaged may differ."""
        channel = self.channel
        allowed = DISAGREE * channel.size + self._floor + self._lag()
        if len(channel.load.axis.weights) > 1:
            # Each actuator has its own pins and frame, and may have been moved alone.
            apart = self._movement.spread(channel.load.axis) + DISAGREE * channel.load.size + SWAY
            allowed += apart if channel.dimension == units.LENGTH else math.inf
        return allowed

    def _differ(self, says: dict[str, float]) -> bool:
        return max(says.values()) - min(says.values()) > self._allowed()

    def _one_does_not_follow(self, says: dict[str, float]) -> bool:
        """Sensors at different places may differ, but they go the same way."""
        greatest = max(says.values(), key=abs)
        return abs(greatest) > self._allowed() and min(said / greatest for said in says.values()) < STILL

    def _one_stays_behind(self, says: dict[str, float]) -> bool:
        """The sides of a hinge rightly differ. But one source alone must not stay still, or run back."""
        channel = self.channel
        middle = statistics.median(says.values())
        first_loading = 0.3 * channel.steered.size < abs(middle) and channel.greatest <= channel.steered.size
        if not (first_loading and abs(middle) > 3 * self._floor + self._lag()):
            return False
        if self._movement.spread(channel.load.axis) > 0.1 * channel.load.size:
            return False
        odd = max(says, key=lambda name: abs(says[name] - middle))
        others = [said / middle for name, said in says.items() if name != odd]
        return min(others) > 0.6 and says[odd] / middle < STILL

    def _trip(self, says: dict[str, float]) -> Violation:
        moved = ", ".join(f"{n} by {self._hardware.show(self._values[n] - self._starts[n], n)}" for n in says)
        return doubted_sensor(self.name, f"the sensors of {self.name} disagree; they have moved: {moved}")

    @property
    def violated(self) -> bool:
        return self._violation is not None

    def memory(self) -> dict[str, float]:
        return {name: start for name, start in self._starts.items() if math.isfinite(start)}
