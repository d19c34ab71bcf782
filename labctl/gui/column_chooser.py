"""Lets the user say which columns of a data file are displacement and force."""

from concurrent.futures import Future
from pathlib import Path

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QGridLayout, QLineEdit, QWidget

from labctl.errors import InputError
from labctl.gui.opening import Columns, SourceChoice, read_columns
from labctl.gui.widgets import Label, Picker
from labctl.live.follower import in_background


class ColumnChooser(QWidget):
    """It reads the file in the background, and starts from labctl's own choice where there is one."""

    def __init__(self) -> None:
        super().__init__()
        self.path: Path | None = None
        self.pickers = Picker(24, "displacement column"), Picker(24, "force column")
        self.units = QLineEdit(), QLineEdit()
        self.hint, self._rows = Label("hint"), QWidget()
        self._reading: Future[Columns] | None = None
        self._columns: Columns | None = None
        self._timer = QTimer(self, interval=50)
        self._timer.timeout.connect(self._look)
        grid = QGridLayout(self._rows)
        grid.setContentsMargins(0, 0, 0, 0)
        for row, (name, example) in enumerate((("Displacement", "mm"), ("Force", "kN"))):
            label = Label(wrap=False)
            label.setText(name)
            self.units[row].setPlaceholderText(f"its unit, such as {example}")
            self.pickers[row].currentIndexChanged.connect(self._offer_units)
            for column, widget in enumerate((label, self.pickers[row], self.units[row])):
                grid.addWidget(widget, row, column)
        grid.setColumnStretch(1, 2)
        outer = QGridLayout(self)
        outer.setContentsMargins(0, 0, 0, 0)
        outer.addWidget(self._rows)
        outer.addWidget(self.hint)
        self.offer(None)

    @property
    def busy(self) -> bool:
        return self._reading is not None

    def offer(self, path: Path | None) -> None:
        """The columns of this file; with None, nothing."""
        self.path, self._columns, self._reading = path, None, None
        self._rows.hide()
        self.hint.say(f"Reading {path.name}…" if path else "")
        for field in self.units:
            field.clear()
        if path:
            self._reading = in_background(lambda: read_columns(path))
            self._timer.start()

    def _look(self) -> None:
        if self._reading and not self._reading.done():
            return
        self._timer.stop()
        reading, self._reading = self._reading, None
        if reading is None:
            return
        if error := reading.exception():
            self.hint.say(str(error))
            return
        self._columns = columns = reading.result()
        for picker, chosen in zip(self.pickers, columns.chosen, strict=True):
            picker.offer([("choose…", None), *((item.title, item.flag) for item in columns.all)], chosen)
        sure = None not in columns.chosen
        self.hint.say("labctl chose these. Check them." if sure else "labctl cannot tell which is which.")
        self._rows.show()

    def _offer_units(self) -> None:
        known = {item.flag for item in self._columns.all if item.has_unit} if self._columns else set()
        for picker, field in zip(self.pickers, self.units, strict=True):
            field.setHidden(picker.currentData() in {None, *known})

    def choice(self) -> SourceChoice:
        assert self.path is not None
        if self._columns is None:
            return SourceChoice(self.path)  # whoever opens it says what is wrong with it
        x, y = (picker.currentData() for picker in self.pickers)
        if x is None or y is None or x == y:
            raise InputError("Choose one column for the displacement, and another for the force.")
        x_unit, y_unit = ("" if field.isHidden() else field.text().strip() for field in self.units)
        return SourceChoice(self.path, x, y, x_unit or None, y_unit or None)
