"""A specimen as its actuator feels it: through the frame's flexibility and the slack of the pins."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from .hysteresis import Law, Path, Point


class Spring:
    """Actuator position = origin + displacement + force · flexibility ± slack/2, solved exactly.

    All three terms are piecewise linear along the law's path, so the path is restated once for each
    reversal in terms of position, and a move is then an interpolation.
    """

    __slots__ = (
        "_capacity",
        "_elastic",
        "_flexibility",
        "_from",
        "_law",
        "_nodes",
        "_origin",
        "_path",
        "_positions",
        "_reach",
        "_segment",
        "_slack",
        "_to",
        "_turns",
        "_way",
        "displacement",
        "force",
        "position",
    )

    def __init__(
        self,
        law: Law,
        origin: float = 0.0,
        flexibility: float = 0.0,
        slack: float = 0.0,
        capacity: float = math.inf,
    ) -> None:
        self._law, self._origin, self._capacity = law, origin, capacity
        self._flexibility, self._slack = flexibility, slack
        self.position, self.displacement, self.force = origin, 0.0, 0.0
        self._turns = (0.0, 0.0)
        #: The positions that the present segment serves, and its start, values and slopes.
        self._from, self._to, self._segment = math.inf, -math.inf, (0.0, 0.0, 0.0, 0.0, 0.0)
        #: 1 or -1 during inelastic travel, which cannot be retraced; otherwise 0.
        self._way = 0
        self._follow(law.start())
        self.move(origin)

    def move(self, position: float) -> float:
        """Go to `position`, or as far toward it as the actuator's force can push. Returns where it is."""
        if not self._from <= position <= self._to:
            position = self._seek(position)
        start, displacement, force, give, stiffness = self._segment
        self.position = position
        self.displacement = displacement + give * (position - start)
        self.force = force + stiffness * (position - start)
        if self._way > 0:
            self._from = position
        elif self._way:
            self._to = position
        return position

    def extremes(self) -> tuple[float, float]:
        """The least and greatest displacement at which the specimen has been inelastic."""
        now = self.displacement if self._way else 0.0
        return min(self._turns[0], now), max(self._turns[1], now)

    def unloaded(self) -> float:
        """The position to which the specimen would push a limp actuator."""
        if self.force * self._way > 0:
            self._turn()
        free = [position for position, _, force in self._nodes if force == 0]
        return min(max(self.position, free[0]), free[-1])

    def _turn(self) -> None:
        self._turns = self.extremes()
        self._follow(self._law.turn(self.displacement, self.force, self._way))

    def _seek(self, position: float) -> float:
        if (position - self.position) * self._way < 0:
            self._turn()
        (floor, ceiling), (low, high) = self._reach, self._elastic
        position = min(max(position, floor), ceiling)
        self._way = 1 if position > high else -1 if position < low else 0
        find = bisect_left if self._way > 0 else bisect_right
        index = min(max(find(self._positions, position), 1), len(self._positions) - 1)
        near, far = self._nodes[index - 1 : index + 1]
        self._from, self._to = max(near[0], floor), min(far[0], ceiling)
        if not self._way:
            self._from, self._to = max(self._from, low), min(self._to, high)
        if abs(far[0] - position) < abs(near[0] - position):
            near, far = far, near  # measuring from a distant end would cost digits
        length = far[0] - near[0]
        self._segment = (*near, (far[1] - near[1]) / length, (far[2] - near[2]) / length)
        return position

    def _place(self, point: Point, lean: float) -> float:
        """The position at a point. Under no force the pin may lie anywhere, so `lean` picks a side."""
        displacement, force = point
        play = math.copysign(self._slack / 2, force or lean)
        return self._origin + displacement + force * self._flexibility + play

    def _follow(self, path: Path) -> None:
        points = [path.points[0]]
        for before, after in pairwise(path.points):
            if before[1] * after[1] < 0:
                points.append((_crossing(before, after, 0.0), 0.0))
            points.append(after)
        nodes: list[tuple[float, float, float]] = []
        for point in points:
            for lean in (-1, 1) if point[1] == 0 else (1,):
                position = self._place(point, lean)
                if not nodes or position > nodes[-1][0]:
                    nodes.append((position, *point))
        self._path, self._nodes, self._positions = path, nodes, [node[0] for node in nodes]
        self._elastic = (self._place(path.low, -1), self._place(path.high, 1))
        self._reach = (self._stall(-1), self._stall(1))
        self._from, self._to, self._way = math.inf, -math.inf, 0

    def _stall(self, side: int) -> float:
        """Where the force toward `side` first reaches the actuator's capacity."""
        curve = [(position, force) for position, _, force in self._nodes[::side]]
        for before, after in pairwise(curve):
            if side * before[1] <= self._capacity < side * after[1]:
                return _crossing(before, after, side * self._capacity)
        return curve[-1][0]

    def snapshot(self) -> dict[str, Any]:
        return {
            "position": self.position,
            "turns": self._turns,
            "path": list(self._path),
            "law": self._law.snapshot(),
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        points, low, high = state["path"]
        self._law.restore(state["law"])
        self._turns = (state["turns"][0], state["turns"][1])
        self._follow(Path([(x, f) for x, f in points], (low[0], low[1]), (high[0], high[1])))
        self.move(state["position"])


def _crossing(a: Point, b: Point, level: float) -> float:
    """Where the line from `a` to `b` passes `level`."""
    if abs(b[1] - level) < abs(a[1] - level):
        a, b = b, a
    return a[0] + (b[0] - a[0]) * (level - a[1]) / (b[1] - a[1])
