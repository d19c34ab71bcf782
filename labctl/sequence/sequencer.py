"""The sequencer: readings in, positions out, and no I/O.

Its whole state is the cursor. The generator that follows the protocol can be thrown away at any tick,
and a new one goes on from the cursor and from wherever the actuators then are.
"""

from collections.abc import Generator, Sequence

from labctl import units
from labctl.errors import InputError, quoted, suggest
from labctl.rig.model import Range
from labctl.sequence.axial import bind_axial
from labctl.sequence.axial_loading import AxialLoading
from labctl.sequence.cursor import ARRIVED, RESTED, SCANNED, TRAVELLING, Cursor, Walk
from labctl.sequence.cycles import Cycles
from labctl.sequence.hybrid.runner import Host, Runner, TimeStepRow
from labctl.sequence.hybrid.targets import OpenSeesSocket
from labctl.sequence.hybrid_steps import EarthquakeStep, HybridStep
from labctl.sequence.legs import Legs
from labctl.sequence.plan import Plan
from labctl.sequence.protocol import Protocol
from labctl.sequence.rig_view import RigView, Stuck
from labctl.sequence.scope import Leg
from labctl.sequence.steps import Step, Still
from labctl.sequence.strength import Strength
from labctl.sequence.travel import EngineRequest, Ticks, Traveller, waits_at_load_points
from labctl.sequence.yield_push import YieldPush
from labctl.sequence.yield_search import Note, Search
from labctl.sequence.yielding import YieldPoint

SKIPS = ("leg", "cycle", "level", "step")


