"""Exports the data of a run or a file. Cycle numbers and peaks come from its evaluation."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from labctl import units
from labctl.analysis import analyze
from labctl.errors import InputError, quoted
from labctl.files import blaming
from labctl.readers import column_choice, convert, open_loop, open_source, read_table
from labctl.readers.formats import run_folder
from labctl.readers.source import Source
from labctl.readers.table import Table
from labctl.record.database import is_run
from labctl.record.export import check_target, export_run, export_table
from labctl.record.export_shaping import Landmarks, Shaping, SlowGroup, shaped
from labctl.record.samples import Array
from labctl.report.settings import EvaluationSettings


class Exported(NamedTuple):
    files: list[Path]
    #: How displacement and force were chosen, if only they were written.
    choice: str
    warnings: list[str]


def read_shaping(cycles: bool, every: str | None, fill: bool, microstrain: bool) -> Shaping:
    """From the flags of the same names."""
    shaping = Shaping(cycle_column=cycles, fill=fill, microstrain=microstrain)
    if every is None:
        return shaping
    if re.fullmatch(r"\s*[1-9][0-9]{0,11}\s*", every):
        return replace(shaping, every_rows=int(every))
    try:
        seconds = units.parse(every, units.TIME)
    except InputError:
        seconds = 0.0
    if seconds <= 0:
        raise InputError(
            f'--every: {quoted(every)} is not a step; write a number of rows, or a time such as "1 s"'
        )
    return replace(shaping, every_seconds=seconds)


def export(source: Path, target: Path, settings: EvaluationSettings, shaping: Shaping) -> Exported:
    """Every column or, if `settings` say anything about the columns, only the loop."""
    sources = [source, *([settings.y_file] if settings.y_file else [])]
    check_target(target, sources)
    loop_only = replace(settings, units=None) != EvaluationSettings()
    if is_run(source) and settings.y_file is None and not settings.despike:
        names = _loop_channels(source, settings) if loop_only else None
        shaping, warnings = _with_landmarks(shaping, source, settings, None)
        return Exported(export_run(source, target, settings.units, names, shaping), "", warnings)
    chosen = ""
    if loop_only:
        found = _open(source, settings, None)
        chosen = found.choice
        table = convert.loop_table(found)
    else:
        table = read_table(source)
    if shaping.every_seconds and table.time is None:
        raise InputError(f"--every: {source} has no time column with a unit; give a number of rows")
    shaping, warnings = _with_landmarks(shaping, source, EvaluationSettings(), table)
    groups = _columns_with_gaps(table) if shaping.fill or shaping.thins else []
    data = shaped(convert.data_sheet(table, settings.units), groups, shaping)
    files = export_table(data, target, sources, table.name or source.stem, table.loop, table.simulated)
    return Exported(files, chosen, table.warnings + warnings)


def _open(source: Path, settings: EvaluationSettings, table: Table | None) -> Source:
    return open_source(source, table=table, **settings.reading())


def _loop_channels(source: Path, settings: EvaluationSettings) -> list[str]:
    outline = run_folder.outline(source)
    with blaming(source):
        chosen = column_choice.choose_columns(
            outline.fields, {"x": settings.x, "y": settings.y}, outline.loop
        )
        open_loop.give_unit(chosen["x"][0], settings.x_unit, "x")
        open_loop.give_unit(chosen["y"][0], settings.y_unit, "y")
    return [item.name for item, _ in (chosen["x"], chosen["y"]) if item is not outline.fields[0]]


def _with_landmarks(
    shaping: Shaping, source: Path, settings: EvaluationSettings, table: Table | None
) -> tuple[Shaping, list[str]]:
    """Data that holds no loop can still be thinned."""
    if not shaping.cycle_column and not shaping.thins:
        return shaping, []
    try:
        return replace(shaping, landmarks=_landmarks(_open(source, settings, table))), []
    except InputError as error:
        if shaping.cycle_column:
            raise InputError(f"--cycles needs the loop: {error}") from None
        return shaping, [f"no loop was found, so --every may leave out the peaks: {error}"]


def _landmarks(source: Source) -> Landmarks:
    result = analyze(source.x.values, source.y.values)
    places: Array = np.asarray(source.time if source.rows is None else source.rows, dtype=float)
    peaks = [*result.reversal_rows, len(places) - 1]
    for cycle in result.cycles:
        for values in (result.x, result.y):
            if len(own := values[cycle.start : cycle.end + 1]):
                peaks += [cycle.start + own.argmax(), cycle.start + own.argmin()]
    starts = places[[cycle.start for cycle in result.cycles]]
    return Landmarks(starts, float(places[-1]), places[peaks], by_time=source.rows is None)


def _columns_with_gaps(table: Table) -> list[SlowGroup]:
    """A file does not say which columns share an instrument, so each is a group of its own."""
    headings, columns = convert.converted_columns(table, None)
    first = 0 if table.time is None else 1
    return [
        SlowGroup(heading.name, [place])
        for place, (heading, cells) in enumerate(zip(headings, columns, strict=True))
        if place >= first and cells.present is not None and not cells.present.all()
    ]
