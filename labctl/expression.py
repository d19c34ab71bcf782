"""A small, unit-checked expression language, for derived channels and protocol amplitudes.

Text is parsed into closures that work alike on floats and on numpy arrays. Nothing is handed to Python.
"""

import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from labctl import gauge_formulas, units
from labctl.errors import InputError, quoted, suggest
from labctl.units import CURVATURE, LENGTH, NONE, Dimension

MAX_DEPTH = 16
MAX_POWER = 6

Values = Mapping[str, Any]
_NAME = re.compile(r"[^\W\d]\w*")
_UNIT_WORD = re.compile(r"((?:[^\W\d]|°)+|%)(?:\^-?[0-9](?![0-9.]))?(?!\w)")


class _Node(NamedTuple):
    run: Callable[[Values], Any]
    dimension: Dimension
    constant: bool = False
    #: If it is only a sum of names, each times a number: those numbers.
    terms: Mapping[str, float] = {}


@dataclass(frozen=True)
class Expression:
    """A parsed expression. Call it with the SI value of each of its `names`."""

    text: str
    dimension: Dimension
    names: frozenset[str]
    #: Each function call, with its arguments: a name, a constant's SI value, or None.
    calls: tuple[tuple[str, tuple[str | float | None, ...]], ...]
    #: The names in each average, such as `mean(a, b)`, `(a + b) / 2` or `0.7 * a + 0.3 * b`.
    means: tuple[tuple[str, ...], ...]
    _run: Callable[[Values], Any]

    def __call__(self, values: Values) -> Any:
        try:
            result = self._run(values)
        except ArithmeticError:
            return math.nan
        # Comparing numpy's own float gives numpy's own bool, which is no number and no JSON.
        return float(result) if type(result) is np.float64 else result

    def default_unit(self, used: Sequence[str]) -> str:
        """The unit in which to show the result, from the units of the channels that it uses."""
        american = any(text in ("in", "kip", "lbf") for text in used)
        alike = (text for text in used if units.unit(text).dimension == self.dimension)
        unit = next(alike, units.standard_unit(self.dimension, "us" if american else "si"))
        called = {name for name, _ in self.calls}
        if unit == "1" and called & {"shear_strain", "rotation"}:
            return "rad"
        if self.dimension == NONE and "rosette_angle" in called:
            return "deg"
        if self.dimension == CURVATURE and "curvature" in called:
            return "1/in" if american else "1/m"
        return unit


def _either(plain: Callable[[float], float], array: Any) -> Callable[[Any], Any]:
    """numpy is slow on one float, so the control path gets `math`."""

    def call(x: Any) -> Any:
        if not isinstance(x, float):
            return array(x)
        try:
            return plain(x)
        except ValueError:
            return math.nan

    return call


def _extreme(array: Any) -> Callable[..., Any]:
    def call(first: Any, *others: Any) -> Any:
        for other in others:
            first = array(first, other)  # unlike the built-in, this keeps a NaN
        return first

    return call


def _hypot(x: Any, y: Any) -> Any:
    return (x * x + y * y) ** 0.5


def _constant(value: float, dimension: Dimension) -> _Node:
    return _Node(lambda _: value, dimension, True)


def _apply(function: Callable[..., Any], dimension: Dimension, *nodes: _Node) -> _Node:
    runs = [node.run for node in nodes]
    if all(node.constant for node in nodes):
        try:
            value = float(function(*(run({}) for run in runs)))
        except ArithmeticError:
            value = math.nan
        if not math.isfinite(value):
            raise InputError("it divides by zero, or its value is not finite")
        return _constant(value, dimension)
    if len(runs) == 2:
        left, right = runs
        return _Node(lambda v: function(left(v), right(v)), dimension)
    return _Node(lambda v: function(*[run(v) for run in runs]), dimension)


class _Function(NamedTuple):
    """A function whose arguments are all of one kind."""

    run: Callable[..., Any]
    least_arguments: int
    most_arguments: int
    #: That kind, if it is fixed.
    dimension: Dimension | None


