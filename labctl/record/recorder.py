"""Gathers what each tick produces, and commits it every 50 ms without keeping the control loop waiting."""

import math
import threading
import time
from array import array
from collections import deque
from collections.abc import Callable, Sequence
from struct import Struct
from typing import Protocol

import numpy as np

from labctl.errors import RecordError
from labctl.record.samples import Array
from labctl.record.store import Batch, Store

#: Seconds between commits; and the least, once a block of samples has come. A block is already some
#: hundredths of a second old when it comes, and a kill may lose only 0.1 s.
INTERVAL, BLOCK_INTERVAL = 0.05, 0.015
#: The recorder counts as behind when this many seconds of data wait for the disk.
BEHIND = 2.0
#: Numbers that may wait in memory for a disk that has failed: 32 MB.
MAX_WAITING = 4_000_000
#: Commits between two chances for the summary to grow.
SUMMARY_EVERY = 50
#: A rig that records more bytes a second gets no summary, since its blocks would take too long to read back.
MOST_SUMMARIZED = 40_000


class Summarizer(Protocol):
    def add_part(self) -> bool: ...

    def close(self) -> None: ...


class Recorder:
    """With `threaded`, a thread of its own writes. Otherwise `commit` does, as on the virtual clock."""

    def __init__(
        self,
        store: Store,
        threaded: bool,
        disk_full: Callable[[], bool] = lambda: False,
        summarizer: Summarizer | None = None,
    ) -> None:
        self._store, self._disk_full = store, disk_full
        self.batch = Batch()
        #: For each stream, the open batch's packed numbers, and what packs a row's readings.
        self._open: dict[int, tuple[array[float], Callable[..., bytes]]] = {}
        #: Why the last write failed; empty if it did not.
        self.error = ""
        #: How many batches were handed over, and how many of them are on disk.
        self.submitted = self.committed = 0
        self._waiting: deque[tuple[float, int, Batch]] = deque()
        self._numbers_in = self._numbers_out = 0
        self._dropping_since: float | None = None
        #: Whether the open batch holds a block of samples.
        self.holds_block = False
        self._log = store.hand_over_log(threaded)
        #: The size of the log at the last warning of it; 0 while it is small.
        self._warned_at = 0
        self._summarizer = summarizer
        self._summary_due = SUMMARY_EVERY
        self._first_commit = math.inf
        self._wake, self._closing = threading.Event(), False
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True) if threaded else None
        if self._thread:
            self._thread.start()

    def add(self, stream: int, time: float, values: Sequence[float]) -> None:
        """One row. It is packed at once, so that a commit has nothing to convert."""
        try:
            rows, pack = self._open[stream]
        except KeyError:
            rows, pack = self._begin(stream, len(values))
        readings = pack(*values)  # first, so that a failure leaves no half of a row
        rows.append(time)
        rows.frombytes(readings)

    def add_block(self, stream: int, times: Array, values: Array) -> None:
        rows, _ = self._open.get(stream) or self._begin(stream, values.shape[1])
        self.holds_block = True
        rows.frombytes(np.column_stack([times, values]).ravel().data.cast("B"))

    def _begin(self, stream: int, columns: int) -> "tuple[array[float], Callable[..., bytes]]":
        rows = self.batch.samples[stream] = array("d")
        self._open[stream] = rows, Struct(f"{columns}d").pack
        return self._open[stream]

    def commit(self, now: float) -> int:
        """Hand the open batch over. It is on disk once `committed` reaches the number returned."""
        batch, self.batch, self._open = self.batch, Batch(), {}
        self.holds_block = False
        if not self._log.is_large:
            self._warned_at = 0
        elif self._log.size > 2 * self._warned_at:
            self._warned_at = self._log.size
            batch.event(now, "warning", self._log.describe(), {})
        size = sum(map(len, batch.samples.values()))
        if self._waiting and self._numbers_in - self._numbers_out + size > MAX_WAITING:
            # Keep the events and the cursor, folded into the open batch so that memory stays bounded.
            self._dropping_since = now if self._dropping_since is None else self._dropping_since
            self.batch = Batch({}, batch.rows, batch.values)
        else:
            if self._dropping_since is not None:
                gap = {"instrument": "recorder", "start": self._dropping_since, "end": now}
                batch.event(now, "gap", "samples were lost while the disk could not be written", gap)
                self._dropping_since = None
            self._numbers_in += size
            self._waiting.append((now, size, batch))
            self.submitted += 1
        if self._thread:
            self._wake.set()
        else:
            self._write()
        return self.submitted + (self._dropping_since is not None)

    def warnings(self) -> list[str]:
        return [self._log.describe()] if self._log.is_large and not self._log.is_too_large else []

    def trouble(self, now: float) -> str:
        """Why the test must not go on, if it must not."""
        if self.error:
            return f"the record cannot be written: {self.error}"
        if self._warned_at and self._log.is_too_large:
            return self._log.describe()
        try:
            age = now - self._waiting[0][0] if self._waiting else 0.0
        except IndexError:  # the writer's thread has just taken it
            return ""
        return f"the recorder is {age:.1f} s behind" if age > BEHIND else ""

    def _write(self) -> None:
        ready = [self._waiting[index] for index in range(min(len(self._waiting), 200))]
        try:
            if self._disk_full():
                raise RecordError("database or disk is full")
            if ready:
                self._store.write(*(batch for _, _, batch in ready))
        except Exception as error:  # whatever it is, the control loop must hear of it
            self.error = str(error) or type(error).__name__
            return
        for _, size, _ in ready:
            self._waiting.popleft()
            self._numbers_out += size
        self.committed += len(ready)
        self.error = ""
        if ready:
            self._log.tend(8 * sum(size for _, size, _ in ready))
            self._first_commit = min(self._first_commit, ready[0][0])
            self._summarize(ready[-1][0])

    def _run(self) -> None:
        while not self._closing:
            if not self._waiting:
                self._wake.wait(0.5)
            self._wake.clear()
            self._write()
            if self.error:
                time.sleep(0.2)

    def _summarize(self, now: float) -> None:
        if self._summarizer is None or self.committed < self._summary_due:
            return
        self._summary_due = self.committed + SUMMARY_EVERY
        if 8 * self._numbers_out <= MOST_SUMMARIZED * (now - self._first_commit):
            self._summarizer.add_part()

    def close(self, now: float) -> str:
        """Write what is left and close the store. Says what was lost, if anything was."""
        self._closing = True
        self._wake.set()
        if self._thread:
            self._thread.join()
            self._thread = None
        if self._summarizer:
            self._summarizer.close()
            self._summarizer = None
        self.commit(now)
        while not self.error and (self._waiting or self.batch.values):
            self.commit(now)
        self._log.close()
        self._store.close()
        if not self._waiting:
            return ""
        return f"the last {now - self._waiting[0][0]:.1f} s could not be recorded: {self.error}"
