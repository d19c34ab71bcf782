"""A moment or a stress is a load, as a force is. And a load cell that the test depends on must be alive."""

import numpy as np
import pytest
from benches import LVDT, farthest, plant, protocol, rig

MOMENT = '[derived]\nload = "force * 2 m"'
STRESS = '[derived]\nload = "force / (1000 mm^2)"'
RATIO = '[derived]\nload = "force / (100 kN)"'
WITH_P_DELTA = '[derived]\nload = "force * 2 m + 3000 kN * displacement"'
ON_LOAD = 'rate = "10 mm/s"\nmeasure = "load"'
FLAT = 'model = "bilinear"\nyield_force = "100 kN"\nyield_displacement = "10 mm"\nhardening = 0'
SOFTENS = (
    'model = "takeda"\nyield_force = "100 kN"\nyield_displacement = "10 mm"\n'
    'peak_displacement = "15 mm"\nsoftening = 0.2'
)
UNTIL_WEAK = 'amplitude = { from = "10 mm", add = "7 mm" }\nuntil = { strength = 0.8 }'


@pytest.mark.parametrize(
    ("formula", "within", "beyond"),
    [
        (MOMENT, "160 kN*m", "260 kN*m"),
        (STRESS, "80 MPa", "130 MPa"),
        (RATIO, "80 %", "130 %"),
        (WITH_P_DELTA, "184 kN*m", "350 kN*m"),
    ],
)
def test_a_move_to_any_load_holds_when_the_specimen_yields(rehearse, formula, within, beyond):
    bench = rig(formula, specimen=FLAT)
    run = rehearse(bench, protocol(f'amplitude = "{within}"', top=ON_LOAD))
    assert run.state == "finished" and farthest(run) == pytest.approx(8, abs=0.1)
    run = rehearse(bench, protocol(f'amplitude = "{beyond}"', top=ON_LOAD))
    assert "may have yielded" in run.reason and farthest(run) < 1.2 * 10 + 1


@pytest.mark.parametrize("force", [30, 60, 78])
@pytest.mark.parametrize(("strength", "most"), [('strength = "100 kN"', 1.2 * 8 + 1), ("", 2 * 8)])
def test_a_generous_bound_does_not_hide_a_stuck_load_cell(rehearse, force, strength, most):
    steps = protocol('to = "80 kN"', top=f'rate = "2 mm/s"\nbound = "60 mm"\n[parameters]\n{strength}')
    time, _, _, forces = plant(rehearse(rig(), steps))
    run = rehearse(rig(), steps, faults=[f"stuck:force@{time[np.argmax(forces > force)]:.2f}s"])
    assert "no nearer" in run.reason and farthest(run) < most


def test_a_bound_lets_a_specimen_that_hardly_hardens_reach_its_force(rehearse):
    bench = rig(specimen=FLAT.replace("hardening = 0", "hardening = 0.01"))
    top = 'rate = "10 mm/s"\nbound = "60 mm"\npatience = "20 mm"'
    run = rehearse(bench, protocol('to = "103 kN"', top=top))
    assert run.state == "finished" and plant(run)[3].max() == pytest.approx(103, abs=0.3)


def test_a_bound_that_is_lowered_applies_to_the_present_leg(rehearse):
    steps = protocol('to = "130 kN"', top='rate = "10 mm/s"\nbound = "b"\n[parameters]\nb = "60 mm"')
    run = rehearse(rig(), steps, commands=[(1, "set b=12 mm"), (30, "stop")])
    assert farthest(run) == pytest.approx(12, abs=0.1)


def test_stating_a_lower_strength_does_not_let_a_held_move_go_on(rehearse):
    steps = protocol('to = "110 kN"', top='rate = "10 mm/s"\n[parameters]\nstrength = "125 kN"')
    held = farthest(rehearse(rig(specimen=FLAT), steps))
    orders = [(20, "set strength=100 kN"), (21, "continue"), (25, "stop")]
    assert farthest(rehearse(rig(specimen=FLAT), steps, commands=orders)) == pytest.approx(held, abs=0.05)


def test_a_bound_does_not_widen_a_move_to_zero_force(rehearse):
    steps = protocol('to = "5 mm"', 'to = "0 kN"', top='rate = "2 mm/s"\nbound = "60 mm"')
    time, _, position, _ = plant(rehearse(rig(), steps))
    on_the_way_back = (time > time[np.argmax(position)]) & (position < 0.3)
    run = rehearse(rig(), steps, faults=[f"stuck:force@{time[np.argmax(on_the_way_back)]:.2f}s"])
    assert run.state == "stopped" and plant(run)[2].min() >= -1


@pytest.mark.parametrize("force", [10, 45, 70])
def test_a_load_cell_that_sticks_sets_no_yield_in_silence(rehearse, force):
    top = 'rate = "5 mm/s"\n[parameters]\ndelta_y = { unit = "mm" }\nstrength = "100 kN"\n'
    top += '[yield]\nmethod = "curve"\nestimate = "10 mm"'
    steps = protocol('amplitude = ["0.5 * delta_y", "2 * delta_y"]', top=top)
    time, _, position, forces = plant(rehearse(rig(), steps))
    second_push = (time > time[np.argmax(position < -4)]) & (forces > force)
    run = rehearse(rig(), steps, faults=[f"stuck:force@{time[np.argmax(second_push)]:.2f}s"])
    assert run.state == "stopped" and "force" in run.reason
    warned = any("yield was found where force stuck" in event.text for event in run.events("warning"))
    assert warned == bool(run.events("yield"))


