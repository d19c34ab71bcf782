"""Envelopes and standards' evaluations, on loops whose answers are known in closed form."""

import math

import numpy as np
import pytest
from histories import bilinear, path, reversed_cycles

from labctl.analysis import Missing, analyze, devices, repeats, steel, timber
from labctl.analysis.average import average_envelope
from labctl.analysis.findings import FigureKind, Grade, JudgedFigure

#: Its area to the fall to 80 %, at 45, is 3797.5.
WORKED = [0, 2, 5, 10, 20, 30, 40, 50], [0, 30, 60, 85, 97, 100, 90, 70]


def through(*peaks):
    """A specimen that goes straight out to each (x, force), and unloads at a slope of 100."""
    corners = [(0.0, 0.0)]
    for x, force in peaks:
        corners += [(x, force), (x - force / 100, 0.0)]
    xs, forces = zip(*corners, (0.0, 0.0), strict=True)
    return analyze(path(xs, points=20), path(forces, points=20))


def plastic(amplitudes, **law):
    x = path(reversed_cycles(amplitudes), step=0.25)
    return analyze(x, bilinear(x, **law))


def values(check):
    return {key: item.value for key, item in check.figures.items()}


def test_the_average_envelope_averages_both_coordinates_cycle_by_cycle():
    found = average_envelope(
        through((4, 40), (-6, -30), (10, 90), (-14, -70), (30, 100), (-26, -80), (50, 95))
    )
    x, y = zip(*((point.x, point.y) for point in found.envelope), strict=True)
    assert np.interp([5, 12, 28], x, y) == pytest.approx([35, 80, 90])
    assert (x[-1], found.peak.y) == pytest.approx((28, 90))
    assert found.ultimate.lower_bound


def test_the_average_of_a_symmetric_test_is_either_direction():
    result = through(*((way * x, way * f) for x, f in list(zip(*WORKED, strict=True))[1:] for way in (1, -1)))
    point = average_envelope(result).yields["eeep"]
    assert (point.x, point.y, point.ductility) == pytest.approx((6.85, 91.3, 6.57), rel=2e-3)


def test_levels_that_open_in_the_second_half_of_a_cycle_are_still_paired():
    found = average_envelope(
        through((5, 50), (-5, -50), (5, 50), (-20, -80), (20, 100), (-40, -70), (40, 90))
    )
    x, y = zip(*((point.x, point.y) for point in found.envelope), strict=True)
    assert (x[-1], *np.interp([20, 40], x, y)) == pytest.approx((40, 90, 80))


def test_one_push_has_no_average():
    assert isinstance(average_envelope(analyze(*WORKED)), Missing)


def test_a_loss_of_strength_in_one_direction_is_not_hidden_by_the_other():
    level = [(20, 100), (-20, -100), (20, 90), (-20, -100), (20, 72), (-20, -100)]
    result = through((5, 50), (-5, -50), *level)
    losses = repeats.strength_losses(result)
    assert [(own.cycle, own.repeat) for own in losses["positive"]] == [(3, 2), (4, 3)]
    assert [own.loss for own in losses["positive"]] == pytest.approx([0.1, 0.28])
    assert [own.over_previous for own in losses["positive"]] == pytest.approx([0.9, 0.8])
    assert [own.loss for own in losses["negative"]] == pytest.approx([0, 0])
    third = repeats.later_envelopes(result)["third"]
    assert [(point.x, point.y) for point in third["positive"]] == [(0, 0), (20, 72)]
    assert [(point.x, point.y) for point in third["negative"]] == [(0, 0), (-20, -100)]


@pytest.mark.parametrize("way", [1, -1])
def test_the_japanese_wall_gives_the_worked_figures(way):
    result = analyze(*(way * np.array(column, dtype=float) for column in WORKED))
    found = values(timber.japanese_wall(result, 2730, 1.96 * 1.82, 0.9))
    expected = {"py": 60.954, "delta_y": 5.1908, "stiffness": 11.743, "pu": 92.482, "delta_v": 7.8757}
    expected |= {"ductility": 5.7138, "ds": 0.30968, "ductility_force": 59.728, "two_thirds_peak": 66.667}
    expected |= {"specified_force": 97.825, "p0": 59.728, "magnification": 15.0}  # 15.07, rounded down
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-4)


def test_the_japanese_wall_ends_at_a_fifteenth():
    assert values(timber.japanese_wall(analyze(*WORKED), 600, 1.96))["delta_u"] == pytest.approx(40)


