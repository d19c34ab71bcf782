"""The engine as a real process: signals, terminals, sockets and locks."""

import json
import math
import os
import signal
import socket
import stat
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from benches import (
    ADAM,
    GAUGE,
    SCANNER,
    cycles,
    limit,
    protocol,
    protocol_text,
    rig,
    rig_text,
    start,
    turning_points,
    wait_for,
    wait_until,
)

import labctl
from labctl.cli import main
from labctl.engine.hardware.connected_rig import ConnectionOptions
from labctl.engine.remote.actions import Order
from labctl.engine.remote.client import Client
from labctl.engine.start.request import Request
from labctl.engine.start.session import open_session
from labctl.record.reader import Record

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals")


@pytest.fixture
def spawn():
    children = []

    def run(*arguments, **options):
        children.append(start(*arguments, **options))
        return children[-1]

    yield run
    for child in children:
        child.kill()
        child.communicate()


@pytest.fixture
def files(tmp_path):
    (tmp_path / "rig.toml").write_text(rig_text())
    (tmp_path / "protocol.toml").write_text(protocol_text(cycles(30, 20)))
    return tmp_path / "rig.toml", tmp_path / "protocol.toml", "--out", tmp_path / "run"


@pytest.fixture
def engine(spawn, files):
    child = spawn("run", *files, "--sim", "--headless", "--unattended")
    wait_for(files[-1], "running", cycle=1)
    return child


def served(spawn, folder, text, *more):
    (folder / "lab.toml").write_text(text)
    spawn("sim", folder / "lab.toml", "--out", folder / "sim", *more)
    wait_until((folder / "sim" / "rig.toml").exists, "labctl sim")
    return folder / "sim" / "rig.toml"


def test_a_run_over_the_real_libraries_agrees_with_the_plant(spawn, tmp_path):
    channels = GAUGE + 'tip = { input = "lvdts.0", scale = "5 mm/V" }'
    rig = served(spawn, tmp_path, rig_text(instruments=SCANNER + ADAM, channels=channels))
    (tmp_path / "p.toml").write_text(protocol_text(cycles(14), 'to = "0 kN"'))
    run = spawn("run", rig, tmp_path / "p.toml", "--out", tmp_path / "run", "--headless", "--unattended")
    wait_for(tmp_path / "run", "running")
    second = spawn("check", rig)
    assert second.wait(60) == 2 and "in use by another labctl" in second.stderr.read()
    assert run.wait(90) == 0, run.stderr.read()
    plant, record = pd.read_csv(tmp_path / "sim" / "plant.csv"), labctl.read_frame(tmp_path / "run")
    for ours, theirs, within in (
        ("displacement [mm]", "ram.position [mm]", 0.05),
        ("force [kN]", "ram.force [kN]", 0.3),
    ):
        assert (record[ours].min(), record[ours].max()) == pytest.approx(
            (plant[theirs].min(), plant[theirs].max()), abs=within
        )
    assert turning_points(plant["ram.position [mm]"].dropna().to_numpy())[:2] == pytest.approx(
        [14, -14], abs=0.3
    )
    assert record["bar [strain]"].count() == 6 and record["tip [mm]"].max() == pytest.approx(14, abs=0.5)


def test_monitor_writes_nothing_counts_cycles_and_its_limits_only_warn(spawn, tmp_path, capsys):
    text = rig_text(limit("force", "-20 kN", "20 kN", "stop"), instruments=SCANNER, channels=GAUGE)
    (tmp_path / "rig.toml").write_text(text)
    words = [
        "monitor",
        tmp_path / "rig.toml",
        "--out",
        tmp_path / "run",
        "--sim",
        "--speed",
        "max",
        "--headless",
    ]
    assert (
        main([*map(str, words), "--duration", "200 s", "--json", "--transcript", str(tmp_path / "wire")]) == 0
    )
    counted = json.loads(capsys.readouterr().out)["cycle"]
    frame = labctl.read_frame(tmp_path / "run")
    assert (
        counted == pytest.approx(len(turning_points(frame["displacement [mm]"].to_numpy(), 2)) / 2, abs=1)
        and counted > 3
    )
    assert (
        "ram.command [mm]" not in frame
        and (labctl.read_events(tmp_path / "run")["kind"] == "warning").sum() > 3
    )
    assert frame["bar [strain]"].count() == 20
    # The T7's outputs start at register 30000, which is 75 30.
    requests = [line.split() for line in (tmp_path / "wire").read_text().splitlines() if " > " in line]
    assert len(requests) > 9000 and not [words for words in requests if words[11:13] == ["75", "30"]]


def test_ctl_and_status_from_another_process(engine, files, capsys):
    run = str(files[-1])
    for words, code in (
        ("hold", 0),
        ("jog -1 mm", 0),
        ("note it's <b>cracked</b>", 0),
        ("set rate=9 m/s", 2),
        ("fly", 2),
    ):
        assert main(["ctl", run, *words.split()]) == code
    wait_for(files[-1], "holding")
    capsys.readouterr()
    assert main(["status", run, "--json"]) == 0
    status = json.loads(capsys.readouterr().out)
    assert status["state"] == "holding" and status["time"] > 0
    assert [main(["ctl", run, word]) for word in ("continue", "stop")] == [0, 0]
    assert engine.wait(30) == 3 and "labctl resume" in engine.stderr.read()
    assert main(["ctl", run, "hold"]) == 2 and "is not running" in capsys.readouterr().err
    assert "it's <b>cracked</b>" in labctl.read_events(run)["text"].tolist()


