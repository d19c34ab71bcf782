"""The rough lab, against closed forms. `plain` yields at 20 mm and 40 kN unless it is told otherwise."""

import math
from typing import get_args

import numpy as np
import pytest

from labctl.errors import InputError
from labctl.laws.keys import Model
from labctl.testing import simulate

ROUGH = '\n[sim]\nconditions = "rough"\n'
OUTSIDE = 'outside = { input = "io.AIN3", scale = "10 mm/V" }\n'
AXIAL = """
axial_load = { input = "io.AIN4", scale = "100 kN/V" }
[actuators.axial]
driver = "analog-servo"
control = "force"
output = "io.TDAC1"
readback = "io.AIN5"
scale = "100 kN/V"
force = "axial_load"
force_range = ["0 kN", "800 kN"]
max_rate = "50 kN/s"
"""


def ramp(rig, to, steps=200, seconds=0.1):
    """Returns the specimen's displacement and force at each step."""
    ram, path = rig.sim.plant.rams["ram"], []
    for command in np.linspace(ram.command, to, steps + 1)[1:]:
        rig.sim.turn_knob("ram", float(command))
        rig.wait(seconds)
        path.append((ram.spring.displacement, ram.force()))
    return np.array(path).T


@pytest.mark.parametrize("model", ["elastic", "bilinear", "takeda", "takeda-slip"])
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("frame", ["1 kN/mm", "20 kN/mm"])
def test_a_specimen_is_stiffer_until_it_cracks_and_yields_where_it_did(bench, plain, model, side, frame):
    rig = bench(f"""{plain}
[sim.specimen]
model = "{model}"
yield_force = "40 kN"
uncracked_stiffness = 3
cracks_at = 0.3
[sim.actuators.ram]
frame_stiffness = "{frame}"
pin_slack = "2 mm"
""")
    to_yield = 0.02 + 0.001 + {"1 kN/mm": 0.04, "20 kN/mm": 0.002}[frame]
    displacement, force = side * ramp(rig, side * to_yield, seconds=1)
    assert force == pytest.approx(np.interp(displacement, [0, 0.002, 0.02], [0, 12e3, 40e3]), abs=1)
    assert (displacement[-1], force[-1]) == pytest.approx((0.02, 40e3))
    expected = None if model == "elastic" else pytest.approx((side * 40e3, side * 0.02, side * to_yield))
    assert rig.sim.yield_point("ram", side) == expected


def test_a_cracked_specimen_unloads_to_the_origin_and_stays_cracked(bench, plain):
    text = f"{plain}[sim.specimen]\nuncracked_stiffness = 3\ncracks_at = 0.3"
    rig = bench(text)
    rig.go(0.011)  # halfway from cracking to yield: 26 kN
    rig.go(0.0)
    for lab in (rig, rig.resumed(text)):
        lab.go(0.001)
        assert lab.sim.plant.rams["ram"].force() == pytest.approx(26e3 / 11)
        lab.go(-0.001)
        assert lab.sim.plant.rams["ram"].force() == pytest.approx(-6e3)


@pytest.mark.parametrize("capacity", [5, 25])
def test_an_actuator_stalls_at_its_capacity_on_an_uncracked_specimen(bench, plain, capacity):
    text = plain.replace("max_rate", f'capacity = "{capacity} kN"\nmax_rate')
    rig = bench(f'{text}[sim.specimen]\nyield_force = "40 kN"\nuncracked_stiffness = 3')
    rig.go(0.05)
    assert rig.sim.plant.rams["ram"].force() == pytest.approx(capacity * 1e3)


@pytest.mark.parametrize("model", get_args(Model))
def test_force_relaxes_in_a_hold_and_is_regained_by_loading(bench, plain, model):
    text = f'{plain}[sim.actuators.ram]\nlag = "0 s"\nflow_limit = "1000 m/s"\n'
    text += f'[sim.specimen]\nmodel = "{model}"\n'
    firm, rig = bench(text), bench(text + 'relaxation = 0.08\nrelaxation_time = "10 s"')

    def share():
        return rig.sim.plant.rams["ram"].force() / firm.sim.plant.rams["ram"].force()

    for lab in (firm, rig):
        ramp(lab, 0.03, 10, 1e-4)
    for seconds in (10, 20, 30):
        rig.wait(10)
        assert share() == pytest.approx(1 - 0.08 * (1 - math.exp(-seconds / 10)), abs=1e-4)
    for lab in (firm, rig):
        ramp(lab, 0.04, 10, 1e-4)
    assert share() == pytest.approx(1, abs=1e-3)


