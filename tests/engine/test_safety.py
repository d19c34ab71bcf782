"""The eight safety rules, each judged by what the simulated plant really did."""

import math

import numpy as np
import pytest
from benches import (
    ADAM,
    EXAMPLES,
    GAUGE,
    LVDT,
    SCANNER,
    STEP,
    TICK,
    cycles,
    last_change,
    limit,
    plant,
    protocol,
    refusals,
    rig,
    rig_text,
    still,
    turning_points,
)

from labctl import InputError
from labctl.clock import VirtualClock
from labctl.engine import states
from labctl.engine.guard import Refused
from labctl.engine.hardware.connected_rig import ConnectedRig, ConnectionOptions
from labctl.engine.start.request import Request
from labctl.engine.start.session import open_session
from labctl.record.status import read_status
from labctl.rig.load import parse_rig
from labctl.sequence.sequencer import Sequencer
from labctl.testing import Rehearsal

OFF_CENTRE = '[sim.actuators.ram]\nstart = "37 mm"'
WATCHED = ConnectionOptions(sim=True, speed=math.inf, keep_plant_log=True)
#: Two ticks, and the exchange with the instrument that is under way.
AT_ONCE = 2 * TICK + 0.003


def biggest_step(command):
    return np.abs(np.diff(command)).max()


def test_connecting_checking_and_closing_move_nothing():
    with open_session(Request(rig(OFF_CENTRE), protocol(cycles(5)), WATCHED), None) as session:
        pass
    command = session.hardware.sim.plant_log()["ram.command [mm]"]
    assert len(command) > 10 and np.ptp(command) == 0 and command[0] == pytest.approx(37, abs=STEP)


def test_the_first_move_starts_from_the_command_that_the_controller_has(rehearse):
    command = plant(rehearse(rig(OFF_CENTRE), protocol(cycles(5), top='rate = "1 mm/s"')))[1]
    assert biggest_step(command) <= 1 * TICK + 2 * STEP


def test_a_bug_in_the_engine_leaves_the_command_and_a_record_that_resumes(tmp_path, monkeypatch):
    step = Sequencer.step

    def fail_midway(self, dt):
        assert self.view.position["ram"] < 0.007, "a bug"
        return step(self, dt)

    session = open_session(Request(rig(), protocol(cycles(20)), WATCHED, True), tmp_path / "run")
    monkeypatch.setattr(Sequencer, "step", fail_midway)
    with pytest.raises(AssertionError, match="a bug"):
        Rehearsal(session, None)
    assert session.hardware.sim.plant_log()["ram.command [mm]"][-1] == pytest.approx(7.1, abs=0.15)
    assert read_status(tmp_path / "run")[0]["state"] == "crashed"


@pytest.mark.parametrize(
    ("command", "elapsed", "fault"),
    [
        (math.nan, TICK, "not a finite number"),
        (math.inf, TICK, "not a finite number"),
        (0.0901, TICK, "outside its stroke"),
        (0.0894, TICK, "faster than its max_rate"),
        (0.0890, 60.0, "faster than its max_rate"),
    ],
)
def test_the_guard_refuses(command, elapsed, fault):
    with ConnectedRig(rig('[sim.actuators.ram]\nstart = "89.9 mm"'), WATCHED, commanding=True) as hardware:
        hardware.open()
        hardware.read_commands()
        with pytest.raises(Refused, match=fault):
            hardware.guard.send({"ram": command}, elapsed)
        hardware.idle()
        assert np.ptp(hardware.sim.plant_log()["ram.command [mm]"]) == 0


def test_a_sequencer_that_goes_wild_is_stopped_by_the_guard(rehearse, monkeypatch):
    step = Sequencer.step

    def leap(self, dt):
        request = step(self, dt)
        self.view.position["ram"] += 0.05 * (self.view.position["ram"] > 0.003)
        return request

    monkeypatch.setattr(Sequencer, "step", leap)
    run = rehearse(rig(), protocol(cycles(20)))
    assert run.state == "stopped" and "the guard refused" in run.reason
    assert plant(run)[1].max() <= 3 + STEP