class Sequencer:
    """Owns the cursor. It decides what comes next, and `Legs` moves there."""

    def __init__(
        self,
        protocol: Protocol,
        view: RigView,
        cursor: Cursor,
        note: Note,
        server: OpenSeesSocket | None = None,
    ) -> None:
        """`note` is told of each event: its kind, text and data."""
        self.view = view
        self.cursor = cursor
        self._note = note
        self._server = server
        #: The time steps of hybrid steps that the engine is yet to record.
        self.rows: list[TimeStepRow] = []
        self._scanners = any(map(waits_at_load_points, view.rig.instruments.values()))
        self._scanners |= any(camera.occasions for camera in view.rig.cameras.values())
        self.traveller = Traveller(view, self._load_point)
        self._strength = Strength(view, cursor)
        self.plan = Plan([cursor.plan_time], {})
        self._legs_done = 0
        self._replan = False
        self._skipped = False
        self._scan_start = 0.0
        self.finished = False
        self.activity = ""
        #: Where the present leg ends, by channel.
        self.targets: dict[str, float] = {}
        #: The commands that the axial loads may be given.
        self.axial_travel: dict[str, Range] = {}
        self.load(protocol)

    def load(self, protocol: Protocol) -> None:
        """Take up a protocol, or an amended one, at the cursor."""
        rig = self.view.rig
        self.protocol = protocol
        self.walk = Walk(protocol, rig, self.cursor)
        self.axial = AxialLoading(self.view, self.cursor, bind_axial(protocol, rig, self.walk.scope))
        self.search = Search(self.view, self.walk, self._note)
        self.legs = Legs(self.view, self.walk, self.traveller, self._note)
        self.restart()

    def restart(self, replan: bool = False) -> None:
        """Begin the present leg afresh, from wherever the actuators now are."""
        self._flow = self._follow()
        self._loading = False
        self._replan |= replan
        self.traveller.reset()

    def adopt(self, plan: Plan) -> None:
        self.plan = plan
        if not plan.refusals:  # a formula may use the yield that has just been found
            self.axial.loads = bind_axial(self.protocol, self.view.rig, self.walk.scope)
        self._legs_done = 0
        self._replan = False

    @property
    def plan_time(self) -> float:
        times = self.plan.times[self._legs_done : self._legs_done + 2] or self.plan.times[-1:]
        return times[0] + (times[-1] - times[0]) * self.traveller.share

    def rate(self) -> float:
        """The rate of the present step; in a dwell or pause, that of the nearest step that moves."""
        steps = self.protocol.steps
        at = self.cursor.step
        nearest = (step for step in (*steps[: at + 1][::-1], *steps[at:]) if not isinstance(step, Still))
        return next(nearest, self.walk.step).speed(self.walk.scope)

    def step(self, dt: float) -> EngineRequest | None:
        """Advance by `dt` seconds. Raises `Stuck` if the leg cannot be finished."""
        self.traveller.dt = dt
        self._observe()
        try:
            if self._loading and not self.axial.track(dt):
                return None
            return next(self._flow)
        except StopIteration:
            self.finished = True
            self.activity = ""
            self.targets = {}
            return None
        except InputError as error:
            raise Stuck(str(error)) from None

    def _observe(self) -> None:
        if not self.view.doubted:
            self._strength.observe()
            if seen := self.search.watch.observe():
                self._sighted(seen)

    def observe_jog(self) -> None:
        """A jog may load the specimen as the protocol would have. Yield cannot be seen a second time."""
        self._observe()
        if not self.view.doubted:
            self._sighted(self.search.three_quarters_passed())

    def scanned(self, kind: str, start: float) -> None:
        """Number and log a load point whose scan has come in."""
        cursor = self.cursor
        cursor.load_point += 1
        data = {"number": cursor.load_point, "cycle": cursor.cycle, "kind": kind, "start": start}
        self._note("load_point", f"load point {cursor.load_point} ({kind})", data)
        self.traveller.mark_load_point()
        if kind in ("peak", "zero", "target") and cursor.stage == ARRIVED:
            cursor.stage = SCANNED
        self._scan_start = start
        self._sighted(self.search.watch.scanned(start, self.search.unconfirmed(start)))

    def skip(self, what: str) -> None:
        if what not in SKIPS:
            raise InputError(f"{quoted(what)} cannot be skipped; {suggest(what, SKIPS)}")
        walk = self.walk
        if walk.leg() is None:
            raise InputError("nothing is left to skip")
        self.abandon(what)
        step = walk.step
        place = (self.cursor.step, self.cursor.level)
        dict(zip(SKIPS, (walk.end_leg, walk.end_pass, walk.end_level, walk.end_step), strict=True))[what]()
        if place != (self.cursor.step, self.cursor.level):
            self._close_level(step, place[0])
        self._skipped = True
        self.restart(replan=True)

    def abandon(self, what: str) -> None:
        """Say where the axes of a pass that is given up shall rest, should the next leg not move them.

        That is where a whole cycle would have ended, if that is known. Otherwise it is where they are:
        after yielding, zero force may be anywhere.
        """
        cursor = self.cursor
        current = self.walk.current()
        self.legs.note_positions()
        if current is None or not cursor.begun:
            return
        step = self.walk.step
        axes = {name for leg in current.legs for name in leg.point}
        if isinstance(step, HybridStep):
            axes = {freedom.axis.name for freedom in step.freedoms(self.walk.scope)}
        ends = self._ends_of_cycle(step, current.legs) if what != "leg" and isinstance(step, Cycles) else {}
        for name in axes:
            cursor.point[name] = ends.get(name, self.view.place(self.view.rig.axes[name]))
        cursor.left_alone = sorted((axes | set(cursor.left_alone)) - ends.keys())

    def _ends_of_cycle(self, step: Cycles, legs: Sequence[Leg]) -> dict[str, float]:
        last = legs[-1]
        ends = {}
        for name, end in last.point.items():
            channel, target, place = self.cursor.centres.get(name, ("", 0.0, 0.0))
            if step.orbits or (last.channel and not end and not self.view.rig.is_load(last.channel)):
                ends[name] = 0.0
            elif not last.channel:
                ends[name] = end
            elif (channel, target) == (last.channel, end) and legs[0].channel == channel:
                ends[name] = place
        return ends

    def _sighted(self, points: list[YieldPoint]) -> None:
        used = [self.search.report(point) for point in points]
        if any(used):
            self.restart(replan=True)

    def _follow(self) -> Ticks:
        cursor = self.cursor
        walk = self.walk
        if walk.end_if_too_large() or self._replan:
            yield EngineRequest("plan")
        if self._skipped:  # the next leg takes its direction from readings, which may still be changing
            yield from self.traveller.calm()
            self._skipped = False
        if cursor.load_point < 0:
            self.legs.reach.note_forces_at_start(self.view)
            yield from self._load_point("start")
        while (leg := walk.leg()) is not None:
            if self.search.follow_amendment():
                self.search = Search(self.view, walk, self._note)
                yield EngineRequest("plan")
                continue
            if self.search.adopt_earlier() or self.search.adopt_other_side(leg):
                yield EngineRequest("plan")
                continue
            # A load that the operator took off is not put back for a pause that is over, or to be taken off.
            if not self._loading and leg.kind != "axial" and cursor.stage != RESTED:
                yield from self._apply_axial()
            self._log_endings()
            step = walk.step
            if walk.begin():
                self._note("cycle", f"cycle {cursor.cycle}", {"number": cursor.cycle})
            if leg.point:
                yield from self._moving_leg(step, leg)
            elif isinstance(step, HybridStep):
                yield from self._hybrid_step(step)
            elif leg.kind == "axial":
                cursor.axial = leg.text == "on"
                yield from self._apply_axial()
            yield from self._rest(step, leg)
            if self._end_leg(step):
                yield EngineRequest("plan")
        self._log_endings()
        yield from self.traveller.calm()
        for name in self.axial.still_on()[:1]:
            text = (
                f"the steps are done, and {name} is loaded; give the order unload {name}, "
                "or give continue to end the test with the load on"
            )
            yield EngineRequest("pause", text)

    def _rest(self, step: Step, leg: Leg) -> Ticks:
        """Dwells and pauses. The cursor keeps their progress, so a restart neither drops nor repeats one."""
        cursor = self.cursor
        if leg.mark in ("peak", "target"):
            # Were the actuator to turn back before this is on disk, a crash could repeat the peak.
            yield EngineRequest("commit")
        at_peak = leg.mark == "peak" and step.options.at_peaks
        seconds = leg.seconds if leg.kind == "dwell" else 0.0
        if at_peak and step.peak_dwell:
            seconds = self.walk.scope.value(step.peak_dwell)
        if seconds:
            self.activity = f"dwelling for {units.duration(seconds)}"
            self.targets = {}
            while cursor.waited < seconds:
                yield None
                cursor.waited += self.traveller.dt
        if (leg.mark == "peak" or leg.turns) and self.cursor.hold_at_peak:
            cursor.stage = RESTED
            yield from self._hold_if_asked()
        if not seconds and (at_peak or leg.kind == "pause") and cursor.stage != RESTED:
            cursor.stage = RESTED
            yield EngineRequest("pause", leg.text or f"a scheduled pause{' at the peak' if at_peak else ''}")

    def _hold_if_asked(self) -> Ticks:
        if self.cursor.hold_at_peak:
            self.cursor.hold_at_peak = False
            yield EngineRequest("hold", "held at the peak, as the operator asked")

    def _hybrid_step(self, step: HybridStep) -> Ticks:
        def announce(activity: str, targets: dict[str, float]) -> None:
            self.activity = activity
            self.targets = targets

        def record(row: TimeStepRow) -> None:
            self.rows.append(row)
            if row.step and isinstance(step, EarthquakeStep):  # the plan has a point for each time step
                self._advance_plan()

        if self.cursor.stage == TRAVELLING:
            host = Host(
                view=self.view,
                walk=self.walk,
                legs=self.legs,
                traveller=self.traveller,
                server=self._server,
                note=self._note,
                announce=announce,
                record=record,
                load_point=self._load_point,
                at_peak=self._hold_if_asked,
            )
            yield from Runner(step, host).run()
            self.cursor.stage = ARRIVED
        if self.cursor.stage == ARRIVED:
            yield from self._load_point("target")

    def _advance_plan(self) -> None:
        self.traveller.reset()
        self._legs_done += 1
        self.cursor.plan_time = self.plan_time

    def _log_endings(self) -> None:
        while self.walk.endings:
            self._note("step", self.walk.endings.pop(0), {})

    def _end_leg(self, step: Step) -> bool:
        """Move the cursor on. True if the specimen's loss of strength has ended the step."""
        cursor = self.cursor
        walk = self.walk
        place = (cursor.step, cursor.level)
        last = walk.last_leg
        walk.end_leg()
        self._advance_plan()
        if last and (place != (cursor.step, cursor.level) or (isinstance(step, Cycles) and step.constant)):
            return self._close_level(step, place[0])
        return False

    def _close_level(self, step: Step, number: int) -> bool:
        """True if the specimen's loss of strength has ended the step, whose number is given."""
        share = self._strength.close_level()
        if self.cursor.step == number and self._ends_by_strength(step, share):
            return True
        # An amendment may have split the step that was under way.
        amended = self.walk.current() is not None and self.cursor.step >= self.protocol.ends[0]
        return amended and self._ends_by_strength(self.walk.step, share)

    def _ends_by_strength(self, step: Step, share: float) -> bool:
        if step.until is None or not share < (step.until.strength or 0):
            return False
        self._note("step", f"{step.place}: ends here, since strength is down to {share:.0%} of its peak", {})
        self.walk.end_step()
        return True

    def _moving_leg(self, step: Step, leg: Leg) -> Ticks:
        cursor = self.cursor
        scope = self.walk.scope
        if cursor.stage == TRAVELLING:
            self.traveller.interval = (scope.value(step.every), step.every.dimension) if step.every else None
            if self.search.must_precede(leg):
                leg = yield from self._find_yield(leg)
            else:
                if problem := self.walk.overtravel(leg):
                    raise Stuck(f"{step.place}: {problem}")
                self._announce(leg)
                yield from self.legs.travel(step, leg, self.plan)
            yield from self._arrive(leg)
        elif cursor.stage == ARRIVED and step.scans_at(leg.mark) and self.legs.elsewhere():
            text = "the actuator has left the load point before its scan, so this load point is not recorded"
            self._note("warning", text, {})
            return
        if cursor.stage == ARRIVED and step.scans_at(leg.mark):
            yield from self._load_point(leg.mark)

    def _announce(self, leg: Leg) -> None:
        scope = self.walk.scope
        self.targets = self.legs.ends(leg)
        if leg.mark:
            places = (scope.show(end, name, leg.channel, signed=True) for name, end in leg.point.items())
            self.activity = f"moving to {', '.join(places)}"
        else:
            self.activity = "following the path"

    def _arrive(self, leg: Leg) -> Ticks:
        step = self.walk.step
        if leg.mark == "peak" and (step.scans_at("peak") or (step.until and step.until.strength)):
            yield from self.legs.wait_for_slow_readings(leg)
        while self.view.doubted:
            yield None
        self.legs.settle(leg)
        self.search.made(leg)
        self.cursor.stage = ARRIVED
        if leg.mark in ("peak", "target"):
            self.legs.learn(self.plan, leg)
        if leg.mark == "peak":
            self.legs.log_peak(leg, self._strength.peak)

    def _load_point(self, kind: str) -> Ticks:
        activity = self.activity
        if self._scanners:
            self.activity = f"scanning at load point {self.cursor.load_point + 1}"
            if kind in ("zero", "interval"):
                yield from self.traveller.calm()
        yield EngineRequest("scan", kind)
        if self._scanners and self.search.unconfirmed(self._scan_start):
            # One reading never sets yield, so the gauges are read again before anything moves.
            asked = self.view.now
            yield EngineRequest("check")
            self._sighted(self.search.watch.scanned(asked))
            yield None
        self.activity = activity

    def _find_yield(self, leg: Leg) -> Generator[EngineRequest | None, None, Leg]:
        """Yield restarts the flow. So this returns only a peak below yield, which the push has made."""
        push = YieldPush(self.view, self.walk, self.search, leg)
        self._announce(push.leg)
        self.activity = push.activity or self.activity
        yield from push.travel(self.legs, self.traveller, self.plan)
        if push.reaches_yield:
            if push.is_peak:
                yield from self._arrive(push.leg)
            self.search.report(push.yield_point())
            self.restart(replan=True)
            yield None
        return push.leg

    def _apply_axial(self) -> Ticks:
        self._loading = bool(self.axial.loads)
        self.axial.hold_all()
        self.axial_travel = self.axial.envelope(self.axial.loads)
        if targets := self.axial.short():
            self.activity = f"ramping the axial load {'on' if self.cursor.axial else 'off'}"
            self.targets = targets
            yield from self.axial.arrive(lambda: self.traveller.dt)
            yield from self._load_point("axial")
