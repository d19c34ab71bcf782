"""What the test has learnt must fit the plan, after the operator has changed that."""

import numpy as np
import pytest
from benches import (
    EXAMPLES,
    JACK,
    LVDT,
    SECOND_CHANNELS,
    SECOND_RAM,
    cycles,
    farthest,
    plant,
    protocol,
    refusals,
    rig,
)

from labctl import InputError
from labctl.cli import main

BARS = "".join(
    f'{name} = {{ input = "io.AIN{port}", scale = "2000 ue/V", yield_strain = "2500 ue" }}\n'
    for name, port in (("bar", 4), ("spare", 5))
)
ON_THE_BARS = "[sim.channels]\n" + "".join(
    f'{name} = {{ measures = "bar", ratio = 1 }}\n' for name in ("bar", "spare")
)
TWICE_YIELD = 'amplitude = "2 * delta_y"'


def searching(method, *steps):
    top = f'rate = "10 mm/s"\n[parameters]\ndelta_y = {{ unit = "mm" }}\n[yield]\n{method}'
    return protocol(*(steps or [TWICE_YIELD]), top=top)


def test_a_new_method_uses_the_yield_that_it_has_seen_already(rehearse):
    steps = searching('method = "gauge"\ngauge = "bar"')
    orders = [(30, "set yield.method=curve"), (32, "continue")]
    run = rehearse(rig(ON_THE_BARS, channels=BARS), steps, faults=["stuck:bar@0s"], commands=orders)
    assert run.state == "finished" and farthest(run) == pytest.approx(20, rel=0.1)


def test_a_gauge_that_is_named_after_it_has_yielded_does_not_set_yield(rehearse):
    bench = rig(ON_THE_BARS, channels=BARS)
    steps = searching('method = "gauge"\ngauge = "bar"\nestimate = "10 mm"')
    time, _, position, _ = plant(rehearse(bench, steps))
    orders = [(30, "set yield.gauge=spare"), (32, "continue")]
    run = rehearse(bench, steps, faults=[f"stuck:bar@{time[position > 8.5][0]:.2f}s"], commands=orders)
    time, _, position, _ = plant(run)
    assert np.interp(30, time, position) > 10 and np.ptp(position[time > 30]) < 0.5
    assert not any(event.data["used"] for event in run.events("yield"))


def test_yield_is_found_on_the_sensor_that_an_amendment_names(rehearse):
    bench = rig('[sim.actuators.ram]\nframe_stiffness = "20 kN/mm"', channels=LVDT)
    amend = f'amend measure = "tip"\n[[steps]]\n{TWICE_YIELD}'
    run = rehearse(bench, searching('method = "curve"'), commands=[(0, amend), (2, "continue")])
    # The frame gives 5 mm at the specimen's strength.
    assert run.state == "finished" and farthest(run) == pytest.approx(20 + 5, rel=0.1)


def test_yield_is_found_on_the_axis_that_an_amendment_names(rehearse):
    amend = f'amend [[steps]]\naxis = "y"\n{TWICE_YIELD}'
    bench = EXAMPLES / "bidirectional" / "rig.toml"
    run = rehearse(bench, searching('method = "curve"'), commands=[(0, amend), (2, "continue")])
    x, y = [column for column in run.plant() if column.endswith(".command [mm]")]
    assert run.state == "finished" and np.ptp(run.plant()[x]) == 0 and np.ptp(run.plant()[y]) > 0


def test_a_setting_does_not_carry_a_level_beyond_the_end_of_its_step(rehearse):
    ladder = 'amplitude = { from = "size", add = "size", to = "20 mm" }\ncycles = 2'
    steps = protocol(ladder, top='rate = "10 mm/s"\n[parameters]\nsize = "10 mm"')
    run = rehearse(rig(), steps, commands=[(11, "set size=14 mm")])
    assert "beyond the end of its step" in refusals(run)[0] and farthest(run) < 20.5


