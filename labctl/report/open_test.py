"""Opens the loop and the channels of a test, with the columns and derived channels of its study."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from labctl import units
from labctl.cells import known_unit
from labctl.errors import InputError
from labctl.files import blaming
from labctl.readers import column_choice, open_source, read_table
from labctl.readers.formats import run_folder
from labctl.readers.source import Source
from labctl.readers.table import Field, Table
from labctl.record.reader import Record
from labctl.report.channels import Channels, FileChannels, RunChannels, together
from labctl.report.request import DerivedChannelRequest, EvaluationRequest
from labctl.report.settings import EvaluationSettings

#: A longer run than this, over 8 hours at 50 Hz, is thinned, so that it does not fill the memory.
MOST_ROWS = 1_500_000


def open_file(request: EvaluationRequest) -> tuple[Source, Channels]:
    settings = request.settings
    table = read_table(request.source)
    _rename_columns(table, request.columns)
    flags: column_choice.Flags = {"x": settings.x, "y": settings.y}
    if settings.y_file:
        del flags["y"]
    measured = {role: text for role, text in flags.items() if text not in request.derived}
    _state_loop_units(table, measured, {"x": settings.x_unit, "y": settings.y_unit})
    channels = FileChannels(table, settings.units)
    channels.define(request.derived)
    # Other derived channels stay out of the table, where one might be taken for displacement or force.
    for name in dict.fromkeys(text for text in flags.values() if text and text in request.derived):
        series = channels.stored(name)
        values = np.full(len(table), np.nan)
        values[series.time.astype(int)] = series.value
        number = max(item.number for item in table.fields) + 1
        table.fields.append(channels.as_field(name, number, values))
    return open_source(request.source, table=table, **settings.reading()), channels


def run_channels(request: EvaluationRequest, record: Record) -> Channels:
    if request.columns:
        raise InputError(
            "columns: is for data files only, since a run's channels already have names and units; to give "
            "a new name, use derived"
        )
    channels = RunChannels(record, request.settings.units)
    channels.define(request.derived)
    return channels


def open_run(request: EvaluationRequest, channels: Channels, settings: EvaluationSettings) -> Source:
    """`settings` name the columns of one axis."""
    if settings.x not in request.derived and settings.y not in request.derived:
        return open_source(request.source, most_rows=MOST_ROWS, **settings.reading())
    if settings.y_file:
        raise InputError("--y-file: cannot be used with a run's derived channel; leave one of them out")
    table = run_folder.outline(request.source)
    for number, name in enumerate(request.derived, len(table.fields) + 1):
        if name in (settings.x, settings.y):
            table.fields.append(channels.as_field(name, number, np.empty(0)))
    chosen = column_choice.choose_columns(table.fields, {"x": settings.x, "y": settings.y}, table.loop)
    fields = [chosen["x"][0], chosen["y"][0]]
    table.time, columns = together([channels.stored(channels.require(item.name)) for item in fields])
    table.fields = [
        channels.as_field(item.name, item.number, values)
        for item, values in zip(fields, columns, strict=True)
    ]
    return open_source(request.source, table=table, **settings.reading())


def _rename_columns(table: Table, columns: Mapping[str, DerivedChannelRequest]) -> None:
    """Give a file's columns the names and units of `[tests.columns]`."""
    original = [replace(item) for item in table.fields]
    renamed: dict[int, str] = {}
    for name, wanted in columns.items():
        with blaming(f"columns.{name}"):
            try:
                place = original.index(column_choice.named_column(original, wanted.text, "x"))
            except InputError as error:
                raise InputError(str(error).removeprefix("--x: ")) from None
            if place in renamed:
                raise InputError(f"this column is named {renamed[place]} already; name each column once")
            renamed[place] = name
            item = table.fields[place]
            item.name = name
            if wanted.unit is not None:
                _state_unit(item, wanted.unit)
    for place, item in enumerate(table.fields):
        if place not in renamed and item.name in columns:
            raise InputError(f"columns.{item.name}: column {item.number} has this name; choose another name")


def _state_unit(item: Field, text: str) -> None:
    given = units.unit(text)
    own = known_unit(item.unit) if item.unit else None
    if own and own[1:] != given[1:]:
        raise InputError(f"the file says that it is in {item.unit}, not {given.text}; leave the unit out")
    item.unit = given.text


def _state_loop_units(table: Table, flags: column_choice.Flags, stated: column_choice.Flags) -> None:
    """Give displacement and force the units of `--x-unit` and `--y-unit`, so that expressions know them.

    What is wrong here is refused, with its cause, when the loop is opened.
    """
    with suppress(InputError):
        for role, (item, _) in column_choice.choose_columns(table.fields, flags, table.loop).items():
            if text := stated[role]:
                _state_unit(item, text)
