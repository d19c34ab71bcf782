"""Transcripts of the wire: one to test a driver against, and one to send with a bug report."""

import json
import threading
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from labctl.clock import Clock, VirtualClock
from labctl.errors import InputError, InstrumentError
from labctl.rig.connections.no_reply import NoReply
from labctl.rig.interfaces import Input, Link, LinkSpec, Setup
from labctl.schema import validate

#: What the driver sends, and what comes back. Either may be empty.
Exchange = tuple[bytes, bytes]
Connect = Callable[[LinkSpec], Link]
TRACED_CALLS = ("open", "read", "close", "write", "read_output", "keep_alive", "release_watchdog", "shunt")
_NOTHING = repr(b"")


def make_setup(
    driver: Any,
    inputs: Iterable[str | Input],
    connect: Connect,
    clock: Clock,
    *,
    outputs: Sequence[str] = (),
    table: Mapping[str, Any] | None = None,
    warn: Callable[[str], None] = lambda _: None,
) -> Setup:
    """A driver's `Setup`, from `table`: its keys as a rig file has them, `address` and `scan` included."""
    from labctl import units

    own = dict(table or {})
    address, scan = own.pop("address", "127.0.0.1:502"), own.pop("scan", None)
    if scan is None:
        period = 0.02 if driver.default_period == 0 else driver.default_period
    else:
        period = None if scan == "load-points" else units.parse(scan, units.TIME)
    wanted = tuple(Input(item) if isinstance(item, str) else item for item in inputs)
    settings = validate(driver.Settings, own, "table")
    return Setup("instrument", address, settings, wanted, tuple(outputs), period, clock, connect, warn)


class PlayedLink(ABC):
    """A link whose bytes are known beforehand. They may be read in pieces of any size."""

    _unread = b""

    @abstractmethod
    def _more(self, timeout: float) -> None:
        """Add to `_unread`, or raise as a link does after `timeout`."""

    def read(self, count: int, timeout: float) -> bytes:
        while len(self._unread) < count:
            self._more(timeout)
        data, self._unread = self._unread[:count], self._unread[count:]
        return data

    def read_until(self, terminator: bytes, timeout: float) -> bytes:
        while terminator not in self._unread:
            self._more(timeout)
        return self.read(self._unread.index(terminator) + len(terminator), timeout)


class _ScriptedLink(PlayedLink):
    def __init__(self, exchanges: Iterable[Exchange], clock: Clock) -> None:
        self.script, self.sent = deque(exchanges), b""
        self._clock, self._unread = clock, b""

    def write(self, data: bytes) -> None:
        self.sent += data
        while self.sent:
            expected = self.script[0][0] if self.script else None
            if expected is None or self.sent[: len(expected)] != expected[: len(self.sent)]:
                raise AssertionError(f"the driver sent {self.sent!r}, where the transcript has {expected!r}")
            if len(self.sent) < len(expected):
                return
            self.sent = self.sent[len(expected) :]
            self._unread += self.script.popleft()[1]

    def _more(self, timeout: float) -> None:
        if not self.script or self.script[0][0]:
            self._clock.sleep(timeout)
            raise NoReply(f"no whole reply within {timeout:.3g} s", self._unread)
        self._unread += self.script.popleft()[1]

    def read_available(self) -> bytes:
        if self.script and not self.script[0][0]:
            self._more(0.0)
        return self.read(len(self._unread), 0.0)

    def close(self) -> None:
        self._unread = b""


@contextmanager
def expect_transcript(
    driver: Any,
    exchanges: Iterable[Exchange],
    inputs: Iterable[str | Input],
    *,
    outputs: Sequence[str] = (),
    table: Mapping[str, Any] | None = None,
    warn: Callable[[str], None] = lambda _: None,
) -> Iterator[Any]:
    """Gives an unopened driver whose instrument is `exchanges`. It must send just those bytes, in order.

    An exchange with nothing sent arrives unasked. `table` holds the instrument's keys from the rig file.
    """
    clock = VirtualClock()
    link = _ScriptedLink(exchanges, clock)
    yield driver(make_setup(driver, inputs, lambda _: link, clock, outputs=outputs, table=table, warn=warn))
    if link.script:
        raise AssertionError(f"the driver never got to {link.script[0]!r}")


