"""Histories are built from a list of peaks, so the right reversals are known beforehand."""

import numpy as np
import pytest
from histories import bilinear, path, reversed_cycles

from labctl.analysis import analyze
from labctl.analysis.cycle_tracker import CycleTracker
from labctl.analysis.turning import turning_points

LADDER = [a for a in (1, 2, 4, 8, 15, 30, 60, 100) for _ in range(2)]
CUREE = [5] * 6 + [a * f for a in (7.5, 10, 20, 40, 70, 100) for f in (1, 0.75, 0.75)]
PEAKS = {
    "a hundredfold ladder": reversed_cycles(LADDER),
    "a hundredfold jump": reversed_cycles([1, 1, 100, 100]),
    "negative first": [-p for p in reversed_cycles(LADDER)],
    "trailing cycles": reversed_cycles(CUREE),
    "sequential phases": reversed_cycles([a * f for a in (20, 50, 100) for f in (1, 0.75, 0.5, 0.25, 1, 1)]),
    "decay": reversed_cycles([100 * 0.7**n for n in range(12)]),
    "small cycles between large": reversed_cycles([15, 50, 80, 15, 15, 15, 100, 5, 100]),
    "a small cycle last": reversed_cycles([20, 5, 50, 5, 100, 5]),
    "one-sided": [0, *(p for a in LADDER[2:] for p in (a, 0))],
    "one-sided with a growing set": [0, *(p for a in (10, 20, 40, 70, 100) for p in (a, a - 10))],
    "about a preload": [0, *[100, 94] * 8, 100, 0],
    "near fault": [0, -33, 100, 17, 83, 33, 67, 33, 67, -33, 50, 0],
}


def clean(x, y, rng):
    return x, y


def noisy(x, y, rng):
    return x + rng.normal(0, 0.06, len(x)), y + rng.normal(0, 0.3, len(x))


def noise_that_force_follows(x, y, rng):
    x = x + rng.normal(0, 0.05, len(x))
    return x, bilinear(x, hardening=0.05)


def quantised(x, y, rng):
    return np.round((x + rng.normal(0, 0.03, len(x))) / 0.1) * 0.1, np.round(y)


def idle(x, y, rng):
    return noisy(*(np.pad(v, 20_000, mode="edge") for v in (x, y)), rng)


def wandering(x, y, rng):
    """Filtered noise, which is smooth from one row to the next."""
    x, y = (np.pad(v, 5000, mode="edge") for v in (x, y))
    slow = [np.convolve(rng.normal(0, 1, len(x)), np.hanning(31), "same") / 3.35 for _ in "xy"]
    return x + 0.08 * slow[0], y + 0.3 * slow[1]


def offset(x, y, rng):
    return noisy(x + 740, y, rng)


def spiked(x, y, rng):
    x, y = noisy(x, y, rng)
    for row in np.linspace(60, len(x) - 60, 9).astype(int):
        x[row : row + rng.integers(1, 4)] = rng.choice([-9999, 150, x[row] + 8])
    return x, y


def flipped(x, y, rng):
    return noisy(x, -y, rng)


def in_metres(x, y, rng):
    x, y = noisy(x, y, rng)
    return x / 1000, y * 1000


def track(x, y, size):
    tracker = CycleTracker()
    for start in range(0, len(x), size):
        tracker.add(x[start : start + size], y[start : start + size])
    return tracker


@pytest.mark.parametrize("history", PEAKS)
@pytest.mark.parametrize(
    "spoil",
    [clean, noisy, noise_that_force_follows, quantised, idle, wandering, offset, spiked, flipped, in_metres],
)
def test_every_reversal_is_found_and_no_other(history, spoil):
    peaks = PEAKS[history]
    x = path(peaks, step=0.1, hold=40)
    x, y = spoil(x, bilinear(x, hardening=0.05), np.random.default_rng(len(history)))
    found = analyze(x, y).reversal_rows
    scale, shift = 1000 if spoil is in_metres else 1, 740 if spoil is offset else 0
    assert x[found] * scale - shift == pytest.approx(peaks[1:-1], abs=0.5)
    assert [r.x for r in track(x, y, 997).reversals()] == pytest.approx(x[found], abs=0.15 / scale)


@pytest.mark.parametrize("history", PEAKS)
@pytest.mark.parametrize("points", [2, 3, 7])
def test_a_coarse_trace_is_not_taken_for_noise(history, points):
    x = path(PEAKS[history], points=points)
    assert x[analyze(x, bilinear(x, hardening=0.05)).reversal_rows] == pytest.approx(PEAKS[history][1:-1])


