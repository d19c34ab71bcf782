"""A LabJack T7 with LJTick-DACs, on Modbus TCP.

Registers follow LabJack's map. The rails, the converters' steps and all times are from memory.
"""

import math
import re
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from labctl.rig.model import Channel, InstrumentSpec, Range

from .base import Device, convert
from .interface import Reply, Terminals

ROUND_TRIP, TICK_UPDATE = 0.0002, 0.0002
#: By resolution index (0 stands for 8; above 8, a T7-Pro): seconds for a conversion, and effective bits.
CONVERSION = (1.1e-3, 4e-5, 4e-5, 6e-5, 9e-5, 1.6e-4, 2.9e-4, 5.6e-4, 1.1e-3, 3.5e-3, 0.0134, 0.0662, 0.159)
BITS = (19.1, 16.0, 16.5, 17.0, 17.5, 17.9, 18.3, 18.8, 19.1, 19.6, 20.5, 21.4, 21.8)
TICK_STEP, DAC_STEP = 20 / 2**14, 5 / 2**12
BAD_FUNCTION, BAD_ADDRESS, BAD_VALUE = 1, 2, 3

ENABLE, TIMEOUT, STRICT, KEY, CLEAR, RESET = 61600, 61604, 61610, 61612, 61614, 61620
LINES_ENABLE, LINES_STATE, LINES_DIRECTION, LINES_INHIBIT = 61630, 61632, 61634, 61636
_FLASH = (ENABLE, TIMEOUT, STRICT, KEY, RESET, 61630, 61632, 61634, 61636, 61640, 61642, 61650, 61652)
_FIRST_LINE = {"DIO": 0, "FIO": 0, "EIO": 8, "CIO": 16, "MIO": 20}
_HEAD = struct.Struct(">HHHBBHH")
_FLOAT, _LONG, _SHORT = struct.Struct(">f"), struct.Struct(">I"), struct.Struct(">H")
_CONSTANTS = {
    55100: _LONG.pack(0x00112233),
    60000: _FLOAT.pack(7),
    60004: _FLOAT.pack(1.03),
    60028: _LONG.pack(470000000),
}


@dataclass(frozen=True, slots=True)
class _Plan:
    """How to answer a request for a run of inputs, which comes again at every tick."""

    #: The reply, between the request's number and the readings.
    head: bytes
    seconds: float
    #: Each input's port, step and rails.
    inputs: list[tuple[str, float, float, float]]


class _Refused(Exception):
    """A Modbus exception, by its code."""


