"""Starts an engine as a process of its own, which outlives the window that started it."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from labctl.engine.remote.client import ADDRESS_FILE, Client
from labctl.errors import LabctlError
from labctl.gui.jobs import Job
from labctl.record.status import read_status


class EngineProcess:
    """`arguments` are those of `labctl run`, `monitor` or `resume`. A test then waits, ready, for Start."""

    def __init__(self, arguments: Sequence[str], folder: Path) -> None:
        self.folder, self._up = folder, False
        self._stale = self._address()  # a crashed engine leaves its own behind
        self._job = Job([*arguments, "--wait"], background=False)
        self.process = self._job.process

    def _address(self) -> bytes:
        with suppress(OSError):
            return (self.folder / ADDRESS_FILE).read_bytes()
        return b""

    def is_up(self) -> bool:
        """Whether it takes commands. If it has refused to start, raises its reason."""
        if not self._up and self._address() not in (b"", self._stale):
            self._up = True
        if not self._up and self._job.done():
            raise self._job.refusal()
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
