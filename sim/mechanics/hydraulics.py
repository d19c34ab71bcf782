"""Servo-hydraulic actuators, each with the controller that closes its loop."""

import math
from collections.abc import Mapping
from typing import Any

from labctl.laws.specimen import ActuatorSpecimen
from labctl.laws.spring import Spring
from labctl.rig.model import Range

from ..flaws import ServoFlaws
from .rough_spring import RoughSpring

#: The time constant, in seconds, with which load bleeds away once the pressure is lost.
BLEED = 1.0


class Ram:
    """A first-order lag behind the command, never faster than the oil flows. Exact for any time step.

    This one is under displacement control.
    """

    __slots__ = (
        "_deadband",
        "_flow",
        "_lag",
        "_level",
        "_target",
        "command",
        "followed",
        "gain",
        "intact",
        "limp",
        "name",
        "share",
        "specimen",
        "spring",
        "start",
        "stops",
    )
    by_force = False

    def __init__(
        self,
        name: str,
        specimen: ActuatorSpecimen,
        spring: Spring | RoughSpring,
        start: float,
        servo: ServoFlaws,
        flow: float,
        stops: Range,
    ) -> None:
        self.name, self.specimen, self.spring, self.stops = name, specimen, spring, stops
        self._lag, self._flow = max(servo.lag, 1e-9), flow
        self._deadband = servo.deadband
        #: `command` is at the controller's input. `followed` differs from it only under a program hold.
        self.start = self.command = self.followed = start
        #: What the span knob and the wiring make of the command.
        self.gain = 1 + servo.command_error
        self._target = self._level = start * self.gain
        #: How many losses of pressure are in force.
        self.limp = 0
        #: The share of its law's force that the specimen carries: after fracture, and with coupling too.
        self.intact = self.share = 1.0

    def position(self) -> float:
        return self.spring.position

    def force(self) -> float:
        return self.spring.force * self.share

    def steer(self, command: float) -> None:
        self.command = self.followed = command
        self._target = command * self.gain
        if self._deadband:
            self.aim()

    def aim(self) -> None:
        """Head for the command that it follows, and stop as soon as that is within the deadband."""
        wanted = self.followed * self.gain
        self._target = min(max(self._level, wanted - self._deadband), wanted + self._deadband)

    def advance(self, seconds: float) -> None:
        level, lag = self._level, self._lag
        if self.limp:
            error, lag = self._unloaded() - level, BLEED
        else:
            error = self._target - level
        if not error:
            return
        knee = self._flow * lag
        if not -knee <= error <= knee:
            flat_out = min(seconds, (abs(error) - knee) / self._flow)
            travel = math.copysign(self._flow * flat_out, error)
            level, error, seconds = level + travel, error - travel, seconds - flat_out
        level -= error * math.expm1(-seconds / lag)
        low, high = self.stops
        self._level = self._go(low if level < low else high if level > high else level)

    def _go(self, level: float) -> float:
        return self.spring.move(level)

    def _unloaded(self) -> float:
        return self.spring.unloaded()

    def snapshot(self) -> dict[str, Any]:
        own = {
            "command": self.command,
            "followed": self.followed,
            "level": self._level,
            "intact": self.intact,
        }
        return own | self.spring.snapshot()

    def restore(self, state: Mapping[str, Any]) -> None:
        self.command = state["command"]
        self.followed = state.get("followed", self.command)
        self._level = state["level"]
        self.aim()
        self.intact = self.share = state["intact"]
        self.spring.restore(state)


class RelaxingRam(Ram):
    """Under displacement control, on a specimen that changes with time even at rest."""

    __slots__ = ()
    spring: RoughSpring

    def advance(self, seconds: float) -> None:
        Ram.advance(self, seconds)
        self.spring.relax(seconds)


class ForceRam(Ram):
    """Under force control, on an elastic member. Command, flow and stops are all in terms of force."""

    __slots__ = ("_rest",)
    by_force = True

    def __init__(
        self,
        name: str,
        specimen: ActuatorSpecimen,
        spring: Spring,
        start: float,
        servo: ServoFlaws,
        flow: float,
        stops: Range,
    ) -> None:
        super().__init__(name, specimen, spring, start, servo, flow, stops)
        self._rest = spring.position
        self._go(self._level)

    def _go(self, level: float) -> float:
        self.spring.move(self._rest + level / self.specimen.positive.stiffness)
        return level

    def _unloaded(self) -> float:
        return 0.0
