"""Orders and failures at the worst times, and healthy tests that must not trip."""

import numpy as np
import pytest
from benches import (
    ADAM,
    EXAMPLES,
    GAUGE,
    LVDT,
    SCANNER,
    cycles,
    limit,
    plant,
    protocol,
    protocol_text,
    refusals,
    rig,
    rig_text,
    still,
    turning_points,
)

from labctl import InputError
from labctl.drivers.analog_servo import AnalogServo
from labctl.engine.hardware.connected_rig import ConnectionOptions
from labctl.engine.start.request import Request
from labctl.engine.start.resume import open_resumption
from labctl.engine.start.session import open_session
from labctl.rig.load import parse_rig

TWO_WAY = EXAMPLES / "bidirectional" / "rig.toml"
SEARCH = 'rate = "10 mm/s"\n{}\n[parameters]\ndelta_y = {{ unit = "mm" }}\n[yield]\n{}'


def searching(rule, top="", **settings):
    return protocol('amplitude = "2 * delta_y"', top=SEARCH.format(top, rule), **settings)


def test_a_strength_that_was_overestimated_does_not_wreck_the_specimen(rehearse):
    run = rehearse(rig(), searching("", strength="150 kN"))
    assert "the curve has bent" in run.reason and plant(run)[1].max() < 13
    assert run.events("yield")[0].data["displacement"] == pytest.approx(0.010, rel=0.015)
    bounded = rehearse(rig(), searching('bound = "5 mm"', strength="100 kN"))
    assert "bound of 5 mm" in bounded.reason


@pytest.mark.parametrize(
    ("rule", "top", "fault", "reach"),
    [
        ('gauge = "bar"', "", "open-gauge:bar@2s", 6),
        ('gauge = "bar"', "", "unplug:scanner@2s+999s", 6),
        ('gauge = "bar"', "", "stuck:bar@4s", 20.5),
        ('method = "curve"', 'measure = "tip"', "stuck:tip@2s", 12),
    ],
)
def test_a_sensor_that_fails_in_the_search_for_yield_ends_the_push(rehearse, rule, top, fault, reach):
    run = rehearse(rig(instruments=SCANNER, channels=GAUGE + LVDT), searching(rule, top), faults=[fault])
    assert run.state == "stopped" and plant(run)[1].max() < reach and not run.events("peak")


def test_after_a_skip_the_abandoned_axis_goes_to_zero_and_not_back_to_its_peak(rehearse):
    steps = protocol('amplitude = "20 mm"\npath = "alternate"')
    peak = rehearse(TWO_WAY, steps).events("load_point")[1].time
    run = rehearse(TWO_WAY, steps, commands=[(peak + 0.5, "skip cycle")])
    x, y = plant(run, "ram_x")[1], plant(run, "ram_y")[1]
    assert turning_points(x) == pytest.approx([20], abs=0.1) and turning_points(y) == pytest.approx(
        [20, -20], abs=0.1
    )
    assert np.abs(x[np.abs(y) > 1]).max() < 0.1


def test_after_an_amendment_an_orbit_leaves_no_axis_at_its_peak(rehearse):
    rest = protocol_text('amplitude = "5 mm"\naxis = "y"', top="")
    run = rehearse(
        TWO_WAY,
        protocol('cycles = 3\namplitude = "20 mm"\npath = "ellipse"'),
        commands=[(6, f"amend {rest}")],
    )
    assert run.state == "finished" and plant(run, "ram_x")[1][-1] == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize(
    "steps", [[cycles(5) + '\nat_peaks = "20 s"'], ['to = "5 mm"', 'dwell = "20 s"', 'to = "0 mm"']]
)
def test_a_change_in_a_dwell_neither_ends_nor_restarts_it(rehearse, steps):
    time, command, _, _ = plant(rehearse(rig(), protocol(*steps), commands=[(12, "set rate=8 mm/s")]))
    assert np.ptp(time[command > 4.95]) == pytest.approx(20, abs=0.4)


@pytest.mark.parametrize("when", np.arange(1.44, 1.7, 0.02))
def test_a_change_as_the_peak_arrives_does_not_lose_its_pause(rehearse, when):
    run = rehearse(rig(), protocol(cycles(5) + '\nat_peaks = "pause"'), commands=[(when, "set rate=8 mm/s")])
    assert plant(run)[1][-1] == pytest.approx(5, abs=0.05)


