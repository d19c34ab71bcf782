import numpy as np
import pytest

from labctl.readers import open_source
from labctl.readers.parsing import bad_values


@pytest.fixture
def loop():
    """Time, displacement and force of ten growing cycles, with noise."""
    time = np.arange(4000) / 10
    x = time / 20 * np.sin(2 * np.pi * time / 40)
    noise = np.random.default_rng(4).normal(0, 0.01, (4000, 2))
    return np.column_stack([time, x + noise[:, 0], 50 * np.tanh(x / 10) + noise[:, 1]])


@pytest.fixture
def read(tmp_path):
    def opened(rows, **flags):
        np.savetxt(tmp_path / "loop.csv", rows, "%.9g", ",", header="t [s],u [mm],F [kN]", comments="")
        return open_source(tmp_path / "loop.csv", **flags)

    return opened


def test_sound_records_draw_no_warning(loop, read):
    idle = np.column_stack(
        [np.arange(-40_000, 0) / 10, np.random.default_rng(5).normal(0, 0.01, (40_000, 2))]
    )
    for rows in (loop, loop[::100], np.vstack([idle, loop])):
        assert read(rows).warnings == []


def test_spikes_are_kept_unless_asked(loop, read):
    loop[[500, 2000, 2001], 1] += 15
    kept, cleaned = read(loop), read(loop, despike=True)
    assert len(kept.x.values) == 4000
    assert "u: 2 spikes in 3 rows" in kept.warnings[0] and "line 502" in kept.warnings[0]
    assert cleaned.time == pytest.approx(np.delete(loop[:, 0], [500, 2000, 2001]))


def test_blocked_sensor_is_one_spike(loop, read):
    loop[3880:3925, 1] += np.minimum(np.minimum(np.arange(1, 46), np.arange(45, 0, -1)), 3) * 60
    assert read(loop, despike=True).x.values.max() < 20


def test_quick_unloading_is_no_spike(loop, read):
    loop[3650:3655, 1:] -= [6, 30]
    assert read(loop).warnings == []


def test_overload_code_is_no_reading_and_a_placeholder_is_only_reported(loop, read):
    loop[10, 2], loop[20, 2] = 9.9e37, -9999
    source = read(loop)
    assert (len(source.y.values), source.y.values.min()) == (3999, -9999)
    assert "1 sentinel (9.9e+37" in source.warnings[0] and "1 likely sentinel" in source.warnings[2]
    assert read(loop, despike=True).y.values.min() > -50


def test_frozen_stretch(loop, read):
    loop[3000:3100, 2] = loop[3000, 2]
    (warning,) = read(loop).warnings
    assert "F: 1 frozen stretch" in warning and "100 rows" in warning and "line 3002" in warning


def test_gap_and_clock_set_back(loop, read):
    loop[1000:, 0] += 60
    loop[3000:, 0] -= 5
    gap, back = read(loop).warnings
    assert "1 gap in time, the longest 60.1 s before line 1002" in gap and "backward" in back


def test_a_small_stiff_cycle_ahead_of_a_long_weak_test_is_no_spike():
    weak = np.sin(np.linspace(0, 60 * np.pi, 20_000))
    stiff = np.interp(np.arange(41), [0, 6, 34, 40], [0, 1, 1, 0])
    x, y = (
        np.concatenate([[0] * 9, stiff, [0] * 9, 100 * weak]),
        np.concatenate([[0] * 9, 80 * stiff, [0] * 9, 5 * weak]),
    )
    assert not bad_values.spikes(y, x).any()
    x[9:50] = 0
    assert bad_values.spikes(y, x)[15:43].all()
