"""What is left of a protocol: its peaks, its duration, its steering sensors, and whatever would stop it."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from labctl import units
from labctl.sequence.earthquake_rehearsal import EarthquakeRehearsal
from labctl.sequence.scope import Leg
from labctl.sequence.steps import Step
from labctl.units import LENGTH, Dimension

#: The longest scan period, in seconds, of a channel that ends a leg.
SLOWEST_TARGET = 2.0
MAX_PICTURE = 20_000


class Steered(NamedTuple):
    """A sensor on whose readings the test's moves depend."""

    axis: str
    #: The size of the first target on it; 0 if none is known.
    size: float
    #: Whether a move goes on until it reads something other than zero.
    loads: bool
    #: False for a channel that only an axial load follows. It need not rise with the axis.
    moves_with_axis: bool = True
    #: The stated strength along its axis; 0 if none is stated.
    strength: float = 0.0
    #: The `patience` of the next step that moves; 0 if none is stated.
    patience: float = 0.0
    #: True for a force that only `unload` would steer by.
    standby: bool = False


@dataclass
class StepPlan:
    """What one step asks of one axis, for preflight."""

    step: Step
    axis: str
    #: Its first leg that ends on a reading, for each channel; and the sizes of all targets on each.
    seeks: dict[str, Leg] = field(default_factory=dict)
    levels: dict[str, dict[float, None]] = field(default_factory=dict)
    #: The least and greatest of its targets on the actuator's own displacement.
    travel: tuple[float, float] | None = None
    #: For a hybrid step: the channel on which its targets are met, and their bound.
    hybrid: tuple[str, float] | None = None
    awaits_yield: bool = False


@dataclass
class Plan:
    """The legs from a cursor to the end."""

    #: The time at the start, then at the end of each leg, on the plan's own axis.
    times: list[float]
    #: Each axis at those times; NaN where a leg ends on a reading of another kind.
    positions: dict[str, list[float]]
    #: What the positions are. With `relative`, they are multiples of that parameter.
    dimension: Dimension = LENGTH
    relative: str = ""
    #: The number of the last cycle.
    cycles: int = 0
    load_points: int = 0
    #: Whether every leg's length is known, and whether the specimen may end a step early or late.
    timed: bool = True
    open_ended: bool = False
    #: Whether any target rests on a yield that is not yet found.
    awaits_yield: bool = False
    #: The least and greatest displacement of each axis, as far as they are known, and its highest rate.
    extremes: dict[str, tuple[float, float]] = field(default_factory=dict)
    rates: dict[str, float] = field(default_factory=dict)
    #: The channels that end legs, with the least and greatest target on each.
    targets: dict[str, tuple[float, float]] = field(default_factory=dict)
    steering: dict[str, Steered] = field(default_factory=dict)
    steps: dict[tuple[int, str], StepPlan] = field(default_factory=dict)
    smallest_peak: float = math.inf
    #: Each earthquake on a model; and which of `positions` come from those, and so are no planned peaks.
    rehearsals: list[EarthquakeRehearsal] = field(default_factory=list)
    rehearsed: set[int] = field(default_factory=set)
    #: Why it cannot run, and what deserves a second look.
    refusals: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def greatest(self, axis: str) -> float:
        """The greatest displacement that is planned on an axis, on any sensor; 0 if none is known."""
        sizes = [0.0, *map(abs, self.extremes.get(axis, ()))]
        for part in self.steps.values():
            for channel, leg in part.seeks.items():
                if part.axis == axis and leg.dimension == LENGTH:
                    sizes += map(abs, part.levels.get(channel, ()))
        return max(sizes)

    def steer(self, channel: str, axis: str, size: float, loads: bool) -> None:
        known = self.steering.get(channel)
        if known is None or not known.moves_with_axis:
            followed = known is not None  # by an axial load
            self.steering[channel] = Steered(axis, size, loads or followed)
        elif (size and not known.size) or (loads and not known.loads):
            self.steering[channel] = known._replace(size=known.size or size, loads=known.loads or loads)

    def peaks(self, axis: str | None = None) -> list[float]:
        """An axis's signed turning points. The end counts as one unless it is back at zero."""
        values = self.positions[axis] if axis else next(iter(self.positions.values()), [])
        path: list[float] = []
        for index, value in enumerate(values):
            if index in self.rehearsed or math.isnan(value) or (path and value == path[-1]):
                continue
            if len(path) > 1 and (value - path[-1]) * (path[-1] - path[-2]) > 0:
                path.pop()
            path.append(value)
        return path[1:] if path and path[-1] else path[1:-1]

    def picture(self, past: dict[str, Any] | None = None) -> dict[str, Any]:
        """For the record. It goes on from the part of `past` that lies before its own start."""
        unit = self.relative or units.standard_unit(self.dimension)
        columns = {"": self.times, **self.positions}
        if past and past["unit"] == unit:
            count = sum(time < self.times[0] for time in past["time"])
            old = {"": past["time"], **past["axes"]}
            columns = {name: old.get(name, [0.0] * count)[:count] + new for name, new in columns.items()}
        # An odd stride lands on every part of a four-legged cycle in turn.
        stride = (len(columns[""]) // MAX_PICTURE) | 1
        thinned = {name: values[:-1:stride] + values[-1:] for name, values in columns.items()}
        return {"time": thinned.pop(""), "axes": thinned, "unit": unit}
