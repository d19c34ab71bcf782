"""The part of a record that `--start` and `--end` choose, by time or by row."""

import math
import re
from dataclasses import dataclass

import numpy as np

from labctl import units
from labctl.errors import InputError, quoted
from labctl.files import blaming
from labctl.readers.table import Lines, Mask, Table
from labctl.record.samples import Array


@dataclass
class RecordPart:
    """Both ends are included. Rows count from 1, and times are on the record's own clock."""

    first_row: float = 1
    last_row: float = math.inf
    first_time: float = -math.inf
    last_time: float = math.inf

    @classmethod
    def from_flags(cls, start: str | None, end: str | None) -> "RecordPart":
        part = cls()
        if start is not None:
            part.first_row, part.first_time = _row_or_time("--start", start, 1, -math.inf)
        if end is not None:
            part.last_row, part.last_time = _row_or_time("--end", end, math.inf, math.inf)
        return part

    def holds(self, rows: Lines, time: Array | None) -> Mask:
        inside: Mask = (rows >= self.first_row) & (rows <= self.last_row)
        for flag, limit, way in (("--start", self.first_time, 1), ("--end", self.last_time, -1)):
            if math.isfinite(limit):
                if time is None:
                    raise InputError(f"{flag}: there is no time column with a unit; give a row, such as 500")
                inside &= way * time >= way * limit
        return inside

    def of_table(self, table: Table) -> Mask:
        with blaming(table.path):
            inside = self.holds(np.arange(1, len(table) + 1), table.time)
        rows = np.flatnonzero(inside) + 1
        tell_of_part(table, len(rows), rows[:1].tolist() + rows[-1:].tolist(), len(table))
        return inside


def tell_of_part(table: Table, count: int, ends: list[int], total: int) -> None:
    """Warns that only `count` of `total` rows are used, from one of `ends` to the other."""
    if count == total:
        return
    if count < 2:
        raise InputError(
            f"{table.path}: --start and --end leave fewer than 2 rows; the record has rows 1 to {total}"
        )
    table.warnings.append(f"only rows {ends[0]} to {ends[-1]} of {total} are used")


def _row_or_time(flag: str, text: str, no_row: float, no_time: float) -> tuple[float, float]:
    """A whole number is a row."""
    if row := re.fullmatch(r"\s*(?:row\s*)?([0-9]{1,12})\s*", str(text), re.IGNORECASE):
        return int(row[1]), no_time
    try:
        return no_row, units.parse(text, units.TIME)
    except InputError:
        raise InputError(
            f'{flag}: {quoted(text)} is neither a row nor a time; write a row as 500, or a time as "90 s"'
        ) from None
