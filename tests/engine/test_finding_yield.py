"""Yield is told from cracking, relaxation and spikes; and what was learnt follows a correction."""

import numpy as np
import pytest
from benches import (
    ADAM,
    BILINEAR,
    GAUGE,
    JACK,
    LVDT,
    SCANNER,
    cycles,
    limit,
    plant,
    protocol,
    rig,
    rig_text,
    turning_points,
)

from labctl import InputError
from labctl.cli import main
from labctl.rig.load import parse_rig

CRACKS = (
    'model = "takeda"\nyield_force = "100 kN"\nyield_displacement = "10 mm"\n'
    'cracking_force = "40 kN"\ncracking_displacement = "{}"'
)
QUICK_GAUGE = GAUGE.replace("scanner.101", "io.AIN4")
RESUME = ["--unattended", "--accept-changes", "--headless", "--speed", "max"]


def searching(rule, top="", amplitude="2 * delta_y", **settings):
    text = f'rate = "10 mm/s"\n{top}\n[parameters]\ndelta_y = {{ unit = "mm" }}\n[yield]\n{rule}'
    return protocol(f'amplitude = "{amplitude}"', top=text, **settings)


def found(run):
    return next(1000 * event.data["displacement"] for event in run.events("yield") if event.data["used"])


@pytest.mark.parametrize(
    ("rule", "settings", "crack"),
    [
        ('method = "curve"', {}, "1 mm"),
        ('method = "curve"', {"strength": "100 kN"}, "0.7 mm"),
        ('method = "curve"\nestimate = "12 mm"', {}, "0.7 mm"),
        ('gauge = "bar"', {}, "0.7 mm"),
    ],
)
def test_cracking_is_not_taken_for_yield(rehearse, rule, settings, crack):
    run = rehearse(rig(channels=QUICK_GAUGE, specimen=CRACKS.format(crack)), searching(rule, **settings))
    assert run.state == "finished" and found(run) == pytest.approx(10, rel=0.05)


def test_a_level_that_the_found_yield_puts_beyond_the_last_drift_is_not_run(rehearse):
    top = 'rate = "10 mm/s"\n[parameters]\nheight = "1 m"\ndelta_y = { unit = "mm" }\n'
    top += '[yield]\nmethod = "curve"\nestimate = "8 mm"'
    ladder = 'cycles = 2\namplitude = { from = "2 * delta_y", add = "delta_y" }\nuntil = { drift = "1.8 %" }'
    run = rehearse(rig(), protocol(ladder, top=top))
    position = plant(run)[2]
    assert run.state == "finished" and position.max() < 13 and position.min() > -0.1
    assert position[-1] == pytest.approx(0, abs=0.1)


def test_a_stiff_specimens_yield_is_not_taken_for_cracking(rehearse):
    run = rehearse(rig(specimen=BILINEAR.replace("10 mm", "1 mm")), searching('method = "curve"'))
    assert found(run) == pytest.approx(1, rel=0.08) and plant(run)[2].max() < 2.2


@pytest.mark.parametrize("when", [2, 2.5, 3])
def test_relaxation_in_a_hold_is_not_taken_for_yield(rehearse, when):
    relaxing = rig(specimen=BILINEAR + '\nrelaxation = 0.1\nrelaxation_time = "2 s"')
    run = rehearse(relaxing, searching('method = "curve"'), commands=[(when, "hold"), (20, "continue")])
    assert found(run) == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize(
    ("instruments", "channels"),
    [
        (SCANNER + 'scan = "2 s"\n', GAUGE),
        (SCANNER + 'scan = "0.5 s"\n', GAUGE),
        (ADAM, GAUGE.replace("scanner.101", "lvdts.0")),
    ],
)
def test_a_slow_gauge_is_paired_with_the_displacement_of_its_own_time(rehearse, instruments, channels):
    run = rehearse(rig(instruments=instruments, channels=channels), searching('gauge = "bar"'))
    assert found(run) == pytest.approx(10, rel=0.06)


def test_a_load_point_waits_for_a_scanner_on_its_own_period(rehearse):
    run = rehearse(
        rig(instruments=SCANNER + 'scan = "2 s"\n', channels=GAUGE), protocol('amplitude = "8 mm"')
    )
    read = run.frame().dropna(subset=["bar [strain]"])
    strains = [
        read[read["time [s]"] <= point.time]["bar [strain]"].iloc[-1] for point in run.events("load_point")
    ]
    # The bar yields at 10 mm, at a strain of 0.002.
    assert strains[:3] == pytest.approx([0, 0.0016, 0], abs=3e-5)


