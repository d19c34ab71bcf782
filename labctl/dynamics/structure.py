"""The part of the structure that is computed: M a + C v + r = -M a_g. The specimen gives r."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from labctl.errors import InputError

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Structure:
    """Square matrices in SI, with a row for each axis. The stiffness is the specimen's initial one."""

    mass: Array
    damping: Array
    stiffness: Array

    def periods(self) -> list[float]:
        """The longest first."""
        return [float(2 * np.pi / frequency) for frequency in _modes(self.mass, self.stiffness)[0]]


def check_matrix(matrix: Array, may_be_singular: bool = False) -> None:
    """Refuse a matrix that no structure has."""
    size = np.abs(matrix).max()
    if not size < 1e18:
        raise InputError("is too large; check its number and unit")
    if np.abs(matrix - matrix.T).max() > 1e-6 * size:
        raise InputError("should be symmetric")
    least = np.linalg.eigvalsh(matrix)[0]
    if least < -1e-9 * size or (least <= max(1e-9 * size, 1e-9) and not may_be_singular):
        raise InputError("should be greater than 0" if len(matrix) == 1 else "should be positive definite")


def modal_damping(mass: Array, stiffness: Array, ratios: Sequence[float]) -> Array:
    """The matrix that gives each mode its share of critical damping: C = M Φ diag(2 ζ ω) Φᵀ M."""
    frequencies, shapes = _modes(mass, stiffness)
    return np.asarray(mass @ shapes @ np.diag(2 * np.array(ratios) * frequencies) @ shapes.T @ mass)


def _modes(mass: Array, stiffness: Array) -> tuple[Array, Array]:
    """Circular frequencies, rising, and shapes (in columns) whose modal mass is 1."""
    inverse = np.linalg.inv(np.linalg.cholesky(mass))
    squares, vectors = np.linalg.eigh(inverse @ stiffness @ inverse.T)
    return np.sqrt(squares), inverse.T @ vectors
