"""The kinds of move: following the protocol, jogging, unloading, and ramping an axial load."""

from collections.abc import Callable, Iterator, Sequence

from labctl import units
from labctl.engine.run.states import Trigger
from labctl.engine.safety.violation import Violation
from labctl.errors import InputError, quoted, suggest
from labctl.rig.model import ActuatorSpec, Axis, Rig
from labctl.sequence.axial import no_load
from labctl.sequence.motion import LAG, Glide, Seek
from labctl.sequence.sequencer import Sequencer
from labctl.sequence.travel import Request

DONE = Request("done")


class Move:
    """Changes the positions in the sequencer's view, a tick at a time. Only `Motion` sends them."""

    trigger: Trigger
    #: For the log and the operator.
    reason = ""

    def why_not(self, violations: Sequence[Violation]) -> str:
        """Why it may not start while these stand; empty if it may."""
        raise NotImplementedError

    def advance(self, dt: float) -> Request | None:
        """Move for `dt` seconds. Gives `DONE` at its end, and raises `Stuck` if it cannot get there."""
        raise NotImplementedError


class ProtocolMove(Move):
    """The protocol, from the cursor on."""

    trigger = Trigger.CONTINUE

    def __init__(self, sequencer: Sequencer, must_wait: Callable[[], bool]) -> None:
        self._sequencer = sequencer
        self._must_wait = must_wait

    def why_not(self, violations: Sequence[Violation]) -> str:
        for violation in violations:
            return violation.refusal()
        for refusal in self._sequencer.plan.refusals:
            return f"the remaining steps cannot run: {refusal}"
        return ""

    def advance(self, dt: float) -> Request | None:
        if self._must_wait():
            return None
        request = self._sequencer.step(dt)
        if request is None and self._sequencer.finished:
            return DONE
        return request


class OperatorMove(Move):
    """A move outside the protocol. `_ticks` yields once a tick."""

    def __init__(self, sequencer: Sequencer, reason: str) -> None:
        self.reason = reason
        self._sequencer = sequencer
        self._view = sequencer.view
        self._rig = sequencer.view.rig
        self._dt = 0.0
        self._flow = self._ticks()

    def advance(self, dt: float) -> Request | None:
        self._dt = dt
        return next(self._flow, DONE)

    def _ticks(self) -> Iterator[None]:
        raise NotImplementedError

    def _ramp_load(self, actuator: ActuatorSpec, target: float) -> Iterator[None]:
        position = self._view.position
        while abs(gap := target - position[actuator.name]) > 1e-9:
            most = actuator.max_rate / 2 * self._dt
            position[actuator.name] += min(max(gap, -most), most)
            yield


class Jog(OperatorMove):
    """By a distance along an axis; or, for an actuator under force control, by a force."""

    trigger = Trigger.JOG

    def __init__(self, sequencer: Sequencer, axis: Axis, amount: float, reason: str) -> None:
        super().__init__(sequencer, reason)
        self._axis = axis
        self._changes = {name: weight * amount for name, weight in axis.weights.items()}

    def why_not(self, violations: Sequence[Violation]) -> str:
        view = self._view
        for name, change in self._changes.items():
            spec = self._rig.actuators[name]
            if spec.driver_class.manual:
                return f"{name} is moved by hand"
            start = view.origin[name] + view.position[name]
            end = start + change
            if not spec.allows(end, start):
                shown = view.show(end, spec.feedback)
                return f"that would take {name} to {shown}, outside its {spec.bound_name(end)}"
            for violation in violations:
                for channel in (spec.displacement, spec.force):
                    if violation.worse.get(channel or "", 0) * change > 0:
                        return f"that would make it worse: {violation.text}; jog the other way"
        return ""

    def _ticks(self) -> Iterator[None]:
        goal = {name: self._view.position[name] + change for name, change in self._changes.items()}
        lead = self._rig.actuators[self._view.lead(self._axis)]
        if lead.control == "force":
            yield from self._ramp_load(lead, goal[lead.name])
            return
        glide = Glide(self._view, goal, min(self._sequencer.rate(), self._rig.max_rate(self._axis) / 2))
        while not glide.done:
            glide.advance(self._dt)
            yield


