"""From a step's keys to its matrices and its earthquake. A refusal begins with the key at fault."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from labctl import units
from labctl.dynamics.ground import Fetch, ground_motion
from labctl.dynamics.integrator import Integrator, Method
from labctl.dynamics.keys import MAX_AXES, EarthquakeKeys, HybridKeys
from labctl.dynamics.mass_units import DAMPING, parse_mass
from labctl.dynamics.shaking import Shaking, scaled_down
from labctl.dynamics.structure import Array, Structure, check_matrix, modal_damping
from labctl.errors import InputError, quoted
from labctl.files import blaming


def axis_names(keys: HybridKeys) -> list[str]:
    """Without `axis` or `axes`, the rig's first axes: as many as the stiffness has rows."""
    if keys.axis and keys.axes:
        raise InputError("axes: the step also has the key axis; remove one of them")
    if keys.axis:
        return [keys.axis]
    if keys.axes:
        return keys.axes
    count = len(keys.stiffness) if isinstance(keys.stiffness, list) else 1
    if not 1 <= count <= MAX_AXES:
        raise InputError(f"stiffness: has {count} rows; a step takes 1 to {MAX_AXES} axes")
    return list("xyz"[:count])


def initial_stiffness(keys: HybridKeys) -> Array:
    count = len(axis_names(keys))
    with blaming("stiffness"):
        return _matrix(keys.stiffness, count, partial(units.parse, dimension=units.STIFFNESS))


def make_shaking(keys: EarthquakeKeys, fetch: Fetch) -> Shaking:
    axes = axis_names(keys)
    stiffness = initial_stiffness(keys)
    with blaming("mass"):
        mass = _matrix(keys.mass, len(axes), parse_mass)
    with blaming("damping"):
        damping = _damping(keys.damping, mass, stiffness * keys.similitude)
    structure = scaled_down(Structure(mass, damping, stiffness), keys.similitude)
    if keys.influence is not None and len(keys.influence) != len(axes):
        raise InputError(f"influence: should have {len(axes)} numbers, one for each axis")
    if keys.alpha and keys.integrator is not Method.ALPHA_OS:
        raise InputError('alpha: is for integrator = "alpha-os" only; add that, or remove alpha')
    with blaming("earthquake"):
        ground = ground_motion(keys.earthquake, axes, keys.influence, keys.time_step, fetch)
    integrator = Integrator(structure, ground.step, keys.integrator, keys.alpha)
    with blaming("time_step"):
        integrator.check_stability()
    return Shaking(integrator, ground.accelerations / keys.similitude, ground.name)


def _matrix(
    given: object, size: int, parse: Callable[[object], float], may_be_singular: bool = False
) -> Array:
    """From one value for every axis, a list for the diagonal, or a list of rows."""

    def value(text: object) -> float:
        return 0.0 if text in (0, "0") else parse(text)

    rows: list[Any] = given if isinstance(given, list) else [given] * size
    lengths = {len(row) if isinstance(row, list) else None for row in rows}
    if len(rows) != size or lengths not in ({None}, {size}):
        raise InputError(
            f"should be one value, a list of {size}, or {size} rows of {size}: one for each axis"
        )
    if lengths == {None}:
        matrix = np.diag([value(text) for text in rows])
    else:
        matrix = np.array([[value(text) for text in row] for row in rows])
    check_matrix(matrix, may_be_singular)
    return matrix


def _damping(given: object, mass: Array, stiffness: Array) -> Array:
    items = given if isinstance(given, list) else [given] * len(mass)
    if any(isinstance(item, list) or units.quantity(item).dimension == DAMPING for item in items):
        return _matrix(given, len(mass), partial(units.parse, dimension=DAMPING), may_be_singular=True)
    if len(items) != len(mass):
        raise InputError(
            f"should be one fraction of critical damping, or a list of {len(mass)}: one for each mode"
        )
    ratios = [units.parse(item, units.NONE) for item in items]
    for item, ratio in zip(items, ratios, strict=True):
        if not 0 <= ratio < 1:
            raise InputError(
                f"{quoted(item)} should be a fraction of critical damping, at least 0 and less than 1, such "
                'as 0.05 or "5 %"'
            )
    return modal_damping(mass, stiffness, ratios)
