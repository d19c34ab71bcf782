"""The whole evaluation of one loop."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from labctl.analysis import doubts, indices
from labctl.analysis.arrays import (
    BLOCK,
    LARGEST,
    Array,
    Missing,
    Rows,
    are_usable,
    as_json,
    positive,
    vectors,
    work_done,
)
from labctl.analysis.backbone import DIRECTIONS, Point, Side, backbones, sides
from labctl.analysis.curves import joined
from labctl.analysis.cycles import Cycle, Trace, measure, relate, spans, trace_of
from labctl.analysis.datum import SLACK
from labctl.analysis.failure import kept_strength, lost_in_cycle
from labctl.analysis.lag import allow_for_lag
from labctl.analysis.p_delta import PDelta
from labctl.analysis.reversals import Reversals, find_reversals
from labctl.analysis.turning import REACH, Noise, bridged, without_spikes, without_stray_start
from labctl.analysis.yielding import EnvelopeCurve, ductility, yield_points
from labctl.errors import InputError

#: A record that starts above this share of its peak force has missed the elastic branch.
PRELOAD = 0.25


@dataclass(frozen=True)
class Peak:
    x: float
    y: float


@dataclass(frozen=True)
class Ultimate:
    x: float
    y: float
    #: False where the backbone never fell that far.
    reached: bool
    #: True only if the specimen still had its strength at the end, repeated cycles included.
    lower_bound: bool = False
    #: The first cycle, a repeat included, that fell below the failing share of the peak.
    lost_in_cycle: int | None = None


@dataclass(frozen=True)
class Yield:
    x: float
    y: float
    ductility: float
    #: Why this figure should not be quoted as it is.
    doubt: str | None = None


@dataclass(frozen=True)
class Index:
    """A figure, with the yield point on which it rests: a method's name, or "given"."""

    value: float
    yield_displacement: float
    yield_force: float
    yield_from: str
    #: The doubt on that yield point.
    doubt: str | None = None


@dataclass(frozen=True)
class Analysis:
    """What `analyze` found. A figure that cannot be computed is a `Missing`, which has a `reason`."""

    samples: int
    x_min: float
    x_max: float
    y_min: float
    y_max: float
    energy: float
    reversals: int
    origin: float
    cycles: list[Cycle]
    #: These four are by direction, "positive" and "negative"; `yields` is then by method.
    backbone: dict[str, list[Point]]
    peak: dict[str, Peak | Missing]
    ultimate: dict[str, Ultimate | Missing]
    yields: dict[str, dict[str, Yield | Missing] | Missing]
    total_ductility: Index | Missing
    park_ang: Index | Missing
    aci_374_1: indices.Acceptance | Missing
    warnings: list[str]
    #: The rows that were used, after any P-delta correction, and the reversals' places among them.
    x: Array = field(repr=False, compare=False)
    y: Array = field(repr=False, compare=False)
    reversal_rows: Rows = field(repr=False, compare=False)
    #: The signed curve from which yield was found, in each direction that has one.
    envelopes: dict[str, tuple[Array, Array]] = field(repr=False, compare=False)
    #: -1 where force is recorded with the sign opposite to displacement.
    sense: int = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """As `labctl analyze --json` prints it: a missing figure is None, with its cause under `reasons`."""
        return {"yield" if key == "yields" else key: value for key, value in as_json(self).items()}


