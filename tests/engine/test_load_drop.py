"""The trip on a sudden loss of load, given readings directly."""

from types import SimpleNamespace

import pytest
from benches import rig

from labctl.engine.safety.force import LoadDrop


def trips(history):
    """`history` is the command in mm and the force in kN, every 0.1 s. The feedback never gets there."""
    bench = rig()
    hardware = SimpleNamespace(
        rig=bench,
        filtered={},
        noise={"force": 10.0},
        guard=SimpleNamespace(commands={}),
        own=lambda name: 0.0,
        show=lambda value, channel: f"{value:g}",
    )
    condition = LoadDrop(hardware, bench.actuators["ram"], "force", 0.5)
    found = []
    for tick, (command, force) in enumerate(history):
        hardware.guard.commands["ram"] = command / 1000
        hardware.filtered["force"] = force * 1000
        found.append(condition.check(tick / 10))
    return any(found)


#: The force arrives after the command has stopped, so that no two samples show how stiff the specimen is.
FIRST_CONTACT = [(0, 0), (0.4, 0.03), *[(0.4, 1.8)] * 10]


@pytest.mark.parametrize(("command", "expected"), [(0.0, False), (0.4, True), (0.39, True)])
def test_only_unloading_explains_the_loss_of_a_first_small_load(command, expected):
    assert trips([*FIRST_CONTACT, (command, 0), (command, 0)]) == expected
