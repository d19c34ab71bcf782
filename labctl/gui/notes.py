"""What preflight found, before the start; and in a replay, what is amiss in the source."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QTextCharFormat
from PySide6.QtWidgets import QPlainTextEdit

from labctl.gui.theme import ink
from labctl.live.feeds import Remark


class Notes(QPlainTextEdit):
    def __init__(self) -> None:
        super().__init__()
        self.setReadOnly(True)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.document().setDocumentMargin(10)
        self._notes: tuple[Remark, ...] | None = None

    def dress(self, scale: float) -> None:
        self._notes = None

    def show_notes(self, heading: str, notes: tuple[Remark, ...]) -> None:
        """Gravest first."""
        if notes == self._notes:
            return
        self._notes = notes
        self.clear()
        count = sum(note.level != "ok" for note in notes)
        self._write(f"{heading}: {count or 'no'} warning{'s' * (count != 1)}", ink.text, bold=True)
        levels = {
            "refusal": ("REFUSED", ink.limit),
            "warning": ("WARNING", ink.peak),
            "ok": ("OK", ink.present),
        }
        for level, (word, colour) in levels.items():
            for note in notes:
                if (note.level if note.level in levels else "warning") == level:
                    self._write(f"\n{word}  ", colour, bold=True)
                    self._write(note.text, ink.text)
        self.moveCursor(self.textCursor().MoveOperation.Start)

    def _write(self, text: str, colour: str, bold: bool = False) -> None:
        look = QTextCharFormat()
        look.setForeground(QColor(colour))
        look.setFontWeight(700 if bold else 400)
        self.textCursor().insertText(text, look)
