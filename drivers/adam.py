"""`adam-4017`: Advantech ADAM-4017 and 4017+ modules on one RS-485 line, in their ASCII protocol.

The modules' configuration is read and never written.

A reading names no module, so a silent module's late one could pass for another's. While any is silent, each
module's readings are followed by a query whose reply does name it. A module answers in order, so if a stray
reading was taken, its own then comes where that reply is due, and the sweep is thrown away.
"""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import ClassVar, NamedTuple

from pydantic import Field, StrictBool

from labctl.errors import InputError, InstrumentError, quoted
from labctl.rig.interfaces import LinkSpec, Setup, Sweep
from labctl.schema import Settings as BaseSettings
from labctl.schema import Text, Voltage

from .bus import Bus, Silence
from .wire import (
    NO_HARDWARE,
    Baud,
    Timeout,
    WireDriver,
    locate,
    require_signal,
    serial_address,
    shown,
)


class InputRange(NamedTuple):
    signal: str
    #: Full scale as the module prints it, that number's unit, and the unit's worth in SI.
    full: float
    unit: str
    factor: float
    #: A reading under this means an open current loop.
    live: float = -math.inf


RANGES = {
    b"07": InputRange("current", 20.0, "mA", 1e-3, live=3.0),  # 4 to 20 mA
    b"08": InputRange("voltage", 10.0, "V", 1.0),
    b"09": InputRange("voltage", 5.0, "V", 1.0),
    b"0A": InputRange("voltage", 1.0, "V", 1.0),
    b"0B": InputRange("voltage", 500.0, "mV", 1e-3),
    b"0C": InputRange("voltage", 150.0, "mV", 1e-3),
    b"0D": InputRange("current", 20.0, "mA", 1e-3),
}
BAUDS = (1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200)
#: From this many channels on, one request for all eight is shorter on the wire than one for each.
ALL_AT_ONCE = 5
#: Lines that may be passed over while a reply is awaited.
MAX_STRAYS = 20

#: One input in a reply: a number, the code for over or under range, or blanks where it is switched off.
_FIELD = re.compile(rb"[+-](?:\d\.\d{4}|\d\d\.\d{3}|\d{3}\.\d\d)|\+9{4,6}|-0{4,6}| {7}")


def checksum(data: bytes) -> bytes:
    return b"%02X" % (sum(data) & 0xFF)


class AdamSettings(BaseSettings):
    module: Text = Field(
        "01", description='the address of the module, in hex; a port such as "02.3" names its own'
    )
    baud: Baud = Field(9600, description="the line's baud rate")
    checksum: StrictBool = Field(False, description="true where the modules have their checksum on")
    range: Voltage | None = Field(
        None,
        description='the range that voltage inputs must be set to, such as "5 V"; otherwise any is taken',
    )
    timeout: Timeout = Field(
        0.25, description="how long to wait for a reply, plus the time that the bytes need to travel"
    )


