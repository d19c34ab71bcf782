"""The sequencer: readings in, positions out, and no I/O.

Its whole state is the cursor. The generator that follows the protocol can be thrown away at any tick,
and a new one goes on from the cursor and from wherever the actuators then are.
"""

import math
from collections.abc import Generator
from typing import Any

from labctl import units
from labctl.errors import InputError, quoted, suggest
from labctl.rig.model import Axis
from labctl.sequence.axial import bind_axial
from labctl.sequence.cursor import ARRIVED, RESTED, SCANNED, TRAVELLING, Cursor, Walk
from labctl.sequence.cycles import Cycles
from labctl.sequence.loading import AxialLoading
from labctl.sequence.motion import LAG, RigView, Seek, Stuck
from labctl.sequence.plan import Plan
from labctl.sequence.protocol import Protocol
from labctl.sequence.scope import Leg
from labctl.sequence.search import SEARCH_SCANS, SEARCH_TICKS, Note, Search
from labctl.sequence.steps import Step, Still, sign
from labctl.sequence.strength import Strength
from labctl.sequence.travel import Request, Ticks, Traveller, waits_at_load_points
from labctl.sequence.yielding import FACTOR, SHARE, YieldPoint

SKIPS = ("leg", "cycle", "level", "step")


class Sequencer:
    def __init__(self, protocol: Protocol, view: RigView, cursor: Cursor, note: Note) -> None:
        """`note` is told of each event: its kind, text and data."""
        self.view, self.cursor, self._note = view, cursor, note
        rig = view.rig
        self._scanners = any(map(waits_at_load_points, rig.instruments.values()))
        self._manual = {name for name, spec in rig.actuators.items() if spec.driver_class.manual}
        self.traveller = Traveller(view, self._load_point)
        self._strength = Strength(rig.axes, cursor)
        self.plan = Plan([cursor.plan_time], {})
        self._legs_done = 0
        self.finished = self._replan = False
        self.activity = ""
        #: Where the present leg ends, by channel.
        self.targets: dict[str, float] = {}
        self.load(protocol)

    def load(self, protocol: Protocol) -> None:
        """Take up a protocol, or an amended one, at the cursor."""
        self.protocol = protocol
        self.walk = Walk(protocol, self.view.rig, self.cursor)
        self.axial = AxialLoading(
            self.view, self.cursor, bind_axial(protocol, self.view.rig, self.walk.scope)
        )
        self.search = Search(self.view, self.walk, self._note)
        self.restart()

    def restart(self, replan: bool = False) -> None:
        """Begin the present leg afresh, from wherever the actuators now are."""
        self._flow, self._loading = self._follow(), False
        self._replan |= replan
        self.traveller.reset()

    def adopt(self, plan: Plan) -> None:
        self.plan, self._legs_done, self._replan = plan, 0, False

    @property
    def plan_time(self) -> float:
        times = self.plan.times[self._legs_done : self._legs_done + 2] or self.plan.times[-1:]
        return times[0] + (times[-1] - times[0]) * self.traveller.share

    def rate(self) -> float:
        """The rate of the present step; in a dwell or pause, that of the nearest step that moves."""
        steps, at = self.protocol.steps, self.cursor.step
        nearest = (step for step in (*steps[: at + 1][::-1], *steps[at:]) if not isinstance(step, Still))
        return next(nearest, self.walk.step).speed(self.walk.scope)

    def step(self, dt: float) -> Request | None:
        """Advance by `dt` seconds. Raises `Stuck` if the leg cannot be finished."""
        self.traveller.dt = dt
        values = self.view.values
        self._strength.observe(values)
        if seen := self.search.watch.observe(values):
            self._sighted(seen)
        if self._loading and not self.axial.track(dt):
            return None
        try:
            return next(self._flow)
        except StopIteration:
            self.finished, self.activity, self.targets = True, "", {}
            return None
        except (Stuck, InputError) as error:
            self.restart()
            raise Stuck(str(error)) from None

    def scanned(self, kind: str, start: float) -> None:
        """Number and log a load point whose scan has come in."""
        cursor = self.cursor
        cursor.load_point += 1
        data = {"number": cursor.load_point, "cycle": cursor.cycle, "kind": kind, "start": start}
        self._note("load_point", f"load point {cursor.load_point} ({kind})", data)
        self.traveller.mark_load_point()
        if kind in ("peak", "zero", "target") and cursor.stage == ARRIVED:
            cursor.stage = SCANNED
        self._sighted(self.search.watch.scanned(self.view.values))

    def skip(self, what: str) -> None:
        if what not in SKIPS:
            raise InputError(f"{quoted(what)} cannot be skipped; {suggest(what, SKIPS)}")
        walk = self.walk
        if walk.leg() is None:
            raise InputError("nothing is left to skip")
        self.abandon(what)
        dict(zip(SKIPS, (walk.end_leg, walk.end_pass, walk.end_level, walk.end_step), strict=True))[what]()
        self.restart(replan=True)

    def abandon(self, what: str) -> None:
        """Say where the axes of a pass that is given up shall rest, should the next leg not move them.

        That is where a whole cycle would have ended. After a single leg, it is where they are.
        """
        cursor, current, view = self.cursor, self.walk.current(), self.view
        if current is None or not cursor.begun:
            return
        for name in {name for leg in current.legs for name in leg.point}:
            cursor.point[name] = view.position[view.lead(view.rig.axes[name])]
        step, last = self.walk.step, current.legs[-1]
        if what != "leg" and isinstance(step, Cycles):
            cursor.point |= dict.fromkeys(last.point, 0.0) if step.orbits or last.channel else last.point

    def _sighted(self, sightings: list[YieldPoint]) -> None:
        used = [self.search.report(sighting) for sighting in sightings]
        if any(used):
            self.restart(replan=True)

    def _follow(self) -> Ticks:
        cursor, walk = self.cursor, self.walk
        if self._replan:
            yield Request("plan")
        if cursor.load_point < 0:
            yield from self._load_point("start")
        while (leg := walk.leg()) is not None:
            # A load that the operator took off is not put back for a pause that is over, or to be taken off.
            if not self._loading and leg.kind != "axial" and cursor.stage != RESTED:
                yield from self._apply_axial()
            self._log_endings()
            step = walk.step
            if walk.begin():
                self._note("cycle", f"cycle {cursor.cycle}", {"number": cursor.cycle})
            if leg.point:
                yield from self._moving_leg(step, leg)
            elif leg.kind == "axial":
                cursor.axial = leg.text == "on"
                yield from self._apply_axial()
            yield from self._rest(step, leg)
            if self._end_leg(step):
                yield Request("plan")
        self._log_endings()
        yield from self.traveller.calm()
        for name in self.axial.still_on()[:1]:
            yield Request(
                "pause", f"the steps are done, and {name} is loaded; unload it, or continue to end so"
            )

    def _rest(self, step: Step, leg: Leg) -> Ticks:
        """Dwells and pauses. The cursor keeps their progress, so a restart neither drops nor repeats one."""
        cursor = self.cursor
        if leg.mark in ("peak", "target"):
            # Were the actuator to turn back before this is on disk, a crash could repeat the peak.
            yield Request("commit")
        at_peak = leg.mark == "peak" and step.options.at_peaks
        seconds = leg.seconds if leg.kind == "dwell" else 0.0
        if at_peak and step.peak_dwell:
            seconds = self.walk.scope.value(step.peak_dwell)
        if seconds:
            self.activity, self.targets = f"dwelling for {units.duration(seconds)}", {}
            while cursor.waited < seconds:
                yield None
                cursor.waited += self.traveller.dt
        elif (at_peak or leg.kind == "pause") and cursor.stage != RESTED:
            cursor.stage = RESTED
            yield Request("pause", leg.text or f"a scheduled pause{' at the peak' if at_peak else ''}")

    def _log_endings(self) -> None:
        while self.walk.endings:
            self._note("step", self.walk.endings.pop(0), {})

    def _end_leg(self, step: Step) -> bool:
        """Move the cursor on. True if the specimen's loss of strength has ended the step."""
        cursor, walk = self.cursor, self.walk
        place, last = (cursor.step, cursor.level), walk.last_leg
        walk.end_leg()
        self.traveller.reset()
        self._legs_done += 1
        cursor.plan_time = self.plan_time
        if last and (place != (cursor.step, cursor.level) or (isinstance(step, Cycles) and step.constant)):
            share = self._strength.close_level()
            if step.until and share < (step.until.strength or 0) and cursor.step == place[0]:
                self._note(
                    "step", f"{step.place}: ends here, since strength is down to {share:.0%} of its peak", {}
                )
                walk.end_step()
                return True
        return False

    def _moving_leg(self, step: Step, leg: Leg) -> Ticks:
        cursor, scope = self.cursor, self.walk.scope
        axis = scope.axes[next(iter(leg.point))]
        if cursor.stage == TRAVELLING:
            self.traveller.interval = (scope.value(step.every), step.every.dimension) if step.every else None
            if self.search.must_precede(leg):
                leg = yield from self._find_yield(step, leg)
            else:
                if problem := self.walk.overtravel(leg):
                    raise Stuck(f"{step.place}: {problem}")
                yield from self._travel(step, leg, axis)
            cursor.stage = ARRIVED
            if leg.mark == "peak":
                self._log_peak(leg, axis)
        elif cursor.stage == ARRIVED and step.scans_at(leg.mark) and self._elsewhere():
            self._note(
                "warning", "the actuator has left the load point before its scan, so that is left out", {}
            )
            return
        if cursor.stage == ARRIVED and step.scans_at(leg.mark):
            yield from self._load_point(leg.mark)

    def _elsewhere(self) -> bool:
        actuators, values = self.view.rig.actuators, self.view.values
        return any(
            abs(values[actuators[name].feedback] - at) > actuators[name].following_error
            for name, at in self.view.goal(self.cursor.point).items()
        )

    def _travel(
        self, step: Step, leg: Leg, axis: Axis, fastest: float = math.inf, bound: float | None = None
    ) -> Ticks:
        cursor, view, scope, traveller = self.cursor, self.view, self.walk.scope, self.traveller
        rig, rate, target = view.rig, min(step.speed(scope), fastest), leg.point[axis.name]
        goals = {
            leg.channel or rig.actuators[view.lead(rig.axes[name])].feedback: (rig.axes[name], end)
            for name, end in leg.point.items()
        }
        self.targets = {channel: end for channel, (_, end) in goals.items()}
        if leg.mark or not self.activity.startswith("following"):
            places = ", ".join(
                scope.show(end, name, leg.channel, signed=True) for name, end in leg.point.items()
            )
            self.activity = f"moving to {places}" if leg.mark else "following the path"
        ahead = target - view.values[next(iter(goals))]
        cursor.heading = cursor.heading or sign(ahead)
        turns = leg.mark == "peak" or (leg.mark == "zero" and not self.walk.last_leg)
        if turns and len(leg.point) == 1 and ahead * cursor.heading < 0:
            # Already past it, after a late yield or a jog. Going back would add a reversal.
            yield from traveller.calm()
        elif self._manual & axis.weights.keys():
            yield from traveller.hand(axis, goals, rate)
        elif leg.channel:
            if (
                leg.mark != "target" or leg.dimension != units.FORCE or target
            ):  # unloading reloads no other axis
                yield from self._rejoin(leg, axis, rate)
            if (period := rig.period(leg.channel) or 0.0) > 0.1:  # its reading may be from the last leg
                yield from traveller.wait(LAG + 2 * period)
            seek = Seek(
                view, axis, leg.channel, target, rate, bound or step.reach(scope), step.options.patience
            )
            yield from traveller.seek(axis, seek)
            if leg.mark != "zero":
                yield from traveller.wait(LAG + 2 * (rig.period(leg.channel) or 0.0))
        else:
            if len(leg.point) < len(cursor.point):
                yield from self._rejoin(leg, axis, rate)
            goal = view.goal(leg.point)
            yield from traveller.glide(
                axis, goal, rate, leg.curve, leg.seconds if not self._elsewhere() else 0.0
            )
            cursor.point |= leg.point
            if leg.mark in ("peak", "target"):
                yield from traveller.arrive(view.goal(leg.point), rate)
            return
        cursor.point |= {name: view.position[view.lead(rig.axes[name])] for name in leg.point}

    def _rejoin(self, leg: Leg, axis: Axis, rate: float) -> Ticks:
        """Bring the other axes back to where the protocol left them, as after a jog or a skip."""
        view = self.view
        here = {name: view.position[view.lead(view.rig.axes[name])] for name in leg.point}
        yield from self.traveller.glide(axis, view.goal(self.cursor.point | here), rate, "line")

    def _log_peak(self, leg: Leg, axis: Axis) -> None:
        view, values = self.view, self.view.values
        channel = leg.channel or view.rig.actuators[view.lead(axis)].feedback
        data: dict[str, Any] = {
            "cycle": self.cursor.cycle,
            "axis": axis.name,
            "direction": leg.direction or self.cursor.heading,
            "channel": channel,
            "target": leg.point[axis.name],
            "measured": values[channel],
            "displacement": values[axis.displacement],
            "force": values[axis.force] if axis.force else None,
            "point": dict(leg.point),
        }
        shown = dict.fromkeys(name for name in (*self.targets, axis.displacement, axis.force) if name)
        parts = (f"{name} {view.show(values[name], name)}" for name in shown)
        self._note("peak", f"peak in cycle {self.cursor.cycle}: {', '.join(parts)}", data)
        for name, end in leg.point.items():
            if end:
                self._strength.peak(view.rig.axes[name], values)

    def _load_point(self, kind: str) -> Ticks:
        activity = self.activity
        if self._scanners:
            self.activity = f"scanning at load point {self.cursor.load_point + 1}"
            if kind in ("zero", "interval"):
                yield from self.traveller.calm()
        yield Request("scan", kind)
        self.activity = activity

    def _find_yield(self, step: Step, leg: Leg) -> Generator[Request | None, None, Leg]:
        """Push until yield is seen, which restarts the flow. Under the three-quarters rule, push to a force.

        There a peak of up to 0.75 of yield is that share of the strength, and is returned as made.
        """
        scope, search, direction = self.walk.scope, self.search, leg.direction or 1
        rule, axis = scope.rule, search.axis
        assert rule is not None and leg.multiple is not None
        bound = min(search.bound(direction), step.reach(scope) or math.inf)
        limit, to_force = scope.show(direction * bound, axis.name), rule.method == "three-quarters"
        as_peak = leg.multiple < SHARE + 0.005 and list(leg.point) == [axis.name]
        strength = abs(
            (direction < 0 and scope.parameter("negative_strength")) or scope.parameter("strength") or 0
        )
        push = Leg("move", {axis.name: direction * bound}, mark="target")
        if to_force:
            force = direction * strength * (min(leg.multiple, SHARE) if as_peak else SHARE)
            push = leg._replace(
                kind="seek", point={axis.name: force}, channel=axis.force or "", dimension=units.FORCE
            )
        elif rule.method == "gauge" and search.watch.needs_scans and self.traveller.interval is None:
            self.traveller.interval = (bound / SEARCH_SCANS, units.LENGTH)
        doubts = search.doubts(direction, step.options.patience)
        for request in self._travel(
            step, push, axis, bound * self.view.rig.control_rate / SEARCH_TICKS, bound
        ):
            if request is None and not to_force:
                self.activity = f"looking for yield ({rule.method}), up to {limit}"
            yield request
            if doubt := next(doubts):
                raise Stuck(f"{doubt}; declare yield, or set {rule.parameter}")
        if to_force and (doubt := next(doubts)):
            raise Stuck(f"{doubt}; declare yield, or set {rule.parameter}")
        if not to_force:
            raise Stuck(f"no yield was found by {limit}; set {rule.parameter}, or a larger yield.bound")
        if not as_peak or leg.multiple > SHARE - 0.005:
            search.report(
                YieldPoint(
                    "three-quarters", direction, FACTOR * abs(self.view.values[search.channel]), strength
                )
            )
            if as_peak:
                self.cursor.stage = ARRIVED
                self._log_peak(push, axis)
            self.restart(replan=True)
            yield None
        return push

    def _apply_axial(self) -> Ticks:
        self._loading = bool(self.axial.loads)
        if targets := self.axial.short():
            self.activity, self.targets = (
                f"ramping the axial load {'on' if self.cursor.axial else 'off'}",
                targets,
            )
            yield from self.axial.arrive(lambda: self.traveller.dt)
            yield from self._load_point("axial")
