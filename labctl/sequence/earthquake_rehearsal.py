"""An earthquake on a model of the specimen: all that can be known of its path beforehand."""

import math
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from labctl import units
from labctl.dynamics.mass_units import GRAVITY
from labctl.dynamics.shaking import SpecimenModel, linear_model
from labctl.errors import InputError
from labctl.laws.hysteresis import Backbone, Law, Takeda
from labctl.laws.keys import SpecimenTable
from labctl.laws.specimen import build_specimen
from labctl.laws.spring import Spring
from labctl.rig.model import Axis, Rig
from labctl.schema import validate
from labctl.sequence.hybrid_steps import EarthquakeStep, Freedom, reading_seconds
from labctl.sequence.scope import Scope

STEPS_PER_SLICE = 100
#: A response beyond this, in m, has diverged, and the rehearsal follows it no farther.
DIVERGED = 100.0
#: How many moves a time step usually takes: on the actuator's own sensor, and on one at the specimen.
MOVES, MOVES_OUTSIDE = 1.2, 2.0


@dataclass
class EarthquakeRehearsal:
    """In SI, with a value for each axis."""

    step: EarthquakeStep
    freedoms: list[Freedom]
    #: What the model was, in words.
    model: str
    #: Each time step's target, and the seconds that the rig will need for it.
    targets: list[list[float]] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    peak_forces: list[float] = field(default_factory=list)

    def extremes(self, index: int) -> tuple[float, float]:
        path = [0.0, *(target[index] for target in self.targets)]
        return min(path), max(path)

    def peak(self, index: int) -> float:
        return max(self.extremes(index), key=abs)

    def travel(self, index: int) -> float:
        return float(np.abs(np.diff([0.0, *(target[index] for target in self.targets)])).sum())

    def summary(self, unit_of: Callable[[str, units.Dimension], str]) -> list[str]:
        """`unit_of` is given a channel and its kind, and says in which unit to show it."""
        shaking = self.step.shaking
        integrator = shaking.integrator
        periods = ", ".join(f"{period:.3g}" for period in integrator.structure.periods())
        lines = [
            f"{shaking.name} reaches {np.abs(shaking.ground).max() / GRAVITY:.3g} g; {shaking.steps} steps "
            f"of {integrator.step:.4g} s by {integrator.method}; period {periods} s; "
            f"about {units.duration(sum(self.seconds))} on the rig"
        ]
        for index, freedom in enumerate(self.freedoms):
            length = unit_of(freedom.channel, units.LENGTH)
            peak, travel = (units.show(value, length, 3) for value in (self.peak(index), self.travel(index)))
            force = units.show(self.peak_forces[index], unit_of(freedom.force, units.FORCE), 3)
            lines.append(
                f"on {self.model}, {freedom.axis.name} peaks at {peak} and {force}, and travels {travel}"
            )
        return lines


def rehearse_earthquake(step: EarthquakeStep, scope: Scope) -> Generator[bool, None, EarthquakeRehearsal]:
    """From rest, on an undamaged model. It yields now and then, so that it stalls no tick."""
    freedoms = step.freedoms(scope)
    description, model = _model(step, scope, freedoms)
    shaking = step.shaking
    here = [0.0] * len(freedoms)
    found = EarthquakeRehearsal(step, freedoms, description, peak_forces=here)
    moves = MOVES_OUTSIDE if any(freedom.outside for freedom in freedoms) else MOVES
    waiting = moves * (step.keys.settle + 2 * reading_seconds(scope.rig, freedoms))
    rate = step.speed(scope)
    for state in shaking.rehearse(model, shaking.integrator.start(here, here, shaking.load(0))):
        found.targets.append(state.target)
        found.seconds.append(math.dist(here, state.target) / rate + waiting)
        found.peak_forces = [
            max(old, abs(new)) for old, new in zip(found.peak_forces, state.force, strict=True)
        ]
        here = state.target
        if max(map(abs, here)) > DIVERGED:
            break
        if len(found.targets) % STEPS_PER_SLICE == 0:
            yield False
    return found


def _model(step: EarthquakeStep, scope: Scope, freedoms: Sequence[Freedom]) -> tuple[str, SpecimenModel]:
    """The best that is known. A law for each axis cannot stand for a stiffness that couples them."""
    stiffness = step.stiffness
    if np.count_nonzero(stiffness) == len(stiffness):
        laws = [law for freedom in freedoms if (law := _simulated_law(scope.rig, freedom.axis))]
        if len(laws) == len(freedoms):
            return "the rig file's [sim.specimen]", _springs(laws)
        strength = abs(scope.parameter("strength") or 0.0)
        if strength and [freedom.axis for freedom in freedoms] == [scope.axis(None, step.place)]:
            backbone = Backbone(strength / float(stiffness[0, 0]), strength)
            return "a Takeda model of the stated strength", _springs([Takeda(backbone, backbone)])
    return "a linear model", linear_model(stiffness)


def _simulated_law(rig: Rig | None, axis: Axis) -> Law | None:
    """The law that the rig file gives an axis of one actuator, if it states a yield point."""
    if rig is None or len(axis.weights) > 1:
        return None
    keys: dict[str, Any] = {}
    for path in (("specimen",), ("actuators", *axis.weights, "specimen")):
        table: Any = rig.sim
        for key in path:
            table = table.get(key, {}) if isinstance(table, dict) else {}
        if isinstance(table, dict):
            keys |= {key: value for key, value in table.items() if key in SpecimenTable.model_fields}
    if "yield_force" in keys and "yield_displacement" in keys:
        with suppress(InputError):  # a real run does not depend on [sim]
            return build_specimen(validate(SpecimenTable, keys, rig.file), 1.0, (1.0, 1.0)).law()
    return None


def _springs(laws: Sequence[Law]) -> SpecimenModel:
    springs = [Spring(law) for law in laws]

    def forces(targets: Sequence[float]) -> list[float]:
        for spring, target in zip(springs, targets, strict=True):
            spring.move(target)
        return [spring.force for spring in springs]

    return forces
