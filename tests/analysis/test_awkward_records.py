"""One small record for each kind of fault that published records showed. Units are mm and kN."""

import numpy as np
import pytest
from histories import bilinear, path, reversed_cycles
from made_up import WORKED, lines, peak_oriented, points

from labctl.analysis import Missing, analyze
from labctl.analysis.cycle_tracker import CycleTracker
from labctl.errors import InputError

D, F = WORKED
EEEP = (6.8506, 91.342)
SIDES = [("positive", 1), ("negative", -1)]


def eeep(result, side="positive"):
    point = result.yields[side]["eeep"]
    return point.x, point.y


def doubted(result, side="positive"):
    methods = result.yields[side].items()
    return {name for name, point in methods if not isinstance(point, Missing) and point.doubt}


def live(x, y, **given):
    tracker = CycleTracker(**given)
    for start in range(0, len(x), 500):
        tracker.add(x[start : start + 500], y[start : start + 500])
    return tracker


def warned(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize(("way", "sign"), [(1, 1), (1, -1), (-1, 1), (-1, -1)])
@pytest.mark.parametrize("recoil", [0, 0.01, 3, 44, 700])
def test_a_recoil_after_fracture_keeps_the_sign_and_the_peak(way, sign, recoil):
    x = way * np.array([*D[:-1], 41, 45, 45 - recoil])
    result = analyze(x, way * sign * np.array([*F[:-1], 5, -1, -1]))
    side = "positive" if way > 0 else "negative"
    assert (way * result.peak[side].x, way * sign * result.peak[side].y) == (30, 100)
    assert way * result.ultimate[side].x == pytest.approx(40 + 10 / 85)
    assert warned(result, "y falls as x rises") == (sign < 0)


def test_a_pause_and_then_a_fracture():
    x, y = lines((0, 0), (-1, -20), (-3, -26), (-2.98, -25.4), (-5, -28), (-8, -25), (-8.04, 0))
    result = analyze(x, y)
    assert (result.peak["negative"].x, result.peak["negative"].y) == pytest.approx((-5, -28))
    assert result.ultimate["negative"].x == pytest.approx(-8, abs=0.01)


def test_a_fracture_that_throws_the_gauge_back_is_a_failure_and_an_unloading_is_none():
    x, y = lines((0, 0), (2, 80), (20, 100))
    broken = analyze([*x, 19.99, 19.99], [*y, 1, 0]).ultimate["positive"]
    unloaded = analyze([*x, 17.5, 17.5], [*y, 1, 0]).ultimate["positive"]
    assert (broken.x, broken.reached, broken.lower_bound) == (pytest.approx(20), True, False)
    assert (unloaded.x, unloaded.reached, unloaded.lower_bound) == (20, False, True)


def test_a_column_that_p_delta_pulls_over_keeps_its_sign():
    x = path(reversed_cycles([4, 10, 20, 60, 120, 200, 300]), step=0.5)
    y = bilinear(x) - 1.5 * x
    result = analyze(x, y)
    assert result.sense == 1
    assert (result.peak["positive"].x, result.peak["positive"].y) == pytest.approx((10, 85))
    assert result.ultimate["positive"].x == pytest.approx((100 - 0.8 * 85) / 1.5, rel=0.001)
    assert points(live(x, y).backbone()["positive"])[-1] == pytest.approx((300, -350), rel=0.01)


def test_a_fracture_near_the_tip_is_on_the_backbone():
    x = path(reversed_cycles([5, 10, 20, 30, 40]), step=0.01)
    y = bilinear(x)
    y[np.flatnonzero(x > 38.5)[0] :] *= 0.2
    result = analyze(x, y)
    assert result.ultimate["positive"].x == pytest.approx(38.5, abs=0.02)
    assert result.ultimate["positive"].lost_in_cycle == 5
    assert not result.ultimate["negative"].lower_bound
    for backbone in (result.backbone, live(x, y).backbone()):
        expected = np.array([(38.5, 100), (38.5, 20), (40, 20)])
        assert points(backbone["positive"])[-3:] == pytest.approx(expected, abs=0.02)


def test_a_peak_stands_at_the_displacement_of_its_force():
    """ASTM E2126, 3.2.3."""
    x, y = lines((0, 0), (10, 60), (-10, -60), (0, 0), (16, 100), (20, 97), (-20, -97), (0, 0))
    expected = np.array([(0, 0), (10, 60), (16, 100), (20, 97)])
    assert points(analyze(x, y).backbone["positive"]) == pytest.approx(expected, rel=0.002)


def test_a_weakened_cycles_peak_is_a_point_too():
    x, y = lines((0, 0), (5, 70), (20, 100), (-20, -100), (0, 0), (24, 80), (30, 77), (25, 0))
    assert analyze(x, y).ultimate["positive"].x == pytest.approx(24)


@pytest.mark.parametrize("after_peak", [[(15, 98)], [(3, 80)]])
def test_a_peak_inside_the_last_level_is_not_lost(after_peak):
    x, y = lines((0, 0), (3, 60), (-3, -60), (0, 0), (2.6, 100), *after_peak, (20, 60), (14, 0))
    result = analyze(x, y)
    assert result.peak["positive"].y == pytest.approx(100, rel=0.01)
    assert result.ultimate["positive"].x == pytest.approx(17.37 if after_peak[0][0] == 15 else 3, abs=0.05)


def test_a_stronger_repeat_is_the_peak():
    x = path(reversed_cycles([5, 20, 20]), step=0.5)
    y = bilinear(x)
    y[np.flatnonzero(x == -20)[0] + 40 :] *= 1.2
    result = analyze(x, y)
    assert (result.peak["positive"].y, result.backbone["positive"][-1].y) == (120, 100)
    assert warned(result, "positive peak, in cycle 3")


@pytest.mark.parametrize(
    ("levels", "lost"),
    [
        ([(5, 50), (20, 100), (30, 100), (30, 90), (30, 70), (30, 40)], 5),
        ([(5, 50), (20, 100), (30, 100), (30, 90), (30, 85)], None),
        ([(5, 50), (20, 100), (30, 100), (22, 50), (22, 45)], None),  # smaller cycles carry less
        ([(5, 50), (5, 30), (20, 100), (30, 100)], None),  # before the peak
    ],
)
def test_strength_that_is_lost_in_repeats_is_no_lower_bound(levels, lost):
    x, y = lines((0, 0), *(point for d, f in levels for point in ((d, f), (-d, -f))), (0, 0))
    for ultimate in analyze(x, y).to_dict()["ultimate"].values():
        assert (ultimate["reached"], ultimate["lost_in_cycle"]) == (False, lost)
        assert ultimate["lower_bound"] == (lost is None)


def test_masonry_passes_a_dip_and_the_others_say_that_they_do_not():
    result = analyze([0, 2, 5, 10, 12, 14, 30, 40, 50], [0, 30, 60, 100, 78, 95, 98, 90, 70])
    assert result.yields["positive"]["masonry"].ductility == pytest.approx(5.38, abs=0.005)
    assert "eeep" in doubted(result) and "masonry" not in doubted(result)
    assert warned(result, "recovers until x = 45")
    assert not doubted(analyze(result.x, result.y, failure=0.75))


def test_the_masonry_plateau_is_held_to_the_peak():
    point = analyze([0, 1, 3, 6, 10, 15, 20], [0, 30, 45, 58, 70, 88, 100]).yields["positive"]["masonry"]
    assert (point.x, point.y) == pytest.approx((100 / 7, 100))


@pytest.mark.parametrize("law", [bilinear, lambda x: peak_oriented(x, ([0, 10, 99], [0, 100, 100]))])
def test_the_second_direction_yields_where_the_first_did(law):
    x = path(reversed_cycles([15, 30, 60]), step=0.1)
    result = analyze(x, law(x))
    for side, sign in SIDES:
        assert eeep(result, side) == pytest.approx((sign * 10, sign * 100), rel=0.01)
        assert not doubted(result, side)
        assert points(result.backbone[side])[1] == pytest.approx((sign * 10, sign * 100), rel=0.01)


@pytest.mark.parametrize("strength", [60, 140])
def test_a_second_direction_of_another_strength_has_its_own_yield(strength):
    set_left, swing = 15 - 10, strength / 10
    x, y = lines(
        (0, 0), (10, 100), (15, 100), (set_left - swing, -strength), (-40, -strength), (-40 + swing, 0)
    )
    assert eeep(analyze(x, y), "negative") == pytest.approx((-swing, -strength), rel=0.02)


def test_a_push_after_a_small_cycle_is_a_first_loading():
    x = path([0, 2, 0.5, 50], step=0.05)
    assert eeep(analyze(x, peak_oriented(x))) == pytest.approx(EEEP, rel=0.005)


@pytest.mark.parametrize("offset", [0, 300])
def test_a_record_that_starts_at_a_peak(offset):
    x = path(reversed_cycles(D[1:]), step=0.1)
    start = int(np.argmax(x == -2))
    result = analyze(x[start:] + offset, peak_oriented(x)[start:])
    assert result.origin == pytest.approx(offset)
    for side, sign in SIDES:
        assert eeep(result, side) == pytest.approx(sign * np.array(EEEP), rel=1e-3)


@pytest.mark.parametrize("order", [1, -1])
def test_an_envelope_traced_from_end_to_end_is_read_both_ways(order):
    x, y = (np.concatenate([-np.array(values[:0:-1]), values])[::order] for values in WORKED)
    result = analyze(x, y)
    for side, sign in SIDES:
        assert eeep(result, side) == pytest.approx(sign * np.array(EEEP), rel=1e-4)
        assert result.ultimate[side].x == pytest.approx(sign * 45)


@pytest.mark.parametrize("peaks", [[0, 50], reversed_cycles(D[1:]), [0, 1, 0.2, 50]])
@pytest.mark.parametrize("offset", [-0.9, 0.9])
def test_a_small_offset_at_rest_is_the_origin(peaks, offset):
    x = path(peaks, step=0.1)
    result = analyze(x + offset, peak_oriented(x))
    assert (result.origin, *eeep(result)) == pytest.approx((offset, *EEEP), rel=1e-3)
    assert warned(result, "--origin")


def test_a_record_that_starts_on_the_way_out_keeps_the_labs_zero():
    x = path(reversed_cycles([6, 6]), step=0.01)[117:]
    assert analyze(x, 10 * x).origin == live(x, 10 * x).origin == 0


def test_a_stray_first_row_is_no_origin_and_no_peak():
    x = path(reversed_cycles(D[1:]), step=0.1)
    result = analyze([-20, *x], [0, *peak_oriented(x)])
    assert eeep(result, "negative") == pytest.approx(-np.array(EEEP), rel=1e-3)


def test_a_stuck_gauge_puts_a_doubt_on_each_figure_that_rests_on_it():
    result = analyze([0, 0.001, 0.002, *D[2:]], [0, 20, 45, *F[2:]])
    assert doubted(result) == {"eeep", "general_yield", "en_12512", "yasumura_kawai", "asce_41"}
    assert "--x" in result.yields["positive"]["eeep"].doubt
    assert not doubted(analyze(D, F))


def test_a_ductility_over_100_has_a_doubt_that_the_indices_inherit():
    x = path(reversed_cycles([0.2, 0.4, 30]), step=0.01)
    y = bilinear(x, stiffness=500)
    result = analyze(x, y)
    assert result.yields["positive"]["eeep"].ductility == pytest.approx(150, rel=0.01)
    assert "--origin" in result.total_ductility.doubt
    assert analyze(x, y, yield_displacement=0.2).total_ductility.doubt is None


def test_a_first_reading_near_the_peak_has_a_doubt():
    assert "first reading" in analyze([0, 10, 20, 40], [0, 90, 100, 95]).yields["positive"]["eeep"].doubt


def test_directions_of_unlike_stiffness_have_a_doubt_on_the_stiffer():
    x = path(reversed_cycles([5, 10, 20, 40]), step=0.1)
    result = analyze(x, np.clip(10 * x, -100, 100), origin=3.9)
    assert "--origin" in result.yields["positive"]["eeep"].doubt
    assert not doubted(result, "negative")


def test_a_straight_line_with_a_preload_has_no_yield():
    x = path([0, 2, 1.5, 2, 1.5], step=0.02)
    assert "does not bend" in analyze(x, 2 + 8 * x).yields["positive"].reason


@pytest.mark.parametrize("lead", [2, 4])
def test_force_that_leads_leaves_a_rising_backbone_and_a_warning(lead):
    x = path(reversed_cycles([6, 8, 10, 14, 20, 30]), step=0.4)
    y = peak_oriented(x)
    result = analyze(x[:-lead], y[lead:])
    for backbone in (result.backbone, live(x[:-lead], y[lead:]).backbone()):
        d, f = points(backbone["positive"]).T
        assert f == pytest.approx(np.interp(d, D, F), abs=3)
    assert warned(result, "lag") and not warned(analyze(x, y), "lag")
    assert result.ultimate["positive"].lower_bound


def test_rows_out_of_order_are_no_noise_and_no_reversals():
    x = path(reversed_cycles([1, 1, 2, 2, *range(8, 50, 6)]), points=10)
    y = peak_oriented(x)
    for row in range(105, len(x) - 10, 10):
        x[[row, row + 1]], y[[row, row + 1]] = x[[row + 1, row]], y[[row + 1, row]]
    result = analyze(x, y)
    assert result.reversals == len(live(x, y).reversals()) == 22
    assert not warned(result, "noisy")


def test_an_elastic_spring_has_no_damping():
    x = path([0, -4, 20, 8, 20, -4, 4, -4, 4, 0], step=0.5)
    dampings = [cycle.damping for cycle in analyze(x, 20 * x).cycles]
    assert "not closed" in dampings[0].reason
    assert dampings[-1] == 0
    assert all(isinstance(value, Missing) or value == 0 for value in dampings)


def test_loops_that_run_backward_have_no_damping_but_a_warning():
    angle = np.linspace(0, 8 * np.pi, 2001)
    result = analyze(np.sin(angle), np.sin(angle - 0.2))
    assert all("backward" in cycle.damping.reason for cycle in result.cycles)
    assert warned(result, "run backward")


def test_secant_stiffness_takes_force_and_displacement_at_one_point():
    x, y = lines((0, 0), (10, 100), (20, 80), (12, 0), (-10, -90), (-20, -60), (-14, 0), (0, 20))
    assert analyze(x, y).cycles[0].secant_stiffness == pytest.approx(140 / 40)


def test_the_origin_and_the_sign_can_be_given():
    x = path(reversed_cycles([5, 20]), step=0.5)
    result = analyze(x, bilinear(x), origin=1, force_sign=-1)
    assert (result.origin, result.sense, result.cycles[1].x_max) == (1, -1, 19)
    assert live(x, bilinear(x), origin=1).cycles()[1].x_min == -21
    for wrong in ({"force_sign": 2}, {"origin": np.nan}, {"ultimate_limit": 0}):
        with pytest.raises(InputError, match=next(iter(wrong))):
            analyze(D, F, **wrong)


def test_a_limit_on_the_ultimate_displacement():
    """EN 12512 ends a joint's slip at 30 mm."""
    result = analyze(D, F, ultimate_limit=30)
    assert result.yields["positive"]["en_12512"].ductility == pytest.approx(30 / 5.8, rel=1e-4)
    assert warned(result, "up to 30")


@pytest.mark.parametrize(("cracking", "expected"), [(31.5, {"farthest_point"}), (22.0, set())])
def test_two_corners_that_are_equally_far_from_the_chord(cracking, expected):
    # The chord rises by 1 in each mm. The corner at 35 mm is 22 above it, and the first 21.5 or 12.
    x = np.linspace(0, 60, 601)
    assert doubted(analyze(x, np.interp(x, [0, 10, 35, 60], [0, cracking, 57, 60]))) == expected
