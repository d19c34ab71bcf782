"""Numbers with units, checked at the edge. Inside labctl every value is a float in SI.

A lab's everyday units are in a table here, which the tests hold against pint. pint itself is loaded
only for the rest, and never sees a number.
"""

import math
import re
from functools import cache, lru_cache
from typing import Any, Literal, NamedTuple

from labctl.errors import FULL_WIDTH, NOT_FULL_WIDTH, InputError, quoted

#: Exponents of length, force, time, voltage, current and temperature.
Dimension = tuple[int, ...]
System = Literal["si", "us"]

NONE: Dimension = (0, 0, 0, 0, 0, 0)
LENGTH: Dimension = (1, 0, 0, 0, 0, 0)
FORCE: Dimension = (0, 1, 0, 0, 0, 0)
TIME: Dimension = (0, 0, 1, 0, 0, 0)
VOLTAGE: Dimension = (0, 0, 0, 1, 0, 0)
CURRENT: Dimension = (0, 0, 0, 0, 1, 0)
TEMPERATURE: Dimension = (0, 0, 0, 0, 0, 1)
AREA: Dimension = (2, 0, 0, 0, 0, 0)
CURVATURE: Dimension = (-1, 0, 0, 0, 0, 0)
MOMENT: Dimension = (1, 1, 0, 0, 0, 0)
STIFFNESS: Dimension = (-1, 1, 0, 0, 0, 0)
STRESS: Dimension = (-2, 1, 0, 0, 0, 0)
SPEED: Dimension = (1, 0, -1, 0, 0, 0)
FORCE_RATE: Dimension = (0, 1, -1, 0, 0, 0)
FREQUENCY: Dimension = (0, 0, -1, 0, 0, 0)
RESISTANCE: Dimension = (0, 0, 0, 1, -1, 0)

MAX_TEXT = 400

