"""The two ways to move: to a place, and toward a reading. Positions are from the test's zero."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from labctl import units
from labctl.errors import LabctlError
from labctl.rig.model import Axis, Rig
from labctl.sequence.scope import Curve

#: A move toward a reading gives up after this share of the stroke without progress.
PATIENCE = 0.03
#: The delay allowed for between a command and its effect on a reading, in seconds, beside the scan period.
LAG = 0.25


class Stuck(LabctlError):
    """A move cannot reach its end. The test holds."""


@dataclass
class RigView:
    """The actuators as the sequencer sees them. The engine keeps `values` fresh and sends `position`."""

    rig: Rig
    #: Each actuator's command, in its own coordinates, at the test's zero.
    origin: dict[str, float]
    position: dict[str, float]
    #: The latest calibrated readings, and the noise (one standard deviation) of each.
    values: dict[str, float]
    noise: Mapping[str, float]
    #: The steepest change of each channel with displacement that has been seen.
    slopes: dict[str, float] = field(default_factory=dict)

    def lead(self, axis: Axis) -> str:
        return next(iter(axis.weights))

    def span(self, axis: Axis) -> float:
        low, high = self.travel(axis)
        return high - low

    def travel(self, axis: Axis) -> tuple[float, float]:
        """The stroke along an axis, from the test's zero."""
        ends = [
            sorted((bound - self.origin[name]) / weight for bound in self.rig.actuators[name].bounds)
            for name, weight in axis.weights.items()
        ]
        return max(end[0] for end in ends), min(end[1] for end in ends)

    def goal(self, point: Mapping[str, float]) -> dict[str, float]:
        """Each actuator's position at a point on the axes."""
        goal = {}
        for axis, at in point.items():
            for name, weight in self.rig.axes[axis].weights.items():
                low, high = (bound - self.origin[name] for bound in self.rig.actuators[name].bounds)
                inside = min(max(weight * at, low), high)
                near = abs(inside - weight * at) <= self.rig.actuators[name].tolerance
                goal[name] = inside if near else weight * at
        return goal

    def show(self, value: float, channel: str) -> str:
        return units.show(value, self.rig.quantity(channel).unit)


class Glide:
    """A straight move. All its actuators follow one number, so they cannot drift apart."""

    def __init__(
        self,
        view: RigView,
        goal: Mapping[str, float],
        rate: float,
        curve: Curve = "line",
        seconds: float = 0.0,
    ) -> None:
        """`rate` is the highest speed along the path; `seconds`, if given, takes its place."""
        self._position, self._curve = view.position, curve
        self._moves = [(n, view.position[n], end) for n, end in goal.items() if end != view.position[n]]
        change = {name: abs(end - start) for name, start, end in self._moves}
        along = (
            max(change.get(n, 0.0) / abs(w) for n, w in a.weights.items()) for a in view.rig.axes.values()
        )
        self.length = math.hypot(*along)
        least = max((size / view.rig.actuators[name].max_rate for name, size in change.items()), default=0.0)
        stretch = 1.0 if curve == "line" else math.pi / 2
        self.seconds = max(seconds or stretch * self.length / rate, stretch * least)
        self.elapsed = self.covered = 0.0

    @property
    def done(self) -> bool:
        return self.elapsed >= self.seconds

    def advance(self, dt: float) -> float:
        """Move for `dt` seconds, and return those left over."""
        self.elapsed += dt
        if self.elapsed >= self.seconds:
            for name, _, end in self._moves:
                self._position[name] = end
            self.covered = self.length
            return self.elapsed - self.seconds
        share = self.elapsed / self.seconds
        if self._curve == "out":
            share = math.sin(math.pi / 2 * share)
        elif self._curve == "in":
            share = 1 - math.cos(math.pi / 2 * share)
        elif self._curve == "both":
            share = (1 - math.cos(math.pi * share)) / 2
        for name, start, end in self._moves:
            self._position[name] = start + (end - start) * share
        self.covered = self.length * share
        return 0.0


