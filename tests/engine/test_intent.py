"""What the protocol means is stored, and never guessed from where an actuator stands. Orders are answered."""

import math
from collections import deque

import numpy as np
import pytest
from benches import (
    EXAMPLES,
    GAUGE,
    SCANNER,
    cycles,
    limit,
    plant,
    protocol,
    protocol_text,
    rig,
    still,
    turning_points,
)

from labctl.engine.hardware.connected_rig import ConnectionOptions
from labctl.engine.remote.actions import ACTIONS, Order, why_not
from labctl.engine.start.request import Request
from labctl.engine.start.session import open_session
from labctl.engine.states import MOVING, TRANSITIONS, State
from labctl.record.reader import Record
from labctl.rig.load import parse_rig
from labctl.sequence.preview import preview

EDGE = EXAMPLES / "edge-joint" / "rig.toml"
TWO_WAY = (EXAMPLES / "bidirectional" / "rig.toml").read_text(encoding="utf-8")
HINGE = 'rate = "0.5 in/s"\nmeasure = "rotation"\nreturn_to = "zero-load"\nat_peaks = "pause"'
TONF = 9.80665


def logged(run):
    return [1000 * peak.data["measured"] for peak in run.events("peak")]


def test_a_ram_of_a_pair_that_was_unloaded_is_not_loaded_again(rehearse):
    commands = [(8, "unload west"), (16, "continue"), (21, "stop")]
    run = rehearse(EDGE, protocol('amplitude = "0.003 rad"', top=HINGE), commands=commands)
    time, _, _, force = plant(run, "west")
    assert force[time < 8].min() < -100 and force[time > 16].min() > -2


def test_the_other_ram_of_a_pair_does_not_follow_a_jog(rehearse):
    commands = [(8, "jog 5 mm east"), (12, "continue"), (17, "stop")]
    run = rehearse(EDGE, protocol('amplitude = "0.003 rad"', top=HINGE), commands=commands)
    time, command, _, _ = plant(run, "west")
    assert command[time > 12].min() >= command[time < 8].min()


@pytest.mark.parametrize(
    ("what", "peaks"),
    [
        ("cycle", [20, 20, -20, 30, -30, 30, -30, 5, -5]),
        ("level", [20, 30, -30, 30, -30, 5, -5]),
        ("step", [20, -5]),
    ],
)
def test_after_a_skip_at_a_peak_the_log_has_the_peaks_that_the_plant_made(rehearse, what, peaks):
    steps = protocol(
        'cycles = 2\namplitude = ["20 mm", "30 mm"]', cycles(5), top='rate = "20 mm/s"\nat_peaks = "1 s"'
    )
    run = rehearse(rig(), steps, commands=[(2, f"skip {what}")])
    made = [point for point in turning_points(plant(run)[2]) if abs(point) > 1]
    assert logged(run) == pytest.approx(peaks, abs=0.1) and made == pytest.approx(peaks, abs=0.1)


def test_after_a_skip_and_an_unload_no_peak_is_logged_at_no_load(rehearse):
    commands = [(3.4, "hold"), (4, "skip step"), (5, "unload"), (12, "continue")]
    run = rehearse(rig(), protocol(cycles(30), cycles(8)), commands=commands)
    assert logged(run) == pytest.approx([-8], abs=0.1)
    assert "no peak is logged" in run.events("warning")[0].text


def test_a_search_for_yield_on_one_axis_does_not_leave_it_loaded_while_the_other_cycles(rehearse):
    top = 'rate = "10 mm/s"\n[parameters]\nstrength = "20 tonf"\ndelta_y = { unit = "mm" }\n[yield]'
    steps = protocol('amplitude = "0.75 * delta_y"\npath = "alternate"', top=top)
    run = rehearse(parse_rig(TWO_WAY), steps, commands=[(2.5, "skip cycle")])
    x, y = plant(run, "ram_x")[2], plant(run, "ram_y")[2]
    assert run.state == "finished" and np.abs(x[np.abs(y) > 1]).max() < 0.1


def test_a_limit_on_the_second_axis_unloads_that_axis_first(rehearse):
    limited = parse_rig(TWO_WAY + limit("force_y", "-14 tonf", "14 tonf", "unload"))
    run = rehearse(limited, protocol('amplitude = "30 mm"\npath = "cloverleaf"'))
    assert [plant(run, name)[3][-1] for name in ("ram_x", "ram_y")] == pytest.approx([0, 0], abs=1)


def axial(force, *steps):
    return protocol(*steps, top=f'rate = "10 mm/s"\n[axial]\nforce = "{force}"\nrate = "10 tonf/s"')


def test_a_small_axial_load_that_is_lost_holds_the_test(rehearse):
    run = rehearse(parse_rig(TWO_WAY), axial("12 tonf", cycles(10, 3)), faults=["pressure-loss:axial@5s"])
    table = run.plant()
    moving = table[table["ram_x.command [mm]"].diff() != 0].iloc[1:]
    assert "the axial load" in run.reason and moving["axial.force [kN]"].iloc[-1] > 0.5 * 12 * TONF


def test_an_axial_load_that_reads_a_little_low_is_trimmed(rehearse):
    off = parse_rig(TWO_WAY + "\n[sim.channels]\naxial_load = { ratio = 0.985 }")
    run = rehearse(off, axial("60 tonf", cycles(3)))
    assert run.state == "finished"
    assert run.frame()["axial_load [kN]"].iloc[-1] == pytest.approx(60 * TONF, rel=0.011)


