import json
import math
import re

import numpy as np
import pytest

from labctl.clock import VirtualClock
from labctl.errors import InputError

GAUGE = 'bar = { input = "io.AIN3", bridge = "quarter", gauge_factor = 2, excitation = "2 V" }\n'


def position(rig, name="ram"):
    return rig.sim.plant.rams[name].position()


@pytest.mark.parametrize("steps", [1, 7, 300])
def test_lag_and_flow_limit_follow_the_closed_form(bench, plain, steps):
    rig = bench(plain + '[sim.actuators.ram]\nlag = "0.1 s"\nflow_limit = "20 mm/s"')
    rig.sim.turn_knob("ram", 0.022)
    # Flat out until the error is 2 mm, which takes 1 s; then exponential.
    for seconds, expected in ((0.5, 0.010), (0.7, 0.022 - 0.002 * math.exp(-2))):
        for _ in range(steps):
            rig.wait(seconds / steps)
        assert position(rig) == pytest.approx(expected, abs=1e-12)


def test_end_stops_and_capacity_bound_the_actuator(bench, plain):
    rig = bench(plain + '[sim.actuators.ram]\nend_stops = ["-30 mm", "40 mm"]')
    rig.go(0.09)
    assert position(rig) == 0.04
    weak = plain.replace("max_rate", 'capacity = "25 kN"\nmax_rate')
    rig = bench(weak + '[sim.specimen]\nyield_force = "50 kN"\nyield_displacement = "10 mm"')
    rig.go(-0.09)
    assert position(rig) == pytest.approx(-0.005)


@pytest.mark.parametrize(
    ("stroke", "rate", "start"), [((-100, 100), 10, 0), ((20, 70), 20, 45), ((-10, 100), 1, 0)]
)
def test_the_default_plant_keeps_up_settles_and_lasts(bench, plain, stroke, rate, start):
    text = plain.replace('"-100 mm", "100 mm"', f'"{stroke[0]} mm", "{stroke[1]} mm"')
    limit = '[[limits]]\nchannel = "force"\nrange = ["-30 kN", "20 kN"]'
    rig = bench(text.replace("10 mm/s", f"{rate} mm/s") + limit)
    span, command = (stroke[1] - stroke[0]) / 1e3, start / 1e3
    assert rig.sim.present_command("ram") == position(rig) == pytest.approx(command)
    for end in (stroke[1] / 1e3, stroke[0] / 1e3):
        forces = []
        for value in np.linspace(command, end, math.ceil(abs(end - command) * 1e3 / rate * 50) + 1).tolist():
            rig.sim.turn_knob("ram", command := value)
            rig.wait(0.02)
            assert abs(rig.read("displacement") - command) < span / 100
            forces.append(rig.read("force"))
        assert -25e3 < min(forces) < max(forces) < 15e3
        assert abs(forces[-1]) > 0.98 * max(np.sign(forces[-1]) * np.array(forces))
        rig.wait(0.3)
        readings = [rig.read("displacement") for _ in range(200)]
        assert max(abs(reading - end) for reading in readings) < span / 8000
        assert len(set(readings)) > 190


def test_the_default_specimen_respects_a_limit_on_a_derived_force(bench, plain):
    limit = '[derived]\nmoment = "force * 2 m"\n'
    limit += '[[limits]]\nchannel = "moment"\nrange = ["-20 kN·m", "20 kN·m"]'
    rig = bench(plain + limit)
    rig.go(0.1)
    assert 5e3 < rig.read("moment") < 12e3


def test_the_command_goes_through_offset_and_polarity(bench, plain):
    text = plain.replace('scale = "10 mm/V"\n', 'scale = "10 mm/V"\noffset = "20 mm"\npolarity = -1\n')
    rig = bench(text + '[sim.actuators.ram]\nstart = "5 mm"')
    io = rig.driver("io")
    assert io.read()[0].values == pytest.approx([0.5, 0, 1.5], abs=0.01)
    io.write("TDAC0", -1.0)
    rig.wait(5)
    assert position(rig) == pytest.approx(0.030, abs=1e-5)


def test_a_prediction_takes_the_place_of_the_table(bench, example):
    predicted = {"yield_force": 80e3, "yield_displacement": 0.01, "ultimate_force": 95e3}
    found = []
    for value in (0.01, 0.01 * 3.1 / 1.1, -0.0075):
        rig = bench(example("exterior-joint"), predicted=predicted | {"negative_yield_force": -60e3})
        rig.go(value)
        found.append(rig.read("force"))
    assert found == pytest.approx([80e3, 95e3, -60e3], rel=2e-3)


