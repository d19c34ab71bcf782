"""How a test was recorded must not change its answer. Each seed is one specimen under one kind of loading."""

import numpy as np
import pytest
from histories import path, reversed_cycles
from made_up import peak_oriented

from labctl.analysis import analyze


def record(seed):
    """x, y, and the true envelope. Loading goes on past failure."""
    rng = np.random.default_rng(seed)
    bend = rng.uniform(2, 6)
    peak = bend * rng.uniform(2, 5)
    end = peak * rng.uniform(1.5, 2.5)
    corners = [0, bend / 3, bend, peak, end, 1.3 * end]
    envelope = corners, [0, rng.uniform(35, 45), rng.uniform(65, 85), 100, rng.uniform(50, 70), 10]
    peaks = [
        [0, corners[-1]],
        reversed_cycles([amplitude for amplitude in corners[1:] for _ in range(2)]),
        reversed_cycles([share * amplitude for amplitude in corners[2:] for share in (1, 0.75)]),
    ][seed % 3]
    x = path(peaks, points=1500 if seed % 3 == 0 else 120)
    return x, peak_oriented(x, envelope, pinch=rng.choice([0, 0.15])), envelope


def answer(x, y, length=1.0, force=1.0):
    """Peak force, ultimate displacement, and yield, back in the first units and signs."""
    result = analyze(x * length, y * force)
    side = "positive" if length > 0 else "negative"
    point, ultimate = result.yields[side]["eeep"], result.ultimate[side]
    assert point.doubt is None and not ultimate.lower_bound
    return result.peak[side].y / force, ultimate.x / length, point.y / force, point.x / length


def finer(values):
    return np.interp(np.arange(3 * len(values) - 2) / 3, np.arange(len(values)), values)


#: Each change, and how far it may move the answer.
CHANGES = {
    "inches and newtons": (lambda x, y, rng: (x, y, 1 / 25.4, 1000), 1e-6),
    "the sign of force": (lambda x, y, rng: (x, y, 1, -1), 1e-9),
    "the sign of x": (lambda x, y, rng: (x, y, -1, 1), 1e-9),
    "both signs": (lambda x, y, rng: (x, y, -1, -1), 1e-9),
    "the origin": (lambda x, y, rng: (x + rng.choice([-1, 1]) * 10 ** rng.uniform(0, 3), y), 1e-6),
    "three times the rows": (lambda x, y, rng: (finer(x), finer(y)), 0.01),
    "half the rows": (lambda x, y, rng: (x[::2], y[::2]), 0.01),
    "noise": (lambda x, y, rng: (x + rng.normal(0, 0.005, len(x)), y + rng.normal(0, 0.15, len(x))), 0.04),
    "a recoil": (lambda x, y, rng: (np.append(x, x[-1] - rng.uniform(0, 2)), np.append(y, -1)), 1e-6),
    "a cut": (lambda x, y, rng: (x[: -rng.integers(1, 150)], y), 0.005),
}


@pytest.mark.parametrize("seed", range(12))
def test_the_answer_is_that_of_the_true_envelope_however_it_was_recorded(seed):
    x, y, envelope = record(seed)
    expected = answer(x, y)
    assert expected == pytest.approx(answer(*map(np.array, envelope)), rel=0.01)
    for name, (change, tolerance) in CHANGES.items():
        changed_x, changed_y, *scales = change(x, y, np.random.default_rng(seed))
        found = answer(changed_x, changed_y[: len(changed_x)], *scales)
        assert found == pytest.approx(expected, rel=tolerance), name