def test_an_axial_ramp_waits_for_its_reading(rehearse):
    run = rehearse(parse_rig(TWO_WAY), axial("60 tonf", cycles(3)), faults=["stuck:axial_load@0s"])
    assert run.state == "stopped" and run.plant()["axial.force [kN]"].max() < 12 * TONF


@pytest.mark.parametrize("order", ["unload", "jog -10 mm"])
def test_an_axial_load_keeps_following_its_rule_while_the_operator_moves(rehearse, order):
    steps = axial("30 tonf + 2 * force_x", 'to = "15 mm"', "pause = true")
    end = rehearse(parse_rig(TWO_WAY), steps, commands=[(12, order), (25, "stop")]).plant().iloc[-1]
    assert end["ram_x.force [kN]"] < 6 * TONF
    assert end["axial.force [kN]"] == pytest.approx(30 * TONF + 2 * end["ram_x.force [kN]"], abs=5)


def test_an_axial_load_that_the_operator_took_off_stays_off_in_a_jog(rehearse):
    steps = axial("30 tonf + 2 * force_x", "pause = true")
    commands = [(8, "unload axial"), (16, "jog 5 mm"), (20, "stop")]
    table = rehearse(parse_rig(TWO_WAY), steps, commands=commands).plant()
    assert table[table["time [s]"] > 15.5]["axial.force [kN]"].max() < 2


def test_a_limit_on_the_axial_load_takes_it_off(rehearse):
    limited = parse_rig(TWO_WAY + limit("axial_load", "-5 tonf", "45 tonf", "unload"))
    end = rehearse(limited, axial("30 tonf + 2 * force_x", cycles(15))).plant().iloc[-1]
    assert (end["ram_x.force [kN]"], end["axial.force [kN]"]) == pytest.approx((0, 0), abs=2)


def test_every_order_is_answered_exactly_once(tmp_path):
    rest = protocol_text(cycles(3), top="")
    words = ["zero", "set rate=5 mm/s", f"amend {rest}", "skip", "jog 1 mm", "scan", "yield 4 mm", "nonsense"]
    script = [(1.0 + 0.02 * n, text) for n, text in enumerate(words)] + [(5, "continue")]
    script += [(6, text) for text in words] + [(6.5, f"amend {rest}"), (6.5, "stop"), (6.9, "zero")]
    answers = [[] for _ in script]
    request = Request(
        rig(instruments=SCANNER, channels=GAUGE), protocol(cycles(9)), ConnectionOptions(True, speed=math.inf)
    )
    with open_session(request, tmp_path / "run") as session:
        loop, task = session.start()
        orders = [
            Order(*text.split(" ", 1), answer=got.append)
            for (_, text), got in zip(script, answers, strict=True)
        ]
        loop.script = deque(zip((time for time, _ in script), orders, strict=True))
        loop.run(task)
    assert [len(got) for got in answers] == [1] * len(script)
    assert answers[0][0].ok and "being zeroed" in answers[1][0].message


def test_an_order_that_is_pending_at_the_end_is_answered(tmp_path):
    answers = []
    with open_session(
        Request(rig(), protocol(cycles(9)), ConnectionOptions(True, speed=math.inf)), tmp_path / "run"
    ) as session:
        loop, task = session.start()
        loop.script = deque([(1.0, Order("zero", answer=answers.append)), (1.0, Order("stop"))])
        loop.run(task)
    assert [reply.ok for reply in answers] == [False]


def test_the_table_of_actions_agrees_with_the_table_of_states():
    for name, action in ACTIONS.items():
        for state in State:
            if name in ("hold", "stop", "jog", "unload"):
                assert (not why_not(name, state)) == (name in TRANSITIONS[state]), (name, state)
        leads_to = {TRANSITIONS[state].get(name) for state in State}
        assert action.starts_motion == bool(leads_to & MOVING), name


def test_hold_at_peak_holds_once(rehearse):
    run = rehearse(rig(), protocol(cycles(10)), commands=[(0.8, "hold-at-peak"), (6, "continue")])
    time, command, _, _ = plant(run)
    assert run.state == "finished" and still(time, command, 2, 6) and np.interp(4, time, command) > 9.9


@pytest.mark.parametrize(
    "amplitude",
    [
        '["2 mm", "4 mm", "6 mm"]',
        '{ from = "2 mm", add = "2 mm", to = "6 mm" }',
        '{ to = "6 mm", add = "2 mm", levels = 3 }',
    ],
)
def test_the_remaining_steps_are_an_amendment_that_changes_nothing(rehearse, amplitude):
    run = rehearse(
        rig(), protocol(f"cycles = 2\namplitude = {amplitude}", 'to = "1 mm"'), commands=[(3, "stop")]
    )
    with Record(run.folder) as record:
        text = record.state("remaining_steps")
    assert run.events("cycle")[-1].data["number"] == 3
    peaks = preview(protocol(top=text)).peaks()
    assert peaks == pytest.approx([0.004, -0.004, 0.006, -0.006, 0.006, -0.006, 0.001])


@pytest.mark.parametrize("when", [4.5, 5, 5.5, 6, 9])
def test_two_coupled_axes_are_both_unloaded_from_anywhere(rehearse, when):
    steps = protocol('amplitude = "40 mm"\npath = "cloverleaf"', top='rate = "15 mm/s"')
    run = rehearse(parse_rig(TWO_WAY), steps, commands=[(when, "unload"), (30, "stop")])
    assert [plant(run, name)[3][-1] for name in ("ram_x", "ram_y")] == pytest.approx([0, 0], abs=1)
