"""Saves a report's figures for a paper: one plot a file, with its numbers beside it."""

import csv
import io
import math
import re
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path

from matplotlib.figure import Figure

from labctl.errors import InputError
from labctl.record.export_formats import inert
from labctl.report.contents import ReportPart
from labctl.report.plot_description import Plot, PlotGrid, columns
from labctl.report.plots import drawing
from labctl.report.study import Study
from labctl.report.style import Style

INCH = 0.0254
#: The width in inches of a sheet of small plots, and of a wide plot on the page.
SHEET_WIDTH = 9.2
CAPTIONS = "captions.txt"


def figure_files(study: Study, parts: list[ReportPart]) -> Iterator[tuple[str, bytes]]:
    """The name and content of each file. To be called inside `drawing.styled`."""
    style = study.style
    captions: dict[str, str] = {}
    for part in parts:
        for item in _saved(part, one_plot_a_file=study.file is not None):
            stem = _free_name(part.prefix + item.name, captions)
            captions[stem] = f"{'SIMULATED. ' * part.simulated}{part.title}: {item.caption}"
            figure = _draw(item, style)
            if part.simulated:
                drawing.mark_simulated(figure, style)
            for kind in style.formats:
                yield f"{stem}.{kind}", drawing.render(figure, kind, style.dpi)
            yield f"{stem}.csv", _numbers(item.plots if isinstance(item, PlotGrid) else [item], style)
    lines = [f"{stem}: {' '.join(caption.split())}\n" for stem, caption in captions.items()]
    yield CAPTIONS, "".join(lines).encode("utf-8", "replace")


def refuse_other_data(file: Path) -> None:
    """A figure's numbers replace those of an earlier figure, but never a lab's own file of the same name."""
    if file.suffix != ".csv" or not file.exists():
        return
    with file.open("rb") as opened:
        headings = opened.readline(100_000)
    if headings.count(b": ") < 2:
        raise InputError(
            f"{file}: does not hold the numbers of an earlier figure, so it is not overwritten; name "
            "another folder"
        )


def _saved(part: ReportPart, one_plot_a_file: bool) -> Iterator[Plot | PlotGrid]:
    """Without a study, sheets of small plots stay whole."""
    for section in part.sections:
        for item in section.items:
            if isinstance(item, PlotGrid) and one_plot_a_file:
                yield from (plot for plot in item.plots if not plot.is_empty)
            elif isinstance(item, Plot | PlotGrid):
                yield item
    if part.test is None and not one_plot_a_file:
        trends = [plot for plot in part.plots() if plot.name in ("stiffness", "damping", "energy")]
        if trends:
            yield PlotGrid("trends", "Stiffness, damping and energy at each amplitude.", trends)


def _free_name(name: str, taken: dict[str, str]) -> str:
    stem = base = re.sub(r"[^\w-]+", "-", name.lower())[:70].strip("-")
    copies = 1
    while stem in taken:
        copies += 1
        stem = f"{base}-{copies}"
    return stem


def _draw(item: Plot | PlotGrid, style: Style) -> Figure:
    if isinstance(item, PlotGrid):
        return drawing.draw_overview(item, style, SHEET_WIDTH)
    width = style.width / INCH
    if style.height:
        return drawing.draw(item, style, width, style.height / INCH, room_for_legend=False)
    # A narrow figure needs more height than a plot on the page, since its labels do not shrink.
    shape = (
        min(item.shape + (0.25 if item.wide else 0.0), 0.95) if width < 5 else min(item.shape + 0.08, 0.62)
    )
    return drawing.draw(item, style, width, width * shape)


def _numbers(plots: list[Plot], style: Style) -> bytes:
    """Two columns for each curve. An empty cell ends a shorter curve, or is a break in a line."""
    named = [column for plot in plots for column in columns(plot, style)]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(inert(" ".join(name.split())) for name, _ in named)
    cells = [[f"{value:.10g}" if math.isfinite(value) else "" for value in own.tolist()] for _, own in named]
    writer.writerows(zip_longest(*cells, fillvalue=""))
    return text.getvalue().encode("utf-8", "replace")
