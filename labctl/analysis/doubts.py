"""What in a record makes a figure unsafe to quote, and the flag that settles it."""

import numpy as np

from labctl.analysis.arrays import Array
from labctl.analysis.backbone import Side
from labctl.analysis.cycles import BACKWARD, Cycle
from labctl.analysis.reversals import Reversals
from labctl.analysis.yielding import COARSE, SECANTS, EnvelopeCurve, above_chord, farthest_point

#: No structural specimen is this ductile.
ABSURD_DUCTILITY = 100
#: A first branch this many times as stiff as the secant at 75 % of the peak comes from the gauge.
STUCK = 25
#: The first and the last fall to the failing share are different answers if they are this far apart.
APART = 1.2
#: Two directions of like strength do not differ this many times in stiffness.
UNLIKE = 3
#: A second corner rivals the farthest point if it is nearly as far, and this share of the peak force away.
NEARLY_AS_FAR = 0.97
OTHER_CORNER = 0.3
_STATE_IT = "give your own with --yield-displacement, which total ductility and Park-Ang then use"


def on_yield(
    method: str, ductility: float, curve: EnvelopeCurve, side: Side, other: Side | None
) -> str | None:
    """Why one method's yield point, or its ductility, should not be quoted as it is."""
    top = curve.peak[1]
    elastic = curve.reaches(0.75 * top) / 0.75
    share = SECANTS.get(method, 0.75)
    if STUCK * curve.reaches(share * top) / share < elastic:
        return (
            f"x hardly moves until force is {100 * share:.0f} % of its peak, as if the sensor were stuck; "
            "choose another sensor with --x, or another method with --yield-method"
        )
    if ductility > ABSURD_DUCTILITY:
        return (
            f"the yield displacement is only {100 / ductility:.1g} % of the ultimate one, so it depends "
            "mostly on the sensor's zero; give the value of x at rest with --origin, or choose another "
            "sensor with --x"
        )
    if curve.f[1] > COARSE * top:
        return (
            f"the first reading is already at {100 * curve.f[1] / top:.0f} % of the peak force, so yield "
            f"may have come earlier; use a record with more readings, or {_STATE_IT}"
        )
    if side.inherited.set > elastic and side.inherited.low < share * top < side.inherited.high:
        return (
            "the specimen had already yielded in the other direction, so this yield point is estimated "
            f"from that direction's curve; quote the yield point of that direction, or {_STATE_IT}"
        )
    if other is not None and (times := _times_stiffer(curve, EnvelopeCurve(*other.curve), share)) > UNLIKE:
        return (
            f"the envelope starts {times:.0f} times as stiff as in the other direction, so the zero of x or "
            "of force may be wrong; check both zeros, and give the value of x at rest with --origin"
        )
    if method == "farthest_point" and (rival := _rival_corner(curve)):
        return (
            f"a second corner, at {100 * rival / top:.0f} % of the peak force, is nearly as far from the "
            f"chord, so chance decides which; choose another method with --yield-method, or {_STATE_IT}"
        )
    if method != "masonry" and recovers(curve):
        return (
            f"force falls to {100 * curve.failure:g} % of its peak and then recovers, and this ductility "
            "ends at the first fall; to go past that fall, give a lower percentage with --failure"
        )
    return None


def _rival_corner(curve: EnvelopeCurve) -> float:
    """Its force; 0 if there is none. Cracking and yielding may each make a corner."""
    top = curve.peak[1]
    above = above_chord(curve)
    best = int(above.argmax())
    rivals = (above > NEARLY_AS_FAR * above[best]) & (np.abs(curve.f - curve.f[best]) > OTHER_CORNER * top)
    if farthest_point(curve) == curve.peak or not rivals.any():
        return 0.0
    return float(curve.f[np.where(rivals, above, -np.inf).argmax()])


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
            f"the {direction} envelope falls to {100 * curve.failure:g} % of its peak at x = "
            f"{curve.ultimate[0]:.4g}, and recovers until x = {curve.last_fall:.4g}; ductility ends at the "
            "first of these, except that the masonry method uses the second (--failure sets the percentage)"
        )
    if side.peak.y > side.curve.f.max():
        warnings.append(
            f"the {direction} peak, in cycle {side.peak.cycle}, is above the backbone, which uses the first "
            "cycle of each level; yield and the ultimate point are taken from the backbone, whose peak is "
            f"{side.curve.f.max():.4g}"
        )
    return warnings


def on_record(x: Array, clean: Array, found: Reversals, cycles: list[Cycle]) -> list[str]:
    """Warnings about the record as a whole. `clean` is `x` without spikes."""
    warnings = []
    span = float(np.ptp(clean))
    bridged = np.flatnonzero(x != clean)
    if rows := np.count_nonzero(np.abs(x[bridged] - clean[bridged]) > max(found.band, 0.02 * span)):
        warnings.append(
            "x has spikes, which are not counted as peaks but are included in the extremes and the energy "
            f"(--despike leaves them out); rows of spikes: {rows}"
        )
    if span <= found.band:
        return [*warnings, "x does not move by more than its noise, so there is no loop to evaluate"]
    if found.band > 0.05 * span:
        warnings.append(f"x is noisy: movements smaller than {found.band:.3g} are treated as noise")
    if found.origin:
        warnings.append(
            f"x is {found.origin:.6g} at rest; cycles, backbone and yield are measured from this origin "
            "(--origin sets another)"
        )
    if found.sense < 0:
        warnings.append(
            "y falls as x rises, so force seems to have the opposite sign; energy is then negative, and "
            "ratios use magnitudes (--force-sign sets the sign)"
        )
    if any(half.leads for cycle in cycles for half in cycle.halves.values()):
        warnings.append(
            "force reverses before x in many cycles, so x may lag y; the backbone puts each largest force "
            "at its peak displacement, but energy and damping are too low"
        )
    if sum(cycle.damping is BACKWARD for cycle in cycles) > max(len(cycles) / 2, 1):
        warnings.append(
            "most loops run backward, so their energy is negative; x may lag y, or the two columns may be "
            "swapped (--x and --y choose the columns)"
        )
    return warnings
