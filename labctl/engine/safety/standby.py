"""The load cells of a test that no force steers. `unload` would steer by them, so they are watched too."""

import math
from collections.abc import Mapping
from dataclasses import replace

from labctl.engine.safety.load_cells import StuckLoadCell
from labctl.engine.safety.shifts import Shift
from labctl.engine.safety.violation import SUSPECT, Violation
from labctl.rig.load_cells import load_cells
from labctl.rig.model import Rig
from labctl.sequence.plan import Steered

#: No move waits for them, so they are looked at only after this many seconds, or this much travel in m.
LOOK_EVERY = 0.2
LOOK_TRAVEL = 0.00025


def standby_forces(rig: Rig, steering: Mapping[str, Steered]) -> dict[str, Steered]:
    """The forces that unloading brings to zero, unless one of their load cells is watched already."""
    watched = {source for name in steering for source in rig.sources(name)}
    forces = {}
    for axis in rig.axes.values():
        actuators = [rig.actuators[name] for name in axis.weights]
        if any(actuator.driver_class.manual for actuator in actuators):
            continue
        of_a_pair = [actuator.force for actuator in actuators if len(actuators) > 1]
        for force in filter(None, [axis.force, *of_a_pair]):
            cells = {cell.name for cell in load_cells(rig, force, axis)}
            if cells and not cells & watched and rig.period(force) is not None:
                forces[force] = Steered(axis.name, 0.0, False, standby=True)
                watched |= cells
    return forces


class Looks:
    """Says at which ticks they are looked at."""

    def __init__(self, odometers: Mapping[str, float], rig: Rig) -> None:
        self._odometers = odometers
        self._actuators = [name for axis in rig.axes.values() for name in axis.weights]
        self._next_time = -math.inf
        self._next_travel = 0.0
        self.due = False

    def update(self, now: float) -> None:
        travel = 0.0
        for name in self._actuators:
            travel += self._odometers[name]
        self.due = now >= self._next_time or travel >= self._next_travel
        if self.due:
            self._next_time = now + LOOK_EVERY - 1e-6
            self._next_travel = travel + LOOK_TRAVEL - 1e-9


class StandbyCheck:
    """A check of such a load cell. It only warns, unless the cell is stuck and a limit depends on it."""

    def __init__(self, watch: Shift | StuckLoadCell, looks: Looks, rig: Rig) -> None:
        self._watch = watch
        self._looks = looks
        limits = [limit for limit in rig.limits if limit.action != "warn"]
        self._has_limit = any(watch.name in rig.sources(limit.channel) for limit in limits)
        #: What it has found, as the trip that it would be if the load cell steered.
        self.doubt: Violation | None = None
        self._violation: Violation | None = None

    def check(self, now: float) -> Violation | None:
        if self._looks.due:
            self.note(self._watch.check(now))
        return self._violation

    def note(self, violation: Violation | None) -> None:
        if violation is None or violation is SUSPECT:
            self.doubt = self._violation = None
            return
        self.doubt = self._violation = violation
        # With no specimen in the rig, a load cell rightly stays at zero.
        if self._has_limit and isinstance(self._watch, StuckLoadCell) and self._watch.stuck_under_load:
            return
        text = f"{violation.text}. labctl will not unload with this reading"
        if self._has_limit:
            text += ", and its limit may not protect the specimen"
        self._violation = replace(violation, text=f"{text}. {violation.advice}", action="warn")
