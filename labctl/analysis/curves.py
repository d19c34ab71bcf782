"""Pieces of a loading curve, in magnitudes: displacement `d` outward, and force `f`."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from labctl.analysis.arrays import Array, Rows, distinct


class Curve(NamedTuple):
    d: Array
    f: Array

    def take(self, rows: Rows | slice | np.ndarray) -> "Curve":
        return Curve(self.d[rows], self.f[rows])


def joined(*parts: Curve | tuple[float, float]) -> Curve:
    """Curves and single points, end to end."""
    return Curve(*(np.hstack([part[axis] for part in parts], dtype=float) for axis in (0, 1)))


def onward(curve: Curve, beyond: float) -> Curve:
    """The rows that go further than `beyond`, and than any before them. Holds and slips drop out.

    The largest force out there is kept, even if it came in a hold.
    """
    furthest = np.maximum.accumulate(np.maximum(curve.d, beyond))
    rows = np.flatnonzero(np.diff(furthest, prepend=beyond) > 0)
    found = curve.take(rows)
    if len(rows):
        strongest = int(np.where(curve.d > beyond, curve.f, -np.inf).argmax())
        found.f[np.searchsorted(rows, strongest, side="right") - 1] = curve.f[strongest]
    return found


def averaged(curve: Curve, most: int) -> Curve:
    """About `most` points, each a mean of rows. The ends and the largest force stay as they are."""
    if len(curve.d) <= 2 * most:
        return curve
    starts = np.linspace(0, len(curve.d), most, endpoint=False).astype(int)
    counts = np.diff(starts, append=len(curve.d))
    found = Curve(np.add.reduceat(curve.d, starts) / counts, np.add.reduceat(curve.f, starts) / counts)
    for row in (0, len(curve.d) - 1, int(curve.f.argmax())):
        point = np.searchsorted(starts, row, side="right") - 1
        found.d[point], found.f[point] = curve.d[row], curve.f[row]
    return joined(found, curve.take(slice(-1, None))) if found.d[-1] < curve.d[-1] else found


def corners(curve: Curve, tolerance: float, most: int) -> Rows:
    """The fewest rows whose straight lines stay within `tolerance` of the force, but at most about `most`.

    This is Ramer, Douglas and Peucker's method. The ends and the largest force are always kept.
    """
    d, f = curve
    rows = np.array([0, len(d) - 1])
    strongest = int(f.argmax())
    if f[strongest] > max(f[0], f[-1]):
        rows = np.array([0, strongest, len(d) - 1])
    while len(rows) < most:
        error = np.abs(f - np.interp(d, d[rows], f[rows]))
        worst = [
            start + int(error[start:end].argmax())
            for start, end in pairwise(rows.tolist())
            if end > start + 1
        ]
        worst = [row for row in worst if error[row] > tolerance and row not in rows]
        if not worst:
            break
        rows = distinct(rows, np.array(worst))
    return distinct(rows)
