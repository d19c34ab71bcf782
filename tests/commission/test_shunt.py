import pytest

from labctl.commission.shunt import simulated_strain
from labctl.rig.calibration import Calibration

REST = {"bar_1": 0.0004, "bar_2": -0.0007}


def shunted(name, gauge=120.0, shunt=59880.0, lead=0.0, sign=1, excitation=2.0):
    """A three-wire quarter bridge's output, from its two dividers, with the shunt at the gauge."""
    active, dummy = 1 / (1 / gauge + 1 / shunt) + lead, gauge + lead
    return REST | {name: REST[name] + sign * excitation * (0.5 - active / (active + dummy))}


def check(labctl, rig, operator, *signals, names=("bar_1",), last=REST):
    operator((REST, ""), *((signal, "") for signal in signals), (last, ""))
    return labctl("shunt", rig, *names, "--resistor", "59.88 kohm", "--sim", "--json")


@pytest.mark.parametrize(
    ("bridge", "gauge", "resistor", "microstrain"),
    [
        ("quarter", 120, 59880, -1000),  # the gauge makers' published values, for a gauge factor of 2
        ("quarter", 350, 174650, -1000),
        ("four-wire", 120, 59880, -1000),
        ("half-bending", 120, 59940, -500),  # linear bridges: their published value, over the active arms
        ("full-bending", 350, 174825, -250),
    ],
)
def test_published_shunt_values(bridge, gauge, resistor, microstrain):
    calibration = Calibration("bridge", bridge=bridge, gauge_resistance=gauge, excitation=5, gain=-1.1)
    assert 1e6 * simulated_strain(calibration, resistor) == pytest.approx(microstrain, rel=1e-9)


def test_sound_gauges_pass_one_after_the_other(labctl, rig, operator):
    result = check(labctl, rig, operator, shunted("bar_1"), shunted("bar_2"), names=["bar_*"])
    assert result.code == 0 and result.json["ok"]
    assert [c["measured"] for c in result.json["channels"]] == pytest.approx([-0.001, -0.001], rel=1e-3)


def test_long_leads_are_found_and_either_remedy_works(labctl, make_rig, operator):
    signal = shunted("bar_1", lead=3.0)
    (found,) = check(labctl, make_rig(), operator, signal).json["channels"]
    assert found["verdict"] == "adjust"
    assert found["lead_resistance"] == pytest.approx(3.0, abs=0.1)
    assert found["gain"] == pytest.approx(1 + 3 / 120, abs=0.001)
    for remedy in found["advice"].removeprefix("write ").split(", or else "):
        mended = make_rig(('"scanner.101",', f'"scanner.101", {remedy},'))
        assert check(labctl, mended, operator, signal).json["ok"]


@pytest.mark.parametrize(
    ("signal", "verdict", "gain", "advice"),
    [
        (shunted("bar_1", sign=-1), "reversed", -1, "gain = -1"),
        (shunted("bar_1", gauge=350), "wrong", None, "2.91 times"),
        (shunted("bar_2"), "no response", None, "shows on bar_2"),
        (REST, "no response", None, "contact"),
    ],
)
def test_wiring_faults_are_named(labctl, rig, operator, signal, verdict, gain, advice):
    (found,) = check(labctl, rig, operator, signal).json["channels"]
    assert (found["verdict"], found["gain"]) == (verdict, gain) and advice in found["advice"]


def test_a_shunt_left_on_is_noticed(labctl, rig, operator):
    result = check(labctl, rig, operator, shunted("bar_1"), last=shunted("bar_1"))
    assert result.json["still_shunted"] == ["bar_1"] and not result.json["ok"]


def test_a_channel_that_does_not_respond_fails_in_the_json_but_exits_0_as_released(labctl, rig, operator):
    result = check(labctl, rig, operator, REST)
    assert result.code == 0 and not result.json["ok"] and "NO RESPONSE" in result.err


def test_ending_early_keeps_what_was_measured(labctl, rig, operator):
    operator((REST, ""), (shunted("bar_1"), ""))
    result = labctl("shunt", rig, "bar_*", "--resistor", "59.88 kohm", "--sim")
    assert result.code == 3 and "bar_1" in result.out and "after 1 of 2" in result.err


def test_a_load_cell_against_its_certificate(labctl, rig, operator):
    operator(({"cell": 0.1}, ""), ({"cell": 2.1}, ""), ({"cell": 0.1}, ""))
    (found,) = labctl("shunt", rig, "cell", "--expect", "103 kN", "--sim", "--json").json["channels"]
    assert found["gain"] == pytest.approx(1.03, abs=0.001) and found["lead_resistance"] is None


@pytest.mark.parametrize(
    ("words", "why"),
    [
        (["bar_1"], "give either"),
        (["bar_1", "--resistor", "59.88"], "has no unit"),
        (["bar_1", "--resistor", "59.88 ohm"], "not a possible shunt for a gauge"),
        (["cell", "--resistor", "59.88 kohm"], "not a strain gauge"),
        (["drift", "--resistor", "59.88 kohm"], "not measured"),
    ],
)
def test_refused_before_anything_is_opened(labctl, rig, benches, words, why):
    result = labctl("shunt", rig, *words, "--sim")
    assert result.code == 2 and why in result.err and benches.last is None
