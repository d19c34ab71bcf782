"""Recording 64 columns, synced, beside bare SQLite and PyMeasure."""

import sqlite3
import statistics
import sys
import tempfile
import threading
import time
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from queue import Queue

import numpy as np
from harness import EXAMPLE, show

from labctl.engine.run.tick_loop import SWITCH_INTERVAL
from labctl.record.recorder import Recorder
from labctl.record.store import Batch, Store
from labctl.rig.load import load_rig, parse_rig

COLUMNS, ROWS, BLOCKS = 64, 1000, 200
BLOCK = np.random.default_rng(0).normal(size=(ROWS, 1 + COLUMNS))
RIG = '[instruments.rack]\ndriver = "modbus"\naddress = "127.0.0.1:502"\n' + "".join(
    f'registers.r{n} = {{ address = {n}, type = "int16", scale = "1 mV" }}\n' for n in range(COLUMNS)
)
RIG += "[channels]\n" + "".join(
    f'c{n} = {{ input = "rack.r{n}", scale = "1 mm/V" }}\n' for n in range(COLUMNS)
)


class PacedStore(Store):
    """Tells when a write has ended. A recorder that fell behind would join batches, and sync less often."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.idle = threading.Semaphore()

    def write(self, *batches):
        try:
            super().write(*batches)
        finally:
            self.idle.release()


def labctl_rows(folder, by_sweep, threaded):
    """The engine hands over a sweep at a time. In real time, a thread writes while the next sweeps come."""
    store = PacedStore.create(folder / "run", parse_rig(RIG), [], Batch())
    recorder = Recorder(store, threaded)
    sweeps = [(row[0], row[1:]) for row in BLOCK.tolist()]
    start = time.perf_counter()
    for number in range(BLOCKS):
        if by_sweep:
            for at, values in sweeps:
                recorder.add(1, at, values)
        else:
            recorder.add_block(1, BLOCK[:, 0], BLOCK[:, 1:])
        recorder.batch.state("status", {"time": number})
        store.idle.acquire()
        recorder.commit(number)
    store.idle.acquire()
    seconds = time.perf_counter() - start
    if recorder.close(BLOCKS):
        raise RuntimeError(recorder.error)
    return ROWS * BLOCKS / seconds


def sqlite_rows(folder):
    db = sqlite3.connect(folder / "bare.sqlite")
    db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE blocks (data BLOB);")
    start = time.perf_counter()
    for _ in range(BLOCKS):
        db.execute("INSERT INTO blocks VALUES (?)", (BLOCK.tobytes(),))
        db.commit()
    seconds = time.perf_counter() - start
    db.close()
    return ROWS * BLOCKS / seconds


def pymeasure_rows(folder):
    """Its own recorder, a row at a time, which is how it works. It does not sync."""
    from pymeasure.experiment import Procedure, Results
    from pymeasure.experiment.listeners import Recorder as PeerRecorder

    names = ["time", *(f"c{n}" for n in range(COLUMNS))]
    procedure = type("Wide", (Procedure,), {"DATA_COLUMNS": names})()
    recorder = PeerRecorder(Results(procedure, str(folder / "rows.csv")), Queue())
    rows = [dict(zip(names, row, strict=True)) for row in BLOCK.tolist()] * 5
    start = time.perf_counter()
    for row in rows:
        recorder.handle(row)
    seconds = time.perf_counter() - start
    for handler in recorder.handlers:
        handler.close()
    return len(rows) / seconds


def real_time_overhead(folder):
    """Bytes on disk for each raw byte, with the small blocks that the example makes every 50 ms."""
    store = Store.create(folder / "run", load_rig(EXAMPLE / "rig.toml"), ["ram"], Batch())
    store.close()
    file, raw = folder / "run" / "record.sqlite", 0
    empty, store = file.stat().st_size, Store(folder / "run")
    for number in range(4000):
        ticks = 2 + number % 2
        samples = {0: [0.0] * 2 * ticks, 1: [0.0] * 4 * ticks, 2: [0.0] * 3 * (number % 10 == 0)}
        raw += 8 * sum(map(len, samples.values()))
        store.write(Batch(samples))
    store.close()
    return (file.stat().st_size - empty) / raw


def measure():
    sys.setswitchinterval(SWITCH_INTERVAL)
    work = {
        "recording in blocks [rows/s]": partial(labctl_rows, by_sweep=False, threaded=True),
        "recording by sweeps [rows/s]": partial(labctl_rows, by_sweep=True, threaded=True),
        "recording by sweeps, one thread [rows/s]": partial(labctl_rows, by_sweep=True, threaded=False),
        "recording by bare SQLite [rows/s]": sqlite_rows,
        **({"recording by PyMeasure [rows/s]": pymeasure_rows} if find_spec("pymeasure") else {}),
    }
    results = {name: [] for name in work}
    for _ in range(5):  # in turn, so that a slow spell of the disk falls on all alike
        for name, function in work.items():
            with tempfile.TemporaryDirectory() as scratch:
                results[name].append(function(Path(scratch)))
    with tempfile.TemporaryDirectory() as scratch:
        overhead = real_time_overhead(Path(scratch))
    return {name: statistics.median(values) for name, values in results.items()} | {
        "real time: record over raw bytes": overhead
    }


if __name__ == "__main__":
    show(measure())
