"""A jump in a force while the specimen yields. Its earlier stiffness would explain that, but is gone."""

import math

from labctl.engine.safety.movement import AxisLoad


class Plateau:
    """Knows over how much travel a load cell's reading has hardly changed."""

    def __init__(self, load: AxisLoad, tolerance: float) -> None:
        self._load = load
        self._tolerance = tolerance
        #: The force and the axis's position: when the force last changed much, and at the last reading.
        self._start = self._last = (math.nan, math.nan)

    def forget(self) -> None:
        """The readings have a new zero, or a jump in them has been accepted."""
        self._start = self._last = (math.nan, math.nan)

    def add(self, force: float, least: float) -> None:
        """`least` is the smallest change that counts."""
        self._last = (force, self._load.position)
        if not abs(force - self._start[0]) <= least:
            self._start = self._last

    def is_left_too_fast(self, force: float, least: float, travel: float) -> bool:
        """Whether the next reading, which comes after this much travel, has jumped."""
        load = self._load
        level, since = self._start
        last, last_position = self._last
        beyond = abs(force) - max(abs(level), abs(last))
        if (load.position - last_position) * load.loading > -self._tolerance:
            beyond = max(beyond, abs(last) - abs(force))  # only an actuator that draws back unloads it
        flat_travel = (last_position - since) * load.loading
        return flat_travel > 0 and beyond > least + 2 * least / flat_travel * travel