def test_the_socket_wants_its_token_and_survives_nonsense(engine, files):
    file = files[-1] / "engine.json"
    address = json.loads(file.read_text())
    assert os.name != "posix" or stat.S_IMODE(file.stat().st_mode) == 0o600
    wrong = [
        {"token": "0" * 32, "action": "stop"},
        {"action": "stop"},
        {"token": address["token"], "action": 5},
        [],
    ]
    for line in [*(json.dumps(request).encode() for request in wrong), b"\xff\xfe", b"[" * 100_000]:
        with socket.create_connection(("127.0.0.1", address["port"]), 10) as connection:
            connection.sendall(line + b"\n")
            assert json.loads(connection.makefile("rb").readline())["ok"] is False
    with Client(files[-1]) as client:
        assert not client.send("photo", "../../secret.png").ok
        assert client.send("continue").message == "running already"


@posix
def test_the_first_ctrl_c_holds_and_no_number_of_them_wedges_it(engine, files):
    engine.send_signal(signal.SIGINT)
    assert "Ctrl-C" in wait_for(files[-1], "holding")["reason"]
    for _ in range(6000):
        if engine.poll() is not None:
            break
        engine.send_signal(signal.SIGINT)
        time.sleep(0.005)
    assert engine.wait(30) == 3 and "Traceback" not in engine.stderr.read()
    steps = np.diff(labctl.read_frame(files[-1])["time [s]"])
    assert steps.min() == pytest.approx(0.02) == steps.max()
    assert main(["resume", str(files[-1]), "--headless", "--unattended", "--speed", "max"]) == 0


@posix
def test_a_request_to_end_stops_it_and_a_kill_shows_as_a_crash(engine, spawn, files):
    engine.terminate()
    assert engine.wait(30) == 3
    again = spawn("resume", files[-1], "--headless", "--unattended")
    wait_for(files[-1], "running")
    again.kill()
    assert "died while running" in wait_for(files[-1], "crashed")["reason"]
    assert main(["resume", str(files[-1]), "--headless", "--unattended", "--speed", "max"]) == 0
    with Record(files[-1]) as record:
        assert sum(event.kind == "peak" for event in record.events()) == 40


def test_an_order_to_move_lapses_while_the_engine_is_stalled(tmp_path):
    session = open_session(
        Request(rig(), protocol(cycles(5)), ConnectionOptions(True, speed=math.inf)), tmp_path / "run"
    )
    with session:
        loop, task = session.start()
        replies = []
        loop.inbox.put(Order("continue", "", "ctl", replies.append, given=time.perf_counter() - 60))
        loop.inbox.put(Order("stop", "", "ctl", replies.append, given=time.perf_counter() - 60))
        assert loop.run(task)["cycle"] == 0
    assert [reply.ok for reply in replies] == [False, True]


def test_losing_the_operators_window_holds_an_attended_run(spawn, files):
    spawn("run", *files, "--sim", "--wait")
    wait_until((files[-1] / "engine.json").exists, "the engine")
    with Client(files[-1], operator=True) as window:
        wait_for(files[-1], "ready", ticks=5)
        assert np.ptp(labctl.read_frame(files[-1])["ram.command [mm]"]) == 0
        assert window.send("zero").ok and window.send("continue").ok
        Client(files[-1]).close()
        wait_for(files[-1], "running", cycle=1)
    assert "window has gone" in wait_for(files[-1], "holding")["reason"]


@pytest.mark.parametrize(("answer", "code"), [("", 2), ("n\n", 2), ("y\n", 0)])
def test_it_asks_before_starting(spawn, files, answer, code):
    child = spawn("run", *files, "--sim", "--headless", "--speed", "max", stdin=subprocess.PIPE)
    assert "Start the simulation?" in child.communicate(answer, 60)[1]
    assert (child.returncode, files[-1].exists()) == (code, code == 0)


@posix
def test_keys_in_a_terminal_and_closing_it_holds(files):
    import pty
    import threading

    master, slave = pty.openpty()
    code = "import fcntl, termios; fcntl.ioctl(0, termios.TIOCSCTTY, 0); import labctl.__main__"
    words = [sys.executable, "-c", code, "run", *map(str, files), "--sim", "--headless"]
    child = subprocess.Popen(words, stdin=slave, stdout=slave, stderr=slave, start_new_session=True)
    os.close(slave)
    shown, closing = bytearray(), threading.Event()

    def drain():
        import select

        while not closing.is_set():
            if select.select([master], [], [], 0.05)[0]:
                shown.extend(os.read(master, 65536))
        os.close(master)

    threading.Thread(target=drain, daemon=True).start()
    try:
        for prompt, keys, state in (
            (b"[y/N]", b"y\n", "running"),
            (b"space hold", b" ", "holding"),
            (b"HOLDING", b"cy", "running"),
        ):
            wait_until(lambda prompt=prompt: prompt in shown, prompt)
            os.write(master, keys)
            wait_for(files[-1], state)
        closing.set()
        assert "terminal has gone" in wait_for(files[-1], "holding")["reason"]
        assert main(["ctl", str(files[-1]), "stop"]) == 0 and child.wait(30) == 3
    finally:
        closing.set()
        child.kill()
        child.wait()


def test_status_says_when_a_live_engine_has_saved_nothing_for_a_while(engine, files, capsys, monkeypatch):
    assert main(["ctl", str(files[-1]), "hold"]) == 0
    wait_for(files[-1], "holding")
    monkeypatch.setattr("labctl.cli.control.time", SimpleNamespace(time=lambda: time.time() + 600))
    capsys.readouterr()
    assert main(["status", str(files[-1])]) == 0
    assert capsys.readouterr().out.startswith("NOT LIVE   this is 10 min old")
