"""The readout that a `serial-ascii` table describes: it answers that query alone, or streams lines."""

import re
from collections.abc import Sequence
from typing import Any

from labctl import units
from labctl.rig.model import Channel, InstrumentSpec, Range

from .base import Device
from .interface import Reply, Terminals

TURNAROUND, LINE_PERIOD = 0.005, 0.1


class SerialAsciiEmulator(Device):
    def __init__(self, spec: InstrumentSpec, terminals: Terminals) -> None:
        super().__init__(spec, terminals, serial=True)
        self._factor = units.quantity(spec.settings.scale or "1").value
        self._end: bytes = spec.settings.terminator.encode()
        self._query: bytes | None = None
        # Where the rig file states a startup, opening the port restarts it, as it does an Arduino.
        self._boot_time = 0.75 * spec.settings.startup if "startup" in spec.settings.model_fields_set else 0.0
        self._awake_at: float | None = None
        if spec.settings.query is None:
            self.next_due = 0.0
        else:
            self._query = spec.settings.query.encode().removesuffix(self._end)

    @staticmethod
    def span(settings: Any, channel: Channel) -> Range | None:
        factor = units.quantity(settings.scale or "1").value
        return (settings.valid[0] * factor, settings.valid[1] * factor) if settings.valid else None

    def hang_up(self) -> None:
        super().hang_up()
        self._awake_at = None

    def receive(self, data: bytes, now: float) -> Sequence[Reply]:
        if self._awake_at is None:  # the first byte stands for the opening, which it cannot see
            self._awake_at = now + self._boot_time
        if now < self._awake_at:
            return []
        return [
            self._send(self._line(), now + len(request + self._end) * self._byte_time + TURNAROUND)
            for request in self._lines(data, self._end)
            if request == self._query
        ]

    def advance(self, now: float) -> Sequence[Reply]:
        replies = []
        self.next_due = max(self.next_due, now - 2.0)  # nobody was listening for longer ago than that
        while self.next_due <= now:
            replies.append(self._send(self._line(), self.next_due))
            self.next_due = max(self.next_due + LINE_PERIOD, self._line_free)
        return replies

    def _line(self) -> bytes:
        def field(match: re.Match[str]) -> str:
            value = self._terminals.sense(match[1]) / self._factor if match[1] else 0.0
            return f"{value:+.6f}" if abs(value) < 1e9 else "OVER"

        return re.sub(r"\{(\w*)\}", field, self._settings.reply).encode("latin-1", "replace") + self._end
