"""A protocol's parameters: declared in the file, given with `--set`, or found during the test."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from labctl import units
from labctl.errors import InputError, quoted
from labctl.expression import Expression, parse_expression
from labctl.files import blaming
from labctl.sequence.tables import ParameterTable
from labctl.units import Dimension

#: Every protocol knows these without declaring them.
IMPLICIT = {
    "height": ParameterTable(unit="mm", about="the height or length that turns drift into displacement"),
    "strength": ParameterTable(unit="kN", about="the calculated strength"),
    "negative_strength": ParameterTable(unit="kN", about="the calculated strength in the negative direction"),
}


class Parameter(NamedTuple):
    dimension: Dimension
    #: None while it has no value.
    expression: Expression | None
    about: str
    #: Itself and all the parameters that it rests on.
    roots: frozenset[str]


@dataclass(frozen=True)
class Amount:
    """An expression of parameters, and where it stands in the file."""

    expression: Expression
    roots: frozenset[str]
    place: str

    @property
    def dimension(self) -> Dimension:
        return self.expression.dimension


class Parameters:
    """The parameters, in an order in which each follows those that it uses."""

    def __init__(self, tables: Mapping[str, ParameterTable], settings: Mapping[str, str], file: str) -> None:
        self.all: dict[str, Parameter] = {}
        implicit = {name: table for name, table in IMPLICIT.items() if name not in tables}
        for name, table in {**implicit, **tables}.items():
            with blaming(file, f"parameters.{name}"):
                if name == "rate":
                    raise InputError(
                        '"rate" is the protocol\'s own; name this one otherwise, such as "speed"'
                    )
                if table.value is None and not table.unit:
                    raise InputError('give it a value, or the unit of one that is set later: { unit = "mm" }')
                declared = table.unit or (IMPLICIT[name].unit if name in IMPLICIT else None)
                dimension = None if declared is None else units.unit(declared).dimension
                expression = None if table.value is None else self._parse(table.value, dimension)
                if expression is not None:
                    dimension = expression.dimension
            assert dimension is not None
            if name in settings:
                with blaming(f"set {name}"):
                    expression = self._parse(settings[name], dimension)
            roots = self._roots(expression) | {name}
            self.all[name] = Parameter(dimension, expression, table.about, roots)

    def _parse(self, text: object, wanted: Dimension | None) -> Expression:
        return parse_expression(text, self.dimensions(), wanted)

    def _roots(self, expression: Expression | None) -> frozenset[str]:
        return (
            frozenset().union(*(self.all[name].roots for name in expression.names))
            if expression
            else frozenset()
        )

    def dimensions(self) -> dict[str, Dimension]:
        return {name: parameter.dimension for name, parameter in self.all.items()}

    def is_set(self, name: str) -> bool:
        return self.all[name].expression is not None

    def amount(self, text: object, place: str, wanted: Dimension | None = None) -> Amount:
        with blaming(place):
            expression = self._parse(text, wanted)
        return Amount(expression, self._roots(expression), place)

    def values(self, given: Mapping[str, float]) -> dict[str, float]:
        """Every parameter that has a value, in SI. `given` supplies some of those that have none."""
        values = dict(given)
        for name, parameter in self.all.items():
            if parameter.expression is not None and parameter.expression.names <= values.keys():
                values[name] = float(parameter.expression(values))
        return values

    def missing(self, name: str, place: str) -> InputError:
        parameter = self.all[name]
        about = f" ({parameter.about})" if parameter.about else ""
        sample = units.example(parameter.dimension).partition('such as "')[2].rstrip('"')
        return InputError(f'{place}: needs {name}{about}; give it as in --set "{name}={sample}"')


def split_setting(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals or not name.strip() or not value.strip():
        raise InputError(f'{quoted(text)} is not a setting; write NAME=VALUE, such as "delta_y=1.1 in"')
    return name.strip(), value.strip().strip("\"'")
