"""What the actuators' errors do to a computed response: the correction for them, and what is left."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from labctl.dynamics.structure import Array


@dataclass(frozen=True)
class Tracking:
    """The last step as it was asked for and as it was made, in SI. `vars` of it is plain JSON."""

    target: list[float]
    measured: list[float]
    measured_force: list[float]
    #: The force at the target, by I-modification: the measured force + K0 (target - measured).
    force: list[float]
    #: The work done on the real specimen so far, and the work that the computation has counted.
    real_work: float = 0.0
    counted_work: float = 0.0

    @property
    def error_energy(self) -> float:
        """Positive where errors have added energy to the response. Both works are taken up to the target."""
        rest = np.add(self.force, self.measured_force) @ np.subtract(self.target, self.measured) / 2
        return self.real_work + float(rest) - self.counted_work

    @classmethod
    def at_rest(cls, displacement: Sequence[float], force: Sequence[float]) -> "Tracking":
        return cls(list(displacement), list(displacement), list(force), list(force))

    def after(
        self, target: Sequence[float], measured: Sequence[float], force: Sequence[float], stiffness: Array
    ) -> "Tracking":
        corrected = force + stiffness @ np.subtract(target, measured)
        real = np.add(force, self.measured_force) @ np.subtract(measured, self.measured) / 2
        counted = (corrected + self.force) @ np.subtract(target, self.target) / 2
        works = self.real_work + float(real), self.counted_work + float(counted)
        return Tracking(list(target), list(measured), list(force), corrected.tolist(), *works)
