"""The hysteresis plot."""

import math
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QEvent, QPointF, Qt, Signal

from labctl.gui import theme
from labctl.gui.plot.chart import DASH_DOTTED, DASHED, DOTTED, Chart, place
from labctl.gui.plot.curve import LoopCurve
from labctl.gui.plot.underlays import Earlier, Prediction, Underlays, prediction
from labctl.gui.theme import ink
from labctl.gui.widgets import one_line
from labctl.live.feeds import Subject
from labctl.live.framing import Span, axis_range
from labctl.live.history import Point
from labctl.live.scene import REPLAY, Scene
from labctl.photos.catalog import Place
from labctl.record.status import ENDED

#: Line widths of past cycles and the present one, at the base window size.
PENS = (1.4, 3.0)
#: What may be left out.
LAYERS = ("peaks", "load points", "backbone", "yield", "prediction", "limits", "photos")
#: Where along its line a word may stand, the best first. These start in the corner that a loop leaves free.
WORD_PLACES = (0.3, 0.1, 0.5, 0.04, 0.7, 0.9, 0.96)
#: Pixels from a photo's mark within which a click chooses it.
REACH = 14


def backbone_of(scene: Scene) -> list[Point]:
    """Where the plot is an axis's own loop. A replay shows only the cycles that have ended."""
    loop, subject = scene.loop, scene.subject
    if loop is None or (loop.x, loop.y) != (subject.x.name, subject.y.name):
        return []
    done = scene.cycles_done
    return [(x * subject.x.scale, y * subject.y.scale) for x, y, cycle in loop.backbone if cycle <= done]


def yields_of(scene: Scene) -> list[Point]:
    """Each finding stands where it was measured, or on a plot of other channels is left out."""
    x, y, loops = scene.subject.x, scene.subject.y, scene.subject.loops
    points = []
    for data in (event.data for event in scene.yields):
        force = next((f for d, f in loops if d == data.get("channel")), loops[0][1] if loops else None)
        if (data.get("channel"), force) == (x.name, y.name):
            points.append((data["displacement"] * x.scale, (data.get("force") or 0.0) * y.scale))
    return points


