"""What the analysis modules share: array types, input checks, and results that may be missing."""

import math
from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from labctl.errors import InputError

Array = NDArray[np.float64]
Rows = NDArray[np.intp]
#: Products of two readings must stay finite.
LARGEST = 1e100
#: Rows worked on at a time, so that temporary arrays stay in the processor's cache.
BLOCK = 1 << 16


class Missing(NamedTuple):
    """Stands where a figure cannot be computed."""

    reason: str


Figure = float | Missing


def vectors(**named: ArrayLike) -> list[Array]:
    """Sequences of numbers of one length, as float arrays."""
    found = []
    for name, values in named.items():
        try:
            found.append(np.asarray(values, dtype=float))
        except (TypeError, ValueError):
            raise InputError(f"{name} holds something that is not a number") from None
        if found[-1].ndim != 1:
            raise InputError(f"{name} has the shape {found[-1].shape}; give one sequence of numbers")
    if len({len(values) for values in found}) > 1:
        sizes = ", ".join(f"{name} has {len(values)}" for name, values in zip(named, found, strict=True))
        raise InputError(f"each sequence of readings must have the same length, but {sizes}")
    return found


def positive(**named: float | None) -> None:
    for name, value in named.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{name} is {value:g}; it should be greater than 0")


def work_done(x: Array, y: Array) -> Array:
    """The running trapezoid integral of y dx, from 0."""
    work = np.zeros(len(x))
    for start in range(0, len(x) - 1, BLOCK):
        rows = slice(start, start + BLOCK + 1)
        work[rows][1:] = np.diff(x[rows]) * (y[rows][1:] + y[rows][:-1]) * 0.5
    return np.cumsum(work, out=work)


def are_usable(x: Array, y: Array) -> NDArray[np.bool_]:
    """For each row, whether x and y are both numbers of an ordinary size."""
    return (x > -LARGEST) & (x < LARGEST) & (y > -LARGEST) & (y < LARGEST)


def distinct(*parts: Rows) -> Rows:
    """The rows that are in any of the parts, in order. For rows, it is many times faster than `np.unique`."""
    rows = np.sort(np.concatenate(parts))
    is_new = np.ones(len(rows), dtype=bool)
    is_new[1:] = rows[1:] != rows[:-1]
    return rows[is_new]


def crossing(values: Array, level: float) -> float | None:
    """The fractional row at which `values` first rises to `level`; None if it never does."""
    row = int((values >= level).argmax())
    if values[row] < level:
        return None
    return row - float((values[row] - level) / (values[row] - values[row - 1])) if row else 0.0


def at(values: Array, place: float) -> float:
    """The value at a fractional row."""
    row = int(place)
    return float(
        values[row] if row == place else values[row] + (place - row) * (values[row + 1] - values[row])
    )


def ratio(top: Figure, bottom: Figure, reason: str) -> Figure:
    """`top` over `bottom`, which must be positive."""
    if isinstance(top, Missing):
        return top
    if isinstance(bottom, Missing):
        return bottom
    return top / bottom if bottom > 0 else Missing(reason)


def as_json(value: Any) -> Any:
    """A result as strict JSON. A missing figure is null, and `reasons`, beside it, says why."""
    if is_dataclass(value):
        value = {item.name: getattr(value, item.name) for item in fields(value) if item.repr}
    if isinstance(value, dict):
        found: dict[str, Any] = {}
        reasons = {}
        for key, item in value.items():
            if isinstance(item, float) and not math.isfinite(item):
                item = Missing("it has no finite value")
            if isinstance(item, Missing):
                found[key], reasons[key] = None, item.reason
            else:
                found[key] = as_json(item)
        return found | {"reasons": reasons} if reasons else found
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def extreme_rows(curves: Sequence[Array], size: int) -> Rows:
    """The two ends, and the rows where a curve is least or greatest in each stretch of `size` rows."""
    found = [np.array([0, len(curves[0]) - 1])]
    for values in curves:
        stretches = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
        starts = size * np.arange(len(stretches))
        found += [starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1)]
    return distinct(*found)
