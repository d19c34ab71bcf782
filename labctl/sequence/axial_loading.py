"""Keeps the axial loads at their targets: while the protocol runs, and while the operator jogs or unloads."""

import math
from collections.abc import Callable, Iterator

from labctl.rig.model import Range
from labctl.sequence.axial import AxialLoad, no_load
from labctl.sequence.cursor import Cursor
from labctl.sequence.rig_view import LAG, RigView, Stuck

#: Seconds for which an axial load may be away from its command, before the test holds.
SETTLE = 20.0
#: Seconds after which a steady error is trimmed out of the command, and the greatest share that is.
TRIM_AFTER = 1.0
TRIM = 0.025
#: Other loading waits while the reading is more than this share from the command.
LAGGING = 0.1


class AxialLoading:
    """The cursor keeps which loads are being held, and the trim of each."""

    def __init__(self, view: RigView, cursor: Cursor, loads: list[AxialLoad]) -> None:
        self._view = view
        self._cursor = cursor
        self.loads = loads
        self._lagged = 0.0

    def _target(self, load: AxialLoad) -> float:
        return load.target(self._view.values) if self._cursor.axial else no_load(load.actuator)

    def _command(self, load: AxialLoad) -> float:
        """The target, trimmed so that the reading meets it."""
        target = self._target(load)
        trim = self._cursor.axial_trim.get(load.actuator.name, 0.0)
        if not trim or not self._cursor.axial:
            return target
        low, high = load.actuator.bounds
        return min(max(target * (1 + trim), min(low, target)), max(high, target))

    def _ramp(self, load: AxialLoad, dt: float) -> bool:
        """Bring the command toward its target. True once it is near."""
        name = load.actuator.name
        gap = self._command(load) - self._view.position[name]
        most = load.rate * dt
        self._view.position[name] += min(max(gap, -most), most)
        return abs(gap) <= load.actuator.tolerance + most

    def _lags(self, load: AxialLoad) -> bool:
        spec = load.actuator
        allowed = LAGGING * abs(self._target(load)) + 2 * spec.tolerance + load.rate * LAG
        if spec.following_error_stated:
            allowed = max(allowed, spec.following_error)
        return abs(self._view.values[spec.feedback] - self._view.position[spec.name]) > allowed

    def track(self, dt: float) -> bool:
        """For a tick of the protocol. False while a command or a reading lags so far that it must wait."""
        ready = True
        for load in self.loads:
            for channel in load.channels if self._cursor.axial else ():
                self._view.refuse_if_dropped(channel)
            if load.channels and self._view.doubted:
                continue  # it follows no reading that may be a shift
            if not self._lags(load):
                ready &= self._ramp(load, dt)
                continue
            self._lagged += dt
            if self._lagged > SETTLE:
                self._lagged = 0.0
                raise self._stuck(load.actuator.feedback, self._view.position[load.actuator.name])
            return False
        self._lagged = 0.0
        return ready

    def following(self) -> list[AxialLoad]:
        """The loads that go on following other channels while the operator jogs or unloads.

        One that is not on, or that the operator has taken over, stays as it is.
        """
        held = [
            load for load in self.loads if load.channels and load.actuator.name in self._cursor.axial_held
        ]
        return [load for load in held if self._is_on(load)]

    def _is_on(self, load: AxialLoad) -> bool:
        spec = load.actuator
        target = abs(self._target(load))
        resting = abs(load.target(dict.fromkeys(load.channels, 0.0)))
        missing = target - abs(self._view.position[spec.name])
        return missing <= LAGGING * max(target, resting) + 2 * spec.tolerance and not self._lags(load)

    def follow(self, loads: list[AxialLoad], dt: float) -> bool:
        """For a tick of a jog or an unload. False while a command lags so far that the move must wait."""
        ready = True
        for load in loads:
            if math.isfinite(self._target(load)):
                ready &= self._ramp(load, dt)
        return ready

    def hold_all(self) -> None:
        self._cursor.axial_held = [load.actuator.name for load in self.loads]

    def let_go(self, actuator: str) -> None:
        """The operator has taken this load over, until the protocol next moves."""
        self._cursor.axial_held = [name for name in self._cursor.axial_held if name != actuator]

    def envelope(self, loads: list[AxialLoad]) -> dict[str, Range]:
        travel = {}
        for load in loads:
            spec = load.actuator
            ends = [self._view.position[spec.name], no_load(spec)]
            ends += spec.bounds if load.channels else [load.target({}) * (1 + TRIM), load.target({})]
            travel[spec.name] = (min(ends), max(ends))
        return travel

    def short(self) -> dict[str, float]:
        """The target of each force channel that is not there yet."""
        targets = [(load.actuator, self._target(load)) for load in self.loads]
        values = self._view.values
        return {a.feedback: target for a, target in targets if abs(values[a.feedback] - target) > a.tolerance}

    def still_on(self) -> list[str]:
        actuators = (load.actuator for load in self.loads)
        return [a.name for a in actuators if abs(self._view.position[a.name] - no_load(a)) > a.tolerance]

    def arrive(self, tick: Callable[[], float]) -> Iterator[None]:
        """Wait until each reading is at its target. This runs only at ticks at which `track` is ready."""
        waited = 0.0
        yield
        while missed := self.short():
            waited += tick()
            for load in self.loads:
                channel = load.actuator.feedback
                if channel in missed and waited > SETTLE:
                    raise self._stuck(channel, missed[channel])
                if missed.get(channel) and waited > TRIM_AFTER:
                    error = 1 - self._view.values[channel] / missed[channel]
                    trim = self._cursor.axial_trim.get(load.actuator.name, 0.0) + error * tick() / TRIM_AFTER
                    self._cursor.axial_trim[load.actuator.name] = min(max(trim, -TRIM), TRIM)
            yield

    def _stuck(self, channel: str, wanted: float) -> Stuck:
        measured = self._view.show(self._view.values[channel], channel)
        return Stuck(f"{channel} stays at {measured}, not {self._view.show(wanted, channel)}")
