"""Whether, and when, a specimen lost its strength. The envelope alone misses a loss in repeated cycles."""

from labctl.analysis.backbone import Excursion, Side
from labctl.analysis.cycles import SAME_LEVEL


def full_excursions(side: Side) -> list[Excursion]:
    """Those that go as far as any before them. A smaller one carries less force without having failed."""
    found = []
    furthest = 0.0
    for excursion in side.excursions:
        if excursion.half.tip >= (1 - SAME_LEVEL) * furthest:
            found.append(excursion)
        furthest = max(furthest, excursion.half.tip)
    return found


def lost_in_cycle(side: Side, failure: float) -> int | None:
    """The first cycle after the peak, a repeat included, that falls below the share `failure` of it."""
    peak = side.peak
    limit = failure * peak.y
    row = int(side.curve.f.argmax())
    fallen = side.curve.f[row:] <= failure * side.curve.f[row]
    lost = side.cycles[row:][fallen].tolist()
    for cycle, half in full_excursions(side):
        if cycle > peak.cycle and half.strength < limit:
            lost.append(cycle)
    return min(lost, default=None)


def kept_strength(side: Side, other: Side | None, failure: float) -> bool:
    """Whether the specimen still had its strength in this direction when the record ended."""
    if lost_in_cycle(side, failure) is not None:
        return False
    lost = None if other is None else lost_in_cycle(other, failure)
    if other is None or lost is None or not side.excursions or not other.excursions:
        return True
    # It failed in the other direction. Only a later excursion can show that this one was unharmed.
    failed_at = next((half.row for cycle, half in other.excursions if cycle >= lost), 0)
    return full_excursions(side)[-1].half.row > failed_at
