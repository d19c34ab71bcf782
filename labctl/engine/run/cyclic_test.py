"""A test in progress: its state, and what each order, trip and tick does to that state."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from labctl.engine.hardware.scans import PATIENCE, Scans
from labctl.engine.remote.actions import Order
from labctl.engine.remote.opensees import OpenSeesServer
from labctl.engine.run.changes import Changes
from labctl.engine.run.cursor_text import cursor_text
from labctl.engine.run.motion import Fault, Motion
from labctl.engine.run.moves import Move, OperatorMove, ProtocolMove, Unload, read_jog, read_unload
from labctl.engine.run.progress import progress
from labctl.engine.run.tick_loop import TickLoop
from labctl.engine.run.way_back import WayBack
from labctl.engine.safety.readings import RecorderTrouble
from labctl.engine.safety.trips import Trips
from labctl.engine.safety.violation import Violation
from labctl.engine.states import AT_REST, MOVING, TRANSITIONS, State, Trigger
from labctl.errors import InputError, InstrumentError, quoted
from labctl.record.hybrid_responses import response_key
from labctl.record.status import Status
from labctl.rig.model import Action
from labctl.sequence.cursor import Cursor
from labctl.sequence.plan import Plan
from labctl.sequence.protocol import Protocol
from labctl.sequence.remaining import remaining_steps
from labctl.sequence.sequencer import Sequencer
from labctl.sequence.travel import EngineRequest

#: Seconds of recording after a stop, to see the actuator come to rest.
RUN_OUT = 0.5
_GO_ON = "Continue when you are ready."


class CyclicTest:
    """Alone changes the state. `Motion` moves, `Trips` latches, and `Changes` alters the protocol."""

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
        self._loop = loop
        self.hardware = hardware = loop.hardware
        self._unattended = unattended
        self._cursor = cursor
        cursor.hold_at_peak &= not unattended  # nobody would be there to continue
        self.state = State.READY
        self._reason = ""
        self._advice = "Start when everyone is clear of the rig."
        self.trips = Trips(hardware, cursor)
        self.trips.conditions.append(RecorderTrouble(loop.recorder.trouble))
        self._view = view = hardware.view(cursor)
        # On a virtual clock, waiting for OpenSees must take real time.
        self._server = OpenSeesServer(protocol.steps, 1 / hardware.rig.control_rate if hardware.sim else 0.0)
        self.sequencer = Sequencer(protocol, view, cursor, loop.note, self._server)
        self._motion = Motion(hardware, self.sequencer, self.trips)
        self._scans = Scans(hardware.acquisition)
        self._changes = Changes(loop, self.sequencer, self._motion, self.trips, self._scans, self._replanned)
        self._way_back = WayBack(hardware, cursor)
        self._picture = picture
        self._plan_version = 0
        self._commit_awaited = 0
        self._stop_at = math.inf
        self._interrupted = False
        #: The channels whose limits have asked for unloading since the operator last continued.
        self._unloaded_for: set[str] = set()
        self._described: object = None
        self._saved_zeros: dict[str, float] | None = None
        self._handlers: dict[str, Callable[[Order], str | None]] = {
            "hold": self._hold,
            "continue": self._continue,
            "unload": self._unload,
            "stop": self._stop,
            "scan": self._scan,
            "jog": self._jog,
            "zero": self._zero,
            "hold-at-peak": self._hold_at_peak,
            "widen": self._changes.widen,
            "trust": self._changes.trust,
            "rezero": self._changes.rezero,
            "interrupt": self._interrupt,
            "away": self._away,
            "skip": self._changes.skip,
            "set": self._changes.set,
            "yield": self._changes.declare_yield,
            "repeat": self._changes.repeat,
            "amend": self._changes.amend,
        }
        self._adopt(plan)
        # What is violated already holds, whatever its action, so that the operator can move away from it.
        for violation in self.trips.check_at_rest(loop.now):
            self._report(violation, "warn" if violation.action == "warn" else "hold")

    @property
    def cycle(self) -> int:
        return self._cursor.cycle

    @property
    def load_point(self) -> int:
        return max(self._cursor.load_point, 0)

    # The state

    def _fire(self, trigger: Trigger, reason: str = "", advice: str = "") -> None:
        state = TRANSITIONS[self.state][trigger]
        if state not in MOVING:
            self._motion.halt()
        if state != self.state:
            self._loop.note("state", f"{state}: {reason}" if reason else state, {"state": state})
            self._stop_at = self._loop.now + RUN_OUT if state == State.STOPPING else math.inf
        elif trigger != Trigger.TRIP or state == State.STOPPING:
            return
        self.state = state
        self._reason = reason
        self._advice = advice
        self._loop.commit_soon()

    def end(self, reason: str) -> None:
        self._fire(
            Trigger.STOP,
            reason,
            "The actuators stay where they are, and the specimen stays loaded. To go on, use labctl resume.",
        )

    def _begin(self, move: Move) -> None:
        """The one way into a state that moves."""
        by_operator = isinstance(move, OperatorMove)
        if by_operator and self._changes.zeroing:
            raise InputError("the channels are being zeroed; try again in a moment")
        if self.state in AT_REST:
            self.read_commands()
        self._motion.start(move)
        if by_operator and self._scans.end():
            self._loop.cameras.give_up()
            text = "a load point was cancelled, because the actuator moved during its scan"
            self._loop.note("warning", text, {})
        self._fire(move.trigger, move.reason, "Hold stops it." if by_operator else "")

    def read_commands(self) -> None:
        """Learn of any command that has changed by itself, and judge the rig by it."""
        if self._motion.read_commands():
            for _ in range(2):  # a following error must be seen twice
                self._check_trips(self._loop.now)
        if self.state == State.STOPPING:
            raise InputError(f"the run is ending: {self._reason}")

    # Trips

    def _check_trips(self, now: float) -> None:
        by_operator = self._motion.by_operator
        fresh = self.trips.check(now, by_operator, by_operator and self._motion.settling)
        if self.trips.violated:
            for violation in self.trips.violated.values():
                self._motion.doubt(violation, now)
        if fresh:
            for violation in sorted(fresh, key=lambda violation: violation.action == "unload"):
                self._report(violation, violation.action)
            move = self._motion.move
            if isinstance(move, Unload) and (why := move.why_not(self.trips.doubts())):
                self._fault(Fault(why, "Jog instead, or answer the warning about the load cell."))

    def _report(self, violation: Violation, action: Action) -> None:
        if action == "warn":
            self._loop.note("warning", violation.text, {})
        else:
            if violation.spoils and (text := self.sequencer.search.rests_on(violation.channel)):
                self._loop.note("warning", text, {})
            self._trip(violation.text, violation.advice, action, violation.channel not in self._unloaded_for)
            if action == "unload":
                self._unloaded_for.add(violation.channel)

    def _fault(self, fault: Fault) -> None:
        if self.trips.add_fault(fault.text, fault.outage) or self.state in MOVING:
            self._trip(fault.text, fault.advice, "hold")
        else:
            self._loop.note("warning", fault.text, {})

    def _trip(self, text: str, advice: str, action: Action, first_time: bool = False) -> None:
        self._loop.note("trip", text, {"action": action})
        was = self.state
        if action == "unload" and was == State.UNLOADING and (self._motion.settling or first_time):
            # A second limit asks for the same. Its axis must now go first too.
            with suppress(InputError, InstrumentError):
                self._motion.start(Unload(self.sequencer, text))
                return
        # The first cause is the one to show; others often follow from it.
        if was != State.HOLDING or len(self.trips.latched()) <= 1:
            self._fire(Trigger.TRIP, text, advice)
        if action == "unload" and was == State.RUNNING:
            try:
                self._begin(Unload(self.sequencer, text))
                return
            except (InputError, InstrumentError) as error:
                self._loop.note("warning", f"cannot unload: {error}", {})
        if action == "stop" or self._unattended:
            self.end(text)

    # Orders

    def obey(self, order: Order) -> str | None:
        return self._handlers[order.action](order)

    def _hold(self, order: Order) -> str:
        self._fire(Trigger.HOLD, "held by the operator", _GO_ON)
        return "holding"

    def _interrupt(self, order: Order) -> str:
        """Ctrl-C: the first holds, and a second ends the run where it stands."""
        if self._interrupted and self.state not in MOVING:
            return self._stop(order)
        self._interrupted = True
        self._fire(Trigger.HOLD, "held by Ctrl-C", f"{_GO_ON} Ctrl-C again stops the run.")
        return "holding"

    def _away(self, order: Order) -> str:
        if not self._unattended and (self.state in MOVING or not order.argument):
            advice = "Open another with labctl view RUN --operator, or use labctl ctl, and continue."
            self._fire(Trigger.HOLD, f"the operator's {order.source} has {order.argument or 'gone'}", advice)
        return self.state

    def _stop(self, order: Order) -> str:
        self.end(next(iter(self.trips.latched()), "stopped by the operator"))
        return "stopping; the command stays where it is"

    def _continue(self, order: Order) -> str:
        if self.state == State.RUNNING:
            return "running already"
        self._way_back.refuse_once(self.sequencer.plan)
        self._begin(ProtocolMove(self.sequencer, self._must_wait))
        self._interrupted = False
        self._unloaded_for.clear()
        if self._cursor.axial and self.sequencer.axial.short() and self.sequencer.walk.leg() is not None:
            return "running; the axial load goes on before the next move"
        return "running"

    def _hold_at_peak(self, order: Order) -> str:
        word = order.argument.strip()
        if word not in ("", "on", "off"):
            raise InputError(f"hold-at-peak takes on or off, and was given {quoted(word)}")
        self._cursor.hold_at_peak = word != "off"
        return (
            "the test will hold at the next peak"
            if word != "off"
            else "the test will not hold at the next peak"
        )

    def _jog(self, order: Order) -> str:
        self._begin(read_jog(self.sequencer, order.argument))
        return "jogging"

    def _unload(self, order: Order) -> str:
        self._begin(read_unload(self.sequencer, order.argument))
        return "unloading"

    def _scan(self, order: Order) -> str:
        if self._scans.kind:
            return "a scan is under way"
        # Before the start it only shows the channels, and is no load point.
        if self._cursor.load_point < 0:
            self._scans.begin("operator", self._loop.now, numbered=False)
        else:
            self._begin_load_point("operator")
        return "scanning"

    def _zero(self, order: Order) -> None:
        if self._cursor.load_point >= 0 or self._scans.kind:
            raise InputError("channels are zeroed only before the test starts, and at rest")
        self.read_commands()
        for violation in self.trips.standing():
            if not violation.offers:  # a sensor that was moved is a reason to zero
                raise InputError(violation.refusal())
        self._changes.zero(order)
        self._way_back.forget_travel()

    # The plan

    def _adopt(self, plan: Plan) -> None:
        sequencer = self.sequencer
        sequencer.adopt(plan)
        self.hardware.acquisition.need([sequencer.search.channel, *sequencer.search.gauges])
        if not plan.refusals:  # a plan that was cut short may not name every sensor
            self.trips.steer_by(plan.steering)
        self._picture = plan.picture(self._picture)
        self._plan_version += 1
        self._loop.recorder.batch.state("plan", self._picture)

    def _replanned(self, plan: Plan) -> None:
        self._adopt(plan)
        for refusal in plan.refusals[:1]:
            self.trips.add_fault(refusal)
            advice = "Amend or skip them, or set a parameter."
            self._trip(f"the remaining steps cannot run: {refusal}", advice, "hold")

    # A tick

    def tick(self, now: float, elapsed: float) -> Sequence[float]:
        self._view.now = now
        self._check_trips(now)
        if self._scans.kind:
            self._await_scan(now)
        self._changes.tick()
        if self._cursor.load_point < 0 and self.state == State.JOGGING:
            self._way_back.note_jog()
        outcome = self._motion.tick(elapsed)
        if outcome is not None:
            self._serve(outcome, now)
        if now >= self._stop_at:
            self._fire(Trigger.DONE, self._reason, self._advice)
        return self.hardware.guard.driven_commands()

    def _must_wait(self) -> bool:
        if self._scans.kind or self._changes.busy:
            return True
        return self._loop.recorder.committed < self._commit_awaited

    def _serve(self, request: EngineRequest | Fault, now: float) -> None:
        """Do what the present move asks for."""
        if isinstance(request, Fault):
            self._fault(request)
        elif request.kind == "done":
            self._move_done()
        elif request.kind == "scan":
            self._begin_load_point(request.text)
        elif request.kind == "check":
            self._scans.begin("check", now, numbered=False)
        elif request.kind == "commit":
            self._commit_awaited = self._loop.commit_soon()
        elif request.kind == "plan":
            self._changes.replan()
        elif request.kind == "pause" and self._unattended:
            self._loop.note("step", f"passed without waiting: {request.text}", {})
        else:
            self._fire(Trigger.PAUSE, request.text, _GO_ON)

    def _move_done(self) -> None:
        if self.state == State.RUNNING:
            self._fire(Trigger.DONE)
            return
        trips = self.trips.latched()
        self._fire(Trigger.DONE, trips[0] if trips else f"{self.state} is done", _GO_ON)
        if trips and self._unattended:
            self.end(trips[0])

    def _begin_load_point(self, kind: str) -> None:
        loop = self._loop
        self._scans.begin(kind, loop.now)
        loop.cameras.request(kind, loop.photography.moment(loop.now, self._cursor.load_point + 1, self.cycle))

    def _await_scan(self, now: float) -> None:
        scans = self._scans
        if late := scans.overdue(now):
            text = (
                f"{' and '.join(late)} does not answer, "
                "so it is not read at load points until it answers again"
            )
            self._loop.note("warning", text, {})
            if self.state == State.RUNNING and not self._unattended:
                self._fire(Trigger.PAUSE, text, "Fix it and give the order scan, or continue without it.")
        if not scans.waiting() and not self._loop.cameras.waiting():
            scans.usual = min(now - scans.start, PATIENCE / 2)
            kind = scans.end()
            if scans.numbered:
                self.sequencer.scanned(kind, scans.start)

    # The record

    def status(self) -> Status:
        return progress(self.sequencer, self.state == State.FINISHED, self._scans.usual) | Status(
            state=self.state.value,
            reason=self._reason,
            advice=self._advice,
            trips=self.trips.latched(),
            trips_cleared=self.trips.cleared(),
            warnings=list(self.trips.warnings.values()),
            offers=self.trips.offers() + ["widen"] * ("edge" in self._cursor.move),
            hold_at_peak=self._cursor.hold_at_peak,
            plan_version=self._plan_version,
            commands={name: self.hardware.guard.commands[name] for name in self.hardware.guard.driven},
        )

    def save(self) -> None:
        cursor = self._cursor
        batch = self._loop.recorder.batch
        cursor.proven = self.trips.proven()
        cursor.read_back_errors = {name: check.error for name, check in self.trips.read_backs.items()}
        if self.trips.sensors is not None:
            cursor.sensors = self.trips.sensors.memory()
        batch.values["state", "cursor"] = cursor_text(cursor)
        for row in self.sequencer.rows:
            batch.state(response_key(row.test, row.step), row.figures)
        self.sequencer.rows.clear()
        zeros = self.hardware.acquisition.zeros
        if zeros != self._saved_zeros:
            # The cursor's values are in these, so a resume can tell what has been corrected since.
            self._saved_zeros = dict(zeros)
            channels = self.hardware.rig.channels
            batch.state("scales", {n: [c.calibration.to_json(), zeros.get(n)] for n, c in channels.items()})
        place = (self._plan_version, cursor.step, cursor.level, cursor.cycle, cursor.begun)
        if place != self._described:
            self._described = place
            with suppress(InputError):
                batch.state("remaining_steps", remaining_steps(self.sequencer.walk))

    def close(self) -> None:
        self._changes.cancel("the run has ended")
        self._server.close()
