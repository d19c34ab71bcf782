import json
import random

import numpy as np
import pytest

from labctl.errors import InputError
from labctl.laws.keys import SpecimenTable
from labctl.laws.specimen import build_specimen
from labctl.laws.spring import Spring

PEAKED = {"hardening": 0.05, "peak_displacement": "30 m", "softening": 0.1}


def specimen(predicted=None, **keys):
    table = SpecimenTable(**{"model": "smooth", "yield_force": "100 N", "yield_displacement": "10 m"} | keys)
    return build_specimen(table, 1, (1, 1), predicted)


def drive(peaks, step=0.05, spring=None, **keys):
    spring = spring or Spring(specimen(**keys).law())
    path = [0.0]
    for peak in peaks:
        path += np.linspace(path[-1], peak, int(abs(peak - path[-1]) / step) + 2)[1:].tolist()
    forces = []
    for position in path:
        spring.move(position)
        forces.append(spring.force)
    return np.array(path), np.array(forces)


def at_peaks(peaks, **keys):
    spring = Spring(specimen(**keys).law())
    return [spring.move(peak) and spring.force for peak in peaks]


def random_keys(rng):
    keys = {
        "hardening": rng.choice([0, rng.uniform(0, 0.9)]),
        "negative_yield_force": f"{rng.uniform(30, 200)} N",
        "negative_yield_displacement": f"{rng.uniform(4, 20)} m",
        "unloading": rng.choice([0, 1, rng.random()]),
        "pinching": rng.choice([0, 3, rng.random()]),
        "cyclic_loss": rng.choice([0, 0.5]),
        "fullness": rng.choice([0.01, 1, 0.3]),
        "rounding": rng.choice([0, 0.9, 0.4]),
    }
    if rng.random() < 0.7:
        keys |= {"peak_displacement": f"{rng.uniform(10.1, 50)} m", "softening": rng.choice([0, 0.1, 0.9])}
        keys |= {"endurance": f"{rng.uniform(20, 2000)} m", "brittleness": rng.uniform(0.2, 12)}
    return keys


def test_the_envelope_passes_through_the_points_that_the_table_gives():
    keys = PEAKED | {"cracking_force": "40 N", "cracking_displacement": "2 m"}
    assert at_peaks([1, 2, 10, 30, 500], **keys) == pytest.approx([20, 40, 100, 110, 22])
    late = at_peaks([60, 70], **keys)
    assert late[0] - late[1] == pytest.approx(0.1 * 10 * 10)
    assert at_peaks([10, 50], hardening=0.05) == pytest.approx([100, 120])


def test_directions_may_differ():
    keys = {"negative_yield_force": "60 N", "negative_yield_displacement": "12 m"}
    assert at_peaks([-12, -36], **PEAKED, **keys) == pytest.approx([-60, -66])


def test_loops_have_no_sharp_corner_between_their_peaks():
    def sharpest(**keys):
        x, y = drive([25, -25, 35, -35], **PEAKED, **keys)
        onward = np.diff(x)[1:] * np.diff(x)[:-1] > 0
        return np.abs(np.diff(np.arctan(np.diff(y) / np.diff(x) / 4)))[onward].max()

    assert np.degrees(sharpest()) < 18
    assert np.degrees(sharpest(model="takeda-slip")) > 36


def test_pinching_and_fullness_change_the_waist_but_hardly_the_peaks():
    def waist_and_peak(**keys):
        return at_peaks([40, -40, 1e-9, 60], **keys)[2:]

    plain, pinched, full = (
        waist_and_peak(pinching=0),
        waist_and_peak(pinching=2),
        waist_and_peak(fullness=0.9),
    )
    assert 1.3 * pinched[0] < plain[0] < full[0] / 1.15
    assert pinched[1] == pytest.approx(plain[1]) == full[1]


def test_unloading_softens_with_the_largest_displacement():
    def unloading(peak):
        x, y = drive([peak, -peak], 0.01, unloading=0.5, hardening=0)
        return 100 / (peak - x[np.argmax(y < 0)])

    assert unloading(80) / unloading(20) == pytest.approx((20 / 80) ** 0.5, rel=0.01)


def test_strength_is_about_halved_when_the_plastic_travel_reaches_the_endurance():
    # Unloading at (100 + 30) / (10 + 2) from 100 N leaves 40 - 9.23 m of plastic displacement.
    keys = {"hardening": 0, "unloading": 0, "endurance": f"{40 - 1200 / 130} m"}
    assert at_peaks([40, -80], **keys) == pytest.approx([100, -(5 + 95 / 2)])
    twice = Spring(specimen({"yield_displacement": 20}, **keys).law())
    assert drive([80, -160], 1, twice)[1][-1] == pytest.approx(-52.5)


def test_trembling_on_the_way_changes_nothing():
    calm = [peak for amplitude in (15, 30, 45) for peak in (amplitude, -amplitude)]
    x, y = drive(calm, 0.2, **PEAKED, endurance="400 m", cyclic_loss=0.05)
    shaken = np.column_stack([x, x - 0.02 * np.sign(np.gradient(x)), x]).ravel()
    found = np.array(at_peaks(shaken.tolist(), **PEAKED, endurance="400 m", cyclic_loss=0.05))[2::3]
    assert np.abs(found - y).max() < 2


@pytest.mark.parametrize("seed", range(40))
def test_any_table_and_history_is_continuous_passive_and_free_of_step_size(seed):
    rng = random.Random(seed)
    keys, peaks = random_keys(rng), [0.0]
    for number in range(20):
        peaks.append(rng.choice([rng.uniform(-3, 3) * number, peaks[-1] + rng.uniform(-4, 4)]))
    x, y = drive(peaks, 0.1, **keys)
    assert np.abs(np.diff(y)).max() < 25
    assert np.cumsum(np.diff(x) * (y[1:] + y[:-1]) / 2).min() > -0.5
    spring = Spring(specimen(**keys).law())
    for peak in peaks:
        state, spring = json.dumps(spring.snapshot()), Spring(specimen(**keys).law())
        spring.restore(json.loads(state))
        spring.move(peak)
    assert spring.force == pytest.approx(y[-1], abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": "takeda", "fullness": 0.5}, 'fullness: has no meaning for the model "takeda"'),
        ({"brittleness": 3}, "brittleness: needs an endurance"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        specimen(**keys)