@pytest.mark.parametrize("upset", [{"faults": ["stall@2s+5s"]}, {"commands": [(2, "hold"), (7, "continue")]}])
def test_neither_a_stall_nor_a_hold_causes_a_catch_up(rehearse, upset):
    run = rehearse(rig(), protocol(cycles(40)), **upset)
    time, command, _, _ = plant(run)
    assert run.state == "finished" and still(time, command, 1.99 + TICK * ("commands" in upset), 6.99)
    assert biggest_step(command) <= 2 * 10 * TICK + STEP
    assert np.interp(8, time, command) - np.interp(6.9, time, command) < 10 * (1 + 2 * TICK) + STEP


class CoarseClock(VirtualClock):
    """As on Windows: sleeps end on a 15.6 ms grid, and the time reads the same in between."""

    def now(self):
        return math.floor(super().now() * 64) / 64

    def sleep(self, seconds):
        wake = math.ceil((self.now() + seconds) * 64) / 64
        super().sleep(wake - super().now() + 1e-9 if seconds > 0.002 else seconds)


def test_with_a_coarse_clock_the_rate_is_right_and_late_ticks_are_counted(tmp_path):
    quick = parse_rig('control_rate = "100 Hz"\n' + rig_text())
    options = ConnectionOptions(sim=True, speed=math.inf, keep_plant_log=True, clock=CoarseClock())
    run = Rehearsal(
        open_session(Request(quick, protocol('to = "50 mm"'), options, True), tmp_path / "run"), None
    )
    time, command, _, _ = plant(run)
    assert 40 / (time[np.argmax(command >= 45)] - time[np.argmax(command >= 5)]) == pytest.approx(
        10, rel=0.01
    )
    assert read_status(run.folder)[0]["late_ticks"] > 100


def test_hold_stops_the_plant_and_recording_goes_on(rehearse):
    run = rehearse(rig(), protocol(cycles(40)), commands=[(2.01, "hold"), (6, "note still here")])
    time, command, position, _ = plant(run)
    assert 2 - TICK < last_change(time, command) <= 2.01 + AT_ONCE
    assert np.ptp(position[time > 2.5]) < 0.01
    assert np.diff(run.frame()["time [s]"]).max() == pytest.approx(TICK) and run.frame()["time [s]"].max() > 6


@pytest.mark.parametrize("action", ["hold", "stop"])
def test_a_limit_freezes_the_command_within_two_ticks(rehearse, action):
    run = rehearse(
        rig(limit("force", "-60 kN", "60 kN", action)), protocol(cycles(40)), commands=[(5, "note x")]
    )
    time, command, _, force = plant(run)
    assert last_change(time, command) <= time[np.argmax(force > 60)] + AT_ONCE
    assert "above its limit of 60 kN" in run.reason
    assert (time[-1] < 3) == (action == "stop")


def test_a_limit_that_warns_does_so_once_for_each_excursion(rehearse):
    run = rehearse(rig(limit("force", "-60 kN", "60 kN", "warn")), protocol(cycles(8, 2)))
    assert run.state == "finished" and len(run.events("warning")) == 4


def test_a_limit_set_to_unload_goes_to_zero_load_not_zero_displacement(rehearse):
    derived = '[derived]\ndrift = "displacement / (1 m)"\n'
    run = rehearse(rig(derived + limit("drift", "-3 %", "3 %", "unload")), protocol(cycles(40)))
    _, _, position, force = plant(run)
    assert run.state == "stopped" and "drift" in run.reason
    assert force[-1] == pytest.approx(0, abs=0.5) and position[-1] == pytest.approx(20, abs=0.6)


def test_a_debounce_lets_a_brief_excursion_pass(rehearse):
    hardware = rig(limit("force", "-60 kN", "60 kN", more='debounce = "1 s"'))
    assert rehearse(hardware, protocol(cycles(7))).state == "finished"
    assert rehearse(hardware, protocol('to = "7 mm"', 'dwell = "2 s"')).state == "stopped"


