"""Takes one picture by running a program. No shell is used, and the program is ended at its time limit."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

from labctl.errors import InputError
from labctl.photos.pictures import opened
from labctl.rig.cameras import FILE, Camera

#: The variable that hands a stream's address to its program. An argument would show in the list of processes.
STREAM_VARIABLE = "LABCTL_STREAM"
_PASSWORDS = re.compile(
    r"(?<=://)([^/\s:@]*:)[^/\s]*(?=@)|([?&](?:password|passwd|pwd|pass|token)=)[^&\s]*", re.IGNORECASE
)


def without_passwords(text: str) -> str:
    return _PASSWORDS.sub(lambda match: f"{match[1] or match[2]}***", text)


def _words(camera: Camera, file: Path, home: Path) -> list[str]:
    if camera.stream:
        # In a process of its own, FFmpeg can neither crash nor stall the engine.
        return [sys.executable, "-P", "-m", "labctl.photos.stream", camera.name, camera.format, str(file)]
    program, *arguments = camera.command
    return [program_path(program, home), *(word.replace(FILE, str(file)) for word in arguments)]


def program_path(program: str, home: Path) -> str:
    """A path is relative to `home`, the rig file's folder. A bare name is left for the system to find."""
    return program if Path(program).name == program else str(home / Path(program).expanduser())


def _end(process: "subprocess.Popen[bytes]") -> None:
    """With whatever it has started, which would otherwise keep the camera busy."""
    with suppress(OSError, subprocess.SubprocessError):
        if sys.platform == "win32":
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True, timeout=5)
        else:
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()


def take_picture(camera: Camera, file: Path, home: Path, cancelled: threading.Event) -> None:
    """Raises `InputError` unless a picture has come, whatever the program's exit status."""
    words = _words(camera, file, home)
    environment = {**os.environ, STREAM_VARIABLE: camera.stream} if camera.stream else None
    # A file, since a pipe would fill up, or be held open by a program that this one starts.
    with tempfile.TemporaryFile(prefix="labctl-") as output:
        try:
            process = subprocess.Popen(
                words,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                cwd=home if home.is_dir() else None,
                env=environment,
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        except OSError as error:
            raise InputError(f"{words[0]} cannot be started: {error.strerror}") from None
        deadline = time.monotonic() + camera.timeout
        while process.poll() is None:
            if cancelled.wait(0.02) or time.monotonic() > deadline:
                _end(process)
                raise TimeoutError
        output.seek(max(output.seek(0, os.SEEK_END) - 300, 0))
        lines = output.read(300).decode(errors="replace").strip().splitlines()
    if not file.is_file():
        said = f": {without_passwords(lines[-1].strip())}" if lines else ""
        raise InputError(f"its program ended with status {process.returncode} and wrote no picture{said}")
    try:
        with opened(file, 1):
            pass
    except InputError as error:
        raise InputError(f"its program wrote {file.name}, but {error}") from None
