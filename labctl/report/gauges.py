"""A run's strain gauges and joint panels, set against its loops."""

import re
from dataclasses import dataclass, field

import numpy as np

from labctl import units
from labctl.analysis import Missing, bars
from labctl.analysis.arrays import BLOCK, Array, Figure, Rows, distinct
from labctl.analysis.turning import turning_points
from labctl.record.reader import Record
from labctl.record.samples import Series
from labctl.report.channels import Channels
from labctl.report.loops import EvaluatedLoop

#: A gauge that is read more often is thinned to about this many readings, with its turning points.
MOST_READINGS = 4000
MOST_TURNS = 5 * MOST_READINGS
#: Hoops stretch whichever way the load goes, so the signs of pull-out and slip mean nothing for them.
_HOOP = re.compile(r"hoop|stirrup|spiral|(?<![a-z])ties?(?![a-z])", re.IGNORECASE)


@dataclass(frozen=True)
class FirstReached:
    """When something was first read."""

    time: float
    load_point: int | Missing
    cycle: int
    x: float
    y: float


@dataclass(frozen=True)
class GaugeSummary:
    name: str
    yield_strain: Figure
    readings: int
    bad_readings: int
    strain_max: Figure
    strain_min: Figure
    stress_max: Figure
    stress_min: Figure
    first_yield: FirstReached | Missing
    #: The cycle in which the sign of pull-out first shows.
    pull_out: int | Missing
    slip: FirstReached | Missing
    #: For drawing: the displacement of the axis that it follows, and its own history.
    x: Array = field(repr=False)
    strain: Array = field(repr=False)
    stress: Array | None = field(repr=False)


@dataclass(frozen=True)
class JointPeak:
    cycle: int
    x: float
    shear_strain: Figure
    #: The part of x that the joint's shear makes.
    share: Figure


@dataclass(frozen=True)
class JointPanel:
    name: str
    peaks: list[JointPeak]
    #: The displacement that a unit of shear strain makes.
    lever: float | None = field(repr=False)
    strain: Array = field(repr=False)
    force: Array = field(repr=False)
    loop: EvaluatedLoop = field(repr=False)


