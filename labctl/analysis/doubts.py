"""What in a record makes a figure unsafe to quote, and the flag that settles it."""

import numpy as np

from labctl.analysis.arrays import Array
from labctl.analysis.backbone import Side
from labctl.analysis.cycles import BACKWARD, Cycle
from labctl.analysis.reversals import Reversals
from labctl.analysis.yielding import COARSE, SECANTS, EnvelopeCurve

#: No structural specimen is this ductile.
ABSURD_DUCTILITY = 100
#: A first branch this many times as stiff as the secant at 75 % of the peak comes from the gauge.
STUCK = 25
#: The first and the last fall to the failing share are different answers if they are this far apart.
APART = 1.2
#: Two directions of like strength do not differ this many times in stiffness.
UNLIKE = 3
_STATE_IT = "--yield-displacement states it for total ductility and Park-Ang"


def on_yield(
    method: str, ductility: float, curve: EnvelopeCurve, side: Side, other: Side | None
) -> str | None:
    """Why one method's yield point, or its ductility, should not be quoted as it is."""
    top = curve.peak[1]
    elastic = curve.reaches(0.75 * top) / 0.75
    share = SECANTS.get(method, 0.75)
    if STUCK * curve.reaches(share * top) / share < elastic:
        return (
            f"x hardly moves until force is {100 * share:.0f} % of its peak, as if the gauge were stuck; "
            "choose another gauge with --x, or a method that is not in doubt with --yield-method"
        )
    if ductility > ABSURD_DUCTILITY:
        return (
            f"yield comes within {100 / ductility:.1g} % of the ultimate displacement, where the gauge's "
            "zero decides it; give x at rest with --origin, or choose another gauge with --x"
        )
    if curve.f[1] > COARSE * top:
        return (
            f"the first reading is already at {100 * curve.f[1] / top:.0f} % of the peak force, so yield "
            f"may have come earlier; use a finer record if there is one, or else {_STATE_IT}"
        )
    if side.inherited.set > elastic and side.inherited.low < share * top < side.inherited.high:
        return (
            "the specimen had yielded far in the other direction first, so this yield point rests on that "
            f"direction's curve; quote that direction's, or else {_STATE_IT}"
        )
    if other is not None and (times := _times_stiffer(curve, EnvelopeCurve(*other.curve), share)) > UNLIKE:
        return (
            f"the first branch is {times:.0f} times as stiff as in the other direction, as if the zero of x "
            "or of force were off; check both, and give x at rest with --origin"
        )
    if method != "masonry" and recovers(curve):
        return (
            f"force falls to {100 * curve.failure:g} % of its peak and then recovers, and this ductility "
            "ends at the first fall; to pass the dip, give a lower share with --failure"
        )
    return None


def _times_stiffer(curve: EnvelopeCurve, other: EnvelopeCurve, share: float) -> float:
    """At a force that both directions reach. Below 40 % of the peak, seating and friction rule."""
    top = curve.peak[1]
    if other.peak[1] < COARSE * top:
        return 1.0
    force = max(share, 0.4) * min(top, other.peak[1])
    return other.reaches(force) / curve.reaches(force)


def recovers(curve: EnvelopeCurve) -> bool:
    return curve.last_fall > APART * curve.ultimate[0]


def on_envelope(direction: str, curve: EnvelopeCurve, side: Side) -> list[str]:
    """Warnings about one direction."""
    warnings = []
    if recovers(curve):
        warnings.append(
            f"the {direction} envelope falls to {100 * curve.failure:g} % of its peak at "
            f"{curve.ultimate[0]:.4g}, and recovers until {curve.last_fall:.4g}: masonry's ductility ends at "
            "the second, and the others at the first (--failure sets the share)"
        )
    if side.peak.y > side.curve.f.max():
        warnings.append(
            f"the {direction} peak, in cycle {side.peak.cycle}, is above the backbone of first cycles; "
            f"yield and the ultimate point follow the backbone, whose peak is {side.curve.f.max():.4g}"
        )
    return warnings


def on_record(x: Array, clean: Array, found: Reversals, cycles: list[Cycle]) -> list[str]:
    """Warnings about the record as a whole. `clean` is `x` without spikes."""
    warnings = []
    span = float(np.ptp(clean))
    bridged = np.flatnonzero(x != clean)
    if rows := np.count_nonzero(np.abs(x[bridged] - clean[bridged]) > max(found.band, 0.02 * span)):
        warnings.append(
            f"rows of spikes in x, taken for no peak but still in the extremes and energy: {rows}"
        )
    if span <= found.band:
        return [*warnings, "x does not move by more than its noise, so there is no loop to evaluate"]
    if found.band > 0.05 * span:
        warnings.append(f"x is noisy: swings under {found.band:.3g} were taken for noise")
    if found.origin:
        warnings.append(
            f"x is {found.origin:.6g} at rest; cycles, backbone and yield are measured from there "
            "(--origin sets it)"
        )
    if found.sense < 0:
        warnings.append(
            "y falls as x rises: energy has the opposite sign, and ratios use magnitudes "
            "(--force-sign sets the sign)"
        )
    if any(half.leads for cycle in cycles for half in cycle.halves.values()):
        warnings.append(
            "force turns before x in many cycles, so x may lag y: the backbone takes each largest force at "
            "its peak, but energy and damping are too low"
        )
    if sum(cycle.damping is BACKWARD for cycle in cycles) > max(len(cycles) / 2, 1):
        warnings.append(
            "most loops run backward and give out energy: x may lag y, or they may be swapped "
            "(--x and --y choose the columns)"
        )
    return warnings
