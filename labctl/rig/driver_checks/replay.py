"""Plays a trace back to its driver, so that a report from a real instrument becomes a test."""

import ast
import json
import re
from collections import deque
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from labctl.clock import VirtualClock
from labctl.errors import InputError, InstrumentError, quoted, suggest
from labctl.files import decode, read_bytes
from labctl.rig.connections.transcript import TRACED_CALLS, PlayedLink
from labctl.rig.interfaces import Link, LinkSpec, Setup, Sweep
from labctl.rig.load import load_rig
from labctl.rig.model import Rig

MAX_BYTES = 200_000_000
MAX_PADDING = 4_000_000

_LINE = re.compile(r" *(-?[0-9]+\.[0-9]{6}) (\w+) ([<>!=*]) (.*)")


class _Entry(NamedTuple):
    line: int
    time: float
    sign: str
    text: str

    def data(self) -> bytes:
        try:
            if re.fullmatch(r"""b'(?:[^'\\]|\\.)*+'|b"[^"]*+\"""", self.text):
                return bytes(ast.literal_eval(self.text))
            body, _, padding = f" {self.text}".partition(" and ")
            return bytes.fromhex(body) + bytes(min(int(padding.removesuffix(" of 00") or 0), MAX_PADDING))
        except (ValueError, SyntaxError):
            raise InputError(f"line {self.line} of the trace: {quoted(self.text)} is not bytes") from None


@dataclass
class Replay:
    """What the driver made of a trace."""

    identities: list[str] = field(default_factory=list)
    sweeps: list[Sweep] = field(default_factory=list)
    #: The text of each `InstrumentError` that it raised, and of each warning that it gave.
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class _Player(PlayedLink):
    """The link during one call to the driver. The driver may read the bytes in other pieces than it did."""

    def __init__(self, clock: VirtualClock) -> None:
        self._clock = clock
        self._entries: deque[_Entry] = deque()
        self._expected = b""
        self._unread = b""

    def begin(self, entries: list[_Entry]) -> None:
        self._entries = deque(entries)

    def _next(self, *signs: str) -> _Entry | None:
        if not self._entries or self._entries[0].sign not in signs:
            return None
        entry = self._entries.popleft()
        self._clock.sleep(entry.time - self._clock.now())
        return entry

    def _fail_as_traced(self) -> None:
        if failure := self._next("!"):
            raise InstrumentError(failure.text)

    def connect(self, spec: LinkSpec) -> Link:
        while (entry := self._next("=", "<")) and not entry.text.startswith("open"):
            pass
        self._expected = self._unread = b""
        self._fail_as_traced()
        return self

    def write(self, data: bytes) -> None:
        line = self._entries[0].line if self._entries else "end"
        while len(self._expected) < len(data) and (entry := self._next(">", "<")):
            if entry.sign == "<":
                self._unread += entry.data()
            else:
                self._expected += entry.data()
        if not self._expected.startswith(data):
            raise AssertionError(
                f"the driver sent {data!r}, where the trace (line {line}) has {self._expected!r}"
            )
        self._expected = self._expected[len(data) :]

    def _more(self, timeout: float) -> None:
        if entry := self._next("<"):
            self._unread += entry.data()
            return
        self._fail_as_traced()
        self._clock.sleep(timeout)
        raise InstrumentError(f"no whole reply within {timeout:.3g} s")

    def read_available(self) -> bytes:
        if entry := self._next("<"):
            self._unread += entry.data()
        else:
            self._fail_as_traced()
        return self.read(len(self._unread), 0.0)

    def close(self) -> None:
        while (entry := self._next("=", "<", "!")) and entry.text != "close":
            pass
        self._unread = b""


def _calls(path: Path, instrument: str) -> list[tuple[_Entry, list[_Entry]]]:
    """Each call to the driver, with what passed on the wire during it."""
    calls: list[tuple[_Entry, list[_Entry]]] = []
    for number, line in enumerate(decode(read_bytes(path, MAX_BYTES)).split("\n"), 1):
        match = _LINE.fullmatch(line)
        if match and match[2] == instrument:
            entry = _Entry(number, float(match[1]), match[3], match[4].strip())
            if entry.sign == "*":
                calls.append((entry, []))
            elif calls:
                calls[-1][1].append(entry)
    if not any(entries for _, entries in calls):
        raise InputError(
            f"{path}: holds no bytes of {instrument}; make it with --trace, or with labctl doctor. "
            "A driver that calls a library, as ni-daqmx does, sends no bytes and cannot be replayed"
        )
    return calls


def replay_trace(trace: str | Path, rig: Rig | str | Path, instrument: str) -> Replay:
    """Work an instrument's driver as a trace shows, with the replies in it. Nothing is connected.

    Raises `AssertionError` if the driver sends other bytes than the trace has.
    """
    rig = rig if isinstance(rig, Rig) else load_rig(rig)
    if instrument not in rig.instruments:
        raise InputError(
            f"{rig.file}: has no instrument {quoted(instrument)}; {suggest(instrument, rig.instruments)}"
        )
    spec = rig.instruments[instrument]
    replay = Replay()
    driver: Any = None
    for call, entries in _calls(Path(trace), instrument):
        method, _, text = call.text.partition(" ")
        try:
            arguments = list(json.loads(text or "[]"))
            if method == "new":
                period, outputs = arguments
            elif method not in TRACED_CALLS or driver is None:
                raise ValueError
        except (ValueError, TypeError, RecursionError):
            raise InputError(f"{trace}: line {call.line}: {quoted(call.text)} is not a call") from None
        if method == "new":
            clock = VirtualClock(call.time)
            player = _Player(clock)
            ports = (spec.inputs, tuple(outputs))
            driver = spec.driver_class(
                Setup(
                    instrument,
                    spec.address,
                    spec.settings,
                    *ports,
                    period,
                    clock,
                    player.connect,
                    replay.warnings.append,
                )
            )
            continue
        clock.sleep(call.time - clock.now())
        player.begin(entries)
        try:
            result = getattr(driver, method)(*arguments)
        except InstrumentError as error:
            replay.errors.append(str(error))
            continue
        if method == "open":
            replay.identities.append(result)
        elif method == "read":
            replay.sweeps += result
    return replay
