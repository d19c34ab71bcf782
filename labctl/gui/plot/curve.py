"""A plot item that shows a history of any length at a fixed cost a frame."""

import time

import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF
from PySide6.QtGui import QColor, QImage, QPainter, QTransform

from labctl.gui.plot.raster import LoopLayers, Raster, View
from labctl.live.history import RowHistory

#: Seconds of a frame that may go to drawing rows; and more while there is no picture yet to keep smooth.
BUDGET, FIRST_BUDGET = 0.012, 0.04


class _Picture:
    """A raster in colour."""

    def __init__(self, raster: Raster, colour: str) -> None:
        self._raster = raster
        self.image = QImage(raster.view.width, raster.view.height, QImage.Format.Format_ARGB32_Premultiplied)
        self.image.fill(0)
        self._shades = [QColor(colour).rgb() & 0xFFFFFF | (255 * n // 4) << 24 for n in range(5)]

    def refresh(self) -> bool:
        if (changes := self._raster.take_changes()) is None:
            return False
        left, top, pixels = changes
        if pixels.size:
            height, width = pixels.shape
            patch = QImage(pixels.data, width, height, width, QImage.Format.Format_Indexed8)
            patch.setColorTable(self._shades)
            with QPainter(self.image) as painter:
                painter.setCompositionMode(QPainter.CompositionMode.CompositionMode_Source)
                painter.drawImage(left, top, patch)
        return True


class LoopCurve(pg.GraphicsObject):  # type: ignore[misc]
    """After a zoom or a step back, the old picture is stretched into place until the new one is whole."""

    def __init__(self) -> None:
        super().__init__()
        self._colours = "", ""
        #: What turns the history's x and y into the plot's.
        self._factors = 1.0, 1.0
        self._sheet: LoopLayers | None = None
        self._shown: LoopLayers | None = None
        self._pictures: list[_Picture] = []
        self._last_view: View | None = None
        #: Whether the picture shows every row asked for, in the present view.
        self.complete = False

    def dress(self, past: str, present: str, factors: tuple[float, float] = (1.0, 1.0)) -> None:
        self._colours, self._factors = (past, present), factors
        self._sheet, self._shown, self._pictures = None, None, []
        self.update()

    def show_rows(self, history: RowHistory, cycle_start: int, rows: int, pens: tuple[float, float]) -> None:
        box, ratio = self.getViewBox(), self.getViewWidget().devicePixelRatioF()
        (left, right), (bottom, top) = box.viewRange()
        size = (max(round(side * ratio), 1) for side in (box.rect().width(), box.rect().height()))
        across, up = self._factors
        view = View(left / across, right / across, bottom / up, top / up, *size)
        moving, self._last_view, self.complete = view != self._last_view, view, False
        if self._shown is not None and self._shown.history.curve is not history.curve:
            self._shown, self._pictures = None, []
            self.update()
        sheet = self._sheet
        if moving or not (left < right and bottom < top):
            return  # a drag goes on: wait for it to rest
        if not (
            sheet and sheet.history is history and sheet.view == view and sheet.can_reach(cycle_start, rows)
        ):
            sheet = self._sheet = LoopLayers(history, view, (pens[0] * ratio, pens[1] * ratio))
        budget = FIRST_BUDGET if self._shown is None else BUDGET
        self.complete = sheet.advance(cycle_start, rows, time.perf_counter() + budget)
        if sheet is not self._shown and self.complete:
            self.prepareGeometryChange()
            self._shown = sheet
            self._pictures = list(map(_Picture, (sheet.past, sheet.present), self._colours))
            self.update()
        if sheet is self._shown and [picture for picture in self._pictures if picture.refresh()]:
            self.update()

    def viewTransformChanged(self) -> None:
        super().viewTransformChanged()
        self.prepareGeometryChange()

    def boundingRect(self) -> QRectF:
        return QRectF(self.viewRect() or QRectF())

    def paint(self, painter: QPainter, *_: object) -> None:
        if self._shown is None:
            return
        view, transform = self._shown.view, painter.worldTransform()
        x, y = self._factors
        whole = QRectF(
            transform.map(QPointF(view.left * x, view.top * y)),
            transform.map(QPointF(view.right * x, view.bottom * y)),
        )
        target = whole.intersected(transform.mapRect(self.boundingRect()))
        if target.isEmpty():
            return
        across, down = view.width / whole.width(), view.height / whole.height()
        corner = target.topLeft() - whole.topLeft()
        source = QRectF(
            corner.x() * across, corner.y() * down, target.width() * across, target.height() * down
        )
        ratio = painter.device().devicePixelRatioF()
        exact = max(abs(whole.width() * ratio - view.width), abs(whole.height() * ratio - view.height)) < 1
        painter.save()
        painter.setWorldTransform(QTransform())
        for picture in self._pictures:
            if exact:  # pixel for pixel, which is both sharp and quick
                picture.image.setDevicePixelRatio(ratio)
                painter.drawImage(whole.topLeft().toPoint(), picture.image)
                picture.image.setDevicePixelRatio(1.0)
            else:
                painter.drawImage(target, picture.image, source)
        painter.restore()
