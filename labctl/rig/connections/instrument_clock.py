"""Puts the times of an instrument's own clock on labctl's."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

#: Seconds over which the least delay is looked for, and how many such windows the drift is fitted to.
WINDOW, WINDOWS = 10.0, 60
#: The most by which sample times are stretched or squeezed to follow the clocks. A quartz drifts by 1e-4.
MAX_SLEW = 0.002


class InstrumentClock:
    """A sample cannot arrive before it was taken, so the quickest arrivals show the clocks' offset.

    A line through the quickest arrival of each window gives the drift. The times that `place` gives rise
    steadily, and never pass the moment of arrival.
    """

    def __init__(self, earliest: float) -> None:
        """No sample is placed before `earliest`, on labctl's clock."""
        #: By what share the instrument's clock runs faster than labctl's; None until it can be told.
        self.drift: float | None = None
        self._last_placed = earliest
        self._last_own: float | None = None
        #: (own time, delay) of the quickest arrival: in each past window, and in the present one.
        self._quickest: deque[tuple[float, float]] = deque(maxlen=WINDOWS)
        self._best = (0.0, math.inf)
        self._window_start = 0.0

    def delay(self, own: float, now: float) -> float:
        """How long ago, by the tie so far, the instrument's clock showed `own`."""
        return 0.0 if self._last_own is None else now - self._last_placed - (own - self._last_own)

    def place(self, own: NDArray[np.float64], now: float, newest: float | None = None) -> NDArray[np.float64]:
        """labctl's times for samples that came at `now`. `newest` is the latest own time seen so far."""
        end = float(own[-1])
        if self._last_own is None:
            self._window_start = end
        target = end + self._offset(end if newest is None else newest, now)
        if self._last_own is None:
            start_own = float(own[0])
            start = max(target - (end - start_own), self._last_placed)
        else:
            start_own, start = self._last_own, self._last_placed
            span = end - start_own
            target = min(max(target, start + span * (1 - MAX_SLEW)), start + span * (1 + MAX_SLEW))
        target = max(min(target, now), start)
        self._last_own, self._last_placed = end, target
        if end == start_own:
            return np.full(len(own), target)
        return np.minimum(start + (own - start_own) * ((target - start) / (end - start_own)), target)

    def _offset(self, own: float, now: float) -> float:
        """labctl's time minus the instrument's."""
        slope = -(self.drift or 0.0)
        if now - own <= self._best[1] + slope * (own - self._best[0]):
            self._best = (own, now - own)
        recent = [self._best, *list(self._quickest)[-2:]]
        if own - self._window_start >= WINDOW:
            self._quickest.append(self._best)
            self._best, self._window_start = (own, math.inf), own
            self._measure_drift()
        return min(delay + slope * (own - at) for at, delay in recent)

    def _measure_drift(self) -> None:
        """The median slope between windows half the history apart, which one slow spell does not bend."""
        points = list(self._quickest)
        if len(points) >= 2:
            pairs = zip(points, points[len(points) // 2 :], strict=False)
            slopes = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairs if b[0] > a[0]]
            if slopes:
                self.drift = float(np.clip(-np.median(slopes), -MAX_SLEW, MAX_SLEW))
