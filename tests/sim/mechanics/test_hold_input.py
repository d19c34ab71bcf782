"""The controller's program hold input, judged by where the actuator is."""

import struct

import pytest

HEARTBEAT = '[safety]\nheartbeat = "io.FIO6"\n'


@pytest.fixture
def watched(plain):
    return plain.replace('502"', '502"\nwatchdog = { line = "FIO4", timeout = "2 s" }')


def position(rig):
    return rig.sim.plant.rams["ram"].position() * 1e3


def command(rig, millimetres):
    rig.sim.harness.terminals["io"].drive("TDAC0", millimetres / 10)


def write(rig, address, code, value):
    data = struct.pack(f">{code}", value)
    head = struct.pack(">HHHBBHHB", 1, 0, 7 + len(data), 1, 16, address, len(data) // 2, len(data))
    rig.sim.cables["io"].send(head + data, rig.clock.now())


def arm(rig):
    """By LabJack's map: after 2 s, the watchdog makes FIO4 a low output. Then raise that line."""
    for address, value in {61604: 2, 61610: 1, 61630: 1, 61634: 1 << 4, 61600: 1}.items():
        write(rig, address, "I", value)
    write(rig, 2004, "H", 1)


def beat(rig, seconds):
    io = rig.sim.harness.terminals["io"]
    for _ in range(round(seconds * 10)):
        io.drive("FIO6", 1 - io.driven("FIO6"))
        rig.wait(0.1)


def test_the_heartbeat_holds_until_it_starts_and_after_it_stops(bench, plain):
    rig = bench(plain + HEARTBEAT)
    command(rig, 1)
    rig.wait(5)
    assert rig.sim.holding() and position(rig) == 0
    beat(rig, 1)
    assert position(rig) == pytest.approx(1)
    rig.wait(0.39)
    command(rig, 2)  # just inside the relay's 0.5 s
    rig.wait(0.02)
    command(rig, 4)
    for _ in range(10):  # a line that is written, but does not change, feeds no relay
        rig.sim.harness.terminals["io"].drive("FIO6", 0.0)
        rig.wait(0.1)
    assert rig.sim.holding() and position(rig) == pytest.approx(2)
    beat(rig, 1)
    assert not rig.sim.holding() and position(rig) == pytest.approx(4)


def test_the_watchdog_holds_once_it_has_dropped_its_line_and_the_release_is_a_step(bench, watched):
    rig = bench(watched)
    assert not rig.sim.holding()  # an undriven line floats high
    arm(rig)
    command(rig, 1)
    rig.wait(2.1)
    command(rig, 3)
    rig.wait(10)
    assert rig.sim.holding() and position(rig) == pytest.approx(1)
    write(rig, 2004, "H", 1)
    rig.wait(1)
    assert position(rig) == pytest.approx(3)


def test_a_fault_of_the_actuator_does_not_release_the_hold(bench, plain):
    rig = bench(plain + HEARTBEAT, faults=["pressure-loss@3s+1s"])
    command(rig, 1)
    beat(rig, 1)
    rig.wait(1)
    command(rig, 5)
    for _ in range(10):
        rig.wait(1)
    assert position(rig) == pytest.approx(1)


@pytest.mark.parametrize("line", ["watchdog", "heartbeat"])
@pytest.mark.parametrize("stalled", [False, True])
def test_after_a_crash_the_controller_is_holding(bench, plain, watched, line, stalled):
    text = watched if line == "watchdog" else plain + HEARTBEAT
    first = bench(text)
    command(first, 1)
    if line == "watchdog":
        arm(first)
    beat(first, 1)
    if stalled:
        first.wait(3)
        command(first, 3)
    rig = first.resumed(text)
    rig.wait(5)
    assert rig.sim.holding() and position(rig) == pytest.approx(1)
    if line == "watchdog":
        write(rig, 2004, "H", 1)
    beat(rig, 1)
    assert position(rig) == pytest.approx(3 if stalled else 1)


def test_either_line_holds_and_a_key_cuts_the_wire(bench, watched):
    rig = bench(watched + HEARTBEAT)
    arm(rig)
    beat(rig, 3)
    assert rig.sim.holding()
    unwired = bench(f"{watched}{HEARTBEAT}[sim]\nprogram_hold = false")
    command(unwired, 1)
    unwired.wait(5)
    assert position(unwired) == pytest.approx(1)
