"""Watches the first loading in each direction for yield: by the curve, and by the gauges."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from labctl.sequence.knee import BEND, WINDOW, Knee, Point, knee, lost_at_rest
from labctl.sequence.rig_view import LAG, RigView

#: A bend to less than this share of the secant is no mere cracking, whatever else is known.
PLATEAU = 0.05
#: With nothing else known, a bend to more than this share, within `EARLY` of the stroke, is cracking.
STILL_RISING = 0.1
EARLY = 0.03
#: If the curve is still as flat at this many times that displacement, it was yield after all.
STILL_CRACKING = 4
#: On a straight line beyond a corner, slope over secant grows. So a bend in doubt is watched up to this.
STILL_BENT = 0.375
#: A bend is a corner, and no rounded curve, once that share has grown by this factor.
STRAIGHT = 1.25
#: A bend is cracking if it comes before this share of the stated strength, the estimate or the yield strain.
TOO_SOON = 0.6
#: Yield is not believed if it shows before this share of the estimate, or of the stated strength.
FAR_TOO_SOON = 0.4
#: A bend to more than this share of the secant is only a rounded curve, until it is near the stated strength.
ROUNDED = 0.12
NEAR = 0.8
#: After yield the other way, a plateau is this side's yield from this share of the other side's force.
WEAKER_SIDE = 0.3
#: A curve that carries this share of its yield force where its new ground starts may have no corner to show.
LOADED_AT_START = 0.6
#: Force that falls by this share from one point to the next has dropped at a crack.
DROP = 0.02
#: At rest, force relaxes by less than this share. A greater fall is a drop too.
RELAXES = 0.15
#: A gauge that falls back by this share of its yield strain, while the push goes on, has come loose.
FALLS_BACK = 0.2
#: The three-quarters rule: yield is this many times the displacement at that share of the strength.
FACTOR = 1.33
SHARE = 0.75
#: A gauge that is read at least this often, in seconds, is followed on the move. Others, at load points.
QUICK = 0.5


class YieldPoint(NamedTuple):
    """A finding of yield. Displacement and force are magnitudes, in SI."""

    method: str
    direction: int
    displacement: float
    force: float
    gauge: str = ""
    #: For a gauge that is read now and then: the displacements of the two readings on either side.
    between: tuple[float, float] | None = None


class Expected(NamedTuple):
    """What is known of yield beforehand. Each is 0 where nothing is."""

    strength: float
    displacement: float
    #: How far the actuator can go from zero.
    room: float
    #: Whether the gauges are named as those that mark yield.
    named_gauges: bool
    #: The method for whose finding the test's amplitudes wait; empty if they wait for none.
    method: str
    #: The stated strength in the negative direction, over that in the positive one.
    negative_share: float = 1.0


class History:
    """A channel's last few filtered readings, each with the time at which it was taken."""

    def __init__(self, view: RigView, channel: str) -> None:
        self._view = view
        self._channel = channel
        period = max(view.rig.period(channel) or 0.0, 1 / view.rig.control_rate)
        self._readings: deque[tuple[float, float]] = deque(maxlen=round(8 / period) + 3)
        self._stamp = self.time = view.read_at(channel)

    def update(self) -> bool:
        """True if there is a new reading."""
        stamp = self._view.read_at(self._channel)
        if stamp == self._stamp:
            return False
        self.time = self._stamp  # on a ramp, the filter gives the reading before the newest
        self._stamp = stamp
        self._readings.append((self.time, self._view.values[self._channel]))
        return True

    def at(self, time: float) -> float:
        later = None
        for reading in reversed(self._readings):
            if reading[0] <= time:
                if later is None:
                    return reading[1]
                return reading[1] + (later[1] - reading[1]) * (time - reading[0]) / (later[0] - reading[0])
            later = reading
        return self._view.values[self._channel] if later is None else later[1]