_FUNCTIONS = {
    "abs": _Function(abs, 1, 1, None),
    "min": _Function(_extreme(np.minimum), 2, 32, None),
    "max": _Function(_extreme(np.maximum), 2, 32, None),
    "mean": _Function(lambda *xs: sum(xs) / len(xs), 1, 32, None),
    "hypot": _Function(_hypot, 2, 2, None),
    "sqrt": _Function(_either(math.sqrt, np.sqrt), 1, 1, None),
    "ceil": _Function(_either(lambda x: float(math.ceil(x - 1e-9)), lambda x: np.ceil(x - 1e-9)), 1, 1, NONE),
    "sin": _Function(_either(math.sin, np.sin), 1, 1, NONE),
    "cos": _Function(_either(math.cos, np.cos), 1, 1, NONE),
    "tan": _Function(_either(math.tan, np.tan), 1, 1, NONE),
    "atan": _Function(_either(math.atan, np.arctan), 1, 1, NONE),
}


class Formula(NamedTuple):
    """A function whose arguments each have a name and a kind."""

    run: Callable[..., Any]
    arguments: dict[str, Dimension]
    result: Dimension
    #: How many of the last arguments may be left out.
    optional: int = 0


_PANEL = dict.fromkeys(("d1", "d2", "width", "height"), LENGTH)
_PAIR = dict.fromkeys(("v1", "v2", "distance"), LENGTH)
_ROSETTE = dict.fromkeys(("a", "b", "c", "spacing"), NONE)
_FRAME = dict.fromkeys(("height", "span", "panel_height", "panel_width"), LENGTH)
FORMULAS = {
    "shear_strain": Formula(gauge_formulas.shear_strain, _PANEL, NONE),
    "wall_shear": Formula(gauge_formulas.wall_shear, _PANEL | {"rotation": NONE, "alpha": NONE}, LENGTH),
    "rotation": Formula(gauge_formulas.rotation, _PAIR, NONE),
    "curvature": Formula(gauge_formulas.curvature, _PAIR | {"length": LENGTH}, CURVATURE),
    "joint_drift": Formula(gauge_formulas.joint_drift, {"shear_strain": NONE} | _FRAME, NONE),
    "rosette_major": Formula(gauge_formulas.rosette_major, _ROSETTE, NONE, optional=1),
    "rosette_minor": Formula(gauge_formulas.rosette_minor, _ROSETTE, NONE, optional=1),
    "rosette_shear": Formula(gauge_formulas.rosette_shear, _ROSETTE, NONE, optional=1),
    "rosette_angle": Formula(gauge_formulas.rosette_angle, _ROSETTE, NONE, optional=1),
}


def _check_arguments(name: str, formula: Formula, nodes: list[_Node]) -> None:
    most = len(formula.arguments)
    _check_count(f"{name}({', '.join(formula.arguments)})", most - formula.optional, most, len(nodes))
    for (argument, wanted), node in zip(formula.arguments.items(), nodes, strict=False):
        if node.dimension != wanted:
            raise InputError(
                f"{name}() takes {units.describe(wanted)} for {argument}, "
                f"not {units.describe(node.dimension)}"
            )
        if argument == "spacing" and not (node.constant and gauge_formulas.is_rosette_spacing(node.run({}))):
            raise InputError(f"{name}() takes a spacing of 45 deg or 60 deg")


def _check_count(call: str, least: int, most: int, given: int) -> None:
    if not least <= given <= most:
        count = least if least == most else f"{least} to {most}"
        raise InputError(f"{call} takes {count} arguments, not {given}")


def _alike(nodes: list[_Node], what: str) -> Dimension:
    for node in nodes[1:]:
        if node.dimension != nodes[0].dimension:
            first, second = units.describe(nodes[0].dimension), units.describe(node.dimension)
            raise InputError(f"{what} mixes {first} with {second}; give both the same kind of unit")
    return nodes[0].dimension


def _combine(*parts: tuple[float, _Node]) -> dict[str, float]:
    """The terms of a sum of these nodes, each times its number. Empty unless every node has terms."""
    if not all(node.terms for _, node in parts):
        return {}
    terms: dict[str, float] = {}
    for factor, node in parts:
        for name, weight in node.terms.items():
            terms[name] = terms.get(name, 0.0) + factor * weight
    return terms


