"""Sends an operator's orders to a running engine, as JSON lines over loopback. Its imports are light."""

import json
import socket
from pathlib import Path
from typing import Self

from labctl.engine.remote.actions import Reply
from labctl.errors import InputError
from labctl.locks import is_locked
from labctl.photos.folder import copy_in
from labctl.record.database import LOCK, run_folder

#: In the run folder, readable by its owner alone: the engine's port and token.
ADDRESS_FILE = "engine.json"
MAX_LINE = 2_000_000


class Client:
    """A connection to a run's engine.

    With `operator`, this is the operator's window: if the connection is lost, an attended run holds.
    """

    def __init__(self, run: str | Path, operator: bool = False, timeout: float = 10.0) -> None:
        self.folder = run_folder(run)
        self._gone = InputError(
            f"{self.folder}: this run is not running; if it has stopped or crashed, use labctl resume first"
        )
        # A dead engine's port may be another program's by now.
        if not is_locked(self.folder / LOCK):
            raise self._gone
        try:
            address = json.loads((self.folder / ADDRESS_FILE).read_text(encoding="utf-8"))
            self._token = address["token"]
            self._socket = socket.create_connection(("127.0.0.1", address["port"]), timeout)
        except PermissionError:
            raise InputError(f"{self.folder}: only the user who started the run may give it orders") from None
        except (OSError, ValueError, KeyError):
            raise self._gone from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._lines = self._socket.makefile("rb")
        if operator:
            self.send("attach")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def send(self, action: str, argument: str = "") -> Reply:
        """Give an order, and wait for the engine's answer. `amend` takes the steps' TOML text."""
        request = json.dumps({"token": self._token, "action": action, "argument": argument}).encode()
        if len(request) >= MAX_LINE:
            raise InputError(f"the order is longer than the limit of {MAX_LINE / 1e6:g} MB")
        try:
            self._socket.sendall(request + b"\n")
            reply = json.loads(self._lines.readline(MAX_LINE))
        except TimeoutError:
            raise InputError(
                f"{self.folder}: the engine does not answer; use the controller's own stop"
            ) from None
        except (OSError, ValueError):
            raise self._gone from None
        return Reply(reply["ok"], reply["message"])

    def attach_photo(self, picture: Path, caption: str = "") -> Reply:
        """Copy a picture into the run's `photos` folder, and log it."""
        return self.send("photo", f"{copy_in(self.folder, picture)}\n{caption}")

    def close(self) -> None:
        self._lines.close()
        self._socket.close()
