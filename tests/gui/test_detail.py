"""A window that opened from a summary reads every sample when the user looks closer."""

import math
from contextlib import closing

import numpy as np
import pytest

from labctl.live.player import Player
from labctl.summary import writer

MM = 40 * np.sin(np.arange(80_000) / 2000)


@pytest.fixture
def long_run(run, monkeypatch):
    monkeypatch.setattr(writer, "LEAST_RECORD", 0)
    monkeypatch.setattr(writer, "MOST_SHARE", math.inf)
    monkeypatch.setattr(writer, "PART_BYTES", 600_000)
    with closing(writer.SummaryWriter(run.store, real_time=True)) as summarizer:
        for part in np.split(MM, 4):
            run.write(part, 2 * part)
            assert summarizer.add_part()
    return run


def test_a_zoom_reads_every_row_and_stays_where_it_is(long_run, open_window):
    window = open_window(long_run)
    window.settle()
    assert window.scene.snapshot.left_out > 19_000
    window.plot.zoom((1.0, 2.0), (2.0, 4.0))
    window.settle()
    window.settle()
    assert window.scene.rows == len(MM)
    assert window.plot.box.viewRange() == [[1.0, 2.0], [2.0, 4.0]]


def test_a_replay_stands_on_the_very_reading(long_run, open_window):
    player = Player(math.inf)
    window = open_window(long_run, player=player)
    window.settle()
    assert window.scene.snapshot.left_out > 19_000
    player.seek(0.02 * 4570 + 0.001)
    window.settle()
    window.settle()
    assert window.scene.point == pytest.approx((MM[4569], 2 * MM[4569]))
