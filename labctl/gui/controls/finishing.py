"""What is left to do once a test is over: the report, exports, and notes and photos that come late."""

from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path

from PySide6.QtCore import QUrl
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QGridLayout, QVBoxLayout, QWidget

from labctl.errors import InputError
from labctl.gui import theme
from labctl.gui.controls.forms import Form, NoteForm, PhotoForm
from labctl.gui.controls.outputs import AddPhotosForm, ExportForm, OutputForm, ReportForm
from labctl.gui.controls.question import Question
from labctl.gui.jobs import Job
from labctl.gui.opening import SourceChoice
from labctl.gui.theme import ink
from labctl.gui.widgets import Label, button
from labctl.live.follower import in_background
from labctl.live.scene import REPLAY, Scene
from labctl.record.status import ENDED

LATER = "It is marked as added later."


def _add_later(run: Path, action: str, argument: str) -> str:
    from labctl.photos.attach import add_photo
    from labctl.record.additions import add_note

    if action == "note":
        return add_note(run, argument)
    file, _, caption = argument.partition("\n")
    return add_photo(run, Path(file), caption)


class Finishing(QWidget):
    """One job at a time. Its buttons show once the run has ended; the File menu has them all along."""

    def __init__(self, question: Question, source: Callable[[], SourceChoice], run: Path | None) -> None:
        """`source` gives the test as it is shown now."""
        super().__init__()
        self._question, self._source, self._run = question, source, run
        self.outputs: dict[str, OutputForm] = {
            "Report…": ReportForm(source()),
            "Export…": ExportForm(source(), bool(run)),
        }
        self.additions: dict[str, Form] = {"Note…": NoteForm(), "Photo…": PhotoForm()} if run else {}
        self.hand_held = AddPhotosForm()
        self.buttons = {name: button(name, "action") for name in (*self.outputs, *self.additions)}
        self.message, self.open = Label("reply"), button("Open it", "action")
        #: The work under way, with its form; and the file that was last written.
        self._work: tuple[Job | Future[str], OutputForm | Form] | None = None
        self._written: Path | None = None
        self._agreed_to_replace: Path | None = None
        for name, output in self.outputs.items():
            self.buttons[name].clicked.connect(lambda _=False, output=output: self.ask(output))
        for name, form in self.additions.items():
            self.buttons[name].clicked.connect(lambda _=False, form=form: self._ask_to_add(form))
            form.entered.connect(question.agree)
        for body in (*self.outputs.values(), *self.additions.values(), self.hand_held):
            body.setParent(question)
            body.hide()
        self.open.clicked.connect(lambda: QDesktopServices.openUrl(QUrl.fromLocalFile(str(self._written))))
        self._lay_out()

    def _lay_out(self) -> None:
        self._grid = QWidget()
        grid = QGridLayout(self._grid)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(4)
        for number, each in enumerate(self.buttons.values()):
            grid.addWidget(each, *divmod(number, 2))
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(4)
        for widget in (self.message, self.open, self._grid):
            column.addWidget(widget)
            widget.hide()

    @property
    def busy(self) -> bool:
        return self._work is not None

    def ask(self, output: OutputForm) -> None:
        self._agreed_to_replace = None
        self._question.ask(output.question, output.yes, lambda: self._start(output), output, True, True)

    def _ask_to_add(self, form: Form) -> None:
        def add() -> None:
            run = self._run
            assert run is not None
            if not self._refused_as_busy():
                action, argument = form.action, form.argument()
                self._work = in_background(lambda: _add_later(run, action, argument)), form

        self._question.ask(f"A {form.action} for the record. {LATER}", form.yes, add, form, True, True)

    def _refused_as_busy(self) -> bool:
        if self._work:
            self._question.refused("Another job is under way. Try again when it is done.")
        return self._work is not None

    def _start(self, output: OutputForm) -> None:
        if self._refused_as_busy():
            return
        try:
            target = output.target()
            if target and target.exists() and target != self._agreed_to_replace:
                self._agreed_to_replace = target
                raise InputError(f"{target.name} exists already. Press {output.yes} again to replace it.")
            self._work = Job(output.words(self._source())), output
        except (InputError, OSError, ValueError) as error:
            self._question.refused(str(error))
            return
        self._written = target
        self._say(f"Writing {target.name}…" if target else "Matching the photos…")

    def _say(self, text: str, failed: bool = False) -> None:
        self.message.say(text)
        self.message.colour(*((theme.WHITE, theme.ALARM) if failed else (ink.text, "transparent")))
        self.open.hide()

    def _finish(self, work: "Job | Future[str]", form: OutputForm | Form) -> None:
        asking = self._question.body is form
        try:
            printed = work.result()
        except InputError as error:
            self._say("" if asking else f"FAILED: {error}", failed=True)
            if asking:
                self._question.refused(str(error))
            return
        if asking:
            self._question.withdraw()
        if isinstance(form, Form):
            form.accepted()
            self._say(f"{form.action.capitalize()}: {printed}")
        elif self._written:
            self._say(f"Wrote {self._written.name}")
            self.open.show()
        else:
            self._say(printed.splitlines()[-1])

    def show_scene(self, scene: Scene) -> None:
        self._grid.setVisible(scene.state in (REPLAY, *ENDED))
        if self._work and self._work[0].done():
            finished, self._work = self._work, None
            self._finish(*finished)
