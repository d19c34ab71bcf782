"""Every strain gauge as a bar against its own yield strain."""

import html
import math
from typing import NamedTuple

from PySide6.QtCore import QEvent, QLineF, QRectF, QSize, Qt
from PySide6.QtGui import QBrush, QColor, QHelpEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QScrollArea, QToolTip, QWidget

from labctl import units
from labctl.gui import theme
from labctl.gui.theme import ink
from labctl.gui.widgets import one_line
from labctl.live.quantities import NO_READING
from labctl.live.scene import Scene

#: The bar's ends, in yield strains.
REACH = 2.0
_MIDDLE = Qt.AlignmentFlag.AlignVCenter


class GaugeBar(NamedTuple):
    name: str
    #: Strain over yield strain: now, and the least and greatest so far.
    share: float
    low: float
    high: float
    #: Why it gives no reading.
    dead: str

    @property
    def yielded(self) -> bool:
        return self.high >= 1 or self.low <= -1


class _Bars(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.bars: list[GaugeBar] = []
        self.summary, self.text_size = "", 12.0
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)

    @property
    def columns(self) -> int:
        """One if all the bars then fit, else as many as do."""
        most = max(int(self.width() // (14 * self.text_size)), 1)
        parent = self.parentWidget()
        rows = max(((parent.height() if parent else 0) - self._top) // (1.25 * self.text_size), 1)
        return min(max(math.ceil(len(self.bars) / rows), 1), most)

    @property
    def _top(self) -> float:
        return 2 * self.text_size

    def fit(self) -> None:
        self.setMinimumHeight(
            round(self._top + math.ceil(len(self.bars) / self.columns) * 1.25 * self.text_size)
        )

    def _cells(self) -> list[QRectF]:
        columns = self.columns
        rows = max(math.ceil(len(self.bars) / columns), 1)
        width, height = self.width() / columns, min((self.height() - self._top) / rows, 2.4 * self.text_size)
        return [
            QRectF(n // rows * width + 6, self._top + n % rows * height, width - 12, height)
            for n in range(len(self.bars))
        ]

    def event(self, event: QEvent) -> bool:
        if isinstance(event, QHelpEvent):
            for bar, cell in zip(self.bars, self._cells(), strict=True):
                if cell.contains(event.pos()):
                    text = (
                        bar.dead or f"has been from {bar.low:+.2f} to {bar.high:+.2f} times its yield strain"
                    )
                    QToolTip.showText(
                        event.globalPos(), f"<qt>{html.escape(f'{bar.name}: {text}')}</qt>", self
                    )
            return True
        return super().event(event)

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(ink.panel))
            painter.setFont(theme.font(self.text_size))
            metrics = painter.fontMetrics()
            painter.setPen(QColor(ink.muted))
            summary = metrics.elidedText(self.summary, Qt.TextElideMode.ElideRight, self.width() - 12)
            painter.drawText(QRectF(6, 0, self.width(), self._top), _MIDDLE, summary)
            longest = max((metrics.horizontalAdvance(bar.name) for bar in self.bars), default=0)
            for bar, cell in zip(self.bars, self._cells(), strict=True):
                label, figure = min(longest + 4, cell.width() * 0.56), metrics.horizontalAdvance("+0.0") + 3
                colour = QColor(ink.limit if bar.dead else ink.peak if bar.yielded else ink.text)
                painter.setPen(colour)
                name = metrics.elidedText(bar.name, Qt.TextElideMode.ElideMiddle, int(label))
                painter.drawText(cell, _MIDDLE, name)
                track = cell.adjusted(label, cell.height() * 0.2, -figure, -cell.height() * 0.2)
                if bar.dead:
                    painter.drawText(cell, _MIDDLE | Qt.AlignmentFlag.AlignRight, "✕ DEAD")
                    continue
                digits = f"{bar.share:+z.{int(abs(bar.share) < 9.95)}f}"
                text = digits if math.isfinite(bar.share) else NO_READING
                painter.drawText(cell, _MIDDLE | Qt.AlignmentFlag.AlignRight, text)
                self._draw(painter, bar, track)

    @staticmethod
    def _draw(painter: QPainter, bar: GaugeBar, track: QRectF) -> None:
        def at(share: float) -> float:
            return track.center().x() + min(max(share / REACH, -1.0), 1.0) * track.width() / 2

        painter.fillRect(track, QColor(ink.background))
        for first, last, colour in (
            (bar.low, bar.high, ink.edge),
            (0.0, bar.share, ink.peak if abs(bar.share) >= 1 else ink.present),
        ):
            if math.isfinite(first + last):
                part = QRectF(at(first), track.top(), at(last) - at(first), track.height()).normalized()
                painter.fillRect(part, QBrush(QColor(colour)))
        painter.setPen(QColor(ink.muted))
        painter.drawLines([QLineF(at(mark), track.top() - 1, at(mark), track.bottom()) for mark in (-1, 1)])


class GaugesPanel(QScrollArea):
    """Tension is to the right. Two marks stand at yield, and a faint band shows where the gauge has been."""

    def __init__(self) -> None:
        super().__init__()
        self.view = _Bars()
        self.setWidget(self.view)
        self.setWidgetResizable(True)
        self.setFrameShape(QScrollArea.Shape.NoFrame)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)

    def minimumSizeHint(self) -> QSize:
        return QSize(120, 50)

    def dress(self, scale: float) -> None:
        self.view.text_size = 11.5 + 2.5 * max(scale - 1, 0)
        self.view.update()

    def show_scene(self, scene: Scene) -> None:
        findings, dead, bars, oldest = scene.findings, scene.status.get("dead") or {}, [], math.inf
        for name, strain in scene.subject.gauges.items():
            (then, value), (low, high) = (
                findings.reading(name, scene.moment),
                findings.span(name, scene.moment),
            )
            why = dead.get(name) or ("its last reading was bad" if math.isnan(value) and then >= 0 else "")
            bars.append(GaugeBar(one_line(name, 60), value / strain, low / strain, high / strain, why))
            oldest = oldest if why or math.isnan(then) else min(oldest, then)
        parts = ["Strain ÷ yield", f"{sum(bar.yielded for bar in bars)} yielded"]
        if count := sum(bool(bar.dead) for bar in bars):
            parts.append(f"{count} dead")
        if math.isinf(oldest):
            parts = [parts[0], *parts[2:], "reading…" if findings.loading else "no reading"]
        elif scene.stale:
            parts.append("STALE")
        elif (age := scene.status.get("time", 0.0) - oldest) >= 5:
            parts.append(f"{units.duration(age)} old")
        if repr((bars, summary := " · ".join(parts))) != repr((self.view.bars, self.view.summary)):
            self.view.bars, self.view.summary = bars, summary
            self.view.update()
        self.view.fit()
