"""The window opens a long record from its summary. Here a record of 40 minutes counts as long."""

import copy
import math
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import written_runs
from benches import wait_until
from written_runs import Run

from labctl.analysis import Missing
from labctl.commission.correct import correct
from labctl.live.record_feed import RecordFeed
from labctl.record import recorder
from labctl.record.reader import Record
from labctl.record.store import Batch, Store, stream_ids
from labctl.rig.load import parse_rig
from labctl.summary import writer
from labctl.summary.stored import Summary
from labctl.summary.writer import SummaryWriter
from labctl.web.feed import PageFeed

CYCLE, ROWS, BLOCK = 8000, 120_000, 4000
#: Fifteen ellipses of 40 mm and 100 kN, with a spike in each channel and a gap in force.
ANGLE, LAG = 2 * np.pi * np.arange(ROWS) / CYCLE, 0.3
MM, KN = 40 * np.sin(ANGLE), 100 * np.sin(ANGLE + LAG)
MM[11_999], KN[23_001], KN[36_100:36_130] = 55.0, -150.0, np.nan


@pytest.fixture(autouse=True, scope="module")
def small_parts():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writer, "LEAST_RECORD", 0)
        patch.setattr(writer, "MOST_SHARE", math.inf)
        patch.setattr(writer, "PART_BYTES", 380_000)
        patch.setattr(writer, "LARGE_PART_BYTES", 380_000)
        yield


def summarize(store):
    """How many parts a new writer adds, as after a resume."""
    with closing(SummaryWriter(store, real_time=True)) as summarizer:
        return sum(iter(summarizer.add_part, False))


