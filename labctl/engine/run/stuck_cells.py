"""Unloading steers by the load cells, even in a test that does not. So it checks them as it goes."""

import math

from labctl.rig.load_cells import load_cells
from labctl.rig.model import Axis
from labctl.sequence.rig_view import RigView, Stuck

#: A loaded cell must change within this share of the farthest travel so far, or within this length in m.
STILL = 0.08
LEAST_TRAVEL = 0.001
#: A cell is loaded from this many times its noise and hum.
LOADED = 10


class StuckCells:
    """For one move to zero force along these axes."""

    def __init__(self, view: RigView, axes: list[Axis], farthest: float, rate: float) -> None:
        self._view = view
        self._cells = [cell for axis in axes for cell in load_cells(view.rig, axis.force or "", axis)]
        self._allowed = max(STILL * farthest, LEAST_TRAVEL)
        self._rate = rate
        #: For each cell: its reading when it last changed, and where its actuator was.
        self._marks = {cell.name: (math.nan, 0.0) for cell in self._cells}

    def check(self) -> None:
        view = self._view
        for cell in self._cells:
            force = view.values[cell.name]
            position = view.position[cell.actuator]
            flutter = view.flutter(cell.name, math.inf)
            force_then, position_then = self._marks[cell.name]
            travel = abs(position - position_then)
            if not abs(force - force_then) <= flutter or abs(force) < LOADED * flutter:
                self._marks[cell.name] = (force, position)
            elif travel > self._allowed + self._rate * view.rig.delay(cell.name):
                shown = view.show(travel, view.rig.actuators[cell.actuator].feedback)
                raise Stuck(f"{cell.name} has not changed in {shown} of unloading; it is probably stuck")