def test_a_resumed_specimen_has_relaxed(bench, plain):
    text = f'{plain}[sim.specimen]\nrelaxation = 0.08\nrelaxation_time = "1 h"'
    rig = bench(text)
    ramp(rig, 0.01, 1, 2)
    assert rig.resumed(text).sim.plant.rams["ram"].force() == pytest.approx(0.92 * 20e3)


@pytest.mark.parametrize("model", get_args(Model))
@pytest.mark.parametrize("size", [0.001, 0.02])
def test_the_actuator_travels_what_specimen_frame_and_pins_take(bench, plain, model, size):
    text = f'{plain}{ROUGH}[sim.specimen]\nmodel = "{model}"\nyield_displacement = "{size} m"'
    for seed in range(3):
        rig = bench(text, seed=seed, keep_log=True)
        for ductility in (0.7, -0.7, 4, -4):
            displacement, _ = ramp(rig, ductility * size, 100, 0.2)
            assert np.diff(displacement * np.sign(ductility)).min() > -0.002 * size
            rig.wait(30)
        log, drawn = {key: np.array(column) for key, column in rig.sim.plant_log().items()}, rig.sim.drawn
        force = log["ram.force [kN]"] * 1e3
        lost = (log["ram.position [mm]"] - log["ram.specimen [mm]"]) / 1e3
        play = lost - force / drawn["actuators.ram.frame_stiffness"]
        half = drawn["actuators.ram.pin_slack"] / 2
        assert play[force != 0] == pytest.approx(half * np.sign(force[force != 0]))
        assert 0.05 * min(size, 0.004) <= half <= size / 4


def test_the_servo_stops_short_by_its_deadband_and_is_off_by_its_scale_errors(bench, plain):
    keys = 'deadband = "0.2 mm"\ncommand_error = 0.01\nreadback_error = -0.005'
    rig = bench(f"{plain}[sim.actuators.ram]\n{keys}\n[sim.channels.displacement]\nscale_error = 0.002")
    io = rig.sim.harness.terminals["io"]
    for volts, position in [(0.01, 0.0), (5.0, 50.3), (4.99, 50.3), (4.0, 40.6)]:
        io.drive("TDAC0", volts)
        rig.wait(10)
        assert rig.sim.plant.rams["ram"].position() * 1e3 == pytest.approx(position)
        assert rig.read("displacement") * 1e3 == pytest.approx(1.002 * position, abs=0.021)
        assert io.sense("AIN2") == pytest.approx(0.995 * volts, abs=5e-4)


def test_command_readback_and_feedback_disagree_by_up_to_one_and_a_half_percent(bench, plain):
    worst = {"ram": [], "axial": []}
    for seed in range(60):
        rig = bench(plain + AXIAL + ROUGH + "spikes = 0", seed=seed)
        io = rig.sim.harness.terminals["io"]
        for name, output, ports in [("ram", "TDAC0", ("AIN0", "AIN2")), ("axial", "TDAC1", ("AIN4", "AIN5"))]:
            io.drive(output, 7.0)
            rig.wait(20)
            worst[name].append(np.ptp([7.0, *map(io.sense, ports)]) / 7)
    for spreads in worst.values():
        assert 0.014 < max(spreads) < 0.015 + 0.003  # deadband, hum and noise add a little


def test_the_seed_draws_the_lab_and_a_stated_key_changes_nothing_else(bench, plain):
    drawn = bench(plain + ROUGH, seed=4).sim.drawn
    assert drawn == bench(plain + ROUGH, seed=4, faults=["slip@0s", "spike@0s", "span@0s"]).sim.drawn
    assert set(drawn.values()).isdisjoint(bench(plain + ROUGH, seed=5).sim.drawn.values())
    assert 0.03 <= drawn["actuators.ram.specimen.relaxation"] <= 0.1
    stated = bench(plain + ROUGH + '[sim.actuators.ram]\npin_slack = "0 mm"', seed=4).sim
    assert stated.drawn == {key: value for key, value in drawn.items() if "pin_slack" not in key}
    assert stated.yield_point("ram").travel == pytest.approx(
        0.02 + 40e3 / drawn["actuators.ram.frame_stiffness"]
    )
    assert bench(plain).sim.drawn == {}


