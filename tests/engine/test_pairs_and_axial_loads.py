"""One load cell of a pair, or a sensor that an axial load follows, fails."""

import numpy as np
import pytest
from benches import (
    BILINEAR,
    JACK,
    LVDT,
    SCANNER,
    SECOND_CHANNELS,
    SECOND_RAM,
    cycles,
    farthest,
    limit,
    plant,
    protocol,
    rig,
)

#: The travel, in mm, in the 0.2 s that it takes to be sure of a reading.
LATE = 2


def pair(more=""):
    return rig(SECOND_RAM + more, channels=SECOND_CHANNELS)


def with_jack():
    return rig(JACK, channels=LVDT + 'axial = { input = "io.AIN4", scale = "50 kN/V" }')


def following(formula, *steps):
    return protocol(*steps, top=f'rate = "10 mm/s"\n[axial]\nforce = "{formula}"')


def test_one_load_cell_of_a_pair_is_stuck_from_the_start(rehearse):
    # Each side is 10 kN/mm, so 140 kN is at 7 mm. One side alone never carries it.
    run = rehearse(pair(), protocol('amplitude = "140 kN"'), faults=["stuck:other_force@0s"])
    assert "other_force is stuck" in run.reason and farthest(run) < 2 + LATE


def test_one_load_cell_of_a_pair_sticks_at_a_low_load(rehearse):
    steps = protocol('amplitude = "140 kN"', cycles(9))
    time, _, position, _ = plant(rehearse(pair(), steps))
    when = time[(time > time[position.argmax()]) & (position < -1)][0]
    run = rehearse(pair(), steps, faults=[f"stuck:other_force@{when:.2f}s"])
    assert "other_force is stuck" in run.reason and plant(run)[2][-1] > -1 - 2 - LATE


@pytest.mark.parametrize("slacks", [(0, 1.9), (4, 4.5)])
def test_the_pins_of_a_pair_may_have_different_slack(rehearse, slacks):
    pins = "".join(
        f'[sim.actuators.{name}]\npin_slack = "{slack} mm"\n'
        for name, slack in zip(("ram", "other"), slacks, strict=True)
    )
    run = rehearse(pair(pins), protocol('amplitude = "100 kN"', cycles(20, 2), 'to = "0 kN"'))
    assert (run.state, run.reason) == ("finished", "")


def test_one_side_of_a_pair_may_yield_first(rehearse):
    later = '[sim.actuators.other]\nspecimen = { yield_displacement = "15 mm" }'
    bench = rig(SECOND_RAM + later, channels=SECOND_CHANNELS, specimen=BILINEAR.replace("0.02", "0.0"))
    run = rehearse(bench, protocol('amplitude = "60 kN"', cycles(30)))
    assert (run.state, run.reason) == ("finished", "")


def test_an_actuator_that_waits_for_its_partner_has_no_stuck_load_cell(rehearse):
    steps = protocol('amplitude = "140 kN"')
    time, _, position, _ = plant(rehearse(pair(), steps))
    when = time[position > 5][0]
    run = rehearse(pair(), steps, commands=[(when, "hold"), (when + 1, "unload ram"), (when + 9, "continue")])
    assert (run.state, run.reason) == ("finished", "")


@pytest.mark.parametrize(
    ("formula", "sensor"), [("200 kN + force", "force"), ("200 kN + tip * 5 kN / (1 mm)", "tip")]
)
def test_a_sensor_that_an_axial_load_follows_sticks(rehearse, formula, sensor):
    steps = following(formula, cycles(20))
    healthy = rehearse(with_jack(), steps)
    assert healthy.state == "finished"
    # 3 % of the stroke is 5.4 mm.
    run = rehearse(with_jack(), steps, faults=[f"stuck:{sensor}@0s"])
    assert f"{sensor} is stuck" in run.reason and farthest(run) < 5.4 + LATE
    when = healthy.events("peak")[0].time + 0.5
    run = rehearse(with_jack(), steps, faults=[f"stuck:{sensor}@{when:.2f}s"])
    assert f"{sensor} is stuck" in run.reason and plant(run)[2][-1] > 10


def test_an_axial_load_may_follow_a_channel_that_turns_round(rehearse):
    bench = rig(
        JACK + '[derived]\nsway = "abs(tip)"',
        channels=LVDT + 'axial = { input = "io.AIN4", scale = "50 kN/V" }',
    )
    run = rehearse(bench, following("200 kN + sway * 5 kN / (1 mm)", cycles(20, 2)))
    assert (run.state, run.reason) == ("finished", "")


