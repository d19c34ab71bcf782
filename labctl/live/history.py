"""Every row that a window has read, kept in a temporary file so that memory stays flat."""

import math
import tempfile
import threading
import weakref
from bisect import bisect_right
from typing import NamedTuple

import numpy as np

from labctl.record.samples import Array

#: The first columns of a row. Any others are further readouts.
TIME, X, Y = range(3)
CHUNK = 16_384
IN_MEMORY = 2_000_000

Point = tuple[float, float]
NOWHERE: Point = (np.nan, np.nan)


class Extremes(NamedTuple):
    """The points of the loop at which x and y are least and greatest."""

    x_min: Point = NOWHERE
    x_max: Point = NOWHERE
    y_min: Point = NOWHERE
    y_max: Point = NOWHERE

    def including(self, x: Array, y: Array) -> "Extremes":
        if not len(x):
            return self
        points = []
        for old, axis, sign in zip(self, (0, 0, 1, 1), (-1, 1, -1, 1), strict=True):
            values = (x, y)[axis]
            best = int(values.argmax() if sign > 0 else values.argmin())
            if math.isnan(values[best]):
                best = int(np.where(np.isnan(values), -np.inf, values * sign).argmax())
            value = float(values[best])
            better = value * sign > old[axis] * sign or (math.isnan(old[axis]) and not math.isnan(value))
            points.append((float(x[best]), float(y[best])) if better else old)
        return Extremes(*points)

    def span(self, axis: int) -> tuple[float, float]:
        """The least and greatest of x (0) or y (1); NaN before the first reading."""
        return self[2 * axis][axis], self[2 * axis + 1][axis]


class RowHistory:
    """Rows in time order and in the units shown. One thread may append while another reads."""

    def __init__(self, columns: int, replaces: "RowHistory | None" = None) -> None:
        """It `replaces` a history that has the same curve in less detail."""
        self.columns = columns
        #: The same for two histories of one curve, so that a plot can keep its zoom and its picture.
        self.curve: object = object() if replaces is None else replaces.curve
        self._rows = 0
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY, prefix="labctl-")  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._latest = Extremes()
        #: For each chunk, its first time, and the extremes of all that came before it.
        self._starts: list[float] = []
        self._before: list[Extremes] = []

    def __len__(self) -> int:
        return self._rows

    def append(self, *columns: Array) -> None:
        done = 0
        while done < len(columns[TIME]):
            part = [column[done : done + CHUNK - self._rows % CHUNK] for column in columns]
            rows, latest = np.stack(part, axis=1, dtype=float), self._latest.including(part[X], part[Y])
            with self._lock:
                self._file.seek(self._rows * self.columns * 8)
                self._file.write(rows.data)
                if self._rows % CHUNK == 0:
                    self._starts.append(float(rows[0, TIME]))
                    self._before.append(self._latest)
                self._rows, self._latest = self._rows + len(rows), latest
            done += len(rows)

    def read(self, start: int, stop: int) -> Array:
        with self._lock:
            self._file.seek(start * self.columns * 8)
            data = self._file.read(max(min(stop, self._rows) - start, 0) * self.columns * 8)
        return np.frombuffer(data).reshape(-1, self.columns)

    def row(self, index: int) -> Array:
        """One row; all NaN where there is none."""
        return self.read(index, index + 1)[0] if 0 <= index < self._rows else np.full(self.columns, np.nan)

    def rows_until(self, time: float) -> int:
        """How many rows were recorded at or before `time`."""
        if not (chunk := bisect_right(self._starts, time)):
            return 0
        first = (chunk - 1) * CHUNK
        return first + int(np.searchsorted(self.read(first, first + CHUNK)[:, TIME], time, side="right"))

    def extremes(self, rows: int) -> Extremes:
        """Of the first `rows` rows."""
        with self._lock:
            if rows >= self._rows:
                return self._latest
        part = self.read(rows - rows % CHUNK, rows)
        return self._before[rows // CHUNK].including(part[:, X], part[:, Y])
