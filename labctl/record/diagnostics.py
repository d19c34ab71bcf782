"""A run's `labctl.log`: what `logging` receives, tracebacks included. It is for bug reports."""

import logging
import platform
import threading
from collections import deque
from contextlib import suppress
from pathlib import Path

from labctl.version import __version__

FILE = "labctl.log"
#: Entries that may wait to be written, and the size past which nothing more is.
MAX_WAITING, MAX_BYTES = 200, 20_000_000

# These write to the run's log only. Doubts about a user's file still reach the terminal.
for _name in ("labctl.engine", "labctl.windows_os"):
    logging.getLogger(_name).addHandler(logging.NullHandler())


class RunLog(logging.Handler):
    """Keeps entries until the run has a folder. A thread writes them, so that no tick waits for the disk."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s"))
        self._waiting: deque[logging.LogRecord] = deque(maxlen=MAX_WAITING)
        self._wake = threading.Event()
        self._stopping = False
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        logger = logging.getLogger("labctl")
        if logger.level == logging.NOTSET:
            logger.setLevel(logging.INFO)
        logger.addHandler(self)
        logger.info("labctl %s, Python %s, %s", __version__, platform.python_version(), platform.system())

    def emit(self, record: logging.LogRecord) -> None:
        self._waiting.append(record)
        self._wake.set()

    def take(self) -> str:
        """The entries that wait, as text."""
        return "".join(self.format(self._waiting.popleft()) + "\n" for _ in range(len(self._waiting)))

    def write_to(self, folder: Path) -> None:
        self._thread = threading.Thread(target=self._write, args=(folder / FILE,), name="log", daemon=True)
        self._thread.start()

    def _write(self, path: Path) -> None:
        while not self._stopping or self._waiting:
            self._wake.wait()
            if not self._stopping:
                self._wake.clear()
            text = self.take()
            with suppress(OSError), path.open("a", encoding="utf-8", errors="replace") as file:
                if file.tell() < MAX_BYTES:
                    file.write(text)

    def stop(self) -> None:
        logging.getLogger("labctl").removeHandler(self)
        self._stopping = True
        self._wake.set()
        if self._thread:
            self._thread.join(5)
        self.close()