class Adam4017(WireDriver):
    Settings: ClassVar[type[BaseSettings]] = AdamSettings
    verified: ClassVar[str] = (
        "The example replies, range codes and checksums of Advantech's manual; an emulator, through "
        f"pyserial. The format of 4 to 20 mA and the sampling rate are from memory. {NO_HARDWARE}"
    )
    silence_causes: ClassVar[tuple[str, ...]] = (
        "the module's address differs from module in the rig file",
        "its checksum setting differs from checksum in the rig file",
        "it is set to Modbus, or its switch is at INIT",
    )
    default_period: ClassVar[float | None] = 0.5
    #: Seconds for one input. A module converts its inputs in turn, and repeats the others meanwhile.
    conversion_time: ClassVar[float] = 0.1

    def __init__(self, setup: Setup) -> None:
        self._settings: AdamSettings = setup.settings
        super().__init__(setup, LinkSpec("serial", serial_address(setup), self._settings.baud))
        if self._settings.baud not in BAUDS:
            raise InputError(f"baud: {self._settings.baud} is not one of {', '.join(map(str, BAUDS))}")
        if not re.fullmatch(r"[0-9A-Fa-f]{1,2}", self._settings.module):
            raise InputError(
                f'module: {quoted(self._settings.module)} should be two hex digits, such as "01"'
            )
        if not any(self._is_wanted(found) for found in RANGES.values() if found.signal == "voltage"):
            raise InputError("range: choose 10 V, 5 V, 1 V, 500 mV or 150 mV")
        for item in setup.inputs:
            require_signal(item, "voltage", "current")
        #: Each module's channels, with their places in a sweep.
        self._modules: dict[bytes, dict[int, int]] = {}
        for index, (module, channel) in enumerate(
            locate((i.port for i in setup.inputs), self._place).values()
        ):
            self._modules.setdefault(module, {})[channel] = index
        self._ranges: dict[int, InputRange] = {}
        self._names: dict[bytes, str] = {}
        #: Modules that leave a disabled input out of the reply for all eight, so that it cannot be placed.
        self._one_by_one: set[bytes] = set()
        self._patience = self._timeout + self._wire_time(66)
        places = {module: list(channels.values()) for module, channels in self._modules.items()}
        self._bus = Bus(places, self._clock, self._start_module, self._read_module)

    def _place(self, port: str) -> tuple[bytes, int]:
        match = re.fullmatch(r"(?:([0-9A-Fa-f]{1,2})[.:])?0?([0-7])", port.strip())
        if not match:
            raise InputError(
                f'an ADAM-4017 has no input {quoted(port)}; use 0 to 7, or "02.3" for input 3 of module 02'
            )
        return b"%02X" % int(match[1] or self._settings.module, 16), int(match[2])

    def _is_wanted(self, found: InputRange) -> bool:
        wanted = self._settings.range
        return wanted is None or found.signal != "voltage" or math.isclose(found.full * found.factor, wanted)

    def _start(self) -> str:
        self._bus.open()
        return "; ".join(f"ADAM-{self._names[m]} at {m.decode()}" for m in self._modules if m in self._names)

    def _start_module(self, module: bytes) -> None:
        label = f"module {module.decode()}"
        self._one_by_one.discard(module)
        name = self._ask(b"$%sM" % module, rb"!%s(?![0-9A-F]{6}$|C[0-7]R) *(\d{4}.{0,8})" % module)[1].strip()
        if not name.startswith(b"4017"):
            raise InstrumentError(f"{label} is an ADAM {shown(name)}, not a 4017; check its address")
        status = self._ask(b"$%s2" % module, rb"!%s([0-9A-F]{2})[0-9A-F]{2}([0-9A-F]{2})" % module)
        if int(status[2], 16) & 0b11:
            raise InstrumentError(
                f"{label} reports percent or hex; set it to engineering units with Advantech's utility"
            )
        for channel, index in self._modules[module].items():
            code = status[1]
            if name != b"4017":  # a 4017+ has a range for each channel
                pattern = rb"!%sC%dR([0-9A-F]{2})|\?%s" % (module, channel, module)
                code = self._ask(b"$%s8C%d" % (module, channel), pattern)[1] or code
            found, item = RANGES.get(code), self._setup.inputs[index]
            if found is None or found.signal != item.signal or not self._is_wanted(found):
                actual = f"±{found.full:g} {found.unit}" if found else f"the unknown range {code.decode()}"
                raise InstrumentError(
                    f"input {channel} of {label} is set to {actual}, which does not fit the rig file; "
                    "correct the file, or set the range with Advantech's utility"
                )
            self._ranges[index] = found
        self._names[module] = name.decode("latin-1")

    def read(self) -> Sequence[Sweep]:
        return (self._bus.sweep(),)

    def _read_module(self, module: bytes) -> dict[int, float | str]:
        channels = self._modules[module]
        fields: dict[int, bytes] = {}
        if len(channels) >= ALL_AT_ONCE and module not in self._one_by_one:
            fields = dict(enumerate(self._fields(b"#" + module, 8)))
            if len(fields) < 8:
                self._one_by_one.add(module)
        if len(fields) < 8:
            for channel in channels:
                fields[channel] = b"".join(self._fields(b"#%s%d" % (module, channel), 1))
        if self._bus.silent and not self._answer(b"$%s2" % module).startswith(b"!" + module):
            raise InstrumentError("a silent module answered late, so this sweep was thrown away")
        return {
            index: self._value(fields[channel], self._ranges[index]) for channel, index in channels.items()
        }

    @staticmethod
    def _value(field: bytes, found: InputRange) -> float | str:
        if not field.strip():
            return "the input is switched off in its module"
        if b"." not in field:
            side = "over" if field.startswith(b"+") else "under"
            return f"saturated or open: {side} the range of ±{found.full:g} {found.unit}"
        reading = float(field)
        if abs(reading) >= found.full:  # the older modules have no code for that
            return f"saturated or open: at the end of ±{found.full:g} {found.unit}"
        if reading < found.live:
            return "open circuit: its loop carries well under 4 mA"
        return reading * found.factor

    def _fields(self, command: bytes, most: int) -> list[bytes]:
        """The readings in the reply. An input that is switched off may be left out, or refused."""
        self._link.read_available()  # nothing stray may be left over
        reply = self._answer(command)
        if most == 1 and reply == b"?" + command[1:3]:
            return []
        fields: list[bytes] = _FIELD.findall(reply)
        if len(fields) > most or reply != b">" + b"".join(fields):
            raise InstrumentError(
                f"{shown(command)} was answered with {shown(reply)}, which is not a reading"
            )
        return fields

    def _answer(self, command: bytes) -> bytes:
        """The next reply, but for those that bear a silent module's address."""
        lines = self._lines(command)
        while True:
            reply = self._unframe(next(lines))
            if reply[:1] not in (b"!", b"?") or reply[1:3] not in self._bus.silent:
                return reply

    def _ask(self, command: bytes, pattern: bytes) -> re.Match[bytes]:
        """Send a command, and pass over late replies to earlier ones until its own comes."""
        lines = self._lines(command)
        while True:
            line = next(lines)
            with suppress(InstrumentError):
                if match := re.fullmatch(pattern, self._unframe(line)):
                    return match

    def _lines(self, command: bytes) -> Iterator[bytes]:
        """Send a command, and give the lines that follow, without the echo of a two-wire adapter."""
        request = self._frame(command)
        last = b""
        self._link.write(request)
        for _ in range(MAX_STRAYS):
            try:
                line = self._link.read_until(b"\r", self._patience).lstrip(b"\n\0")
            except InstrumentError as error:
                after = f", after {shown(last)}" if last else ""
                raise Silence(f"module {command[1:3].decode()} does not answer{after}", error) from None
            if line != request:
                last = line
                yield line
        raise InstrumentError(f"{shown(command)} was answered with {shown(line)}")

    def _frame(self, command: bytes) -> bytes:
        return command + (checksum(command) if self._settings.checksum else b"") + b"\r"

    def _unframe(self, line: bytes) -> bytes:
        if not self._settings.checksum:
            return line[:-1]
        if checksum(line[:-3]) != line[-3:-1]:
            raise InstrumentError(f"the reply {shown(line)} has a bad checksum; check the line's wiring")
        return line[:-3]
