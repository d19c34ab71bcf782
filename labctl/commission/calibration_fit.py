"""A calibration from several points: least squares, its nonlinearity, and the keys for the rig file."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from labctl import units
from labctl.commission.health import display_unit
from labctl.errors import InputError
from labctl.rig.channels import build_channel, input_of
from labctl.rig.model import Channel, Rig

MIN_POINTS, MAX_POINTS = 3, 200
#: A curve is offered where the line misses a point by more than this share of the span.
LINEAR = 0.0025
#: Points whose values are nearer than this share of the span are visits to one level.
SAME_LEVEL = 0.01
_RAW_UNIT = {"voltage": "V", "current": "mA", "resistance": "ohm", "number": ""}
_REPLACED = ("scale", "offset", "polynomial", "table", "gain")


class CalibrationPoint(NamedTuple):
    """A mean raw reading, its standard error, and the true value; in SI."""

    raw: float
    raw_error: float
    value: float


class Proposal(NamedTuple):
    keys: dict[str, Any]
    #: Its worst miss of a point, as a share of the span.
    error: float


class CalibrationFit(NamedTuple):
    """value = scale · raw + offset. Nonlinearity is the worst miss of that line, over the span."""

    scale: float
    offset: float
    nonlinearity: float
    residuals: list[float]
    #: The widest gap between visits to one level, over the span; None if none was visited twice.
    hysteresis: float | None
    #: The new scale over that of the rig file.
    change: float
    line: Proposal
    curve: Proposal | None
    warnings: list[str]


def check_calibrated(channel: Channel) -> None:
    if channel.calibration.kind == "bridge":
        raise InputError(f"{channel.name} is a strain gauge; check it with labctl shunt")


def _levels(points: Sequence[CalibrationPoint], span: float) -> list[list[CalibrationPoint]]:
    levels: list[list[CalibrationPoint]] = []
    for point in sorted(points, key=lambda point: point.value):
        if not levels or point.value - levels[-1][0].value > SAME_LEVEL * span:
            levels.append([])
        levels[-1].append(point)
    return levels


class _Writer:
    """Writes calibrations as rig file keys, and tries each as the rig file's reader would take it."""

    def __init__(self, channel: Channel, points: Sequence[CalibrationPoint], relative: bool) -> None:
        self._channel, self._relative = channel, relative
        self._raw = np.array([point.raw for point in points])
        self._value = np.array([point.value for point in points])
        self._unit, self._raw_unit = display_unit(channel), _RAW_UNIT[channel.signal]

    def _term(self, value: float, power: int) -> str:
        unit = self._unit
        if power and self._raw_unit:
            unit += f"/{self._raw_unit}" + (f"^{power}" if power > 1 else "")
        return units.show(value, unit, 7)

    def shift(self, curve: Polynomial) -> float:
        """A micrometer's zero is arbitrary, so a relative channel keeps the origin that it had."""
        if not self._relative:
            return 0.0
        old = self._channel.calibration
        low, high = old.valid_range()
        at = 0.0 if low <= 0 <= high else (low + high) / 2
        return float(old.converter()(at) - curve(at))

    def _proposal(self, new: dict[str, Any], shift: float) -> Proposal:
        old = self._channel
        keys = (
            {"input": old.typed["input"]} | new | {k: v for k, v in old.typed.items() if k not in _REPLACED}
        )
        built = build_channel(old.name, keys, "the new calibration", old.name)
        if built.zero != old.zero:
            keys["zero"] = old.zero  # an offset changes the default
        if built.unit != old.unit:
            keys["unit"] = old.unit
        missed = built.calibration.converter()(self._raw) - shift - self._value
        return Proposal(keys, float(np.abs(missed).max() / np.ptp(self._value)))

    def line(self, line: Polynomial) -> Proposal:
        shift, typed = self.shift(line), self._channel.typed
        keys, offset = {"scale": self._term(line.coef[1], 1)}, line.coef[0] + shift
        if "excitation" in typed:
            volts = units.parse(typed["excitation"], units.VOLTAGE)
            volts *= units.parse(typed.get("amplifier_gain", 1), units.NONE)
            keys["scale"] = units.show(line.coef[1] * volts, f"{self._unit}/(mV/V)", 7)
        elif input_of(self._channel).signal == "ratio":
            keys["scale"] = units.show(line.coef[1], f"{self._unit}/(mV/V)", 7)
        if abs(offset) > 1e-7 * np.ptp(self._value):
            keys["offset"] = self._term(offset, 0)
        return self._proposal(keys, shift)

    def curves(self, line: Polynomial, levels: Sequence[Sequence[CalibrationPoint]]) -> Iterator[Proposal]:
        """The simplest first. Each has two levels more than it has terms, but for the table."""
        between = np.linspace(self._raw.min(), self._raw.max(), 200)
        for degree in (2, 3):
            if len(levels) >= degree + 3 and len(set(self._raw)) > degree:
                curve = Polynomial.fit(self._raw, self._value, degree).convert()
                if (curve.deriv()(between) * line.coef[1] > 0).all():
                    shift = self.shift(curve)
                    terms = [
                        self._term(term, n) for n, term in enumerate(np.asarray((curve + shift).coef, float))
                    ]
                    yield self._proposal({"polynomial": terms}, shift)
        shift = self.shift(line)
        rows = [
            [
                units.show(fmean(p.raw for p in level), self._raw_unit, 7),
                self._term(fmean(p.value for p in level) + shift, 0),
            ]
            for level in levels
        ]
        with suppress(InputError):  # the points do not rise steadily
            yield self._proposal({"table": rows}, shift)


