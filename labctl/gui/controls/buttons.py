"""The operator's buttons. Hold is always live, in every window; whatever starts motion asks first."""

import time
from collections.abc import Callable

from PySide6.QtCore import QEvent, QObject, Qt
from PySide6.QtGui import QKeyEvent, QMouseEvent
from PySide6.QtWidgets import QApplication, QGridLayout, QHBoxLayout, QPushButton, QVBoxLayout, QWidget

from labctl.engine.remote.actions import WHILE_WATCHING
from labctl.errors import InputError
from labctl.gui import theme
from labctl.gui.controls.forms import FORMS, Form, allowed, offered_form
from labctl.gui.controls.question import Question
from labctl.gui.engine_process import EngineProcess
from labctl.gui.order_sender import Answer, OrderSender
from labctl.gui.theme import ink
from labctl.gui.widgets import Label, button, one_line
from labctl.live.scene import Scene
from labctl.record.status import ENDED

#: Seconds for which the answer to a command stays up, if it was accepted and if it was not.
ANSWER_SECONDS = {True: 5.0, False: 30.0}
MOST_OFFERS = 4
_KEY, _PRESS = QEvent.Type.KeyPress, QEvent.Type.MouseButtonPress


def _spoken(action: str) -> str:
    return action.replace("-", " ").capitalize()


class HoldKeys(QObject):
    """Esc holds, and so does the space bar unless text is being typed.

    A filter on the application sees a key before any menu or dialog does, which a shortcut would not. It also
    sees the click on Hold that an open menu would swallow.
    """

    def __init__(self, hold_button: QPushButton, hold: Callable[[], None]) -> None:
        super().__init__(hold_button)
        self._button, self._hold = hold_button, hold

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if (kind := event.type()) is not _KEY and kind is not _PRESS:
            return False
        popup = QApplication.activePopupWidget()
        if isinstance(event, QMouseEvent):
            at = event.globalPosition().toPoint()
            if (
                not popup
                or popup.geometry().contains(at)
                or not self._button.rect().contains(self._button.mapFromGlobal(at))
            ):
                return False
        elif isinstance(event, QKeyEvent):
            focus = QApplication.focusWidget()
            typing = not popup and focus is not None and focus.property("readOnly") is False
            if event.key() != Qt.Key.Key_Escape and (event.key() != Qt.Key.Key_Space or typing):
                return False
            if event.isAutoRepeat():
                return True
        else:
            return False
        self._hold()
        if popup:
            popup.close()
        return True


