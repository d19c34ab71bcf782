"""Every channel of a run or a file, with a study's derived ones. Each is read only when it is asked for."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from labctl import units
from labctl.analysis import bars
from labctl.cells import known_unit
from labctl.errors import InputError, quoted, suggest
from labctl.expression import Expression, Formula, parse_expression
from labctl.files import blaming
from labctl.readers import column_choice
from labctl.readers.table import Field, Table
from labctl.record.reader import Record
from labctl.record.samples import Array, Series
from labctl.report.request import DerivedChannelRequest
from labctl.report.scales import Scale

#: About as many readings of a run are in memory at once.
MOST_HELD = 8_000_000
#: A channel is not interpolated across a gap of more than this many of its usual steps.
WIDEST_GAP = 3.5


def _of_history(law: Any) -> Formula:
    def run(strain: Any, yield_stress: Any, modulus: Any) -> Any:
        if np.ndim(strain) != 1 or np.ndim(yield_stress) or np.ndim(modulus):
            raise InputError(
                "a bar's stress needs a strain channel, then a constant yield stress and a constant modulus"
            )
        return law(strain, yield_stress, modulus)

    arguments = {"strain": units.NONE, "yield_stress": units.STRESS, "modulus": units.STRESS}
    return Formula(run, arguments, units.STRESS)


#: These need a channel's whole history, so a rig file cannot have them.
_BAR_LAWS = {"bar_stress": _of_history(bars.bar_stress), "ramberg_osgood": _of_history(bars.ramberg_osgood)}


def identifier(name: str) -> str:
    """A column's name as an expression writes it: `LVDT 1` is `LVDT_1`."""
    word = re.sub(r"\W+", "_", name).strip("_")
    return word if re.match(r"[^\W\d]", word) else f"_{word}"


def resampled(series: Series, times: Array) -> Array:
    """Straight between the readings. NaN outside them, and inside a gap."""
    if times is series.time:
        return series.value
    if not len(series.time):
        return np.full(len(times), np.nan)
    upper = np.searchsorted(series.time, times).clip(0, len(series.time) - 1)
    span = series.time[upper] - series.time[(upper - 1).clip(0)]
    usual = np.median(np.diff(series.time)) if len(series.time) > 1 else 0.0
    values = np.interp(times, series.time, series.value, left=np.nan, right=np.nan)
    between = np.where(span <= WIDEST_GAP * usual, values, np.nan)
    return np.where(series.time[upper] == times, series.value[upper], between)


def together(series: Sequence[Series]) -> tuple[Array, list[Array]]:
    """The times of the slowest, and the values of each at those times."""
    times = min((own.time for own in series), key=len)
    return times, [resampled(own, times) for own in series]


