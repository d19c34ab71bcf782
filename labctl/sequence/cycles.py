"""The step that most protocols are made of: cycles at one amplitude, a list of them, or a ladder."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from typing import Annotated

from pydantic import Field

from labctl import units
from labctl.errors import InputError, quoted, suggest
from labctl.files import blaming
from labctl.schema import Number, Settings, validate
from labctl.sequence.parameters import Amount, Parameters
from labctl.sequence.scope import Leg, Mark, Measure, Scope
from labctl.sequence.steps import Pass, Step, check_alike, join, sign, toward
from labctl.sequence.tables import MAX_CYCLES, CyclesTable, LadderTable, Ratio, TrailingTable

Vertex = tuple[float, float]

ELLIPSE_SIDES = 72
#: Two figures of eight: a square lobe in each quadrant, each through the origin.
CLOVERLEAF: list[Vertex] = [
    *[(1, 0), (1, 1), (0, 1), (0, 0), (0, -1), (-1, -1), (-1, 0), (0, 0)],
    *[(1, 0), (1, -1), (0, -1), (0, 0), (0, 1), (-1, 1), (-1, 0), (0, 0)],
]
PATHS = ("line", "alternate", "cloverleaf", "ellipse")


class _Lists(Settings):
    trailing: list[Ratio] = Field([], max_length=1000)
    path: Annotated[list[tuple[Number, Number]], Field(min_length=1, max_length=1000)] | None = None


class Cycles(Step):
    def configure(self, table: CyclesTable, parameters: Parameters) -> None:
        self._table, self.until = table, table.until
        file, _, key = self.place.rpartition(": ")

        def amount(text: object, name: str) -> Amount | None:
            return None if text is None else parameters.amount(text, f"{self.place}.{name}")

        self._cycles = parameters.amount(table.cycles, f"{self.place}.cycles", units.NONE)
        if not self._cycles.roots:
            self._whole(self._cycles.expression({}), least=1)
        self._ladder: LadderTable | None = None
        self._listed: list[Amount] = []
        self._made: tuple[tuple[Scope, int, int, float, bool], Pass] | None = None
        self._start = self._add = self._to = None
        if isinstance(table.amplitude, dict):
            self._ladder = ladder = validate(LadderTable, table.amplitude, file, f"{key}.amplitude")
            self._start, self._add = (
                amount(ladder.start, "amplitude.from"),
                amount(ladder.add, "amplitude.add"),
            )
            self._to = amount(ladder.to, "amplitude.to")
            with blaming(f"{self.place}.amplitude"):
                self._check_ladder(ladder)
        else:
            texts = table.amplitude if isinstance(table.amplitude, list) else [table.amplitude]
            if not texts:
                raise InputError(f"{self.place}.amplitude: is empty; list at least one amplitude")
            self._listed = [parameters.amount(text, f"{self.place}.amplitude") for text in texts]
        self._negative, self._mean = amount(table.negative, "negative"), amount(table.mean, "mean")
        self._last = amount(table.until and table.until.drift, "until.drift")
        every = (*self._listed, self._start, self._add, self._to, self._negative, self._mean, self._last)
        self._amounts = [item for item in every if item is not None]
        check_alike(self._amounts)
        if isinstance(table.trailing, dict):
            trailing = validate(TrailingTable, table.trailing, file, f"{key}.trailing")
            self._trailing = [trailing.ratio] * trailing.cycles
        else:
            self._trailing = validate(_Lists, {"trailing": table.trailing or []}, file, key).trailing
        self._vertices = self._path(table, file, key)
        self._check_keys(table)

    @property
    def orbits(self) -> bool:
        return self._vertices is not None

    @property
    def patterned(self) -> bool:
        """Whether a cycle's axis or size depends on the count of cycles."""
        return bool(self._trailing) or self._table.path == "alternate"

    @property
    def constant(self) -> bool:
        """Whether it has a single amplitude."""
        return len(self._listed) == 1

    def _check_ladder(self, ladder: LadderTable) -> None:
        if (ladder.add is None) == (ladder.times is None):
            raise InputError('give add or times, as in { from = "10 mm", add = "5 mm", to = "40 mm" }')
        if ladder.start is None and (ladder.to is None or ladder.levels is None):
            raise InputError("give from; or to and levels, to count back from the last")
        if ladder.start and ladder.to and ladder.levels:
            raise InputError("give two of from, to and levels, not all three")
        until = self.until
        if not (ladder.to or ladder.levels or (until and (until.strength or until.drift or until.stroke))):
            raise InputError("never ends; give it to or levels, or give the step until = { strength = 0.8 }")

    def _path(self, table: CyclesTable, file: str, key: str) -> list[Vertex] | None:
        ratio = table.ratio or (0.5 if table.path == "ellipse" else 1.0)
        if not isinstance(table.path, str):
            vertices = validate(_Lists, {"path": table.path}, file, key).path or []
        elif table.path not in PATHS:
            raise InputError(
                f"{self.place}.path: {quoted(table.path)} is not a path; {suggest(table.path, PATHS)}"
            )
        elif table.path == "cloverleaf":
            vertices = CLOVERLEAF
        elif table.path == "ellipse":
            angles = (2 * math.pi * n / ELLIPSE_SIDES for n in range(ELLIPSE_SIDES))
            vertices = [(round(math.cos(angle), 12), round(math.sin(angle), 12)) for angle in angles]
        else:
            return None
        return [(x, y * ratio) for x, y in vertices]

    def _check_keys(self, table: CyclesTable) -> None:
        given = table.model_fields_set
        self._angle = None
        if table.angle is not None:
            with blaming(f"{self.place}.angle"):
                angle = units.quantity(table.angle, units.NONE)
                if not angle.unit:
                    raise InputError(f'{quoted(table.angle)} has no unit; write an angle, such as "45 deg"')
            self._angle = angle.value
        clashes = {
            "negative": (not self.constant or "negative_ratio" in given)
            and "a list, a ladder or negative_ratio",
            "axis": (table.path != "line" or "angle" in given) and "a path or an angle",
            "angle": table.path != "line" and "a path",
            "ratio": table.path == "line" and "a straight line",
            "mean": (table.path != "line" or "angle" in given) and "a path or an angle",
        }
        if self._vertices:
            clashes |= dict.fromkeys(("negative", "negative_ratio", "sides"), "an orbit")
        for name, other in clashes.items():
            if other and name in given:
                raise InputError(f"{self.place}.{name}: does not go with {other}; remove it")

    def _whole(self, count: float, least: int = 0) -> int:
        if not least <= count <= MAX_CYCLES or count != int(count):
            raise InputError(
                f"{self._cycles.place}: {count:.12g} should be a whole number from 1 to {MAX_CYCLES}"
            )
        return int(count)

    def _count(self, scope: Scope) -> int:
        return self._whole(scope.value(self._cycles))

    def passes(self, scope: Scope) -> int:
        return (self._count(scope) + len(self._trailing)) * (2 if self._table.path == "alternate" else 1)

    def _with_new_amounts(self, scope: Scope) -> Iterable[tuple[int, int]]:
        return ((level, 0) for level in range(len(self._listed) or 1) if self._count(scope))

    def _size(self, amount: Amount, direction: int, scope: Scope, gauge: Measure) -> float:
        return scope.positive(amount, direction) * scope.factor(amount, gauge)

    def _amplitude(self, level: int, direction: int, scope: Scope, gauge: Measure) -> float:
        ladder = self._ladder
        if ladder is None:
            return self._size(self._listed[level], direction, scope, gauge)
        anchor = self._start or self._to
        assert anchor is not None
        rungs = level if self._start else level + 1 - (ladder.levels or 0)
        value = self._size(anchor, direction, scope, gauge)
        if self._add is not None:
            value += rungs * self._size(self._add, direction, scope, gauge)
        else:
            value *= math.exp(min(rungs * math.log(ladder.times or 1.0), 200))
        if value <= 0:
            raise InputError(
                f"{self.place}.amplitude: has a level of zero or less when "
                "counted back from the last; give it fewer levels"
            )
        return value

    def _gauge(self, axis: str | int | None, scope: Scope) -> tuple[str, Measure]:
        found = scope.axis(axis, self.place)
        return found.name, scope.gauge(found, self.options.measure, self._amounts[0].dimension, self.place)

    def has_level(self, level: int, scope: Scope) -> bool:
        count = len(self._listed) or (self._ladder and self._ladder.levels) or MAX_CYCLES + 1
        if level >= count or not self._count(scope):
            return False
        gauge = self._gauge(self._table.axis, scope)[1]
        self._amplitude(level, 0, scope, gauge)  # it refuses a level of zero or less
        sides = self._directions() if scope.rule and scope.rule.directions == "each" else (0,)
        for end in (self._to, self._last):
            if not (end and self._comparable(end, scope)):
                continue
            if any(
                self._amplitude(level, side, scope, gauge) > self._size(end, side, scope, gauge) * (1 + 1e-9)
                for side in sides
            ):
                if level == 0 and not end.roots and not self._amounts[0].roots:
                    raise InputError(
                        f"{end.place}: is below the first amplitude, so the step would do nothing"
                    )
                return False
        return True

    def size(self, scope: Scope) -> int:
        """Its count of cycles, if nothing ends it early; or some count beyond the limit."""
        levels = bisect_left(range(MAX_CYCLES + 1), True, key=lambda level: not self.has_level(level, scope))
        return levels * self.passes(scope)

    @property
    def open_ended(self) -> bool:
        """Whether only the stroke, or the specimen, will end it."""
        return self._ladder is not None and not (self._to or self._ladder.levels or self._last)

    def outgrows_unknown_yield(self, scope: Scope) -> bool:
        """Whether its count of levels cannot be told until yield is found."""
        ends = [end for end in (self._to, self._last) if end]
        counted = self._ladder is None or self._ladder.levels
        return not counted and not any(self._comparable(end, scope) for end in ends)

    def _comparable(self, end: Amount, scope: Scope) -> bool:
        """While yield is unknown, only an estimate lets its multiples be compared with fixed lengths."""
        if not scope.unknown(0) or scope.rests_on_yield(end) == scope.rests_on_yield(self._amounts[0]):
            return True
        if scope.has_no_yield():
            return False
        # A fixed end beyond yield waits for the true value. Any other must act before that is found.
        gauge = self._gauge(self._table.axis, scope)[1]
        return scope.rests_on_yield(end) or self._size(end, 0, scope, gauge) <= scope.yield_value()

    def needs_estimate(self, scope: Scope) -> bool:
        """Whether it mixes fixed lengths with a yield that is neither found nor estimated."""
        parts = [amount for amount in (self._amounts[0], self._add, self._mean) if amount]
        ends = [amount for amount in (self._to, self._last) if scope.rests_on_yield(amount)]
        return len({scope.awaits_yield(amount) for amount in (*parts, *ends)}) > 1

    def make(self, level: int, index: int, scope: Scope) -> Pass:
        cycles = max(self._count(scope), 1)
        index = max(min(index, self.passes(scope) - 1), 0)  # the count may have been lowered meanwhile
        second, place = divmod(index, cycles + len(self._trailing))
        share = 1.0 if place < cycles else self._trailing[place - cycles]
        key = (scope, level, second, share, index == self.passes(scope) - 1)
        if self._made is None or self._made[0] != key:  # thousands of cycles may be alike
            self._made = key, self._make(*key)
        return self._made[1]

    def _make(self, scope: Scope, level: int, second: int, share: float, last: bool) -> Pass:
        table = self._table
        if self._vertices:
            return Pass(self._orbit(level, share, last, scope), True)
        if self._angle is not None:
            spread = [(0, round(math.cos(self._angle), 12)), (1, round(math.sin(self._angle), 12))]
            lines = [self._line(axis, level, share * part, scope) for axis, part in spread]
            return Pass([join(legs, self.place) for legs in zip(*lines, strict=True)], True)
        if table.path == "alternate":
            return Pass(
                self._line(second, level, share * ((table.ratio or 1.0) if second else 1.0), scope), True
            )
        return Pass(self._line(table.axis, level, share, scope), True)

    def _directions(self) -> tuple[int, ...]:
        """The signs of a cycle's peaks, in their order."""
        first = 1 if self.options.first == "positive" else -1
        return {"both": (first, -first), "positive": (1,), "negative": (-1,)}[self._table.sides]

    def _line(self, axis: str | int | None, level: int, share: float, scope: Scope) -> list[Leg]:
        table, (name, gauge) = self._table, self._gauge(axis, scope)
        directions = self._directions()
        mean = scope.value(self._mean) * scope.factor(self._mean, gauge) if self._mean else 0.0
        whole = len(directions) == 1
        back = toward(gauge, name, mean, "zero", 0, self.curve("both" if whole else "in"))
        back = back._replace(multiple=scope.multiple(mean, self._mean))
        if self.options.return_to == "zero-load":
            back = toward(scope.force_gauge(scope.axes[name], self.place), name, 0.0, "zero", 0, "line")
        legs = []
        for direction in directions:
            if direction < 0 and self._negative:
                used, size = [self._negative], self._size(self._negative, -1, scope, gauge)
            else:
                used = self._listed[level : level + 1] or [
                    a for a in (self._start or self._to, self._add) if a
                ]
                size = self._amplitude(level, direction, scope, gauge)
                size *= table.negative_ratio if direction < 0 else 1.0
            target = mean + direction * share * size
            peak = toward(gauge, name, target, "peak", direction, self.curve("both" if whole else "out"))
            multiple = scope.multiple(target, *used, self._mean)
            legs += [peak._replace(multiple=multiple, heading=direction * sign(share)), back]
        return legs

    def _orbit(self, level: int, share: float, last: bool, scope: Scope) -> Sequence[Leg]:
        assert self._vertices is not None
        gauges = [self._gauge(0, scope), self._gauge(1, scope)]
        first = 1 if self.options.first == "positive" else -1
        smooth = self._table.path == "ellipse"
        used = self._listed[level : level + 1] or self._amounts

        def to(vertex: Vertex, mark: Mark) -> Leg:
            legs = []
            for (name, gauge), part in zip(gauges, vertex, strict=True):
                direction = sign(first * part)
                target = first * part * share * self._amplitude(level, direction, scope, gauge)
                leg = toward(gauge, name, target, mark, direction, "line" if smooth else self.curve("both"))
                legs.append(leg._replace(multiple=scope.multiple(target, *used)))
            return join(legs, self.place)

        legs = [
            to(vertex, "zero" if not any(vertex) else "" if smooth and all(vertex) else "peak")
            for vertex in self._vertices
        ]
        if any(self._vertices[-1]):
            if self._vertices[-1] != self._vertices[0]:
                legs.append(to(self._vertices[0], ""))
            if last:
                legs.append(to((0, 0), "zero"))
        return legs
