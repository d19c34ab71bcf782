"""The photos of the present place in the test. In a replay, choosing a place goes to it."""

import math
from bisect import bisect_right
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path

from PySide6.QtCore import QRect, QSize, Qt, QUrl
from PySide6.QtGui import QColor, QDesktopServices, QImage, QMouseEvent, QPainter, QPaintEvent
from PySide6.QtWidgets import QFrame, QHBoxLayout, QVBoxLayout, QWidget

from labctl.errors import InputError
from labctl.gui.theme import ink
from labctl.gui.widgets import Picker, button, one_line
from labctl.live.follower import in_background
from labctl.live.scene import Scene
from labctl.photos.catalog import Photo, Place
from labctl.photos.folder import SUFFIXES, stored_path

PIXELS = 1400
#: Photos that are shown side by side. A place with more has pages.
PAGE = 4


def _load(run: Path, photos: list[Photo]) -> list[QImage | str]:
    """Each picture, or why it cannot be shown."""
    from labctl.photos.pictures import small_jpeg

    loaded: list[QImage | str] = []
    for photo in photos:
        try:
            loaded.append(QImage.fromData(small_jpeg(run, photo.file, PIXELS)))
        except InputError as error:
            loaded.append(f"Not shown: {error}")
    return loaded


class _Wall(QWidget):
    """A few pictures with their captions. A double click opens the original."""

    def __init__(self, run: Path) -> None:
        super().__init__()
        self._run = run
        self.photos: list[Photo] = []
        self.pictures: list[QImage | str] = []
        #: What it says while it has no picture.
        self.empty = ""

    def minimumSizeHint(self) -> QSize:
        return QSize(100, 60)

    def _cells(self) -> list[QRect]:
        count = len(self.photos)

        def picture_width(columns: int) -> float:
            return min(self.width() / columns, 4 / 3 * self.height() / math.ceil(count / columns))

        columns = max(range(1, count + 1), key=picture_width, default=1)
        width = self.width() // columns
        height = min(self.height() // max(math.ceil(count / columns), 1), 3 * width // 2)
        return [QRect(n % columns * width, n // columns * height, width, height) for n in range(count)]

    def paintEvent(self, event: QPaintEvent) -> None:
        centred = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap
        with QPainter(self) as painter:
            painter.setPen(QColor(ink.muted))
            painter.setRenderHint(QPainter.RenderHint.SmoothPixmapTransform)
            metrics = painter.fontMetrics()
            if not self.photos:
                painter.drawText(self.rect(), centred, self.empty)
            for photo, picture, cell in zip(self.photos, self.pictures, self._cells(), strict=True):
                room = cell.adjusted(4, 2, -4, -metrics.height() - 4)
                if isinstance(picture, str):
                    painter.drawText(room, centred, picture)
                else:
                    size = picture.size().scaled(room.size(), Qt.AspectRatioMode.KeepAspectRatio)
                    room = QRect(cell.center().x() - size.width() // 2, room.top(), *size.toTuple())
                    painter.drawImage(room, picture)
                caption = metrics.elidedText(
                    one_line(photo.caption), Qt.TextElideMode.ElideRight, cell.width()
                )
                line = QRect(cell.left(), room.bottom() + 2, cell.width(), metrics.height())
                painter.drawText(line, Qt.AlignmentFlag.AlignCenter, caption)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        for photo, picture, cell in zip(self.photos, self.pictures, self._cells(), strict=True):
            if cell.contains(event.position().toPoint()) and isinstance(picture, QImage):
                path = stored_path(self._run, photo.file)
                if path.suffix.lower() in SUFFIXES:  # the desktop would run a file with some other ending
                    QDesktopServices.openUrl(QUrl.fromLocalFile(str(path)))


class PhotosPanel(QFrame):
    def __init__(self, run: Path, jump: Callable[[float], None] | None) -> None:
        super().__init__()
        self.setObjectName("card")
        self._run, self._jump = run, jump
        self._places: tuple[Place, ...] = ()
        self._place: Place | None = None
        #: Live, the time of the place that was chosen. Infinite follows the newest.
        self._chosen = math.inf
        self._page = 0
        self._loading: tuple[list[Photo], Future[list[QImage | str]]] | None = None
        self.picker, self.more, self.wall = Picker(12, "place"), button("", "tool"), _Wall(run)
        self.picker.activated.connect(self._choose)
        self.more.clicked.connect(self._turn_page)
        bar = QHBoxLayout()
        bar.setContentsMargins(6, 4, 6, 2)
        bar.addWidget(self.picker, 1)
        bar.addWidget(self.more)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(2)
        column.addLayout(bar)
        column.addWidget(self.wall, 1)

    @property
    def complete(self) -> bool:
        return self._loading is None

    def dress(self, scale: float) -> None:
        self.wall.update()

    def go_to(self, place: Place) -> None:
        if self._jump:
            self._jump(place.time)
        else:
            self._chosen = math.inf if place is self._places[-1] else place.time

    def _choose(self, index: int) -> None:
        self.go_to(self._places[index])

    def _turn_page(self) -> None:
        self._page += 1

    def _photos_to_show(self, place: Place, moment: float) -> list[Photo]:
        """Of a time-lapse, only each camera's newest."""
        newest = {photo.camera: photo for photo in place.photos if photo.timed and photo.time <= moment}
        photos = [photo for photo in place.photos if not photo.timed] + list(newest.values())
        pages = math.ceil(len(photos) / PAGE)
        page = self._page % pages
        self.more.setText(f"{page + 1} of {pages} ›")
        self.more.setVisible(pages > 1)
        return photos[PAGE * page : PAGE * (page + 1)]

    def show_scene(self, scene: Scene) -> None:
        places = scene.snapshot.places
        if places is not self._places and not self.picker.view().isVisible():
            self._places = places
            self.picker.offer((place.title, number) for number, place in enumerate(places))
        moment = min(scene.moment, self._chosen)
        count = bisect_right(self._places, moment, key=lambda place: place.time)
        place = self._places[count - 1] if count else None
        if (place and place.time) != (self._place and self._place.time):
            self._page = 0
        self._place = place
        if not self.picker.view().isVisible():
            self.picker.setCurrentIndex(count - 1)
        if place is None:
            self.more.hide()
        self._show(self._photos_to_show(place, moment) if place else [])

    def _show(self, photos: list[Photo]) -> None:
        wall = self.wall
        empty = "Reading the photos…" if photos else "No photo has been taken up to here."
        if empty != wall.empty:
            wall.empty = empty
            wall.update()
        if self._loading and self._loading[1].done():
            wall.photos, wall.pictures = self._loading[0], self._loading[1].result()
            self._loading = None
            wall.update()
        if self._loading is None and [p.id for p in photos] != [p.id for p in wall.photos]:
            self._loading = photos, in_background(lambda: _load(self._run, photos))
