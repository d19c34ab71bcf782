"""A person pumps the jack, and does what labctl shows. So labctl must tell them where to stop."""

import pytest
from benches import LVDT, farthest, manual_rig, plant, protocol, rig, turning_points

SLOWLY = 'rate = "4 mm/s"'
ROUGH = '[sim]\nconditions = "rough"'


def test_a_force_that_the_specimen_cannot_carry_holds_soon_after_yield(rehearse):
    run = rehearse(manual_rig(), protocol('to = "130 kN"', top=SLOWLY))
    assert "may have yielded" in run.reason and farthest(run) < 21  # it yields at 10 mm


def test_a_stuck_load_cell_holds_before_yield(rehearse):
    run = rehearse(manual_rig(), protocol('to = "80 kN"', top=SLOWLY), faults=["stuck:force@1.5s"])
    assert run.state == "stopped" and farthest(run) < 8


def test_a_bound_holds_until_it_is_widened(rehearse):
    reads_half = manual_rig("[sim.channels.tip]\nscale_error = -0.5", channels=LVDT)
    steps = protocol('to = "10 mm"\nbound = "12 mm"\nmeasure = "tip"', top=SLOWLY)
    held = rehearse(reads_half, steps, commands=[(6, "continue"), (9, "stop")])
    assert "bound of 12 mm" in held.events("trip")[0].text and farthest(held) < 13
    widened = rehearse(reads_half, steps, commands=[(6, "widen 10 mm"), (7, "continue")])
    assert widened.state == "finished" and farthest(widened) == pytest.approx(20, abs=0.5)


def test_twice_the_stated_strength_holds(rehearse):
    run = rehearse(manual_rig(), protocol('to = "9 mm"', top=SLOWLY + '\n[parameters]\nstrength = "30 kN"'))
    assert "stated strength" in run.reason and farthest(run) < 7


@pytest.mark.parametrize("seed", range(3))
def test_a_healthy_test_to_forces_and_sensors_finishes(rehearse, seed):
    steps = protocol(
        'amplitude = ["30 kN", "70 kN"]',
        'amplitude = ["15 mm", "25 mm"]\nmeasure = "tip"\nreturn_to = "zero-load"',
        top=SLOWLY,
    )
    run = rehearse(manual_rig(ROUGH, channels=LVDT), steps, seed=seed)
    assert run.state == "finished" and len(turning_points(plant(run)[2])) == 8


def test_a_hand_pumped_axial_jack_is_never_asked_to_leave_its_force_range(rehearse):
    jack = '[actuators.jack]\ndriver = "manual"\ncontrol = "force"\nforce = "axial"\n'
    jack += 'force_range = ["0 kN", "400 kN"]'
    bench = rig(jack, channels='axial = { input = "io.AIN4", scale = "50 kN/V" }')
    run = rehearse(bench, protocol('to = "9 mm"', top=SLOWLY + '\n[axial]\nforce = "300 kN + 2 * force"'))
    assert "force_range" in run.reason and run.plant()["jack.force [kN]"].max() < 405
