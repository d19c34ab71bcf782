"""A sensor that steers the test fails. The plant must go no farther than it does in the healthy test."""

import numpy as np
import pytest
from benches import (
    ADAM,
    EXAMPLES,
    LVDT,
    SCANNER,
    STEP,
    cycles,
    farthest,
    manual_rig,
    plant,
    protocol,
    refusals,
    rig,
    rig_text,
    still,
    turning_points,
)

from labctl import InputError
from labctl.cli import main
from labctl.engine.hardware.connected_rig import ConnectionOptions
from labctl.engine.start.resume import open_resumption
from labctl.record.reader import Record
from labctl.rig.load import parse_rig
from labctl.sim.signals.sensors import Sensor

ON_TIP = 'rate = "10 mm/s"\nmeasure = "tip"'
PAIR = LVDT + 'other = { input = "io.AIN4", scale = "10 mm/V" }'
MEAN = '[derived]\nmean = "(tip + other) / 2"'
WALL = 'model = "takeda"\nyield_force = "150 kN"\nyield_displacement = "0.5 mm"'
CRACKING = (
    'yield_force = "100 kN"\nyield_displacement = "10 mm"\n'
    'cracking_force = "30 kN"\ncracking_displacement = "1 mm"'
)
EDGE = EXAMPLES / "edge-joint" / "rig.toml"
HINGE = 'rate = "0.5 in/s"\nmeasure = "rotation"\nreturn_to = "zero-load"'


@pytest.mark.parametrize("kind", ["slip", "fallen", "reversed", "span", "stuck", "frozen"])
@pytest.mark.parametrize("when", [2.2, 4.6, 10.5], ids=["on the way", "in a dwell", "on the way back"])
def test_a_fault_holds_the_test_wherever_it_strikes(rehearse, kind, when):
    steps = protocol(cycles(20, 2) + '\nat_peaks = "2 s"', top=ON_TIP)
    run = rehearse(rig(channels=LVDT), steps, faults=[f"{kind}:tip@{when}s"], commands=[(17, "continue")])
    assert run.state == "stopped" and "tip" in run.events("trip")[0].text
    assert farthest(run) < 22
    time, _, position, _ = plant(run)
    for peak in run.events("peak"):
        assert np.interp(peak.time, time, position) == pytest.approx(1000 * peak.data["target"], abs=0.3)


@pytest.mark.parametrize("fault", ["stuck@0s", "reversed@0s", "span@0s", "stuck@2s", "slip@2s", "stuck@7.5s"])
def test_one_of_two_averaged_sensors_fails(rehearse, fault):
    steps = protocol(cycles(20), top='rate = "10 mm/s"\nmeasure = "mean"')
    run = rehearse(rig(MEAN, channels=PAIR), steps, faults=[fault.replace("@", ":other@")])
    assert run.state == "stopped" and farthest(run) < 23


def test_one_of_two_averaged_sensors_never_moves(rehearse):
    # They would differ by 30 % of this amplitude only after 6 mm.
    steps = protocol(cycles(20), top='rate = "2 mm/s"\nmeasure = "mean"')
    run = rehearse(rig(MEAN, channels=PAIR), steps, faults=["stuck:other@0s"])
    assert "other is stuck" in run.reason and farthest(run) < 4


@pytest.mark.parametrize("fault", ["fallen@3s", "stuck@2.5s", "reversed@0s", "stuck@0s", "slip@9s"])
def test_one_of_four_hinge_sensors_fails(rehearse, fault):
    # The beams reach 0.004 rad at 0.96 in; the frame and the pins add 0.1 in.
    steps = protocol('amplitude = "0.004 rad"', top=HINGE)
    run = rehearse(EDGE, steps, faults=[fault.replace("@", ":east_top@")])
    assert run.state == "stopped" and farthest(run, "east") < 1.15 * 1.06 * 25.4


def test_a_stuck_sensor_on_a_stiff_wall_is_seen_by_the_force(rehearse):
    steps = protocol(cycles(0.4), top='rate = "0.5 mm/s"\nmeasure = "tip"')
    run = rehearse(rig(channels=LVDT, specimen=WALL), steps, faults=["stuck:tip@1s"])
    assert "tip is stuck" in run.reason and farthest(run) < 0.9


