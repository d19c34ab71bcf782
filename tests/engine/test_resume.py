"""Picking a test up again."""

import json
import math
import sqlite3

import numpy as np
import pytest
from benches import (
    GAUGE,
    SCANNER,
    STEP,
    TICK,
    cycles,
    limit,
    plant,
    protocol,
    rig,
    rig_text,
    still,
    turning_points,
)

from labctl import InputError
from labctl.cli import main
from labctl.engine.hardware.connected_rig import ConnectionOptions
from labctl.engine.start.resume import open_resumption
from labctl.record.reader import Record
from labctl.testing import Rehearsal

WATCHED = ConnectionOptions(True, speed=math.inf, keep_plant_log=True)
STEPS = ('amplitude = ["8 mm", "20 mm"]', 'to = "0 kN"')


@pytest.mark.parametrize("when", np.arange(1.5, 18, 0.83))
def test_stopped_anywhere_it_makes_every_peak_and_load_point_once(rehearse, when):
    first = rehearse(rig(instruments=SCANNER, channels=GAUGE), protocol(*STEPS), commands=[(when, "stop")])
    second = first.resume() if first.state == "stopped" else first
    command = np.concatenate(
        [plant(first)[1], plant(second)[1]] if second is not first else [plant(first)[1]]
    )
    assert second.state == "finished"
    assert turning_points(command)[:4] == pytest.approx([8, -8, 20, -20], abs=0.05)
    assert np.abs(np.diff(command)).max() <= 10 * TICK + 2 * STEP
    assert [event.data["number"] for event in second.events("load_point")] == list(range(10))
    assert len(second.events("peak")) == 4 and np.diff(second.frame()["time [s]"]).min() >= 0


def test_the_zeros_stay_though_the_specimen_is_now_under_load(rehearse):
    run = rehearse(
        rig(instruments=SCANNER, channels=GAUGE),
        protocol('to = "5 mm"', "pause = true", 'to = "9 mm"'),
        commands=[],
    )
    frame = run.resume().frame()
    assert frame["displacement [mm]"].iloc[-1] == pytest.approx(9, abs=0.06)
    assert frame["bar [strain]"].dropna().iloc[-1] == pytest.approx(0.9 * 0.002, rel=0.02)


def test_a_finished_run_is_not_resumed(rehearse):
    with pytest.raises(InputError, match="has finished"):
        rehearse(rig(), protocol(cycles(3))).resume()


def move_overnight(folder, start):
    """Replace the simulated plant with one that stands elsewhere."""
    with Record(folder) as record:
        text = record.files("rig")[0].text
    from labctl.clock import VirtualClock
    from labctl.rig.load import parse_rig
    from labctl.rig.simulator_interface import create_simulation

    moved = create_simulation(parse_rig(f'{text}\n[sim.actuators.ram]\nstart = "{start} mm"'), VirtualClock())
    db = sqlite3.connect(folder / "record.sqlite")
    with db:
        db.execute("UPDATE state SET value = ? WHERE key = 'simulation'", (json.dumps(moved.snapshot()),))
    db.close()


def test_an_actuator_that_has_moved_is_shown_asked_about_and_started_from(rehearse):
    first = rehearse(rig(), protocol(cycles(30)), commands=[(3, "stop")])
    move_overnight(first.folder, 6)
    with pytest.raises(
        InputError,
        match=r"ram has moved: displacement was 24\.\d+ mm and is (6|5\.9).*\nthe load has.*\n.*--accept",
    ):
        open_resumption(first.folder, WATCHED, unattended=True)
    second = first.resume(commands=[])
    command = plant(second)[1]
    assert command[0] == pytest.approx(6, abs=STEP) and np.abs(np.diff(command)).max() <= 10 * TICK + 2 * STEP
    assert turning_points(command) == pytest.approx([30, -30], abs=0.05)
    assert "ram has moved" in second.events("resume")[0].data["changes"][0]


def test_while_command_and_actuator_disagree_it_does_not_start(rehearse):
    first = rehearse(rig(), protocol(cycles(30)), commands=[(3, "stop")])
    with pytest.raises(InputError, match="following error"):
        first.resume(faults=["reversed@0s"])
    second = first.resume(faults=["reversed@0s"], commands=[(8, "continue")])
    assert second.state == "stopped" and still(*plant(second)[:2], 0)


