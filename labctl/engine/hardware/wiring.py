"""Calls to the instruments' outputs, and the inputs that read an output back."""

import math
import statistics
from collections.abc import Callable
from functools import cache
from typing import Any

from labctl.engine.hardware.acquisition import Acquisition
from labctl.engine.hardware.feed import NAN, Feed
from labctl.engine.hardware.outliers import without_outliers
from labctl.errors import InstrumentError
from labctl.rig.interfaces import OutputRange


class InstrumentDown(InstrumentError):
    def __init__(self, feed: Feed) -> None:
        super().__init__(f"{feed.name}: {feed.detail or 'not connected'}")
        self.outage = feed.outage


class RigWiring:
    """The `Wiring` of the actuator drivers. A call that fails marks its instrument as down."""

    def __init__(self, acquisition: Acquisition) -> None:
        self._acquisition = acquisition
        self._feed_of = cache(acquisition.feed_of)
        #: When a command last changed, by labctl's doing or not.
        self.changed_at = -math.inf

    def output_range(self, reference: str) -> OutputRange:
        feed, port = self._feed_of(reference)
        return feed.worker.outputs.output_range(port)

    def write(self, reference: str, value: float) -> None:
        feed, port = self._feed_of(reference)
        self.changed_at = self._acquisition.now
        self._call(feed, feed.worker.outputs.write, port, value)

    def write_line(self, reference: str, high: bool) -> None:
        """Set a digital output, which carries no command."""
        feed, port = self._feed_of(reference)
        self._call(feed, feed.worker.outputs.write, port, float(high))

    def read_output(self, reference: str) -> float | None:
        feed, port = self._feed_of(reference)
        value: float | None = self._call(feed, feed.worker.outputs.read_output, port)
        return value

    def release_watchdog(self, feed: Feed) -> None:
        self._call(feed, feed.worker.release_watchdog)

    def _call(self, feed: Feed, method: Callable[..., Any], *arguments: Any) -> Any:
        if not feed.online:
            raise InstrumentDown(feed)
        try:
            if feed.worker.inline:
                return method(*arguments)
            with feed.worker.lock:
                return method(*arguments)
        except Exception as error:
            self._acquisition.fail(feed, feed.worker.explain(error))
            raise InstrumentDown(feed) from None

    def latest(self, reference: str) -> float:
        feed, port = self._feed_of(reference)
        return feed.raw[feed.ports[port]]

    def steady(self, reference: str) -> float:
        feed, port = self._feed_of(reference)
        # Readings from before the last change would drag the mean back along the ramp.
        since = (feed.last_sweep - self.changed_at) / (feed.stride * (feed.worker.spec.period or math.inf))
        if not feed.recent or not since >= 2:
            return NAN
        readings = [raw[feed.ports[port]] for raw in feed.recent][-int(min(since - 1, 8)) :]
        return statistics.fmean(without_outliers(readings))
