"""Chooses the range of an axis, so that a growing loop stays in view and the view seldom jumps."""

import math
from collections.abc import Iterable

Span = tuple[float, float]

#: Shares of the data's range: the room always left for labels, and that added when the view must grow.
MARGIN, HEADROOM = 0.1, 0.1
#: A limit comes into view when it is this share of the range away.
LIMIT_REACH = 0.3
#: The least share of a channel's full size that is shown, so that noise at rest does not fill the plot.
LEAST = 0.05


def axis_range(
    old: Span | None, values: Iterable[float], limits: Iterable[float], size: float, growing: bool
) -> Span:
    """`old` if it still shows the values and the limits near them; else a range that does."""
    known = [min(max(value, -1e150), 1e150) for value in values if math.isfinite(value)] or [0.0]
    low, high = min(known), max(known)
    least = LEAST * size or (0.0 if high - low > 1e-9 * abs(high) else abs(high) * 0.1 or 1.0)
    short = max(least - (high - low), 0.0) / 2
    width = high - low + 2 * short
    near = [limit for limit in limits if low - LIMIT_REACH * width <= limit <= high + LIMIT_REACH * width]
    ends = [low - MARGIN * width, high + MARGIN * width]
    ends += [limit + side * 0.03 * width for limit in near for side in (-1, 1)]
    if old is not None and old[0] <= min(ends) and max(ends) <= old[1]:
        return old
    extra = HEADROOM * width if growing else 0.0
    return min(*ends, low - short) - extra, max(*ends, high + short) + extra
