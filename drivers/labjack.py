"""`labjack-t7`: a LabJack T7 over Modbus TCP, with LJTick-DACs.

This is the control path, so its few frames are packed here. The tests hold them against pymodbus.
"""

import math
import re
import struct
from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import Field

from labctl.errors import InputError, InstrumentError, quoted
from labctl.files import blaming
from labctl.rig.interfaces import OutputRange, Setup, Sweep
from labctl.schema import Duration, Voltage, Whole
from labctl.schema import Settings as BaseSettings

from .wire import (
    NO_HARDWARE,
    Timeout,
    WireDriver,
    check_output,
    locate,
    require_signal,
    tcp_spec,
    unknown_output,
)

# Registers, as in LabJack's map.
DAC, DIO, DIO_STATE, DIO_DIRECTION, TDAC = 1000, 2000, 2800, 2850, 30000
AIN_RANGE, AIN_NEGATIVE, AIN_RESOLUTION = 40000, 41000, 41500
TEST, PRODUCT_ID, FIRMWARE, SERIAL_NUMBER = 55100, 60000, 60004, 60028
WATCHDOG_ENABLE, WATCHDOG_CLEAR = 61600, 61614
SINGLE_ENDED, WATCHDOG_KEY, ALL_LINES = 199, 0x4C414243, (1 << 23) - 1

RANGES = (10.0, 1.0, 0.1, 0.01)
#: The converter saturates about 1 % beyond its range (from memory), so full scale itself is a reading.
RAIL = 1.008
MAX_RUN = 60
REFUSAL_SIZE = 9
#: A Mux80's inputs. It takes over AIN4 to AIN13, and is switched by MIO0 to MIO2.
MUX_INPUTS, MUX_TAKES, MUX_LINES = range(48, 128), range(4, 14), range(20, 23)
#: Each input that can be differential, and the input that it is measured against.
NEGATIVES = {n: n + 1 for n in range(0, 14, 2)} | {n: n + 8 for n in MUX_INPUTS if n % 16 < 8}

_OUTPUTS = {
    "TDAC": OutputRange(-10.0, 10.0, 20 / 2**14),
    "DAC": OutputRange(0.0, 5.0, 5 / 2**12),
    "DIO": OutputRange(0.0, 1.0, 1.0),
}
#: Each family of ports: its kind, the number of its first, and the numbers that it has.
_FAMILIES: dict[str, tuple[str, int, Sequence[int]]] = {
    "AIN": ("AIN", 0, (*range(14), *MUX_INPUTS)),
    "DAC": ("DAC", 0, range(2)),
    "TDAC": ("TDAC", 0, range(22)),
    "DIO": ("DIO", 0, range(23)),
    "FIO": ("DIO", 0, range(8)),
    "EIO": ("DIO", 8, range(8)),
    "CIO": ("DIO", 16, range(4)),
    "MIO": ("DIO", 20, range(3)),
}
_HINTS = {
    range(TDAC, TDAC + 44): "check that the LJTick-DAC is plugged in there",
    range(AIN_RESOLUTION, AIN_RESOLUTION + 128): "a resolution above 8 needs a T7-Pro",
}
_READ = struct.Struct(">HHHBBHH")
_NUMBER = struct.Struct(">H")
_WRITE_FLOAT = struct.Struct(">HHHBBHHBf")
_ACKNOWLEDGE = struct.Struct(">HHHBBHH")


class _Run:
    """Neighbouring analog inputs, which one request reads."""

    def __init__(self, first: int, count: int) -> None:
        #: The request, and the start of its reply, each without the number of the exchange.
        self.request = _READ.pack(0, 0, 6, 1, 4, 2 * first, 2 * count)[2:]
        self.head = struct.pack(">HHBBB", 0, 3 + 4 * count, 1, 4, 4 * count)
        self.readings = struct.Struct(f">9x{count}f")
        self.size = self.readings.size


class _Refusal(InstrumentError):
    """A Modbus exception. The link is still in step."""


class T7Port(NamedTuple):
    kind: str
    number: int


def parse_port(text: str) -> T7Port:
    match = re.fullmatch(r"([A-Z]+)([0-9]{1,3})", text.strip().upper())
    if not match or match[1] not in _FAMILIES or int(match[2]) not in _FAMILIES[match[1]][2]:
        raise InputError(
            f"a T7 has no port {quoted(text)}; use AIN0 to AIN13, DAC0, DAC1, TDAC0 to TDAC21, "
            "or a digital line such as FIO4"
        )
    kind, first, _ = _FAMILIES[match[1]]
    return T7Port(kind, first + int(match[2]))


