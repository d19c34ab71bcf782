"""What every plot shares: its axes, pens and markers."""

import html
import math
from collections.abc import Iterable
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QSize, Qt

from labctl.gui import theme
from labctl.gui.theme import ink
from labctl.gui.widgets import ChangeTracker, one_line
from labctl.live.history import Point

DASHED, DOTTED, DASH_DOTTED = Qt.PenStyle.DashLine, Qt.PenStyle.DotLine, Qt.PenStyle.DashDotLine


def place(item: Any, points: Iterable[Point]) -> None:
    """Give a line or a scatter those of the points that are known."""
    known = [(x, y) for x, y in points if math.isfinite(x) and math.isfinite(y)]
    item.setData(x=[x for x, _ in known], y=[y for _, y in known])


def clock_text(seconds: float) -> str:
    minutes, second = divmod(int(abs(seconds)), 60)
    return f"{'-' * (seconds < 0)}{minutes // 60}:{minutes % 60:02d}:{second:02d}"


class ChartAxis(pg.AxisItem):  # type: ignore[misc]
    """Round ticks, as many as have room for their labels. With `clock`, it reads in minutes and hours."""

    clock = False
    #: Pixels that a label needs.
    room = 60.0

    def tickSpacing(self, low: float, high: float, size: float) -> list[tuple[float, float]]:
        least = abs(high - low) * self.room / max(size, 1.0)
        if not 0 < least < math.inf:
            return []
        steps = [step * 10.0 ** math.floor(math.log10(least)) for step in (1, 2, 5, 10)]
        if self.clock and least <= 3600:
            steps = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600]
        elif self.clock:
            steps = [3600 * step * 10.0 ** math.floor(math.log10(least / 3600)) for step in (1, 2, 5, 10)]
        return [(next(step for step in steps if step >= least * 0.999), 0.0)]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        if self.clock:
            return [clock_text(value) for value in values]
        return [f"{round(value / spacing) * spacing:z.10g}" for value in values]


class Chart(pg.PlotWidget):  # type: ignore[misc]
    def __init__(self, mouse: bool = False) -> None:
        super().__init__(enableMenu=False, axisItems={side: ChartAxis(side) for side in ("left", "bottom")})
        self.box, self.changed = self.getViewBox(), ChangeTracker()
        #: Not `scale` or `size`, which are Qt's own.
        self.zoom_factor, self.text_size = 1.0, 13.0
        self.box.disableAutoRange()
        self.box.setMouseEnabled(mouse, mouse)
        self.hideButtons()
        self.showGrid(x=True, y=True, alpha=0.14)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.getPlotItem().layout.setContentsMargins(2, 6, 8, 2)

    def minimumSizeHint(self) -> QSize:
        return QSize(120, 50)

    def add(self, item: Any) -> Any:
        self.box.addItem(item, ignoreBounds=True)
        return item

    def dress_axes(self, scale: float, size: float) -> None:
        self.zoom_factor, self.text_size = scale, size
        self.changed.clear()
        self.setBackground(ink.panel)
        for side in ("left", "bottom"):
            axis = self.getAxis(side)
            axis.room = size * (1.55 if side == "left" else 5.5 if axis.clock else 4)
            axis.enableAutoSIPrefix(False)
            axis.setPen(ink.edge)
            axis.setTickPen(ink.muted)
            axis.setTextPen(ink.muted)
            axis.setStyle(tickFont=theme.font(size), tickTextOffset=4, autoReduceTextSpace=False)
            axis.setStyle(textFillLimits=[(0, 1.0)])
        # It widens for long numbers and never narrows, so that the plot does not jitter.
        self.getAxis("left").textWidth = round(2.6 * size)
        self.getAxis("bottom").setHeight(round(1.6 * size))

    def name_axis(self, side: str, title: str) -> None:
        style = {"color": ink.text, "font-size": f"{round(self.text_size)}px"}
        self.getAxis(side).setLabel(html.escape(one_line(title, 60)), **style)  # pyqtgraph reads it as HTML
        if side == "bottom":
            self.getAxis(side).setHeight(round(2.9 * self.text_size))

    def dress_marks(self, item: Any, size: float, colour: str, symbol: str = "o") -> None:
        item.setSymbol(symbol)
        item.setSize(round(size * self.zoom_factor))
        item.setBrush(colour)
        item.setPen(pg.mkPen(ink.panel, width=2 if size > 10 else 1) if size > 6 else pg.mkPen(None))
