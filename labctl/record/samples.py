"""Turns a record's raw blocks into calibrated and derived channels, a bounded piece at a time."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from labctl import units
from labctl.expression import Expression, parse_expression
from labctl.rig.calibration import Calibration, Convert

Array = NDArray[np.float64]

PIECE_BYTES = 16_000_000
PIECE_BLOCKS = 200_000
#: More blocks than this are joined by SQLite, and not fetched one by one.
MANY_BLOCKS = 1000
#: A slow instrument's sweep reaches the record after its own time stamp; this covers the delay.
LOOK_BACK = 300.0


def infinite_as_nan(values: Array) -> Array:
    """The same array, if none is infinite."""
    is_infinite = np.isinf(values)
    return np.where(is_infinite, np.nan, values) if is_infinite.any() else values


class ChannelInfo(NamedTuple):
    name: str
    #: "measured", "derived" or "command".
    kind: str
    #: Its own unit, for display. Values are read in SI.
    unit: str
    #: The stream whose time base it has, and its column there unless it is derived.
    stream: int
    position: int | None
    expression: str | None
    yield_strain: float | None


class Series(NamedTuple):
    time: Array
    value: Array

    def at(self, time: Array) -> Array:
        """The newest reading at or before each time; NaN before the first."""
        if time is self.time:
            return self.value
        index = np.searchsorted(self.time, time, side="right")
        return np.concatenate([[np.nan], self.value])[index]


class StoredCalibration(NamedTuple):
    channel: str
    applies_from: float
    calibration: Calibration
    typed: dict[str, Any]
    reason: str
    wall: float


class RawRecord(Protocol):
    """What a `Tail` needs of a `Record`."""

    channels: dict[str, ChannelInfo]

    def calibrations(self) -> list[StoredCalibration]: ...

    def zeros(self) -> list[tuple[str, float, float]]: ...

    def revision(self) -> tuple[int, int]: ...

    def last_block(self) -> int: ...

    def block_bytes(self, after: int, through: int) -> int: ...

    def raw_blocks(self, streams: Iterable[int], after: int, through: int) -> dict[int, Array]: ...

    def joined_blocks(
        self, streams: list[int], after: int, through: int, most_bytes: int
    ) -> dict[int, Array] | None: ...


def blocks_in_piece(record: RawRecord, after: int, count: int) -> int:
    """How many of the `count` blocks after an id fit in a piece."""
    while count > 1 and (size := record.block_bytes(after, after + count)) > PIECE_BYTES:
        count = max(min(count // 2, count * PIECE_BYTES // size), 1)
    return count


class Tail:
    """Reads each block once. `read` gives the next piece, and None when it has caught up."""

    def __init__(self, record: RawRecord, names: list[str]) -> None:
        self._record, self._names = record, names
        self._after = 0
        #: How many blocks should fit in the next piece, to judge by the last one.
        self._likely_count = 0
        self._revision: tuple[int, int] | None = None
        self._pieces: dict[str, list[tuple[float, Convert]]] = {}
        self._formulas: dict[str, Expression] = {}
        channels = record.channels
        dimensions = {name: units.unit(info.unit).dimension for name, info in channels.items()}
        needed = set(names)
        for name, info in reversed(channels.items()):
            if name in needed and info.expression is not None:
                earlier = {other: dimensions[other] for other in list(channels)[: list(channels).index(name)]}
                self._formulas[name] = parse_expression(info.expression, earlier)
                needed |= self._formulas[name].names
        self._needed = [info for name, info in channels.items() if name in needed]
        #: The streams that it reads.
        self.streams = sorted({info.stream for info in self._needed})
        self._earlier = {
            operand: Series(np.empty(0), np.empty(0))
            for name, formula in self._formulas.items()
            for operand in formula.names
            if channels[operand].stream != channels[name].stream
        }

    def __iter__(self) -> Iterator[dict[str, Series]]:
        """The pieces that are there now. Unlike a loop on `read`, it ends though the record grows."""
        last = self._record.last_block()
        while self._after < last and (piece := self.read()) is not None:
            yield piece

    def read_all(self) -> dict[str, Series]:
        """The pieces are joined as they come, so that no channel is held twice."""
        streams = {name: self._record.channels[name].stream for name in self._names}
        clocks = {stream: name for name, stream in streams.items()}
        times = {stream: bytearray() for stream in clocks}
        values = {name: bytearray() for name in streams}
        for piece in self:
            for stream, name in clocks.items():
                times[stream] += piece[name].time.tobytes()
            for name in streams:
                values[name] += piece[name].value.tobytes()
        shared = {stream: np.frombuffer(data) for stream, data in times.items()}
        return {name: Series(shared[stream], np.frombuffer(values[name])) for name, stream in streams.items()}

    def read(self, through: int | None = None) -> dict[str, Series] | None:
        """Channels of one stream share one time array. A channel with nothing new has empty arrays.

        `through` is the id of the last block that may be read.
        """
        last = self._record.last_block() if through is None else through
        if last <= self._after:
            return None
        return self.advance(*self._next_blocks(min(last - self._after, PIECE_BLOCKS)))

    def advance(self, count: int, raw: dict[int, Array]) -> dict[str, Series]:
        """As `read`, for a caller that has the raw rows of the next `count` blocks already."""
        self._refresh()
        self._after += count
        size = sum(rows.nbytes for rows in raw.values())
        self._likely_count = int(0.75 * count * PIECE_BYTES / max(size, 1))
        times = {stream: raw[stream][:, 0].copy() for stream in self.streams}
        piece: dict[str, Series] = {}
        with np.errstate(all="ignore"):
            for info in self._needed:
                time = times[info.stream]
                if info.position is None:
                    formula = self._formulas[info.name]
                    value = formula({name: self._operand(name, piece[name], time) for name in formula.names})
                    value = np.where(np.isfinite(value), value, np.nan)
                else:
                    value = self._calibrate(info.name, time, raw[info.stream][:, info.position])
                piece[info.name] = Series(time, value)
                self._remember(info.name, piece[info.name])
        return {name: piece[name] for name in self._names}

    def _next_blocks(self, count: int) -> tuple[int, dict[int, Array]]:
        """How many of the next `count` blocks fit in a piece, and their rows."""
        record, after, streams = self._record, self._after, self.streams
        # To measure small blocks takes nearly as long as to read them, so that is done only if they overflow.
        likely = min(count, self._likely_count)
        if likely > MANY_BLOCKS and (
            raw := record.joined_blocks(streams, after, after + likely, PIECE_BYTES)
        ):
            return likely, raw
        count = blocks_in_piece(record, after, count)
        return count, record.raw_blocks(streams, after, after + count)

    def _operand(self, name: str, series: Series, time: Array) -> Array:
        return series.value if series.time is time else self._earlier[name].at(time)

    def _remember(self, name: str, series: Series) -> None:
        if name in self._earlier and len(series.time):
            old = self._earlier[name]
            keep = max(int(np.searchsorted(old.time, series.time[0] - LOOK_BACK)) - 1, 0)
            self._earlier[name] = Series(
                *(np.concatenate([a[keep:], b]) for a, b in zip(old, series, strict=True))
            )

    def _calibrate(self, name: str, time: Array, raw: Array) -> Array:
        value = raw.copy()
        pieces = self._pieces[name]
        firsts = [int(np.searchsorted(time, start)) if start > 0 else 0 for start, _ in pieces]
        for (_, convert), (first, end) in zip(pieces, pairwise([*firsts, len(time)]), strict=True):
            if first < end:
                value[first:end] = convert(value[first:end])
        return value

    def _refresh(self) -> None:
        """Work out which calibration and zero hold from when."""
        if (revision := self._record.revision()) == self._revision:
            return
        self._revision, calibrations, zeros = revision, self._record.calibrations(), self._record.zeros()
        for info in self._needed:
            own = [row for row in calibrations if row.channel == info.name]
            own_zeros = [(start, raw) for channel, start, raw in zeros if channel == info.name]
            starts = sorted({row.applies_from for row in own} | {start for start, _ in own_zeros})
            self._pieces[info.name] = [
                (
                    start,
                    next(row for row in reversed(own) if row.applies_from <= start).calibration.converter(
                        next((raw for since, raw in reversed(own_zeros) if since <= start), None)
                    ),
                )
                for start in starts
            ]
