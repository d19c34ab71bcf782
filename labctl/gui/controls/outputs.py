"""The forms that turn a test into files, or add a folder of photos to it. Each one runs a labctl command."""

from pathlib import Path

from PySide6.QtWidgets import QCheckBox, QHBoxLayout, QLineEdit, QWidget

from labctl.errors import InputError
from labctl.gui.fields import PathField
from labctl.gui.opening import SourceChoice
from labctl.gui.widgets import Picker

#: What can be exported: its name, the command that writes it, and the end of its file's name.
EXPORTS = (
    ("results, as a workbook", "analyze", "-results.xlsx"),
    ("all data, as CSV", "export", "-data.csv"),
    ("all data, as a workbook", "export", "-data.xlsx"),
    ("all data, as Parquet", "export", "-data.parquet"),
    ("all data, as TDMS", "export", "-data.tdms"),
    ("a film, with the photos", "film", "-film.mp4"),
)


class OutputForm(QWidget):
    question, yes = "", ""

    def __init__(self, field: PathField) -> None:
        super().__init__()
        self.field = field
        self.row = QHBoxLayout(self)
        self.row.setContentsMargins(0, 0, 8, 0)
        self.row.addWidget(field, 1)
        self.setFocusProxy(field)

    def target(self) -> Path | None:
        """The file that it writes."""
        return None

    def words(self, source: SourceChoice) -> list[str]:
        """The command, as it would follow `labctl`."""
        raise NotImplementedError


def _ending_in(path: Path, suffix: str) -> Path:
    return path if path.suffix.lower() == suffix else path.with_name(path.name + suffix)


class ReportForm(OutputForm):
    question, yes = "Write the report, as one page for a browser?", "Write it"

    def __init__(self, source: SourceChoice) -> None:
        super().__init__(PathField("the report's file", "Where to write the report", "save"))
        self.field.chosen(source.beside("-report.html"))
        self.figures = QCheckBox("and each figure as a file")
        self.row.addWidget(self.figures)

    def target(self) -> Path:
        return _ending_in(self.field.path("a file for the report"), ".html")

    def words(self, source: SourceChoice) -> list[str]:
        page = self.target()
        figures = [f"--figures={page.with_name(f'{page.stem}-figures')}"] if self.figures.isChecked() else []
        return ["report", *source.evaluation_words(), f"--out={page}", *figures]


class ExportForm(OutputForm):
    question, yes = "Export the results, or the data?", "Export"

    def __init__(self, source: SourceChoice, is_run: bool) -> None:
        super().__init__(PathField("the file to write", "Where to export", "save"))
        self._source = source
        self.kind = Picker(19, "what to export")
        kinds = (kind for kind in EXPORTS if is_run or kind[1] != "film")
        self.kind.offer((name, (command, ending)) for name, command, ending in kinds)
        self.kind.currentIndexChanged.connect(self._suggest)
        self.row.insertWidget(0, self.kind)
        self._suggest()

    def _suggest(self) -> None:
        """In the folder that was chosen."""
        suggested = self._source.beside(self.kind.currentData()[1])
        self.field.chosen(self.field.path("").parent / suggested.name if self.field.text else suggested)

    def target(self) -> Path:
        return _ending_in(self.field.path("a file to write"), Path(self.kind.currentData()[1]).suffix)

    def words(self, source: SourceChoice) -> list[str]:
        command, file = self.kind.currentData()[0], self.target()
        if command == "analyze":
            return [command, *source.evaluation_words(), f"--out={file}"]
        if command == "film":
            return [command, str(source.path), str(file), *source.flags("x", "y", "units")]
        return [command, str(source.path), str(file), *source.flags("units")]


class AddPhotosForm(OutputForm):
    question = "Attach a folder of hand-held photos? Each goes to the time at which it was taken."
    yes = "Attach"

    def __init__(self) -> None:
        super().__init__(PathField("the folder of photos", "The folder of photos", "folder"))
        self.offset = QLineEdit(placeholderText="camera's clock ahead by, such as -95 s")
        self.row.addWidget(self.offset, 1)

    def words(self, source: SourceChoice) -> list[str]:
        folder = self.field.path("the folder of photos")
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder.")
        offset = self.offset.text().strip()
        return ["photos", str(source.path), str(folder), *([f"--offset={offset}"] if offset else [])]
