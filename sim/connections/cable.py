"""The cable from the host to one instrument, and what can go wrong on it."""

import math
import random
from collections import deque
from collections.abc import Sequence

from ..emulators.interface import Emulator, Reply

#: Of a stream that nobody reads, only so many lines are kept.
MAX_REPLIES = 100_000


class Cable:
    """Carries requests to an emulator and queues its replies. A stand-in's cable has no emulator."""

    __slots__ = (
        "_random",
        "_spoil_until",
        "_spoiled",
        "breaks",
        "delay",
        "down_until",
        "emulator",
        "late_until",
        "mute_until",
        "name",
        "overflowed",
        "replies",
        "time",
        "troubled",
    )

    def __init__(self, name: str, emulator: Emulator | None, seed: int) -> None:
        self.name, self.emulator = name, emulator
        self.replies: deque[Reply] = deque(maxlen=MAX_REPLIES)
        #: The latest time that the emulator has been told. A side clock puts it ahead of the plant.
        self.time = -math.inf
        #: How often the connection has been broken. A link that was made before a break is dead.
        self.breaks = 0
        self.troubled = self.overflowed = False
        self.down_until = self.mute_until = self.late_until = self._spoil_until = -math.inf
        #: How long the next reply will be held back.
        self.delay = 0.0
        self._spoiled = ""
        self._random = random.Random(f"{seed} {name}")

    def send(self, data: bytes, now: float) -> None:
        emulator = self.emulator
        assert emulator is not None
        if now > self.time:
            self.time = now
        if emulator.next_due <= self.time:
            self.advance(now)
        if not self.troubled:
            self.replies.extend(emulator.receive(data, self.time))
        elif now >= self.down_until:
            self._pass(emulator.receive(data, self.time))

    def take_whole(self, size: int, deadline: float) -> Reply | None:
        """The usual case: one reply of just this size is on its way, and nothing will happen before it."""
        replies = self.replies
        if len(replies) == 1 and not self.troubled and self.emulator is not None:
            due, data = replies[0]
            if len(data) == size and due <= deadline and due < self.emulator.next_due:
                return replies.pop()
        return None

    def advance(self, now: float) -> None:
        assert self.emulator is not None
        self.time = max(self.time, now)
        self._pass(self.emulator.advance(self.time))

    def hang_up(self) -> None:
        """The host has gone. On a serial line, what is on its way still arrives."""
        if self.emulator:
            self.emulator.hang_up()
            if self.emulator.transport == "tcp":
                self.replies.clear()
                self.late_until = -math.inf

    def _pass(self, replies: Sequence[Reply]) -> None:
        for time, data in replies:
            if time < self.down_until or time < self.mute_until:
                continue
            if self.delay:
                self.late_until, self.delay = time + self.delay, 0.0
            spoiled = self.spoils(time)
            if spoiled == "half-reply":
                data = data[: len(data) // 2]
            elif spoiled == "garbage":
                # Line ends survive, so that the rubbish reaches a parser and not just a timeout.
                body = data.rstrip(b"\r\n")
                data = self._random.randbytes(len(body)) + data[len(body) :]
            self.replies.append((max(time, self.late_until), data))

    def spoils(self, now: float) -> str:
        """How a reply at this time is spoiled, if it is."""
        spoiled = self._spoiled
        if self._spoil_until == math.inf:
            self._spoiled = ""
        elif now >= self._spoil_until:
            spoiled = self._spoiled = ""
        return spoiled

    def upset(self, kind: str, now: float, duration: float | None) -> None:
        """Start a fault. Without a duration, one that spoils replies spoils the next only."""
        self.troubled = True
        until = math.inf if duration is None else now + duration
        if kind == "no-reply":
            self.mute_until = max(self.mute_until, until)
        elif kind == "late-reply":
            self.delay = until - now
        elif kind in ("half-reply", "garbage"):
            self._spoiled, self._spoil_until = kind, until
        elif kind == "overflow":
            self.overflowed = True
            if self.emulator:
                self.emulator.overflow(max(now, self.time))
        else:
            self.down_until = max(self.down_until, until)
            self.breaks += 1
            self.replies.clear()
            self.hang_up()
            if kind == "restart" and self.emulator:
                self.emulator.restart(max(now, self.time))