class Watchdog(BaseSettings):
    line: str = Field(description="the digital line that is high while labctl lives, and low after")
    timeout: Annotated[Duration, Field(ge=1, le=3600)] = Field(2.0, description="in whole seconds")


class T7Settings(BaseSettings):
    timeout: Timeout = Field(0.25, description="how long to wait for a reply")
    ranges: dict[str, Voltage] = Field(
        {},
        description='10, 1, 0.1 or 0.01 V by input, as { AIN3 = "1 V" }; '
        "otherwise 10 V, or 0.1 V for a bridge",
    )
    differential: list[str] = Field(
        [], description="inputs that are measured against the next one; on a Mux80, against the one 8 above"
    )
    resolution: Annotated[Whole, Field(ge=0, le=12)] = Field(
        1, description="LabJack's resolution index: higher is quieter and slower"
    )
    watchdog: Watchdog | None = Field(None, description="drops a digital line if labctl dies")


class LabJackT7(WireDriver):
    """Digital inputs are read through DIO_STATE, which leaves every line's direction alone."""

    Settings: ClassVar[type[BaseSettings]] = T7Settings
    verified: ClassVar[str] = (
        "LabJack's register map; frames against pymodbus's server; an emulator. The converter's rails, the "
        f"DACs' range and that outputs hold when the link drops are from memory. {NO_HARDWARE}"
    )
    default_period: ClassVar[float | None] = 0.0

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, tcp_spec(setup, 502))
        self._settings: T7Settings = setup.settings
        self._inputs = locate((item.port for item in setup.inputs), parse_port)
        self._outputs = locate(setup.outputs, parse_port)
        self._check_ports()
        self._ranges, self._negatives = self._analog_settings()
        self._watchdog_line = self._check_lines()
        self._armed = self._raised = self.watchdog_dropped = False
        self.watchdog_timeout = self._settings.watchdog.timeout if self._settings.watchdog else None
        self._line_checked = -math.inf
        self._id = 0

        places = list(self._inputs.values())
        numbers = sorted(self._ranges)
        runs: list[list[int]] = []
        for number in numbers:
            if runs and runs[-1][-1] == number - 1 and len(runs[-1]) < MAX_RUN:
                runs[-1].append(number)
            else:
                runs.append([number])
        self._runs = [_Run(run[0], len(run)) for run in runs]
        self._lines = [port.number for port in places if port.kind == "DIO"]
        fetched = [T7Port("AIN", n) for n in numbers] + [T7Port("DIO", n) for n in self._lines]
        self._order = None if fetched == places else [fetched.index(port) for port in places]
        self._rails = [self._ranges[n] * RAIL if kind == "AIN" else 2.0 for kind, n in places]
        self._lowest_rail = min(self._rails, default=0.0)
        self._analog_outputs = {
            name: ((TDAC if kind == "TDAC" else DAC) + 2 * number, *_OUTPUTS[kind][:2])
            for name, (kind, number) in self._outputs.items()
            if kind != "DIO"
        }

    def _check_ports(self) -> None:
        for item in self._setup.inputs:
            kind = self._inputs[item.port].kind
            if kind not in ("AIN", "DIO"):
                raise InputError(f"{quoted(item.port)} is an output; to read it, wire it to a spare AIN")
            require_signal(item, "voltage" if kind == "AIN" else "number")
        for name, port in self._outputs.items():
            if port.kind == "AIN":
                raise InputError(f"{quoted(name)} is an input; use TDAC0, DAC0 or a digital line as output")

    def _analog_settings(self) -> tuple[dict[int, float], dict[int, int]]:
        ranges = {
            port.number: 0.1 if item.bridge else 10.0
            for item in self._setup.inputs
            if (port := self._inputs[item.port]).kind == "AIN"
        }
        negatives = dict.fromkeys(ranges, SINGLE_ENDED)

        def used(name: str) -> int:
            port = parse_port(name)
            if port.kind != "AIN" or port.number not in ranges:
                raise InputError(f"{quoted(name)} is not an analog input that the rig uses; remove it")
            return port.number

        with blaming("ranges"):
            for name, number in locate(self._settings.ranges, used).items():
                volts = self._settings.ranges[name]
                ranges[number] = next((r for r in RANGES if math.isclose(r, volts)), 0.0)
                if not ranges[number]:
                    raise InputError(f"{name} cannot have {volts:g} V; choose 10 V, 1 V, 0.1 V or 0.01 V")
        with blaming("differential"):
            for number in map(used, self._settings.differential):
                if number not in NEGATIVES:
                    raise InputError(
                        f"AIN{number} cannot be differential; use an even input up to AIN12, or on a Mux80 "
                        "AIN48 to 55, 64 to 71, 80 to 87, 96 to 103 or 112 to 119"
                    )
                negative = NEGATIVES[number]
                if negative in ranges:
                    raise InputError(
                        f"AIN{number} is measured against AIN{negative}, which must be left free"
                    )
                negatives[number] = negative
        if not ranges.keys().isdisjoint(MUX_INPUTS):
            for number in sorted(ranges.keys() & MUX_TAKES):
                raise InputError(f"AIN{number} is taken over by the Mux80; use AIN0 to AIN3, or AIN48 and up")
        return ranges, negatives

    def _check_lines(self) -> int | None:
        """Refuse two uses of one digital line, and return the watchdog's."""
        claims = [*self._inputs.items(), *self._outputs.items()]
        line = None
        if watchdog := self._settings.watchdog:
            with blaming("watchdog"):
                kind, line = parse_port(watchdog.line)
                if kind != "DIO" or watchdog.timeout % 1:
                    raise InputError('give a digital line and whole seconds, such as "FIO4" and "2 s"')
            claims.append((f"the watchdog's {watchdog.line}", T7Port(kind, line)))
        users = {n: name for name, (kind, k) in claims if kind == "TDAC" for n in (k & ~1, k | 1)}
        if not self._ranges.keys().isdisjoint(MUX_INPUTS):
            for number in sorted(users.keys() & MUX_LINES):
                raise InputError(f"{users[number]} is on a digital line that the Mux80 uses; choose another")
            users |= dict.fromkeys(MUX_LINES, "the Mux80")
        for name, (kind, number) in claims:
            if kind == "DIO":
                if number in users:
                    raise InputError(f"{name} is on a digital line that {users[number]} uses; choose another")
                users[number] = name
        return line

    def _start(self) -> str:
        self._armed = False
        if self._get(TEST, "I") != 0x00112233 or self._get(PRODUCT_ID, "f") != 7:
            raise InstrumentError(f"the Modbus device at {self._spec.address} is not a T7; check the address")
        identity = "LabJack T7"
        with suppress(_Refusal):  # they only go into the record
            identity += f", serial {self._get(SERIAL_NUMBER, 'I')}"
            identity += f", firmware {self._get(FIRMWARE, 'f'):.4f}"
        for number, volts in self._ranges.items():
            self._set(AIN_RANGE + 2 * number, "f", volts)
            self._set(AIN_NEGATIVE + number, "H", self._negatives[number])
            self._set(AIN_RESOLUTION + number, "H", self._settings.resolution)
        driven = self._get(DIO_DIRECTION, "I") if self._lines else 0
        for name, (kind, number) in self._inputs.items():
            if kind == "DIO" and driven >> number & 1:
                raise InstrumentError(
                    f"{name} is driven as an output, so it cannot be trusted as an input; "
                    "make it an input in LabJack's Kipling, or use another line"
                )
        with suppress(_Refusal):
            if self._outputs and self._watchdog_line is None and self._get(WATCHDOG_ENABLE, "I"):
                self._setup.warn(
                    "the T7's watchdog is on, though the rig file sets none, and it may change outputs; "
                    "switch it off in LabJack's Kipling"
                )
        return identity

    def read(self) -> Sequence[Sweep]:
        time = self._clock.now()
        values: Sequence[float] = ()
        for run in self._runs:
            self._id = (self._id + 1) & 0xFFFF
            number = _NUMBER.pack(self._id)
            reply = self._exchange(number + run.request, run.size)
            if not reply.startswith(number + run.head):
                raise _out_of_step(reply)
            values += run.readings.unpack(reply)  # type: ignore[operator]
        if self._lines:
            state = self._get(DIO_STATE, "I")
            values = (*values, *(float(state >> line & 1) for line in self._lines))
        if self._order:
            values = [values[index] for index in self._order]
        for value in values:
            if not abs(value) < self._lowest_rail:
                return (self._checked(time, values),)
        return (Sweep(time, values, None),)

    def _checked(self, time: float, values: Sequence[float]) -> Sweep:
        problems = {
            index: f"saturated or open: beyond the range of ±{rail / RAIL:g} V"
            for index, rail in enumerate(self._rails)
            if not abs(values[index]) < rail
        }
        return Sweep(time, [math.nan if i in problems else v for i, v in enumerate(values)], problems or None)

    def output_range(self, port: str) -> OutputRange:
        return _OUTPUTS[self._output(port).kind]

    def write(self, port: str, value: float) -> None:
        analog = self._analog_outputs.get(port)
        if analog and analog[1] <= value <= analog[2]:
            self._id = number = (self._id + 1) & 0xFFFF
            reply = self._exchange(_WRITE_FLOAT.pack(number, 0, 11, 1, 16, analog[0], 2, 4, value), 12)
            if reply != _ACKNOWLEDGE.pack(number, 0, 6, 1, 16, analog[0], 2):
                raise _out_of_step(reply)
            return
        check_output(port, value, self.output_range(port))
        if value not in (0, 1):
            raise InstrumentError(f"{port} is digital, and cannot carry {value:g}; nothing was sent")
        self._set(DIO + self._output(port).number, "H", int(value))

    def read_output(self, port: str) -> float | None:
        kind, number = self._output(port)
        if kind == "DAC":
            return float(self._get(DAC + 2 * number, "f"))
        if kind == "DIO" and self._get(DIO_DIRECTION, "I") >> number & 1:
            return float(self._get(DIO_STATE, "I") >> number & 1)
        return None

    def keep_alive(self) -> None:
        """Feed the watchdog. The first call arms it, so that checking and watching do not."""
        line = self._watchdog_line
        if line is None:
            return
        if not self._armed:
            self._arm(line)
        self._set(WATCHDOG_CLEAR, "I", WATCHDOG_KEY)
        if self._raised and self._clock.now() >= self._line_checked + 1:
            self._line_checked = self._clock.now()
            if not (self._get(DIO_STATE, "I") & self._get(DIO_DIRECTION, "I")) >> line & 1:
                self.watchdog_dropped = True

    def release_watchdog(self) -> None:
        """Raise the watchdog's line. Feeding never does: that is the operator's decision."""
        if self._watchdog_line is not None:
            self._set(DIO + self._watchdog_line, "H", 1)
            self._raised = True
            self.watchdog_dropped = False

    def _arm(self, line: int) -> None:
        assert self._settings.watchdog is not None
        wanted = {
            61604: int(self._settings.watchdog.timeout),
            61610: 1,  # strict: only the key feeds it, not another program's traffic
            61612: WATCHDOG_KEY,
            61620: 0,  # no restart, which would change the outputs
            61630: 1,  # digital lines: this one only, to output low
            61632: 0,
            61634: 1 << line,
            61636: ALL_LINES & ~(1 << line),
            61640: 0,  # the DACs stay
            61650: 0,
        }
        # These live in flash, which wears: write only what differs.
        changes = {address: value for address, value in wanted.items() if self._get(address, "I") != value}
        if changes or not self._get(WATCHDOG_ENABLE, "I"):
            for address, value in ((WATCHDOG_ENABLE, 0), *changes.items(), (WATCHDOG_ENABLE, 1)):
                self._set(address, "I", value)
        self._armed = True

    def _output(self, port: str) -> T7Port:
        if port not in self._outputs:
            raise unknown_output(port)
        return self._outputs[port]

    def _get(self, address: int, code: str) -> Any:
        count = struct.calcsize(f">{code}") // 2
        self._id = number = (self._id + 1) & 0xFFFF
        reply = self._converse(_READ.pack(number, 0, 6, 1, 4, address, count), 9 + 2 * count)
        *head, value = struct.unpack(f">HHHBBB{code}", reply)
        if head != [number, 0, 3 + 2 * count, 1, 4, 2 * count]:
            raise _out_of_step(reply)
        return value

    def _set(self, address: int, code: str, value: float) -> None:
        self._id = number = (self._id + 1) & 0xFFFF
        data = struct.pack(f">{code}", value)
        head = struct.pack(">HHHBBHHB", number, 0, 7 + len(data), 1, 16, address, len(data) // 2, len(data))
        reply = self._converse(head + data, 12)
        if reply != _ACKNOWLEDGE.pack(number, 0, 6, 1, 16, address, len(data) // 2):
            raise _out_of_step(reply)

    def _exchange(self, request: bytes, size: int) -> bytes:
        """For the control path: one read. A refusal is shorter than any answer, so it shows as a timeout."""
        link = self._link
        link.write(request)
        try:
            return link.read(size, self._timeout)
        except InstrumentError:
            _check_refusal(request, link.read_available())
            raise

    def _converse(self, request: bytes, size: int) -> bytes:
        """As `_exchange`, but a refusal shows at once."""
        self._link.write(request)
        head = self._link.read(REFUSAL_SIZE, self._timeout)
        _check_refusal(request, head)
        return head + self._link.read(size - REFUSAL_SIZE, self._timeout)


def _check_refusal(request: bytes, reply: bytes) -> None:
    if len(reply) == REFUSAL_SIZE and reply[:2] == request[:2] and reply[7] & 0x80:
        address = int.from_bytes(request[8:10], "big")
        hint = next((f"; {text}" for span, text in _HINTS.items() if address in span), "")
        raise _Refusal(f"the device refused register {address} with Modbus exception {reply[8]}{hint}")


def _out_of_step(reply: bytes) -> InstrumentError:
    return InstrumentError(f"the reply {reply[:16].hex(' ')} does not answer the request")
