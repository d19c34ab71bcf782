"""The page draws the older part of a long loop from the record's summary. Here any loop is long."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from benches import wait_until
from written_runs import Run

from labctl.record import recorder, summary
from labctl.record.reader import Record
from labctl.record.store import Batch, Store
from labctl.web import feed
from labctl.web.feed import PageFeed

ANGLE = np.linspace(0, 6 * np.pi, 12_000)
MM, KN = 40 * np.sin(ANGLE), 100 * np.sin(ANGLE + 0.3)
MM[3000], KN[7001], KN[7002], MM[-1] = 55.0, -150.0, np.nan, 7.0


@pytest.fixture
def run(tmp_path, monkeypatch):
    """The last sixth came after the summary's last part, as after a kill."""
    monkeypatch.setattr(feed, "LEAST_SUMMARIZED", 2000)
    written = Run(tmp_path / "run")
    for first in range(0, 12_000, 2000):
        assert written.store.summarize() == (first > 0)
        written.write(MM[first : first + 2000], KN[first : first + 2000])
    yield written
    written.store.close()


def page(folder, x=None):
    """The rows that it read, its loop, and its status."""
    with closing(PageFeed(folder, x, None, None)) as shown:
        shown.drain()
        loop = shown.loop(0, 0)
        return shown.scene.rows, np.reshape(loop["points"] + loop["tail"], (-1, 2)), shown.status()


def test_the_loop_keeps_a_peak_of_one_reading_and_ends_at_the_newest(run):
    rows, points, _ = page(run.folder)
    assert 2000 < rows < 2400
    assert (points[:, 0].max(), points[:, 1].min(), points[-1, 0]) == (55.0, -150.0, 7.0)
    assert (points[:, 0].min(), points[:, 1].max()) == pytest.approx((-40, 100), abs=0.001)


def test_a_zero_that_is_added_later_applies_to_the_summary_too(run):
    batch = Batch()
    batch.zero("displacement", 0.0, 0.5)  # 10 mm
    run.write(batch=batch)
    rows, points, _ = page(run.folder)
    assert rows < 2400 and points[:, 0].max() == 45.0


def test_a_photos_caption_has_the_very_reading(run):
    run.photo("crack.jpg", taken=0.02 * 4570 + 0.001)
    rows, _, status = page(run.folder)
    assert 8000 < rows < 8200
    assert f"{MM[4569]:+.2f} mm" in status["photos"][0]["caption"]


def test_another_loop_or_a_short_one_is_read_whole(run, monkeypatch):
    assert page(run.folder, "drift")[0] == 12_000
    monkeypatch.setattr(feed, "LEAST_SUMMARIZED", 10_001)
    assert page(run.folder)[0] == 12_000


def test_a_part_is_made_from_a_bounded_number_of_bytes(run, monkeypatch):
    monkeypatch.setattr(summary, "MOST_BYTES", 150_000)
    for _ in range(3):
        run.write(MM[:2000], KN[:2000])
    assert [run.store.summarize() for _ in range(3)] == [True, True, False]


def test_a_released_record_gets_no_summary(tmp_path):
    (file,) = Path(__file__).parents[1].glob("fixtures/format-2/**/record.sqlite")
    shutil.copy(file, tmp_path)
    with closing(Store(tmp_path)) as store, Record(tmp_path) as record:
        assert not store.summarize() and record.summary_parts() == []


@pytest.mark.parametrize(("most_bytes", "parts"), [(1000, 2), (100, 0)], ids=["slow rig", "fast rig"])
def test_the_recorders_thread_writes_it(tmp_path, monkeypatch, most_bytes, parts):
    monkeypatch.setattr(recorder, "SUMMARY_EVERY", 5)
    monkeypatch.setattr(summary, "MOST_BYTES", most_bytes)
    writer = recorder.Recorder(Run(tmp_path / "run").store, threaded=True)
    for number in range(1, 13):
        writer.add(1, number, [1.0, 2.0, 3.0])
        writer.commit(0.0)
        wait_until(lambda number=number: writer.committed == number, "the commit")
    assert writer.close(0.0) == ""
    with Record(tmp_path / "run") as record:
        assert [part.whole_count for part in record.summary_parts()] == [5] * parts


def test_a_summary_that_cannot_be_written_loses_no_reading(run):
    with closing(sqlite3.connect(run.folder / "record.sqlite")) as db:
        db.execute("CREATE TRIGGER refuse BEFORE INSERT ON summary BEGIN SELECT raise(ABORT, 'full'); END")
    assert not run.store.summarize()
    run.write([60.0], [0.0])
    assert page(run.folder)[1][-1, 0] == 60.0
