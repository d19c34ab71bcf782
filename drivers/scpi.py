"""What SCPI scanners share: getting in step, the error queue, channel lists and overloads.

None is ever reset, since that would put its analog outputs at 0 V.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from labctl.errors import InputError, InstrumentError, quoted
from labctl.rig.connections.links import is_serial
from labctl.rig.connections.no_reply import NoReply
from labctl.rig.interfaces import LinkSpec, OutputRange, Setup
from labctl.schema import Number, Voltage
from labctl.schema import Settings as BaseSettings

from .wire import Timeout, WireDriver, locate, require_signal, required_address, shown, unanswered

Flow = Literal["none", "xon-xoff", "rts-cts", "dtr-dsr"]
#: The analog outputs of the 34907A and the 7706.
DAC_RANGE = OutputRange(-12.0, 12.0, 0.001)
OVERLOAD = "overload or open circuit"
#: A whole number in scientific notation: the tail of one, such as 45E+00, is not.
NUMBER = r"[+-]\d\.\d+E[+-]?\d{1,3}"

#: What may stand around a reply: blanks, line ends, XON and XOFF.
_PADDING = " \r\n\0\x11\x13"
_IDENTITY = re.compile(r"[A-Za-z][\w .&/()-]+(?:, *Inc\.?)?, *(?:MODEL )?([\w-]+) *,[^,]*,[^,]*", re.I)
_ERROR = re.compile(r'([+-]?\d{1,5}) *, *".*"')


class ScannerSettings(BaseSettings):
    nplc: Annotated[Number, Field(gt=0, le=200)] = Field(
        1.0, description="mains cycles that each reading takes: more is quieter and slower"
    )
    range: Annotated[Voltage, Field(gt=0, le=300)] | None = Field(
        None, description="a fixed range for voltages; otherwise automatic, or 0.1 V for a bridge"
    )
    timeout: Timeout = Field(
        2.0, description="how long to wait for a reply, in addition to the time that it needs"
    )


def channel_list(channels: Iterable[int]) -> str:
    """Such as `(@101:105,203)`."""
    runs: list[list[int]] = []
    for channel in channels:
        if runs and runs[-1][1] == channel - 1:
            runs[-1][1] = channel
        else:
            runs.append([channel, channel])
    return "(@" + ",".join(str(a) if a == b else f"{a}:{b}" for a, b in runs) + ")"


def match_all(pattern: re.Pattern[str], text: str) -> Iterator[re.Match[str]]:
    """The readings in a reply, which must hold nothing else."""
    text, at = re.sub(" *, *", ",", text.strip()), 0
    while at < len(text):
        match = pattern.match(text, at)
        if not match:
            raise InstrumentError(f"{shown(text[at:])} is not a reading")
        yield match
        at = match.end()


def reading(value: float) -> float | str:
    return value if abs(value) < 9.8e37 else OVERLOAD


def _ohm_range(gauge: float | None) -> float | None:
    """A fixed range for a strain gauge. Autoranging would switch at 120 ohm, just where a gauge rests."""
    if gauge is None:
        return None
    return next((full for full in (1e2, 1e3, 1e4, 1e5) if 1.15 * gauge <= 1.2 * full), None)


class Scanner(WireDriver):
    default_period: ClassVar[float | None] = None
    models: ClassVar[tuple[str, ...]]
    slots: ClassVar[int]
    #: The channel numbers, within a slot, of a card's analog outputs.
    dacs: ClassVar[tuple[int, ...]] = ()
    silence_causes: ClassVar[tuple[str, ...]] = ("another interface is chosen on its panel",)

    def __init__(self, setup: Setup) -> None:
        settings = setup.settings
        address = required_address(setup, "ASRL3::INSTR")
        baud: int = getattr(settings, "baud", 115200)
        flow: Flow = getattr(settings, "flow", "none")
        super().__init__(setup, LinkSpec("visa", address, baud, flow=flow))
        self._serial = is_serial(self._spec)
        # On RS-232 a 2700 acts on CR and a 34970A on LF. Each passes over the other.
        self._command_end = b"\r\n" if self._serial else b"\n"
        #: What ends its replies. That is set on its panel, and learnt from its identity.
        self._reply_end = b"\n"
        places = locate([*(item.port for item in setup.inputs), *setup.outputs], self._channel)
        #: The inputs' channels in the rig's order, and in the order of a scan.
        self._columns = [places[item.port] for item in setup.inputs]
        self._scan = sorted(self._columns)
        self._outputs = {port: places[port] for port in setup.outputs}
        for port, channel in self._outputs.items():
            if channel % 100 not in self.dacs:
                choices = " or ".join(str(channel // 100 * 100 + dac) for dac in self.dacs)
                raise InputError(
                    f"{quoted(port)} is not an analog output; use {choices or 'another instrument'}"
                )
        self._four_wire: list[int] = []
        #: Channels by their range; None is automatic.
        self._resistances: dict[float | None, list[int]] = {}
        self._voltages: dict[float | None, list[int]] = {}
        for channel, item in sorted(zip(self._columns, setup.inputs, strict=True)):
            require_signal(item, "voltage", "resistance")
            if item.signal == "resistance":
                self._four_wire.append(channel)
                self._resistances.setdefault(_ohm_range(item.resistance), []).append(channel)
            else:
                volts = settings.range or (0.1 if item.bridge else None)
                self._voltages.setdefault(volts, []).append(channel)
        #: Ample for one reading: with autozero on 50 Hz mains, a change of range, and the relay.
        self._reading_time: float = 4 * settings.nplc / 50 + 0.15

    def _channel(self, port: str) -> int:
        match = re.fullmatch(r"@?0?([0-9]{3})", port.strip())
        channel = int(match[1]) if match else 0
        if not (1 <= channel // 100 <= self.slots and 1 <= channel % 100 <= 40):
            raise InputError(
                f"there is no channel {quoted(port)}; write the slot (1 to {self.slots}) and then the "
                "channel (01 to 40), such as 101"
            )
        return channel

    def _identify(self) -> tuple[str, str]:
        """Get in step, whatever an earlier session left on the wire. Returns identity and model."""
        if self._serial:
            self._send("")  # in case half a command is waiting
        self._send("*IDN?")
        deadline = self._clock.now() + self._timeout + self._sweep_time()
        line = ""
        try:
            while not (match := _IDENTITY.fullmatch(line)):
                line = self._line_of_any_ending(deadline)
        except InstrumentError as error:
            after = f", after {shown(line)}" if line else ""
            raise unanswered(f"*IDN? was not answered{after}", error) from None
        if self._reply_end == b"\r":
            with suppress(InstrumentError):  # nothing follows where CR alone ends a line
                if self._link.read(1, 0.1 + self._wire_time(2)) == b"\n":
                    self._reply_end = b"\n"
        if (model := match[1].upper()) not in self.models:
            raise InstrumentError(
                f"this is {shown(line)}, not a {' or '.join(self.models)}; check the address and the driver"
            )
        self._send("*CLS", "SYST:ERR?")
        for _ in range(100):  # each failed attempt to connect may have left one more identity
            if (answer := self._line(self._timeout)) != line:
                break
        self._parse_error(answer)
        return line, model

    def _sweep_time(self) -> float:
        return len(self._scan) * (self._reading_time + self._wire_time(40))

    def _send(self, *commands: str) -> None:
        self._link.write(b"".join(command.encode("ascii") + self._command_end for command in commands))

    def _line(self, timeout: float) -> str:
        return self._link.read_until(self._reply_end, max(timeout, 0.0)).decode("latin-1").strip(_PADDING)

    def _line_of_any_ending(self, deadline: float) -> str:
        """The next line that is not blank, whether CR or LF ends it. Notes which did."""
        line = b""
        while (left := deadline - self._clock.now()) > 0:
            try:
                byte = self._link.read(1, left)
            except InstrumentError:
                if line:
                    raise NoReply(f"only {shown(line)} came", line) from None
                raise
            if byte not in b"\r\n":
                line += byte
            elif text := line.decode("latin-1").strip(_PADDING):
                self._reply_end = byte
                return text
        raise NoReply("the reply is not an identity", line)

    def _query(self, command: str, takes: float = 0.0) -> str:
        self._send(command)
        return self._line(self._timeout + takes + self._wire_time(len(command) + 40))

    def _query_number(self, command: str, pattern: str = r"\+?\d{1,9}") -> float:
        reply = self._query(command)
        if not re.fullmatch(pattern, reply):
            raise InstrumentError(f"{command} was answered with {shown(reply)}")
        return float(reply)

    def _command(self, command: str) -> None:
        """Send a command and see that it was taken. That also keeps its small input buffer from filling."""
        self._send(command)
        if errors := self._errors(self._wire_time(len(command))):
            raise InstrumentError(f"it refused {command}: {'; '.join(errors)}")

    def _errors(self, takes: float = 0.0) -> list[str]:
        """Empty the error queue."""
        errors: list[str] = []
        while len(errors) <= 20 and (error := self._parse_error(self._query("SYST:ERR?", takes))):
            errors.append(error)
        return errors

    def _report_errors(self) -> None:
        """After readings that are already in hand, which a fault here must not lose."""
        try:
            errors = self._errors()
        except InstrumentError:
            self._drop_link()  # its reply may yet come, so the next call fails and gets in step again
            return
        if errors:
            self._setup.warn(f"the scanner reports {'; '.join(errors)}")

    @staticmethod
    def _parse_error(reply: str) -> str | None:
        match = _ERROR.fullmatch(reply)
        if not match:
            raise InstrumentError(f"SYST:ERR? was answered with {shown(reply)}")
        return reply if int(match[1]) else None