class Seek:
    """Moves along an axis until a channel reaches a target. The channel must rise with the axis.

    It starts gently, slows as the target nears, stays inside a displacement bound, and raises `Stuck`
    when the reading jumps, runs the wrong way or stops coming nearer.
    """

    def __init__(
        self,
        view: RigView,
        axis: Axis,
        channel: str,
        target: float,
        rate: float,
        bound: float | None = None,
        patience: float | None = None,
    ) -> None:
        self._view, self._axis, self._channel, self._target = view, axis, channel, target
        rig, value = view.rig, view.values[channel]
        lead = rig.actuators[view.lead(axis)]
        self._feedback, self._grain = lead.feedback, 4 * lead.tolerance
        self._rate = min(rate, view.rig.max_rate(axis))
        self._lag = LAG + 3 * (rig.period(channel) or 0.0)
        self._patience = patience or PATIENCE * view.span(axis)
        self.heading = 1 if target > value else -1
        self._gap = self._best = self._last = abs(target - value)
        noise = view.noise.get(channel, 0.0)
        self.tolerance = max(3 * noise, 0.002 * (abs(target) or self._gap))
        self._progress = max(6 * noise, 0.005 * self._gap)
        self._is_length = rig.quantity(channel).dimension == units.LENGTH
        if self._is_length:
            self._progress = max(self._progress, 0.1 * self._patience)
            bound = bound or 1.5 * abs(target) + 2 * self._patience + abs(view.position[lead.name] - value)
        low, high = view.travel(axis)
        end = min(high, bound or math.inf) if self.heading > 0 else max(low, -(bound or math.inf))
        self._end, self._room = end, (end - view.position[lead.name]) * self.heading - lead.tolerance
        self.covered = self._best_at = self._seen_at = 0.0
        self._slope_from = (0.0, self._gap)

    @property
    def share(self) -> float:
        return min(max(1 - self._last / self._gap, 0.0), 1.0) if self._gap else 1.0

    def advance(self, dt: float) -> bool:
        """Move for `dt` seconds. True, with no move, once the target is met."""
        view = self._view
        gap = (self._target - view.values[self._channel]) * self.heading
        self._judge(gap)
        if gap <= self.tolerance:
            return True
        if self.covered >= self._room:
            raise self._stuck(f"the actuator has reached its bound of {view.show(self._end, self._feedback)}")
        slope = view.slopes.get(self._channel, 1.0 if self._is_length else 0.0)
        ahead = min(gap / slope if slope else math.inf, self.covered + self._grain / 4)
        speed = min(self._rate, max(ahead, self._grain / 8) / self._lag)
        move = min(speed * dt, self._room - self.covered)
        self.covered += move
        for name, weight in self._axis.weights.items():
            view.position[name] += weight * self.heading * move
        return False

    def _judge(self, gap: float) -> None:
        if gap != self._last:
            explained = 3 * (self.covered - self._seen_at + self._rate * self._lag) + 2 * self._grain
            if self._is_length and abs(gap - self._last) > explained + self.tolerance:
                raise self._stuck(
                    "its reading jumped by more than the actuator moved; has the sensor fallen?"
                )
            self._last, self._seen_at = gap, self.covered
        if self.covered - self._slope_from[0] >= self._grain:
            slope = (self._slope_from[1] - gap) / (self.covered - self._slope_from[0])
            self._view.slopes[self._channel] = max(slope, 0.98 * self._view.slopes.get(self._channel, 0.0))
            self._slope_from = (self.covered, gap)
        if gap < self._best - self._progress:
            self._best, self._best_at = gap, self.covered
        elif gap > self._best + 0.15 * self._gap + 5 * self.tolerance and self.covered > self._grain:
            raise self._stuck("it is moving away from the target; check its sign, and the specimen")
        elif self.covered - self._best_at > self._patience:
            distance = self._view.show(self._patience, self._feedback)
            raise self._stuck(f"it has come no nearer in {distance} of travel")

    def _stuck(self, why: str) -> Stuck:
        now, target = (
            self._view.show(v, self._channel) for v in (self._view.values[self._channel], self._target)
        )
        return Stuck(f"{self._channel} reads {now} and cannot reach {target}: {why}")
