"""The built-in trips on an actuator's force: a sudden loss of it, the wrong sign, and a lost axial load."""

import math
from collections import deque

from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.safety.violation import MOMENT, Violation
from labctl.rig.model import ActuatorSpec
from labctl.sequence.rig_view import LAG

#: Seconds between the samples that are kept, and the seconds within which a loss of load is sudden.
SAMPLE = 0.06
SUDDEN = 0.3
#: An axial load may be this share from its command, for this many seconds.
AXIAL_ERROR = 0.2
AXIAL_SECONDS = 0.2


class _ForceCondition:
    def __init__(self, hardware: ConnectedRig, spec: ActuatorSpec, force: str) -> None:
        self._hardware = hardware
        self._values = hardware.filtered
        self._spec = spec
        self._force = force
        self._manual = spec.driver_class.manual
        limits = (limit.high - limit.low for limit in hardware.rig.limits if limit.channel == force)
        rated = min((size for size in (spec.capacity, *limits) if size), default=0.0)
        self._significant = max(100 * hardware.noise.get(force, 0.0), 0.005 * rated)

    def _position(self) -> float:
        """The command, which has neither noise nor delay. A manual actuator has only its feedback."""
        if self._manual:
            return self._hardware.own(self._spec.name)
        return self._hardware.guard.commands[self._spec.name]


class LoadDrop(_ForceCondition):
    """A share of the force is lost at once, and unloading does not explain it."""

    def __init__(self, hardware: ConnectedRig, spec: ActuatorSpec, force: str, share: float) -> None:
        super().__init__(hardware, spec, force)
        self._kept_share = 1.0 - share
        slowest = max(hardware.rig.period(name) or 0.0 for name in (force, spec.feedback))
        self._forces: deque[float] = deque(maxlen=round(SUDDEN / SAMPLE))
        self._positions: deque[float] = deque(maxlen=round((SUDDEN + LAG + 3 * slowest) / SAMPLE))
        self._next_sample = -math.inf
        self._stiffness = 0.0
        self._measured = math.nan
        #: (position, force) where the force was least, and where it was greatest.
        self._lowest = (math.nan, math.inf)
        self._highest = (math.nan, -math.inf)

    def check(self, now: float) -> Violation | None:
        force = self._values[self._force]
        if now >= self._next_sample:
            self._next_sample = now + SAMPLE
            self._sample(force)
        if not self._forces:
            return None
        then = self._forces[0]
        way = 1.0 if then > 0.0 else -1.0
        unexplained = (self._kept_share * then - force) * way
        if not unexplained > 0.0 or abs(then) < self._significant:
            return None
        if abs(then) < 0.2 * max(self._highest[1], -self._lowest[1]):
            return None
        positions = [position * way for position in (*self._positions, self._position())]
        # The filtered reading is older than the command, so the last few positions all count.
        ends = range(max(len(positions) - 3, 0), len(positions))
        retreat = max(max(positions[: end + 1]) - positions[end] for end in ends)
        # Unloading sheds force too, but not much faster than the specimen has ever gained it.
        if retreat > 0 and not 0 < 3 * self._steepest() * retreat < unexplained:
            return None
        self._forces.clear()
        before = self._hardware.show(then, self._force)
        after = self._hardware.show(force, self._force)
        return Violation(
            f"sudden loss of load: {self._force} fell from {before} to {after}",
            "Look at the specimen and the load cell before you go on.",
            MOMENT,
            channel=self._force,
        )

    def _steepest(self) -> float:
        """After a first contact, the samples may all have missed the short time in which the force rose."""
        travel = self._highest[0] - self._lowest[0]
        if self._stiffness and travel > self._spec.tolerance:
            return max(self._stiffness, (self._highest[1] - self._lowest[1]) / travel)
        return self._stiffness

    def _sample(self, force: float) -> None:
        position = self._position()
        if math.isnan(force + position):
            self._forces.clear()
            return
        if self._forces and abs(position - self._positions[-1]) > self._spec.step:
            stiffness = (force - self._forces[-1]) / (position - self._positions[-1])
            self._stiffness = max(self._stiffness, stiffness)
        # In a short, quick move, the force may arrive only after the command has stopped.
        measured = self._hardware.own(self._spec.name)
        if self._forces and abs(measured - self._measured) > self._spec.tolerance:
            stiffness = (force - self._forces[-1]) / (measured - self._measured)
            self._stiffness = max(self._stiffness, stiffness)
        self._measured = measured
        if force < self._lowest[1]:
            self._lowest = (position, force)
        if force > self._highest[1]:
            self._highest = (position, force)
        self._forces.append(force)
        self._positions.append(position)