def analyze(
    x: ArrayLike,
    y: ArrayLike,
    *,
    height: float | None = None,
    p_delta: PDelta | None = None,
    yield_displacement: float | None = None,
    yield_force: float | None = None,
    failure: float = 0.8,
    nominal_strength: float | tuple[float, float] | None = None,
    allowable_drift: float | None = None,
    overstrength: float | None = None,
    monotonic_ultimate: float | None = None,
    park_ang_beta: float | None = None,
    origin: float | None = None,
    force_sign: int | None = None,
    ultimate_limit: float | None = None,
) -> Analysis:
    """Evaluate force `y` against displacement `x`. Lengths are in the unit of x, and forces in that of y.

    Nothing needs to be set for cycles, backbones and yield. `height` turns x into drift, for `p_delta` and
    ACI 374.1, which also takes `nominal_strength` (or one for each direction), `allowable_drift` and
    `overstrength`. The ultimate point is where force has fallen to the share `failure` of its peak. Total
    ductility and the Park-Ang index use the given yield point, or else the first direction's farthest point.
    `origin` is x at rest, and `force_sign` is -1 where y falls as x rises; both are otherwise found from the
    record. `ultimate_limit` is the largest displacement that counts, such as EN 12512's 30 mm.
    """
    pair = nominal_strength if isinstance(nominal_strength, tuple | list) else (nominal_strength,) * 2
    nominal = dict(zip((1, -1), pair, strict=True))
    positive(height=height, yield_displacement=yield_displacement, yield_force=yield_force)
    positive(
        allowable_drift=allowable_drift, overstrength=overstrength, monotonic_ultimate=monotonic_ultimate
    )
    positive(ultimate_limit=ultimate_limit)
    for strength in pair:
        positive(nominal_strength=strength, park_ang_beta=park_ang_beta)
    if not 0 < failure < 1:
        raise InputError(f"failure is {failure:g}; it should be a fraction of the peak force, such as 0.8")
    if force_sign not in (None, 1, -1):
        raise InputError(f"force_sign is {force_sign!r}; it should be 1, or -1 if force falls as x rises")
    if origin is not None and not abs(origin) < LARGEST:
        raise InputError(
            f"origin is {origin:g}; it should be the value of x at which the specimen is at rest"
        )
    x, y, usable, warnings = _usable(x, y)
    clean, found = _reversals(x, y, origin, force_sign)
    if p_delta is not None:
        if height is None:
            raise InputError("the P-delta correction needs the height")
        if np.ndim(p_delta.load):
            load = vectors(x=usable, axial_load=p_delta.load)[1][usable]
            p_delta = PDelta(load, p_delta.arrangement, p_delta.above, p_delta.below)
        y = found.sense * p_delta.effective_force(x - found.origin, found.sense * y, height)
        warnings.append(
            f"force is corrected for P-delta ({p_delta.arrangement}): it is the base moment divided by the "
            "height"
        )
    work = work_done(x, y)
    trace = trace_of(clean, y if clean is x else bridged(y, clean != x), work, found)
    measured = [
        measure(trace, span, n, found.sense) for n, span in enumerate(spans(trace, found.rows.tolist()), 1)
    ]
    cycles = relate(allow_for_lag(measured), found.band)
    warnings += doubts.on_record(x, clean, found, cycles)
    by_way = sides(trace, cycles, found.band)

    peak: dict[str, Peak | Missing] = {}
    ultimate: dict[str, Ultimate | Missing] = {}
    yields: dict[str, dict[str, Yield | Missing] | Missing] = {}
    envelopes = {}
    for name, way in DIRECTIONS.items():
        side, up = by_way.get(way), way * found.sense
        if side is None or side.curve.f.max() <= 0:
            lack = "never goes" if side is None else "carries no force"
            peak[name] = ultimate[name] = yields[name] = Missing(f"the record {lack} in this direction")
            continue
        curve = _envelope(side, failure, ultimate_limit)
        end, force, reached = curve.ultimate
        envelopes[name] = way * curve.d, up * curve.f
        peak[name] = Peak(way * side.peak.x, up * side.peak.y)
        kept = kept_strength(side, by_way.get(-way), failure)
        ultimate[name] = Ultimate(way * end, up * force, reached, kept, lost_in_cycle(side, failure))
        yields[name] = _no_yield(trace, by_way, way) or _yields(curve, by_way, nominal[way], way, up)
        warnings += doubts.on_envelope(name, curve, side)
        if curve.d[-1] < side.curve.d[-1]:
            warnings.append(f"the {name} envelope is evaluated up to {ultimate_limit:g} (--ultimate-limit)")

    way = min(cycles[0].halves, key=lambda way: cycles[0].halves[way].row, default=1)
    basis = _yield_basis(yields["positive" if way > 0 else "negative"], yield_displacement, yield_force)
    return Analysis(
        samples=len(x),
        x_min=float(x.min()),
        x_max=float(x.max()),
        y_min=float(y.min()),
        y_max=float(y.max()),
        energy=float(work[-1]),
        reversals=len(found.rows),
        origin=found.origin,
        cycles=cycles,
        backbone=backbones(by_way, found.sense),
        peak=peak,
        ultimate=ultimate,
        yields=yields,
        total_ductility=_total_ductility(cycles, way, basis),
        park_ang=_park_ang(trace, basis, monotonic_ultimate, park_ang_beta),
        aci_374_1=Missing("it needs the height, to turn displacement into drift")
        if height is None
        else indices.aci_374(trace, cycles, height, nominal, allowable_drift, overstrength),
        warnings=warnings,
        x=x,
        y=y,
        reversal_rows=found.rows,
        envelopes=envelopes,
        sense=found.sense,
    )


def _envelope(side: Side, failure: float, limit: float | None) -> EnvelopeCurve:
    whole = EnvelopeCurve(*side.curve, failure)
    if limit is None or limit >= whole.d[-1]:
        return whole
    inside = joined(side.curve.take(whole.d < limit), whole.point(limit))
    if inside.f.max() <= 0:
        raise InputError(f"the record carries no force within the ultimate limit of {limit:g}")
    return EnvelopeCurve(*inside, failure)


