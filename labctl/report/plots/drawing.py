"""Draws plots with matplotlib. Users' names are drawn as typed, never as mathematics."""

import io
import logging
import math
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from labctl.report.plot_description import CurveStyle, Plot, PlotCurve, PlotGrid, level_name, short_label
from labctl.report.style import COLOURS, Style
from labctl.report.thinning import POINTS

MARKERS = "osD^v<>p"
DASHES: tuple[Any, ...] = ("-", (0, (5, 2)), (0, (1, 1.2)), (0, (6, 1.5, 1, 1.5)), (0, (3, 1, 1, 1, 1, 1)))
HATCHES = ("", "////", "....", "\\\\\\\\", "xxxx", "----")
PLOTS_A_ROW = 5
#: Fonts with Chinese, Japanese and Korean signs. Those that are installed back up the chosen font.
_WIDER_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Microsoft YaHei",
    "Yu Gothic",
    "Malgun Gothic",
    "PingFang SC",
    "Arial Unicode MS",
)
_GENERIC_FONTS = ("serif", "sans-serif", "monospace")
_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "savefig.bbox": None,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "axes.grid": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.5,
    "axes.axisbelow": True,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.3,
    "legend.handlelength": 2.2,
    "legend.borderpad": 0.1,
    "hatch.linewidth": 0.4,
    "svg.fonttype": "none",
    "svg.hashsalt": "labctl",
    "pdf.fonttype": 42,
    "agg.path.chunksize": 10_000,
}


def installed_font(name: str) -> str | None:
    """The font of this name in any letter case, if this computer has it."""
    names = [*_GENERIC_FONTS, *font_manager.get_font_names()]
    return next((own for own in names if own.lower() == name.lower()), None)


@contextmanager
def styled(style: Style) -> Iterator[list[warnings.WarningMessage]]:
    """Figures are both made and saved inside this. It collects matplotlib's warnings."""
    wanted = [style.font or "sans-serif", "DejaVu Sans", *_WIDER_FONTS]
    fonts: dict[Any, Any] = {
        "font.family": list(filter(None, map(installed_font, wanted))),
        "font.size": style.font_size,
    }
    logging.getLogger("fontTools").setLevel(logging.ERROR)
    with matplotlib.rc_context(_SETTINGS | fonts), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield caught


def render(figure: Figure, kind: str, dpi: int = 200) -> bytes:
    out = io.BytesIO()
    undated = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}
    figure.savefig(out, format=kind, dpi=dpi, metadata=undated.get(kind))
    return out.getvalue()


def mark_simulated(figure: Figure, style: Style) -> None:
    """A figure may be pasted elsewhere, so each carries the mark."""
    size = min(44.0, 7 * figure.get_figwidth())
    colour = "black" if style.monochrome else COLOURS[1]
    look = {"weight": "bold", "ha": "center", "va": "center", "rotation": 15}
    figure.text(0.5, 0.5, "SIMULATED", look, size=size, color=colour, alpha=0.13)


