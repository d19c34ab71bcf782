"""The push that looks for yield, before a leg whose target rests on it."""

import math

from labctl import units
from labctl.sequence.cursor import Walk
from labctl.sequence.envelope import AtEdge
from labctl.sequence.legs import Legs
from labctl.sequence.plan import Plan
from labctl.sequence.rig_view import RigView, Stuck
from labctl.sequence.scope import Leg
from labctl.sequence.steps import sign
from labctl.sequence.travel import Ticks, Traveller
from labctl.sequence.yield_search import Search
from labctl.sequence.yielding import FACTOR, SHARE, YieldPoint

#: A multiple of yield that is this near to three quarters counts as three quarters.
ROUNDING = 0.005


class YieldPush:
    """Goes on until yield is seen, which restarts the sequencer. The three-quarters rule goes to a force.

    Under that rule, a peak of up to 0.75 of yield is that share of the strength, and the push is that peak.
    """

    def __init__(self, view: RigView, walk: Walk, search: Search, leg: Leg) -> None:
        scope = walk.scope
        assert scope.rule is not None and leg.multiple is not None
        self._view = view
        self._walk = walk
        self._step = walk.step
        self._search = search
        self._rule = scope.rule
        axis = search.axis
        # It goes to the side of the target, which a mean or an angle may turn against the peak's own sign.
        sides = (sign(leg.point.get(axis.name, 0.0)), leg.direction, 1, -1)
        self._direction = direction = next((side for side in sides if side and scope.unknown(side)), 1)
        move = walk.cursor.move
        self._bound = min(search.bound(direction), self._step.reach(scope) or math.inf)
        if move.get("for") == "search" and move.get("widened"):
            self._bound = min(move["reach"], search.room(direction))
        self._limit = scope.show(direction * self._bound, axis.name)
        self._doubts = search.doubts(direction, self._step.options.patience)
        self._to_force = self._rule.method == "three-quarters"
        self.is_peak = self._to_force and leg.multiple < SHARE + ROUNDING and list(leg.point) == [axis.name]
        self.reaches_yield = not (self.is_peak and leg.multiple < SHARE - ROUNDING)
        #: Where it goes.
        self.leg = Leg("move", {axis.name: direction * self._bound}, mark="target")
        if self._to_force:
            share = min(leg.multiple, SHARE) if self.is_peak else SHARE
            self.leg = (leg if self.is_peak else self.leg)._replace(
                kind="seek",
                point={axis.name: direction * search.strength(direction) * share},
                channel=axis.force or "",
                dimension=units.FORCE,
            )
        #: For the operator. A move to a force speaks for itself.
        self.activity = (
            "" if self._to_force else f"looking for yield ({self._rule.method}), up to {self._limit}"
        )

    def travel(self, legs: Legs, traveller: Traveller, plan: Plan) -> Ticks:
        """Returns only at a force. Any other push that comes to its end has found no yield."""
        search = self._search
        scans_often = self._rule.method == "gauge" and search.watch.needs_scans
        size, dimension = traveller.interval or (math.inf, units.LENGTH)
        longest = size if dimension == units.LENGTH else math.inf
        self._heed_doubts()
        for request in legs.travel(self._step, self.leg, plan, self._bound):
            if request is None and scans_often:
                traveller.interval = (min(search.scan_interval(self._bound), longest), units.LENGTH)
            yield request
            self._heed_doubts()
        if not self._to_force:
            self._walk.cursor.move.update(heading=self._direction, reach=self._bound)
            raise AtEdge(
                f"no yield was found by {self._limit}; set {self._rule.parameter}, or a larger yield.bound"
            )
        self._heed_doubts()

    def _heed_doubts(self) -> None:
        self._view.refuse_if_dropped(self._search.axis.force)
        if doubt := next(self._doubts):
            raise Stuck(f"{doubt}; declare yield, or set {self._rule.parameter}")

    def yield_point(self) -> YieldPoint:
        """By the three-quarters rule, once the push is at its force."""
        search = self._search
        displacement = abs(self._view.values[search.channel])
        # If the strength was lowered on the way, the specimen has passed that force already.
        passed = search.watch.passed(self._direction, SHARE * search.strength(self._direction))
        displacement = FACTOR * min(displacement, passed)
        return YieldPoint("three-quarters", self._direction, displacement, search.strength(self._direction))