_INCH, _POUND, _KGF = 0.0254, 4.4482216152605, 9.80665
_TABLE: dict[Dimension, dict[str, float]] = {
    NONE: {
        "1 - strain rad radian radians": 1.0,
        "% percent": 0.01,
        "mrad": 1e-3,
        "microstrain ustrain ue µε µe µstrain ppm": 1e-6,
        "deg degree degrees °": math.pi / 180,
    },
    LENGTH: {
        "m": 1.0,
        "cm": 0.01,
        "mm": 1e-3,
        "um µm": 1e-6,
        "in inch inches": _INCH,
        "ft foot feet": 0.3048,
    },
    FORCE: {
        "N": 1.0,
        "kN": 1e3,
        "MN": 1e6,
        "lbf lb lbs": _POUND,
        "kip kips": 1e3 * _POUND,
        "kgf": _KGF,
        "tonf tf": 1e3 * _KGF,  # the metric ton of Japanese and Chinese practice
    },
    TIME: {"s sec second seconds": 1.0, "ms": 1e-3, "min minute minutes": 60.0, "h hr hour hours": 3600.0},
    FREQUENCY: {"Hz": 1.0, "kHz": 1e3},
    VOLTAGE: {"V volt volts": 1.0, "mV": 1e-3, "uV µV": 1e-6},
    CURRENT: {"A": 1.0, "mA": 1e-3, "uA µA": 1e-6},
    RESISTANCE: {"ohm ohms Ω": 1.0, "kohm kΩ": 1e3},
    STRESS: {
        "Pa": 1.0,
        "kPa": 1e3,
        "MPa": 1e6,
        "GPa": 1e9,
        "psi": _POUND / _INCH**2,
        "ksi": 1e3 * _POUND / _INCH**2,
    },
    MOMENT: {"Nm J": 1.0, "kNm kJ": 1e3},
    TEMPERATURE: {"degC °C": 1.0},
}
_KNOWN = {
    name: (factor, dimension)
    for dimension, rows in _TABLE.items()
    for names, factor in rows.items()
    for name in names.split()
}
# Letter case is forgiven, except where it may tell milli from mega, or nano from newton.
_ANY_CASE = {name.lower(): name for name in _KNOWN if name not in ("MN", "Nm")}
_AMBIGUOUS = {
    **dict.fromkeys(("t", "ton", "tons", "tonne", "tonnes"), 'write "tonf" for 1000 kgf, or use kN or kip'),
    "kg": 'write "kgf" for a force',
    "k": 'write "kip" or "kN"',
    "mn": 'write "MN" for meganewtons, or use N',
    "mil": 'write thousandths as "in", or use "mm"',
    "mils": 'write thousandths as "in", or use "mm"',
    "mhz": 'use "Hz"',
}
#: What each dimension is called, an example of it, and its output unit in SI and US practice.
_KINDS: dict[Dimension, tuple[str, str, str, str]] = {
    NONE: ("a plain number", "0.02", "1", "1"),
    LENGTH: ("a length", "150 mm", "mm", "in"),
    FORCE: ("a force", "50 kN", "kN", "kip"),
    TIME: ("a time", "2 s", "s", "s"),
    VOLTAGE: ("a voltage", "2 V", "V", "V"),
    CURRENT: ("a current", "4 mA", "mA", "mA"),
    TEMPERATURE: ("a temperature", "20 degC", "degC", "degC"),
    AREA: ("an area", "387 mm^2", "mm^2", "in^2"),
    MOMENT: ("a moment", "200 kN·m", "kN·m", "kip·in"),
    STIFFNESS: ("a stiffness", "5 kN/mm", "kN/mm", "kip/in"),
    STRESS: ("a stress", "30 MPa", "MPa", "ksi"),
    SPEED: ("a speed", "5 mm/s", "mm/s", "in/s"),
    FORCE_RATE: ("a force per time", "5 kN/s", "kN/s", "kip/s"),
    FREQUENCY: ("a frequency", "50 Hz", "Hz", "Hz"),
    RESISTANCE: ("a resistance", "120 ohm", "ohm", "ohm"),
}
_LOOKALIKES = str.maketrans(
    {"−": "-", "–": "-", "\u03bc": "µ", "\u2126": "Ω", "⋅": "·", "²": "^2", "³": "^3", "⁴": "^4"}
)
NUMBER = re.compile(
    r"(?:(?P<whole>[0-9]+)[ -])?(?P<top>[0-9]+)/(?P<bottom>[0-9]+)(?![0-9.]|[eE][-+]?[0-9])"
    r"|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
)
_UNIT_TOKEN = re.compile(
    r"\s*(?:([*·./()-])|((?:[^\W\d]|[%°])+|1)(?:(?:\^|\*\*)(-?[0-9])|([2-4]))?(?![0-9]))"
)


class Unit(NamedTuple):
    """A unit: multiply by `factor` to reach SI."""

    text: str
    factor: float
    dimension: Dimension


class Quantity(NamedTuple):
    """A value in SI, with the unit in which it was written."""

    value: float
    dimension: Dimension
    unit: str


def has_force(dimension: Dimension) -> bool:
    """As a force, a moment and a stress have."""
    return dimension[1] != 0


def product(a: Dimension, b: Dimension, power: int = 1) -> Dimension:
    """The dimension of a · b^power."""
    return tuple(x + power * y for x, y in zip(a, b, strict=True))


def tidy(text: str) -> str:
    """Text as a word processor or spreadsheet leaves it, with plain signs and single blanks."""
    if len(text) > MAX_TEXT:
        raise InputError(f"{quoted(text)} is longer than the limit of {MAX_TEXT} characters")
    return " ".join(text.translate(_LOOKALIKES).split())


def is_everyday_unit(name: str) -> bool:
    return name in _KNOWN or name.lower() in _ANY_CASE


@cache
def _pint() -> Any:
    import pint

    return pint.UnitRegistry()