def test_a_sensor_that_steers_again_is_not_judged_by_its_last_reading_as_one(rehearse):
    # The load cell steers while yield is to be found, and then again in the force step.
    steps = searching('method = "curve"\nestimate = "10 mm"', 'amplitude = "0.9 * delta_y"\ncycles = 3')
    amend = 'amend [[steps]]\namplitude = "80 kN"'
    orders = [(0, "set delta_y=10 mm"), (1, "continue"), (1.2, "hold-at-peak"), (8, amend), (12, "continue")]
    run = rehearse(rig(), steps, commands=orders)
    assert run.state == "finished" and not run.events("trip")


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_tiny_correction_leaves_the_origin_where_it_was(rehearse, seed):
    bench = rig('[sim]\nconditions = "rough"\n[sim.actuators.ram]\nstart = "50 mm"')
    steps = protocol(cycles(10), cycles(20))
    whole = rehearse(bench, steps, seed=seed)
    first = rehearse(bench, steps, seed=seed, commands=[(3, "stop")])
    assert main(["correct", str(first.folder), "displacement", "gain=1.0001"]) == 0
    second = first.resume()
    assert second.state == "finished"
    assert plant(second)[1].max() == pytest.approx(plant(whole)[1].max(), abs=0.1)


@pytest.mark.parametrize("method", ["curve", "three-quarters"])
def test_a_jog_past_yield_does_not_make_yield_later(rehearse, method):
    top = 'rate = "2 mm/s"\n[parameters]\ndelta_y = { unit = "mm" }\nstrength = "100 kN"\n'
    steps = protocol(TWICE_YIELD, top=f'{top}[yield]\nmethod = "{method}"\ndirections = "first"')
    time, _, position, _ = plant(rehearse(rig(), steps))
    when = time[position > 6][0]
    orders = [(when, "hold"), (when + 1, "jog 10 mm"), (when + 8, "unload"), (when + 25, "continue")]
    run = rehearse(rig(), steps, commands=orders)
    assert run.state == "finished" and farthest(run) == pytest.approx(20, rel=0.1)


def test_skipping_the_end_of_a_level_does_not_pass_over_a_loss_of_strength(rehearse):
    softening = (
        'yield_force = "100 kN"\nyield_displacement = "10 mm"\npeak_displacement = "20 mm"\nsoftening = 0.15'
    )
    steps = protocol('amplitude = { from = "10 mm", add = "10 mm" }\nuntil = { strength = 0.8 }')
    whole = rehearse(rig(specimen=softening), steps)
    orders = [(whole.events("peak")[-1].time + 0.5, "skip level")]
    assert farthest(rehearse(rig(specimen=softening), steps, commands=orders)) == pytest.approx(
        farthest(whole)
    )


@pytest.mark.parametrize("what", ["cycle", "level"])
def test_a_skip_does_not_pull_a_yielded_specimen_back_to_zero_displacement(rehearse, what):
    small = 'amplitude = ["20 kN", "25 kN"]\ncycles = 2\nat_peaks = "1 s"'
    steps = protocol('to = "40 mm"', 'to = "0 kN"', small)
    when = rehearse(rig(), steps).events("peak")[0].time + 0.5
    run = rehearse(rig(), steps, commands=[(when, f"skip {what}")])
    time, _, _, force = plant(run)
    assert run.state == "finished" and np.abs(force[time > when]).max() < 27


def test_an_amendment_replaces_a_ramp_at_once(rehearse):
    orders = [(1, "hold"), (1.5, 'amend [[steps]]\nto = "0 mm"'), (2, "continue")]
    run = rehearse(rig(), protocol('to = "80 mm"'), commands=orders)
    assert run.state == "finished" and plant(run)[2].max() < 5.1


def test_an_amendment_cannot_silently_disagree_with_a_setting(rehearse):
    amendment = 'amend [parameters]\nheight = "1 m"\n[[steps]]\namplitude = "2 %"'
    run = rehearse(rig(), protocol('amplitude = "0.2 %"', height="3 m"), commands=[(1, amendment)])
    assert "height: is set to 3 m" in refusals(run)[0] and plant(run)[2].max() < 6.1