def followed(loops: list[EvaluatedLoop], series: Series) -> EvaluatedLoop:
    """The axis whose force moves most nearly with this channel."""
    if len(loops) == 1:
        return loops[0]
    good = np.flatnonzero(np.isfinite(series.value))
    good = good[:: len(good) // MOST_READINGS + 1]

    def likeness(loop: EvaluatedLoop) -> float:
        force = np.diff(loop.force[loop.rows_at(series.time[good])])
        return abs(float(force @ np.diff(series.value[good]))) / (float(np.linalg.norm(force)) or 1.0)

    return max(loops, key=likeness)


def thinned(series: Series, loop: EvaluatedLoop, also: list[int]) -> Rows:
    """Rows to keep: evenly spaced ones, the channel's turning points, and those at the loop's peaks."""
    count = len(series.value)
    if count <= MOST_READINGS or loop.clock is None:
        return np.arange(count)
    peaks = np.searchsorted(series.time, loop.clock[loop.result.reversal_rows], side="right") - 1
    keep = [np.arange(0, count, count // MOST_READINGS + 1), peaks.clip(0), np.array(also, dtype=np.intp)]
    good = np.isfinite(series.value)
    if good.all():  # a day's readings are not copied without need
        keep.append(_larger_turns(series.value))
    elif good.any():
        turns = _larger_turns(series.value[good])
        keep.append(np.flatnonzero(good)[turns])
    return distinct(*keep)


def _larger_turns(values: Array) -> Rows:
    """The turning points beyond 2 % of the range, or twice that, and so on, until they are few enough."""
    band = 0.02 * float(np.ptp(values))
    while True:
        if _least_turns(values, band) <= MOST_TURNS:
            turns = turning_points(values, band)
            if len(turns) <= MOST_TURNS:
                return turns
        band *= 2


def _least_turns(values: Array, band: float) -> int:
    """Single steps that cross the band are quick to count, and rule out most bands of a noisy gauge."""
    count = 0
    for start in range(0, len(values), BLOCK):
        steps = np.diff(values[start : start + BLOCK + 1])
        count += int(np.count_nonzero(np.diff(steps.compress(np.abs(steps) > band) > 0)))
        if count > MOST_TURNS:
            break
    return count


def gauges(
    record: Record, channels: Channels, loops: list[EvaluatedLoop], modulus: float
) -> list[GaugeSummary]:
    """Every channel with a yield strain. Stress is in the unit of `modulus`."""
    points = [
        (event.time, int(event.data["number"])) for event in record.events() if event.kind == "load_point"
    ]
    limits = {name: info.yield_strain for name, info in record.channels.items() if info.yield_strain}
    bridges = {row.channel for row in record.calibrations() if row.calibration.kind == "bridge"}
    names = [
        name
        for name, info in record.channels.items()
        if name in limits or (name in bridges and units.unit(info.unit).dimension == units.NONE)
    ]
    return [
        _gauge(name, series, limits.get(name), loops, points, modulus)
        for name, series in channels.each(names)
    ]


def _gauge(
    name: str,
    series: Series,
    limit: float | None,
    loops: list[EvaluatedLoop],
    points: list[tuple[float, int]],
    modulus: float,
) -> GaugeSummary:
    loop, good = followed(loops, series), series.value[np.isfinite(series.value)]
    first = bars.first_yield(series.value, limit) if limit else None
    kept = thinned(series, loop, [] if first is None else [first])
    strain, rows = series.value[kept], loop.rows_at(series.time[kept])
    x, force = loop.result.x[rows] - loop.result.origin, loop.force[rows]

    def moment(reading: int) -> FirstReached | Missing:
        time = float(series.time[reading])
        if loop.clock is not None and not loop.clock[0] - 1 <= time <= loop.clock[-1] + 1:
            return Missing(f"it happened at {time:.0f} s, outside the part of the record that is used")
        row = int(loop.rows_at(np.array(time)))
        number = next(
            (number for ended, number in points if ended >= time), Missing("no load point follows it")
        )
        place = float(loop.result.x[row] - loop.result.origin), float(loop.force[row])
        return FirstReached(time, number, int(loop.cycles_at(row)), *place)

    dead = None if len(good) else Missing("the gauge has no good reading")
    lack = dead or Missing("the gauge has no yield_strain")
    stress, yielded = None, lack if dead or not limit else Missing("it never reads its yield strain")
    pulled: int | Missing = lack
    slipped: FirstReached | Missing = lack
    if limit and not dead:
        stress = bars.bar_stress(strain, limit * modulus, modulus)
        pulled = slipped = Missing(
            "it is on a hoop" if _HOOP.search(name) else "the gauge shows no sign of this"
        )
        if not _HOOP.search(name):
            cycles = loop.cycles_at(rows)
            # A scan on a timer may miss a peak, and would then show too little strain.
            ends = np.array([(c.x_min, c.x_max) for c in loop.result.cycles])[cycles - 1]
            at_peak = (x <= 0.97 * ends[:, 0]) | (x >= 0.97 * ends[:, 1])
            pulled = bars.pull_out(np.where(at_peak, strain, np.nan), x, cycles, limit) or pulled
            if (row := bars.slip(strain, force, limit)) is not None:
                slipped = moment(int(kept[row]))
    return GaugeSummary(
        name=name,
        yield_strain=limit or Missing("the rig file gives none"),
        readings=len(series.value),
        bad_readings=len(series.value) - len(good),
        strain_max=dead or float(good.max()),
        strain_min=dead or float(good.min()),
        stress_max=lack if stress is None else float(np.nanmax(stress)),
        stress_min=lack if stress is None else float(np.nanmin(stress)),
        first_yield=yielded if first is None else moment(first),
        pull_out=pulled,
        slip=slipped,
        x=x,
        strain=strain,
        stress=stress,
    )


def panel_names(channels: Channels) -> list[str]:
    """Every derived channel that is a `shear_strain`."""
    return [
        name
        for name, text in channels.expressions.items()
        if re.match(r"[\s(-]*shear_strain\s*\(", text) and channels.scales[name].has(units.NONE)
    ]


def panels(channels: Channels, loops: list[EvaluatedLoop], metres: float | None) -> list[JointPanel]:
    """The lever of each is given in `metres`, or else is the height."""
    found = []
    for name, series in channels.each(panel_names(channels)):
        loop = followed(loops, series)
        kept = thinned(series, loop, [])
        force = loop.force[loop.rows_at(series.time[kept])]
        lever = loop.x.from_si(metres, units.LENGTH) or loop.height
        found.append(
            JointPanel(name, _joint_peaks(series, loop, lever), lever, series.value[kept], force, loop)
        )
    return found


def _joint_peaks(series: Series, loop: EvaluatedLoop, lever: float | None) -> list[JointPeak]:
    """At each peak, the reading taken nearest to it, provided that is within 5 % of its displacement."""
    rows, peaks = loop.rows_at(series.time), []
    x = loop.result.x[rows] - loop.result.origin
    for cycle in loop.result.cycles:
        start, end = np.searchsorted(rows, [cycle.start, cycle.end + 1])
        for way, half in cycle.halves.items():
            reach = np.where(np.isfinite(series.value[start:end]), way * x[start:end], -np.inf)
            strain: Figure = Missing("there is no good reading at this peak")
            share = strain
            if len(reach) and reach.max() >= 0.95 * half.tip:
                strain = float(series.value[start + reach.argmax()])
                share = Missing("it needs the height")
                if lever:
                    share = abs(strain) * lever / float(reach.max())
            peaks.append(JointPeak(cycle.number, way * half.tip, strain, share))
    return peaks
