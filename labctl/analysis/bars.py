"""What a strain gauge says of its bar. Tension is positive, and a bad reading is NaN."""

import math

import numpy as np
from numpy.typing import ArrayLike

from labctl.analysis.arrays import Array, positive, vectors
from labctl.errors import InputError

#: Changes under this share of the yield strain are taken for noise.
MARGIN = 0.05


def bar_stress(
    strain: ArrayLike, yield_stress: float, modulus: float, hardening: float = 0.01, r0: float = 20.0
) -> Array:
    """Stress along a whole strain history, by Menegotto and Pinto's law, in the unit of `modulus`.

    `hardening` is the slope after yield over the modulus. The bend's sharpness falls from `r0` as
    R = R0·[1 − 0.925 ξ/(0.15 + ξ)], where ξ is the plastic excursion in yield strains.
    """
    positive(yield_stress=yield_stress, modulus=modulus, r0=r0)
    if not 0 <= hardening < 1:
        raise InputError(f"hardening is {hardening:g}; it should be a fraction of the modulus, such as 0.01")
    (history,) = vectors(strain=strain)
    stresses = np.full(len(history), np.nan)
    # Strain and stress are in units of their yield values here.
    heading, last, stress, turn, turn_stress, corner, sharpness = 0, 0.0, 0.0, 0.0, 0.0, 1.0, r0
    extreme = {1: 1.0, -1: -1.0}
    for row, value in enumerate((history * modulus / yield_stress).tolist()):
        if not math.isfinite(value):
            continue
        if value != last and heading * (value - last) <= 0:
            heading, turn, turn_stress = 1 if value > last else -1, last, stress
            extreme[-heading] = -heading * max(-heading * extreme[-heading], -heading * last)
            corner = heading + (turn - turn_stress) / (1 - hardening)
            excursion = abs(extreme[heading] - corner)
            sharpness = r0 * (1 - 0.925 * excursion / (0.15 + excursion))
        reach = corner - turn
        share = abs((value - turn) / reach) if reach else math.inf
        # In this form the power cannot overflow.
        bend = min(share, 1) / (1 + min(share, 1 / share if share else 0) ** sharpness) ** (1 / sharpness)
        last, stress = value, turn_stress + hardening * (value - turn) + (1 - hardening) * reach * bend
        stresses[row] = stress * yield_stress
    return stresses


def ramberg_osgood(
    strain: ArrayLike, yield_stress: float, modulus: float, exponent: float = 10.0, offset: float = 0.002
) -> Array:
    """Stress on first loading, from ε = σ/E + offset·(σ/fy)^n. It knows nothing of reversals."""
    positive(yield_stress=yield_stress, modulus=modulus, exponent=exponent, offset=offset)
    (history,) = vectors(strain=strain)
    size = np.abs(history)
    low, high = np.zeros(len(size)), yield_stress * (size / offset) ** (1 / exponent)
    for _ in range(60):
        middle = (low + high) / 2
        over = middle / modulus + offset * (middle / yield_stress) ** exponent > size
        low, high = np.where(over, low, middle), np.where(over, middle, high)
    return np.asarray(np.sign(history) * high)


def first_yield(strain: ArrayLike, yield_strain: float) -> int | None:
    """The first row at or beyond the yield strain, in tension or compression."""
    positive(yield_strain=yield_strain)
    beyond = np.flatnonzero(np.abs(vectors(strain=strain)[0]) >= yield_strain)
    return int(beyond[0]) if len(beyond) else None


def pull_out(strain: ArrayLike, displacement: ArrayLike, cycle: ArrayLike, yield_strain: float) -> int | None:
    """The first cycle in which a yielded bar's peak strain fails to grow, although displacement does.

    Ehsani and Wight (1982), section 3.3. An elastic bar's strain only follows the force, so it is not judged.
    """
    strain, displacement, cycle = vectors(strain=strain, displacement=displacement, cycle=cycle)
    if (start := first_yield(np.maximum(strain, 0), yield_strain)) is None:
        return None
    reach = displacement * np.sign(displacement[start])
    furthest = previous = 0.0
    for number in np.unique(cycle[start:]).tolist():
        rows = np.flatnonzero(cycle == number)
        tip = rows[reach[rows].argmax()]
        # Without a good reading at the peak, a dying gauge would look like pull-out.
        near = strain[rows][reach[rows] >= reach[tip] - 0.02 * abs(reach[tip])]
        if reach[tip] > 1.05 * furthest and np.isfinite(near).any():
            peak = float(np.nanmax(near))
            if furthest and peak <= previous:
                return int(number)
            furthest, previous = reach[tip], peak
    return None


def slip(strain: ArrayLike, force: ArrayLike, yield_strain: float) -> int | None:
    """The first row at which a bar that the load should compress turns toward tension as that load rises.

    Ehsani and Wight (1982), section 3.1.3. The compressing direction is the one that first did so.
    """
    positive(yield_strain=yield_strain)
    strain, force = vectors(strain=strain, force=force)
    rows = np.flatnonzero(np.isfinite(strain) & np.isfinite(force))
    if not len(rows):
        return None
    margin, step = MARGIN * yield_strain, 0.05 * float(np.abs(force[rows]).max())
    pressed = rows[(strain[rows] < -margin) & (np.abs(force[rows]) > step)]
    if not len(pressed):
        return None
    rows = rows[rows >= pressed[0]]
    loads = (force[rows] * np.sign(force[pressed[0]])).tolist()
    least, least_load, top = math.inf, 0.0, 0.0
    for row, load, value in zip(rows.tolist(), loads, strain[rows].tolist(), strict=True):
        if load <= step or load < top - step:  # unloaded, so the next rise starts afresh
            least, top = math.inf, 0.0
        top = max(top, load)
        if load > step and value < least:
            least, least_load = value, load
        elif value > least + margin and load > least_load + step:
            return int(row)
    return None
