"""A load point's scan: asking every scanner, and waiting for them."""

import math

from labctl.engine.hardware.acquisition import Acquisition, Feed

#: Seconds that a load point waits for a scanner that has failed to come back.
PATIENCE = 20.0
#: A peak also waits for a reading from each polled instrument that is at least this quick, in seconds,
#: taken this long after the actuator came to rest: such modules repeat their last conversion for a while.
POLLED, FRESH = 1.0, 0.25
#: Seconds at rest before zeroing: longer than a quick instrument's mean reaches back.
ZEROING = 1.5


class Scans:
    def __init__(self, acquisition: Acquisition) -> None:
        self._feeds = [f for f in acquisition.feeds.values() if f.worker.spec.period is None and f.stream]
        self._polled = [
            feed
            for feed in acquisition.feeds.values()
            if feed.stream and not feed.worker.inline and (feed.worker.spec.period or math.inf) <= POLLED
        ]
        self._timed = [feed for feed in acquisition.feeds.values() if feed.stream and feed not in self._feeds]
        self._tickets: dict[Feed, int] = {}
        #: Scanners that are no longer waited for, until they answer again.
        self._given_up: set[Feed] = set()
        #: The kind of load point that is being scanned; empty if none is.
        self.kind = ""
        self.start = 0.0
        #: Whether it counts as a load point.
        self.numbered = True
        #: Seconds that a load point takes, judging by the last.
        self.usual = 0.0

    def begin(self, kind: str, now: float, numbered: bool = True) -> None:
        self.kind = kind
        self.start = now
        self.numbered = numbered
        self._given_up = {feed for feed in self._given_up if feed.down_since is not None}
        self._tickets = {feed: feed.worker.ask_for_scan() for feed in self._feeds}

    def waiting(self) -> list[Feed]:
        feeds = [f for f, ticket in self._tickets.items() if f.scanned < ticket and f not in self._given_up]
        if self.kind in ("peak", "target"):
            feeds += [f for f in self._polled if f.last_time < self.start + FRESH and f.down_since is None]
        elif self.kind == "zeroing":
            feeds += [f for f in self._timed if f.last_time < self.start + ZEROING and f.down_since is None]
        return feeds

    def overdue(self, now: float) -> list[str]:
        """Give up on the scanners that stay down, and name them."""
        if now - self.start < PATIENCE:
            return []
        down = [feed for feed in self.waiting() if feed.down_since is not None]
        self._given_up.update(down)
        return [feed.name for feed in down]

    def end(self) -> str:
        kind, self.kind = self.kind, ""
        return kind