def test_in_a_pause_repeat_and_skip_do_not_touch_the_next_cycle(rehearse):
    commands = [(5, "repeat"), (6, "skip"), (7, "continue")]
    run = rehearse(rig(), protocol(cycles(5), "pause = true", cycles(30)), commands=commands)
    assert len(refusals(run)) == 1 and turning_points(plant(run)[1]) == pytest.approx(
        [5, -5, 30, -30], abs=0.05
    )


def test_a_readback_that_the_feedback_does_not_bear_out_is_refused(monkeypatch):
    monkeypatch.setattr(AnalogServo, "present_command", lambda _: 0.0)
    monkeypatch.setattr(AnalogServo, "echo", lambda _: 0.0)
    with pytest.raises(InputError, match="the readback's cable"):
        open_session(
            Request(
                rig('[sim.actuators.ram]\nstart = "1.5 mm"'), protocol(cycles(5)), ConnectionOptions(True)
            ),
            None,
        )


def test_zeroing_again_uses_only_readings_from_after_the_last_move(rehearse):
    slow = rig(instruments=SCANNER + ADAM, channels=GAUGE + 'tip = { input = "lvdts.0", scale = "5 mm/V" }')
    first = rehearse(
        slow,
        protocol(cycles(5)),
        commands=[(0, "hold"), (4, "jog 6 mm"), (6, "zero"), (10, "scan"), (12, "note x")],
    )
    assert first.events("zero")
    last = first.frame().ffill().iloc[-1]
    assert (last["bar [strain]"], last["tip [mm]"]) == (
        pytest.approx(0, abs=2e-5),
        pytest.approx(0, abs=0.05),
    )


@pytest.mark.parametrize("rate", [5, 10, 20])
def test_the_lag_after_a_trip_does_not_cancel_its_unload(rehearse, rate):
    run = rehearse(
        rig(limit("force", "-60 kN", "60 kN", "unload")), protocol(cycles(30), top=f'rate = "{rate} mm/s"')
    )
    assert plant(run)[3][-1] == pytest.approx(0, abs=0.5)


@pytest.mark.parametrize(("action", "more"), [("hold", 'debounce = "0.5 s"'), ("stop", "")])
def test_a_limit_that_is_still_violated_holds_a_resume_and_can_be_left(rehearse, action, more):
    first = rehearse(rig(limit("force", "-50 kN", "50 kN", action, more)), protocol(cycles(30)), commands=[])
    second = first.resume(commands=[(10, "unload"), (30, "note x")])
    time, command, _, force = plant(second)
    assert still(time, command, 0, 10) and force[-1] == pytest.approx(0, abs=0.5)


def test_a_test_goes_on_without_a_sensor_that_is_dead_for_good(rehearse):
    steps = protocol('cycles = 2\namplitude = "20 mm"\nmeasure = "tip"')
    first = rehearse(
        rig(channels=LVDT), steps, faults=["open-gauge:tip@3s"], commands=[(4, "unload"), (15, "stop")]
    )
    assert plant(first)[3][-1] == pytest.approx(0, abs=0.5)
    rest = protocol_text(cycles(8), top="")
    second = first.resume(commands=[(20, f"amend {rest}"), (21, "skip cycle"), (22, "continue")])
    assert second.state == "finished" and turning_points(plant(second)[1])[-2:] == pytest.approx(
        [8, -8], abs=0.05
    )


def test_an_operator_may_resume_without_a_scanner_that_guards_nothing(rehearse):
    first = rehearse(rig(instruments=SCANNER, channels=GAUGE), protocol(cycles(30)), commands=[(4, "stop")])
    assert first.resume(faults=["unplug:scanner@0s+999s"], commands=[(60, "continue")]).state == "finished"


def test_a_reversed_load_cell_forbids_unloading_and_going_on(rehearse):
    run = rehearse(
        rig(), protocol(cycles(30)), faults=["reversed:force@0s"], commands=[(3, "unload"), (4, "continue")]
    )
    assert len(refusals(run)) == 2 and still(*plant(run)[:2], 2)


