"""A jog before the start may only line up the pins. Going back to zero would then load the specimen."""

import math

from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.safety.movement import SWAY
from labctl.errors import InputError
from labctl.rig.model import Axis
from labctl.sequence.cursor import Cursor
from labctl.sequence.envelope import is_far_off
from labctl.sequence.plan import Plan


class WayBack:
    def __init__(self, hardware: ConnectedRig, cursor: Cursor) -> None:
        self._hardware = hardware
        self._cursor = cursor
        #: By actuator: the farthest from zero that a jog has taken it with no load.
        self._free: dict[str, float] = {}

    def note_jog(self) -> None:
        """Call at every tick of a jog before the start."""
        self._cursor.jogged_before_start = True
        self._note_free_travel()

    def forget_travel(self) -> None:
        """The channels have new zeros."""
        self._free.clear()

    def _note_free_travel(self) -> None:
        for axis in self._hardware.rig.axes.values():
            for name in axis.weights if not self._is_loaded(axis) else ():
                self._free[name] = max(self._free.get(name, 0.0), abs(self._position(name)))

    def _position(self, actuator: str) -> float:
        return self._hardware.filtered[self._hardware.rig.actuators[actuator].feedback]

    def _is_loaded(self, axis: Axis) -> bool:
        hardware = self._hardware
        force = axis.force
        return force is not None and abs(hardware.filtered[force]) > hardware.clear_load(force)

    def refuse_once(self, plan: Plan) -> None:
        """Before the first move of the protocol. A second `continue` is the operator's consent."""
        if not self._cursor.jogged_before_start:
            return
        self._cursor.jogged_before_start = False
        self._note_free_travel()
        smallest = plan.smallest_peak if math.isfinite(plan.smallest_peak) else 0.0
        for name, free in self._free.items():
            position = self._position(name)
            if is_far_off(min(free - SWAY, abs(position)), smallest):
                feedback = self._hardware.rig.actuators[name].feedback
                raise InputError(
                    f"{name} was jogged with no load, and is at {self._hardware.show(position, feedback)}. "
                    "Every target counts from zero, so the test would take the specimen back by that much. "
                    f"To start from here, give zero; if {feedback} has an offset, it needs zero = true in "
                    "the rig file. If you do want that move, give continue again"
                )
