"""How a channel is named, scaled and written on screen."""

import math
import re
from typing import NamedTuple

import numpy as np

from labctl import units
from labctl.errors import InputError
from labctl.output_text import with_unit

NO_READING = "—"


class ShownQuantity(NamedTuple):
    name: str
    #: The unit shown; "" for none.
    unit: str
    #: Multiplies a value of the source into that unit.
    scale: float = 1.0
    #: The most decimals worth reading.
    decimals: int = 8

    @property
    def title(self) -> str:
        return with_unit(self.name, self.unit)

    def reading(self, value: float, size: float) -> str:
        """With decimals that suit readings of up to `size`, so that the point stays in its place."""
        if not math.isfinite(value):
            return NO_READING
        size = max(abs(value), size) or 1.0
        decimals = min(max(3 - math.floor(math.log10(size)), 0), self.decimals)
        return f"{value:+z.{decimals}f}" if size < 1e9 else f"{value:+.3e}"

    def text(self, value: float, digits: int = 5) -> str:
        """Signed and with its unit, such as `+166.83 kN`."""
        if not math.isfinite(value):
            return NO_READING
        if value and not 1e-6 <= abs(value) < 1e9:
            return f"{value:+.{digits}g} {self.unit}".strip()
        digits = max(digits, len(f"{abs(value):.0f}"))
        number = np.format_float_positional(value, digits, fractional=False, trim="-", sign=True)
        return f"{number if value else 0} {self.unit}".strip()


def is_drift(name: str) -> bool:
    """`drift`, or one axis's, such as `drift_x`."""
    return re.fullmatch(r"drift(_\w)?", name.strip().lower()) is not None


def unit_factor(own: str, wanted: str) -> float | None:
    """What turns a value in one unit into another; None if they are unknown, or not of a kind."""
    if own == wanted:
        return 1.0
    try:
        a, b = (units.unit("1" if text == "" else text) for text in (own, wanted))
    except InputError:
        return None
    return a.factor / b.factor if a.dimension == b.dimension else None


def shown_quantity(
    name: str, own: str, system: units.System | None, *, si: bool, percent: bool = True
) -> ShownQuantity:
    """A channel that comes in SI, or else in its `own` unit. With `percent`, drift is in %, strain in µε."""
    try:
        found, shown = units.unit(own), units.output_unit(own, system)
    except InputError:
        return ShownQuantity(name, own)
    if percent and is_drift(name) and found.dimension == units.NONE and (si or own):
        shown = units.unit("%")
    elif percent and shown.text == "strain":
        shown = units.unit("µε")
    decimals = {"µε": 0, "cm": 3, "tonf": 3, "%": 2, "mm": 3, "in": 4, "kN": 3, "kip": 3}.get(shown.text, 8)
    text = "" if shown.text in ("1", "-") else shown.text
    return ShownQuantity(name, text, (1.0 if si else found.factor) / shown.factor, decimals)
