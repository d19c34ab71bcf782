"""A test from start to end, judged by the simulated plant."""

from pathlib import Path

import numpy as np
import pytest
from benches import (
    ADAM,
    EXAMPLES,
    GAUGE,
    LVDT,
    SCANNER,
    STEP,
    TICK,
    cycles,
    manual_rig,
    plant,
    protocol,
    rig,
    still,
    turning_points,
)

import labctl
from labctl.record.reader import Record
from labctl.testing import simulate

EXTERIOR = EXAMPLES / "exterior-joint"


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    return simulate(
        EXTERIOR / "rig.toml", EXTERIOR / "protocol.toml", tmp_path_factory.mktemp("example") / "run"
    )


def test_the_example_meets_every_peak_of_the_papers_schedule(example):
    wanted = [sign * 1.10 * 25.4 * level for level in (1.5, 2, 2.5, 3, 3.5, 4) for sign in (1, -1)]
    assert example.state == "finished"
    assert turning_points(plant(example)[2]) == pytest.approx(wanted, abs=0.3)
    assert [1000 * peak.data["measured"] for peak in example.events("peak")] == pytest.approx(wanted, abs=0.3)


def test_the_record_agrees_with_the_plant(example):
    time, _, position, force = plant(example)
    frame = example.frame().dropna(subset=["displacement [mm]"])
    assert np.interp(frame["time [s]"], time, position) == pytest.approx(frame["displacement [mm]"], abs=0.05)
    assert np.interp(frame["time [s]"], time, force) == pytest.approx(frame["force [kN]"], abs=0.2)


def test_the_actuator_waits_through_every_scan(example):
    time, command, _, _ = plant(example)
    points = example.events("load_point")
    assert [point.data["number"] for point in points] == list(range(len(points)))
    assert all(point.time - point.data["start"] > 0.5 for point in points)
    assert all(still(time, command, point.data["start"] + TICK, point.time) for point in points)
    assert example.frame()["beam_bar_1 [strain]"].count() == len(points)


def test_gauge_and_curve_both_find_the_specimens_yield(rehearse):
    # Only a specimen of straight lines has one true yield point on its curve.
    cornered = Path(__file__).parent.parent / "fixtures" / "format-1" / "exterior-joint" / "rig.toml"
    found = rehearse(cornered, EXTERIOR / "protocol.toml").events("yield")
    first = {e.data["method"]: e.data["displacement"] for e in found if e.data["direction"] > 0}
    assert first == pytest.approx({"gauge": 1.10 * 0.0254, "curve": 1.10 * 0.0254}, rel=0.03)


def test_a_seed_gives_the_same_samples_and_another_does_not(rehearse):
    bench = rig(instruments=SCANNER + ADAM, channels=GAUGE + 'slip = { input = "lvdts.0", scale = "1 mm/V" }')
    first, again, other = (rehearse(bench, protocol(cycles(15)), seed=seed).frame() for seed in (7, 7, 8))
    assert first.equals(again)
    assert not first.equals(other)


def test_a_triangle_moves_at_its_rate_and_a_step_may_have_its_own(rehearse):
    run = rehearse(rig(), protocol('to = "10 mm"', 'to = "20 mm"\nrate = "2 mm/s"'))
    time, command, _, _ = plant(run)
    at = [time[np.argmax(command >= value)] for value in (1, 9, 11, 19)]
    assert (8 / (at[1] - at[0]), 8 / (at[3] - at[2])) == pytest.approx((10, 2), rel=0.03)


def test_a_sine_is_a_sine_whose_greatest_speed_is_the_rate(rehearse):
    run = rehearse(rig(), protocol(cycles(8) + '\nshape = "sine"'))
    time, command, _, _ = plant(run)
    rising = (command > 0.1) & (time < time[np.argmax(command)])
    start = time[rising][0] - command[rising][0] / 10
    assert command[rising] == pytest.approx(8 * np.sin(10 / 8 * (time[rising] - start)), abs=0.25)


def test_a_dwell_waits_and_an_unattended_pause_does_not(rehearse):
    run = rehearse(rig(), protocol('to = "5 mm"', 'dwell = "3 s"', 'pause = "mark cracks"', 'to = "0 mm"'))
    time, command, _, _ = plant(run)
    assert np.ptp(time[command > 5 - STEP]) == pytest.approx(3, abs=0.3)
    assert run.state == "finished"
    assert "mark cracks" in run.events("step")[0].text


