"""A new value acts at once, and on a ladder it counts for every level so far. So the operator is told."""

import math
from contextlib import suppress

from labctl.errors import InputError
from labctl.sequence.cursor import TRAVELLING, Walk
from labctl.sequence.scope import Leg

#: The next peak is looked for in this many legs, and is named if it has grown by this factor.
LOOK_AHEAD = 100
GROWN = 1.2


def next_peak(walk: Walk) -> Leg | None:
    """None if there is none, or if its size is not known."""
    ahead = Walk(walk.protocol, walk.rig, walk.cursor.copy())
    with suppress(InputError):  # the planner says what is wrong
        for _ in range(LOOK_AHEAD):
            if (leg := ahead.leg()) is None:
                break
            if leg.mark == "peak" and ahead.cursor.stage == TRAVELLING:
                return leg if leg.multiple is None else None
            ahead.begin()
            ahead.end_leg()
    return None


def growth(walk: Walk, before: Leg | None) -> list[str]:
    """A clause for the answer to an order, if the next peak is much larger than it was `before`."""
    now = next_peak(walk)
    if before is None or now is None:
        return []
    axis, new = max(now.point.items(), key=lambda item: abs(item[1]))
    old = before.point.get(axis, math.inf)
    if not abs(new) > GROWN * abs(old):
        return []
    shown = [walk.scope.show(value, axis, now.channel, signed=True) for value in (new, old)]
    return [f"the next peak is now {shown[0]}, and was {shown[1]}"]
