"""A TML TDS-530 whose panel lists the rig's channels. Its marks and its speed are from memory."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

from labctl.rig.model import InstrumentSpec

from .base import Device
from .interface import Reply, Terminals

CHANNEL_TIME = 0.04
EPOCH = datetime(2000, 1, 1)


class Tds530Emulator(Device):
    def __init__(self, spec: InstrumentSpec, terminals: Terminals) -> None:
        super().__init__(
            spec, terminals, serial=re.match(r"(?i)\s*(COM\d+\s*$|/|\w+://)", spec.address) is not None
        )
        self._ports = {int(re.sub(r"\D", "", item.port)): item.port for item in spec.inputs}

    def receive(self, data: bytes, now: float) -> Sequence[Reply]:
        replies = []
        for line in self._lines(data, b"\r\n"):
            if line != b"ST":
                replies.append(self._send(b"ERR-51 Command error\r\n", now))
                continue
            lines = [(EPOCH + timedelta(seconds=now)).strftime("%Y/%m/%d %H:%M:%S")]
            for channel, port in sorted(self._ports.items()):
                value = self._terminals.sense(port)
                lines.append(f"M{channel:03d}  " + (f"{value:+.3f}" if abs(value) < 1e6 else "*" * 8))
            text = "\r\n".join([*lines, "END" + " " * 7, ""])
            replies.append(
                self._send(text.encode(), max(now, self._line_free) + CHANNEL_TIME * len(self._ports))
            )
        return replies
