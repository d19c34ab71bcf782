"""An earthquake as the integrator meets it, and its rehearsal on a model of the specimen."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from labctl.dynamics.integrator import Integrator, StructureState
from labctl.dynamics.structure import Array, Structure

#: Gives the restoring forces at the displacements that it is moved to, one step after another.
SpecimenModel = Callable[[Sequence[float]], list[float]]


def scaled_down(structure: Structure, similitude: float) -> Structure:
    """At the specimen's scale, from a prototype's mass and damping. The stiffness is the specimen's already.

    A prototype S times the size, of the same materials, has S times the displacement and S² times the force.
    Its equation, M S a + C S v + S² r = -M a_g, is (M/S) a + (C/S) v + r = -(M/S) (a_g/S). So time stays
    the prototype's, and the ground's acceleration is divided by S too.
    """
    return Structure(structure.mass / similitude, structure.damping / similitude, structure.stiffness)


def resampled(times: Array, accelerations: Array, step: float) -> Array:
    """At every `step` from the first time to the last, by straight lines between the samples."""
    count = int((times[-1] - times[0]) / step + 1e-6) + 1
    return np.asarray(np.interp(times[0] + step * np.arange(count), times, accelerations))


@dataclass(frozen=True, eq=False)
class Shaking:
    integrator: Integrator
    #: The ground's acceleration along each axis, in m/s²: a row for the start, and one for each step.
    ground: Array
    name: str = ""

    @property
    def steps(self) -> int:
        return len(self.ground) - 1

    def load(self, step: int) -> Array:
        return np.asarray(-self.integrator.structure.mass @ self.ground[step])

    def rehearse(
        self, model: SpecimenModel, state: StructureState, done: int = 0
    ) -> Iterator[StructureState]:
        """The steps that follow `state`, which is the state after `done` steps."""
        for step in range(done + 1, self.steps + 1):
            state = self.integrator.advance(state, model(self.integrator.target(state)), self.load(step))
            yield state


def linear_model(stiffness: Array) -> SpecimenModel:
    return lambda displacement: list((stiffness @ displacement).tolist())
