"""Cameras in whole runs, judged by what the simulated plant did."""

import json
import math
import shutil
import sys
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from benches import cycles, plant, protocol, protocol_text, rig, rig_text, start, still, wait_until
from PIL import Image

from labctl import InputError
from labctl.cli import main
from labctl.engine.hardware.connected_rig import ConnectionOptions
from labctl.engine.remote.actions import Order
from labctl.engine.start.resume import open_resumption
from labctl.record.reader import Record
from labctl.record.status import read_status
from labctl.rig.load import parse_rig
from labctl.sim.serving.server import serve


def camera(folder, seconds=0.0, more=""):
    """Its script leaves a line in `ran.txt` each time."""
    Image.new("RGB", (16, 16)).save(folder / "model.jpg")
    code = (
        f"import shutil, sys, time; open({str(folder / 'ran.txt')!r}, 'a').write('ran\\n'); "
        f"time.sleep({seconds}); shutil.copy({str(folder / 'model.jpg')!r}, sys.argv[1])"
    )
    return f"[cameras.front]\ncommand = {json.dumps([sys.executable, '-S', '-c', code, '{file}'])}\n{more}\n"


def test_a_simulation_waits_for_a_stand_in_at_each_peak_and_runs_no_command(rehearse, tmp_path):
    run = rehearse(rig(camera(tmp_path)), protocol(cycles(5), cycles(20)))
    time, command, _, force = plant(run)
    photos = run.events("photo")
    points = [event for event in run.events("load_point") if event.data["kind"] == "peak"]
    assert [(e.data["cycle"], e.data["load_point"]) for e in photos] == [
        (e.data["cycle"], e.data["number"]) for e in points
    ]
    assert [e.data["displacement"] * 1000 for e in photos] == pytest.approx([5, -5, 20, -20], abs=0.1)
    for event in photos:
        taken = event.data["taken"]
        assert event.time - taken >= 0.5 and still(time, command, taken + 0.02, event.time)
        assert event.data["force"] / 1000 == pytest.approx(np.interp(taken, time, force), abs=1)
        Image.open(run.folder / event.data["file"]).close()
    assert not (tmp_path / "ran.txt").exists()


def test_a_time_lapse_stops_nothing_and_a_resume_goes_on_counting(rehearse, tmp_path):
    lab = rig(camera(tmp_path, more='at = "2 s"'))
    first = rehearse(lab, protocol(cycles(20)), commands=[(6.5, "stop")])
    numbers = [event.data["number"] for event in first.resume().events("photo")]
    assert numbers == list(range(1, len(numbers) + 1)) and len(numbers) >= 5
    with_it, without = (rehearse(each, protocol(cycles(20))) for each in (lab, rig()))
    assert plant(with_it)[1].tolist() == plant(without)[1].tolist()
    assert np.diff([event.data["taken"] for event in with_it.events("photo")]) == pytest.approx(2, abs=0.021)


def test_a_trigger_gives_one_whole_pulse_at_each_load_point(rehearse, monkeypatch):
    from labctl.engine.hardware.wiring import RigWiring

    levels, write = [], RigWiring.write_line
    monkeypatch.setattr(RigWiring, "write_line", lambda *words: levels.append(words[1:]) or write(*words))
    lab = rig('[cameras.dic]\ntrigger = "io.FIO6"\npulse = "0.3 s"\nat = "load-points"')
    run = rehearse(lab, protocol(cycles(5)))
    time, command, _, _ = plant(run)
    pulses = run.events("trigger")
    assert [(e.data["number"], e.data["load_point"]) for e in pulses] == [(n + 1, n) for n in range(5)]
    assert levels == [("io.FIO6", high) for high in [False, *[True, False] * 5]]
    for event in pulses:
        assert event.time - event.data["taken"] >= 0.3 - 1e-6
        assert still(time, command, event.data["taken"] + 0.02, event.time)


def test_a_monitor_takes_photos_by_the_clock(tmp_path):
    (tmp_path / "rig.toml").write_text(rig_text(camera(tmp_path, more='at = "2 s"')))
    flags = ["--sim", "--speed", "max", "--headless", "--duration", "5 s", "--out", str(tmp_path / "run")]
    assert main(["monitor", str(tmp_path / "rig.toml"), *flags]) == 0
    assert len(list((tmp_path / "run" / "photos").iterdir())) == 3