def test_an_amendments_own_rate_outranks_an_earlier_setting_but_not_a_later_one(rehearse):
    rest = protocol_text('to = "40 mm"\nrate = "1 mm/s"', top="")
    commands = [(1, "set rate=15 mm/s"), (1.2, f"amend {rest}"), (12, "set rate=3 mm/s")]
    time, command, _, _ = plant(rehearse(rig(), protocol(cycles(5), cycles(6)), commands=commands))
    assert np.diff(np.interp([6, 7, 13, 14], time, command))[::2] == pytest.approx([1, 3], abs=0.05)


def test_a_bad_rate_is_refused_wherever_it_is_given(rehearse):
    steps = protocol('to = "1 mm"\nrate = "v"', 'dwell = "5 s"', top='[parameters]\nv = "5 mm/s"')
    run = rehearse(rig(), steps, commands=[(2, "set v=0 mm/s"), (2.5, "set rate=1e-320 mm/s"), (3, "stop")])
    assert len(refusals(run)) == 2
    with pytest.raises(InputError, match="greater than 0"):
        open_resumption(run.folder, ConnectionOptions(True), settings={"rate": "0 mm/s"})


def test_an_attended_test_waits_at_the_end_while_its_axial_load_is_on(rehearse):
    steps = protocol(cycles(3), top='rate = "10 mm/s"\n[axial]\nforce = "200 kN"')
    run = rehearse(TWO_WAY, steps, commands=[(20, "unload axial"), (30, "continue")])
    assert run.state == "finished" and run.plant()["axial.force [kN]"].iloc[-1] == pytest.approx(0, abs=1)


def test_a_peak_at_the_very_end_of_the_stroke_is_made(rehearse):
    for seed in range(3):
        command = plant(rehearse(rig(), protocol(cycles(90), top='rate = "20 mm/s"'), seed=seed))[1]
        assert (command.max(), command.min()) == pytest.approx((90, -90), abs=0.02)


STIFF = 'model = "elastic"\nyield_force = "150 kN"\nyield_displacement = "4 mm"'


def slow_feedback(scan):
    text = rig_text(instruments=f'{ADAM}scan = "{scan}"\n')
    return parse_rig(text.replace('input = "io.AIN0"', 'input = "lvdts.0"'))


@pytest.mark.parametrize(
    ("hardware", "steps", "rate"),
    [
        (rig(specimen=STIFF), [cycles(1, 3)], 0.2),
        (
            rig('[sim.actuators.ram]\npin_slack = "2 mm"', specimen=STIFF),
            ['cycles = 3\namplitude = "20 kN"'],
            5,
        ),
        (slow_feedback("0.5 s"), [cycles(3, 3), cycles(20), 'to = "0 kN"'], 5),
        (slow_feedback("1 s"), [cycles(3), 'dwell = "9 s"', cycles(12)], 1),
        (slow_feedback("1 s"), [cycles(3), 'dwell = "9 s"', cycles(12)], 5),
    ],
)
def test_a_healthy_test_does_not_trip(rehearse, hardware, steps, rate):
    run = rehearse(hardware, protocol(*steps, top=f'rate = "{rate} mm/s"'))
    assert (run.state, run.reason) == ("finished", "")


def test_two_limits_that_both_ask_to_unload_do_not_cancel_each_other(rehearse):
    both = limit("force", "-60 kN", "60 kN", "unload") + limit(
        "displacement", "-6.05 mm", "6.05 mm", "unload"
    )
    run = rehearse(rig(both), protocol(cycles(30)))
    assert len(run.events("trip")) == 2 and plant(run)[3][-1] == pytest.approx(0, abs=0.5)


def test_a_reading_that_was_bad_in_preflight_has_its_reason_logged_when_it_recurs(rehearse):
    faults = ["open-gauge:tip@0s+0.1s", "open-gauge:tip@2s+0.5s"]
    run = rehearse(rig(channels=LVDT), protocol(cycles(9)), faults=faults)
    assert [(event.data["channel"], round(event.time)) for event in run.events("bad_reading")] == [("tip", 2)]


