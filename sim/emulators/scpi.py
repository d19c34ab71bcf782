"""What SCPI scanners share: the grammar, the error queue, and a meter that takes its time."""

import math
import re
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

from labctl.rig.model import InstrumentSpec

from .base import MAX_REQUEST, Device, convert, is_network
from .interface import Reply, Terminals

OVERLOAD = 9.9e37
COMMAND_TIME = 0.001
RANGES = {"VOLT": (0.1, 1.0, 10.0, 100.0, 300.0), "FRES": (1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8)}
MESSAGES = {
    -102: "Syntax error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -211: "Trigger ignored",
    -213: "INIT ignored",
    -214: "Trigger deadlock",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -230: "Data stale",
    -350: "Error queue overflow",
    111: "Channel list: slot number out of range",
    112: "Channel list: channel number out of range",
    113: "Channel list: empty scan list",
    261: "Not able to execute while scan initiated",
    302: "No module was detected in this slot",
    306: "Part of a 4-wire pair",
    521: "Input buffer overflow",
}

Handler = Callable[[list[str]], str | None]


class ScpiError(Exception):
    """A SCPI error, by its code. The command does nothing, and a query sends no reply."""


class Waiting(Exception):
    """The command cannot finish before more sweeps have been taken."""


@dataclass
class Setting:
    """How one channel is measured. A range of None is automatic."""

    function: str = "VOLT"
    range: float | None = None
    nplc: float = 1.0
    delay: float = 0.0


def is_serial(address: str) -> bool:
    return re.match(r"(?i)\s*(ASRL|COM\d|/)", address) is not None


def spelling(pattern: str) -> re.Pattern[str]:
    """Matches the short and long forms of `[SENSe:]VOLTage[:DC]:NPLC`, and nothing between."""
    text = re.escape(pattern).replace(r"\[", "(?:").replace(r"\]", ")?")
    return re.compile(":?" + re.sub(r"([a-z]+)", r"(?:\1)?", text), re.IGNORECASE)


