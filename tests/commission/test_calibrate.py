import math
import tomllib

import numpy as np
import pytest

from labctl.commission.calibration_fit import CalibrationPoint, fit_calibration
from labctl.errors import InputError
from labctl.rig.channels import build_channel
from labctl.rig.load import load_rig


def pasted(line):
    ((name, keys),) = tomllib.loads(line).items()
    return build_channel(name, keys, "rig.toml", name)


def fitted(rig, name, law, raws, unit=1e-3):
    return fit_calibration(load_rig(rig), name, [CalibrationPoint(raw, 0.0, law(raw) * unit) for raw in raws])


def convert(proposal):
    return build_channel("new", proposal.keys, "rig.toml", "new").calibration.converter()


def test_a_micrometer_with_slips_of_the_hand(labctl, rig, operator):
    text = rig.read_bytes()
    operator(
        ({"slip": -2.0}, "5"),  # no unit yet
        ({}, "5 mm"),
        ({"slip": 0.0}, "100"),
        ({}, "undo"),
        ({}, "10,0"),
        ({}, "10"),
        ({"slip": 12.0}, "40"),  # saturated
        ({"slip": 2.0}, "15"),
        ({}, "done"),
    )
    result = labctl("calibrate", rig, "slip", "--sim", "--json")
    assert result.code == 0 and result.err.count("Not taken") == 3
    assert [point["value"] for point in result.json["points"]] == pytest.approx([5, 10, 15])
    assert (result.json["scale"], result.json["offset"]) == pytest.approx((2.5, 10), abs=1e-3)
    channel = pasted(result.json["line"])
    # The micrometer's own zero does not end up in the rig file.
    assert channel.zero is True and channel.calibration.coefficients == pytest.approx((0, 0.0025), abs=1e-6)
    assert result.json["curve"] is None and rig.read_bytes() == text


def test_against_a_reference_cell(labctl, rig, operator):
    loads = (0, 40, 80, 120)
    operator(*(({"cell": kn / 50, "force": (kn - 1.5) / 21}, "") for kn in loads))
    result = labctl("calibrate", rig, "force", "--against", "cell", "--sim")
    channel = pasted(next(line for line in result.out.splitlines() if line.startswith("force =")))
    assert channel.zero is False
    assert channel.calibration.coefficients == pytest.approx((1500, 21000), abs=20)


def test_a_parabolas_nonlinearity_is_its_closed_form(rig):
    # Over five even points of y = x + e x², the best line misses the ends and the middle by e/2.
    found = fitted(rig, "slip", lambda x: x + 0.02 * x * x, np.linspace(-1, 1, 5))
    assert found.scale == pytest.approx(1e-3) and found.nonlinearity == pytest.approx(0.01 / 2)
    assert convert(found.curve)(0.8) == pytest.approx(1e-3 * (0.8 + 0.02 * 0.64))


def test_a_kink_gets_a_table(rig):
    found = fitted(rig, "cell", lambda x: 10 * x if x < 2 else 20 + 5 * (x - 2), np.linspace(0, 4, 9), 1e3)
    assert "table" in found.curve.keys and convert(found.curve)(3.25) == pytest.approx(26250)


def test_hysteresis_is_the_gap_between_up_and_down(rig):
    points = [
        CalibrationPoint(raw, 0.0, value)
        for raw, value in ((0, 0), (0.99, 0.005), (2, 0.01), (1.01, 0.005), (0, 0))
    ]
    assert fit_calibration(load_rig(rig), "slip", points).hysteresis == pytest.approx(0.01, rel=1e-3)


@pytest.mark.parametrize(
    "keys",
    [
        'scale = "25 kN/(mV/V)", excitation = "10 V", amplifier_gain = 100, gain = 1.1',
        'scale = "2 kip/V", offset = "1 kip", unit = "kN"',
        'table = [["0 V", "0 kN"], ["1 V", "9 kN"]], zero = false',
    ],
)
def test_the_line_reproduces_the_points_whatever_the_old_keys(make_rig, keys):
    rig = make_rig(('scale = "50 kN/V"', keys))
    found = fitted(rig, "cell", lambda x: 3 - 12 * x, [0.0, 1.0, 2.0], 1e3)
    assert convert(found.line)(1.5) == pytest.approx(-15e3)
    assert any("sign is opposite" in warning for warning in found.warnings)


def test_an_actuators_feedback_keeps_its_own_coordinates(make_rig):
    rig = make_rig(('AIN0", scale = "10 mm/V"', 'AIN0", scale = "10 mm/V", offset = "50 mm"'))
    found = fitted(rig, "displacement", lambda x: 7 + 11 * x, [0.0, 1.0, 2.0])
    assert convert(found.line)(1.0) == pytest.approx(0.061) and "labctl jog" in found.warnings[0]


@pytest.mark.parametrize(
    ("points", "why"),
    [
        ([], "3 different points"),
        ([(0, 0), (1, 1), (1, 1), (0, 0)], "3 different points"),
        ([(1, 0), (1.0001, 1), (1.0002, 2)], "hardly changed"),
        ([(0, 0), (1, 5), (0, 10)], "does not follow"),
    ],
)
def test_points_that_prove_nothing_are_refused(rig, points, why):
    with pytest.raises(InputError, match=why):
        fit_calibration(load_rig(rig), "slip", [CalibrationPoint(raw, 1e-4, value) for raw, value in points])


def test_a_sensor_on_the_move_gives_no_point(labctl, rig, operator, benches):
    operator(({}, "1 mm"))
    benches.prepare = lambda b: b.sim.harness.sensors["slip"].faults.append(
        lambda _: math.sqrt(b.clock.now())
    )
    result = labctl("calibrate", rig, "slip", "--sim")
    assert result.code == 2 and "still moving" in result.err


@pytest.mark.parametrize(
    ("words", "why"),
    [
        (["bar_1"], "labctl shunt"),
        (["slip", "--against", "cell"], "same kind"),
        (["slip", "--against", "slip"], "own"),
    ],
)
def test_refused_before_anything_is_opened(labctl, rig, benches, words, why):
    result = labctl("calibrate", rig, *words, "--sim")
    assert result.code == 2 and why in result.err and benches.last is None
