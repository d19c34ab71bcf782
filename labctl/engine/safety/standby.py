"""The load cells of a test that no force steers. `unload` would steer by them, so they are watched too."""

import math
from collections.abc import Mapping
from dataclasses import replace

from labctl.engine.safety.violation import SUSPECT, Condition, Violation
from labctl.rig.load_cells import load_cells
from labctl.rig.model import Rig
from labctl.sequence.plan import Steered

#: No move waits for them, so they are looked at only after this many seconds, or this much travel in m.
LOOK_EVERY = 0.2
LOOK_TRAVEL = 0.00025


def standby_forces(rig: Rig, steering: Mapping[str, Steered]) -> dict[str, Steered]:
    """The force of each axis that labctl can unload, unless one of its load cells steers already."""
    watched = {source for name in steering for source in rig.sources(name)}
    forces = {}
    for axis in rig.axes.values():
        by_hand = any(rig.actuators[name].driver_class.manual for name in axis.weights)
        if axis.force is None or by_hand or rig.period(axis.force) is None:
            continue
        cells = {cell.name for cell in load_cells(rig, axis.force, axis)}
        if cells and not cells & watched:
            forces[axis.force] = Steered(axis.name, 0.0, False, standby=True)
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


class OnlyWarns:
    """Turns a check of such a load cell into a warning."""

    def __init__(self, condition: Condition, looks: Looks) -> None:
        self._condition = condition
        self._looks = looks
        #: What it has found, as the trip that it would be if the load cell steered.
        self.doubt: Violation | None = None
        self._warning: Violation | None = None

    def check(self, now: float) -> Violation | None:
        if self._looks.due:
            self.note(self._condition.check(now))
        return self._warning

    def note(self, violation: Violation | None) -> None:
        if violation is None or violation is SUSPECT:
            self.doubt = self._warning = None
        elif violation is not self.doubt:
            self.doubt = violation
            text = f"{violation.text}. labctl will not unload with this reading. {violation.advice}"
            self._warning = replace(violation, text=text, action="warn")
