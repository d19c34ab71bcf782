"""The rows of the table `summaries`, and whether they still fit their record.

A summary grows by parts. Each part stands for the next range of blocks, and adds rows of three kinds:

- `part`: a `Part`;
- `rows`: for each stream, how many rows those blocks hold, and then the raw rows that were kept;
- `bins`: for each stream, the width of its bins, and then its channels' trend.

Two kinds are replaced with each part: `cycles`, which is each loop's cycle tracker, and `contents`.
"""

import json
import zlib
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from labctl.analysis.cycle_tracker import CycleTracker
from labctl.errors import InputError
from labctl.record.database import SummaryRow
from labctl.record.reader import Record
from labctl.record.samples import LOOK_BACK, Array, Tail
from labctl.record.status import Event
from labctl.summary.loops import Piece, loops_of
from labctl.summary.trends import Trend

#: Raise it whenever the meaning of a row changes. A summary of another version is not used.
VERSION = 1
#: Seconds at the summary's end that are read from the samples too: the strip charts' last ten minutes, and
#: before them what a derived channel may look back on.
OVERLAP = 600 + LOOK_BACK


class Part(NamedTuple):
    #: The id of its last block, and the time of the newest reading up to there.
    through: int
    end: float
    #: The id of the newest event when it was made.
    last_event: int


class Contents(NamedTuple):
    fingerprint: str
    #: The record's, when the last part was made.
    revision: tuple[int, int]
    #: The pairs of channels whose curve the kept rows show, and the least and greatest reading of each.
    curves: list[list[str]]
    spans: dict[str, list[float]]
    #: How many rows of each kind there are.
    counts: dict[str, int]


def fingerprint(record: Record) -> str:
    """Changes with anything but a calibration or zero that changes what a summary would hold."""
    layouts = len(record.meta.get("layouts", ()))
    return json.dumps([VERSION, layouts, loops_of(record)])


def still_holds(record: Record, revision: tuple[int, int], last: Part) -> bool:
    """Whether each calibration and zero that came after `revision` applies only to later readings."""
    calibrations, zeros = revision
    starts = [row.applies_from for row in record.calibrations()[calibrations:]]
    starts += [start for _, start, _ in record.zeros()[zeros:]]
    return last.through <= record.last_block() and all(start > last.end for start in starts)


def checked_row(kind: str, number: int, through: int, data: bytes) -> SummaryRow:
    return SummaryRow(kind, number, through, _checksum(kind, number, through, data), data)


def _checksum(kind: str, number: int, through: int, data: bytes) -> int:
    return zlib.crc32(data, zlib.crc32(f"{kind} {number} {through}".encode()))


def marked_time(event: Event) -> float | None:
    """The time of the reading at which an event is marked on the loop, if it is."""
    if event.kind not in ("load_point", "cycle", "photo"):
        return None
    taken = event.data.get("taken")
    return float(taken) if isinstance(taken, int | float) else event.time


@dataclass
class Summary:
    """One that has no parts stands for nothing, so that everything is read from the samples."""

    record: Record
    contents: Contents | None = None
    parts: list[Part] = field(default_factory=list)
    #: By kind and number, in the order of the parts.
    _data: dict[tuple[str, int], list[bytes]] = field(default_factory=dict)

    @classmethod
    def read(cls, record: Record, *kinds: str) -> "Summary":
        """With its `rows`, and these further kinds. It has no parts if it is damaged, or no longer fits."""
        kinds = ("contents", "part", "rows", *kinds)
        try:
            rows = record.summary_rows(kinds)
        except InputError:
            return cls(record)
        data: dict[tuple[str, int], list[bytes]] = {}
        for kind, number, through, checksum, content in rows:
            if not isinstance(content, bytes) or checksum != _checksum(kind, number, through, content):
                return cls(record)
            data.setdefault((kind, number), []).append(content)
        if ("contents", 0) not in data:
            return cls(record)
        stored = json.loads(data["contents", 0][0])
        if stored.get("fingerprint") != fingerprint(record):
            return cls(record)
        contents = Contents(**stored)
        if len(rows) != sum(contents.counts.get(kind, 0) for kind in kinds):
            return cls(record)
        parts = [Part(*json.loads(part)) for part in data["part", 0]]
        if not still_holds(record, contents.revision, parts[-1]):
            return cls(record)
        return cls(record, contents, parts, data)

    def shows_curve(self, x: str, y: str) -> bool:
        return self.contents is not None and any({x, y} == set(pair) for pair in self.contents.curves)

    @property
    def early_parts(self) -> list[Part]:
        """Those before the overlap."""
        if not self.parts:
            return []
        return self.parts[: bisect_right(self.parts, self.parts[-1].end - OVERLAP, key=lambda part: part.end)]

    def early_piece(self, tail: Tail, events: Iterable[Event] = ()) -> tuple[Piece, int]:
        """Move a new `tail` past the early parts. Gives their kept readings, and how many rows they lack.

        The reading at which each of the `events` is marked is among them.
        """
        parts = self.early_parts
        unmarked = set()
        for event in events:
            if (time := marked_time(event)) is not None:
                number = bisect_right(parts, time, key=lambda part: part.end)
                if number < len(parts) and event.id > parts[number].last_event:
                    unmarked.add(number)
        edges = [0, *(part.through for part in parts)]
        raw, left_out = {}, 0
        for stream in tail.streams:
            width = len(self.record.streams[stream].columns)
            tables = [np.empty((0, width))]
            for number, data in enumerate(self._data.get(("rows", stream), [])[: len(parts)]):
                count, table = _unpacked(data, width)
                if number in unmarked:
                    table = self.record.raw(stream, edges[number], edges[number + 1])
                tables.append(table)
                left_out += int(count) - len(table)
            raw[stream] = np.concatenate(tables)
        return tail.advance(edges[-1], raw), left_out

    def overlap(self, tail: Tail) -> Iterator[Piece]:
        """Move a new `tail` to the summary's end. Gives every reading after the early parts on the way."""
        if self.parts:
            self.early_piece(tail)
            while (piece := tail.read(self.parts[-1].through)) is not None:
                yield piece

    def trend(self, stream: int, channels: int) -> Trend:
        """Of all the parts. It needs the kind `bins`."""
        stored = [_unpacked(data, 1 + 3 * channels) for data in self._data.get(("bins", stream), [])]
        if not stored:
            return Trend.empty(channels)
        widths, tables = zip(*stored, strict=True)
        return Trend.from_table(max(widths), np.concatenate(tables))

    def tracker(self, number: int) -> CycleTracker:
        """That of a loop, after all the parts. It needs the kind `cycles`."""
        stored = self._data.get(("cycles", number))
        return CycleTracker.restored(stored[0]) if stored else CycleTracker()


def packed(first: float, table: Array) -> bytes:
    return np.append(first, table).astype("<f8", copy=False).tobytes()


def _unpacked(data: bytes, width: int) -> tuple[float, Array]:
    numbers = np.frombuffer(data, "<f8")
    return float(numbers[0]), numbers[1:].reshape(-1, width)
