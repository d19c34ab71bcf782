"""A data file's columns, in the form that a record keeps them."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from labctl import units
from labctl.errors import InputError, quoted, suggest

#: It has a `name`, a `unit` and `values`.
Column = Mapping[str, Any]
Columns = Sequence[Column]


def pick(columns: Columns, choice: object) -> Column:
    """By its name, or by its number from 1."""
    names = [str(column["name"]) for column in columns]
    text = str(choice).strip()
    for name, column in zip(names, columns, strict=True):
        if name.lower() == text.lower():
            return column
    if text.isascii() and text.isdigit() and len(text) < 6 and 1 <= int(text) <= len(columns):
        return columns[int(text) - 1]
    raise InputError(
        f"there is no column {quoted(choice)} among its {len(columns)} columns; {suggest(text, names)}"
    )


def seconds(column: Column) -> list[float]:
    unit = units.unit(column["unit"] or "s")
    if unit.dimension != units.TIME:
        raise InputError(
            f"{quoted(column['name'])} is in {unit.text}, which is not a unit of time; name the time column"
        )
    times = [value * unit.factor for value in column["values"]]
    for row, (earlier, later) in enumerate(pairwise(times), 2):
        if later <= earlier:
            raise InputError(f"time does not increase at row {row} of the numbers; correct the file")
    return times
