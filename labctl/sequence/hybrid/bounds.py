"""How far a hybrid step may go: its targets within its bound, and each time step within an envelope."""

import math
from collections.abc import Sequence

from labctl.sequence.cursor import Walk
from labctl.sequence.envelope import AtEdge, actuator_bound, between
from labctl.sequence.hybrid_steps import Freedom, HybridStep
from labctl.sequence.legs import Legs
from labctl.sequence.rig_view import RigView, Stuck
from labctl.sequence.scope import Leg
from labctl.sequence.travel import TRIM

#: In the cursor, the step's own bound stands under this name beside the axes' envelopes.
_BOUND = ""
#: On its own sensor, an actuator's command may pass the target by `TRIM`, and by so many tolerances.
TOLERANCES = 6


class Bounds:
    """What the operator has widened is kept in the cursor, until the step ends."""

    def __init__(self, view: RigView, walk: Walk, legs: Legs, step: HybridStep) -> None:
        self._view = view
        self._legs = legs
        self._cursor = cursor = walk.cursor
        self._widened: dict[str, float] = cursor.hybrid.setdefault("widened", {})
        legs.begin_move(["hybrid", cursor.responses])
        reach = cursor.move.pop("reach", 0.0)
        if cursor.move.pop("widened", False):
            self._widened[cursor.move["of"]] = reach
        self.bound = max(step.farthest(walk.scope), self._widened.get(_BOUND, 0.0))
        #: By axis: the way in which it is heading, and the position at which its envelope ends.
        self._ends: dict[str, tuple[int, float]] = {}

    def check(self, freedoms: Sequence[Freedom], targets: Sequence[float]) -> None:
        """Before any axis moves. A clipped target would falsify the response, so the test holds instead."""
        for freedom, target in zip(freedoms, targets, strict=True):
            low, high = self._view.travel(freedom.axis)
            if not math.isfinite(target):
                raise Stuck("the computed response is not a number; skip this step")
            wanted = f"the next target of {freedom.channel}, {self._view.show(target, freedom.channel)},"
            if abs(target) > self.bound:
                bound = self._view.show(self.bound, freedom.channel)
                raise self._edge(
                    _BOUND, self.bound, target, f"{wanted} is beyond the step's bound of {bound}"
                )
            if not freedom.outside and not low <= target <= high:
                raise Stuck(f"{wanted} is beyond the stroke of {self._view.lead(freedom.axis)}")

    def enclose(self, freedoms: Sequence[Freedom], targets: Sequence[float], headings: Sequence[int]) -> None:
        """Give the guard this time step's envelope. It rests on the target, never on a present reading."""
        view = self._view
        self._ends = {}
        for freedom, target, heading in zip(freedoms, targets, headings, strict=True):
            if not heading:
                continue
            axis = freedom.axis
            if freedom.outside:
                leg = Leg("seek", {axis.name: target}, freedom.channel)
                reach = self._legs.reach.toward(axis, leg, heading, None, 0.0)
                reach = min(reach, actuator_bound(self.bound))
            else:
                tolerance = view.rig.actuators[view.lead(axis)].tolerance
                reach = heading * target + TRIM * abs(target) + TOLERANCES * tolerance
            reach = max(reach, self._widened.get(f"{axis.name}{heading:+}", -math.inf))
            self._ends[axis.name] = (heading, heading * min(reach, heading * view.travel(axis)[heading > 0]))
        # The other actuator of a pair is brought in line with the first, even if that does not move.
        here = {freedom.axis.name: view.position[view.lead(freedom.axis)] for freedom in freedoms}
        ends = {name: end for name, (_, end) in self._ends.items()}
        self._legs.enclose(between(view, view.goal(here), view.goal(ends)))

    def allow(self, freedom: Freedom, here: float, wanted: float) -> float:
        """`wanted`, or the envelope's edge. At the edge already, and still short of the target, it holds."""
        view = self._view
        heading, end = self._ends[freedom.axis.name]
        if (end - here) * heading > 1e-9:
            return heading * min(heading * wanted, heading * end)
        if abs(wanted - here) <= freedom.tolerance / 2:
            return here
        lead = view.rig.actuators[view.lead(freedom.axis)]
        reading = view.show(view.values[freedom.channel], freedom.channel)
        text = f"{freedom.channel} reads {reading}, short of its target, "
        text += f"and {lead.name} is at {view.show(here, lead.feedback)}"
        if end in view.travel(freedom.axis):
            raise Stuck(f"{text}, the end of its stroke")
        of = f"{freedom.axis.name}{heading:+}"
        raise self._edge(of, heading * here, heading, f"{text}, the edge of this move's envelope")

    def _edge(self, of: str, reach: float, way: float, text: str) -> AtEdge:
        """The order `widen` adds to `reach`."""
        self._cursor.move.update(of=of, reach=reach, heading=1 if way > 0 else -1)
        return AtEdge(text)
