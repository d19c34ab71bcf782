"""The Modbus RTU or TCP devices that a rig file's register map describes, and no register more."""

import math
import re
import struct
from collections.abc import Sequence
from typing import Any

from labctl import units
from labctl.rig.model import Channel, InstrumentSpec, Range

from .base import Device
from .interface import Reply, Terminals

TURNAROUND = 0.002
CODES = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f", "float64": "d"}
TABLES = {3: "holding", 4: "input"}
#: What a status register holds while its input is out of range (Solartron's code for over range).
OUT_OF_RANGE = 19


def crc(data: bytes) -> bytes:
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0xA001 if value & 1 else 0)
    return value.to_bytes(2, "little")


def _counts(code: str) -> tuple[int, int]:
    """The least and greatest integer of a type."""
    span = 256 ** struct.calcsize(">" + code)
    return (-span // 2, span // 2 - 1) if code.islower() else (0, span - 1)


class ModbusEmulator(Device):
    def __init__(self, spec: InstrumentSpec, terminals: Terminals) -> None:
        self._rtu = re.match(r"(?i)\s*(COM[0-9]+\s*$|/|\\\\|\w+://)", spec.address) is not None
        super().__init__(spec, terminals, serial=self._rtu)
        #: By device, table and address: the ports whose value or status lies there.
        self._map: dict[tuple[int, str, int], list[str]] = {}
        for port, register in spec.settings.registers.items():
            device = spec.settings.device if register.device is None else register.device
            count = struct.calcsize(">" + CODES[register.type]) // 2
            for address in (*range(register.address, register.address + count), register.status):
                if address is not None:
                    self._map.setdefault((device, register.table, address), []).append(port)
        self._devices = {device for device, _, _ in self._map}
        self._heard = -math.inf

    @staticmethod
    def span(settings: Any, channel: Channel) -> Range | None:
        register = settings.registers[channel.port]
        code, factor = CODES[register.type], units.quantity(register.scale or "1").value
        # A 32-bit count is wider than any sensor, so it tells only whether there is a sign.
        ends = register.valid or {"h": _counts("h"), "H": _counts("H"), "I": (0, 2**24)}.get(code)
        return (ends[0] * factor, ends[1] * factor) if ends else None

    def receive(self, data: bytes, now: float) -> Sequence[Reply]:
        # Silence ends an RTU frame. The allowance is wide, since a served port's timing is the computer's.
        if self._rtu and now - self._heard > 0.1 + 4 * self._byte_time:
            self._pending = b""
        self._heard, self._pending = now, self._pending + data
        replies = self._echoed(data, now)
        while len(self._pending) >= 8 and len(self._pending) >= (size := self._frame_size(self._pending)):
            frame, self._pending = self._pending[:size], self._pending[size:]
            ready = now + size * self._byte_time + TURNAROUND
            if not self._rtu:
                if size >= 8 and frame[2:4] == b"\0\0":
                    body = self._answer(frame[6], frame[7:]) or bytes((frame[7] | 0x80, 11))
                    replies.append(
                        self._send(frame[:4] + struct.pack(">HB", len(body) + 1, frame[6]) + body, ready)
                    )
            elif crc(frame[:-2]) != frame[-2:]:
                self._pending = b""
            elif body := self._answer(frame[0], frame[1:-2]):
                replies.append(self._send(frame[:1] + body + crc(frame[:1] + body), ready))
        return replies

    def _frame_size(self, data: bytes) -> int:
        if self._rtu:
            return 9 + data[6] if data[1] in (15, 16) else 8
        return 6 + int.from_bytes(data[4:6], "big")

    def _answer(self, device: int, request: bytes) -> bytes:
        """Nothing, where there is no such device."""
        if device not in self._devices:
            return b""
        function = request[0]
        if function not in TABLES:
            return bytes((function | 0x80, 1))
        first, count = struct.unpack(">HH", request[1:]) if len(request) == 5 else (0, 0)
        if not 1 <= count <= 125:
            return bytes((function | 0x80, 3))
        cells = [(device, TABLES[function], address) for address in range(first, first + count)]
        if any(cell not in self._map for cell in cells):
            return bytes((function | 0x80, 2))
        words: dict[int, bytes] = {}
        for port in dict.fromkeys(port for cell in cells for port in self._map[cell]):
            register = self._settings.registers[port]
            parts, good = self._convert(port, register)
            words |= dict(enumerate(parts, register.address))
            if register.status is not None and not (good and register.status in words):
                bad = OUT_OF_RANGE + (register.status_ok == OUT_OF_RANGE)
                words[register.status] = struct.pack(">H", register.status_ok if good else bad)
        return bytes((function, 2 * count)) + b"".join(words[address] for _, _, address in cells)

    def _convert(self, port: str, register: Any) -> tuple[list[bytes], bool]:
        """A port's registers, and whether it is within their range."""
        code = CODES[register.type]
        value = self._terminals.sense(port) / units.quantity(register.scale or "1").value
        if code in "fd":
            good = abs(value) < 1e37
            data = struct.pack(">" + code, value if good else math.nan)
        else:
            low, high = _counts(code)
            good = low - 0.5 <= value <= high
            data = struct.pack(">" + code, max(round(value), low) if good else low if value < low else high)
        parts = [data[at : at + 2] for at in range(0, len(data), 2)]
        return parts if register.word_order == "high-first" else parts[::-1], good
