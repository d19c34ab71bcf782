"""A step's list of peaks or time history, from a spreadsheet or a text file."""

from collections.abc import Callable

from labctl import units
from labctl.dynamics.columns import Columns, pick, seconds
from labctl.errors import InputError, quoted
from labctl.files import blaming
from labctl.sequence.parameters import Parameters
from labctl.sequence.steps import Points
from labctl.sequence.tables import MAX_LEGS, DataTable


def configure_from_file(
    step: Points,
    key: str,
    table: DataTable,
    axis: str | None,
    parameters: Parameters,
    fetch: Callable[[str], Columns],
) -> None:
    """`key` is "peaks" or "history". A history's first column is time, unless `time` names another."""
    place = f"{step.place}.{key}"
    with blaming(place):
        columns = fetch(table.file)
    with blaming(place, table.file):
        if not 0 < len(columns[0]["values"]) <= MAX_LEGS // 2:
            raise InputError(f"has {len(columns[0]['values'])} rows; the limit is 1 to {MAX_LEGS // 2}")
        if table.time and key == "peaks":
            raise InputError("a list of peaks has no time; use history")
        time = (
            pick(columns, table.time or 1) if key == "history" and (table.time or len(columns) > 1) else None
        )
        others = [column for column in columns if column is not time]
        if table.column is None and len(others) != 1:
            names = ", ".join(quoted(column["name"]) for column in others[:12]) or "none"
            raise InputError(f"say which column holds the targets, as in column = 2; it has {names}")
        choices: dict[str | None, object] = (
            dict(table.column.items())
            if isinstance(table.column, dict) and table.column
            else {axis: table.column}
        )
        chosen = {
            name: others[0] if choice is None else pick(columns, choice) for name, choice in choices.items()
        }
        stated = {units.unit(text) for text in (table.unit, *(c["unit"] for c in chosen.values())) if text}
        if len({unit[1:] for unit in stated}) > 1:
            raise InputError(f"its units disagree: {' and '.join(sorted(unit.text for unit in stated))}")
        if not stated and table.scale is None:
            raise InputError(
                'states no unit; add one, as in unit = "mm", or a scale, as in scale = "delta_y"'
            )
        times = None if time is None else seconds(time)
    factors = [f"1 {unit.text}" for unit in sorted(stated)[:1]] + (
        [f"({table.scale})"] if table.scale else []
    )
    scale = parameters.amount(" * ".join(factors), place)
    step.configure({name: column["values"] for name, column in chosen.items()}, scale, times)
