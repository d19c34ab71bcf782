"""Finds what is wrong with a record: sentinels, spikes, frozen stretches and gaps. It alters no number."""

import re
from collections.abc import Callable

import numpy as np

from labctl.errors import quoted
from labctl.readers.table import Mask, Table, counted
from labctl.record.samples import Array

#: Says where a row is, such as "line 12".
Place = Callable[[int], str]
#: SCPI instruments write 9.9e37 for an overload, and 9.91e37 for no number.
OVERLOAD = 9e37
_PLACEHOLDERS = [999, 999.9, 999.99, 6999, 7999, 9999, 9999.9, 32767, 32768, 99999, 999999, 1e6, 9999999]
SPIKE_ROWS = 40
EDGE_ROWS = 5
FROZEN_ROWS = 10
_TOTAL = re.compile(
    r"(?i)((max|min)(\.|imum|imo)?|mean|average|avg|median|sum(me)?|total|range|std\.? ?(dev)?|mittelwert"
    r"|moyenne|(最大|最小|平均)[值値]?)\W*"
)


def drop_totals(table: Table) -> None:
    """Rows such as "Max" under a table are no readings, unless readings are labelled that way too."""
    labels = table.fields[0].text or []
    end = len(labels)
    while end and _TOTAL.fullmatch(labels[end - 1]):
        end -= 1
    if 0 < end < len(labels) and not any(map(_TOTAL.fullmatch, set(labels[:end]))):
        table.warnings.append(
            f"skipped {counted(len(labels) - end, 'row')} of totals under the data, from "
            f"{table.place(end)}: {quoted(labels[end])}"
        )
        for item in table.fields:
            item.values, item.text = item.values[:end], item.text and item.text[:end]
        table.time = None if table.time is None else table.time[:end]


def blank_codes(table: Table, *codes: float) -> None:
    """An instrument's own code for "no reading" becomes NaN, and is reported."""
    for item in table.numeric:
        bad = np.isin(item.values, codes) if codes else np.abs(item.values) >= OVERLOAD
        if bad.any():
            first = int(bad.argmax())
            table.warnings.append(
                f"{item.label}: {counted(int(bad.sum()), 'sentinel')} ({item.values[first]:.10g}, the "
                "code for an "
                f"overload or no reading) read as missing, from {table.place(first)}"
            )
            item.values = np.where(bad, np.nan, item.values)


def placeholders(values: Array) -> Mask:
    """Values such as -9999 that lie far outside all the others."""
    suspect: Mask = np.abs(values) >= 999
    if suspect.any():
        suspect[suspect] = np.isin(np.abs(values[suspect]), _PLACEHOLDERS)
    if suspect.all():
        return ~suspect
    if suspect.any():
        suspect &= np.abs(values) > 3 * np.abs(values[~suspect]).max()
    return suspect


def spikes(values: Array, other: Array) -> Mask:
    """Excursions that no specimen made. `other` is the loop's other axis."""
    found = np.zeros(len(values), dtype=bool)
    if len(values) >= 12:
        low, high = np.percentile(values[:: len(values) // 50_000 | 1], [2, 98])
        found = _outliers(values, other, float(low), float(high))
        found[~found] = _jumps(values[~found], other[~found], float(high - low))
    return found


def _together(values: Array, other: Array) -> bool:
    """Rows in which both axes move together are real: a quick unloading, or a small stiff cycle."""
    return bool(np.ptp(other) and np.ptp(values) and np.corrcoef(values, other)[0, 1] ** 2 > 0.8)


def _outliers(values: Array, other: Array, low: float, high: float) -> Mask:
    """Stretches far outside the usual range, entered and left within a few rows, that the other axis ignores.

    A filtered sensor that is blocked for a while gives these.
    """
    found, span = np.zeros(len(values), dtype=bool), high - low
    beyond = np.maximum(values - high, low - values)
    edges = np.flatnonzero(np.diff(beyond > 0.1 * span, prepend=False, append=False)).reshape(-1, 2)
    quiet = 0.1 * np.ptp(other)
    for start, end in edges.tolist() if span else []:
        if start and end < len(values):
            inside = beyond[start:end]
            steep = min(inside[:EDGE_ROWS].max(), inside[-EDGE_ROWS:].max()) > 0.5 * span
            rows = slice(max(start - EDGE_ROWS, 0), end + EDGE_ROWS)
            found[start:end] = (
                steep and np.ptp(other[rows]) < quiet and not _together(values[rows], other[rows])
            )
    noise = np.median(np.abs(np.diff(values[:50_000])))
    return found if span > 20 * noise else np.zeros_like(found)


def _jumps(values: Array, other: Array, span: float) -> Mask:
    """A few rows that leave and rejoin the signal in jumps far larger than the steps around them."""
    found, sizes = np.zeros(len(values), dtype=bool), np.abs(np.diff(values))
    usual = np.median(sizes[:: len(sizes) // 50_000 | 1])
    least = max(0.05 * span, 0.005 * min(np.ptp(values), 1000 * span or np.inf), 3 * usual)
    jumps = np.flatnonzero(sizes > least)
    around = np.abs(jumps[:, None] + np.arange(-10, 11))
    around = np.where(around < len(sizes), around, 2 * len(sizes) - 2 - around)
    jumps = jumps[sizes[jumps] > 6 * np.median(sizes[around], axis=1)]
    done, longest = -1, min(SPIKE_ROWS, max(len(values) // 200, 2))
    for at, leave in enumerate(jumps.tolist()):
        for back in jumps[at + 1 : at + 1 + longest].tolist() if leave > done else []:
            if back - leave > longest:
                break
            away = np.abs(values[leave + 1 : back + 1] - values[leave]).min()
            if abs(values[back + 1] - values[leave]) < 0.4 * away:
                real = back - leave > 2 and _together(values[leave : back + 2], other[leave : back + 2])
                found[leave + 1 : back + 1], done = not real, back
                break
    return found


def frozen(name: str, values: Array, other: Array, share: float, place: Place) -> list[str]:
    """Stretches in which a reading does not change at all, while the other covers `share` of its range."""
    starts = np.append(0, np.flatnonzero(np.diff(values)) + 1)
    lengths = np.diff(starts, append=len(values))
    if lengths.max() < FROZEN_ROWS:
        return []
    travel = np.maximum.reduceat(other, starts) - np.minimum.reduceat(other, starts)
    found = np.flatnonzero((lengths >= FROZEN_ROWS) & (travel > share * np.ptp(other)))
    if not len(found):
        return []
    longest = found[lengths[found].argmax()]
    return [
        f"{name}: {counted(len(found), 'frozen stretch')}, unchanged while the other axis moves; the "
        "longest is "
        f"{lengths[longest]} rows at {values[starts[longest]]:g}, from {place(int(starts[longest]))}"
    ]


def gaps(time: Array, unit: str, place: Place) -> list[str]:
    steps = np.diff(time)
    forward, found = steps[steps > 0], []
    if len(forward) >= 4:
        usual, long = np.percentile(forward, [50, 80], method="lower")
        wide = np.flatnonzero(steps > max(10 * usual, 5 * long))
        if len(wide):
            widest = int(wide[steps[wide].argmax()])
            found.append(
                f"{counted(len(wide), 'gap')} in time, the longest {steps[widest]:.4g}{unit} before "
                f"{place(widest + 1)}; loops and energy use a straight line across the gap"
            )
    if len(back := np.flatnonzero(steps < 0)):
        found.append(
            f"time runs backward at {counted(len(back), 'place')}, first at {place(int(back[0]) + 1)}"
        )
    return found
