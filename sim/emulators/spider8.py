"""A chain of HBM Spider8-30 amplifiers, as many as the rig's channels need.

After it is switched on it takes nothing until EST? has been asked. Its reply times are made up.
"""

import re
import struct
from collections.abc import Sequence
from typing import Any

from labctl import units
from labctl.rig.channels import input_of
from labctl.rig.model import Channel, InstrumentSpec, Range

from .base import Device, convert
from .interface import Reply, Terminals

TURNAROUND = 0.003
FULL_SCALE = 25_000
#: Full scale in V/V, V or A, by range code; and the range codes of each mode.
RANGES = {700: 0.003, 701: 0.012, 702: 0.125, 703: 0.5, 710: 0.1, 711: 1.0, 712: 10.0, 720: 0.02, 721: 0.2}
MODES = {
    350: range(700, 704),
    351: range(700, 704),
    352: range(700, 704),
    420: range(710, 713),
    421: (720, 721),
}
POWERED_ON, UNKNOWN, BAD_VALUE, NO_CHANNEL = 10000, 10003, 10005, 10010


class _Refused(Exception):
    """An error, by its code."""


class Spider8Emulator(Device):
    def __init__(self, spec: InstrumentSpec, terminals: Terminals) -> None:
        super().__init__(spec, terminals, serial=True)
        self._inputs = {int(item.port): item for item in spec.inputs}
        chain = range(max(self._inputs, default=0) // 10 + 1)
        self._fitted = [10 * unit + channel for unit in chain for channel in range(9)]
        self.restart(0.0)

    @staticmethod
    def span(settings: Any, channel: Channel) -> Range | None:
        item = input_of(channel)
        stated = {int(port): units.quantity(text).value for port, text in settings.ranges.items()}
        usual = {"voltage": 10.0, "current": 0.02}.get(item.signal, 0.003 if item.arms == 4 else 0.012)
        full = stated.get(int(channel.port), usual)
        return -full, full

    def restart(self, now: float) -> None:
        super().restart(now)
        self._error = POWERED_ON
        self._on = set(self._fitted)
        self._ranges = dict.fromkeys(self._fitted, 700)
        self.tares = dict.fromkeys(self._fitted, 0)

    def receive(self, data: bytes, now: float) -> Sequence[Reply]:
        replies = []
        for line in self._lines(data, b"\n"):
            try:
                reply = self._answer(line.decode("latin-1").strip().upper())
            except _Refused as refusal:
                reply = b"?"
                self._error = refusal.args[0]
            replies.append(self._send(reply + b"\r\n", now + (len(line) + 1) * self._byte_time + TURNAROUND))
        return replies

    def _answer(self, command: str) -> bytes:
        if command == "EST?":
            error, self._error = self._error, 0
            return b"%d" % error
        if self._error == POWERED_ON:
            raise _Refused(POWERED_ON)
        if command == "IDN?":
            return b'"HBM,Spider8-30/01,F00000,P24"'
        if command == "ACT??":
            return ",".join(map(str, self._fitted)).encode()
        if command == "CCT?6210":
            return b"%d" % len(self._on)
        if command == "OMB?0":
            return b"#0" + b"".join(struct.pack("<h", self._net(channel)) for channel in sorted(self._on))
        if command == "ACT100,6200":
            self._on.clear()
            return b"0"
        if re.fullmatch(r"ICR63(0[0-9]|1[0-8])", command):
            return b"0"
        match = re.fullmatch(r"(ACT|ASA|TAV\??|TAR\??)(\d+)((?:,-?\d+)*)", command)
        if not match:
            raise _Refused(UNKNOWN)
        if int(match[2]) not in self._fitted:
            raise _Refused(NO_CHANNEL)
        return self._for_channel(match[1], int(match[2]), [int(text) for text in match[3].split(",")[1:]])

    def _for_channel(self, word: str, channel: int, values: list[int]) -> bytes:
        if word == "TAV?":
            return b"%d" % self.tares[channel]
        if word.startswith("TAR"):
            self.tares[channel] = self._gross(channel)
        elif word == "TAV" and len(values) == 1:
            self.tares[channel] = values[0]
        elif word == "ACT" and values == [6201]:
            self._on.add(channel)
        elif word == "ASA" and len(values) == 2 and values[1] in MODES.get(values[0], ()):
            self._ranges[channel] = values[1]
        else:
            raise _Refused(BAD_VALUE)
        return b"0"

    def _gross(self, channel: int) -> int:
        item = self._inputs.get(channel)
        signal = self._terminals.sense(item.port) if item else 0.0
        if item and item.signal == "ratio" and item.resistance:
            signal = -signal  # HBM wires a bridge so that tension reads positive
        return int(convert(signal / RANGES[self._ranges[channel]] * FULL_SCALE, 1, -32768, 32767))

    def _net(self, channel: int) -> int:
        return min(max(self._gross(channel) - self.tares[channel], -32768), 32767)
