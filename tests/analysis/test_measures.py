"""Expected values are closed forms, worked examples computed apart from this code, and published tables."""

import json
import math

import numpy as np
import pytest
from histories import bilinear, path, reversed_cycles
from hypothesis import given, settings
from hypothesis import strategies as st

from labctl.analysis import Missing, PDelta, analyze
from labctl.analysis.cycle_tracker import CycleTracker
from labctl.analysis.indices import park_ang, relative_energy
from labctl.errors import InputError

D, F = [0, 2, 5, 10, 20, 30, 40, 50], [0, 30, 60, 85, 97, 100, 90, 70]
YIELDS = {
    "eeep": (6.8506, 91.342),
    "park": (10.667, 85.80),
    "equal_energy": (11.55, 86.86),
    "general_yield": (9.756, 83.78),
    "farthest_point": (10, 85),
    "en_12512": (5.800, 76.00),
    "yasumura_kawai": (5.191, 60.954),
    "asce_41": (6.725, 83.917),
}


def through(peaks, points=50):
    """Straight lines through (x, y) points."""
    return [path(list(values), points=points) for values in zip(*peaks, strict=True)]


def pegged(peaks):
    """Cycles that go straight to each (x, y) peak, its mirror image, and back."""
    return through([(0, 0), *(p for x, y in peaks for p in ((x, y), (0, 0), (-x, -y), (0, 0)))])


@pytest.mark.parametrize("method", YIELDS)
@pytest.mark.parametrize("cyclic", [False, True])
def test_yield_on_the_worked_curve(method, cyclic):
    result = analyze(*(pegged(zip(D[1:], F[1:], strict=True)) if cyclic else (D, F)))
    for side, sign in [("positive", 1), ("negative", -1)][: 1 + cyclic]:
        point = result.yields[side][method]
        assert (sign * point.x, sign * point.y) == pytest.approx(YIELDS[method], rel=1e-4)
        # Japanese practice divides by the corner of its elastic-plastic curve.
        corner = 7.8757 if method == "yasumura_kawai" else YIELDS[method][0]
        assert point.ductility == pytest.approx(45 / corner, rel=1e-4)


@pytest.mark.parametrize(("share", "end", "reached"), [(0.8, 45, True), (0.85, 42.5, True), (0.5, 50, False)])
def test_the_ultimate_point(share, end, reached):
    result = analyze(D, F, failure=share)
    assert (result.peak["positive"].x, result.peak["positive"].y) == (30, 100)
    assert (result.ultimate["positive"].x, result.ultimate["positive"].reached) == (end, reached)


def test_park_with_a_nominal_strength():
    assert analyze(D, F, nominal_strength=80).yields["positive"]["park_nominal"].x == pytest.approx(5 / 0.75)
    assert isinstance(analyze(D, F, nominal_strength=200).yields["positive"]["park_nominal"], Missing)


def test_an_elastic_perfectly_plastic_loop():
    x = path(reversed_cycles([40] * 3), step=0.5)
    cycle = analyze(x, bilinear(x)).cycles[1]
    assert cycle.energy == pytest.approx(4 * 100 * 30)
    assert cycle.damping == pytest.approx(2 * 3 / (math.pi * 4))
    assert cycle.secant_stiffness == pytest.approx(2.5)
    assert (cycle.residual_positive, cycle.residual_negative) == pytest.approx((30, -30))
    assert cycle.pinching == pytest.approx(1)


def test_an_ellipse_has_the_damping_of_its_phase_lag():
    angle = np.linspace(0, 6 * math.pi, 3001)
    cycle = analyze(10 * np.sin(angle), 50 * np.sin(angle + 0.2)).cycles[1]
    assert cycle.damping == pytest.approx(math.sin(0.2) / 2, rel=1e-4)


def test_tangent_stiffness_touches_a_pinched_curve_from_its_zero_crossing():
    half = [(10, 15), (20, 85), (30, 95), (20, 0), (0, -5)]
    loop = [*half, *((-x, -y) for x, y in half)]
    cycle = analyze(*through([(0, 5), *loop, *loop])).cycles[1]
    assert cycle.tangent_stiffness == pytest.approx((85 - 5) / 20)
    assert cycle.pinching == pytest.approx(5 / 95)


