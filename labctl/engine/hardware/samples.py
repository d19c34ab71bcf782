"""Limits on an instrument's own samples, where the record holds only the mean of each scan."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from labctl.engine.hardware.blocks import Array, Bounded, Calibrated, is_monotonic
from labctl.rig.calibration import Convert
from labctl.rig.interfaces import Samples
from labctl.rig.model import Limit, Rig

#: Noise is measured on so many samples from each of so many of the last reads.
KEPT_SAMPLES, KEPT_READS = 100, 25
#: Noise reaches this many times as far as 98 % of its samples do: 7 standard deviations, if it is Gaussian.
NOISE_REACH = 3.0
#: No more than this share of a limit's range is ever put down to noise.
MOST_NOISE = 0.05

Converters = Mapping[str, tuple[int, Convert]]


class Outside(NamedTuple):
    value: float
    excess: float


class SampleWatch:
    """One limit. A sample that is outside by no more than the noise is left for the mean to judge."""

    def __init__(self, limit: Limit, noise: float) -> None:
        self._limit = limit
        self._noise = min(noise, MOST_NOISE * (limit.high - limit.low))
        #: The worst sample among the newest, if it has been outside for the debounce.
        self.outside: Outside | None = None
        self._since = math.inf

    def all_inside(self) -> None:
        self._since = math.inf

    def judge(self, times: Array, values: Array) -> None:
        limit = self._limit
        excess = np.maximum(values - limit.high, limit.low - values)
        is_outside = excess > self._noise
        # When each sample's stretch outside began. An instrument that reconnects starts its clock anew.
        begins = is_outside & ~np.concatenate([[self._since <= times[0]], is_outside[:-1]])
        since = np.maximum.accumulate(np.where(begins, times, min(self._since, times[0])))
        self._since = float(since[-1]) if is_outside[-1] else math.inf
        counted = np.where(is_outside & (times - since >= limit.debounce - 1e-9), excess, 0.0)
        worst = int(counted.argmax())
        if counted[worst] > (self.outside.excess if self.outside else 0.0):
            self.outside = Outside(float(values[worst]), float(counted[worst]))


class SampleLimits:
    """The watches on one instrument's samples."""

    def __init__(self, rig: Rig, inputs: int, values: Mapping[str, float]) -> None:
        """`values` holds the newest reading of each channel."""
        self._rig = rig
        self._inputs = inputs
        self._values = values
        self._watches: dict[Limit, SampleWatch] = {}
        self._recent: deque[list[Samples]] = deque(maxlen=KEPT_READS)
        self._judged_at = -math.inf

    def watch(self, limit: Limit, converters: Converters) -> SampleWatch:
        """The noise is measured now, and never again, so that a growing vibration cannot pass for it."""
        kept = [samples for read in self._recent for samples in read]
        _, values = self._series(limit.channel, kept, converters)
        values = values[np.isfinite(values)]
        spread = float(np.ptp(np.percentile(values, [1, 99]))) / 2 if len(values) else 0.0
        self._watches[limit] = SampleWatch(limit, NOISE_REACH * spread)
        return self._watches[limit]

    def take(self, now: float, read: Sequence[Samples], converters: Converters) -> None:
        """Judge what one read of the instrument gave."""
        self._recent.append([_thinned(samples) for samples in read])
        if not self._watches:
            return
        lows, highs = self._extremes(read)
        for limit, watch in self._watches.items():
            name = limit.channel
            if now != self._judged_at:
                watch.outside = None
            shortcut = converters[name] if is_monotonic(self._rig, name) else None
            if Bounded(name, [(limit.low, limit.high)], shortcut).is_inside(lows, highs):
                watch.all_inside()
                continue
            times, values = self._series(name, read, converters)
            if len(times):
                watch.judge(times, values)
        self._judged_at = now

    def _extremes(self, read: Sequence[Samples]) -> tuple[list[float], list[float]]:
        lows = np.full(self._inputs, np.nan)
        highs = lows.copy()
        for columns, _, values in read:
            lows[columns] = np.fmin(lows[columns], np.fmin.reduce(values))
            highs[columns] = np.fmax(highs[columns], np.fmax.reduce(values))
        return lows.tolist(), highs.tolist()

    def _series(self, name: str, read: Sequence[Samples], converters: Converters) -> tuple[Array, Array]:
        """A channel at each time that one of its sources has a sample. The others keep their last."""
        sources = {}
        for source in self._rig.sources(name) & converters.keys():
            column = converters[source][0]
            parts = [(s.times, s.values[:, s.columns.index(column)]) for s in read if column in s.columns]
            if parts:
                sources[source] = [np.concatenate(part) for part in zip(*parts, strict=True)]
        if not sources:
            return np.empty(0), np.empty(0)
        times = np.unique(np.concatenate([own for own, _ in sources.values()]))
        table = np.column_stack(
            [raw[np.maximum(np.searchsorted(own, times, "right") - 1, 0)] for own, raw in sources.values()]
        )
        columns = {source: (place, converters[source][1]) for place, source in enumerate(sources)}
        return times, Calibrated(self._rig, table, columns, self._values)[name]


def _thinned(samples: Samples) -> Samples:
    step = math.ceil(len(samples.times) / KEPT_SAMPLES)
    return Samples(samples.columns, samples.times[::step].copy(), samples.values[::step].copy())
