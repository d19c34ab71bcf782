"""Every move has an envelope, the guard enforces it, and only the operator widens it."""

import math

import numpy as np
import pytest
from benches import (
    BILINEAR,
    EXAMPLES,
    LVDT,
    TICK,
    cycles,
    plant,
    protocol,
    refusals,
    rig,
    still,
    turning_points,
)

from labctl.cli import main
from labctl.engine.guard import Refused
from labctl.engine.hardware.connected_rig import ConnectedRig, ConnectionOptions
from labctl.engine.safety.shifts import Shift
from labctl.engine.start.request import Request
from labctl.engine.start.session import check_offline
from labctl.rig.load import load_rig
from labctl.sequence.envelope import AtEdge, Envelope

ELASTIC = 'model = "elastic"\nyield_force = "100 kN"\nyield_displacement = "20 mm"'
STRENGTH = 'rate = "10 mm/s"\n[parameters]\nstrength = "{}"'


@pytest.fixture
def guarded():
    """The guard of a connected rig, and the readings that it is shown."""
    with ConnectedRig(rig(), ConnectionOptions(sim=True, speed=math.inf), commanding=True) as hardware:
        hardware.open()
        hardware.read_commands()
        origin = dict(hardware.guard.commands)
        readings = {"displacement": 0.0, "force": 0.0}
        yield hardware.guard, origin, readings


def test_the_guard_passes_nothing_until_a_move_has_an_envelope(guarded):
    guard, origin, _ = guarded
    with pytest.raises(AtEdge):
        guard.send({"ram": origin["ram"] + 1e-4}, TICK)
    assert guard.commands == origin


def test_the_guard_keeps_commands_inside_the_envelope(guarded):
    guard, origin, readings = guarded
    guard.enclose(Envelope({"ram": (-1e-4, 5e-4)}), origin, readings)
    for at in (3e-4, 5e-4, 2e-4, -1e-4):
        guard.send({"ram": origin["ram"] + at}, TICK)
    with pytest.raises(AtEdge, match="edge of this move's envelope"):
        guard.send({"ram": origin["ram"] - 2e-4}, TICK)
    assert guard.commands["ram"] == pytest.approx(origin["ram"] - 1e-4)


def test_the_guard_lets_an_actuator_draw_back_from_too_much_force_but_not_push_on(guarded):
    guard, origin, readings = guarded
    guard.enclose(Envelope({"ram": (-0.01, 0.01)}, {"x": 50e3}), origin, readings)
    readings["force"] = 51e3
    with pytest.raises(AtEdge, match="allowed in this move is 50 kN"):
        guard.send({"ram": origin["ram"] + 1e-4}, TICK)
    guard.send({"ram": origin["ram"] - 1e-4}, TICK)


def test_the_guard_stops_an_actuator_that_is_seen_beyond_the_envelope(guarded):
    guard, origin, readings = guarded
    guard.enclose(Envelope({"ram": (0.0, 0.004)}, measured=True), origin, readings)
    readings["displacement"] = 0.005
    with pytest.raises(Refused, match="span knob"):
        guard.send({"ram": origin["ram"] + 1e-4}, TICK)


def test_a_force_just_beyond_yield_is_not_chased_until_the_operator_widens(rehearse):
    # With 2 % hardening, 101.5 kN is at 17.5 mm.
    commands = [(8, "continue"), (9, "continue"), (12, "widen 10 mm"), (13, "continue")]
    run = rehearse(rig(), protocol('to = "101.5 kN"'), commands=commands)
    time, command, position, _ = plant(run)
    assert "may have yielded" in run.events("trip")[0].text
    assert position[time < 13].max() < 12 and still(time, command, 8, 13)
    assert run.state == "finished" and position[-1] == pytest.approx(17.5, abs=1.2)


def test_a_stated_bound_lets_a_force_go_beyond_yield(rehearse):
    assert rehearse(rig(), protocol('to = "101.5 kN"\nbound = "25 mm"')).state == "finished"


def test_the_envelope_holds_even_if_the_sensor_watch_is_blind(rehearse, monkeypatch):
    monkeypatch.setattr(Shift, "check", lambda *_: None)
    steps = protocol(cycles(20, 3), top='rate = "10 mm/s"\nmeasure = "tip"')
    for seed in range(2):
        run = rehearse(
            rig(channels=LVDT), steps, faults=["slip:tip@14s"], seed=seed, commands=[(40, "continue")]
        )
        assert run.state == "stopped" and np.abs(plant(run)[1]).max() <= 1.15 * 20 + 1


