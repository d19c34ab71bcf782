import numpy as np
import pytest
from histories import path, reversed_cycles

from labctl.live.history import RowHistory
from labctl.live.outline import MOST_POINTS, Outline


def outline_of(x, y, pieces):
    history = RowHistory(3)
    outline = Outline(history)
    for part in np.array_split(np.arange(len(x)), pieces):
        history.append(part.astype(float), x[part], y[part])
        outline.advance(len(history))
    return np.concatenate([outline.points, outline.tail])


@pytest.mark.parametrize("pieces", [1, 7, 600])
def test_every_reversal_stays_though_an_elastic_loop_is_one_line(pieces):
    peaks = [1, 2, 5, 20, 50]
    x = np.pad(path(reversed_cycles(peaks), step=0.005), 100_000)
    x[1000:1010] = np.nan
    points = outline_of(x, 3 * x, pieces)
    assert len(points) < 1500 and np.isfinite(points).all()
    moving = points[np.diff(points[:, 1], prepend=np.nan) != 0, 1]
    turns = moving[1:-1][np.diff(np.sign(np.diff(moving))) != 0]
    # Within the tolerance, which is a thousandth of the loop's size.
    assert turns.tolist() == pytest.approx([sign * peak for peak in peaks for sign in (1, -1)], abs=0.1)


def test_the_area_of_noisy_ellipses_is_kept():
    rng, angle = np.random.default_rng(0), np.linspace(0, 80 * np.pi, 600_000)
    x, y = 30 * np.cos(angle) + rng.normal(0, 0.02, len(angle)), 100 * np.sin(angle)
    points = outline_of(x, y, 3)
    assert -np.trapezoid(points[:, 2], points[:, 1]) == pytest.approx(40 * np.pi * 30 * 100, rel=0.005)
    assert (points[:, 1].max(), points[:, 2].min()) == (x.max(), y.min())


def test_nothing_but_noise_is_bounded_too():
    x, y = np.random.default_rng(0).normal(size=(2, 100_000))
    points = outline_of(x, y, 4)
    assert len(points) <= MOST_POINTS and points[:, 1].max() == x.max()
