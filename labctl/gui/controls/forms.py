"""What each command asks before it is sent. A form keeps what was typed until the engine has accepted it."""

from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtGui import QFontDatabase
from PySide6.QtWidgets import QHBoxLayout, QLineEdit, QPlainTextEdit, QWidget

from labctl.engine.remote.actions import why_not
from labctl.gui.widgets import Picker, button, choose_file
from labctl.live.scene import Scene
from labctl.record.status import ENDED


def allowed(action: str, scene: Scene) -> bool:
    """By the engine's own table. A silent engine would obey when it woke, at a moment that nobody chose."""
    if scene.silent or scene.snapshot.loading or scene.state in ENDED:
        return False
    return not why_not(action, scene.state, scene.subject.monitor)


class Form(QWidget):
    action, label, tip, yes = "", "", "", ""
    #: It outlives a hold or a change of state, since it starts no motion and may hold much typing.
    lasting = False
    #: Enter was pressed in a form that moves nothing.
    entered = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.row = QHBoxLayout(self)
        self.row.setContentsMargins(0, 0, 8, 0)

    def add_picker(self, letters: int = 10) -> Picker:
        self.row.addWidget(picker := Picker(letters))
        return picker

    def add_field(self, hint: str) -> QLineEdit:
        self.row.addWidget(field := QLineEdit(placeholderText=hint), 1)
        field.setAccessibleName(hint)
        self.setFocusProxy(field)
        return field

    def offered(self, scene: Scene) -> bool:
        return allowed(self.action, scene)

    def prepare(self, scene: Scene) -> str:
        """Fill in the form, and give its question; none if there is nothing to ask."""
        return ""

    def argument(self) -> str:
        return ""

    def accepted(self) -> None:
        """The engine has taken it."""


class JogForm(Form):
    action, label, yes = "jog", "Jog…", "Yes, move"
    tip = "While holding, move by a distance"

    def __init__(self) -> None:
        super().__init__()
        self.axis, self.distance = self.add_picker(), self.add_field("")

    def offered(self, scene: Scene) -> bool:
        return super().offered(scene) and not scene.subject.manual

    def prepare(self, scene: Scene) -> str:
        subject = scene.subject
        axes = [(f"axis {name}", name) for name in subject.axes]
        self.axis.offer(
            [*axes, *((f"load of {name}", name) for name in subject.axial)], self.axis.currentData()
        )
        self.axis.setHidden(self.axis.count() < 2)
        unit = subject.jog_unit
        self.distance.setPlaceholderText(
            f"a signed distance, such as {'-2' if unit == 'mm' else '-0.1'} {unit}"
        )
        self.distance.selectAll()
        return "Jog by this much? The actuator will move, and then hold. Is everyone clear?"

    def argument(self) -> str:
        return f"{self.distance.text().strip()} {self.axis.currentData() or ''}".strip()


class UnloadForm(Form):
    action, label, yes = "unload", "Unload…", "Yes, unload"
    tip = "Move to zero load, then hold"

    def __init__(self) -> None:
        super().__init__()
        self.what = self.add_picker(22)
        self.row.addStretch()

    def offered(self, scene: Scene) -> bool:
        return super().offered(scene) and not scene.subject.manual

    def prepare(self, scene: Scene) -> str:
        axial = [(f"ramp the load of {name} off", name) for name in scene.subject.axial]
        self.what.offer([("the lateral load", ""), *axial])
        self.what.setHidden(not axial)
        return "Unload the specimen? The actuator will move until the load is zero. Is everyone clear?"

    def argument(self) -> str:
        return str(self.what.currentData())


class ScanForm(Form):
    action, label, tip = "scan", "Scan now", "Read every scanner, as a load point of its own"


class ZeroForm(Form):
    action, label, yes = "zero", "Zero…", "Yes, zero"
    tip = "Take the present readings as zero"

    def offered(self, scene: Scene) -> bool:
        return super().offered(scene) and (scene.subject.monitor or not scene.started)

    def prepare(self, scene: Scene) -> str:
        if scene.subject.monitor:
            return "Take the present readings as zero, from now on? Do this only with the specimen unloaded."
        return "Take the present readings as zero? Nothing moves. It waits for a scan of the gauges."


