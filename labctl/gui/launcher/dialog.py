"""`labctl gui`: from nothing to a window. It starts an engine, but never a test."""

import json
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from pathlib import Path

from PySide6.QtCore import QSettings, Qt, QTimer
from PySide6.QtWidgets import (
    QApplication,
    QButtonGroup,
    QDialog,
    QFormLayout,
    QHBoxLayout,
    QLineEdit,
    QPlainTextEdit,
    QPushButton,
    QStackedWidget,
    QVBoxLayout,
    QWidget,
)

from labctl import examples
from labctl.errors import InputError, LabctlError
from labctl.gui import theme
from labctl.gui.column_chooser import ColumnChooser
from labctl.gui.engine_process import EngineProcess
from labctl.gui.fields import FolderField, PathField
from labctl.gui.jobs import Job
from labctl.gui.launcher.setup_form import SetupForm
from labctl.gui.opening import Opened, SourceChoice, attach, open_path
from labctl.gui.widgets import Label, Picker, button, choose_file
from labctl.live.follower import in_background
from labctl.record.database import is_run, run_folder

MOST_RECENT = 10
#: Each page's name, what it is for, and its button.
PAGES = {
    "Run a test": (
        "labctl connects and checks. Nothing moves until you press Start in the next window.",
        "Connect and check",
    ),
    "Monitor": ("Record and plot while other software, or a hand, drives. Nothing is commanded.", "Record"),
    "Resume": (
        "Pick up a stopped or crashed run, in the same record. Nothing moves until you press Continue.",
        "Connect and check",
    ),
    "Open": ("A run in progress is shown live. Any other, or another program's file, is replayed.", "Open"),
    "Try an example": (
        "Writes a commented rig, protocol and specimen into a folder, and sets up a rehearsal of them.",
        "Write the files",
    ),
}


def _form(*rows: tuple[str, QWidget]) -> QWidget:
    page = QWidget()
    layout = QFormLayout(page)
    layout.setContentsMargins(0, 0, 0, 0)
    for name, widget in rows:
        layout.addRow(name, widget)
    return page


