"""Reinforcing bars by name: US, Japanese and metric."""

import math
import re
from typing import NamedTuple

from labctl import units
from labctl.errors import InputError, quoted
from labctl.specimen.measures import INCH

#: Nominal area in in². Nos. 3, 4 and 6 to 9 agree with the papers; the rest are from memory.
_US = {2: 0.05, 3: 0.11, 4: 0.20, 5: 0.31, 6: 0.44, 7: 0.60, 8: 0.79}
_US |= {9: 1.00, 10: 1.27, 11: 1.56, 14: 2.25, 18: 4.00}
#: Nominal area in mm², from Kurose (1987), appendix B. D51 is from memory.
_JAPANESE = {6: 32, 8: 50, 10: 71, 13: 127, 16: 199, 19: 287, 22: 387, 25: 507}
_JAPANESE |= {29: 642, 32: 794, 35: 957, 38: 1140, 41: 1340, 51: 2027}
#: Nominal area in mm², from memory.
_CANADIAN = {10: 100, 15: 200, 20: 300, 25: 500, 30: 700, 35: 1000, 45: 1500, 55: 2500}

_REMEDY = 'write a name such as "#7", "D22", "20M" or "φ20", or a diameter such as "20 mm"'


class Bar(NamedTuple):
    """One bar: m² and m."""

    area: float
    diameter: float


def of_area(area: float) -> Bar:
    return Bar(area, math.sqrt(4 * area / math.pi))


def read_size(value: object) -> Bar:
    """A bar from its name, or from its diameter with a unit."""
    text = units.tidy(str(value))
    if found := re.fullmatch(r"(?:#|no\.?) ?([0-9]{1,3})", text, re.IGNORECASE):
        number = int(found[1])
        bar = of_area(_listed(text, _US, number, "US", "#{}") * INCH**2)
        # Up to No. 8 the number is the diameter in eighths of an inch; above, the area defines the bar.
        return Bar(bar.area, number / 8 * INCH) if number <= 8 else bar
    if found := re.fullmatch(r"D ?([0-9]{1,3})", text, re.IGNORECASE):
        return of_area(_listed(text, _JAPANESE, int(found[1]), "Japanese", "D{}") * 1e-6)
    if found := re.fullmatch(r"([0-9]{2})M", text):
        return of_area(_listed(text, _CANADIAN, int(found[1]), "Canadian", "{}M") * 1e-6)
    if found := re.fullmatch(r"[φϕΦøØ⌀∅] ?([0-9]{1,3}(?:\.[0-9]+)?)(?: ?mm)?", text):
        diameter = float(found[1]) * 1e-3
    elif re.fullmatch(r"[0-9.].*[^\W\d]\.?", text):
        diameter = units.parse(text, units.LENGTH)
    else:
        raise InputError(f"{quoted(text)} is not a bar size; {_REMEDY}")
    if not 0.0005 <= diameter <= 0.15:
        raise InputError(
            f"{quoted(text)} is outside 0.5 to 150 mm, so it cannot be a bar's diameter; {_REMEDY}"
        )
    return Bar(math.pi * diameter**2 / 4, diameter)


def _listed(text: str, areas: dict[int, float] | dict[int, int], number: int, kind: str, name: str) -> float:
    if number not in areas:
        known = ", ".join(map(name.format, areas))
        raise InputError(
            f'{quoted(text)} is not a {kind} bar; choose from {known}, or write a diameter such as "20 mm"'
        )
    return areas[number]
