"""A load cell that steers, and does not answer to its actuator: it is stuck, or it has changed its sign."""

import math
from collections import deque
from typing import Any, NamedTuple

from labctl import units
from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.safety.movement import SWAY, AxisLoad
from labctl.engine.safety.response import FIRST_TRAVEL, MISSED
from labctl.engine.safety.steering import SteeringChannel
from labctl.engine.safety.violation import Violation, doubted_sensor
from labctl.rig.load_cells import LoadCell
from labctl.sequence.seek import PATIENCE

#: A load cell is reversed if it gains this share of the greatest force while its actuator draws back.
AGAINST = 0.2
#: One load cell of a pair is stuck if another changes by this share of their force, and by so many bands.
PARTNER_CHANGE = 0.1
PARTNER_BANDS = 30
#: One side of a pair carries at least this share of the other's force when it yields.
LEAST_OF_PARTNER = 0.4


class _Mark(NamedTuple):
    """How things stood when a load cell's reading last changed."""

    force: float
    position: float
    partners: list[float]


class StuckLoadCell:
    """A load cell whose reading stands still where no specimen would let it."""

    def __init__(
        self,
        hardware: ConnectedRig,
        cell: LoadCell,
        partners: list[str],
        channel: SteeringChannel,
        load: AxisLoad,
        memory: dict[str, Any],
    ) -> None:
        """`partners` are the other load cells of the channel that are on the same axis."""
        rig = hardware.rig
        self._hardware = hardware
        self.name = name = cell.name
        self._actuator = actuator = cell.actuator
        self._one_sided = cell.one_sided
        self.channel = channel
        self._load = load
        self._weight = load.axis.weights[actuator] * cell.sign
        self._values = hardware.filtered
        self._band = 6 * hardware.noise[name] + hardware.hum[name]
        period = max(rig.period(name) or 1.0, 1 / rig.control_rate)
        self._every = max(period, 0.04) - 1e-6
        self._next = -math.inf
        #: Where the axis and the actuator were at the last few looks, by which the reading may lag.
        self._travels = deque([0.0], maxlen=hardware.readings_late(name) + 1)
        self._positions = deque([hardware.own(actuator)], maxlen=self._travels.maxlen)
        self._force = math.nan
        self._farthest = 0.0
        self._partners = partners
        self._mark = self._here()
        #: The least and greatest reading so far.
        self._range: list[float] = memory.get("range", [self._mark.force] * 2)
        bounds = rig.actuators[actuator].bounds
        self._usual_patience = PATIENCE * (bounds[1] - bounds[0])
        #: After a trip: the reading, which must change before the trip is over.
        self._stuck_at: float = memory.get("stuck_at", math.nan)
        self._evidence = "since the test was held for this fault"
        self._violation: Violation | None = None

    def _here(self) -> _Mark:
        values = self._values
        return _Mark(values[self.name], self._positions[-1], [values[name] for name in self._partners])

    def check(self, now: float) -> Violation | None:
        if now < self._next:
            return self._violation
        self._next = now + self._every
        force = self._values[self.name]
        self._travels.append(self._load.loaded_travel)
        self._positions.append(self._hardware.own(self._actuator))
        if abs(force - self._stuck_at) <= self._band:
            return self._trip()
        self._stuck_at = math.nan
        self._violation = None
        if not abs(force - self._mark.force) <= self._band or math.isnan(sum(self._mark.partners)):
            self._mark = self._here()
            self._range = [min(force, self._range[0]), max(force, self._range[1])]
        if evidence := self._drawn_back(force) or self._left_behind(force) or self._never_loaded():
            self._stuck_at = force
            self._evidence = evidence
            self._trip()
        return self._violation

    def _drawn_back(self, force: float) -> str:
        """A specimen sheds force when its actuator draws back."""
        load = self._load
        way = 1 if force * self._weight > 0 else -1
        if not abs(force - self._force) <= self._band or abs(force) < 10 * self._band or way != load.loading:
            self._force = force
            self._farthest = load.loaded_travel * way
            return ""
        self._farthest = max(self._farthest, load.loaded_travel * way)
        retreat = self._farthest - max(travel * way for travel in self._travels)
        if retreat > max(MISSED * load.size, 3 * load.size * self._band / abs(force), FIRST_TRAVEL / 2):
            return f"while {self._actuator} drew back"
        return ""

    def _travel(self) -> float:
        """Since the reading last changed, less what a late reading has yet to show."""
        return min(abs(position - self._mark.position) for position in self._positions)

    def _left_behind(self, force: float) -> str:
        """The load cells of one axis carry the same load, so their forces change together."""
        if not self._partners or not self.channel.steered.loads:
            return ""
        if self._one_sided and abs(force) < 10 * self._band:
            return ""
        mark = self._mark
        changes = [
            abs(self._values[name] - then) for name, then in zip(self._partners, mark.partners, strict=True)
        ]
        if all(abs(self._values[name]) < 10 * self._band for name in self._partners):
            self._mark = mark._replace(position=self._positions[-1])  # all may be in their pins' slack
        if not max(changes) > max(PARTNER_CHANGE * self._size(), PARTNER_BANDS * self._band):
            return ""
        near_greatest = force < 0.8 * self._range[0] < 0 or force > 0.8 * self._range[1] > 0
        if near_greatest and abs(force) > LEAST_OF_PARTNER * max(
            abs(self._values[name]) for name in self._partners
        ):
            return ""  # its side may have yielded first
        allowed = max(MISSED * self._load.size, FIRST_TRAVEL)
        if abs(force) < 10 * self._band:
            allowed = max(allowed, SWAY)  # its own pins may have more slack
        if not self._travel() > allowed:
            return ""
        partner = self._partners[changes.index(max(changes))]
        return f"while {partner} changed by {self._hardware.show(max(changes), partner)}"

    def _size(self) -> float:
        """The size of the forces that matter, though the channel may be a moment or a stress."""
        channel = self.channel
        if channel.dimension == units.FORCE:
            return channel.size
        return channel.size / abs(channel.weights[self.name])

    def _never_loaded(self) -> str:
        """It looks like slack in the pins, and the protocol's `patience` says how much of that there is."""
        if self._range[1] - self._range[0] > 3 * self._band:
            return ""
        if self._one_sided and any(abs(self._values[name]) > 10 * self._band for name in self._partners):
            self._mark = self._here()
        if not self._travel() > (self.channel.steered.patience or self._usual_patience):
            return ""
        feedback = self._hardware.rig.actuators[self._actuator].feedback
        return f"while {self._actuator} moved by {self._hardware.show(self._travel(), feedback)}"

    def _trip(self) -> Violation:
        self._violation = doubted_sensor(
            self.name, f"{self.name} is stuck: it has not changed {self._evidence}"
        )
        return self._violation

    @property
    def violated(self) -> bool:
        return self._violation is not None

    @property
    def stuck_under_load(self) -> bool:
        return abs(self._stuck_at) >= 10 * self._band and self._range[1] - self._range[0] > 3 * self._band

    @property
    def stands_still(self) -> bool:
        """Whether it is stuck, or has not changed in more travel than slack or yielding explains."""
        may_yield = abs(self._mark.force) > max(-self._range[0], self._range[1], 20 * self._band) / 2
        return self.violated or (not may_yield and self._travel() > SWAY)

    def memory(self) -> dict[str, Any]:
        kept: dict[str, Any] = {}
        if math.isfinite(sum(self._range)):
            kept["range"] = self._range
        if math.isfinite(self._stuck_at):
            kept["stuck_at"] = self._stuck_at
        return kept


class ReversedLoadCell:
    """A force never grows while its actuator draws back from it. A load cell that shows that is reversed."""

    def __init__(
        self, hardware: ConnectedRig, cell: LoadCell, load: AxisLoad, memory: dict[str, Any]
    ) -> None:
        self._hardware = hardware
        self.name = name = cell.name
        self._actuator = actuator = cell.actuator
        self._sign = cell.sign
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
        at = self._hardware.own(self._actuator) * way * self._sign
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
