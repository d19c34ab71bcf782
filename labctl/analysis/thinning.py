"""Thins a line, so that it strays from its points by no more than a given distance."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from labctl.analysis.arrays import Array, Rows

BATCH_ROWS = 16_384


def simplified(x: Array, y: Array, tolerance: float, fixed: Rows) -> Rows:
    """The rows that Douglas and Peucker's rule keeps, with the `fixed` ones.

    Distance is to the segment and not to its line, so a reversal along the same line is seen.
    """
    keep = np.zeros(len(x), dtype=bool)
    keep[fixed] = keep[-1] = True
    keep[::1024] = True  # without these, loops that only grow would be split off one at a time
    kept = np.flatnonzero(keep)
    # A few at a time, so that temporary arrays stay in the processor's cache.
    edges = np.searchsorted(kept, np.arange(0, len(x) + BATCH_ROWS, BATCH_ROWS))
    for start, stop in pairwise(edges.tolist()):
        _split(x, y, tolerance, kept[start : stop + 1], keep)
    return np.flatnonzero(keep)


def _split(x: Array, y: Array, tolerance: float, kept: Rows, keep: NDArray[np.bool_]) -> None:
    """Mark in `keep` the rows that the line through the `kept` ones needs."""
    first, last = kept[:-1], kept[1:]
    while (has_rows := last - first > 1).any():
        first, last = first[has_rows], last[has_rows]
        farthest, distance = _farthest(x, y, first, last)
        strays = distance > tolerance
        middle = farthest[strays]
        keep[middle] = True
        first, last = np.concatenate([first[strays], middle]), np.concatenate([middle, last[strays]])


def _farthest(x: Array, y: Array, first: Rows, last: Rows) -> tuple[Rows, Array]:
    """For each segment, the row between its ends that lies farthest from it, and how far."""
    counts = last - first - 1
    starts = counts.cumsum() - counts
    rows = np.arange(counts.sum()) + (first + 1 - starts).repeat(counts)
    along_x, along_y = (x[last] - x[first]).repeat(counts), (y[last] - y[first]).repeat(counts)
    off_x, off_y = x[rows] - x[first].repeat(counts), y[rows] - y[first].repeat(counts)
    length = np.maximum(along_x**2 + along_y**2, 1e-300)
    share = np.clip((off_x * along_x + off_y * along_y) / length, 0, 1)
    squares = (off_x - share * along_x) ** 2 + (off_y - share * along_y) ** 2
    worst = np.maximum.reduceat(squares, starts)
    places = np.flatnonzero(~(squares < worst.repeat(counts)))  # there is one in each, even with a NaN
    return rows[places[np.searchsorted(places, starts)]], np.sqrt(worst)
