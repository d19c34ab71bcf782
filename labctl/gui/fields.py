"""Fields in which a file or a folder is named."""

from datetime import date
from itertools import count
from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QHBoxLayout, QLineEdit, QWidget

from labctl.errors import InputError
from labctl.gui.widgets import button, choose_file

TOML = "TOML files (*.toml);;All files (*)"


class PathField(QWidget):
    changed = Signal()

    def __init__(self, hint: str, title: str, kind: str = "open") -> None:
        """`kind` is as for `choose_file`."""
        super().__init__()
        self.field, browse = QLineEdit(placeholderText=hint), button("Choose…", "tool")
        self.field.setAccessibleName(title)
        self.field.textChanged.connect(self.changed)
        pattern = TOML if kind == "open" else ""
        browse.clicked.connect(lambda: choose_file(self, title, self.chosen, kind, pattern))
        self.setFocusProxy(self.field)
        self.row = QHBoxLayout(self)
        self.row.setContentsMargins(0, 0, 0, 0)
        self.row.addWidget(self.field, 1)
        self.row.addWidget(browse)

    def chosen(self, path: Path) -> None:
        self.field.setText(str(path))

    @property
    def text(self) -> str:
        return self.field.text().strip().strip('"')  # as Windows copies a path

    def path(self, what: str) -> Path:
        if not self.text:
            raise InputError(f"Choose {what}.")
        return Path(self.text).expanduser().absolute()


class FolderField(PathField):
    """A folder that is to be made."""

    def chosen(self, path: Path) -> None:
        super().chosen(free_name(path) if path.is_dir() and any(path.iterdir()) else path)


def free_name(parent: Path, stem: str = "run", suffix: str = "") -> Path:
    paths = (parent / f"{stem}-{date.today()}-{number}{suffix}" for number in count(1))
    return next(path for path in paths if not path.exists())