def test_every_draw_has_a_key_that_states_it(bench, plain):
    first = bench(plain + OUTSIDE + ROUGH, seed=1)
    lengths = dict.fromkeys(["deadband", "pin_slack", "drift", "hum", "resolution"], "m")
    units = lengths | {"lag": "s", "relaxation_time": "s", "frame_stiffness": "N/m", "mains": "Hz"}
    lines = []
    for key, value in first.sim.drawn.items():
        unit = units.get(key.split(".")[-1])
        unit = "N" if unit and ".force." in key else unit
        lines.append(f'{key} = "{value!r} {unit}"' if unit else f"{key} = {value!r}")
    second = bench(plain + OUTSIDE + "[sim]\n" + "\n".join(lines), seed=1)
    assert ramp(second, 0.05) == pytest.approx(ramp(first, 0.05))
    for name in first.rig.channels:
        assert second.read(name) == pytest.approx(first.read(name))


def test_hum_and_drift_have_their_stated_sizes(bench, plain):
    keys = 'noise = "0 mm"\nhum = "0.1 mm"\ndrift = "-0.5 mm"'
    rig = bench(f'{plain}{OUTSIDE}[sim]\nmains = "60 Hz"\n[sim.channels.outside]\n{keys}')
    rig.wait(7200)
    spectrum = np.fft.rfft(rig.samples("outside", 1000, 0.001)) / 1000
    assert spectrum[0].real == pytest.approx(-1e-3, rel=1e-3)
    assert 2 * abs(spectrum[60]) == pytest.approx(1e-4, rel=1e-3)


def test_noise_is_white_and_spikes_are_rare_single_and_of_either_sign(bench, plain):
    rig = bench(f'{plain}[sim]\nspikes = 0.01\n[sim.channels.force]\nnoise = "10 N"')
    force = rig.samples("force", 30000)
    spiked = abs(force) > 100
    assert 300 - 4 * 17 < spiked.sum() < 300 + 4 * 17  # binomial
    assert not (spiked[1:] & spiked[:-1]).any()
    assert 1950 < abs(force[spiked]).min() < abs(force).max() < 10050  # 1 to 5 % of 200 kN
    assert 0.38 < np.mean(force[spiked] > 0) < 0.62
    noise = force[~spiked]
    assert noise.std() == pytest.approx(10, rel=0.03)
    assert abs(np.corrcoef(noise[1:], noise[:-1])[0, 1]) < 0.03


def test_a_digital_sensor_counts_in_steps_and_repeats_exactly_at_rest(bench, plain):
    rig = bench(f'{plain}{OUTSIDE}[sim.channels.outside]\nresolution = "0.01 mm"')
    rig.go(0.012344)
    assert rig.samples("outside", 50) == pytest.approx(0.01234, abs=1e-12)
    labs = [bench(plain + OUTSIDE + ROUGH, seed=seed) for seed in range(40)]
    digital = [np.ptp(lab.samples("outside", 20)) == 0 for lab in labs]
    assert digital == ["channels.outside.resolution" in lab.sim.drawn for lab in labs]
    assert 2 < sum(digital) < 20


def test_an_interlock_is_left_clean(bench, plain):
    text = plain + 'door = { input = "io.AIN4", scale = "1 V/V" }\n'
    text += f'[safety]\ninterlock = "door"\ninterlock_level = "2.5 V"\n{ROUGH}spikes = 0.1'
    assert bench(text).samples("door", 200) == pytest.approx(5, abs=0.003)


@pytest.mark.parametrize("kind", ["stuck", "frozen", "fallen", "spike", "slip", "open-gauge"])
def test_a_fault_or_a_missed_reading_leaves_the_noise_as_in_the_twin(bench, plain, kind):
    text = plain + OUTSIDE + ROUGH + "spikes = 0.05"
    fault = f"{kind}:outside@0.1s" + "+0.2s" * (kind != "spike")
    twin, rig = bench(text, seed=2), bench(text, seed=2, faults=[fault])
    rig.samples("outside", 25)
    twin.wait(0.5)
    for name in ("force", "outside"):
        assert rig.samples(name, 100)[1:] == pytest.approx(twin.samples(name, 100)[1:], abs=1e-9)


