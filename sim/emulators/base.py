"""What the emulators share: a line that takes time, and a converter."""

import math
import re
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from labctl import units
from labctl.rig.interfaces import Input, Link, LinkSpec
from labctl.rig.model import Channel, InstrumentSpec, Range

from .interface import Reply, Terminals

#: A request longer than this is dropped, as a real input buffer would drop it.
MAX_REQUEST = 4096


def convert(signal: float, step: float, low: float, high: float) -> float:
    """A converter's reading: rounded to its step, and held at its rails. An open input reads high."""
    if low <= signal <= high:
        return round(signal / step) * step
    return low if signal < low else high


def is_network(place: str) -> bool:
    return re.fullmatch(r"[\w.-]+:[0-9]+", place) is not None


def stated_unit(item: Input) -> str:
    """The unit in which a source that scales its readings gives this input."""
    if item.signal == "value":
        dimension = units.unit(item.unit or "1").dimension
        return "mm/mm" if dimension == units.NONE else units.standard_unit(dimension)
    return {"voltage": "V", "current": "mA", "resistance": "ohm", "ratio": "mV/V"}.get(item.signal, "")


class BlockSampler:
    """Fast samples of several ports. The plant is sensed once for a block, and is straight in between."""

    def __init__(self, terminals: Terminals, ports: Sequence[str]) -> None:
        self._terminals = terminals
        self._ports = ports
        self._last: NDArray[np.float64] | None = None

    def take(self, count: int) -> NDArray[np.float64]:
        """A row for each of the `count` samples up to now."""
        now = np.array([self._terminals.sense(port) for port in self._ports])
        before = now if self._last is None else self._last
        self._last = now
        with np.errstate(invalid="ignore"):
            change = np.nan_to_num(before - now, nan=0.0, posinf=0.0, neginf=0.0)
        rows: NDArray[np.float64] = now + change * (np.arange(count)[::-1, None] / max(count, 1))
        return rows


class Device:
    """An emulator that does nothing unasked. With `serial`, each byte takes its time on the line."""

    #: Set it to put a two-wire RS-485 adapter in front, which hears its own requests.
    echo = False

    def __init__(self, spec: InstrumentSpec, terminals: Terminals, *, serial: bool) -> None:
        self._settings, self._terminals = spec.settings, terminals
        data_bits, parity = getattr(spec.settings, "data_bits", 8), getattr(spec.settings, "parity", "none")
        bits = 1 + data_bits + (parity != "none") + getattr(spec.settings, "stop_bits", 1)
        self._byte_time: float = bits / spec.settings.baud if serial else 0.0
        # A pseudo-terminal refuses parity and short bytes, so such a line is served on loopback.
        plain = data_bits == 8 and parity == "none"
        self.transport: Literal["tcp", "serial", "file"] = "serial" if serial and plain else "tcp"
        self.next_due = math.inf
        self._pending = b""
        self._line_free = -math.inf

    @staticmethod
    def span(settings: Any, channel: Channel) -> Range | None:
        volts = getattr(settings, "range", None)
        return (-volts, volts) if volts and channel.signal == "voltage" else None

    def served_address(self, place: str) -> str:
        return f"socket://{place}" if self._byte_time and is_network(place) else place

    def accept(self, now: float) -> None:
        """It does not speak first."""

    def other_service(self, spec: LinkSpec, now: float) -> Link | None:
        return None

    def advance(self, now: float) -> Sequence[Reply]:
        return ()

    def hang_up(self) -> None:
        self._pending = b""

    def restart(self, now: float) -> None:
        self._pending, self._line_free = b"", now

    def overflow(self, now: float) -> None:
        """It has no memory to overflow."""

    def _echoed(self, data: bytes, now: float) -> list[Reply]:
        return [self._send(data, now)] if self.echo else []

    def _lines(self, data: bytes, terminator: bytes) -> list[bytes]:
        """The requests that `data` completes."""
        *lines, rest = (self._pending + data).split(terminator)
        self._pending = rest[: MAX_REQUEST + 1]
        return lines

    def _send(self, data: bytes, ready: float) -> Reply:
        """A reply that starts when it is ready and the line is free."""
        self._line_free = max(ready, self._line_free) + len(data) * self._byte_time
        return self._line_free, data
