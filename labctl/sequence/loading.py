"""Keeps the axial loads at their targets while the protocol runs."""

from collections.abc import Callable, Iterator

from labctl.sequence.axial import AxialLoad, no_load
from labctl.sequence.cursor import Cursor
from labctl.sequence.motion import RigView, Stuck

#: Seconds that an axial actuator has to reach its force, once its command is there.
SETTLE = 20.0


class AxialLoading:
    def __init__(self, view: RigView, cursor: Cursor, loads: list[AxialLoad]) -> None:
        self._view, self._cursor, self.loads = view, cursor, loads

    def _target(self, load: AxialLoad) -> float:
        return load.target(self._view.values) if self._cursor.axial else no_load(load.actuator)

    def track(self, dt: float) -> bool:
        """Bring each command toward its target. False while one lags so far that the cycles must wait."""
        position, ready = self._view.position, True
        for load in self.loads:
            gap = self._target(load) - position[load.actuator.name]
            position[load.actuator.name] += min(max(gap, -load.rate * dt), load.rate * dt)
            ready &= abs(gap) <= load.actuator.tolerance + load.rate * dt
        return ready

    def short(self) -> dict[str, float]:
        """The target of each force channel that is not there yet."""
        targets = [(load.actuator, self._target(load)) for load in self.loads]
        values = self._view.values
        return {a.feedback: t for a, t in targets if abs(values[a.feedback] - t) > a.tolerance}

    def still_on(self) -> list[str]:
        actuators = (load.actuator for load in self.loads)
        return [a.name for a in actuators if abs(self._view.position[a.name] - no_load(a)) > a.tolerance]

    def arrive(self, tick: Callable[[], float]) -> Iterator[None]:
        view, waited = self._view, 0.0
        yield
        while missed := self.short():
            waited += tick()
            for name, target in missed.items() if waited > SETTLE else ():
                measured, wanted = view.show(view.values[name], name), view.show(target, name)
                raise Stuck(f"{name} stays at {measured}, not {wanted}")
            yield
