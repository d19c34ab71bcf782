"""Reads what a long record holds already: ahead of its readers, on two cores, and once for all of them.

A day in real time is millions of small blocks. SQLite takes longer to join them than all else takes, but it
does that without Python's lock.
"""

import threading
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from labctl.live.follower import in_background
from labctl.record.reader import Record
from labctl.record.samples import MANY_BLOCKS, PIECE_BLOCKS, PIECE_BYTES, Array, Series, Tail

#: Pieces that are read at one time; and the most that are kept for a reader that lags behind another.
AHEAD, MOST_KEPT = 2, 6


@dataclass(eq=False)
class _Reader:
    record: Record
    streams: set[int]
    #: The number of the next piece that it needs.
    position: int = 0

    def will_need(self, piece: int) -> bool:
        return self.position <= piece <= self.position + MOST_KEPT


class _Job(NamedTuple):
    streams: set[int]
    #: Each stream's raw rows; None if they could not be joined.
    rows: "Future[dict[int, Array] | None]"


class Backlog:
    """Readers never wait for each other. One that lags too far has its pieces read again."""

    def __init__(self, record: Record) -> None:
        block_bytes = record.block_bytes(0, MANY_BLOCKS) / MANY_BLOCKS
        #: The blocks in a piece. There is room for later blocks to be larger than the first ones.
        self._size = min(int(0.75 * PIECE_BYTES / max(block_bytes, 1)), PIECE_BLOCKS)
        self._lock = threading.Lock()
        self._readers: list[_Reader] = []
        self._jobs: dict[int, _Job] = {}

    def pieces(self, record: Record, tail: Tail) -> Iterator[dict[str, Series]]:
        """The same readings as a loop over `tail`, which must not have been read yet."""
        if self._size > MANY_BLOCKS and not record.meta.get("layouts"):
            yield from self._whole_pieces(record, tail)
        yield from tail

    def _whole_pieces(self, record: Record, tail: Tail) -> Iterator[dict[str, Series]]:
        count = record.last_block() // self._size
        reader = _Reader(record, set(tail.streams))
        with self._lock:
            self._readers.append(reader)
        try:
            while reader.position < count and (rows := self._next_rows(reader, count)) is not None:
                yield tail.advance(self._size, rows)
        finally:
            with self._lock:
                self._readers.remove(reader)
                self._forget()

    def _next_rows(self, reader: _Reader, count: int) -> dict[int, Array] | None:
        with self._lock:
            for piece in range(reader.position, min(reader.position + AHEAD, count)):
                if piece not in self._jobs or not reader.streams <= self._jobs[piece].streams:
                    streams = {s for other in self._readers if other.will_need(piece) for s in other.streams}
                    join = partial(self._join, reader.record, piece, streams)
                    self._jobs[piece] = _Job(streams, in_background(join))
            job = self._jobs[reader.position]
            reader.position += 1
            self._forget()
        return job.rows.result()

    def _forget(self) -> None:
        self._jobs = {
            piece: job for piece, job in self._jobs.items() if any(r.will_need(piece) for r in self._readers)
        }

    def _join(self, record: Record, piece: int, streams: set[int]) -> dict[int, Array] | None:
        after = piece * self._size
        with record.reopened() as own:
            return own.joined_blocks(sorted(streams), after, after + self._size, PIECE_BYTES)
