"""Asks inside the window, over the lower panels: a dialog would block Hold."""

from collections.abc import Callable

from PySide6.QtWidgets import QFrame, QHBoxLayout, QVBoxLayout, QWidget

from labctl.gui import theme
from labctl.gui.widgets import Label, button
from labctl.live.scene import Scene


class Question(QFrame):
    """One question at a time. Unless it is `lasting`, Hold or a change in the situation withdraws it."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setObjectName("question")
        self.text, self.refusal = Label("ask"), Label("reply")
        self.yes, self.no = button("", "go"), button("Cancel", "large")
        self.refusal.colour(theme.WHITE, theme.ALARM)
        self.body: QWidget | None = None
        self._then: Callable[[], object] | None = None
        self._situation: object = None
        self._lasting = self._stays = False
        self._column, self._row = QVBoxLayout(self), QHBoxLayout()
        self._column.setContentsMargins(14, 10, 14, 12)
        self._column.addWidget(self.text)
        self._column.addWidget(self.refusal)
        self._column.addLayout(self._row)
        self._row.addStretch(0)
        self._row.addWidget(self.yes)
        self._row.addWidget(self.no)
        self.yes.clicked.connect(self.agree)
        self.no.clicked.connect(self.withdraw)
        self.hide()

    def ask(
        self,
        text: str,
        yes: str,
        then: Callable[[], object] | None,
        body: QWidget | None = None,
        lasting: bool = False,
        stays: bool = False,
    ) -> None:
        """One that `stays` is still up after Yes, until it is withdrawn or `refused`.

        With no `then` it only tells, and has no Cancel.
        """
        self.withdraw()
        self.text.say(text)
        self.refusal.say("")
        self.yes.setText(yes)
        self.yes.setEnabled(True)
        self.no.setVisible(then is not None)
        then = then or self.withdraw
        self._then, self.body, self._lasting, self._stays = then, body, lasting, stays
        if body:
            if body.property("tall") or body.property("wide"):
                self._column.insertWidget(1, body, 1)
            else:
                self._row.insertWidget(0, body, 1)
            body.show()
        self.show()
        self.place()
        if body:
            body.setFocus()

    def place(self) -> None:
        """Along the bottom of its parent, so that nothing else shifts."""
        if (parent := self.parentWidget()) is None or self.isHidden():
            return
        height = self._column.totalHeightForWidth(parent.width())
        if self.body and self.body.property("tall"):
            height = max(height, round(parent.height() * 0.62))
        self.setGeometry(0, parent.height() - height, parent.width(), height)
        self.raise_()

    def withdraw(self) -> None:
        if self.body:
            self.body.hide()
            self._column.removeWidget(self.body)
            self._row.removeWidget(self.body)
        self._then = self.body = None
        self.hide()

    def interrupt(self) -> None:
        if not self._lasting:
            self.withdraw()

    def agree(self) -> None:
        if (then := self._then) is None or not self.yes.isEnabled():
            return
        self.refusal.say("")
        self.yes.setEnabled(False)  # a double click must not jog twice
        if not self._stays:
            self.withdraw()
        then()

    def refused(self, why: str) -> None:
        self.refusal.setText(why[:900])
        self.refusal.show()
        self.yes.setEnabled(True)
        self.place()

    def show_scene(self, scene: Scene) -> None:
        held_for = scene.status.get("reason") if scene.state == "holding" else None
        situation = scene.state, held_for, scene.status.get("trips"), scene.silent
        if situation != self._situation:
            self._situation = situation
            self.interrupt()
        self.place()
