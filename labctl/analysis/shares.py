"""The shares of displacement that flexure, shear, sliding and the like make at each level's first peak."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from labctl.analysis.arrays import Array, Figure, Missing
from labctl.analysis.evaluate import Analysis
from labctl.analysis.loop_points import LoopPoint, match

REMAINDER = "remainder"
#: A share changes little on the way to a peak, so a slow instrument may miss the peak by this much.
NEAR = 0.1
#: The specimen is still at rest while x is within this share of its first peak from the origin.
AT_REST = 0.05


@dataclass(frozen=True)
class DisplacementShare:
    value: Figure
    #: Of x, as a fraction.
    share: Figure


@dataclass(frozen=True)
class Shares:
    x: float
    cycle: int
    parts: dict[str, DisplacementShare]
    level: int = field(repr=False)


def shares(
    places: list[LoopPoint], result: Analysis, clock: Array, parts: Mapping[str, tuple[Array, Array]]
) -> list[Shares]:
    """`parts` has the times and readings of each, in the unit of x. The remainder is what they leave of x."""
    peaks = [place for place in places if place.first]
    if not peaks:
        return []
    fractions = {name: _fractions(peaks, result, clock, *readings) for name, readings in parts.items()}
    fractions[REMAINDER] = 1 - np.sum(list(fractions.values()), axis=0)
    found = []
    for number, peak in enumerate(peaks):
        own = {name: _part(name, float(values[number]), peak.x) for name, values in fractions.items()}
        found.append(Shares(peak.x, peak.cycle, own, peak.level))
    return found


def _part(name: str, share: float, x: float) -> DisplacementShare:
    if np.isfinite(share):
        return DisplacementShare(share * x, share)
    lack = Missing("a part is missing" if name == REMAINDER else "there is no good reading at this peak")
    return DisplacementShare(lack, lack)


def _fractions(peaks: list[LoopPoint], result: Analysis, clock: Array, times: Array, values: Array) -> Array:
    """Each reading is set against x at its own time. Both are measured from where they were at rest."""
    x = np.interp(times, clock, result.x) - result.origin
    moved = int((np.abs(result.x - result.origin) > AT_REST * peaks[0].size).argmax())
    resting = (times >= clock[0]) & (times <= clock[moved - 1]) & np.isfinite(values)
    if moved and resting.any():
        x = x - np.median(x[resting])
        values = values - np.median(values[resting])
    taken = match(peaks, result, clock, times, NEAR)
    return taken.take(values) / taken.take(x)
