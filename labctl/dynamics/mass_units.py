"""Masses and accelerations. Elsewhere in labctl, `kg` and `lb` are slips or forces, and `g` is unknown."""

import re

from labctl import units
from labctl.errors import InputError, quoted

GRAVITY = 9.80665

MASS: units.Dimension = (-1, 1, 2, 0, 0, 0)
DAMPING: units.Dimension = (-1, 1, 1, 0, 0, 0)
ACCELERATION: units.Dimension = (1, 0, -2, 0, 0, 0)

_POUND = 0.45359237
_KILOGRAMS = {
    "kg": 1.0,
    "t": 1e3,
    "tonne": 1e3,
    "tonnes": 1e3,
    "lb": _POUND,
    "lbm": _POUND,
    "slug": _POUND * GRAVITY / 0.3048,
}
_ACCELERATIONS = {"g": GRAVITY, "%g": GRAVITY / 100, "mg": GRAVITY / 1000, "gal": 0.01}


def parse_mass(text: object) -> float:
    """In kg, from `"74000 kg"`, `"74 t"`, `"0.42 kip·s^2/in"` or a weight over g, as in `"163 kip/g"`."""
    source = units.tidy(str(text))
    if weight := re.fullmatch(r"(.*\S) ?/ ?g", source):
        return units.parse(weight[1], units.FORCE) / GRAVITY
    named = re.fullmatch(r"(.*[0-9.]) ?([A-Za-z]+)", source)
    if named and named[2].lower() in _KILOGRAMS:
        return units.parse(named[1], units.NONE) * _KILOGRAMS[named[2].lower()]
    refusal = InputError(
        f'{quoted(text)} is not a mass; write one such as "74000 kg" or "74 t", or a weight as "163 kip/g"'
    )
    try:
        found = units.quantity(text)
    except InputError:
        raise refusal from None
    if found.dimension != MASS:
        raise refusal
    return found.value


def acceleration_factor(unit: str) -> float:
    """What turns an acceleration in `unit` into m/s²."""
    name = units.tidy(unit).lower().replace(" ", "").removesuffix("'s")
    if name in _ACCELERATIONS:
        return _ACCELERATIONS[name]
    try:
        found = units.unit(name)
    except InputError:
        found = units.unit("1")
    if found.dimension != ACCELERATION:
        raise InputError(f"{quoted(unit)} is not a unit of acceleration; write g, gal, m/s^2 or in/s^2")
    return found.factor


def parse_acceleration(text: object) -> float:
    """In m/s², from `"0.3 g"` or `"200 gal"`."""
    source = units.tidy(str(text))
    number = units.NUMBER.match(source)
    if number is None or number.end() == len(source):
        raise InputError(f'{quoted(text)} is not an acceleration; write one such as "0.3 g"')
    return units.number_value(number) * acceleration_factor(source[number.end() :])
