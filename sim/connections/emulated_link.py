"""A link to an emulator in this process."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from labctl.clock import Clock
from labctl.errors import InstrumentError
from labctl.rig.connections.no_reply import NoReply

from .cable import Cable

_Function = TypeVar("_Function", bound=Callable[..., Any])


class ThreadSafeWrapper(Protocol):
    """Makes a function safe to call from any thread."""

    def __call__(self, function: _Function) -> _Function: ...


class EmulatedLink:
    """Waits for replies by sleeping on its clock, and never while it holds the simulator's lock."""

    __slots__ = ("_breaks", "_buffer", "_cable", "_clock", "_collect", "_hang_up", "_send", "_take_whole")

    def __init__(self, cable: Cable, clock: Clock, guard: ThreadSafeWrapper) -> None:
        if clock.now() < cable.down_until:
            raise InstrumentError("cannot connect: the simulated instrument is unplugged or starting up")
        self._cable, self._clock, self._breaks, self._buffer = cable, clock, cable.breaks, b""
        self._send, self._hang_up, self._collect = guard(cable.send), guard(cable.hang_up), guard(self._take)
        self._take_whole = guard(cable.take_whole)
        self.read_available()  # what came while the port was closed is lost

    def write(self, data: bytes) -> None:
        if self._breaks != self._cable.breaks:
            raise self._broken()
        self._send(data, self._clock.now())

    def read(self, count: int, timeout: float) -> bytes:
        if len(self._buffer) < count:
            now = self._clock.now()
            if not self._buffer and self._breaks >= 0 and (reply := self._take_whole(count, now + timeout)):
                self._clock.sleep(reply[0] - now)
                return reply[1]
            while len(self._buffer) < count:
                self._wait(now + timeout, timeout)
        data, self._buffer = self._buffer[:count], self._buffer[count:]
        return data

    def read_until(self, terminator: bytes, timeout: float) -> bytes:
        deadline = self._clock.now() + timeout
        while (index := self._buffer.find(terminator)) < 0:
            self._wait(deadline, timeout)
        return self.read(index + len(terminator), 0.0)

    def read_available(self) -> bytes:
        self._collect(self._clock.now())
        data, self._buffer = self._buffer, b""
        return data

    def close(self) -> None:
        if self._breaks == self._cable.breaks:
            self._hang_up()
        self._breaks = -1

    def _wait(self, deadline: float, timeout: float) -> None:
        """Sleep until the instrument next does something, and take what it has sent."""
        cable, clock = self._cable, self._clock
        if self._breaks != cable.breaks:
            raise self._broken()
        assert cable.emulator is not None
        due = cable.emulator.next_due
        try:
            if cable.replies[0][0] < due:
                due = cable.replies[0][0]
        except IndexError:
            pass
        now = clock.now()
        if due > deadline:
            clock.sleep(deadline - now)
            what = "incomplete" if self._buffer else "no"
            raise NoReply(f"{what} reply within {timeout:g} s", self._buffer[:60])
        if due > now:
            clock.sleep(due - now)
            now = due
        self._collect(now)

    def _take(self, now: float) -> None:
        cable = self._cable
        if self._breaks != cable.breaks:
            raise self._broken()
        assert cable.emulator is not None
        if cable.emulator.next_due <= now:
            cable.advance(now)
        replies = cable.replies
        while replies and replies[0][0] <= now:
            self._buffer += replies.popleft()[1]

    def _broken(self) -> InstrumentError:
        return InstrumentError("the link is closed" if self._breaks < 0 else "the connection was lost")
