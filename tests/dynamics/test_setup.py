import math

import numpy as np
import pytest

from labctl.dynamics.keys import EarthquakeKeys
from labctl.dynamics.setup import make_shaking
from labctl.errors import InputError
from labctl.schema import validate


def column(name, unit, *values):
    return {"name": name, "unit": unit, "values": values}


TIME = column("time", "s", 0, 0.02, 0.04)
FILES = {
    "a": [TIME, column("ground", "m/s^2", 0, 2, -4)],
    "b": [column("t", "ms", 0, 10, 20), column("ground", "gal", 0, 100, 0)],
    "both": [TIME, column("NS", "", 0, 1, 2), column("EW", "", 0, 3, 4)],
    "swapped": [column("ground", "gal", 0, 200, -400), TIME],
    "bare": [column("", "", 0, 1, 0)],
    "uneven": [column("", "", 0, 0.01, 0.04), column("", "g", 0, 1, 0)],
    "speed": [TIME, column("ground", "cm/s", 0, 1, 0)],
}
TWO = {"stiffness": ["4 kN/mm", "9 kN/mm"]}


def shaking(earthquake="a", **keys):
    table = {"earthquake": earthquake, "mass": "100 t", "damping": "5 %", "stiffness": "4 kN/mm"} | keys
    return make_shaking(validate(EarthquakeKeys, table, "p"), FILES.__getitem__)


@pytest.mark.parametrize(
    ("earthquake", "keys", "step", "expected"),
    [
        ("a", {}, 0.02, [[0, 2, -4]]),
        ("swapped", {}, 0.02, [[0, 2, -4]]),
        ({"file": "a", "scale": -0.5}, {"time_step": "10 ms"}, 0.01, [[0, -0.5, -1, 0.5, 2]]),
        ({"file": "a", "peak": "100 gal", "start": "0.02 s"}, {}, 0.02, [[0.5, -1]]),
        ({"file": "bare", "unit": "g", "interval": "0.1 s"}, {}, 0.1, [[0, 9.80665, 0]]),
        ([{"file": "a", "end": "0.02 s", "rest": "0.02 s"}, "b"], {}, 0.01, [[0, 1, 2, 0, 0, 0, 1, 0]]),
        ("a", TWO | {"influence": [1, 0.5]}, 0.02, [[0, 2, -4], [0, 1, -2]]),
        ({"file": {"y": "b", "x": "a"}}, TWO, 0.01, [[0, 1, 2, -1, -4], [0, 1, 0, 0, 0]]),
        ({"file": "both", "unit": "m/s2", "column": {"y": "EW"}}, TWO, 0.02, [[0, 0, 0], [0, 3, 4]]),
        ("a", {"similitude": 2}, 0.02, [[0, 1, -2]]),
    ],
)
def test_the_ground_motion(earthquake, keys, step, expected):
    found = shaking(earthquake, **keys)
    assert found.integrator.step == pytest.approx(step)
    assert pytest.approx(np.array(expected)) == found.ground.T


def test_damping_is_a_share_of_critical_or_a_matrix():
    assert shaking().integrator.structure.damping[0, 0] == pytest.approx(0.05 * 2 * math.sqrt(4e6 * 1e5))
    given = [["2 kN·s/mm", "-1 kN·s/mm"], ["-1 kN·s/mm", "1 kN·s/mm"]]
    assert shaking(damping=given, **TWO).integrator.structure.damping.tolist() == [[2e6, -1e6], [-1e6, 1e6]]


def test_a_scaled_specimen_keeps_its_prototypes_period_and_damping():
    structure = shaking(similitude=4).integrator.structure
    assert structure.periods() == pytest.approx([2 * math.pi * math.sqrt(1e5 / 16e6)])
    critical = 2 * math.sqrt(structure.mass[0, 0] * structure.stiffness[0, 0])
    assert structure.damping[0, 0] / critical == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("earthquake", "keys", "message"),
    [
        ("a", {"mass": "100 kg"}, "time_step: a time step of 0.02 s is unstable"),
        ("a", {"mass": "0 kg"}, "mass: should be greater than 0"),
        ("a", {"mass": ["1 t", "1 t"]}, "mass: should be one value"),
        ("a", {"damping": 5}, "damping: .* fraction of critical"),
        ("a", {"stiffness": ["1 kN/mm"] * 4}, "1 to 3 axes"),
        ("a", {"stiffness": [["1 kN/mm", "2 kN/mm"], ["2 kN/mm", "1 kN/mm"]]}, "positive definite"),
        ("a", {"alpha": -0.1}, "alpha: is for"),
        ("a", {"influence": [1, 1]}, "one for each axis"),
        ({"file": "a", "rest": "1 h"}, {}, "limit of 100000"),
        ({"file": "a", "unit": "g"}, {}, "is in m/s.2, not in g"),
        ({"file": "a", "scale": 1000}, {}, "check its unit"),
        ({"file": "a", "scale": 1, "peak": "1 g"}, {}, "both a scale and a peak"),
        ({"file": "a", "start": "1 s"}, {}, "fewer than two rows"),
        ({"file": {"y": "a"}}, {}, "not one of the step's axes"),
        ({"file": "speed", "unit": "g"}, {}, "not a unit of acceleration"),
        ({"file": "both", "column": 2}, {}, "states no unit"),
        ("both", {}, "say which column"),
        ("bare", {}, "has no time column"),
        ("uneven", {}, "not evenly spaced"),
    ],
)
def test_refusals(earthquake, keys, message):
    with pytest.raises(InputError, match=message):
        shaking(earthquake, **keys)