class LoopPlot(Chart):
    """It keeps the whole loop in view until the user zooms or pans."""

    #: The place under the pointer, as text; empty when the pointer has left.
    pointed = Signal(str)
    #: A place with photos was clicked.
    photos_chosen = Signal(object)

    def __init__(self, underlays: Underlays) -> None:
        super().__init__(mouse=True)
        self.underlays, self.hidden_layers, self.following = underlays, set[str](), True
        #: What is on the plot now, for the legend.
        self.drawn: list[str] = []
        self._spans: list[Span | None] = [None, None]
        self._subject: Subject | None = None
        self._zeros = [self.add(pg.InfiniteLine(0, angle)) for angle in (0, 90)]
        self.earlier = self.add(LoopCurve())
        self.predicted = [self.add(pg.PlotCurveItem(connect="pairs", antialias=True)) for _ in range(2)]
        self.backbone = self.add(pg.PlotCurveItem(antialias=True))
        self.curve = self.add(LoopCurve())
        self.load_points, self.photos, self.peaks, self.yields, self.point = (
            self.add(pg.ScatterPlotItem()) for _ in range(5)
        )
        self._photo_marks: list[tuple[Place, Point]] = []
        self.peak_labels = [self.add(pg.TextItem(angle=angle)) for angle in (90, 90, 0, 0)]
        self.targets = [self._line(angle, 0.3) for angle in (90, 0)]
        for line in self.targets:
            line.setZValue(-0.5)
        self.limits: list[Any] = []
        self._cross = [self.add(pg.InfiniteLine(0, angle)) for angle in (90, 0)]
        for item in (self.peaks, self.point):
            item.setZValue(1)
        self._point_at(None)
        self.scene().sigMouseMoved.connect(self._point_at)
        self.scene().sigMouseClicked.connect(self._clicked)
        self.box.sigRangeChangedManually.connect(lambda: setattr(self, "following", False))

    def _line(self, angle: int, position: float) -> Any:
        line = self.add(pg.InfiniteLine(0, angle))
        line.label = pg.InfLineLabel(line, position=position)
        if angle == 0:
            line.label.anchors = [(round(position), 0), (round(position), 1)]
        return line

    def _dress_line(self, line: Any, colour: str, style: Qt.PenStyle) -> None:
        line.setPen(pg.mkPen(colour, width=2, style=style))
        line.label.setColor(colour)
        line.label.setFont(theme.font(15 * self.zoom_factor))

    def _point_at(self, where: QPointF | None) -> None:
        subject, text = self._subject, ""
        if subject and where is not None and self.box.sceneBoundingRect().contains(where):
            at = self.box.mapSceneToView(where)
            text = f"{subject.x.text(at.x())},  {subject.y.text(at.y())}"
            for line in self._cross:
                line.setPos(at)
        for line in self._cross:
            line.setVisible(bool(text))
        self.pointed.emit(text)

    def _clicked(self, click: Any) -> None:
        def distance(mark: tuple[Place, Point]) -> float:
            away = self.box.mapViewToScene(QPointF(*mark[1])) - click.scenePos()
            return math.hypot(away.x(), away.y())

        near = [mark for mark in self._photo_marks if distance(mark) <= REACH]
        if click.double():
            self.follow()
        elif near:
            self.photos_chosen.emit(min(near, key=distance)[0])

    def leaveEvent(self, event: QEvent) -> None:
        super().leaveEvent(event)
        self._point_at(None)

    def follow(self) -> None:
        self._spans, self.following = [None, None], True

    def zoom(self, x: Span, y: Span) -> None:
        self.following = False
        self.box.setRange(xRange=x, yRange=y, padding=0)

    def dress(self, scale: float) -> None:
        self.dress_axes(scale, 16 * scale)
        self.curve.dress(ink.past, ink.present)
        for line in self._zeros:
            line.setPen(ink.edge)
        for line in self._cross:
            line.setPen(pg.mkPen(ink.muted, style=DOTTED))
        for line in self.targets:
            self._dress_line(line, ink.target, DASHED)
        for line, style in zip(self.predicted, (DASHED, DOTTED), strict=True):
            line.setPen(pg.mkPen(ink.predicted, width=2, style=style))
        self.backbone.setPen(pg.mkPen(ink.peak, width=1.6 * scale))
        self.dress_marks(self.load_points, 4, ink.muted, "s")
        self.photos.setSymbol("o")
        self.photos.setSize(round(17 * scale))
        self.photos.setBrush(None)
        self.photos.setPen(pg.mkPen(ink.text, width=1.3))
        self.dress_marks(self.peaks, 13, ink.peak, "d")
        self.dress_marks(self.yields, 16, ink.target, "t1")
        self.dress_marks(self.point, 18, ink.text)
        for label in self.peak_labels:
            label.setColor(ink.peak)
            label.fill = pg.mkBrush(ink.panel)  # or a limit's line would hide a minus sign
            label.setZValue(0.5)
            label.setFont(theme.font(17 * scale, bold=True))
            label.textItem.document().setDocumentMargin(0)

    def show_scene(self, scene: Scene) -> None:
        snapshot, subject, changed = scene.snapshot, scene.subject, self.changed
        shown = set(LAYERS) - self.hidden_layers
        if changed("subject", (subject.quantities, subject.limits, "limits" in shown)):
            self._name(subject, "limits" in shown)
        if changed("history", snapshot.history.curve):
            self.follow()
        figures = self.underlays.figures or subject.predicted
        predicted = prediction(figures, subject) if "prediction" in shown else None
        earlier = self.underlays.earlier(subject)
        if self.following and not snapshot.loading:
            self._frame(scene, predicted, earlier)
        pens = PENS[0] * self.zoom_factor, PENS[1] * self.zoom_factor
        self.curve.show_rows(snapshot.history, scene.cycle_start, scene.rows, pens)
        self._show_earlier(earlier, pens)
        count = scene.load_points * ("load points" in shown)
        if changed("load points", (id(snapshot.history), count)):
            place(self.load_points, [point for _, point in snapshot.load_points[:count]])
        self._mark_photos(scene, "photos" in shown)
        backbone = backbone_of(scene) if "backbone" in shown else []
        yields = yields_of(scene) if "yield" in shown else []
        for part, item, points in (
            ("point", self.point, [scene.point]),
            ("backbone", self.backbone, backbone),
            ("yield", self.yields, yields),
        ):
            if changed(part, points):
                place(item, points)
        view = self.box.viewRange(), self.box.size().toTuple()
        marks_moved = changed("extremes", (scene.extremes, view, "peaks" in shown))
        if marks_moved:
            self._mark_extremes(scene, "peaks" in shown)
        if changed("prediction", (predicted, view)):
            self._predict(predicted)
        targets = {} if scene.state in ENDED else scene.targets
        if changed("targets", (targets, subject.quantities)) or marks_moved:
            for line, quantity in zip(self.targets, subject.quantities, strict=False):
                line.setVisible(quantity.name in targets)
                if quantity.name in targets:
                    line.setValue(targets[quantity.name])
                    line.label.setFormat("target")
                    self._place_word(line.label, targets[quantity.name] > 0)
        parts = {"load points": count, "backbone": backbone, "yield": yields, "prediction": predicted}
        parts["photos"] = self._photo_marks
        self.drawn = [name for name, there in (parts | {"earlier": earlier}).items() if there]

    def _place_word(self, word: Any, positive: bool) -> None:
        """Slide it along its line, to where no other label covers it."""
        others = [*self.peak_labels, *(line.label for line in self.limits)]
        for label in others:
            label.updateTransform()
        taken = [label.sceneBoundingRect() for label in others if label.isVisible()]
        for share in WORD_PLACES:
            word.setPosition(share if positive else 1 - share)
            word.updateTransform()
            if not any(word.sceneBoundingRect().intersects(area) for area in taken):
                return

    def _mark_photos(self, scene: Scene, wanted: bool) -> None:
        """Peaks, and wherever a person took one. A camera that shoots all along would cover the loop.

        A replay marks those yet to come as well, so that any of them can be chosen.
        """
        snapshot = scene.snapshot
        places = snapshot.places if wanted and not snapshot.loading else ()
        if self.changed("photos", (id(snapshot.history), id(snapshot.places), len(places))):
            marked = [item for item in places if item.is_peak or not all(p.camera for p in item.photos)]
            self._photo_marks = [(item, snapshot.point_at(item.time)) for item in marked]
            place(self.photos, [point for _, point in self._photo_marks])

    @property
    def complete(self) -> bool:
        """Whether everything is drawn."""
        waiting = self.underlays.busy or (self.earlier.isVisible() and not self.earlier.complete)
        return self.curve.complete and not waiting

    def _show_earlier(self, earlier: Earlier | None, pens: tuple[float, float]) -> None:
        self.earlier.setVisible(earlier is not None)
        if earlier:
            if self.changed("earlier", earlier.factors):
                self.earlier.dress(ink.earlier, ink.earlier, earlier.factors)
            rows = earlier.snapshot.rows
            self.earlier.show_rows(earlier.snapshot.history, rows, rows, pens)

    def _name(self, subject: Subject, with_limits: bool) -> None:
        self._subject = subject
        self.name_axis("bottom", subject.x.title)
        self.name_axis("left", subject.y.title)
        for line in self.limits:
            self.box.removeItem(line)
        self.limits = []
        for limit in subject.limits if with_limits else ():
            for angle, quantity in ((90, subject.x), (0, subject.y)):
                if limit.channel == quantity.name:
                    # A loop leaves the top left and bottom right corners free.
                    position = (0.2 if limit.value > 0 else 0.8) if angle else float(limit.value < 0)
                    line = self._line(angle, position)
                    self._dress_line(line, ink.limit, DASH_DOTTED)
                    line.setValue(limit.value)
                    words = f"limit {quantity.text(limit.value, 4)}: {limit.action}"
                    line.label.setFormat(words.replace("{", "{{").replace("}", "}}"))
                    self.limits.append(line)

    def _frame(self, scene: Scene, predicted: Prediction | None, earlier: Earlier | None) -> None:
        subject, snapshot = scene.subject, scene.snapshot
        extremes, growing = snapshot.history.extremes(snapshot.rows), scene.state not in (REPLAY, *ENDED)
        spans: list[Span | None] = []
        for axis, quantity in enumerate((subject.x, subject.y)):
            values = [
                *extremes.span(axis),
                scene.targets.get(quantity.name, math.nan) if growing else math.nan,
            ]
            if predicted:
                values += [point[axis] for point in predicted.yields] + list(predicted.ultimates * axis)
            if earlier:
                ends = earlier.snapshot.history.extremes(earlier.snapshot.rows).span(axis)
                values += [end * earlier.factors[axis] for end in ends]
            limits = [limit.value for limit in subject.limits if limit.channel == quantity.name]
            size = subject.sizes.get(quantity.name, 0.0)
            spans.append(axis_range(self._spans[axis] if growing else None, values, limits, size, growing))
        if spans != self._spans:
            self._spans = spans
            self.box.setRange(xRange=spans[0], yRange=spans[1], padding=0)

    def _predict(self, predicted: Prediction | None) -> None:
        """Elastic up to yield and level beyond, with the ultimate strength above it."""
        yielding: list[Point] = []
        ultimate: list[Point] = []
        for side, edge in enumerate(self.box.viewRange()[0]) if predicted else ():
            assert predicted
            (x, y), top = predicted.yields[side], predicted.ultimates[side]
            start = x if math.isfinite(x) else 0.0
            end = max(edge, start) if side else min(edge, start)
            if math.isfinite(y):
                yielding += [(0.0, 0.0), (x, y)] * math.isfinite(x) + [(start, y), (end, y)]
            ultimate += [(start, top), (end, top)]
        place(self.predicted[0], yielding)
        place(self.predicted[1], ultimate)

    def _mark_extremes(self, scene: Scene, wanted: bool) -> None:
        """Each label lies outside the rectangle that holds the loop, so none can cover it."""
        extremes, subject, ranges = scene.extremes, scene.subject, self.box.viewRange()
        pixels = self.box.width(), self.box.height()
        per_pixel = [(high - low) / max(size, 1) for (low, high), size in zip(ranges, pixels, strict=True)]
        marked = []
        for number, (point, label) in enumerate(zip(extremes, self.peak_labels, strict=True)):
            axis, greatest = divmod(number, 2)
            label.setText(one_line(subject.quantities[axis].text(point[axis], 4), 30))
            size, (low, high), along = label.textItem.boundingRect(), extremes.span(axis), 1 - axis
            # Noise at rest has no peaks worth a label, and nor has the start of a one-sided test.
            roomy = high - low > size.height() * per_pixel[axis] and abs(point[axis]) > 0.01 * (high - low)
            inside = all(a <= value <= b for value, (a, b) in zip(point, ranges, strict=True))
            label.setVisible(wanted and roomy and inside)
            if label.isVisible():
                marked.append(point)
                length, (first, last) = size.width() * per_pixel[along], ranges[along]
                # Forces are centred on their peak; displacements run toward the middle.
                centre = 0.5 if axis else float(point[1] > sum(extremes.span(1)) / 2)
                anchor = min(max(centre, 1 - (last - point[along]) / length), (point[along] - first) / length)
                label.setAnchor((anchor, 1.4 if greatest == axis else -0.4))
                label.setPos(*point)
        place(self.peaks, marked)
