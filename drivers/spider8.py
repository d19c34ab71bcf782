"""`hbm-spider8`: a chain of HBM Spider8 amplifiers on RS-232.

It is never tared, and its baud rate and digital outputs are never set. A tare that is left in it is added
back, so that a reading means the same after a loss of power.
"""

import math
import re
import struct
from collections.abc import Sequence
from typing import ClassVar, Literal, NamedTuple

from pydantic import Field

from labctl import units
from labctl.errors import InputError, InstrumentError, quoted
from labctl.files import blaming
from labctl.rig.interfaces import Input, LinkSpec, Setup, Sweep
from labctl.schema import Settings as BaseSettings
from labctl.schema import Text

from .wire import (
    NO_HARDWARE,
    Baud,
    Timeout,
    WireDriver,
    locate,
    require_signal,
    serial_address,
    shown,
    sweep_of,
    unanswered,
)

FULL_SCALE = 25_000
#: The limit of a tare. HBM states no overload mark for readings, so the same limit is used.
OVERLOAD = 26_000
BRIDGE_MODES = {4: 350, 2: 351, 1: 352}
OTHER_MODES = {"voltage": 420, "current": 421}
#: Each signal's ranges, by their codes.
RANGES = {
    "ratio": {700: "3 mV/V", 701: "12 mV/V", 702: "125 mV/V", 703: "500 mV/V"},
    "voltage": {710: "0.1 V", 711: "1 V", 712: "10 V"},
    "current": {720: "20 mA", 721: "200 mA"},
}
RATE_50_HZ, RATE_100_HZ = 6305, 6308
FILTER_CHANGED = ("10021", "10025")
ERRORS = {
    "10000": "it has just been switched on",
    "10001": "a parity error; check parity in the rig file",
    "10003": "it does not know the command",
    "10004": "the wrong number of parameters",
    "10005": "this channel has no such mode or range; a quarter bridge needs a Spider8-30 or an SR30",
    "10007": "an amplifier is overloaded",
    "10008": "it cannot do that now",
    "10010": "there is no such channel",
    "10013": "this channel has no such range",
    "10015": "one Spider8 of the chain does not answer; check its cable and power",
}


class Spider8Settings(BaseSettings):
    baud: Baud = Field(9600, description="9600 always works after it is switched on")
    parity: Literal["even", "none", "odd"] = Field("even", description="even, none or odd")
    ranges: dict[str, Text] = Field(
        {},
        description='by channel, as { 3 = "125 mV/V" }; otherwise 3 mV/V for a full bridge, 12 mV/V for '
        "other bridges, 10 V or 20 mA",
    )
    half_bridges: list[Text] = Field(
        [], description="channels whose transducer is a half bridge, as an inductive one is"
    )
    timeout: Timeout = Field(
        1.0, description="how long to wait for a reply, plus the time that the bytes need to travel"
    )


class _Channel(NamedTuple):
    mode: int
    range_code: int
    range_text: str
    #: What one count is worth.
    step: float


def _number(port: str) -> int:
    if not re.fullmatch(r"0*[0-7]?[0-7]", port.strip()):
        raise InputError(
            f"a Spider8 has no measuring channel {quoted(port)}; use 0 to 7, 10 to 17 on the second unit, "
            "and so on up to 77"
        )
    return int(port)


def _range_code(signal: str, text: str) -> int:
    wanted = units.quantity(text)
    for code, choice in RANGES[signal].items():
        known = units.quantity(choice)
        if known.dimension == wanted.dimension and math.isclose(known.value, wanted.value):
            return code
    raise InputError(
        f"{quoted(text)} is not a range of this channel; choose {', '.join(RANGES[signal].values())}"
    )


