"""A controller in program hold keeps its command. labctl must not go on meanwhile, nor release it unasked."""

import math

import numpy as np
import pytest
from benches import STEP, TICK, cycles, limit, plant, protocol, refusals, rig_text, still, turning_points

from labctl.engine.hardware.connected_rig import ConnectionOptions
from labctl.engine.start.resume import open_resumption
from labctl.rig.load import parse_rig
from labctl.testing import Rehearsal

LINES = {
    "watchdog": rig_text(instruments='watchdog = { line = "FIO6", timeout = "2 s" }'),
    "heartbeat": rig_text('[safety]\nheartbeat = "io.FIO5"'),
}
wired = pytest.mark.parametrize("text", LINES.values(), ids=LINES)


def fastest(run):
    time, _, position, _ = plant(run)
    return np.abs(np.diff(np.interp(np.arange(time[0], time[-1], TICK), time, position))).max() / TICK


@wired
def test_after_a_stall_the_test_holds_and_goes_on_without_a_step(rehearse, text):
    steps = protocol(cycles(10), top='rate = "2 mm/s"')
    run = rehearse(parse_rig(text), steps, faults=["stall@3s+3s"], commands=[(9, "continue")])
    time, command, position, _ = plant(run)
    assert "program hold" in run.events("trip")[0].text and still(time, command, 3.01, 9)
    assert (
        turning_points(position) == pytest.approx([10, -10], abs=0.1) and fastest(run) < 2 + 2 * STEP / TICK
    )


@wired
def test_a_resume_leaves_the_controller_holding_until_the_operator_starts(rehearse, text):
    first = rehearse(parse_rig(text), protocol(cycles(10), top='rate = "2 mm/s"'), commands=[(3, "stop")])
    session = open_resumption(first.folder, ConnectionOptions(True, speed=math.inf, keep_plant_log=True))
    with session:
        loop, test = session.start()
        for _ in range(100):
            session.hardware.idle()
            test.tick(loop.clock.now(), TICK)
        assert session.hardware.sim.holding()
        loop.recorder.close(loop.now)
    second = Rehearsal(
        open_resumption(first.folder, ConnectionOptions(True, speed=math.inf, keep_plant_log=True)), []
    )
    assert second.state == "finished" and fastest(second) < 2 + 2 * STEP / TICK


@wired
def test_a_pulled_cable_does_not_release_the_hold_by_itself(rehearse, text):
    commands = [(10, "continue")]
    run = rehearse(parse_rig(text), protocol(cycles(20)), faults=["unplug@2s+4s"], commands=commands)
    time, _, position, _ = plant(run)
    assert (
        run.state == "finished" and not refusals(run) and np.ptp(position[(time > 2.4) & (time < 10)]) < 0.02
    )


@pytest.mark.parametrize("text", [rig_text(limit("force", "-1 MN", "1 MN")), *LINES.values()])
@pytest.mark.parametrize("fault", ["unplug", "no-reply"])
def test_each_loss_of_a_link_is_one_trip(rehearse, text, fault):
    steps = protocol(cycles(5), top='rate = "2 mm/s"')
    faults = [f"{fault}@2s+3s", f"{fault}@9s+3s"]
    run = rehearse(parse_rig(text), steps, faults=faults, commands=[(8, "continue"), (15, "continue")])
    time, command, _, _ = plant(run)
    assert [round(trip.time) for trip in run.events("trip")] == [2, 9]
    assert run.state == "finished" and still(time, command, 2.1, 8) and still(time, command, 9.1, 15)


@wired
def test_the_controller_gets_the_command_that_was_jogged_to_a_sagged_actuator(rehearse, text):
    steps = protocol('peaks = ["20 mm"]', 'pause = "night"', 'to = "0 mm"')
    first = rehearse(parse_rig(text), steps, faults=["pressure-loss@4s"], commands=[(30, "stop")])
    sagged_to = plant(first)[2][-1]
    orders = [(35, f"jog {sagged_to - 20:.2f} mm"), (60, "stop")]
    second = first.resume(faults=["pressure-loss@31s+19s"], commands=orders)
    assert sagged_to < 12 and plant(second)[2].max() < sagged_to + 0.5
