"""What a plot shows, apart from how it is drawn."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from labctl.analysis import Missing
from labctl.analysis.arrays import Array
from labctl.output_text import printable
from labctl.report.scales import labelled
from labctl.report.style import Style


class CurveStyle(Enum):
    #: A record, drawn thin.
    TRACE = auto()
    LINE = auto()
    #: A line with a marker at each point.
    MARKED = auto()
    #: A dashed construction, such as a bilinear curve or a predicted strength.
    GUIDE = auto()
    POINTS = auto()
    #: Bars, stacked on those of the curves before it.
    BARS = auto()


class PlotAxis(NamedTuple):
    #: The names by which a study's `labels` may rename it, the most particular first.
    keys: tuple[str, ...]
    text: str
    unit: str = ""

    def label(self, style: Style) -> str:
        text = next((style.labels[key] for key in self.keys if key in style.labels), self.text)
        stated = text.endswith(("]", ")")) and text != self.text
        return text if stated else labelled(text, self.unit)


def plot_axis(key: str, text: str, unit: str = "") -> PlotAxis:
    return PlotAxis((key,), text, unit)


@dataclass(frozen=True)
class PlotCurve:
    name: str
    x: Array
    y: Array
    look: CurveStyle
    #: Curves of one series share a colour, a marker and a kind of dash.
    series: int = 0
    in_legend: bool = True


class DriftAxis(NamedTuple):
    """A second scale along the top."""

    origin: float
    percent_per_unit: float


@dataclass(frozen=True)
class Plot:
    #: For the name of its files.
    name: str
    caption: str
    x: PlotAxis
    y: PlotAxis
    curves: list[PlotCurve]
    #: On the page: its height over its width, and whether it takes the whole width.
    shape: float = 0.72
    wide: bool = False
    drift: DriftAxis | None = None
    from_zero: bool = False
    same_scales: bool = False
    #: Its series are steps of one quantity, and so take shades in order.
    ordered: bool = False
    #: Its bars stand side by side at even steps, whatever their x.
    categories: bool = False
    #: A word to write across it, such as "dead".
    remark: str = ""

    @property
    def is_empty(self) -> bool:
        return not any(np.isfinite(curve.y).any() for curve in self.curves)


@dataclass(frozen=True)
class PlotGrid:
    """Many small plots on one sheet. The caption of each is its title there."""

    name: str
    caption: str
    plots: list[Plot] = field(default_factory=list)


def numbers(values: Iterable[Any], factor: float = 1.0) -> Array:
    return np.array(
        [np.nan if isinstance(value, Missing) else factor * value for value in values], dtype=float
    )


def level_name(value: float) -> str:
    """An amplitude in few digits: a peak that was measured as 0.999 % was aimed at 1 %."""
    short = float(f"{value:.2g}")
    if abs(short - value) > 0.005 * abs(value):
        short = float(f"{value:.3g}")
    return f"{short:g}".replace("-", "−")


def short_label(text: str, limit: int = 80) -> str:
    """Without the control characters that SVG forbids."""
    text = printable(text)
    return text if len(text) <= limit else text[: limit - 1] + "…"


def columns(plot: Plot, style: Style) -> list[tuple[str, Array]]:
    """The numbers behind a plot: two named columns for each curve."""
    found = []
    for curve in plot.curves:
        found.append((f"{curve.name}: {plot.x.label(style)}", curve.x))
        found.append((f"{curve.name}: {plot.y.label(style)}", curve.y))
    return found
