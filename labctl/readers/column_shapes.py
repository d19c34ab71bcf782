"""What two columns are, told from their numbers, where neither names nor flags say."""

import numpy as np

from labctl.analysis.arrays import LARGEST, work_done
from labctl.analysis.datum import first_row_beyond
from labctl.analysis.turning import turning_points
from labctl.record.samples import Array

#: A swing counts if it is this share of the range.
SWING = 0.25
#: A lag between the channels can make an elastic specimen give out up to this much damping.
LAG_DAMPING = 0.03


def _usable(first: Array, second: Array) -> tuple[Array, Array]:
    rows = (np.abs(first) < LARGEST) & (np.abs(second) < LARGEST)
    return first[rows], second[rows]


def _swings(values: Array, share: float = SWING) -> Array:
    """The legs between large turns."""
    least = share * float(np.ptp(values))
    legs = np.diff(values[turning_points(values, least)])
    return legs[np.abs(legs) > least]


def is_history(clock: Array, values: Array) -> bool:
    """Whether `clock` only ever rises while `values` cycle. No specimen does that in one push."""
    clock, values = _usable(clock, values)
    if len(clock) < 5 or (np.diff(clock) < 0).any() or not np.ptp(clock):
        return False
    both_signs = min(values.max(), -values.min()) > SWING * np.ptp(values)
    return len(_swings(values)) >= 3 if both_signs else len(_swings(values, 0.8)) >= 6


def is_force_first(first: Array, second: Array) -> bool:
    """Whether the loop makes sense only with `second` as displacement. A specimen absorbs energy."""
    first, second = _usable(first, second)
    if len(first) < 5 or not np.ptp(first) or not np.ptp(second):
        return False
    if len(_swings(second)) == 1:
        # In one push, only force can rise and then fall far while the other goes on.
        after = int(np.abs(first - first[0]).argmax())
        going_on = abs(second[-1] - second[0]) > (1 + SWING) * abs(second[after] - second[0])
        return bool(going_on and len(_swings(first, 0.1)) > 1)
    # Whichever is force, the two rise together, or else one is recorded with the opposite sign.
    early = max(first_row_beyond(first, SWING), first_row_beyond(second, SWING))
    sign = np.sign((first[early] - first[0]) * (second[early] - second[0]))
    if sign * ((first - first.mean()) @ second) <= 0:
        return False
    turns = turning_points(first, SWING * float(np.ptp(first)))
    # The area within the loops, with the record's end joined to its start.
    closing = (first[0] - first[-1]) * (second[0] + second[-1]) / 2
    area = sign * (work_done(first, second)[-1] + closing)
    boxes = np.abs(np.diff(first[turns]) * np.diff(second[turns])).sum()
    return bool(len(turns) > 3 and area < -LAG_DAMPING * np.pi / 4 * boxes)
