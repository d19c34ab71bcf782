"""How one leg is travelled. Each method is a generator that yields once a tick."""

import math
from collections.abc import Callable, Generator, Mapping
from typing import Literal, NamedTuple

from labctl import units
from labctl.rig.model import Axis, InstrumentSpec
from labctl.sequence.rig_view import LAG, Glide, RigView, Stuck
from labctl.sequence.scope import Curve
from labctl.sequence.seek import Seek
from labctl.sequence.steps import sign

#: Seconds that an actuator has to arrive by itself, and then with the command trimmed.
SETTLE, GIVE_UP = 1.0, 10.0
#: The command is trimmed by at most this share of the target. More would hide a wrong scale.
TRIM = 0.02
#: A push that looks for yield moves by this share of its travel between readings, or by this length in m.
FEELING = 0.02
FIRST_STEP = 4e-5
#: A load point waits for an instrument whose scan period lies between these, in seconds.
#: A quicker one is always fresh. A slower one would hold the test up, and is left out of the load point.
WAITED_PERIODS = (0.05, 10.0)


def waits_at_load_points(instrument: InstrumentSpec) -> bool:
    if instrument.period is None:
        return bool(instrument.inputs)
    return bool(instrument.inputs) and WAITED_PERIODS[0] < instrument.period <= WAITED_PERIODS[1]


class EngineRequest(NamedTuple):
    """What the engine must do before the sequencer is stepped again."""

    kind: Literal["scan", "check", "commit", "pause", "hold", "plan", "done"]
    text: str = ""


Ticks = Generator[EngineRequest | None, None, None]


