"""The write-ahead log under readers that keep it from being reused. Sizes are far below the real ones."""

import shutil
import sqlite3
import threading
from contextlib import closing, contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from benches import rig, wait_until

from labctl.record import store, write_ahead_log
from labctl.record.reader import Record
from labctl.record.recorder import Recorder
from labctl.record.store import Batch, Store

KEPT = 1_600_000
#: Rows of the control stream in 100 kB.
ROWS = 6250


@pytest.fixture(autouse=True)
def small(monkeypatch):
    for name, size in {"FOLD_AT": 400_000, "KEPT": KEPT, "WARNING": 2e6, "LIMIT": 6e6}.items():
        monkeypatch.setattr(write_ahead_log, name, size)
    monkeypatch.setattr(store, "PAGE_SIZE", 4096)  # as in the records of labctl 1.0


class Writer:
    def __init__(self, folder, threaded=False):
        self.folder, self.rows = folder / "run", 0
        first = Batch()
        first.state("status", {"state": "running", "time": 0.0})
        self.recorder = Recorder(Store.create(self.folder, rig(), ["ram"], first), threaded)

    def write(self, commits):
        for _ in range(commits):
            self.recorder.add_block(0, self.rows + np.arange(ROWS, dtype=float), np.zeros((ROWS, 1)))
            self.rows += ROWS
            number = self.recorder.commit(0.0)
            wait_until(lambda number=number: self.recorder.committed >= number, "the commit")

    def size(self):
        return (self.folder / "record.sqlite-wal").stat().st_size

    @contextmanager
    def open_query(self):
        with closing(sqlite3.connect(self.folder / "record.sqlite")) as db:
            cursor = db.execute("SELECT * FROM channels")
            cursor.fetchone()
            yield
            cursor.close()

    def close(self):
        """Gives the warnings, once every row has been found."""
        assert self.recorder.close(0.0) == ""
        assert not (self.folder / "record.sqlite-wal").exists()
        with Record(self.folder) as record:
            assert np.array_equal(record.raw(0)[:, 0], np.arange(self.rows))
            return [event.text for event in record.events()]


def test_an_open_query_is_warned_of_at_each_doubling_then_holds_and_the_log_shrinks_after(tmp_path):
    writer = Writer(tmp_path)
    writer.write(1)
    with writer.open_query():
        writer.write(30)
        assert "Another program" in writer.recorder.warnings()[0] and not writer.recorder.trouble(0.0)
        writer.write(35)
        assert "Another program" in writer.recorder.trouble(0.0)
    writer.write(5)
    assert writer.size() <= KEPT
    assert not writer.recorder.trouble(0.0) and not writer.recorder.warnings()
    assert [text.partition(",")[0][-4:] for text in writer.close()] == ["2 MB", "4 MB"]


def test_on_a_disk_that_is_nearly_full_it_holds_sooner(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=2_000_000))
    writer = Writer(tmp_path)
    writer.write(1)
    with writer.open_query():
        writer.write(22)
        assert "the disk has 2 MB free" in writer.recorder.trouble(0.0)
    writer.close()


def test_labctls_own_readers_leave_no_query_open(tmp_path):
    writer = Writer(tmp_path)
    writer.write(2)
    with Record(writer.folder) as record:
        pieces = iter(record.tail())
        next(pieces)
        record.status(), record.events(), record.state("status"), record.revision(), record.series()
        writer.write(40)
        assert writer.size() < KEPT
    assert writer.close() == []


def test_commits_go_on_while_a_long_fold_is_under_way(tmp_path, monkeypatch):
    began, may_end, fold = threading.Event(), threading.Event(), write_ahead_log.WriteAheadLog._fold

    def slow(log, *arguments):
        began.set()
        assert may_end.wait(60)
        return fold(log, *arguments)

    monkeypatch.setattr(write_ahead_log.WriteAheadLog, "_fold", slow)
    writer = Writer(tmp_path, threaded=True)
    writer.write(25)
    assert began.is_set() and writer.size() > KEPT
    may_end.set()
    wait_until(lambda: writer.write(1) or writer.size() <= KEPT, "the log to shrink")
    writer.close()


@pytest.mark.parametrize("page_size", [4096, 16_384])
def test_commits_of_a_few_readings_keep_the_log_small_with_any_size_of_page(tmp_path, monkeypatch, page_size):
    monkeypatch.setattr(store, "PAGE_SIZE", page_size)
    writer = Writer(tmp_path)
    for _ in range(200):
        writer.recorder.add(0, writer.rows, [0.0])
        writer.rows += 1
        writer.recorder.batch.state("status", {"state": "running", "time": writer.rows})
        writer.recorder.commit(0.0)
        assert writer.size() < 2 * write_ahead_log.FOLD_AT
    assert writer.close() == []
    with closing(sqlite3.connect(writer.folder / "record.sqlite")) as db:
        assert db.execute("PRAGMA page_size").fetchone() == (page_size,)