def fit_calibration(rig: Rig, name: str, points: Sequence[CalibrationPoint]) -> CalibrationFit:
    channel = rig.channels[name]
    raw, value = np.array([p.raw for p in points]), np.array([p.value for p in points])
    span = float(np.ptp(value)) if points else 0.0
    levels = _levels(points, span)
    if len(levels) < MIN_POINTS:
        raise InputError(
            f"a calibration needs {MIN_POINTS} different points or more, but there are {len(levels)}"
        )
    noise = max((p.raw_error for p in points if math.isfinite(p.raw_error)), default=0.0)
    if not np.ptp(raw) > max(50 * noise, 1e-9 * np.abs(raw).max()):
        raise InputError(
            f"{name} hardly changed between the points; check that it is the sensor that you moved"
        )
    line = Polynomial.fit(raw, value, 1).convert()
    if len(line.coef) < 2 or abs(line.coef[1]) * np.ptp(raw) < 0.5 * span:
        raise InputError(
            f"{name} does not follow the values of the points; check the sensor, and the values "
            "that you typed"
        )
    offset, scale = (float(term) for term in line.coef)
    residuals = value - line(raw)
    nonlinearity = float(np.abs(residuals).max()) / span
    gaps = [np.ptp([p.value - scale * p.raw for p in level]) / span for level in levels if len(level) > 1]
    hysteresis = float(max(gaps)) if gaps else None
    feeds_back = any(spec.displacement == name for spec in rig.actuators.values())
    writer = _Writer(channel, points, relative=channel.zero is not False or feeds_back)
    curve, warnings = None, []
    if nonlinearity > max(LINEAR, 4 * noise * abs(scale) / span):
        if len(levels) >= 5 and "excitation" not in channel.typed and input_of(channel).signal != "ratio":
            good = (c for c in writer.curves(line, levels) if c.error <= max(LINEAR, nonlinearity / 4))
            curve = next(good, None)
        if curve is None or "table" in curve.keys:
            worst = int(np.abs(residuals).argmax()) + 1
            warnings.append(
                f"point {worst} is farthest from the line; look for a typing error, a loose mounting, "
                "or the end of the sensor's travel"
                + (", and take 5 different values or more" if len(levels) < 5 else "")
            )
    old = channel.calibration.converter()(raw)
    known = np.isfinite(old)
    was = float(np.polyfit(raw[known], old[known], 1)[0]) if len(set(raw[known])) > 1 else math.nan
    change = scale / was if was else math.nan
    if change < 0:
        warnings.append("the sign is opposite to the rig file's; check which way is positive")
    if feeds_back and abs(change - 1) > 0.01:
        warnings.append(f"{name} is an actuator's feedback; check the actuator's own scale with labctl jog")
    return CalibrationFit(
        scale,
        offset,
        nonlinearity,
        residuals.tolist(),
        hysteresis,
        change,
        writer.line(line),
        curve,
        warnings,
    )
