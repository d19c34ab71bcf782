"""`serial-ascii`: any readout that answers a query with a line of text, or streams such lines."""

import math
import re
from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from labctl.errors import InputError, InstrumentError, quoted, suggest
from labctl.files import blaming
from labctl.rig.interfaces import LinkSpec, Setup, Sweep
from labctl.schema import Duration, Number, Text, Whole
from labctl.schema import Settings as BaseSettings

from .wire import (
    NO_HARDWARE,
    Baud,
    Timeout,
    WireDriver,
    check_valid,
    raw_factor,
    serial_address,
    shown,
    sweep_of,
)

MAX_LINE = 4096
#: What may stand around a line: blanks, line ends, XON and XOFF.
_PADDING = " \t\r\n\0\x11\x13"

_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")


class LineFormat:
    """A line's form, such as `X={a} mm, Y={b} mm`. Blanks may vary in number, and `{}` is passed over."""

    def __init__(self, text: str) -> None:
        parts = re.split(r"\{(\w*)\}", text.strip())
        self.names = parts[1::2]
        self._literals = [" ".join(part.split()) or (part[:1] and " ") for part in parts[::2]]
        named = [name for name in self.names if name]
        if not named or len(set(named)) < len(named):
            raise InputError(f'{quoted(text)} must name each port once, in braces, such as "{{a}},{{b}}"')
        if not all(self._literals[1:-1]):
            raise InputError(
                f"{quoted(text)} has two fields with nothing between; write the text that separates them"
            )

    def fields(self, line: str) -> dict[str, str] | None:
        """Each field's text, or None if the line has another form."""
        rest = re.sub(r"(?<=[+-]) (?=[0-9.])", "", " ".join(line.split()))
        head, *middle, tail = self._literals
        if not rest.startswith(head) or not rest[len(head) :].endswith(tail):
            return None
        rest, found = rest[len(head) : len(rest) - len(tail)], []
        for literal in middle:
            field, mark, rest = rest.lstrip().partition(literal)
            if not mark:
                return None
            found.append(field.strip())
        return dict(zip(self.names, [*found, rest.strip()], strict=True))


class SerialAsciiSettings(BaseSettings):
    query: Annotated[Text, Field(max_length=200)] | None = Field(
        None, description="what to send for a reading; left out, the readout streams lines by itself"
    )
    reply: Annotated[str, Field(max_length=2000)] = Field(
        "{value}", description='the form of a line, with each port in braces, such as "X={a}, Y={b}"'
    )
    terminator: Annotated[str, Field(min_length=1, max_length=4)] = Field(
        "\r", description="what ends a query and a line; a CR or LF beside it is passed over"
    )
    scale: Text | None = Field(None, description='what 1 is worth, such as "1 mV"; otherwise plain numbers')
    valid: tuple[Number, Number] | None = Field(None, description="the lowest and highest good numbers")
    baud: Baud = Field(9600, description="the line's baud rate")
    data_bits: Annotated[Whole, Field(ge=7, le=8)] = Field(8, description="7 or 8")
    parity: Literal["none", "even", "odd"] = Field("none", description="none, even or odd")
    stop_bits: Annotated[Whole, Field(ge=1, le=2)] = Field(1, description="1 or 2")
    flow: Literal["none", "xon-xoff", "rts-cts", "dtr-dsr"] = Field(
        "none", description="none, xon-xoff, rts-cts or dtr-dsr"
    )
    timeout: Timeout = Field(1.0, description="how long to wait for a reply, or for the next streamed line")
    startup: Annotated[Duration, Field(ge=0, le=60)] = Field(
        4.0, description="how long it may take to start; opening the port restarts an Arduino"
    )


