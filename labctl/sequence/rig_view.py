"""The rig as the sequencer sees it, and a move to a place. Positions are from the test's zero."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from labctl import units
from labctl.errors import LabctlError
from labctl.rig.model import Axis, Rig
from labctl.sequence.scope import Curve

#: The delay allowed for between a command and its effect on a reading, in seconds, beside the scan period.
LAG = 0.25


class Stuck(LabctlError):
    """A move cannot reach its end. The test holds."""


@dataclass
class RigView:
    """The actuators as the sequencer sees them. The engine keeps the readings fresh and sends `position`."""

    rig: Rig
    #: Each actuator's command, in its own coordinates, at the test's zero.
    origin: dict[str, float]
    position: dict[str, float]
    #: Calibrated readings, filtered so that no single one decides anything.
    values: Mapping[str, float]
    #: The noise of each channel (one standard deviation), and how far hum may move it.
    noise: Mapping[str, float]
    hum: Mapping[str, float]
    #: The newest readings, unfiltered, and the time at which a channel's was taken.
    newest: Mapping[str, float]
    read_at: Callable[[str], float]
    #: The commands as last sent, in each actuator's own coordinates.
    sent: Mapping[str, float]
    now: float = 0.0
    #: Whether a steering sensor has just jumped. Nothing may be learnt or decided until that is settled.
    doubted: bool = False
    #: Gives the load cells that have suddenly lost their load. No move may seek a force on them.
    dropped: Callable[[], list[str]] = list
    #: How steeply each channel has lately changed with the actuator's travel.
    slopes: dict[str, float] = field(default_factory=dict)

    def lead(self, axis: Axis) -> str:
        return next(iter(axis.weights))

    def place(self, axis: Axis) -> float:
        """Where an axis has been sent. Of a pair, the actuator that is nearer to zero counts."""
        return min((self.position[name] / weight for name, weight in axis.weights.items()), key=abs)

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

    def flutter(self, channel: str, size: float) -> float:
        """How far a reading may wander while nothing moves. `size` is that of the readings that matter."""
        return max(6 * self.noise.get(channel, 0.0), min(self.hum.get(channel, 0.0), 0.025 * size))

    def refuse_if_dropped(self, channel: str | None) -> None:
        """After a sudden loss of load, the specimen is broken or the load cell is wrong."""
        for name in self.dropped():
            if channel and name in self.rig.sources(channel):
                raise Stuck(
                    f"{name} has suddenly lost load, so a move or an axial load that depends on it may "
                    "go too far. Look at the specimen and the load cell. "
                    f"If its reading is correct, give the order: trust {name}"
                )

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
