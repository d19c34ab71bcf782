"""A manual actuator has no command to compare with. Its sensor must not move faster than a hand."""

import math
from typing import Any

from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.safety.violation import Violation
from labctl.rig.model import ActuatorSpec


class HandJump:
    def __init__(self, hardware: ConnectedRig, spec: ActuatorSpec, memory: dict[str, Any]) -> None:
        self._hardware = hardware
        self._channel = spec.feedback
        span = spec.bounds[1] - spec.bounds[0]
        self._allowed = max(spec.max_rate * hardware.rig.delay(spec.feedback), 0.01 * span)
        self._last = (math.inf, math.nan)
        #: After a jump: the reading before it. The trip stands until the sensor is back there, or trusted.
        self.jumped_from: float | None = memory.get("jumped_from")

    def check(self, now: float) -> Violation | None:
        name = self._channel
        value = self._hardware.filtered[name]
        then, before = self._last
        self._last = (now, value)
        if self.jumped_from is None and abs(value - before) > self._allowed and now - then <= 0.25:
            self.jumped_from = before
        elif self.jumped_from is not None and abs(value - self.jumped_from) <= self._allowed / 2:
            self.jumped_from = None
        if self.jumped_from is None:
            return None
        return Violation(
            f"{name} jumped by {self._hardware.show(value - self.jumped_from, name)}",
            "Look at the sensor. If it has slipped, put it back. "
            f"If its reading is correct, give the order: trust {name}.",
            channel=name,
            offers=(f"trust {name}",),
        )

    def memory(self) -> dict[str, float]:
        return {} if self.jumped_from is None else {"jumped_from": self.jumped_from}
