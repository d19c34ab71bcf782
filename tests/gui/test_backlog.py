"""A long record is read ahead, and once for the loop and the panels. A piece here has only ten blocks."""

import numpy as np
import pytest
from written_runs import Run

from labctl.live import backlog
from labctl.live.backlog import Backlog
from labctl.live.record_feed import RecordFeed
from labctl.record.reader import Record
from labctl.record.store import Batch

MILLIMETRES = np.arange(1.0, 211.0)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """105 blocks of two rows, and 21 of a slow scanner between them."""
    monkeypatch.setattr(backlog, "MANY_BLOCKS", 2)
    monkeypatch.setattr(backlog, "PIECE_BLOCKS", 10)
    written = Run(tmp_path / "run")
    for number, pair in enumerate(MILLIMETRES.reshape(-1, 2)):
        written.write(pair, pair / 2)
        if number % 5 == 0:
            written.scan(number)
    yield written
    written.store.close()


@pytest.fixture
def joins(monkeypatch):
    """The first block of each range that SQLite was asked to join."""
    asked, join = [], Record.joined_blocks

    def noted(record, streams, after, *rest):
        asked.append(after)
        return join(record, streams, after, *rest)

    monkeypatch.setattr(Record, "joined_blocks", noted)
    return asked


def millimetres(pieces, name="displacement"):
    return 1000 * np.concatenate([piece[name].value for piece in pieces])


@pytest.mark.parametrize("lead", [1, 3, 12])
def test_each_reader_gets_every_reading_however_far_it_lags(run, joins, lead):
    with Record(run.folder) as record:
        shared = Backlog(record)
        loop, panels = (shared.pieces(record, record.tail(names)) for names in (["displacement"], None))
        of_panels = [next(panels)]
        of_loop = [next(loop) for _ in range(lead)]
        assert len(shared._jobs) <= backlog.MOST_KEPT + 1 + backlog.AHEAD
        for piece in panels:
            of_panels.append(piece)
            of_loop += [next(loop)] if len(of_loop) < 13 else []
        assert next(loop, None) is None and not shared._jobs
    assert millimetres(of_loop) == pytest.approx(MILLIMETRES)
    assert millimetres(of_panels) == pytest.approx(MILLIMETRES)
    assert millimetres(of_panels, "slip") == pytest.approx(np.arange(0, 105, 5))
    assert set(joins) == set(range(0, 120, 10))
    # The first piece was gone before the second reader began.
    assert (sorted(joins) == [0, *range(0, 120, 10)]) == (lead <= backlog.MOST_KEPT)


def test_a_reader_that_gives_up_leaves_nothing_in_memory(run):
    with Record(run.folder) as record:
        shared = Backlog(record)
        pieces = shared.pieces(record, record.tail())
        next(pieces)
        assert shared._jobs
        del pieces
        assert not shared._jobs


def test_blocks_that_grow_too_large_for_a_piece_are_still_read(run, monkeypatch):
    monkeypatch.setattr(backlog, "PIECE_BYTES", 2000)
    more = np.arange(211.0, 711.0)
    for part in more.reshape(10, -1):
        run.write(part, part)
    with Record(run.folder) as record:
        pieces = list(Backlog(record).pieces(record, record.tail()))
    assert millimetres(pieces) == pytest.approx(np.arange(1.0, 711.0))


def test_a_zero_that_comes_while_a_long_record_loads_shows_in_the_loop_and_the_panels(run):
    feed = RecordFeed(run.folder)
    assert feed.poll() and feed.overview.poll()
    batch = Batch()
    batch.zero("displacement", 0.03, 0.5)  # 10 mm, from the second reading on
    run.write(batch=batch)
    shown, findings = feed.catch_up(), feed.overview.catch_up()
    feed.close()
    assert shown.history.read(0, shown.rows)[:, 1] == pytest.approx([1.0, *(MILLIMETRES[1:] - 10)])
    assert findings.span("displacement", 1e9) == pytest.approx((-0.008, 0.2))
