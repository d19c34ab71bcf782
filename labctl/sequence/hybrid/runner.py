"""Runs a hybrid step, one time step after another. Its whole state is the cursor's `hybrid`."""

import math
from collections.abc import Callable, Generator, Sequence
from typing import Any, NamedTuple

from labctl.dynamics.tracking import Tracking
from labctl.sequence.cursor import Walk
from labctl.sequence.hybrid.bounds import Bounds
from labctl.sequence.hybrid.checks import Checks
from labctl.sequence.hybrid.stepper import Reads, Stepper, StepReading
from labctl.sequence.hybrid.targets import Earthquake, OpenSees, OpenSeesSocket, TargetSource
from labctl.sequence.hybrid_steps import EarthquakeStep, HybridStep, OpenSeesStep
from labctl.sequence.legs import Legs
from labctl.sequence.rig_view import RigView
from labctl.sequence.steps import sign
from labctl.sequence.travel import EngineRequest, Ticks, Traveller
from labctl.sequence.yield_search import Note

#: A wait of more seconds than this, in a time step, counts as a hold.
HELD = 1.0
#: A specimen that is more tolerances than this off a time step's path has been moved.
MOVED = 10


class TimeStepRow(NamedTuple):
    """A time step for the record: the number of its test in the run, its own number, and its figures."""

    test: int
    step: int
    figures: dict[str, Any]


class Host(NamedTuple):
    """What the sequencer does for a hybrid step."""

    view: RigView
    walk: Walk
    legs: Legs
    traveller: Traveller
    server: OpenSeesSocket | None
    note: Note
    #: Shows the activity, and the targets by channel.
    announce: Callable[[str, dict[str, float]], None]
    #: Is given each row as its time step ends.
    record: Callable[[TimeStepRow], None]
    load_point: Callable[[str], Ticks]
    at_peak: Callable[[], Ticks]


