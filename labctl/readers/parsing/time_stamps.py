"""Seconds from a column of dates and times."""

import re
from contextlib import suppress
from datetime import date
from functools import lru_cache

import numpy as np

from labctl.record.samples import Array

_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9]{2}:[0-9]{2}:[0-9]{2}(?:\.[0-9]{1,6})?")
_STAMP = re.compile(
    r"(?:([0-9]{1,4}[-./][0-9]{1,2}[-./][0-9]{1,4})[-T ,]*)?"
    r"(?:([0-9]{1,3}):([0-9]{2})(?::([0-9]{2})(?:[.,:]([0-9]{1,9}))?)?)? ?([AaPp][Mm])?Z?"
    r"(?:([-+][0-9]{2}):?([0-9]{2}))?"
)


@lru_cache(maxsize=4096)
def _day(text: str | None, day_first: bool) -> float:
    if text is None:
        return 0.0
    a, b, c = map(int, re.split("[-./]", text))
    year, month, day = (a, b, c) if a > 31 else (c, b, a) if day_first or "." in text else (c, a, b)
    with suppress(ValueError):
        return 86400.0 * date(year + 2000 * (year < 100), month, day).toordinal()
    return np.nan


def elapsed_seconds(cells: list[str]) -> Array | None:
    """Seconds since the first. None unless every cell is a time, with dates that read only one way."""
    if all(map(_ISO.fullmatch, cells)):
        with suppress(ValueError):
            moments = np.array(cells, dtype="datetime64[us]")
            return np.asarray((moments - moments[0]) / np.timedelta64(1, "s"), dtype=float)
    days, clock = [], np.empty(len(cells))
    for row, cell in enumerate(cells):
        match = _STAMP.fullmatch(cell)
        if not match or not (match[1] or match[4]):
            return None
        day, hour, minute, second, part, half, zone, zone_minutes = match.groups()
        hours: float = int(hour or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
        if zone:
            hours -= int(zone) + int(zone[0] + zone_minutes) / 60
        clock[row] = 3600 * hours + 60 * int(minute or 0) + float(f"{second or 0}.{part or 0}")
        days.append(day)
    if not clock.any():
        return None
    if not any(days):
        clock[1:] += 86400 * np.cumsum(np.diff(clock) < -43200)  # past midnight
    ways = [np.array([_day(day, order) for day in days]) for order in (True, False)]
    ways = [(way - way[0]) + (clock - clock[0]) for way in ways if not np.isnan(way).any()]
    if len(ways) == 2 and not np.array_equal(ways[0], ways[1]):
        # 1/2 then 2/2 is the next day or the next month. Only a record with no such leap settles it.
        ways = [way for way in ways if np.abs(np.diff(way)).max() < 2 * 86400]
    return ways[0] if ways else None
