"""Channels against time, in bounded memory: each bin keeps its least, greatest and last reading."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from labctl.record.samples import Array

MOST_BINS = 4096


class Trend(NamedTuple):
    """The channels of one instrument. Only bins with a reading are kept, so a slow scanner's are exact."""

    width: float
    #: Of each bin's last reading; and for the rest, a row for each channel.
    time: Array
    low: Array
    high: Array
    last: Array

    @classmethod
    def empty(cls, channels: int, width: float) -> "Trend":
        return cls(width, np.empty(0), *np.empty((3, channels, 0)))

    def _joined(self, time: Array, columns: Sequence[Array]) -> "Trend":
        starts, ends = _bins(time, self.width)
        return Trend(
            self.width,
            np.concatenate([self.time, time[ends]]),
            np.hstack([self.low, [np.fmin.reduceat(column, starts) for column in columns]]),
            np.hstack([self.high, [np.fmax.reduceat(column, starts) for column in columns]]),
            np.hstack([self.last, [column[ends] for column in columns]]),
        )

    def _merged(self, width: float) -> "Trend":
        starts, ends = _bins(self.time, width)
        low, high = np.fmin.reduceat(self.low, starts, 1), np.fmax.reduceat(self.high, starts, 1)
        return Trend(width, self.time[ends], low, high, self.last[:, ends])

    def whole_with(self, time: Array, columns: Sequence[Array]) -> "Trend":
        """With more readings, in bins that widen as the test goes on."""
        width = self.width
        while len(time) > MOST_BINS and time[-1] - time[0] > 4 * MOST_BINS * width:
            width *= 2  # at once, since a bin to each row of a long piece is slow
        trend = self._replace(width=width)._joined(time, columns)
        if len(trend.time) > MOST_BINS:
            trend = trend._merged(trend.width)
            while len(trend.time) > 0.75 * MOST_BINS:
                trend = trend._merged(2 * trend.width)
        return trend

    def recent_with(self, time: Array, columns: Sequence[Array]) -> "Trend":
        """With more readings, and without the oldest."""
        first = int(np.searchsorted(time, time[-1] - MOST_BINS * self.width))
        trend = self._joined(time[first:], [column[first:] for column in columns])
        if len(trend.time) > MOST_BINS:
            trend = trend._merged(trend.width)
            trend = Trend(trend.width, *(part[..., -MOST_BINS * 3 // 4 :] for part in trend[1:]))
        return trend

    def until(self, moment: float) -> int:
        """How many bins had ended by then."""
        return int(np.searchsorted(self.time, moment, side="right"))

    def outline(self, row: int, start: float, stop: float, pixels: int) -> tuple[Array, Array]:
        """A line through every least and greatest reading, with about two points to a pixel."""
        part = slice(max(self.until(start) - 1, 0), self.until(stop))
        time, low, high = self.time[part], self.low[row, part], self.high[row, part]
        if len(time) > pixels and time[-1] > time[0]:
            # A power of two, so that the bins stay in place as the chart scrolls.
            starts, ends = _bins(time, 2.0 ** np.floor(np.log2((time[-1] - time[0]) / pixels)))
            time, low, high = time[ends], np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)
        falling = np.diff(low + high, prepend=np.nan) < 0
        return time.repeat(2), np.stack(
            [np.where(falling, high, low), np.where(falling, low, high)], 1
        ).ravel()


def _bins(time: Array, width: float) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first and last row of each."""
    number = np.floor(time * (1 / width))
    breaks = np.flatnonzero(number[1:] != number[:-1])
    return np.concatenate([[0], breaks + 1]), np.append(breaks, len(time) - 1)
