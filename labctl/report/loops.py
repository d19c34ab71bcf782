"""One axis of a source, evaluated in the units in which it is shown."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from labctl import units
from labctl.analysis import Analysis, Missing, PDelta, analyze, repeats
from labctl.analysis.arrays import Array, as_json
from labctl.analysis.average import Average, average_envelope
from labctl.analysis.evaluate import Peak, Ultimate, Yield
from labctl.analysis.loop_points import LoopPoint, loop_points
from labctl.analysis.yielding import TITLES
from labctl.errors import InputError, quoted
from labctl.files import blaming
from labctl.readers.source import Source
from labctl.report.channels import Channels
from labctl.report.scales import Scale, energy_unit, one_of, plain_number, scale_of, stiffness_unit
from labctl.report.settings import EvaluationSettings

DEFAULT_METHOD = "eeep"
_FORCE_SIGNS = {"same": 1, "opposite": -1}


class Height(NamedTuple):
    """The length that a run or a specimen gives for drift, and which length that is."""

    metres: float
    what: str


class QuotedSide(NamedTuple):
    """What a paper quotes of one direction, or of their average."""

    peak: Peak | Missing
    yielded: Yield | Missing
    ultimate: Ultimate | Missing

    @property
    def doubt(self) -> str | None:
        return self.yielded.doubt if isinstance(self.yielded, Yield) else None

    @property
    def lower_bound(self) -> bool:
        return isinstance(self.ultimate, Ultimate) and self.ultimate.lower_bound


@dataclass(frozen=True)
class EvaluatedLoop:
    #: Its axis, in a run that has several.
    axis: str | None
    x: Scale
    y: Scale
    energy_unit: str
    #: What a product of x and y is multiplied by to be in the unit of energy.
    energy_factor: float
    choice: str
    time: Array | None
    #: Each row's place among the other channels' readings: its time in a run, and its row in a file.
    clock: Array | None
    #: What x is divided by to give drift, in the unit of x, and which length that is.
    height: float | None
    height_from: str | None
    failure: float
    ultimate_limit: float | None
    #: The yield displacement that the user gives, if any.
    given_yield: float | None
    #: The yield method of the summary and the figures.
    method: str
    result: Analysis
    #: As measured, before any P-delta correction.
    force: Array

    @property
    def stiffness_unit(self) -> str:
        return stiffness_unit(self.x, self.y)

    @property
    def x_word(self) -> str:
        return self.x.word("Displacement")

    @property
    def y_word(self) -> str:
        return self.y.word("Force")

    @property
    def percent_drift(self) -> float | None:
        """The drift in percent that a unit of x makes; None without a height."""
        return 100 / self.height if self.height else None

    @property
    def has_drift(self) -> bool:
        """Whether drift says more than x itself does."""
        return self.height is not None and self.x_word != "Drift"

    @cached_property
    def loop_points(self) -> list[LoopPoint]:
        return loop_points(self.result)

    @cached_property
    def average(self) -> Average | Missing:
        return average_envelope(self.result, self.failure, self.ultimate_limit)

    def sides(self, method: str | None = None) -> dict[str, QuotedSide]:
        """Each direction, and their average if there is one, with yield by this method."""
        result = self.result
        found = {name: (result.peak[name], own, result.ultimate[name]) for name, own in result.yields.items()}
        if isinstance(self.average, Average):
            found["average"] = self.average.peak, self.average.yields, self.average.ultimate
        lack = Missing("the method needs the nominal strength, and is given by direction only")
        return {
            name: QuotedSide(
                peak, own if isinstance(own, Missing) else own.get(method or self.method, lack), end
            )
            for name, (peak, own, end) in found.items()
        }

    def rows_at(self, time: Array) -> Any:
        """The newest row at or before each time on the clock."""
        assert self.clock is not None
        return np.maximum(np.searchsorted(self.clock, time, side="right") - 1, 0)

    def cycles_at(self, rows: Any) -> Any:
        return np.searchsorted([cycle.start for cycle in self.result.cycles], rows, side="right")

    def to_dict(self) -> dict[str, Any]:
        shown = {
            "x": self.x.text,
            "y": self.y.text,
            "energy": self.energy_unit,
            "stiffness": self.stiffness_unit,
        }
        about = {
            "columns": {"x": self.x.name, "y": self.y.name},
            "units": {k: v or None for k, v in shown.items()},
            "height": self.height,
            "height_from": self.height_from,
        }
        average: Any = self.average
        if isinstance(average, Average):
            average = {"yield" if key == "yields" else key: value for key, value in vars(average).items()}
        more = {
            "average": average,
            "later_envelopes": repeats.later_envelopes(self.result),
            "strength_loss": repeats.strength_losses(self.result),
        }
        axis = {"axis": self.axis} if self.axis else {}
        return with_more_results(axis | about | self.result.to_dict(), more)


def with_more_results(found: dict[str, Any], more: dict[str, Any]) -> dict[str, Any]:
    """A JSON object with more results, and the reasons for what both lack."""
    added: dict[str, Any] = as_json(more)
    reasons = found.get("reasons", {}) | added.get("reasons", {})
    return found | added | ({"reasons": reasons} if reasons else {})


def nominal_strengths(settings: EvaluationSettings, y: Scale) -> tuple[float, float] | None:
    """Positive, then negative."""
    if len(settings.nominal_strength) > 2:
        raise InputError(
            "--nominal-strength: give it once, or twice for the positive and negative directions"
        )
    given = [y.read("--nominal-strength", text, "y") or 0.0 for text in settings.nominal_strength]
    return (given[0], given[-1]) if given else None


def evaluate_loop(
    source: Source,
    channels: Channels,
    settings: EvaluationSettings,
    axis: str | None,
    height: Height | None,
    like: EvaluatedLoop | None,
) -> EvaluatedLoop:
    with blaming(source.path):
        x = scale_of(source.x, "x", settings.units, like.x if like else None)
        y = scale_of(source.y, "y", settings.units, like.y if like else None)
    tall, what = _height(settings, x, height)
    failure = plain_number("--failure", settings.failure, below=1) or 0.8
    method = one_of("--yield-method", settings.yield_method, TITLES) or DEFAULT_METHOD
    force = source.y.values * y.conversion
    clock = source.time if source.run or source.rows is None else source.rows.astype(float)
    inputs: dict[str, Any] = {
        "p_delta": _p_delta(channels, clock, settings, x, y, tall),
        "yield_displacement": x.read("--yield-displacement", settings.yield_displacement, "x"),
        "yield_force": y.read("--yield-force", settings.yield_force, "y"),
        "nominal_strength": nominal_strengths(settings, y),
        "allowable_drift": plain_number("--allowable-drift", settings.allowable_drift, below=1),
        "overstrength": plain_number("--overstrength", settings.overstrength),
        "monotonic_ultimate": x.read("--monotonic-ultimate", settings.monotonic_ultimate, "x"),
        "park_ang_beta": plain_number("--park-ang-beta", settings.park_ang_beta),
        "ultimate_limit": x.read("--ultimate-limit", settings.ultimate_limit, "x"),
        "origin": x.read_signed("--origin", settings.origin, "x"),
        "force_sign": _FORCE_SIGNS.get(one_of("--force-sign", settings.force_sign, _FORCE_SIGNS) or ""),
    }
    with blaming(source.path):
        result = analyze(source.x.values * x.conversion, force, height=tall, failure=failure, **inputs)
    unit, factor = energy_unit(x, y, settings.units)
    result = replace(
        result,
        energy=result.energy * factor,
        cycles=[
            replace(cycle, energy=cycle.energy * factor, cumulative_energy=cycle.cumulative_energy * factor)
            for cycle in result.cycles
        ],
        warnings=source.warnings + result.warnings,
        samples=result.samples + source.thinned_out,
    )
    aligned = len(result.x) == len(force)
    return EvaluatedLoop(
        axis=axis,
        x=x,
        y=y,
        energy_unit=unit,
        energy_factor=factor,
        choice=source.choice,
        time=source.time if aligned else None,
        clock=clock if aligned else None,
        height=tall,
        height_from=what,
        failure=failure,
        ultimate_limit=inputs["ultimate_limit"],
        given_yield=inputs["yield_displacement"],
        method=method,
        result=result,
        force=force,
    )


def _height(settings: EvaluationSettings, x: Scale, stated: Height | None) -> tuple[float | None, str | None]:
    if given := x.read("--height", settings.height, "x"):
        return given, "as given by --height"
    if stated and (own := x.from_si(stated.metres, units.LENGTH)):
        return own, stated.what
    if x.word("Displacement") == "Drift":
        return x.from_si(1.0, units.NONE), "x is a drift"
    return None, None


def _p_delta(
    channels: Channels,
    clock: Array | None,
    settings: EvaluationSettings,
    x: Scale,
    y: Scale,
    height: float | None,
) -> PDelta | None:
    kind = settings.p_delta
    if kind is None:
        plotted = settings.axial_load is None or channels.find(settings.axial_load)
        if not plotted or settings.pivot_above or settings.pivot_below:
            raise InputError(
                "--axial-load: names no column to plot; to correct for a load, or to use a pivot, add "
                "--p-delta vertical, jack or tendon"
            )
        return None
    if settings.axial_load is None or height is None:
        raise InputError("--p-delta: needs --axial-load and --height")
    kind = kind.lower()
    if kind == "tendon" and settings.pivot_below is None:
        raise InputError(
            '--p-delta tendon: needs --pivot-below, which is "0 mm" if it is anchored at the base'
        )
    if (settings.pivot_below and kind in ("vertical", "jack")) or (
        settings.pivot_above and kind == "vertical"
    ):
        raise InputError(
            f"--p-delta {kind}: has no such pivot; jack takes only --pivot-above, and vertical takes "
            "neither pivot"
        )
    load: float | Array
    if (name := channels.find(settings.axial_load)) and clock is not None:
        load = _axial_column(channels, name, clock, y)
    else:
        load = y.read("--axial-load", settings.axial_load, "y") or 0.0
    above = x.read("--pivot-above", settings.pivot_above, "x", zero=True) or 0.0
    below = x.read("--pivot-below", settings.pivot_below, "x", zero=True) or 0.0
    with blaming("--p-delta"):
        return PDelta(load, kind, above, below)


def _axial_column(channels: Channels, name: str, clock: Array, y: Scale) -> Array:
    """In the unit of y, for each row of the loop."""
    own = channels.scales[name].unit
    if (own and own.dimension) != (y.unit and y.unit.dimension):
        raise InputError(
            f"--axial-load: {quoted(name)} is not in the same kind of unit as {y.label}; name another column"
        )
    series = channels.stored(name)
    good = np.isfinite(series.value)
    if not good.any():
        raise InputError(f"--axial-load: {quoted(name)} has no readings")
    load: Array = np.interp(clock, series.time[good], series.value[good]) / (y.unit.factor if y.unit else 1.0)
    if np.median(load) < 0:
        raise InputError(
            f"--axial-load: {quoted(name)} is negative, and compression must be positive; "
            "give the load as a number, or reverse its sign in a study's derived channel"
        )
    return load
