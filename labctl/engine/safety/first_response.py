"""A steering channel that shows nothing, although the specimen is near its strength or is yielding.

Nobody knows beforehand how much travel an angle or a strain needs. But by then it must have begun to change.
"""

import math
from collections import deque
from typing import Any

from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.safety.response import LEAST_TRAVEL
from labctl.engine.safety.steering import SteeringChannel
from labctl.engine.safety.violation import Violation, doubted_sensor
from labctl.sequence.force_gain import GAIN_NEAR_STRENGTH, GROWTH

#: It must have changed before the force has grown by this share of the stated strength.
OF_STRENGTH = 0.5
#: Sensors cancel each other if their channel shows less than this share of what they have moved.
CANCELLED = 0.1
#: A force that stops rising is yield only above this many times the least load. Below, it may be friction.
CLEAR_LOAD = 10


class FirstResponse:
    """Watches a channel until it has changed under load for the first time."""

    def __init__(self, hardware: ConnectedRig, channel: SteeringChannel, memory: dict[str, Any]) -> None:
        self._hardware = hardware
        self.name = channel.name
        self.channel = channel
        self._load = channel.load
        self._values = hardware.filtered
        self._stamp = -math.inf
        self._responded = bool(memory.get("responded"))
        #: What the specimen has done meanwhile. Once it is known, the trip stands until the channel changes.
        self._evidence: str = memory.get("evidence", "")
        #: The force and the travel at each reading by which this one may lag.
        self._loads: deque[tuple[float, float]] = deque(maxlen=hardware.readings_late(self.name) + 1)
        self.begin_again()
        self._starts |= memory.get("starts", {})
        self._start_force: float = memory.get("start_force", self._start_force)

    def begin_again(self) -> None:
        """Count every change from the present readings."""
        self._starts = {name: self._values[name] for name in (self.name, *self.channel.weights)}
        self._start_force = self._load.force
        self._start_travel = self._load.loaded_travel
        self._loads.clear()
        #: The force and the travel at the last clear gain in force.
        self._gain_mark = (0.0, 0.0)

    def check(self, now: float) -> Violation | None:
        if self._responded:
            return None
        stamp = self._hardware.acquisition.read_at(self.name)
        if stamp != self._stamp:
            self._stamp = stamp
            self._read()
        return self._violation() if self._evidence else None

    def _read(self) -> None:
        if math.isnan(sum(self._starts.values())) or not (self._load.loading or self._evidence):
            self.begin_again()  # an axial load, or another axis, may move the sensors
            return
        change = abs(self._values[self.name] - self._starts[self.name])
        if change > self._flutter() + CANCELLED * self._change_of_sources():
            self._responded = True
            self._evidence = ""
        elif not self._evidence and change == change:
            self._evidence = self._what_the_specimen_did()

    def _flutter(self) -> float:
        hardware = self._hardware
        hum = min(hardware.hum[self.name], 0.025 * (self.channel.steered.size or math.inf))
        return max(6 * hardware.noise[self.name], hum)

    def _change_of_sources(self) -> float:
        """By how much the channel would have changed, if all its sensors had counted the same way."""
        total = 0.0
        for name, weight in self.channel.weights.items():
            total += abs(weight * (self._values[name] - self._starts[name]))
        return total

    def _what_the_specimen_did(self) -> str:
        load = self._load
        self._loads.append((load.force, abs(load.loaded_travel - self._start_travel)))
        force, travel = self._loads[0]
        shown = self._hardware.show(force, load.axis.force or "")
        if abs(force - self._start_force) > OF_STRENGTH * self.channel.steered.strength > 0:
            return f"the force has reached {shown}"
        force_then, travel_then = self._gain_mark
        # After a resume, the first move under load may take the load off.
        moves_outward = (load.loaded_travel - self._start_travel) * force > 0
        gains = abs(force) > (1 + GAIN_NEAR_STRENGTH) * force_then
        if gains or not moves_outward or abs(force) < CLEAR_LOAD * load.least_force:
            self._gain_mark = (abs(force), travel)
        elif travel - travel_then > max(GROWTH * load.size, LEAST_TRAVEL):
            return f"the force has stopped rising at {shown}"
        return ""

    def _violation(self) -> Violation:
        cause = "it is stuck"
        if len(self.channel.weights) > 1:
            cause = f"one of {', '.join(self.channel.weights)} may be reversed, or they are stuck"
        text = f"{self.name} has not begun to change, although {self._evidence}; {cause}"
        return doubted_sensor(self.name, text)

    @property
    def violated(self) -> bool:
        return bool(self._evidence)

    def memory(self) -> dict[str, Any]:
        if self._responded:
            return {"responded": True}
        if math.isnan(sum(self._starts.values()) + self._start_force):
            return {}
        return {"evidence": self._evidence, "starts": self._starts, "start_force": self._start_force}
