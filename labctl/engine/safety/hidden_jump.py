"""A jump that hides in a fast move, where the actuator's travel alone could explain it."""

import statistics
from collections import deque
from itertools import pairwise
from typing import NamedTuple

#: A change is a spike, and no jump, if one of its neighbours takes this share of it back.
TAKEN_BACK = 0.5


class Reading(NamedTuple):
    """Unfiltered, since the filter smooths a jump against the travel into a pause."""

    time: float
    value: float
    #: Where the axes are as measured, and their travel so far as commanded.
    position: float
    commanded: float
    force: float
    #: The steepest change with travel that had been seen by then. A later jump would spoil it.
    slope: float = 0.0


class HiddenJump(NamedTuple):
    before: Reading
    after: Reading
    #: The part of the change that the changes on either side do not explain.
    size: float
    #: By how much the actuators' own steps at that moment differed from those on either side.
    uneven_travel: float
    #: The force that was lost at that moment, beyond what its own trend explains.
    lost_force: float


class RecentReadings:
    """Judges each change by the changes just before and after it, which a healthy one lies between."""

    def __init__(self, on_each_side: int, repeats: bool, late: bool = False) -> None:
        """An instrument that `repeats` gives its last reading again until it has a new one.

        One that is `late` may show a step of the actuator several readings after it.
        """
        self._late = late
        self._repeats = repeats
        self._middle = on_each_side
        self._readings: deque[Reading] = deque(maxlen=2 * on_each_side + 2)

    def clear(self) -> None:
        self._readings.clear()

    @property
    def at_rest(self) -> bool:
        return not self._readings or self._readings[0].commanded == self._readings[-1].commanded

    def add(self, reading: Reading, least: float) -> HiddenJump | None:
        """Gives a jump of more than `least`, once enough readings have followed it."""
        readings = self._readings
        if self._repeats and readings and reading.value == readings[-1].value:
            return None
        readings.append(reading)
        if len(readings) != readings.maxlen:
            return None
        middle = self._middle
        earlier = readings[middle - 1]
        before = readings[middle]
        after = readings[middle + 1]
        if abs(after.value - 2 * before.value + earlier.value) <= least:
            return None
        size = self._excess([reading.value for reading in readings])
        # A reading that only pauses, as in the pins' slack, has not jumped.
        if not abs(size) > least or not (after.value - before.value) * size / abs(size) > least:
            return None
        trend = readings[-1].value - after.value + before.value - readings[0].value
        measured = self._unevenness([reading.position for reading in readings], trend * size > 0)
        commanded = self._unevenness([reading.commanded for reading in readings], trend * size > 0)
        lost = -self._excess([abs(reading.force) for reading in readings])
        return HiddenJump(before, after, size, max(measured, commanded), max(lost, 0.0))

    def _excess(self, values: list[float]) -> float:
        """By how much the middle change lies outside all the others. 0 if another takes it back."""
        others = [later - earlier for earlier, later in pairwise(values)]
        middle = self._middle
        change = others.pop(middle)
        usual = statistics.median(others)
        way = 1 if change > usual else -1
        beyond = way * change - max(way * other for other in others)
        taken_back = way * usual - min(way * other for other in others)
        if not beyond > 0 or taken_back > TAKEN_BACK * abs(change - usual):
            return 0.0
        # While the speed changes, a spike's other side stands out only from its own neighbours.
        for place, beside in ((middle - 1, (middle - 2, middle)), (middle, (middle - 1, middle + 1))):
            if min(way * others[index] for index in beside) - way * others[place] > TAKEN_BACK * beyond:
                return 0.0
        return way * beyond

    def _unevenness(self, places: list[float], with_the_trend: bool) -> float:
        """Two instruments may be one reading apart, so the middle three steps all count."""
        steps = [later - earlier for earlier, later in pairwise(places)]
        if self._late:
            return max(steps) - min(steps)
        inner = steps[self._middle - 1 : self._middle + 2]
        outer = steps[: self._middle - 1] + steps[self._middle + 2 :]
        uneven = max(max(inner) - max(outer), min(outer) - min(inner), 0.0)
        if not with_the_trend:
            return uneven
        # Where the actuator starts or stops, the changes on that side are small for that reason alone.
        sides = (steps[: self._middle], steps[self._middle + 1 :])
        faster = abs(steps[self._middle]) - min(abs(statistics.fmean(side)) for side in sides)
        return max(uneven, faster)
