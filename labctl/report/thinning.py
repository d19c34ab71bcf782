"""The points worth drawing, so that a day's record makes a small picture that keeps its peaks."""

import math

import numpy as np

from labctl.analysis.arrays import Array, Rows, extreme_rows

#: About as many points, and legs of a loop, as a curve keeps.
POINTS, MOST_LEGS = 12_000, 600


def history_rows(*curves: Array) -> Rows:
    """For curves against time."""
    count = len(curves[0])
    if count <= POINTS:
        return np.arange(count)
    return extreme_rows(curves, math.ceil(count / (POINTS // 4)))


def loop_curve(x: Array, y: Array, reversals: Rows) -> tuple[Array, Array]:
    """For y against x. Points are spread along each leg, so time spent idle takes none of them.

    Of very many cycles an even sample is drawn, with the extreme ones; NaN breaks the line between them.
    """
    if len(x) <= POINTS:
        return x, y
    ends = np.array([0, *reversals, len(x) - 1])
    legs = np.arange(len(ends) - 1)
    if len(legs) > MOST_LEGS:
        extreme = np.searchsorted(ends, [x.argmin(), x.argmax(), y.argmin(), y.argmax()]) - 1
        first = np.append(np.linspace(0, len(legs) - 2, MOST_LEGS // 2).astype(int), extreme)
        legs = np.union1d(first, first + 1).clip(0, len(legs) - 1)
    each, pieces, reached = min(POINTS // len(legs), 1000), [], 0
    for start, end in zip(ends[legs].tolist(), ends[legs + 1].tolist(), strict=True):
        leg = np.array([x[start : end + 1], y[start : end + 1]])
        # How far the leg has got in either axis: unloading is steep, and would be missed in x alone.
        reach = np.maximum.accumulate(leg, axis=1) - np.minimum.accumulate(leg, axis=1)
        along = reach[0] / (reach[0, -1] or 1) + reach[1] / (reach[1, -1] or 1)
        rows = np.searchsorted(along, np.linspace(0, along[-1], each)).clip(0, end - start)
        if start != reached:
            pieces.append(np.full((2, 1), np.nan))
        pieces.append(leg[:, np.unique([*rows, *leg.argmin(axis=1), *leg.argmax(axis=1), end - start])])
        reached = end
    across, up = np.hstack(pieces)
    return across, up
