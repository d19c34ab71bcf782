"""Takes orders over loopback, as JSON lines, and puts them in the engine's one queue."""

import json
import os
import secrets
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Self

from labctl.engine.remote.actions import ACTIONS, Order, Reply, no_such_action
from labctl.engine.remote.client import ADDRESS_FILE, MAX_LINE
from labctl.watched_folders import rename_patiently

MAX_CLIENTS = 64
#: Seconds that a new connection has to show its token.
GREETING = 5.0
#: Seconds without "alive" from a window that has been sending it, after which it counts as frozen.
FROZEN = 5.0


class Server:
    def __init__(self, folder: Path, inbox: SimpleQueue[Order]) -> None:
        self._file, self._inbox = folder / ADDRESS_FILE, inbox
        self._token = secrets.token_hex(16)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.settimeout(0.2)
        self._clients: dict[socket.socket, threading.Thread] = {}
        self._operators: set[socket.socket] = set()
        #: When each operator's window last said that it is alive.
        self._alive: dict[socket.socket, float] = {}
        self._frozen = False
        self._closed = False
        draft = self._file.with_suffix(".new")
        draft.unlink(missing_ok=True)
        with os.fdopen(
            os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w", encoding="utf-8"
        ) as file:
            json.dump(
                {"port": self._listener.getsockname()[1], "token": self._token, "pid": os.getpid()}, file
            )
        rename_patiently(draft, self._file)
        threading.Thread(target=self._accept, name="orders", daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        with suppress(OSError):
            self._file.unlink()
        self._listener.close()
        for connection, thread in list(self._clients.items()):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RD)  # an answer that is on its way still goes out
            thread.join(0.3)

    def _look_for_frozen_windows(self) -> None:
        """A window that no longer draws cannot show a trip, and its Hold button does nothing."""
        heard = max(self._alive.copy().values(), default=None)
        frozen = heard is not None and time.monotonic() - heard > FROZEN
        if frozen and not self._frozen:
            self._inbox.put(Order("away", "frozen", source="window"))
        self._frozen = frozen

    def _accept(self) -> None:
        while not self._closed:
            self._look_for_frozen_windows()
            with suppress(OSError):
                connection, _ = self._listener.accept()
                if len(self._clients) >= MAX_CLIENTS:
                    connection.close()
                    continue
                self._clients[connection] = thread = threading.Thread(
                    target=self._serve, args=(connection,), daemon=True
                )
                thread.start()

    def _serve(self, connection: socket.socket) -> None:
        try:
            with connection, connection.makefile("rb") as lines, suppress(OSError):
                connection.settimeout(GREETING)
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                while (line := lines.readline(MAX_LINE)).endswith(b"\n"):
                    request = self._parse(line)
                    reply = (
                        self._handle(connection, *request)
                        if request
                        else Reply(False, "bad request or token")
                    )
                    connection.sendall(json.dumps(reply._asdict()).encode() + b"\n")
                    if request is None:
                        break
                    connection.settimeout(None)
        finally:
            del self._clients[connection]
            self._alive.pop(connection, None)
            if connection in self._operators:
                self._operators.discard(connection)
                if not self._operators:
                    self._inbox.put(Order("away", source="window"))

    def _parse(self, line: bytes) -> tuple[str, str] | None:
        with suppress(ValueError, KeyError, TypeError, RecursionError, AttributeError):
            request = json.loads(line)
            action, argument = request["action"], request.get("argument", "")
            if (
                secrets.compare_digest(request["token"], self._token)
                and type(action) is type(argument) is str
            ):
                return action, argument
        return None

    def _handle(self, connection: socket.socket, action: str, argument: str) -> Reply:
        if action == "attach":
            self._operators.add(connection)
            return Reply(True, "attached")
        if action == "alive" and connection in self._operators:
            self._alive[connection] = time.monotonic()
            return Reply(True, "")
        if action not in ACTIONS:
            return Reply(False, no_such_action(action))
        replies: SimpleQueue[Reply] = SimpleQueue()
        self._inbox.put(
            Order(action, argument, "window" if connection in self._operators else "ctl", replies.put)
        )
        while True:
            closed = self._closed
            with suppress(Empty):
                return replies.get(timeout=0.1)
            if closed:
                return Reply(False, "the run has ended")