def draw(plot: Plot, style: Style, width: float, height: float, room_for_legend: bool = True) -> Figure:
    """Sizes are in inches. With `room_for_legend`, the figure grows by the legend's height."""
    named = [curve for curve in plot.curves if curve.in_legend]
    letters = int(width * 72 / (0.58 * style.font_size))
    names = (
        [textwrap.fill(short_label(curve.name), max(letters - 8, 10)) for curve in named]
        if len(named) > 1
        else []
    )
    across = max(min(letters // (max(map(len, names), default=0) + 7), len(names)), 1)
    lines = math.ceil(sum(name.count("\n") + 1 for name in names) / across)
    if room_for_legend:
        height += lines * 1.5 * style.font_size / 72
    figure = Figure(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(figure)
    axes = figure.add_subplot()
    handles = _draw_curves(axes, plot, style)
    _finish_axes(axes, plot, style, letters)
    if names:
        shown = [handle for handle, curve in zip(handles, plot.curves, strict=True) if curve.in_legend]
        # The leading blank keeps a name that starts with an underscore in the legend.
        columns = math.ceil(len(names) / math.ceil(len(names) / across))
        legend = figure.legend(
            shown, [f" {name}" for name in names], loc="outside lower center", ncols=columns
        )
        for line in legend.get_lines():
            line.set_linewidth(max(line.get_linewidth(), 1.0))
    # Laid out once here. Left on, the engine would draw the figure a second time for each format.
    ConstrainedLayoutEngine().execute(figure)
    figure.set_layout_engine(None)
    return figure


def _colour(curve: PlotCurve, plot: Plot, style: Style) -> Any:
    if plot.ordered:
        along = curve.series / max(len(plot.curves) - 1, 1)
        return (
            str(0.65 * (1 - along))
            if style.monochrome
            else matplotlib.colormaps["viridis"](0.85 * (1 - along))
        )
    if not style.monochrome:
        return COLOURS[curve.series % len(COLOURS)]
    if curve.look is CurveStyle.TRACE:
        others = [own for own in plot.curves if own.look is not CurveStyle.TRACE]
        return "0.45" if others else ("0", "0.55", "0.3", "0.7")[curve.series % 4]
    return ("0", "0.5")[curve.series // len(DASHES) % 2]


def _line_look(curve: PlotCurve, plot: Plot, style: Style) -> dict[str, Any]:
    look: dict[str, Any] = {"color": _colour(curve, plot, style), "linewidth": 1.1}
    # Without colour, or once the colours run out, dashes tell the curves apart.
    step = 1 if style.monochrome else len(COLOURS)
    alike = [own.series for own in plot.curves if own.look is curve.look]
    if len(set(alike)) > 1 and not plot.ordered:
        look["linestyle"] = DASHES[(curve.series - min(alike)) // step % len(DASHES)]
    if curve.look is CurveStyle.TRACE:
        look["linewidth"] = 0.6
    elif curve.look is CurveStyle.GUIDE:
        look |= {
            "linewidth": 0.9,
            "linestyle": DASHES[1 + list(dict.fromkeys(alike)).index(curve.series) % 4],
        }
    elif curve.look is CurveStyle.LINE:
        look["linewidth"] = 1.4
    elif curve.look is CurveStyle.POINTS or len(curve.x) <= 150:
        few = curve.look is CurveStyle.POINTS and len(curve.x) <= 2
        look |= {"marker": MARKERS[curve.series % len(MARKERS)], "markersize": 5.5 if few else 3.2}
        if few or (style.monochrome and curve.series % 2):
            look |= {"markerfacecolor": "white", "markeredgewidth": 1.0 if few else 0.7}
    if curve.look is CurveStyle.POINTS:
        look["linestyle"] = "none"
    return look


def _draw_curves(axes: Axes, plot: Plot, style: Style, most_points: int = 2 * POINTS) -> list[Any]:
    """Returns what stands for each curve in a legend. Curves of very many points are drawn as pixels."""
    handles: list[Any] = []
    as_pixels = sum(len(curve.x) for curve in plot.curves) > 2 * most_points
    above = below = np.zeros(1)
    for curve in plot.curves:
        if curve.look is not CurveStyle.BARS:
            pixels = as_pixels and curve.look is CurveStyle.TRACE
            handles += axes.plot(curve.x, curve.y, rasterized=pixels, **_line_look(curve, plot, style))
            continue
        places = np.arange(len(curve.x)) if plot.categories else curve.x
        sizes = np.nan_to_num(curve.y)
        bottom = np.where(sizes >= 0, above, below)
        handles.append(axes.bar(places, sizes, bottom=bottom, linewidth=0.4, **_bar_look(curve, style)))
        above = above + sizes.clip(min=0)
        below = below + sizes.clip(max=0)
    return handles


def _bar_look(curve: PlotCurve, style: Style) -> dict[str, Any]:
    """Series -1 is a remainder, and is left blank."""
    if curve.series < 0:
        return {"facecolor": "white", "edgecolor": "0.35"}
    if style.monochrome:
        shade = ("0.45", "0.85", "0.97", "0.68")[curve.series % 4]
        return {"facecolor": shade, "edgecolor": "black", "hatch": HATCHES[curve.series % len(HATCHES)]}
    hatch = HATCHES[curve.series // (len(COLOURS) - 1)]
    return {"facecolor": COLOURS[curve.series % (len(COLOURS) - 1)], "edgecolor": "white", "hatch": hatch}


def _finish_axes(axes: Axes, plot: Plot, style: Style, letters: int) -> None:
    axes.set_xlabel(short_label(plot.x.label(style), max(letters - 6, 24)))
    tall = axes.figure.bbox.height / axes.figure.bbox.width
    axes.set_ylabel(textwrap.fill(short_label(plot.y.label(style)), max(int(0.75 * letters * tall), 12)))
    if plot.categories:
        _label_bars(axes, plot, letters)
    elif "cycle" in plot.x.keys:
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    else:
        widest = max(len(f"{tick:.6g}") for tick in axes.get_xticks())
        axes.locator_params(
            axis="x", nbins=min(max(letters // (widest + 5), 3), 10), steps=[1, 2, 2.5, 5, 10]
        )
    if plot.from_zero:
        low, high = axes.get_ylim()
        axes.set_ylim(min(low, 0), max(high * 1.03, 0))
        if "cycle" not in plot.x.keys:
            axes.set_xlim(left=0)
    for limits, line in ((axes.get_xlim(), axes.axvline), (axes.get_ylim(), axes.axhline)):
        timeless = line == axes.axhline or not (plot.categories or {"time", "cycle"} & set(plot.x.keys))
        if limits[0] < 0 < limits[1] and timeless:
            line(0, color="0.55", linewidth=0.6, zorder=1)
    if plot.same_scales:
        axes.set_aspect("equal", adjustable="datalim")
    if plot.drift:
        origin, size = plot.drift
        ways: Any = (lambda x: (x - origin) * size, lambda drift: origin + drift / size)
        label = plot.x._replace(keys=("drift",), text="Drift", unit="%").label(style)
        axes.secondary_xaxis("top", functions=ways).set_xlabel(short_label(label))
    _remark(axes, plot)


def _label_bars(axes: Axes, plot: Plot, letters: int) -> None:
    """Each bar is named by its x. Where they are too many for that, every second or third is."""
    values = plot.curves[0].x
    labels = [level_name(value) for value in values]
    upright = (max(map(len, labels)) + 1) * len(labels) > letters - 8
    step = math.ceil(2.2 * len(labels) / max(letters - 8, 1)) if upright else 1
    axes.set_xticks(range(0, len(labels), step), labels[::step], rotation=90 if upright else 0)
    axes.grid(visible=False, axis="x")
    axes.margins(x=0.01)
    if values[0] < 0 < values[-1]:
        axes.axvline(float((values < 0).sum()) - 0.5, color="black", linewidth=0.6)


def _remark(axes: Axes, plot: Plot) -> None:
    if plot.remark:
        axes.text(
            0.5,
            0.82,
            plot.remark,
            transform=axes.transAxes,
            ha="center",
            size="small",
            backgroundcolor="white",
        )


def draw_overview(sheet: PlotGrid, style: Style, width: float) -> Figure:
    columns = min(PLOTS_A_ROW, max(len(sheet.plots), 3))
    rows = math.ceil(len(sheet.plots) / columns)
    height = 1.5 * rows + 0.6
    figure = Figure(figsize=(width, height))
    # Margins are set here, since a layout engine takes seconds over so many panes.
    edges = {"left": 0.075, "right": 0.99, "bottom": 0.55 / height, "top": 1 - 0.25 / height}
    grid = figure.add_gridspec(rows, columns, wspace=0.36, hspace=0.5, **edges)
    for place, plot in enumerate(sheet.plots):
        axes = figure.add_subplot(grid[divmod(place, columns)])
        axes.set_title(short_label(plot.caption, 24), size=8.5, pad=3)
        axes.tick_params(labelsize=7.5, length=2, pad=2)
        axes.locator_params(nbins=4)
        _draw_curves(axes, plot, style, 750)
        _remark(axes, plot)
    first = sheet.plots[0]
    if all(plot.x == first.x for plot in sheet.plots):
        figure.supxlabel(short_label(first.x.label(style)), size=9.5, y=0.08 / height)
    if all(plot.y == first.y for plot in sheet.plots):
        figure.supylabel(short_label(first.y.label(style)), size=9.5, x=0.008)
    return figure