def test_a_force_far_beyond_the_stated_strength_holds_and_can_be_widened(rehearse):
    steps = protocol('to = "15 mm"', top=STRENGTH.format("30 kN"))
    commands = [(4, "continue"), (5, "widen 5 mm"), (6, "widen 20 kN"), (7, "continue")]
    run = rehearse(rig(specimen=ELASTIC), steps, commands=commands)
    time, _, _, force = plant(run)
    assert force[time < 7].max() == pytest.approx(60, abs=5) and len(refusals(run)) == 1
    assert run.state == "finished" and force[-1] == pytest.approx(75, abs=1)


def test_nothing_is_widened_while_no_move_is_at_its_edge(rehearse):
    run = rehearse(rig(), protocol(cycles(9)), commands=[(1, "hold"), (2, "widen"), (3, "continue")])
    assert "nothing to widen" in refusals(run)[0]
    assert turning_points(plant(run)[1]) == pytest.approx([9, -9], abs=0.05)


def test_an_edge_stays_where_it_is_across_a_resume(rehearse):
    second = rehearse(rig(), protocol('to = "110 kN"')).resume()
    assert second.state == "stopped" and np.ptp(plant(second)[1]) < 0.02


def test_a_turned_span_knob_is_caught_on_a_small_cycle_too(rehearse):
    run = rehearse(rig(), protocol(cycles(3), top='rate = "2 mm/s"'), faults=["span@0s"])
    assert "span knob" in run.reason and plant(run)[2].max() < 3.9


def findings(bench, steps, topic):
    return [(f.level, f.text) for f in check_offline(Request(bench, steps)) if f.topic == topic]


def test_preflight_shows_force_levels_and_warns_of_one_near_the_strength():
    steps = protocol('amplitude = ["40 kN", "95 kN"]', top=STRENGTH.format("100 kN"))
    shown, warned = findings(rig(), steps, "forces")
    assert shown == ("ok", "steps[1]: force goes to +40 kN, -40 kN, +95 kN, -95 kN")
    assert warned[0] == "warning" and "95% of the stated strength" in warned[1]
    lower = protocol('amplitude = "85 kN"', top=STRENGTH.format("100 kN"))
    assert [level for level, _ in findings(rig(), lower, "forces")] == ["ok"]


def test_preflight_shows_each_steps_envelope_and_the_axial_load():
    two_way = load_rig(EXAMPLES / "bidirectional" / "rig.toml")
    top = STRENGTH.format("20 tonf") + '\n[axial]\nforce = "60 tonf + force_x"'
    steps = protocol('amplitude = "1 cm"\nmeasure = "top_x"', 'amplitude = "3 cm"\naxis = "y"', top=top)
    first, second, force, _ = (text for _, text in findings(two_way, steps, "envelope"))
    # 1.5 times 10 mm, 20 mm for the frame, and 10 mm for the pins.
    assert "within 4.5 cm on the first leg" in first and "between -3 cm and +3 cm" in second
    assert "passes 40 tonf" in force
    assert "40 tonf to 80 tonf" in findings(two_way, steps, "axial")[0][1]


@pytest.mark.parametrize("hardening", [0.05, 0.08])
def test_a_force_is_not_chased_along_a_steep_hardening_branch(rehearse, hardening):
    hardens = rig(specimen=BILINEAR.replace("0.02", str(hardening)))
    run = rehearse(hardens, protocol('to = "140 kN"'))
    assert "may have yielded" in run.reason and plant(run)[2].max() < 21


def test_a_correction_to_another_channel_leaves_an_edge_where_it_is(rehearse):
    first = rehearse(rig(channels=LVDT), protocol('to = "110 kN"'))
    assert main(["correct", str(first.folder), "tip", "gain=1.01"]) == 0
    assert np.ptp(plant(first.resume())[1]) < 0.02


@pytest.mark.parametrize(("second", "is_partial"), [("3 mm", False), ("0 kN", False), ("20 kN", True)])
def test_the_stroke_line_says_if_it_leaves_moves_out(second, is_partial):
    findings = check_offline(Request(rig(), protocol('to = "2 mm"', f'to = "{second}"')))
    (line,) = (finding.text for finding in findings if finding.topic == "stroke")
    assert ("leaves out" in line) == is_partial