class Traveller:
    def __init__(self, view: RigView, load_point: Callable[[str], Ticks]) -> None:
        self._view, self._load_point = view, load_point
        #: The seconds of this tick that are not yet used.
        self.dt = 0.0
        #: The interval between load points on the way, if any.
        self.interval: tuple[float, units.Dimension] | None = None
        #: What the operator of a `manual` actuator should aim for.
        self.by_hand: dict[str, object] | None = None
        self._move: Glide | Seek | None = None
        self.mark_load_point()

    @property
    def share(self) -> float:
        """How much of the present move is done."""
        move = self._move
        if isinstance(move, Glide):
            return min(move.elapsed / move.seconds, 1.0) if move.seconds else 1.0
        return move.share if move else 0.0

    def reset(self) -> None:
        self._move = self.by_hand = None

    def mark_load_point(self) -> None:
        self._travelled = self._moved_for = 0.0
        self._force_then: float | None = None

    def wait(self, seconds: float) -> Ticks:
        while seconds > self.dt:
            seconds -= self.dt
            yield None
        self.dt -= seconds

    def _interval_due(self, axis: Axis) -> bool:
        if self.interval is None:
            return False
        size, dimension = self.interval
        if dimension == units.LENGTH:
            return self._travelled >= size * (1 - 1e-6)
        if dimension == units.FORCE and axis.force:
            force = self._view.newest[axis.force]
            self._force_then = force if self._force_then is None else self._force_then
            return abs(force - self._force_then) >= size
        return self._moved_for >= size * (1 - 1e-6)

    def glide(
        self,
        axis: Axis,
        goal: Mapping[str, float],
        rate: float,
        curve: Curve,
        seconds: float = 0.0,
        pace: Callable[[], float] | None = None,
    ) -> Ticks:
        """`pace` gives the share of the rate at which to move now."""
        self._move = glide = Glide(self._view, goal, rate, curve, seconds)
        near = 4 * self._view.rig.actuators[self._view.lead(axis)].tolerance
        top_speed = 0.0
        if glide.length:
            top_speed = glide.length / glide.seconds * (1 if curve == "line" else math.pi / 2)
        while True:
            if pace is not None:
                self.dt *= pace()
            if self.interval is None:
                self.dt = glide.advance(self.dt)
            else:
                dt, before = self.dt, glide.covered
                to_next_point = self.interval[0] - self._travelled
                if to_next_point < dt * top_speed and self.interval[1] == units.LENGTH:
                    dt = min(dt, max(to_next_point, near / 100) / top_speed)
                self.dt = glide.advance(dt)
                self._travelled += glide.covered - before
                self._moved_for += dt - self.dt
                if glide.length - glide.covered > near and self._interval_due(axis):
                    yield from self._load_point("interval")
            if glide.done:
                return
            yield None

    def feel(self, axis: Axis, goal: Mapping[str, float], rate: float, period: float) -> Ticks:
        """Push toward a goal slowly at first, so that an early yield is not overrun.

        `period` is the time between the readings by which yield is seen.
        """
        lead = self._view.lead(axis)

        def pace() -> float:
            step = max(FEELING * abs(self._view.position[lead]), FIRST_STEP)
            return min(step / period / rate, 1.0)

        yield from self.glide(axis, goal, rate, "line", pace=pace)

    def seek(self, axis: Axis, seek: Seek) -> Ticks:
        self._move, before = seek, 0.0
        while not seek.advance(self.dt):
            self._travelled += seek.covered - before
            self._moved_for += self.dt
            before = seek.covered
            yield None
            if seek.share < 0.98 and self._interval_due(axis):
                yield from self._load_point("interval")

    def _misses(self, goal: Mapping[str, float]) -> dict[str, float]:
        """How far each actuator's measured displacement is short of its goal, where that is too far."""
        actuators, values = self._view.rig.actuators, self._view.values
        errors = {name: at - values[actuators[name].feedback] for name, at in goal.items()}
        return {name: error for name, error in errors.items() if not abs(error) <= actuators[name].tolerance}

    def calm(self) -> Ticks:
        """Give the actuators a moment to catch up with their commands."""
        view, waited = self._view, 0.0
        moving = [name for axis in view.rig.axes.values() for name in axis.weights]
        while waited < SETTLE:
            yield None
            if not self._misses({name: view.position[name] for name in moving}):
                return
            waited += self.dt

    def arrive(self, goal: Mapping[str, float], rate: float) -> Ticks:
        """Wait until the measured displacements are at the goal, trimming away a small steady error."""
        view, actuators, waited = self._view, self._view.rig.actuators, 0.0
        lag = LAG + max(view.rig.delay(actuators[name].feedback) for name in goal)
        yield None
        while misses := self._misses(goal):
            waited += self.dt
            for name, error in misses.items() if waited > max(SETTLE, lag) else ():
                actuator = actuators[name]
                most = min(TRIM * abs(goal[name]) + 3 * actuator.tolerance, actuator.following_error / 2)
                step = min(abs(error) / lag, rate, actuator.max_rate) * self.dt * sign(error)
                low, high = (bound - view.origin[name] for bound in actuator.bounds)
                low, high = (
                    max(low + actuator.tolerance, goal[name] - most),
                    min(high - actuator.tolerance, goal[name] + most),
                )
                if low <= view.position[name] + step <= high:
                    view.position[name] += step
                if waited > GIVE_UP + 2 * (lag - LAG):
                    measured, wanted = (
                        view.show(v, actuator.feedback) for v in (goal[name] - error, goal[name])
                    )
                    raise Stuck(
                        f"{name} has stopped at {measured}, not {wanted}; check the hydraulics, "
                        "the controller's span, and the scales in the rig file"
                    )
            yield None

    def hand(
        self, axis: Axis, goals: Mapping[str, tuple[Axis, float]], rate: float, may_go_on: Callable[[], bool]
    ) -> Ticks:
        """Wait while the operator brings each channel to its target, along its axis, if it `may_go_on`.

        `position` runs a little ahead of the measurement, as a pace for a simulated operator.
        """
        view, rig, values = self._view, self._view.rig, self._view.values
        start = {channel: values[channel] for channel in goals}
        last = values[rig.actuators[view.lead(axis)].feedback]
        while True:
            short = False
            for channel, (along, target) in reversed(list(goals.items())):
                lead = rig.actuators[view.lead(along)]
                tolerance = max(3 * view.noise.get(channel, 0.0), 0.005 * abs(target or start[channel]))
                tolerance = lead.tolerance if channel == lead.feedback else tolerance
                heading = sign(target - start[channel])
                if (target - values[channel]) * heading <= tolerance:
                    continue
                short = True
                self.by_hand = {
                    "channel": channel,
                    "start": start[channel],
                    "target": target,
                    "tolerance": tolerance,
                }
                reach = 5 * lead.tolerance + rate * LAG
                at = view.position[lead.name] + heading * rate * self.dt
                at = min(max(at, values[lead.feedback] - reach), values[lead.feedback] + reach)
                if channel == lead.feedback and (at - target) * heading > 0:
                    at = target
                view.position.update(view.goal({along.name: at}))
            if not (short and may_go_on()):
                self.by_hand = None
                return
            yield None
            here = values[rig.actuators[view.lead(axis)].feedback]
            if abs(here - last) > rig.actuators[view.lead(axis)].tolerance:  # noise is no travel
                self._travelled, last = self._travelled + abs(here - last), here
            self._moved_for += self.dt
            if self._interval_due(axis):
                yield from self._load_point("interval")