class SerialAscii(WireDriver):
    """Streamed lines carry no time, so those of one `read` are spaced evenly since the last."""

    Settings: ClassVar[type[BaseSettings]] = SerialAsciiSettings
    verified: ClassVar[str] = (
        "Replies quoted for Omega's DRX and Mitutoyo's IT-007R; an emulator, through pyserial. The "
        f"description of your readout is yours to check. {NO_HARDWARE}"
    )
    default_period: ClassVar[float | None] = 0.2
    buffered: ClassVar[bool] = True
    silence_causes: ClassVar[tuple[str, ...]] = (
        "it expects a different query or terminator from those in the rig file",
        "it needs longer to start; raise startup in the rig file",
    )

    def __init__(self, setup: Setup) -> None:
        own: SerialAsciiSettings = setup.settings
        address = serial_address(setup)
        super().__init__(
            setup, LinkSpec("serial", address, own.baud, own.data_bits, own.parity, own.stop_bits, own.flow)
        )
        with blaming("reply"):
            self._layout = LineFormat(own.reply)
            for item in setup.inputs:
                if item.port not in self._layout.names:
                    known = filter(None, self._layout.names)
                    raise InputError(f"has no field {quoted(item.port)}; {suggest(item.port, known)}")
        with blaming("scale"):
            self._factors = [(item.port, raw_factor(own.scale, item)) for item in setup.inputs]
        check_valid(own.valid)
        self._valid = own.valid or (-9.8e37, 9.8e37)
        if not (own.terminator + (own.query or "")).isascii():
            raise InputError("query and terminator must be ASCII; look for a curly quote or a long dash")
        if re.search(r"[\w\\<.+-]", own.terminator):
            raise InputError('terminator: write "\\r", "\\n" or "\\r\\n", in double quotes')
        self._end = own.terminator.encode()[-1:]
        self._query = None if own.query is None else own.query.removesuffix(own.terminator)
        self._request = f"{self._query}{own.terminator}".encode()
        self._unfinished = b""
        self._in_doubt = False
        self._polled = self._heard = self._due = -math.inf

    def _start(self) -> str:
        """Opening the port may have restarted the readout, so it is tried again on the same open port."""
        deadline = self._clock.now() + self._setup.settings.startup
        if self._query is None:
            self._link.read_available()
        joined = False
        while True:
            started = self._clock.now()
            try:
                if self._query is None and not joined:
                    self._link.read_until(self._end, self._timeout)  # it may have been caught in mid-line
                    joined = True
                line = self._next_line() if self._query is None else self._first_answer()
                self._require_form(line)
                # A line with no number is its greeting, unless it goes on: then the sensor is over range.
                if self._has_number(line) or self._clock.now() >= deadline:
                    break
            except InstrumentError:
                if self._clock.now() >= deadline:
                    raise
            self._clock.sleep(started + 0.05 - self._clock.now())  # a lost link fails at once
        self._unfinished = b""
        self._polled = self._heard = self._clock.now()
        if self._query is not None:
            self._clock.sleep(min(self._setup.period or 1.0, 1.0))  # some readouts cannot be asked sooner
        return f"a text readout at {self._setup.address}"

    def _has_number(self, line: str) -> bool:
        return any(_NUMBER.fullmatch(field) for field in (self._layout.fields(line) or {}).values())

    def _first_answer(self) -> str:
        if self._in_doubt:  # replies bear no mark: late ones come before this one's, and all go together
            self._link.write(self._request)
            self._link.read_until(self._end, self._timeout)
            self._settle(self._timeout)
        return self._ask()

    def read(self) -> Sequence[Sweep]:
        now, period = self._clock.now(), self._setup.period
        if self._query is None and period is not None:
            return self._drain(now)
        if self._query is None:
            self._link.read_available()
            self._link.read_until(self._end, self._timeout)
            line = self._next_line()
            return (self._sweep(self._clock.now(), line),)
        if period is not None and period > 1:  # it is called every second, so it keeps its own time
            if now < self._due - 0.05:
                return ()
            self._due = self._due + period if now < self._due + 1 else now + period
        line = self._ask()
        self._require_form(line)
        return (self._sweep(now, line),)

    def _ask(self) -> str:
        if self._link.read_available().strip():
            self._settle(0.05 + self._wire_time(20))  # or the rest of a stray line would pass for the reply
        self._in_doubt = True
        self._link.write(self._request)
        line = self._next_line()
        self._in_doubt = self._layout.fields(line) is None
        return line

    def _next_line(self) -> str:
        """The next line that is neither blank nor the query's echo."""
        deadline = self._clock.now() + self._timeout
        for _ in range(10):
            line = self._link.read_until(self._end, max(deadline - self._clock.now(), 0.0))
            text = line[:-1].decode("latin-1").strip(_PADDING)
            if text and (text != self._query or _NUMBER.fullmatch(text)):
                return text
        raise InstrumentError("it sends only blank lines")

    def _drain(self, now: float) -> list[Sweep]:
        *ended, self._unfinished = (self._unfinished + self._link.read_available()).split(self._end)
        lines = [text for line in ended if (text := line.decode("latin-1").strip(_PADDING))]
        since, self._polled = self._polled, now
        if lines:
            self._heard = now
        elif now - self._heard > self._timeout or len(self._unfinished) > MAX_LINE:
            raise InstrumentError(f"no whole line has come for {now - self._heard:.3g} s; check its cable")
        count = len(lines)
        return [
            self._sweep(now - (now - since) * (count - n) / count, line) for n, line in enumerate(lines, 1)
        ]

    def _require_form(self, line: str) -> None:
        if self._layout.fields(line) is None:
            raise InstrumentError(
                f"it says {shown(line)}, which is not of the form {quoted(self._setup.settings.reply)}; "
                "check reply, baud and parity"
            )

    def _sweep(self, time: float, line: str) -> Sweep:
        fields = self._layout.fields(line) if len(line) <= MAX_LINE else None
        readings: list[float | str] = []
        for port, factor in self._factors:
            if fields is None or not _NUMBER.fullmatch(fields[port]):
                readings.append(f"no number: the readout says {shown(fields[port] if fields else line)}")
            elif self._valid[0] <= (value := float(fields[port])) <= self._valid[1]:
                readings.append(value * factor)
            else:
                readings.append("saturated or open: outside its valid numbers")
        return sweep_of(time, readings)
