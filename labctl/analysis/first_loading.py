"""The first loading curve of each direction, from rest at the origin. Everything is in magnitudes."""

import numpy as np

from labctl.analysis.arrays import Array, at
from labctl.analysis.curves import Curve


def from_no_force(curve: Curve) -> tuple[Curve, float]:
    """The rows after the last one with no force on the way to the largest, and where force was zero.

    If the curve starts under load, that place is found by drawing its first branch back.
    """
    d, f = curve
    strongest = int(f.argmax())
    unloaded = np.flatnonzero(f[:strongest] <= 0)
    if len(unloaded) and f[strongest] > 0:
        row = int(unloaded[-1])
        place = row + float(f[row] / (f[row] - f[row + 1]))
        return curve.take(slice(row + 1, None)), at(d, place)
    row = int((f - f[0] >= 0.25 * (f[strongest] - f[0])).argmax())
    if f[row] <= f[0] or d[row] <= d[0]:
        return curve, float(d[0])
    return curve, float(d[0] - f[0] * (d[row] - d[0]) / (f[row] - f[0]))


def without_preload(curve: Curve, zero_at: float) -> Curve:
    """The direction that was loaded first. A force at the origin would make it seem infinitely stiff.

    So the curve is moved out to start at the origin, by an amount that fades to nothing at its largest force.
    """
    if zero_at >= 0:
        return curve
    share = np.maximum.accumulate(curve.f) / curve.f.max()
    return Curve(curve.d - zero_at * (1 - share), curve.f)


def without_set(curve: Curve, zero_at: float, other: Curve, strength: float) -> Curve:
    """The direction that was loaded second. It starts from the set that the first left, at `zero_at`.

    An untouched specimen would have followed a curve between the measured one and the same moved out by the
    set. Between those bounds, this takes the `other` direction's envelope, scaled to `strength`.
    It never lies below the straight line to its largest force.
    """
    scale = strength / other.f.max()
    rising = np.flatnonzero(np.diff(np.maximum.accumulate(other.f), prepend=-np.inf) > 0)

    def mirrored(force: Array | float) -> Array:
        return np.asarray(np.interp(force, scale * other.f[rising], scale * other.d[rising]))

    strongest = int(curve.f.argmax())
    d, f = curve.take(slice(strongest + 1))
    # The largest force stays where it was measured, unless that is short of yield.
    peak_at = min(max(d[-1], mirrored(0.9 * f[-1]) / 0.9), curve.d.max())
    moved = np.maximum(d, np.minimum(mirrored(f), d - zero_at))
    moved = np.minimum(moved, peak_at * f / f[-1])
    moved[-1] = max(moved[-1], d[-1])
    return Curve(np.concatenate([moved, curve.d[strongest + 1 :]]), curve.f)
