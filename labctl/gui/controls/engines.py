"""Starts an engine as a process of its own, which outlives the window that started it."""

import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from labctl.engine.remote.client import ADDRESS_FILE, Client
from labctl.errors import InputError, LabctlError
from labctl.record.status import read_status

MOST_TEXT = 20_000


class Engine:
    """`arguments` are those of `labctl run`, `monitor` or `resume`. A test then waits, ready, for Start."""

    def __init__(self, arguments: Sequence[str], folder: Path) -> None:
        self.folder, self._up, self._said = folder, False, ""
        self._stale = self._address()  # a crashed engine leaves its own behind
        # A file, since a pipe that nobody reads would fill up and stall the engine.
        self._errors = tempfile.TemporaryFile(prefix="labctl-")  # noqa: SIM115
        apart = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0) | getattr(
            subprocess, "CREATE_NO_WINDOW", 0
        )
        try:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-X", "utf8", "-m", "labctl", *arguments, "--wait"],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=self._errors,
                start_new_session=True,
                creationflags=apart,
            )
        except (OSError, ValueError) as error:
            self._errors.close()
            raise InputError(f"the engine cannot be started: {error}") from None

    def _address(self) -> bytes:
        with suppress(OSError):
            return (self.folder / ADDRESS_FILE).read_bytes()
        return b""

    def is_up(self) -> bool:
        """Whether it takes commands. If it has refused to start, raises its reason."""
        if not self._up and self._address() not in (b"", self._stale):
            self._up = True
            self._errors.close()
        if not self._up and (status := self.process.poll()) is not None:
            if not self._errors.closed:
                with self._errors:
                    self._errors.seek(0)
                    self._said = self._errors.read(MOST_TEXT).decode(errors="replace").strip()
            raise InputError(self._said or f"the engine ended with status {status}")
        return self._up

    def release(self, unseen: bool = False) -> None:
        """End it if it is still ready, or `unseen` in any window. Otherwise it goes on by itself."""
        with suppress(LabctlError):
            if not self.is_up():
                self.process.terminate()  # it is still connecting, which moves nothing
                self.process.wait()
            elif unseen or read_status(self.folder)[0]["state"] == "ready":
                with Client(self.folder, timeout=3.0) as client:
                    client.send("stop")
        self._errors.close()
