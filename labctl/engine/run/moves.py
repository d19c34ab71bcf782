"""The kinds of move: following the protocol, jogging, unloading, and ramping an axial load."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from labctl import units
from labctl.engine.run.stuck_cells import StuckCells
from labctl.engine.safety.violation import Violation
from labctl.engine.states import Trigger
from labctl.errors import InputError, quoted, suggest
from labctl.rig.model import ActuatorSpec, Axis, Range, Rig
from labctl.sequence.axial import AxialLoad, no_load
from labctl.sequence.envelope import HARDENING, MARGIN, AtEdge, Envelope, between
from labctl.sequence.rig_view import LAG, Glide
from labctl.sequence.seek import Seek
from labctl.sequence.sequencer import Sequencer
from labctl.sequence.travel import EngineRequest

DONE = EngineRequest("done")


class Move:
    """Changes the positions in the sequencer's view, a tick at a time. Only `Motion` sends them."""

    trigger: Trigger
    #: For the log and the operator.
    reason = ""

    def why_not(self, violations: Sequence[Violation]) -> str:
        """Why it may not start while these stand; empty if it may."""
        raise NotImplementedError

    def begin(self, violations: Sequence[Violation]) -> None:
        """It is the present move from now on."""

    def envelope(self) -> Envelope:
        """What the guard must hold it to. The same object, for as long as nothing changes."""
        raise NotImplementedError

    def stop_at(self, edge: AtEdge) -> str:
        """It has come to the edge of its envelope. Gives the advice to the operator."""
        raise NotImplementedError

    def advance(self, dt: float) -> EngineRequest | None:
        """Move for `dt` seconds. Gives `DONE` at its end, and raises `Stuck` if it cannot get there."""
        raise NotImplementedError


class ProtocolMove(Move):
    """The protocol, from the cursor on."""

    trigger = Trigger.CONTINUE

    def __init__(self, sequencer: Sequencer, must_wait: Callable[[], bool]) -> None:
        self._sequencer = sequencer
        self._must_wait = must_wait
        self._envelope = Envelope()
        self._made_of: tuple[object, object] = (None, None)

    def envelope(self) -> Envelope:
        leg = self._sequencer.legs.envelope
        axial = self._sequencer.axial_travel
        if leg is not self._made_of[0] or axial is not self._made_of[1]:
            self._made_of = (leg, axial)
            self._envelope = Envelope({**leg.travel, **axial}, leg.force, measured=True)
        return self._envelope

    def stop_at(self, edge: AtEdge) -> str:
        self._sequencer.legs.stop_at(edge)
        return (
            "Look at the specimen and the sensors. To go farther, give widen and then continue. "
            "You can also skip this leg, or amend the steps."
        )

    def why_not(self, violations: Sequence[Violation]) -> str:
        for violation in violations:
            return violation.refusal()
        for refusal in self._sequencer.plan.refusals:
            return f"the remaining steps cannot run: {refusal}"
        return ""

    def advance(self, dt: float) -> EngineRequest | None:
        if self._must_wait():
            return None
        request = self._sequencer.step(dt)
        if request is None and self._sequencer.finished:
            return DONE
        return request