def number(text: str, low: float, high: float) -> float:
    if not re.fullmatch(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", text):
        raise ScpiError(-224)
    if not low <= float(text) <= high:
        raise ScpiError(-222)
    return float(text)


def choice(text: str, *options: str) -> str:
    """The short form of the option that `text` spells."""
    for option in options:
        if spelling(option).fullmatch(text):
            return re.sub(r"[a-z]|\[.*\]", "", option)
    raise ScpiError(-224)


def switch(text: str) -> bool:
    return choice(text, "ON", "OFF", "1", "0") in ("ON", "1")


def exactly(count: int, arguments: list[str]) -> list[str]:
    if len(arguments) != count:
        raise ScpiError(-109 if len(arguments) < count else -108)
    return arguments


def fitting_range(function: str, text: str) -> float:
    wanted = number(text, 0, RANGES[function][-1])
    return next(full for full in RANGES[function] if full >= wanted)


class ScpiScanner(Device):
    """Commands run one after another on the instrument's own time, `_time`, which may be ahead of now."""

    error_depth = 10
    #: The longest line that it takes on RS-232 with no flow control.
    longest_unpaced: ClassVar[int] = MAX_REQUEST
    no_error: ClassVar[str] = '+0,"No error"'
    #: On RS-232: the character that makes it act, and what ends its replies.
    acts_on = b"\n"
    reply_end = b"\r\n"

    def __init__(self, spec: InstrumentSpec, terminals: Terminals, *, serial: bool) -> None:
        super().__init__(spec, terminals, serial=serial)
        self._inputs = {int(item.port.strip(" @")): item.port for item in spec.inputs}
        self._dacs = {int(port.strip(" @")): port for port in spec.outputs}
        self._errors: deque[int] = deque()
        #: Lines still to run: each one's commands, the answers so far, and its time of arrival.
        self._inbox: deque[tuple[deque[str], list[str], float]] = deque()
        self._time = self._heard = -math.inf
        self._handlers: list[tuple[re.Pattern[str], Handler]] = []
        self._known: dict[str, Handler] = {}
        self._channels: dict[int, Setting] = {}
        self._scan: list[int] = []
        self._on("*CLS", lambda _: self._errors.clear())
        self._on("*RST", lambda _: self._reset())
        self._on("SYSTem:ERRor?", self._next_error)

    def served_address(self, place: str) -> str:
        if is_network(place):
            return f"TCPIP::{place.replace(':', '::')}::SOCKET"
        return f"ASRL{place}::INSTR"

    def _on(self, pattern: str, handler: Handler) -> None:
        self._handlers.append((spelling(pattern), handler))

    def receive(self, data: bytes, now: float) -> Sequence[Reply]:
        if self._byte_time and b"\x03" in data:  # device clear
            self.hang_up()
            data = data.rpartition(b"\x03")[2]
        unpaced = self._byte_time and self._settings.flow == "none"
        for line in self._lines(data, self.acts_on if self._byte_time else b"\n"):
            self._heard = max(now, self._heard) + (len(line) + 1) * self._byte_time
            if len(line) > (self.longest_unpaced if unpaced else MAX_REQUEST) or len(self._inbox) > 100:
                self._log(521)
                continue
            commands: deque[str] = deque()
            path = ""
            for command in filter(None, map(str.strip, line.decode("latin-1").split(";"))):
                if command[0] != "*":  # after a semicolon, a header goes on from the last one's branch
                    command = command if command[0] == ":" else path + command
                    path = "".join(command.split()[0].rpartition(":")[:2])
                commands.append(command)
            self._inbox.append((commands, [], self._heard))
        return self.advance(now)

    def advance(self, now: float) -> Sequence[Reply]:
        self._catch_up(now)
        replies: list[Reply] = []
        while self._inbox:
            commands, answers, arrived = self._inbox[0]
            self._time = max(self._time, arrived)
            while commands:
                self._catch_up(self._time)
                try:
                    if (answer := self._run(commands[0])) is not None:
                        answers.append(answer)
                except Waiting:
                    return replies
                except ScpiError as refusal:
                    self._log(refusal.args[0])
                commands.popleft()
                self._time += COMMAND_TIME
            self._inbox.popleft()
            if answers:
                ending = self.reply_end if self._byte_time else b"\n"
                replies.append(self._send(";".join(answers).encode("latin-1") + ending, self._time))
        return replies

    def _run(self, command: str) -> str | None:
        header, *rest = command.split(None, 1)
        if header not in self._known:
            handler = next((h for pattern, h in self._handlers if pattern.fullmatch(header)), None)
            if handler is None:
                raise ScpiError(-113)
            self._known[header] = handler
        arguments = [part.strip() for part in re.split(r",(?![^(]*\))", rest[0])] if rest else []
        return self._known[header](arguments)

    def hang_up(self) -> None:
        super().hang_up()
        self._inbox.clear()

    def restart(self, now: float) -> None:
        super().restart(now)
        self._inbox.clear()
        self._errors.clear()
        self._time = self._heard = now
        self._reset()

    def _catch_up(self, time: float) -> None:
        """Take the sweeps that are due by `time`."""

    def _reset(self) -> None:
        self._channels, self._scan = {}, []
        for port in self._dacs.values():
            self._terminals.drive(port, 0.0)

    def _log(self, code: int) -> None:
        if len(self._errors) < self.error_depth:
            self._errors.append(code)
        else:
            self._errors[-1] = -350

    def _next_error(self, _: list[str]) -> str:
        code = self._errors.popleft() if self._errors else 0
        return f'{code:+d},"{MESSAGES[code]}"' if code else self.no_error

    def _channel_list(self, text: str) -> list[int]:
        if not re.fullmatch(r"\(@\s*(\d{3}(:\d{3})?(\s*,\s*\d{3}(:\d{3})?)*)?\s*\)", text):
            raise ScpiError(-102)
        channels: list[int] = []
        for first, last in re.findall(r"(\d{3})(?::(\d{3}))?", text):
            low, high = sorted((int(first), int(last or first)))
            for end in (low, high):
                if code := self._fault_of(end):
                    raise ScpiError(code)
            channels += [channel for channel in range(low, high + 1) if not self._fault_of(channel)]
        return channels

    def _fault_of(self, channel: int) -> int:
        """The error that a channel which cannot be scanned gives, or 0."""
        raise NotImplementedError

    def _setting(self, channel: int) -> Setting:
        if channel not in self._channels:
            self._channels[channel] = Setting()
        return self._channels[channel]

    def _set_dac(self, channel: int, text: str) -> None:
        self._terminals.drive(self._dacs.get(channel, str(channel)), round(number(text, -12, 12), 3))

    def _measure(self, channel: int) -> tuple[float, float]:
        """A reading, and the time that it takes: 60 a second at best (from memory), with autozero."""
        setting = self._setting(channel)
        signal = self._terminals.sense(self._inputs[channel]) if channel in self._inputs else 0.0
        took = setting.delay + 1 / 60 + (2 if setting.nplc >= 1 else 1) * setting.nplc / 60
        ranges = [setting.range] if setting.range else RANGES[setting.function]
        full = next((full for full in ranges if abs(signal) <= 1.2 * full), None)
        if full is None:
            return -OVERLOAD if signal < 0 else OVERLOAD, took
        bits = 15 if setting.nplc < 0.2 else 18 if setting.nplc < 1 else 20 if setting.nplc < 10 else 24
        return convert(signal, 2.4 * full / 2**bits, -1.2 * full, 1.2 * full), took
