"""Thins a loop of any length to a few thousand points, as it grows. Reversals and peaks are kept."""

import numpy as np

from labctl.analysis.arrays import extreme_rows
from labctl.analysis.thinning import simplified
from labctl.live.history import RowHistory, X, Y
from labctl.record.samples import Array

#: How far the line may stray from the readings, as a share of the loop's size. It widens to keep the count.
TOLERANCE = 0.001
MOST_POINTS = 20_000
#: New rows are thinned for good once there are this many. Until then they are thinned anew at each look.
SETTLE_ROWS = 500
#: A long record is read in pieces, and is first cut down to about this many stretches.
PIECE_ROWS, STRETCHES = 65_536, 30_000


class Outline:
    """`points` has a row for each point that is settled: its row in the history, x and y."""

    def __init__(self, history: RowHistory) -> None:
        self.history = history
        self.points: Array = np.empty((0, 3))
        #: The points after those, up to the newest reading.
        self.tail: Array = np.empty((0, 3))
        #: Changes whenever `points` changes in any way other than by growing.
        self.edition = 0
        self._settled = 0

    def advance(self, rows: int) -> None:
        """Take in the history, up to this many rows."""
        fresh = self._thinned(self._read(self._settled, rows), TOLERANCE)
        if rows - self._settled < SETTLE_ROWS:
            self.tail = fresh
            return
        points = np.concatenate([self.points, fresh])
        if len(points) > MOST_POINTS:
            self.edition += 1
            points = self._within(points, MOST_POINTS * 3 // 4)
        self.points, self.tail, self._settled = points, np.empty((0, 3)), rows

    def _read(self, start: int, stop: int) -> Array:
        size = (stop - start) // STRETCHES
        pieces = [np.empty((0, 3))]
        for first in range(start, stop, PIECE_ROWS):
            piece = self.history.read(first, min(first + PIECE_ROWS, stop))
            rows, x, y = np.arange(first, first + len(piece)), piece[:, X].copy(), piece[:, Y].copy()
            if not (good := np.isfinite(x) & np.isfinite(y)).all():
                rows, x, y = rows[good], x[good], y[good]
            if size > 4 and len(rows):
                chosen = extreme_rows([x, y], size)
                rows, x, y = rows[chosen], x[chosen], y[chosen]
            pieces.append(np.column_stack([rows, x, y]))
        return np.concatenate(pieces)

    def _thinned(self, points: Array, tolerance: float) -> Array:
        if len(points) < 3:
            return points
        extremes = self.history.extremes(len(self.history))
        width, height = (high - low or 1.0 for low, high in (extremes.span(0), extremes.span(1)))
        x, y = points[:, 1] / width, points[:, 2] / height
        return points[simplified(x, y, tolerance, extreme_rows([x, y], len(x)))]

    def _within(self, points: Array, most: int) -> Array:
        tolerance = TOLERANCE
        while len(points) > most and tolerance < 0.03:
            points = self._thinned(points, tolerance)
            tolerance *= 1.6
        if len(points) > most:
            # There are more cycles than points to draw them with, so the largest stand for the rest.
            points = points[extreme_rows([points[:, 1], points[:, 2]], 4 * len(points) // most + 1)]
        return points