@pytest.mark.parametrize("order", ["unload", "jog 1 mm", "jog -1 mm"])
def test_an_axial_load_does_not_follow_a_failed_sensor_while_the_operator_moves(rehearse, order):
    steps = following("200 kN + displacement * 5 kN / (1 mm)", cycles(20))
    when = rehearse(with_jack(), steps).events("peak")[0].time - 1
    orders = [(when + 1, order), (when + 9, "stop")]
    run = rehearse(with_jack(), steps, faults=[f"fallen:displacement@{when:.2f}s"], commands=orders)
    log = run.plant()
    assert np.ptp(log["jack.force [kN]"][log["time [s]"] > when + 0.5]) < 1


def test_preflight_warns_of_an_axial_load_that_follows_a_scanned_channel(rehearse):
    channels = (
        'tip = { input = "scanner.101", scale = "10 mm/V" }\naxial = { input = "io.AIN4", scale = "50 kN/V" }'
    )
    bench = rig(JACK, instruments=SCANNER + 'scan = "load-points"', channels=channels)
    run = rehearse(bench, following("200 kN + tip * 5 kN / (1 mm)", cycles(2)))
    assert any("anywhere from 0 kN to 450 kN" in event.text for event in run.events("warning"))


def test_unloading_one_actuator_of_a_pair_stays_where_the_test_has_been(rehearse):
    steps = protocol(cycles(3, 3), top='rate = "2 mm/s"')
    orders = [(7.9, "hold"), (9, "unload"), (40, "stop")]
    run = rehearse(pair(), steps, faults=["fallen:force@8.5s"], commands=orders)
    assert run.events("trip") and farthest(run) <= 3 + 1


def test_unloading_does_not_follow_a_stuck_load_cell_of_a_pair(rehearse):
    orders = [(6, "unload"), (40, "stop")]
    run = rehearse(
        pair(), protocol('to = "40 mm"', 'pause = "a"'), faults=["stuck:other_force@4s"], commands=orders
    )
    # Each side unloads over 10.6 mm.
    assert "other_force has not changed" in run.reason and plant(run, "other")[2][-1] > 40 - 10.6


def test_unloading_during_the_axial_ramp_stays_within_a_millimetre(rehearse):
    unloads = limit("force", "-130 kN", "130 kN", "unload")
    bench = rig(JACK + unloads, channels='axial = { input = "io.AIN4", scale = "50 kN/V" }')
    steps = protocol(cycles(2), top='rate = "2 mm/s"\n[axial]\nforce = "300 kN"\nrate = "50 kN/s"')
    assert farthest(rehearse(bench, steps, faults=["fallen:force@3s"])) < 0.1
    once = [(5, "trust force"), (6, "unload"), (40, "stop")]
    assert 0.4 < farthest(rehearse(bench, steps, faults=["fallen:force@3s"], commands=once)) <= 1
    # A second order may go a millimetre beyond where the first one held.
    orders = [(5, "trust force"), (6, "unload"), (20, "trust force"), (21, "unload"), (40, "stop")]
    assert 1 < farthest(rehearse(bench, steps, faults=["fallen:force@3s"], commands=orders)) <= 1.5


def test_unloading_an_axis_that_has_never_moved_stays_within_a_millimetre(rehearse):
    second = SECOND_RAM.partition("[derived]")[0] + limit("other_force", "-50 kN", "50 kN", "unload")
    run = rehearse(
        rig(second, channels=SECOND_CHANNELS), protocol(cycles(3, 3)), faults=["fallen:other_force@1s"]
    )
    assert "other_force" in run.reason and np.abs(plant(run, "other")[2]).max() <= 1


@pytest.mark.parametrize("order", ["unload", "jog 1 mm"])
def test_an_order_does_not_put_on_an_axial_load_that_was_not_on(rehearse, order):
    top = 'rate = "5 mm/s"\n[axial]\nforce = "300 kN + 0.5 * force"\nrate = "50 kN/s"'
    orders = [(1.5, "hold"), (2, order), (12, "stop")]
    run = rehearse(with_jack(), protocol(cycles(5), top=top), commands=orders)
    assert run.plant()["jack.force [kN]"].max() < 55


def test_an_axial_load_that_follows_at_its_greatest_rate_can_be_taken_off(rehearse):
    top = 'rate = "5 mm/s"\n[axial]\nforce = "300 kN + 1.5 * force"\nrate = "400 kN/s"'
    bench = rig(
        JACK,
        channels='axial = { input = "io.AIN4", scale = "50 kN/V" }',
        specimen=BILINEAR + '\nrelaxation = 0.1\nrelaxation_time = "2 s"',
    )
    orders = [(3, "hold"), (8, "unload jack"), (12, "stop")]
    run = rehearse(bench, protocol(cycles(20), top=top), commands=orders)
    assert not run.events("trip") and run.plant()["jack.force [kN]"].iloc[-1] < 1
