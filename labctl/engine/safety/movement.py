"""How the actuators have moved, as the watch on the steering sensors needs to know it."""

import math
from typing import Any

from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.rig.model import Axis

#: An actuator's own sensor is used only if it is read at least this often, in seconds. Otherwise its command.
QUICK = 0.05
#: The pins have no slack left once the force is this share of the greatest so far.
LOADED = 0.15
#: How far an unloaded specimen may sway in the pins' slack, in m.
SWAY = 0.002


class AxisLoad:
    """One axis: whether it carries load, and how far it has travelled under load."""

    def __init__(self, hardware: ConnectedRig, axis: Axis, memory: dict[str, float]) -> None:
        self.axis = axis
        self._force = axis.force
        self._values = hardware.filtered
        force = hardware.filtered.get(axis.force or "", 0.0)
        self._rest_force = memory.get("rest_force", force)
        #: A smaller force may be noise.
        self.least_force = 0.0
        if axis.force:
            self.least_force = 30 * hardware.noise[axis.force] + hardware.hum[axis.force]
        forces = [hardware.rig.actuators[name].force for name in axis.weights]
        self._members = [name for name in forces if name and len(forces) > 1]
        self.force = force
        self.greatest_force = memory.get("greatest_force", 0.0)
        #: The farthest that the axis has been from where it started, and that place in its own coordinates.
        self.size = memory.get("size", 0.0)
        self._start = memory.get("start", math.nan)
        self.position = math.nan
        #: Signed. It leaves out the travel through the pins' slack, and any that only one of a pair makes.
        self.loaded_travel = 0.0
        #: The sign of the force while it carries load, and otherwise 0.
        self.loading = 0

    def update(self, at: float, together: bool) -> None:
        if self._start != self._start:
            self._start = at
        step = at - self.position
        self.position = at
        self.size = max(self.size, abs(at - self._start))
        if self._force:
            force = self.force = self._values[self._force]
            size = min(abs(force), abs(force - self._rest_force))
            if size > self.greatest_force:
                self.greatest_force = size
            loaded = size > self.least_force and size > LOADED * self.greatest_force
            for channel in self._members:
                # Of a pair, one actuator may still be in its slack while the other carries load.
                loaded = loaded and abs(self._values[channel]) > LOADED / 2 * abs(force)
            self.loading = (1 if force > 0 else -1) if loaded else 0
        if self.loading and together and step == step:
            self.loaded_travel += step

    @property
    def side(self) -> int:
        """On which side of its start the axis is."""
        return 1 if self.position > self._start else -1

    def memory(self) -> dict[str, float]:
        kept = {"rest_force": self._rest_force, "greatest_force": self.greatest_force, "size": self.size}
        return {key: value for key, value in (kept | {"start": self._start}).items() if math.isfinite(value)}


class Movement:
    """Call `update` once a tick. The totals only ever grow."""

    def __init__(self, hardware: ConnectedRig, memory: dict[str, Any]) -> None:
        rig = hardware.rig
        self._hardware = hardware
        self._commands = hardware.guard.commands
        self.axes = {n: AxisLoad(hardware, a, memory.get("axes", {}).get(n, {})) for n, a in rig.axes.items()}
        moving = [rig.actuators[name] for axis in rig.axes.values() for name in axis.weights]
        self._measured = {
            spec.name
            for spec in moving
            if spec.driver_class.manual or (rig.period(spec.feedback) or 1) <= QUICK
        }
        #: Each actuator's own sensor, and what to divide it by for its share of the axis's position.
        self.feedbacks = [
            (rig.actuators[name].feedback, weight * len(axis.weights))
            for axis in rig.axes.values()
            for name, weight in axis.weights.items()
        ]
        self._manual = {spec.name for spec in moving if spec.driver_class.manual}
        self._tolerances = {spec.name: spec.tolerance for spec in moving}
        self._axial = [name for name, spec in rig.actuators.items() if spec.control == "force"]
        self._last_commands = dict(self._commands)
        self._changed_at = dict.fromkeys(self._tolerances, -math.inf)
        #: Where each actuator was last seen, beyond its noise. At a resume, that is where it was left.
        self.positions: dict[str, float] = {n: self._position(n) for n in self._tolerances}
        self.positions |= {n: at for n, at in memory.get("positions", {}).items() if n in self.positions}
        #: The travel of whichever actuator moved most at each tick: by its command, and as measured.
        self.commanded = 0.0
        self.measured = 0.0
        #: Counts the ticks at which an axial load changed.
        self.axial_changes = 0
        self.moving = False
        #: The smallest move that an actuator can make, and that can be seen; and whether its sensor is slow.
        self.step = max((spec.step for spec in moving), default=0.0)
        self.tolerance = max(self._tolerances.values(), default=0.0)
        self.slow = any((rig.period(spec.feedback) or 1) > QUICK for spec in moving)

    def _position(self, actuator: str) -> float:
        return self._hardware.own(actuator) if actuator in self._measured else self._commands[actuator]

    def update(self, now: float) -> None:
        commands = self._commands
        last = self._last_commands
        commanded = measured = 0.0
        for load in self.axes.values():
            at = 0.0
            together = True
            weights = load.axis.weights
            for name, weight in weights.items():
                step = abs(commands[name] - last[name])
                if step > 0:
                    self._changed_at[name] = now
                    commanded = max(commanded, step)
                last[name] = commands[name]
                position = self._position(name)
                seen = abs(position - self.positions[name])
                if seen > self._tolerances[name]:
                    measured = max(measured, seen)
                    self.positions[name] = position
                elif seen != seen and position == position:
                    self.positions[name] = position
                at += position / weight
                together = together and (now - self._changed_at[name] < 1.0 or name in self._manual)
            load.update(at / len(weights), together)
        for name in self._axial:
            if commands[name] != last[name]:
                last[name] = commands[name]
                self.axial_changes += 1
        self.commanded += commanded
        self.measured += measured
        self.moving = commanded > 0 or measured > 0

    def spread(self, axis: Axis) -> float:
        """How far the actuators of a pair are out of step, as after a jog of one."""
        places = [
            (self.positions[n] - self._hardware.shifts.get(self._hardware.rig.actuators[n].feedback, 0.0)) / w
            for n, w in axis.weights.items()
        ]
        return max(places) - min(places)

    def memory(self) -> dict[str, Any]:
        return {
            "positions": {name: at for name, at in self.positions.items() if math.isfinite(at)},
            "axes": {name: load.memory() for name, load in self.axes.items()},
        }