def _scaled(left: _Node, right: _Node, divide: bool) -> dict[str, float]:
    """The terms of a product or a quotient. Empty unless one side is a number."""
    if right.constant and (number := right.run({})):
        return _combine((1 / number if divide else number, left))
    if left.constant and not divide:
        return _combine((left.run({}), right))
    return {}


class _Parser:
    def __init__(self, text: str, known: Mapping[str, Dimension], more: Mapping[str, Formula]) -> None:
        self.text = text
        self.known = known
        self.formulas = {**FORMULAS, **more}
        self.at = self.depth = 0
        self.names: set[str] = set()
        self.calls: list[tuple[str, tuple[str | float | None, ...]]] = []
        self.means: list[tuple[str, ...]] = []

    def take(self, *symbols: str) -> str:
        if self.text.startswith(" ", self.at):
            self.at += 1
        for symbol in symbols:
            if self.text.startswith(symbol, self.at):
                self.at += len(symbol)
                return symbol
        return ""

    def unexpected(self, wanted: str) -> InputError:
        rest = self.text[self.at :]
        return InputError(f"expected {wanted} " + (f"before {quoted(rest)}" if rest else "at the end"))

    def sum(self) -> _Node:
        node = self.term()
        while symbol := self.take("+", "-"):
            other = self.term()
            function = operator.add if symbol == "+" else operator.sub
            terms = _combine((1, node), (1 if symbol == "+" else -1, other))
            node = self.with_terms(_apply(function, _alike([node, other], f'"{symbol}"'), node, other), terms)
        return node

    def term(self) -> _Node:
        node = self.signed(fractions=True)
        while symbol := self.take("*", "×", "/"):
            divide = symbol == "/"
            other = self.signed(fractions=not divide)
            dimension = units.product(node.dimension, other.dimension, -1 if divide else 1)
            terms = _scaled(node, other, divide)
            node = _apply(operator.truediv if divide else operator.mul, dimension, node, other)
            node = self.with_terms(node, terms)
        return node

    def with_terms(self, node: _Node, terms: Mapping[str, float]) -> _Node:
        """It is an average if its terms are all positive, and add up to 1."""
        names = tuple(terms)
        adds_up = math.isclose(sum(terms.values()), 1, rel_tol=0.011)
        alike = all(self.known[name] == node.dimension for name in names)
        if len(names) > 1 and adds_up and alike and min(terms.values()) > 0:
            self.means.append(names)
        return node._replace(terms=terms)

    def signed(self, fractions: bool) -> _Node:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise InputError(f"it nests deeper than the limit of {MAX_DEPTH}")
        if symbol := self.take("+", "-"):
            node = self.signed(fractions)
            if symbol == "-":
                node = _apply(operator.neg, node.dimension, node)
        else:
            node = self.power(self.atom(fractions))
        self.depth -= 1
        return node

    def power(self, base: _Node) -> _Node:
        if not self.take("**", "^"):
            return base
        node = self.signed(fractions=False)
        exponent = node.run({}) if node.constant and node.dimension == NONE else math.nan
        if not abs(exponent) <= MAX_POWER or exponent != int(exponent):
            raise InputError(f"a power must be a whole number from -{MAX_POWER} to {MAX_POWER}")
        return _apply(operator.pow, units.product(NONE, base.dimension, int(exponent)), base, node)

    def atom(self, fractions: bool) -> _Node:
        if self.take("("):
            node = self.sum()
            if not self.take(")"):
                raise self.unexpected('")"')
            return node
        if match := units.NUMBER.match(self.text, self.at):
            if match["top"] and (not fractions or self.text[match.end() :].lstrip().startswith(("^", "**"))):
                if match["whole"]:
                    raise InputError(f"put {quoted(match[0])} and its unit in brackets")
                match = units.NUMBER.match(self.text, self.at, match.end("top"))  # x/2/3 is (x/2)/3
                assert match is not None
            self.at = match.end()
            unit = self.unit()
            return _constant(units.number_value(match) * unit.factor, unit.dimension)
        if not (match := _NAME.match(self.text, self.at)):
            raise self.unexpected("a number or a name")
        self.at, name = match.end(), match[0]
        if self.take("("):
            return self.call(name)
        if name in self.known:
            self.names.add(name)
            return _Node(operator.itemgetter(name), self.known[name], terms={name: 1.0})
        if name == "pi":
            return _constant(math.pi, NONE)
        raise InputError(f'"{name}" is not a known name; {suggest(name, self.known)}')

    def unit(self) -> units.Unit:
        """The unit after a number. It runs on across `/` only without blanks, and never into a name."""
        self.take()
        if not (word := _UNIT_WORD.match(self.text, self.at)):
            return units.unit("")
        if word[1] in self.known and not units.is_everyday_unit(word[1]):
            raise self.unexpected('"*"')
        start, self.at = self.at, word.end()
        while self.text[self.at : self.at + 1] in ("/", "·", "*"):
            word = _UNIT_WORD.match(self.text, self.at + 1)
            if not word or word[1] in self.known or not units.is_everyday_unit(word[1]):
                break
            if self.text.startswith("(", word.end()):  # the function min, and not minutes
                break
            self.at = word.end()
        if self.text[start : self.at + 1].lower() == "in." and self.text[self.at + 1 : self.at + 2] in " )":
            self.at += 1
        return units.unit(self.text[start : self.at])

    def call(self, name: str) -> _Node:
        if name not in _FUNCTIONS and name not in self.formulas:
            raise InputError(f'"{name}" is not a function; {suggest(name, [*_FUNCTIONS, *self.formulas])}')
        nodes: list[_Node] = []
        arguments: list[str | float | None] = []
        while not nodes or self.take(","):
            start = self.at
            nodes.append(self.sum())
            typed = self.text[start : self.at].strip()
            arguments.append(
                nodes[-1].run({}) if nodes[-1].constant else typed if typed in self.known else None
            )
        if not self.take(")"):
            raise self.unexpected('")"')
        self.calls.append((name, tuple(arguments)))
        if formula := self.formulas.get(name):
            _check_arguments(name, formula, nodes)
            return _apply(formula.run, formula.result, *nodes)
        function, least, most, required = _FUNCTIONS[name]
        _check_count(f"{name}()", least, most, len(nodes))
        dimension = _alike(nodes, f"{name}()")
        if required is not None:
            if dimension != required:
                raise InputError(
                    f"{name}() takes {units.describe(required)}, not {units.describe(dimension)}"
                )
            dimension = NONE
        elif name == "sqrt":
            if any(n % 2 for n in dimension):
                raise InputError(f"{units.describe(dimension)} has no square root")
            dimension = tuple(n // 2 for n in dimension)
        terms = _combine(*((1 / len(nodes), node) for node in nodes)) if name == "mean" else {}
        return self.with_terms(_apply(function, dimension, *nodes), terms)


def parse_expression(
    text: object,
    known: Mapping[str, Dimension],
    wanted: Dimension | None = None,
    more: Mapping[str, Formula] | None = None,
) -> Expression:
    """Parse `text`, in which the names of `known` may stand. With `wanted`, check the result's kind.

    `more` adds functions.
    """
    if isinstance(text, bool) or not isinstance(text, str | int | float):
        raise InputError(
            f'{quoted(text)} is not a quantity or an expression; write one such as "1.5 * delta_y"'
        )
    source = units.tidy(str(text))
    if re.search(r"(?<![\w.])[0-9.]+,[0-9]", source):
        raise units.comma_error(source)
    parser = _Parser(source, known, more or {})
    try:
        node = parser.sum()
        parser.take()
        if parser.at < len(source):
            raise parser.unexpected("an operator")
    except InputError as error:
        raise InputError(f"{quoted(source)}: {error}") from None
    if wanted is not None and node.dimension != wanted:
        raise units.mismatch(source, node.dimension, wanted)
    names = frozenset(parser.names)
    return Expression(source, node.dimension, names, tuple(parser.calls), tuple(parser.means), node.run)
