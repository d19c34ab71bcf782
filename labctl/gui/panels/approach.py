"""For the `manual` actuator: where to go, which way, and how near it is, read from the controller's knob."""

import math
from typing import NamedTuple

from PySide6.QtCore import QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from labctl.gui import theme
from labctl.gui.theme import ink
from labctl.live.scene import Scene
from labctl.record.status import ENDED

#: The share of the way from which the operator is told to slow down, and where on the bar the target is.
NEAR, TARGET_AT = 0.9, 0.88


class Guidance(NamedTuple):
    words: str
    detail: str
    colour: str
    #: Of the way from the leg's start to its target.
    share: float = math.nan


def guidance(scene: Scene) -> Guidance:
    leg, status = scene.status.get("manual"), scene.status
    if scene.stale or scene.snapshot.loading:
        return Guidance("STOP", "the readings are not live", theme.ALARM)
    if scene.state != "running":
        return Guidance("DO NOT MOVE", "", theme.ALARM if status.get("trips") else theme.YELLOW)
    # The leg is kept through a load point on the way, during which the actuator must stand.
    if not leg or status.get("activity", "").startswith("scanning"):
        return Guidance("STOP AND WAIT", status.get("activity", ""), theme.YELLOW)
    q = scene.subject.channels[leg["channel"]]
    start, target, tolerance = (leg[key] * q.scale for key in ("start", "target", "tolerance"))
    if not math.isfinite(now := scene.value(q.name)):
        return Guidance("STOP", f"no reading of {q.name}", theme.ALARM)
    way = 1 if target >= start else -1
    left, share = (target - now) * way, (now - start) / (target - start) if target != start else 1.0
    distance = f"{q.reading(abs(left), max(abs(target), abs(start))).lstrip('+')} {q.unit}"
    if left < -tolerance:
        return Guidance("STOP", f"{distance} past {q.text(target, 4)}", theme.ALARM, share)
    if left <= tolerance:
        return Guidance("STOP", f"at {q.text(target, 4)}", theme.YELLOW, share)
    words = f"{'▲' if way > 0 else '▼'} GO TO {q.text(target, 4)}"
    if share >= NEAR:
        return Guidance(words, f"slowly: {distance} to go", theme.ORANGE, share)
    return Guidance(words, f"{distance} to go", theme.GREEN, share)


class Approach(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.guidance = Guidance("", "", theme.YELLOW)
        self.hide()

    def dress(self, scale: float) -> None:
        self.setFixedHeight(round(104 * scale))

    def show_scene(self, scene: Scene) -> None:
        self.setVisible(scene.subject.manual and scene.state not in ENDED)
        if not self.isHidden() and repr(new := guidance(scene)) != repr(self.guidance):
            self.guidance = new
            self.setAccessibleName(f"{new.words} {new.detail}")
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        words, detail, colour, share = self.guidance
        height, middle = self.height(), Qt.AlignmentFlag.AlignVCenter
        line = QRectF(12, 0, self.width() - 24, 0.64 * height)
        track = QRectF(12, 0.66 * height, line.width(), 0.25 * height)
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(ink.panel))
            painter.setPen(QColor(ink.text))
            painter.setFont(theme.font(0.48 * height, bold=True))
            painter.drawText(line, middle, words)
            room = line.width() - painter.fontMetrics().horizontalAdvance(words) - 20
            painter.setFont(theme.font(0.26 * height, bold=True))
            detail = painter.fontMetrics().elidedText(detail, Qt.TextElideMode.ElideLeft, int(room))
            painter.drawText(line, middle | Qt.AlignmentFlag.AlignRight, detail)
            painter.fillRect(track, QColor(ink.edge))
            filled = min(max(share * TARGET_AT, 0.0), 1.0) if math.isfinite(share) else 1.0
            painter.fillRect(track.adjusted(0, 0, (filled - 1) * track.width(), 0), QColor(colour))
            if math.isfinite(share):
                mark = QRectF(
                    track.left() + TARGET_AT * track.width() - 3, track.top() - 5, 6, track.height() + 10
                )
                painter.fillRect(mark, QColor(ink.text))
