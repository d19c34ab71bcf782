"""ADAM-4017+ modules on one RS-485 line: one for each address that the rig uses.

A syntax error, a bad checksum or a wrong address gets no reply. The converter's 16 bits and its 10
samples a second, shared by the channels in use, are from memory.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from labctl.rig.model import InstrumentSpec

from .base import Device, convert
from .interface import Reply, Terminals

TURNAROUND, SAMPLE_TIME = 0.002, 0.1
#: By range code: full scale in SI, what one SI unit prints as, and the format.
RANGES = {
    0x08: (10.0, 1.0, b"%+07.3f"),
    0x09: (5.0, 1.0, b"%+07.4f"),
    0x0A: (1.0, 1.0, b"%+07.4f"),
    0x0B: (0.5, 1e3, b"%+07.2f"),
    0x0C: (0.15, 1e3, b"%+07.2f"),
    0x0D: (0.02, 1e3, b"%+07.3f"),
}
BAUD_CODES = {1200: 3, 2400: 4, 4800: 5, 9600: 6, 19200: 7, 38400: 8, 57600: 9, 115200: 10}


@dataclass
class _Module:
    ranges: list[int]
    flags: int
    ports: dict[int, str] = field(default_factory=dict)
    disabled: set[int] = field(default_factory=set)
    #: Each channel's last conversion, and the time until which it is repeated.
    held: dict[int, tuple[float, bytes]] = field(default_factory=dict)


class Adam4017Emulator(Device):
    def __init__(self, spec: InstrumentSpec, terminals: Terminals) -> None:
        super().__init__(spec, terminals, serial=True)
        settings = spec.settings
        chosen = next(
            (c for c, (full, *_) in RANGES.items() if math.isclose(full, settings.range or 0)), None
        )
        self._modules: dict[bytes, _Module] = {}
        for item in spec.inputs:
            *address, channel = re.split("[.:]", item.port.strip())
            module = self._modules.setdefault(
                b"%02X" % int(address[0] if address else settings.module, 16),
                _Module([chosen or 0x08] * 8, 0x40 if settings.checksum else 0),
            )
            module.ports[int(channel)] = item.port
            module.ranges[int(channel)] = (
                0x0D if item.signal == "current" else chosen or (0x0C if item.bridge else 0x08)
            )

    def receive(self, data: bytes, now: float) -> Sequence[Reply]:
        replies = self._echoed(data, now)
        for line in self._lines(data, b"\r"):
            ready = now + (len(line) + 1) * self._byte_time + TURNAROUND
            if self._settings.checksum:
                if line[-2:] != b"%02X" % (sum(line[:-2]) % 256):
                    continue
                line = line[:-2]
            module = self._modules.get(line[1:3])
            if module and (reply := self._answer(module, line[1:3], line[:1] + line[3:], now)):
                if self._settings.checksum:
                    reply += b"%02X" % (sum(reply) % 256)
                replies.append(self._send(reply + b"\r", ready))
        return replies

    def _answer(self, module: _Module, address: bytes, command: bytes, now: float) -> bytes | None:
        done, invalid = b"!" + address, b"?" + address
        if command == b"#":
            return b">" + b"".join(self._value(module, channel, now) for channel in range(8))
        if len(command) == 2 and command[:1] == b"#" and command[1:].isdigit():
            return b">" + self._value(module, int(command[1:]), now) if command[1:] < b"8" else invalid
        if re.fullmatch(rb"\$5[0-9A-F]{2}", command):
            module.disabled = {channel for channel in range(8) if not int(command[2:], 16) >> channel & 1}
            return done
        if command == b"$M":
            return done + b"4017P"
        if command == b"$F":
            return done + b"A1.00"
        if command == b"$2":
            return done + b"%02X%02X%02X" % (module.ranges[0], BAUD_CODES[self._settings.baud], module.flags)
        if match := re.fullmatch(rb"\$8C([0-9])", command):
            channel = int(match[1])
            return done + b"C%dR%02X" % (channel, module.ranges[channel]) if channel < 8 else invalid
        if re.fullmatch(rb"%[0-9A-F]{8}", command):
            new, code, baud, flags = bytes.fromhex(command[1:].decode())
            # Baud rate and checksum change only with INIT* grounded.
            fixed = baud == BAUD_CODES[self._settings.baud] and not (flags ^ module.flags) & 0x40
            if code not in RANGES or not fixed or flags & 3 == 3:
                return invalid
            module.ranges, module.flags, module.held = [code] * 8, flags, {}
            self._modules[b"%02X" % new] = self._modules.pop(address)
            return b"!%02X" % new
        return None

    def _value(self, module: _Module, channel: int, now: float) -> bytes:
        if channel in module.disabled:
            return b""
        until, text = module.held.get(channel, (-math.inf, b""))
        if now < until:
            return text
        full, factor, layout = RANGES[module.ranges[channel]]
        signal = self._terminals.sense(module.ports[channel]) if channel in module.ports else 0.0
        value = convert(signal, full / 2**15, -full, full)
        if module.flags & 3 == 0 and abs(signal) > full:
            text = b"+999999" if signal > 0 else b"-000000"
        elif module.flags & 3 == 0:
            text = layout % (value * factor)
        elif module.flags & 3 == 1:
            text = b"%+07.2f" % (100 * value / full)
        else:
            text = b"%04X" % (min(round(value / full * 2**15), 0x7FFF) & 0xFFFF)
        cycle = SAMPLE_TIME * len(module.ports)
        module.held[channel] = (now // cycle + 1) * cycle, text
        return text
