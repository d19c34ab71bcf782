"""Small widgets that the panels share. None of them reads its text as markup."""

from collections.abc import Callable, Iterable
from pathlib import Path

from PySide6.QtCore import QPoint, QRectF, QSize, Qt
from PySide6.QtGui import QColor, QFontMetricsF, QPainter, QPaintEvent, QPixmap, QWheelEvent
from PySide6.QtWidgets import QComboBox, QFileDialog, QLabel, QPushButton, QSizePolicy, QWidget

from labctl.gui import theme
from labctl.gui.theme import ink

MAX_TEXT = 260


def one_line(text: str, limit: int = MAX_TEXT) -> str:
    """Short enough that no note or name can push the controls off the screen."""
    text = " ".join(text[: 10 * limit].split())
    return text if len(text) <= limit else f"{text[: limit - 1]}…"


class Label(QLabel):
    """Plain text that wraps, and never widens the window."""

    def __init__(self, name: str = "", wrap: bool = True) -> None:
        super().__init__()
        self.setObjectName(name)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self._colours = ("", "")
        if wrap:
            self.setWordWrap(True)
            policy = self.sizePolicy()
            policy.setHorizontalPolicy(QSizePolicy.Policy.Ignored)
            self.setSizePolicy(policy)

    def say(self, text: str) -> None:
        """With nothing to say, it takes no room."""
        self.setText(one_line(text))
        self.setHidden(not text)

    def colour(self, text: str, background: str = "transparent") -> None:
        if (text, background) != self._colours:
            self._colours = text, background
            self.setStyleSheet(f"color: {text}; background: {background};")


class ChangeTracker:
    """Setting an item repaints it even if nothing differs, so panels ask this first."""

    def __init__(self) -> None:
        self._seen: dict[str, str] = {}

    def __call__(self, part: str, value: object) -> bool:
        old, self._seen[part] = self._seen.get(part), repr(value)  # a repr, since NaN is not NaN
        return old != self._seen[part]

    def clear(self) -> None:
        self._seen.clear()


class Picker(QComboBox):
    """Neither a stray key nor the wheel changes it, and no long name widens it."""

    def __init__(self, letters: int = 8, name: str = "") -> None:
        super().__init__()
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(letters)
        self.setAccessibleName(name)

    def offer(self, items: Iterable[tuple[str, object]], chosen: object = None) -> None:
        self.clear()
        for text, value in items:
            self.addItem(one_line(text, 60), value)
            if value == chosen:
                self.setCurrentIndex(self.count() - 1)
        self.view().setMinimumWidth(self.view().sizeHintForColumn(0) + 40)

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()


def choose_file(
    over: QWidget, title: str, then: Callable[[Path], object], kind: str = "open", pattern: str = ""
) -> QFileDialog:
    """`kind` is open, save or folder. The desktop's own chooser would block Hold and swallow its key."""
    dialog = QFileDialog(over.window(), title, filter=pattern)
    dialog.setOption(QFileDialog.Option.DontUseNativeDialog)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    if kind == "save":
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setOption(QFileDialog.Option.DontConfirmOverwrite)  # that question is modal
    else:
        modes = QFileDialog.FileMode
        dialog.setFileMode(modes.Directory if kind == "folder" else modes.ExistingFile)
    dialog.fileSelected.connect(lambda name: then(Path(name)))
    dialog.show()
    dialog.move(over.window().mapToGlobal(QPoint(30, 90)))  # clear of Hold
    return dialog


def stacked(top: QPixmap, bottom: QPixmap) -> QPixmap:
    """One picture over another, as wide as the lower."""
    whole = QPixmap(bottom.width(), top.height() + bottom.height())
    with QPainter(whole) as painter:
        for part, down in ((top, 0), (bottom, top.height())):
            painter.drawPixmap(part.rect().translated(0, down), part)
    return whole


def button(text: str, name: str = "", tip: str = "") -> QPushButton:
    """It never takes the focus, so that no stray key presses it."""
    result = QPushButton(text)
    result.setObjectName(name)
    result.setToolTip(tip)
    result.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    return result


class CaptionedValue(QWidget):
    """A caption over a value, as large as the room allows. A value is shrunk to fit, and never cut."""

    def __init__(self, align: Qt.AlignmentFlag = Qt.AlignmentFlag.AlignRight, caption: float = 0.22) -> None:
        super().__init__()
        self.caption, self.value, self.doubtful, self.aside = "", "", False, ""
        self._align, self._share = align | Qt.AlignmentFlag.AlignVCenter, caption
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)

    def minimumSizeHint(self) -> QSize:
        return QSize(60, 36)

    def say(self, caption: str, value: str, doubtful: bool = False, aside: str = "") -> None:
        """A doubtful value is dim and struck out. An aside is a lesser line below it."""
        said = one_line(caption), value, doubtful, one_line(aside)
        if said != (self.caption, self.value, self.doubtful, self.aside):
            self.caption, self.value, self.doubtful, self.aside = said
            self.setAccessibleName(f"{self.caption} {value}")
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        room = QRectF(self.rect()).adjusted(10, 3, -10, -3)
        split = min(room.height() * self._share, room.width() / 12 if self._share < 0.3 else room.height())
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(ink.panel))
            painter.setFont(
                theme.font(min(split * 0.8, room.width() / max(12, min(0.56 * len(self.caption), 18))))
            )
            painter.setPen(QColor(ink.muted))
            caption = painter.fontMetrics().elidedText(
                self.caption, Qt.TextElideMode.ElideMiddle, int(room.width())
            )
            painter.drawText(
                room.adjusted(0, 0, 0, split - room.height()), Qt.AlignmentFlag.AlignVCenter, caption
            )
            if self.aside:
                painter.drawText(room.adjusted(0, room.height() - split, 0, 0), self._align, self.aside)
                room.adjust(0, 0, 0, -split)
            # Sized for a full row of digits, so that it does not pump as the value changes.
            widths = QFontMetricsF(theme.font(100, bold=True))
            width = max(widths.horizontalAdvance(self.value), widths.horizontalAdvance("+00.00"))
            font = theme.font(min((room.height() - split) * 0.88, 98 * room.width() / width), bold=True)
            font.setStrikeOut(self.doubtful)
            painter.setFont(font)
            painter.setPen(QColor(ink.muted if self.doubtful else ink.text))
            painter.drawText(room.adjusted(0, split, 0, 0), self._align, self.value)