def test_levels_kinds_and_strength_ratios():
    result = analyze(*pegged([(10, 50), (10, 45), (20, 100), (15, 60), (15, 57), (20, 80), (30, 70)]))
    assert [c.level for c in result.cycles] == [1, 1, 2, 3, 3, 4, 5]
    assert "".join(c.kind[0] for c in result.cycles) == "prpttrp"
    assert [c.strength_ratio for c in result.cycles] == pytest.approx([1, 0.9, 2, 1.2, 1.14, 1.6, 1.4])
    assert [c.level_strength_ratio for c in result.cycles] == pytest.approx([1, 0.9, 1, 1, 0.95, 1, 1])
    assert result.cycles[-1].peak_strength_ratio == pytest.approx(0.7)
    assert [(p.x, p.y) for p in result.backbone["positive"]] == [(0, 0), (10, 50), (20, 100), (30, 70)]


@pytest.mark.parametrize(("offset", "sense"), [(0, 1), (500, 1), (0, -1)])
def test_an_asymmetric_specimen_has_two_signed_backbones(offset, sense):
    x, y = through([(0, 0), (10, 80), (-8, -30), (20, 100), (-16, -45), (0, 0)])
    backbone = analyze(x + offset, sense * y).backbone
    assert [(p.x, sense * p.y) for p in backbone["positive"]] == [(0, 0), (10, 80), (20, 100)]
    assert [(p.x, sense * p.y) for p in backbone["negative"]] == [(0, 0), (-8, -30), (-16, -45)]


def test_an_unfinished_cycle_is_listed_and_marked():
    x = path([0, 20, -20, 30, 5], step=0.5)
    found = analyze(x, bilinear(x)).to_dict()
    assert [cycle["complete"] for cycle in found["cycles"]] == [True, False]
    assert found["cycles"][1]["damping"] is None
    assert "unfinished" in found["cycles"][1]["reasons"]["damping"]
    assert found["backbone"]["positive"][-1] == {"x": 30, "y": 100, "cycle": 2}


def test_one_sided_cycles():
    x = path([0, 5, 0, 8, 0, 9, 0], step=0.1)
    result = analyze(x, 10 * x)
    assert [(c.complete, c.x_max, c.secant_stiffness) for c in result.cycles] == [
        (True, a, 10) for a in (5, 8, 9)
    ]
    assert result.backbone["negative"] == []
    assert isinstance(result.cycles[0].damping, Missing)


def test_a_specimen_that_stays_elastic_has_no_yield():
    x = path(reversed_cycles([2, 4, 6, 8]), step=0.02)
    result = analyze(x, bilinear(x) + np.random.default_rng(0).normal(0, 0.2, len(x)))
    assert all("does not bend" in found.reason for found in result.yields.values())
    assert isinstance(result.total_ductility, Missing)


def test_a_record_that_starts_under_load_has_no_yield():
    assert "under load" in analyze(D, [40, *F[2:], 60]).yields["positive"].reason


def test_yield_within_the_first_push_is_found_from_its_curve():
    x = path(reversed_cycles([30, 40]), step=0.01)
    result = analyze(x, bilinear(x))
    for side, sign in [("positive", 1), ("negative", -1)]:
        methods = dict(result.yields[side])
        assert "do not meet" in methods.pop("yasumura_kawai").reason  # its two chords lie on one line
        for point in methods.values():
            assert (sign * point.x, sign * point.y) == pytest.approx((10, 100), rel=0.01)
            # The second direction starts from a set of twice the yield displacement.
            assert (
                (point.doubt is None) if sign > 0 else "already yielded in the other direction" in point.doubt
            )


@pytest.mark.parametrize(
    ("ductilities", "strengths", "total"),
    [
        ([1.35, 2, 2.5, 3, 3.5, 4], [1.00, 0.91, 0.83, 0.74, 0.63, 0.54], 1.35),
        ([1.5, 2, 2.5, 3, 3.5, 4], [1.00, 1.01, 1.04, 1.04, 0.93, 0.80], 12.5),
        ([1.3, 1.6, 2.0, 2.4, 2.7, 3.0], [1.00, 0.98, 0.95, 0.87, 0.81, 0.74], 4.9),
    ],
)
def test_total_ductility_of_ehsani_and_wights_specimens_2_4_and_9(ductilities, strengths, total):
    """Tables 3.1 and 5.4. The first peak is taken as 9 % over the yield load, which neither table gives."""
    x, y = pegged([(1.1 * d, 1.09 * 30 * s) for d, s in zip(ductilities, strengths, strict=True)])
    assert analyze(x, y, yield_displacement=1.1, yield_force=30).total_ductility.value == pytest.approx(total)


