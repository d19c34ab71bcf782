"""What holds a hybrid test because its response can no longer be trusted."""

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
#: With no load, and once it has been loaded both ways: within this share, or this many times the slack.
UNLOADED_TRAVEL = 0.5
SLACK_GROWS = 2.0
#: While the slack is still unknown, each `continue` lets the test go this share farther.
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
        if freedom.force in self._kept.get("trusted", ()):
            return
        key = f"force of {freedom.axis.name}"
        then, force_then, greatest = self._kept.get(key, (displacement, force, 0.0))
        greatest = max(greatest, abs(force))
        # The greatest force each way, the greatest displacement, and the longest travel with no force.
        seen = self._kept.setdefault(f"seen on {freedom.axis.name}", {"+": 0, "-": 0, "far": 0, "slack": 0})
        side = "+" if force > 0 else "-"
        seen[side] = max(seen[side], abs(force))
        flutter = self._view.flutter(freedom.force, math.inf)
        low = max(LOW_FORCE * greatest, 30 * flutter)
        is_low = abs(force) <= low
        strength = max(greatest, self._strength if freedom is self._freedoms[0] else 0.0)
        may_yield = not is_low and abs(force) > max(YIELDING_AGAIN * seen[side], YIELDING_FIRST * strength)
        if abs(force - force_then) > flutter or may_yield:
            if abs(force_then) <= 3 * flutter:
                seen["slack"] = max(seen["slack"], abs(displacement - then))
            seen["far"] = max(seen["far"], abs(displacement))
            then = displacement
            force_then = force
        allowed = max(self._small, 0.0 if freedom.outside else PLAY)
        again = 0.0
        if not is_low and seen["far"]:
            allowed = min(allowed, LOADED_TRAVEL * seen["far"])
        elif min(seen["+"], seen["-"]) > low:
            allowed = min(allowed, max(SLACK_GROWS * seen["slack"], UNLOADED_TRAVEL * seen["far"]))
        else:
            again = AGAIN
        travel = abs(displacement - then)
        if travel > max(allowed, FORCE_TOLERANCES * freedom.tolerance):
            self._kept[key] = [then + again * (displacement - then), force_then, greatest]
            self._kept["doubted"] = freedom.force
            raise Stuck(
                f"{freedom.force} has not changed while {freedom.channel} moved by "
                f"{self._view.show(travel, freedom.channel)}; check the load cell, the pins and the "
                f"specimen. If its reading is correct, give the order: trust {freedom.force}"
            )
        self._kept[key] = [then, force_then, greatest]


def trust_force(kept: dict[str, Any], name: str) -> bool:
    """True if this force has held the step by standing still. It may then do so until the step ends."""
    if kept.get("doubted") != name:
        return False
    kept.setdefault("trusted", []).append(kept.pop("doubted"))
    return True