def test_a_stuck_load_cell_does_not_unload_the_specimen_into_the_other_side(rehearse):
    run = rehearse(rig(), protocol('to = "8 mm"', 'to = "0 kN"'), faults=["stuck:force@1.9s"])
    assert "force is stuck" in run.reason and plant(run)[2].min() > -0.1


@pytest.mark.parametrize("when", [1.5, 2.5, 3])
def test_a_stuck_load_cell_on_the_way_to_a_force(rehearse, when):
    run = rehearse(rig(), protocol('to = "80 kN"'), faults=[f"stuck:force@{when}s"])
    assert run.state == "stopped" and farthest(run) < 1.15 * 8


def test_a_load_cell_at_the_end_of_its_range_is_refused(rehearse):
    with pytest.raises(InputError, match="near the end of its range"):
        rehearse(rig(), protocol('amplitude = "50 kN"'), faults=["fallen:force@0s"])


def slipped(rehearse, *orders):
    commands = [(5, "continue"), *((6 + index, order) for index, order in enumerate(orders)), (9, "continue")]
    return rehearse(
        rig(channels=LVDT), protocol(cycles(20), top=ON_TIP), faults=["slip:tip@2s"], commands=commands
    )


def test_continuing_does_not_accept_a_shift(rehearse):
    run = slipped(rehearse, "trust force", "rezero force")
    assert len(refusals(run)) == 4 and still(*plant(run)[:2], 2.2)


def test_rezero_takes_the_shift_off_and_the_peaks_are_the_planned_ones(rehearse):
    run = slipped(rehearse, "rezero tip")
    time, _, position, _ = plant(run)
    assert run.state == "finished" and turning_points(position) == pytest.approx([20, -20], abs=0.35)
    frame = run.frame()
    assert frame["tip [mm]"].to_numpy() == pytest.approx(
        np.interp(frame["time [s]"], time, position), abs=0.35
    )


def test_a_knock_while_the_zeros_are_taken_spoils_neither_the_zero_nor_the_watch(rehearse):
    steps = protocol(cycles(8), top=ON_TIP)
    run = rehearse(rig(channels=LVDT), steps, faults=["slip:tip@0.2s"])
    assert turning_points(plant(run)[2]) == pytest.approx([8, -8], abs=0.05)
    assert "shifted" in rehearse(rig(channels=LVDT), steps, faults=["slip:tip@0.2s", "slip:tip@1.5s"]).reason


def test_trust_takes_the_reading_as_it_is(rehearse):
    run = slipped(rehearse, "trust tip")
    assert run.events("peak")[0].data["measured"] == pytest.approx(0.020, rel=0.01)
    assert abs(plant(run)[2].max() - 20) > 3


def test_a_sensor_that_is_put_back_needs_only_continue(rehearse):
    steps = protocol(cycles(20), top=ON_TIP)
    run = rehearse(rig(channels=LVDT), steps, faults=["fallen:tip@2s+2s"], commands=[(5, "continue")])
    assert run.state == "finished" and turning_points(plant(run)[2]) == pytest.approx([20, -20], abs=0.1)


def test_a_shift_between_stop_and_resume_is_named_and_holds(rehearse):
    first = rehearse(rig(channels=LVDT), protocol(cycles(20, 2), top=ON_TIP), commands=[(6, "stop")])
    with pytest.raises(InputError, match="a steering sensor has changed: tip was"):
        open_resumption(first.folder, ConnectionOptions(True, faults=["slip:tip@0s"]), unattended=True)
    second = first.resume(faults=["slip:tip@0s"])
    assert "tip has shifted" in second.reason and np.ptp(plant(second)[1]) == 0
    assert "tip has shifted" in second.resume().reason


@pytest.mark.parametrize("steps", ['amplitude = "80 kN"', 'amplitude = "8 mm"\nmeasure = "tip"'])
@pytest.mark.parametrize("seed", range(3))
def test_single_spikes_decide_nothing(rehearse, steps, seed):
    spikes = [
        f"spike:{name}@{0.9 + 0.31 * n:.2f}s" for n in range(25) for name in ("force", "tip", "displacement")
    ]
    run = rehearse(rig(channels=LVDT), protocol(steps), faults=spikes, seed=seed)
    assert run.state == "finished" and turning_points(plant(run)[2]) == pytest.approx([8, -8], abs=0.1)


