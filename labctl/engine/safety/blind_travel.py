"""Travel that a steering sensor did not see: it had no good reading, or the test was stopped."""

import math
from typing import Any, NamedTuple

import numpy as np

from labctl.engine.safety.movement import SWAY, AxisLoad

#: A reading is added to the fit after this much travel, in m. The fit needs at least so many.
SAMPLE_TRAVEL = 0.00025
LEAST_SAMPLES = 6
#: While the specimen is elastic, travel and force tell the same. This share of each keeps the fit steady.
RIDGE = 1e-4


class Estimate(NamedTuple):
    change: float
    #: By how much a healthy sensor may differ from it.
    doubt: float


class BlindTravel:
    """Fits the reading to the actuator's travel, the force that bends the frame, and the pins' side."""

    def __init__(self, load: AxisLoad, memory: dict[str, Any]) -> None:
        self._load = load
        #: The position, the force and the pins' side at the last good reading.
        self._seen: list[float] = memory.get("seen", [math.nan] * 3)
        #: The sums of the products of 1, those three, and the reading.
        self._sums: list[list[float]] = memory.get("sums", [])
        self._sampled_at = math.inf

    def _state(self) -> list[float]:
        load = self._load
        side = math.copysign(1, load.force) if abs(load.force) > load.least_force / 4 else 0.0
        return [load.position, load.force, side]

    def note(self, value: float, is_good: bool) -> None:
        """Call at every reading. Nothing is learnt from one that may have shifted."""
        self._seen = self._state()
        if not (is_good and self._load.loading and abs(self._seen[0] - self._sampled_at) >= SAMPLE_TRAVEL):
            return
        self._sampled_at = self._seen[0]
        terms = [1.0, *self._seen, value]
        self._sums = self._sums or [[0.0] * len(terms) for _ in terms]
        for row, first in zip(self._sums, terms, strict=True):
            for column, second in enumerate(terms):
                row[column] += first * second

    def forget(self) -> None:
        """A shift has been accepted, so the earlier readings no longer fit."""
        self._sums = []

    @property
    def travel(self) -> float:
        """With its sign. 0 if it is no more than the pins' slack may hide."""
        travel = self._load.position - self._seen[0]
        return travel if abs(travel) > SWAY else 0.0

    def estimate(self) -> Estimate | None:
        """Of the change since the last good reading. None if too little is known."""
        moved = np.subtract(self._state(), self._seen)
        if not self._sums or self._sums[0][0] < LEAST_SAMPLES or not np.isfinite(moved).all():
            return None
        products = np.array(self._sums) / self._sums[0][0]
        covariance = (products - np.outer(products[0], products[0]))[1:, 1:]
        spread = np.sqrt(np.maximum(np.diag(covariance)[:3], 1e-12))
        correlation = covariance[:3, :3] / np.outer(spread, spread)
        slopes = np.linalg.solve(correlation + RIDGE * np.eye(3), covariance[:3, 3] / spread) / spread
        scatter = math.sqrt(max(covariance[3, 3] - slopes @ covariance[:3, 3], 0.0))
        return Estimate(float(slopes @ moved), 3 * scatter + abs(slopes[0]) * SWAY / 2)

    def memory(self) -> dict[str, Any]:
        kept = {"sums": [list(row) for row in self._sums]}
        return kept | {"seen": self._seen} if math.isfinite(sum(self._seen)) else kept
