"""A jump is told from a kink, a spike and a late tick by the readings on either side of it."""

from itertools import accumulate

import pytest

from labctl.engine.safety.hidden_jump import Reading, RecentReadings


def jumps(changes, steps=None):
    recent = RecentReadings(3, repeats=False)
    places = list(accumulate(steps or [1.0] * len(changes)))
    readings = (Reading(0.0, v, at, at, 0.0) for v, at in zip(accumulate(changes), places, strict=True))
    return [jump for reading in readings if (jump := recent.add(reading, 0.5))]


@pytest.mark.parametrize("size", [0.8, -1.8, -3.0])
def test_a_jump_smaller_than_the_travel_is_measured(size):
    (jump,) = jumps([1.0] * 8 + [1.0 + size] + [1.0] * 8)
    assert jump.size == pytest.approx(size) and jump.uneven_travel == 0


@pytest.mark.parametrize(
    "middle",
    [[4.0] * 9, [0.0], [0.0] * 9, [4.0, -2.0], [4.0, 1.0, -2.0]],
    ids=["kink", "pause", "slack", "spike", "burst"],
)
def test_a_healthy_reading_has_none(middle):
    assert jumps([1.0] * 8 + middle + [1.0] * 8) == []


def test_a_late_tick_shows_as_uneven_travel():
    steps = [1.0] * 8 + [2.0] + [1.0] * 8
    (jump,) = jumps(steps, steps)
    assert jump.uneven_travel == jump.size == 1.0


def test_a_spike_is_no_jump_while_the_actuator_gathers_speed():
    steps = [0.1 * 1.4**number for number in range(14)]
    for place in range(4, 10):
        changes = list(steps)
        changes[place] += 1.5
        changes[place + 1] -= 1.5
        assert jumps(changes, steps) == []
