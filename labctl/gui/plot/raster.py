"""Thins a curve in the x-y plane: all that is kept of it is which half-pixel cells it has crossed.

So no peak can be lost, and neither memory nor the cost of a frame depends on the length of the test or the
width of the pen. Another view needs another raster, drawn from the history.
"""

import time
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from labctl.live.history import RowHistory, X, Y
from labctl.record.samples import Array

#: One call to `draw` takes at most this many rows, and fills about this many cells between them.
STEP_ROWS, STEP_CELLS = 32_768, 100_000
#: Points this many cells apart need no line between them: the thinnest pen joins them.
NEAR = 2.0

#: Top, bottom, left and right; the ends are exclusive.
Box = tuple[int, int, int, int]


class View(NamedTuple):
    left: float
    right: float
    bottom: float
    top: float
    #: In the screen's own pixels.
    width: int
    height: int


def _union(a: Box | None, b: Box) -> Box:
    return b if a is None else (min(a[0], b[0]), max(a[1], b[1]), min(a[2], b[2]), max(a[3], b[3]))


class Raster:
    def __init__(self, view: View, pen: float) -> None:
        """`pen` is the line's width in pixels."""
        self.view, self._pen = view, max(round(pen - 0.5) * 2 + 1, 3)
        self._cells = np.zeros((2 * view.height + self._pen - 1, 2 * view.width + self._pen - 1), np.uint8)
        self._used: Box | None = None
        self._changed: Box | None = None

    def draw(self, x: Array, y: Array) -> int:
        """Join the points, with a break at each NaN. Returns how many it took, which is 2 or more, or all."""
        view, (height, width) = self.view, self._cells.shape
        with np.errstate(all="ignore"):
            u = (x - view.left) * (2 * view.width / (view.right - view.left)) + self._pen // 2
            v = (view.top - y) * (2 * view.height / (view.top - view.bottom)) + self._pen // 2
            du, dv = np.diff(u), np.diff(v)
            far = np.flatnonzero(np.maximum(np.abs(du), np.abs(dv)) > NEAR)
            taken = self._join(far, u[far], v[far], du[far], dv[far]) if len(far) else None
            u, v = u[:taken], v[:taken]
            inside = (u >= 0) & (u < width) & (v >= 0) & (v < height)
            self._mark(*((u, v) if inside.all() else (u[inside], v[inside])))
        return len(u)

    def _join(self, index: NDArray[np.intp], u: Array, v: Array, du: Array, dv: Array) -> int | None:
        """Fill in the visible part of each segment. If that is too much at once, the points taken."""
        height, width = self._cells.shape
        enter, leave = np.zeros(len(u)), np.ones(len(u))
        for start, step, size in ((u, du, width), (v, dv, height)):
            a, b = -start / step, (size - start) / step
            enter, leave = np.maximum(enter, np.minimum(a, b)), np.minimum(leave, np.maximum(a, b))
        length = (leave - enter) * np.maximum(np.abs(du), np.abs(dv))
        seen = np.flatnonzero((leave > enter) & np.isfinite(length))
        counts = np.minimum(length[seen], width + height).astype(np.intp) + 1
        fit = max(int(np.searchsorted(counts.cumsum(), STEP_CELLS)), 1)
        taken = int(index[seen[fit]]) + 1 if fit < len(seen) else None
        seen, counts = seen[:fit], counts[:fit]
        along = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts) + 0.5
        first, share = enter[seen], (leave - enter)[seen] / counts
        u, v = (
            np.repeat(start[seen] + first * step[seen], counts)
            + along * np.repeat(share * step[seen], counts)
            for start, step in ((u, du), (v, dv))
        )
        self._mark(u.clip(0, width - 1), v.clip(0, height - 1))
        return taken

    def _mark(self, u: Array, v: Array) -> None:
        if len(u):
            columns, rows = u.astype(np.int32), v.astype(np.int32)
            self._cells.reshape(-1)[rows * self._cells.shape[1] + columns] = 1
            self._touch((int(rows.min()), int(rows.max()) + 1, int(columns.min()), int(columns.max()) + 1))

    def _touch(self, box: Box) -> None:
        self._used, self._changed = _union(self._used, box), _union(self._changed, box)

    def move_into(self, other: "Raster") -> None:
        """Hand the curve over to a raster of the same view whose pen is no wider, and be empty."""
        if (box := self._used) is None:
            return
        shift, (height, width) = (self._pen - other._pen) // 2, other._cells.shape
        top, bottom = max(box[0] - shift, 0), min(box[1] - shift, height)
        left, right = max(box[2] - shift, 0), min(box[3] - shift, width)
        if top < bottom and left < right:
            mine = self._cells[top + shift : bottom + shift, left + shift : right + shift]
            other._cells[top:bottom, left:right] |= mine
            other._touch((top, bottom, left, right))
        self._cells[box[0] : box[1], box[2] : box[3]] = 0
        self._used, self._changed = None, _union(self._changed, box)

    def take_changes(self) -> tuple[int, int, NDArray[np.uint8]] | None:
        """The left, top and pixels of what has changed. A pixel is how many of its 4 cells are inked."""
        if (box := self._changed) is None:
            return None
        self._changed, margin = None, self._pen - 1
        top, bottom = max((box[0] - margin) // 2, 0), min((box[1] + 1) // 2, self.view.height)
        left, right = max((box[2] - margin) // 2, 0), min((box[3] + 1) // 2, self.view.width)
        ink, width = self._cells[2 * top : 2 * bottom + margin, 2 * left : 2 * right + margin], 1
        while step := min(width, self._pen - width):
            ink = ink[step:] | ink[:-step]
            ink, width = ink[:, step:] | ink[:, :-step], width + step
        pairs = (ink[::2] + ink[1::2]).view(np.uint16)
        return left, top, (pairs + (pairs >> 8)).astype(np.uint8)


class LoopLayers:
    """One view of a history, drawn a little at a time: past cycles on one raster, the present on another."""

    def __init__(self, history: RowHistory, view: View, pens: tuple[float, float]) -> None:
        self.history, self.view = history, view
        self.past, self.present = Raster(view, pens[0]), Raster(view, pens[1])
        self._drawn = self._cycle_start = 0
        self._step = STEP_ROWS

    def can_reach(self, cycle_start: int, rows: int) -> bool:
        """Ink cannot be taken back."""
        return rows >= self._drawn and cycle_start >= self._cycle_start

    def advance(self, cycle_start: int, rows: int, deadline: float) -> bool:
        """Draw up to `rows`, or until `deadline` by `time.perf_counter`. True if it is all drawn."""
        if cycle_start > self._cycle_start:
            self.present.move_into(self.past)
            self._drawn, self._cycle_start = min(self._drawn, cycle_start), cycle_start
        while self._drawn < rows:
            raster, end = (self.past, cycle_start) if self._drawn < cycle_start else (self.present, rows)
            first = max(self._drawn - 1, 0)
            part = self.history.read(first, min(first + self._step, end))
            taken = raster.draw(part[:, X], part[:, Y])
            self._drawn, self._step = first + taken, min(max(2 * taken, 1024), STEP_ROWS)
            if time.perf_counter() > deadline:
                break
        return self._drawn >= rows