class YieldForm(Form):
    action, label, yes = "yield", "Yield…", "Declare yield"
    tip = "Declare yield here, or at a distance"

    def __init__(self) -> None:
        super().__init__()
        self.found = self.add_picker(17)
        self.distance = self.add_field("leave it empty for here")
        self.found.activated.connect(lambda: self.distance.setText(self.found.currentData()))

    def prepare(self, scene: Scene) -> str:
        found = []
        for data in (event.data for event in scene.yields):
            q = scene.subject.channels[data["channel"]]
            text = q.text(data["displacement"] * q.scale, 4)
            found.append((f"{data['method']}: {text}", text))
        self.found.offer([("here", ""), *found])
        self.found.setHidden(not found)
        self.distance.clear()
        return "Declare yield here, or at a distance? Amplitudes that rest on yield will follow it."

    def argument(self) -> str:
        return self.distance.text().strip()


class SetForm(Form):
    action, label, yes = "set", "Rate, set…", "Change it"
    tip = "Change the rate, or a parameter of the protocol"

    def __init__(self) -> None:
        super().__init__()
        self.name, self.value = self.add_picker(14), self.add_field("a value with its unit")
        self._now: dict[str, str | None] = {}
        self.name.activated.connect(self._fill)

    def _fill(self) -> None:
        self.value.setText(self._now.get(self.name.currentData()) or "")
        self.value.selectAll()

    def prepare(self, scene: Scene) -> str:
        self._now = {"rate": None, **(scene.status.get("parameters") or {})}
        self.name.offer((name, name) for name in self._now)
        self._fill()
        return "Change the rate, or a parameter? The rest of the test is checked, and then follows it."

    def argument(self) -> str:
        return f"{self.name.currentData()}={self.value.text().strip()}"


class SkipForm(Form):
    action, label, yes = "skip", "Skip…", "Yes, skip"
    tip = "Give up the present leg, cycle, level or step"

    def __init__(self) -> None:
        super().__init__()
        self.what = self.add_picker(16)
        self.row.addStretch()

    def prepare(self, scene: Scene) -> str:
        self.what.offer((f"the present {part}", part) for part in ("leg", "cycle", "level", "step"))
        when = "at once" if scene.state == "running" else "when you continue"
        return f"Give up part of the protocol? The actuator heads for the next target {when}."

    def argument(self) -> str:
        return str(self.what.currentData())


class RepeatForm(Form):
    action, label, yes, tip = "repeat", "Repeat…", "Yes, repeat", "Run the present cycle again"

    def __init__(self) -> None:
        super().__init__()
        self.count = self.add_field("how many more times")

    def offered(self, scene: Scene) -> bool:
        return super().offered(scene) and scene.started

    def prepare(self, scene: Scene) -> str:
        self.count.setText("1")
        self.count.selectAll()
        return "Run the present cycle this many more times?"

    def argument(self) -> str:
        return self.count.text()


class AmendForm(Form):
    action, label, yes, lasting = "amend", "Amend…", "Replace the steps", True
    tip = "Replace the remaining steps"

    def __init__(self) -> None:
        super().__init__()
        self.setProperty("tall", True)
        self.editor, self._given = QPlainTextEdit(), ""
        self.editor.setObjectName("editor")
        self.editor.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.row.setContentsMargins(0, 0, 0, 0)
        self.row.addWidget(self.editor)
        self.setFocusProxy(self.editor)

    def prepare(self, scene: Scene) -> str:
        if self.editor.toPlainText() == self._given:
            self.editor.setPlainText(scene.snapshot.steps)
            self._given = self.editor.toPlainText()
            self.editor.moveCursor(self.editor.textCursor().MoveOperation.End)
        return "These steps remain after the present cycle. Change them as you need."

    def argument(self) -> str:
        return self.editor.toPlainText()

    def accepted(self) -> None:
        self._given = self.editor.toPlainText()


