"""The kinds of step, but for cycles. A step is levels of passes, and a pass is a few legs."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from labctl import units
from labctl.errors import InputError, quoted
from labctl.files import blaming
from labctl.sequence.parameters import Amount, Parameters
from labctl.sequence.scope import Curve, Leg, Mark, Measure, Scope
from labctl.sequence.tables import Defaults, UntilTable
from labctl.units import FORCE, LENGTH, SPEED, TIME

#: The least rate, in m/s: under a millimetre in a year.
SLOWEST = 1e-11


class Pass(NamedTuple):
    legs: Sequence[Leg]
    #: Whether it begins a numbered cycle.
    counts: bool = False


def sign(value: float) -> int:
    return (value > 0) - (value < 0)


def toward(gauge: Measure, axis: str, target: float, mark: Mark, direction: int, curve: Curve) -> Leg:
    return Leg("seek" if gauge.channel else "move", {axis: target}, *gauge, mark, direction, curve)


class Step:
    """Its base: one level of one pass, and the keys that every moving step shares."""

    until: UntilTable | None = None

    def __init__(
        self, place: str, options: Defaults, parameters: Parameters, places: Mapping[str, str]
    ) -> None:
        """`places` says where each key of `options` was written, if not in the step itself."""
        self.place, self.options = place, options

        def amount(key: str, text: str | None, wanted: units.Dimension | None) -> Amount | None:
            where = places.get(key.partition(".")[0], f"{place}.{key}")
            return None if text is None else parameters.amount(text, where, wanted)

        self.rate = amount("rate", options.rate, SPEED)
        self.bound = amount("bound", options.bound, None)
        self.every = amount("load_points.every", options.load_points.every, None)
        self.peak_dwell = amount("at_peaks", None if options.at_peaks == "pause" else options.at_peaks, TIME)
        if self.every and self.every.dimension not in (LENGTH, FORCE, TIME):
            raise InputError(
                f"{self.every.place}: {quoted(self.every.expression.text)} is not an interval; "
                'write a length, a force or a time, such as "5 mm"'
            )

    def has_level(self, level: int, scope: Scope) -> bool:
        return level == 0

    def passes(self, scope: Scope) -> int:
        """How many passes each level has."""
        return 1

    def make(self, level: int, index: int, scope: Scope) -> Pass:
        raise NotImplementedError

    def first_on_yield(self, scope: Scope) -> Pass | None:
        """The first pass with a target that rests on yield. `scope` must not know yield yet."""
        passes = (self.make(level, index, scope) for level, index in self._with_new_amounts(scope))
        return next((one for one in passes if any(leg.multiple is not None for leg in one.legs)), None)

    def _with_new_amounts(self, scope: Scope) -> Iterable[tuple[int, int]]:
        """The level and the index of each pass that may be the first to use one of its amounts."""
        return ()

    def speed(self, scope: Scope) -> float:
        if self.rate is None or scope.awaits_yield(self.rate):
            return scope.default_rate()
        speed = scope.positive(self.rate)
        if speed < SLOWEST:
            raise InputError(
                f"{self.rate.place}: {quoted(self.rate.expression.text)} "
                "is so slow that the move would never end"
            )
        return speed

    def reach(self, scope: Scope) -> float | None:
        """How far from zero a move toward a reading may go, if the step says."""
        if self.bound is None or scope.awaits_yield(self.bound):
            return None
        return scope.positive(self.bound) * scope.factor(self.bound, Measure("", LENGTH))

    def scans_at(self, mark: Mark) -> bool:
        wanted = self.options.load_points.at
        return bool(mark) and ("zeros" if mark == "zero" else "peaks") in wanted

    def curve(self, curve: Curve) -> Curve:
        return curve if self.options.shape == "sine" else "line"


class Still(Step):
    """A dwell, a pause, or the axial load going on or off."""

    def __init__(
        self,
        place: str,
        options: Defaults,
        parameters: Parameters,
        places: Mapping[str, str],
        leg: Leg,
        dwell: str | None = None,
    ) -> None:
        super().__init__(place, options, parameters, places)
        self._leg = leg
        self._dwell = None if dwell is None else parameters.amount(dwell, f"{place}.dwell", TIME)

    def make(self, level: int, index: int, scope: Scope) -> Pass:
        return Pass([self._leg._replace(seconds=scope.positive(self._dwell) if self._dwell else 0.0)])


class Ramp(Step):
    """`to`: one move to a displacement, a force or a reading, or to a point on several axes."""

    def configure(self, to: object, axis: str | None, parameters: Parameters) -> None:
        place = f"{self.place}.to"
        if isinstance(to, dict) and (axis or not to):
            raise InputError(f'{place}: write one target and an axis, or a table such as {{ x = "5 mm" }}')
        given: dict[str | None, object] = dict(to.items()) if isinstance(to, dict) else {axis: to}
        self._targets = {name: parameters.amount(text, place) for name, text in given.items()}

    def _with_new_amounts(self, scope: Scope) -> Iterable[tuple[int, int]]:
        return [(0, 0)]

    def make(self, level: int, index: int, scope: Scope) -> Pass:
        legs = []
        for name, amount in self._targets.items():
            axis = scope.axis(name, self.place)
            gauge = scope.gauge(axis, self.options.measure, amount.dimension, self.place)
            direction = sign(scope.value(amount))
            target = scope.value(amount, direction) * scope.factor(amount, gauge)
            leg = toward(gauge, axis.name, target, "target", direction, self.curve("both"))
            legs.append(leg._replace(multiple=scope.multiple(target, amount)))
        leg = join(legs, self.place)
        return Pass([leg._replace(turns=any(leg.point.values()))])


def join(legs: Sequence[Leg], place: str) -> Leg:
    """One leg that moves several axes at once."""
    if len(legs) == 1:
        return legs[0]
    if any(leg.kind == "seek" for leg in legs):
        raise InputError(
            f"{place}: moves several axes at once, so its targets must be their own displacements"
        )
    lead = max(legs, key=lambda leg: leg.multiple or 0.0)
    longest = max(legs, key=lambda leg: max(map(abs, leg.point.values())))
    point = {axis: value for leg in legs for axis, value in leg.point.items()}
    return lead._replace(point=point, heading=longest.heading)


class Points(Step):
    """A list of peaks, or a history: one pass for each row."""

    def configure(
        self,
        columns: Mapping[str | None, Sequence[float]],
        scale: Amount,
        times: Sequence[float] | None = None,
        amounts: Sequence[Amount] = (),
    ) -> None:
        """Each target is `scale` times a number of `columns`; or, with `amounts`, one of those."""
        self._columns, self._scale, self._times, self._amounts = columns, scale, times, amounts
        self._count = len(amounts) or len(next(iter(columns.values())))
        self._stops = True

    def run_through(self) -> None:
        """A history keeps its timing, so it waits nowhere unless its step asks for load points."""
        self._stops = False

    def passes(self, scope: Scope) -> int:
        return self._count

    def _with_new_amounts(self, scope: Scope) -> Iterable[tuple[int, int]]:
        rests_on_yield = any(map(scope.rests_on_yield, (self._scale, *self._amounts)))
        return ((0, index) for index in range(self._count if rests_on_yield else 0))

    def _leg(self, index: int, scope: Scope) -> Leg:
        legs = []
        amount = self._amounts[index] if self._amounts else self._scale
        for name, column in self._columns.items():
            axis, number = scope.axis(name, self.place), 1.0 if self._amounts else column[index]
            gauge = scope.gauge(axis, self.options.measure, amount.dimension, self.place)
            direction = sign(number * scope.value(amount))
            target = number * scope.value(amount, direction) * scope.factor(amount, gauge)
            leg = toward(gauge, axis.name, target, "", direction, "line")
            legs.append(leg._replace(multiple=scope.multiple(target, amount)))
        return join(legs, self.place)

    def _number(self, index: int, scope: Scope) -> float:
        """A row's first number, in a form that serves to compare it with its neighbours."""
        if not 0 <= index < self._count:
            return 0.0
        if self._amounts:
            return next(iter(self._leg(index, scope).point.values()))
        return next(iter(self._columns.values()))[index] * sign(scope.value(self._scale))

    def make(self, level: int, index: int, scope: Scope) -> Pass:
        leg = self._leg(index, scope)
        before, here, after = (self._number(index + shift, scope) for shift in (-1, 0, 1))
        heading, first = (
            sign(here - before),
            sign(self._number(0, scope)) or sign(self._number(1, scope)) or 1,
        )
        turned = heading != sign(before - self._number(index - 2, scope))
        counts = heading == first and turned
        if self._times is not None and index:
            leg = leg._replace(seconds=self._times[index] - self._times[index - 1])
        peak = heading != 0 and (index == self._count - 1 or sign(after - here) != heading)
        if not self._stops:
            return Pass([leg._replace(mark="target" if index == self._count - 1 else "", turns=peak)], counts)
        is_peak = peak and not (index == self._count - 1 and here == 0)
        mark: Mark = "peak" if is_peak else "" if self._times is not None else "target"
        leg = leg._replace(mark=mark, curve=self.curve("both"), turns=mark == "target" and here != 0)
        arrives = heading if is_peak and len(leg.point) == 1 else 0
        if before * here < 0 and len(leg.point) == 1 and self._times is None:
            zero = leg._replace(point=dict.fromkeys(leg.point, 0.0), mark="zero", direction=0, multiple=None)
            zero = zero._replace(turns=False)
            return Pass(
                [
                    zero._replace(curve=self.curve("in")),
                    leg._replace(curve=self.curve("out"), heading=arrives),
                ],
                counts,
            )
        return Pass([leg._replace(heading=arrives)], counts)


def check_alike(amounts: Sequence[Amount]) -> None:
    """Lengths and drifts may be mixed in one step, but not with forces."""
    for amount in amounts[1:]:
        if (amount.dimension == FORCE) != (amounts[0].dimension == FORCE):
            with blaming(amount.place):
                raise units.mismatch(amount.expression.text, amount.dimension, amounts[0].dimension)