class Runner:
    """It lasts until the sequencer restarts. A new one goes on from the cursor."""

    def __init__(self, step: HybridStep, host: Host) -> None:
        self._step = step
        self._host = host
        self._view = host.view
        self._cursor = cursor = host.walk.cursor
        self._kept = cursor.hybrid
        if not self._kept:
            cursor.responses += 1
        scope = host.walk.scope
        self._freedoms = step.freedoms(scope)
        self._every = scope.positive(step.every) if step.every else math.inf
        self._bounds = Bounds(host.view, host.walk, host.legs, step)
        self._stepper = Stepper(
            host.view, host.traveller, self._freedoms, step.speed(scope), step.keys.settle
        )
        checked = self._kept.setdefault("checks", {})
        self._checks = Checks(
            host.view, step, self._freedoms, self._bounds.bound, host.walk.scope.strength(), checked
        )
        self._source: TargetSource
        if isinstance(step, EarthquakeStep):
            self._source = Earthquake(step, self._kept)
        else:
            assert isinstance(step, OpenSeesStep) and host.server is not None
            self._source = OpenSees(step, self._kept, host.server, cursor.responses)
        self._held = "done" in self._kept

    def run(self) -> Ticks:
        host = self._host
        host.traveller.interval = None
        reading = yield from self._stepper.settled()
        if "done" not in self._kept:
            self._start(reading)
        while True:
            # Were the next move made before the last is on disk, a crash could turn the specimen back.
            yield EngineRequest("commit")
            last = Tracking(**self._kept["tracking"])
            self._checks.check(last)
            host.announce(self._source.activity(), {})
            targets = yield from self._source.next_targets()
            if targets is None:
                break
            self._bounds.check(self._freedoms, targets)
            headings = [sign(new - old) for new, old in zip(targets, last.target, strict=True)]
            yield from self._between_steps(last, targets, headings)
            reading = yield from self._watched(self._impose(last, targets, headings, reading))
            self._finish(last.after(targets, *reading, self._step.stiffness), headings)
        host.note("step", f"{self._step.name} ends, after {self._kept['done']} time steps", {})

    def _start(self, reading: StepReading) -> None:
        at_rest = Tracking.at_rest(*reading)
        self._kept.update(done=0, headings=[0] * len(self._freedoms), due=[])
        about = {
            "name": self._step.name,
            "axes": [freedom.axis.name for freedom in self._freedoms],
            "channels": [freedom.channel for freedom in self._freedoms],
            "force_channels": [freedom.force for freedom in self._freedoms],
            "duration": self._source.duration,
        }
        self._record(at_rest, about | self._source.start(at_rest))
        self._host.note("step", f"{self._step.name} begins", {})

    def _between_steps(self, last: Tracking, targets: Sequence[float], headings: Sequence[int]) -> Ticks:
        """Load points, and a hold at a peak. A peak is known only from the target that follows it."""
        due = self._kept["due"]
        if headings[0] * self._kept["headings"][0] < 0:
            self._kept["headings"][0] = headings[0]
            due += ["peak"] * self._step.scans_at("peak") + ["turn"]
        if targets[0] * last.target[0] < 0 and self._step.scans_at("zero") and not self._kept.get("crossed"):
            self._kept["crossed"] = True
            due.append("zero")
        while due:
            if due[0] == "turn":
                due.pop(0)
                yield from self._host.at_peak()
            else:
                yield from self._host.load_point(due[0])
                due.pop(0)

    def _impose(
        self, last: Tracking, targets: list[float], headings: list[int], reading: StepReading
    ) -> Reads:
        headings = list(headings)
        for index, freedom in enumerate(self._freedoms):
            here = reading.displacements[index]
            low, high = sorted((last.measured[index], targets[index]))
            if not low - MOVED * freedom.tolerance <= here <= high + MOVED * freedom.tolerance:
                headings[index] = sign(targets[index] - here)
                text = f"{freedom.channel} was moved during {self._step.name}, which may change the response"
                self._host.note("warning", text, {})
        channels = [freedom.channel for freedom in self._freedoms]
        self._host.announce(self._source.activity(), dict(zip(channels, targets, strict=True)))
        self._bounds.enclose(self._freedoms, targets, headings)
        return (yield from self._stepper.go(targets, headings, reading, self._bounds.allow))

    def _watched(self, moves: Reads) -> Generator[EngineRequest | None, None, StepReading]:
        """Lets the source see each tick, and notices holds."""
        try:
            while True:
                request = next(moves)
                then = self._view.now
                yield request
                self._held |= self._view.now - then > HELD
                self._source.watch()
        except StopIteration as end:
            reading: StepReading = end.value
            return reading

    def _finish(self, tracking: Tracking, headings: Sequence[int]) -> None:
        kept = self._kept
        before = kept["time"]
        figures = self._source.finish(tracking)
        kept["done"] += 1
        kept["headings"] = [new or old for new, old in zip(headings, kept["headings"], strict=True)]
        kept["crossed"] = False
        self._checks.note_energy(figures.get("input", figures["specimen"]))
        if (figures["time"] + 1e-9) // self._every > (before + 1e-9) // self._every:
            kept["due"].append("interval")
        self._record(tracking, figures)

    def _record(self, tracking: Tracking, figures: dict[str, Any]) -> None:
        view = self._view
        legs = self._host.legs
        self._kept["tracking"] = vars(tracking)
        self._kept["time"] = figures["time"]
        for freedom in self._freedoms:
            self._cursor.set_point(freedom.axis.name, view.position[view.lead(freedom.axis)])
            legs.reach.learn(view, freedom.axis, [freedom.channel, freedom.force])
        legs.note_positions()
        legs.reach.note_forces_at_start(view)
        measured = {
            "clock": view.now,
            "held": self._held,
            "target": tracking.target,
            "measured": tracking.measured,
            "force": tracking.measured_force,
            "error": tracking.error_energy,
        }
        self._held = False
        self._host.record(TimeStepRow(self._cursor.responses, self._kept["done"], figures | measured))
