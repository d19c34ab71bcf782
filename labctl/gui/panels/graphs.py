"""The panels that are plots: the protocol's history, strip charts, and the orbit of a two-way test."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QHBoxLayout, QVBoxLayout

from labctl import units
from labctl.errors import InputError
from labctl.gui import theme
from labctl.gui.plot.chart import DASHED, Chart, place
from labctl.gui.plot.curve import LoopCurve
from labctl.gui.theme import ink
from labctl.gui.widgets import ChangeTracker, Label, Picker
from labctl.live.feeds import CLOCK, Subject
from labctl.live.framing import Span, axis_range
from labctl.live.quantities import unit_factor
from labctl.live.rows import LATE_PERIODS, LATE_SECONDS
from labctl.live.scene import REPLAY, Scene
from labctl.record.samples import Array

SPANS = (("last minute", 60.0), ("last 10 min", 600.0), ("whole test", math.inf))
STRIPS = 3


def plan_unit(plan: dict[str, Any], subject: Subject) -> tuple[str, float]:
    """The unit in which to draw a plan, and what turns its positions into that."""
    try:
        dimension = units.unit(plan["unit"]).dimension
    except InputError:
        return f"× {plan['unit']}", 1.0
    for name in (*(name for loop in subject.loops for name in loop if name), *subject.readouts):
        if subject.channels[name].unit and unit_factor(plan["unit"], subject.channels[name].unit):
            return subject.channels[name].unit, 1 / units.unit(subject.channels[name].unit).factor
    return plan["unit"], 1 / units.unit(plan["unit"]).factor if any(dimension) else 1.0


def trace(scene: Scene, name: str, start: float, stop: float, pixels: int) -> tuple[Array, Array]:
    """A channel against time, in the unit shown, and broken where its instrument was silent."""
    if scene.findings.loading or (track := scene.findings.tracks.get(name)) is None:
        return np.empty(0), np.empty(0)
    recent = track.recent
    finer = recent.width < track.whole.width and len(recent.time) and recent.time[0] <= start
    trend = recent if finer else track.whole
    time, value = trend.outline(track.row, start, stop, pixels)
    if (period := scene.subject.periods.get(name)) and len(time):
        longest = max(LATE_PERIODS * period, LATE_SECONDS, 3 * trend.width, 3 * (time[-1] - time[0]) / pixels)
        gaps = np.flatnonzero(np.diff(time) > longest) + 1
        time, value = np.insert(time, gaps, time[gaps]), np.insert(value, gaps, np.nan)
    return time, value * scene.subject.channels[name].scale


def _span(*columns: Array) -> Span:
    known = np.concatenate([column[np.isfinite(column)] for column in columns])
    return (float(known.min()), float(known.max())) if len(known) else (0.0, 0.0)


class Timeline(Chart):
    """The protocol, and the present place in it. With no protocol to follow, the displacement as recorded."""

    def __init__(self, jump: Callable[[float], None] | None = None) -> None:
        super().__init__()
        self.getAxis("bottom").clock = True
        self.ahead = [self.add(pg.PlotCurveItem(connect="finite")) for _ in range(2)]
        self.done = [self.add(pg.PlotCurveItem(connect="finite")) for _ in range(2)]
        self.now, self.points = self.add(pg.InfiniteLine(0, 90)), self.add(pg.ScatterPlotItem())
        self.key = pg.TextItem(anchor=(0, 0))
        self.key.setParentItem(self.box)
        #: The one that is drawn. While it is kept, no other can have its id.
        self._plan: object = None
        self._lines: list[tuple[Array, Array]] = []
        if jump:
            self.scene().sigMouseClicked.connect(lambda at: jump(self.box.mapSceneToView(at.scenePos()).x()))

    def dress(self, scale: float) -> None:
        self.dress_axes(scale, theme.small(scale))
        self.now.setPen(ink.muted)
        self.dress_marks(self.points, 11, ink.text)
        self.key.setColor(ink.muted)
        self.key.setFont(theme.font(self.text_size))

    def show_scene(self, scene: Scene) -> None:
        subject, plan = scene.subject, scene.snapshot.plan
        if plan and scene.state != REPLAY:
            if self.changed("lines", (id(plan), subject.quantities)):
                self.show_plan(plan, *plan_unit(plan, subject))
            return self.show_place(scene.status.get("plan_time", 0.0))
        names = [x for x, _ in subject.loops[:2]] or [subject.y.name]
        track = scene.findings.tracks.get(names[0])
        if self.changed(
            "lines", (track and track.whole.time[-1:].tolist(), subject.quantities, self.width())
        ):
            lines = [trace(scene, name, -math.inf, math.inf, max(self.width() // 2, 50)) for name in names]
            self.getAxis("bottom").setStyle(showValues=subject.timed)
            self._show_lines(lines, names, subject.channels[names[0]].unit, 1)
        return self.show_place(scene.status.get("time", 0.0))

    def show_plan(self, plan: dict[str, Any], unit: str, factor: float) -> None:
        self._plan = plan
        time, axes = np.array(plan["time"], float), dict(list(plan["axes"].items())[:2])
        lines = [(time, np.array(values, float) * factor) for values in axes.values()]
        self._show_lines(lines, list(axes), unit, 2 if len(time) < 400 else 1)

    def _show_lines(self, lines: list[tuple[Array, Array]], names: list[str], unit: str, width: int) -> None:
        self._lines = lines
        self.changed("place", None)
        self.name_axis("left", unit)
        self.key.setText(f"{names[0]} solid, {names[1]} dashed" if len(names) > 1 else "")
        for number, colour in enumerate((ink.present, ink.peak)):
            look = {"style": DASHED} if number else {}
            self.ahead[number].setPen(pg.mkPen(ink.past, width=width, **look))
            self.done[number].setPen(pg.mkPen(colour, width=width, **look))
            for item in (self.ahead[number], self.done[number]):
                item.setData([], [], antialias=width > 1)
        if lines:
            (start, stop), ends = _span(*(time for time, _ in lines)), _span(*(value for _, value in lines))
            # The panel is low, and its greatest peaks say more than round figures would.
            marks = {0.0, *(end for end in ends if abs(end) > 0.25 * (ends[1] - ends[0]))}
            self.getAxis("left").setTicks([[(mark, f"{float(f'{mark:.3g}'):g}") for mark in marks]])
            self.box.setRange(
                xRange=(start, max(stop, start + 1)),
                yRange=axis_range(None, ends, (), 0, False),
                padding=0.01,
            )

    def show_place(self, moment: float) -> None:
        (start, stop), _ = self.box.viewRange()
        if not self.changed("place", round((moment - start) / (stop - start) * self.width())):
            return
        self.now.setValue(moment)
        points = []
        for (time, value), ahead, done in zip(self._lines, self.ahead, self.done, strict=False):
            if len(time):
                count, at = int(np.searchsorted(time, moment)), min(max(moment, time[0]), time[-1])
                here = float(np.interp(at, time, value))
                done.setData(np.append(time[:count], at), np.append(value[:count], here), connect="finite")
                ahead.setData(np.append(at, time[count:]), np.append(here, value[count:]), connect="finite")
                points.append((at, here))
        place(self.points, points)


class Strip(QFrame):
    """One channel against time."""

    def __init__(self) -> None:
        super().__init__()
        self.channel, self.reading, self.chart = Picker(11, "channel"), Label("hint"), Chart()
        self.reading.setWordWrap(False)
        self.chart.getAxis("bottom").clock = True
        self.line = self.chart.add(pg.PlotCurveItem(connect="finite"))
        self._span: Span | None = None
        head = QHBoxLayout()
        head.setContentsMargins(6, 3, 6, 0)
        head.setSpacing(6)
        head.addWidget(self.channel)
        head.addWidget(self.reading, 1)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(0)
        column.addLayout(head)
        column.addWidget(self.chart, 1)

    def dress(self, scale: float, last: bool) -> None:
        self.chart.dress_axes(scale, theme.small(scale) - 1)
        self.line.setPen(ink.present)
        self.chart.getAxis("left").setWidth(round(3.8 * self.chart.text_size))
        self.chart.getAxis("bottom").setStyle(showValues=last)
        if not last:
            self.chart.getAxis("bottom").setHeight(2)

    def show_span(self, scene: Scene, start: float, stop: float) -> None:
        chart, name = self.chart, self.channel.currentData()
        q, track = scene.subject.channels[name], scene.findings.tracks.get(name)
        size = max(map(abs, self._span or (0.0,)))
        self.reading.setText("" if scene.stale else f"{q.reading(scene.value(name), size)} {q.unit}")
        if chart.changed("channel", (q, stop - start if start > 0 else None)):
            self._span = None
        if chart.changed("line", (q, start, stop, track and track.whole.time[-1:].tolist(), chart.width())):
            time, value = trace(scene, name, start, stop, max(chart.width(), 50))
            self.line.setData(time, value, connect="finite")
            low, high = _span(value)
            kept = self._span if self._span and high - low > 0.3 * (self._span[1] - self._span[0]) else None
            self._span = axis_range(kept, (low, high), (), scene.subject.sizes.get(name, 0.0) / 5, True)
            chart.box.setRange(xRange=(start, max(stop, start + 1)), yRange=self._span, padding=0)


class Strips(QFrame):
    """As many of three strip charts as there is room for."""

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("card")
        self.strips, self.span = [Strip() for _ in range(STRIPS)], Picker(8, "time span")
        self.span.offer(SPANS, 600.0)
        self._changed, self._scale = ChangeTracker(), 1.0
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(0)
        column.setSizeConstraint(QVBoxLayout.SizeConstraint.SetNoConstraint)
        for strip in self.strips:
            column.addWidget(strip, 1)
        column.addWidget(self.span, 0, Qt.AlignmentFlag.AlignRight)
        self.setMinimumSize(200, 110)

    def dress(self, scale: float) -> None:
        self._scale = scale
        self._changed("count", None)

    def show_scene(self, scene: Scene) -> None:
        subject, names = scene.subject, [name for name in scene.subject.channels if name != CLOCK]
        if self._changed("channels", names):
            # Drift would only repeat the displacement.
            usual = [*subject.readouts[:2], *subject.fellows.values(), *subject.gauges, *names]
            usual = list(dict.fromkeys(name for name in usual if name in names))
            for number, strip in enumerate(self.strips):
                strip.channel.offer(((name, name) for name in names), usual[number % len(usual)])
        count = min(max(self.height() // round(9 * theme.small(self._scale)), 1), STRIPS, len(names))
        if self._changed("count", count):
            for number, strip in enumerate(self.strips, 1):
                strip.setVisible(number <= count)
                strip.dress(self._scale, number == count and subject.timed)
        stop = scene.status.get("time", 0.0)
        first = min(0.0, stop) if subject.run else float(np.nan_to_num(scene.snapshot.history.row(0)[0]))
        for strip in self.strips[:count]:
            strip.show_span(scene, max(stop - self.span.currentData(), first), stop)


class Orbit(Chart):
    """The plan view: one axis's displacement against the other's, to one scale, over the planned path."""

    def __init__(self) -> None:
        super().__init__()
        self.path, self.curve = self.add(pg.PlotCurveItem(connect="finite")), self.add(LoopCurve())
        self.target, self.point = self.add(pg.ScatterPlotItem()), self.add(pg.ScatterPlotItem())
        self._reach, self._planned = 0.0, 0.0

    @property
    def complete(self) -> bool:
        return bool(self.curve.complete)

    def dress(self, scale: float) -> None:
        self.dress_axes(scale, theme.small(scale))
        self.path.setPen(pg.mkPen(ink.past, style=DASHED))
        self.dress_marks(self.target, 16, ink.target, "+")
        self.dress_marks(self.point, 13, ink.text)

    def show_scene(self, scene: Scene) -> None:
        subject, history, plan = scene.subject, scene.findings.orbit, scene.snapshot.plan
        if history is None or scene.findings.loading:
            return
        x, y = (subject.channels[name] for name, _ in subject.loops[:2])
        if self.changed("channels", (x, y)):
            self.name_axis("bottom", x.title)
            self.name_axis("left", y.title)
            self.curve.dress(ink.past, ink.present, (x.scale, y.scale))
            self._reach = 0.0
        if self.changed("plan", (id(plan), x, y)):
            self._plan = plan  # so that no other can have its id
            known = plan and len(plan["axes"]) > 1 and plan_unit(plan, subject)[0] == x.unit
            axes = list(plan["axes"].values()) if plan and known else [[], []]
            lines = [np.array(values, float) * q.scale for values, q in zip(axes, (x, y), strict=False)]
            self.path.setData(*lines, connect="finite")
            self._planned = max(map(abs, _span(*lines)))
        extremes = history.extremes(len(history))
        ends = [abs(end) * q.scale for axis, q in enumerate((x, y)) for end in extremes.span(axis)]
        reach = max(self._planned, subject.sizes.get(x.name, 1.0) / 20, *filter(math.isfinite, ends))
        self._reach = self._reach if reach * 1.05 <= self._reach else reach * 1.2
        if self.changed("view", (self._reach, size := self.box.size().toTuple())) and min(size) > 0:
            ratio = unit_factor(x.unit, y.unit) or 1.0
            across, up = (self._reach * side / min(size) for side in size)
            self.box.setRange(xRange=(-across, across), yRange=(-up * ratio, up * ratio), padding=0)
        rows = history.rows_until(scene.moment)
        began = scene.snapshot.history.row(scene.cycle_start)[0]
        start = min(history.rows_until(began), rows) if math.isfinite(began) else rows
        self.curve.show_rows(history, start, rows, (1.4 * self.zoom_factor, 2.6 * self.zoom_factor))
        here = history.row(rows - 1)[1:] * (x.scale, y.scale)
        aim = [scene.targets.get(q.name, value) for q, value in zip((x, y), here, strict=True)]
        if self.changed("points", (here.tolist(), aim)):
            place(self.point, [(here[0], here[1])])
            place(self.target, [(aim[0], aim[1])] if {x.name, y.name} & set(scene.targets) else [])
