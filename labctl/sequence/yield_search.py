"""Yield during the test: which finding is used, and what the record says of each."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from labctl.errors import InputError
from labctl.rig.model import Axis
from labctl.sequence.cursor import Walk
from labctl.sequence.envelope import first_reach
from labctl.sequence.rig_view import RigView, Stuck
from labctl.sequence.scope import Leg, Scope, YieldRule
from labctl.sequence.seek import PATIENCE
from labctl.sequence.yielding import FACTOR, SHARE, Expected, YieldPoint, YieldWatch
from labctl.units import LENGTH, has_force

Note = Callable[[str, str, Mapping[str, Any]], None]

#: A push that looks for yield takes at least this many scans of a slow gauge.
SEARCH_SCANS = 40
#: A gauge that shows no yield at this many times the curve's is not believed.
#: If it has not come to `GAUGE_NEAR` of its yield strain, it is not believed once the curve has bent.
GAUGE_DOUBT = 2.0
GAUGE_NEAR = 0.3
#: On an outside sensor too, a push looks no farther than this many times the estimate.
OVERDUE = 3.05
#: A gauge is stuck if it gains less than this share of its yield strain, or than its noise, while the force
#: rises and the push grows so many times.
GAUGE_RISE = 0.005
GAUGE_STUCK = 1.25
#: The specimen is past the three-quarters rule once it has been to this share of yield.
BEYOND_RULE = 0.85
_LOOK_AHEAD = 2000
_HOW = {
    "curve": "where the curve bends",
    "three-quarters": f"as {FACTOR} times the displacement at three quarters of the strength",
    "operator": "as the operator declared",
}


def _loading(walk: Walk) -> tuple[str, str]:
    """The axis and channel on which yield is measured: those of the first leg that rests on it."""
    if first := walk.first_on_yield():
        legs = [leg for leg in first.legs if leg.multiple is not None]
        sizes = {name: max(abs(leg.point.get(name, 0.0)) for leg in legs) for name in legs[0].point}
        return next(name for name in sizes if sizes[name] > 0.999 * max(sizes.values())), legs[0].channel
    ahead = Walk(walk.protocol, walk.rig, walk.cursor.copy())
    for _ in range(_LOOK_AHEAD):
        if (leg := ahead.leg()) is None:
            break
        if leg.point and not has_force(leg.dimension):
            return next(iter(leg.point)), leg.channel
        ahead.begin()
        ahead.end_leg()
    return next(iter(walk.scope.axes)), ""


def _amendment(walk: Walk) -> int:
    """The amendment that the present step is from; 0 for the protocol itself."""
    return sum(walk.cursor.step >= end for end in walk.protocol.ends)


class Search:
    """Every method watches, so that their answers can be compared. The protocol's own sets the parameter."""

    def __init__(self, view: RigView, walk: Walk, note: Note) -> None:
        self._view, self._walk, self._note = view, walk, note
        rig = view.rig
        memory = walk.cursor.search
        if "on" not in memory:
            memory["on"] = _loading(walk)
            walk.refresh()
        rule = walk.scope.rule
        memory.setdefault("amendment", _amendment(walk))
        self.axis: Axis = rig.axes[memory["on"][0]]
        self.channel: str = memory["on"][1] or rig.actuators[view.lead(self.axis)].feedback
        live = [c for c in rig.channels.values() if not rig.instruments[c.instrument].record_only]
        every = [channel.name for channel in live if channel.yield_strain]
        self.gauges = list(rule.gauges if rule and rule.gauges else every)
        estimate = None
        if rule is not None:
            estimate = rule.estimate
            if not walk.scope.searching:
                estimate = (walk.scope.parameter(rule.parameter) or 0.0) * walk.scope.yield_factor
        expected = Expected(
            strength=min(self.strength(1), self.strength(-1)),
            displacement=estimate or 0.0,
            room=max(self.room(1), self.room(-1)),
            named_gauges=bool(rule and rule.gauges),
            method=rule.method if rule and walk.scope.searching else "",
            negative_share=self.strength(-1) / self.strength(1) if self.strength(1) else 1.0,
        )
        self.watch = YieldWatch(view, memory, self.channel, self.axis.force, self.gauges, expected)

    def report(self, sighting: YieldPoint) -> bool:
        """Record a finding. True if the later amplitudes now follow from it."""
        walk, show = self._walk, self._view.show
        rule = walk.protocol.rule
        used = rule is not None and walk.scope.searching
        if used and rule is not None and sighting.method != "operator":
            used = sighting.method == rule.method and walk.scope.unknown(sighting.direction)
        if used and rule is not None:
            if rule.directions == "first":
                walk.cursor.found.clear()
            walk.cursor.found[str(sighting.direction)] = sighting.displacement
            if sighting.method == "operator":
                self._give_other_side(sighting, rule)
            if sighting.method == "curve" and self.axis.force:
                walk.cursor.search["force_at_bend"] = self._view.values[self.axis.force]
            walk.refresh()
        data: dict[str, Any] = sighting._asdict() | {"used": used, "channel": self.channel}
        data |= {key: data[key] * sighting.direction for key in ("displacement", "force")}
        data["force"] = data["force"] or None  # the operator may give a displacement alone
        self.watch.sightings.append(data)
        text = f"yield at {show(data['displacement'], self.channel)}, "
        text += _HOW.get(sighting.method) or f"by the gauge {sighting.gauge}"
        if sighting.between and sighting.between[1] - sighting.between[0] > 0.05 * sighting.displacement:
            low, high = (show(x * sighting.direction, self.channel) for x in sighting.between)
            text += f" (somewhere between its readings at {low} and {high})"
        if used and rule is not None:
            text += (
                f"; {rule.parameter} is now {show(walk.scope.yield_value(sighting.direction), self.channel)}"
            )
        self._note("yield", text, data)
        return used

    def _give_other_side(self, declared: YieldPoint, rule: YieldRule) -> None:
        """The operator's word is not averaged with a finding that it corrects."""
        found = self._walk.cursor.found
        other = -declared.direction
        by_operator = any(s["method"] == "operator" and s["direction"] == other for s in self.watch.sightings)
        if rule.directions == "average" and str(other) in found and not by_operator:
            found[str(other)] = declared.displacement
        elif rule.method == "three-quarters":
            found.setdefault(str(other), declared.displacement)

    def three_quarters_passed(self) -> list[YieldPoint]:
        """Yield by that rule, if the force has just come there without the protocol's own push."""
        scope = self._walk.scope
        if scope.rule is None or scope.rule.method != "three-quarters" or self.axis.force is None:
            return []
        force = self._view.values[self.axis.force]
        direction = 1 if force > 0 else -1
        x = self._view.values[self.channel] * direction
        if not (scope.unknown(direction) and x > 0 and abs(force) >= SHARE * self.strength(direction)):
            return []
        return [YieldPoint("three-quarters", direction, FACTOR * x, self.strength(direction))]

    def declared(self, displacement: float | None = None) -> YieldPoint:
        """The operator's word: yield is here, or at `displacement`."""
        values, view = self._view.values, self._view
        here = displacement is None
        x = values[self.channel] if displacement is None else displacement
        if not abs(x) > 100 * view.noise.get(self.channel, 0.0):
            raise InputError(
                f"yield cannot be at {view.show(x, self.channel)}; declare it under load, or give it"
            )
        if x > 0 > values[self.channel] and self._walk.scope.unknown(-1):
            x = -x  # a size with no sign is for the side that is being looked for
        force = values[self.axis.force] if self.axis.force and here else 0.0
        return YieldPoint("operator", 1 if x > 0 else -1, abs(x), abs(force))

    def rests_on(self, channel: str) -> str:
        """A warning, if the yield that was found may be the fault of a load cell that has now failed."""
        rule = self._walk.scope.rule
        if rule is None or self.axis.force is None or channel not in self._view.rig.sources(self.axis.force):
            return ""
        then = self._walk.cursor.search.get("force_at_bend", math.nan)
        if math.isclose(then, self._view.values[self.axis.force], rel_tol=0.05):
            return f"yield was found where {channel} stuck, so it may be wrong; set {rule.parameter}"
        return ""

    def must_precede(self, leg: Leg) -> bool:
        """Cycles below yield may run on an estimate of it. Any other must wait until it is found."""
        scope = self._walk.scope
        if leg.multiple is None or scope.rule is None:
            return False
        guessed = scope.rule.method != "three-quarters" and (scope.rule.estimate or scope.found)
        return not (guessed and leg.multiple < 0.999)

    def made(self, leg: Leg) -> None:
        """A leg is over. One on another axis may have taken the specimen past the three-quarters rule."""
        cursor = self._walk.cursor
        if cursor.found and leg.dimension == self._view.rig.quantity(self.channel).dimension:
            farthest = max(abs(end) for end in leg.point.values())
            if farthest >= BEYOND_RULE * max(cursor.found.values()):
                cursor.search["beyond_rule"] = True

    def follow_amendment(self) -> bool:
        """New steps may be on another axis or sensor. True if the search must begin again there."""
        walk = self._walk
        memory = walk.cursor.search
        if memory["amendment"] == _amendment(walk):
            return False
        axis, channel = _loading(walk)
        rule = walk.scope.rule
        moved = rule is not None and walk.scope.searching and [axis, channel] != list(memory["on"])
        if moved and rule is not None and not walk.cursor.found:
            if axis == self.axis.name and self.watch.sightings:
                raise Stuck(
                    f"the specimen has shown yield on {self.channel}, and the new steps measure another "
                    f"channel; set {rule.parameter}"
                )
            memory.clear()
            return True
        if moved and rule is not None and axis == self.axis.name:
            text = f"{rule.parameter} was found on {self.channel}, and the new steps measure another channel"
            self._note("warning", text, {})
        memory["amendment"] = _amendment(walk)
        return False

    def adopt_earlier(self) -> bool:
        """After a change of method, use what the new method has seen already. It will not see it again."""
        scope = self._walk.scope
        for seen in self.watch.sightings:
            if seen["used"] or not scope.unknown(seen["direction"]):
                continue
            assert scope.rule is not None
            if seen["method"] == scope.rule.method and (not seen["gauge"] or seen["gauge"] in self.gauges):
                self.watch.sightings.remove(seen)
                sizes = abs(seen["displacement"]), abs(seen["force"] or 0.0)
                return self.report(YieldPoint(seen["method"], seen["direction"], *sizes, seen["gauge"]))
        return False

    def adopt_other_side(self, leg: Leg) -> bool:
        """Once the specimen is past the three-quarters rule, the side that was found stands for both."""
        walk = self._walk
        rule = walk.scope.rule
        if (
            leg.multiple is None
            or rule is None
            or rule.method != "three-quarters"
            or len(walk.cursor.found) != 1
        ):
            return False
        ((side, value),) = walk.cursor.found.items()
        if self.watch.reach[side] < BEYOND_RULE * value and not walk.cursor.search.get("beyond_rule"):
            return False
        walk.cursor.found[str(-int(side))] = value
        walk.refresh()
        text = (
            f"{rule.parameter} holds for both directions, because the specimen has "
            "already been loaded beyond three quarters of its strength"
        )
        self._note("step", text, {})
        return True

    def strength(self, direction: int) -> float:
        """The stated strength in a direction, or 0."""
        scope = self._walk.scope
        negative = scope.parameter("negative_strength") if direction < 0 else None
        return abs(negative or scope.parameter("strength") or 0.0)

    def unconfirmed(self, since: float) -> list[str]:
        """The gauges that would set yield by their one reading at this load point."""
        scope = self._walk.scope
        direction = 1 if self._view.values[self.channel] > 0 else -1
        if scope.rule is None or scope.rule.method != "gauge" or not scope.unknown(direction):
            return []
        return self.watch.seems_yielded(since)

    def doubts(self, direction: int, patience: float | None) -> Iterator[str]:
        """For each tick of a push: why it must not go on, or nothing."""
        view = self._view
        rule = self._walk.scope.rule
        assert rule is not None
        lead = view.lead(self.axis)
        patience = patience or PATIENCE * view.span(self.axis)
        best = view.values[self.channel] * direction
        best_at = view.position[lead]
        gauges = self._gauge_doubts(direction)
        while True:
            x = view.values[self.channel] * direction
            if x > best + 6 * view.noise.get(self.channel, 0.0):
                best = x
                best_at = view.position[lead]
            bends = self._bends()
            if (view.position[lead] - best_at) * direction > patience:
                yield f"{self.channel} has stopped following the actuator"
            elif x > OVERDUE * (rule.estimate or math.inf) and not self._is_bounded_by_user():
                here = view.show(x * direction, self.channel)
                yield f"no yield was found by {here}, far beyond the estimate"
            elif rule.method == "curve" and self.axis.force in self.watch.leapt:
                yield f"{self.axis.force} stopped rising far too soon for yield; check the load cell"
            elif rule.method == "gauge":
                yield next(gauges)
            elif rule.method == "three-quarters" and bends:
                yield (
                    f"the curve has bent at {view.show(bends[0], self.channel)}, "
                    "before the force reached three quarters of the strength in this push"
                )
            else:
                yield ""

    def _is_bounded_by_user(self) -> bool:
        rule = self._walk.scope.rule
        return bool((rule and rule.bound) or self._walk.step.bound or self._walk.cursor.move.get("widened"))

    def _bends(self) -> list[float]:
        return [seen["displacement"] for seen in self.watch.sightings if seen["method"] == "curve"]

    def _gauge_doubts(self, direction: int) -> Iterator[str]:
        view = self._view
        names = ", ".join(self.gauges)
        # For each gauge, the reading at which it last changed. It is kept, so that continuing alone does
        # not let the push go on bit by bit.
        risen = self._walk.cursor.search.setdefault("risen", {}).setdefault(str(direction), {})
        for name in self.gauges:
            limit = view.rig.channels[name].yield_strain or math.inf
            if name not in risen or abs(abs(view.values[name]) / limit - risen[name][1]) > self._rise(name):
                risen[name] = self.watch.last_strain(name, direction)
        while True:
            alive = [name for name in self.gauges if not math.isnan(view.values[name])]
            readings = {name: self.watch.last_strain(name, direction) for name in alive}
            bend = next((at * direction for at in self._bends() if at * direction > 0), math.inf)
            stuck = []
            for name, (x, strain, force) in readings.items():
                least = self._rise(name)
                x_then, strain_then, force_then = risen[name]
                if abs(strain - strain_then) > least:
                    risen[name] = readings[name]
                    self.watch.stuck[:] = [other for other in self.watch.stuck if other != name]
                elif strain_then > 0.2 and x > GAUGE_STUCK * x_then:
                    should_rise = x > bend or force > force_then * (1 + 4 * least / strain_then)
                    stuck += [name] if should_rise else []
            self.watch.stuck += [name for name in stuck if name not in self.watch.stuck]
            overdue = bend
            if any(now[1] > GAUGE_NEAR for now in readings.values()):
                # A slow gauge is judged where it was last read, if that is not far behind.
                unread = view.values[self.channel] * direction - max(now[0] for now in readings.values())
                overdue = GAUGE_DOUBT * bend + min(max(unread, 0.0), bend / 2)
            if not alive:
                yield f"{names} gives no good reading, so it cannot show yield"
            elif set(alive) <= set(self.watch.leapt):
                yield f"the strain of {names} has jumped, or passed yield far too soon; check the gauge"
            elif len(stuck) == len(alive):
                yield f"the strain of {names} has stopped rising"
            elif view.values[self.channel] * direction > overdue:
                yield f"the curve bent at {view.show(bend * direction, self.channel)}, but no gauge shows it"
            else:
                yield ""

    def _rise(self, gauge: str) -> float:
        """The least change that shows a gauge to be alive, as a share of its yield strain."""
        limit = self._view.rig.channels[gauge].yield_strain or math.inf
        return max(self._view.flutter(gauge, limit) / limit, GAUGE_RISE)

    def scan_interval(self, bound: float) -> float:
        """The travel between scans of a slow gauge. Short at first, since yield may come early."""
        lead = self._view.rig.actuators[self._view.lead(self.axis)]
        scope = self._walk.scope
        assert scope.rule is not None
        if scope.rule.estimate or scope.found:
            return bound / SEARCH_SCANS
        return min(bound / SEARCH_SCANS, max(0.2 * abs(self._view.position[lead.name]), 4 * lead.tolerance))

    def room(self, direction: int) -> float:
        tolerance = self._view.rig.actuators[self._view.lead(self.axis)].tolerance
        return abs(self._view.travel(self.axis)[direction > 0]) - tolerance

    def bound(self, direction: int) -> float:
        """How far from zero a push may go to look for yield. The later cycles need the rest."""
        own = self.channel == self._view.rig.actuators[self._view.lead(self.axis)].feedback
        return search_bound(self._walk.scope, direction, self.room(direction), "" if own else self.channel)


def search_bound(scope: Scope, direction: int, room: float, channel: str) -> float:
    """`room` is the stroke that way, and `channel` the outside sensor on which yield is measured, if any."""
    assert scope.rule is not None and scope.rig is not None
    bound = room / 2
    if scope.rule.estimate or scope.found:
        expected = scope.yield_value(direction)
        if not channel:
            bound = 3 * expected
        elif scope.rig.quantity(channel).dimension == LENGTH:
            bound = min(bound, first_reach(2 * expected))
    return min(scope.rule.bound or bound, room)