def test_three_japanese_walls_are_reduced_by_their_scatter():
    walls = [
        dict.fromkeys(timber.FOUR_FORCES, JudgedFigure("", force, FigureKind.FORCE, Grade.QUOTED))
        for force in (9.0, 10.0, 11.0)
    ]
    assert values(timber.japanese_walls(walls, 1.96, 1.0))["p0"] == pytest.approx(10 - 0.471, abs=1e-3)


@pytest.mark.parametrize(("more", "total", "passed"), [(4, 208, True), (3, 188, False)])
def test_a_brace_needs_200_times_its_yield_deformation(more, total, passed):
    amplitudes = [10 * m for m in (1, 2, 4, 6, 8) for _ in range(2)] + [60] * more
    check = steel.brace(plastic(amplitudes, hardening=0.02), 10.0, 1, 95.0, 100.0)
    found = values(check)
    assert (found["cumulative"], found["beta"], found["omega"]) == pytest.approx((total, 1, 1.14))
    assert found["strength"] == pytest.approx(102)
    assert check.passed is passed and min(check.cycles) == 3


def test_a_braces_compression_is_judged_against_its_tension():
    result = through((5, 50), (-5, -50), (30, 100), (-30, -140))
    betas = [steel.brace(result, 10.0, way, 90.0, 100.0).figures["beta"] for way in (1, -1)]
    assert [(beta.value, beta.passed) for beta in betas] == [(1.4, False), (pytest.approx(1 / 1.4), True)]
    assert steel.brace(result, 10.0, 1, 90.0, 100.0, 1.5).figures["beta"].passed
    assert steel.brace(result, 10.0, Missing("unknown"), 90.0, 100.0).figures["beta"].passed is None


@pytest.mark.parametrize(("last_force", "held", "passed"), [(81, 0.04, True), (79, 0.03, False)])
def test_a_connection_must_hold_a_whole_cycle(last_force, held, passed):
    result = through((10, 60), (-10, -60), (30, 105), (-30, -105), (40, 100), (-40, -last_force), (50, 100))
    check = steel.beam_connection(result, 1000.0, {1: 100.0, -1: 100.0})
    assert values(check) == pytest.approx({"held": held, "strength": last_force / 100})
    assert check.passed is passed


@pytest.mark.parametrize(("amplitude", "passed"), [(90, True), (85, False)])
def test_a_link_is_judged_by_its_inelastic_rotation(amplitude, passed):
    check = steel.link_connection(plastic([5, amplitude]), 1000.0, {1: 99.0, -1: 99.0})
    assert values(check)["held"] == pytest.approx((amplitude - 10) / 1000)
    assert check.passed is passed


def test_an_isolators_properties_are_those_of_its_bilinear_law():
    check = devices.isolator(plastic([50] * 4, hardening=0.1))
    found = values(check)
    # Qd is 90 and kd is 1, so the loop's area is 4 Qd (50 - 10).
    assert (found["characteristic_strength"], found["post_yield_stiffness"]) == pytest.approx((90, 1))
    assert (found["effective_stiffness"], found["energy"]) == pytest.approx((140 / 50, 14400))
    assert found["effective_damping"] == pytest.approx(14400 / (2 * math.pi * 140 * 50))
    assert "in cycle 3" in check.figures["energy"].title and check.passed is True


def test_an_isolator_that_softens_fails():
    check = devices.isolator(through((20, 100), (-20, -100), (20, 90), (-20, -90), (20, 70), (-20, -70)))
    assert values(check)["stiffness_loss"] == pytest.approx(0.3)
    assert check.passed is False


def test_a_dampers_coefficient_is_that_of_its_dashpot():
    time = np.linspace(0, 8, 4001)
    x = 20 * np.sin(np.pi * time)
    force = 3.0 * 20 * np.pi * np.cos(np.pi * time) + 2.0 * x
    found = values(devices.damper(analyze(x, force, force_sign=1, origin=0.0), time))
    assert (found["damping_coefficient"], found["effective_stiffness"]) == pytest.approx((3, 2), rel=0.01)


def test_a_timber_joints_ductility_ends_where_three_cycles_lose_a_fifth():
    peaks = [(2, 40), (5, 90)] + [(20, 100)] * 3 + [(40, 100), (40, 90), (40, 75)]
    result = through(*((way * x, way * force) for x, force in peaks for way in (1, -1)))
    slip = result.yields["positive"]["en_12512"].x
    assert values(timber.timber_joint(result))["ductility_positive"] == pytest.approx(20 / slip)
