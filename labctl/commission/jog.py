"""A small move and back, made with the engine's own jog order, to check polarity and scale."""

import math
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import fmean

from labctl import units
from labctl.commission.jog_sensors import likely_sensors, steering_sensors
from labctl.engine.hardware.connected_rig import ConnectionOptions
from labctl.engine.remote.actions import Order
from labctl.engine.run.cyclic_test import CyclicTest
from labctl.engine.run.tick_loop import Task
from labctl.engine.start.request import Request, split_commands
from labctl.engine.start.run_session import run_session
from labctl.engine.start.session import Session, open_session
from labctl.errors import InputError, InstrumentError, quoted, suggest
from labctl.files import blaming
from labctl.record.status import ENDED, Status
from labctl.rig.model import ActuatorSpec, Rig
from labctl.sequence.protocol import Origin, Protocol

#: Shares of the stroke: the longest jog, and the travel in a second.
LONGEST, RATE = 0.05, 0.005
#: The shortest jog that shows anything, in tolerances of the actuator.
SHORTEST = 10
#: The first part of the move, as a share of the following error. Even backward, it does not trip.
TRIAL = 0.4
#: The rest is made only if the feedback followed the first part to within this share.
TRIAL_AGREES = 0.25
#: Seconds to come to rest, and then to average over.
SETTLE, AVERAGE = 1.0, 0.5
#: A jog is no test. It turns back at this share of the actuator's capacity, or of its force limit.
HEAVY = 0.2


@dataclass(frozen=True)
class PlannedJog:
    """A jog that has been checked against the rig file."""

    rig: Rig
    actuator: ActuatorSpec
    distance: float
    rate: float
    #: The outside sensors that are checked, and whether a protocol says that they steer.
    sensors: Sequence[str] = ()
    steers: bool = False

    @property
    def greatest_force(self) -> float:
        """A jog turns back once the force has changed by this much."""
        spec = self.actuator
        if spec.force is None:
            return math.inf
        limits = [
            max(-x.low, x.high) for x in self.rig.limits if x.channel == spec.force and x.action != "warn"
        ]
        rated = [size for size in (spec.capacity, *limits) if size]
        return HEAVY * min(rated) if rated else math.inf

    def show(self, value: float) -> str:
        return units.show(value, self.rig.channels[self.actuator.feedback].unit)


@dataclass
class JogOutcome:
    """What happened, in SI, from where it started."""

    #: The change in the command at the furthest point, and in the actuator's own channels.
    commanded: float = 0.0
    changes: dict[str, float] = field(default_factory=dict)
    noise: Mapping[str, float] = field(default_factory=dict)
    #: Where the command and the feedback were left.
    command_left: float = 0.0
    feedback_left: float = math.nan
    #: Why it stopped short and stayed there; empty if it came back.
    ended: str = ""
    #: Whether it turned back early, because it met too much force.
    too_heavy: bool = False


def _actuator(rig: Rig, name: str | None) -> ActuatorSpec:
    able = [n for n, a in rig.actuators.items() if a.control == "displacement" and not a.driver_class.manual]
    if name is not None and name not in rig.actuators:
        raise InputError(f"--actuator: there is no actuator {quoted(name)}; {suggest(name, rig.actuators)}")
    if name is not None and name not in able:
        if rig.actuators[name].control == "force":
            raise InputError(
                f"{name} is under force control, so labctl does not jog it: "
                "with no specimen, it would run to the end of its stroke"
            )
        raise InputError(f"{name} is moved by hand, so labctl cannot jog it")
    if not able:
        raise InputError(
            f"{rig.file}: actuators: labctl cannot jog, because it drives no actuator under "
            "displacement control"
        )
    if name is None and len(able) > 1:
        raise InputError(f"{rig.file} has several actuators; name one of {', '.join(able)} with --actuator")
    spec = rig.actuators[name or able[0]]
    if not any(spec.name in axis.weights for axis in rig.axes.values()):
        raise InputError(
            f"{spec.name} is in no axis, so labctl never moves it; add it to an [axes] table in {rig.file}"
        )
    return spec


def plan_jog(
    rig: Rig, distance: str, actuator: str | None = None, protocol: Protocol | None = None
) -> PlannedJog:
    spec = _actuator(rig, actuator)
    span = spec.bounds[1] - spec.bounds[0]
    # The rate must suit the whole axis, whose preflight it passes.
    weights = next(axis.weights for axis in rig.axes.values() if spec.name in axis.weights)
    slowest = min(spec.max_rate, *(rig.actuators[name].max_rate / abs(w) for name, w in weights.items()))
    sensors = steering_sensors(rig, spec, protocol) if protocol else likely_sensors(rig)
    with blaming("DISTANCE"):
        jog = PlannedJog(
            rig,
            spec,
            units.parse(distance, units.LENGTH),
            min(RATE * span, slowest / 4),
            sensors,
            protocol is not None,
        )
        if abs(jog.distance) > LONGEST * span * (1 + 1e-9):
            limit = f"{LONGEST:.0%} of the stroke of {spec.name}"
            raise InputError(
                f"{quoted(distance)} is more than {limit}; jog {jog.show(LONGEST * span)} at most"
            )
        if abs(jog.distance) < (least := min(SHORTEST * spec.tolerance, LONGEST * span)) * (1 - 1e-9):
            raise InputError(
                f"{quoted(distance)} is too short to check a scale; jog {jog.show(least)} or more"
            )
    return jog


