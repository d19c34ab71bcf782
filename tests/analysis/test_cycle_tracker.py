import tracemalloc

import numpy as np
import pytest
from histories import bilinear, path, reversed_cycles

from labctl.analysis import analyze
from labctl.analysis.cycle_tracker import CycleTracker


@pytest.mark.parametrize("size", [1, 7, 5000])
def test_the_table_and_backbone_match_the_whole_record(size):
    rng = np.random.default_rng(1)
    x = path(reversed_cycles([5, 20, 20, 40, 30]), step=0.1 if size == 1 else 0.03)
    y = bilinear(x, hardening=0.05) + rng.normal(0, 0.1, len(x))
    x = x + rng.normal(0, 0.01, len(x))
    tracker, whole = CycleTracker(), analyze(x, y)
    for start in range(0, len(x), size):
        rows = slice(start, start + size)
        tracker.add(x[rows], y[rows], np.arange(len(x))[rows] / 50)
        if start % 700 == 0:
            tracker.cycles()
    assert tracker.count == 5
    assert [(r.row, r.time) for r in tracker.reversals()] == [(row, row / 50) for row in whole.reversal_rows]
    for live, final in zip(tracker.cycles(), whole.cycles, strict=True):
        assert (live.kind, live.level, live.x_max, live.y_min) == (
            final.kind,
            final.level,
            final.x_max,
            final.y_min,
        )
        assert live.energy == pytest.approx(final.energy, rel=1e-3, abs=1)
        assert live.residual_positive == pytest.approx(final.residual_positive, abs=0.05)
    assert tracker.backbone() == whole.backbone


def test_a_cycle_counts_once_it_is_complete():
    tracker, counts = CycleTracker(), []
    x = path([0, 20, 0, -20, 0, 20], points=100)
    for part in np.split(np.arange(len(x)), [101, 201, 301, 401]):
        tracker.add(x[part], 5 * x[part])
        counts.append((len(tracker.reversals()), tracker.count))
    assert counts == [(0, 0), (1, 0), (1, 0), (2, 1), (2, 1)]


def test_bad_readings_are_passed_over_and_keep_their_rows():
    tracker = CycleTracker()
    assert (tracker.count, tracker.reversals(), tracker.backbone()) == (
        0,
        [],
        {"positive": [], "negative": []},
    )
    x = path([0, 10, -10, 0], points=50)
    y = 2 * x
    x[5:9], y[70] = np.nan, np.inf
    tracker.add([], [])
    tracker.add(x, y)
    assert [r.row for r in tracker.reversals()] == [50, 100]


def test_memory_does_not_grow_with_idle_rows():
    tracker, rng, sizes = CycleTracker(), np.random.default_rng(2), []
    x = path(reversed_cycles([10, 20]), step=0.05)
    tracker.add(x, bilinear(x))
    tracemalloc.start()
    for _ in range(2):
        for _ in range(40):
            tracker.add(*rng.normal(0, 0.01, (2, 5000)))
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] - sizes[0] < 20_000  # the rows themselves are 3.2 MB
    assert tracker.count == 2
