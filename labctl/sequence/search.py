"""Yield during the test: which finding is used, and what the record says of each."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from labctl.errors import InputError
from labctl.rig.model import Axis
from labctl.sequence.cursor import Walk
from labctl.sequence.motion import PATIENCE, RigView
from labctl.sequence.scope import Leg
from labctl.sequence.yielding import FACTOR, YieldPoint, YieldWatch

Note = Callable[[str, str, Mapping[str, Any]], None]

#: A push that looks for yield takes at least this many ticks, and this many scans of a slow gauge.
SEARCH_TICKS, SEARCH_SCANS = 500, 40
#: A gauge that shows no yield at this many times the curve's is not believed.
GAUGE_DOUBT = 2.0
_LOOK_AHEAD = 2000
_HOW = {
    "curve": "where the curve bends",
    "three-quarters": f"as {FACTOR} times the displacement at three quarters of the strength",
    "operator": "by the operator's word",
}


def _loading(walk: Walk) -> tuple[str, str]:
    """The axis and channel on which yield is measured: those of the first leg that rests on it."""
    ahead = Walk(walk.protocol, walk.rig, walk.cursor.copy())
    chosen = None
    for _ in range(_LOOK_AHEAD):
        if (leg := ahead.leg()) is None:
            break
        if leg.point and leg.dimension[1] == 0 and (chosen is None or leg.multiple is not None):
            chosen = next(iter(leg.point)), leg.channel
            if leg.multiple is not None or not walk.scope.searching:
                break
        ahead.begin()
        ahead.end_leg()
    return chosen or (next(iter(walk.scope.axes)), "")


class Search:
    """Every method watches, so that their answers can be compared. The protocol's own sets the parameter."""

    def __init__(self, view: RigView, walk: Walk, note: Note) -> None:
        self._view, self._walk, self._note = view, walk, note
        rig, rule, memory = view.rig, walk.protocol.rule, walk.cursor.search
        if "on" not in memory:
            memory["on"] = _loading(walk)
        self.axis: Axis = rig.axes[memory["on"][0]]
        self.channel: str = memory["on"][1] or rig.actuators[view.lead(self.axis)].feedback
        every = [name for name, channel in rig.channels.items() if channel.yield_strain]
        self.gauges = list(rule.gauges if rule and rule.gauges else every)
        self.watch = YieldWatch(view, memory, self.channel, self.axis.force, self.gauges)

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
            if rule.method == "three-quarters" and sighting.method == "operator":
                walk.cursor.found.setdefault(str(-sighting.direction), sighting.displacement)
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

    def declared(self, displacement: float | None = None) -> YieldPoint:
        """The operator's word: yield is here, or at `displacement`."""
        values, view = self._view.values, self._view
        here = displacement is None
        x = values[self.channel] if displacement is None else displacement
        if not abs(x) > 100 * view.noise.get(self.channel, 0.0):
            raise InputError(
                f"yield cannot be at {view.show(x, self.channel)}; declare it under load, or give it"
            )
        force = values[self.axis.force] if self.axis.force and here else 0.0
        return YieldPoint("operator", 1 if x > 0 else -1, abs(x), abs(force))

    def must_precede(self, leg: Leg) -> bool:
        """Cycles below yield may run on an estimate of it. Any other must wait until it is found."""
        scope = self._walk.scope
        if leg.multiple is None or scope.rule is None:
            return False
        guessed = scope.rule.method != "three-quarters" and (scope.rule.estimate or scope.found)
        return not (guessed and leg.multiple < 0.999)

    def doubts(self, direction: int, patience: float | None) -> Iterator[str]:
        """For each tick of a push: why it must not go on, or nothing."""
        view, rule, lead = self._view, self._walk.scope.rule, self._view.lead(self.axis)
        assert rule is not None
        patience = patience or PATIENCE * view.span(self.axis)
        best, best_at = view.values[self.channel] * direction, view.position[lead]
        while True:
            x = view.values[self.channel] * direction
            if x > best + 6 * view.noise.get(self.channel, 0.0):
                best, best_at = x, view.position[lead]
            bends = [s["displacement"] for s in self.watch.sightings if s["method"] == "curve"]
            bend = next((at * direction for at in bends if at * direction > 0), math.inf)
            if (view.position[lead] - best_at) * direction > patience:
                yield f"{self.channel} has stopped following the actuator"
            elif rule.method == "gauge" and all(math.isnan(view.values[name]) for name in self.gauges):
                yield f"{', '.join(self.gauges)} gives no good reading, so it cannot show yield"
            elif rule.method == "gauge" and x > GAUGE_DOUBT * bend:
                yield f"the curve bent at {view.show(bend * direction, self.channel)}, but no gauge shows it"
            elif rule.method == "three-quarters" and bends:
                yield f"the curve has bent at {view.show(bends[0], self.channel)}, short of the rule"
            else:
                yield ""

    def bound(self, direction: int) -> float:
        """How far from zero a push may go to look for yield. The later cycles need the rest."""
        view, scope = self._view, self._walk.scope
        assert scope.rule is not None
        room = abs(view.travel(self.axis)[direction > 0]) - view.rig.actuators[view.lead(self.axis)].tolerance
        own = self.channel == view.rig.actuators[view.lead(self.axis)].feedback
        guessed = own and (scope.rule.estimate or scope.found)
        return min(scope.rule.bound or (3 * scope.yield_value(direction) if guessed else room / 2), room)
