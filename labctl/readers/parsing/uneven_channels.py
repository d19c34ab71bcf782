"""Puts channels of different lengths into one table."""

import numpy as np

from labctl.errors import quoted
from labctl.readers.table import Field, Table, counted
from labctl.record.samples import Array

CUT_SHORT = "the file is cut short; its last readings are missing"


def by_time(fields: list[Field], times: list[Array], name: str) -> Table:
    """Channels at their own `times`. `name` is the format's."""
    time = np.unique(np.concatenate(times))
    for item, own in zip(fields, times, strict=True):
        if len(own) < len(time):
            rows, readings = np.searchsorted(time, own), item.values
            item.values, item.present = np.full(len(time), np.nan), np.zeros(len(time), dtype=bool)
            item.values[rows], item.present[rows] = readings, True
    return Table(fields, name, time=time)


def by_row(fields: list[Field], name: str) -> Table:
    """The longest channels, and any that a cut at the end has left a little shorter."""
    table, size = Table([], name), len(Table(fields))
    left = []
    for item in fields:
        short = size - len(item.text or item.values)
        if short > size // 10:
            left.append(quoted(item.label))
            continue
        if item.text is None:
            item.values = np.append(item.values, np.full(short, np.nan))
        else:
            item.text += [""] * short
        table.fields.append(item)
        table.warnings += [f"{item.label}: ends {counted(short, 'row')} early"] if short else []
    if left:
        table.warnings.append(
            f"skipped {counted(len(left), 'channel')} of another length: {', '.join(left[:12])}"
        )
    return table