class WireLog:
    """A text file of every byte on the links that it wraps. Trouble with the file never reaches a link.

    A line is the time, the instrument, a sign (`>` sent, `<` received, `!` failed, `=` opened or closed),
    and the bytes: as a Python literal if they are text, otherwise in hex. `*` marks a call to the driver.
    """

    def __init__(self, path: str | Path) -> None:
        try:
            self._file = Path(path).open("a", encoding="utf-8", buffering=1)  # noqa: SIM115
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None
        self._lock = threading.Lock()
        #: How often each instrument's link has just been found empty.
        self._empty: Counter[str] = Counter()

    def _note(self, name: str, clock: Clock, sign: str, text: str) -> None:
        if (sign, text) == ("<", _NOTHING):
            self._empty[name] += 1
            return
        # An empty look is worth a line only where a replay would otherwise hand it the bytes that follow.
        empty = self._empty.pop(name, 0) * (sign in "<!")
        with self._lock, suppress(OSError, ValueError):
            head = f"{clock.now():12.6f} {name}"
            self._file.write(
                f"{head} < {_NOTHING}\n" * empty + f"{head} {sign} {' '.join(text.splitlines())}\n"
            )

    def watch(self, driver: Any, setup: Setup) -> Any:
        """`driver`, with each call to it logged, so that the trace can be replayed."""
        note = partial(self._note, setup.name, setup.clock)
        note("*", f"new {json.dumps([setup.period, setup.outputs])}")
        return _WatchedDriver(driver, note)

    def wrap(self, name: str, connect: Connect, clock: Clock) -> Connect:
        """A `connect`, for `Setup`, whose links are logged under `name`."""
        note = partial(self._note, name, clock)

        def logged(spec: LinkSpec) -> Link:
            note("=", f"open {spec}")
            try:
                return _LoggedLink(connect(spec), note)
            except InstrumentError as error:
                note("!", str(error))
                raise

        return logged

    def close(self) -> None:
        with self._lock, suppress(OSError):
            self._file.close()


def _legible(data: bytes) -> str:
    if not data.translate(None, bytes(range(32, 127)) + b"\t\r\n"):
        return repr(data)
    body = data.rstrip(b"\0")
    padding = len(data) - len(body)
    return f"{body.hex(' ')} and {padding} of 00".lstrip() if padding > 32 else data.hex(" ")


class _WatchedDriver:
    def __init__(self, driver: Any, note: Callable[[str, str], None]) -> None:
        self._driver = driver
        self._note = note

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._driver, name)
        if name not in TRACED_CALLS:
            return found

        def call(*arguments: Any) -> Any:
            self._note("*", f"{name} {json.dumps(arguments)}" if arguments else name)
            return found(*arguments)

        return call


class _LoggedLink:
    def __init__(self, link: Link, note: Callable[[str, str], None]) -> None:
        self._link, self._note = link, note

    def _call(self, method: Callable[..., bytes | None], *arguments: object) -> bytes:
        try:
            data = method(*arguments) or b""
        except InstrumentError as error:
            self._note("!", str(error))
            raise
        if data:
            self._note("<", _legible(data))
        return data

    def write(self, data: bytes) -> None:
        self._note(">", _legible(data))
        self._call(self._link.write, data)

    def read(self, count: int, timeout: float) -> bytes:
        return self._call(self._link.read, count, timeout)

    def read_until(self, terminator: bytes, timeout: float) -> bytes:
        return self._call(self._link.read_until, terminator, timeout)

    def read_available(self) -> bytes:
        data = self._call(self._link.read_available)
        if not data:
            self._note("<", _NOTHING)
        return data

    def close(self) -> None:
        with suppress(InstrumentError):  # half a reply is what a bug report needs most
            self.read_available()
        self._note("=", "close")
        self._link.close()
