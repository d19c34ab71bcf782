"""From a step's `earthquake` tables to the ground's acceleration at every time step."""

import math
from collections.abc import Callable, Sequence
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from labctl.cells import known_unit
from labctl.dynamics.columns import Column, Columns, pick, seconds
from labctl.dynamics.keys import MotionTable
from labctl.dynamics.mass_units import GRAVITY, acceleration_factor
from labctl.dynamics.shaking import resampled
from labctl.dynamics.structure import Array
from labctl.errors import InputError, quoted, suggest
from labctl.files import blaming
from labctl.units import TIME

MAX_STEPS = 100_000
#: Anything stronger, in m/s², has the wrong unit.
STRONGEST = 50 * GRAVITY

Fetch = Callable[[str], Columns]


class Ground(NamedTuple):
    name: str
    step: float
    #: In m/s²: a row for the start and one for each step, with a column for each axis.
    accelerations: Array


class _Component(NamedTuple):
    """One record, in s and m/s²."""

    file: str
    times: Array
    values: Array


def ground_motion(
    tables: Sequence[MotionTable],
    axes: Sequence[str],
    influence: Sequence[float] | None,
    step: float | None,
    fetch: Fetch,
) -> Ground:
    """The motions, one after another. `step` is None to take their own."""
    motions = [_components(table, axes, fetch) for table in tables]
    components = [component for motion in motions for component in motion.values()]
    step = step or min(map(_own_step, components))
    duration = sum(max(np.ptp(part.times) for part in motion.values()) for motion in motions)
    if (duration + sum(table.rest for table in tables)) / step > MAX_STEPS:
        raise InputError(
            f"has more than the limit of {MAX_STEPS} time steps; give an end, or a longer time_step"
        )
    blocks = []
    for table, motion in zip(tables, motions, strict=True):
        block = _side_by_side(motion, axes, step)
        if None in motion and influence:
            block *= influence
        blocks += [_scaled(block, table), np.zeros((round(table.rest / step), len(axes)))]
    accelerations = np.vstack(blocks)
    if len(accelerations) < 2:
        raise InputError("is shorter than one time step")
    names = dict.fromkeys(PurePath(component.file).name for component in components)
    return Ground(", ".join(names), step, accelerations)


def _components(table: MotionTable, axes: Sequence[str], fetch: Fetch) -> dict[str | None, _Component]:
    """By axis; or under None, one record for all axes."""
    files = table.file if isinstance(table.file, dict) else {}
    columns = table.column if isinstance(table.column, dict) else {}
    components: dict[str | None, _Component] = {}
    for axis in list(files | columns) or [None]:
        if axis is not None and axis not in axes:
            raise InputError(f"{quoted(axis)} is not one of the step's axes; {suggest(axis, axes)}")
        file = files.get(axis) if files else table.file
        if not isinstance(file, str) or not file:
            raise InputError('file: should be a name in quotes, or a table such as { x = "ns.at2" }')
        data = fetch(file)
        with blaming(file):
            components[axis] = _component(file, data, columns.get(axis) if columns else table.column, table)
    return components


def _component(file: str, columns: Columns, choice: object, table: MotionTable) -> _Component:
    timed = [column for column in columns if _is_time(column)]
    if table.interval and (table.time or timed):
        raise InputError(
            "has its own time column; remove interval, and give the step a time_step if you want another one"
        )
    if table.interval:
        time = None
        times = np.array([table.interval * row for row in range(len(columns[0]["values"]))])
    elif len(columns) == 1:
        raise InputError('has no time column; give the time between its rows, as in interval = "0.02 s"')
    else:
        time = timed[0] if timed and not table.time else pick(columns, table.time or 1)
        times = np.array(seconds(time))
    others = [column for column in columns if column is not time]
    if choice is None and len(others) > 1:
        names = ", ".join(quoted(column["name"]) for column in others[:12])
        raise InputError(f"say which column holds the acceleration, as in column = 2; it has {names}")
    column = others[0] if choice is None else pick(columns, choice)
    if column is time:
        raise InputError(f"column {quoted(choice)} holds the time; name the column of acceleration")
    values = np.array(column["values"]) * _factor(column, table.unit)
    kept = np.ones(len(times), dtype=bool)
    if table.start is not None:
        kept &= times >= table.start - 1e-9
    if table.end is not None:
        kept &= times <= table.end + 1e-9
    if kept.sum() < 2:
        raise InputError(
            f"has fewer than two rows to use; its time runs from {times[0]:g} to {times[-1]:g} s"
        )
    return _Component(file, times[kept], values[kept])


def _is_time(column: Column) -> bool:
    unit = known_unit(column["unit"])
    return unit.dimension == TIME if unit else str(column["name"]).lower() == "time"


def _factor(column: Column, given: str | None) -> float:
    """From the column's unit to m/s²."""
    try:
        own = acceleration_factor(column["unit"])
    except InputError:
        if column["unit"] and (known_unit(column["unit"]) or not given):
            raise
        if not given:
            raise InputError('states no unit; add one, as in unit = "g"') from None
        return acceleration_factor(given)
    if given and not math.isclose(own, acceleration_factor(given)):
        raise InputError(f"is in {column['unit']}, not in {given}; remove the unit")
    return own


def _own_step(component: _Component) -> float:
    steps = np.diff(component.times)
    step = float(f"{steps.mean():.9g}")
    # Times that were rounded for printing are still even.
    if np.abs(steps - step).max() > 0.25 * step:
        raise InputError(
            f"{component.file}: its rows are not evenly spaced in time; give the step a time_step"
        )
    return step


def _side_by_side(motion: dict[str | None, _Component], axes: Sequence[str], step: float) -> Array:
    records = {axis: resampled(part.times, part.values, step) for axis, part in motion.items()}
    block = np.zeros((max(map(len, records.values())), len(axes)))
    for index, axis in enumerate(axes):
        record = records.get(axis, records.get(None))
        if record is not None:
            block[: len(record), index] = record
    return block


def _scaled(block: Array, table: MotionTable) -> Array:
    peak = float(np.abs(block).max())
    if table.peak is not None and table.scale is not None:
        raise InputError("has both a scale and a peak; remove one of them")
    if table.peak is not None and not peak:
        raise InputError("is zero throughout, so it cannot be scaled to a peak")
    scale = 1.0 if table.scale is None else table.scale
    if table.peak is not None:
        scale = table.peak / peak
    if not peak * abs(scale) <= STRONGEST:
        raise InputError(f"reaches {peak * abs(scale) / GRAVITY:.4g} g; check its unit and its scale")
    return block * scale