@pytest.mark.parametrize(("instruments", "channels"), [("", QUICK_GAUGE), (SCANNER, GAUGE)])
def test_one_reading_of_a_gauge_does_not_set_yield(rehearse, instruments, channels):
    bench = rig(instruments=instruments, channels=channels)
    # At 7 mm the strain is 0.7 of yield, so half as much again passes for yield.
    clean = (
        rehearse(bench, searching('gauge = "bar"\nestimate = "10 mm"'))
        .frame()
        .dropna(subset=["bar [strain]"])
    )
    when = clean[clean["bar [strain]"] > 0.0014]["time [s]"].iloc[0]
    burst = f"span:bar@{when - 0.01:.3f}s+{0.06 if instruments else 0.02}s"
    run = rehearse(bench, searching('gauge = "bar"\nestimate = "10 mm"'), faults=[burst])
    assert run.frame()["bar [strain]"].dropna().diff().min() < -0.0005
    assert found(run) == pytest.approx(10, rel=0.05)


def test_the_three_quarters_rule_works_when_the_first_cycle_goes_beyond_yield(rehearse):
    run = rehearse(rig(), searching("", amplitude="1.5 * delta_y", strength="100 kN"))
    assert turning_points(plant(run)[2]) == pytest.approx([1.5 * 1.33 * 7.5, -1.5 * 1.33 * 7.5], rel=0.01)


def test_a_found_yield_follows_a_corrected_sensor(rehearse):
    steps = searching('method = "curve"', 'measure = "tip"', "3 * delta_y")
    first = rehearse(rig(channels=LVDT), steps, faults=["span:tip@0s"], commands=[(5, "stop")])
    assert found(first) == pytest.approx(15, rel=0.03)
    assert main(["correct", str(first.folder), "tip", "scale=6.6667 mm/V"]) == 0
    assert turning_points(plant(first.resume())[2]) == pytest.approx([30, -30], rel=0.03)


def test_the_greatest_force_follows_a_corrected_load_cell_through_every_resume(rehearse):
    steps = protocol('amplitude = { from = "15 mm", add = "5 mm", to = "30 mm" }\nuntil = { strength = 0.8 }')
    first = rehearse(rig(), steps, faults=["span:force@0s"], commands=[(7, "stop")])
    assert main(["correct", str(first.folder), "force", "scale=13.333 kN/V"]) == 0
    last = first.resume(commands=[(12, "stop")]).resume()
    assert last.state == "finished" and len(last.events("peak")) == 8 and not last.events("step")


def test_targets_follow_a_corrected_zero(rehearse):
    first = rehearse(rig(), protocol('cycles = 2\namplitude = "20 mm"'), commands=[(7, "stop")])
    assert main(["correct", str(first.folder), "displacement", "zero=0.2 V"]) == 0
    second = first.resume()
    assert second.state == "finished" and turning_points(plant(second)[2]) == pytest.approx(
        [22, -18], abs=0.1
    )
    assert any("moves by 2" in event.text for event in second.events("warning"))


def test_a_rig_file_given_to_one_resume_holds_for_the_next(rehearse, tmp_path):
    (tmp_path / "first.toml").write_text(rig_text(limit("force", "-200 kN", "200 kN")))
    (tmp_path / "tighter.toml").write_text(rig_text(limit("force", "-50 kN", "50 kN")))
    run = rehearse(
        tmp_path / "first.toml", protocol('amplitude = ["2 mm", "9 mm"]'), commands=[(0.6, "stop")]
    )
    assert main(["resume", str(run.folder), "--rig", str(tmp_path / "tighter.toml"), *RESUME]) == 3
    assert main(["resume", str(run.folder), *RESUME]) == 2
    assert np.abs(run.frame()["force [kN]"]).max() < 60


@pytest.mark.parametrize(
    ("rule", "fault"),
    [
        ('method = "curve"', "stuck:force@1.5s"),
        ('gauge = "bar"', "fallen:bar@1.8s"),
        ('gauge = "bar"', "stuck:bar@3s"),
    ],
)
def test_a_failed_sensor_does_not_set_yield(rehearse, rule, fault):
    steps = searching(rule + '\nestimate = "10 mm"')
    run = rehearse(rig(channels=QUICK_GAUGE), steps, faults=[fault])
    assert run.state == "stopped" and plant(run)[2].max() < 12
    assert not any(event.data["used"] for event in run.events("yield"))


