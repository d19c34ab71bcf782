"""What each of the operator's commands does to a test in progress."""

import re
from collections import deque
from collections.abc import Iterator
from typing import TYPE_CHECKING

from labctl import units
from labctl.engine.remote.client import Reply
from labctl.engine.run import operator_moves, states
from labctl.engine.run.loop import Order
from labctl.errors import InputError, quoted, suggest
from labctl.rig.model import ActuatorSpec, Axis
from labctl.sequence.cursor import Cursor, Walk
from labctl.sequence.cycles import Cycles
from labctl.sequence.parameters import split_setting
from labctl.sequence.plan import Plan
from labctl.sequence.protocol import Protocol

if TYPE_CHECKING:
    from labctl.engine.run.cyclic_test import CyclicTest

MAX_REPEATS = 1000
_CHANGES_PROTOCOL = ("skip", "set", "yield", "repeat", "amend", "zero")


class Orders:
    def __init__(self, control: "CyclicTest") -> None:
        self._control, self._hardware, self._loop = control, control.hardware, control.loop
        self._interrupted = False

    def obey(self, command: Order) -> str | None:
        control, action = self._control, command.action
        if (
            action in ("continue", "scan", "zero") and command.argument
        ):  # nothing is a reason to refuse a hold
            raise InputError(f"{action} takes no argument, and was given {quoted(command.argument)}")
        if action in _CHANGES_PROTOCOL and (control.checking or control.state in ("stopping", "finished")):
            raise InputError("another change is being checked" if control.checking else "the run is ending")
        message: str | None = getattr(self, f"_{action}")(command)
        return message

    def _hold(self, command: Order) -> str:
        self._control.fire("hold", "held by the operator", "Continue when you are ready.")
        return "holding"

    def _interrupt(self, command: Order) -> str:
        """Ctrl-C: the first holds, and a second ends the run where it stands."""
        control = self._control
        if self._interrupted and control.state not in states.MOVING:
            return self._stop(command)
        self._interrupted = True
        control.fire("hold", "held by Ctrl-C", "Continue when you are ready. Ctrl-C again stops the run.")
        return "holding"

    def _away(self, command: Order) -> str:
        control = self._control
        if not control.unattended:
            advice = "Open another with labctl view RUN --operator, or use labctl ctl, and continue."
            control.fire("hold", f"the operator's {command.source} has gone", advice)
        return control.state

    def _stop(self, command: Order) -> str:
        trips = self._control.trips()
        self._control.stop(trips[0] if trips else "stopped by the operator")
        return "stopping; the command stays where it is"

    def _continue(self, command: Order) -> str:
        control = self._control
        if control.state == "running":
            return "running already"
        states.after(control.state, "continue")
        control.resync()
        control.refuse_while()
        if control.unfit:
            raise InputError(f"the remaining steps cannot run: {control.unfit}")
        control.supervisor.reset()
        control.faults.clear()
        self._interrupted = False
        control.fire("continue")
        reloads = control.cursor.axial and control.sequencer.axial.short()
        return "running; the axial load goes on before the next move" if reloads else "running"

    def _scan(self, command: Order) -> str:
        control = self._control
        if control.state not in ("ready", "running", "holding"):
            raise InputError(f"cannot scan while {control.state}")
        if control.scans.kind:
            return "a scan is under way"
        # Before the start it only shows the channels, and is no load point.
        control.scans.begin(
            "operator", self._loop.now, then=None if control.cursor.load_point >= 0 else lambda: None
        )
        return "scanning"

    def _by_force(self, name: str) -> ActuatorSpec | None:
        spec = self._hardware.rig.actuators.get(name)
        return spec if spec and spec.control == "force" else None

    def _alone(self, name: str) -> Axis:
        rig = self._hardware.rig
        if not any(name in axis.weights for axis in rig.axes.values()):
            raise InputError(f"{name} is in no axis, so labctl never moves it")
        return rig.single_axis(name)

    def _unload(self, command: Order) -> str:
        control, name = self._control, command.argument.strip()
        actuators = self._hardware.rig.actuators
        if name and name not in actuators:
            raise InputError(f"there is no actuator {quoted(name)}; {suggest(name, actuators)}")
        if spec := self._by_force(name):
            moves = operator_moves.ramp_load(control.view, spec, None, control.tick_length)
            control.manoeuvre("unload", f"ramping the load of {name} off", lambda: moves)
        else:
            control.unload("at the operator's word", name and self._alone(name).name)
        return "unloading"

    def _jog(self, command: Order) -> str:
        control, rig, text = self._control, self._hardware.rig, command.argument.strip()
        distance, _, name = text.rpartition(" ")
        if name not in rig.axes and name not in rig.actuators:
            distance, name = text, ""
        if spec := self._by_force(name):
            change = units.parse(distance, units.FORCE)
            control.manoeuvre(
                "jog", f"changing the load of {name} by {distance}", lambda: self._jog_load(spec, change)
            )
            return "jogging"
        if name in rig.actuators:
            axis = self._alone(name)
        else:
            axis = control.sequencer.walk.scope.axis(name or None, "jog")
        amount = units.parse(distance, units.LENGTH)
        control.manoeuvre("jog", f"jogging by {distance}", lambda: self._jog_axis(axis, amount))
        return "jogging"

    def _check_jog(self, spec: ActuatorSpec, change: float) -> None:
        if spec.driver_class.manual:
            raise InputError(f"{spec.name} is moved by hand")
        now = self._hardware.guard.commands[spec.name]
        if not min(spec.bounds[0], now) <= now + change <= max(spec.bounds[1], now):
            end = self._hardware.show(now + change, spec.feedback)
            raise InputError(
                f"that would take {spec.name} to {end}, outside its {spec.bound_name(now + change)}"
            )
        for watch in self._control.supervisor.violated:
            if any(
                watch.worsened_by(channel) * change > 0
                for channel in (spec.displacement, spec.force)
                if channel
            ):
                raise InputError(f"that would make it worse: {watch.text()}; jog the other way")

    def _jog_axis(self, axis: Axis, distance: float) -> Iterator[None]:
        control = self._control
        for name, weight in axis.weights.items():
            self._check_jog(self._hardware.rig.actuators[name], weight * distance)
        rate = min(control.manoeuvre_rate(), control.view.rig.max_rate(axis) / 2)
        return operator_moves.jog(control.view, axis, distance, rate, control.tick_length)

    def _jog_load(self, spec: ActuatorSpec, change: float) -> Iterator[None]:
        self._check_jog(spec, change)
        view = self._control.view
        return operator_moves.ramp_load(
            view, spec, view.position[spec.name] + change, self._control.tick_length
        )

    def _zero(self, command: Order) -> None:
        control, hardware = self._control, self._hardware
        if control.cursor.load_point >= 0 or control.state not in ("ready", "holding") or control.scans.kind:
            raise InputError("channels are zeroed only before the test starts, and at rest")
        control.resync()
        control.refuse_while()

        def zero() -> None:
            for feed in hardware.acquisition.feeds.values():
                if not feed.worker.inline:  # only its newest sweep is surely from after the last move
                    feed.recent = deque(list(feed.recent)[-1:], feed.recent.maxlen)
            zeros = hardware.take_zeros({})
            for name, raw in zeros.items():
                self._loop.recorder.batch.zero(name, self._loop.now + 1e-6, raw)
            self._loop.note("zero", f"zeroed {len(zeros)} channels", {"channels": sorted(zeros)})
            hardware.anchor(control.cursor)
            control.take_position()
            control.sequencer.restart()
            control.replan()
            self._loop.answer(command, Reply(True, f"zeroed {len(zeros)} channels"))

        control.scans.begin("zeroing", self._loop.now, then=zero)

    def _skip(self, command: Order) -> str:
        what = command.argument.strip() or "leg"
        self._control.sequencer.skip(what)
        self._control.replan()
        return f"skipped the {what}"

    def _repeat(self, command: Order) -> str:
        control, text = self._control, command.argument.strip() or "1"
        if (
            not re.fullmatch(r"[0-9]{1,4}", text)
            or not 1 <= int(text) <= MAX_REPEATS - control.cursor.repeats
        ):
            raise InputError(f"{quoted(text)} is not a count from 1 to {MAX_REPEATS}")
        walk = control.sequencer.walk
        if not control.cursor.begun or not isinstance(walk.step, Cycles):
            raise InputError("no cycle is under way; use amend to add one")
        control.cursor.repeats += int(text)
        control.replan()
        return f"cycle {control.cursor.cycle} will run {control.cursor.repeats} more time(s)"

    def _yield(self, command: Order) -> str | None:
        sequencer, text = self._control.sequencer, command.argument.strip()
        search, rule = sequencer.search, sequencer.protocol.rule
        dimension = self._hardware.rig.quantity(search.channel).dimension
        sighting = search.declared(units.parse(text, dimension) if text else None)
        value = units.show(sighting.displacement, self._hardware.rig.quantity(search.channel).unit, 6)
        if search.report(sighting):
            sequencer.restart()
            self._control.replan()
            return f"yield is {value}"
        name = rule.parameter if rule else "delta_y"
        if name not in sequencer.protocol.parameters.all:
            return f"yield at {value} is noted; no amplitude depends on it"
        self._change(command, sequencer.protocol.with_setting(name, value), f"set {name} = {value}")
        return None

    def _set(self, command: Order) -> str | None:
        control, (name, value) = self._control, split_setting(command.argument)
        sequencer, actuator = control.sequencer, name.removesuffix(".command")
        if actuator != name and actuator in self._hardware.rig.actuators:
            if actuator not in self._hardware.guard.unsure:
                raise InputError(f"the command to {actuator} is known; use jog to change it")
            self._hardware.state_command(actuator, value)
            control.take_position()
            sequencer.restart()
            return f"{name} is taken to be {value}"
        protocol = sequencer.protocol.with_setting(name, value)
        if protocol.rule and name == protocol.rule.parameter and sequencer.walk.scope.searching:
            # Yield is a fact, so it is taken even if the later steps then do not fit. The test holds instead.
            amount = protocol.parameters.amount(name, f"set {name}")
            sighting = sequencer.search.declared(
                Walk(protocol, self._hardware.rig, Cursor()).scope.positive(amount)
            )
            control.cursor.found.clear()
            sequencer.search.report(sighting)
            self._install(protocol, f"set {name} = {value}")
            control.replan()
            return f"{name} is now {value}"
        self._change(command, protocol, f"set {name} = {value}")
        return None

    def _amend(self, command: Order) -> None:
        control = self._control
        first = len(control.sequencer.protocol.steps)
        protocol = control.sequencer.protocol.with_amendment(command.argument)
        later, now = control.cursor.copy(), control.cursor.copy()
        later.jump, later.repeats, now.jump = first, 0, first
        Walk(protocol, self._hardware.rig, now).end_step()
        # The cycle under way is finished first, unless it is what does not fit.
        self._change(
            command, protocol, "replaced the remaining steps", *([later] if later.begun else []), now
        )

    def _change(self, command: Order, protocol: Protocol, text: str, *cursors: Cursor) -> None:
        """Check a changed protocol like a new one, and take it up from the first of `cursors` that works."""
        control = self._control
        control.sequencer.walk.check_change(protocol)

        def checked(plan: Plan) -> None:
            if plan.refusals and len(cursors) > 1:
                self._change(command, protocol, text, *cursors[1:])
            elif plan.refusals:
                self._loop.answer(command, Reply(False, plan.refusals[0]))
            else:
                if cursors and not cursors[0].begun:
                    control.sequencer.abandon("step")
                control.cursor.take_place(cursors[0] if cursors else control.cursor)
                self._install(protocol, text)
                control.adopt(plan)
                self._loop.answer(command, Reply(True, "; ".join([text, *plan.warnings])))

        control.check(protocol, cursors[0] if cursors else control.cursor, checked)

    def _install(self, protocol: Protocol, text: str) -> None:
        batch, sequencer, origin = self._loop.recorder.batch, self._control.sequencer, protocol.origin
        if len(origin.amendments) > len(sequencer.protocol.origin.amendments):
            batch.file(
                self._loop.now, "amendment", f"amendment {len(origin.amendments)}", origin.amendments[-1]
            )
        sequencer.load(protocol)
        batch.state("changes", origin.changes())
        self._loop.note("amendment", text, {})