def write(run, mm=MM, kn=KN):
    for first in range(0, len(mm), BLOCK):
        events = [("load_point", {"number": first // BLOCK})]
        events += [("cycle", {"number": first // CYCLE + 1})] * (first % CYCLE == 0)
        run.write(mm[first : first + BLOCK], kn[first : first + BLOCK], events)
        run.scan(mm[first] / 10, bar=first / ROWS)
        if (first + BLOCK) % 12_000 == 0:
            summarize(run.store)


@pytest.fixture(scope="module")
def original(tmp_path_factory, small_parts):
    written = Run(tmp_path_factory.mktemp("summary") / "run")
    write(written)
    written.store.close()
    return written


@pytest.fixture
def run(original, tmp_path):
    written = copy.copy(original)
    written.folder = shutil.copytree(original.folder, tmp_path / "run")
    written.status, written.store = dict(original.status), Store(written.folder)
    yield written
    written.store.close()


def shown(folder, **choice):
    with closing(RecordFeed(folder, **choice)) as feed:
        return feed.catch_up(), feed.overview.catch_up()


def from_samples(folder, **choice):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Record, "summary_rows", lambda *_: [])
        return shown(folder, **choice)


def parts(folder):
    with Record(folder) as record:
        return len(Summary.read(record).parts)


def furthest_from_line(kept, every):
    """How far a reading lies from the piece of line that stands for it, in shares of the curve's size."""
    every = every[np.isfinite(every[:, 1:3]).all(axis=1)]
    after = np.searchsorted(kept[:, 0], every[:, 0]).clip(1)
    size = np.ptp(every[:, 1:3], axis=0)
    start, end, point = (rows[:, 1:3] / size for rows in (kept[after - 1], kept[after], every))
    along = end - start
    share = (((point - start) * along).sum(axis=1) / (along**2).sum(axis=1).clip(1e-300)).clip(0, 1)
    return np.nanmax(np.hypot(*(point - start - share[:, None] * along).T))


def assert_same_curve(history, whole, tolerance=0.001):
    kept, every = (rows.read(0, len(rows)) for rows in (history, whole))
    np.testing.assert_array_equal(kept, every[np.isin(every[:, 0], kept[:, 0])])
    assert history.extremes(len(history)) == whole.extremes(len(whole))
    assert furthest_from_line(kept, every) <= tolerance


def assert_same_trends(findings, folder):
    """Each bin has the least, greatest and last of the samples since the bin before it."""
    with Record(folder) as record:
        series = record.series()
    for name, (times, values) in series.items():
        whole, recent, row = findings.tracks[name]
        if len(times):
            ends = np.searchsorted(times, whole.time)
            starts = np.append(0, ends[:-1] + 1)
            assert ends[-1] == len(times) - 1 and whole.width <= times[-1] / 1500
            np.testing.assert_array_equal(whole.low[row], np.fmin.reduceat(values, starts))
            np.testing.assert_array_equal(whole.high[row], np.fmax.reduceat(values, starts))
            np.testing.assert_array_equal(whole.last[row], values[ends])
            last_minutes = recent.time > times[-1] - 600
            assert recent.time[0] < times[-1] - 600
            np.testing.assert_array_equal(
                recent.last[row, last_minutes], values[np.searchsorted(times, recent.time[last_minutes])]
            )


def assert_same_cycles(loop, exact):
    assert len(loop.cycles) == len(exact.cycles) > 0
    if exact.backbone:
        (x, y, _), (exact_x, exact_y, _) = np.transpose(loop.backbone), np.transpose(exact.backbone)
        assert np.interp(exact_x, x, y) == pytest.approx(exact_y, abs=0.02 * np.ptp(exact_y))
    for cycle, other in zip(loop.cycles, exact.cycles, strict=True):
        for name in ("x_max", "x_min"):
            assert loop.origin + getattr(cycle, name) == pytest.approx(exact.origin + getattr(other, name))
        for name in ("y_max", "y_min", "energy", "damping", "peak_strength_ratio"):
            wanted = getattr(other, name)
            assert getattr(cycle, name) == (
                wanted if isinstance(wanted, Missing) else pytest.approx(wanted, rel=0.001)
            )


def assert_as_from_samples(folder, thinned=True, tolerance=0.001, **choice):
    (snapshot, findings), (exact, exact_findings) = shown(folder, **choice), from_samples(folder, **choice)
    assert (snapshot.left_out > 0.4 * exact.rows) == thinned
    assert snapshot.rows + snapshot.left_out == exact.rows and not exact.left_out
    assert_same_curve(snapshot.history, exact.history, tolerance)
    assert snapshot.load_points == exact.load_points
    assert_same_trends(findings, folder)
    for loop, exact_loop in zip(findings.loops, exact_findings.loops, strict=True):
        assert_same_cycles(loop, exact_loop)
    return snapshot, findings


def test_every_panel_shows_what_the_samples_would(run):
    snapshot, findings = assert_as_from_samples(run.folder)
    extremes = snapshot.history.extremes(snapshot.rows)
    assert (extremes.span(0), extremes.span(1)) == (pytest.approx((-40, 55)), pytest.approx((-150, 100)))
    rows = snapshot.history.read(0, snapshot.rows)
    first, last = np.flatnonzero(np.isnan(rows[:, 2]))[[0, -1]]
    assert rows[[first - 1, first, last, last + 1], 0] / 0.02 == pytest.approx(
        [36_100, 36_101, 36_130, 36_131]
    )
    (loop,) = findings.loops
    assert len(loop.cycles) == 15  # the spike is no cycle, although it is the last row of a part
    assert loop.ends == pytest.approx(160 * np.arange(1, 16), abs=0.05)
    for cycle in loop.cycles[5:-1]:
        assert cycle.energy == pytest.approx(math.pi * 0.04 * 100e3 * math.sin(LAG), rel=1e-5)
        assert cycle.damping == pytest.approx(math.sin(LAG) / 2, rel=1e-3)


def test_only_the_end_is_read_from_the_samples(run, monkeypatch):
    firsts, read = [], Record.raw_blocks
    monkeypatch.setattr(Record, "raw_blocks", lambda *given: firsts.append(given[2]) or read(*given))
    shown(run.folder)
    assert min(firsts) > 30  # of 60 blocks


@pytest.mark.parametrize(("rows_a_cycle", "noise", "tolerance"), [(8000, 0.2, 0.02), (1500, 0.0, 0.001)])
def test_noisy_and_quick_cycles(tmp_path, rows_a_cycle, noise, tolerance):
    """Noise of 0.25 % of the loop's size widens the tolerance to about six times that."""
    angle = 2 * np.pi * np.arange(ROWS) / rows_a_cycle
    errors = np.random.default_rng(1).normal(0, noise, (2, ROWS))
    run = Run(tmp_path / "run")
    write(run, 40 * np.sin(angle) + errors[0], 100 * np.tanh(2 * np.sin(angle + LAG)) + errors[1])
    run.end()
    _, findings = assert_as_from_samples(run.folder, tolerance=tolerance)
    assert len(findings.loops[0].cycles) == ROWS // rows_a_cycle


@pytest.mark.parametrize(("start", "holds"), [(0.0, False), (700.0, False), (2400.5, True)])
def test_a_zero_of_the_past_sets_the_summary_aside_until_it_is_made_anew(run, start, holds):
    with closing(SummaryWriter(run.store, real_time=True)) as summarizer:
        assert not summarizer.add_part()
        batch = Batch()
        batch.zero("force", start, 0.4)
        run.write(MM[:12_000], KN[:12_000], batch=batch)
        assert_as_from_samples(run.folder, thinned=holds)
        assert sum(iter(summarizer.add_part, False)) == (1 if holds else 11)
    assert_as_from_samples(run.folder)


@pytest.mark.parametrize("start", [0.0, 100.0])
def test_a_correction_makes_the_summary_anew(run, start):
    run.end()
    correct(run.folder, ["force"], {"scale": "50 kN/V"}, start=start)
    snapshot, _ = assert_as_from_samples(run.folder)
    assert snapshot.history.extremes(snapshot.rows).span(1) == pytest.approx((-300, 200))


def test_a_photo_that_is_added_later_has_the_very_reading(run):
    with closing(RecordFeed(run.folder)) as opened_before:
        opened_before.catch_up()
        run.photo("crack.jpg", taken=0.02 * 4570 + 0.001)
        opened_after, _ = shown(run.folder)
        assert opened_after.left_out
        for snapshot in (opened_before.catch_up(), opened_after):
            assert snapshot.point_at(0.02 * 4570 + 0.001) == pytest.approx((MM[4569], KN[4569]))


def test_detail_brings_every_row_and_the_record_is_still_followed(run):
    with closing(RecordFeed(run.folder)) as feed:
        first = feed.catch_up()
        feed.read_detail()
        assert feed.poll() and not feed.snapshot.loading
        run.write([7.0], [8.0])
        detailed = feed.catch_up()
    assert detailed.history.curve is first.history.curve and not detailed.left_out
    np.testing.assert_allclose(detailed.history.read(0, detailed.rows)[:, 1], [*MM, 7.0])


def test_another_plot_is_read_from_the_samples(run):
    assert_as_from_samples(run.folder, thinned=False, x="drift")
    assert_as_from_samples(run.folder, x="force", y="displacement", system="us")


@pytest.mark.parametrize(
    "damage",
    [
        "DROP TABLE summaries",
        "ALTER TABLE summaries DROP COLUMN checksum",
        "DELETE FROM summaries WHERE kind = 'contents'",
        "DELETE FROM summaries WHERE kind = 'rows' AND through = (SELECT max(through) FROM summaries)",
        "UPDATE summaries SET data = zeroblob(length(data)) WHERE kind = 'rows'",
        "UPDATE summaries SET data = 'text' WHERE kind = 'part'",
        "UPDATE summaries SET number = 9 WHERE kind = 'rows' AND number = 1",
    ],
)
def test_a_damaged_summary_is_not_used_and_is_made_anew(run, damage):
    with closing(sqlite3.connect(run.folder / "record.sqlite")) as db, db:
        db.execute(damage)
    assert shown(run.folder)[0].rows == ROWS and not parts(run.folder)
    assert summarize(run.store) == parts(run.folder) == 10


def test_a_summary_that_ends_early_is_used_as_far_as_it_goes(run):
    run.write(MM[:16_000], KN[:16_000])
    assert len(assert_as_from_samples(run.folder)[1].loops[0].cycles) == 17


def with_rig(monkeypatch, *changes):
    text = written_runs.RIG
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    monkeypatch.setattr(written_runs, "RIG", text)
    return parse_rig(text)


def test_derived_channels_of_one_instrument_and_of_two(tmp_path, monkeypatch):
    derived = '[derived]\nwork = "force * displacement"\nrest = "displacement - slip"\n'
    with_rig(monkeypatch, ("[derived]\n", derived))
    run = Run(tmp_path / "run")
    write(run)
    run.end()
    assert {"work", "rest"} < set(assert_as_from_samples(run.folder)[1].tracks)


def test_a_loop_of_two_instruments_is_read_from_the_samples_but_not_its_panels(run, monkeypatch):
    """The rig file is changed, as on a resume."""
    batch = Batch()
    changes = ('displacement = "displacement"', 'displacement = "slip"'), ('"load-points"', '"1 s"')
    batch.rig(run.time, with_rig(monkeypatch, *changes))
    run.write(batch=batch)
    assert not parts(run.folder)
    assert summarize(run.store) == 10
    _, findings = assert_as_from_samples(run.folder, thinned=False)
    assert findings.loops[0].x == "slip"


def test_a_sensor_that_moves_to_another_input(run, monkeypatch):
    moved = with_rig(monkeypatch, ("scanner.101", "scanner.104"))
    batch = Batch()
    ids = batch.new_layout(run.time, moved, [], max(stream_ids(run.rig).values()))
    rows = np.zeros((16_000, 4))
    rows[:, 0] = run.time + 0.02 * np.arange(1, 16_001)
    rows[:, 1 + moved.column("io", "AIN0")] = MM[-16_000:] / 20
    rows[:, 1 + moved.column("io", "AIN1")] = KN[-16_000:] / 25
    batch.samples[ids["io"]] = rows.ravel()
    run.write(batch=batch)
    assert not parts(run.folder)
    assert summarize(run.store) == 11
    assert len(assert_as_from_samples(run.folder)[1].loops[0].cycles) == 17


def test_two_axes_and_their_orbit(tmp_path):
    example = Path(writer.__file__).parents[1] / "examples/bidirectional/rig.toml"
    rig = parse_rig(example.read_text(encoding="utf-8"))
    first = Batch()
    first.state("status", {"state": "finished", "time": 0.02 * ROWS})
    rows = np.zeros((ROWS, 1 + len(rig.instruments["io"].inputs)))
    rows[:, 0] = 0.02 * np.arange(ROWS)
    for axis, angle in (("x", ANGLE), ("y", 2 * ANGLE)):
        for name, volts in (("displacement", np.sin(angle)), ("force", np.sin(angle + LAG))):
            rows[:, 1 + rig.column("io", rig.channels[f"{name}_{axis}"].port)] = volts
    with closing(Store.create(tmp_path / "run", rig, [], first)) as store:
        for block in np.split(rows, 60):
            store.write(Batch({stream_ids(rig)["io"]: block.ravel()}))
        summarize(store)
    _, findings = assert_as_from_samples(store.folder)
    assert [len(loop.cycles) for loop in findings.loops] == [15, 30]
    assert len(findings.orbit) < ROWS / 2
    with closing(RecordFeed(store.folder)) as feed:
        feed.read_detail()
        orbit = feed.overview.catch_up().orbit
    assert len(orbit) == ROWS
    assert_same_curve(findings.orbit, orbit)


def test_the_page_keeps_a_peak_of_one_reading(run):
    with closing(PageFeed(run.folder, None, None, None)) as page:
        page.drain()
        loop = page.loop(0, 0)
        assert page.scene.snapshot.left_out
    points = np.reshape(loop["points"] + loop["tail"], (-1, 2))
    assert (points[:, 0].max(), points[:, 1].min()) == (55.0, -150.0)


@pytest.mark.parametrize("fixture", ["format-1", "format-1b", "format-2"])
def test_a_released_record_can_get_one(tmp_path, monkeypatch, fixture):
    file = next(Path(__file__).parents[1].glob(f"fixtures/{fixture}/**/record.sqlite"))
    shutil.copy(file, tmp_path)
    _, before = shown(tmp_path)
    monkeypatch.setattr(writer, "PART_BYTES", 4000)
    with closing(Store(tmp_path)) as store:
        assert summarize(store) == parts(tmp_path) > 0
    _, after = shown(tmp_path)
    assert_same_cycles(after.loops[0], before.loops[0])
    for name in before.tracks:
        np.testing.assert_array_equal(after.span(name, math.inf), before.span(name, math.inf))


@pytest.mark.parametrize(
    ("limit", "value", "count"),
    [("LEAST_RECORD", 1e9, 0), ("MOST_SHARE", 0.001, 1), ("MOST_CYCLE_BYTES", 10, 1)],
)
def test_its_size_is_bounded(tmp_path, monkeypatch, limit, value, count):
    monkeypatch.setattr(writer, limit, value)
    run = Run(tmp_path / "run")
    for _ in range(3):
        run.write(MM[:12_000], KN[:12_000])
    assert summarize(run.store) == count
    run.end()


@pytest.mark.parametrize("threaded", [True, False])
@pytest.mark.parametrize(("most_bytes", "count"), [(100, 2), (10, 0)], ids=["slow rig", "fast rig"])
def test_the_recorder_writes_it(tmp_path, monkeypatch, threaded, most_bytes, count):
    monkeypatch.setattr(recorder, "SUMMARY_EVERY", 5)
    monkeypatch.setattr(recorder, "MOST_SUMMARIZED", most_bytes)
    monkeypatch.setattr(writer, "PART_BYTES", 150)
    store = Run(tmp_path / "run").store
    recording = recorder.Recorder(store, threaded, summarizer=SummaryWriter(store, real_time=True))
    for number in range(1, 13):
        recording.add(1, number, [1.0, 2.0, 3.0])
        recording.commit(number)
        wait_until(lambda number=number: recording.committed == number, "the commit")
    assert recording.close(12.0) == ""
    assert parts(store.folder) == count


def test_a_summary_that_cannot_be_written_loses_no_reading(run, caplog):
    with closing(sqlite3.connect(run.folder / "record.sqlite")) as db:
        db.execute("CREATE TRIGGER refuse BEFORE INSERT ON summaries BEGIN SELECT raise(ABORT, 'full'); END")
    run.write(MM[:16_000], KN[:16_000])
    assert not summarize(run.store) and "could not be written" in caplog.text
    run.write([60.0], [0.0])
    assert shown(run.folder)[0].point_at(math.inf) == pytest.approx((60, 0))