class Launcher(QDialog):
    """It is accepted once something has been `opened`. What is refused is explained, and it stays up."""

    def __init__(self, settings: QSettings | None = None) -> None:
        super().__init__()
        self._settings = settings
        self.opened: Opened | None = None
        self.engine: EngineProcess | None = None
        self._opening: Future[Opened] | None = None
        self._open_when_read = False
        #: A check of the channels that is under way, and the form that asked for it.
        self._checking: tuple[Job, SetupForm] | None = None
        theme.use("light" if settings and settings.value("theme") == "light" else "dark")
        QApplication.setPalette(theme.palette())
        self.setWindowTitle("labctl")
        self.setStyleSheet(f"{theme.style_sheet(1.0)} QWidget {{ font-size: 15px; }}")
        self.run, self.monitor = SetupForm(True, settings), SetupForm(False, settings)
        for form in (self.run, self.monitor):
            form.check.clicked.connect(partial(self._check, form, form.check_words))
            form.save_zeros.clicked.connect(partial(self._check, form, form.zero_words))
        self.stopped = PathField("the run's folder", "The run to resume", "folder")
        self.moved = PathField("only if the rig file has moved", "The rig file")
        self.command = QLineEdit(placeholderText="only where labctl asks for it, such as ram.command=12 mm")
        self.source = PathField("a run's folder, or a data file", "The run to open", "folder")
        self.source.row.addWidget(data := button("A file…", "tool"))
        data.clicked.connect(lambda: choose_file(self, "The file to open", self.source.chosen))
        self.columns = ColumnChooser()
        self._typing = QTimer(self, singleShot=True, interval=300)
        self._typing.timeout.connect(self._offer_columns)
        self.source.changed.connect(self._typing.start)
        self.example = Picker(20, "example")
        self.example.offer(((name, name) for name in examples.names()), "exterior-joint")
        self.home = FolderField("a folder for the example's files", "Where to write them", "folder")
        self.home.chosen(Path.cwd() / "labctl-example")
        resume = ("Run", self.stopped), ("Recent", self._recent(self.stopped)), ("Rig", self.moved)
        self.pages = QStackedWidget()
        for page in (
            self.run,
            self.monitor,
            _form(*resume, ("Set", self.command)),
            _form(("Source", self.source), ("Recent", self._recent(self.source)), ("", self.columns)),
            _form(("Example", self.example), ("Folder", self.home)),
        ):
            self.pages.addWidget(page)
        self.tabs: dict[str, QPushButton] = {name: button(name) for name in PAGES}
        self.heading, self.about, self.go = Label("heading"), Label("hint"), button("", "go")
        self.message = QPlainTextEdit(readOnly=True)
        self.go.clicked.connect(self._go)
        self._timer = QTimer(self, interval=50)
        self._timer.timeout.connect(self._look)
        self._lay_out()
        self.turn_to("Run a test")
        self.resize(1000, 680)

    def _recent(self, field: PathField) -> Picker:
        picker = Picker(20, "recent runs")
        runs = self._recent_runs()
        picker.offer([("choose…" if runs else "none yet", ""), *((f"…{run[-58:]}", run) for run in runs)])
        picker.activated.connect(lambda: field.field.setText(picker.currentData()))
        return picker

    def _recent_runs(self) -> list[str]:
        return str(self._settings.value("recent") or "").splitlines() if self._settings else []

    def _lay_out(self) -> None:
        side, group = QVBoxLayout(), QButtonGroup(self)
        for name, tab in self.tabs.items():
            tab.setCheckable(True)
            tab.setMinimumSize(170, 46)
            tab.clicked.connect(lambda _=False, name=name: self.turn_to(name))
            group.addButton(tab)
            side.addWidget(tab)
        side.addStretch()
        main = QVBoxLayout()
        main.setSpacing(10)
        for widget in (self.heading, self.about, self.pages, self.message):
            main.addWidget(widget, int(widget is self.pages))
        self.message.setMaximumHeight(96)
        main.addWidget(self.go, 0, Qt.AlignmentFlag.AlignRight)
        row = QHBoxLayout(self)
        row.setContentsMargins(16, 16, 16, 16)
        row.setSpacing(20)
        row.addLayout(side)
        row.addLayout(main, 1)
        for each in self.findChildren(QPushButton):
            each.setAutoDefault(False)  # or Enter would press the first of them

    def turn_to(self, name: str) -> None:
        self.tabs[name].setChecked(True)
        self.pages.setCurrentIndex(list(PAGES).index(name))
        self.heading.say(name)
        self.about.say(PAGES[name][0])
        self.go.setText(PAGES[name][1])
        self._say("")

    def _say(self, text: str, refusal: bool = False) -> None:
        self.message.setPlainText(text)
        self.message.setStyleSheet(f"border: 2px solid {theme.ink.limit};" if refusal else "")
        self.message.setVisible(bool(text))

    def _busy(self, text: str) -> None:
        for widget in (self.go, self.pages, *self.tabs.values()):
            widget.setEnabled(not text)
        self._say(text)
        (self._timer.start if text else self._timer.stop)()

    def _go(self) -> None:
        steps: list[Callable[[], None]] = [
            lambda: self._start(*self.run.arguments()),
            lambda: self._start(*self.monitor.arguments()),
            self._resume,
            self._open,
            self._write_example,
        ]
        try:
            steps[self.pages.currentIndex()]()
        except InputError as error:
            self._say(str(error), refusal=True)

    def _start(self, arguments: list[str], folder: Path) -> None:
        self.engine = EngineProcess(arguments, folder)
        self._busy("Connecting and checking. Nothing moves.")

    def _resume(self) -> None:
        folder = run_folder(self.stopped.path("the run to resume"))
        rig = [f"--rig={self.moved.path('')}"] if self.moved.text else []
        settings = [f"--set={text}" for text in self.command.text().split(";") if text.strip()]
        self._start(["resume", str(folder), *rig, *settings], folder)

    def _check(self, form: SetupForm, words: Callable[[], list[str]], _: bool = False) -> None:
        try:
            self._checking = Job(words(), background=False), form
            self._busy("Reading every channel. Nothing moves.")
        except InputError as error:
            self._say(str(error), refusal=True)

    def _offer_columns(self) -> None:
        path = self.source.path("") if self.source.text else None
        data_file = path if path and path.is_file() and not is_run(path) else None
        if data_file != self.columns.path:
            self.columns.offer(data_file)

    def _open(self) -> None:
        path = self.source.path("a run or a file")
        self._offer_columns()
        if self.columns.busy:
            self._open_when_read = True
        else:
            source = self.columns.choice() if self.columns.path else SourceChoice(path)
            self._opening = in_background(lambda: open_path(source))
        self._busy(f"Reading {path}")

    def _write_example(self) -> None:
        folder = self.home.path("a folder")
        if folder / "protocol.toml" not in examples.write_example(self.example.currentData(), folder):
            self.monitor.rig.chosen(folder / "rig.toml")
            self.monitor.simulate.setChecked(True)
            self.monitor.look()
            self.turn_to("Monitor")
            return
        for name in ("rig", "protocol", "specimen"):
            getattr(self.run, name).chosen(folder / f"{name}.toml")
        self.run.simulate.setChecked(True)
        self.run.speed.setCurrentIndex(self.run.speed.findData("20"))
        self.run.look()
        self.turn_to("Run a test")

    def _look(self) -> None:
        try:
            if self.engine and self.engine.is_up():
                self.opened = attach(self.engine)
            elif self._opening and self._opening.done():
                self.opened = self._opening.result()
            elif self._open_when_read and not self.columns.busy:
                self._open_when_read = False
                self._open()
            elif self._checking and self._checking[0].done():
                job, form = self._checking
                summary = form.show_channels(json.loads(job.result()))
                self._give_up()
                self._say(summary)
        except Exception as error:
            self._give_up()
            self._say(str(error) or repr(error), refusal=True)
            if not isinstance(error, LabctlError):
                raise
        if self.opened:
            self._timer.stop()
            if self._settings and (run := self.opened.feed.snapshot.subject.run):
                runs = dict.fromkeys([str(run), *self._recent_runs()])
                self._settings.setValue("recent", "\n".join(list(runs)[:MOST_RECENT]))
            self.accept()

    def _give_up(self) -> None:
        if self.engine:
            self.engine.release(unseen=True)
        if self._checking:
            self._checking[0].cancel()
        self.engine = self._opening = self._checking = None
        self._open_when_read = False
        self._busy("")

    def reject(self) -> None:
        self._give_up()
        super().reject()
