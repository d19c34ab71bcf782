"""Every channel set against the loop: at each peak and zero load, as shares, and as profiles."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from labctl import units
from labctl.analysis import Missing
from labctl.analysis.arrays import Array, Figure
from labctl.analysis.loop_points import LoopPoint, MatchedReadings, match
from labctl.analysis.shares import Shares, shares
from labctl.errors import InputError, quoted
from labctl.files import blaming
from labctl.record.samples import Series
from labctl.report.channels import Channels
from labctl.report.loops import EvaluatedLoop
from labctl.report.request import ProfileRequest
from labctl.report.scales import Scale

NO_READING = Missing("no good reading was taken at that point")


@dataclass(frozen=True)
class ProfilePeak:
    x: float
    cycle: int
    #: In the order of the profile's positions.
    values: dict[str, Figure]


@dataclass(frozen=True)
class Profile:
    """Channels along a member, at each level's first peak in each direction."""

    name: str
    unit: str
    position_unit: str
    positions: dict[str, float]
    peaks: list[ProfilePeak]
    #: What the channels measure, such as Strain.
    word: str = field(repr=False)


def at_loop_points(
    loop: EvaluatedLoop, places: list[LoopPoint], channels: Channels, names: Sequence[str]
) -> Iterator[tuple[str, Array]]:
    """Each channel's stored value at each of the places; NaN where it was not read there."""
    assert loop.clock is not None
    last: tuple[bytes, MatchedReadings] | None = None
    for name, series in channels.each(names):
        # The channels of one instrument come one after another, and share their times.
        # A day's times are large, so only their digest is kept.
        digest = hashlib.sha256(np.ascontiguousarray(series.time).data).digest()
        if last is None or last[0] != digest:
            last = digest, match(places, loop.result, loop.clock, series.time)
        yield name, last[1].take(series.value)
        del series  # before the next is read


def shares_of(loop: EvaluatedLoop, channels: Channels, parts: dict[str, str]) -> list[Shares]:
    assert loop.clock is not None
    dimension = loop.x.unit.dimension if loop.x.unit else units.NONE
    size = loop.x.unit.factor if loop.x.unit else 1.0
    readings = {}
    for name, text in parts.items():
        with blaming(f"shares.{name}"):
            expression = channels.parse(text)
            if expression.dimension != dimension:
                kind = units.describe(dimension) if loop.x.unit else "without a unit"
                remedy = "multiply a rotation by its lever arm" if loop.x.unit else "give --x-unit"
                raise InputError(
                    f"{quoted(text)} is {units.describe(expression.dimension)}, but x is {kind}; "
                    f"a share must be of the same kind, so {remedy}, or state its channels' units"
                )
            series = channels.calculate(expression)
        readings[name] = Series(series.time, series.value / size)
    return shares(loop.loop_points, loop.result, loop.clock, readings)


def profile_of(
    loop: EvaluatedLoop, channels: Channels, request: ProfileRequest, system: units.System | None
) -> Profile:
    ordered = sorted(request.positions.items(), key=lambda item: item[1].value)
    along = units.output_unit(ordered[-1][1].unit, system)
    positions = {}
    for text, position in ordered:
        with blaming(f"channels.{text}"):
            positions[channels.require(text)] = position.value / along.factor
    scale = _common_scale([channels.scales[name] for name in positions])
    places = [place for place in loop.loop_points if place.first]
    values = dict(at_loop_points(loop, places, channels, list(positions)))
    peaks = []
    for number, place in enumerate(places):
        own = {name: float(values[name][number]) * scale.conversion for name in positions}
        peaks.append(
            ProfilePeak(
                place.x, place.cycle, {k: v if np.isfinite(v) else NO_READING for k, v in own.items()}
            )
        )
    word = scale.word(
        "Displacement" if scale.has(units.LENGTH) else "Force" if scale.has(units.FORCE) else "Reading"
    )
    return Profile(request.name, scale.text, along.text, positions, peaks, word)


def _common_scale(scales: list[Scale]) -> Scale:
    first = scales[0]
    for scale in scales[1:]:
        if (scale.unit and scale.unit.dimension) != (first.unit and first.unit.dimension):
            raise InputError(
                f"channels.{scale.name}: {scale.label} is not of the same kind as {first.label}; "
                "give it a profile of its own"
            )
    return first
