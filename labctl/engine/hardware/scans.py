"""A load point's scan: asking every scanner, and waiting until each instrument has been read there."""

from labctl.engine.hardware.acquisition import Acquisition
from labctl.engine.hardware.feed import Feed
from labctl.sequence.travel import waits_at_load_points

#: Seconds that a load point waits for a scanner that has failed to come back.
PATIENCE = 20.0
#: A sweep counts if it began this long after the actuator came to rest, in seconds.
#: Some modules repeat their last conversion for a while.
FRESH = 0.25
#: Seconds at rest before zeroing: longer than a quick instrument's mean reaches back.
ZEROING = 1.5


class Scans:
    def __init__(self, acquisition: Acquisition) -> None:
        reading = [
            feed for feed in acquisition.feeds.values() if feed.stream and not feed.worker.spec.record_only
        ]
        #: Those that sweep when asked, and those that sweep by the clock.
        self._scanners = [feed for feed in reading if feed.worker.spec.period is None]
        self._timed = [feed for feed in reading if feed not in self._scanners]
        #: The slow ones among those, each with the seconds after which its sweep is fresh.
        self._slow = [
            (feed, max(FRESH, feed.worker.spec.repeats_for))
            for feed in self._timed
            if waits_at_load_points(feed.worker.spec)
        ]
        self._tickets: dict[Feed, int] = {}
        #: Instruments that are no longer waited for, until they answer again.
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
        self._tickets = {feed: feed.worker.ask_for_scan() for feed in self._scanners}

    def waiting(self) -> bool:
        """Whether the scan still waits for an instrument."""
        for feed, ticket in self._tickets.items():
            if feed.scanned < ticket and feed not in self._given_up:
                return True
        return bool(self._awaited())

    def _awaited(self) -> list[Feed]:
        feeds = [feed for feed, ticket in self._tickets.items() if feed.scanned < ticket]
        if self.kind == "zeroing":
            feeds += [f for f in self._timed if f.last_time < self.start + ZEROING and f.down_since is None]
        elif self.kind != "timed":
            for feed, fresh_after in self._slow:
                if feed.last_time < self.start + fresh_after and feed.down_since is None:
                    feeds.append(feed)
        return [feed for feed in feeds if feed not in self._given_up]

    def overdue(self, now: float) -> list[str]:
        """Give up on the instruments that stay down or silent, and name them."""
        if now - self.start < PATIENCE:
            return []
        lost = []
        for feed in self._awaited():
            period = feed.worker.spec.period
            if feed.down_since is not None or (period and now - self.start > PATIENCE + 3 * period):
                lost.append(feed)
        self._given_up.update(lost)
        return [feed.name for feed in lost]

    def missed(self) -> list[str]:
        """The instruments that this scan went without."""
        lost = self._given_up | {feed for feed in self._timed if feed.down_since is not None}
        return sorted(feed.name for feed in lost)

    def end(self) -> str:
        kind = self.kind
        self.kind = ""
        return kind
