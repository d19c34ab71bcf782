"""Slow work on a thread of its own, so that neither a disk nor a large file ever keeps Hold waiting."""

import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from labctl.errors import InputError

RETRY = 0.5
T = TypeVar("T")


def in_background(work: Callable[[], T]) -> "Future[T]":
    """On a daemon thread, which unlike a pool's does not keep a closed window's process alive."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name="labctl opening", daemon=True).start()
    return future


class Follower:
    """Reads a source as it grows: call `drain`, or `start` its thread."""

    #: Seconds between looks, once it has caught up.
    period = 0.015

    def __init__(self) -> None:
        self._closing, self._turn = threading.Event(), threading.Lock()
        self._thread = threading.Thread(target=self._follow, name="labctl feed", daemon=True)

    def poll(self) -> bool:
        """Read a bounded piece, and publish it. True while it is still loading."""
        raise NotImplementedError

    def fail(self, fault: str) -> None:
        """Publish why the source cannot be read just now."""
        raise NotImplementedError

    def drain(self) -> None:
        with self._turn:
            while self.poll():
                pass

    def start(self) -> None:
        if self._thread.ident is None:
            self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join()

    def _follow(self) -> None:
        last = ""
        while not self._closing.is_set():
            began = time.monotonic()
            try:
                with self._turn:
                    loading = self.poll()
                if not loading:
                    self._closing.wait(max(began + self.period - time.monotonic(), 0.002))
            except Exception as error:  # whatever it is, the window must say that it is behind
                fault = str(error) or type(error).__name__
                if fault != last and not isinstance(error, InputError | OSError):
                    traceback.print_exc()
                self.fail(last := fault)
                self._closing.wait(RETRY)