def test_a_burst_in_the_force_does_not_end_a_step_by_strength(rehearse):
    steps = protocol('amplitude = { from = "15 mm", add = "5 mm", to = "25 mm" }\nuntil = { strength = 0.8 }')
    run = rehearse(rig(), steps, faults=["span:force@1.8s+0.01s", "span:force@4.9s+0.04s"])
    assert run.state == "finished" and len(run.events("peak")) == 6


def test_a_digital_sensor_may_stand_still_while_the_other_axis_moves(rehearse):
    text = (EXAMPLES / "bidirectional" / "rig.toml").read_text(encoding="utf-8")
    text += '\n[sim.channels]\ntop_x = { noise = "0 mm" }\ntop_y = { noise = "0 mm" }\n'
    top = 'rate = "15 mm/s"\nmeasure = { x = "top_x", y = "top_y" }'
    assert (
        rehearse(parse_rig(text), protocol(cycles(20) + '\npath = "alternate"', top=top)).state == "finished"
    )


def test_a_reference_sensor_may_stand_still(rehearse):
    more = '[derived]\nnet = "tip - other"\n[sim.channels]\nother = { measures = "constant", value = "0 mm" }'
    run = rehearse(rig(more, channels=PAIR), protocol(cycles(20), top='rate = "10 mm/s"\nmeasure = "net"'))
    assert turning_points(plant(run)[2]) == pytest.approx([20, -20], abs=0.1)


def test_a_module_that_repeats_its_readings_is_not_taken_for_stuck_or_shifted(rehearse):
    channels = "".join(f'lvdt_{n} = {{ input = "lvdts.{n}", scale = "5 mm/V" }}\n' for n in range(8))
    slow = rig(instruments=ADAM + 'scan = "0.1 s"\n', channels=channels)
    run = rehearse(slow, protocol(cycles(12), cycles(15) + '\nmeasure = "lvdt_0"'))
    assert turning_points(plant(run)[2]) == pytest.approx([12, -12, 15, -15], abs=0.2)