def _lookup(name: str) -> tuple[float, Dimension]:
    if name in _KNOWN:
        return _KNOWN[name]
    if name.lower() in _AMBIGUOUS:
        raise InputError(f'the unit "{name}" is ambiguous; {_AMBIGUOUS[name.lower()]}')
    if name.lower() in _ANY_CASE:
        return _KNOWN[_ANY_CASE[name.lower()]]
    unknown = InputError(
        f"{quoted(name)} is not a unit that labctl knows; use one such as mm, in, kN, kip or s"
    )
    registry = _pint()
    try:
        base = registry.Quantity(1.0, registry.Unit(name)).to_base_units()
    except Exception:  # pint raises many unrelated types
        raise unknown from None
    powers = dict(base.dimensionality)
    mass, length, time = (powers.pop(f"[{kind}]", 0) for kind in ("mass", "length", "time"))
    dimension = (int(length - mass), int(mass), int(time + 2 * mass), 0, 0, 0)
    # Only mechanical units: pint would read many a typing slip as something exotic.
    if powers or dimension not in (LENGTH, FORCE, TIME, STRESS, MOMENT) or not 1e-6 <= base.magnitude <= 1e9:
        raise unknown
    if len(name) < 3 and name not in ("dm", "yd", "us"):
        raise unknown
    return float(base.magnitude), dimension


@lru_cache(maxsize=1024)
def unit(text: str) -> Unit:
    """Read a unit such as `mm`, `kip/V`, `kN·m`, `kgf/cm2` or `kN/(mV/V)`."""
    text = tidy(text)
    if text in ("", "-"):
        return Unit(text, 1.0, NONE)
    malformed = InputError(f"{quoted(text)} is not a unit; write one such as mm, kN/V or kN/(mV/V)")
    factor, dimension = 1.0, NONE
    groups, sign, at, operand_due = [1], 1, 0, True
    source = re.sub(r"/\s*([muµ]V\s*/\s*V)$", r"/(\1)", text)  # "kN/mV/V" means per (mV/V) in every lab
    while at < len(source):
        token = _UNIT_TOKEN.match(source, at)
        if not token or (operand_due and token[1] not in (None, "(")):
            raise malformed
        at = token.end()
        if token[2]:
            size, kind = _lookup(token[2])
            power = groups[-1] * sign * int(token[3] or token[4] or 1)
            if not operand_due and (sign < 0 or kind in (dimension, NONE)):
                raise malformed  # "mm/s in" and "in in" are slips, though "kN m" is a moment
            factor, dimension, operand_due = factor * size**power, product(dimension, kind, power), False
        elif token[1] == "(":
            groups.append(groups[-1] * sign)
            sign, operand_due = 1, True
        elif token[1] == ")":
            if len(groups) == 1:
                raise malformed
            groups.pop()
        else:
            sign, operand_due = (-1 if token[1] == "/" else 1), True
    if len(groups) > 1 or (operand_due and not source.endswith(".")) or not 0 < factor < math.inf:
        raise malformed
    return Unit(re.sub(r"[^\W\d]+", _spelled, text.rstrip(".")), factor, dimension)


def _spelled(word: re.Match[str]) -> str:
    """`KN` is shown as `kN`, and `kips` as `kip`."""
    name = word[0] if word[0] in _KNOWN else _ANY_CASE.get(word[0].lower(), word[0])
    return {"kips": "kip", "lb": "lbf", "lbs": "lbf", "inch": "in", "inches": "in"}.get(name, name)


def number_value(match: re.Match[str]) -> float:
    """The value of a match of `NUMBER`: a decimal, a fraction, or a mixed number such as `1 1/4`."""
    if match["top"] is None:
        value = float(match[0])
    else:
        top, bottom = float(match["top"]), float(match["bottom"])
        if bottom == 0 or (match["whole"] and top >= bottom):
            raise InputError(f"{quoted(match[0])} is not a proper fraction; write a decimal, such as 1.25")
        value = float(match["whole"] or 0) + top / bottom
    if not math.isfinite(value):
        raise InputError(f"{quoted(match[0])} is too large a number")
    return value


def comma_error(text: str) -> InputError:
    return InputError(
        f"{quoted(text)} has a comma in a number, which could mark decimals or thousands; "
        "write a decimal point and no separators, as in 1.5 or 1500"
    )


