"""A calibration is corrected while a test is stopped. The rest must go as if it had been right."""

import numpy as np
import pytest
from benches import LVDT, cycles, plant, protocol, protocol_text, rig, rig_text

from labctl import InputError
from labctl.cli import main
from labctl.engine.hardware.connected_rig import ConnectionOptions
from labctl.engine.start.resume import open_resumption
from labctl.testing import simulate

SOFTENS = (
    'model = "takeda"\nyield_force = "100 kN"\nyield_displacement = "10 mm"\n'
    'peak_displacement = "15 mm"\nsoftening = 0.1'
)
BY_CURVE = (
    'rate = "5 mm/s"\nmeasure = "tip"\n[parameters]\ndelta_y = { unit = "mm" }\n[yield]\nmethod = "curve"'
)


def corrected_from(rehearse, bench, steps, channel, when):
    """The fault `span` makes a sensor read 1.5 times too much."""
    orders = [(0, "continue"), (when + 0.4, "stop")]
    first = rehearse(bench, steps, faults=[f"span:{channel}@{when:.2f}s"], commands=orders)
    assert main(["correct", str(first.folder), channel, "gain=0.66667", "--from", f"{when:.2f} s"]) == 0
    return first.resume(commands=[(when + 3, "continue"), (when + 5, "continue")])


def test_the_greatest_force_from_before_a_correction_stays_as_it_was(rehearse):
    bench = rig(specimen=SOFTENS)
    steps = protocol('amplitude = { from = "12 mm", times = 1.25 }\nuntil = { strength = 0.8 }')
    time, _, position, force = plant(rehearse(bench, steps))
    after_peak = time > time[np.argmax(position < -20)]
    second = corrected_from(rehearse, bench, steps, "force", time[np.argmax(after_peak & (force > -1))])
    assert second.state == "finished" and plant(second)[2].max() == pytest.approx(position.max(), abs=0.1)


@pytest.mark.parametrize("channel", ["tip", "force"])
def test_the_curve_from_before_a_correction_stays_as_it_was(rehearse, channel):
    bench = rig(channels=LVDT)
    steps = protocol('amplitude = "1.5 * delta_y"', top=BY_CURVE)
    time, _, position, _ = plant(rehearse(bench, steps))
    second = corrected_from(rehearse, bench, steps, channel, time[np.argmax(position > 8)])
    assert second.events("yield")[0].data["displacement"] == pytest.approx(0.010, rel=0.1)


@pytest.mark.parametrize(("edit", "peak", "told"), [("7.05", 30, True), ("10.1", 30 / 1.01, False)])
def test_an_edit_of_the_rig_file_does_not_undo_a_correction(tmp_path, edit, peak, told):
    text = rig_text(
        "[sim.channels]\ntip = { scale_error = -0.3 }", channels=LVDT.replace("10 mm/V", "7 mm/V")
    )
    steps = ('amplitude = "5 mm"', 'pause = "a"', 'amplitude = "9 mm"', 'pause = "b"', 'amplitude = "30 mm"')
    (tmp_path / "rig.toml").write_text(text)
    (tmp_path / "protocol.toml").write_text(protocol_text(*steps, top='rate = "10 mm/s"\nmeasure = "tip"'))
    run = simulate(
        tmp_path / "rig.toml", tmp_path / "protocol.toml", tmp_path / "run", commands=[(1, "continue")]
    )
    assert main(["correct", str(run.folder), "tip", "scale=10 mm/V"]) == 0
    run = run.resume(commands=[(run.events()[-1].time + 3, "continue")])
    (tmp_path / "rig.toml").write_text(text.replace("7 mm/V", f"{edit} mm/V"))
    run = run.resume(commands=[(run.events()[-1].time + 3, "continue")])
    assert plant(run)[2].max() == pytest.approx(peak, abs=0.15)
    assert any("would undo the correction" in event.text for event in run.events("warning")) == told


def test_correcting_a_sensor_that_steers_nothing_lifts_no_hold(rehearse):
    first = rehearse(rig(channels=LVDT), protocol('to = "130 kN"'))
    assert main(["correct", str(first.folder), "tip", "gain=-1"]) == 0
    assert plant(first.resume())[2].max() == pytest.approx(plant(first)[2].max(), abs=0.05)


def test_a_new_zero_that_hid_a_wrong_scale_is_a_shift_once_the_scale_is_corrected(rehearse):
    steps = protocol('amplitude = "20 mm"', top='rate = "10 mm/s"\nmeasure = "tip"')
    orders = [(0, "continue"), (4, "rezero tip"), (5, "stop")]
    first = rehearse(rig(channels=LVDT), steps, faults=["span:tip@2.5s"], commands=orders)
    assert main(["correct", str(first.folder), "tip", "gain=0.66667", "--from", "2.5 s"]) == 0
    second = first.resume(commands=[(8, "continue"), (9, "rezero tip"), (10, "continue")])
    assert "tip has shifted" in second.events("trip")[-1].text
    assert (plant(second)[2].min(), plant(second)[2].max()) == pytest.approx((-20, 20), abs=0.5)


def test_the_wish_to_hold_at_the_next_peak_outlasts_a_stop(rehearse):
    orders = [(0, "continue"), (1, "hold-at-peak"), (1.1, "stop")]
    second = rehearse(rig(), protocol('amplitude = "20 mm"'), commands=orders).resume(
        commands=[(4, "continue")]
    )
    assert plant(second)[2][-1] == pytest.approx(20, abs=0.1)


def test_a_yield_that_a_corrected_load_cell_had_decided_needs_the_operators_word(rehearse):
    top = 'rate = "10 mm/s"\n[parameters]\ndelta_y = { unit = "mm" }\nstrength = "100 kN"'
    top += '\n[yield]\nmethod = "three-quarters"'
    steps = protocol('amplitude = "0.75 * delta_y"', 'pause = "a"', 'amplitude = "3 * delta_y"', top=top)
    first = rehearse(rig(), steps, commands=[(0, "continue")])
    assert main(["correct", str(first.folder), "force", "gain=1.25"]) == 0
    warnings = [event.text for event in first.resume(commands=[(0, "stop")]).events("warning")]
    assert any("yield was found with the old calibration of force" in text for text in warnings)


@pytest.mark.parametrize("more", [[], ["gain=1.002"]])
@pytest.mark.parametrize("channel", ["tip", "displacement"])
def test_a_corrected_zero_that_moves_the_targets_far_needs_agreement(rehearse, channel, more):
    steps = protocol(cycles(8, 2), top=f'rate = "10 mm/s"\nmeasure = "{channel}"')
    first = rehearse(rig(channels=LVDT), steps, commands=[(4, "stop")])
    assert main(["correct", str(first.folder), channel, "zero=0.5 V", *more]) == 0
    with pytest.raises(InputError, match="zero"):
        open_resumption(first.folder, ConnectionOptions(True), unattended=True)