class Channels(ABC):
    """Values are stored in SI where the unit is known. Times are a run's seconds, or a file's rows."""

    def __init__(self, own_units: Mapping[str, str], system: units.System | None) -> None:
        self._system = system
        self._own_units: dict[str, units.Unit | None] = {}
        self._derived: dict[str, Expression] = {}
        #: How each is shown. Its `conversion` applies to the stored values.
        self.scales: dict[str, Scale] = {}
        #: The text of every derived channel, the rig's included.
        self.expressions: dict[str, str] = {}
        for name, unit in own_units.items():
            self._add(name, unit, self._unit(unit))

    def _unit(self, text: str) -> units.Unit | None:
        return known_unit(text) if text else None

    def _add(self, name: str, text: str, own: units.Unit | None) -> None:
        self._own_units[name] = own
        if own is None:
            self.scales[name] = Scale(name, text, None)
            return
        shown = units.unit("µε") if own.text == "strain" else units.output_unit(own.text, self._system)
        self.scales[name] = Scale(name, shown.text, shown, 1 / shown.factor)

    @abstractmethod
    def _read(self, names: Sequence[str]) -> dict[str, Series]:
        """The source's own channels."""

    def _batch_size(self) -> int:
        return 1

    def find(self, text: str) -> str | None:
        """The channel of this name, in any letter case, or as an expression writes it."""
        if text in self.scales:
            return text
        wanted = text.lower()
        return next(
            (name for name in self.scales if wanted in (name.lower(), identifier(name).lower())), None
        )

    def require(self, text: str) -> str:
        if (name := self.find(text)) is None:
            raise InputError(f"there is no channel {quoted(text)}; {suggest(text, self.scales)}")
        return name

    def _operands(self) -> dict[str, str]:
        """Each channel, by the name that an expression gives it."""
        return {identifier(name): name for name in reversed(self.scales)} | {n: n for n in self.scales}

    def parse(self, text: str, wanted: units.Dimension | None = None) -> Expression:
        """A column without a unit counts as a plain number."""
        operands = self._operands()
        scales = {key: self.scales[name] for key, name in operands.items() if re.fullmatch(r"\w+", key)}
        known = {key: scale.unit.dimension if scale.unit else units.NONE for key, scale in scales.items()}
        words = dict.fromkeys(re.findall(r"[^\W\d]\w*", text[: units.MAX_TEXT]))
        unknown = [scales[word] for word in words if word in scales and scales[word].unit is None]
        hint = ""
        if unknown:
            hint = f"{quoted(unknown[0].name)} has no known unit; give it one under [tests.columns]"
        if any(scale.text for scale in unknown):
            raise InputError(hint)
        try:
            expression = parse_expression(text, known, wanted, _BAR_LAWS)
        except InputError as error:
            raise InputError(f"{error}. Note that {hint}" if hint else str(error)) from None
        if not expression.names:
            raise InputError(f"{quoted(text)} uses no channel; name at least one")
        return expression

    def define(self, derived: Mapping[str, DerivedChannelRequest]) -> None:
        """Add a study's derived channels, which may use each other in any order."""
        for name in derived:
            if name in self._operands():
                raise InputError(
                    f"derived.{name}: the source has a channel of this name; choose another name"
                )
        waiting = {
            name: set(re.findall(r"\b[^\W\d]\w*\b(?!\s*\()", item.text[: units.MAX_TEXT])) & derived.keys()
            for name, item in derived.items()
        }
        while waiting:
            ready = [name for name, needs in waiting.items() if not needs & waiting.keys()]
            if not ready:
                raise InputError(
                    f"derived.{next(iter(waiting))}: depends on itself, through {', '.join(waiting)}; write "
                    "one of these in terms of measured channels"
                )
            for name in ready:
                with blaming(f"derived.{name}"):
                    self._define(name, derived[name])
                del waiting[name]

    def _define(self, name: str, item: DerivedChannelRequest) -> None:
        expression = self.parse(item.text)
        if item.unit is None:
            used = [self._own_units[own] for own in sorted(self._uses(expression))]
            unit = expression.default_unit([own.text for own in used if own])
        elif (stated := units.unit(item.unit)).dimension == expression.dimension:
            unit = stated.text
        else:
            raise InputError(
                f"it gives {units.describe(expression.dimension)}, but {quoted(item.unit)} is not a unit of "
                "that; correct the unit, or leave it out"
            )
        self._derived[name] = expression
        self.expressions[name] = expression.text
        self._add(name, unit, units.unit(unit))

    def _uses(self, expression: Expression) -> set[str]:
        operands = self._operands()
        return {operands[name] for name in expression.names}

    def _gather(self, names: Sequence[str]) -> dict[str, Series]:
        """These channels, and those that they rest on."""
        needed = set(names)
        for name, expression in reversed(self._derived.items()):
            if name in needed:
                needed |= self._uses(expression)
        found = self._read([name for name in self.scales if name in needed and name not in self._derived])
        for name, expression in self._derived.items():
            if name in needed:
                with blaming(f"derived.{name}"):
                    found[name] = self._calculate(expression, found)
        return found

    def _calculate(self, expression: Expression, found: Mapping[str, Series]) -> Series:
        operands = self._operands()
        keys = sorted(expression.names)
        times, values = together([found[operands[key]] for key in keys])
        with np.errstate(all="ignore"):
            result = expression(dict(zip(keys, values, strict=True)))
        return Series(times, np.where(np.isfinite(result), result, np.nan) + np.zeros(len(times)))

    def calculate(self, expression: Expression) -> Series:
        """At the readings of its slowest channel."""
        return self._calculate(expression, self._gather(sorted(self._uses(expression))))

    def stored(self, name: str) -> Series:
        return self._gather([name])[name]

    def each(self, names: Sequence[str]) -> Iterator[tuple[str, Series]]:
        """Each channel in turn. A long run's are read a few at a time."""
        step = self._batch_size()
        for start in range(0, len(names), step):
            found = self._gather(names[start : start + step])
            yield from ((name, found[name]) for name in names[start : start + step])
            del found  # before the next are read

    def as_field(self, name: str, number: int, values: Array) -> Field:
        """Stored values as a column of a table, in the channel's own unit."""
        own = self._own_units[name]
        if own is None:
            return Field(number, name, self.scales[name].text, values)
        return Field(number, name, own.text, values / own.factor)


class RunChannels(Channels):
    def __init__(self, record: Record, system: units.System | None) -> None:
        super().__init__({name: info.unit or "1" for name, info in record.channels.items()}, system)
        self.expressions = {
            name: info.expression for name, info in record.channels.items() if info.expression
        }
        self._folder = record.folder
        periods = [stream.period for stream in record.streams.values() if stream.period]
        self._most_readings = record.status().get("time", 0.0) / min(periods, default=math.inf)

    def _unit(self, text: str) -> units.Unit:
        return units.unit(text)

    def _read(self, names: Sequence[str]) -> dict[str, Series]:
        with Record(self._folder) as record:
            return record.series(*names)

    def _batch_size(self) -> int:
        return max(int(MOST_HELD // max(self._most_readings, 1)), 1)


class FileChannels(Channels):
    def __init__(self, table: Table, system: units.System | None) -> None:
        self._fields: dict[str, Field] = {}
        for item in table.numeric:
            if not column_choice.is_time(item):
                name = f"{item.label} ({item.number})" if item.label in self._fields else item.label
                self._fields[name] = item
        self._rows = np.arange(len(table), dtype=float)
        super().__init__({name: item.unit for name, item in self._fields.items()}, system)

    def _read(self, names: Sequence[str]) -> dict[str, Series]:
        """An empty cell is no reading: a file does not tell it from a bad one."""
        found = {}
        for name in names:
            own = self._unit(self._fields[name].unit)
            values = self._fields[name].values * (own.factor if own else 1.0)
            read = np.isfinite(values)
            found[name] = Series(self._rows, values) if read.all() else Series(self._rows[read], values[read])
        return found
