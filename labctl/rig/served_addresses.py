"""Tells the addresses that `labctl sim` serves from a real rig's, so that a run on them is marked SIMULATED.

The mark is a lock that the simulator holds. So it follows an address into any copy of the rig file, and is
gone as soon as the simulator is.
"""

import hashlib
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from labctl.locks import FileLock, is_locked
from labctl.rig.model import Rig


def _mark(address: str) -> Path:
    name = hashlib.sha256(address.strip().encode(errors="replace")).hexdigest()[:24]
    return Path(tempfile.gettempdir()) / f"labctl-sim-{name}.lock"


@contextmanager
def marked_as_served(address: str) -> Iterator[None]:
    lock = FileLock(_mark(address))
    lock.acquire()
    try:
        yield
    finally:
        lock.release()
        with suppress(OSError):
            _mark(address).unlink()


def is_served(rig: Rig) -> bool:
    """Whether any of its instruments is `labctl sim`'s."""
    return any(is_locked(_mark(spec.address)) for spec in rig.instruments.values())
