"""Where to start the bright part of a loop that has no logged cycles. It is never shown as a count."""

from bisect import bisect_left

import numpy as np

from labctl.record.samples import Array

#: A cycle needs x to have gone this share of its range below the middle.
BAND = 0.05


class CycleStarts:
    """A cycle starts where x rises through zero or, in a one-sided test, through the middle of its range."""

    def __init__(self) -> None:
        self._starts: list[int] = []
        self._rows = 0
        self._low = self._high = np.nan
        self._below = False

    def add(self, x: Array) -> None:
        if not len(x):
            return
        low = np.fmin(np.fmin.accumulate(x), self._low)
        high = np.fmax(np.fmax.accumulate(x), self._high)
        band = BAND * (high - low)
        level = np.where((low < -band) & (high > band), 0.0, (low + high) / 2)
        below = x < level - band
        decided = np.flatnonzero(below | (x >= level))
        sides = np.concatenate([[self._below], below[decided]])
        rises = decided[sides[:-1] & ~sides[1:]]
        self._starts.extend((rises + self._rows).tolist())
        # Before the loading starts, noise alone makes cycles: a day of them would fill the memory.
        if len(self._starts) > 20_000:
            self._starts = self._starts[:-1000:2] + self._starts[-1000:]
        self._low, self._high, self._below = low[-1], high[-1], bool(sides[-1])
        self._rows += len(x)

    def start(self, rows: int) -> int:
        """The first row of the cycle that the first `rows` rows end in."""
        starts = self._starts
        # A record that ends on a crossing should not end with nothing bright.
        index = bisect_left(starts, rows - 1)
        return starts[index - 1] if index else 0
