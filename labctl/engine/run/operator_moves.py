"""Moves outside the protocol: jogging, and unloading. Each yields once a tick."""

from collections.abc import Callable, Iterator

from labctl.rig.model import ActuatorSpec, Axis
from labctl.sequence.axial import no_load
from labctl.sequence.motion import LAG, Glide, RigView, Seek

#: Gives the length of the present tick.
Tick = Callable[[], float]


def wait(seconds: float, tick: Tick) -> Iterator[None]:
    while seconds > 0:
        yield
        seconds -= tick()


def jog(view: RigView, axis: Axis, distance: float, rate: float, tick: Tick) -> Iterator[None]:
    goal = {name: view.position[name] + weight * distance for name, weight in axis.weights.items()}
    glide = Glide(view, goal, rate)
    while not glide.done:
        glide.advance(tick())
        yield


def unload(view: RigView, axes: list[Axis], rate: float, tick: Tick) -> Iterator[None]:
    """To zero force. Unloading one axis may load another, so several go round twice."""
    watched = [limit.channel for limit in view.rig.limits] + [axis.force for axis in axes if axis.force]
    slowest = max(min(view.rig.period(channel) or 0.0, 1.0) for channel in watched)
    for axis in axes * min(len(axes), 2):
        assert axis.force is not None
        yield from wait(LAG + 2 * slowest, tick)  # for the actuator to stop, and the readings to show it
        seek = Seek(view, axis, axis.force, 0.0, rate)
        while not seek.advance(tick()):
            yield


def ramp_load(view: RigView, actuator: ActuatorSpec, target: float | None, tick: Tick) -> Iterator[None]:
    """Bring a force-controlled actuator's command to `target`, or by default to no load."""
    target = no_load(actuator) if target is None else target
    while abs(gap := target - view.position[actuator.name]) > 1e-9:
        most = actuator.max_rate / 2 * tick()
        view.position[actuator.name] += min(max(gap, -most), most)
        yield