class Spider8(WireDriver):
    Settings: ClassVar[type[BaseSettings]] = Spider8Settings
    verified: ClassVar[str] = (
        "HBM's command reference of 2004; an emulator, through pyserial. That channels come in rising order "
        f"is from memory. The overload limit and a gauge's sign are inferred. {NO_HARDWARE}"
    )
    default_period: ClassVar[float | None] = 0.2
    gives: ClassVar[tuple[str, ...]] = ("ratio",)
    silence_causes: ClassVar[tuple[str, ...]] = (
        "another program left it at another baud rate; switch it off and on, and it takes 9600",
    )

    def __init__(self, setup: Setup) -> None:
        settings: Spider8Settings = setup.settings
        super().__init__(setup, LinkSpec("serial", serial_address(setup), settings.baud, 8, settings.parity))
        #: The inputs' channels, in the rig's order.
        self._columns = list(locate((item.port for item in setup.inputs), _number).values())
        with blaming("ranges"):
            ranges = {self._used(port): text for port, text in settings.ranges.items()}
        with blaming("half_bridges"):
            halves = {self._used(port) for port in settings.half_bridges}
        self._channels = {
            number: self._channel(item, ranges.get(number), number in halves)
            for number, item in sorted(zip(self._columns, setup.inputs, strict=True))
        }
        self._tares: dict[int, int] = {}
        self._layout = struct.Struct(f"<{len(self._channels)}h")
        takes = (len("OMB?0\r\n") + self._layout.size + 4) * 11 / settings.baud
        if setup.period is not None and setup.period < takes:
            raise InputError(
                f"scan: at {settings.baud} baud a sweep of these channels takes {takes:.3g} s; "
                f'write scan = "{math.ceil(120 * takes) / 100:g} s" or longer'
            )

    def _used(self, port: str) -> int:
        if _number(port) not in self._columns:
            raise InputError(f"no channel of the rig uses {quoted(port)}; remove it")
        return _number(port)

    @staticmethod
    def _channel(item: Input, chosen: str | None, half: bool) -> _Channel:
        if item.bridge:
            raise InputError(
                f"a Spider8 supplies its bridges; remove excitation from the channel on {quoted(item.port)}"
            )
        require_signal(item, "ratio", "voltage", "current")
        if item.signal == "ratio":
            arms = 2 if half else item.arms
            mode = BRIDGE_MODES[arms]
            usual = "3 mV/V" if arms == 4 else "12 mV/V"
        else:
            mode = OTHER_MODES[item.signal]
            usual = "10 V" if item.signal == "voltage" else "20 mA"
        with blaming(f"ranges.{item.port}"):
            code = _range_code(item.signal, chosen or usual)
        text = RANGES[item.signal][code]
        step = units.quantity(text).value / FULL_SCALE
        # HBM reads a stretched gauge as positive, and labctl's bridge formulas take it as negative.
        is_gauge = item.signal == "ratio" and item.resistance is not None
        return _Channel(mode, code, text, -step if is_gauge else step)

    def _start(self) -> str:
        self._get_in_step()
        identity = self._ask("IDN?").strip('" ')
        if "spider8" not in identity.lower():
            raise InstrumentError(f"this is {shown(identity)}, not a Spider8; check the address")
        fitted = self._ask("ACT??", r"\d+( *, *\d+)*")
        for number in sorted(self._channels.keys() - set(map(int, fitted.split(",")))):
            raise InstrumentError(f"channel {number} is not fitted; it has {fitted}")
        self._set("ACT100,6200")
        for number, channel in self._channels.items():
            self._set(f"ACT{number},6201")
            self._set(f"ASA{number},{channel.mode},{channel.range_code}")
            self._tares[number] = int(self._ask(f"TAV?{number}", r"[+-]?\d{1,5}"))
        # A rate that was left low would repeat old values.
        fast = self._setup.period is not None and self._setup.period < 0.04
        self._set(f"ICR{RATE_100_HZ if fast else RATE_50_HZ}", harmless=FILTER_CHANGED)
        count = int(self._ask("CCT?6210", r"\d{1,3}"))
        if count != len(self._channels):
            raise InstrumentError(f"it has {count} channels on, and the rig uses {len(self._channels)}")
        return identity

    def _get_in_step(self) -> None:
        """After it is switched on, it takes nothing until its error has been read."""
        reply = b""
        for _ in range(4):
            self._link.write(b"EST?\r\n")
            try:
                reply = self._link.read_until(b"\n", self._patience(140)).strip()
            except InstrumentError as error:
                raise unanswered("EST? was not answered", error) from None
            self._settle(0.05 + self._wire_time(20))
            if reply == b"0":
                return
        why = ERRORS.get(reply.decode("latin-1"), "check baud and parity")
        raise InstrumentError(f"EST? keeps being answered with {shown(reply)}: {why}")

    def _patience(self, count: int) -> float:
        return self._timeout + self._wire_time(count)

    def _query(self, command: str) -> str:
        self._link.write(command.encode("ascii") + b"\r\n")
        return self._link.read_until(b"\n", self._patience(300)).decode("latin-1").strip(" \r\n\0")

    def _ask(self, command: str, form: str = r"[^?].*") -> str:
        reply = self._query(command)
        if reply == "?":
            raise _refusal(command, self._query("EST?"))
        if not re.fullmatch(form, reply):
            raise InstrumentError(f"{command} was answered with {shown(reply)}")
        return reply

    def _set(self, command: str, harmless: Sequence[str] = ()) -> None:
        reply = self._query(command)
        if reply == "?":
            reply = self._query("EST?")
        elif reply == "0":
            return
        if reply not in harmless:
            raise _refusal(command, reply)

    def read(self) -> Sequence[Sweep]:
        time = self._clock.now()
        self._link.write(b"OMB?0\r\n")
        # Any byte can be a value's, so the reply is read by its length.
        reply = self._link.read(2, self._patience(10))
        if reply == b"#0":
            reply += self._link.read(self._layout.size + 2, self._patience(self._layout.size + 2))
        elif reply.startswith(b"?"):
            raise InstrumentError("it refuses to be read; it may have lost power, and its settings with it")
        if len(reply) == 2 or not reply.endswith(b"\r\n"):
            raise InstrumentError(
                f"OMB?0 was answered with {shown(reply)}, which does not fit the rig's channels"
            )
        counts = dict(zip(self._channels, self._layout.unpack(reply[2:-2]), strict=True))
        return (sweep_of(time, [self._value(number, counts[number]) for number in self._columns]),)

    def _value(self, number: int, count: int) -> float | str:
        channel = self._channels[number]
        gross = count + self._tares[number]
        if abs(gross) > OVERLOAD or abs(count) >= 2**15 - 1:
            return f"overload or open circuit: beyond the range of ±{channel.range_text}"
        return gross * channel.step


def _refusal(command: str, code: str) -> InstrumentError:
    return InstrumentError(f"it refused {command} with {shown(code)}: {ERRORS.get(code, 'an unknown error')}")
