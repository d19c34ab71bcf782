"""The units in which a loop is shown, and flags read into them."""

import re
from collections.abc import Collection
from typing import NamedTuple

from labctl import units
from labctl.cells import known_unit
from labctl.errors import InputError, quoted, suggest
from labctl.files import blaming
from labctl.readers.source import Column


class Scale(NamedTuple):
    """One axis of a loop. `unit` is None where the source states none, or one that labctl does not know."""

    name: str
    text: str
    unit: units.Unit | None
    #: What the source's values are multiplied by.
    conversion: float = 1.0

    @property
    def label(self) -> str:
        """A column with no name of its own is named for what it holds."""
        kind = "displacement" if self.has(units.LENGTH) else "force" if self.has(units.FORCE) else self.name
        return labelled(kind if re.fullmatch(r"column \d+", self.name) else self.name, self.text)

    def word(self, usual: str) -> str:
        """What tables call it: the `usual` word, Displacement or Force, unless its unit says otherwise."""
        if self.has(units.MOMENT):
            return "Moment"
        if self.has(units.STRESS):
            return "Stress"
        if self.has(units.CURVATURE):
            return "Curvature"
        if usual == "Force" or not self.has(units.NONE):
            return usual
        if "drift" in self.name.lower():
            return "Drift"
        if re.search("strain|ε", f"{self.name} {self.text}".lower()):
            return "Strain"
        return "Rotation" if re.search("rad|deg|°", self.text) else "Deformation"

    def has(self, dimension: units.Dimension) -> bool:
        return self.unit is not None and self.unit.dimension == dimension

    def from_si(self, value: float | None, dimension: units.Dimension) -> float | None:
        """None unless this axis is of that kind."""
        return value / self.unit.factor if value is not None and self.unit and self.has(dimension) else None

    def read(self, flag: str, text: str | None, role: str, zero: bool = False) -> float | None:
        """As `read_signed`, for a quantity that must be greater than 0, or with `zero` may be 0."""
        value = self.read_signed(flag, text, role)
        if value is not None and (value < 0 or not (value or zero)):
            raise InputError(f"{flag}: {quoted(text)} should be greater than 0")
        return value

    def read_signed(self, flag: str, text: str | None, role: str) -> float | None:
        """A flag's quantity in this axis's unit. Where that is unknown, only a bare number will do."""
        if text is None:
            return None
        if text.strip() == "0":
            return 0.0
        with blaming(flag):
            given = units.quantity(text, self.unit.dimension if self.unit else None)
            if self.unit is None and given.unit:
                raise InputError(
                    f"{quoted(text)} has a unit, but the source states no unit for {role}; add --{role}-unit"
                )
        return given.value / (self.unit.factor if self.unit else 1.0)


def one_of(flag: str, text: str | None, choices: Collection[str]) -> str | None:
    """The choice that a flag names, in any letter case, and with - or _."""
    if text is None:
        return None
    spellings = {choice.replace("_", "-"): choice for choice in choices}
    if (found := spellings.get(text.strip().lower().replace("_", "-"))) is None:
        raise InputError(f"{flag}: {quoted(text)} is not known; {suggest(text, choices)}")
    return found


def labelled(name: str, unit: str) -> str:
    return f"{name} [{unit}]" if unit not in ("", "1", "-") else name


def plain_number(flag: str, text: str | None, below: float | None = None) -> float | None:
    """A ratio, written as 0.02, 2 % or 1/50."""
    value = Scale("", "", units.unit("1")).read(flag, text, "")
    if value is not None and below is not None and value >= below:
        raise InputError(f"{flag}: {quoted(text)} should be less than {below:g}; for a percentage, add %")
    return value


def scale_of(column: Column, role: str, system: units.System | None, like: Scale | None) -> Scale:
    """The column's own unit; or the system's; or, in a comparison, that of the first test."""
    own = known_unit(column.unit) if column.unit else None
    if own is None:
        if system:
            raise InputError(
                f"--units cannot convert {quoted(column.name)}, whose unit is not known; give --{role}-unit"
            )
        if like and like.unit:
            raise InputError(
                f"{quoted(column.name)} has no known unit, so it cannot be compared with {like.label}; "
                f"give --{role}-unit"
            )
        return Scale(column.name, column.unit, None)
    shown = units.output_unit(own.text, system)
    if like and like.unit is None:
        raise InputError(
            f"{quoted(column.name)} is in {own.text}, but the first test has no unit; give --{role}-unit"
        )
    if like and like.unit:
        if like.unit.dimension != own.dimension:
            raise InputError(
                f"{quoted(column.name)} is in {own.text}, so it cannot be compared with {like.label}"
            )
        shown = like.unit
    return Scale(column.name, shown.text, shown, own.factor / shown.factor)


def fits(column: Column, like: Scale) -> bool:
    """Whether `scale_of` can show the column in the unit of `like`."""
    own = known_unit(column.unit) if column.unit else None
    return (own and own.dimension) == (like.unit and like.unit.dimension)


def energy_unit(x: Scale, y: Scale, system: units.System | None) -> tuple[str, float]:
    """Its name, and what a product of x and y is multiplied by to be in it."""
    if not x.text or not y.text:
        return "", 1.0
    if system and x.unit and y.unit and units.product(x.unit.dimension, y.unit.dimension) == units.MOMENT:
        shown = units.unit(units.standard_unit(units.MOMENT, system))
        return shown.text, x.unit.factor * y.unit.factor / shown.factor
    return y.text if x.text in ("1", "-") else f"{y.text}·{x.text}", 1.0


def stiffness_unit(x: Scale, y: Scale) -> str:
    if not x.text or not y.text:
        return ""
    return (
        y.text if x.text in ("1", "-") else f"{y.text}/({x.text})" if "/" in x.text else f"{y.text}/{x.text}"
    )


def stress_unit(y: Scale, system: units.System | None) -> units.Unit:
    """ksi beside a force in pounds or kips, and otherwise MPa."""
    return units.unit(
        units.standard_unit(units.STRESS, system or ("us" if y.text in ("kip", "lbf") else "si"))
    )
