"""However a run ends, the plant is still, nothing of it lives on, and the next run is not disturbed."""

import gc
import multiprocessing
import sqlite3
import threading
import weakref

import pytest
from benches import (
    ADAM,
    GAUGE,
    SCANNER,
    cycles,
    plant,
    protocol,
    protocol_text,
    rig,
    rig_text,
    still,
    wait_until,
)

import labctl
from labctl.clock import RealClock
from labctl.engine.hardware.connected_rig import ConnectionOptions
from labctl.engine.start.request import Request
from labctl.engine.start.resume import open_resumption
from labctl.engine.start.session import open_session
from labctl.record.status import read_status
from labctl.testing import Rehearsal, simulate


@pytest.mark.parametrize(
    "before",
    [
        [],
        [(2.5, "hold")],
        [(2.5, "hold"), (2.6, "jog 30 mm")],
        [(2.5, "unload")],
        [(2.9, "stop")],
        [(2.95, "scan")],
    ],
    ids=["running", "holding", "jogging", "unloading", "stopping", "scanning"],
)
def test_many_interrupts_in_any_state_end_it_holding_and_it_resumes(rehearse, before):
    interrupts = [(3 + 0.01 * (n // 3), "interrupt") for n in range(60)]
    run = rehearse(
        rig(instruments=SCANNER, channels=GAUGE), protocol(cycles(40)), commands=before + interrupts
    )
    assert run.state == "stopped" and still(*plant(run)[:2], 3.01)
    assert len(run.resume().events("peak")) == 2


@pytest.mark.parametrize(
    ("commands", "faults"), [(None, []), ([(1.0, "stop")], []), (None, ["reversed:ram@0s"])]
)
def test_no_thread_outlives_a_run_in_real_time(tmp_path, commands, faults):
    hardware = rig(
        instruments=SCANNER + ADAM, channels=GAUGE + 'tip = { input = "lvdts.0", scale = "5 mm/V" }'
    )
    before = set(threading.enumerate())
    options = ConnectionOptions(True, faults=faults, clock=RealClock(), keep_plant_log=True)
    session = open_session(
        Request(hardware, protocol('to = "3 mm"'), options, commands is None), tmp_path / "run"
    )
    assert len(set(threading.enumerate()) - before) >= 3
    Rehearsal(session, commands)
    wait_until(lambda: not set(threading.enumerate()) - before, "its threads to end")


def test_runs_follow_each_other_in_a_spawned_process(tmp_path):
    (tmp_path / "rig.toml").write_text(rig_text())
    (tmp_path / "p.toml").write_text(protocol_text(cycles(5)))
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        files = tmp_path / "rig.toml", tmp_path / "p.toml"
        states = [pool.apply(labctl.run, (*files, tmp_path / name), {"sim": True}).state for name in "ab"]
    assert states == ["finished", "finished"]


def test_a_crashed_run_does_not_look_alive_while_its_resume_is_checked(rehearse):
    run = rehearse(rig(), protocol(cycles(30)), commands=[(3, "stop")])
    db = sqlite3.connect(run.folder / "record.sqlite")
    with db:
        db.execute("UPDATE state SET value = json_set(value, '$.state', 'running') WHERE key = 'status'")
    db.close()
    with open_resumption(run.folder, ConnectionOptions(True)):
        assert read_status(run.folder)[0]["state"] == "crashed"


def test_a_simulation_leaves_earlier_garbage_to_the_collector(tmp_path):
    class Garbage:
        pass

    gc.disable()
    try:
        garbage = Garbage()
        garbage.itself = garbage
        alive = weakref.ref(garbage)
        del garbage
        simulate(rig(), protocol(cycles(1)), tmp_path / "run")
        gc.collect(0)  # a freeze would have moved it out of this, the youngest generation
    finally:
        gc.enable()
    assert alive() is None