def test_a_rough_run_gives_the_same_record_however_often_it_is_saved(bench, plain):
    often, never = bench(plain + ROUGH), bench(plain + ROUGH)
    for step in range(200):
        for rig in (often, never):
            rig.sim.turn_knob("ram", step * 1e-4)
            rig.clock.sleep(0.01)
            if rig is often:
                rig.sim.snapshot()
            rig.wait(0.01)
    assert often.raw("force") == never.raw("force")


@pytest.mark.parametrize("conditions", ["ideal", "rough"])
def test_the_lab_does_not_follow_a_changed_rig_file(bench, plain, conditions):
    gauge = 'bar = { input = "io.AIN6", bridge = "quarter", gauge_factor = 2.1, excitation = "5 V" }\n'
    short = 'uplift = { input = "io.AIN7", scale = "1 mm/V" }\n'
    text = f'{plain}{OUTSIDE}{gauge}{short}[sim]\nconditions = "{conditions}"\nspikes = 0'
    changed = text
    for old, new in [("0 mm/V", "1 mm/V"), ("10 kN", "13 kN"), ("2.1", "2.0"), ("100 mm", "95 mm")]:
        changed = changed.replace(old, new)
    first = bench(text, seed=7)
    first.go(0.01)
    same = first.resumed(text).resumed(text)
    other = first.resumed(changed).resumed(changed)
    for rig in (same, other):
        rig.sim.harness.terminals["io"].drive("TDAC0", 5.0)
        rig.wait(30)
    assert other.sim.drawn == first.sim.drawn
    for name in same.rig.channels:
        assert other.raw(name) == pytest.approx(same.raw(name))
    assert same.raw("displacement") == pytest.approx(5, rel=0.016)


def test_a_sensor_added_on_a_resume_is_as_its_file_says(bench, plain):
    first = bench(plain)
    first.go(0.01)
    second = first.resumed(plain + OUTSIDE)
    third = second.resumed(plain + OUTSIDE.replace("10 mm", "20 mm"))
    assert (second.read("outside"), third.read("outside")) == pytest.approx((0.01, 0.02), rel=0.01)


def test_a_rough_lab_runs_a_protocol(plain, tmp_path):
    (tmp_path / "rig.toml").write_text(plain + OUTSIDE + ROUGH + "spikes = 0")
    (tmp_path / "protocol.toml").write_text('rate = "5 mm/s"\n[[steps]]\ncycles = 1\namplitude = "10 mm"')
    run = simulate(tmp_path / "rig.toml", tmp_path / "protocol.toml", tmp_path / "run")
    plant = run.plant()
    assert run.state == "finished"
    assert 6 < plant["ram.specimen [mm]"].max() < plant["ram.position [mm]"].max() - 0.4
    assert run.frame()["outside [mm]"].max() == pytest.approx(plant["ram.specimen [mm]"].max(), rel=0.02)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('conditions = "harsh"', "sim.conditions"),
        ('actuators.ram.deadband = "1 kN"', "sim.actuators.ram.deadband"),
        ('channels.force.hum = "-1 kN"', "sim.channels.force.hum.*0 or more"),
        ('channels.force.drift = "1"', "sim.channels.force.drift"),
        ("specimen.relaxation = 0.9", "sim.specimen.relaxation"),
        ('specimen = { cracks_at = 0.3, cracking_force = "1 kN" }', "sim.specimen.cracks_at.*remove one"),
    ],
)
def test_a_bad_key_is_named(bench, plain, keys, message):
    with pytest.raises(InputError, match=message):
        bench(f"{plain}[sim]\n{keys}")


@pytest.mark.parametrize(("keys", "largest"), [("", 2000), ('spike_size = "30 kN"', 30e3)])
def test_a_healthy_spike_suits_the_specimen_unless_its_size_is_stated(bench, plain, keys, largest):
    text = f'{plain}[sim.specimen]\nyield_force = "8 kN"\n[sim.channels.force]\nspikes = 0.1\n{keys}'
    assert abs(bench(text).samples("force", 2000)).max() == pytest.approx(largest, rel=0.03)
