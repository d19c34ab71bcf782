"""The `earthquake` step and the `opensees` step, and the channels that each has on a rig."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from labctl import units
from labctl.dynamics.ground import Fetch
from labctl.dynamics.keys import EarthquakeKeys, HybridKeys, OpenSeesKeys
from labctl.dynamics.setup import axis_names, initial_stiffness, make_shaking
from labctl.errors import InputError, quoted
from labctl.files import blaming
from labctl.rig.driver_sources import require_live
from labctl.rig.model import Axis, Rig
from labctl.schema import Settings, Text
from labctl.sequence.parameters import Parameters
from labctl.sequence.scope import Leg, Scope
from labctl.sequence.steps import Pass, Step
from labctl.sequence.tables import Defaults, LoadPointsTable

#: The longest scan period, in seconds, of a channel that is read in every time step.
SLOWEST_READING = 2.0


class _MovingKeys(Settings):
    """The keys of other steps that have a meaning here too."""

    rate: Text | None = None
    measure: str | dict[str, str] | None = None
    bound: Text | None = None
    load_points: LoadPointsTable | None = None


#: A reading is the median of at least so many samples, over at least so many seconds.
SAMPLES, READING = 3, 0.1


class EarthquakeTable(EarthquakeKeys, _MovingKeys):
    pass


class OpenSeesTable(OpenSeesKeys, _MovingKeys):
    pass


class Freedom(NamedTuple):
    """One axis of a hybrid step."""

    axis: Axis
    #: The channels of its displacement and its force.
    channel: str
    force: str
    #: Whether `channel` is a sensor on the specimen, and not the actuator's own.
    outside: bool
    tolerance: float


def reading_seconds(rig: Rig | None, freedoms: Sequence[Freedom]) -> float:
    if rig is None:
        return READING
    delays = [rig.delay(name) for freedom in freedoms for name in (freedom.channel, freedom.force)]
    return max(READING, SAMPLES / rig.control_rate, *delays)


class HybridStep(Step):
    """One leg, however many time steps it has."""

    name: str

    def __init__(
        self,
        place: str,
        options: Defaults,
        parameters: Parameters,
        places: Mapping[str, str],
        table: EarthquakeTable | OpenSeesTable,
    ) -> None:
        # The protocol's own load points would stop a response at each of its hundreds of turns.
        points = table.load_points or LoadPointsTable()
        if "at" not in points.model_fields_set:
            points = points.model_copy(update={"at": []})
        super().__init__(place, options.model_copy(update={"load_points": points}), parameters, places)
        self.keys: HybridKeys = table
        if self.bound is None:
            raise InputError(f'{place}.bound: is missing; give the farthest target, as in bound = "100 mm"')
        if self.every and self.every.dimension != units.TIME:
            raise InputError(f'{self.every.place}: should be a time in the motion here, such as "0.5 s"')
        try:
            self.axis_names = axis_names(table)
            self.stiffness = initial_stiffness(table)
        except InputError as error:
            raise InputError(f"{place}.{error}") from None

    def make(self, level: int, index: int, scope: Scope) -> Pass:
        return Pass([Leg("hybrid")])

    def farthest(self, scope: Scope) -> float:
        """The step's bound, in m."""
        assert self.bound is not None
        if scope.searching and scope.rests_on_yield(self.bound):
            raise InputError(
                f"{self.bound.place}: cannot depend on a yield that is found during the test; give a length"
            )
        return self.reach(scope) or 0.0

    def freedoms(self, scope: Scope) -> list[Freedom]:
        found = [self._freedom(scope, scope.axis(name, self.place)) for name in self.axis_names]
        if len({freedom.axis.name for freedom in found}) < len(found):
            raise InputError(f"{self.place}.axes: names one axis twice")
        if scope.rig and len({freedom.channel for freedom in found}) < len(found):
            raise InputError(
                f'{self.place}.measure: needs a channel for each axis, as in {{ x = "a", y = "b" }}'
            )
        return found

    def _freedom(self, scope: Scope, axis: Axis) -> Freedom:
        force = scope.force_gauge(axis, self.place).channel
        gauge = scope.gauge(axis, self.options.measure, units.LENGTH, self.place)
        if gauge.dimension != units.LENGTH:
            raise InputError(
                f"{self.place}.measure: {quoted(gauge.channel)} is {units.describe(gauge.dimension)}; "
                "this step needs a channel that reads a length"
            )
        if scope.rig is None:
            return Freedom(axis, gauge.channel, force, bool(gauge.channel), 0.0)
        actuators = [scope.rig.actuators[name] for name in axis.weights]
        if any(actuator.driver_class.manual for actuator in actuators):
            raise InputError(
                f"{self.place}: needs actuators that labctl drives, and {axis.name} is moved by hand"
            )
        channel = gauge.channel or actuators[0].feedback
        for name in (channel, force):
            self._check_speed(scope.rig, name)
        return Freedom(
            axis, channel, force, bool(gauge.channel), self.keys.tolerance or actuators[0].tolerance
        )

    def _check_speed(self, rig: Rig, channel: str) -> None:
        with blaming(self.place):
            require_live(rig, channel)
        period = rig.period(channel)
        if period is None or period > SLOWEST_READING:
            raise InputError(
                f"{self.place}: {channel} is not read often enough for this step; "
                f'give its instrument a scan of "{SLOWEST_READING:g} s" or less'
            )


class EarthquakeStep(HybridStep):
    def configure(self, table: EarthquakeTable, fetch: Fetch) -> None:
        try:
            self.shaking = make_shaking(table, fetch)
        except InputError as error:
            raise InputError(f"{self.place}.{error}") from None
        self.name = self.shaking.name


class OpenSeesStep(HybridStep):
    name = "OpenSees"

    def configure(self, table: OpenSeesTable) -> None:
        self.address = (table.opensees.host, table.opensees.port)
        #: The sizes of the model's units, in m and N.
        self.length = self._unit("length", table.opensees.length, units.LENGTH)
        self.force = self._unit("force", table.opensees.force, units.FORCE)

    def _unit(self, key: str, text: str, dimension: units.Dimension) -> float:
        with blaming(f"{self.place}.opensees.{key}"):
            unit = units.unit(text)
            if unit.dimension != dimension:
                example = units.standard_unit(dimension)
                raise InputError(f'{quoted(text)} is not a unit of {key}; write one such as "{example}"')
        return unit.factor
