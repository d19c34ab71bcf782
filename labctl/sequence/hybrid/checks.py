"""What holds a hybrid test because its response can no longer be trusted.

Each check gives way once it has held the test, so that the operator can continue.
"""

import math
from collections.abc import Sequence
from typing import Any

from labctl.dynamics.tracking import Tracking
from labctl.sequence.hybrid_steps import Freedom, HybridStep
from labctl.sequence.rig_view import RigView, Stuck

#: What counts as a small move: this share of the bound.
SMALL_SHARE = 0.1
#: It is at least so many tolerances: for judging error energy, and for judging a force.
ENERGY_TOLERANCES, FORCE_TOLERANCES = 100, 20
#: On the actuator's own sensor, this much travel, in m, may be play in the pins.
PLAY = 0.005
#: Under this share of the greatest force so far, the pins may be slack.
LOW_FORCE = 0.15
#: A steady force may be yielding from these shares of the greatest so far: the same way, and either way.
#: The second also holds for the stated strength.
YIELDING_AGAIN = 0.8
YIELDING_FIRST = 0.4
#: Under load, the force must change within this share of the greatest displacement so far.
LOADED_TRAVEL = 0.2
#: After such a hold, the test may go this share as far again before it holds once more.
AGAIN = 0.05


class Checks:
    """`kept` is its part of the cursor."""

    def __init__(
        self,
        view: RigView,
        step: HybridStep,
        freedoms: Sequence[Freedom],
        bound: float,
        strength: float,
        kept: dict[str, Any],
    ) -> None:
        """`strength` is the stated strength of the first axis, or 0."""
        self._strength = strength
        self._view = view
        self._step = step
        self._freedoms = freedoms
        self._kept = kept
        self._small = SMALL_SHARE * bound

    def note_energy(self, energy: float) -> None:
        self._kept["energy"] = max(self._kept.get("energy", 0.0), energy)

    def check(self, tracking: Tracking) -> None:
        self._check_error_energy(tracking.error_energy)
        for index, freedom in enumerate(self._freedoms):
            self._check_force(freedom, tracking.measured[index], tracking.measured_force[index])

    def _check_error_energy(self, error: float) -> None:
        """Early on there is almost no input energy, so the strain energy of a small move stands in."""
        move = max(self._small, *(ENERGY_TOLERANCES * freedom.tolerance for freedom in self._freedoms))
        least = float(self._step.stiffness.diagonal().min()) * move**2 / 2
        share = (error - self._kept.get("accepted", 0.0)) / max(self._kept.get("energy", 0.0), least)
        limit = self._step.keys.error_energy
        if abs(share) > limit:
            self._kept["accepted"] = error
            raise Stuck(
                f"tracking errors have {'added' if share > 0 else 'removed'} {abs(share):.1%} of the "
                f"response's energy, over the limit of {100 * limit:g}%; "
                "check the step's stiffness, and how closely the actuator follows"
            )

    def _check_force(self, freedom: Freedom, displacement: float, force: float) -> None:
        """With a stuck load cell, the mass would drift as if the specimen had no stiffness."""
        key = f"force of {freedom.axis.name}"
        then, force_then, greatest = self._kept.get(key, (displacement, force, 0.0))
        greatest = max(greatest, abs(force))
        flutter = self._view.flutter(freedom.force, math.inf)
        is_low = abs(force) <= max(LOW_FORCE * greatest, 30 * flutter)
        side = f"{key} {'+' if force > 0 else '-'}"
        self._kept[side] = max(self._kept.get(side, 0.0), abs(force))
        strength = max(greatest, self._strength if freedom is self._freedoms[0] else 0.0)
        may_yield = abs(force) > max(YIELDING_AGAIN * self._kept[side], YIELDING_FIRST * strength)
        farthest = f"farthest of {freedom.axis.name}"
        if abs(force - force_then) > flutter or (may_yield and not is_low):
            then, force_then = displacement, force
            self._kept[farthest] = max(self._kept.get(farthest, 0.0), abs(displacement))
        travel = abs(displacement - then)
        allowed = max(self._small, 0.0 if freedom.outside else PLAY)
        if not is_low:
            allowed = min(allowed, LOADED_TRAVEL * self._kept.get(farthest, math.inf))
        if travel > max(allowed, FORCE_TOLERANCES * freedom.tolerance):
            # Continuing gives it only a little more, so that it cannot drift far bit by bit.
            self._kept[key] = [then + AGAIN * (displacement - then), force_then, greatest]
            raise Stuck(
                f"{freedom.force} has not changed while {freedom.channel} moved by "
                f"{self._view.show(travel, freedom.channel)}; check the load cell, the pins and the specimen"
            )
        self._kept[key] = [then, force_then, greatest]
