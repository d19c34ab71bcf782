import pytest

from labctl.rig.calibration import Calibration
from labctl.sim.transducers import bridge


@pytest.mark.parametrize(
    ("kind", "lead", "millivolts"),
    [
        ("quarter", 0, -0.49950),
        ("quarter", 1.2, -0.49456),
        ("half-poisson", 0, -0.64955),
        ("half-bending", 0, -1.0),
        ("full-bending", 0, -2.0),
        ("full-bending-poisson", 0, -1.3),
        ("full-axial", 0, -1.29909),
    ],
)
def test_bridges_at_a_thousand_microstrain(kind, lead, millivolts):
    output = bridge(Calibration("bridge", bridge=kind, lead_resistance=lead), 0.0)
    assert output(0.001) * 1e3 == pytest.approx(millivolts, abs=6e-6)


def test_a_four_wire_gauge_gives_ohms():
    assert bridge(Calibration("bridge", bridge="four-wire"), 120.0)(0.001) == pytest.approx(120.24)


@pytest.mark.parametrize(
    ("keys", "volts"),
    [
        ('scale = "5 mm/V", offset = "2 mm", gain = -1', -2.8),
        ('polynomial = ["0 mm", "5 mm/V", "0.5 mm/V^2"]', 2.0),
        ('polynomial = ["0 mm", "-8 mm/V", "0 mm/V^2", "0.5 mm/V^3"]', -2.0),
        ('table = [["-8 V", "40 mm"], ["0 V", "0 mm"], ["8 V", "-80 mm"]]', -2.4),
        ('table = [["0 V", "0 mm"], ["10 V", "100 mm"]]', 6.2),  # mounted mid-travel
        ('scale = "5 mm/V", zero = "1 V"', 3.4),
    ],
)
def test_an_lvdt_gives_the_volts_of_its_calibration(bench, plain, keys, volts):
    settings = '[sim.channels.probe]\nnoise = "0 mm"\nratio = 1'
    rig = bench(f'{plain}probe = {{ input = "io.AIN3", {keys} }}\n{settings}')
    rig.go(0.012)
    assert rig.raw("probe") == pytest.approx(volts)


def test_a_bar_starts_out_of_balance_yields_with_the_specimen_and_stays_stretched(bench, plain):
    keys = 'bridge = "quarter", gauge_factor = 2.1, excitation = "5 V", yield_strain = 0.0025, gain = -1'
    rig = bench(f'{plain}top = {{ input = "io.AIN3", {keys} }}\nbottom = {{ input = "io.AIN4", {keys} }}')
    assert abs(rig.read("top") - rig.read("bottom")) > 2e-5
    rig.zero("top", "bottom")
    rig.go(0.02)
    assert rig.read("top") == pytest.approx(0.0025, abs=1e-5)
    assert -0.0025 < rig.read("bottom") < 0
    rig.go(0.06)
    assert rig.read("top") > 3 * 0.0025
    rig.go(0.0)
    assert rig.read("top") > 0.0025 > rig.read("bottom")


def test_roles_are_inferred(bench, plain):
    rig = bench(
        plain
        + """
command = { input = "io.AIN2", scale = "10 mm/V" }
outside = { input = "io.AIN3", scale = "10 mm/V" }
a = { input = "io.AIN4", scale = "1 mm/V" }
b = { input = "io.AIN5", scale = "1 mm/V" }
tilt = { input = "io.AIN6", scale = "1 deg/V" }
door = { input = "io.AIN7", scale = "1 V/V" }
room = { input = "io.AIN8", scale = "10 degC/V" }
axial = { input = "io.AIN9", scale = "100 kN/V" }
left = { input = "io.AIN10", scale = "1 mm/V" }
right = { input = "io.AIN11", scale = "1 mm/V" }
[derived]
gamma = "shear_strain(a, b, 400 mm, 300 mm)"
hinge = "(left - right) / (500 mm)"
[safety]
interlock = "door"
interlock_level = "2.5 V"
[sim.actuators.ram]
pin_slack = "2 mm"
"""
    )
    rig.driver("io").write("TDAC0", 2.1)
    rig.wait(10)
    expected = {"command": 0.021, "displacement": 0.021, "outside": 0.02, "force": 40e3, "tilt": 0.01}
    expected |= {"door": 5, "room": 20, "axial": 300e3, "gamma": 0.004, "hinge": 0.01}
    assert {name: rig.read(name) for name in expected} == pytest.approx(expected, rel=0.01)
    rig.go(0.08)
    assert rig.read("a") > -1.1 * rig.read("b") > 0  # the cracked joint swells


def test_a_channel_can_be_told_what_it_measures(bench, plain):
    text = """
a = { input = "io.AIN3", scale = "10 mm/V" }
b = { input = "io.AIN4", scale = "10 kN/V" }
[sim.channels]
a = { measures = "position", ratio = -0.5, noise = "0 mm" }
b = { value = "12 kN", noise = "0 kN" }
"""
    rig = bench(plain + text)
    rig.go(0.03)
    assert (rig.read("a"), rig.read("b")) == pytest.approx((-0.015, 12e3))


@pytest.mark.parametrize("size", [0.002, 0.01, 0.03])
def test_local_sensors_stay_in_range_and_those_that_may_steer_see_it_all(bench, plain, size):
    text = """
base_slip = { input = "io.AIN3", scale = "2.5 mm/V" }
uplift = { input = "io.AIN4", scale = "5 mm/V" }
lvdt_7 = { input = "io.AIN5", scale = "2.5 mm/V" }
top = { input = "io.AIN6", scale = "5 mm/V" }
pot = { input = "io.AIN7", scale = "25 mm/V" }
[[limits]]
channel = "base_slip"
range = ["-5 mm", "5 mm"]
action = "hold"
"""
    rig = bench(plain + text, predicted={"yield_displacement": size})
    rig.go(0.1)
    for name, reach in {"base_slip": 0.005, "uplift": 0.05, "lvdt_7": 0.025}.items():
        assert 0.2 * reach < rig.read(name) < reach
    rig.go(0.04)
    assert (rig.read("top"), rig.read("pot")) == pytest.approx((0.04, 0.04), rel=1e-3)