def test_a_trip_latches_and_only_moving_away_is_allowed(rehearse):
    commands = [(3, "continue"), (4, "jog 1 mm"), (5, "jog -2 mm"), (9, "skip cycle"), (10, "continue")]
    run = rehearse(rig(limit("force", "-60 kN", "60 kN")), protocol(cycles(40), cycles(3)), commands=commands)
    time, command, _, _ = plant(run)
    assert ["cause is still there" in text for text in refusals(run)] == [True, False]
    assert "would make it worse" in refusals(run)[1]
    assert still(time, command, 2, 5) and still(time, command, 6, 10)
    assert np.interp(8, time, command) == pytest.approx(np.interp(4, time, command) - 2, abs=2 * STEP)
    assert run.state == "finished"


def test_a_jog_that_worsens_a_limit_on_another_channel_is_cut_short(rehearse):
    run = rehearse(
        rig(limit("tip", "-5 mm", "5 mm"), channels=LVDT),
        protocol(cycles(40)),
        commands=[(3, "jog 20 mm"), (9, "note x")],
    )
    assert plant(run)[1].max() < 7 and len(run.events("trip")) == 2


@pytest.mark.parametrize(
    ("fault", "cause", "travel"),
    [
        ("no-reply@2s", "no good reading", 0.5),
        ("late-reply@2s", "no good reading", 0.5),
        ("half-reply@2s", "no good reading", 0.5),
        ("garbage@2s", "no good reading", 0.5),
        ("unplug@2s", "no good reading", 0.5),
        ("open-gauge:force@2s", "force has no good reading", 0.5),
        ("stuck@2s", "does not follow", 2.5),
        ("frozen@2s", "does not follow", 2.5),
        ("frozen:force@2s", "force is frozen", 11),
        ("fallen@2s", "displacement", 0.5),
        ("reversed@0s", "runs the wrong way", 2),
        ("reversed:ram@0s", "runs the wrong way", 2),
        ("reversed:force@0s", "force runs the wrong way", 2),
        ("span@0s", "check the span knob", 7),
        ("pressure-loss@2s", "", 2.5),
        ("fracture@2s", "sudden loss of load", 0.5),
        ("disk-full@2s", "record cannot be written", 1),
    ],
)
def test_each_fault_trips_and_says_why(rehearse, fault, cause, travel):
    run = rehearse(rig(), protocol(cycles(60)), faults=[fault])
    time, command, _, _ = plant(run)
    assert run.state == "stopped" and cause in run.reason
    assert abs(command[-1] - np.interp(2 if "@2s" in fault else 0, time, command)) <= travel
    assert biggest_step(command) <= 2 * 10 * TICK + STEP


def test_after_a_lost_link_the_test_goes_on_only_at_the_operators_word(rehearse):
    commands = [(3, "continue"), (12, "continue")]
    run = rehearse(rig(), protocol(cycles(30)), faults=["unplug@2s+3s"], commands=commands)
    time, command, _, _ = plant(run)
    assert len(refusals(run)) == 1 and still(time, command, 2 + AT_ONCE, 12)
    assert turning_points(command) == pytest.approx([30, -30], abs=0.05)
    gap, frame = run.events("gap")[0].data, run.frame()
    assert (gap["start"], gap["end"]) == pytest.approx((2, 5), abs=0.6)
    assert frame["force [kN]"][frame["time [s]"].between(2.05, 4.95)].isna().all()


def test_after_an_output_restarts_its_old_command_is_never_sent_again(rehearse):
    run = rehearse(rig(), protocol(cycles(30)), faults=["restart@2s+1s"], commands=[(8, "continue")])
    time, command, _, _ = plant(run)
    assert run.state == "finished" and np.interp(7, time, command) == 0
    assert biggest_step(command[time > 4]) <= 10 * TICK + 2 * STEP