def test_an_attended_pause_waits_for_the_operator(rehearse):
    run = rehearse(
        rig(), protocol(cycles(5) + '\nat_peaks = "pause"'), commands=[(10, "continue"), (20, "continue")]
    )
    time, command, _, _ = plant(run)
    assert run.state == "finished"
    assert still(time, command, 2, 10) and still(time, command, 12, 20)
    assert turning_points(command) == pytest.approx([5, -5], abs=0.05)


def test_load_points_at_an_interval_fall_on_its_multiples(rehearse):
    top = 'rate = "10 mm/s"\nload_points = { at = [], every = "4 mm" }'
    run = rehearse(rig(instruments=SCANNER, channels=GAUGE), protocol('to = "14 mm"', top=top))
    time, _, position, _ = plant(run)
    assert np.interp([e.time for e in run.events("load_point")], time, position) == pytest.approx(
        [0, 4, 8, 12], abs=0.06
    )


def test_load_points_at_an_interval_of_force(rehearse):
    top = 'rate = "1 mm/s"\nload_points = { at = [], every = "30 kN" }'
    run = rehearse(rig(), protocol('to = "9.5 mm"', top=top))
    time, _, _, force = plant(run)
    assert np.interp([e.time for e in run.events("load_point")], time, force) == pytest.approx(
        [0, 30, 60, 90], abs=1.5
    )


def test_zero_load_is_not_zero_displacement_after_yield(rehearse):
    _, _, position, force = plant(rehearse(rig(), protocol('to = "30 mm"', 'to = "0 kN"')))
    # 104 kN at 30 mm, unloading at 10 kN/mm.
    assert (position[-1], force[-1]) == (pytest.approx(19.6, abs=0.1), pytest.approx(0, abs=0.5))


def test_a_force_target_is_met_on_a_stiff_specimen_without_overshoot(rehearse):
    stiff = rig(specimen='model = "elastic"\nyield_force = "150 kN"\nyield_displacement = "1.5 mm"')
    force = plant(rehearse(stiff, protocol('amplitude = "100 kN"')))[3]
    assert (force.max(), force.min()) == pytest.approx((100, -100), rel=0.025)


@pytest.mark.parametrize("sensor", [LVDT, 'tip = { input = "lvdts.0", scale = "5 mm/V" }'])
def test_with_pin_slack_an_external_peak_is_met_within_one_percent(rehearse, sensor):
    slack = rig(
        '[sim.actuators.ram]\npin_slack = "2 mm"\nframe_stiffness = "100 kN/mm"',
        instruments=ADAM,
        channels=sensor,
    )
    run = rehearse(slack, protocol('amplitude = ["5 mm", "20 mm"]\nmeasure = "tip"'))
    _, _, position, force = plant(run)
    on_specimen = np.sign(position) * np.maximum(np.abs(position) - 1, 0) - force / 100
    assert turning_points(on_specimen) == pytest.approx([5, -5, 20, -20], rel=0.01)


def test_a_small_error_of_scale_is_trimmed_until_the_measured_peak_arrives(tmp_path, monkeypatch):
    from labctl.drivers.analog_servo import AnalogServo

    send = AnalogServo.command
    monkeypatch.setattr(AnalogServo, "command", lambda self, value: send(self, 0.99 * value))
    run = simulate(rig(), protocol(cycles(30)), tmp_path / "run")
    assert turning_points(plant(run)[2]) == pytest.approx([30, -30], abs=0.06)


def test_a_run_starts_where_the_actuator_stands_and_zeroing_shifts_no_stroke(rehearse):
    offset = rig('[sim.actuators.ram]\nstart = "60 mm"')
    run = rehearse(offset, protocol(cycles(10)))
    assert turning_points(plant(run)[1]) == pytest.approx([70, 50], abs=0.05)
    frame = run.frame()
    assert (frame["displacement [mm]"].max(), frame["ram.command [mm]"].max()) == pytest.approx(
        (10, 70), abs=0.1
    )
    with pytest.raises(labctl.InputError, match=r"\+40 mm \(\+100 mm on the actuator\) is beyond the stroke"):
        rehearse(offset, protocol(cycles(40)))


