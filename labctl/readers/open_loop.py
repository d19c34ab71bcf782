"""From a table, or two, to the loop that it records."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from labctl import units
from labctl.cells import known_unit
from labctl.errors import InputError, quoted
from labctl.files import blaming
from labctl.readers.column_choice import Flags, Role, choose_columns, is_time
from labctl.readers.detect import read_table
from labctl.readers.formats import run_folder
from labctl.readers.parsing import bad_values
from labctl.readers.part import RecordPart
from labctl.readers.source import Column, Source
from labctl.readers.table import Field, Mask, Table, counted
from labctl.record.database import is_run
from labctl.record.samples import Array


def give_unit(item: Field, text: str | None, role: Role) -> None:
    """A flag may supply a unit that is missing or unknown, but never contradict the file."""
    if text is None:
        return
    with blaming(f"--{role}-unit"):
        given, own = units.unit(text), known_unit(item.unit)
        if own and own[1:] != given[1:]:
            raise InputError(
                f"the source says that {quoted(item.label)} is in {item.unit}, not {given.text}; "
                "leave the flag "
                "out, and use --units to convert"
            )
    item.unit = given.text


def _join(table: Table, second: Table, x: Field, y: Field) -> None:
    if len(table) != len(second):
        raise InputError(
            f"{table.path} has {len(table)} rows and {second.path} has {len(second)}; "
            "displacement and force must have the same number of rows"
        )
    if table.time is not None and second.time is not None and len(table) > 1:
        apart = np.abs((table.time - table.time[0]) - (second.time - second.time[0]))
        if (apart > np.abs(np.diff(table.time)).mean()).any():
            table.warnings.append("the two files' times differ; labctl still paired their rows in order")
    x.name, y.name = x.name or table.path.stem, y.name or second.path.stem
    table.fields.append(y)
    table.simulated |= second.simulated
    table.warnings += [f"{second.path.name}: {text}" for text in second.warnings]
    table.time = second.time if table.time is None else table.time


def _choose(table: Table, flags: Flags) -> dict[Role, tuple[Field, str]]:
    try:
        return choose_columns(table.fields, flags, table.loop)
    except InputError as error:  # what was skipped may be why a column is missing
        raise InputError(
            "\n".join([f"{table.path}: {error}", *(f"note: {w}" for w in table.warnings[:3])])
        ) from None


def _check_clocks(table: Table, x: Field, y: Field) -> None:
    """Some loggers write a time column in front of each group of channels, each at its own rate."""
    clocks = [item for item in table.numeric if item.unit == "s"]
    own = [next((c for c in reversed(clocks) if c.number <= item.number), None) for item in (x, y)]
    if own[0] and own[1] and len(table) > 1 and own[0] is not own[1]:
        both = np.isfinite(own[0].values) & np.isfinite(own[1].values)
        first, second = own[0].values[both], own[1].values[both]
        if len(first) > 1 and np.abs(first - second).max() > np.abs(np.diff(first)).max():
            table.warnings.append(
                f"{x.label} and {y.label} follow different time columns ({own[0].number} and "
                f"{own[1].number}), "
                "so their rows may not be at the same times"
            )
        table.time = own[0].values


def _paired(x: Field, y: Field) -> tuple[Array, Array, Mask]:
    """Both axes, and the rows that should have them: those of the slower, with the other's newest reading."""
    masks = [np.ones(len(item.values), bool) if item.present is None else item.present for item in (x, y)]
    rows = min(masks, key=np.count_nonzero)
    if all(mask[rows].all() for mask in masks):
        return x.values, y.values, rows
    newest = [np.maximum.accumulate(np.where(mask, np.arange(len(mask)), -1)) for mask in masks]
    return x.values[newest[0]], y.values[newest[1]], rows & (newest[0] >= 0) & (newest[1] >= 0)


def _screen(table: Table, axes: list[tuple[Field, Array]], keep: Mask, despike: bool) -> None:
    """Report sentinels and spikes; with `despike`, also take their rows out of `keep`."""
    verdict = "removed" if despike else "kept; --despike removes them"
    odd = np.zeros(len(keep), dtype=bool)
    for (item, values), (_, other) in zip(axes, axes[::-1], strict=True):
        rows = np.flatnonzero(keep)
        for what in ("likely sentinel", "spike"):
            own = values[rows]
            found = bad_values.spikes(own, other[rows]) if what == "spike" else bad_values.placeholders(own)
            if found.any():
                hit = rows[found]
                count = (
                    np.count_nonzero(np.diff(found, prepend=False) & found) if what == "spike" else len(hit)
                )
                worst = values[hit][np.abs(values[hit]).argmax()]
                table.warnings.append(
                    f"{item.label}: {counted(int(count), what)} in {counted(len(hit), 'row')}, "
                    f"reaching {worst:.7g}, "
                    f"from {table.place(int(hit[0]))}; {verdict}"
                )
                odd[hit], rows = True, rows[~found]
    if despike:
        keep &= ~odd


