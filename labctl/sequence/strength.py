"""The specimen's strength in each direction, for steps that go on until it has fallen."""

import math

from labctl.rig.model import Axis
from labctl.sequence.cursor import Cursor
from labctl.sequence.rig_view import RigView

#: Seconds between the two readings of which the smaller counts, so that a short burst sets no record.
LASTING = 0.1
#: A force below this many times its noise and hum shows no strength, and so no loss of it.
CLEAR = 5
#: A cycle that goes this share as far as another is no smaller.
SAME_SIZE = 0.98


class Strength:
    """The cursor keeps [force, displacement] by axis and direction: the greatest, and this level's peaks."""

    def __init__(self, view: RigView, cursor: Cursor) -> None:
        self._view = view
        self._cursor = cursor
        self._axes = [axis for axis in view.rig.axes.values() if axis.force]
        for axis in self._axes:
            for side in "+-":
                cursor.strength.setdefault(axis.name + side, [0.0, 0.0])
        self._next = 0.0
        self._before = {axis.name: 0.0 for axis in self._axes}

    def observe(self) -> None:
        if self._view.now < self._next:
            return
        self._next = self._view.now + LASTING - 1e-6
        for axis in self._axes:
            force = self._view.values[axis.force or ""]
            before = self._before[axis.name]
            self._before[axis.name] = force
            if force * before > 0.0:
                self._count(axis, force if abs(force) <= abs(before) else before)

    def _count(self, axis: Axis, force: float) -> None:
        way = 1 if force > 0 else -1
        greatest = self._cursor.strength[axis.name + "+-"[way < 0]]
        if abs(force) > greatest[0]:
            greatest[:] = abs(force), way * self._displacement(axis)

    def _own_position(self, axis: Axis) -> float:
        lead = self._view.lead(axis)
        return self._view.position[lead] / axis.weights[lead]

    def _displacement(self, axis: Axis) -> float:
        x = self._view.values[axis.displacement]
        return x if math.isfinite(x) else self._own_position(axis)

    def peak(self, axis: Axis) -> None:
        if not axis.force:
            return
        force = self._view.values[axis.force]
        # A quick test does not stay at its peak for long enough to be seen twice.
        if abs(force) < 1.2 * abs(self._before[axis.name]):
            self._count(axis, force)
        x = self._displacement(axis)
        position = self._own_position(axis)
        covered = self._cursor.covered.get(self._view.lead(axis), (0.0, 0.0))
        if abs(position) >= SAME_SIZE * abs(covered[position > 0]):
            # The actuator has never been farther, whatever an external sensor says. That may have failed.
            greatest_at = self._cursor.strength[axis.name + "+-"[position < 0]][1]
            x = math.copysign(max(abs(x), greatest_at), position)
        key = axis.name + "+-"[x < 0]
        best = self._cursor.recent.setdefault(key, [0.0, 0.0])
        outward = force if x > 0 else -force
        if outward > best[0]:
            best[0] = outward
            self._cursor.recent_times[key] = self._view.now
        best[1] = max(best[1], abs(x))

    def close_level(self) -> float:
        """The weakest direction's force at this level's peaks, as a share of its greatest ever."""
        shares = [1.0]
        for key, (force, reach) in self._cursor.recent.items():
            greatest, where = self._cursor.strength[key]
            if greatest < CLEAR * self._view.flutter(self._view.rig.axes[key[:-1]].force or "", math.inf):
                continue
            # A smaller cycle carries less force without the specimen being any weaker.
            if greatest and reach >= SAME_SIZE * where:
                shares.append(force / greatest)
        self._cursor.recent.clear()
        return min(shares)