def test_a_restored_simulation_goes_on_as_the_first_would(bench, plain):
    first = bench(plain + GAUGE, seed=5)
    for value in (0.05, -0.06, 0.01):
        first.go(value)
    first.driver("io").write("TDAC0", 2.0)
    first.wait(0.1)
    second = bench(plain + GAUGE, VirtualClock(first.clock.now()), seed=6, keep_log=True)
    second.sim.restore(json.loads(json.dumps(first.sim.snapshot(), allow_nan=False)))
    assert second.sim.plant_log()["ram.command [mm]"][0] == pytest.approx(20, abs=0.01)
    assert second.driver("io").read()[0].values[-1] == pytest.approx(2.0, abs=0.002)
    for value in (0.03, -0.02, 0.08):
        for rig in (first, second):
            rig.go(value)
        assert second.sim.plant.rams["ram"].force() == pytest.approx(first.sim.plant.rams["ram"].force())
        assert second.read("bar") == pytest.approx(first.read("bar"), abs=1e-5)


def test_the_seed_decides_the_samples(bench, plain):
    def samples(seed):
        io = bench(plain + GAUGE, seed=seed).driver("io")
        return [list(io.read()[0].values) for _ in range(50)]

    assert samples(1) == samples(1) != samples(2)


def test_every_change_of_command_is_logged(bench, plain):
    rig = bench(plain, keep_log=True)
    for value in (0.001, 0.05, 0.002):
        rig.sim.turn_knob("ram", value)
    rig.wait(5)
    log = rig.sim.plant_log()
    assert list(log) == ["time [s]", "ram.command [mm]", "ram.position [mm]", "ram.force [kN]"]
    assert list(log["ram.command [mm]"]) == [0, 1, 50, 2, 2]
    assert [column[-1] for column in log.values()] == pytest.approx([5, 2, 2, 4])


@pytest.mark.parametrize("actuator", [False, True])
def test_other_software_cycles_a_watched_specimen(bench, plain, actuator):
    text = plain + "[sim]\ncycling = true" if actuator else re.sub(r"(?s)\[actuators.*?\n\n", "", plain)
    rig, loop = bench(text), []
    for _ in range(1500):
        rig.wait(0.2)
        loop.append((rig.read("displacement"), rig.read("force")))
    x, y = np.transpose(loop)
    assert abs(x[:10]).max() < 1e-4
    assert (x.min(), x.max()) == pytest.approx((-0.08, 0.08), abs=0.002)
    assert np.trapezoid(y, x) > 40e3 * 0.08


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("[sim]\nspecimens = 1", 'sim.specimens: unknown key; did you mean "specimen"'),
        ("[sim.specimen]\nyield_force = 50", 'sim.specimen.yield_force: "50" has no unit'),
        ('[sim.specimen]\nmodel = "bilinear"\npinching = 1', "sim.specimen.pinching: has no meaning"),
        ('[sim.specimen]\ncracking_force = "5 kN"', "sim.specimen.cracking_displacement: is missing"),
        ('[sim.specimen]\npeak_displacement = "1 mm"', "sim.specimen.peak_displacement: should be greater"),
        ("[sim.specimen]\nsoftening = 0.2", "sim.specimen.softening: needs a peak_displacement"),
        ("[sim.actuators.rum]", 'sim.actuators.rum: there is no actuator "rum"; did you mean "ram"'),
        ('[sim.actuators.ram]\nstart = "1 m"', 'sim.actuators.ram.start: "1 m" is beyond'),
        ('[sim.actuators.ram]\nflow_limit = "1 mm"', "sim.actuators.ram.flow_limit: .* is a length"),
        (
            '[sim.actuators.ram]\nframe_stiffness = "1 N/mm"\nspecimen.peak_displacement = "50 mm"',
            "sim.actuators.ram.frame_stiffness: .* snap back",
        ),
        ('[sim.channels.force]\nmeasures = "bar"', "sim.channels.force.measures: .* is a force"),
        ('[sim.channels.force]\nnoise = "1 mm"', "sim.channels.force.noise: .* is a length"),
    ],
)
def test_a_bad_table_is_refused_by_file_and_key(bench, plain, table, message):
    with pytest.raises(InputError, match=f"^rig.toml: {message}"):
        bench(plain + table)
