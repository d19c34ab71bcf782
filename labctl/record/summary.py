"""A thinned copy of the loop's raw rows, from which a long loop is drawn without reading every block.

It is only a cache. Its rows are raw, so calibrations and zeros apply to them as they do to all others.
"""

from typing import Any, NamedTuple

import numpy as np

from labctl.record.reader import Record, SummaryPart
from labctl.record.samples import Array

#: Of each stretch of this many rows, those are kept at which x or y is least or greatest.
STRETCH = 128
#: One part is made from no more blocks and bytes than this, so that the next commit is not kept waiting.
MOST_BLOCKS, MOST_BYTES = 8192, 2_000_000


class LoopColumns(NamedTuple):
    stream: int
    x: int
    y: int


def loop_columns(record: Record, x: str | None, y: str | None) -> LoopColumns | None:
    """None unless both are columns of one stream. The raw rows cannot show the peaks of other loops."""
    if x not in record.channels or y not in record.channels or record.meta.get("layouts"):
        return None
    across, up = record.channels[x], record.channels[y]
    if across.position is None or up.position is None or across.stream != up.stream:
        return None
    return LoopColumns(across.stream, across.position, up.position)


def next_part(record: Record) -> dict[str, Any] | None:
    """The next row for the table `summary`, if there is one to add."""
    columns = loop_columns(record, *record.meta["loop"])
    after = record.summary_end()
    if columns is None or after is None:
        return None
    count = min(record.last_block() - after, MOST_BLOCKS)
    if (size := record.block_bytes(after, after + count)) > MOST_BYTES:
        count = count * MOST_BYTES // size
    if not count:
        return None
    rows = record.raw(columns.stream, after, after + count)
    data = _thinned(rows, columns).tobytes()
    return {"through": after + count, **columns._asdict(), "whole_count": len(rows), "data": data}


def _thinned(rows: Array, columns: LoopColumns) -> Array:
    """The last row stays even if it is bad, since it may be the newest reading."""
    loop = rows[:, [columns.x, columns.y]]
    good = np.flatnonzero(np.isfinite(loop).all(axis=1))
    keep = np.zeros(len(rows), dtype=bool)
    keep[:1] = keep[-1:] = True
    for first in range(0, len(good), STRETCH):
        stretch = good[first : first + STRETCH]
        keep[stretch[loop[stretch].argmin(axis=0)]] = True
        keep[stretch[loop[stretch].argmax(axis=0)]] = True
    return rows[keep]


def read_summary(record: Record, columns: LoopColumns, before: float) -> SummaryPart:
    """Its parts as one: from the start, for as long as they are of these columns and end `before` a time."""
    through, whole_count = 0, 0
    rows = [np.empty((0, len(record.streams[columns.stream].columns)))]
    for part in record.summary_parts():
        if (part.stream, part.x, part.y) != columns or (len(part.rows) and part.rows[-1, 0] >= before):
            break
        through = part.through
        whole_count += part.whole_count
        rows.append(part.rows)
    return SummaryPart(through, *columns, whole_count, np.concatenate(rows))