def test_a_monitor_pulses_a_trigger_and_drives_no_other_output(tmp_path, monkeypatch):
    from labctl.sim.emulators.labjack import T7Emulator

    driven, build = [], T7Emulator.__init__

    def spying(self, spec, terminals, *more):
        spy = SimpleNamespace(**{name: getattr(terminals, name) for name in dir(terminals) if name[0] != "_"})
        spy.drive = lambda *words: driven.append(words) or terminals.drive(*words)
        build(self, spec, spy, *more)

    monkeypatch.setattr(T7Emulator, "__init__", spying)
    more = '[cameras.dic]\ntrigger = "io.FIO6"\nat = "2 s"\n[safety]\nheartbeat = "io.FIO5"'
    (tmp_path / "rig.toml").write_text(rig_text(more))
    flags = ["--sim", "--speed", "max", "--headless", "--duration", "5 s", "--out", str(tmp_path / "run")]
    assert main(["monitor", str(tmp_path / "rig.toml"), *flags]) == 0
    assert driven == [("FIO6", level) for level in [0, *[1, 0] * 3]]


@pytest.mark.parametrize("line", ["io.TDAC0", "io.DAC1", "io.FIO0"])
def test_a_trigger_cannot_be_an_analog_output_or_a_line_of_the_command(line):
    with pytest.raises(InputError, match=r"used twice|not a digital line|TDAC0"):
        rig(f'[cameras.dic]\ntrigger = "{line}"')


@contextmanager
def served(text, folder):
    stop = threading.Event()
    thread = threading.Thread(target=serve, args=(parse_rig(text), folder), kwargs={"stop": stop})
    thread.start()
    try:
        wait_until((folder / "rig.toml").exists, "the simulator")
        yield folder / "rig.toml"
    finally:
        stop.set()
        thread.join()


def test_a_real_command_is_waited_for_and_one_from_the_record_must_be_confirmed(tmp_path, capsys):
    run, ran = tmp_path / "run", tmp_path / "ran.txt"
    (tmp_path / "p.toml").write_text(protocol_text('to = "1 mm"', 'pause = "wait"', 'to = "2 mm"'))
    with served(rig_text(camera(tmp_path, 0.5)), tmp_path / "sim") as rig_file:
        with start("run", rig_file, tmp_path / "p.toml", "--out", run, "--wait") as engine:
            try:
                wait_until((run / "engine.json").exists, "the engine")

                def paused():
                    status = read_status(run)[0]
                    if status["state"] in ("ready", "holding") and status["reason"] != "wait":
                        main(["ctl", str(run), "continue"])  # a busy machine may trip it on the way
                    return status["reason"] == "wait"

                wait_until(paused, "the pause")
                assert main(["ctl", str(run), "stop"]) == 0
                engine.wait(60)
            finally:
                engine.kill()
        with Record(run) as record:
            assert record.meta["simulated"]
            (photo,) = (event for event in record.events() if event.kind == "photo")
            command = record.series("ram.command")["ram.command"]
        assert photo.time - photo.data["taken"] >= 0.5
        assert still(*command, photo.data["taken"], photo.time)

        def confirmed(**more):
            with open_resumption(run, ConnectionOptions(), accept_changes=True, **more) as session:
                assert any("model.jpg" in finding.text for finding in session.findings)
                return session.cameras_confirmed

        assert confirmed()
        # As if the run and a rig file had been unpacked at the path that the record names.
        moved = (tmp_path / "sim").rename(tmp_path / "moved")
        assert not confirmed() and confirmed(rig_file=moved / "rig.toml")
        shutil.copytree(moved, tmp_path / "sim")
        assert not confirmed()

        with open_resumption(run, ConnectionOptions()) as session:
            loop, task = session.start()
            loop.cameras.request("peak", loop.photography.moment(0, 9, 1))
            assert not loop.cameras.waiting() and loop.photography.offers() == ["cameras"]
            for action in ("cameras", "stop"):
                loop.inbox.put(Order(action, given=math.inf))
            assert loop.run(task)["offers"] == []
    for words in (["status"], ["replay", "--headless", "--speed", "max"]):
        assert main([words[0], str(run), *words[1:]]) == 0
    assert ran.read_text() == "ran\n"
