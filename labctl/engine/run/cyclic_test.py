"""A test in progress: its state, and what each tick does in that state."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from labctl.engine.hardware.scans import PATIENCE, Scans
from labctl.engine.run import operator_moves, states
from labctl.engine.run.loop import Order, TickLoop
from labctl.engine.run.orders import Orders
from labctl.engine.safety.conditions import BLOCKED, Condition, Watch
from labctl.engine.safety.guard import MAX_TICKS, Refused
from labctl.engine.safety.trips import Trips
from labctl.errors import InputError, InstrumentError
from labctl.record.status import Status
from labctl.sequence.cursor import Cursor
from labctl.sequence.motion import RigView, Stuck
from labctl.sequence.plan import Plan, Planner
from labctl.sequence.protocol import Protocol
from labctl.sequence.sequencer import Sequencer

#: Seconds of recording after a stop, to see the actuator come to rest.
RUN_OUT = 0.5
HEARTBEAT = 0.1
_GO_ON = "Continue when you are ready."


class CyclicTest:
    def __init__(
        self,
        loop: TickLoop,
        protocol: Protocol,
        cursor: Cursor,
        plan: Plan,
        unattended: bool,
        picture: Any = None,
    ) -> None:
        """`picture` is the plan as an earlier part of this run left it."""
        self.loop, self.hardware, self.unattended = loop, loop.hardware, unattended
        hardware, rig = loop.hardware, loop.hardware.rig
        self.state, self.reason, self.advice = "ready", "", "Start when the rig is clear."
        self.cursor = cursor
        self.view = RigView(rig, cursor.origin, {}, hardware.values, hardware.noise)
        self.take_position()
        self.supervisor = Trips(hardware, cursor.proven)
        self.supervisor.watches.append(
            Condition(loop.recorder.trouble, "Free some disk space, then continue.")
        )
        self.sequencer = Sequencer(protocol, self.view, cursor, loop.note)
        self.scans = Scans(hardware.acquisition)
        #: Trips with no watch of their own, and why the rest of the protocol cannot run.
        self.faults: list[str] = []
        self.unfit = ""
        self.dt = 0.0
        self._picture, self._plan_version = picture, 0
        self.adopt(plan)
        self._check: tuple[Planner, Callable[[Plan], None]] | None = None
        self._manoeuvre: Iterator[None] = iter(())
        self._wait_for_commit, self._stop_at = 0, 0.0
        self._recorded = [name for name, spec in rig.actuators.items() if not spec.driver_class.manual]
        self._longest, self._next_beat, self._beat = MAX_TICKS / rig.control_rate, 0.0, False
        self._orders = Orders(self)
        self._settled_travel = 0.0
        # What is violated already holds, whatever its action, so that the operator can move away from it.
        for watch in self.supervisor.check_at_rest(loop.now):
            self._report(watch, "warn" if watch.action == "warn" else "hold")
        # Not sooner: a watchdog's line may release the controller's hold, and a check must not.
        for feed in hardware.acquisition.feeds.values():
            feed.worker.arm()

    def obey(self, command: Order) -> str | None:
        return self._orders.obey(command)

    @property
    def cycle(self) -> int:
        return self.cursor.cycle

    @property
    def checking(self) -> bool:
        return self._check is not None

    def take_position(self) -> None:
        """Start the next move from the commands that the controllers really have."""
        commands, origin = self.hardware.guard.commands, self.view.origin
        self.view.position.update({name: command - origin[name] for name, command in commands.items()})

    def fire(self, trigger: str, reason: str = "", advice: str = "") -> None:
        state = states.after(self.state, trigger)
        if state != self.state:
            self.loop.note("state", f"{state}: {reason}" if reason else state, {"state": state})
            self._stop_at = self.loop.now + RUN_OUT
        elif trigger != "trip" or state == "stopping":
            return
        self.state, self.reason, self.advice = state, reason, advice
        self.loop.commit_soon()

    def stop(self, reason: str) -> None:
        self.fire("stop", reason, "The command stays where it is. Pick the test up with labctl resume.")

    def trip(self, text: str, advice: str, action: str = "hold") -> None:
        self.loop.note("trip", text, {"action": action})
        was = self.state
        if action == "unload" and was == "unloading" and self._settling():
            return  # a second limit, crossed by the same move, that asks for the same
        # The first cause is the one to show; others often follow from it.
        if was != "holding" or len(self.supervisor.latched) + len(self.faults) <= 1:
            self.fire("trip", text, advice)
        if action == "unload" and was == "running" and self.state == "holding":
            try:
                self.unload(text)
                return
            except (InputError, InstrumentError) as error:
                self.loop.note("warning", f"cannot unload: {error}", {})
        if action == "stop" or self.unattended:
            self.stop(text)

    def _fault(self, text: str, advice: str) -> None:
        self.faults.append(text)
        self.take_position()
        self.sequencer.restart()
        self.trip(text, advice)

    def _tripped(self, fresh: list[Watch]) -> None:
        for watch in sorted(fresh, key=lambda watch: watch.action == "unload"):
            self._report(watch, watch.action)

    def _report(self, watch: Watch, action: str) -> None:
        if action == "warn":
            self.loop.note("warning", watch.text(), {})
        else:
            self.trip(watch.text(), watch.advice, action)

    def refuse_while(self, bad: Callable[[float], bool] = bool) -> None:
        """Refuse an order while any watch is violated, or is violated so badly."""
        for watch, excess in self.supervisor.violated.items():
            if bad(excess):
                raise InputError(f"the cause is still there: {watch.text()}. {watch.advice}")

    def resync(self) -> None:
        """Before any move from rest: is the command still what labctl last sent?"""
        self.refuse_while(lambda excess: excess == BLOCKED)
        before = dict(self.hardware.guard.commands)
        self.hardware.read_commands()
        if before != self.hardware.guard.commands:
            self.take_position()
            self.sequencer.restart()
            for _ in range(2):  # a following error must be seen twice
                self._tripped(self.supervisor.check(self.loop.now))

    def manoeuvre(self, trigger: str, reason: str, moves: Callable[[], Iterator[None]]) -> None:
        """Begin a jog or an unload. `moves` may still refuse."""
        states.after(self.state, trigger)
        if self.scans.kind == "zeroing":
            raise InputError("the channels are being zeroed")
        if self.state not in states.MOVING:
            self.resync()
        self._manoeuvre = moves()
        if self.scans.end():
            self.loop.note(
                "warning", "a load point was given up, since the actuator moved during its scan", {}
            )
        self.supervisor.allow_leaving()
        self._settled_travel = sum(self.hardware.guard.odometers.values())
        self.sequencer.restart()
        self.fire(trigger, reason, "Hold stops it.")

    def _settling(self) -> bool:
        """Whether a jog or an unload is yet to move."""
        return sum(self.hardware.guard.odometers.values()) == self._settled_travel

    def manoeuvre_rate(self) -> float:
        return self.sequencer.rate()

    def unload(self, reason: str, only: str = "") -> None:
        """Each axis, then each actuator of a pair, which may still push against the other. Or `only` one."""
        rig = self.hardware.rig
        paired = {name for axis in rig.axes.values() if len(axis.weights) > 1 for name in axis.weights}
        singles = [rig.single_axis(name) for name in ([only] if only else sorted(paired))]
        axes = [axis for axis in (*(() if only else rig.axes.values()), *singles) if axis.force]
        if not axes or any(rig.actuators[name].driver_class.manual for axis in axes for name in axis.weights):
            raise InputError("labctl can unload only an actuator that it drives, and whose force it reads")
        forces = {source for axis in axes for source in rig.sources(axis.force or "")}
        for watch in self.supervisor.violated:
            if watch.spoils in forces:
                raise InputError(f"cannot unload: {watch.text()}")
        self.manoeuvre(
            "unload",
            reason,
            lambda: operator_moves.unload(self.view, axes, self.manoeuvre_rate(), self.tick_length),
        )

    def tick_length(self) -> float:
        return self.dt

    def check(self, protocol: Protocol, cursor: Cursor, done: Callable[[Plan], None]) -> None:
        """Plan the rest of a protocol over the next ticks. The test stands still meanwhile."""
        self._check = Planner(protocol, self.hardware.rig, cursor), done

    def replan(self) -> None:
        self.unfit = ""
        self.check(self.sequencer.protocol, self.cursor, self._replanned)

    def _replanned(self, plan: Plan) -> None:
        self.adopt(plan)
        if self.unfit:
            self.faults.append(self.unfit)
            self.trip(
                f"the remaining steps cannot run: {self.unfit}", "Amend or skip them, or set a parameter."
            )

    def adopt(self, plan: Plan) -> None:
        sequencer = self.sequencer
        sequencer.adopt(plan)
        self.unfit = plan.refusals[0] if plan.refusals else ""
        self.hardware.acquisition.need([sequencer.search.channel, *sequencer.search.gauges])
        followed = [channel for load in sequencer.axial.loads for channel in load.channels]
        self.supervisor.guard([*plan.targets, *followed])
        self._picture = plan.picture(self._picture)
        self._plan_version += 1
        self.loop.recorder.batch.state("plan", self._picture)

    def tick(self, now: float, elapsed: float) -> Sequence[float]:
        self.dt = elapsed if elapsed < self._longest else self._longest
        by_operator = self.state in ("jogging", "unloading")
        if fresh := self.supervisor.check(now, by_operator, by_operator and self._settling()):
            self._tripped(fresh)
        if self.scans.kind:
            self._await_scan(now)
        if self._check and self._check[0].advance():
            (planner, done), self._check = self._check, None
            done(planner.plan)
        state, guard = self.state, self.hardware.guard
        if state in states.MOVING:
            self._move(now, elapsed)
        elif state == "stopping" and now >= self._stop_at:
            self.fire("done", self.reason, self.advice)
        if self.hardware.rig.safety.heartbeat and now >= self._next_beat:
            self._heartbeat(self.hardware.rig.safety.heartbeat, now)
        return [guard.commands[name] for name in self._recorded]

    def _move(self, now: float, elapsed: float) -> None:
        view = self.view
        try:
            if self.state == "running":
                self._follow_protocol(now)
            elif next(self._manoeuvre, True):
                self._manoeuvred()
            origin = view.origin
            self.hardware.guard.send({name: origin[name] + at for name, at in view.position.items()}, elapsed)
        except Stuck as error:
            self._fault(str(error), "Mend the cause and continue, or skip this leg, or amend the steps.")
        except Refused as error:
            self._fault(str(error), "Check the protocol against the rig; skip or amend what does not fit.")
        except InstrumentError as error:
            self._fault(
                f"a command could not be sent: {error}", "labctl reconnects by itself. Then continue."
            )

    def _manoeuvred(self) -> None:
        trips = self.trips()
        self.fire("done", trips[0] if trips else f"{self.state} is done", _GO_ON)
        if trips and self.unattended:
            self.stop(trips[0])

    def _follow_protocol(self, now: float) -> None:
        if self.scans.kind or self._check or self.loop.recorder.committed < self._wait_for_commit:
            return
        request = self.sequencer.step(self.dt)
        if request is None:
            if self.sequencer.finished:
                self.fire("done")
        elif request.kind == "scan":
            self.scans.begin(request.text, now)
        elif request.kind == "commit":
            self._wait_for_commit = self.loop.commit_soon()
        elif request.kind == "plan":
            self.replan()
        elif self.unattended:
            self.loop.note("step", f"passed without waiting: {request.text}", {})
        else:
            self.fire("pause", request.text, _GO_ON)

    def _await_scan(self, now: float) -> None:
        scans = self.scans
        if late := scans.overdue(now):
            text = f"{' and '.join(late)} does not answer, so load points go unscanned until it does"
            self.loop.note("warning", text, {})
            if self.state == "running" and not self.unattended:
                self.fire("pause", text, "Mend it and scan, or continue without it.")
        if not scans.waiting():
            kind, scans.usual = scans.end(), min(now - scans.start, PATIENCE / 2)
            if scans.then:
                scans.then()
            else:
                self.sequencer.scanned(kind, scans.start)

    def _heartbeat(self, output: str, now: float) -> None:
        self._next_beat, self._beat = now + HEARTBEAT - 1e-6, not self._beat
        try:
            self.hardware.acquisition.write_line(output, self._beat)
        except InstrumentError as error:
            if self.state in states.MOVING:
                self._fault(f"the heartbeat could not be sent: {error}", "Mend the link, then continue.")

    def trips(self) -> list[str]:
        return [*self.supervisor.latched.values(), *self.faults]

    def _parameters(self) -> Mapping[str, str | None]:
        sequencer, scope = self.sequencer, self.sequencer.walk.scope
        shown: dict[str, str | None] = {}
        for name, parameter in sequencer.protocol.parameters.all.items():
            if parameter.expression is not None:
                shown[name] = parameter.expression.text
            elif scope.rule and name == scope.rule.parameter:
                shown[name] = (
                    self.view.show(scope.yield_value(), sequencer.search.channel) if scope.found else None
                )
        if axis := next(iter(self.hardware.rig.axes), None):
            shown["rate"] = f"{scope.show(self.manoeuvre_rate(), axis)}/s"
        return shown

    def status(self) -> Status:
        sequencer, cursor, plan = self.sequencer, self.cursor, self.sequencer.plan
        at, end = sequencer.plan_time, plan.times[-1]
        finished = self.state == "finished"
        return Status(
            state=self.state,
            reason=self.reason,
            advice=self.advice,
            activity=sequencer.activity,
            trips=self.trips(),
            warnings=list(self.supervisor.warnings.values()),
            step=min(cursor.step + 1, len(sequencer.protocol.steps)),
            steps=len(sequencer.protocol.steps),
            cycle=cursor.cycle,
            cycles=cursor.cycle if finished else None if plan.open_ended else plan.cycles,
            load_point=max(cursor.load_point, 0),
            progress=1.0 if finished else min(at / end, 1.0) if end else 0.0,
            remaining=0.0 if finished else self._remaining(plan, at),
            plan_time=at,
            plan_version=self._plan_version,
            targets=sequencer.targets,
            commands={name: self.hardware.guard.commands[name] for name in self._recorded},
            manual=sequencer.traveller.by_hand,
            parameters=dict(self._parameters()),
            yields=list(sequencer.search.watch.sightings),
        )

    def _remaining(self, plan: Plan, at: float) -> float | None:
        if not plan.timed:
            return None
        left = plan.times[-1] - at
        return left + plan.load_points * self.scans.usual * left / ((plan.times[-1] - plan.times[0]) or 1.0)

    def save(self) -> None:
        self.loop.recorder.batch.state("cursor", self.cursor.to_json())
