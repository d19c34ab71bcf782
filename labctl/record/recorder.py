"""Gathers what each tick produces, and commits it every 50 ms without keeping the control loop waiting."""

import threading
import time
from array import array
from collections import deque
from collections.abc import Callable, Sequence
from struct import Struct

import numpy as np

from labctl.errors import RecordError
from labctl.record.samples import Array
from labctl.record.store import Batch, Store

INTERVAL = 0.05
#: The recorder counts as behind when this many seconds of data wait for the disk.
BEHIND = 2.0
#: Numbers that may wait in memory for a disk that has failed: 32 MB.
MAX_WAITING = 4_000_000
#: Bytes of write-ahead log at which the operator is warned, and at which the test must not go on.
LOG_WARNING, LOG_LIMIT = 100e6, 2e9
_LOG_CAUSE = "because another program keeps a query on the record open; close that program"


class Recorder:
    """With `threaded`, a thread of its own writes. Otherwise `commit` does, as on the virtual clock."""

    def __init__(self, store: Store, threaded: bool, disk_full: Callable[[], bool] = lambda: False) -> None:
        self._store, self._disk_full = store, disk_full
        self.batch = Batch()
        self._open: dict[int, tuple[array[float], Callable[..., bytes]]] = {}
        #: Why the last write failed; empty if it did not.
        self.error = ""
        #: How many batches were handed over, and how many of them are on disk.
        self.submitted = self.committed = 0
        self._waiting: deque[tuple[float, int, Batch]] = deque()
        self._numbers_in = self._numbers_out = 0
        self._dropping_since: float | None = None
        self._log_bytes = 0
        self._log_warned = False
        self._wake, self._closing = threading.Event(), False
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True) if threaded else None
        if self._thread:
            self._thread.start()

    def add(self, stream: int, time: float, values: Sequence[float]) -> None:
        """One row. Packed at once, it takes a quarter of the memory, and a commit has nothing to convert."""
        try:
            rows, pack = self._open[stream]
        except KeyError:
            rows, pack = self._begin(stream, len(values))
        rows.frombytes(pack(time, *values))

    def add_block(self, stream: int, times: Array, values: Array) -> None:
        rows, _ = self._open.get(stream) or self._begin(stream, values.shape[1])
        rows.frombytes(np.column_stack([times, values]).tobytes())

    def _begin(self, stream: int, columns: int) -> "tuple[array[float], Callable[..., bytes]]":
        rows = self.batch.samples[stream] = array("d")
        self._open[stream] = rows, Struct(f"{1 + columns}d").pack
        return self._open[stream]

    def commit(self, now: float) -> int:
        """Hand the open batch over. It is on disk once `committed` reaches the number returned."""
        batch, self.batch, self._open = self.batch, Batch(), {}
        if self._log_warned != (self._log_bytes > LOG_WARNING):
            self._log_warned = not self._log_warned
            if self._log_warned:
                batch.event(now, "warning", f"the record's log is filling the disk, {_LOG_CAUSE}", {})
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

    def trouble(self, now: float) -> str:
        """Why the test must not go on, if it must not."""
        if self.error:
            return f"the record cannot be written: {self.error}"
        if self._log_bytes > LOG_LIMIT:
            return f"the record's log has grown to {self._log_bytes / 1e9:.1f} GB, {_LOG_CAUSE}"
        try:
            age = now - self._waiting[0][0]
        except IndexError:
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
        self._log_bytes = self._store.log_bytes()
        self.committed += len(ready)
        self.error = ""

    def _run(self) -> None:
        while not self._closing:
            if not self._waiting:
                self._wake.wait(0.5)
            self._wake.clear()
            self._write()
            if self.error:
                time.sleep(0.2)

    def close(self, now: float) -> str:
        """Write what is left and close the store. Says what was lost, if anything was."""
        self._closing = True
        self._wake.set()
        if self._thread:
            self._thread.join()
            self._thread = None
        self.commit(now)
        while not self.error and (self._waiting or self.batch.values):
            self.commit(now)
        self._store.close()
        if not self._waiting:
            return ""
        return f"the last {now - self._waiting[0][0]:.1f} s could not be recorded: {self.error}"
