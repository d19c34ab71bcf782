"""A moment or a stress is a load, as a force is. And a load cell that the test depends on must be alive."""

import numpy as np
import pytest
from benches import LVDT, plant, protocol, rig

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


def farthest(run):
    return np.abs(plant(run)[2]).max()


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