class T7Emulator(Device):
    def __init__(self, spec: InstrumentSpec, terminals: Terminals) -> None:
        super().__init__(spec, terminals, serial=False)
        self._sense, self._drive = terminals.sense, terminals.drive
        #: The rig file's spelling of each port that it uses.
        self._names: dict[tuple[str, int], str] = {}
        watchdog = [spec.settings.watchdog.line] if spec.settings.watchdog else []
        for name in (*(item.port for item in spec.inputs), *spec.outputs, *watchdog):
            if match := re.fullmatch(r"([A-Z]+)([0-9]+)", name.strip().upper()):
                kind = "DIO" if match[1] in _FIRST_LINE else match[1]
                self._names[kind, _FIRST_LINE.get(match[1], 0) + int(match[2])] = name
        # A tick is plugged in wherever the rig uses one of its two outputs.
        self._ticks = {
            30000 + 2 * n: self._name("TDAC", n)
            for kind, used in self._names
            if kind == "TDAC"
            for n in (used & ~1, used | 1)
        }
        self._flash = dict.fromkeys(_FLASH, 0)
        self.flash_writes = 0
        self._power_up()

    @staticmethod
    def span(settings: Any, channel: Channel) -> Range | None:
        ranges = {name.strip().upper(): volts for name, volts in settings.ranges.items()}
        volts = ranges.get(channel.port.strip().upper())
        return (-volts, volts) if volts else None

    def _power_up(self) -> None:
        self._ranges: dict[int, float] = {}
        self._negatives: dict[int, int] = {}
        self._resolutions: dict[int, int] = {}
        self._plans: dict[bytes, _Plan] = {}
        self._direction = self._state = 0
        self._lenient = False

    def _name(self, kind: str, number: int) -> str:
        return self._names.get((kind, number), f"{kind}{number}")

    def receive(self, data: bytes, now: float) -> Sequence[Reply]:
        if now >= self.next_due:
            self.advance(now)
        frames: Sequence[bytes] = (data,)
        if self._pending or len(data) < 8 or _LONG.unpack_from(data, 2)[0] != len(data) - 6:
            frames = self._frames(data)
        replies: list[Reply] = []
        for frame in frames:
            try:
                plan = self._plans.get(frame[2:])
                if plan is None:
                    took, reply = self._answer(frame, now)
                else:
                    took = plan.seconds
                    reply = self._convert(frame, plan)
            except _Refused as refusal:
                took, reply = 0.0, frame[:4] + bytes((0, 3, frame[6], frame[7] | 0x80, refusal.args[0]))
            self._line_free = done = (now if now > self._line_free else self._line_free) + ROUND_TRIP + took
            replies.append((done, reply))
            if self._lenient:
                self._feed(now)
        return replies

    def _frames(self, data: bytes) -> list[bytes]:
        """The requests that are now whole, where they came in pieces or several at once."""
        data = self._pending + data
        frames = []
        while len(data) >= 6 and len(data) >= (size := 6 + (data[4] << 8 | data[5])):
            if size < 8 or data[2] or data[3]:
                data = b""  # not Modbus
            else:
                frames.append(data[:size])
                data = data[size:]
        self._pending = data
        return frames

    def _convert(self, frame: bytes, plan: _Plan) -> bytes:
        sense = self._sense
        reply = frame[:2] + plan.head
        for name, step, low, high in plan.inputs:
            signal = sense(name)
            if low <= signal <= high:
                reply += _FLOAT.pack((signal / step + 0.5) // 1.0 * step)
            else:
                reply += _FLOAT.pack(low if signal < low else high)
        return reply

    def _answer(self, frame: bytes, now: float) -> tuple[float, bytes]:
        if len(frame) < 12:
            raise _Refused(BAD_VALUE if frame[7] in (3, 4, 6, 16) else BAD_FUNCTION)
        number, _, length, unit, function, address, count = _HEAD.unpack_from(frame)
        if function in (4, 3):
            if length != 6 or not 0 < count <= 125:
                raise _Refused(BAD_VALUE)
            if address < 256:
                head = struct.pack(">HHBBB", 0, 3 + 2 * count, unit, function, 2 * count)
                plan = self._plans[frame[2:]] = self._plan(head, address, count)
                return plan.seconds, self._convert(frame, plan)
            data = b""
            while len(data) < 2 * count:
                data += self._read(address + len(data) // 2)
            if len(data) != 2 * count:
                raise _Refused(BAD_ADDRESS)  # half of a 32-bit value
            return 0.0, struct.pack(">HHHBBB", number, 0, 3 + len(data), unit, function, len(data)) + data
        if function == 16:
            if not count or length != 7 + 2 * count or frame[12] != 2 * count:
                raise _Refused(BAD_VALUE)
            reply = _HEAD.pack(number, 0, 6, unit, 16, address, count)
            if count == 2 and address in self._ticks:
                self._write_tick(address, _FLOAT.unpack_from(frame, 13)[0])
                return TICK_UPDATE, reply
            at = 0
            while at < count:
                at += self._write(address + at, frame[13 + 2 * at :], now)
            return 0.0, reply
        if function == 6:
            self._write(address, frame[10:12], now)
            return 0.0, frame
        raise _Refused(BAD_FUNCTION)

    def _plan(self, head: bytes, address: int, count: int) -> _Plan:
        numbers = range(address // 2, (address + count) // 2)
        if address % 2 or count % 2 or not all(n < 14 or 48 <= n < 128 for n in numbers):
            raise _Refused(BAD_ADDRESS)
        inputs, took = [], 0.0
        for n in numbers:
            volts, index = self._ranges.get(n, 10.0), self._resolutions.get(n, 0)
            inputs.append(
                (self._name("AIN", n), 2.07 * volts / 2 ** BITS[index], -1.06 * volts, 1.01 * volts)
            )
            took += CONVERSION[index] * (1 if volts == 10 else 5)  # the amplifier must settle
        return _Plan(head, took, inputs)

    def _read(self, address: int) -> bytes:
        if address in _CONSTANTS:
            return _CONSTANTS[address]
        if address in self._flash:
            return _LONG.pack(self._flash[address])
        if address in (1000, 1002):
            return _FLOAT.pack(self._terminals.driven(self._name("DAC", (address - 1000) // 2)))
        if 2000 <= address < 2023:
            self._release(address - 2000)  # reading one line makes it an input
            return _SHORT.pack(self._level(address - 2000))
        if address == 2800:
            return _LONG.pack(sum(self._level(line) << line for line in range(23)))
        if address == 2850:
            return _LONG.pack(self._direction)
        if 40000 <= address < 40256 and address % 2 == 0:
            return _FLOAT.pack(self._ranges.get((address - 40000) // 2, 10.0))
        if 41000 <= address < 41128:
            return _SHORT.pack(self._negatives.get(address - 41000, 199))
        if 41500 <= address < 41628:
            return _SHORT.pack(self._resolutions.get(address - 41500, 0))
        raise _Refused(BAD_ADDRESS)  # the ticks too, which are write only

    def _write(self, address: int, data: bytes, now: float) -> int:
        """Store the value that `data` begins with. Returns how many registers it filled."""
        short = _SHORT.unpack_from(data)[0]
        if 2000 <= address < 2023:
            self._set_line(address - 2000, int(short != 0))
            return 1
        if 41000 <= address < 41128:
            positive = address - 41000
            apart = 1 if positive < 48 else 8  # a Mux80 pairs inputs of neighbouring multiplexers
            if short != 199 and (positive // apart % 2 or short != positive + apart):
                raise _Refused(BAD_VALUE)
            self._negatives[positive] = short
            return 1
        if 41500 <= address < 41628:
            if short >= len(BITS):
                raise _Refused(BAD_VALUE)
            self._resolutions[address - 41500] = short
            self._plans.clear()
            return 1
        if len(data) < 4:
            raise _Refused(BAD_ADDRESS)
        real, whole = _FLOAT.unpack_from(data)[0], _LONG.unpack_from(data)[0]
        if address in self._ticks:
            self._write_tick(address, real)
        elif address in (1000, 1002):
            self._drive(self._name("DAC", (address - 1000) // 2), convert(real, DAC_STEP, 0.0, 5.0))
        elif 40000 <= address < 40256 and address % 2 == 0:
            if round(real, 4) not in (0, 10, 1, 0.1, 0.01):
                raise _Refused(BAD_VALUE)
            self._ranges[(address - 40000) // 2] = round(real, 4) or 10.0
            self._plans.clear()
        elif address == CLEAR:
            if whole == self._flash[KEY]:
                self._feed(now)
        elif address in self._flash:
            if address != ENABLE and self._flash[ENABLE]:
                raise _Refused(BAD_VALUE)
            self._flash[address] = whole
            self.flash_writes += 1
            self._feed(now)
        else:
            raise _Refused(BAD_ADDRESS)
        return 2

    def _write_tick(self, address: int, volts: float) -> None:
        if volts != volts:
            raise _Refused(BAD_VALUE)
        self._drive(self._ticks[address], convert(volts, TICK_STEP, -10.0, 10.0))

    def _level(self, line: int) -> int:
        if self._direction >> line & 1:
            return self._state >> line & 1
        # A free line is pulled up.
        return int(("DIO", line) not in self._names or self._sense(self._names["DIO", line]) > 0.5)

    def _set_line(self, line: int, level: int) -> None:
        self._direction |= 1 << line
        self._state = self._state & ~(1 << line) | level << line
        self._drive(self._name("DIO", line), float(level))

    def _release(self, line: int) -> None:
        if self._direction >> line & 1:
            self._direction &= ~(1 << line)
            self._drive(self._name("DIO", line), 1.0)

    def _feed(self, now: float) -> None:
        self._lenient = bool(self._flash[ENABLE] and not self._flash[STRICT])
        self.next_due = now + max(self._flash[TIMEOUT], 1) if self._flash[ENABLE] else math.inf

    def advance(self, now: float) -> Sequence[Reply]:
        if now < self.next_due:
            return ()
        self.next_due, flash = math.inf, self._flash
        for line in range(23):
            if flash[LINES_ENABLE] and not flash[LINES_INHIBIT] >> line & 1:
                if flash[LINES_DIRECTION] >> line & 1:
                    self._set_line(line, flash[LINES_STATE] >> line & 1)
                else:
                    self._release(line)
        for number, enable in enumerate((61640, 61650)):
            if flash[enable]:
                self._write(1000 + 2 * number, _LONG.pack(flash[enable + 2]), now)
        if flash[RESET]:
            self.restart(now)
        return ()

    def snapshot(self) -> dict[str, Any] | None:
        """The watchdog and the digital lines, which outlast labctl. None until the watchdog is armed."""
        if not self._flash[ENABLE]:
            return None
        return {"flash": [self._flash[at] for at in _FLASH], "lines": [self._direction, self._state]}

    def restore(self, state: Mapping[str, Any], now: float) -> None:
        """Nobody has fed the watchdog meanwhile, so it has acted."""
        self._flash = dict(zip(_FLASH, state["flash"], strict=True))
        self._direction, self._state = state["lines"]
        self.next_due = now
        self.advance(now)

    def restart(self, now: float) -> None:
        super().restart(now)
        for line in range(23):
            self._release(line)
        for (kind, _), name in self._names.items():
            if kind in ("DAC", "TDAC"):
                self._drive(name, 0.0)
        self._power_up()
        self._feed(now)