def test_a_wall_in_a_soft_frame_is_no_fault(rehearse):
    # The frame gives ten times as much as the wall: 120 kN at 30 kN/mm, and 0.4 mm more.
    soft = rig('[sim.actuators.ram]\nframe_stiffness = "30 kN/mm"', channels=LVDT, specimen=WALL)
    run = rehearse(soft, protocol(cycles(0.4), top='rate = "2 mm/s"\nmeasure = "tip"'))
    assert run.state == "finished" and farthest(run) == pytest.approx(4.4, rel=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_a_small_force_on_a_stiff_wall_is_met_gently_beyond_the_slack(rehearse, seed):
    loose = parse_rig(rig_text('[sim.actuators.ram]\npin_slack = "3 mm"\nlag = "50 ms"', specimen=WALL))
    force = plant(rehearse(loose, protocol('amplitude = "30 kN"', top=""), seed=seed))[3]
    assert np.abs(force).max() < 30 + 3 * 300 * STEP


def test_a_correction_does_not_wipe_out_a_shift_unless_it_undoes_it(rehearse):
    first = rehearse(rig(channels=LVDT), protocol(cycles(20), top=ON_TIP), faults=["slip:tip@2s"])
    assert main(["correct", str(first.folder), "tip", "scale=10.01 mm/V"]) == 0
    second = first.resume()
    assert "tip has shifted" in second.reason and np.ptp(plant(second)[1]) == 0
    last = second.frame().iloc[-1]
    volts = (last["tip [mm]"] - last["displacement [mm]"]) / 10.01
    assert main(["correct", str(first.folder), "tip", f"zero={volts:.4f} V", "--from", "2 s"]) == 0
    assert turning_points(plant(second.resume())[2]) == pytest.approx([20, -20], abs=0.3)


@pytest.mark.parametrize("since", [[], ["--from", "10 s"]])
def test_a_mistyped_correction_widens_no_envelope(rehearse, since):
    first = rehearse(rig(channels=LVDT), protocol(cycles(10, 2), top=ON_TIP), commands=[(11, "stop")])
    assert len(first.events("peak")) == 2
    assert main(["correct", str(first.folder), "tip", "scale=1 mm/V", *since]) == 0
    with pytest.raises(InputError, match="now reads 10% of what it did"):
        open_resumption(first.folder, ConnectionOptions(True), unattended=True)
    assert farthest(first.resume()) <= 1.15 * 10 + 1


@pytest.mark.parametrize("fault", ["reversed:tip@0s", "stuck:tip@1.5s"])
def test_continuing_and_resuming_do_not_push_on_bit_by_bit(rehearse, fault):
    commands = [(time, "continue") for time in range(4, 20, 2)]
    first = rehearse(rig(channels=LVDT), protocol(cycles(20), top=ON_TIP), faults=[fault], commands=commands)
    time, command, _, _ = plant(first)
    assert np.ptp(command[time > 3.9]) < 0.1
    if fault.startswith("reversed"):
        assert np.ptp(plant(first.resume(faults=["reversed:tip@0.1s"]))[1]) < 0.1


@pytest.mark.parametrize("seed", range(2))
def test_a_sensor_that_slipped_before_an_amendment_made_it_steer_holds_the_test(rehearse, seed):
    commands = [(12, f'amend [[steps]]\nmeasure = "tip"\n{cycles(20)}'), (13, "continue")]
    steps = protocol(cycles(10), "pause = true", cycles(20))
    run = rehearse(rig(channels=LVDT), steps, faults=["slip:tip@3s"], commands=commands, seed=seed)
    assert "tip has shifted" in run.reason and farthest(run) < 10.1


def test_small_peaks_after_a_large_one_are_no_fault_of_scale(rehearse):
    loose = rig('[sim.actuators.ram]\npin_slack = "2 mm"\nframe_stiffness = "50 kN/mm"', channels=LVDT)
    run = rehearse(loose, protocol('peaks = ["30 mm", "3 mm", "20 mm", "-2 mm"]', top=ON_TIP))
    assert run.state == "finished" and len(run.events("peak")) == 4


def test_a_displacement_that_comes_to_read_more_than_the_actuator_moves_holds_the_test(rehearse):
    steps = protocol(cycles(8), "dwell = '3 s'", cycles(9), top=ON_TIP)
    at_zero = rehearse(rig(channels=LVDT), steps).events("cycle")[1].time - 1
    run = rehearse(rig(channels=LVDT), steps, faults=[f"span:tip@{at_zero:.2f}s"])
    assert "check the sensor's scale" in run.reason and len(run.events("peak")) == 2


def test_a_jump_in_a_manual_actuators_sensor_is_no_peak(rehearse):
    by_hand = manual_rig()
    slip = ["slip:displacement@1s"]
    run = rehearse(by_hand, protocol(cycles(8)), faults=slip, commands=[(2, "continue")])
    assert "displacement jumped by" in refusals(run)[0] and not run.events("peak")
    run = run.resume(faults=slip, commands=[(1, "continue"), (2, "stop")])
    assert "displacement jumped by" in refusals(run)[-1] and not run.events("peak")
    orders = [(2, "trust displacement"), (2.1, "continue"), (2.2, "stop")]
    assert not refusals(rehearse(by_hand, protocol(cycles(8)), faults=slip, commands=orders))


def test_a_reversed_sensor_is_found_in_the_legs_before_it_steers(rehearse):
    steps = protocol(cycles(8), cycles(12) + '\nmeasure = "tip"')
    run = rehearse(rig(channels=LVDT), steps, faults=["reversed:tip@0s"])
    assert "tip runs the wrong way" in run.reason and farthest(run) < 2.5


def test_after_a_sudden_loss_of_load_a_force_is_sought_only_on_a_trusted_load_cell(rehearse):
    steps = protocol('to = "80 kN"')
    blind = rehearse(rig(), steps, faults=["fracture@2.4s"], commands=[(4, "continue"), (6, "continue")])
    assert "sudden loss of load" in blind.events("trip")[0].text
    assert "trust force" in blind.events("trip")[1].text and still(*plant(blind)[:2], 3.5)
    orders = [(4, "trust force"), (5, "continue")]
    trusted = rehearse(rig(), steps, faults=["fracture@2.4s"], commands=orders)
    assert not refusals(trusted) and not still(*plant(trusted)[:2], 5)


def test_an_actuator_that_stands_still_is_seen_long_before_the_default_following_error(rehearse):
    # A hundredth of this stroke is 1.8 mm.
    run = rehearse(rig(), protocol(cycles(5), top='rate = "0.2 mm/s"'), faults=["pressure-loss@0s"])
    assert "does not follow" in run.reason and np.abs(plant(run)[1]).max() < 1.3


def test_one_spike_in_a_slow_feedback_is_no_following_error(rehearse):
    text = rig_text(instruments=ADAM + 'scan = "0.2 s"').replace('"io.AIN0"', '"lvdts.0"')
    run = rehearse(
        parse_rig(text), protocol(cycles(5), top='rate = "2 mm/s"'), faults=["spike:displacement@2s"]
    )
    assert run.state == "finished"


def test_a_loss_of_load_counts_for_a_force_target_that_an_amendment_adds(rehearse):
    orders = [(3, "continue"), (4, 'amend [[steps]]\nto = "75 kN"')]
    run = rehearse(rig(), protocol(cycles(8, 3)), faults=["fracture@1.2s"], commands=orders)
    assert "trust force" in run.reason and farthest(run) < 8.2


def test_one_load_cell_of_a_pair_sticks_on_the_way_to_a_force(rehearse):
    steps = protocol('amplitude = "12 kip"', top='rate = "0.5 in/s"')
    healthy = rehearse(EDGE, steps)
    when = 0.8 * healthy.events("peak")[0].time
    run = rehearse(EDGE, steps, faults=[f"stuck:force_west@{when:.2f}s"])
    assert "force_west has not changed" in run.reason
    assert farthest(run, "east") < 1.1 * farthest(healthy, "east")


def test_a_sensor_on_a_slow_scanner_is_approached_without_overshoot(rehearse):
    slow = rig(instruments=SCANNER + 'scan = "2 s"\n', channels=LVDT.replace("io.AIN3", "scanner.101"))
    run = rehearse(slow, protocol(cycles(15), cycles(30), top=ON_TIP))
    assert run.state == "finished" and farthest(run) < 1.1 * 30


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_continuing_does_not_get_past_a_changed_scale(rehearse, seed):
    steps = protocol('amplitude = ["5 mm", "10 mm", "20 mm"]\nat_peaks = "1 s"', top=ON_TIP)
    when = rehearse(rig(channels=LVDT), steps, seed=seed).events("peak")[2].time + 0.2
    orders = [(when + 2, "rezero tip"), *((when + 3 + 2 * number, "continue") for number in range(15))]
    run = rehearse(rig(channels=LVDT), steps, faults=[f"span:tip@{when:.2f}s"], commands=orders, seed=seed)
    assert len(run.events("peak")) == 3 and "check the sensor's scale" in run.events("trip")[-1].text


@pytest.mark.parametrize(
    ("other", "flaw"),
    [("io.AIN4", "ratio = 0.85"), ("io.AIN4", 'resolution = "0.1 mm"'), ("scanner.101", "ratio = 1")],
    ids=["lower", "digital", "slow"],
)
def test_unlike_sensors_may_be_averaged(rehearse, other, flaw):
    more = f'{MEAN}\n[sim]\nconditions = "rough"\n[sim.channels]\nother = {{ measures = "specimen", {flaw} }}'
    scanner = SCANNER + 'scan = "0.5 s"' if "scanner" in other else ""
    bench = rig(more, instruments=scanner, channels=PAIR.replace("io.AIN4", other))
    steps = protocol('amplitude = ["0.5 mm", "3 mm", "20 mm"]', top='rate = "10 mm/s"\nmeasure = "mean"')
    run = rehearse(bench, steps, seed=2)
    assert (run.state, run.reason) == ("finished", "")


def test_a_force_may_need_more_travel_in_the_weaker_direction(rehearse):
    weak = 'yield_force = "100 kN"\nyield_displacement = "10 mm"\n'
    weak += 'negative_yield_force = "50 kN"\nnegative_yield_displacement = "10 mm"'
    run = rehearse(rig(specimen=weak), protocol('amplitude = ["15 kN", "35 kN"]'))
    assert run.state == "finished" and plant(run)[2].min() == pytest.approx(-7, abs=0.2)


@pytest.mark.parametrize("share", [0.03, -0.03])
def test_a_load_cell_slips_while_the_specimen_yields_just_after_a_start(rehearse, monkeypatch, share):
    # 12 kN. Before it yielded, the specimen gained as much within the time of three readings.
    slip = Sensor.slip
    monkeypatch.setattr(Sensor, "slip", lambda sensor, _: slip(sensor, share))
    steps = protocol('to = "20 mm"', 'dwell = "1 s"', 'to = "21 mm"', 'to = "-50 kN"', top='rate = "20 mm/s"')
    time, _, position, _ = plant(rehearse(rig(), steps))
    run = rehearse(rig(), steps, faults=[f"slip:force@{time[position > 20.3][0]:.2f}s"])
    assert "force has shifted" in run.reason


@pytest.mark.parametrize(
    ("sensor", "amplitude", "peak"), [("tip", '"20 mm"', 20), ("force", '"80 kN"', 8)], ids=["tip", "force"]
)
def test_a_stuck_sensor_that_comes_free_is_not_given_a_new_zero(rehearse, sensor, amplitude, peak):
    steps = protocol(f"amplitude = {amplitude}", top=ON_TIP)
    when = rehearse(rig(channels=LVDT), steps).events("peak")[0].time
    orders = [(when + 8, f"rezero {sensor}"), (when + 9, f"trust {sensor}"), (when + 10, "continue")]
    run = rehearse(rig(channels=LVDT), steps, faults=[f"stuck:{sensor}@{when:.2f}s+6s"], commands=orders)
    assert "was stuck before it shifted" in refusals(run)[0]
    assert run.state == "finished" and plant(run)[2].min() == pytest.approx(-peak, abs=0.3)


def test_a_load_cell_that_was_stuck_at_no_load_is_not_given_a_new_zero(rehearse):
    orders = [(25, "rezero force")]
    run = rehearse(rig(), protocol('amplitude = "80 kN"'), faults=["stuck:force@0s+22s"], commands=orders)
    assert plant(run)[3][-1] > 20 and "was stuck before it shifted" in refusals(run)[0]


@pytest.mark.parametrize(
    "average",
    [
        "mean(tip, other)",
        "(tip + other) / 2",
        "0.5 * (tip + other)",
        "(0.7 * tip + 0.3 * other)",
        "(tip + other)",
    ],
)
def test_an_average_inside_a_larger_formula_is_checked_too(rehearse, average):
    length = "2000 mm" if average == "(tip + other)" else "1000 mm"
    bench = rig(f'[derived]\ntilt = "{average} / ({length})"', channels=PAIR)
    steps = protocol('amplitude = "2 %"', top='rate = "10 mm/s"\nmeasure = "tilt"')
    assert farthest(rehearse(bench, steps)) == pytest.approx(20, abs=0.2)
    run = rehearse(bench, steps, faults=["stuck:other@0s"])
    assert "the sensors of tilt disagree" in run.reason and farthest(run) < 10


@pytest.mark.parametrize("fault", ["stuck:tip@0s", "stuck:other@0s", "reversed:other@0s"])
def test_one_sensor_of_a_weighted_average_fails(rehearse, fault):
    # They are at different heights, so they rightly differ.
    lower = '[sim.channels]\nother = { measures = "specimen", ratio = 0.5 }'
    bench = rig(f'[derived]\nmean = "0.7 * tip + 0.3 * other"\n{lower}', channels=PAIR)
    steps = protocol(cycles(17), top='rate = "10 mm/s"\nmeasure = "mean"')
    assert farthest(rehearse(bench, steps)) == pytest.approx(20, abs=0.2)
    run = rehearse(bench, steps, faults=[fault])
    assert "the sensors of mean disagree" in run.reason and farthest(run) < 12


def test_the_greater_of_two_sensors_may_steer(rehearse):
    steps = protocol(cycles(10), top='rate = "10 mm/s"\nmeasure = "most"')
    run = rehearse(rig('[derived]\nmost = "max(tip, other)"', channels=PAIR), steps)
    assert turning_points(plant(run)[2]) == pytest.approx([10, -10], abs=0.2)


def test_a_shift_still_stands_when_the_sensor_steers_through_another_channel(rehearse):
    steps = protocol(cycles(10) + '\nmeasure = "tip"', 'amplitude = "2 %"\nmeasure = "angle"')
    orders = [(2, "skip step"), (3, "continue"), (4, "stop")]
    run = rehearse(rig(DRIFT, channels=LVDT), steps, faults=["slip:tip@1s"], commands=orders)
    assert "has shifted" in refusals(run)[0]


STIFF = 'yield_force = "150 kN"\nyield_displacement = "2 mm"'
DRIFT = '[derived]\nangle = "tip / (1000 mm)"'
SIDES = '[derived]\nangle = "rotation(tip, other, 300 mm)"'
FINE_PAIR = PAIR.replace("10 mm/V", "2 mm/V")


@pytest.mark.parametrize(("formula", "fault"), [(DRIFT, "stuck:tip@0s"), (SIDES, "reversed:other@0s")])
@pytest.mark.parametrize(
    ("strength", "why", "most"),
    [('strength = "150 kN"', "the force has reached", 1.3), ("", "has stopped rising", 2.7)],
)
def test_an_angle_must_have_changed_by_half_the_strength_or_by_yield(
    rehearse, formula, fault, strength, why, most
):
    bench = rig(formula, channels=FINE_PAIR, specimen=STIFF)
    top = f'rate = "1 mm/s"\nmeasure = "angle"\n[parameters]\n{strength}'
    steps = protocol('amplitude = "0.0005 rad"', top=top)
    assert rehearse(bench, steps).state == "finished"
    run = rehearse(bench, steps, faults=[fault], commands=[(8, "continue"), (9, "stop")])
    assert why in run.events("trip")[0].text and "has not begun to change" in refusals(run)[0]
    run = run.resume(faults=[fault], commands=[(1, "continue"), (3, "stop")])
    assert farthest(run) < most


def test_a_bound_is_the_envelope_of_a_strain(rehearse):
    bar = 'bar = { input = "io.AIN4", scale = "2000 ue/V", yield_strain = "2500 ue" }'
    bench = rig('[sim.channels]\nbar = { measures = "bar", ratio = 1 }', channels=bar, specimen=CRACKING)
    levels = 'amplitude = ["500 ue", "1800 ue"]\nsides = "positive"'
    run = rehearse(bench, protocol(levels, top='rate = "10 mm/s"\nmeasure = "bar"\nbound = "20 mm"'))
    assert (run.state, run.reason) == ("finished", "")


def test_a_new_zero_for_a_load_cell_on_a_plateau_is_no_jump(rehearse):
    steps = protocol('to = "40 mm"', 'to = "0 kN"', top='rate = "5 mm/s"')
    orders = [(8, "rezero force"), (9, "continue")]
    run = rehearse(rig(), steps, faults=["span:force@6.4s"], commands=orders)
    assert not refusals(run) and len(run.events("trip")) == 1


def dead_then_unloaded(rehearse):
    """The sensor fails at the first peak, and the operator unloads and stops."""
    steps = protocol(cycles(8) + '\nat_peaks = "3 s"', top=ON_TIP)
    orders = [(4, "unload"), (12, "stop")]
    return rehearse(rig(channels=LVDT), steps, faults=["open-gauge:tip@3.5s+30s"], commands=orders)


def test_travel_that_a_dead_sensor_did_not_see_is_no_shift(rehearse):
    second = dead_then_unloaded(rehearse).resume()
    assert second.state == "finished" and plant(second)[2].min() == pytest.approx(-8, abs=0.1)


@pytest.mark.parametrize("when", ["0s", "0.01s", "0.02s"])
def test_a_sensor_that_is_remounted_after_unseen_travel_gets_a_zero_without_that_travel(rehearse, when):
    orders = [(16, "rezero tip"), (17, "continue")]
    second = dead_then_unloaded(rehearse).resume(faults=[f"slip:tip@{when}"], commands=orders)
    assert any("shifted by about" in trip.text for trip in second.events("trip"))
    assert second.state == "finished" and plant(second)[2].min() == pytest.approx(-8, abs=0.3)


def test_a_new_zero_after_a_resume_leaves_the_earlier_readings_alone(rehearse):
    first = rehearse(rig(channels=LVDT), protocol(cycles(8), top=ON_TIP), commands=[(3, "stop")])
    second = first.resume(faults=["slip:tip@0s"], commands=[(8, "rezero tip"), (9, "continue")])
    with Record(second.folder) as record:
        pieces = [piece["tip"] for piece in record.tail(["tip"])]
    assert second.state == "finished" and not refusals(second)[1:]
    time, tip = (np.concatenate([getattr(piece, key) for piece in pieces]) for key in ("time", "value"))
    assert tip[time < 3].max() == pytest.approx(0.008, abs=0.0002) and tip[time < 3].min() > -0.0082
