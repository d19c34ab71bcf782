"""The built-in trips on an actuator's force: a sudden loss of it, and the wrong sign."""

import math
from collections import deque

from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.safety.conditions import MOMENT, Watch
from labctl.rig.model import ActuatorSpec
from labctl.sequence.motion import LAG

#: Seconds between the samples that these keep, and those within which a loss of load is sudden.
SAMPLE, SUDDEN = 0.06, 0.3


class _Force(Watch):
    def __init__(self, hardware: ConnectedRig, spec: ActuatorSpec, force: str) -> None:
        self._hardware, self._spec, self._force = hardware, spec, force
        limits = (limit.high - limit.low for limit in hardware.rig.limits if limit.channel == force)
        rated = min((size for size in (spec.capacity, *limits) if size), default=0.0)
        self._significant = max(100 * hardware.noise.get(force, 0.0), 0.005 * rated)
        self._next = -math.inf

    def _position(self) -> float:
        """The command, which has neither noise nor delay. A manual actuator has only its feedback."""
        spec = self._spec
        return (
            self._hardware.own(spec.name)
            if spec.driver_class.manual
            else self._hardware.guard.commands[spec.name]
        )


class LoadDrop(_Force):
    advice = "Look at the specimen and the load cell before you go on."

    def __init__(self, hardware: ConnectedRig, spec: ActuatorSpec, force: str, share: float) -> None:
        super().__init__(hardware, spec, force)
        self._share, self._values = share, hardware.values
        periods = (hardware.rig.period(name) or 0.0 for name in (force, spec.feedback))
        self._forces: deque[float] = deque(maxlen=round(SUDDEN / SAMPLE))
        self._positions: deque[float] = deque(maxlen=round((SUDDEN + LAG + 3 * max(periods)) / SAMPLE))
        self._greatest = self._stiffness = self._from = 0.0

    def excess(self, now: float) -> float:
        force = self._values[self._force]
        if now >= self._next:
            self._next = now + SAMPLE
            self._sample(force)
        if not self._forces:
            return 0.0
        then = self._forces[0]
        size, way = abs(then), 1 if then > 0 else -1
        unexplained = (1 - self._share) * size - force * way
        if not unexplained > 0 or size < max(self._significant, 0.2 * self._greatest):
            return 0.0
        retreat = max(position * way for position in self._positions) - self._position() * way
        # Unloading sheds force too, but not much faster than the specimen has ever gained it.
        if retreat > 0 and not 0 < 3 * self._stiffness * retreat < unexplained:
            return 0.0
        self._forces.clear()
        self._from = then
        return MOMENT

    def _sample(self, force: float) -> None:
        forces, positions, position = self._forces, self._positions, self._position()
        if math.isnan(force + position):
            forces.clear()
            return
        if forces and abs(position - positions[-1]) > self._spec.step:
            self._stiffness = max(self._stiffness, (force - forces[-1]) / (position - positions[-1]))
        self._greatest = max(self._greatest, abs(force))
        forces.append(force)
        positions.append(position)

    def text(self) -> str:
        before, after = (self._hardware.show(v, self._force) for v in (self._from, self._values[self._force]))
        return f"sudden loss of load: {self._force} fell from {before} to {after}"


class Polarity(_Force):
    """Judges the first loading only: later, force and displacement may rightly differ in sign."""

    advice = "Jog back. Then mend the load cell's cable, or stop and resume with its gain changed."

    def __init__(self, hardware: ConnectedRig, spec: ActuatorSpec, force: str, proven: list[str]) -> None:
        """The actuator is added to `proven` once its sign is right. Until then, a resume looks again."""
        super().__init__(hardware, spec, force)
        self.spoils, self._record = force, proven
        self._start, self._start_measured = self._position(), hardware.own(spec.name)
        self._rest = hardware.values[force]
        self._reach, self._proven, self._wrong = 0.0, False, False

    def excess(self, now: float) -> float:
        if self._proven:
            return 0.0
        force, moved, tolerance = (
            self._hardware.values[self._force],
            self._position() - self._start,
            self._spec.tolerance,
        )
        if not self._reach and not abs(moved) > 2 * tolerance:
            self._rest = force  # until it moves, other loads may shift the force
            return 0.0
        gained = force - self._rest
        if self._wrong:
            self._wrong = moved * gained < 0 and abs(gained) > self._significant
            self._reach = abs(moved)
        elif abs(moved) >= self._reach:
            self._reach = abs(moved)
            if abs(moved) > 10 * tolerance and abs(gained) > self._significant:
                # If it is the displacement that runs against its command, the following error says so.
                followed = (self._hardware.own(self._spec.name) - self._start_measured) * moved > 0
                self._proven, self._wrong = moved * gained > 0, moved * gained < 0 and followed
        elif (self._hardware.rig.period(self._force) or 0.0) > 0.1:
            self._proven = True  # after a reversal, a slow reading no longer belongs to this position
        if self._proven:
            self._record.append(self._spec.name)
        return float(self._wrong)

    def text(self) -> str:
        return f"{self._force} runs the wrong way: it falls as {self._spec.feedback} rises"

    def worsened_by(self, channel: str) -> int:
        return 0 if channel != self._spec.feedback else 1 if self._position() > self._start else -1
