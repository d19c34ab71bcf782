import json
import random

import numpy as np
import pytest

from labctl.laws.hysteresis import Backbone, Bilinear, Elastic, Takeda
from labctl.laws.spring import Spring

PLAIN = Backbone(10, 100, hardening=0.02)
RICH = Backbone(10, 100, 0.05, cracking=(2, 35), peak_displacement=30, softening=0.1)
WEAK = Backbone(6, 60, 0.05, cracking=(1.2, 21), peak_displacement=18, softening=0.1)
LAWS = {
    "elastic": lambda: Elastic(10),
    "bilinear": lambda: Bilinear(Backbone(10, 100, 0.3), Backbone(6, 60, 0.3)),
    "takeda": lambda: Takeda(RICH, RICH),
    "takeda-slip": lambda: Takeda(RICH, WEAK, 0.5, 0.8, 0.05),
}


def forces(spring, path):
    found = []
    for position in path:
        spring.move(position)
        found.append(spring.force)
    return found


def fine(path, step):
    points = [0.0]
    for end in path:
        points += np.linspace(points[-1], end, int(abs(end - points[-1]) / step) + 2)[1:].tolist()
    return points


def test_takeda_matches_the_hysteretic_material_of_opensees():
    # openseespy 3.7.1.2: Hysteretic 100 10 110 60 -100 -10 -110 -60 1 1 0 0 0.4
    path = [10, 0, -10, 0, 20, 0, -20, 0, 40, 0, -40, 0]
    expected = [100, 0, -100, 0, 102, -39.544, -102, 25.138, 106, -52.896, -106, 37.107]
    assert forces(Spring(Takeda(PLAIN, PLAIN, 0.4)), path) == pytest.approx(expected, abs=6e-4)
    steps = fine(path, 0.01)
    work = np.trapezoid(forces(Spring(Takeda(PLAIN, PLAIN, 0.4)), steps), steps)
    assert work == pytest.approx(8050.0, abs=0.06)


def test_elastic_plastic_loop_has_the_closed_form_damping():
    flat = Backbone(10, 100)
    spring = Spring(Bilinear(flat, flat))
    spring.move(40)
    loop = [*np.linspace(40, -40, 81), *np.linspace(-40, 40, 81)]
    energy = np.trapezoid(forces(spring, loop), loop)
    assert energy / (np.pi * 2 * 100 * 40) == pytest.approx(2 * (4 - 1) / (np.pi * 4))


def test_bilinear_agrees_with_return_mapping():
    rng, spring = random.Random(1), Spring(Bilinear(Backbone(10, 100, 0.3), Backbone(10, 100, 0.3)))
    modulus, plastic = 10 * 0.3 / 0.7, 0.0
    for _ in range(300):
        x = rng.uniform(-120, 120)
        relative = 10 * (x - plastic) - modulus * plastic
        plastic += np.sign(relative) * max(abs(relative) - 100, 0) / (10 + modulus)
        assert forces(spring, [x]) == pytest.approx([10 * (x - plastic)], abs=1e-7)


def test_takeda_unloads_by_its_formula():
    first, second = forces(Spring(Takeda(RICH, RICH, 0.4)), [25, 24])
    assert first - second == pytest.approx((35 + 100) / (2 + 10) * (10 / 25) ** 0.4)
    # Before yield it aims at the opposite cracking point.
    assert forces(Spring(Takeda(RICH, RICH)), [6, -2]) == pytest.approx([67.5, -35])


def test_slip_follows_its_slope_and_then_the_line_to_the_peak():
    flat = Backbone(10, 100)
    spring = Spring(Takeda(flat, flat, unloading=0, pinching=0.5))
    # From zero force at -30, aiming at (40, 100): 100/70 · (10/40)^0.5.
    assert forces(spring, [40, -40, -30, 0, 30, 40]) == pytest.approx([100, -100, 0, 30 * 5 / 7, 75, 100])


def test_strength_is_lost_past_the_peak_and_in_repeated_cycles():
    assert forces(Spring(Takeda(RICH, WEAK)), [30, 50, 500]) == pytest.approx([110, 90, 22])
    assert forces(Spring(Takeda(RICH, WEAK)), [-6, -18]) == pytest.approx([-60, -66])
    peaks = forces(Spring(Takeda(PLAIN, PLAIN, cyclic_loss=0.03)), [30, -30] * 3)[::2]
    assert peaks[0] > 1.01 * peaks[1] > 1.02 * peaks[2]


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("mount", [{}, {"flexibility": 0.02, "slack": 2.0, "capacity": 105.0}])
def test_step_size_and_a_restore_change_nothing(law, mount):
    for seed in range(12):
        rng = random.Random(seed)
        coarse, stepped = Spring(LAWS[law](), **mount), Spring(LAWS[law](), **mount)
        position = 0.0
        for number in range(40):
            start = position
            position = rng.choice([rng.uniform(-2, 2) * number, position + rng.uniform(-1, 1)])
            coarse.move(position)
            before = stepped.force
            for point in np.linspace(start, position, 12).tolist():
                stepped.move(point)
                assert abs(stepped.force - before) <= 17.5 * abs(position - start) / 11 + 1e-6  # no jump
                before = stepped.force
            assert stepped.force == pytest.approx(coarse.force, abs=1e-6)
            state, stepped = json.dumps(stepped.snapshot()), Spring(LAWS[law](), **mount)
            stepped.restore(json.loads(state))


@pytest.mark.parametrize("law", ["takeda", "takeda-slip"])
def test_no_history_gives_out_energy(law):
    for seed in range(10):
        rng = random.Random(seed)
        steps = fine([rng.uniform(-2, 2) * n for n in range(25)], 0.2)
        found = np.array(forces(Spring(LAWS[law]()), steps))
        assert np.cumsum(np.diff(steps) * (found[1:] + found[:-1]) / 2).min() > -0.1


def test_frame_and_slack_are_in_series_with_the_specimen():
    spring = Spring(Elastic(10), origin=5, flexibility=0.1, slack=2)
    assert forces(spring, [5.9, 4.1, 16, -6]) == pytest.approx([0, 0, 50, -50])
    assert spring.displacement == pytest.approx(-5)


def test_the_actuator_stalls_at_its_capacity():
    spring = Spring(Takeda(PLAIN, PLAIN), capacity=101)
    assert (spring.move(90), spring.force) == pytest.approx((15, 101))
    assert (spring.move(-90), spring.force) == pytest.approx((-15, -101))
