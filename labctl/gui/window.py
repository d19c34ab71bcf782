"""Lays the parts out, and shows each of them the same scene, frame after frame."""

import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from PySide6.QtCore import QByteArray, QSettings, QSize, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QResizeEvent, QShortcut
from PySide6.QtWidgets import QApplication, QHBoxLayout, QMainWindow, QVBoxLayout, QWidget

from labctl.gui import theme
from labctl.gui.controls.buttons import Controls
from labctl.gui.controls.finishing import Finishing
from labctl.gui.controls.phone import Phone
from labctl.gui.controls.question import Question
from labctl.gui.controls.transport import Transport
from labctl.gui.menus import build_menus
from labctl.gui.notes import Notes
from labctl.gui.opening import Opened, SourceChoice, read_specimen
from labctl.gui.order_sender import OrderSender
from labctl.gui.panels.approach import Approach
from labctl.gui.panels.banner import Banner
from labctl.gui.panels.readouts import MOST_READOUTS, Progress, ReadoutChooser, Readouts
from labctl.gui.panels.workspace import Workspace
from labctl.gui.plot.view import LoopView
from labctl.gui.widgets import one_line, stacked
from labctl.live.player import Player
from labctl.live.scene import REPLAY, STILL, Scene, live_scene, replay_scene
from labctl.record.database import is_run, run_folder
from labctl.record.status import ENDED

FRAME_MS = 25
#: New readings are looked for this often, and get a frame at once. Such frames are at least so many seconds
#: apart, so that a fast rig gets no more frames than any other.
LOOK_MS, EARLY_FRAME_GAP = 4, 0.048
#: From this size on, there is room for four groups of panels.
WIDE = QSize(1700, 900)


