"""Runs one moving leg: sets its envelope, travels to its end, and logs its peak if that was made."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from labctl import units
from labctl.errors import InputError
from labctl.rig.model import Axis
from labctl.sequence.cursor import Walk
from labctl.sequence.envelope import MARGIN, AtEdge, Envelope, Reach, between, too_much_force
from labctl.sequence.force_gain import NewGround
from labctl.sequence.plan import Plan
from labctl.sequence.rig_view import LAG, RigView
from labctl.sequence.scope import Leg
from labctl.sequence.seek import Seek
from labctl.sequence.steps import Step, sign
from labctl.sequence.travel import TRIM, WAITED_PERIODS, Ticks, Traveller
from labctl.sequence.turns import Turns
from labctl.sequence.yield_search import Note

#: `widen` with no amount adds this share, and at least this distance in m.
WIDEN = 0.25
LEAST_WIDENING = 0.001
#: At rest, a reading may have fallen back from its target by this share, as force relaxes.
RELAXED = 0.03
#: A push that looks for yield takes at least this many ticks.
SEARCH_TICKS = 500
#: A displacement may be this many times the actuator's travel, or times the most that it has been before.
TOO_FAR = 1.2


class Legs:
    """The cursor's `move` keeps the present leg's envelope, so that beginning it again never enlarges it."""

    def __init__(self, view: RigView, walk: Walk, traveller: Traveller, note: Note) -> None:
        self._view = view
        self._walk = walk
        self._cursor = walk.cursor
        self._traveller = traveller
        self._note = note
        self._turns = Turns(view, walk.cursor)
        self._manual = {name for name, spec in view.rig.actuators.items() if spec.driver_class.manual}
        self.envelope = Envelope()
        #: The seconds for which the actuators have waited at this peak.
        self._caught_up = 0.0

    @property
    def reach(self) -> Reach:
        return Reach(self._cursor, self._walk.scope)

    def note_positions(self, heading: Mapping[str, int] | None = None) -> None:
        """Call wherever an actuator may turn back: at the end of a leg, and before any other move."""
        self.reach.cover(self._view.position)
        self._turns.note(heading or {})

    def learn(self, plan: Plan, leg: Leg) -> None:
        """Note what travel the steering sensors' readings have needed. The actuators must be at rest."""
        self.reach.note_forces_at_start(self._view)
        if len(leg.point) == 1:
            axis = self._view.rig.axes[next(iter(leg.point))]
            steering = [name for name, steered in plan.steering.items() if steered.axis == axis.name]
            self.reach.learn(self._view, axis, [*steering, *([axis.force] if axis.force else [])])

    def travel(self, step: Step, leg: Leg, plan: Plan, search_bound: float | None = None) -> Ticks:
        """With `search_bound`, this is a push that looks for yield, and no leg of the protocol."""
        view = self._view
        cursor = self._cursor
        axis = view.rig.axes[next(iter(leg.point))]
        rate = step.speed(self._walk.scope)
        self._caught_up = 0.0
        if search_bound is not None:
            rate = min(rate, search_bound * view.rig.control_rate / SEARCH_TICKS)
        self.begin_move([leg.channel, *leg.point.values()] if search_bound is None else "search")
        for name in cursor.left_alone:
            if name not in leg.point:
                cursor.point[name] = view.place(view.rig.axes[name])
        if not cursor.heading:
            self.learn(plan, leg)
            if leg.mark == "peak" and self._needs_run_up(leg):
                yield from self._rejoin(axis, list(cursor.point), rate)
                yield from self._traveller.calm()
            cursor.heading = self._heading(leg, axis)
        if self._manual & axis.weights.keys():
            self.enclose(between(view, view.goal(leg.point)))
            if not self._is_past(leg, axis):
                seek = self._new_seek(step, leg, axis, rate, plan, search_bound) if leg.channel else None
                yield from self._by_hand(leg, axis, rate, seek)
        elif self._is_past(leg, axis):
            # After a late yield or a jog. Going back would add a reversal.
            yield from self._traveller.calm()
            if leg.channel and "heading" in cursor.move:
                self._check_travel(leg, axis)
        elif leg.channel:
            yield from self._seek(step, leg, axis, rate, plan, search_bound)
        else:
            yield from self._glide(leg, axis, rate, search_bound is not None)

    def settle(self, leg: Leg) -> None:
        """The leg is over. Store where its axes are meant to stay."""
        view = self._view
        for name, end in leg.point.items():
            axis = view.rig.axes[name]
            if leg.channel or self._is_past(leg, axis):
                heading = self._cursor.heading or 1
                end = heading * min(view.position[a] / weight * heading for a, weight in axis.weights.items())
            self._cursor.set_point(name, end)
            if leg.channel and leg.mark == "zero":
                self._cursor.centres[name] = [leg.channel, leg.point[name], end]
        self.note_positions(self._headings(leg))

    def _channel(self, leg: Leg, axis: str) -> str:
        view = self._view
        return leg.channel or view.rig.actuators[view.lead(view.rig.axes[axis])].feedback

    def ends(self, leg: Leg) -> dict[str, float]:
        """Where a leg ends, by channel."""
        return {self._channel(leg, name): end for name, end in leg.point.items()}

    def begin_move(self, purpose: object) -> None:
        """A move with the same `purpose` as before keeps its envelope, but heeds a new setting."""
        scope = self._walk.scope
        cursor = self._cursor
        stated = [scope.strength(), self._walk.step.reach(scope), scope.rule.bound if scope.rule else None]
        if cursor.move.get("for") != purpose:
            cursor.move = {"for": purpose, "force": self.reach.forces()}
        move = cursor.move
        strength, *bounds = move.get("stated", stated)
        if strength != stated[0]:
            move["force"] = self.reach.forces()
        for before, now in zip(bounds, stated[1:], strict=True):
            if before and now and now < before:
                move["reach"] = min(move.get("reach", now), now)
                move.pop("unstalled", None)
            elif now != before:
                move.pop("heading", None)  # so that its reach is worked out again
        move["stated"] = stated
        move.pop("edge", None)

    def enclose(self, travel: Mapping[str, tuple[float, float]]) -> None:
        self.envelope = Envelope(travel, self._cursor.move["force"])

    def _ahead(self, leg: Leg, axis: Axis) -> float:
        """From where the axis is to the leg's end, in the leg's own measure."""
        view = self._view
        lead = view.lead(axis)
        if leg.channel or lead in self._manual:
            return leg.point[axis.name] - view.values[self._channel(leg, axis.name)]
        # Of a pair, the actuator that has farthest to go.
        gaps = (leg.point[axis.name] - view.position[name] / weight for name, weight in axis.weights.items())
        return max(gaps, key=lambda gap: gap * self._cursor.heading if self._cursor.heading else abs(gap))

    def _near(self, leg: Leg, axis: Axis) -> float:
        """How far from its end a leg may be, and count as there."""
        if leg.channel:
            return 3 * self._view.noise.get(leg.channel, 0.0)
        return (
            TRIM * abs(leg.point[axis.name]) + 3 * self._view.rig.actuators[self._view.lead(axis)].tolerance
        )

    def _heading(self, leg: Leg, axis: Axis) -> int:
        ahead = self._ahead(leg, axis)
        if len(leg.point) == 1 and leg.heading and abs(ahead) <= self._near(leg, axis):
            return leg.heading
        return sign(ahead)

    def _headings(self, leg: Leg) -> dict[str, int]:
        """The way in which the leg is meant to arrive, for the axis that moves most."""
        main = max(leg.point, key=lambda name: abs(leg.point[name]))
        heading = leg.heading or (self._cursor.heading if len(leg.point) == 1 else 0)
        return {main: heading} if heading else {}

    def _needs_run_up(self, leg: Leg) -> bool:
        """Whether the axis still stands at its last peak, as after a skip, and must turn back first."""
        axes = self._view.rig.axes
        if not leg.heading:
            return all(abs(self._ahead(leg, axes[name])) <= self._near(leg, axes[name]) for name in leg.point)
        ((name, heading),) = self._headings(leg).items()
        behind = self._ahead(leg, axes[name]) * heading < -self._near(leg, axes[name])
        return self._turns.peak_is_logged(name, heading) and not behind

    def _is_past(self, leg: Leg, axis: Axis) -> bool:
        turns_back = leg.mark == "peak" or (leg.mark == "zero" and not self._walk.last_leg)
        if not turns_back or len(leg.point) > 1 or leg.heading * self._cursor.heading < 0:
            return False
        return self._ahead(leg, axis) * self._cursor.heading < -self._near(leg, axis)

    def _rejoin(self, axis: Axis, axes: list[str], rate: float) -> Ticks:
        """Bring these axes to where the protocol left them, as after a jog or a skip."""
        goal = self._view.goal({name: self._cursor.point[name] for name in axes})
        self.enclose(between(self._view, goal))
        yield from self._traveller.glide(axis, goal, rate, "line")
        self.note_positions()

    def _other_axes(self, leg: Leg) -> list[str]:
        return [name for name in self._cursor.point if name not in leg.point]

    def _glide(self, leg: Leg, axis: Axis, rate: float, searching: bool) -> Ticks:
        view = self._view
        if others := self._other_axes(leg):
            yield from self._rejoin(axis, others, rate)
        goal = view.goal(leg.point)
        self.enclose(between(view, goal, margin=TRIM))
        rule = self._walk.scope.rule
        if searching and rule is not None and rule.method != "operator":
            channels = (self._cursor.search["on"][1], axis.force)
            period = max(
                1 / view.rig.control_rate, *((name and view.rig.period(name)) or 0.0 for name in channels)
            )
            yield from self._traveller.feel(axis, goal, rate, period)
            return
        seconds = 0.0 if self.elsewhere() else leg.seconds
        yield from self._traveller.glide(axis, goal, rate, leg.curve, seconds)
        if leg.mark in ("peak", "target"):
            yield from self._traveller.arrive(goal, rate)

    def elsewhere(self) -> bool:
        """Whether an actuator is far from where the protocol left it."""
        actuators = self._view.rig.actuators
        return any(
            abs(self._view.values[actuators[name].feedback] - at) > actuators[name].following_error
            for name, at in self._view.goal(self._cursor.point).items()
        )

    def _by_hand(self, leg: Leg, axis: Axis, rate: float, seek: Seek | None) -> Ticks:
        """No guard stands between the operator and the specimen, so the envelope is checked here."""
        view = self._view
        heading = seek.heading if seek else self._cursor.heading

        def may_go_on() -> bool:
            greatest = self._cursor.move["force"].get(axis.name, math.inf)
            if axis.force and view.values[axis.force] * heading > greatest:
                raise too_much_force(axis.force, view.values[axis.force], greatest, view.show)
            return seek is None or seek.follow_hand()

        goals = {self._channel(leg, name): (view.rig.axes[name], end) for name, end in leg.point.items()}
        yield from self._traveller.hand(axis, goals, rate, may_go_on)

    def _seek(
        self, step: Step, leg: Leg, axis: Axis, rate: float, plan: Plan, search_bound: float | None
    ) -> Ticks:
        view = self._view
        target = leg.point[axis.name]
        if leg.mark == "target" and view.rig.is_load(leg.channel) and not target:
            # Unloading reloads no other axis. It takes its direction from a force that has come to rest.
            yield from self._traveller.calm()
        else:
            yield from self._rejoin(axis, self._other_axes(leg), rate)
        delay = view.rig.delay(leg.channel)
        if delay > LAG:  # its reading may be from the last leg
            yield from self._traveller.wait(LAG + delay)
        seek = self._new_seek(step, leg, axis, rate, plan, search_bound)
        end = self._cursor.move["heading"] * self._cursor.move["reach"]
        self.enclose(between(view, {name: end * weight for name, weight in axis.weights.items()}))
        for _ in range(3):
            yield from self._traveller.seek(axis, seek)
            if leg.mark == "zero":
                return
            yield from self._traveller.wait(LAG + delay)
            if seek.short_by() <= 3 * seek.tolerance() + RELAXED * abs(target) + seek.enough:
                break
        self._check_travel(leg, axis)

    def _new_seek(
        self, step: Step, leg: Leg, axis: Axis, rate: float, plan: Plan, search_bound: float | None
    ) -> Seek:
        """Also fixes the leg's reach, unless that is fixed already."""
        view = self._view
        move = self._cursor.move
        target = leg.point[axis.name]
        to_load = view.rig.is_load(leg.channel)
        heading = sign(target - view.values[leg.channel]) or 1
        stated = step.reach(self._walk.scope)
        if move.get("heading") != heading:
            reach = search_bound or self.reach.toward(axis, leg, heading, stated, plan.greatest(axis.name))
            move.update(heading=heading, reach=min(reach, abs(view.travel(axis)[heading > 0])), widened=False)
        ground = None
        if to_load and target * heading > 0 and not move["widened"]:
            strength = self._walk.scope.strength() if axis is next(iter(view.rig.axes.values())) else 0.0
            # A bound lets the specimen yield, unless the stated strength says that it should not have to.
            is_the_force = leg.channel == axis.force
            may_yield = stated and not (is_the_force and abs(target) <= strength)
            ground = NewGround(
                self.reach.covered(axis, heading),
                self.reach.has_loaded(axis, heading),
                strength,
                stops_at_yield=not (may_yield or search_bound),
                compares_with_strength=bool(strength and axis.force) and not is_the_force,
            )
        unloads = to_load and not target and not move["widened"]
        return Seek(
            view,
            axis,
            leg.channel,
            target,
            rate,
            move["reach"],
            step.options.patience,
            ground,
            enough=self.reach.no_load(axis) if leg.channel == axis.force and not target else 0.0,
            unloads_within=self.reach.covered(axis, heading) + MARGIN if unloads else math.inf,
        )

    def _check_travel(self, leg: Leg, axis: Axis) -> None:
        """The specimen cannot suddenly move much more than the actuator that pushes it."""
        view = self._view
        target = leg.point[axis.name]
        outward = view.values[axis.force] * target > 0 if axis.force else False
        outward = outward and target * self._cursor.heading > 0
        if (
            leg.dimension != units.LENGTH
            or view.rig.is_load(leg.channel)
            or not outward
            or self._cursor.move["widened"]
        ):
            return
        lead = view.rig.actuators[view.lead(axis)]
        reading = view.values[leg.channel]
        at = max((view.position[name] / weight for name, weight in axis.weights.items()), key=abs)
        if leg.mark == "peak" and self.reach.travel_ratio(axis, leg.channel, reading, at) > TOO_FAR:
            raise AtEdge(
                f"{leg.channel} reads {view.show(reading, leg.channel)}, but the actuator has moved only "
                f"{view.show(at, lead.feedback)}, which is less than "
                "earlier legs needed; check the sensor's scale"
            )

    def stop_at(self, edge: AtEdge) -> None:
        """The leg goes no farther than this until the operator widens its envelope."""
        move = self._cursor.move
        if edge.kind == "stalled":
            move.setdefault("unstalled", move.get("reach"))
        move["edge"] = edge.kind
        move["has_stopped"] = True
        leg = self._walk.leg()
        if edge.kind != "force" and "heading" in move and leg and leg.point:
            axis = self._view.rig.axes[next(iter(leg.point))]
            if move["for"] == "search":
                axis = self._view.rig.axes[self._cursor.search["on"][0]]
            here = [
                self._view.position[name] / weight * move["heading"] for name, weight in axis.weights.items()
            ]
            move["reach"] = min(move["reach"], min(here))

    def widen(self, text: str) -> str:
        """The operator lets the present leg go farther, or meet more force."""
        move = self._cursor.move
        if "edge" not in move:
            raise InputError("no move has stopped at the edge of its envelope, so there is nothing to widen")
        rig = self._view.rig
        if move["edge"] == "force":
            name, bound = next(iter(move["force"].items()))
            move["force"] = {name: bound + _amount(text, units.FORCE, WIDEN * bound)}
            return (
                "the force in this leg may now reach "
                f"{self._view.show(move['force'][name], rig.axes[name].force or '')}"
            )
        if "reach" not in move:
            raise InputError("this leg has no bound to widen; amend the steps")
        if (unstalled := move.pop("unstalled", None)) and not text.strip():
            move["reach"] = unstalled
        else:
            move["reach"] += _amount(text, units.LENGTH, max(WIDEN * abs(move["reach"]), LEAST_WIDENING))
            move["widened"] = True
        end = self._walk.scope.show(move["reach"] * move["heading"], next(iter(rig.axes)), signed=True)
        return f"this leg may now go to {end}"

    def _slow_delay(self, channel: str | None) -> float:
        """The seconds that a channel needs to catch up with the actuator; 0 if it is quick."""
        delay = self._view.rig.delay(channel) if channel else 0.0
        return delay if delay > LAG else 0.0

    def wait_for_slow_readings(self, leg: Leg) -> Ticks:
        """At a peak, for its force and its displacement. The channel that ended the leg is there already."""
        axes = [self._view.rig.axes[name] for name in leg.point]
        channels = {name for axis in axes for name in (axis.force, axis.displacement)} - {leg.channel}
        delays = [self._slow_delay(name) for name in channels]
        if delay := max((delay for delay in delays if delay <= 3 * WAITED_PERIODS[1]), default=0.0):
            yield from self._traveller.wait(delay)
        self._caught_up = delay

    def _reading_at_peak(self, leg: Leg, channel: str | None) -> float | None:
        """None if the newest reading is from before the peak."""
        if channel is None or self._view.rig.period(channel) is None:
            return None
        fresh = channel in self.ends(leg) or self._slow_delay(channel) <= self._caught_up
        return self._view.values[channel] if fresh else None

    def log_peak(self, leg: Leg, made: Callable[[Axis], None]) -> None:
        """`made` is told of each axis that is at a peak."""
        view = self._view
        values = view.values
        cursor = self._cursor
        headings = self._headings(leg)
        if leg.heading and not self._turns.claim_peak(*next(iter(headings.items()))):
            text = (
                f"no peak is logged here in cycle {cursor.cycle}, since the specimen was not loaded up to it"
            )
            self._note("warning", text, {})
            return
        axis = view.rig.axes[next(iter(leg.point))]
        channel = self._channel(leg, axis.name)
        data: dict[str, Any] = {
            "cycle": cursor.cycle,
            "axis": axis.name,
            "direction": leg.direction or cursor.heading,
            "channel": channel,
            "target": leg.point[axis.name],
            "measured": values[channel],
            "displacement": self._reading_at_peak(leg, axis.displacement),
            "force": self._reading_at_peak(leg, axis.force),
            "point": dict(leg.point),
        }
        others = (
            name
            for name in (axis.displacement, axis.force)
            if name and self._reading_at_peak(leg, name) is not None
        )
        shown = dict.fromkeys((*self.ends(leg), *others))
        parts = (f"{name} {view.show(values[name], name)}" for name in shown)
        self._note("peak", f"peak in cycle {cursor.cycle}: {', '.join(parts)}", data)
        for name, end in leg.point.items():
            if end:
                made(view.rig.axes[name])


def _amount(text: str, dimension: units.Dimension, default: float) -> float:
    amount = units.parse(text, dimension) if text.strip() else default
    if not 0 < amount < math.inf:
        raise InputError("widen takes an amount greater than 0")
    return amount
