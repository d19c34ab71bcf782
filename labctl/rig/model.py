"""A rig, once its file has been checked. Every number is in SI."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from labctl.expression import Expression
from labctl.rig.calibration import Calibration
from labctl.rig.cameras import Camera
from labctl.rig.interfaces import Actuator, Input, Instrument, Signal
from labctl.rig.monitoring import Monitoring
from labctl.units import FORCE, LENGTH, Dimension, has_force

Action = Literal["warn", "hold", "unload", "stop"]
Range = tuple[float, float]


@dataclass(frozen=True)
class InstrumentSpec:
    name: str
    driver: str
    driver_class: type[Instrument]
    address: str
    #: Seconds between sweeps; None for load points only.
    period: float | None
    settings: Any
    #: In the order of the columns of its stream.
    inputs: tuple[Input, ...]
    outputs: tuple[str, ...]
    #: The `scan` that the rig file gives, which may be shorter than `period`.
    stated_period: float | None = None

    @cached_property
    def clocked(self) -> bool:
        """Whether it samples on its own clock, which may be faster than the control tick."""
        return getattr(self.driver_class, "clocked", False)

    @property
    def repeats_for(self) -> float:
        """Seconds for which it may repeat a reading, because it converts its inputs in turn."""
        conversion: float = getattr(self.driver_class, "conversion_time", 0.0)
        return conversion * min(len(self.inputs), 8)

    @property
    def record_only(self) -> bool:
        """Whether its readings arrive too late to be waited for or acted on."""
        return getattr(self.driver_class, "record_only", False)


@dataclass(frozen=True)
class Channel:
    """A calibrated input."""

    name: str
    instrument: str
    port: str
    signal: Signal
    calibration: Calibration
    dimension: Dimension
    unit: str
    #: True to zero it at the start, False never to, or the raw reading that is zero.
    zero: bool | float
    yield_strain: float | None
    #: The sensor's working range before zeroing. A reading outside it is flagged as saturated.
    range: Range | None
    #: Its keys as typed, so that a correction can be checked like the file.
    typed: dict[str, Any]


@dataclass(frozen=True)
class Derived:
    name: str
    expression: Expression
    dimension: Dimension
    unit: str
    #: The measured channels that it rests on, directly or through other derived ones.
    sources: frozenset[str]


@dataclass(frozen=True)
class ActuatorSpec:
    name: str
    driver: str
    driver_class: type[Actuator]
    settings: Any
    control: Literal["displacement", "force"]
    #: Its feedback channels. The one that it is controlled on is never None.
    displacement: str | None
    force: str | None
    #: Bounds on its position, in its own coordinates. Optional under force control.
    stroke: Range | None
    #: Bounds on its command: the stroke (under force control, `force_range`), cut to the output's range.
    bounds: Range
    max_rate: float
    #: How near the feedback must come for a target to count as met.
    tolerance: float
    following_error: float
    #: Its rated force, if given.
    capacity: float | None
    #: The smallest change that its output can make.
    step: float = 0.0
    #: Whether `following_error` is the user's own figure.
    following_error_stated: bool = False

    def agreement(self, command: float) -> float:
        """How near its feedback must be, at rest, to bear a command out. Scales may differ by a little."""
        return min(10 * self.tolerance + 0.025 * abs(command), self.following_error)

    def allows(self, command: float, start: float) -> bool:
        """The one stroke rule. An actuator that starts outside its bounds may still be brought back in."""
        low, high = self.bounds
        return low <= command <= high or min(low, start) - 1e-12 <= command <= max(high, start) + 1e-12

    def bound_name(self, command: float) -> str:
        """What it is that keeps a command from going as far as this."""
        given = self.stroke if self.control == "displacement" and self.stroke else None
        if given is None:
            return "force_range"
        return "output range" if given[0] <= command <= given[1] else "stroke"

    @cached_property
    def feedback(self) -> str:
        name = self.displacement if self.control == "displacement" else self.force
        assert name is not None
        return name


@dataclass(frozen=True)
class Axis:
    """A direction of loading: moving it by d moves each actuator by its weight times d."""

    name: str
    weights: dict[str, float]
    #: The channels of its hysteresis loop. The force is positive toward positive displacement.
    displacement: str
    force: str | None


@dataclass(frozen=True)
class Limit:
    channel: str
    low: float
    high: float
    action: Action
    debounce: float


@dataclass(frozen=True)
class Safety:
    #: A channel that reads above `interlock_level` while all is well.
    interlock: str | None
    interlock_level: float
    #: A digital output that is toggled while the engine lives.
    heartbeat: str | None
    #: Seconds after which the lab's relay drops out, if the heartbeat stops.
    heartbeat_timeout: float
    #: The share of the greatest force so far whose sudden loss is a trip; None if switched off.
    load_drop: float | None


@dataclass(frozen=True)
class Rig:
    """A checked rig file."""

    name: str
    #: The file's name as given, and its text as typed.
    file: str
    text: str
    #: The rows of its `channel_sheet`, if any, so that a record needs no other file.
    sheet: tuple[dict[str, Any], ...]
    control_rate: float
    instruments: dict[str, InstrumentSpec]
    actuators: dict[str, ActuatorSpec]
    axes: dict[str, Axis]
    channels: dict[str, Channel]
    #: Each comes after those that it uses.
    derived: dict[str, Derived]
    limits: tuple[Limit, ...]
    safety: Safety
    cameras: dict[str, Camera]
    #: The `[sim]` table, which the simulator checks.
    sim: dict[str, Any]
    monitoring: Monitoring = field(default_factory=Monitoring)

    def quantity(self, name: str) -> Channel | Derived:
        return self.channels[name] if name in self.channels else self.derived[name]

    def dimensions(self) -> dict[str, Dimension]:
        return {name: self.quantity(name).dimension for name in (*self.channels, *self.derived)}

    def loop_channels(self) -> tuple[str | None, str | None]:
        """The displacement and force of the first axis; with no actuator, the first of each kind."""
        first = {dimension: name for name, dimension in reversed(self.dimensions().items())}
        axis = next(iter(self.axes.values()), None)
        return axis.displacement if axis else first.get(LENGTH), (axis.force if axis else None) or first.get(
            FORCE
        )

    def single_axis(self, actuator: str) -> Axis:
        """An axis that moves one actuator alone."""
        spec = self.actuators[actuator]
        return Axis(actuator, {actuator: 1.0}, spec.feedback, spec.force)

    def paired_axes(self) -> list[Axis]:
        """For each actuator that shares an axis with others: an axis that moves it alone."""
        shared = (axis for axis in self.axes.values() if len(axis.weights) > 1)
        return [self.single_axis(name) for axis in shared for name in axis.weights]

    def max_rate(self, axis: Axis) -> float:
        """The speed along an axis at which the first of its actuators reaches its own limit."""
        return min(self.actuators[name].max_rate / abs(weight) for name, weight in axis.weights.items())

    def sources(self, name: str) -> frozenset[str]:
        """The measured channels behind a channel, derived or not."""
        return self.derived[name].sources if name in self.derived else frozenset([name])

    def is_load(self, name: str) -> bool:
        """Whether a channel measures load: a force, a moment, a stress, or a formula of those alone."""
        if has_force(self.quantity(name).dimension):
            return True
        sources = self.sources(name)
        return bool(sources) and all(has_force(self.channels[source].dimension) for source in sources)

    def calculate(self, name: str, values: Mapping[str, float]) -> float:
        """A channel's value if the channels in `values` read that, and every other measured one reads 0."""
        known = dict.fromkeys(self.sources(name), 0.0) | dict(values)
        for derived in self.derived.values():
            if derived.name not in known and derived.expression.names <= known.keys():
                known[derived.name] = float(derived.expression(known))
        return known[name]

    def at_force(self, name: str, axis: Axis, force: float) -> float:
        """The size of a force, a moment or a stress when an axis carries `force`; 0 if that is not known."""
        if self.quantity(name).dimension == FORCE:
            return force
        return abs(self.calculate(name, {axis.force: force})) if axis.force else 0.0

    def column(self, instrument: str, port: str) -> int:
        """Where a port stands in its instrument's sweeps."""
        return [item.port for item in self.instruments[instrument].inputs].index(port)

    def delay(self, name: str) -> float:
        """How many seconds old a filtered reading may be. 0 for a channel that is read at load points."""
        instruments = [self.instruments[self.channels[source].instrument] for source in self.sources(name)]
        delays = [spec.repeats_for + 3 * spec.period for spec in instruments if spec.period is not None]
        return max(delays, default=0.0)

    def period(self, name: str) -> float | None:
        """Seconds between fresh values of a channel; None if it is read at load points only."""
        periods = [self.instruments[self.channels[source].instrument].period for source in self.sources(name)]
        return None if None in periods else max((period or 0.0 for period in periods), default=0.0)