def test_yield_is_not_declared_on_a_sensor_that_has_shifted(rehearse):
    steps = searching('method = "operator"', 'measure = "tip"')
    commands = [(4, "yield"), (5, "rezero tip"), (6, "yield")]
    run = rehearse(rig(channels=LVDT), steps, faults=["slip:tip@2.5s"], commands=commands)
    assert [event.data["ok"] for event in run.events("command") if event.data["action"] == "yield"] == [
        False,
        True,
    ]
    assert found(run) == pytest.approx(plant(run)[2][-1], abs=0.3)


def test_a_correction_that_multiplies_a_steering_force_needs_consent(rehearse):
    first = rehearse(rig(), protocol('cycles = 2\namplitude = "50 kN"'), commands=[(4, "stop")])
    assert main(["correct", str(first.folder), "force", "scale=200 kN/V"]) == 0
    assert main(["resume", str(first.folder), "--unattended", "--headless", "--speed", "max"]) == 2


@pytest.mark.parametrize("seed", [0, 4])
def test_a_hold_near_a_stiff_walls_yield_does_not_turn_it_into_cracking(rehearse, seed):
    wall = 'yield_force = "150 kN"\nyield_displacement = "1.5 mm"'
    rough = parse_rig(rig_text('[sim]\nconditions = "rough"', specimen=wall))
    steps = searching('method = "curve"', amplitude="1.5 * delta_y", rate="0.2 mm/s")
    run = rehearse(rough, steps, seed=seed, commands=[(15, "hold"), (35, "continue")])
    # The frame and the pins take up to 2 mm. Taken for cracking, the bend is pushed to four times as far.
    assert run.state == "finished" and plant(run)[2].max() < 1.5 * (1.5 + 2)


def test_a_gauge_that_falls_back_holds_the_search(rehearse):
    steps = searching('gauge = "bar"\nestimate = "10 mm"')
    run = rehearse(rig(channels=QUICK_GAUGE), steps, faults=["fallen:bar@1.9s"])
    assert "check the gauge" in run.reason and plant(run)[2].max() < 10


@pytest.mark.parametrize(
    ("yields_at", "settings", "most"), [(1.5, {}, 4.5), (6, {"strength": "150 kN"}, 2)], ids=["stiff", "weak"]
)
def test_a_specimen_that_hardens_strongly_is_not_pushed_on_for_ever(rehearse, yields_at, settings, most):
    hardens = BILINEAR.replace("10 mm", f"{yields_at} mm").replace("0.02", "0.11")
    run = rehearse(rig(specimen=hardens), searching('method = "curve"', amplitude="delta_y", **settings))
    assert found(run) == pytest.approx(yields_at, rel=0.1) and plant(run)[2].max() < most * yields_at


DRIFT = 'rate = "10 mm/s"\n[parameters]\nheight = "4 m"\ndelta_y = { unit = "%" }\n[yield]\nmethod = "curve"'


@pytest.mark.parametrize("estimate", ["", '\nestimate = "0.25 %"'])
def test_yield_that_is_declared_as_a_drift_is_divided_by_the_height(rehearse, estimate):
    run = rehearse(rig(), protocol('amplitude = ["0.5 * delta_y", "2 * delta_y"]', top=DRIFT + estimate))
    assert turning_points(plant(run)[2])[-2:] == pytest.approx([20, -20], abs=0.6)
    if estimate:
        assert turning_points(plant(run)[2])[:2] == pytest.approx([5, -5], abs=0.1)


def test_such_a_yield_may_come_late_in_a_list_or_move_to_another_sensor(rehearse):
    late = rehearse(rig(), protocol('amplitude = ["0.1 %", "2 * delta_y"]', top=DRIFT))
    assert turning_points(plant(late)[2]) == pytest.approx([4, -4, 20, -20], abs=0.6)
    bench = rig('[derived]\ndrift = "tip / (4 m)"', channels=LVDT)
    steps = protocol('amplitude = "0.1 %"', 'amplitude = "2 * delta_y"', top='measure = "drift"\n' + DRIFT)
    moved = rehearse(
        bench, steps, commands=[(1, 'amend measure = "tip"\n[[steps]]\namplitude = "2 * delta_y"')]
    )
    assert turning_points(plant(moved)[2]) == pytest.approx([4, -4, 20, -20], abs=0.6)


