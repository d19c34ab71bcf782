"""Runs and other programs' files, one module a format. Nothing heavy is imported until one is read."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

    from labctl.readers.column_choice import Flags
    from labctl.readers.source import Source
    from labctl.readers.table import Table

__all__ = ["open_source", "read_events", "read_frame", "read_table"]


def open_source(
    path: str | Path,
    *,
    x: str | None = None,
    y: str | None = None,
    y_file: str | Path | None = None,
    x_unit: str | None = None,
    y_unit: str | None = None,
    despike: bool = False,
    start: str | None = None,
    end: str | None = None,
    table: "Table | None" = None,
    most_rows: int | None = None,
) -> "Source":
    """The loop of a run folder or a data file. The keywords are the flags of the same names.

    `table` holds the columns of `path`, if they have been read already. It is left as it is.
    A run with more than `most_rows` is thinned to its extremes while it is read.
    """
    from labctl.readers import open_loop
    from labctl.readers.part import RecordPart

    stated: Flags = {"x": x_unit, "y": y_unit}
    part = RecordPart.from_flags(start, end)
    return open_loop.open_source(
        Path(path), {"x": x, "y": y}, stated, y_file, despike, part, table, most_rows
    )


def read_table(path: str | Path) -> "Table":
    """Every column and row of a run folder or a data file, which need not hold a loop."""
    from labctl.readers import detect

    return detect.read_table(path)


def read_frame(path: str | Path, *, units: str | None = None) -> "pd.DataFrame":
    """A run folder or a data file, with the columns of its CSV export: `name [unit]`, and `time [s]` first.

    `units` is "si" or "us"; without it, values are in the source's own. A cell with no reading is NaN.
    `attrs["warnings"]` lists whatever was skipped, and `attrs["simulated"]` tells a simulation.
    """
    from labctl.readers import data_frames

    return data_frames.read_frame(path, units)


def read_events(path: str | Path) -> "pd.DataFrame":
    """A run's log: `time [s]`, `kind`, `text`, `clock` (UTC), and `data`, a dictionary in SI."""
    from labctl.readers import data_frames

    return data_frames.read_events(path)
