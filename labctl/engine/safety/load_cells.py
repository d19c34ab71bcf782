"""A load cell that steers, and does not answer to its actuator: it is stuck, or it has changed its sign."""

import math
from collections import deque
from typing import Any

from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.safety.movement import AxisLoad
from labctl.engine.safety.response import FIRST_TRAVEL, MISSED, advice_for
from labctl.engine.safety.violation import Violation

#: A load cell is reversed if it gains this share of the greatest force while its actuator draws back.
AGAINST = 0.2


class StuckLoadCell:
    """A specimen sheds force when its actuator draws back. A load cell that shows none of that is stuck."""

    def __init__(
        self, hardware: ConnectedRig, name: str, actuator: str, load: AxisLoad, memory: dict[str, Any]
    ) -> None:
        self._hardware = hardware
        self.name = name
        self._actuator = actuator
        self._load = load
        self._weight = load.axis.weights[actuator]
        self._values = hardware.filtered
        self._band = 6 * hardware.noise[name] + hardware.hum[name]
        period = max(hardware.rig.period(name) or 1.0, 1 / hardware.rig.control_rate)
        self._every = max(period, 0.04) - 1e-6
        self._next = -math.inf
        #: Where the axis was at the last few looks, by which the reading may lag.
        self._travels = deque([0.0], maxlen=hardware.readings_late(name) + 1)
        self._force = math.nan
        self._farthest = 0.0
        #: After a trip: the reading, which must change before the trip is over.
        self._stuck_at: float = memory.get("stuck_at", math.nan)
        self._violation: Violation | None = None

    def check(self, now: float) -> Violation | None:
        if now < self._next:
            return self._violation
        self._next = now + self._every
        load = self._load
        force = self._values[self.name]
        way = 1 if force * self._weight > 0 else -1
        self._travels.append(load.loaded_travel)
        if abs(force - self._stuck_at) <= self._band:
            return self._trip()
        self._stuck_at = math.nan
        self._violation = None
        if not abs(force - self._force) <= self._band or abs(force) < 10 * self._band or way != load.loading:
            self._force = force
            self._farthest = load.loaded_travel * way
            return None
        self._farthest = max(self._farthest, load.loaded_travel * way)
        retreat = self._farthest - max(travel * way for travel in self._travels)
        if retreat > max(MISSED * load.size, 3 * load.size * self._band / abs(force), FIRST_TRAVEL / 2):
            self._stuck_at = self._force
            self._trip()
        return self._violation

    def _trip(self) -> Violation:
        text = f"{self.name} is stuck: it has not changed while {self._actuator} drew back"
        offers = (f"trust {self.name}",)
        self._violation = Violation(
            text, advice_for(self.name), channel=self.name, spoils=True, offers=offers
        )
        return self._violation

    @property
    def violated(self) -> bool:
        return self._violation is not None

    def memory(self) -> dict[str, float]:
        return {"stuck_at": self._stuck_at} if math.isfinite(self._stuck_at) else {}


class ReversedLoadCell:
    """A force never grows while its actuator draws back from it. A load cell that shows that is reversed."""

    def __init__(
        self, hardware: ConnectedRig, name: str, actuator: str, load: AxisLoad, memory: dict[str, Any]
    ) -> None:
        self._hardware = hardware
        self.name = name
        self._actuator = actuator
        self._load = load
        self._tolerance = hardware.rig.actuators[actuator].tolerance
        self._least = 30 * hardware.noise[name] + 5 * hardware.hum[name]
        #: A force may still be arriving for this long after the actuator has turned.
        self._delay = hardware.rig.delay(name) + 0.1
        self._next = -math.inf
        self._way = 0
        #: Along the force: where the actuator began to draw back, and the farthest that it has come back.
        self._turned_at = self._back_at = 0.0
        self._turned_when = 0.0
        #: The least force since then, and the growth from it that trips.
        self._force = 0.0
        self._allowed = math.inf
        #: The actuators of other axes, and where they were. A specimen may couple them to this force.
        axes = hardware.rig.axes.values()
        self._others = {other: 0.0 for axis in axes if axis is not load.axis for other in axis.weights}
        #: After a trip: the sign of the reading. The trip stands until the force is gone, or is turned round.
        self._wrong_way: float = memory.get("wrong_way", 0)

    def check(self, now: float) -> Violation | None:
        if now >= self._next:
            self._next = now + 0.04 - 1e-6
            force = self._hardware.filtered[self.name]
            if force * self._wrong_way < self._least / 2:
                self._wrong_way = 0
            if self._has_grown(now, force):
                self._wrong_way = self._way
        if not self._wrong_way:
            return None
        return Violation(
            f"{self.name} runs the wrong way: its force grows while {self._actuator} draws back",
            "Jog back to zero force. Then fix the load cell's cable, or stop and resume with its gain "
            f"changed. If its reading is correct, give the order: trust {self.name}.",
            channel=self.name,
            spoils=True,
            offers=(f"trust {self.name}",),
        )

    def _has_grown(self, now: float, force: float) -> bool:
        way = 1 if force > 0 else -1
        at = self._hardware.own(self._actuator) * way
        if self._another_axis_moved() or way != self._way or not at <= self._back_at + self._tolerance:
            self._way = way
            self._turned_at = self._back_at = at
        self._back_at = min(self._back_at, at)
        if self._turned_at - self._back_at <= self._tolerance:
            self._turned_when = now
        if now - self._turned_when <= self._delay or not abs(force) >= self._force:
            self._force = abs(force)
            self._allowed = max(AGAINST * self._load.greatest_force, self._least)
        drawn_back = self._turned_at - self._back_at > 4 * self._tolerance
        return drawn_back and abs(force) - self._force > self._allowed

    def _another_axis_moved(self) -> bool:
        hardware = self._hardware
        moved = False
        for name, then in self._others.items():
            if abs(hardware.own(name) - then) > 2 * hardware.rig.actuators[name].tolerance:
                self._others[name] = hardware.own(name)
                moved = True
        return moved

    @property
    def violated(self) -> bool:
        return bool(self._wrong_way)

    def memory(self) -> dict[str, float]:
        return {"wrong_way": self._wrong_way} if self._wrong_way else {}
