"""The controllers' program hold input, and the two lines that drive it."""

import math
from collections.abc import Sequence

from .hydraulics import Ram


class HoldInput:
    """While it is asserted, each of `rams` follows the command that it had. The pressure stays on.

    The heartbeat feeds a relay, which is out until the first change of the line, and drops out again
    `timeout` after the last. The watchdog's line holds while it is low; undriven, it floats high.
    """

    __slots__ = ("_line_low", "_relay_until", "_timeout", "rams")

    def __init__(self, rams: Sequence[Ram], timeout: float | None) -> None:
        """`timeout` is None where there is no heartbeat."""
        self.rams = tuple(rams)
        self._timeout = timeout or math.inf
        self._relay_until = -math.inf if timeout else math.inf
        #: The instruments whose watchdog line is low.
        self._line_low: set[str] = set()

    def asserted(self, now: float) -> bool:
        return now >= self._relay_until or bool(self._line_low)

    def heartbeat(self, before: float | None, level: float, now: float) -> None:
        if level != before:
            self._relay_until = now + self._timeout
            self._release(now)

    def watchdog(self, instrument: str, before: float | None, level: float, now: float) -> None:
        if level > 0.5:
            self._line_low.discard(instrument)
            self._release(now)
        else:
            self._line_low.add(instrument)

    def _release(self, now: float) -> None:
        if not self.asserted(now):
            for ram in self.rams:
                if ram.followed != ram.command:
                    ram.steer(ram.command)