class NoteForm(Form):
    action, label, yes, lasting = "note", "Note…", "Add note", True
    tip = "Add a note to the record (Ctrl+N)"

    def __init__(self) -> None:
        super().__init__()
        self.text = self.add_field("such as: first diagonal crack, 0.2 mm")
        self.text.returnPressed.connect(self.entered)

    def prepare(self, scene: Scene) -> str:
        return "A note for the record. Esc still holds."

    def argument(self) -> str:
        return self.text.text()

    def accepted(self) -> None:
        self.text.clear()


class PhotoForm(Form):
    action, label, yes, lasting = "photo", "Photo…", "Attach", True
    tip = "Copy a picture into the run"

    def __init__(self) -> None:
        super().__init__()
        self.row.addWidget(browse := button("Choose…"))
        self.file, self.caption = self.add_field("the picture's file"), self.add_field("a caption")
        self.caption.returnPressed.connect(self.entered)
        kinds = "Pictures (*.jpg *.jpeg *.png *.gif *.webp *.tif *.tiff)"
        browse.clicked.connect(lambda: choose_file(self, "Attach a photo", self._chosen, pattern=kinds))

    def _chosen(self, file: Path) -> None:
        self.file.setText(str(file))

    def prepare(self, scene: Scene) -> str:
        return "Attach a photo. A copy goes into the run's folder."

    def argument(self) -> str:
        file = self.file.text().strip().strip('"')  # as Windows copies a path
        return f"{file}\n{self.caption.text()}"

    def accepted(self) -> None:
        self.file.clear()
        self.caption.clear()


class WidenForm(Form):
    action, label, yes = "widen", "Widen the envelope…", "Yes, widen"

    def __init__(self) -> None:
        super().__init__()
        self.amount = self.add_field("by how much; leave it empty for the usual step")

    def prepare(self, scene: Scene) -> str:
        self.amount.clear()
        return (
            "Let this leg go farther? First check the specimen and the sensors. Nothing moves until Continue."
        )

    def argument(self) -> str:
        return self.amount.text().strip()


class SensorForm(Form):
    """The engine names the channel when it offers the order."""

    question = ""

    def __init__(self, channel: str) -> None:
        super().__init__()
        self._channel = channel
        self.label = self.label.format(channel)

    def prepare(self, scene: Scene) -> str:
        return self.question.format(self._channel)

    def argument(self) -> str:
        return self._channel


class TrustForm(SensorForm):
    action, label, yes = "trust", "Trust {}…", "Yes, it reads true"
    question = (
        "Have you checked that {} reads true? The test will go on using it. Nothing moves until Continue."
    )


class RezeroForm(SensorForm):
    action, label, yes = "rezero", "Rezero {}…", "Yes, rezero"
    question = "Has {} slipped? Its shift will be taken off its readings. Nothing moves until Continue."


class AllowCamerasForm(Form):
    action, label, yes = "cameras", "Allow the cameras…", "Yes, run them"

    def __init__(self) -> None:
        super().__init__()
        self.setProperty("tall", True)
        self.commands = QPlainTextEdit(readOnly=True)
        self.row.addWidget(self.commands)

    def prepare(self, scene: Scene) -> str:
        lines = (note.text for note in scene.snapshot.preflight if note.text.startswith("camera: "))
        self.commands.setPlainText("\n\n".join(lines))
        return "These commands came with the run, and can do anything on this PC. Do you know and trust them?"


def offered_form(offer: str) -> Form | None:
    """For an order that the engine offers, such as `trust top`."""
    action, _, channel = offer.partition(" ")
    plain: dict[str, type[Form]] = {"widen": WidenForm, "cameras": AllowCamerasForm}
    about_sensors: dict[str, type[SensorForm]] = {"trust": TrustForm, "rezero": RezeroForm}
    if action in about_sensors:
        return about_sensors[action](channel)
    return plain[action]() if action in plain else None


FORMS = (
    NoteForm,
    PhotoForm,
    ScanForm,
    YieldForm,
    SetForm,
    AmendForm,
    SkipForm,
    RepeatForm,
    ZeroForm,
    JogForm,
    UnloadForm,
)
