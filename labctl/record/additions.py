"""Adds to the log of a run that has ended. What is added is marked, and nothing else changes."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from labctl.errors import InputError
from labctl.record.reader import Record
from labctl.record.store import Batch, Store

MAX_TEXT = 10_000
MARK = "(added later)"


class Additions:
    """Events stand at the end of the record, so that the log stays in the order of its times."""

    def __init__(self, record: Record, store: Store) -> None:
        self.record = record
        self.end = record.status()["time"]
        self._store = store

    def log(self, kind: str, text: str, data: Mapping[str, Any]) -> None:
        batch = Batch()
        batch.event(self.end, kind, f"{text} {MARK}", {**data, "later": True})
        self._store.write(batch)


@contextmanager
def adding_to(run: Path) -> Iterator[Additions]:
    """Refuses while an engine has the run."""
    with Record(run) as record:  # only a record that can be read is opened for writing
        folder = record.folder
    with closing(Store(folder)) as store, Record(folder) as record:
        yield Additions(record, store)


def check_text(kind: str, text: str) -> None:
    if not text.strip() or len(text) > MAX_TEXT:
        raise InputError(f"a {kind} takes 1 to {MAX_TEXT} characters")


def add_note(run: Path, text: str) -> str:
    check_text("note", text)
    with adding_to(run) as additions:
        additions.log("note", text, {})
    return "noted, and marked as added later"