def test_park_ang():
    assert park_ang(40, 60, 100, 8000, 0.05) == pytest.approx(0.7333, abs=5e-5)
    x = path([0, 40, -20], step=0.5)  # 30 and then 40 of plastic travel, ending under load
    given = {"yield_displacement": 10, "yield_force": 100, "monotonic_ultimate": 60, "park_ang_beta": 0.05}
    assert analyze(x, bilinear(x), **given).park_ang.value == pytest.approx(40 / 60 + 0.05 * 7000 / 6000)


def test_relative_energy_dissipation():
    assert relative_energy(2.4, [(0.035, 100), (0.035, 90)], [1e4, 1e4]) == pytest.approx(0.2477, abs=5e-5)


def test_aci_acceptance_of_a_ductile_specimen():
    x = path(reversed_cycles([a for a in (5, 20, 35) for _ in range(3)]), step=0.5)
    y = bilinear(x, hardening=0.1)
    found = analyze(x, y, height=1000, nominal_strength=100, allowable_drift=0.02, overstrength=1.3).aci_374_1
    assert (found.cycle, found.drift, found.passed) == (9, 0.035, True)
    values = {key: item.value for key, item in found.criteria.items()}
    assert values["energy"] == pytest.approx(4 * 90 * 25 / (250 * 2 * (35 - 12.5)))
    assert values["stiffness_positive"] == values["stiffness_negative"] == pytest.approx(0.1)
    assert values["nominal_drift_positive"] == pytest.approx(0.01)
    assert (values["strength_negative"], values["overstrength_positive"]) == pytest.approx((1, 1.25))
    assert isinstance(analyze(x, y, height=1000).aci_374_1.passed, Missing)
    assert isinstance(analyze(x, y, height=2000).aci_374_1.cycle, Missing)


def test_aci_acceptance_fails_a_specimen_that_loses_strength_and_dissipates_nothing():
    x, y = pegged([(5, 50), (20, 100), (35, 90), (35, 80), (35, 70)])
    found = analyze(x, y, height=1000, nominal_strength=120, allowable_drift=0.02).aci_374_1
    failed = {
        key for key, item in found.criteria.items() if not isinstance(item, Missing) and not item.passed
    }
    assert failed == {
        "energy",
        *(f"{k}_{s}" for k in ("strength", "nominal_drift") for s in ("positive", "negative")),
    }
    assert found.criteria["strength_positive"].value == pytest.approx(0.7)
    assert found.passed is False


@pytest.mark.parametrize(
    ("rig", "added"),
    [
        (PDelta(500), 500 * 40 / 2000),
        (PDelta(500, "jack", above=1000), 500 * 40 / 1000 + 10),
        (PDelta(500, "tendon"), 0),  # aimed at the base, it has no moment there
        (PDelta(500, "tendon", below=500), 10 - 500 * 40 / math.hypot(40, 2500)),
    ],
)
def test_p_delta(rig, added):
    assert analyze([0, 20, 40], [0, 50, 100], height=2000, p_delta=rig).y_max == pytest.approx(
        100 + added, abs=3e-3
    )


@pytest.mark.parametrize(
    ("arguments", "keywords", "cause"),
    [
        (([0, 1], [0, 1, 2]), {}, "x has 2, y has 3"),
        (([0, np.nan], [0, 1]), {}, "at least 2 rows"),
        ((["a", "b"], [0, 1]), {}, "not a number"),
        (([[0, 1]], [[0, 1]]), {}, "shape"),
        ((D, F), {"height": -1}, "height"),
        ((D, F), {"failure": 80}, "a fraction of the peak force"),
        ((D, F), {"p_delta": PDelta(5)}, "needs the height"),
    ],
)
def test_bad_input_names_its_cause(arguments, keywords, cause):
    with pytest.raises(InputError, match=cause):
        analyze(*arguments, **keywords)


_values = st.one_of(st.integers(-3, 3).map(float), st.floats(-1e6, 1e6, width=32))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(_values, _values), min_size=2, max_size=40))
def test_any_record_gives_strict_json_whose_cycles_add_up(rows):
    x, y = np.array(rows).T
    given = {"height": 10, "nominal_strength": 1, "allowable_drift": 0.02, "overstrength": 1.2}
    found = json.loads(json.dumps(analyze(x, y, **given).to_dict(), allow_nan=False))
    slack = 1e-9 * np.abs(x).max() * np.abs(y).max()
    assert found["energy"] == pytest.approx(np.trapezoid(y, x), abs=slack)
    assert sum(cycle["energy"] for cycle in found["cycles"]) == pytest.approx(found["energy"], abs=slack)
    tracker = CycleTracker()
    tracker.add(x, y)
    assert tracker.count <= len(found["cycles"])
