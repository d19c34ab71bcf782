"""The search for the figures that bring a model closest to a record. It uses no random numbers."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from labctl.analysis.arrays import Array
from labctl.fitting.target import Errors, Target

#: The search ends after so many trials, or after so many legs in all trials. A time would not be repeatable.
MAX_TRIALS, MAX_LEGS = 2500, 160_000
#: The share of the trials that goes to comparing the starting points. The best one gets the rest.
SCOUTING = 0.5
#: What an error of 1 % counts, beside an error of 1 % in the force all along the path.
GREATEST_FORCE, ENERGY, ENERGY_SO_FAR = 0.7, 0.7, 0.3
#: A slight pull toward the first starting point keeps the figures usual where the record leaves them open.
PULL = 0.01

Values = Mapping[str, float]


class Unknown(NamedTuple):
    """A figure to find. Between positive bounds it is searched on a logarithmic scale."""

    low: float
    high: float

    def value(self, share: float) -> float:
        if self.low > 0:
            return self.low * math.pow(self.high / self.low, share)
        return self.low + share * (self.high - self.low)

    def share(self, value: float) -> float:
        value = min(max(value, self.low), self.high)
        if self.low > 0:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


class Model(Protocol):
    """A law, set up for one record."""

    unknowns: Mapping[str, Unknown]
    #: Where the search may begin.
    starts: Sequence[Values]

    def forces(self, values: Values) -> Array:
        """The force at each of the target's displacements."""


@dataclass(frozen=True)
class Fit:
    values: Values
    forces: Array
    errors: Errors


class _OutOfTrials(Exception):
    pass


class _Search:
    """Counts the trials, and keeps the best."""

    def __init__(self, model: Model, target: Target, progress: Callable[[float], None]) -> None:
        self._model = model
        self._target = target
        self._progress = progress
        self._scale = np.sqrt(target.weights) / target.force
        self._extremes = np.array([target.record_y.min(), target.record_y.max()])
        self.allowed = min(MAX_TRIALS, MAX_LEGS // len(target.legs))
        self.trials = 0
        self._last_trial = 0
        self._least = math.inf
        self.best = self._usual = self.shares(model.starts[0])

    def shares(self, values: Values) -> Array:
        shares = [unknown.share(values[name]) for name, unknown in self._model.unknowns.items()]
        return np.clip(shares, 0.01, 0.99)

    def values(self, shares: Array) -> dict[str, float]:
        unknowns = self._model.unknowns.items()
        return {
            name: item.value(share) for (name, item), share in zip(unknowns, shares.tolist(), strict=True)
        }

    def descend(self, start: Array, trials: int) -> None:
        from scipy.optimize import least_squares

        self._last_trial = self.trials + trials
        with suppress(_OutOfTrials):
            # Shifted by 1, since the solver's finite differences are shares of each figure's size.
            steps = [2e-3] * len(start)
            least_squares(self._misfit, start + 1, bounds=(1, 2), diff_step=steps, ftol=1e-3, x_scale=0.1)

    def _misfit(self, shifted: Array) -> Array:
        if self.trials >= self._last_trial:
            raise _OutOfTrials
        self.trials += 1
        self._progress(self.trials / self.allowed)
        target = self._target
        forces = np.nan_to_num(self._model.forces(self.values(shifted - 1)), posinf=0, neginf=0)
        work = (target.work_of(forces) - target.work) / target.energy_scale
        extremes = (np.array([forces.min(), forces.max()]) - self._extremes) / target.force
        misfit = np.concatenate(
            [
                (forces - target.y) * self._scale,
                ENERGY_SO_FAR * work / math.sqrt(len(work)),
                ENERGY * work[-1:],
                GREATEST_FORCE * extremes,
                PULL * (shifted - 1 - self._usual),
            ]
        )
        size = float(misfit @ misfit)
        if size < self._least:
            self._least = size
            self.best = shifted - 1
        return misfit


def fit(model: Model, target: Target, progress: Callable[[float], None] = lambda share: None) -> Fit:
    """Bounded least squares from each starting point, and then onward from the best."""
    search = _Search(model, target, progress)
    useful = 5 * len(model.unknowns)
    scouting = int(SCOUTING * search.allowed)
    starts = model.starts[: max(scouting // useful, 1)]
    for start in starts:
        search.descend(search.shares(start), scouting // len(starts))
    search.descend(search.best, search.allowed - search.trials)
    progress(1.0)
    values = search.values(search.best)
    forces = model.forces(values)
    return Fit(values, forces, target.errors(forces))