def test_resuming_with_a_mended_scale_keeps_the_tests_zero_where_it_was(rehearse, tmp_path):
    file = tmp_path / "rig.toml"
    text = rig_text('[sim.actuators.ram]\nstart = "32 mm"')
    file.write_text(text.replace('"10 mm/V"', '"8 mm/V"').replace("90 mm", "70 mm"))
    first = rehearse(file, protocol(cycles(10)), commands=[(1.5, "stop")])
    file.write_text(text.replace("90 mm", "70 mm"))
    # 32 mm at 8 mm/V was 4 V, which is 40 mm at the true scale.
    with open_resumption(first.folder, ConnectionOptions(True)) as session:
        assert session.cursor.origin["ram"] == pytest.approx(0.040, abs=1e-4)


def test_a_reversed_load_cell_trips_again_after_a_resume(rehearse):
    first = rehearse(rig(), protocol('to = "20 mm"'), faults=["reversed:force@0s"])
    second = first.resume(faults=["reversed:force@0.1s"])
    assert "runs the wrong way" in second.reason and plant(second)[1].max() < 3


def test_a_count_is_not_changed_under_a_level_whose_cycles_differ(rehearse):
    steps = protocol(
        'cycles = "n"\namplitude = "8 mm"\ntrailing = [0.25]', top='rate = "10 mm/s"\n[parameters]\nn = 1'
    )
    run = rehearse(rig(), steps, commands=[(4.2, "set n=2")])
    assert len(refusals(run)) == 1 and turning_points(plant(run)[1]) == pytest.approx(
        [8, -8, 2, -2], abs=0.05
    )


def test_what_the_operator_unloaded_is_not_reloaded_only_to_be_unloaded(rehearse):
    ending = ["pause = true", 'to = "0 kN"\naxis = "x"', 'to = "0 kN"\naxis = "y"']
    run = rehearse(
        TWO_WAY, protocol('to = "30 mm"\naxis = "y"', *ending), commands=[(10, "unload"), (40, "continue")]
    )
    time, _, _, force = plant(run, "ram_y")
    assert run.state == "finished" and np.abs(force[time > 39]).max() < 2
    steps = protocol("pause = true", 'axial = "off"', top='[axial]\nforce = "200 kN"')
    table = rehearse(TWO_WAY, steps, commands=[(12, "unload axial"), (20, "continue")]).plant()
    assert (
        table["axial.force [kN]"].max() > 195 and table[table["time [s]"] > 19]["axial.force [kN]"].max() < 2
    )


def test_unloading_a_pair_leaves_neither_pushing_against_the_other(rehearse):
    commands = [(4, "jog 15 mm east"), (12, "unload"), (90, "note x")]
    run = rehearse(
        EXAMPLES / "edge-joint" / "rig.toml", protocol('to = "1 mm"', "pause = true"), commands=commands
    )
    assert [plant(run, name)[3][-1] for name in ("east", "west")] == pytest.approx([0, 0], abs=1)


def test_a_peak_that_was_missed_is_not_counted_on_continuing(rehearse):
    # With a stated following error, nothing but the missed peak holds the test.
    stated = parse_rig(rig_text().replace("max_rate", 'following_error = "1.8 mm"\nmax_rate'))
    run = rehearse(
        stated, protocol(cycles(20)), faults=["stuck:displacement@2.42s"], commands=[(16, "continue")]
    )
    assert len(run.events("trip")) == 2 and not run.events("peak")


def test_a_skipped_cycle_on_a_reading_goes_back_to_zero_too(rehearse):
    steps = protocol('amplitude = "30 mm"\npath = "alternate"\nmeasure = { x = "top_x", y = "top_y" }')
    run = rehearse(TWO_WAY, steps, commands=[(4, "skip cycle")])
    assert np.abs(plant(run, "ram_x")[1][np.abs(plant(run, "ram_y")[1]) > 1]).max() < 0.1


def test_the_three_quarters_rule_is_not_applied_to_a_specimen_that_has_yielded(rehearse):
    steps = protocol(cycles(15), 'amplitude = "2 * delta_y"', top=SEARCH.format("", ""), strength="100 kN")
    run = rehearse(rig(), steps)
    assert "before the force reached three quarters" in run.reason and not any(
        event.data["used"] for event in run.events("yield")
    )