def test_a_command_that_cannot_be_read_back_is_never_guessed(rehearse):
    blind = parse_rig(rig_text().replace('readback = "io.AIN2"', ""))
    commands = [
        (8, "continue"),
        (9, "set ram.command=0 mm"),
        (10, "set ram.command=14.6 mm"),
        (11, "continue"),
    ]
    run = rehearse(blind, protocol(cycles(30)), faults=["unplug@2s+1s"], commands=commands)
    time, command, _, _ = plant(run)
    assert "never guesses" in refusals(run)[0] and "cannot be right" in refusals(run)[1]
    assert still(time, command, 2.1, 11) and run.state == "finished"


def test_a_full_disk_holds_and_loses_nothing_once_there_is_room(rehearse):
    run = rehearse(
        rig(), protocol(cycles(30)), faults=["disk-full@2s+3s"], commands=[(3, "continue"), (6, "continue")]
    )
    assert run.state == "finished" and len(refusals(run)) == 1
    assert np.diff(run.frame()["time [s]"]).max() == pytest.approx(TICK)


def test_an_open_interlock_holds_and_a_heartbeat_beats(tmp_path):
    safety = '[safety]\ninterlock = "door"\nheartbeat = "io.FIO5"'
    wired = rig(safety, channels='door = { input = "io.FIO4", scale = 1 }')
    options = ConnectionOptions(
        True, faults=["interlock@2s+2s"], speed=math.inf, keep_plant_log=True, transcript=tmp_path / "wire"
    )
    session = open_session(Request(wired, protocol(cycles(30)), options), tmp_path / "run")
    run = Rehearsal(session, [(3, "continue"), (3.5, "jog -1 mm"), (5, "continue")])
    time, command, _, _ = plant(run)
    assert run.state == "finished" and len(refusals(run)) == 2 and still(time, command, 2 + AT_ONCE, 5)
    # Register 2005 is FIO5.
    lines = [line.split() for line in (tmp_path / "wire").read_text().splitlines()]
    beats = [words for words in lines if words[2] == ">" and words[11:13] == ["07", "d5"]]
    assert np.diff([float(beat[0]) for beat in beats]).max() < 0.13 and len(beats) > 100
    assert {beat[-1] for beat in beats[::2]}.isdisjoint(beat[-1] for beat in beats[1::2])


def test_a_dead_gauge_is_only_a_warning_and_reads_as_nan(rehearse):
    run = rehearse(
        rig(instruments=SCANNER, channels=GAUGE), protocol(cycles(5, 2)), faults=["open-gauge@cycle2"]
    )
    assert run.state == "finished" and run.events("bad_reading")[0].data["channel"] == "bar"
    assert run.frame()["bar [strain]"].count() == 5 and run.frame()["bar [strain]"].abs().max() < 0.002


def test_a_dead_gauge_that_guards_is_a_trip(rehearse):
    guarded = rig(limit("bar", "-1 %", "1 %"), instruments=SCANNER, channels=GAUGE)
    assert (
        "bar has no good reading"
        in rehearse(guarded, protocol(cycles(5, 2)), faults=["open-gauge@cycle2"]).reason
    )


@pytest.mark.parametrize("fault", ["unplug", "no-reply", "late-reply", "restart", "garbage", "half-reply"])
def test_an_instrument_that_does_not_control_comes_back_by_itself_and_delays_nothing(rehearse, fault):
    hardware = rig(instruments=ADAM, channels='tip = { input = "lvdts.0", scale = "5 mm/V" }')
    run = rehearse(hardware, protocol(cycles(40), top='rate = "5 mm/s"'), faults=[f"{fault}:lvdts@4s"])
    time, _, position, _ = plant(run)
    frame = run.frame()
    read = frame.dropna(subset=["tip [mm]"])
    assert run.state == "finished" and run.events("gap")[0].data["instrument"] == "lvdts"
    assert np.diff(frame["time [s]"]).max() == pytest.approx(TICK)
    # A late reply that was taken for a later reading would be many millimetres out.
    assert read["tip [mm]"].to_numpy() == pytest.approx(np.interp(read["time [s]"], time, position), abs=1.0)
    assert read["time [s]"].max() > 30


