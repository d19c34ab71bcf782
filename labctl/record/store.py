"""Writes a record. Whatever one `Batch` holds is committed together, or not at all."""

import json
import math
import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from labctl.errors import InputError, RecordError
from labctl.locks import FileLock
from labctl.output_text import finite_or_none
from labctl.record import write_ahead_log
from labctl.record.database import (
    CONTROL,
    FILE,
    FORMAT_VERSION,
    FORMAT_WITH_LAYOUTS,
    LOCK,
    PAGE_SIZE,
    SCHEMA,
    SUMMARY_SCHEMA,
    SummaryRow,
    on_network,
)
from labctl.record.samples import Array
from labctl.rig.model import Channel, Rig
from labctl.version import __version__
from labctl.watched_folders import rename_patiently


def to_json(value: Any) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    try:
        return json.dumps(value, allow_nan=False)
    except ValueError:
        return json.dumps(finite_or_none(value))


@dataclass
class Batch:
    """Changes to a record."""

    #: For each stream, its rows laid end to end: time, then each column.
    samples: dict[int, Sequence[float]] = field(default_factory=dict)
    rows: list[tuple[str, dict[str, Any]]] = field(default_factory=list)
    #: JSON text by table and key.
    values: dict[tuple[str, str], str] = field(default_factory=dict)

    def state(self, key: str, value: Any) -> None:
        self.values["state", key] = to_json(value)

    def meta(self, key: str, value: Any) -> None:
        self.values["meta", key] = to_json(value)

    def event(self, at: float, kind: str, text: str, data: Mapping[str, Any]) -> None:
        self._row("events", time=at, wall=time.time(), kind=kind, text=text, data=to_json(dict(data)))

    def file(self, at: float, role: str, name: str, text: str) -> None:
        self._row("files", time=at, role=role, name=name, text=text)

    def identity(self, at: float, name: str, driver: str, identity: str) -> None:
        self._row("instruments", time=at, name=name, driver=driver, identity=identity)

    def zero(self, channel: str, applies_from: float, raw: float) -> None:
        self._row("zeros", channel=channel, applies_from=applies_from, raw=raw)

    def calibration(self, channel: Channel, applies_from: float, reason: str) -> None:
        self._row(
            "calibrations",
            channel=channel.name,
            applies_from=applies_from,
            definition=to_json(channel.calibration.to_json()),
            typed=to_json(channel.typed),
            reason=reason,
            wall=time.time(),
        )

    def rig(self, at: float, rig: Rig) -> None:
        """The rig file, and what a reader must know of it without its drivers."""
        self.file(at, "rig", rig.file, rig.text)
        if rig.sheet:
            self.file(at, "channel_sheet", "channel_sheet", to_json(rig.sheet))
        keys = ("driver", "control", "displacement", "force", "stroke", "max_rate", "tolerance")
        self.meta("actuators", {n: {k: getattr(a, k) for k in keys} for n, a in rig.actuators.items()})
        self.meta("axes", {name: asdict(axis) for name, axis in rig.axes.items()})
        self.meta("loop", rig.loop_channels())
        self.meta("limits", [asdict(limit) for limit in rig.limits])

    def new_layout(
        self, at: float, rig: Rig, earlier: Sequence[Mapping[str, Any]], last_stream: int
    ) -> dict[str, int]:
        """Begin a new stream for each instrument, since a sensor has moved. Gives their ids."""
        ids = {name: last_stream + number for name, number in stream_ids(rig).items() if name != CONTROL}
        for name, number in ids.items():
            spec = rig.instruments[name]
            ports = [item.port for item in spec.inputs]
            self._stream(number, f"{name} ({len(earlier) + 2})", ports, spec.period)
        self.meta("layouts", [*earlier, {"time": at, "streams": ids, "channels": _places(rig, ids)}])
        self.meta("format_version", FORMAT_WITH_LAYOUTS)
        return ids

    def _stream(self, number: int, name: str, columns: list[str], period: float | None) -> None:
        self._row("streams", id=number, name=name, columns=to_json(["time", *columns]), period=period)

    def _row(self, table: str, **row: Any) -> None:
        # A file name or a typed note may hold a lone surrogate, which SQLite would refuse for ever.
        clean = {
            k: v.encode("utf-8", "replace").decode() if isinstance(v, str) else v for k, v in row.items()
        }
        self.rows.append((table, clean))