class Controls(QWidget):
    """Any window can hold. Only an operator's has the rest."""

    def __init__(
        self, order_sender: OrderSender, question: Question, monitor: bool, engine: EngineProcess | None
    ) -> None:
        """`engine` is one that this program started."""
        super().__init__()
        self._order_sender, self._question, self._monitor = order_sender, question, monitor
        self.engine, self._resuming = engine, False
        self._scene: Scene | None = None
        self._answer_until = 0.0
        self.hold, self.go, self.stop = (
            button("HOLD  (Esc)", "hold"),
            button("", "go"),
            button("Stop…", "large"),
        )
        self.take, self.watching = button("Take control…", "large"), Label("hint")
        self.answer = Label("reply")
        self.forms = {form.action: form() for form in FORMS if form.action in WHILE_WATCHING or not monitor}
        self.buttons = {name: button(form.label, "action", form.tip) for name, form in self.forms.items()}
        for name, form in self.forms.items():
            self._connect(form, self.buttons[name])
        #: The orders that the engine has offered, each with its form and button.
        self.offers: dict[str, tuple[Form, QPushButton]] = {}
        self.at_peak = button("Hold at next peak", "action", "Hold once, when the next peak has been scanned")
        self.at_peak.clicked.connect(self._hold_at_peak)
        self.hold.pressed.connect(self.hold_now)  # not on release, which a slipping hand may miss
        self.go.clicked.connect(self._ask_to_go)
        self.stop.clicked.connect(self._ask_to_stop)
        self.take.clicked.connect(self._ask_to_take)
        self.keys = HoldKeys(self.hold, self.hold_now)
        self._lay_out()
        if monitor:  # a Hold that cannot work must not look like one that can
            self.hold.setObjectName("large")
            self.hold.setText("labctl only records:\nhold at the controller")

    def _connect(self, form: Form, its_button: QPushButton) -> None:
        form.setParent(self._question)
        form.hide()
        form.entered.connect(self._question.agree)
        its_button.clicked.connect(lambda: self._ask(form))

    def _lay_out(self) -> None:
        """Hold is last, in the window's corner, where nothing that comes and goes can shift it."""
        self._actions = QWidget()
        grid = QGridLayout(self._actions)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(4)
        # Zero is for before the start and Repeat for after, so they share a place.
        for number, name in enumerate(name for name in self.buttons if name != "repeat"):
            cell = divmod(number, 2 if self._monitor else 3)
            grid.addWidget(self.buttons[name], *cell)
            if name == "zero" and not self._monitor:
                grid.addWidget(self.buttons["repeat"], *cell)
        if not self._monitor:
            grid.addWidget(self.at_peak, 3, 1, 1, 2)
        self._offered = QVBoxLayout()
        row = QHBoxLayout()
        row.addWidget(self.go, 3)
        row.addWidget(self.stop, 2)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        for widget in (self.answer, self.watching, self.take, self._actions):
            column.addWidget(widget)
        column.insertLayout(1, self._offered)
        column.addLayout(row)
        column.addWidget(self.hold)
        self.answer.hide()

    def hold_now(self) -> None:
        self._send("hold")
        self._question.interrupt()

    def _hold_at_peak(self) -> None:
        """It asks nothing, since it can only stop the actuator."""
        armed = self._scene and self._scene.status.get("hold_at_peak")
        self._send("hold-at-peak", "off" if armed else "")

    def _send(self, action: str, argument: str = "") -> None:
        self._order_sender.send(action, argument)
        self.tell(f"{_spoken(action)}: waiting for the engine…", True, float("inf"))

    def _ask(self, form: Form) -> None:
        def send() -> None:
            self._send(form.action, form.argument())

        if self._scene and (text := form.prepare(self._scene)):
            self._question.ask(text, form.yes, send, form, form.lasting, stays=True)
        else:
            send()

    def _ask_to_go(self) -> None:
        if (scene := self._scene) is None:
            return
        if scene.state in ENDED:
            text = "Pick this run up where it ended? labctl connects and checks again, and moves nothing yet."
            return self._question.ask(text, "Yes, resume", self._resume)
        word = "Continue" if scene.started else "Start"
        toward = f" toward {target}" if (target := scene.target_text()) else ""
        move = "You will move it by hand" if scene.subject.manual else "The actuator will move"
        text = f"{word} the test? {move}{toward}. Is everyone clear?"
        return self._question.ask(text, f"Yes, {word.lower()}", lambda: self._send("continue"))

    def _ask_to_stop(self) -> None:
        text = "End the run where it stands? The specimen stays loaded. The run can be resumed."
        if self._monitor:
            text = "End the recording? The controller will go on with its test."
        self._question.ask(text, "Yes, stop", lambda: self._send("stop"))

    def _ask_to_take(self) -> None:
        text = "Make this the operator's window? Nothing moves now."
        text += "" if self._monitor else " The test holds when the last operator's window closes."
        self._question.ask(text, "Take control", self._order_sender.take_control)

    def _resume(self) -> None:
        run = self._order_sender.run.resolve()
        try:
            self.engine, self._resuming = EngineProcess(["resume", str(run)], run), True
            self.tell("Resume: connecting and checking…", True, float("inf"))
        except InputError as error:
            self.tell(f"Resume FAILED: {error}", False)

    def _await_engine(self, engine: EngineProcess) -> None:
        try:
            if engine.is_up():
                self._resuming = False
                self._order_sender.take_control()
                self.tell("Resume: connected. Read the preflight before you continue.", True)
        except InputError as error:
            self._resuming = False
            self.tell("Resume FAILED", False)
            self._question.ask("The run was not resumed, and nothing has moved.", "Try again", self._resume)
            self._question.refused(str(error))

    def tell(self, text: str, ok: bool, seconds: float | None = None) -> None:
        self.answer.say(text)
        self.answer.colour(*((ink.text, "transparent") if ok else (theme.WHITE, theme.ALARM)))
        self._answer_until = time.monotonic() + (seconds or ANSWER_SECONDS[ok])

    def _answered(self, answer: Answer) -> None:
        action, ok, message = answer
        if action == "hold" and not ok and self._scene and self._scene.state in ("finished", "stopped"):
            self.tell(f"There is nothing to hold: the run has {self._scene.state}.", True)
            return
        body = self._question.body
        form = body if isinstance(body, Form) and body.action == action else self.forms.get(action)
        asking = form is not None and self._question.body is form and not self._question.yes.isEnabled()
        text = f"{_spoken(action)}{'' if ok else ' FAILED'}"
        self.tell(text if asking and not ok else f"{text}: {message or 'done'}", ok)
        if form and ok and (asking or self._question.body is not form):
            form.accepted()
        if asking and ok:
            self._question.withdraw()
        elif asking:
            self._question.refused(message)

    def show_answers(self) -> None:
        self._order_sender.pulse()
        while not self._order_sender.answers.empty():
            self._answered(self._order_sender.answers.get())
        if self._resuming and self.engine:
            self._await_engine(self.engine)
        if time.monotonic() > self._answer_until:
            self.answer.hide()

    def _show_offers(self, scene: Scene, operator: bool) -> None:
        offers = (scene.status.get("offers") or [])[:MOST_OFFERS] if operator else []
        for offer in offers:
            if offer not in self.offers and (form := offered_form(offer)):
                its_button = button(one_line(form.label, 32), "offer")
                self._connect(form, its_button)
                self._offered.addWidget(its_button)
                self.offers[offer] = form, its_button
        for offer, (form, its_button) in self.offers.items():
            its_button.setVisible(offer in offers)
            its_button.setEnabled(form.offered(scene))

    def show_scene(self, scene: Scene) -> None:
        self._scene, state, ended = scene, scene.state, scene.state in ENDED
        operator = self._order_sender.operator and not ended
        for name, form in self.forms.items():
            self.buttons[name].setEnabled(operator and form.offered(scene))
        self._show_offers(scene, operator)
        if not self._monitor:
            armed = bool(scene.status.get("hold_at_peak"))
            self.at_peak.setText("Will hold at peak: cancel" if armed else "Hold at next peak")
            self.at_peak.setEnabled(allowed("hold-at-peak", scene))
            self.buttons["zero"].setHidden(scene.started)
            self.buttons["repeat"].setHidden(not scene.started)
        if self.hold.property("idle") != ended:  # it still works, in case the run has just been resumed
            self.hold.setProperty("idle", ended)
            self.hold.style().polish(self.hold)
        resumable = state in ("stopped", "crashed")
        self._actions.setVisible(operator)
        self.go.setText("Resume…" if ended else "Continue…" if scene.started else "Start…")
        self.go.setVisible(resumable or (operator and not self._monitor))
        self.go.setEnabled(
            (resumable and not self._resuming) or (allowed("continue", scene) and state != "running")
        )
        self.stop.setVisible(operator)
        self.take.setVisible(not operator and not ended)
        words = "This window only watches. Take control here, or with labctl view RUN --operator."
        self.watching.say("" if operator or ended else words)
