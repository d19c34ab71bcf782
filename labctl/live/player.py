"""The clock of a replay, for the window and the terminal alike."""

import math
import time
from collections.abc import Callable

import numpy as np

from labctl.record.samples import Array

#: Seconds that a replay takes when the source has no time, and at most when no speed is asked for.
PLAY_SECONDS = 30.0


def play_times(times: Array | None, rows: int) -> tuple[Array, bool]:
    """Times that never run backwards, and whether they come from the source's own."""
    if times is not None and len(known := np.flatnonzero(np.isfinite(times))) > 1:
        steps = np.zeros(rows)
        steps[known[1:]] = np.diff(times[known]).clip(0)  # many programs restart their clock at each block
        if 0 < steps.sum() < math.inf:
            return times[known[0]] + steps.cumsum(), True
    return np.linspace(0.0, PLAY_SECONDS, rows), False


def fitting_speed(seconds: float) -> float:
    """Real time, or the round speed that plays a longer test in about `PLAY_SECONDS`."""
    return float(f"{seconds / PLAY_SECONDS:.1g}") if seconds > PLAY_SECONDS else 1.0


class Player:
    """A position between `start` and `end`. It stands still until `cover` has given it those."""

    def __init__(self, speed: float | None = None, clock: Callable[[], float] = time.monotonic) -> None:
        self.start = self.end = 0.0
        self.playing = True
        self._speed, self._clock = speed, clock
        self._position, self._since = 0.0, math.nan

    def cover(self, start: float, end: float) -> None:
        if math.isnan(self._since):
            self._position, self._since = start, self._clock()
        self.start, self.end = start, end

    @property
    def speed(self) -> float:
        return self._speed or fitting_speed(self.end - self.start)

    def set_speed(self, speed: float) -> None:
        self.seek(self.position())
        self._speed = speed

    def position(self) -> float:
        if self.playing and not math.isnan(now := self._clock() - self._since):
            self._position += math.inf if math.isinf(self.speed) else now * self.speed
            self._since += now
            if self._position >= self.end:
                self._position, self.playing = self.end, False
        return self._position

    def share(self) -> float:
        return (self.position() - self.start) / (self.end - self.start) if self.end > self.start else 1.0

    def seek(self, position: float) -> None:
        self._position = min(max(position, self.start), self.end)
        if not math.isnan(self._since):
            self._since = self._clock()

    def pause(self) -> None:
        self.position()
        self.playing = False

    def play(self) -> None:
        """From the start, if it stands at the end."""
        self.seek(self.start if self.position() >= self.end else self._position)
        self.playing = True
