"""What every format's reader gives: columns, before any is chosen as displacement or force."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from labctl.output_text import with_unit
from labctl.readers.source import Column
from labctl.record.samples import Array

Lines = NDArray[np.int64]
Mask = NDArray[np.bool_]


@dataclass(eq=False)
class Field:
    """One column of a file."""

    #: Its place, from 1, as `--x` and `--y` count. 0 for one that the reader worked out.
    number: int
    #: Each is "" where the file states none.
    name: str
    unit: str
    #: NaN where there is no number. Empty in a column of text.
    values: Array
    text: list[str] | None = None
    #: For a run's slower stream, the rows in which it has a reading.
    present: Mask | None = None

    @property
    def label(self) -> str:
        return self.name or f"column {self.number}"

    def __str__(self) -> str:
        return with_unit(self.label, self.unit)


@dataclass
class Table:
    """A file's columns, all of one length."""

    fields: list[Field]
    format: str = "delimited text"
    path: Path = field(default_factory=Path)
    #: The test's name, where the file gives one.
    name: str = ""
    #: Each row's line in the file; None where it has no lines.
    lines: Lines | None = None
    #: Seconds; None where the file has no time, or does not state its unit.
    time: Array | None = None
    #: The names of displacement and force, where the file itself says which they are.
    loop: tuple[str | None, str | None] = (None, None)
    warnings: list[str] = field(default_factory=list)
    simulated: bool = False
    #: What `lines` count: a part of a run has the numbers of its rows there.
    line_word: str = "line"

    @property
    def numeric(self) -> list[Field]:
        return [item for item in self.fields if item.text is None]

    @property
    def columns(self) -> list[Column]:
        return [Column(item.label, item.unit, item.values) for item in self.numeric]

    def __len__(self) -> int:
        return max((len(item.text or item.values) for item in self.fields), default=0)

    def place(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"{self.line_word} {self.lines[row]}"


def counted(count: int, thing: str) -> str:
    return f"{count} {thing}" if count == 1 else f"{count} {thing}{'es' if thing.endswith('ch') else 's'}"
