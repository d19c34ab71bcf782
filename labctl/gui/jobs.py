"""Runs a labctl command as a process of its own. The window stays quick, and gets the same answers."""

import os
import subprocess
import sys
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import IO

from labctl.errors import InputError

MOST_TEXT = 20_000
MOST_OUTPUT = 100_000_000


def _text(file: IO[bytes], limit: int) -> str:
    file.seek(0)
    return file.read(limit).decode(errors="replace").strip()


class Job:
    """It outlives the window, unless it is cancelled."""

    def __init__(
        self,
        words: Sequence[str],
        background: bool = True,
        piped: bool = False,
        environment: Mapping[str, str] | None = None,
    ) -> None:
        """A job in the `background` gives way to the engine. A `piped` one is talked to through `process`."""
        # Files, since a pipe that nobody reads would fill up and stall the process.
        self._output = tempfile.TemporaryFile(prefix="labctl-")  # noqa: SIM115
        self._errors = tempfile.TemporaryFile(prefix="labctl-")  # noqa: SIM115
        for file in (self._output, self._errors):
            weakref.finalize(self, file.close)
        flags = ["CREATE_NEW_PROCESS_GROUP", "CREATE_NO_WINDOW"]
        if background:
            flags.append("BELOW_NORMAL_PRIORITY_CLASS")
        try:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-X", "utf8", "-m", "labctl", *words],
                stdin=subprocess.PIPE if piped else subprocess.DEVNULL,
                stdout=subprocess.PIPE if piped else self._output,
                stderr=self._errors,
                env={**os.environ, **(environment or {})},
                start_new_session=True,
                creationflags=sum(getattr(subprocess, flag, 0) for flag in flags),
            )
        except (OSError, ValueError) as error:
            raise InputError(f"labctl {words[0]} cannot be started: {error}") from None
        if background and sys.platform != "win32":
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, self.process.pid, 10)

    def done(self) -> bool:
        return self.process.poll() is not None

    def remarks(self) -> str:
        """Once it is done: its warnings, or why it refused."""
        return _text(self._errors, MOST_TEXT)

    def refusal(self) -> InputError:
        return InputError(self.remarks() or f"labctl ended with status {self.process.returncode}")

    def result(self) -> str:
        """Once it is done: what it printed. Raises its refusal, if it refused."""
        if self.process.returncode:
            raise self.refusal()
        return _text(self._output, MOST_OUTPUT)

    def cancel(self) -> None:
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(5)
