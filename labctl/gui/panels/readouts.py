"""The figures that are read from across the lab."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QGridLayout, QHBoxLayout, QProgressBar, QVBoxLayout, QWidget

from labctl import units
from labctl.gui.widgets import CaptionedValue, Picker
from labctl.live.feeds import Subject
from labctl.live.quantities import NO_READING
from labctl.live.scene import Scene
from labctl.record.status import ENDED

MOST_READOUTS = 5


class Readouts(QWidget):
    """Force, displacement and drift, until the user chooses others."""

    clicked = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.figures: list[CaptionedValue] = []
        #: The channels that the user chose.
        self.chosen: list[str] = []
        self.setToolTip("Click to choose the readouts")
        self._column = QVBoxLayout(self)
        self._column.setContentsMargins(0, 0, 0, 0)
        self._column.setSpacing(4)

    def names(self, subject: Subject) -> list[str]:
        return [name for name in self.chosen if name in subject.channels] or list(subject.readouts)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self.clicked.emit()

    def show_scene(self, scene: Scene) -> None:
        subject = scene.subject
        names = self.names(subject)
        while len(self.figures) < len(names):
            self.figures.append(CaptionedValue())
            self._column.addWidget(self.figures[-1])
        while len(self.figures) > len(names):
            self.figures[-1].hide()
            self.figures.pop().deleteLater()
        for figure, name in zip(self.figures, names, strict=True):
            readout = scene.readout(name)
            aside = readout.note
            if (fellow := subject.fellows.get(name)) and fellow not in names and not scene.stale:
                aside = f"{fellow} {subject.channels[fellow].reading(scene.value(fellow), scene.size(name))}"
            figure.say(subject.channels[name].title, readout.text, bool(scene.stale), aside)


class ReadoutChooser(QWidget):
    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setProperty("wide", True)
        self.pickers = [Picker(8, f"readout {number + 1}") for number in range(MOST_READOUTS)]
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        for picker in self.pickers:
            row.addWidget(picker)
        self.hide()

    def offer(self, channels: Iterable[str], shown: Sequence[str]) -> None:
        items = [("none", None), *((name, name) for name in channels)]
        for picker, name in zip_longest(self.pickers, shown[:MOST_READOUTS]):
            picker.offer(items, name)

    def chosen(self) -> list[str]:
        return list(dict.fromkeys(filter(None, (picker.currentData() for picker in self.pickers))))


def cycle_text(scene: Scene) -> str:
    cycle, cycles = scene.status.get("cycle"), scene.status.get("cycles")
    return f"{cycle or 0} of {cycles}" if cycles else str(cycle or NO_READING)


class Progress(QWidget):
    """Cycle, load point, next target, time left, and the share of the protocol that is done."""

    def __init__(self) -> None:
        super().__init__()
        figures = [CaptionedValue(Qt.AlignmentFlag.AlignLeft, caption=0.33) for _ in range(4)]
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
