"""The figures that are read from across the lab."""

import math

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QProgressBar, QVBoxLayout, QWidget

from labctl import units
from labctl.gui.widgets import Figure
from labctl.live.quantities import NO_READING
from labctl.live.scene import Scene
from labctl.record.status import ENDED


class Readouts(QWidget):
    """Force, displacement and drift."""

    def __init__(self) -> None:
        super().__init__()
        self.figures = [Figure() for _ in range(3)]
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(4)
        for figure in self.figures:
            column.addWidget(figure)

    def show_scene(self, scene: Scene) -> None:
        subject = scene.subject
        quantities = {q.name: q for q in subject.quantities}
        extremes = scene.snapshot.history.extremes(scene.snapshot.rows)
        spans = {subject.x.name: extremes.span(0), subject.y.name: extremes.span(1)}
        for number, figure in enumerate(self.figures):
            figure.setHidden(number >= len(subject.readouts))
        for figure, name in zip(self.figures, subject.readouts, strict=False):
            sizes = [subject.sizes.get(name, 0.0) / 2, *filter(math.isfinite, spans.get(name, ()))]
            text = quantities[name].reading(scene.values[name], max(map(abs, sizes)))
            aside = ""
            if (fellow := subject.fellows.get(name)) and not scene.stale:
                other = subject.channels[fellow]
                aside = f"{fellow} {other.reading(scene.value(fellow), max(map(abs, sizes)))}"
            figure.say(quantities[name].title, text, bool(scene.stale), aside)


def cycle_text(scene: Scene) -> str:
    cycle, cycles = scene.status.get("cycle"), scene.status.get("cycles")
    return f"{cycle or 0} of {cycles}" if cycles else str(cycle or NO_READING)


class Progress(QWidget):
    """Cycle, load point, next target, time left, and the share of the protocol that is done."""

    def __init__(self) -> None:
        super().__init__()
        figures = [Figure(Qt.AlignmentFlag.AlignLeft, caption=0.33) for _ in range(4)]
        self.cycle, self.load_point, self.target, self.time = figures
        self.bar = QProgressBar()
        self.bar.setRange(0, 1000)
        self.bar.setTextVisible(False)
        grid = QGridLayout(self)
        grid.setSpacing(4)
        grid.setContentsMargins(0, 0, 0, 0)
        for number, figure in enumerate(figures):
            grid.addWidget(figure, 0, number)
            grid.setColumnStretch(number, 3 if figure is self.target else 2)
        grid.addWidget(self.bar, 1, 0, 1, len(figures))

    def show_scene(self, scene: Scene) -> None:
        status, ended = scene.status, scene.state in ENDED
        self.cycle.say("cycle", cycle_text(scene))
        self.load_point.say("load point", str(status.get("load_point") or NO_READING))
        self.target.say("next target", (not ended and scene.target_text()) or NO_READING)
        if ended or (remaining := status.get("remaining")) is None:
            self.time.say("time recorded", units.duration(status.get("time", 0.0)))
        else:
            self.time.say("time left", units.duration(remaining))
        self.bar.setHidden((progress := status.get("progress")) is None or scene.subject.monitor)
        self.bar.setValue(round(1000 * min(max(progress or 0.0, 0.0), 1.0)))
