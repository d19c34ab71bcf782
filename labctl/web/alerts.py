"""Decides when to tell someone who is away: a trip, a pause, the end, and a record that stops growing."""

import math
import time
from collections.abc import Callable
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from labctl import units
from labctl.live.follower import Follower
from labctl.record.reader import Record
from labctl.record.status import ENDED, Event, Status

#: Seconds without a new sample after which the record has stopped growing.
SILENCE = 6.0
#: A trip within this many seconds of the last, with no motion between them, follows from the same cause.
SAME_CAUSE = 10.0
MOST_TEXT = 500


class Alert(NamedTuple):
    title: str
    body: str
    #: Something is wrong, rather than done or waiting.
    urgent: bool


class AlertWatcher(Follower):
    """Gives each alert once. What happened before it was made is not news."""

    period = 0.5

    def __init__(
        self, run: Path, tell: Callable[[Alert], None], clock: Callable[[], float] = time.monotonic
    ) -> None:
        super().__init__()
        self._record, self._tell, self._clock = Record(run), tell, clock
        self._last_event = 0
        self._state, self._cycle, self._load_point = "", 0, 0
        self._trips: set[str] = set()
        self._tripped_at = -math.inf
        self._status = self._record.status()
        self._grew_at = clock()
        for event in self._record.events():
            self._follow_place(event)
        #: What has been told since the record last grew.
        self._told = {"crashed", "silent"} if self._status["state"] in ENDED else set()

    def close(self) -> None:
        super().close()
        self._record.close()

    def poll(self) -> bool:
        status = self._record.status()
        if status.get("wall") != self._status.get("wall"):
            self._grew_at = self._clock()
            self._told.clear()
        self._status = status
        for _, same_tick in groupby(self._record.events(self._last_event), key=lambda event: event.time):
            self._read_tick(list(same_tick))
        if status["state"] == "crashed":
            cause = (
                f"The record has stopped growing: {status.get('reason')}. labctl no longer checks any limit."
            )
            self._once("crashed", "the engine has stopped", cause)
        elif status["state"] not in ENDED:
            self._check_silence("The engine does not answer.")
        return False

    def fail(self, fault: str) -> None:
        self._check_silence(f"The record cannot be read: {fault}.")

    def _check_silence(self, why: str) -> None:
        silence = self._clock() - self._grew_at
        if silence > SILENCE:
            cause = f"The record has stopped growing, for {units.duration(silence)} now. {why}"
            self._once("silent", "no new readings", cause)

    def _once(self, kind: str, what: str, cause: str) -> None:
        if kind not in self._told:
            self._told |= {kind, "silent"}
            self._alert(what, cause, urgent=True)

    def _follow_place(self, event: Event) -> None:
        self._last_event = event.id
        if event.kind == "cycle":
            self._cycle = event.data.get("number", 0)
        elif event.kind == "load_point":
            self._load_point = event.data.get("number", 0)
        elif event.kind == "state":
            self._state = event.data.get("state", "")
        if event.kind == "resume" or (event.kind == "state" and self._state == "running"):
            self._trips.clear()
            self._tripped_at = -math.inf

    def _read_tick(self, events: list[Event]) -> None:
        """A hold is news only if neither a trip nor the operator's own order came with it."""
        explained = any(event.kind == "trip" or _is_hold_order(event) for event in events)
        for event in events:
            was_running = self._state == "running"
            self._follow_place(event)
            reason = event.text.partition(": ")[2]
            if event.kind == "trip":
                self._tripped(event)
            elif event.kind != "state":
                continue
            elif self._state == "holding" and was_running and not explained:
                self._alert("paused", f"The test waits for the operator: {reason}.", urgent=False)
            elif self._state == "finished":
                self._alert("finished", f"The test has finished{reason and ': '}{reason}.", urgent=False)
            elif self._state == "stopped":
                self._alert("stopped", f"The test ended early: {reason}.", urgent=bool(self._trips))

    def _tripped(self, event: Event) -> None:
        if event.text not in self._trips and event.time > self._tripped_at + SAME_CAUSE:
            self._alert("tripped", f"The test has tripped: {event.text}.", urgent=True)
            self._tripped_at = event.time
        self._trips.add(event.text)

    def _alert(self, what: str, cause: str, urgent: bool) -> None:
        meta = self._record.meta
        name = " ".join(str(meta.get("name") or self._record.folder.name).split())[:80]
        mark = "SIMULATED " if meta.get("simulated") else ""
        place = _place(self._status, self._cycle, self._load_point)
        self._tell(Alert(f"{mark}{name}: {what}", f"{cause[:MOST_TEXT]}\n{place}", urgent))


def _is_hold_order(event: Event) -> bool:
    return event.kind == "command" and event.data.get("action") in ("hold", "interrupt")


def _place(status: Status, cycle: int, load_point: int) -> str:
    parts = []
    if status.get("steps"):
        parts.append(f"step {status['step']} of {status['steps']}")
    parts.append(f"cycle {cycle} of {status['cycles']}" if status.get("cycles") else f"cycle {cycle}")
    parts.append(f"load point {load_point}")
    return f"At {', '.join(parts)}, after {units.duration(status.get('time', 0.0))}."
