"""Adds to a record's summary, a part at a time."""

import json
import logging
import math
from collections import Counter
from collections.abc import Sequence
from contextlib import closing

import numpy as np

from labctl.analysis.arrays import Rows, are_usable, distinct, extreme_rows
from labctl.analysis.thinning import simplified
from labctl.analysis.turning import Noise
from labctl.record.database import FILE, SummaryRow
from labctl.record.reader import Record
from labctl.record.samples import Array, infinite_as_nan
from labctl.record.store import Store
from labctl.summary.loops import ChannelPair, Piece, channels_by_stream, loops_of
from labctl.summary.stored import (
    Contents,
    Part,
    Summary,
    checked_row,
    fingerprint,
    marked_time,
    packed,
    still_holds,
)
from labctl.summary.trends import Trend, width_for

#: A record whose file is smaller gets no summary, since it is read quickly enough.
LEAST_RECORD = 16_000_000
#: No part is added while the summary is more than this share of the file.
MOST_SHARE = 0.1
#: Bytes of samples to a part. In real time they are few, so that the next commit is not kept waiting.
PART_BYTES, LARGE_PART_BYTES = 1_000_000, 2_000_000
#: The summary ends once its cycle trackers have this many bytes, since each part writes them anew.
MOST_CYCLE_BYTES = 4_000_000
#: Of each stretch of this many rows, those are kept at which a curve's x or y is least or greatest.
STRETCH = 128
#: So are all that lie further from the line than this share of the curve's size, and than its noise.
TOLERANCE = 0.001
#: The noise is judged from this many rows at the start of each part.
NOISE_ROWS = 4096


class SummaryWriter:
    """Call it from the thread that writes to the store, and close it before the store."""

    def __init__(self, store: Store, real_time: bool) -> None:
        self._store = store
        self._part_bytes = PART_BYTES if real_time else LARGE_PART_BYTES
        self._record: Record | None = None
        self._maker: _PartMaker | None = None
        self._ended = False

    def add_part(self) -> bool:
        """False if it is too soon for one, or if that failed."""
        try:
            return not self._ended and self._add_part()
        except Exception:  # a cache must never end the recording; the next commit reports a disk that fails
            logging.getLogger(__name__).exception("the summary could not be written")
            self._ended = True
            return False

    def _add_part(self) -> bool:
        file_size = (self._store.folder / FILE).stat().st_size
        if file_size < LEAST_RECORD:
            return False
        record = self._record = self._record or Record(self._store.folder)
        maker = self._maker = self._maker or _PartMaker(record)
        through = record.block_that_fills(maker.through, self._part_bytes)
        is_first = maker.through == 0
        if through is None or (not is_first and record.summary_size() > MOST_SHARE * file_size):
            return False
        if not maker.fits_record():
            self._maker = None
            return self._add_part()
        rows = maker.next_part(through)
        self._store.write_summary(rows, afresh=is_first)
        self._ended = sum(len(row.data) for row in rows if row.kind == "cycles") > MOST_CYCLE_BYTES
        return True

    def close(self) -> None:
        if self._record:
            self._record.close()


def renew_summary(store: Store) -> None:
    """After a correction, if the record had a summary."""
    with Record(store.folder) as record:
        if not record.has_summary():
            return
    with closing(SummaryWriter(store, real_time=False)) as writer:
        while writer.add_part():
            pass