def test_a_load_cell_that_slips_while_the_test_is_stopped_is_not_taken_for_relaxation(rehearse):
    steps = protocol('to = "-85 kN"', 'dwell = "20 s"', 'to = "85 kN"')
    first = rehearse(rig(), steps, commands=[(0, "continue"), (20, "stop")])
    assert plant(first)[3][-1] == pytest.approx(-85, abs=1)
    second = first.resume(faults=["slip:force@0s"], commands=[(25, "continue"), (80, "stop")])
    assert "force has shifted" in second.events("trip")[0].text and np.ptp(plant(second)[2]) < 0.1


IN_LINE = '[axes.x]\nactuators = { ram = 1 }\nforce = "cell"'
CELLS = 'cell = { input = "io.AIN4", scale = "20 kN/V" }\nother = { input = "io.AIN5", scale = "20 kN/V" }'


@pytest.mark.parametrize(
    ("fault", "why"), [("stuck", "cell is stuck"), ("reversed", "cell runs the wrong way")]
)
def test_the_force_of_an_axis_is_checked_though_it_is_no_actuators_own(rehearse, fault, why):
    bench = rig(IN_LINE, channels=CELLS, specimen=SOFTENS)
    run = rehearse(bench, protocol(UNTIL_WEAK), faults=[f"{fault}:cell@0s"])
    assert why in run.reason and farthest(run) < 8


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("share", [0.15, 0.6, 0.9])
def test_one_of_two_reactions_sticks(rehearse, sign, share):
    halves = '[sim.channels]\ncell = { measures = "force", ratio = 0.5 }\n'
    halves += f'other = {{ measures = "force", ratio = {sign / 2} }}'
    bench = rig(f'[derived]\nload = "cell + ({sign}) * other"\n{halves}', channels=CELLS)
    steps = protocol('amplitude = ["30 kN", "60 kN"]', top=ON_LOAD)
    healthy = rehearse(bench, steps)
    assert healthy.state == "finished" and farthest(healthy) == pytest.approx(6, abs=0.1)
    time, _, _, force = plant(healthy)
    run = rehearse(bench, steps, faults=[f"stuck:other@{time[np.argmax(force > 30 + 30 * share)]:.2f}s"])
    assert "other" in run.reason and farthest(run) < 1.2 * 6 + 1


def test_preflight_compares_a_moment_with_the_stated_strength(rehearse):
    top = ON_LOAD + '\n[parameters]\nstrength = "100 kN"'
    run = rehearse(rig(MOMENT), protocol('to = "190 kN*m"', top=top), commands=[(1, "stop")])
    assert any("95% of the stated strength of 200 kN" in event.text for event in run.events())


@pytest.mark.parametrize("kind", ["stuck", "frozen"])
@pytest.mark.parametrize(
    ("step", "top"),
    [
        ('amplitude = "184 kN*m"', 'measure = "load"'),
        ('amplitude = "2 * delta_y"', '[parameters]\ndelta_y = { unit = "mm" }\n[yield]\nmethod = "curve"'),
        (UNTIL_WEAK, ""),
    ],
    ids=["a moment", "yield", "until"],
)
def test_patience_bounds_a_load_cell_that_is_dead_from_the_start(rehearse, kind, step, top):
    steps = protocol(step, top=f'rate = "5 mm/s"\npatience = "2 mm"\n{top}')
    run = rehearse(rig(WITH_P_DELTA), steps, faults=[f"{kind}:force@0s"])
    assert "force is stuck" in run.reason and farthest(run) < 1.2 * 2 + 1


def test_the_noise_of_a_dead_load_cell_is_no_loss_of_strength(rehearse):
    small = 'amplitude = { from = "1 mm", add = "1 mm" }\nuntil = { strength = 0.8 }'
    run = rehearse(rig(), protocol(small), faults=["stuck:force@0s"])
    assert "force is stuck" in run.reason


@pytest.mark.parametrize("fault", ["open-gauge:tip@0s", "fallen:tip@8s", "span:tip@12s"])
def test_a_loss_of_strength_is_seen_though_the_plotted_displacement_has_failed(rehearse, fault):
    axis = '[axes.x]\nactuators = { ram = 1 }\nforce = "force"\ndisplacement = "tip"'
    bench = rig(axis, channels=LVDT, specimen=SOFTENS)
    healthy = rehearse(bench, protocol(UNTIL_WEAK))
    assert farthest(healthy) < 40
    assert farthest(rehearse(bench, protocol(UNTIL_WEAK), faults=[fault])) < farthest(healthy) + 0.1


def test_a_force_is_sought_from_rest_after_a_skip(rehearse):
    steps = protocol('amplitude = "25 mm"', 'amplitude = "50 kN"')
    for when in (3.15, 3.2, 3.25, 3.3):
        run = rehearse(rig(), steps, commands=[(when, "skip level")])
        assert (run.state, run.reason) == ("finished", "")


@pytest.mark.parametrize(("formula", "target"), [("cell * 2 m", "230 kN·m"), ("1.6 * cell", "184 kN")])
def test_a_bound_lets_nothing_yield_on_the_way_to_any_load_within_the_strength(rehearse, formula, target):
    # Each target needs 115 kN. The specimen yields at 100 kN and 10 mm.
    bench = rig(
        f'[derived]\nload = "{formula}"\n[sim.channels.cell]\nmeasures = "force"',
        channels='cell = { input = "io.AIN3", scale = "20 kN/V" }',
    )
    top = 'rate = "10 mm/s"\nmeasure = "load"\nbound = "60 mm"\n[parameters]\nstrength = "125 kN"'
    run = rehearse(bench, protocol(f'to = "{target}"', top=top))
    assert run.state == "stopped" and farthest(run) < 21
