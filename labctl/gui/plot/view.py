"""The middle of the window: the loop with its choice of channels and its legend, or else preflight."""

import math

import pyqtgraph as pg
from PySide6.QtCore import QPointF, QSize, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QFrame, QHBoxLayout, QVBoxLayout, QWidget

from labctl.gui import theme
from labctl.gui.notes import Notes
from labctl.gui.plot.chart import DASHED, DOTTED
from labctl.gui.plot.loop import LoopPlot
from labctl.gui.plot.underlays import Underlays
from labctl.gui.theme import ink
from labctl.gui.widgets import ChangeTracker, Label, Picker, button, one_line
from labctl.live.feeds import ChannelChoice, DisplayFeed
from labctl.live.scene import REPLAY, Scene

UNITS = (("own units", None), ("SI units", "si"), ("US units", "us"))


class Legend(QWidget):
    """Under the plot, where it covers nothing. It wraps onto as many lines as it needs."""

    def __init__(self) -> None:
        super().__init__()
        #: Words, a colour, and a line's style or a marker.
        self.entries: list[tuple[str, str, Qt.PenStyle | str]] = []

    def say(self, entries: list[tuple[str, str, Qt.PenStyle | str]]) -> None:
        if entries != self.entries:
            self.entries = entries
            self.update()
        self.setFixedHeight(round(self._places()[-1].y()) + self.fontMetrics().height() // 2 + 4)

    def minimumSizeHint(self) -> QSize:
        return QSize(100, 16)

    def _places(self) -> list[QPointF]:
        metrics, places = self.fontMetrics(), list[QPointF]()
        x, y = 10.0, metrics.height() / 2
        for text, _, _ in self.entries:
            width = 22 + metrics.horizontalAdvance(text)
            if x + width > self.width() and places:
                x, y = 10.0, y + metrics.height()
            places.append(QPointF(x, y))
            x += width + 12
        return places

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            down = self.fontMetrics().capHeight() / 2
            for (text, colour, look), at in zip(self.entries, self._places(), strict=True):
                if isinstance(look, str):
                    painter.setPen(QColor(colour))
                    painter.drawText(at + QPointF(6, down), look)
                else:
                    painter.setPen(pg.mkPen(colour, width=2, style=look))
                    painter.drawLine(at, at + QPointF(17, 0))
                painter.setPen(QColor(ink.muted))
                painter.drawText(at + QPointF(22, down), text)


class LoopView(QFrame):
    def __init__(self, feed: DisplayFeed, underlays: Underlays) -> None:
        super().__init__()
        self.setObjectName("card")
        self._feed, self._changed = feed, ChangeTracker()
        self.plot, self.legend, self.notes = LoopPlot(underlays), Legend(), Notes()
        self.up, self.across = Picker(9, "y channel"), Picker(11, "x channel")
        self.units, self.pointer, self.remark = Picker(7, "units"), Label("hint"), Label("reply")
        self.show_all = button("Show all", "tool", "Follow the whole loop again (or double-click the plot)")
        self.preflight = button("Preflight", "tool", "What was checked before the start")
        self.preflight.setCheckable(True)
        self.preflight.toggled.connect(self._turn)
        self.show_all.clicked.connect(self.plot.follow)
        self.plot.pointed.connect(self.pointer.setText)
        self.pointer.setWordWrap(False)
        self.pointer.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.remark.colour(theme.BLACK, theme.ORANGE)
        against = Label("hint", wrap=False)
        against.setText("vs")
        self._choosers = self.up, against, self.across, self.units
        for picker in (self.up, self.across, self.units):
            picker.activated.connect(self._choose)
        bar = QHBoxLayout()
        bar.setContentsMargins(6, 4, 6, 0)
        bar.setSpacing(6)
        for widget in (*self._choosers, self.pointer, self.show_all, self.preflight):
            bar.addWidget(widget, int(widget is self.pointer))
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(0)
        column.addLayout(bar)
        for part in (self.remark, self.notes, self.plot, self.legend):
            column.addWidget(part, int(part in (self.plot, self.notes)))
        self._turn(False)

    def _turn(self, to_preflight: bool) -> None:
        self.notes.setVisible(to_preflight)
        for widget in (self.plot, self.legend):
            widget.setHidden(to_preflight)

    def _choose(self) -> None:
        x, y, old = self.across.currentData(), self.up.currentData(), self._feed.snapshot.subject
        if x == y:  # choosing the other axis's channel swaps the two
            x, y = old.y.name, old.x.name
        self._feed.choice = ChannelChoice(x, y, self.units.currentData())

    def dress(self, scale: float) -> None:
        self.plot.dress(scale)
        self.notes.dress(scale)

    @property
    def complete(self) -> bool:
        return self.plot.isHidden() or self.plot.complete

    def _ask_for_detail(self, scene: Scene) -> None:
        """A summary suits only the whole of a loop. Its picture comes first, since reading slows drawing."""
        loading = scene.snapshot.loading or (scene.findings.loading and not scene.findings.fault)
        if loading or not self.plot.curve.complete:
            return
        zoomed = not self.plot.following
        if zoomed or scene.moment < math.inf:
            self._feed.read_detail()
        if zoomed and self.plot.underlays.feed:
            self.plot.underlays.feed.read_detail()

    def show_scene(self, scene: Scene) -> None:
        subject, snapshot, plot = scene.subject, scene.snapshot, self.plot
        if self._changed("choice", subject.quantities):
            names = [(name, name) for name in subject.channels]
            self.up.offer(names, subject.y.name)
            self.across.offer(names, subject.x.name)
            self.units.offer(UNITS, self._feed.choice.system)
        if snapshot.preflight and self._changed("ready", scene.state == "ready"):
            self.preflight.setChecked(scene.state == "ready")
        self.preflight.setHidden(not snapshot.preflight or scene.state == REPLAY)
        if self.preflight.isChecked():
            self.notes.show_notes("Preflight", snapshot.preflight)
        plot.show_scene(scene)
        self._ask_for_detail(scene)
        self.show_all.setHidden(plot.following)
        self.remark.say(plot.underlays.remark)
        solid, other = Qt.PenStyle.SolidLine, plot.underlays.feed
        looks: dict[str, list[tuple[str, str, Qt.PenStyle | str]]] = {
            "load points": [("load point", ink.muted, "▪")],
            "photos": [("photos", ink.text, "○")],
            "backbone": [("backbone", ink.peak, solid)],
            "yield": [("yield", ink.target, "▲")],
            "prediction": [("predicted yield", ink.predicted, DASHED), ("ultimate", ink.predicted, DOTTED)],
        }
        if other:
            name, simulated = other.snapshot.subject.name, other.snapshot.subject.simulated
            looks["earlier"] = [(one_line(name, 40) + " (simulated)" * simulated, ink.earlier, solid)]
        always = [("this cycle", ink.present, solid), ("past", ink.past, solid)]
        self.legend.say([*always, *(entry for name in plot.drawn for entry in looks[name])])
