"""Sends the operator's orders off the window's thread. Hold waits for nothing, and has the last word."""

import threading
import time
from collections import deque
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import NamedTuple

from labctl.engine.remote.actions import ACTIONS, Reply
from labctl.engine.remote.client import Client
from labctl.errors import LabctlError
from labctl.locks import is_locked
from labctl.record.database import LOCK, run_folder

#: Commands that move nothing, and so outlive a Hold that overtakes them.
HARMLESS = ("note", "photo", "scan")
#: Commands that wait for no other, and cancel those that are waiting.
URGENT = ("hold", "stop")
#: Seconds after which any other that is still waiting its turn is dropped: it would now come as a surprise.
FRESH = 2.0
#: Seconds that the engine has to answer. Zeroing waits for a scan.
PATIENCE = 120.0
ATTACH_RETRY = 0.25


class Answer(NamedTuple):
    action: str
    ok: bool
    message: str


class OrderSender:
    """Each order has a connection of its own, so a late reply is never taken for the next one's."""

    def __init__(self, run: Path, operator: bool = False) -> None:
        self.run, self.operator = run_folder(run), False
        self.answers: SimpleQueue[Answer] = SimpleQueue()
        #: Set once the engine knows this as the operator's window, whose loss holds the test.
        self.attached = threading.Event()
        self._waiting: deque[tuple[str, str, float]] = deque()
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._busy, self._holds = False, 0
        self._drawn = False
        if operator:
            self.take_control()

    def take_control(self) -> None:
        """Be the operator's window until this engine ends."""
        if not self.operator:
            self.operator = True
            threading.Thread(target=self._attend, name="labctl operator", daemon=True).start()

    def pulse(self) -> None:
        """Called from the window's own thread at each frame. Once that stops, the engine holds the test."""
        self._drawn = True

    def hold(self) -> None:
        self.send("hold")

    def send(self, action: str, argument: str = "") -> None:
        """In order; the answer comes to `answers`. A photo is its path, a newline and a caption."""
        # Not daemons: an order given just before the window closes is still sent.
        with self._lock:
            if action in URGENT:
                self._holds += 1
                threading.Thread(target=self._send, args=(action,), name="labctl hold", daemon=False).start()
                for dropped in (waiting[0] for waiting in self._waiting if waiting[0] not in HARMLESS):
                    why = f"not sent, since {action.capitalize()} came after it"
                    self.answers.put(Answer(dropped, False, why))
                self._waiting = deque(order for order in self._waiting if order[0] in HARMLESS)
                return
            self._waiting.append((action, argument, time.monotonic() + FRESH))
            if not self._busy:
                self._busy = True
                threading.Thread(target=self._work, name="labctl orders", daemon=False).start()

    def close(self) -> None:
        self._closed.set()

    def _work(self) -> None:
        while True:
            with self._lock:
                if not self._waiting:
                    self._busy = False
                    return
                (action, argument, expiry), holds = self._waiting.popleft(), self._holds
            if action not in HARMLESS and time.monotonic() > expiry:
                self.answers.put(Answer(action, False, "not sent, since an earlier order took so long"))
                continue
            self._send(action, argument)
            if holds != self._holds and ACTIONS[action].starts_motion:
                self._send("hold")  # the first Hold may have reached the engine before this order did

    def _send(self, action: str, argument: str = "") -> None:
        try:
            # As the operator, so that the log names the window as the order's source.
            with Client(self.run, self.attached.is_set(), 5.0 if action in URGENT else PATIENCE) as client:
                file, _, caption = argument.partition("\n")
                photo = action == "photo"
                reply = client.attach_photo(Path(file), caption) if photo else client.send(action, argument)
        except Exception as error:  # whatever it is, the operator must hear that the order failed
            reply = Reply(False, str(error) or type(error).__name__)
        self.answers.put(Answer(action, reply.ok, reply.message))

    def _attend(self) -> None:
        while not self._closed.is_set():
            try:
                # An attempt that timed out and hung up would look like a lost window, so it waits long.
                with Client(self.run, operator=True, timeout=3600) as client:
                    self.attached.set()
                    while not self._closed.wait(ATTACH_RETRY) and is_locked(self.run / LOCK):
                        if self._drawn:
                            self._drawn = False
                            with suppress(LabctlError):  # the run may just have ended
                                client.send("alive")
                    self.attached.clear()
                    self.operator = False  # whoever resumes the run is its next operator
                    return
            except LabctlError:
                self._closed.wait(ATTACH_RETRY)
