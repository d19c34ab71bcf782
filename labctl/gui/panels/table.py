"""A read-only table of plain text, which asks only for the rows that are in view."""

import html
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, QRect, QSize, Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QHeaderView, QStyledItemDelegate, QStyleOptionViewItem, QTableView

from labctl.gui import theme
from labctl.gui.theme import ink
from labctl.gui.widgets import one_line

Index = QModelIndex | QPersistentModelIndex
_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter
_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
_TEXT, _TIP, _ALIGNMENT = (
    int(role)
    for role in (Qt.ItemDataRole.DisplayRole, Qt.ItemDataRole.ToolTipRole, Qt.ItemDataRole.TextAlignmentRole)
)


class TextRow(NamedTuple):
    cells: Sequence[str]
    #: A colour of `theme.Ink`, by name.
    tone: str = "text"


class _Model(QAbstractTableModel):
    def __init__(self, sides: str) -> None:
        super().__init__()
        self.sides = [_RIGHT if side == ">" else _LEFT for side in sides]
        self.headings: Sequence[str] = [""] * len(sides)
        self.count = 0
        self.row: Callable[[int], TextRow] = lambda _: TextRow(())

    def rowCount(self, parent: Index | None = None) -> int:
        return self.count

    def columnCount(self, parent: Index | None = None) -> int:
        return len(self.sides)

    def data(self, index: Index, role: int = _TEXT) -> Any:
        if role not in (_TEXT, _TIP):
            return None
        text = self.row(index.row()).cells[index.column()]
        # A tip is read as HTML.
        return text if role == _TEXT else f"<qt>{html.escape(text[:2000])}</qt>" if len(text) > 20 else None

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = _TEXT) -> Any:
        if orientation != Qt.Orientation.Horizontal:
            return None
        return (
            self.headings[section] if role == _TEXT else self.sides[section] if role == _ALIGNMENT else None
        )


class _Cell(QStyledItemDelegate):
    """Qt's own asks the model seven times a cell, which would cost a frame."""

    def __init__(self, rows: _Model) -> None:
        super().__init__(rows)
        self._rows = rows

    def paint(self, painter: QPainter, option: QStyleOptionViewItem, index: Index) -> None:
        row, column, room = self._rows.row(index.row()), index.column(), option.rect.adjusted(5, 0, -5, 0)
        if index.row() % 2:
            painter.fillRect(option.rect, QColor(ink.raised))
        text = painter.fontMetrics().elidedText(
            one_line(row.cells[column]), Qt.TextElideMode.ElideRight, room.width()
        )
        painter.setPen(QColor(getattr(ink, row.tone)))
        painter.drawText(room, self._rows.sides[column], text)


class TextTable(QTableView):
    """`sides` has a < or > for each column. Those in `stretch` share the room that the others leave."""

    def __init__(self, sides: str, stretch: Sequence[int], empty: str, follow: bool = False) -> None:
        super().__init__()
        self._rows, self._empty, self._follow, self._stretch = _Model(sides), empty, follow, stretch
        self.setModel(self._rows)
        self.setItemDelegate(_Cell(self._rows))
        self.setShowGrid(False)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setSelectionMode(QTableView.SelectionMode.NoSelection)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(10)
        self.horizontalHeader().setSectionsClickable(False)
        for column in stretch:
            self.horizontalHeader().setSectionResizeMode(column, QHeaderView.ResizeMode.Stretch)

    def minimumSizeHint(self) -> QSize:
        return QSize(120, 50)

    def dress(self, scale: float) -> None:
        self.verticalHeader().setDefaultSectionSize(round(1.5 * theme.small(scale)))
        for column in range(len(self._rows.sides)):
            self.setColumnWidth(column, 0)
        self._rows.headings = [""] * len(self._rows.sides)

    def texts(self) -> list[list[str]]:
        return [list(self._rows.row(number).cells) for number in range(self._rows.count)]

    def show_rows(self, headings: Sequence[str], count: int, row: Callable[[int], TextRow]) -> None:
        """With `follow`, the newest row stays in view unless the user has scrolled away."""
        model, bar = self._rows, self.verticalScrollBar()
        at_end, model.row = bar.value() >= bar.maximum(), lru_cache(256)(row)
        if count != model.count:
            position = bar.value()
            model.beginResetModel()
            model.count = count
            model.endResetModel()
            self.updateGeometries()
            bar.setValue(bar.maximum() if self._follow and at_end else position)
        if list(headings) != model.headings:
            model.headings = list(headings)
            model.headerDataChanged.emit(Qt.Orientation.Horizontal, 0, len(headings) - 1)
        self._widen()
        self.viewport().update()

    def _widen(self) -> None:
        """Columns only ever widen, so that figures stay in their places."""
        model, metrics, first = self._rows, self.fontMetrics(), max(self.rowAt(0), 0)
        rows = [model.headings, *(model.row(n).cells for n in range(first, min(first + 40, model.count)))]
        for column in set(range(len(model.sides))) - set(self._stretch):
            width = metrics.horizontalAdvance(max((cells[column][:28] for cells in rows), key=len)) + 18
            if width > self.columnWidth(column):
                self.setColumnWidth(column, width)

    def updateGeometries(self) -> None:
        bar = self.verticalScrollBar()
        at_end = bar.value() >= bar.maximum()
        super().updateGeometries()
        if at_end and getattr(self, "_follow", False):
            bar.setValue(bar.maximum())

    def paintEvent(self, event: QPaintEvent) -> None:
        super().paintEvent(event)
        if not self._rows.count:
            with QPainter(self.viewport()) as painter:
                painter.setPen(QColor(ink.muted))
                flags = Qt.AlignmentFlag.AlignCenter | Qt.TextFlag.TextWordWrap
                painter.drawText(QRect(self.viewport().rect()).adjusted(10, 0, -10, 0), flags, self._empty)