def test_the_operators_yield_is_not_averaged_with_the_finding_that_it_corrects(rehearse):
    top = 'rate = "10 mm/s"\n[parameters]\nstrength = "100 kN"\ndelta_y = { unit = "mm" }'
    top += '\n[yield]\nmethod = "three-quarters"'
    steps = protocol('amplitude = "0.75 * delta_y"', 'pause = "look"', 'amplitude = "3 * delta_y"', top=top)
    run = rehearse(rig(), steps, commands=[(40, "yield 6 mm"), (41, "continue")])
    assert turning_points(plant(run)[2])[-2:] == pytest.approx([18, -18], abs=0.1)


def test_a_strength_that_is_lowered_on_the_way_gives_the_yield_of_that_strength(rehearse):
    steps = searching('method = "three-quarters"', amplitude="delta_y", strength="130 kN", rate="1 mm/s")
    first = rehearse(rig(), steps)
    time, _, _, force = plant(first)
    when = time[np.argmax(force > 90)]
    run = rehearse(
        rig(), steps, commands=[(when, "hold"), (when + 1, "set strength=100 kN"), (when + 2, "continue")]
    )
    assert found(run) == pytest.approx(1.33 * 7.5, rel=0.03)


def test_each_side_keeps_within_the_last_drift(rehearse):
    uneven = 'yield_force = "100 kN"\nyield_displacement = "10 mm"\nnegative_yield_force = "180 kN"'
    top = 'rate = "15 mm/s"\n[parameters]\nheight = "1 m"\ndelta_y = { unit = "mm" }\n'
    top += '[yield]\nmethod = "curve"\ndirections = "each"'
    ladder = 'amplitude = { from = "delta_y", add = "delta_y" }\nuntil = { drift = "4.5 %" }'
    run = rehearse(rig(specimen=uneven), protocol(ladder, top=top))
    assert run.state == "finished" and plant(run)[2].min() == pytest.approx(-36, rel=0.1)


@pytest.mark.parametrize("order", ["yield 8 mm", "set delta_y=0.2 %"])
def test_the_operator_gives_such_a_yield_as_a_length_or_as_a_drift(rehearse, order):
    run = rehearse(rig(), protocol('amplitude = "2 * delta_y"', top=DRIFT), commands=[(0.7, order)])
    assert turning_points(plant(run)[2]) == pytest.approx([16, -16], abs=0.1)


def test_yield_cannot_be_declared_as_a_force(rehearse):
    top = '[parameters]\ndelta_y = { unit = "kN" }\n[yield]\nmethod = "curve"'
    with pytest.raises(InputError, match="finds delta_y as a displacement"):
        rehearse(rig(), protocol('amplitude = "0.5 * delta_y"', top=top))


def test_a_bound_on_a_yield_that_is_not_known_lets_no_force_move_yield_on(rehearse):
    top = 'bound = "3 * delta_y"\n[parameters]\ndelta_y = { unit = "mm" }\n[yield]\nmethod = "curve"'
    run = rehearse(rig(), protocol('to = "115 kN"', 'amplitude = "delta_y"', top=top))
    assert run.state == "stopped" and plant(run)[2].max() < 30


def test_the_weaker_side_is_not_pushed_to_the_force_of_the_stronger(rehearse):
    t_beam = 'yield_force = "100 kN"\nyield_displacement = "10 mm"\nnegative_yield_force = "50 kN"'
    steps = searching('method = "curve"\ndirections = "each"\nestimate = "10 mm"', amplitude="delta_y")
    run = rehearse(rig(specimen=t_beam), steps)
    assert run.state == "finished" and -1.6 * 5 < plant(run)[2].min() < -5


def test_the_push_stays_on_the_side_that_the_protocol_visits(rehearse):
    top = 'rate = "10 mm/s"\n[parameters]\ndelta_y = { unit = "mm" }\n'
    top += '[yield]\nmethod = "curve"\ndirections = "average"'
    run = rehearse(rig(), protocol('amplitude = "0.5 * delta_y"\nmean = "2 * delta_y"', top=top))
    assert turning_points(plant(run)[2]) == pytest.approx([25, 15], abs=0.7)


