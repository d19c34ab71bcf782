"""Keeps a running record's write-ahead log small, without making a commit wait for that.

SQLite cannot reuse the log while a reader is in the middle of a query, and has no way to evict a reader. So
against another program that keeps a query open, there are only warnings, and in the end a hold.
"""

import shutil
import sqlite3
import threading
import time
from contextlib import suppress
from pathlib import Path

#: Bytes at which the log is folded into the record, and to which its file is then cut back.
FOLD_AT, KEPT = 8_000_000, 16_000_000
#: Bytes at which the operator is warned, and at which the test must not go on. Less on a disk that is full.
WARNING, LIMIT = 100e6, 2e9
#: Queries that keep overlapping are waited for: so many milliseconds, at most once in so many seconds.
PATIENCE_MS, PATIENT_EVERY = 100, 1.0
#: The pages that a commit writes beside its samples.
COMMIT_PAGES = 3


class WriteAheadLog:
    """A helper thread folds in the bulk of the log. The writer folds in the rest, between two commits.

    Only the writer's thread may call `tend` and `close`.
    """

    def __init__(self, database: Path, threaded: bool) -> None:
        self._file = Path(f"{database}-wal")
        self._threaded = threaded
        self._db = sqlite3.connect(database, isolation_level=None, check_same_thread=False)
        self._db.execute("PRAGMA synchronous = FULL")
        self._db.execute("PRAGMA fullfsync = ON")
        (self._page_size,) = self._db.execute("PRAGMA page_size").fetchone()
        self._helper: threading.Thread | None = None
        #: Bytes written since the last fold began, and bytes that readers kept it from folding in.
        self._written = self._held_back = 0
        self._finishing = False
        self._patient_after = 0.0
        #: The size of its file; and the disk's free bytes, which are looked at only while it is large.
        self.size = 0
        self._free = 0

    def tend(self, written: int) -> None:
        """Call after each commit, with the bytes of its samples."""
        self._written += written + COMMIT_PAGES * self._page_size
        if self._finishing or self._written >= FOLD_AT or self.size > KEPT:
            self._measure()
        if self._helper and self._helper.is_alive():
            return
        if self._finishing:
            is_little = self._held_back + self._written < FOLD_AT
            self._finishing = is_little and not self._finish()
        elif self._written >= FOLD_AT or (self.size > KEPT and self._written >= FOLD_AT / 16):
            # A commit has come since the last fold, so SQLite will not restart the log while this one
            # begins. That race can damage a database (SQLite's "WAL-reset bug", before 3.51.3).
            self._written = 0
            self._finishing = True
            if self._threaded:
                self._helper = threading.Thread(target=self._fold, args=("PASSIVE",), name="log", daemon=True)
                self._helper.start()
            else:
                self._finishing = not self._fold("RESTART")

    def _finish(self) -> bool:
        if self.size <= KEPT or time.monotonic() < self._patient_after:
            return self._fold("RESTART")
        self._patient_after = time.monotonic() + PATIENT_EVERY
        return self._fold("RESTART", PATIENCE_MS)

    def _fold(self, mode: str, patience_ms: int = 0) -> bool:
        """Whether it was done. A disk that fails is reported by the next commit."""
        if mode == "RESTART":
            self._written = 0
        with suppress(sqlite3.Error):
            self._db.execute(f"PRAGMA busy_timeout = {patience_ms}")
            ((busy, pages, folded),) = self._db.execute(f"PRAGMA wal_checkpoint({mode})").fetchall()
            self._held_back = (pages - folded) * self._page_size
            return not busy
        return False

    def _measure(self) -> None:
        with suppress(OSError):
            size = self._file.stat().st_size
            if size > KEPT:
                self._free = shutil.disk_usage(self._file.parent).free
            self.size = size

    @property
    def is_large(self) -> bool:
        return self.size > max(KEPT, min(WARNING, self._free / 4))

    @property
    def is_too_large(self) -> bool:
        """Folding it in may take as much room again."""
        return self.size > max(KEPT, min(LIMIT, self._free))

    def describe(self) -> str:
        return (
            f"{self._file.name} has grown to {self.size / 1e6:.0f} MB, and the disk has "
            f"{self._free / 1e6:.0f} MB free. Another program keeps a query on the record open; close it"
        )

    def close(self) -> None:
        if self._helper:
            self._helper.join()
        self._db.close()
