"""The gauge formulas of expressions, against exact geometry."""

import math

import numpy as np
import pytest

from labctl import units
from labctl.errors import InputError
from labctl.expression import parse_expression

KNOWN = dict.fromkeys(("d1", "d2"), units.LENGTH) | dict.fromkeys("abc", units.NONE)


def value(text, **readings):
    """The same on floats and on arrays."""
    expression = parse_expression(text, KNOWN)
    on_arrays = expression({name: np.full(2, reading) for name, reading in readings.items()})
    assert on_arrays == pytest.approx([expression(readings)] * 2)
    return expression(readings)


def test_rotation_and_curvature_of_a_circular_arc():
    radius, length, distance = 50.0, 0.3, 1.1
    outer, inner = ((radius + side * distance / 2) * length / radius - length for side in (1, -1))
    assert value("rotation(d1, d2, 1100 mm)", d1=outer, d2=inner) == pytest.approx(length / radius)
    assert value("curvature(d1, d2, 1100 mm, 300 mm)", d1=outer, d2=inner) == pytest.approx(1 / radius)


def test_a_wall_panels_shear_is_freed_of_its_bending():
    width, height, rotation, shear = 1.0, 1.2, 0.004, 0.002
    sway = shear + 2 / 3 * rotation * height
    right = (width / 2 * math.cos(rotation) + sway, height - width / 2 * math.sin(rotation))
    left = (-width / 2 * math.cos(rotation) + sway, height + width / 2 * math.sin(rotation))
    d1 = math.dist((-width / 2, 0), right) - math.hypot(width, height)
    d2 = math.dist((width / 2, 0), left) - math.hypot(width, height)
    assert value("wall_shear(d1, d2, 1 m, 1.2 m, 0.004, 2/3)", d1=d1, d2=d2) == pytest.approx(shear, rel=1e-3)
    assert value("shear_strain(d1, d2, 1 m, 1.2 m) * 1.2 m", d1=d1, d2=d2) == pytest.approx(0.0028, rel=1e-3)


@pytest.mark.parametrize(("spacing", "typed"), [(45, ""), (45, ", 45 deg"), (60, ", 60°")])
def test_a_rosette_gives_back_the_strain_tensor(spacing, typed):
    major, minor, turn = 900e-6, -300e-6, math.radians(-25)
    angles = [math.radians(step * spacing) - turn for step in range(3)]
    a, b, c = (major * math.cos(angle) ** 2 + minor * math.sin(angle) ** 2 for angle in angles)
    found = [
        value(f"rosette_{part}(a, b, c{typed})", a=a, b=b, c=c)
        for part in ("major", "minor", "angle", "shear")
    ]
    assert found == pytest.approx([major, minor, turn, (major - minor) * math.sin(2 * turn)])


def test_a_joints_part_of_drift():
    assert value("joint_drift(a, 3 m, 4 m, 500 mm, 400 mm)", a=0.003) == pytest.approx(0.0022)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("rotation(d1, d2, 1100)", "a length for distance"),
        ("wall_shear(d1, d2, 1 m, 1 m)", "rotation, alpha. takes 6 arguments"),
        ("rosette_major(a, b, c, 60)", "45 deg or 60 deg"),
        ("rosette_major(a, b, c, a)", "45 deg or 60 deg"),
    ],
)
def test_a_wrong_argument_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_expression(text, KNOWN)


@pytest.mark.parametrize(
    ("own", "system", "shown"),
    [
        ("1/m", "si", "1/m"),
        ("rad/mm", "si", "rad/mm"),
        ("1/in", "si", "1/m"),
        ("1/m", "us", "1/in"),
        ("m/s^2", "si", "m/s^2"),
        ("m", "si", "mm"),
    ],
)
def test_a_system_of_units_keeps_a_curvature_readable(own, system, shown):
    assert units.output_unit(own, system).text == shown
