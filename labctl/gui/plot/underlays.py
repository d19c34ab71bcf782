"""What the loop is compared with: a prediction, and an earlier test. Both are put in the plot's own units."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import NamedTuple

from labctl.live.feeds import ChannelChoice, DisplayFeed, Snapshot, Subject
from labctl.live.follower import in_background
from labctl.live.history import Point
from labctl.live.quantities import is_drift, unit_factor


class Prediction(NamedTuple):
    #: Signed, and NaN where unknown: negative, then positive.
    yields: tuple[Point, Point]
    ultimates: tuple[float, float]


def prediction(figures: Mapping[str, float], subject: Subject) -> Prediction | None:
    """It is for the first axis's force, against its displacement or drift. None on any other plot."""
    x, y = subject.x, subject.y
    if not figures or not subject.loops or subject.loops[0][1] != y.name:
        return None
    up, across = unit_factor("N", y.unit), unit_factor("m", x.unit) if subject.loops[0][0] == x.name else None
    if is_drift(x.name) and x.unit and figures.get("height") and (ratio := unit_factor("1", x.unit)):
        across = ratio / figures["height"]
    if up is None:
        return None

    def pair(name: str) -> tuple[float, float]:
        positive = figures.get(name, math.nan)
        return -figures.get(f"negative_{name}", positive) * up, positive * up

    low, high = pair("yield_force")
    reach = figures.get("yield_displacement", math.nan) * (across or math.nan)
    # The file gives one yield displacement; the other way is taken to be as stiff.
    return Prediction(((reach * low / (high or math.nan), low), (reach, high)), pair("ultimate_force"))


class Earlier(NamedTuple):
    snapshot: Snapshot
    factors: tuple[float, float]


class Underlays:
    """Files are opened in the background. `remark` says why something that was asked for is not drawn."""

    def __init__(self, figures: Mapping[str, float] | None = None, feed: DisplayFeed | None = None) -> None:
        #: Stands in for the record's own prediction.
        self.figures, self.feed, self.remark = figures, feed, ""
        self._opening: Future[DisplayFeed] | None = None
        self._reading: Future[Mapping[str, float] | None] | None = None
        self._failure = ""

    @property
    def busy(self) -> bool:
        """Whether something is yet to be read."""
        reading = self.remark.startswith("Reading ") and self.feed is not None
        return bool(self._opening or self._reading or reading)

    def open_earlier(self, open_it: Callable[[], DisplayFeed]) -> None:
        self._opening, self._failure = in_background(open_it), ""

    def open_specimen(self, read: Callable[[], Mapping[str, float] | None]) -> None:
        self._reading, self._failure = in_background(read), ""

    def close(self) -> None:
        """Take the earlier test away."""
        if self.feed:
            in_background(self.feed.close)
        self.feed, self._failure = None, ""

    def _collect(self) -> None:
        try:
            if (reading := self._reading) and reading.done():
                self._reading = None
                self.figures = reading.result()
            if (opening := self._opening) and opening.done():
                self._opening, feed = None, None
                feed = opening.result()
                self.close()
                self.feed = feed
        except Exception as error:  # a bad file must not stop the live picture
            self._failure = str(error) or type(error).__name__

    def earlier(self, subject: Subject) -> Earlier | None:
        """The earlier test's channels of the same names, or for the main loop its own main loop."""
        self._collect()
        self.remark = self._failure or ("Opening…" if self._opening or self._reading else "")
        if (feed := self.feed) is None:
            return None
        feed.start()
        other, names = feed.snapshot.subject, (subject.x.name, subject.y.name)
        if set(names) <= set(other.channels):
            feed.choice = ChannelChoice(*names)
        elif subject.loops[:1] == (names,) and other.loops and other.loops[0][1]:
            feed.choice = ChannelChoice(*other.loops[0])
        else:
            self.remark = self.remark or f"{other.name} is not drawn: it lacks these channels"
            return None
        snapshot = feed.snapshot
        other = snapshot.subject
        if snapshot.loading or snapshot.fault or (other.x.name, other.y.name) != feed.choice[:2]:
            self.remark = self.remark or snapshot.fault or f"Reading {other.name}…"
            return None
        factors = []
        for own, theirs in ((subject.x, other.x), (subject.y, other.y)):
            factor = unit_factor(theirs.unit, own.unit) if bool(own.unit) == bool(theirs.unit) else None
            if factor is None and own.unit and theirs.unit:
                self.remark = (
                    f"{other.name} is not drawn: its {theirs.title} is not in a unit like {own.unit}"
                )
                return None
            if factor is None:
                self.remark = f"{other.name} is drawn unconverted, since one of the two states no unit"
            factors.append(factor or 1.0)
        return Earlier(snapshot, (factors[0], factors[1]))