def test_a_list_of_peaks_alone():
    x = np.array(reversed_cycles([5, 5, 10, 10, 20, 20, 40, 40, 60, 60]))
    assert analyze(x, 100 * np.tanh(x / 10)).reversals == 20


def test_relaxation_in_a_hold_is_no_reversal_and_leaves_the_peak_force():
    x = path([0, 15, 30, -15, -30, 0], step=0.1, hold=300)
    y, resting = bilinear(x), np.diff(x, prepend=-1) == 0
    since = np.arange(len(x)) - np.maximum.accumulate(np.where(resting, 0, np.arange(len(x))))
    relaxed = 0.15 * (1 - np.exp(-since / 60))
    result = analyze(x - np.sign(y) * relaxed, y * (1 - relaxed))
    assert result.reversals == 2
    assert [(p.x, p.y) for p in result.backbone["positive"]] == [(0, 0), (10, 100), (30, 100)]


def test_slips_and_hesitations_are_no_reversals():
    x = path([0, 20, -20, 12, 9, 40, 38.5, 40.5, 5, 11, -40, -30, -32, 0], step=0.1)
    y = 100 * np.tanh(x / 30)
    assert x[analyze(x, y).reversal_rows] == pytest.approx([20, -20, 40.5, -40])


def test_hum_on_both_channels_is_no_loading():
    x = np.pad(path(reversed_cycles([5, 10, 20, 40]), step=0.02, hold=500), 3000)
    hum = 0.5 * np.sin(0.31 * np.arange(len(x)))
    x, y = x + hum, bilinear(x) + 2 * hum
    assert analyze(x, y).reversals == len(track(x, y, 500).reversals()) == 8


def test_small_cycles_that_creep_far_are_all_counted():
    x = path([0, *(0.1 * n + a for n in range(500) for a in (1, 0))], points=10)
    assert analyze(x, x - np.linspace(0, 50, len(x))).reversals == 999


def test_seating_before_the_first_push_is_no_reversal():
    x = path([0, -0.6, 10, -10, 0], step=0.1)
    assert x[analyze(x, bilinear(x)).reversal_rows] == pytest.approx([10, -10])


@pytest.mark.parametrize("rows", [30, 1000, 200_000])
def test_noise_alone_has_no_cycles(rows):
    x, y = np.random.default_rng(rows).normal(size=(2, rows))
    assert analyze(x, y).reversals == 0
    assert track(x, y, 5000).count == 0


@pytest.mark.parametrize("seed", range(6))
def test_heavy_noise_leaves_the_cycles_that_stand_above_it(seed):
    rng = np.random.default_rng(seed)
    x = path(reversed_cycles([20, 20, 50, 50, 100, 100]), points=int(rng.choice([60, 400, 5000])))
    y = bilinear(x)
    assert analyze(x + rng.normal(0, 1.5, len(x)), y + rng.normal(0, 3, len(x))).reversals == 12


@pytest.mark.parametrize("seed", range(5))
def test_turning_points_agree_with_a_plain_dead_band_filter(seed):
    x = np.cumsum(np.random.default_rng(seed).normal(size=5000))
    x[0] = x.min() - 20
    expected, heading, tip = [], 1, 0
    for row, value in enumerate(x):
        if heading * (value - x[tip]) > 0:
            tip = row
        elif heading * (x[tip] - value) > 6:
            expected.append(tip)
            heading, tip = -heading, row
    assert turning_points(x, 6).tolist() == sorted({0, *expected, tip, len(x) - 1})


def test_a_preload_and_then_a_push_to_rupture_keeps_its_sign():
    x = path([0, 4, 1, 60], step=0.1)
    found = analyze(x, np.where(x > 58, 0, bilinear(x)))
    assert (found.sense, found.peak["positive"].y) == (1, pytest.approx(100))


def test_a_row_that_spikes_in_both_axes_puts_no_point_on_the_backbone():
    x = path(reversed_cycles([5, 20, 40]), step=0.25)
    y = bilinear(x)
    x[10], y[10] = 35, 99  # on the way to 5 mm and 50 kN
    for backbone in (analyze(x, y).backbone, track(x, y, 50).backbone()):
        assert [(p.x, p.y) for p in backbone["positive"]] == [(0, 0), (5, 50), (20, 100), (40, 100)]