class YieldWatch:
    """All that it must remember across a resume is in `memory`, which the cursor keeps."""

    def __init__(
        self,
        view: RigView,
        memory: dict[str, Any],
        x: str,
        force: str | None,
        gauges: Sequence[str],
        expected: Expected,
    ) -> None:
        rig = view.rig
        self._view = view
        self.x = x
        self._force = force
        self._expected = expected
        self._lead = view.lead(rig.axes[memory["on"][0]])
        self.sightings: list[dict[str, Any]] = memory.setdefault("sightings", [])
        self.reach: dict[str, float] = memory.setdefault("reach", {"1": 0.0, "-1": 0.0})
        self._curves: dict[str, list[list[float]]] = memory.setdefault("curves", {"1": [], "-1": []})
        self._cracked: dict[str, float] = memory.setdefault("cracked", {})
        #: For a bend that was taken for a rounded curve: its least slope, as a share of the secant.
        self._rounded: dict[str, float] = memory.setdefault("rounded", {})
        #: How far each side had been when the other yielded. Its curve has a step there, which is no corner.
        self._broken_at: dict[str, float] = memory.setdefault("broken_at", {})
        self._dropped: dict[str, float] = memory.setdefault("dropped", {})
        self._top: dict[str, float] = memory.setdefault("top", {})
        self._strains: dict[str, list[list[float]]] = memory.setdefault("strains", {})
        #: Gauges, or the force, that jumped, or showed yield too soon to be believed.
        self.leapt: list[str] = memory.setdefault("leapt", [])
        #: Gauges that have stopped rising. If one comes back beyond yield, it cannot say where that was.
        self.stuck: list[str] = memory.setdefault("stuck", [])
        if any(self.reach.values()):
            # Nor can a gauge that is named only now.
            self.stuck += [name for name in gauges if name not in memory.get("gauges", gauges)]
        memory["gauges"] = list(gauges)
        self._last_four: dict[str, list[float]] = memory.setdefault("last_four", {})
        self._limits = {name: rig.channels[name].yield_strain or 0.0 for name in gauges}
        self._quick = [name for name in gauges if (rig.period(name) or 9.0) <= QUICK]
        self._slow = [name for name in gauges if name not in self._quick]
        # Readings of one instrument share their time stamp. Others must be paired by it.
        paired = [name for name in (x, force, *self._quick) if name]
        instruments = {rig.channels[source].instrument for name in paired for source in rig.sources(name)}
        self._histories = {name: History(view, name) for name in paired} if len(instruments) > 1 else {}
        self._grain = 8 * view.noise.get(x, 0.0)
        for actuator in rig.actuators.values():
            if actuator.displacement == x:
                self._grain = max(self._grain, actuator.tolerance)
        #: The time and position of the last tick, and whether the actuator has stood since the last point.
        self._last = (view.now, 0.0)
        self._rested = True
        #: After a long rest, the curve is not judged until it has come this far.
        self._recovering: dict[str, float] = {}

    @property
    def needs_scans(self) -> bool:
        return bool(self._slow)

    def _seen(self, method: str, direction: int) -> bool:
        return any(s["method"] == method and s["direction"] == direction for s in self.sightings)

    def _together(self, name: str) -> tuple[float, float]:
        """Displacement and force, at the time of a channel's reading or of their own, whichever is older."""
        values = self._view.values
        if not self._histories:
            return values[self.x], values[self._force] if self._force else 0.0
        time = min(self._histories[channel].time for channel in (name, self.x, self._force or name))
        return self._histories[self.x].at(time), self._histories[self._force].at(time) if self._force else 0.0

    def observe(self) -> list[YieldPoint] | None:
        """Call at every tick. It does little unless the displacement is at a new extreme."""
        view = self._view
        for history in self._histories.values():
            history.update()
        x = view.values[self.x]
        direction = 1 if x > 0.0 else -1
        position = view.position[self._lead]
        if view.now - self._last[0] > LAG or (position - self._last[1]) * direction <= 0:
            self._rested = True
        self._last = (view.now, position)
        key = "1" if x > 0.0 else "-1"
        reach = self.reach[key]
        if abs(x) <= reach or not abs(x) > reach + max(self._grain, 0.01 * reach):
            return None
        self.reach[key] = abs(x)
        readings = [(name, view.values[name], *self._together(name)) for name in self._quick]
        found = list(self._gauges(readings, direction))
        if self._force is not None and not self._seen("curve", direction) and self._force not in self.leapt:
            found += self._curve(direction, *self._together(self._force))
        return found

    def _curve(self, direction: int, x: float, force: float) -> Iterator[YieldPoint]:
        key = str(direction)
        curve = self._curves[key]
        x *= direction
        force *= direction
        if not x > (curve[-1][0] if curve else 0.0):
            return
        if self._waits_for("curve") and force < -0.5 * self._top.get(key, math.inf) < -100 * self._noise():
            self.leapt.append(self._force or "")  # before yield, no specimen pulls its actuator on
            return
        self._extend(key, x, force)
        if len(curve) <= 8 or x < self._recovering.get(key, 0.0):
            return
        # Reloading after yield the other way bends too, short of the specimen's strength.
        carried = self._share_of_other_side(direction, x, force)
        if carried < WEAKER_SIDE:
            return
        least = 100 * self._noise()
        cracked = self._cracked.get(key, 0.0)
        nothing_known = not (self._expected.strength or self._expected.displacement or self._limits)
        in_doubt = key in self._rounded or (cracked and nothing_known)
        bend = knee(curve, least, 4 * self._grain, cracked, STILL_BENT if in_doubt else BEND)
        if bend is None or (carried <= 0.9 and bend.slope >= PLATEAU) or self._is_rounded(bend, key):
            return
        if self._is_cracking(bend, direction, cracked):
            self._cracked.setdefault(key, bend.displacement)
        elif self._waits_for("curve") and self._is_far_too_soon(bend.displacement, min(bend.force, force)):
            curve.clear()
            self.leapt.append(self._force or "")
        else:
            force = min(bend.force, self._top[key])
            x = bend.displacement
            first = next((point for point in curve if point[0] > self._broken_at.get(key, 0.0)), curve[-1])
            if first[1] > LOADED_AT_START * force:
                force = self._top[key]
                x = max(x, self._by_stiffness_of_other_side(direction, force))
            curve.clear()
            self._broken_at[str(-direction)] = self.reach[str(-direction)]
            yield YieldPoint("curve", direction, x, force)

    def _by_stiffness_of_other_side(self, direction: int, force: float) -> float:
        """After yield one way, the specimen may yield the other way before it is back at zero."""
        for other in self.sightings:
            if other["direction"] != direction and other["method"] == "curve" and other["force"]:
                return float(abs(other["displacement"]) * min(force / abs(other["force"]), 1.0))
        return 0.0

    def _share_of_other_side(self, direction: int, x: float, force: float) -> float:
        """Of the force that the other side's yield lets one expect here. Infinite far beyond that yield."""
        weaker = min(self._expected.negative_share**-direction, 1.0)
        shares = [
            force / (weaker * abs(other["force"]))
            for other in self.sightings
            if other["direction"] != direction and other["force"] and x <= 2 * abs(other["displacement"])
        ]
        return min(shares, default=math.inf)

    def passed(self, direction: int, force: float) -> float:
        """Where the first loading reached this force, if it has gone well beyond it. Otherwise infinite."""
        key = str(direction)
        if not self._top.get(key, 0.0) > 1.05 * force:
            return math.inf
        return next((point[0] for point in self._curves[key] if point[1] >= force), math.inf)

    def _noise(self) -> float:
        return self._view.noise.get(self._force or "", 0.0)

    def _extend(self, key: str, x: float, force: float) -> None:
        """Add a point. Force that relaxed at rest is noted beside it, and a sudden drop is left out."""
        curve = self._curves[key]
        self._top[key] = max(self._top.get(key, 0.0), force)
        force += self._dropped.get(key, 0.0)
        lost = lost_at_rest(curve[-1]) if curve else 0.0
        fall = curve[-1][1] - force if curve else 0.0
        if self._rested and fall < RELAXES * abs(force + fall):
            lost += max(fall, 0.0)
            if fall > DROP * abs(force) and x > (1 + WINDOW) * self._recovering.get(key, 0.0):
                self._recovering[key] = (1 + WINDOW) * x
        elif fall > max(DROP * abs(force), self._view.flutter(self._force or "", math.inf)):
            self._dropped[key] = self._dropped.get(key, 0.0) + fall
            force += fall
        self._rested = False
        curve.append([x, force, lost])

    def _is_rounded(self, bend: Knee, key: str) -> bool:
        """A curve with no corner bends long before its strength."""
        strength = self._expected.strength
        if bend.slope <= ROUNDED or self._top[key] >= NEAR * strength:
            return False
        if self._top[key] < TOO_SOON * strength:
            return True
        self._rounded[key] = min(self._rounded.get(key, bend.slope), bend.slope)
        return bend.slope < STRAIGHT * self._rounded[key]

    def _is_cracking(self, bend: Knee, direction: int, cracked: float) -> bool:
        """Cracking bends the curve too. The first of these that is known tells it from yield."""
        expected = self._expected
        x = self._curves[str(direction)][-1][0]
        if bend.slope < PLATEAU:
            return False
        if expected.strength:
            return self._top[str(direction)] < TOO_SOON * expected.strength
        if expected.displacement:
            return bend.displacement < TOO_SOON * expected.displacement and x < expected.displacement
        strain = max((self.last_strain(name, direction)[1] for name in self._limits), default=0.0)
        if strain > TOO_SOON or self._seen("gauge", direction):
            return False
        if expected.named_gauges and strain > 0.05:
            return True
        # The first look at a bend may still take in some of the steep part before it, so every look counts.
        if bend.slope <= STILL_RISING:
            return False
        if cracked:
            return bend.displacement < 1.5 * cracked and x < STILL_CRACKING * cracked
        return bend.displacement < EARLY * expected.room

    def _fresh(self, since: float) -> list[tuple[str, float, float, float]]:
        """The slow gauges that were read at this load point, if it is at a new extreme."""
        view = self._view
        x = view.values[self.x]
        if not abs(x) >= 0.97 * self.reach["1" if x > 0 else "-1"] or abs(x) < 4 * self._grain:
            return []
        force = view.values[self._force] if self._force else 0.0
        return [(name, view.newest[name], x, force) for name in self._slow if view.read_at(name) >= since]

    def seems_yielded(self, since: float) -> list[str]:
        """The slow gauges whose one reading at this load point shows yield for the first time."""
        fresh = self._fresh(since)
        return [n for n, strain, _, _ in fresh if abs(strain) >= self._limits[n] and not self._strains.get(n)]

    def scanned(self, since: float, doubted: Sequence[str] = ()) -> list[YieldPoint]:
        """Call after each load point, whose scan began at `since`. `doubted` gauges are left out."""
        readings = [reading for reading in self._fresh(since) if reading[0] not in doubted]
        return list(self._gauges(readings, 1 if self._view.values[self.x] > 0 else -1))

    def _gauges(
        self, readings: list[tuple[str, float, float, float]], direction: int
    ) -> Iterator[YieldPoint]:
        """Each reading is (gauge, strain, displacement, force)."""
        if not readings or self._seen("gauge", direction):
            return
        yielded = []
        for name, strain, x, force in readings:
            # A bar that yielded on the way out would seem to yield at once on the way back.
            if self._strains.get(name):
                continue
            now = [x * direction, abs(strain) / self._limits[name], force * direction]
            earlier = self._strains.setdefault(f"{name} {direction}", [[0.0, 0.0, 0.0]])
            leapt = now[1] >= 1 and (name in self.stuck or self._has_leapt(earlier, now))
            if leapt or self._has_fallen_back(f"{name} {direction}", now[1]):
                self._strains[name] = [now]
                self.leapt.append(name)
            elif now[1] >= 1 and now[0] > 0:
                self._strains[name] = [now]
                x, force = _crossing(earlier, now)
                if x >= now[0] and self._expected.method == "gauge":  # the amplitudes will follow it
                    x = self._bend_between(direction, earlier[-1][0], x)
                yielded.append((x, force, name, (earlier[-1][0], now[0])))
            elif now[1] >= 0 and now[0] > 1.005 * earlier[-1][0]:
                earlier[:] = [earlier[-1], now]
        if yielded:
            yield YieldPoint("gauge", direction, *min(yielded))

    def _bend_between(self, direction: int, low: float, high: float) -> float:
        """A slow gauge yielded somewhere between two readings, and not long after the curve had bent."""
        for seen in self.sightings:
            bend = seen["displacement"] * direction
            if seen["method"] == "curve" and low < bend < high / (1 + WINDOW):
                return float(bend)
        return high

    def _waits_for(self, method: str) -> bool:
        return self._expected.method == method and not any(seen["used"] for seen in self.sightings)

    def _is_far_too_soon(self, x: float, force: float) -> bool:
        return (
            x < FAR_TOO_SOON * self._expected.displacement or force < FAR_TOO_SOON * self._expected.strength
        )

    def _has_leapt(self, earlier: Sequence[Point], now: Point) -> bool:
        """A gauge that comes loose reads any strain at all. It must not set the test's amplitudes."""
        if not self._waits_for("gauge"):
            return False
        x, strain, force = earlier[-1]
        if not x:
            return now[0] < TOO_SOON * self._expected.displacement or self._is_far_too_soon(now[0], now[2])
        foreseen = strain * max(now[0] / x, now[2] / force if force > 0 else 1.0)
        return foreseen < TOO_SOON or self._is_far_too_soon(now[0], now[2])

    def _has_fallen_back(self, key: str, strain: float) -> bool:
        """Two readings on each side must agree, since a slow gauge's readings are not filtered."""
        if not self._waits_for("gauge") or math.isnan(strain):
            return False
        last = self._last_four.setdefault(key, [0.0] * 4)
        last[:] = [*last[1:], strain]
        return max(last[2:]) < min(last[:2]) - FALLS_BACK

    def last_strain(self, gauge: str, direction: int) -> Point:
        """(displacement, strain over yield strain, force) at a gauge's last reading on this first loading."""
        return self._strains.get(f"{gauge} {direction}", [[0.0, 0.0, 0.0]])[-1]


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