class Polarity(_ForceCondition):
    """Force falls as the first push begins. Later, force and displacement may rightly differ in sign."""

    def __init__(self, hardware: ConnectedRig, spec: ActuatorSpec, force: str) -> None:
        super().__init__(hardware, spec, force)
        self._start = self._position()
        self._start_measured = hardware.own(spec.name)
        self._rest = self._values[force]
        self._reach = 0.0
        self._wrong = False
        #: Whether the sign has been seen to be right. Until then, a resume looks again.
        self.proven = False

    def check(self, now: float) -> Violation | None:
        if self.proven:
            return None
        force = self._values[self._force]
        moved = self._position() - self._start
        tolerance = self._spec.tolerance
        if not self._reach and not abs(moved) > 2 * tolerance:
            self._rest = force  # until it moves, other loads may shift the force
            return None
        gained = force - self._rest
        if self._wrong:
            self._wrong = moved * gained < 0 and abs(gained) > self._significant
            self._reach = abs(moved)
        elif abs(moved) >= self._reach:
            self._reach = abs(moved)
            if abs(moved) > 10 * tolerance and abs(gained) > self._significant:
                # If it is the displacement that runs against its command, the following error says so.
                followed = (self._hardware.own(self._spec.name) - self._start_measured) * moved > 0
                self.proven = moved * gained > 0
                self._wrong = moved * gained < 0 and followed
        elif (self._hardware.rig.period(self._force) or 0.0) > 0.1:
            self.proven = True  # after a reversal, a slow reading no longer belongs to this position
        if not self._wrong:
            return None
        return Violation(
            f"{self._force} runs the wrong way: it falls as {self._spec.feedback} rises",
            "Jog back. Then fix the load cell's cable, or stop and resume with its gain changed.",
            channel=self._force,
            spoils=True,
            worse={self._spec.feedback: 1 if moved > 0 else -1},
        )


class AxialLoadLost:
    """An axial load that had arrived strays far from its command, as when its jack loses pressure."""

    def __init__(self, hardware: ConnectedRig, spec: ActuatorSpec) -> None:
        self._hardware = hardware
        self._spec = spec
        self._commands = hardware.guard.commands
        self._values = hardware.filtered
        self._floor = 2 * spec.tolerance + 6 * hardware.noise.get(spec.feedback, 0.0)
        #: The last command that the reading was near. A slow jack is between it and the present one.
        self._reached = self._values[spec.feedback]
        self._since = math.inf

    def check(self, now: float) -> Violation | None:
        spec = self._spec
        command = self._commands[spec.name]
        reading = self._values[spec.feedback]
        if abs(reading - command) <= self._floor + 0.03 * abs(command):
            self._reached = command
        nearest = min(max(reading, min(command, self._reached)), max(command, self._reached))
        allowed = AXIAL_ERROR * abs(nearest) + self._floor
        excess = abs(reading - nearest) - allowed
        if not excess > 0:
            self._since = math.inf
            return None
        self._since = min(self._since, now)
        if now - self._since < AXIAL_SECONDS:
            return None
        shown = self._hardware.show(reading, spec.feedback)
        wanted = self._hardware.show(command, spec.feedback)
        return Violation(
            f"the axial load {spec.feedback} is {shown}, but the command to {spec.name} is {wanted}",
            "Check the jack, its pressure and its load cell. Then continue.",
            excess,
            margin=math.inf,  # a jack that is bleeding away must not keep the operator from unloading
            channel=spec.feedback,
        )
