"""A recorded test in one shape, whether labctl or another program wrote it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from labctl.record.samples import Array


class Column(NamedTuple):
    name: str
    #: As the source states it, or "" where it states none. It need not be one that `labctl.units` knows.
    unit: str
    #: In that unit, not in SI.
    values: Array


@dataclass(frozen=True)
class Unread:
    """A run's columns. All of a long run's would fill the memory, so each is read when it is asked for."""

    names: list[str]
    read: Callable[[Sequence[str]], list[Column]]

    def __iter__(self) -> Iterator[Column]:
        return iter(self.read(self.names))


@dataclass
class Source:
    """The loop of a recorded test, with whatever else was recorded beside it."""

    name: str
    path: Path
    #: "labctl run", "delimited text", "MTS 793", and so on.
    format: str
    #: Displacement and force: of one length, and both finite in every row.
    x: Column
    y: Column
    #: Seconds, for the same rows; None where the source has no time.
    time: Array | None
    #: Every numeric column, for the same rows. A slower stream's cells are NaN between its readings.
    columns: list[Column] | Unread = field(default_factory=list)
    #: How x and y were chosen, in a line to print.
    choice: str = ""
    #: Skipped rows, sentinels, spikes, frozen stretches, gaps.
    warnings: list[str] = field(default_factory=list)
    #: The folder, if it is a labctl run, whose events and gauges `Record` then gives.
    run: Path | None = None
    #: Whether it is a simulated run, or the export of one.
    simulated: bool = False
    #: The rows of the file that were kept, from 0. None for a run, whose rows are told by their times.
    rows: NDArray[np.intp] | None = None
    #: The rows of a long run that were left out between their neighbours' extremes.
    thinned_out: int = 0

    def column(self, name: str) -> Column | None:
        """The column of this name, in any letter case."""
        if isinstance(self.columns, Unread):
            found = [own for own in self.columns.names if own.lower() == name.lower()]
            return self.columns.read(found[:1])[0] if found else None
        return next((column for column in self.columns if column.name.lower() == name.lower()), None)
