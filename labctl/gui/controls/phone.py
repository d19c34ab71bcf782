"""Starts `labctl web` for the run, and shows its address as a QR code."""

import json
from collections.abc import Callable
from concurrent.futures import Future

from PySide6.QtCore import Qt
from PySide6.QtGui import QImage, QPixmap
from PySide6.QtWidgets import QHBoxLayout, QLabel, QLineEdit, QVBoxLayout, QWidget

from labctl.errors import InputError
from labctl.gui.controls.question import Question
from labctl.gui.jobs import Job
from labctl.gui.opening import SourceChoice
from labctl.gui.widgets import Label, Picker, button
from labctl.live.follower import in_background
from labctl.live.scene import Scene
from labctl.web import NOTIFY_VARIABLE
from labctl.web.addresses import LOOPBACK, network_addresses

#: Pixels to one square of the code.
SQUARE = 7


def qr_picture(text: str) -> QImage:
    import segno

    rows = [bytes(0 if dark else 255 for dark in row) for row in segno.make_qr(text).matrix_iter(SQUARE)]
    side = len(rows)
    return QImage(b"".join(rows), side, side, side, QImage.Format.Format_Grayscale8).copy()


class Phone:
    """The page ends with the window. Alert addresses hold passwords, so they are never saved."""

    def __init__(self, question: Question, source: Callable[[], SourceChoice]) -> None:
        self._question, self._source = question, source
        self.url = ""
        self.job: Job | None = None
        self._first_line: Future[bytes] | None = None
        self._test: Job | None = None
        self.network, self.hint = Picker(22, "network"), Label("hint")
        self.alerts = QLineEdit(placeholderText="optional: where alerts go, such as ntfy://HOST/TOPIC")
        self.alerts.setEchoMode(QLineEdit.EchoMode.PasswordEchoOnEdit)
        self.test, self.stop = button("Test the alerts"), button("Stop the page")
        self.code, self.address = QLabel(), Label("reason")
        self.address.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.about = Label("advice")
        self.test.clicked.connect(self._send_test_message)
        self.stop.clicked.connect(self._stop_page)
        self.form, self.card = QWidget(question), QWidget(question)
        self._lay_out()

    def _lay_out(self) -> None:
        fields, form = QHBoxLayout(), QVBoxLayout(self.form)
        for widget in (self.network, self.alerts, self.test):
            fields.addWidget(widget, int(widget is self.alerts))
        form.addLayout(fields)
        form.addWidget(self.hint)
        words, card = QVBoxLayout(), QHBoxLayout(self.card)
        words.addWidget(self.address)
        words.addWidget(self.about)
        words.addWidget(self.stop, 0, Qt.AlignmentFlag.AlignLeft)
        words.addStretch()
        card.addWidget(self.code)
        card.addLayout(words, 1)
        card.setSpacing(16)
        for body, layout in ((self.form, form), (self.card, card)):
            layout.setContentsMargins(0, 0, 0, 0)
            body.setProperty("wide", True)
            body.hide()

    def ask(self) -> None:
        if self.url:
            self._question.ask("Scan this with the phone's camera.", "OK", None, self.card, lasting=True)
            return
        networks = [(f"the network of {address} ({name})", address) for address, name in network_addresses()]
        self.network.offer([("this computer only", LOOPBACK), *networks], self.network.currentData())
        self.hint.say("For a phone, choose the network that the phone is on.")
        text = "Serve a page for a phone or another PC? It only watches, and can command nothing."
        self._question.ask(text, "Start the page", self._start_page, self.form, lasting=True, stays=True)

    def _environment(self) -> dict[str, str]:
        """Not an argument, which every user of this computer could read."""
        addresses = self.alerts.text().split()
        return {NOTIFY_VARIABLE: "\n".join(addresses)} if addresses else {}

    def _start_page(self) -> None:
        self.close()
        host, source = f"--host={self.network.currentData()}", self._source()
        words = ["web", str(source.path), host, *source.flags("x", "y", "units"), "--json", "--with-parent"]
        try:
            self.job = Job(words, piped=True, environment=self._environment())
        except InputError as error:
            self._question.refused(str(error))
            return
        assert self.job.process.stdout is not None
        self._first_line = in_background(self.job.process.stdout.readline)

    def _stop_page(self) -> None:
        if self.job:
            self.job.process.terminate()
        self.close()
        self._question.withdraw()

    def _send_test_message(self) -> None:
        if not self.alerts.text().strip():
            self.hint.say("First write where the alerts go.")
        elif self._test is None:
            self._test = Job(["web", "--test-alert"], environment=self._environment())
            self.hint.say("Sending a test message…")

    def close(self) -> None:
        """With its input closed, the page's process ends by itself."""
        if self.job and self.job.process.stdin:
            self.job.process.stdin.close()
            in_background(self.job.process.wait)
        self.job, self._first_line, self.url = None, None, ""

    def _listening(self, url: str) -> None:
        self.url = url
        self.code.setPixmap(QPixmap.fromImage(qr_picture(url)))
        self.address.say(url)
        local = self.network.currentData() == LOOPBACK
        who = "Only this computer can open it." if local else "Anyone on that network who has it can watch."
        self.about.say(f"{who} The page and its alerts end when this window closes.")
        if self._question.body is self.form:
            self.ask()

    def show_scene(self, scene: Scene) -> None:
        if self._test and self._test.done():
            test, self._test = self._test, None
            self.hint.say(test.remarks().splitlines()[-1] if test.process.returncode else test.result())
        if self.job and self.job.done():
            refusal = self.job.refusal()
            self.close()
            if self._question.body is not self.form:
                self.ask()
            self._question.refused(f"The page has stopped: {refusal}")
        elif self._first_line and self._first_line.done():
            line, self._first_line = self._first_line.result(), None
            if line.startswith(b'{"url"'):
                self._listening(json.loads(line)["url"])
