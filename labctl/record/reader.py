"""Reads a record, finished or still growing. It needs none of the rig's drivers."""

import copy
import json
import sqlite3
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from labctl.errors import InputError, quoted, suggest
from labctl.record.database import SummaryRow, open_for_reading, read_value, refusing_damage, run_folder
from labctl.record.layouts import Stream, join_streams, joined_rows
from labctl.record.samples import MANY_BLOCKS, Array, ChannelInfo, Series, StoredCalibration, Tail
from labctl.record.status import Event, Status, status_of
from labctl.record.steering import steering_sensor
from labctl.rig.calibration import Calibration

#: SQLite joins no more bytes than this.
MOST_JOINED = 1_000_000_000
_JOIN = "group_concat(data, NULL)"
#: SQLite 3.34 cuts what it joins at the first zero byte.
_TRIAL_JOIN = f"SELECT CAST({_JOIN} AS BLOB) FROM (SELECT x'0001' AS data UNION ALL SELECT x'0002')"
#: With no index, the blocks come in the order of their ids.
_IN_RANGE = "FROM blocks NOT INDEXED WHERE id > ? AND id <= ?"


class StoredFile(NamedTuple):
    time: float
    role: str
    name: str
    text: str


class Record:
    """An open run. Times are in seconds, and values in SI."""

    def __init__(self, path: str | Path) -> None:
        self.folder = run_folder(path)
        self._db = open_for_reading(self.folder)
        self._peaks: tuple[dict[str, Any], ...] = ()
        self._last_peak = 0
        self._read_layout()

    def _read_layout(self) -> None:
        self._stored_streams = self._rows("SELECT count(*) FROM streams")
        self.meta: dict[str, Any] = {key: json.loads(text) for key, text in self._rows("SELECT * FROM meta")}
        self.streams = {
            number: Stream(name, json.loads(columns), period)
            for number, name, columns, period in self._rows("SELECT * FROM streams")
        }
        #: Measured channels, then derived ones, then each `<actuator>.command`.
        self.channels = {
            row[1]: ChannelInfo(*row[1:]) for row in self._rows("SELECT * FROM channels ORDER BY id")
        }
        self._parts = join_streams(self.streams, self.channels, self.meta.get("layouts", ()))

    def follow_moves(self) -> bool:
        """Whether a sensor has moved to another instrument meanwhile. If so, every tail must be made anew."""
        if self._rows("SELECT count(*) FROM streams") == self._stored_streams:
            return False
        self._read_layout()
        return True

    def reopened(self) -> Self:
        """The same record on a connection of its own, so that another thread can read at the same time."""
        twin = copy.copy(self)
        twin._db = open_for_reading(self.folder)
        return twin

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._db.close()

    def _rows(self, query: str, *arguments: object) -> list[Any]:
        with refusing_damage(self.folder):
            return self._db.execute(query, arguments).fetchall()

    def status(self) -> Status:
        with refusing_damage(self.folder):
            return status_of(self._db, self.folder)

    def state(self, key: str) -> Any:
        with refusing_damage(self.folder):
            return read_value(self._db, "state", key)

    def states_between(self, after: str, before: str) -> list[tuple[str, str]]:
        """The keys between two others, in order, each with its JSON text."""
        return self._rows(
            "SELECT key, value FROM state WHERE key > ? AND key < ? ORDER BY key", after, before
        )

    def plan(self) -> dict[str, Any] | None:
        """The protocol's picture: `time`, and under `axes` the position of each, with their `unit`.

        Positions are in SI; while yield is unknown they are multiples of it, and `unit` is its name.
        """
        plan: dict[str, Any] | None = self.state("plan")
        return plan

    def preflight(self) -> list[dict[str, str]]:
        """What preflight found: each has a `level` (ok, warning or refusal), a `topic` and a `text`."""
        return list(self.state("preflight") or [])

    def events(self, after: int = 0) -> list[Event]:
        """The log, from the event after the one whose id is `after`."""
        rows = self._rows("SELECT * FROM events WHERE id > ? ORDER BY id", after)
        return [Event._make([*row[:5], json.loads(row[5])]) for row in rows]

    def files(self, role: str | None = None) -> list[StoredFile]:
        """The rig, protocol, specimen and amendment files as typed, oldest first."""
        rows = self._rows("SELECT time, role, name, text FROM files ORDER BY id")
        return [StoredFile(*row) for row in rows if role in (None, row[1])]

    def identities(self) -> dict[str, tuple[str, str]]:
        """Each instrument's driver, and how it last named itself."""
        return {
            row[0]: row[1:]
            for row in self._rows("SELECT name, driver, identity FROM instruments ORDER BY id")
        }

    def calibrations(self) -> list[StoredCalibration]:
        """Oldest first. Each overrides those before it, from its own time on."""
        return [
            StoredCalibration(
                channel, start, Calibration.from_json(json.loads(definition)), json.loads(typed), *rest
            )
            for _, channel, start, definition, typed, *rest in self._rows(
                "SELECT * FROM calibrations ORDER BY id"
            )
        ]

    def zeros(self) -> list[tuple[str, float, float]]:
        """(channel, time from which it applies, raw reading), oldest first."""
        return self._rows("SELECT channel, applies_from, raw FROM zeros ORDER BY id")

    def revision(self) -> tuple[int, int]:
        """Changes whenever a calibration or a zero is added."""
        row: tuple[int, int] = self._rows("SELECT (SELECT count(*) FROM calibrations), count(*) FROM zeros")[
            0
        ]
        return row

    def last_block(self) -> int:
        return int(self._rows("SELECT coalesce(max(id), 0) FROM blocks")[0][0])

    def block_bytes(self, after: int, through: int) -> int:
        """The size of a range of blocks."""
        return int(self._rows(f"SELECT total(length(data)) {_IN_RANGE}", after, through)[0][0])

    def block_that_fills(self, after: int, size: int) -> int | None:
        """The id of the block with which the blocks `after` an id reach `size` bytes, if they do."""
        totals = (
            "SELECT id, sum(length(data)) OVER (ORDER BY id ROWS UNBOUNDED PRECEDING) AS size FROM blocks"
        )
        found = self._rows(f"SELECT id FROM ({totals} WHERE id > ?) WHERE size >= ? LIMIT 1", after, size)
        return int(found[0][0]) if found else None

    def raw(self, stream: int, after: int = 0, through: int = 2**62) -> Array:
        """A stream's raw rows, one column for each of its `columns`."""
        return self.raw_blocks([stream], after, through)[stream]

    def raw_blocks(self, streams: Iterable[int], after: int, through: int) -> dict[int, Array]:
        """The raw rows of several streams in a range of block ids."""
        streams = list(streams)
        if self._parts.keys() & streams:
            stored = {part for stream in streams for part in self._parts.get(stream, [stream])}
            own = self.raw_blocks(stored, after, through)
            return {s: joined_rows(self._parts[s], own) if s in self._parts else own[s] for s in streams}
        many = min(through, self.last_block()) - after > MANY_BLOCKS
        if many and (rows := self.joined_blocks(streams, after, through, MOST_JOINED)) is not None:
            return rows
        parts: dict[int, list[bytes]] = {stream: [] for stream in streams}
        numbers = ", ".join(f"{stream:d}" for stream in streams)
        query = f"SELECT stream, data {_IN_RANGE} AND stream IN ({numbers}) ORDER BY id"
        for stream, data in self._rows(query, after, through):
            parts[stream].append(data)
        return {stream: self._table(stream, b"".join(pieces)) for stream, pieces in parts.items()}

    def joined_blocks(
        self, streams: list[int], after: int, through: int, most_bytes: int
    ) -> dict[int, Array] | None:
        """As `raw_blocks`, but joined by SQLite, which is many times faster where the blocks are small.

        None if a stream has more than `most_bytes` in the range, or if this SQLite cannot join them.
        """
        if not streams or self._parts or self._rows(_TRIAL_JOIN) != [(b"\0\1\0\2",)]:
            return None
        columns = ", ".join(f"CAST({_JOIN} FILTER (WHERE stream = {stream:d}) AS BLOB)" for stream in streams)
        with refusing_damage(self.folder):
            usual_limit = self._db.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, most_bytes)
            try:
                joined = self._db.execute(f"SELECT {columns} {_IN_RANGE}", (after, through)).fetchone()
            except sqlite3.DataError:
                return None
            finally:
                self._db.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, usual_limit)
        return {
            stream: self._table(stream, data or b"") for stream, data in zip(streams, joined, strict=True)
        }

    def has_summary(self) -> bool:
        return bool(self._rows("SELECT 1 FROM sqlite_master WHERE name = 'summaries'"))

    def summary_size(self) -> int:
        """In bytes; 0 if there is none."""
        if not self.has_summary():
            return 0
        return int(self._rows("SELECT total(length(data)) FROM summaries")[0][0])

    def summary_rows(self, kinds: Sequence[str]) -> list[SummaryRow]:
        if not self.has_summary():
            return []
        marks = ", ".join("?" * len(kinds))
        columns = ", ".join(SummaryRow._fields)
        query = f"SELECT {columns} FROM summaries WHERE kind IN ({marks}) ORDER BY kind, number, through"
        return [SummaryRow(*row) for row in self._rows(query, *kinds)]

    def _table(self, stream: int, data: bytes) -> Array:
        width = len(self.streams[stream].columns)
        if len(data) % (8 * width):
            raise InputError(
                f"{self.folder}: a block of {self.streams[stream].name} is damaged, so it cannot be read; "
                "use another copy of this run, if you have one"
            )
        return np.frombuffer(data, dtype="<f8").reshape(-1, width)

    def tail(self, names: Iterable[str] | None = None) -> Tail:
        """A reader of the named channels (default: all), from the start and then as they grow."""
        chosen = list(self.channels if names is None else names)
        for name in chosen:
            if name not in self.channels:
                raise InputError(
                    f"{self.folder}: has no channel {quoted(name)}; {suggest(name, self.channels)}"
                )
        return Tail(self, chosen)

    def series(self, *names: str) -> dict[str, Series]:
        """The whole of the named channels (default: all), each on its own time base."""
        return self.tail(names or None).read_all()

    def loop_channels(self) -> tuple[str | None, str | None]:
        """The channels of the hysteresis loop: displacement, then force."""
        x, y = self.meta["loop"]
        if loops := list(self.axis_loops().values()):
            x = loops[0][0]
        return x, y

    def _logged_peaks(self) -> tuple[dict[str, Any], ...]:
        """Each is read only once, since a long test has thousands."""
        query = "SELECT id, data FROM events WHERE id > ? AND kind = 'peak' ORDER BY id"
        if fresh := self._rows(query, self._last_peak):
            self._peaks += tuple(json.loads(data) for _, data in fresh)
            self._last_peak = fresh[-1][0]
        return self._peaks

    def axis_loops(self) -> dict[str, tuple[str, str | None]]:
        """The displacement and force of each axis. An outside sensor that steered it is its displacement."""
        peaks = self._logged_peaks()
        protocol = "".join(stored.text for stored in self.files("protocol")[:1])
        own = {actuator["displacement"] for actuator in self.meta.get("actuators", {}).values()}
        channel_units = {name: channel.unit for name, channel in self.channels.items()}
        loops = {}
        for name, axis in self.meta.get("axes", {}).items():
            sensor = steering_sensor(name, channel_units, peaks, protocol)
            if sensor is None or sensor in own:
                sensor = axis["displacement"]
            loops[name] = sensor, axis["force"]
        return loops