def test_an_axial_formula_takes_up_the_yield_that_is_found(rehearse):
    bench = rig(JACK, channels='axial = { input = "io.AIN4", scale = "50 kN/V" }')
    axial = '\n[axial]\nforce = "300 kN - 100 kN*min(abs(displacement) / (2 * delta_y), 1)"'
    with pytest.raises(InputError, match=r"give yield\.estimate"):
        rehearse(bench, searching('method = "curve"' + axial))
    run = rehearse(bench, searching('method = "curve"\nestimate = "20 mm"' + axial))
    assert run.plant()["jack.force [kN]"].to_numpy()[plant(run)[2].argmin()] == pytest.approx(200, abs=5)


def test_the_order_yield_reads_the_sensor_of_the_steps_that_use_a_given_value(rehearse):
    flexible = rig('[sim.actuators.ram]\nframe_stiffness = "25 kN/mm"', channels=LVDT)
    top = 'rate = "10 mm/s"\n[parameters]\ndelta_y = "12 mm"'
    steps = protocol(
        cycles(1), 'measure = "tip"\npeaks = ["8 mm", "-2 * delta_y"]\nat_peaks = "pause"', top=top
    )
    run = rehearse(flexible, steps, commands=[(15, "yield"), (16, "continue"), (40, "stop")])
    assert run.events("peak")[-1].data["target"] == pytest.approx(-0.016, abs=0.0002)


def test_a_yield_with_no_sign_is_for_the_side_that_is_being_looked_for(rehearse):
    steps = searching('method = "operator"\ndirections = "each"', amplitude="delta_y", rate="2 mm/s")
    run = rehearse(rig(), steps, commands=[(5, "yield 12 mm"), (15, "yield 11 mm")])
    assert turning_points(plant(run)[2]) == pytest.approx([12, -11], abs=0.1)


def test_a_slow_gauge_that_yields_in_an_early_cycle_does_not_make_that_peak_the_yield(rehearse):
    top = 'rate = "10 mm/s"\n[parameters]\ndelta_y = { unit = "mm" }\n'
    top += '[yield]\ngauge = "bar"\nestimate = "24 mm"'
    steps = protocol('amplitude = ["0.75 * delta_y", "2 * delta_y"]', top=top)
    assert found(rehearse(rig(instruments=SCANNER, channels=GAUGE), steps)) == pytest.approx(10, rel=0.05)


@pytest.mark.parametrize("every", ["25 kN", "20 mm"])
def test_load_points_on_the_way_do_not_take_the_place_of_the_searchs_scans(rehearse, every):
    steps = searching('gauge = "bar"', f'load_points = {{ every = "{every}" }}', amplitude="delta_y")
    run = rehearse(rig(instruments=SCANNER, channels=GAUGE), steps)
    assert run.state == "finished" and plant(run)[2].max() < 12.5


@pytest.mark.parametrize("small", [0.25, 0.5, 0.75])
def test_the_peak_of_a_small_cycle_is_not_the_second_sides_yield(rehearse, small):
    top = 'rate = "10 mm/s"\n[parameters]\ndelta_y = { unit = "mm" }\n'
    top += '[yield]\nmethod = "curve"\ndirections = "each"\nestimate = "10 mm"'
    run = rehearse(rig(), protocol(f'amplitude = ["{small} * delta_y", "2 * delta_y"]', top=top))
    assert turning_points(plant(run)[2])[-2:] == pytest.approx([20, -20], rel=0.05)


def test_a_side_that_yields_before_zero_gets_the_stiffness_of_the_first(rehearse):
    hardens = rig(specimen=BILINEAR.replace("0.02", "0.06"))
    run = rehearse(hardens, searching('method = "curve"\ndirections = "each"', amplitude="2.5 * delta_y"))
    assert turning_points(plant(run)[2]) == pytest.approx([25, -25], rel=0.1)


@pytest.mark.parametrize(
    "ladder",
    [
        '{ from = "2 mm", add = "2 mm", to = "0.6 * delta_y" }',
        '{ from = "0.2 * delta_y", add = "0.2 * delta_y", to = "6 mm" }',
    ],
)
def test_a_ladder_that_ends_below_yield_ends_by_the_estimate(rehearse, ladder):
    top = 'rate = "10 mm/s"\n[parameters]\ndelta_y = { unit = "mm" }\n[yield]\nmethod = "curve"'
    run = rehearse(rig(), protocol(f"amplitude = {ladder}", top=top + '\nestimate = "10 mm"'))
    assert turning_points(plant(run)[2]) == pytest.approx([2, -2, 4, -4, 6, -6], abs=0.05)
