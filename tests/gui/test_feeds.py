import math
import time
from contextlib import closing

import numpy as np
import pytest

from labctl.errors import InputError
from labctl.live.player import Player, play_times
from labctl.live.quantities import shown_quantity
from labctl.live.record_feed import RecordFeed
from labctl.live.scene import live_scene, replay_scene
from labctl.record.store import Batch


def scene_of(feed, later=0.0):
    snapshot = feed.catch_up()
    return live_scene(snapshot, snapshot.heard + later)


def test_the_whole_history_and_then_the_tail(run):
    run.write([0, 40, -20], [0, 100, -80])
    with closing(RecordFeed(run.folder)) as feed:
        assert scene_of(feed).values == pytest.approx({"displacement": -20, "force": -80, "drift": -1})
        run.write([10], [120], targets={"displacement": 0.05})
        scene = scene_of(feed)
    assert scene.rows == 4
    assert scene.extremes.y_max == pytest.approx((10, 120))
    assert scene.extremes.x_max == pytest.approx((40, 100))
    assert scene.targets == pytest.approx({"displacement": 50})


def test_us_units_reach_values_and_limits(run):
    run.write([25.4], [44.482216])
    with closing(RecordFeed(run.folder, system="us")) as feed:
        scene = scene_of(feed)
    assert scene.point == pytest.approx((1, 10))
    assert [limit.value for limit in scene.subject.limits] == pytest.approx([-44.962, 44.962], abs=1e-3)


def test_a_new_zero_redraws_the_past(run):
    run.write([0, 10], [50, 75])
    with closing(RecordFeed(run.folder)) as feed:
        assert scene_of(feed).extremes.span(1) == pytest.approx((50, 75))
        batch = Batch()
        batch.zero("force", 0.0, 2.0)
        run.write(batch=batch)
        assert scene_of(feed).extremes.span(1) == pytest.approx((0, 25))


def test_a_slow_channel_has_only_its_own_points_and_the_readouts_stay_live(run):
    with closing(RecordFeed(run.folder, x="SLIP")) as feed:
        run.write([1, 2], [10, 20])
        scene_of(feed)
        run.scan(0.5)
        run.write([3, 4], [30, 40])
        scene = scene_of(feed)
    assert scene.rows == 1
    assert scene.point == pytest.approx((0.5, 20))
    assert scene.values["force"] == pytest.approx(40)


def test_an_unknown_channel_is_refused_with_the_nearest(run):
    with pytest.raises(InputError, match=r'--y: .*did you mean "force"'):
        RecordFeed(run.folder, y="forse")


def test_a_bad_reading_is_not_replaced_by_the_last_good_one(run):
    run.write([1, 2], [10, np.nan])
    with closing(RecordFeed(run.folder)) as feed:
        assert math.isnan(scene_of(feed).values["force"])


def test_each_way_of_going_stale(run):
    run.write([1], [1])
    with closing(RecordFeed(run.folder)) as feed:
        assert not scene_of(feed, later=0.5).stale
        assert "nothing from the engine for 5 s" in scene_of(feed, later=5).stale
        run.time += 10
        run.write()
        assert "no new reading of displacement, force" in scene_of(feed).stale
        run.write([1], [1])
        assert not scene_of(feed).stale
        run.store._lock.release()
        assert "engine is gone" in scene_of(feed).stale
        run.write(state="finished")
        assert not scene_of(feed, later=1000).stale


def test_an_engine_that_hung_before_the_window_opened_is_stale_at_once(run):
    run.write([1], [1], wall=time.time() - 600)
    with closing(RecordFeed(run.folder)) as feed:
        assert "10 min" in live_scene(feed.catch_up(), time.monotonic()).stale


def test_a_failed_read_is_shown_and_loses_no_row(run, qtbot, monkeypatch):
    def full(*_):
        raise OSError("the disk is full")

    run.write([1], [1])
    with closing(RecordFeed(run.folder)) as feed:
        feed.catch_up()
        with monkeypatch.context() as patch:
            patch.setattr("labctl.live.history.RowHistory.append", full)
            feed.start()
            run.write([2], [2])
            qtbot.waitUntil(lambda: "disk is full" in live_scene(feed.snapshot, 0).stale, timeout=20_000)
        qtbot.waitUntil(lambda: feed.snapshot.rows == 2 and not feed.snapshot.fault, timeout=20_000)


def test_a_replay_shows_only_what_had_happened(run):
    for number, reach in ((1, 10), (2, 20)):
        run.write([reach] * 50, [reach * 2] * 50, [("cycle", {"number": number})])
        run.write([-reach] * 50, [-reach] * 50, [("load_point", {"number": number})])
    now = [0.0]
    player = Player(2.0, clock=lambda: now[0])
    with closing(RecordFeed(run.folder)) as feed:
        snapshot = feed.catch_up()
    assert replay_scene(snapshot, player).rows == 1
    now[0] = 0.745
    scene = replay_scene(snapshot, player)
    assert (scene.rows, scene.cycle_start, scene.status["cycle"], scene.load_points) == (75, 0, 1, 1)
    assert scene.extremes.span(1) == pytest.approx((-10, 20))
    now[0] = 100
    scene = replay_scene(snapshot, player)
    assert (scene.rows, scene.cycle_start, scene.status["cycle"], player.playing) == (200, 100, 2, False)
    assert [place for _, place in snapshot.load_points] == [pytest.approx((10, 20)), pytest.approx((20, 40))]


def test_a_pause_or_a_new_speed_never_jumps():
    now = [0.0]
    player = Player(1.0, clock=lambda: now[0])
    player.cover(0, 1000)
    now[0] = 10
    player.set_speed(5)
    now[0] = 12
    player.pause()
    now[0] = 500
    player.play()
    now[0] = 501
    assert player.position() == 10 + 2 * 5 + 5


def test_play_times():
    times, timed = play_times(np.array([5, 6, np.nan, 7, 0, 1]), 6)
    assert timed and times.tolist() == [5, 6, 6, 7, 7, 8]
    for useless in (None, np.zeros(4)):
        times, timed = play_times(useless, 4)
        assert not timed and times.tolist() == [0, 10, 20, 30]


@pytest.mark.parametrize(
    ("name", "unit", "value", "text"),
    [
        ("Drift", "rad", 0.02, "+2 %"),
        ("drift", "%", 2, "+2 %"),
        ("drift", "", 0.02, "+0.02"),
        ("load", "counts of something", -123456.7, "-123457 counts of something"),
        ("load", "kip", 1, "+4.4482 kN"),
    ],
)
def test_a_files_units(name, unit, value, text):
    shown = shown_quantity(name, unit, "si", si=False)
    assert shown.text(value * shown.scale) == text
