"""Writes the results workbook: its sheets of tables, and a native chart of each plot."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xlsxwriter
from xlsxwriter.exceptions import XlsxFileError

from labctl.analysis import Missing
from labctl.errors import InputError
from labctl.record.export import drafting, refuse_overwriting
from labctl.report import contents
from labctl.report.plot_description import CurveStyle, Plot, PlotCurve, short_label
from labctl.report.study import Study
from labctl.report.style import COLOURS, Style
from labctl.report.table_layout import Cell, Number, ReportTable
from labctl.report.tables.workbook_sheets import sheets

#: Excel's limits.
MOST_ROWS, MOST_COLUMNS, MOST_LETTERS = 1_048_576, 16_384, 32_000
CHART_PIXELS = (600, 380)
CHART_DATA = "chart data"
_MARKERS = ("circle", "square", "diamond", "triangle", "x", "plus", "star")
_DASHES = ("solid", "dash", "round_dot", "dash_dot", "long_dash_dot_dot")
_GREYS = ("#000000", "#808080", "#404040", "#b0b0b0")
_DOUBT = "#fff2cc"


def check_name(out: Path, sources: Sequence[Path]) -> None:
    if out.suffix.lower() != ".xlsx":
        raise InputError(f"{out}: the results are a workbook; name a .xlsx file, or use --json")
    refuse_overwriting(out, sources)


def write_workbook(study: Study, out: Path) -> None:
    check_name(out, study.inputs())
    tables = sheets(study)
    for table in tables:
        if len(table.rows) >= MOST_ROWS or len(table.head) > MOST_COLUMNS:
            raise InputError(f"{out}: the sheet {table.title} is too large for Excel; use --start and --end")
    with drafting(out) as draft, draft(out).open("wb") as file:
        book = _Book(file)
        for table in tables:
            book.add_table(table)
        book.add_charts(study)
        try:
            book.close()
        except XlsxFileError as error:
            raise InputError(f"{out}: cannot be written: {error}") from None


def _inert(text: str) -> str:
    """XlsxWriter would take text between these two tags for markup of its own."""
    text = (
        text[:MOST_LETTERS].encode("utf-8", "replace").decode().replace("\ufffe", " ").replace("\uffff", " ")
    )
    return f"{text} " if text.startswith("<r>") and text.endswith("</r>") else text


class _Book:
    """Text is only ever written as a string, so that none of it can become a formula or a link."""

    def __init__(self, file: Any) -> None:
        self._book = xlsxwriter.Workbook(file)
        self._formats: dict[tuple[str, bool], Any] = {}
        self._heading = self._book.add_format(
            {"bold": True, "text_wrap": True, "valign": "top", "bottom": 1, "bg_color": "#f0f0f0"}
        )

    def close(self) -> None:
        self._book.close()

    def add_table(self, table: ReportTable) -> None:
        sheet = self._book.add_worksheet(table.title)
        lines = 1
        for column, name in enumerate(table.head):
            sheet.write_string(0, column, _inert(name), self._heading)
            cells = [
                len(str(row[column])) for row in table.rows[:200] if not isinstance(row[column], Missing)
            ]
            width = min(max(*cells, *map(len, name.split()), min(len(name), 14), 6) + 3, 100)
            sheet.set_column(column, column, width)
            lines = max(lines, math.ceil(len(name) / (width - 4)))
        sheet.set_row(0, 15 * min(lines, 4) + 2)
        for line, row in enumerate(table.rows, 1):
            for column, cell in enumerate(row):
                self._write(sheet, line, column, cell)
        sheet.freeze_panes(1, 1)
        sheet.autofilter(0, 0, len(table.rows), len(table.head) - 1)
        sheet.set_landscape()
        sheet.repeat_rows(0)
        sheet.fit_to_pages(math.ceil(len(table.head) / 24), 0)

    def _write(self, sheet: Any, line: int, column: int, cell: Cell) -> None:
        if isinstance(cell, Number):
            sheet.write_number(line, column, cell.value, self._format(cell))
        elif isinstance(cell, int):
            sheet.write_number(line, column, cell)
        elif isinstance(cell, str) and cell:
            sheet.write_string(line, column, _inert(cell))

    def _format(self, cell: Number) -> Any:
        """A bound and a doubt show in the cell, whose value stays a number."""
        digits = "0.000E+00" if cell.decimals is None else f"0.{'0' * cell.decimals}".rstrip(".")
        pattern = '"> "' * cell.lower_bound + digits + '" (?)"' * bool(cell.doubt)
        key = pattern, bool(cell.doubt)
        if key not in self._formats:
            shade = {"bg_color": _DOUBT} if cell.doubt else {}
            self._formats[key] = self._book.add_format({"num_format": pattern} | shade)
        return self._formats[key]

    def add_charts(self, study: Study) -> None:
        """Titles and names are references to cells: given as text, one could be read as a formula."""
        page = self._book.add_worksheet("charts")
        page.hide_gridlines(2)
        page.fit_to_pages(1, 0)
        data = self._book.add_worksheet(CHART_DATA)
        data.freeze_panes(3, 0)
        data.print_area(0, 0, 39, 3)  # all of it would fill hundreds of pages
        column = count = 0
        for part in contents.parts(study, appendices=False):
            for plot in part.plots():
                if column + 2 * len(plot.curves) > MOST_COLUMNS:
                    break
                title = f"{'SIMULATED ' * part.simulated}{part.title}: {plot.name}"
                data.write_string(0, column, _inert(short_label(title, 120)), self._heading)
                for place, curve in enumerate(plot.curves):
                    self._write_curve(data, column + 2 * place, plot, curve, study.style)
                page.insert_chart(20 * (count // 2), 10 * (count % 2), self._chart(plot, column, study.style))
                column += 2 * len(plot.curves)
                count += 1
        data.set_column(0, max(column - 1, 0), 18)
        page.set_h_pagebreaks(list(range(120, 10 * count, 120))[:1000])

    def _write_curve(self, sheet: Any, column: int, plot: Plot, curve: PlotCurve, style: Style) -> None:
        sheet.write_string(1, column, _inert(short_label(curve.name)), self._heading)
        for own, axis, values in ((column, plot.x, curve.x), (column + 1, plot.y, curve.y)):
            sheet.write_string(2, own, _inert(short_label(axis.label(style))), self._heading)
            for line, value in enumerate(values.tolist(), 3):
                if math.isfinite(value):
                    sheet.write_number(line, own, value)

    def _chart(self, plot: Plot, column: int, style: Style) -> Any:
        bars = plot.curves[0].look is CurveStyle.BARS
        kind = (
            {"type": "column", "subtype": "stacked"} if bars else {"type": "scatter", "subtype": "straight"}
        )
        chart = self._book.add_chart(kind)
        for place, curve in enumerate(plot.curves):
            own = column + 2 * place
            last = 2 + max(len(curve.x), 1)
            cells = {
                "name": [CHART_DATA, 1, own],
                "categories": [CHART_DATA, 3, own, last, own],
                "values": [CHART_DATA, 3, own + 1, last, own + 1],
            }
            chart.add_series(cells | _look(curve, style))
        grid = {"visible": True, "line": {"color": "#e6e6e6"}}
        axis = {"label_position": "low", "name_font": {"bold": False}, "num_format": "General"}
        across = {"num_format": "0.00"} if plot.categories else {"major_gridlines": grid}
        chart.set_x_axis(axis | across | {"name": [CHART_DATA, 2, column]})
        chart.set_y_axis(axis | {"name": [CHART_DATA, 2, column + 1], "major_gridlines": grid})
        chart.set_title({"name": [CHART_DATA, 0, column], "name_font": {"size": 11}})
        hidden = [place for place, curve in enumerate(plot.curves) if not curve.in_legend]
        if len(plot.curves) - len(hidden) > 1:
            chart.set_legend({"position": "bottom", "delete_series": hidden})
        else:
            chart.set_legend({"none": True})
        chart.set_size({"width": CHART_PIXELS[0], "height": CHART_PIXELS[1]})
        return chart


def _look(curve: PlotCurve, style: Style) -> dict[str, Any]:
    colours = _GREYS if style.monochrome else COLOURS
    colour = colours[curve.series % len(colours)]
    if curve.look is CurveStyle.BARS:
        return {
            "fill": {"color": "#ffffff" if curve.series < 0 else colour},
            "border": {"color": "#606060"},
            "gap": 30,
        }
    dash = _DASHES[curve.series // len(colours) % len(_DASHES)]
    line: dict[str, Any] = {"color": colour, "width": 0.75 if curve.look is CurveStyle.TRACE else 1.5}
    line["dash_type"] = "dash" if curve.look is CurveStyle.GUIDE else dash
    marker: dict[str, Any] = {"type": "none"}
    if curve.look in (CurveStyle.MARKED, CurveStyle.POINTS):
        shape = _MARKERS[curve.series % len(_MARKERS)]
        marker = {"type": shape, "size": 5, "fill": {"color": colour}, "border": {"color": colour}}
    return {"line": {"none": True} if curve.look is CurveStyle.POINTS else line, "marker": marker}
