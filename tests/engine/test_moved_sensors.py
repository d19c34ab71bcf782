"""A resume after a sensor has moved to another instrument. The simulated plant tells what it should read."""

import math
import sqlite3
from contextlib import closing
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from benches import GAUGE, LVDT, SCANNER, cycles, protocol, rig_text

from labctl import InputError
from labctl.cli import main
from labctl.engine.hardware.connected_rig import ConnectionOptions
from labctl.engine.start.resume import open_resumption
from labctl.live.record_feed import RecordFeed
from labctl.record.reader import Record

SPARE = '[instruments.spare]\ndriver = "labjack-t7"\naddress = "127.0.0.1:503"\nscan = "0.1 s"\n'
NI = '[instruments.daq]\ndriver = "ni-daqmx"\naddress = "cDAQ1"\n'
FIRST = rig_text(
    '[derived]\nboth = "tip + displacement"', instruments=SCANNER + SPARE + NI, channels=LVDT + GAUGE
)
STIFFNESS = 10e6


@pytest.fixture
def stopped(tmp_path, rehearse):
    """A run that was stopped in its first cycle, and a way to change its rig file."""
    file = tmp_path / "rig.toml"
    file.write_text(FIRST, encoding="utf-8")

    def rewire(*changes):
        text = FIRST
        for old, new in changes:
            text = text.replace(old, new)
        file.write_text(text, encoding="utf-8")
        return file

    return rehearse(file, protocol(cycles(8, 4)), commands=[(4.0, "stop")]), rewire


def stop_after(run, seconds):
    with Record(run.folder) as record:
        return run.resume(commands=[(record.status()["time"] + seconds, "stop")])


def test_the_move_is_shown_and_must_be_accepted(stopped, capsys):
    run, rewire = stopped
    rewire(("io.AIN1", "spare.AIN0"))
    assert main(["resume", str(run.folder), "--speed", "max", "--headless", "--unattended"]) == 2
    shown = capsys.readouterr()
    assert "force has moved from io.AIN1 to spare.AIN0, and keeps its zero" in shown.err
    assert "on its new input" in shown.out
    with Record(run.folder) as record:
        assert record.meta["format_version"] == 1


def test_each_channel_stays_one_series_through_moves_and_later_resumes(stopped, tmp_path):
    run, rewire = stopped
    with Record(run.folder) as record:
        before = record.series()
    rewire(("io.AIN1", "spare.AIN0"), ("io.AIN3", "spare.AIN1"))
    stop_after(run, 7)
    stop_after(run, 7)
    rewire(
        ("io.AIN1", "io.AIN5"), ("scanner.101", "spare.AIN2"), (SPARE, SPARE + 'differential = ["AIN2"]\n')
    )
    assert run.resume().state == "finished"
    assert main(["correct", str(run.folder), "tip", "gain=2"]) == 0

    with Record(run.folder) as record:
        after = record.series()
        assert record.meta["format_version"] == 2 and len(record.meta["layouts"]) == 2
    for name in ("displacement", "force", "bar"):
        assert np.array_equal(after[name].value[: len(before[name].value)], before[name].value)
    assert all((np.diff(series.time) >= 0).all() for series in after.values())
    starts = [0, *(event.time for event in run.events("resume")), math.inf]
    for start, end in pairwise(starts):
        for name, per_metre in (("force", STIFFNESS), ("tip", 2), ("both", 3)):
            time, value = (
                column[(start < after[name].time) & (after[name].time < end)] for column in after[name]
            )
            moved = np.interp(time, *after["displacement"])
            assert np.ptp(moved) > 0.004
            assert value / per_metre == pytest.approx(moved, abs=3e-4)

    assert main(["export", str(run.folder), str(tmp_path / "out.csv")]) == 0
    assert pd.read_csv(tmp_path / "out.csv")["force [kN]"].count() == len(after["force"].time)
    peaks = pd.read_csv(tmp_path / "out.load_points.csv").query("kind == 'peak'")
    assert peaks["force [kN]"].tolist() == pytest.approx([80, -80] * 4, rel=0.03)
    strains = peaks["bar [strain]"].tolist()  # the specimen stays elastic
    assert strains == pytest.approx(strains[:2] * 4, rel=0.03)


def test_a_window_that_was_open_before_the_move_follows_it(stopped):
    run, rewire = stopped
    with closing(RecordFeed(run.folder)) as early:
        while early.poll():
            pass
        rewire(("io.AIN1", "spare.AIN0"))
        stop_after(run, 6)
        with closing(RecordFeed(run.folder)) as late:
            for feed in (early, late):
                while feed.poll():
                    pass
            assert early.snapshot.rows == late.snapshot.rows > 200


def test_an_input_that_gives_another_signal_is_refused(stopped):
    run, rewire = stopped
    file = rewire(("scanner.101", "daq.Mod1/ai0"), (', excitation = "2 V"', ""))
    with pytest.raises(InputError, match="bar: was recorded as a voltage and would now be a bridge's mV/V"):
        open_resumption(run.folder, ConnectionOptions(True), rig_file=file)
    with closing(sqlite3.connect(run.folder / "record.sqlite")) as db:
        assert db.execute("SELECT count(*) FROM streams").fetchone() == (3,)