SOFTENS = 'model = "takeda"\nyield_force = "100 kN"\nyield_displacement = "10 mm"\n'
SOFTENS += 'peak_displacement = "15 mm"\nsoftening = 0.15'


def test_a_step_that_an_amendment_repeats_still_ends_at_the_loss_of_strength(rehearse):
    ladder = 'amplitude = {{ from = "{} mm", times = 1.5, levels = 2 }}\nuntil = {{ strength = 0.8 }}'
    steps = protocol(ladder.format(30), top='rate = "20 mm/s"')
    run = rehearse(rig(specimen=SOFTENS), steps, commands=[(3, f"amend [[steps]]\n{ladder.format(45)}")])
    assert not refusals(run) and run.state == "finished" and farthest(run) < 30.1


def test_an_amendment_cannot_hide_the_channel_of_an_axial_load(rehearse):
    bench = rig(JACK, channels='axial = { input = "io.AIN4", scale = "50 kN/V" }')
    steps = protocol(cycles(5), top='rate = "10 mm/s"\n[axial]\nforce = "200 kN + force"')
    amendment = 'amend [parameters]\nforce = "70 kN"\n[[steps]]\nto = "force"'
    assert "would hide" in refusals(rehearse(bench, steps, commands=[(2, amendment)]))[0]


def test_a_setting_that_enlarges_the_next_peak_says_so(rehearse):
    steps = protocol('amplitude = "size"', top='rate = "10 mm/s"\n[parameters]\nsize = "5 mm"')
    run = rehearse(rig(), steps, commands=[(1.3, "set size=9 mm")])
    assert "next peak is now -9 mm, and was -5 mm" in run.events("amendment")[0].text


def test_one_sensor_cannot_steer_two_axes_of_a_step(rehearse):
    bench = rig(SECOND_RAM.partition("[derived]")[0], channels=LVDT + SECOND_CHANNELS)
    with pytest.raises(InputError, match="give each axis its own"):
        rehearse(bench, protocol(cycles(3) + '\npath = "alternate"\nmeasure = "tip"'))


def test_hold_at_peak_holds_at_the_end_of_a_ramp_and_where_a_history_turns(rehearse, tmp_path):
    orders = [(0.7, "hold-at-peak"), (20, "stop")]
    ramps = rehearse(rig(), protocol('to = "6 mm"', 'to = "-30 mm"'), commands=orders)
    (tmp_path / "wave.csv").write_text("time [s],x [mm]\n0,0\n1,3\n2,6\n3,0\n5,-30\n")
    (tmp_path / "p.toml").write_text('[[steps]]\nhistory = { file = "wave.csv" }')
    history = rehearse(rig(), tmp_path / "p.toml", commands=orders)
    for run in (ramps, history):
        assert plant(run)[2][-1] == pytest.approx(6, abs=0.05) and farthest(run) < 6.05


def test_a_resume_says_that_an_edit_of_the_protocol_file_is_not_used(rehearse, tmp_path):
    file = tmp_path / "p.toml"
    file.write_text('rate = "10 mm/s"\n[[steps]]\namplitude = "8 mm"')
    first = rehearse(rig(), file, commands=[(1, "stop")])
    file.write_text('rate = "10 mm/s"\n[[steps]]\namplitude = "6 mm"')
    assert "your edit is NOT used" in first.resume().events("warning")[0].text


@pytest.mark.parametrize("order", ["set size=5 mm", "skip step", 'amend [[steps]]\nto = "0 mm"'])
def test_the_plan_cannot_be_changed_while_a_resume_would_lose_the_change(rehearse, order):
    steps = protocol('amplitude = "size"', top='rate = "10 mm/s"\n[parameters]\nsize = "30 mm"')
    run = rehearse(rig(), steps, faults=["disk-full@1s+4s"], commands=[(4, order), (9, "stop")])
    assert "cannot be changed now" in refusals(run)[0]
