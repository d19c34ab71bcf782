"""One time step on the rig: move to the target without turning back, settle, and read."""

import math
from collections.abc import Callable, Generator, Sequence
from statistics import median
from typing import NamedTuple

from labctl.sequence.hybrid_steps import Freedom, reading_seconds
from labctl.sequence.rig_view import RigView, Stuck
from labctl.sequence.travel import GIVE_UP, EngineRequest, Traveller

#: Where the specimen has moved more than its actuator, the next move is shorter by up to this factor.
MOST_GAIN = 2.0
#: A move of fewer tolerances than this says nothing about that gain.
TELLING_MOVE = 10


class StepReading(NamedTuple):
    displacements: list[float]
    forces: list[float]


Reads = Generator[EngineRequest | None, None, StepReading]


class Stepper:
    """A specimen cannot forget an overshoot. So each move stops short if anything, and the next goes on."""

    def __init__(
        self, view: RigView, traveller: Traveller, freedoms: Sequence[Freedom], rate: float, settle: float
    ) -> None:
        self._view = view
        self._traveller = traveller
        self._freedoms = freedoms
        self._rate = rate
        self._settle = settle
        self._channels = [freedom.channel for freedom in freedoms] + [freedom.force for freedom in freedoms]
        self._window = reading_seconds(view.rig, freedoms)
        self._gains = [1.0] * len(freedoms)

    def settled(self) -> Reads:
        """Wait, and read until two readings in a row show that nothing moves."""
        yield from self._traveller.wait(self._settle)
        before = yield from self._read()
        for _ in range(math.ceil(GIVE_UP / self._window)):
            reading = yield from self._read()
            restless = self._restless(before, reading)
            if restless is None:
                return reading
            before = reading
        raise Stuck(
            f"{restless} does not come to rest, so the force cannot be read; check the sensor and the "
            "controller's tuning, or give the step a larger tolerance"
        )

    def _restless(self, before: StepReading, now: StepReading) -> str | None:
        for index, freedom in enumerate(self._freedoms):
            change = abs(now.displacements[index] - before.displacements[index])
            if not change <= freedom.tolerance / 2 + 3 * self._view.noise.get(freedom.channel, 0.0):
                return freedom.channel
            if not math.isfinite(before.forces[index] + now.forces[index]):
                return freedom.force
        return None

    def _read(self) -> Reads:
        """Displacements and forces over the same moments. NaN if a sample was in doubt, or the test held."""
        view = self._view
        samples = []
        began = view.now
        seconds = 0.0
        doubted = False
        while seconds < self._window - 1e-9:
            yield None
            seconds += self._traveller.dt
            doubted |= view.doubted
            samples.append([view.values[channel] for channel in self._channels])
        unbroken = not doubted and view.now - began < 2 * self._window + 0.5
        middles = [
            median(column) if unbroken and math.isfinite(sum(column)) else math.nan
            for column in zip(*samples, strict=True)
        ]
        return StepReading(middles[: len(self._freedoms)], middles[len(self._freedoms) :])

    def go(
        self,
        targets: Sequence[float],
        headings: Sequence[int],
        reading: StepReading,
        allow: Callable[[Freedom, float, float], float],
    ) -> Reads:
        """From `reading`, each axis only the way that it is heading.

        `allow` is given an axis, its present position and a wanted one, and says where it may go.
        """
        view = self._view
        first = True
        while True:
            point = {}
            moves = [0.0] * len(targets)
            for index, freedom in enumerate(self._freedoms):
                short = (targets[index] - reading.displacements[index]) * headings[index]
                if short > (0.0 if first else freedom.tolerance):
                    here = view.position[view.lead(freedom.axis)]
                    wanted = here + headings[index] * short / self._gains[index]
                    point[freedom.axis.name] = allow(freedom, here, wanted)
                    moves[index] = point[freedom.axis.name] - here
            if not point and not first:
                return reading
            first = False
            yield from self._traveller.glide(self._freedoms[0].axis, view.goal(point), self._rate, "line")
            before = reading
            reading = yield from self.settled()
            for index, freedom in enumerate(self._freedoms):
                if abs(moves[index]) > TELLING_MOVE * freedom.tolerance:
                    gain = (reading.displacements[index] - before.displacements[index]) / moves[index]
                    self._gains[index] = min(max(gain, 1.0), MOST_GAIN)