def open_source(
    path: Path,
    flags: Flags,
    stated: Flags,
    y_file: str | Path | None,
    despike: bool,
    part: RecordPart,
    given: Table | None,
    most_rows: int | None,
) -> Source:
    """`flags` name the columns, and `stated` their units."""
    outlined = given is None and y_file is None and is_run(path)
    if given is None:
        table = run_folder.outline(path) if outlined else read_table(path)
    else:
        table = replace(given, fields=[replace(item) for item in given.fields], warnings=[*given.warnings])
    if y_file is None:
        chosen = _choose(table, flags)
    else:
        second = read_table(y_file)
        chosen = _choose(table, {"x": flags["x"]}) | _choose(second, {"y": flags["y"]})
    across, up = chosen["x"][0], chosen["y"][0]
    with blaming(path):
        give_unit(across, stated["x"], "x")
        give_unit(up, stated["y"], "y")
    thinned_out = 0
    if outlined:
        thinned_out = run_folder.fill(table, [across, up], part, most_rows)
        part = RecordPart()
    elif y_file is None:
        _check_clocks(table, across, up)
    said = [
        f"{role}: {replace(item, name='')}" if not item.name else f"{role}: {item}, column {item.number}"
        for role, item in (("x", across), ("y", up))
    ]
    if y_file is not None:
        _join(table, second, across, up)
        said[1] += f" of {second.path.name}"
    choice = f"{said[0]} ({chosen['x'][1]}); {said[1]} ({chosen['y'][1]})"
    with np.errstate(all="ignore"):
        source = _source(table, across, up, part.of_table(table), choice, despike, outlined)
    source.thinned_out = thinned_out
    for role, column in zip(flags, (source.x, source.y), strict=True):
        # A run that has yet to move still has its log and its other axes to show.
        if flags[role] is None and source.run is None and not np.ptp(column.values):
            raise InputError(
                f"{path}: {quoted(column.name)} is {column.values[0]:g} in every row, so there is no loop; "
                f"choose a column with --{role} COL"
            )
    return source


def _source(
    table: Table, x: Field, y: Field, wanted: Mask, choice: str, despike: bool, outlined: bool
) -> Source:
    xs, ys, due = _paired(x, y)
    due = due & wanted
    keep = due & np.isfinite(xs) & np.isfinite(ys)
    if len(lost := np.flatnonzero(due & ~keep)):
        which = " or ".join(item.label for item, v in ((x, xs), (y, ys)) if not np.isfinite(v[lost]).all())
        table.warnings.append(
            f"skipped {counted(len(lost), 'row')} with no number for {which}, from "
            f"{table.place(int(lost[0]))}"
        )
    _screen(table, [(x, xs), (y, ys)], keep, despike)
    rows = np.flatnonzero(keep)
    if len(rows) < 2:
        raise InputError(
            f"{table.path}: has {counted(len(rows), 'row')} with numbers for both {quoted(x.label)} and "
            f"{quoted(y.label)}, and a loop needs at least 2"
        )

    def place(row: int) -> str:
        return table.place(int(rows[row]))

    def kept(values: Array) -> Array:
        return values if len(rows) == len(keep) else values[rows]

    xs, ys, time = kept(xs), kept(ys), None if table.time is None else kept(table.time)
    table.warnings += bad_values.frozen(y.label, ys, xs, 0.1, place) + bad_values.frozen(
        x.label, xs, ys, 0.3, place
    )
    if time is not None:
        table.warnings += bad_values.gaps(time, " s", place)
    elif clock := next(filter(is_time, table.numeric), None):
        table.warnings += bad_values.gaps(kept(clock.values), "", place)
    if time is not None and not np.isfinite(time).all():
        table.warnings.append(
            f"the time is missing at {place(int(np.isfinite(time).argmin()))}, so none is used"
        )
        time = None
    for item in [] if outlined else table.numeric:
        item.values = kept(item.values)
    return Source(
        name=table.name or table.path.stem,
        path=table.path,
        format=table.format,
        x=Column(x.label, x.unit, xs),
        y=Column(y.label, y.unit, ys),
        time=time,
        columns=run_folder.unread(table, time) if outlined and time is not None else table.columns,
        choice=choice,
        warnings=table.warnings,
        run=table.path if table.format == run_folder.FORMAT else None,
        simulated=table.simulated,
        rows=None if outlined else rows,
    )