class OperatorMove(Move):
    """A move outside the protocol. `_ticks` yields once a tick. Axial loads go on following their rules."""

    def __init__(self, sequencer: Sequencer, reason: str) -> None:
        self.reason = reason
        self._sequencer = sequencer
        self._view = sequencer.view
        self._rig = sequencer.view.rig
        self._dt = 0.0
        self._flow = self._ticks()
        self._envelope = Envelope()
        self._following: list[AxialLoad] = []
        self._under_way = True

    def begin(self, violations: Sequence[Violation]) -> None:
        # An axial load stays as it is, rather than follow a sensor that may have failed.
        doubted = {violation.channel for violation in violations if not violation.is_limit}
        doubted.update(self._view.dropped())
        for load in self._sequencer.axial.following():
            channels = (*load.channels, load.actuator.feedback)
            if not any(doubted & {name, *self._rig.sources(name)} for name in channels):
                self._following.append(load)
        self._enclose({})

    def _enclose(self, travel: Mapping[str, Range], force: Mapping[str, float] | None = None) -> None:
        self._envelope = Envelope({**travel, **self._sequencer.axial.envelope(self._following)}, force or {})

    def envelope(self) -> Envelope:
        return self._envelope

    def stop_at(self, edge: AtEdge) -> str:
        return "Look at the specimen and the load cell. To go farther, give the order again."

    def advance(self, dt: float) -> EngineRequest | None:
        self._dt = dt
        if self._following and self._under_way and not self._sequencer.axial.follow(self._following, dt):
            return None
        return next(self._flow, DONE)

    def _ticks(self) -> Iterator[None]:
        raise NotImplementedError

    def _wait(self, seconds: float) -> Iterator[None]:
        while seconds > 0:
            yield
            seconds -= self._dt

    def _ramp_load(self, actuator: ActuatorSpec, target: float) -> Iterator[None]:
        self._sequencer.axial.let_go(actuator.name)
        self._following = [load for load in self._following if load.actuator is not actuator]
        self._enclose(between(self._view, {actuator.name: target}))
        yield  # at this tick, it may have followed its formula already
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
        self._readings_are_good = False
        self._changes = {name: weight * amount for name, weight in axis.weights.items()}

    def begin(self, violations: Sequence[Violation]) -> None:
        super().begin(violations)
        self._readings_are_good = all(violation.is_limit for violation in violations)

    def advance(self, dt: float) -> EngineRequest | None:
        if self._readings_are_good and self._sequencer.cursor.load_point >= 0:
            self._sequencer.observe_jog()
        return super().advance(dt)

    def why_not(self, violations: Sequence[Violation]) -> str:
        view = self._view
        for name, change in self._changes.items():
            spec = self._rig.actuators[name]
            if spec.driver_class.manual:
                return f"{name} is moved by hand"
            start = view.origin[name] + view.position[name]
            end = start + change
            inside = min(max(end, spec.bounds[0]), spec.bounds[1])
            if spec.control == "force" and abs(end - inside) <= spec.tolerance:  # to take all the load off
                self._changes[name] = inside - start
            elif not spec.allows(end, start):
                shown = view.show(end, spec.feedback)
                return f"that would take {name} to {shown}, outside its {spec.bound_name(end)}"
            for violation in violations:
                for channel in (spec.displacement, spec.force):
                    if violation.worse.get(channel or "", 0) * change > 0:
                        return f"that would make it worse: {violation.text}; jog the other way"
        return ""

    def _ticks(self) -> Iterator[None]:
        view = self._view
        goal = {name: view.position[name] + change for name, change in self._changes.items()}
        lead = self._rig.actuators[view.lead(self._axis)]
        if lead.control == "force":
            yield from self._ramp_load(lead, goal[lead.name])
            return
        forces = self._sequencer.legs.reach.forces()
        for name, greatest in forces.items():
            forces[name] = max(greatest, HARDENING * abs(view.values[self._rig.axes[name].force or ""]))
        self._enclose(between(view, goal), forces)
        glide = Glide(view, goal, min(self._sequencer.rate(), self._rig.max_rate(self._axis) / 2))
        while not glide.done:
            glide.advance(self._dt)
            yield
        if self._following:
            yield from self._wait(LAG)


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
    """To zero force. The axes of a tripped limit go first, since unloading one axis may load another.

    Then all go together; then each actuator of a pair, which may still push against the other; and last,
    an axial load whose own limit has asked for unloading.
    """

    trigger = Trigger.UNLOAD

    def __init__(self, sequencer: Sequencer, reason: str, only: Axis | None = None) -> None:
        super().__init__(sequencer, reason)
        rig = self._rig
        self._axes = [axis for axis in ([only] if only else rig.axes.values()) if axis.force]
        self._singles = [axis for axis in rig.paired_axes() if axis.force and not only]
        self._whole_rig = only is None
        self._under_way = False  # nothing moves until the last move has come to rest
        self._first: list[Axis] = []
        self._axial: list[ActuatorSpec] = []

    def why_not(self, violations: Sequence[Violation]) -> str:
        rig = self._rig
        axes = [*self._axes, *self._singles]
        actuators = [rig.actuators[name] for axis in axes for name in axis.weights]
        if not actuators or any(actuator.driver_class.manual for actuator in actuators):
            return "labctl can unload only an actuator that it drives, and whose force it reads"
        forces = {source for axis in axes for source in rig.sources(axis.force or "")}
        for violation in violations:
            if violation.spoils and violation.channel in forces:
                return f"cannot unload: {violation.text}. {violation.advice}"
        return ""

    def begin(self, violations: Sequence[Violation]) -> None:
        super().begin(violations)
        rig = self._rig
        for violation in violations:
            sources = rig.sources(violation.channel) if violation.channel else frozenset()
            for axis in self._axes:
                actuators = [rig.actuators[name] for name in axis.weights]
                if axis not in self._first and any({a.displacement, a.force} & sources for a in actuators):
                    self._first.append(axis)
            if violation.action == "unload" and self._whole_rig:
                too_much = (
                    violation.worse.get(violation.channel, 0) * self._view.values[violation.channel] > 0
                )
                for spec in rig.actuators.values():
                    if spec.control == "force" and too_much and {spec.displacement, spec.force} & sources:
                        self._axial.append(spec)
        self._following = [load for load in self._following if load.actuator not in self._axial]

    def _ticks(self) -> Iterator[None]:
        # Unloading one axis may load another, so several go round twice.
        rounds = 2 if len(self._axes) + len(self._singles) > 1 else 1
        if 0 < len(self._first) < len(self._axes):
            yield from self._to_zero_force(self._first)
        for done in range(rounds):
            yield from self._to_zero_force(self._axes, again=done > 0)
            yield from self._to_zero_force(self._singles, again=done > 0)
        if self._following:
            yield from self._wait(LAG)
        for spec in self._axial:
            yield from self._ramp_load(spec, no_load(spec))

    def _to_zero_force(self, axes: list[Axis], again: bool = False) -> Iterator[None]:
        if not axes:
            return
        view = self._view
        rig = self._rig
        watched = [limit.channel for limit in rig.limits] + [axis.force for axis in axes if axis.force]
        slowest = max(min(rig.period(channel) or 0.0, 1.0) for channel in watched)
        yield from self._wait(LAG + 3 * slowest)  # for the actuator to stop, and the readings to show it
        self._under_way = True
        self._sequencer.legs.note_positions()
        seeks = []
        goal: dict[str, float] = {}
        known = self._sequencer.legs.reach
        rate = self._sequencer.rate()
        for axis in axes:
            assert axis.force is not None
            heading = -1 if view.values[axis.force] > 0 else 1
            covered = known.covered(axis, heading) + MARGIN
            reach = covered if again else known.unloading(axis, heading)
            seek = Seek(
                view,
                axis,
                axis.force,
                0.0,
                rate,
                reach,
                enough=known.no_load(axis),
                alone=len(axes) == 1,
                unloads_within=covered,
            )
            seeks.append(seek)
            goal |= {name: heading * reach * weight for name, weight in axis.weights.items()}
        self._enclose(between(view, goal))
        farthest = max(known.covered(axis, way) for axis in axes for way in (1, -1))
        cells = StuckCells(view, axes, farthest, rate)
        while seeks := [seek for seek in seeks if not seek.advance(self._dt)]:
            yield
            cells.check()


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
        return Unload(sequencer, "as the operator asked")
    if name not in rig.actuators:
        raise InputError(f"there is no actuator {quoted(name)}; {suggest(name, rig.actuators)}")
    if rig.actuators[name].control == "force":
        return UnloadAxial(sequencer, rig.actuators[name])
    return Unload(sequencer, "as the operator asked", _alone(rig, name))
