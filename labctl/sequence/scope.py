"""What a step needs to turn its expressions into legs: the rig, the parameters, and yield so far."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from labctl import units
from labctl.errors import InputError, quoted, suggest
from labctl.rig.model import Axis, Rig
from labctl.sequence.parameters import Amount, Parameters
from labctl.sequence.tables import Method
from labctl.units import FORCE, LENGTH, NONE, Dimension

Mark = Literal["", "peak", "zero", "target"]
Curve = Literal["line", "out", "in", "both"]

#: Without a rate in the protocol: this share of the slowest actuator's limit, and at most this, in m/s.
DEFAULT_RATE_SHARE, DEFAULT_RATE = 0.25, 0.002


class Leg(NamedTuple):
    """The smallest piece of a protocol."""

    kind: Literal["move", "seek", "dwell", "pause", "axial", "hybrid"]
    #: Where it ends, by axis: a displacement, or for a seek the reading of `channel`.
    point: Mapping[str, float] = {}
    channel: str = ""
    dimension: Dimension = LENGTH
    mark: Mark = ""
    #: The sign of a peak.
    direction: int = 0
    #: For a sine: slowing out to a peak, speeding in from one, or both.
    curve: Curve = "line"
    #: A dwell's length, or the time that a history allows for this leg.
    seconds: float = 0.0
    text: str = ""
    #: While yield is unknown and this leg's end rests on it: that end, as a multiple of yield.
    multiple: float | None = None
    #: For a peak: the way in which the axis that moves most must arrive. 0 on an orbit.
    heading: int = 0
    #: For a leg that is no peak of the record: whether the operator would take its end for one.
    turns: bool = False


@dataclass(frozen=True)
class YieldRule:
    """How the parameter that stands for yield is found."""

    parameter: str
    method: Method
    gauges: tuple[str, ...]
    directions: Literal["first", "each", "average"]
    estimate: float | None
    bound: float | None


class Measure(NamedTuple):
    """What a step's targets are measured on. With no channel, it is the actuator's own displacement."""

    channel: str
    dimension: Dimension


@dataclass(eq=False)
class Scope:
    parameters: Parameters
    rule: YieldRule | None
    #: None when a protocol is only being shown.
    rig: Rig | None
    #: Yield as found so far, by direction.
    found: Mapping[int, float] = field(default_factory=dict)
    #: Stand-ins for parameters that are not set, for showing a protocol in multiples of them.
    assumed: Mapping[str, float] = field(default_factory=dict)
    #: Yield and its estimate are in the unit of the channel on which it is found. The parameter is that
    #: divided by this: by the height, if the parameter is a drift and the channel reads a length.
    yield_factor: float = 1.0
    #: To see which legs rest on yield, although its value is given.
    as_if_searching: bool = False

    def __post_init__(self) -> None:
        if self.rule is not None and self.rule.estimate:
            self.rule = replace(self.rule, estimate=self.rule.estimate * self.yield_factor)
        generic = {name: Axis(name, {name: 1.0}, "displacement", "force") for name in "xyz"}
        self.axes = generic if self.rig is None else self.rig.axes
        self._values = {direction: self.parameters.values(self._given(direction)) for direction in (1, -1, 0)}

    @property
    def searching(self) -> bool:
        """Whether yield is left for the test to find."""
        if self.rule is None:
            return False
        return self.as_if_searching or not self.parameters.is_set(self.rule.parameter)

    def unknown(self, direction: int) -> bool:
        if not self.searching or self.rule is None:
            return False
        return (
            not self.found
            if self.rule.directions == "first" or not direction
            else direction not in self.found
        )

    def yield_value(self, direction: int = 0) -> float:
        """Yield as found, else its estimate, else 1 so that targets come out as multiples of it."""
        assert self.rule is not None
        if self.rule.directions == "each" and direction in self.found:
            return self.found[direction]
        return sum(self.found.values()) / len(self.found) if self.found else self.rule.estimate or 1.0

    def _given(self, direction: int) -> dict[str, float]:
        if self.rule is None or not self.searching:
            return dict(self.assumed)
        return {**self.assumed, self.rule.parameter: self.yield_value(direction) / self.yield_factor}

    def has_no_yield(self) -> bool:
        """Whether yield is neither found nor estimated, so that its value is only a stand-in."""
        return self.rule is not None and self.searching and not (self.found or self.rule.estimate)

    def parameter(self, name: str, direction: int = 0) -> float | None:
        return self._values[direction].get(name)

    def strength(self) -> float:
        """The stated strength of the first axis, in its stronger direction; 0 if none is stated."""
        return max(abs(self.parameter(name) or 0.0) for name in ("strength", "negative_strength"))

    def values(self) -> Mapping[str, float]:
        return self._values[0]

    def value(self, amount: Amount, direction: int = 0) -> float:
        values = self._values[direction]
        if not amount.expression.names <= values.keys():
            name = min(
                root for root in amount.roots if root not in values and not self.parameters.is_set(root)
            )
            raise self.parameters.missing(name, amount.place)
        value = float(amount.expression(values))
        if not math.isfinite(value):
            raise InputError(f"{amount.place}: {quoted(amount.expression.text)} has no finite value")
        return value

    def positive(self, amount: Amount, direction: int = 0) -> float:
        value = self.value(amount, direction)
        if value <= 0:
            raise InputError(f"{amount.place}: {quoted(amount.expression.text)} should be greater than 0")
        return value

    def rests_on_yield(self, amount: Amount | None) -> bool:
        return amount is not None and self.rule is not None and self.rule.parameter in amount.roots

    def awaits_yield(self, amount: Amount | None) -> bool:
        """Whether it has no true value until yield is found."""
        return self.rests_on_yield(amount) and self.has_no_yield()

    def multiple(self, target: float, *amounts: Amount | None) -> float | None:
        """For a target that rests on yield, while that is unknown on the target's side."""
        direction = 1 if target > 0 else -1
        if target and self.unknown(direction) and any(map(self.rests_on_yield, amounts)):
            return abs(target) / self.yield_value(direction)
        return None

    def axis(self, name: str | int | None, place: str) -> Axis:
        """An axis by name or index. x, y and z also stand for the first, second and third."""
        if name in self.axes:
            return self.axes[str(name)]
        index = name if isinstance(name, int) else {None: 0, "x": 0, "y": 1, "z": 2}.get(name)
        if index is None:
            raise InputError(f"{place}: the rig has no axis {quoted(name)}; {suggest(str(name), self.axes)}")
        if index >= len(self.axes):
            count = ("an actuator under displacement control", "two axes", "three axes")[index]
            raise InputError(f"{place}: needs {count}, and the rig has {len(self.axes) or 'none'}")
        return list(self.axes.values())[index]

    def force_gauge(self, axis: Axis, place: str) -> Measure:
        if axis.force is None:
            raise InputError(f"{place}: needs a force, and the rig's axis {axis.name} has no force channel")
        return Measure(axis.force, FORCE)

    def gauge(
        self, axis: Axis, measure: str | Mapping[str, str] | None, kind: Dimension, place: str
    ) -> Measure:
        """What targets of this kind are measured on, along an axis."""
        if isinstance(measure, Mapping):
            measure = {self.axis(name, place).name: channel for name, channel in measure.items()}.get(
                axis.name
            )
        if measure is not None and self.rig is None:
            return Measure(measure, kind)
        if measure is not None and self.rig is not None:
            known = self.rig.dimensions()
            if measure not in known:
                raise InputError(
                    f"{place}: the rig has no channel {quoted(measure)}; {suggest(measure, known)}"
                )
            if kind != FORCE or known[measure] == FORCE:
                own = self.rig.actuators[next(iter(axis.weights))].feedback
                return Measure("" if measure == own else measure, known[measure])
        return self.force_gauge(axis, place) if kind == FORCE else Measure("", LENGTH)

    def factor(self, amount: Amount, gauge: Measure) -> float:
        """1, or the height where `amount` is a drift and the gauge reads a length."""
        text = amount.expression.text
        if amount.dimension == gauge.dimension:
            return 1.0
        # A bare "10" is a forgotten unit far more often than a drift.
        if (amount.dimension, gauge.dimension) != (NONE, LENGTH) or not (
            re.search("[%/]|rad", text) or amount.roots
        ):
            drift = ', or a drift, such as "2 %"' if gauge.dimension == LENGTH else ""
            raise InputError(
                f"{amount.place}: {units.mismatch(text, amount.dimension, gauge.dimension)}{drift}"
            )
        height = self.parameter("height")
        if height is None:
            raise self.parameters.missing("height", amount.place)
        if not height > 0:
            raise InputError(f"{amount.place}: needs a height greater than 0")
        return height

    def default_rate(self) -> float:
        if self.rig is None or not self.axes:
            return DEFAULT_RATE
        return min(DEFAULT_RATE, DEFAULT_RATE_SHARE * min(map(self.rig.max_rate, self.axes.values())))

    def show(self, value: float, axis: str, channel: str = "", signed: bool = False) -> str:
        """A displacement along an axis, or a channel's reading, in the rig's own unit."""
        if self.rig is None:
            return units.show(value, "mm")
        name = channel or self.rig.actuators[next(iter(self.axes[axis].weights))].feedback
        return ("+" if signed and value > 0 else "") + units.show(value, self.rig.quantity(name).unit)
