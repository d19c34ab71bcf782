"""The record's schema, and how its file is opened. Kept free of heavy imports, for `labctl status`."""

import json
import re
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from labctl.errors import InputError

#: That of a new record; and of one with several layouts, of which an older labctl would read only the first.
FORMAT_VERSION, FORMAT_WITH_LAYOUTS = 1, 2
FILE = "record.sqlite"
LOCK = "engine.lock"
#: Bytes to a page of a new record. SQLite asks the system for each page, so small pages are slow to write
#: and to read. But every commit writes a few whole pages, however little it holds.
PAGE_SIZE = 16_384
#: The stream of control ticks. No instrument can have this name.
CONTROL = "(control)"

SCHEMA = """
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE files (id INTEGER PRIMARY KEY, time REAL NOT NULL, role TEXT NOT NULL, name TEXT NOT NULL,
    text TEXT NOT NULL);
CREATE TABLE instruments (id INTEGER PRIMARY KEY, time REAL NOT NULL, name TEXT NOT NULL,
    driver TEXT NOT NULL, identity TEXT NOT NULL);
CREATE TABLE streams (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, columns TEXT NOT NULL, period REAL);
CREATE TABLE channels (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, kind TEXT NOT NULL,
    unit TEXT NOT NULL, stream INTEGER NOT NULL REFERENCES streams, position INTEGER, expression TEXT,
    yield_strain REAL);
CREATE TABLE calibrations (id INTEGER PRIMARY KEY, channel TEXT NOT NULL, applies_from REAL NOT NULL,
    definition TEXT NOT NULL, typed TEXT NOT NULL, reason TEXT NOT NULL, wall REAL NOT NULL);
CREATE TABLE zeros (id INTEGER PRIMARY KEY, channel TEXT NOT NULL, applies_from REAL NOT NULL,
    raw REAL NOT NULL);
CREATE TABLE events (id INTEGER PRIMARY KEY, time REAL NOT NULL, wall REAL NOT NULL, kind TEXT NOT NULL,
    text TEXT NOT NULL, data TEXT NOT NULL);
CREATE TABLE blocks (id INTEGER PRIMARY KEY, stream INTEGER NOT NULL, data BLOB NOT NULL);
"""
#: This table is made with the first part of a summary.
SUMMARY_SCHEMA = """
CREATE TABLE summaries (kind TEXT NOT NULL, number INTEGER NOT NULL, through INTEGER NOT NULL,
    checksum INTEGER NOT NULL, data BLOB NOT NULL, PRIMARY KEY (kind, number, through))
"""
_NETWORK_FILE_SYSTEMS = re.compile(r"nfs|cifs|smb|afs|ceph|9p|davfs|fuse\.(sshfs|gvfsd|rclone|gluster)")


class SummaryRow(NamedTuple):
    """The package `summary` says what these mean."""

    kind: str
    number: int
    through: int
    checksum: int
    data: bytes


def run_folder(path: str | Path) -> Path:
    """The folder of a run, given the folder or its database."""
    path = Path(path)
    folder = path.parent if path.name == FILE else path
    if not (folder / FILE).is_file():
        fault = (
            f"holds no {FILE}" if folder.is_dir() else "is not a folder" if folder.exists() else "no such run"
        )
        raise InputError(f"{folder}: {fault}; name the folder that was given to --out")
    return folder


def is_run(path: str | Path) -> bool:
    path = Path(path)
    return path.is_dir() or path.name == FILE


def on_network(path: Path, mounts: Path = Path("/proc/mounts")) -> bool:
    """Whether `path` is on a network drive, where SQLite's write-ahead log does not work."""
    path = path.resolve()
    if sys.platform == "win32":
        import ctypes

        remote = 4
        return path.drive.startswith("\\\\") or ctypes.windll.kernel32.GetDriveTypeW(path.anchor) == remote
    else:
        with suppress(OSError):
            rows = [
                line.split() for line in mounts.read_text(encoding="utf-8", errors="replace").splitlines()
            ]
            kinds = {Path(row[1].replace("\\040", " ")): row[2] for row in rows}
            kind = next((kinds[folder] for folder in (path, *path.parents) if folder in kinds), "")
            return _NETWORK_FILE_SYSTEMS.match(kind) is not None
        return False


@contextmanager
def refusing_damage(folder: Path) -> Iterator[None]:
    """Turn SQLite's complaints about a damaged file into a refusal."""
    try:
        yield
    except (sqlite3.DatabaseError, json.JSONDecodeError) as error:
        raise InputError(f"{folder / FILE}: cannot be read as a labctl record: {error}") from None


def open_for_reading(folder: Path) -> sqlite3.Connection:
    file = (folder / FILE).resolve()
    with refusing_damage(folder):
        try:
            return _connect(file, "mode=ro")
        except sqlite3.OperationalError as error:
            # On Windows only trying tells that a folder is read-only. SQLite then cannot make its side files.
            if error.sqlite_errorcode & 0xFF not in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY):
                raise
            log = Path(f"{file}-wal")
            if log.exists() and log.stat().st_size:
                raise InputError(
                    f"{folder}: is read-only, and part of the record is still in {log.name}; "
                    "copy the whole folder to a disk that can be written"
                ) from None
            return _connect(file, "mode=ro&immutable=1")


def _connect(file: Path, options: str) -> sqlite3.Connection:
    # SQLite wants the host of a network path inside the path, not as the URI's authority.
    uri = re.sub(r"^file://(?!/)", "file:////", file.as_uri())
    db = sqlite3.connect(f"{uri}?{options}", uri=True, timeout=10, check_same_thread=False)
    try:
        version = read_value(db, "meta", "format_version")
        if not isinstance(version, int) or version > FORMAT_WITH_LAYOUTS:
            raise InputError(
                f"{file}: has format version {version}, and this labctl reads up to {FORMAT_WITH_LAYOUTS}; "
                "install a newer labctl"
            )
    except BaseException:
        db.close()
        raise
    return db


def read_value(db: sqlite3.Connection, table: str, key: str) -> Any:
    """One JSON value from the `meta` or `state` table; None if it is not there."""
    row = db.execute(f"SELECT value FROM {table} WHERE key = ?", (key,)).fetchone()
    return None if row is None else json.loads(row[0])