def test_a_manual_actuator_is_tracked_through_its_cycles_and_load_points(rehearse):
    bench = manual_rig(instruments=SCANNER, channels=GAUGE)
    run = rehearse(bench, protocol(cycles(12, 2), 'to = "50 kN"', top='rate = "3 mm/s"'))
    assert run.state == "finished"
    assert turning_points(plant(run)[2]) == pytest.approx([12, -12, 12, -12], abs=0.25)
    assert plant(run)[3][-1] == pytest.approx(50, abs=5)
    assert (len(run.events("cycle")), len(run.events("load_point"))) == (2, 10)
    with Record(run.folder) as record:
        assert "ram.command" not in record.channels


def test_a_pair_moves_equally_and_oppositely_and_legs_end_on_rotation(rehearse):
    folder = EXAMPLES / "edge-joint"
    run = rehearse(folder / "rig.toml", folder / "protocol.toml", settings={"rate": "0.5 in/s"})
    (time, east, _, force), west = plant(run, "east"), plant(run, "west")[1]
    settled = np.diff(time, append=np.inf) > 0.002  # the two are written a millisecond apart
    assert run.state == "finished"
    assert np.abs(east + west)[settled].max() < 0.1
    wanted = [sign * 0.005 * level for level in (0.75, 2.5, 4, 0.75, 0.75, 0.75, 5, 5, 5) for sign in (1, -1)]
    assert turning_points(run.frame()["rotation [rad]"].dropna().to_numpy(), 1e-3)[:18] == pytest.approx(
        wanted, rel=0.01
    )
    assert force[-1] == pytest.approx(0, abs=2)


def test_the_two_way_example_keeps_its_axial_load_and_holds_the_idle_axis(rehearse):
    folder = EXAMPLES / "bidirectional"
    run = rehearse(folder / "rig.toml", folder / "protocol.toml", settings={"rate": "1.2 cm/s"})
    table = run.plant()
    time, x, y, axial = (
        table[k].to_numpy()
        for k in ("time [s]", "ram_x.position [mm]", "ram_y.position [mm]", "axial.force [kN]")
    )
    assert run.state == "finished"
    starts = [event.time for event in run.events("cycle")]
    assert axial[(time > starts[0]) & (time < run.events("peak")[-1].time)] == pytest.approx(
        60 * 9.80665, rel=0.02
    )
    assert axial[-1] == pytest.approx(0, abs=8)
    assert np.abs(y[time < starts[1]]).max() < 0.1
    assert turning_points(x)[:2] == pytest.approx([15, -15], rel=0.01)
    assert (x.max(), y.min()) == pytest.approx((4 * 1.33 * 15, -4 * 1.33 * 15), rel=0.01)


def test_an_axial_load_follows_an_expression_and_is_ramped_off_on_request(rehearse):
    top = 'rate = "5 mm/s"\n[axial]\nforce = "400 kN + 2 * force_x"'
    commands = [(40, "unload axial")]
    run = rehearse(
        EXAMPLES / "bidirectional" / "rig.toml",
        protocol(cycles(15), "pause = true", top=top),
        commands=[*commands, (60, "note done")],
    )
    table = run.plant()
    cycling = table[table["time [s]"].between(run.events("cycle")[0].time, 39)]
    assert cycling["axial.force [kN]"].to_numpy() == pytest.approx(
        400 + 2 * cycling["ram_x.force [kN]"].to_numpy(), abs=20
    )
    assert cycling["axial.force [kN]"].max() > 680
    assert table["axial.force [kN]"].iloc[-1] == pytest.approx(0, abs=1)


def test_two_runs_in_one_interpreter_through_the_public_api(tmp_path):
    results = [labctl.run(rig(), protocol(cycles(5)), tmp_path / name, sim=True) for name in "ab"]
    assert [result.state for result in results] == ["finished", "finished"]
    assert labctl.read_frame(results[0].folder).equals(labctl.read_frame(results[1].folder))
    with pytest.raises(labctl.InputError, match="never overwritten"):
        labctl.run(rig(), protocol(cycles(5)), tmp_path / "a", sim=True)
