"""Watches the first loading in each direction for yield: by the curve, and by the gauges."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from labctl.sequence.motion import RigView

#: The curve has bent when its slope over the last `WINDOW` of its length is under `BEND` of its secant.
BEND, WINDOW = 0.25, 0.15
#: The three-quarters rule: yield is this many times the displacement at that share of the strength.
FACTOR, SHARE = 1.33, 0.75

Point = Sequence[float]


class YieldPoint(NamedTuple):
    """A finding of yield. Displacement and force are magnitudes, in SI."""

    method: str
    direction: int
    displacement: float
    force: float
    gauge: str = ""
    #: For a gauge that is read now and then: the displacements of the two readings on either side.
    between: tuple[float, float] | None = None


def knee(curve: Sequence[Point], least_force: float, least_travel: float) -> Point | None:
    """Where a rising (displacement, force) curve bends, once it has clearly done so.

    The knee is the point farthest above the chord from 60 % of the greatest force to the end. Starting
    that high keeps cracking and slack out of it.
    """
    x, force = curve[-1]
    top = max(point[1] for point in curve)
    back = curve[max(bisect_left(curve, (1 - WINDOW) * x, key=lambda point: point[0]) - 1, 0)]
    # A curve that starts under load, after yield the other way, is judged by the force that it has gained.
    gained = top - max(curve[0][1], 0.0)
    if (
        x - back[0] < least_travel
        or gained < least_force
        or (force - back[1]) / (x - back[0]) > BEND * top / x
    ):
        return None
    if back[1] < curve[0][1] + 0.5 * gained:
        return None
    start = next(index for index, point in enumerate(curve) if point[1] >= 0.6 * top)
    x0, f0 = curve[min(start, len(curve) - 2)]
    return max(curve[start:], key=lambda point: point[1] - f0 - (force - f0) * (point[0] - x0) / (x - x0))


class YieldWatch:
    """Its whole state is in `memory`, which the cursor keeps."""

    def __init__(
        self, view: RigView, memory: dict[str, Any], x: str, force: str | None, gauges: Sequence[str]
    ):
        self._view, self.x, self._force = view, x, force
        rig = view.rig
        self.sightings: list[dict[str, Any]] = memory.setdefault("sightings", [])
        self._curves: dict[str, list[list[float]]] = memory.setdefault("curves", {"1": [], "-1": []})
        self._reach: dict[str, float] = memory.setdefault("reach", {"1": 0.0, "-1": 0.0})
        self._strains: dict[str, list[list[float]]] = memory.setdefault("strains", {})
        self._limits = {name: rig.channels[name].yield_strain or 0.0 for name in gauges}
        self._quick = [name for name in gauges if (rig.period(name) or 9.0) <= 0.5]
        self._slow = [name for name in gauges if name not in self._quick]
        self._grain = 8 * view.noise.get(x, 0.0)
        for actuator in rig.actuators.values():
            if actuator.displacement == x:
                self._grain = max(self._grain, actuator.tolerance)

    @property
    def needs_scans(self) -> bool:
        return bool(self._slow)

    def _seen(self, method: str, direction: int) -> bool:
        return any(s["method"] == method and s["direction"] == direction for s in self.sightings)

    def observe(self, values: Mapping[str, float]) -> list[YieldPoint] | None:
        """Call at every tick. It does nothing unless the displacement is at a new extreme."""
        x = values[self.x]
        key = "1" if x > 0 else "-1"
        reach = self._reach[key]
        if not abs(x) > reach + max(self._grain, 0.01 * reach):
            return None
        direction, self._reach[key] = int(key), abs(x)
        found = list(self._gauges(self._quick, direction, values))
        if self._force is not None and not self._seen("curve", direction):
            curve = self._curves[key]
            curve.append([abs(x), values[self._force] * direction])
            least = 100 * self._view.noise.get(self._force, 0.0)
            # Reloading after yield the other way bends too, short of the specimen's strength.
            strong = all(
                curve[-1][1] > 0.9 * abs(other["force"] or 0.0) or abs(x) > 2 * abs(other["displacement"])
                for other in self.sightings
                if other["direction"] != direction
            )
            if strong and len(curve) > 8 and (point := knee(curve, least, 4 * self._grain)) is not None:
                found.append(YieldPoint("curve", direction, point[0], point[1]))
                curve.clear()
        return found

    def scanned(self, values: Mapping[str, float]) -> list[YieldPoint]:
        """Call after each load point, when the slow gauges are fresh."""
        x = values[self.x]
        direction = 1 if x > 0 else -1
        if not abs(x) >= 0.97 * self._reach[str(direction)] or abs(x) < 4 * self._grain:
            return []
        return list(self._gauges(self._slow, direction, values))

    def _gauges(
        self, names: Sequence[str], direction: int, values: Mapping[str, float]
    ) -> Iterator[YieldPoint]:
        if not names or self._seen("gauge", direction):
            return
        x, force = abs(values[self.x]), values[self._force] * direction if self._force else 0.0
        yielded = []
        for name in names:
            # A bar that yielded on the way out would seem to yield at once on the way back.
            if self._strains.get(name):
                continue
            strain, key = abs(values[name]) / self._limits[name], f"{name} {direction}"
            earlier = self._strains.setdefault(key, [[0.0, 0.0, 0.0]])
            if strain >= 1:
                self._strains[name] = [[x, strain, force]]
                yielded.append((*_crossing(earlier, [x, strain, force]), name, (earlier[-1][0], x)))
            elif strain >= 0 and x > earlier[-1][0]:
                earlier[:] = [earlier[-1], [x, strain, force]]
        if yielded:
            yield YieldPoint("gauge", direction, *min(yielded))


def _crossing(earlier: Sequence[Point], now: Point) -> tuple[float, float]:
    """Displacement and force at which strain reached yield, from (displacement, strain/yield, force).

    Strain leaps once a bar yields, so interpolating to the yielded reading would come out early. The line
    through the last two elastic readings is carried on instead; without two, it is where yield was seen.
    """
    first, last, x = earlier[0], earlier[-1], now[0]
    if last[1] > first[1]:
        x = min(last[0] + (last[0] - first[0]) * (1 - last[1]) / (last[1] - first[1]), x)
    share = (x - last[0]) / (now[0] - last[0]) if now[0] != last[0] else 1.0
    return x, last[2] + (now[2] - last[2]) * share