def test_a_load_point_waits_for_a_scanner_to_come_back(rehearse):
    run = rehearse(
        rig(instruments=SCANNER, channels=GAUGE), protocol(cycles(9)), faults=["unplug:scanner@cycle1+8s"]
    )
    assert run.frame()["bar [strain]"].count() == 5
    assert run.frame()["bar [strain]"].max() == pytest.approx(0.9 * 0.002, rel=0.03)


def test_a_scanner_that_stays_away_holds_an_attended_test_once(rehearse):
    hardware, faults = rig(instruments=SCANNER, channels=GAUGE), ["unplug:scanner@cycle1+1000s"]
    run = rehearse(hardware, protocol(cycles(9)), faults=faults, commands=[(40, "continue")])
    time, command, _, _ = plant(run)
    assert run.state == "finished" and still(time, command, 8, 40) and time[-1] < 50


def test_a_scanners_overflow_is_recorded(rehearse):
    timed = rig(instruments=SCANNER + 'scan = "0.5 s"\n', channels=GAUGE)
    run = rehearse(timed, protocol(cycles(20)), faults=["overflow:scanner@5s"])
    assert run.state == "finished" and any("overflow" in event.text for event in run.events("warning"))


def test_a_force_beyond_the_specimens_strength_is_given_up(rehearse):
    plastic = rig(
        specimen='model = "bilinear"\nyield_force = "100 kN"\nyield_displacement = "10 mm"\nhardening = 0'
    )
    run = rehearse(plastic, protocol('to = "150 kN"'))
    assert "no nearer" in run.reason and plant(run)[2].max() < 16.5


def test_a_move_toward_a_force_stays_inside_its_bound(rehearse):
    run = rehearse(rig(), protocol('to = "90 kN"\nbound = "6 mm"'))
    assert "bound of 6 mm" in run.reason and 5.9 < plant(run)[1].max() <= 6


@pytest.mark.parametrize(
    "fault", ["stuck:tip@2s", "frozen:tip@2s", "fallen:tip@2s", "reversed:tip@2s", "reversed:tip@0s"]
)
def test_a_sensor_that_fails_cannot_run_the_actuator_away(rehearse, fault):
    run = rehearse(
        rig(channels=LVDT),
        protocol('amplitude = "40 mm"\nmeasure = "tip"', top='rate = "5 mm/s"'),
        faults=[fault],
    )
    time, command, _, _ = plant(run)
    assert run.state == "stopped" and not run.events("peak")
    assert np.abs(command).max() <= np.interp(2, time, command) * ("@2s" in fault) + 6.5


def test_a_trip_on_one_actuator_holds_all(rehearse):
    top = 'rate = "5 mm/s"\n[axial]\nforce = "400 kN + force_x"'
    steps = 'amplitude = "30 mm"\nangle = "45 deg"'
    run = rehearse(
        EXAMPLES / "bidirectional" / "rig.toml",
        protocol(steps, top=top),
        faults=["stuck:displacement_y@cycle1"],
    )
    table, tripped = run.plant(), run.events("trip")[0].time
    for column in ("ram_x.command [mm]", "ram_y.command [mm]", "axial.command [kN]"):
        assert (
            tripped - 0.2
            < last_change(table["time [s]"].to_numpy(), table[column].to_numpy())
            <= tripped + AT_ONCE
        )


