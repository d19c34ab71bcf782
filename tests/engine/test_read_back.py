"""A read-back whose scale is a little off must not make the actuator jump again and again."""

import numpy as np
import pytest
from benches import STEP, TICK, cycles, plant, protocol, rig

SLOWLY = 'rate = "2 mm/s"'


def bench(start, error=0.01):
    return rig(f'[sim.actuators.ram]\nstart = "{start} mm"\nreadback_error = {error}')


def jumps(run):
    """The steps of the command that are greater than a ramp of 2 mm/s makes."""
    steps = np.diff(plant(run)[1])
    return steps[np.abs(steps) > 2 * 2 * TICK + STEP].tolist()


@pytest.mark.parametrize("error", [0.015, -0.015])
def test_jogs_far_from_zero_volts_add_up_to_what_was_asked(rehearse, error):
    steps = protocol('to = "60 mm"', 'pause = "look"', top=SLOWLY)
    orders = [(35 + number, "jog -0.2 mm") for number in range(5)]
    run = rehearse(bench(0, error), steps, commands=orders)
    assert jumps(run) == [] and plant(run)[1][-1] == pytest.approx(59, abs=0.05)


def test_a_resume_knows_the_error_of_the_read_back(rehearse):
    first = rehearse(bench(0), protocol('to = "70 mm"', top=SLOWLY), commands=[(30, "stop")])
    second = first.resume()
    assert second.state == "finished" and jumps(second) == []


def test_only_the_first_command_has_that_error_and_preflight_says_so(rehearse):
    orders = [(2, "hold"), (3, "continue"), (4, "hold"), (5, "continue")]
    run = rehearse(bench(60), protocol(cycles(5), top=SLOWLY), commands=orders)
    position = plant(run)[2]
    assert run.state == "finished" and jumps(run) == [pytest.approx(0.6, abs=0.03)]
    assert (position.min(), position.max()) == pytest.approx((55, 65), abs=0.05)
    assert any("first command will jump by 0.6" in event.text for event in run.events("warning"))


def test_a_load_that_the_first_command_put_on_is_no_loading_of_the_other_side(rehearse):
    loose = rig('[sim.actuators.ram]\nstart = "70 mm"\nreadback_error = 0.015\npin_slack = "1.5 mm"')
    run = rehearse(loose, protocol('amplitude = "40 kN"'))
    assert (run.state, run.reason) == ("finished", "")
