"""Deformation of a beam-column joint, from displacement gauges and strain rosettes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from labctl.analysis.arrays import Array, positive
from labctl.errors import InputError


def _floats(*values: ArrayLike) -> list[Array]:
    try:
        return list(np.broadcast_arrays(*(np.asarray(value, dtype=float) for value in values)))
    except (TypeError, ValueError):
        raise InputError(
            "the readings must be numbers, and each sequence of them must have the same length"
        ) from None


def shear_strain(diagonal_1: ArrayLike, diagonal_2: ArrayLike, width: float, height: float) -> Array:
    """Shear strain in rad, from the lengthening of a rectangle's diagonals; positive as the first lengthens.

    Ehsani and Wight (1982), equations 4.7 to 4.9. For small strains it is (δ1 − δ2)·√(a² + b²)/(2ab).
    """
    positive(width=width, height=height)
    length = float(np.hypot(width, height))
    with np.errstate(invalid="ignore"):
        first, second = (np.sqrt((length + d) ** 2 - height**2) for d in _floats(diagonal_1, diagonal_2))
    return np.asarray((first - second) / (2 * height))


class DriftParts(NamedTuple):
    """Drift ratios, which add up to the whole."""

    beam: Array
    column: Array
    joint: Array
    remainder: Array


def joint_factor(height: float, span: float, panel_height: float, panel_width: float) -> float:
    """The storey drift that a unit of joint shear strain makes: 1 − hb/H − hc/L."""
    positive(height=height, span=span, panel_height=panel_height, panel_width=panel_width)
    factor = 1 - panel_height / height - panel_width / span
    if factor <= 0:
        raise InputError("the joint panel does not fit inside the height and span")
    return factor


def split_drift(
    drift: ArrayLike,
    *,
    shear_strain: ArrayLike,
    beams: ArrayLike,
    columns: ArrayLike,
    height: float,
    span: float,
    panel_height: float,
    panel_width: float,
    face_rotation: ArrayLike = 0.0,
) -> DriftParts:
    """Storey drift ratio, split among the members. The formulas are from memory, and follow from geometry.

    `height` and `span` lie between inflection points. `beams` and `columns` are each the sum of two tip
    deflections, from the tangent at the joint's face and positive with the drift. For an exterior joint,
    give twice the beam's deflection and twice the distance from its tip to the column's axis.
    `face_rotation` is a rotation of the beams at the joint's face that `beams` does not include.
    """
    factor = joint_factor(height, span, panel_height, panel_width)
    whole, strain, beam, column, rotation = _floats(drift, shear_strain, beams, columns, face_rotation)
    parts = beam / span + rotation * (1 - panel_width / span), column / height, strain * factor
    return DriftParts(*parts, whole - parts[0] - parts[1] - parts[2])


class Strains(NamedTuple):
    x: Array
    y: Array
    shear: Array
    major: Array
    minor: Array
    #: From the first gauge to the major strain, in rad, turning toward the second gauge.
    angle: Array


def rosette(a: ArrayLike, b: ArrayLike, c: ArrayLike, spacing: int = 45) -> Strains:
    """Plane strain from three gauges at 0, 45 and 90°, or with `spacing=60` at 0, 60 and 120°."""
    a, b, c = _floats(a, b, c)
    if spacing == 45:
        y, shear = c, 2 * b - a - c
    elif spacing == 60:
        y, shear = (2 * b + 2 * c - a) / 3, 2 * (b - c) / np.sqrt(3)
    else:
        raise InputError(f"a rosette's spacing is 45 or 60 degrees, not {spacing}")
    centre, radius = (a + y) / 2, np.hypot(a - y, shear) / 2
    return Strains(a, y, shear, centre + radius, centre - radius, np.arctan2(shear, a - y) / 2)