@contextmanager
def open_jog(jog: PlannedJog, options: ConnectionOptions, settings: Mapping[str, str]) -> Iterator[Session]:
    """Connect, and pass the preflight of a run. Nothing moves."""
    rig, spec = jog.rig, jog.actuator
    others, commands = split_commands(rig, settings)
    for key in others:
        raise InputError(
            f'--set: {quoted(key)} cannot be set for a jog; you can set only "{spec.name}.command=VALUE"'
        )
    # The protocol only carries the rate. It is never started.
    axis = next(axis.name for axis in rig.axes.values() if spec.name in axis.weights)
    text = f'name = "jog"\nrate = "{jog.rate!r} m/s"\n[[steps]]\nto = "0 mm"\naxis = "{axis}"\n'
    rig = replace(rig, cameras={})
    request = Request(rig, Protocol(Origin("jog", text)), replace(options, speed=math.inf), commands=commands)
    with (
        tempfile.TemporaryDirectory(prefix="labctl-jog-", ignore_cleanup_errors=True) as folder,
        open_session(request, Path(folder, "run")) as session,
    ):
        start = session.hardware.guard.commands[spec.name]
        if not spec.allows(start + jog.distance, start):
            raise InputError(
                f"that would take {spec.name} from {jog.show(start)} to {jog.show(start + jog.distance)}, "
                f"outside its {spec.bound_name(start + jog.distance)}; jog the other way"
            )
        yield session


class _Jogger:
    """A task that stands at the engine's controls, where an operator would."""

    def __init__(self, jog: PlannedJog, control: CyclicTest, outcome: JogOutcome) -> None:
        self._jog, self._control, self._hardware = jog, control, control.hardware
        self.state = "jogging"
        self.cycle = self.load_point = 0
        self.outcome = outcome
        self._channels = [name for name in (jog.actuator.feedback, jog.actuator.force) if name]
        self._channels += dict.fromkeys(
            n for sensor in jog.sensors for n in (sensor, *jog.rig.sources(sensor))
        )
        self._hardware.acquisition.need(self._channels)
        self._start = self._command()
        self._rest_force = self._hardware.filtered.get(jog.actuator.force or "", 0.0)
        self._means: dict[str, float] = {}
        self._steps = self._procedure()

    def _command(self) -> float:
        return self._hardware.guard.commands[self._jog.actuator.name]

    def _end(self, why: str) -> None:
        """Hold permanently. The first cause is the one to tell."""
        self.outcome.ended = self.outcome.ended or why
        if self._control.state == "jogging":
            self._control.obey(Order("hold"))

    def obey(self, order: Order) -> str:
        self._end("held by Ctrl-C" if order.action == "interrupt" else "held by a signal")
        return "holding"

    def tick(self, now: float, elapsed: float) -> Sequence[float]:
        control = self._control
        commands = control.tick(now, elapsed)
        if trips := control.trips.latched():
            self.outcome.ended = self.outcome.ended or trips[0]
        if next(self._steps, True) and control.state in ENDED:
            self.state = control.state
        return commands

    def _wait(self, seconds: float) -> Iterator[None]:
        until = self._hardware.clock.now() + seconds
        while self._hardware.clock.now() < until:
            yield

    def _measure(self) -> Iterator[None]:
        yield from self._wait(SETTLE + max(map(self._jog.rig.delay, self._channels)))
        seen: dict[str, list[float]] = {name: [self._hardware.filtered[name]] for name in self._channels}
        for _ in self._wait(AVERAGE):
            yield
            for name, values in seen.items():
                values.append(self._hardware.filtered[name])
        self._means = {name: fmean(values) for name, values in seen.items()}

    def _go(self, to: float) -> Iterator[None]:
        """To a distance from the start, and come to rest. Once it has ended, it never moves again."""
        if self.outcome.ended:
            return
        try:
            before = self._command()
            self._control.read_commands()
            if self._command() != before:
                raise InputError("the command that is read back is no longer the one that was sent")
            self._control.obey(Order("jog", f"{self._start + to - before!r} m {self._jog.actuator.name}"))
        except (InputError, InstrumentError) as error:
            self._end(str(error))
        force = self._jog.actuator.force
        while self._control.state == "jogging":
            if (
                to
                and force
                and abs(self._hardware.filtered[force] - self._rest_force) > self._jog.greatest_force
            ):
                self.outcome.too_heavy = True
                self._control.obey(Order("hold"))
            yield
        yield from self._measure()

    def _procedure(self) -> Iterator[None]:
        jog, spec, outcome = self._jog, self._jog.actuator, self.outcome
        yield from self._measure()
        rest, trial = self._means, TRIAL * spec.following_error
        stops = [jog.distance]
        if SHORTEST * spec.tolerance <= trial < abs(jog.distance):
            stops.insert(0, math.copysign(trial, jog.distance))
        for stop in stops:
            yield from self._go(stop)
            outcome.commanded = self._command() - self._start
            outcome.changes = {name: self._means[name] - rest[name] for name in rest}
            if outcome.too_heavy or not abs(outcome.changes[spec.feedback] / stop - 1) <= TRIAL_AGREES:
                break
        yield from self._go(0.0)
        outcome.command_left = self._command() - self._start
        outcome.feedback_left = self._means[spec.feedback] - rest[spec.feedback]
        if self._control.state not in ENDED:
            self._control.end("the jog is over")

    def status(self) -> Status:
        return self._control.status()

    def save(self) -> None:
        self._control.save()

    def close(self) -> None:
        self._control.close()


def run_jog(jog: PlannedJog, session: Session) -> JogOutcome:
    """Move out and back. After a trip or a signal, the command stays where it is."""
    outcome = JogOutcome(noise=session.hardware.noise)

    def pilot(test: Task) -> Task:
        assert isinstance(test, CyclicTest) and math.isclose(test.sequencer.rate(), jog.rate)
        return _Jogger(jog, test, outcome)

    run_session(session, pilot=pilot)
    return outcome
