"""Channels against time, in bounded memory: each bin keeps its least, greatest and last reading."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from labctl.record.samples import Array

MOST_BINS = 4096
SPARE_BINS = 256
#: Seconds to a bin at first. Bins widen by doubling.
FIRST_WIDTH = 0.01


class Trend(NamedTuple):
    """The channels of one instrument. Only bins with a reading are kept, so a slow scanner's are exact.

    More readings give a new trend, which shares its memory with the old one. So add to each trend only once.
    """

    width: float
    #: Of each bin's last reading.
    time: Array
    #: The least, greatest and last readings: for each a row for each channel, with room for more bins.
    room: Array

    @classmethod
    def empty(cls, channels: int, width: float = FIRST_WIDTH) -> "Trend":
        return cls(width, np.empty(0), np.empty((3, channels, 0)))

    @classmethod
    def from_table(cls, width: float, table: Array) -> "Trend":
        """A whole test's, from the tables of its parts laid end to end."""
        return cls(width, table[:, 0], table[:, 1:].T.reshape(3, -1, len(table)))._bounded()

    def table(self) -> Array:
        """A row for each bin: its time, and each channel's least, then greatest, then last reading."""
        return np.vstack([self.time, self.low, self.high, self.last]).T

    @property
    def low(self) -> Array:
        return self.room[0, :, : len(self.time)]

    @property
    def high(self) -> Array:
        return self.room[1, :, : len(self.time)]

    @property
    def last(self) -> Array:
        return self.room[2, :, : len(self.time)]

    def joined(self, time: Array, columns: Sequence[Array]) -> "Trend":
        """With more readings, in bins of the same width."""
        starts, ends = _bins(time, self.width)
        first = len(self.time)
        count = first + len(starts)
        room = self.room
        if count > room.shape[2]:
            # To copy all the bins of hundreds of channels at every poll would keep a core busy.
            room = np.empty((*room.shape[:2], count + SPARE_BINS))
            room[:, :, :first] = self.room[:, :, :first]
        low, high, last = room[:, :, first:count]
        for row, column in enumerate(columns):
            np.fmin.reduceat(column, starts, out=low[row])
            np.fmax.reduceat(column, starts, out=high[row])
            last[row] = column[ends]
        return Trend(self.width, np.concatenate([self.time, time[ends]]), room)

    def _merged(self, width: float) -> "Trend":
        starts, ends = _bins(self.time, width)
        low = np.fmin.reduceat(self.low, starts, 1)
        high = np.fmax.reduceat(self.high, starts, 1)
        return Trend(width, self.time[ends], np.array([low, high, self.last[:, ends]]))

    def whole_with(self, time: Array, columns: Sequence[Array]) -> "Trend":
        """With more readings, in bins that widen as the test goes on."""
        width = self.width
        while len(time) > MOST_BINS and time[-1] - time[0] > 4 * MOST_BINS * width:
            width *= 2  # at once, since a bin to each row of a long piece is slow
        return self._replace(width=width).joined(time, columns)._bounded()

    def _bounded(self) -> "Trend":
        trend = self
        if len(trend.time) > MOST_BINS:
            trend = trend._merged(trend.width)
            while len(trend.time) > 0.75 * MOST_BINS:
                trend = trend._merged(2 * trend.width)
        return trend

    def recent_with(self, time: Array, columns: Sequence[Array]) -> "Trend":
        """With more readings, and without the oldest."""
        first = int(np.searchsorted(time, time[-1] - MOST_BINS * self.width))
        trend = self.joined(time[first:], [column[first:] for column in columns])
        if len(trend.time) > MOST_BINS:
            trend = trend._merged(trend.width)
            kept = MOST_BINS * 3 // 4
            trend = Trend(trend.width, trend.time[-kept:], trend.room[:, :, -kept:])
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


def width_for(seconds: float) -> float:
    """The widest bins of which so many seconds still fill `MOST_BINS`."""
    width = FIRST_WIDTH
    while 2 * width * MOST_BINS <= seconds:
        width *= 2
    return width


def _bins(time: Array, width: float) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first and last row of each."""
    number = np.floor(time * (1 / width))
    breaks = np.flatnonzero(number[1:] != number[:-1])
    return np.concatenate([[0], breaks + 1]), np.append(breaks, len(time) - 1)
