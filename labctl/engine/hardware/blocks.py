"""What the control loop needs of a block of samples, found with arrays rather than sample by sample."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from labctl.rig.calibration import Convert
from labctl.rig.interfaces import Block
from labctl.rig.model import Rig

Array = NDArray[np.float64]
Bounds = tuple[float, float]


class Bounded(NamedTuple):
    """A channel whose every sample is checked."""

    name: str
    bounds: list[Bounds]
    #: Its column and calibration, where its raw extremes are enough to judge it by.
    shortcut: tuple[int, Convert] | None

    def is_inside(self, lows: list[float], highs: list[float]) -> bool:
        """Whether a block's least and greatest raw readings show that all its samples are."""
        if self.shortcut is None:
            return False
        column, convert = self.shortcut
        one = convert(lows[column])
        other = convert(highs[column])
        for low, high in self.bounds:  # noqa: SIM110 - all() is slower, and this runs for every channel
            if not (low <= one <= high and low <= other <= high):
                return False
        return True


def bounds_of(rig: Rig, name: str) -> list[Bounds]:
    """The ranges within which a channel's readings are of no concern to its limits or to the interlock."""
    bounds = [(limit.low, limit.high) for limit in rig.limits if limit.channel == name]
    if name == rig.safety.interlock:
        bounds.append((math.nextafter(rig.safety.interlock_level, math.inf), math.inf))
    return bounds


def is_monotonic(rig: Rig, name: str) -> bool:
    """Whether a channel's extremes are those of its raw readings."""
    return name in rig.channels and len(rig.channels[name].calibration.coefficients) <= 2


def excursions(values: Array, bounds: Sequence[Bounds]) -> list[int]:
    """The samples that tell a limit all it needs. None, if all are within `bounds`.

    They are the first, and of each stretch outside: its first, worst and last, and the one after.
    """
    rows: set[int] = set()
    for low, high in bounds:
        excess = np.maximum(values - high, low - values)
        edges = np.flatnonzero(np.diff(excess > 0, prepend=False, append=False)).tolist()
        for first, after in zip(edges[::2], edges[1::2], strict=True):
            rows |= {
                0,
                first,
                first + int(excess[first:after].argmax()),
                after - 1,
                min(after, len(values) - 1),
            }
    return sorted(rows)


class Calibrated:
    """A block's channels, each calibrated when it is first asked for."""

    def __init__(
        self,
        rig: Rig,
        raw: Array,
        columns: Mapping[str, tuple[int, Convert]],
        others: Mapping[str, float],
    ) -> None:
        """`others` holds the newest reading of the channels that are not in the block."""
        self._rig = rig
        self._raw = raw
        self._columns = columns
        self._others = others
        self._known: dict[str, Array] = {}

    def __getitem__(self, name: str) -> Array:
        if name not in self._known:
            with np.errstate(all="ignore"):
                self._known[name] = self._calibrate(name)
        return self._known[name]

    def _calibrate(self, name: str) -> Array:
        if name in self._columns:
            column, convert = self._columns[name]
            return np.asarray(convert(self._raw[:, column]))
        if name in self._rig.derived:
            expression = self._rig.derived[name].expression
            return np.asarray(expression({operand: self[operand] for operand in expression.names}))
        return np.full(len(self._raw), self._others[name])


def _extremes(raw: Array) -> tuple[list[float], list[float]]:
    return np.fmin.reduce(raw).tolist(), np.fmax.reduce(raw).tolist()


def inspect_block(
    block: Block, ranged: Sequence[tuple[int, Convert, float, float]]
) -> tuple[Array, Array, dict[int, str]]:
    """The readings to record, those to act on, and why each bad column is bad.

    A reading outside its channel's range is kept, but not trusted.
    """
    raw = block.values
    bad = {}
    if not math.isfinite(raw.sum()):
        finite = np.isfinite(raw)
        raw = np.where(finite, raw, np.nan)
        for column in np.flatnonzero(~finite.all(axis=0)).tolist():
            bad[column] = (block.problems or {}).get(column, "not a number")
    if not ranged:
        return raw, raw, bad
    usable = raw.copy()
    lows, highs = _extremes(raw)
    for column, convert, low, high in ranged:
        if not (low <= convert(lows[column]) <= high and low <= convert(highs[column]) <= high):
            values = convert(raw[:, column])
            usable[~((low <= values) & (values <= high)), column] = np.nan
            bad.setdefault(column, "outside its calibrated range")
    return raw, usable, bad


def pass_excursions(
    passed: dict[str, list[tuple[float, float]]],
    channels: Sequence[Bounded],
    times: Array,
    usable: Array,
    calibrated: Calibrated,
) -> None:
    """Add to `passed` the samples that the limits must see. Those inside their bounds do not matter."""
    if not channels:
        return
    lows, highs = _extremes(usable)
    for channel in channels:
        name = channel.name
        rows = [] if channel.is_inside(lows, highs) else excursions(calibrated[name], channel.bounds)
        if not rows and name in passed:
            rows = [0]  # it ends the excursion of the block before, in this same tick
        if rows:
            readings = zip(times[rows].tolist(), calibrated[name][rows].tolist(), strict=True)
            passed.setdefault(name, []).extend(readings)