def test_a_changed_rig_file_is_shown_and_then_used(rehearse, tmp_path):
    file = tmp_path / "rig.toml"
    file.write_text(rig_text(limit("force", "-60 kN", "60 kN")))
    first = rehearse(file, protocol(cycles(9)))
    file.write_text(rig_text(limit("force", "-160 kN", "160 kN")))
    with pytest.raises(InputError, match=r'-range = \["-60 kN", "60 kN"\]\n  \+range = \["-160 kN"'):
        open_resumption(first.folder, WATCHED, unattended=True)
    assert first.resume().state == "finished"
    with Record(first.folder) as record:
        assert [file.text.count("160 kN") for file in record.files("rig")] == [0, 2]


def test_a_rig_with_other_channels_cannot_go_on_in_the_record(rehearse, tmp_path):
    first = rehearse(rig(), protocol(cycles(30)), commands=[(3, "stop")])
    (tmp_path / "other.toml").write_text(rig_text(instruments=SCANNER, channels=GAUGE))
    with pytest.raises(InputError, match="not those of this record"):
        open_resumption(first.folder, WATCHED, rig_file=tmp_path / "other.toml")
    assert first.resume().state == "finished"


def test_one_engine_at_a_time_owns_a_run(rehearse):
    first = rehearse(rig(), protocol(cycles(30)), commands=[(3, "stop")])
    session = open_resumption(first.folder, WATCHED)
    with pytest.raises(InputError, match="an engine is running it"):
        open_resumption(first.folder, WATCHED)
    assert Rehearsal(session, []).state == "finished"


def test_yield_found_before_the_stop_still_scales_the_cycles(rehearse):
    top = 'rate = "10 mm/s"\n[parameters]\ndelta_y = { unit = "mm" }\n[yield]\nmethod = "curve"'
    first = rehearse(rig(), protocol('amplitude = "3 * delta_y"', top=top), commands=[(4.5, "stop")])
    assert first.events("yield") and turning_points(plant(first.resume())[2]) == pytest.approx(
        [30, -30], rel=0.03
    )


def test_a_corrected_calibration_guards_the_rest_of_the_test(rehearse):
    first = rehearse(rig(), protocol(cycles(30)), commands=[(1, "stop")])
    assert main(["correct", str(first.folder), "force", "scale=40 kN/V"]) == 0
    with open_resumption(first.folder, WATCHED) as session:
        assert session.hardware.rig.channels["force"].calibration.converter()(1.0) == pytest.approx(40e3)


def test_a_gauge_is_compared_only_if_nothing_moved_after_its_last_scan(rehearse):
    def warned(commands):
        first = rehearse(
            rig(instruments=SCANNER, channels=GAUGE),
            protocol('to = "9 mm"', "pause = true"),
            commands=commands,
        )
        with open_resumption(first.folder, ConnectionOptions(True, faults=["reversed:bar@0s"])) as session:
            return [finding.topic for finding in session.findings if finding.level == "warning"]

    assert warned([]) == ["gauges"] and warned([(6, "jog -6 mm"), (9, "stop")]) == []


def test_a_sensor_may_move_to_another_port_once_the_change_is_accepted(tmp_path, rehearse, capsys):
    file = tmp_path / "rig.toml"
    file.write_text(rig_text(), encoding="utf-8")
    first = rehearse(file, protocol(cycles(8, 2)), commands=[(2.0, "stop")])
    file.write_text(rig_text().replace("io.AIN1", "io.AIN7").replace(":502", ":503"), encoding="utf-8")
    resume = ["resume", str(first.folder), "--speed", "max", "--headless", "--unattended"]
    assert main(resume) == 2
    assert "force has moved from AIN1 to AIN7 of io" in capsys.readouterr().err
    assert main([*resume, "--accept-changes"]) == 0
    with Record(first.folder) as record:
        time, force = record.series("force")["force"]
    assert force[time < 2].max() == pytest.approx(80e3, rel=0.01)
    assert force[time > 3].max() == pytest.approx(80e3, rel=0.01)


def test_a_long_jog_to_a_sagged_actuator_is_not_taken_for_a_frozen_sensor(rehearse):
    steps = protocol('peaks = ["9 mm"]', 'pause = "night"', 'to = "0 mm"', top='rate = "3 mm/s"')
    bench = rig('[sim.channels.displacement]\nnoise = "0 mm"')
    first = rehearse(bench, steps, faults=["pressure-loss@5s"], commands=[(40, "stop")])
    sagged_to = plant(first)[2][-1]
    orders = [(45, f"jog {sagged_to - 9:.2f} mm"), (55, "stop")]
    second = first.resume(faults=["pressure-loss@0s"], commands=orders)
    assert sagged_to < 2 and plant(second)[1][-1] == pytest.approx(sagged_to, abs=0.1)
