"""Travel that a steering sensor did not see: it had no good reading, or the test was stopped."""

import math
from typing import Any

from labctl.engine.safety.movement import SWAY, AxisLoad

#: Over such travel, a sensor changes by at least this share of what it did on the first loading.
LEAST_SHARE = 0.5
#: Its ratio to the travel is taken again whenever the force has grown by this factor.
MORE_FORCE = 1.1


class BlindTravel:
    """Such travel is unloading or sagging, which is elastic, like the first loading."""

    def __init__(self, load: AxisLoad, memory: dict[str, Any]) -> None:
        self._load = load
        #: Where the axis was at the last good reading.
        self._seen_at: float = memory.get("seen_at", math.nan)
        self._start: list[float] = memory.get("first", [])
        #: The reading's change over the travel, with its sign; and the force at which that was taken.
        self.ratio: float = memory.get("ratio", 0.0)
        self._force: float = memory.get("ratio_force", 0.0)

    def note(self, value: float, is_good: bool) -> None:
        """Call at every reading. Nothing is learnt from one that may have shifted."""
        load = self._load
        self._seen_at = load.position
        if not self._start and load.position == load.position:
            self._start = [value, load.position]
        elif is_good and load.loading and abs(load.force) > MORE_FORCE * self._force:
            travel = load.position - self._start[1]
            if travel * load.loading > 0:
                self.ratio = (value - self._start[0]) / travel
                self._force = abs(load.force)

    @property
    def travel(self) -> float:
        """With its sign. 0 if it is no more than the pins' slack may hide."""
        travel = self._load.position - self._seen_at
        return travel if abs(travel) > SWAY else 0.0

    def explains(self, change: float, most: float, margin: float) -> bool:
        """`most` is the greatest change that this much travel could make."""
        along = change * math.copysign(1, self.ratio * self.travel)
        least = LEAST_SHARE * abs(self.ratio) * (abs(self.travel) - SWAY)
        return least - margin <= along <= most + margin

    def memory(self) -> dict[str, Any]:
        kept = {"first": self._start, "ratio": self.ratio, "ratio_force": self._force}
        return kept | {"seen_at": self._seen_at} if math.isfinite(self._seen_at) else kept
