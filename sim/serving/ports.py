"""Puts an emulator where real libraries can reach it: on loopback, or on a pseudo-terminal."""

import math
import os
import selectors
import socket
import sys
from collections import deque
from contextlib import suppress
from functools import partial
from pathlib import Path

from labctl.clock import Clock

from ..connections.cable import Cable
from ..emulators.follow_file import FileWriterEmulator
from ..emulators.hbm_stream import HbmStreamEmulator
from ..emulators.interface import Reply

MAX_CLIENTS = 8
#: A client that leaves this many bytes unread is dropped.
MAX_UNREAD = 1_000_000
#: Seconds that a reply waits for room in a terminal.
OVERRUN = 1.0


class TcpPort:
    """Each reply goes to the client that last spoke, so a second client does not disturb the first."""

    def __init__(self, cable: Cable, selector: selectors.BaseSelector, clock: Clock) -> None:
        self._cable, self._selector, self._clock = cable, selector, clock
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setblocking(False)
        self.place = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self._clients: dict[socket.socket, deque[Reply]] = {}
        self._speaker: socket.socket | None = None
        self._breaks = cable.breaks
        selector.register(self._listener, selectors.EVENT_READ, self._accept)

    def _accept(self) -> None:
        with suppress(OSError):
            client, _ = self._listener.accept()
            if self._clock.now() < self._cable.down_until or len(self._clients) >= MAX_CLIENTS:
                client.close()
                return
            client.setblocking(False)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._clients[client] = deque()
            self._speaker = self._speaker or client
            if self._cable.emulator and self._speaker is client:
                self._cable.emulator.accept(self._clock.now())
            self._selector.register(client, selectors.EVENT_READ, partial(self._read, client))

    def _read(self, client: socket.socket) -> None:
        try:
            data = client.recv(65536)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data or self._breaks != self._cable.breaks:
            self._drop(client)
            return
        self._sort()
        self._speaker = client
        self._cable.send(data, self._clock.now())

    def _sort(self) -> None:
        if self._speaker:
            self._clients[self._speaker].extend(self._cable.replies)
        self._cable.replies.clear()

    def _drop(self, client: socket.socket) -> None:
        del self._clients[client]
        self._selector.unregister(client)
        client.close()
        if client is self._speaker:
            self._cable.replies.clear()
            self._cable.hang_up()
            self._speaker = next(iter(self._clients), None)

    def flush(self, now: float) -> float:
        """Send what is due. Returns the time of the next reply."""
        if self._breaks != self._cable.breaks:
            self._breaks = self._cable.breaks
            for client in list(self._clients):
                self._drop(client)
        self._sort()
        for client, replies in list(self._clients.items()):
            try:
                while replies and replies[0][0] <= now:
                    _, data = replies.popleft()
                    if rest := data[_send(client, data) :]:
                        replies.appendleft((now + 0.001, rest))
                        if sum(len(data) for _, data in replies) > MAX_UNREAD:
                            raise ConnectionError
            except OSError:
                self._drop(client)
        return min((replies[0][0] for replies in self._clients.values() if replies), default=math.inf)

    def close(self) -> None:
        for client in [*self._clients, self._listener]:
            client.close()


def _send(client: socket.socket, data: bytes) -> int:
    try:
        return client.send(data)
    except BlockingIOError:
        return 0


def _open_terminal() -> tuple[int, int, str]:
    """A raw pseudo-terminal: the instrument's end, the client's, and its path."""
    if sys.platform == "win32":
        raise OSError("Windows has no pseudo-terminals")
    else:
        import tty

        own, theirs = os.openpty()
        tty.setraw(theirs)
        os.set_blocking(own, False)
        return own, theirs, os.ttyname(theirs)


class TerminalPort:
    """As on a real serial line, the instrument cannot tell whether anyone is listening."""

    def __init__(self, cable: Cable, selector: selectors.BaseSelector, clock: Clock) -> None:
        self._cable, self._clock = cable, clock
        # Holding the client's end open too keeps the terminal alive between clients.
        self._own, self._theirs, self.place = _open_terminal()
        selector.register(self._own, selectors.EVENT_READ, self._read)

    def _read(self) -> None:
        with suppress(BlockingIOError):
            self._cable.send(os.read(self._own, 65536), self._clock.now())

    def flush(self, now: float) -> float:
        """Send what is due. What a terminal will not take for a while is lost, as in an overrun."""
        replies = self._cable.replies
        while replies and replies[0][0] <= now:
            time, data = replies.popleft()
            with suppress(BlockingIOError):
                data = data[os.write(self._own, data) :]
            if data and now < time + OVERRUN:  # a terminal's buffer can be shorter than one reply
                replies.appendleft((time, data))
                return now + 0.001
        return replies[0][0] if replies else math.inf

    def close(self) -> None:
        os.close(self._own)
        os.close(self._theirs)


class FilePort:
    """Writes an emulated writer's file to disk."""

    def __init__(self, writer: FileWriterEmulator, path: Path) -> None:
        self._writer = writer
        self._file = path.open("wb", buffering=0)
        self.place = str(path.resolve())
        self.flush(0.0)

    def flush(self, now: float) -> float:
        self._file.write(self._writer.contents(self._file.tell(), MAX_UNREAD))
        return math.inf

    def close(self) -> None:
        self._file.close()


def open_ports(
    cable: Cable, selector: selectors.BaseSelector, clock: Clock, folder: Path
) -> list[TcpPort | TerminalPort | FilePort]:
    """The place that the rig file names, and then any second service's."""
    emulator = cable.emulator
    if isinstance(emulator, FileWriterEmulator):
        return [FilePort(emulator, folder / f"{cable.name}.dat")]
    if isinstance(emulator, HbmStreamEmulator):
        commands = TcpPort(Cable(cable.name, emulator.side, 0), selector, clock)
        emulator.side.port = int(commands.place.rpartition(":")[2])
        return [TcpPort(cable, selector, clock), commands]
    return [open_port(cable, selector, clock)]


def open_port(cable: Cable, selector: selectors.BaseSelector, clock: Clock) -> TcpPort | TerminalPort:
    if cable.emulator and cable.emulator.transport == "serial":
        with suppress(OSError):
            return TerminalPort(cable, selector, clock)
    return TcpPort(cable, selector, clock)
