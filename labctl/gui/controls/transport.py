"""A replay's controls: play, pause, speed, scrub, and steps by cycle or load point."""

import math
from bisect import bisect_left, bisect_right
from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtGui import QShortcut
from PySide6.QtWidgets import QHBoxLayout, QProxyStyle, QSlider, QStyle, QVBoxLayout, QWidget

from labctl.gui.panels.readouts import cycle_text
from labctl.gui.plot.chart import clock_text
from labctl.gui.widgets import Label, Picker, button
from labctl.live.player import Player
from labctl.live.scene import Scene

SPEEDS = (0.25, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 500.0, 2000.0, math.inf)
STEPS = 10_000
#: What is stepped by, which way, the button's text and its key.
STEPPERS = (
    ("cycle", -1, "« Cycle", "PgUp"),
    ("point", -1, "‹ Point", "Left"),
    ("point", 1, "Point ›", "Right"),
    ("cycle", 1, "Cycle »", "PgDown"),
)


def stops(scene: Scene, kind: str) -> list[float]:
    """The times to step between. Where none are logged, the ends of cycles and their peaks stand in."""
    snapshot, loop = scene.snapshot, scene.loop
    if kind == "cycle":
        # Just before each begins, so that the whole of the last one is bright.
        return [event.time - 1e-6 for event in snapshot.cycles] or list(loop.ends if loop else ())
    return [event.time for event, _ in snapshot.load_points] or list(loop.turns if loop else ())


class _JumpToClick(QProxyStyle):
    def styleHint(self, hint, *rest):  # type: ignore[no-untyped-def]
        if hint == QStyle.StyleHint.SH_Slider_AbsoluteSetButtons:
            return Qt.MouseButton.LeftButton.value
        return super().styleHint(hint, *rest)


class Transport(QWidget):
    def __init__(self, player: Player) -> None:
        super().__init__()
        self._player = player
        self._scene: Scene | None = None
        self.play, self.speed, self.place = button("Pause", tip="Space"), Picker(5, "speed"), Label("advice")
        self.place.setWordWrap(False)
        self.place.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self._style = _JumpToClick("Fusion")
        self.slider.setStyle(self._style)
        self.slider.setRange(0, STEPS)
        self.slider.setSingleStep(STEPS // 500)
        self.slider.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.steppers = {(kind, way): button(text, tip=key) for kind, way, text, key in STEPPERS}
        for kind, way, _, key in STEPPERS:
            self.steppers[kind, way].clicked.connect(lambda _=False, k=kind, w=way: self.step(k, w))
            QShortcut(key, self).activated.connect(partial(self.step, kind, way))
        for key, moment in (("Home", -math.inf), ("End", math.inf)):
            QShortcut(key, self).activated.connect(partial(self.jump, moment))
        self.play.clicked.connect(self.toggle)
        QShortcut("Space", self).activated.connect(self.toggle)
        self.speed.activated.connect(lambda: player.set_speed(self.speed.currentData()))
        self.slider.valueChanged.connect(self._scrub)
        row, steppers = QHBoxLayout(), list(self.steppers.values())
        for widget in (*steppers[:2], self.play, *steppers[2:], self.speed, self.place):
            row.addWidget(widget, int(widget is self.place))
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(4)
        column.addWidget(self.slider)
        column.addLayout(row)

    def toggle(self) -> None:
        if self._player.playing:
            self._player.pause()
        else:
            self._player.play()

    def jump(self, moment: float) -> None:
        self._player.pause()
        self._player.seek(moment)

    def step(self, kind: str, way: int) -> None:
        if self._scene:
            times, now = [-math.inf, *stops(self._scene, kind), math.inf], self._player.position()
            self.jump(times[bisect_right(times, now) if way > 0 else bisect_left(times, now) - 1])

    def _scrub(self, value: int) -> None:
        player = self._player
        self.jump(math.inf if value == STEPS else player.start + (player.end - player.start) * value / STEPS)

    def show_scene(self, scene: Scene) -> None:
        self._scene, player, total = scene, self._player, scene.snapshot.rows
        self.play.setText("Pause" if player.playing else "Play")
        self.play.setMinimumWidth(self.steppers["cycle", 1].sizeHint().width())
        if self.speed.currentData() != player.speed:
            speeds = sorted({*SPEEDS, player.speed})
            self.speed.offer((("max" if math.isinf(s) else f"{s:g}×", s) for s in speeds), player.speed)
        if not self.slider.isSliderDown():
            self.slider.blockSignals(True)
            self.slider.setValue(round(STEPS * player.share()) if scene.rows else 0)
            self.slider.blockSignals(False)
        parts = [f"cycle {cycle_text(scene)}"] if scene.status.get("cycle") else []
        if (point := scene.status.get("load_point")) is not None:
            parts.append(f"point {point}")
        if scene.subject.timed:
            parts.append(f"{clock_text(scene.status.get('time', 0.0))} of {clock_text(player.end)}")
        else:
            parts.append(f"row {scene.rows:,} of {total:,}")
        self.place.say(" · ".join(parts))