def stream_ids(rig: Rig) -> dict[str, int]:
    names = sorted(name for name, spec in rig.instruments.items() if spec.inputs)
    return {name: number for number, name in enumerate([CONTROL, *names])}


def _places(rig: Rig, ids: Mapping[str, int]) -> dict[str, tuple[int, int | None]]:
    """Each channel's stream and column. A derived one has the stream of its slowest source."""
    places: dict[str, tuple[int, int | None]] = {
        name: (ids[channel.instrument], 1 + rig.column(channel.instrument, channel.port))
        for name, channel in rig.channels.items()
    }
    for name, derived in rig.derived.items():
        slowest = max(sorted(derived.sources), key=lambda source: rig.period(source) or math.inf)
        places[name] = places[slowest][0], None
    return places


def _layout(rig: Rig, commanded: Iterable[str]) -> Batch:
    batch, ids, commands = Batch(), stream_ids(rig), list(commanded)
    places = _places(rig, ids)
    batch._stream(ids[CONTROL], CONTROL, [f"{name}.command" for name in commands], 1 / rig.control_rate)
    for name in list(ids)[1:]:
        spec = rig.instruments[name]
        batch._stream(ids[name], name, [item.port for item in spec.inputs], spec.period)
    for channel in rig.channels.values():
        batch._row(
            "channels",
            name=channel.name,
            kind="measured",
            unit=channel.unit,
            stream=places[channel.name][0],
            position=places[channel.name][1],
            yield_strain=channel.yield_strain,
        )
        batch.calibration(channel, 0.0, "rig file")
    for derived in rig.derived.values():
        batch._row(
            "channels",
            name=derived.name,
            kind="derived",
            unit=derived.unit,
            stream=places[derived.name][0],
            expression=derived.expression.text,
        )
    for position, name in enumerate(commands, 1):
        unit = rig.channels[rig.actuators[name].feedback].unit
        batch._row("channels", name=f"{name}.command", kind="command", unit=unit, stream=0, position=position)
    batch.rig(0.0, rig)
    return batch


def check_new_folder(folder: Path) -> None:
    """Refuse a place where a new run may not, or cannot safely, be recorded."""
    try:
        taken = folder.exists() and (not folder.is_dir() or any(folder.iterdir()))
    except OSError as error:
        raise InputError(f"{folder}: cannot be used: {error.strerror}") from None
    if taken:
        remedy = ", or pick it up with labctl resume" if (folder / FILE).exists() else ""
        raise InputError(f"{folder}: exists already, and is never overwritten; name a new folder{remedy}")
    _check_local(folder)


def _check_local(folder: Path) -> None:
    if on_network(folder):
        raise InputError(
            f"{folder}: is on a network drive, where a record is not safe to write; "
            "use a local disk, and copy the folder afterwards"
        )


