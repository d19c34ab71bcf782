"""Turning points of one signal, and the noise and spikes that make false ones."""

import math
from collections import Counter
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from labctl.analysis.arrays import Array, Rows, distinct

#: The longest spike, and the steps on each side of it against which it is judged, in rows.
SPIKE_ROWS, SPIKE_CONTEXT = 3, 3
#: No rule here looks further than this many rows from the one that it judges.
REACH = SPIKE_ROWS + SPIKE_CONTEXT + 1
#: A step back and forth of this share of the range is not taken for noise, unless force ignores most such.
LARGEST_JITTER = 0.03
#: Noise turns at least this share of the steps that are no larger than itself. Rarer jitter is stray rows,
#: unless it is under the second share of the range, as the last digit's flicker is.
COMMON, FLICKER = 0.08, 0.003
_BINS_AN_OCTAVE = 8


class Noise:
    """A sensor's noise, from its jitter: single steps against the steps before and after them.

    Smoothness is not asked for, so a coarse trace of a clean loop has no noise. Only a histogram is kept.
    """

    def __init__(self) -> None:
        #: The smallest step seen: the sensor's resolution is no coarser.
        self.resolution = math.inf
        #: By size: the steps that jitter, and all steps.
        self._counts: Counter[int] = Counter()
        self._all: Counter[int] = Counter()
        self._with_force = 0
        self._steps = np.empty((2, 0))

    def add(self, dx: Array, dy: Array) -> None:
        moved = dx != 0
        # In a large block, a sample tells as well how common each size is.
        every = len(dx) // 4096 | 1
        self._all.update({size: every * count for size, count in _histogram(np.abs(dx[::every])).items()})
        if not moved.all():
            dx, dy = dx[moved], dy[moved]
        dx = np.concatenate([self._steps[0], dx])
        dy = np.concatenate([self._steps[1], dy])
        self._steps = np.array([dx[-2:], dy[-2:]])
        if not len(dx):
            return
        sizes = np.abs(dx)
        self.resolution = min(self.resolution, float(sizes.min()))
        turns, force_turns = np.diff(dx > 0), np.diff(dy > 0)
        jitter = turns[1:] & turns[:-1]
        if jitter.any():
            self._with_force += int(np.count_nonzero(jitter & force_turns[1:] & force_turns[:-1]))
            self._counts.update(_histogram(sizes[1:-1].compress(jitter)))

    def saved(self) -> dict[str, Array]:
        """All that it knows, for `restored`."""
        return {
            "noise": np.array([self.resolution, self._with_force]),
            "jitter": np.array(list(self._counts.items()), dtype=float),
            "sizes": np.array(list(self._all.items()), dtype=float),
            "steps": self._steps,
        }

    @classmethod
    def restored(cls, saved: Mapping[str, Array]) -> "Noise":
        noise = cls()
        noise.resolution = float(saved["noise"][0])
        noise._with_force = int(saved["noise"][1])
        noise._counts.update(dict(saved["jitter"].astype(int).tolist()))
        noise._all.update(dict(saved["sizes"].astype(int).tolist()))
        noise._steps = saved["steps"]
        return noise

    def band(self, span: float) -> float:
        """The widest swing that noise alone makes: about 12 σ if it is Gaussian. `span` is the range."""
        if not self._counts:
            return 0.0
        bins, counts = np.array(sorted(self._counts.items())).T
        sizes, total = np.exp2(bins / _BINS_AN_OCTAVE), int(counts.sum())
        small = sizes < LARGEST_JITTER * span
        # Large jitter that force follows is a record of peaks alone. Rare large jitter is spikes.
        if total < 10 or self._with_force > 0.8 * total or counts[small].sum() > 0.5 * total:
            sizes, counts = sizes[small], counts[small]
        if counts.sum() >= 3 and not self._is_common(_usual(sizes, counts)):
            sizes, counts = sizes[sizes < FLICKER * span], counts[sizes < FLICKER * span]
        if counts.sum() < 3:
            return 0.0
        return float(min(3.6 * _usual(sizes, counts), 2.5 * sizes[-1]))

    def _is_common(self, size: float) -> bool:
        largest = round(math.log2(size) * _BINS_AN_OCTAVE)
        jitter = sum(count for key, count in self._counts.items() if key <= largest)
        steps = sum(count for key, count in self._all.items() if key <= largest)
        return jitter >= COMMON * steps


def _usual(sizes: Array, counts: Rows) -> float:
    """The size that nine in ten do not pass."""
    return float(sizes[np.searchsorted(np.cumsum(counts), 0.9 * counts.sum())])


def _histogram(steps: Array) -> dict[int, int]:
    """How many steps there are of each size, on a scale of powers of two. `steps` have no sign."""
    if not steps.all():
        steps = steps[steps != 0]
    if not len(steps):
        return {}
    bins = np.ceil(np.log2(steps) * _BINS_AN_OCTAVE).astype(int)
    least = int(bins.min())
    return {least + offset: count for offset, count in enumerate(np.bincount(bins - least).tolist()) if count}


