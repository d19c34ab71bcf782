"""The part of a record that `--start` and `--end` choose, by time or by row."""

import re

import numpy as np

from labctl import units
from labctl.errors import InputError, quoted
from labctl.files import blaming
from labctl.readers.table import Mask, Table


def chosen_rows(table: Table, start: str | None, end: str | None) -> Mask:
    """Both ends are included. A whole number is a row of data, from 1. A time is on the record's clock."""
    chosen = np.ones(len(table), dtype=bool)
    if start is not None:
        place, limit = _limit(table, "--start", start)
        chosen &= place >= limit
    if end is not None:
        place, limit = _limit(table, "--end", end)
        chosen &= place <= limit
    rows = np.flatnonzero(chosen)
    if len(rows) == len(table):
        return chosen
    if len(rows) < 2:
        extent = f"rows 1 to {len(table)}"
        if table.time is not None:
            extent += f", and times from {np.nanmin(table.time):g} s to {np.nanmax(table.time):g} s"
        raise InputError(f"{table.path}: --start and --end leave fewer than 2 rows; the record has {extent}")
    table.warnings.append(f"only rows {rows[0] + 1} to {rows[-1] + 1} of {len(table)} are used")
    return chosen


def _limit(table: Table, flag: str, text: str) -> tuple[np.ndarray, float]:
    """Each row's number or time, and the flag's value on that scale."""
    if row := re.fullmatch(r"\s*(?:row\s*)?([0-9]{1,12})\s*", str(text), re.IGNORECASE):
        return np.arange(1, len(table) + 1), int(row[1])
    with blaming(flag):
        try:
            seconds = units.parse(text, units.TIME)
        except InputError:
            raise InputError(
                f'{quoted(text)} is neither a row nor a time; write a row as 500, or a time as "90 s"'
            ) from None
        if table.time is None:
            raise InputError(f"{table.path} has no time column with a unit; give a row, such as 500")
    return table.time, seconds