class Store:
    """The one writer of a run. It holds the run's lock until it is closed."""

    def __init__(self, folder: Path, held: FileLock | None = None) -> None:
        """Take over the run in `folder`, whose lock may be `held` already."""
        _check_local(folder)
        self.folder = folder
        self._lock = held or FileLock(folder / LOCK)
        try:
            if not held and not self._lock.acquire():
                raise InputError(
                    f"{folder}: an engine is running it now; wait until the run has ended, or stop it first"
                )
            self._db = sqlite3.connect(folder / FILE, isolation_level=None, check_same_thread=False)
            if self._db.execute("PRAGMA journal_mode = WAL").fetchone()[0] != "wal":
                raise sqlite3.OperationalError(
                    "this disk does not support a write-ahead log; use a local one"
                )
            self._db.execute("PRAGMA synchronous = FULL")
            self._db.execute(f"PRAGMA journal_size_limit = {write_ahead_log.KEPT}")
            self._db.execute("PRAGMA fullfsync = ON")  # macOS's plain sync stops short of the disk
        except (OSError, sqlite3.Error) as error:
            self._lock.release()
            raise InputError(f"{folder}: cannot be written: {error}") from None

    @classmethod
    def create(cls, folder: Path, rig: Rig, commanded: Iterable[str], first: Batch) -> "Store":
        """Make a new run. Its database appears whole, so a kill never leaves half of one."""
        check_new_folder(folder)
        layout = _layout(rig, commanded)
        layout.meta("format_version", FORMAT_VERSION)
        layout.meta("labctl_version", __version__)
        layout.meta("created", time.time())
        draft = folder / f"{FILE}.new"
        lock = FileLock(folder / LOCK)
        ours = False
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.touch(exist_ok=False)  # of two runs that race for one folder, only one gets past
            if (folder / FILE).exists() or not lock.acquire():
                draft.unlink()
                raise InputError(f"{folder}: another run has just taken it; name a new folder")
            ours = True
            db = sqlite3.connect(draft, isolation_level=None)
            try:
                db.executescript(f"PRAGMA page_size = {PAGE_SIZE}; BEGIN; {SCHEMA} COMMIT;")
                _commit(db, [layout, first])
            finally:
                db.close()
            rename_patiently(draft, folder / FILE)
        except (OSError, sqlite3.Error, RecordError) as error:
            lock.release()
            for path in (draft, folder / LOCK) if ours else ():
                with suppress(OSError):  # so that the same folder can be named again
                    path.unlink()
            raise InputError(f"{folder}: cannot be written: {error}") from None
        return cls(folder, lock)  # unlocked for even a moment, it would look crashed

    def write(self, *batches: Batch) -> None:
        """Commit and sync. After a `RecordError` nothing was written, and it may be tried again."""
        _commit(self._db, batches)

    def write_summary(self, rows: Iterable[SummaryRow], afresh: bool) -> None:
        """Each row replaces any with its key. With `afresh`, all the earlier ones go."""
        with _transaction(self._db):
            if afresh:
                self._db.execute("DROP TABLE IF EXISTS summaries")
                self._db.execute(SUMMARY_SCHEMA)
            self._db.executemany("INSERT OR REPLACE INTO summaries VALUES (?, ?, ?, ?, ?)", rows)

    def hand_over_log(self, threaded: bool) -> write_ahead_log.WriteAheadLog:
        """From now on the caller folds the write-ahead log in, and must close it before the store."""
        self._db.execute("PRAGMA wal_autocheckpoint = 0")
        return write_ahead_log.WriteAheadLog(self.folder / FILE, threaded)

    def close(self) -> None:
        """Fold the log into the one file, which then opens from any drive, and let go of the run."""
        with suppress(sqlite3.Error):  # a window that still reads it keeps the log alive, which is harmless
            self._db.execute("PRAGMA busy_timeout = 200")
            self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            self._db.execute("PRAGMA journal_mode = DELETE")
        self._db.close()
        self._lock.release()


def _joined(parts: list[Array]) -> memoryview | bytes:
    """The bytes of one block. A single part, which is usual, is not copied."""
    if len(parts) == 1:
        return parts[0].data
    return b"".join(part.data for part in parts)


@contextmanager
def _transaction(db: sqlite3.Connection) -> Iterator[None]:
    try:
        db.execute("BEGIN IMMEDIATE")
        yield
        db.commit()
    except BaseException as error:
        with suppress(sqlite3.Error):
            db.execute("ROLLBACK")
        if isinstance(error, sqlite3.Error):
            raise RecordError(str(error)) from None
        raise


def _commit(db: sqlite3.Connection, batches: Iterable[Batch]) -> None:
    samples: dict[int, list[Array]] = {}
    values: dict[tuple[str, str], str] = {}
    with _transaction(db):
        for batch in batches:
            for stream, rows in batch.samples.items():
                if len(rows):
                    samples.setdefault(stream, []).append(np.ascontiguousarray(rows, dtype="<f8"))
            for table, row in batch.rows:
                marks = ", ".join("?" * len(row))
                db.execute(f"INSERT INTO {table} ({', '.join(row)}) VALUES ({marks})", tuple(row.values()))
            values |= batch.values
        blocks = [(stream, _joined(parts)) for stream, parts in samples.items()]
        db.executemany("INSERT INTO blocks (stream, data) VALUES (?, ?)", blocks)
        for (table, key), text in values.items():
            # Unlike a replacement, an update leaves the table's index alone: one page less to write.
            db.execute(
                f"INSERT INTO {table} VALUES (?, ?) ON CONFLICT (key) DO UPDATE SET value = excluded.value",
                (key, text),
            )