def quantity(text: object, dimension: Dimension | None = None) -> Quantity:
    """Read `"1.5 mm"` strictly. With `dimension`, anything of another kind is refused."""
    if isinstance(text, bool) or not isinstance(text, str | int | float):
        raise InputError(f"{quoted(text)} is not a number with a unit; write {example(dimension or LENGTH)}")
    source = tidy(str(text))
    if re.search(r"[0-9],[0-9]", source):
        raise comma_error(source)
    match = NUMBER.match(source, 1 if source[:1] in ("+", "-") else 0)
    rest = source[match.end() :].strip() if match else ""
    if FULL_WIDTH.search(rest or source):
        raise InputError(f"{quoted(source)}: {NOT_FULL_WIDTH}")
    if not match or re.match(r"[0-9.'_]", rest):
        raise InputError(
            f"{quoted(source)} is not a number with a unit; write {example(dimension or LENGTH)}"
        )
    found = unit(rest)
    if dimension is not None and found.dimension != dimension:
        raise mismatch(source, found.dimension, dimension)
    value = number_value(match) * found.factor
    if not math.isfinite(value):
        raise InputError(f"{quoted(source)} is too large a number")
    return Quantity(-value if source[0] == "-" else value, found.dimension, found.text)


def parse(text: object, dimension: Dimension) -> float:
    """The SI value of a quantity of the given kind."""
    return quantity(text, dimension).value


def mismatch(text: str, found: Dimension, wanted: Dimension) -> InputError:
    fault = "has no unit" if found == NONE else f"is {describe(found)}"
    return InputError(f"{quoted(text)} {fault}; write {example(wanted)}")


def describe(dimension: Dimension) -> str:
    return _KINDS[dimension][0] if dimension in _KINDS else f"a quantity in {standard_unit(dimension)}"


def example(dimension: Dimension) -> str:
    sample = _KINDS[dimension][1] if dimension in _KINDS else f"1 {standard_unit(dimension)}"
    return f'{describe(dimension)}, such as "{sample}"'


def standard_unit(dimension: Dimension, system: System = "si") -> str:
    """The output unit: mm, kN, kN·m and MPa, or in, kip, kip·in and ksi."""
    if dimension in _KINDS:
        return _KINDS[dimension][2 if system == "si" else 3]
    names = ("mm", "kN", "s", "V", "A", "degC") if system == "si" else ("in", "kip", "s", "V", "A", "degC")
    parts = [
        (name if abs(n) == 1 else f"{name}^{abs(n)}", n) for name, n in zip(names, dimension, strict=True)
    ]
    return "/".join(["·".join(p for p, n in parts if n > 0) or "1", *(p for p, n in parts if n < 0)])


def output_unit(own: str, system: System | None) -> Unit:
    """The unit in which to show a value whose own unit is `own`, under `--units`."""
    found = unit(own)
    mechanical = found.dimension[0] or found.dimension[1]
    if not system or not mechanical:
        return found
    if found.dimension not in _KINDS and _system_of(found) == system:
        return found  # no unit is the usual one for such a quantity, so the user's choice stands
    if found.dimension == CURVATURE and system == "si":
        return unit("1/m")
    return unit(standard_unit(found.dimension, system))


def _system_of(found: Unit) -> System | None:
    """The system of every length, force and stress in a compound unit; None if they are mixed."""
    words = re.findall(r"[^\W\d]+", found.text)
    mechanical = {word for word in words if any(unit(word).dimension[:2])}
    if mechanical <= {"m", "cm", "mm", "um", "µm", "km", "N", "kN", "MN", "Nm", "kNm", "Pa", "kPa", "MPa"}:
        return "si"
    return "us" if mechanical <= {"in", "ft", "lbf", "kip", "psi", "ksi"} else None


def show(value: float, unit_text: str, digits: int = 4) -> str:
    """An SI value as text in the given unit, such as `1.1 in`."""
    scaled = float(f"{value / unit(unit_text).factor:.{digits}g}") + 0.0
    return f"{scaled:.12g}" if unit_text in ("", "1", "-") else f"{scaled:.12g} {unit_text}"


def duration(seconds: float) -> str:
    """A length of time as an operator reads it: `45 s`, `12 min`, `3 h 05 min`."""
    if seconds < 100:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes:02d} min" if hours else f"{minutes} min"