class UnloadAxial(OperatorMove):
    trigger = Trigger.UNLOAD

    def __init__(self, sequencer: Sequencer, actuator: ActuatorSpec) -> None:
        super().__init__(sequencer, f"ramping the load of {actuator.name} off")
        self._actuator = actuator

    def why_not(self, violations: Sequence[Violation]) -> str:
        return ""

    def _ticks(self) -> Iterator[None]:
        yield from self._ramp_load(self._actuator, no_load(self._actuator))


class Unload(OperatorMove):
    """To zero force: each axis, then each actuator of a pair, which may still push against the other."""

    trigger = Trigger.UNLOAD

    def __init__(self, sequencer: Sequencer, reason: str, only: Axis | None = None) -> None:
        super().__init__(sequencer, reason)
        rig = self._rig
        paired = {name for axis in rig.axes.values() if len(axis.weights) > 1 for name in axis.weights}
        axes = [only] if only else [*rig.axes.values(), *map(rig.single_axis, sorted(paired))]
        self._axes = [axis for axis in axes if axis.force]

    def why_not(self, violations: Sequence[Violation]) -> str:
        rig = self._rig
        actuators = [rig.actuators[name] for axis in self._axes for name in axis.weights]
        if not actuators or any(actuator.driver_class.manual for actuator in actuators):
            return "labctl can unload only an actuator that it drives, and whose force it reads"
        forces = {source for axis in self._axes for source in rig.sources(axis.force or "")}
        for violation in violations:
            if violation.spoils and violation.channel in forces:
                return f"cannot unload: {violation.text}"
        return ""

    def _ticks(self) -> Iterator[None]:
        rig = self._rig
        watched = [limit.channel for limit in rig.limits] + [axis.force for axis in self._axes if axis.force]
        slowest = max(min(rig.period(channel) or 0.0, 1.0) for channel in watched)
        # Unloading one axis may load another, so several go round twice.
        for axis in self._axes * min(len(self._axes), 2):
            assert axis.force is not None
            seconds = LAG + 2 * slowest  # for the actuator to stop, and the readings to show it
            while seconds > 0:
                yield
                seconds -= self._dt
            seek = Seek(self._view, axis, axis.force, 0.0, self._sequencer.rate())
            while not seek.advance(self._dt):
                yield


def _alone(rig: Rig, name: str) -> Axis:
    in_an_axis = any(name in axis.weights for axis in rig.axes.values())
    if not in_an_axis and rig.actuators[name].control != "force":
        raise InputError(f"{name} is in no axis, so labctl never moves it")
    return rig.single_axis(name)


def read_jog(sequencer: Sequencer, text: str) -> Jog:
    """The move that the words after `jog` ask for."""
    rig = sequencer.view.rig
    distance, _, name = text.strip().rpartition(" ")
    if name not in rig.axes and name not in rig.actuators:
        distance, name = text.strip(), ""
    if name not in rig.actuators:
        axis = sequencer.walk.scope.axis(name or None, "jog")
    else:
        axis = _alone(rig, name)
        if rig.actuators[name].control == "force":
            reason = f"changing the load of {name} by {distance}"
            return Jog(sequencer, axis, units.parse(distance, units.FORCE), reason)
    return Jog(sequencer, axis, units.parse(distance, units.LENGTH), f"jogging by {distance}")


def read_unload(sequencer: Sequencer, text: str) -> Move:
    """The move that the words after `unload` ask for."""
    rig = sequencer.view.rig
    name = text.strip()
    if not name:
        return Unload(sequencer, "at the operator's word")
    if name not in rig.actuators:
        raise InputError(f"there is no actuator {quoted(name)}; {suggest(name, rig.actuators)}")
    if rig.actuators[name].control == "force":
        return UnloadAxial(sequencer, rig.actuators[name])
    return Unload(sequencer, "at the operator's word", _alone(rig, name))
