"""Time, in seconds. Everything that waits is given a clock, so tests need not."""

import math
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol


class Clock(Protocol):
    """A monotonic time base."""

    def now(self) -> float: ...

    def sleep(self, seconds: float) -> None: ...


class RealClock:
    """Wall time since `start`. Windows' `monotonic` ticks every 15 ms; `perf_counter` does not."""

    def __init__(self, start: float = 0.0) -> None:
        self._origin = time.perf_counter() - start

    def now(self) -> float:
        return time.perf_counter() - self._origin

    def sleep(self, seconds: float) -> None:
        if seconds > 0:
            time.sleep(seconds)


@contextmanager
def punctual_sleep() -> Iterator[None]:
    """Linux lets each sleep run 50 µs late, to save power. Switch that off for this thread."""
    if sys.platform == "linux":
        import ctypes

        set_timer_slack = 29  # PR_SET_TIMERSLACK, in nanoseconds; 0 restores the default
        prctl = ctypes.CDLL(None).prctl
        prctl(set_timer_slack, ctypes.c_ulong(1))
        try:
            yield
        finally:
            prctl(set_timer_slack, ctypes.c_ulong(0))
    else:
        yield


class VirtualClock:
    """Time that passes only in `sleep`, at most `speed` times as fast as the wall clock's."""

    def __init__(self, start: float = 0.0, speed: float = math.inf) -> None:
        self._now = start
        self.pace(speed)

    def pace(self, speed: float) -> None:
        self.speed = speed
        self._paced = speed != math.inf
        self._wall = time.perf_counter()

    def now(self) -> float:
        return self._now

    def sleep(self, seconds: float) -> None:
        if seconds <= 0.0:
            return
        self._now += seconds
        if self._paced:
            self._wall += seconds / self.speed
            ahead = self._wall - time.perf_counter()
            if ahead > 0.002:
                time.sleep(ahead)
            elif ahead < -0.25:
                self._wall -= ahead  # a slow host loses the time rather than racing to win it back


class SideClock:
    """A worker's share of a virtual clock: its waits put it ahead, and hold nobody else up.

    It stands in for the thread that a slow instrument has in real time.
    """

    def __init__(self, main: Clock) -> None:
        self._main = main
        self._busy_until = -math.inf

    def now(self) -> float:
        now = self._main.now()
        return now if now > self._busy_until else self._busy_until

    def sleep(self, seconds: float) -> None:
        if seconds > 0:
            self._busy_until = self.now() + seconds
