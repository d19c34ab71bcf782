"""For a move toward a slow sensor: where the axis was when a reading was taken, and how far to trust it."""

import math
from bisect import bisect_right

from labctl.sequence.rig_view import LAG, RigView

#: When a wait brings nothing new, the axis may go on by this share of its travel, or by this length in m.
FARTHER = 0.05
LEAST_FARTHER = 0.001
#: On new ground, a move to a load goes only this share beyond the place of its last reading.
AHEAD = 0.25


class LateReadings:
    """Places are along the move's heading."""

    def __init__(
        self, view: RigView, channel: str, lag: float, at: float, gap: float, frontier: float = math.inf
    ) -> None:
        """`lag` is the longest time, in seconds, from a command to the reading that shows it.

        `frontier` is for a move to a load: how far the axis has been before.
        """
        self._frontier = frontier
        self._view = view
        self._channel = channel
        self._lag = lag
        period = view.rig.period(channel) or 0.0
        #: On a ramp, the filter gives the reading before the newest. The actuator lags its command too.
        self._age = view.rig.delay(channel) - 2 * period + LAG / 2
        self._patience = lag + period
        self._times = [view.now]
        self._places = [at]
        #: The place and the gap to the target, at the last two readings that came nearer.
        self._nearer = [(at, gap)]
        self._extra = 0.0
        self._waiting_since: float | None = None

    def note(self, at: float) -> None:
        """Call at every tick, before the axis moves."""
        now = self._view.now
        self._times.append(now)
        self._places.append(at)
        if now - self._times[len(self._times) // 2] > 2 * self._lag:
            del self._times[: len(self._times) // 2], self._places[: len(self._places) // 2]

    def _place_at(self, time: float) -> float:
        return self._places[max(bisect_right(self._times, time) - 1, 0)]

    def place_of_reading(self) -> float:
        return self._place_at(self._view.read_at(self._channel) - self._age)

    def unseen(self) -> float:
        """The travel that the readings may not show yet."""
        return self._places[-1] - self._place_at(self._view.now - self._lag)

    def came_nearer(self, gap: float) -> None:
        self._nearer = [self._nearer[-1], (self.place_of_reading(), gap)]
        self._extra = 0.0
        self._waiting_since = None

    def room(self, slope: float, least: float) -> float:
        """How much farther the axis may go, before it has gone far enough and must wait for a reading.

        The last reading may be from a sensor that stuck before it was taken, so the one before counts too.
        If the wait brings nothing, as in the pins' slack, the axis may go a little farther.
        """
        at = self._places[-1]
        now = self._view.now
        end = min(place + max(gap / slope, least) for place, gap in self._nearer)
        # A first small force tells little of the stiffness beyond the pins' slack.
        known = max(self._nearer[-1][0], self._frontier)
        end = min(end, known + max(AHEAD * known, LEAST_FARTHER)) + self._extra
        if at < end - 1e-9:
            self._waiting_since = None
        elif self._waiting_since is None:
            self._waiting_since = now
        elif now - self._waiting_since > self._patience:
            step = min(max(FARTHER * abs(at), LEAST_FARTHER), max(self._nearer[-1][1] / slope, least))
            self._extra += at - end + step
        return max(end - at, 0.0)
