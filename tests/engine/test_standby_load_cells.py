"""A load cell fails where only displacements steer. The test goes on, but `unload` must not use it."""

import numpy as np
import pytest
from benches import (
    SECOND_CHANNELS,
    SECOND_RAM,
    cycles,
    farthest,
    limit,
    plant,
    protocol,
    refusals,
    rig,
    still,
)

from labctl.cli import main

PUSH = protocol('to = "40 mm"', top='rate = "5 mm/s"')
SLIP = ["slip:force@4s"]


def warnings(run):
    return [event.text for event in run.events("warning")]


def last_force(run):
    return plant(run)[3][-1]


@pytest.mark.parametrize("kind", ["slip", "span", "stuck"])
def test_the_test_only_warns_and_moves_as_if_nothing_had_happened(rehearse, kind):
    steps = protocol(cycles(20))
    healthy = rehearse(rig(), steps)
    run = rehearse(rig(), steps, faults=[f"{kind}:force@1.5s"])
    assert not warnings(healthy)
    assert run.state == "finished" and "will not unload" in warnings(run)[0]
    assert np.array_equal(plant(run)[1], plant(healthy)[1])


@pytest.mark.parametrize("held_at", [3, 5], ids=["at rest", "on the way"])
def test_unload_is_refused_until_the_load_cell_has_a_new_zero(rehearse, held_at):
    orders = [(held_at, "hold"), (6, "unload"), (7, "rezero force"), (7.5, "unload"), (20, "stop")]
    run = rehearse(rig(), PUSH, faults=SLIP, commands=orders)
    (refusal,) = refusals(run)
    assert "force has shifted" in refusal and "rezero force" in refusal
    assert still(*plant(run)[:2], held_at + 0.1, 7.5) and abs(last_force(run)) < 3


def test_a_load_cell_that_slips_during_unloading_holds_it(rehearse):
    run = rehearse(rig(), PUSH, faults=SLIP, commands=[(3, "hold"), (3.5, "unload"), (20, "stop")])
    assert "cannot unload" in run.events("trip")[0].text and plant(run)[3].min() > -1


def test_a_limit_does_not_unload_to_a_false_zero(rehearse):
    run = rehearse(rig(limit("displacement", "-50 mm", "30 mm", "unload")), PUSH, faults=SLIP)
    assert "cannot unload" in warnings(run)[-1] and last_force(run) > 90


def test_the_doubt_outlasts_a_resume_and_trust_ends_it(rehearse):
    first = rehearse(rig(), PUSH, faults=SLIP, commands=[(5, "stop")])
    orders = [(8, "hold"), (9, "unload"), (10, "trust force"), (11, "unload"), (11.5, "stop")]
    second = first.resume(commands=orders)
    assert ["has shifted" in text for text in refusals(second)] == [True]


def test_it_trips_once_an_amendment_makes_the_load_cell_steer(rehearse):
    orders = [(5, "hold"), (5.5, 'amend [[steps]]\nto = "0 kN"'), (6, "continue"), (7, "stop")]
    run = rehearse(rig(), PUSH, faults=SLIP, commands=orders)
    assert "force has shifted" in run.events("trip")[0].text and still(*plant(run)[:2], 5.1)


def test_the_doubt_stays_when_the_steps_that_needed_the_force_are_amended_away(rehearse):
    steps = protocol('to = "40 mm"', 'to = "0 kN"', top='rate = "5 mm/s"')
    orders = [(5, 'amend [[steps]]\nto = "30 mm"'), (6, "unload"), (7, "stop")]
    run = rehearse(rig(), steps, faults=SLIP, commands=orders)
    assert "has shifted" in refusals(run)[-1] and farthest(run) < 22


def test_correcting_such_a_load_cell_needs_no_agreement_at_the_resume(rehearse):
    first = rehearse(rig(), PUSH, commands=[(5, "stop")])
    assert main(["correct", str(first.folder), "force", "gain=0.4"]) == 0
    second = first.resume()
    assert second.state == "finished" and not any("unload" in text for text in warnings(second))


@pytest.mark.parametrize("seed", range(3))
def test_a_specimen_that_is_touched_only_at_the_end_of_a_fast_leg_gives_no_warning(rehearse, seed):
    lab = rig(
        '[sim]\nconditions = "rough"\n[sim.actuators.ram]\npin_slack = "1.6 mm"',
        specimen='yield_force = "100 kN"\nyield_displacement = "2 mm"',
    )
    run = rehearse(lab, protocol(cycles(1.4, 2), cycles(4), top='rate = "20 mm/s"'), seed=seed)
    assert run.state == "finished" and not warnings(run)


@pytest.mark.parametrize("seed", range(4))
def test_the_first_load_on_a_stiff_specimen_is_no_shift(rehearse, seed):
    lab = rig('[sim]\nconditions = "rough"', specimen='yield_force = "100 kN"\nyield_displacement = "2 mm"')
    for rate in (2, 8):
        assert not warnings(rehearse(lab, protocol(cycles(1), top=f'rate = "{rate} mm/s"'), seed=seed))


def test_a_fall_that_passed_for_a_crack_needs_trust_before_a_force_target(rehearse):
    steps = protocol(cycles(8, 3), top='rate = "4 mm/s"')
    orders = [(6, 'amend [[steps]]\nto = "85 kN"\nbound = "40 mm"')]
    run = rehearse(rig(), steps, faults=["slip:force@2.2s"], commands=orders, seed=1)
    assert "trust force" in run.events("trip")[0].text and farthest(run) < 8.1


def test_a_stuck_load_cell_holds_the_test_if_a_limit_depends_on_it(rehearse):
    steps = protocol(cycles(5), cycles(40))
    run = rehearse(rig(limit("force", "-85 kN", "85 kN")), steps, faults=["stuck:force@0.8s"])
    assert "force is stuck" in run.reason and farthest(run) < 5.1


def test_a_run_with_no_specimen_finishes_although_its_load_cell_has_a_limit(rehearse):
    run = rehearse(rig(limit("force", "-85 kN", "85 kN")), protocol(cycles(20)), faults=["stuck:force@0s"])
    assert run.state == "finished" and "its limit may not protect" in warnings(run)[0]


@pytest.mark.parametrize("weight", [1, -1])
def test_both_load_cells_of_a_pair_are_watched_without_a_total(rehearse, weight):
    both = SECOND_RAM.partition("[derived]")[0] + f"[axes.x]\nactuators = {{ ram = 1, other = {weight} }}"
    bench = rig(both, channels=SECOND_CHANNELS)
    orders = [(3, "hold"), (5, "unload"), (12, "stop")]
    assert not warnings(rehearse(bench, PUSH, commands=orders))
    run = rehearse(bench, PUSH, faults=["span:other_force@4s"], commands=orders)
    assert "other_force has shifted" in refusals(run)[0]


def test_unloading_to_a_wrong_zero_ends_where_the_specimen_yields(rehearse):
    weak = rig(
        specimen='model = "bilinear"\nyield_force = "5 kN"\nyield_displacement = "1 mm"\nhardening = 0.15'
    )
    orders = [(0.6, "hold"), (1, "unload"), (40, "stop")]
    run = rehearse(
        weak, protocol(cycles(1), top='rate = "1 mm/s"'), faults=["slip:force@0s"], commands=orders
    )
    assert "before the test starts" in warnings(run)[0]
    assert "zero is probably wrong" in run.events("trip")[0].text and farthest(run) < 2.5