class Window(QMainWindow):
    """It closes what was `opened` with itself. Without `settings` it remembers nothing."""

    def __init__(self, opened: Opened, settings: QSettings | None = None, size: QSize | None = None) -> None:
        super().__init__()
        self.feed, self.driver, self._settings = opened.feed, opened.driver, settings
        subject, driver = self.feed.snapshot.subject, opened.driver
        self._main, self._side = QWidget(), QWidget()
        self.banner, self.approach, self.readouts, self.remarks = Banner(), Approach(), Readouts(), Notes()
        self.question, self.loop_view = Question(self._main), LoopView(self.feed, opened.underlays)
        self.plot = self.loop_view.plot
        self._source = SourceChoice(subject.run) if subject.run and not opened.source else opened.source
        if self._source:
            path = self._source.path.absolute()
            self._source = self._source._replace(path=run_folder(path) if is_run(path) else path)
        self.controls: Controls | None = None
        self.finishing: Finishing | None = None
        self.phone: Phone | None = None
        self.footer: Transport | Progress
        self._parts: list[Any] = [self.banner, self.question, self.readouts, self.loop_view]
        if isinstance(driver, OrderSender):
            self.controls = Controls(driver, self.question, subject.monitor, opened.engine)
            self.footer, jump = Progress(), None
            self._parts += [self.controls, self.approach]
        else:
            self.footer = Transport(driver)
            jump = self.footer.jump
        self._parts.append(self.footer)
        if self._source:
            self.finishing = Finishing(self.question, self.source, subject.run)
            self._parts.append(self.finishing)
        if subject.run:
            self.phone = Phone(self.question, self.source)
            self._parts.append(self.phone)
            QShortcut("Ctrl+N", self).activated.connect(self._ask_for_note)
        self.workspace = Workspace(self.loop_view, subject, jump, self.source if self._source else None)
        self.readout_chooser = ReadoutChooser(self.question)
        self.readouts.clicked.connect(self.choose_readouts)
        # Each rig has a choice of its own.
        self._readouts_key = f"readouts/{zlib.crc32(' '.join(subject.channels).encode(errors='replace')):08x}"
        if settings:
            self.readouts.chosen = str(settings.value(self._readouts_key) or "").splitlines()[:MOST_READOUTS]
        self.theme = "light" if settings and settings.value("theme") == "light" else "dark"
        self._scale, self._layout, self._usual, self._may_close, self._fault = 0.0, "", True, False, ""
        self._lay_out()
        self.menu = build_menus(self)
        self.setWindowTitle(f"{'SIMULATED: ' if subject.simulated else ''}{one_line(subject.name)} - labctl")
        self.setMinimumSize(900, 560)
        self.resize(size or QSize(theme.BASE_WIDTH, theme.BASE_HEIGHT))
        self._rescale()
        self.timer = QTimer(self, interval=FRAME_MS, timerType=Qt.TimerType.PreciseTimer)
        self.timer.timeout.connect(self.refresh)
        self._look_timer = QTimer(self, interval=LOOK_MS, timerType=Qt.TimerType.PreciseTimer)
        self._look_timer.timeout.connect(self._show_new_readings)
        self._early_frame_at = 0.0
        if self.controls:  # last, or it would be asked about thousands of events while the window is built
            _application().installEventFilter(self.controls.keys)
        self.refresh()

    def _lay_out(self) -> None:
        main, side = QVBoxLayout(self._main), QVBoxLayout(self._side)
        for column in (main, side):
            column.setContentsMargins(0, 0, 0, 0)
            column.setSpacing(6)
        for widget in (self.banner, self.approach, self.workspace, self.footer):
            main.addWidget(widget, int(widget is self.workspace))
        side.addWidget(self.readouts, 3)
        side.addWidget(self.remarks, 2)
        self.remarks.hide()
        if not self.controls:
            side.addStretch(0)
        for part in (self.finishing, self.controls):
            if part:
                side.addWidget(part)
        self.setCentralWidget(centre := QWidget())
        row = QHBoxLayout(centre)
        row.setContentsMargins(6, 2, 6, 6)
        row.addWidget(self._main, 1)
        row.addWidget(self._side)
        self._main.setMinimumSize(400, 300)  # whatever it holds, it never pushes Hold off the screen

    def source(self) -> SourceChoice:
        """The test as it was opened, in the units that are shown now."""
        assert self._source is not None
        return self._source._replace(units=self.feed.choice.system)

    def use_specimen(self, file: Path) -> None:
        self.plot.underlays.open_specimen(lambda: read_specimen(file))
        if self._source:
            self._source = self._source._replace(specimen=file)

    def _ask_for_note(self) -> None:
        if self.finishing and self.scene.state in (REPLAY, *ENDED):
            self.finishing.buttons["Note…"].click()
        elif self.controls:
            self.controls.buttons["note"].click()

    def choose_readouts(self) -> None:
        def take() -> None:
            self.readouts.chosen = self.readout_chooser.chosen()
            if self._settings:
                self._settings.setValue(self._readouts_key, "\n".join(self.readouts.chosen))

        subject = self.scene.subject
        self.readout_chooser.offer(subject.channels, self.readouts.names(subject))
        text = "Which channels shall be read out large? With none, the usual ones are."
        self.question.ask(text, "Show these", take, self.readout_chooser, lasting=True)

    def start(self) -> None:
        """Read and draw from now on."""
        self.feed.start()
        self.feed.overview.start()
        self.timer.start()
        if self.controls:
            self._look_timer.start()

    def _show_new_readings(self) -> None:
        """Without waiting for the next frame, or for a panel to be drawn."""
        snapshot, now = self.feed.snapshot, time.monotonic()
        is_new = not snapshot.loading and snapshot.rows != self.scene.snapshot.rows
        if is_new and now - self._early_frame_at >= EARLY_FRAME_GAP:
            self._early_frame_at = now
            self.timer.start()  # the next frame is a whole period from now
            self.refresh(panels=False)

    def refresh(self, everything: bool = False, panels: bool = True) -> None:
        """Show one frame. The docked panels take turns, unless `everything` is asked for."""
        try:
            if self.controls:
                self.controls.show_answers()
            snapshot, findings = self.feed.snapshot, self.feed.overview.findings
            if isinstance(self.driver, Player):
                self.scene: Scene = replay_scene(snapshot, self.driver, findings)
            else:
                self.scene = live_scene(snapshot, time.monotonic(), findings)
            for part in self._parts:
                part.show_scene(self.scene)
            self.remarks.setVisible(bool(snapshot.notes))
            self.remarks.show_notes("This source", snapshot.notes)
            if panels:
                self.workspace.show_scene(self.scene, everything)
        except Exception as error:  # a frozen picture must not pass for a live one; Hold still works
            self.banner.mark_stale(f"the window cannot be drawn: {error}")
            if repr(error) != self._fault:
                self._fault = repr(error)
                raise

    def settle(self) -> None:
        """Draw until the picture is whole, without the event loop."""
        self.feed.catch_up()
        self._draw_until(
            lambda: self.loop_view.complete
        )  # while the overview's thread, if it has one, still reads
        self.feed.overview.catch_up()
        self._draw_until(lambda: self.loop_view.complete and self.workspace.complete)

    def _draw_until(self, complete: Callable[[], bool]) -> None:
        whole = 0
        while whole < 2 and not self._fault:  # a layout takes a few turns to come to rest
            self.refresh(everything=True)
            _application().processEvents()
            whole = whole + 1 if complete() else 0

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._rescale()

    def _rescale(self) -> None:
        fit = min(self.width() / theme.BASE_WIDTH, self.height() / theme.BASE_HEIGHT)
        rescaled = (scale := max(round(fit * 10) / 10, 0.7)) != self._scale
        if rescaled:
            self._scale = scale
            self._dress()
        # Tests with other panels, and screens of another size, each have a layout of their own.
        wide = self.width() >= WIDE.width() and self.height() >= WIDE.height()
        if (
            layout := f"layout/{'wide' if wide else 'narrow'}-{'-'.join(self.workspace.docks)}"
        ) != self._layout:
            self._remember_layout()
            saved = self._settings.value(layout) if self._settings else None
            self._layout, self._usual, rescaled = layout, not isinstance(saved, QByteArray), True
            self.workspace.arrange(wide, saved if isinstance(saved, QByteArray) else None)
        if rescaled and self._usual:
            self.workspace.share_out(self.width() - self._side.width(), self.height())

    def _dress(self) -> None:
        scale = self._scale
        theme.use(self.theme)
        _application().setPalette(theme.palette())
        self.setStyleSheet(theme.style_sheet(scale))
        self._side.setFixedWidth(round((312 if self.controls else 250) * scale))
        self.footer.setFixedHeight(round((72 if self.controls else 70) * scale))
        self.readouts.setMaximumHeight(round((600 if self.controls else 390) * scale))
        for part in (self.banner, self.approach, self.loop_view, self.remarks, self.workspace):
            part.dress(scale)

    def set_theme(self, name: str) -> None:
        self.theme = name
        self._dress()
        if self._settings:
            self._settings.setValue("theme", name)

    def _remember_layout(self) -> None:
        if self._settings and self._layout and self.isVisible():
            self._settings.setValue(self._layout, self.workspace.saveState())
            self._settings.sync()

    def reset_layout(self) -> None:
        if self._settings:
            self._settings.remove(self._layout)
        self._layout = ""
        self._rescale()

    def save(self, part: QWidget, file: Path) -> None:
        """Save a picture. A simulated run's plot takes the mark with it."""
        file = file if file.suffix.lower() == ".png" else file.with_name(f"{file.name}.png")
        picture = part.grab()
        if part is self.loop_view and self.scene.subject.simulated:
            picture = stacked(self.banner.simulated.grab(), picture)

        def write() -> None:
            if not picture.save(str(file)):
                self.question.ask(f"{file} cannot be written. Choose another folder.", "OK", None)

        if file.exists():
            self.question.ask(f"{file} exists already. Replace it?", "Replace", write, lasting=True)
        else:
            write()

    def close_now(self) -> None:
        """Close without asking."""
        self._may_close = True
        self.close()

    def _hold_and_close(self) -> None:
        if self.controls:
            self.controls.hold_now()
        self.close_now()

    def closeEvent(self, event: QCloseEvent) -> None:
        operator = isinstance(self.driver, OrderSender) and self.driver.operator
        snapshot = self.feed.snapshot
        if operator and snapshot.status.get("state") not in STILL and not self._may_close:
            event.ignore()
            if snapshot.subject.monitor:
                text = "Recording goes on without this window. To end it, use Stop instead."
                return self.question.ask(text, "Close", self.close_now)
            text = "The test is under way. Closing this window holds it, and recording goes on."
            return self.question.ask(text, "Hold and close", self._hold_and_close)
        self.timer.stop()
        self._look_timer.stop()
        self._remember_layout()
        if self.controls:
            _application().removeEventFilter(self.controls.keys)
            if self.controls.engine:
                self.controls.engine.release()
        if isinstance(self.driver, OrderSender):
            self.driver.close()
        if self.phone:
            self.phone.close()
        if results := self.workspace.panels.get("Results"):
            results.cancel()
        self.plot.underlays.close()
        self.feed.close()
        return event.accept()


def _application() -> QApplication:
    application = QApplication.instance()
    assert isinstance(application, QApplication)
    return application