def without_spikes(x: Array, least: float) -> Array:
    """`x`, bridged wherever a few rows jump out and back by over `least` and four times the steps around."""
    steps = np.diff(x)
    sizes = np.abs(steps)
    jumps = np.flatnonzero(sizes > least)
    if not len(jumps):
        return x
    clean, side = x, np.arange(1, SPIKE_CONTEXT + 1)
    for width in range(SPIKE_ROWS, 0, -1) if len(x) > 2 * REACH else ():
        out = jumps[jumps + width < len(steps)]
        out = out[steps[out] * steps[out + width] < 0]
        if not len(out):
            continue
        inside = x[out[:, None] + np.arange(1, width + 1)]
        away = ((inside - x[out, None]) * np.sign(steps[out, None])).min(axis=1)
        away = np.minimum(away, sizes[out + width])
        around = np.hstack([out[:, None] - side, out[:, None] + width + side])
        around = np.where((around < 0) | (around >= len(steps)), around[:, ::-1], around)
        # The third largest, so that a second spike close by does not hide this one.
        usual = np.sort(sizes[np.clip(around, 0, len(steps) - 1)], axis=1)[:, -3]
        out = out[(away > 4 * usual) & (np.abs(x[out + width + 1] - x[out]) < 0.5 * away)]
        if len(out):
            clean = x.copy() if clean is x else clean
            for offset in range(1, width + 1):
                clean[out + offset] = x[out] + (x[out + width + 1] - x[out]) * offset / (width + 1)
    return clean


def without_stray_start(x: Array, y: Array) -> Array:
    """`x`, with its first row moved to the second if it alone lies far off, and force took no notice."""
    if len(x) <= 2 * REACH:
        return x
    jump, after = abs(x[1] - x[0]), slice(1, 2 * REACH)
    if jump <= 4 * np.ptp(x[after]) or abs(y[1] - y[0]) > np.ptp(y[after]) / 4:
        return x
    return np.concatenate([x[1:2], x[1:]])


def bridged(y: Array, spiked: NDArray[np.bool_]) -> Array:
    """`y`, drawn straight across the rows where x is `spiked`: their force belongs to no known place."""
    rows = np.flatnonzero(spiked)
    if not len(rows):
        return y
    beside = np.setdiff1d([rows - 1, rows + 1], [-1, *rows.tolist()])
    clean = y.copy()
    clean[rows] = np.interp(rows, beside, y[beside])
    return clean


def turning_points(x: Array, band: float) -> Rows:
    """The first and last rows, and between them each extreme that `x` leaves by more than `band`."""
    # The rows of the turns; and then, for each thinning, the places of those that it kept.
    selections = [_every_turn(x)]
    heights = x.take(selections[0])
    # Small swings inside larger ones go in bulk, as in rainflow counting; a plain loop does the rest.
    while len(heights) > 64:
        before = len(heights)
        for parity in (1, 2):
            selections.append(_outside_small_swings(heights, band, parity))
            heights = heights.take(selections[-1])
        if len(heights) > 0.9 * before:
            break
    values = heights.tolist()
    kept, high, low, heading = [0], 0, 0, 0
    for index, value in enumerate(values):
        if value > values[high]:
            high = index
        if value < values[low]:
            low = index
        if heading >= 0 and values[high] - value > band:
            kept.append(high)
            heading, low = -1, index
        elif heading <= 0 and value - values[low] > band:
            kept.append(low)
            heading, high = 1, index
    kept += [high if heading > 0 else low if heading else 0, len(values) - 1]
    rows = np.array(kept)
    for selection in reversed(selections):
        rows = selection[rows]
    return distinct(rows)


def _every_turn(x: Array) -> Rows:
    """The first and last rows, and each row between them after which `x` goes the other way."""
    rising = x[1:] > x[:-1]
    moving = x[1:] != x[:-1]
    if moving.all() and len(x) > 1:
        return np.flatnonzero(np.concatenate([[True], np.diff(rising), [True]]))
    steps = np.flatnonzero(moving)
    turns = steps[np.flatnonzero(np.diff(rising[steps]))] + 1
    return np.concatenate([[0], turns, [len(x) - 1]])


def _outside_small_swings(heights: Array, band: float, first: int) -> Rows:
    """The turns that stay, once each swing that is within `band` and within both its neighbours has gone.

    Only every other swing is judged, from number `first` on, so that no two that go share a turn.
    """
    swings = np.diff(heights)
    np.abs(swings, out=swings)
    inner = swings[first:-1:2]
    stays = (inner > band) | (inner > swings[first - 1 : -2 : 2]) | (inner > swings[first + 1 :: 2])
    keep = np.ones(len(heights), dtype=bool)
    end = first + 2 * len(stays)
    keep[first:end:2] = stays
    keep[first + 1 : end : 2] = stays
    return np.flatnonzero(keep)
