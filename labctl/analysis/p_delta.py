"""The P-delta correction for a cantilever. It depends on how the rig applies the axial load."""

from dataclasses import dataclass

import numpy as np

from labctl.analysis.arrays import Array, positive
from labctl.errors import InputError, quoted, suggest

ARRANGEMENTS = ("vertical", "jack", "tendon")


@dataclass(frozen=True)
class PDelta:
    """An axial load, compression positive, in the unit of y: one value, or one for each row.

    - `vertical`: the load stays vertical.
    - `jack`: it comes from a jack pinned to a fixed point `above` the lateral load.
    - `tendon`: it is aimed at a point `below` the base, from its upper end `above` the lateral load.
    """

    load: float | Array
    arrangement: str = "vertical"
    above: float = 0.0
    below: float = 0.0

    def __post_init__(self) -> None:
        if self.arrangement not in ARRANGEMENTS:
            hint = suggest(self.arrangement, ARRANGEMENTS)
            raise InputError(f"{quoted(self.arrangement)} is not a P-delta arrangement; {hint}")
        if not np.isfinite(self.load).all():
            raise InputError("the axial load must be a number in every row")
        if not (self.above >= 0 and self.below >= 0):
            raise InputError("the P-delta pivots are distances, and cannot be negative")
        if self.arrangement == "jack" and not self.above:
            raise InputError("a jack needs the height of its pivot above the lateral load")

    def effective_force(self, x: Array, y: Array, height: float) -> Array:
        """The base moment over the height: the net lateral force F, plus P·Δ/L.

        F is the measured force, plus P·Δ/Lt for a jack, or less P·sin α for a tendon, where
        tan α = Δ (L + Lt) / [L (L + Lb + Lt)].
        """
        positive(height=height)
        if self.arrangement == "jack":
            y = y + self.load * x / self.above
        elif self.arrangement == "tendon":
            slope = x * (height + self.above) / (height * (height + self.below + self.above))
            y = y - self.load * np.sin(np.arctan(slope))
        return y + self.load * x / height