class _PartMaker:
    """Goes on from the stored summary, or from the record's start if that no longer fits."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._revision = record.revision()
        self._fingerprint = fingerprint(record)
        summary = Summary.read(record, "bins", "cycles")
        loops = loops_of(record)
        self._pairs = [ChannelPair.of(record, x, y) for x, y in loops if y]
        self._trackers = [summary.tracker(number) for number in range(len(self._pairs))]
        curves = [[pair.x, pair.y] for pair in self._pairs]
        if len(loops) > 1:
            curves.append([loops[0][0], loops[1][0]])  # the orbit
        # Rows that are kept from one stream could not be paired with those of another.
        self._curves = [curve for curve in curves if len(record.tail(curve).streams) == 1]
        self._spans = summary.contents.spans if summary.contents else {}
        self._counts = Counter(summary.contents.counts if summary.contents else {})
        self._last = summary.parts[-1] if summary.parts else Part(0, 0.0, 0)
        self._last_event = 0
        self._marks: list[float] = []
        self._tail = record.tail()
        for piece in summary.overlap(self._tail):
            for pair in self._pairs:
                pair.take(piece)

    @property
    def through(self) -> int:
        return self._last.through

    def fits_record(self) -> bool:
        record = self._record
        return self._fingerprint == fingerprint(record) and still_holds(record, self._revision, self._last)

    def next_part(self, through: int) -> list[SummaryRow]:
        record = self._record
        self._revision = record.revision()
        for event in record.events(self._last_event):
            self._last_event = event.id
            if (time := marked_time(event)) is not None:
                self._marks.append(time)
        raw = record.raw_blocks(self._tail.streams, self.through, through)
        piece = self._tail.advance(through - self.through, raw)
        end = max([self._last.end, *(float(rows[-1, 0]) for rows in raw.values() if len(rows))])
        part = Part(through, end, self._last_event)
        added = [checked_row("part", 0, through, json.dumps(part).encode())]
        now = record.state("status").get("time", end)
        parts_in_record = record.last_block() / (through - self.through)
        for stream, names in channels_by_stream(record).items():
            rows = raw[stream]
            kept = rows[self._rows_to_keep(names, piece)]
            added.append(checked_row("rows", stream, through, packed(len(rows), kept)))
            if len(rows):
                # No wider than the window would make them from the samples that there are now.
                seconds = (record.streams[stream].period or 0.0) * len(rows) * parts_in_record
                trend = Trend.empty(len(names), width_for(min(seconds, now)))
                trend = trend.joined(rows[:, 0], [infinite_as_nan(piece[name].value) for name in names])
                added.append(checked_row("bins", stream, through, packed(trend.width, trend.table())))
        self._last = part
        self._counts.update(row.kind for row in added)
        return [*added, *self._replaced_rows(piece)]

    def _replaced_rows(self, piece: Piece) -> list[SummaryRow]:
        rows = []
        for number, (pair, tracker) in enumerate(zip(self._pairs, self._trackers, strict=True)):
            times, x, y = pair.take(piece)
            tracker.add(x, y, times)
            rows.append(checked_row("cycles", number, 0, tracker.saved()))
        counts = {**self._counts, "cycles": len(rows), "contents": 1}
        contents = Contents(self._fingerprint, self._revision, self._curves, self._spans, counts)
        return [*rows, checked_row("contents", 0, 0, json.dumps(contents._asdict()).encode())]

    def _rows_to_keep(self, names: Sequence[str], piece: Piece) -> Rows:
        """Of the stream of these channels. The last row always stays, for channels derived from it."""
        times = piece[names[0]].time
        last = len(times) - 1
        if last < 0:
            return np.empty(0, dtype=np.intp)
        kept = [np.array([last])]
        # The reading at each mark, and the one after it, with which a cycle begins.
        after_marks = np.searchsorted(times, self._marks, side="right")
        marked = np.concatenate([after_marks - 1, after_marks]).clip(0, last)
        for curve in self._curves:
            if curve[0] in names:
                columns = [piece[name].value for name in curve]
                fixed = distinct(marked, *map(_edges_of_gaps, columns))
                x, y = (self._in_tolerances(name, piece[name].value) for name in curve)
                kept.append(simplified(x, y, 1.0, distinct(fixed, extreme_rows([x, y], STRETCH))))
        return distinct(*kept)

    def _in_tolerances(self, name: str, values: Array) -> Array:
        """The readings in multiples of how far they may lie from the line. Bad ones are bridged."""
        good = are_usable(values, values)
        if not good.any():
            return np.zeros(len(values))
        if not good.all():
            values = np.interp(np.arange(len(values)), np.flatnonzero(good), values[good])
        low, high = self._spans.get(name, (math.inf, -math.inf))
        low, high = self._spans[name] = [min(low, float(values.min())), max(high, float(values.max()))]
        noise = Noise()
        steps = np.diff(values[:NOISE_ROWS])
        noise.add(steps, np.zeros(len(steps)))
        return values / (max(TOLERANCE * (high - low), noise.band(high - low) / 2) or 1.0)


def _edges_of_gaps(values: Array) -> Rows:
    """The first and last of each run of bad readings, and the good ones beside them."""
    changes = np.flatnonzero(np.diff(are_usable(values, values)))
    return np.concatenate([changes, changes + 1])
