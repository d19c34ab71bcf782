"""A steering sensor that does not answer to the actuator: it is stuck, or reversed."""

import math
from collections import deque
from typing import Any, NamedTuple

from labctl import units
from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.safety.movement import SWAY
from labctl.engine.safety.shifts import BURST
from labctl.engine.safety.steering import SteeringChannel
from labctl.engine.safety.violation import SUSPECT, Violation, doubted_sensor
from labctl.sequence.rig_view import LAG

#: A sensor is stuck once the travel that it has missed would cost this share of the test's size.
MISSED = 0.08
#: The least travel under load, in m, by which a sensor is judged: after it has responded, and before.
LEAST_TRAVEL = 0.0003
FIRST_TRAVEL = 0.00075
#: The specimen takes at least this share of the actuator's travel under load. The frame takes the rest.
LEAST_SHARE = 0.05
#: Where nothing else tells how soon a sensor should respond, it must within this share of the stroke.
NO_RESPONSE = 0.03


class _Turn(NamedTuple):
    """The change with which a reading had gone too far the wrong way."""

    time: float
    before: float
    change: float


class Response:
    """Watches a steering channel, or one of its sources, while the axis travels under load."""

    def __init__(
        self, hardware: ConnectedRig, name: str, channel: SteeringChannel, memory: dict[str, Any]
    ) -> None:
        rig = hardware.rig
        self._hardware = hardware
        self.name = name
        self.channel = channel
        self._load = channel.load
        self._values = hardware.filtered
        self._read_at = hardware.acquisition.read_at
        self._stamp = -math.inf
        #: A whole channel must respond from the start, and so must each sensor of a mean.
        #: Any other source of several may rightly stand still.
        self._whole = name == channel.name or len(channel.weights) == 1 or channel.is_averaged
        self._weight = 1.0 if name == channel.name else abs(channel.weights[name])
        self._sign = 1.0 if name == channel.name else channel.weights[name]
        self._noise = 6 * hardware.noise[name]
        self._hum = hardware.hum[name]
        force = channel.load.axis.force
        self._force_is_late = force is not None and rig.delay(force) > LAG
        self._span = min(
            rig.actuators[a].bounds[1] - rig.actuators[a].bounds[0] for a in channel.load.axis.weights
        )
        self._start = memory.get("start", self._values[name])
        self._greatest = memory.get("greatest", 0.0)
        #: The gentlest slope against the travel that has been seen, with its sign. 0 until it has responded.
        self._slope = memory.get("slope", 0.0)
        #: The loaded travel at each reading by which this one may lag.
        self._travels = deque([self._load.loaded_travel], maxlen=hardware.readings_late(name) + 1)
        #: The smallest change seen: for a digital sensor, its step.
        self._finest = 0.0
        self._mark(self._values[name])
        #: How far the reading has gone the wrong way, in a row.
        self._wrong = memory.get("wrong", 0.0)
        self._turned: _Turn | None = None
        self._violation: Violation | None = None
        if abs(self._values[name] - memory.get("stuck_at", math.nan)) <= self._band():
            self._trip("is stuck: it has not changed since the test was held for this fault")
        #: Such a trip stands until the reading changes.
        self._was_stuck = self._violation is not None

    def _band(self) -> float:
        size = self.channel.size / self._weight
        return max(self._noise, min(self._hum, 0.025 * size) if self.channel.steered.size else self._hum)

    def _mark(self, value: float) -> None:
        """The reading has changed."""
        self._marked = (value, self._load.loaded_travel, self._travels[0])
        self._unchanged = 0
        self._marked_under_load = bool(self._load.loading)
        self.allow_travel()

    def allow_travel(self) -> None:
        """Work out how far the axis may travel before the reading must change again."""
        band = self._band()
        if self._slope:
            share = self._weight * self._greatest / (self.channel.greatest or math.inf)
            self._allowed = max(MISSED * self._load.size / min(max(share, 0.01), 1.0), LEAST_TRAVEL)
            self._allowed = (
                max(self._allowed, 2 * max(band, self._finest) / abs(self._slope))
                if share > 0.1
                else math.inf
            )
        elif not self._whole:
            self._allowed = math.inf
        elif not self.channel.steered.moves_with_axis:
            self._allowed = NO_RESPONSE * self._span
        elif self.channel.dimension == units.LENGTH:
            self._allowed = max(FIRST_TRAVEL, 2 * band / LEAST_SHARE)
        elif self.channel.steered.size:
            # It must at least reach its target within the stroke.
            self._allowed = max(
                2 * FIRST_TRAVEL, band * self._weight / self.channel.steered.size * self._span
            )
        else:
            self._allowed = NO_RESPONSE * self._span

    def check(self, now: float) -> Violation | None:
        stamp = self._read_at(self.name)
        if stamp != self._stamp:
            self._stamp = stamp
            self._travels.append(self._load.loaded_travel)
            value = self._values[self.name]
            if value == value:
                self._read(value)
                if self._turned is not None:
                    self._judge_turn(self._turned, value)
        return self._violation if self._turned is None else SUSPECT

    def _read(self, value: float) -> None:
        then, travel_then, _ = self._marked
        if abs(value - then) <= self._band():
            if not self._wrong and not self._was_stuck:
                self._violation = None
            travel = self._travels[0] - travel_then
            self._unchanged += 1
            # The travel that a late reading has yet to show does not count.
            # A reading that creeps the right way, but is still within its hum, gets longer.
            creeping = (value - then) * travel * self._slope > 0 and abs(value - then) > self._band() / 2
            allowed = 2 * self._allowed if creeping else self._allowed
            if self._force_is_late and travel * self._load.loading <= 0:
                allowed += SWAY  # the load may be off already, and the pins slack
            if abs(travel) > allowed and self._unchanged >= len(self._travels):
                shown = self._hardware.show(abs(travel), self._lead())
                self._trip(f"is stuck: it has not changed in {shown} of the actuator's travel under load")
            return
        self._was_stuck = False
        if then == then:
            self._start = value if self._start != self._start else self._start
            self._greatest = max(self._greatest, abs(value - self._start))
            self._finest = min(self._finest or math.inf, abs(value - then))
            self._changed(value - then)
        self._mark(value)

    def _changed(self, change: float) -> None:
        _, travel_then, earlier_then = self._marked
        travel = self._travels[-1] - travel_then
        earlier = self._travels[0] - earlier_then
        outward = self._marked_under_load and travel * self._load.loading > 0 and travel * earlier > 0
        slope = change / max(travel, earlier, key=abs) if outward else 0.0
        if not self.channel.steered.moves_with_axis:
            # It may rightly go either way, as the shortening of a column does.
            if slope:
                self._slope = min(abs(slope), abs(self._slope) or math.inf)
        elif not self._slope and self._whole and slope * self._sign < 0:
            self._wrong += abs(change)  # a channel that steers must rise with its axis
        elif not self._slope:
            self._slope = slope
            self._wrong = 0.0 if slope else self._wrong
        elif slope / self._slope > 0:
            self._slope = min(slope, self._slope, key=abs) if not self._violation else self._slope
            self._wrong = 0.0
        elif slope / self._slope < -0.5:
            self._wrong += abs(change)
        least = max(0.5 * MISSED * self.channel.size / self._weight, 3 * self._band(), 1.5 * self._finest)
        far = self._wrong > least
        if not far:
            self._violation = None
        elif self._violation is None and self._turned is None:
            self._turned = _Turn(self._stamp, self._marked[0], change)

    def _judge_turn(self, turn: _Turn, value: float) -> None:
        """Nothing moves until it is known whether that was a burst of noise."""
        if (value - turn.before) / turn.change < 0.4:
            self._wrong = max(self._wrong - abs(turn.change), 0.0)
            self._turned = None
        elif self._stamp - turn.time > BURST + self._hardware.rig.delay(self.name):
            self._turned = None
            self._trip("runs the wrong way as the actuator loads the specimen")

    def _lead(self) -> str:
        return self._hardware.rig.actuators[next(iter(self._load.axis.weights))].feedback

    def _trip(self, what: str) -> None:
        self._violation = doubted_sensor(self.name, f"{self.name} {what}")

    @property
    def violated(self) -> bool:
        return self._violation is not None

    @property
    def stands_still(self) -> bool:
        """Whether it has missed enough travel to be stuck, or nearly."""
        missed = abs(self._travels[0] - self._marked[1])
        return self._was_stuck or (missed > self._allowed / 2 and self._unchanged >= len(self._travels))

    def begin_again(self) -> None:
        """The reading has a new zero, or a jump in it has been accepted."""
        self._wrong = 0.0
        self._turned = None
        self._was_stuck = False
        self._violation = None
        self._mark(self._values[self.name])

    def memory(self) -> dict[str, float]:
        kept = {"start": self._start, "greatest": self._greatest, "slope": self._slope, "wrong": self._wrong}
        if self._violation is not None and not self._wrong:
            kept["stuck_at"] = self._marked[0]
        return {key: value for key, value in kept.items() if math.isfinite(value)}