def _no_yield(trace: Trace, by_way: dict[int, Side], way: int) -> Missing | None:
    """Why the record cannot show yield in a direction, whatever the shape of its envelope."""
    top = by_way[way].curve.f.max()
    strongest = max(side.curve.f.max() for side in by_way.values())
    if top < SLACK * strongest:
        return Missing("the record carries almost no force in this direction")
    force, place = float(trace.y[0]), float(trace.x[0])
    if abs(force) > PRELOAD * strongest and place * force <= 0:
        return Missing("the record starts under load, so the start of the envelope is not known")
    return None


def _yields(
    curve: EnvelopeCurve, by_way: dict[int, Side], nominal: float | None, way: int, up: int
) -> dict[str, Yield | Missing] | Missing:
    """Yield by each method. `way` is the sign of its displacement, and `up` that of its force."""
    points = yield_points(curve, nominal)
    if isinstance(points, Missing):
        return points
    found: dict[str, Yield | Missing] = {}
    for method, point in points.items():
        if isinstance(point, Missing):
            found[method] = point
            continue
        ratio = ductility(method, curve, *point)
        doubt = doubts.on_yield(method, ratio, curve, by_way[way], by_way.get(-way))
        found[method] = Yield(way * point[0], up * point[1], ratio, doubt)
    return found


def _usable(x: ArrayLike, y: ArrayLike) -> tuple[Array, Array, Any, list[str]]:
    x, y = vectors(x=x, y=y)
    usable = are_usable(x, y)
    count = int(np.count_nonzero(usable))
    if count < 2:
        raise InputError(f"a loop needs at least 2 rows with numbers for both x and y, and there are {count}")
    if count == len(x):
        return x, y, usable, []
    return (
        x[usable],
        y[usable],
        usable,
        [f"rows left out because x or y is not a finite number: {len(x) - count}"],
    )


def _reversals(x: Array, y: Array, origin: float | None, sense: int | None) -> tuple[Array, Reversals]:
    x = without_stray_start(x, y)
    noise = Noise()
    clean = x
    for start in range(0, len(x), BLOCK):
        noise.add(np.diff(x[start : start + BLOCK + 1]), np.diff(y[start : start + BLOCK + 1]))
    least = noise.band(float(np.ptp(x))) / 2
    for start in range(0, len(x), BLOCK):
        lead = min(start, 2 * REACH)
        block = x[start - lead : start + BLOCK + 2 * REACH]
        if (mended := without_spikes(block, least)) is not block:
            clean = x.copy() if clean is x else clean
            clean[start : start + BLOCK] = mended[lead : lead + BLOCK]
    return clean, find_reversals(clean, y, noise, origin, sense)


class _Basis(NamedTuple):
    """The yield point on which an index rests: the last fields of `Index`."""

    displacement: float
    force: float
    source: str
    doubt: str | None = None


def _yield_basis(
    methods: dict[str, Yield | Missing] | Missing, displacement: float | None, force: float | None
) -> _Basis | Missing:
    if displacement is not None and force is not None:
        return _Basis(displacement, force, "given")
    point = methods if isinstance(methods, Missing) else methods["farthest_point"]
    if isinstance(point, Missing):
        return Missing(f"it needs the yield displacement and force: {point.reason}")
    source = "farthest_point" if displacement is None and force is None else "given and farthest_point"
    doubt = point.doubt if displacement is None else None
    return _Basis(displacement or abs(point.x), force or abs(point.y), source, doubt)


def _total_ductility(cycles: list[Cycle], way: int, basis: _Basis | Missing) -> Index | Missing:
    if not any(cycle.complete for cycle in cycles):
        return Missing("the record has no complete cycle")
    if isinstance(basis, Missing):
        return basis
    peaks = [(c.halves[way].tip, c.halves[way].force) for c in cycles if way in c.halves]
    return Index(indices.total_ductility(peaks, basis.displacement, basis.force), *basis)


def _park_ang(
    trace: Trace, basis: _Basis | Missing, capacity: float | None, beta: float | None
) -> Index | Missing:
    if capacity is None or beta is None:
        return Missing("it needs the monotonic ultimate displacement and beta")
    if isinstance(basis, Missing):
        return basis
    # What the last force would give back, on unloading at the stiffness to yield.
    spent = float(trace.work[-1] - trace.y[-1] ** 2 * basis.displacement / (2 * basis.force))
    furthest = float(max(trace.x.max(), -trace.x.min()))
    return Index(indices.park_ang(furthest, capacity, basis.force, max(spent, 0.0), beta), *basis)
