"""A record, reduced to what a fit must match: its peaks in order, and the force along the way."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from labctl.analysis.arrays import Array, work_done
from labctl.analysis.evaluate import analyze
from labctl.errors import InputError

#: About so many points stand for a record, and no leg has fewer than the second number.
POINTS, LEAST_POINTS = 1500, 16
#: The most reversals that a record may have.
MAX_REVERSALS = 2000


class Errors(NamedTuple):
    """How a model differs from the record. Each is a share, and positive where the model has more."""

    #: The root mean square along the whole path, over the record's greatest force.
    force: float
    greatest_force: float
    #: None where the record dissipates next to nothing.
    energy: float | None


@dataclass(frozen=True)
class Target:
    """In any units. Displacement counts from the position at rest, and force is positive toward positive."""

    #: The record itself.
    record_x: Array
    record_y: Array
    #: Evenly spaced displacements from rest through every peak, and the recorded force at each.
    x: Array
    y: Array
    #: The rows of `x` in each leg, from one peak to the next.
    legs: list[slice]
    #: Each point's share of the whole travel.
    weights: Array
    #: The work done on the specimen by the end of each leg.
    work: Array
    #: The greatest force and displacement, as magnitudes.
    force: float
    reach: float

    @property
    def energy_scale(self) -> float:
        """What errors in energy are measured against. An elastic record has too little of its own."""
        return max(float(self.work[-1]), 0.1 * self.force * self.reach)

    def knee(self) -> tuple[float, float]:
        """First guesses at the displacements of yield and of the greatest force."""
        forces = np.abs(self.y)
        reached = np.maximum.accumulate(np.abs(self.x))
        rising = float(reached[(forces >= 0.75 * forces.max()).argmax()])
        return max(1.15 * rising, 0.01 * self.reach), float(reached[forces.argmax()])

    def work_of(self, forces: Array) -> Array:
        """A model's work by the end of each leg, from its forces at `x`."""
        return work_done(self.x, forces)[[leg.stop - 1 for leg in self.legs]]

    def errors(self, forces: Array) -> Errors:
        energy = None
        if self.work[-1] >= self.energy_scale:
            energy = float(self.work_of(forces)[-1] / self.work[-1] - 1)
        return Errors(
            force=float(np.sqrt(self.weights @ (forces - self.y) ** 2) / self.force),
            greatest_force=float(np.abs(forces).max() / self.force - 1),
            energy=energy,
        )


def make_target(
    displacement: Array, force: Array, origin: float | None = None, force_sign: int | None = None
) -> Target:
    """`origin` and `force_sign` are as for `analyze`."""
    found = analyze(displacement, force, origin=origin, force_sign=force_sign)
    if found.reversals > MAX_REVERSALS:
        raise InputError(
            f"the record has {found.reversals} reversals, and a fit takes up to {MAX_REVERSALS}; choose a "
            "part of it with --start and --end"
        )
    x = found.x - found.origin
    y = found.y * found.sense
    if not np.ptp(x) or not np.ptp(y):
        raise InputError("the displacement or the force never changes; choose the columns with --x and --y")
    ends = _leg_ends(x, found.reversal_rows.tolist())
    peaks = [0.0, *x[ends[1:]].tolist()]
    spacing = float(np.abs(np.diff(peaks)).sum()) / POINTS

    places, forces, weights, legs = [], [], [], []
    row = 0
    for (first, last), (start, end) in zip(pairwise(ends), pairwise(peaks), strict=True):
        count = max(round(abs(end - start) / spacing), LEAST_POINTS)
        along = np.linspace(start, end, count)
        places.append(along)
        forces.append(_force_along(x[first : last + 1], y[first : last + 1], along))
        weights.append(np.full(count, abs(end - start) / count / (spacing * POINTS)))
        legs.append(slice(row, row + count))
        row += count
    return Target(
        record_x=x,
        record_y=y,
        x=np.concatenate(places),
        y=np.concatenate(forces),
        legs=legs,
        weights=np.concatenate(weights),
        work=work_done(x, y)[ends[1:]],
        force=float(np.abs(y).max()),
        reach=float(np.abs(peaks).max()),
    )


def _leg_ends(x: Array, reversals: list[int]) -> list[int]:
    """The rows at which legs begin and end. The last leg may go out and come part of the way back."""
    last = reversals[-1] if reversals else 0
    farthest = last + int(np.abs(x[last:] - x[last]).argmax())
    ends = [0]
    place = 0.0
    for row in [*reversals, farthest, len(x) - 1]:
        if row > ends[-1] and x[row] != place:
            ends.append(row)
            place = x[row]
    return ends


def _force_along(x: Array, y: Array, places: Array) -> Array:
    """The force when the leg first got to each place."""
    way = 1.0 if places[-1] > places[0] else -1.0
    reached = np.maximum.accumulate(way * x)
    new = np.concatenate([[True], np.diff(reached) > 0])
    return np.asarray(np.interp(way * places, reached[new], y[new]))
