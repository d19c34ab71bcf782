"""Signals become orders in the engine's queue, so none can land in the middle of a write or a commit."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from queue import SimpleQueue
from types import FrameType

from labctl.engine.remote.actions import Order
from labctl.windows_os import protect_test

_ACTIONS = {
    "SIGINT": "interrupt",
    "SIGBREAK": "interrupt",
    "SIGQUIT": "interrupt",
    "SIGTERM": "stop",
    "SIGHUP": "away",
    "SIGTSTP": "hold",  # Ctrl-Z would otherwise freeze the recorder and the limits too
}
_MAX_QUEUED = 100


@contextmanager
def signals_as_orders(inbox: SimpleQueue[Order]) -> Iterator[None]:
    def handle(number: int, _: FrameType | None) -> None:
        if inbox.qsize() < _MAX_QUEUED:
            inbox.put(Order(_ACTIONS[signal.Signals(number).name], source="terminal"))

    main = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in _ACTIONS if main and hasattr(signal, name)]
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        # Windows ends a process whose console is closed, so there the run stops, and can be resumed.
        with protect_test(lambda: inbox.put(Order("stop", source="terminal"))):
            yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
