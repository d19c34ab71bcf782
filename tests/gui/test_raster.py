import math

import numpy as np
import pytest

from labctl.gui.plot.raster import LoopLayers, Raster, View
from labctl.live.cycle_starts import CycleStarts
from labctl.live.framing import axis_range
from labctl.live.history import CHUNK, RowHistory

#: One unit a pixel, so that the point (x, y) is in row 100 - y and column x.
VIEW = View(0.0, 200.0, 0.0, 100.0, 200, 100)


def picture(raster, onto=None):
    whole = np.zeros((raster.view.height, raster.view.width), int) if onto is None else onto
    if changes := raster.take_changes():
        left, top, pixels = changes
        whole[top : top + pixels.shape[0], left : left + pixels.shape[1]] = pixels
    return whole


def history_of(x, y):
    history = RowHistory(3)
    history.append(np.arange(len(x), dtype=float), np.asarray(x, float), np.asarray(y, float))
    return history


def drawn(x, y, view=VIEW):
    sheet = LoopLayers(history_of(x, y), view, (1.5, 1.5))
    assert sheet.advance(0, len(x), math.inf)
    return picture(sheet.present)


def test_a_peak_of_one_sample_in_a_million_is_drawn():
    x, y = np.linspace(10, 190, 1_000_000), np.full(1_000_000, 20.5)
    y[333_337] = 90.5
    ink = drawn(x, y)
    assert ink[9:80, 69:72].any(axis=1).all()
    assert not ink[:7].any()
    assert not ink[:77, :67].any() and not ink[:77, 73:].any()


def test_ink_follows_a_circle_and_lies_nowhere_else():
    angle = np.linspace(0, 2 * np.pi, 60)
    rows, columns = np.nonzero(drawn(100 + 40 * np.cos(angle), 50 + 40 * np.sin(angle)))
    across, up = columns + 0.5 - 100, 50 - rows - 0.5
    assert np.abs(np.hypot(across, up) - 40).max() < 2
    assert len(set(np.degrees(np.arctan2(up, across)) // 3)) == 120


def test_a_missing_reading_breaks_the_line():
    ink = drawn([10, 50, 100, 150, 190], [50, 50, np.nan, 50, 50])
    assert ink[50, 10:50].all() and ink[50, 150:190].all()
    assert not ink[:, 53:147].any()


@pytest.mark.parametrize("far", [1e3, 1e12])
def test_a_segment_with_both_ends_out_of_view_is_drawn(far):
    assert drawn([-far, far], [50, 50])[50].all()
    assert drawn([100, 100], [-far, far])[:, 100].all()
    assert not drawn([-far, far], [500, 500]).any()


def test_absurd_values_do_not_stop_the_drawing():
    assert drawn([1e308, -1e308, np.inf, 10, 50], [1e308, 0, 5, 50, 50])[50, 10:50].all()


def test_drawing_in_small_steps_gives_the_same_picture():
    x, y = np.random.default_rng(1).uniform(-20, 220, (2, 40))
    raster, ink = Raster(VIEW, 1.5), None
    for first in range(39):
        raster.draw(x[first : first + 2], y[first : first + 2])
        ink = picture(raster, ink)
    assert (ink == drawn(x, y)).all()


def test_costly_segments_are_put_off_and_never_skipped():
    x, y = np.full(3001, 10.0), np.resize([5.0, 95.0], 3001)
    x[1500] = 190
    assert Raster(VIEW, 1.5).draw(x, y) < 1500
    assert drawn(x, y)[:, 189].any()


def test_a_finished_cycle_moves_to_the_past():
    sheet = LoopLayers(history_of([10, 90, 190], [50, 50, 50]), VIEW, (1.5, 4))
    sheet.advance(0, 3, math.inf)
    present = picture(sheet.present)
    assert present[50, 10:190].all()
    sheet.advance(2, 3, math.inf)
    present = picture(sheet.present, present)
    assert present[50, 90:190].all() and not present[:, :86].any()
    assert picture(sheet.past)[50, 10:90].all()
    assert not sheet.can_reach(0, 1)


def test_history_gives_the_extremes_of_any_beginning():
    x, y = np.random.default_rng(2).normal(size=(2, 6 * CHUNK)).cumsum(axis=1)
    y[::7] = np.nan
    history = RowHistory(3)
    for part in np.array_split(np.arange(len(x)), 11):
        history.append(part * 0.5, x[part], y[part])
    for rows in (2, CHUNK, CHUNK + 1, 50_000, len(x)):
        extremes = history.extremes(rows)
        assert extremes.span(0) == (x[:rows].min(), x[:rows].max())
        assert extremes.y_max == (x[np.nanargmax(y[:rows])], np.nanmax(y[:rows]))
        assert history.rows_until((rows - 1) * 0.5) == rows
    assert history.rows_until(-1) == 0


@pytest.mark.parametrize("offset", [0, 1])
def test_a_lap_starts_at_the_rising_crossing_despite_noise(offset):
    x = offset + np.sin(np.arange(5500) * 2 * np.pi / 1000) + np.random.default_rng(3).normal(0, 0.01, 5500)
    laps = CycleStarts()
    for part in np.array_split(x, 37):
        laps.add(part)
    assert laps.start(3900) == pytest.approx(3000, abs=10)
    assert laps.start(5500) == pytest.approx(5000, abs=10)


def test_the_view_holds_a_growing_loop_and_seldom_jumps():
    spans = [None]
    for reach in np.linspace(10, 100, 2000):
        spans.append(axis_range(spans[-1], [-reach, reach], [], 150, growing=True))
        assert spans[-1][0] < -reach and reach < spans[-1][1]
    assert len(set(spans)) < 25


def test_a_limit_comes_into_view_when_it_is_near():
    assert axis_range(None, [-20, 20], [200], 0, growing=False)[1] < 30
    assert axis_range(None, [-150, 150], [200], 0, growing=False)[1] > 200


@pytest.mark.parametrize("values", [[], [np.nan], [0, 0], [5, 5], [-1e308, 1e308]])
def test_any_data_has_a_range(values):
    low, high = axis_range(None, values, [], 0, growing=False)
    assert -math.inf < low < high < math.inf