@pytest.mark.parametrize(
    ("hardware", "steps", "faults", "cause"),
    [
        (rig(), [cycles(5), cycles(91)], [], r"steps\[2\]: the target of \+91 mm is beyond the stroke"),
        (
            rig(),
            [cycles(5) + '\nrate = "21 mm/s"'],
            [],
            r"steps\[1\].rate: 21 mm/s is above the rig's max_rate",
        ),
        (
            parse_rig(rig_text().replace('scale = "10 mm/V"\n', 'scale = "5 mm/V"\n')),
            [cycles(60)],
            [],
            "output range",
        ),
        (rig(), [cycles(5)], ["unplug@0s+100s"], "instruments.io"),
        (
            rig(instruments=SCANNER, channels=GAUGE),
            [cycles(5)],
            ["no-reply:scanner@0s+1000s"],
            "instruments.scanner",
        ),
        (rig(), [cycles(5)], ["open-gauge:force@0s"], "force has no good reading"),
        (rig(), [cycles(5)], ["fallen@0s"], "displacement"),
        (rig(limit("force", "5 kN", "60 kN")), [cycles(5)], [], "below its limit"),
        (
            rig(instruments=SCANNER, channels=GAUGE),
            ['to = "0.1 %"\nmeasure = "bar"'],
            [],
            "not read often enough",
        ),
        (rig(), ['amplitude = "5 mm"\npath = "cloverleaf"'], [], "needs two axes"),
    ],
)
def test_whatever_can_be_refused_is_refused_before_a_folder_is_made(tmp_path, hardware, steps, faults, cause):
    with pytest.raises(InputError, match=cause):
        open_session(
            Request(hardware, protocol(*steps), ConnectionOptions(True, faults=faults)), tmp_path / "run"
        )
    assert not (tmp_path / "run").exists()


def test_too_little_disk_is_refused(tmp_path, monkeypatch):
    import shutil

    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=50_000_000))
    with pytest.raises(InputError, match="has 50 MB free"):
        open_session(Request(rig(), protocol(cycles(5)), WATCHED), tmp_path / "run")


def test_a_coarse_output_and_a_small_load_cell_are_warned_of():
    options = ConnectionOptions(sim=True, predicted={"yield_force": 190e3, "yield_displacement": 0.01})
    with open_session(Request(rig(), protocol(cycles(0.3)), options), None) as session:
        warned = {finding.topic: finding.text for finding in session.findings if finding.level == "warning"}
    assert "coarse" in warned["output"] and "the range of force at 10 V, 200 kN" in warned["capacity"]


def test_every_active_state_can_be_held_and_stopped_and_only_the_operator_starts_motion():
    for state, exits in states.TRANSITIONS.items():
        assert set(exits.values()) <= states.TRANSITIONS.keys()
        if exits:
            assert exits["hold"] not in states.MOVING and exits["trip"] not in states.MOVING
            assert exits["stop"] == "stopping"
        assert {t for t, to in exits.items() if to in states.MOVING} <= {"continue", "jog", "unload"}, state


def test_a_check_does_not_arm_the_watchdog_but_a_run_does(tmp_path):
    watched = parse_rig(rig_text(instruments='watchdog = { line = "FIO6", timeout = "2 s" }'))

    def writes(name):
        lines = [line.split() for line in (tmp_path / name).read_text().splitlines()]
        return [
            words for words in lines if words[2] == ">" and words[10] in ("06", "10") and words[11] == "f0"
        ]

    with open_session(
        Request(watched, protocol(cycles(2)), ConnectionOptions(True, transcript=tmp_path / "check")), None
    ):
        pass
    options = ConnectionOptions(True, speed=math.inf, keep_plant_log=True, transcript=tmp_path / "wire")
    Rehearsal(open_session(Request(watched, protocol(cycles(2)), options), tmp_path / "run"), [])
    # The watchdog's registers start at 61600, which is f0 a0.
    assert not writes("check") and writes("wire")


@pytest.mark.parametrize("ticks", [0, 1, 2, 3, 6])
def test_going_on_just_after_a_hold_does_not_step_back_along_the_ramp(rehearse, ticks):
    commands = [(2, "hold"), (2 + ticks * TICK, "continue")]
    command = plant(rehearse(rig(), protocol('to = "60 mm"', top='rate = "20 mm/s"'), commands=commands))[1]
    assert np.diff(command).min() >= 0 and biggest_step(command) <= 20 * TICK + STEP
