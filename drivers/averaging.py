"""Averages an instrument's own samples down to the rig file's `scan`, and puts them on labctl's clock."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from labctl.rig.connections.instrument_clock import InstrumentClock
from labctl.rig.interfaces import Block, Samples

Array = NDArray[np.float64]
#: A share of a period, so that rounding never moves a sample into the interval before.
_ROUNDING = 1e-6


class Averager:
    """A sweep is the mean of each input's samples in one period, and bears the time of its middle.

    One bad sample makes its sweep's reading bad. Inputs may come separately, and at different rates.
    The samples themselves go along with the sweeps, so that limits see each one.
    """

    def __init__(self, inputs: int, period: float, start: float, earliest: float) -> None:
        """The first period begins at `start` on the instrument's clock, and not before `earliest` on ours."""
        self._period = period
        self._start = start
        self._clock = InstrumentClock(earliest)
        self._taken = 0
        self._sums = np.zeros((0, inputs))
        self._counts = np.zeros((0, inputs))
        self._samples: list[Samples] = []
        #: Whether any period has held more than one sample of an input.
        self._averages = False

    def add(self, columns: list[int], times: Array, values: Array) -> None:
        """`values` has a row for each of `times`, which rise, and a column for each of `columns`."""
        self._samples.append(Samples(columns, times, values))
        rows = np.floor((times - self._start) / self._period + _ROUNDING).astype(np.int64) - self._taken
        if len(rows) and rows[0] < 0:  # those sweeps have been given out
            values = values[rows >= 0]
            rows = rows[rows >= 0]
        if not len(rows):
            return
        if (missing := rows[-1] + 1 - len(self._sums)) > 0:
            room = np.zeros((missing, self._sums.shape[1]))
            self._sums = np.concatenate([self._sums, room])
            self._counts = np.concatenate([self._counts, room])
        firsts = np.flatnonzero(np.diff(rows, prepend=-1))
        cells = np.ix_(rows[firsts], np.asarray(columns))
        self._sums[cells] += values if len(firsts) == len(rows) else np.add.reduceat(values, firsts)
        self._counts[cells] += np.diff(firsts, append=len(rows))[:, None]
        self._averages = self._averages or bool(self._counts.max() > 1)

    def _take_samples(self, until: float) -> list[Samples]:
        """Later ones wait for the other inputs' samples of the same time."""
        waiting = self._samples
        self._samples = []
        taken = []
        for columns, times, values in waiting if self._averages else ():
            count = int(np.searchsorted(times, until, "right"))
            if count:
                taken.append(Samples(columns, times[:count], values[:count]))
            if count < len(times):
                self._samples.append(Samples(columns, times[count:], values[count:]))
        return taken

    def take(
        self, until: float, now: float, reasons: Mapping[int, str], newest: float | None = None
    ) -> Block:
        """The sweeps that are whole, given that no more samples come from before `until`, its own time.

        `newest` is what its clock showed at the last sample, where a filter's delay puts that after `until`.
        """
        samples = self._take_samples(until)
        whole = int((until - self._start) / self._period + _ROUNDING) - self._taken
        whole = min(max(whole, 0), len(self._sums))
        sums, self._sums = self._sums[:whole], self._sums[whole:]
        counts, self._counts = self._counts[:whole], self._counts[whole:]
        own = self._start + (self._taken + 0.5 + np.arange(whole)) * self._period
        self._taken += whole
        if not counts.all():
            sampled = counts.any(axis=1)
            sums, counts, own = sums[sampled], counts[sampled], own[sampled]
        if not len(own):
            return Block(own, sums, samples=samples)
        with np.errstate(invalid="ignore"):
            values = sums / counts
        bad = np.flatnonzero(np.isnan(values).any(axis=0)).tolist()
        problems = {column: reasons.get(column, "no sample came in this period") for column in bad}
        return Block(
            self._clock.place(own, now, until if newest is None else newest),
            values,
            problems or None,
            self._clock.drift,
            samples,
        )
