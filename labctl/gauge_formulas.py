"""The gauge formulas that expressions may call. Each works alike on floats and on arrays, in SI.

Lengthening is positive. All but `shear_strain` are from memory, and are tested against exact geometry.
"""

import math
from typing import Any

import numpy as np

RECTANGULAR = math.radians(45)
DELTA = math.radians(60)


def shear_strain(d1: Any, d2: Any, width: Any, height: Any) -> Any:
    """Shear strain in rad of a panel, from the lengthening of its diagonals: (d1 - d2)·√(a² + b²)/(2ab)."""
    return (d1 - d2) * (width * width + height * height) ** 0.5 / (2 * width * height)


def wall_shear(d1: Any, d2: Any, width: Any, height: Any, rotation: Any, alpha: Any) -> Any:
    """The shear displacement of a wall panel: (d1 - d2)·d/(2b) - (α - ½)·θ·h.

    Bending also changes the diagonals, and the second term takes that out. θ is the rotation of the panel's
    top relative to its bottom, positive in the direction that lengthens d1. α is the distance from the
    panel's top to the centroid of curvature, over h: ½ if curvature is uniform, and ⅔ if it is triangular.
    """
    return (shear_strain(d1, d2, width, height) - (alpha - 0.5) * rotation) * height


def rotation(v1: Any, v2: Any, distance: Any) -> Any:
    """The rotation in rad across two parallel gauges that are `distance` apart: (v1 - v2)/b."""
    return (v1 - v2) / distance


def curvature(v1: Any, v2: Any, distance: Any, length: Any) -> Any:
    """The mean curvature over the `length` of two parallel gauges."""
    return rotation(v1, v2, distance) / length


def joint_drift(strain: Any, height: Any, span: Any, panel_height: Any, panel_width: Any) -> Any:
    """The storey drift that a joint's shear strain makes: γ·(1 - hb/H - hc/L)."""
    return strain * (1 - panel_height / height - panel_width / span)


def is_rosette_spacing(angle: float) -> bool:
    return math.isclose(angle, RECTANGULAR) or math.isclose(angle, DELTA)


def mohr_circle(a: Any, b: Any, c: Any, spacing: float) -> tuple[Any, Any, Any]:
    """(εx + εy)/2, (εx - εy)/2 and γxy/2, from gauges at 0, `spacing` and twice that, with x along `a`."""
    cosine = math.cos(2 * spacing)
    centre = (a + c - 2 * cosine * b) / (2 - 2 * cosine)
    half_difference = a - centre
    return centre, half_difference, (b - centre - half_difference * cosine) / math.sin(2 * spacing)


def rosette_shear(a: Any, b: Any, c: Any, spacing: float = RECTANGULAR) -> Any:
    """The shear strain γxy, with x along the first gauge."""
    return 2 * mohr_circle(a, b, c, spacing)[2]


def rosette_major(a: Any, b: Any, c: Any, spacing: float = RECTANGULAR) -> Any:
    centre, along, across = mohr_circle(a, b, c, spacing)
    return centre + (along * along + across * across) ** 0.5


def rosette_minor(a: Any, b: Any, c: Any, spacing: float = RECTANGULAR) -> Any:
    return -rosette_major(-a, -b, -c, spacing)


def rosette_angle(a: Any, b: Any, c: Any, spacing: float = RECTANGULAR) -> Any:
    """From the first gauge to the major strain, in rad, turning toward the second gauge."""
    _, along, across = mohr_circle(a, b, c, spacing)
    return np.arctan2(across, along) / 2
