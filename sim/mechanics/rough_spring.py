"""A cracking stage and relaxation, as a layer round the spring of any specimen model."""

import math
from collections.abc import Mapping
from typing import Any

from labctl.laws.specimen import ActuatorSpecimen
from labctl.laws.spring import Spring

from ..flaws import SpecimenFlaws

#: Relaxation fades by 1/e over this share of the travel to yield.
REGAIN = 0.1


class RoughSpring:
    """Scales the spring's force, and gives the specimen whatever travel the frame then takes less.

    So position = origin + displacement + force · flexibility ± slack/2 still holds exactly.

    Cracking: each direction loads at `uncracked_stiffness` up to `cracks_at`, then heads straight for the
    yield point, and unloads toward the origin. From yield on, the spring is left as it is.

    Relaxation: the lost share r of the force follows dr/dt = (relaxation - r)/relaxation_time. Further
    loading wins it back, and it starts afresh whenever the force changes sign.
    """

    __slots__ = (
        "_boosts",
        "_corners",
        "_cracks_at",
        "_flexibility",
        "_lost",
        "_peaks",
        "_regain",
        "_relaxation",
        "_relaxation_time",
        "_spring",
        "_strengths",
        "displacement",
        "force",
        "position",
    )

    def __init__(
        self, specimen: ActuatorSpecimen, flaws: SpecimenFlaws, origin: float, capacity: float
    ) -> None:
        self._flexibility = flaws.flexibility
        self._relaxation = flaws.relaxation
        self._relaxation_time = flaws.relaxation_time
        give = specimen.positive.yield_force * flaws.flexibility
        self._regain = REGAIN * (specimen.positive.yield_displacement + give)
        self._cracks_at = flaws.cracks_at
        # Each pair is for the negative direction, then the positive.
        backbones = (specimen.negative, specimen.positive)
        self._strengths = [backbone.yield_force for backbone in backbones]
        frames = [backbone.stiffness * flaws.flexibility for backbone in backbones]
        #: The spring's own force, over the yield force, at the position where the specimen cracks.
        self._corners = [flaws.cracks_at * (1 / flaws.uncracked_stiffness + f) / (1 + f) for f in frames]
        self._peaks = [0.0, 0.0]
        self._boosts = [1.0, 1.0]
        self._lost = 0.0
        stall = min(self._spring_force(side, capacity) for side in (False, True))
        self._spring = Spring(specimen.law(), origin, flaws.flexibility, flaws.pin_slack, stall)
        self.move(origin)

    def move(self, position: float) -> float:
        spring = self._spring
        displacement, force = spring.displacement, spring.force
        self.position = spring.move(position)
        if force * spring.force <= 0:
            self._lost = 0.0
        elif (travel := spring.displacement - displacement) * force > 0:
            self._lost *= math.exp(-abs(travel) / self._regain)
        side = spring.force > 0
        if abs(spring.force) > self._peaks[side]:
            self._crack(side, abs(spring.force))
        self.relax(0.0)
        return self.position

    def relax(self, seconds: float) -> None:
        if seconds:
            self._lost -= (self._relaxation - self._lost) * math.expm1(-seconds / self._relaxation_time)
        spring = self._spring
        self.force = spring.force * self._boosts[spring.force > 0] * (1 - self._lost)
        self.displacement = spring.displacement + (spring.force - self.force) * self._flexibility

    def _crack(self, side: bool, peak: float) -> None:
        self._peaks[side] = peak
        usage, corner = min(peak / self._strengths[side], 1.0), self._corners[side]
        if usage <= corner:
            self._boosts[side] = self._cracks_at / corner
        else:
            self._boosts[side] = (1 - (1 - usage) * (1 - self._cracks_at) / (1 - corner)) / usage

    def _spring_force(self, side: bool, force: float) -> float:
        """What the spring carries when the specimen first carries `force`."""
        strength, corner = self._strengths[side], self._corners[side]
        if force >= strength:
            return force
        if force <= self._cracks_at * strength:
            return force * corner / self._cracks_at
        return strength - (strength - force) * (1 - corner) / (1 - self._cracks_at)

    def extremes(self) -> tuple[float, float]:
        return self._spring.extremes()

    def unloaded(self) -> float:
        return self._spring.unloaded()

    def snapshot(self) -> dict[str, Any]:
        return self._spring.snapshot() | {"cracked": list(self._peaks)}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._spring.restore(state)
        for side, peak in zip((False, True), state.get("cracked", (0.0, 0.0)), strict=True):
            self._crack(side, peak)
        self._lost = self._relaxation  # a real test stands for a long time before it is resumed
        self.move(self._spring.position)
