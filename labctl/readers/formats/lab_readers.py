"""A lab's own readers, found through the entry point `labctl.readers`.

A reader is a function of a file's path. It returns None if the file is not in its format, and otherwise the
columns by heading, such as `{"force [kN]": [...]}`, or a DataFrame. It refuses a file with `InputError`.
"""

from pathlib import Path
from typing import Any

import numpy as np

from labctl.cells import split_heading
from labctl.errors import InputError, quoted
from labctl.readers.table import Field, Table
from labctl.rig import plugins

READERS = "labctl.readers"


def read(path: Path, notes: list[str]) -> Table | None:
    """By the first reader that takes the file. One that fails is added to `notes`, and bars no other."""
    for name in plugins.installed(READERS):
        try:
            reader = plugins.installed(READERS)[name].load()
            columns = reader(path)
        except InputError:
            raise
        except Exception as error:  # the lab's own code may raise anything
            notes.append(f"the reader {quoted(name)} failed: {type(error).__name__}: {error}")
            continue
        if columns is not None:
            return _table(name, columns)
    return None


def _table(name: str, columns: Any) -> Table:
    wrong = f"the reader {quoted(name)} should return columns of one length by their headings, or None"
    if not hasattr(columns, "items"):
        raise InputError(f"{wrong}, not a {type(columns).__name__}")
    fields = []
    for number, (heading, values) in enumerate(columns.items(), 1):
        item = Field(number, *split_heading(str(heading)), np.empty(0))
        cells = np.asarray(values, dtype=None if hasattr(values, "dtype") else object)
        if cells.ndim != 1:
            raise InputError(f"{wrong}, but {quoted(heading)} is not one column")
        try:
            # A time stamp would turn into a bare count of nanoseconds.
            item.values = (cells.astype(str) if cells.dtype.kind == "M" else cells).astype(np.float64)
        except (TypeError, ValueError):
            item.text = [str(cell) for cell in cells]
        fields.append(item)
    lengths = {len(item.text or item.values) for item in fields}
    if len(lengths) > 1:
        raise InputError(f"{wrong}, but they have from {min(lengths)} to {max(lengths)} rows")
    return Table(fields, name)
