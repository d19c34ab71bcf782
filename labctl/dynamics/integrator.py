"""Explicit Newmark and α-OS. Each asks for one displacement a step, and never takes it back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from labctl.dynamics.structure import Array, Structure
from labctl.errors import InputError


class Method(StrEnum):
    NEWMARK = "explicit-newmark"
    ALPHA_OS = "alpha-os"


@dataclass(frozen=True)
class StructureState:
    """The structure after a step, in SI, with a value for each axis. `vars` of it is plain JSON."""

    displacement: list[float]
    velocity: list[float]
    acceleration: list[float]
    #: The displacement that was asked of the specimen, and the restoring force there.
    target: list[float]
    force: list[float]
    load: list[float]
    #: The work of the load, of damping and of the restoring force, since the start.
    input_energy: float = 0.0
    damping_energy: float = 0.0
    specimen_energy: float = 0.0


class Integrator:
    """α-OS (Nakashima and others, 1990), with α from -1/3 to 0. Explicit Newmark is its case β = α = 0."""

    def __init__(self, structure: Structure, step: float, method: Method, alpha: float = 0.0) -> None:
        self.structure = structure
        self.step = step
        self.method = method
        self._alpha = alpha
        self._beta = (1 - alpha) ** 2 / 4 if method is Method.ALPHA_OS else 0.0
        self._gamma = 0.5 - alpha
        added = self._gamma * step * structure.damping + self._beta * step**2 * structure.stiffness
        self._inverse = np.linalg.inv(structure.mass + (1 + alpha) * added)

    def check_stability(self) -> None:
        shortest = self.structure.periods()[-1]
        if self.method is Method.NEWMARK and self.step >= shortest / math.pi:
            raise InputError(
                f"a time step of {self.step:.4g} s is unstable: the shortest period is {shortest:.4g} s, and "
                f"explicit Newmark needs a step under {shortest / math.pi:.4g} s; give a shorter time_step, "
                'or integrator = "alpha-os"'
            )

    def start(self, displacement: Sequence[float], force: Sequence[float], load: Array) -> StructureState:
        """Let go from rest."""
        acceleration = np.linalg.solve(self.structure.mass, load - np.array(force))
        at_rest = [0.0] * len(force)
        return StructureState(
            list(displacement), at_rest, acceleration.tolist(), list(displacement), list(force), load.tolist()
        )

    def target(self, state: StructureState) -> list[float]:
        """The displacement to impose next. It comes from computed displacements, never from measured ones."""
        h = self.step
        motion = zip(state.displacement, state.velocity, state.acceleration, strict=True)
        return [u + h * v + (0.5 - self._beta) * h * h * a for u, v, a in motion]

    def advance(self, state: StructureState, force: Sequence[float], load: Array) -> StructureState:
        """Finish the step, given the restoring force at `target(state)` and the load at the step's end."""
        h, alpha = self.step, self._alpha
        damping, stiffness = self.structure.damping, self.structure.stiffness
        old_displacement = np.array(state.displacement)
        old_velocity = np.array(state.velocity)
        old_force = state.force + stiffness @ (old_displacement - state.target)

        target = np.array(self.target(state))
        velocity = old_velocity + (1 - self._gamma) * h * np.array(state.acceleration)
        unbalanced = (1 + alpha) * (load - force - damping @ velocity)
        unbalanced -= alpha * (state.load - old_force - damping @ old_velocity)
        acceleration = self._inverse @ unbalanced
        displacement = target + self._beta * h * h * acceleration
        velocity += self._gamma * h * acceleration

        half_move = (displacement - old_displacement) / 2
        new_force = force + stiffness @ (displacement - target)
        return StructureState(
            displacement=displacement.tolist(),
            velocity=velocity.tolist(),
            acceleration=acceleration.tolist(),
            target=target.tolist(),
            force=list(force),
            load=load.tolist(),
            input_energy=state.input_energy + float(half_move @ (load + state.load)),
            damping_energy=state.damping_energy + float(half_move @ damping @ (velocity + old_velocity)),
            specimen_energy=state.specimen_energy + float(half_move @ (new_force + old_force)),
        )

    def kinetic_energy(self, state: StructureState) -> float:
        velocity = np.array(state.velocity)
        return float(velocity @ self.structure.mass @ velocity / 2)
