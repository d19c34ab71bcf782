"""Runs and data files as pandas DataFrames."""

from pathlib import Path

import pandas as pd

from labctl.errors import InputError, quoted
from labctl.readers.convert import converted_columns
from labctl.readers.detect import read_table
from labctl.record.reader import Record
from labctl.units import System

_SYSTEMS: dict[str, System] = {"si": "si", "us": "us"}


def read_frame(path: str | Path, units: str | None) -> pd.DataFrame:
    if units is not None and str(units).lower() not in _SYSTEMS:
        raise InputError(f'units: {quoted(units)} is not a system of units; write "si" or "us"')
    table = read_table(path)
    headings, cells = converted_columns(table, None if units is None else _SYSTEMS[units.lower()])
    frame = pd.DataFrame({str(h): column.values for h, column in zip(headings, cells, strict=True)})
    frame.attrs.update(format=table.format, warnings=table.warnings, simulated=table.simulated)
    return frame


def read_events(path: str | Path) -> pd.DataFrame:
    with Record(path) as record:
        events = record.events()
    return pd.DataFrame(
        {
            "time [s]": pd.Series([event.time for event in events], dtype=float),
            "kind": pd.Series([event.kind for event in events], dtype=str),
            "text": pd.Series([event.text for event in events], dtype=str),
            "clock": pd.to_datetime([event.wall for event in events], unit="s", utc=True),
            "data": pd.Series([event.data for event in events], dtype=object),
        }
    )
