"""What the control loop needs of a block of samples, found with arrays rather than sample by sample."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from labctl.rig.calibration import Convert
from labctl.rig.model import Rig

Array = NDArray[np.float64]
Bounds = tuple[float, float]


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
