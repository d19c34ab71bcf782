"""The tables of a test's other channels: at each peak, as shares, and as profiles."""

import math

import numpy as np

from labctl.analysis.shares import REMAINDER
from labctl.report.evaluation import Evaluation
from labctl.report.loops import EvaluatedLoop
from labctl.report.readings import NO_READING, Profile, at_loop_points
from labctl.report.table_layout import Cell, ReportTable, fixed, heading, sized
from labctl.report.tables.loop import formats, point_headings

#: The columns of the table of peaks that come before the channels.
LEADING = 5


def peaks(loop: EvaluatedLoop, test: Evaluation) -> ReportTable:
    """Every channel at every peak and zero load."""
    x, y = formats(loop)
    places = loop.loop_points
    table = ReportTable(
        "Every channel at each peak and zero load",
        ["Cycle", "Level", "Point", *point_headings(loop)],
        words=(2,),
    )
    for place in places:
        table.add(
            place.cycle, place.level, f"{place.kind} {'+' if place.way > 0 else '-'}", x(place.x), y(place.y)
        )
    if loop.clock is None:
        return table
    rows = np.array([place.row for place in places])
    if loop.time is not None:
        _add_column(
            table,
            heading("Time", "s"),
            [fixed(2)(t) for t in np.interp(rows, np.arange(len(loop.time)), loop.time)],
        )
    for name, stored in at_loop_points(loop, places, test.channels, list(test.channels.scales)):
        scale = test.channels.scales[name]
        values = (stored * scale.conversion).tolist()
        show = fixed(0) if scale.text == "µε" else sized(values)
        _add_column(
            table,
            heading(name, scale.text),
            [show(value) if math.isfinite(value) else NO_READING for value in values],
        )
    return table


def _add_column(table: ReportTable, name: str, cells: list[Cell]) -> None:
    table.head.append(name)
    for row, cell in zip(table.rows, cells, strict=True):
        row.append(cell)


def in_parts(table: ReportTable, leading: int, width: int) -> list[ReportTable]:
    """A wide table as several of at most `width` characters, each with the `leading` columns."""
    shown = table.shown()
    sizes = [
        2 + max(*map(len, name.split("\n")), *(len(str(row[place])) for row in shown.rows), 0)
        for place, name in enumerate(table.head)
    ]
    parts: list[list[int]] = [[]]
    for place in range(leading, len(sizes)):
        if parts[-1] and sum(sizes[:leading]) + sum(sizes[p] for p in parts[-1]) + sizes[place] > width:
            parts.append([])
        parts[-1].append(place)
    found = []
    for number, own in enumerate(parts, 1):
        places = [*range(leading), *own]
        title = table.title if len(parts) == 1 else f"{table.title}, part {number} of {len(parts)}"
        rows = [[row[place] for place in places] for row in table.rows]
        found.append(
            ReportTable(title, [table.head[place] for place in places], rows, table.notes, table.words)
        )
    return found


def _peak_headings(loop: EvaluatedLoop) -> list[str]:
    return ["Cycle", heading(loop.x_word, loop.x.text), *(["Drift\n%"] if loop.has_drift else [])]


def _peak_cells(loop: EvaluatedLoop, cycle: int, x: float) -> list[Cell]:
    drift = [fixed(2, loop.percent_drift or 0.0)(x)] if loop.has_drift else []
    return [cycle, formats(loop)[0](x), *drift]


def shares(test: Evaluation) -> ReportTable:
    loop = test.loops[0]
    x = formats(loop)[0]
    names = [*test.request.shares, REMAINDER]
    head = [heading(name, "%") for name in names] + [heading(name, loop.x.text or "value") for name in names]
    table = ReportTable(f"Shares of {loop.x_word.lower()}", _peak_headings(loop) + head, words=())
    for peak in test.shares:
        parts = peak.parts.values()
        cells = [fixed(1, 100)(own.share) for own in parts] + [x(own.value) for own in parts]
        table.add(*_peak_cells(loop, peak.cycle, peak.x), *cells)
    table.notes = [f"{name} = {text}" for name, text in test.request.shares.items()]
    return table


def profile(own: Profile, loop: EvaluatedLoop) -> ReportTable:
    head = [
        heading(f"{name} at {place:g} {own.position_unit}", own.unit) for name, place in own.positions.items()
    ]
    table = ReportTable(own.name, _peak_headings(loop) + head, words=())
    show = fixed(0) if own.unit == "µε" else sized(v for peak in own.peaks for v in peak.values.values())
    for peak in own.peaks:
        table.add(*_peak_cells(loop, peak.cycle, peak.x), *map(show, peak.values.values()))
    return table
