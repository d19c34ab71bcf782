"""The first hour: `labctl doctor`, the run's log, and traces that are played back."""

import json
from pathlib import Path

import numpy as np
import pytest
from benches import ADAM, GAUGE, SCANNER, cycles, protocol, protocol_text, rig, rig_text

from labctl import InputError
from labctl.cli import main
from labctl.commission import doctor
from labctl.drivers.adam import Adam4017
from labctl.record.reader import Record
from labctl.testing import replay_trace

INSTRUMENTS = (
    SCANNER
    + ADAM
    + '[instruments.spider]\ndriver = "hbm-spider8"\naddress = "COM1"\n'
    + '[instruments.qx]\ndriver = "hbm-stream"\naddress = "127.0.0.1"\n'
    + '[instruments.log]\ndriver = "follow-file"\naddress = "log.dat"\n'
    + '[instruments.dial]\ndriver = "serial-ascii"\naddress = "COM6"\n'
)
CHANNELS = GAUGE + (
    'tip = { input = "lvdts.0", scale = "10 mm/V" }\ncell = { input = "spider.0", scale = "100 kN/(mV/V)" }\n'
    'slip = { input = "qx.C1.S1" }\nlogged = { input = "log.Load" }\n'
    'gap = { input = "dial.value", scale = "1 mm" }'
)


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(doctor, "TICKS", 5)
    Path("rig.toml").write_text(rig_text(instruments=INSTRUMENTS, channels=CHANNELS), encoding="utf-8")


def test_a_trace_of_a_run_with_faults_replays_to_the_readings_that_were_recorded(lab):
    Path("p.toml").write_text(protocol_text(cycles(12)), encoding="utf-8")
    faults = [word for name in ("lvdts", "spider", "qx", "log") for word in ("--fault", f"garbage:{name}@3s")]
    run = [
        "run",
        "rig.toml",
        "p.toml",
        "--sim",
        "--speed",
        "max",
        "--headless",
        "--unattended",
        "--out",
        "run",
    ]
    assert main([*run, *faults, "--trace", "trace.txt"]) == 0
    with Record("run") as record:
        for number, stream in list(record.streams.items())[1:]:
            replay, rows = replay_trace("trace.txt", "rig.toml", stream.name), record.raw(number)
            recorded = rows[~np.isnan(rows[:, 1]), 1:].tolist()
            replayed = [list(sweep.values) for sweep in replay.sweeps]
            start = max(at for at in range(len(replayed) - len(recorded) + 1) if replayed[at] == recorded[0])
            assert replayed[start:][: len(recorded)] == recorded, stream.name
            assert bool(replay.errors) == (stream.name in ("lvdts", "spider", "qx", "log"))


def test_doctor_writes_one_file_that_says_what_it_holds_and_can_be_replayed(lab, capsys):
    assert main(["doctor", "rig.toml", "--sim", "--fault", "no-reply:spider@0s", "--json"]) == 0
    told = json.loads(capsys.readouterr().out)
    assert {path.name for path in Path().iterdir()} == {"rig.toml", told["file"]}
    assert {"Versions", "VISA", "NI", "Ports", "Timer", "Disk", "Instruments"} <= told["holds"].keys()
    assert any(
        p.startswith("spider: EST? was not answered") and "Likely causes" in p for p in told["problems"]
    )
    text = Path(told["file"]).read_text(encoding="utf-8")
    assert "Traceback" in text and "scanner > b'*IDN?" in text
    assert " io * write" not in text and " io * keep_alive" not in text
    assert "34970A" in replay_trace(told["file"], "rig.toml", "scanner").identities[0]
    assert "EST? was not answered" in replay_trace(told["file"], "rig.toml", "spider").errors[0]

    assert main(["doctor", "--out", told["file"]]) == 2
    assert Path(told["file"]).read_text(encoding="utf-8") == text
    Path("rig.toml").write_text(rig_text().replace("labjack-t7", "labjack"), encoding="utf-8")
    assert main(["doctor", "rig.toml", "--out", "broken.txt"]) == 0
    assert 'did you mean "labjack-t7"' in Path("broken.txt").read_text(encoding="utf-8")


def test_a_replay_notices_a_driver_that_sends_other_bytes_and_refuses_what_is_no_trace(lab):
    lines = ["* new [0.5, []]", "* open", "= open", r"> b'$02M\r'"]
    Path("t.txt").write_text("".join(f"0.000000 lvdts {line}\n" for line in lines), encoding="utf-8")
    with pytest.raises(AssertionError, match=r"the driver sent b'\$01M"):
        replay_trace("t.txt", "rig.toml", "lvdts")
    for wrong, words in (("> __import__('os')", "line 4"), ("* __class__", "is not a call")):
        Path("t.txt").write_text(
            "".join(f"0.000000 lvdts {line}\n" for line in [*lines[:3], wrong]), encoding="utf-8"
        )
        if wrong[0] == "*":
            Path("t.txt").write_text(f"0.000000 lvdts {wrong}\n0.000000 lvdts = open\n", encoding="utf-8")
        with pytest.raises(InputError, match=words):
            replay_trace("t.txt", "rig.toml", "lvdts")
    with pytest.raises(InputError, match="holds no bytes of scanner"):
        replay_trace("t.txt", "rig.toml", "scanner")


def test_a_drivers_traceback_is_kept_once_in_the_runs_log(rehearse, monkeypatch):
    read = Adam4017.read
    monkeypatch.setattr(Adam4017, "read", lambda adam: read(adam) if adam._clock.now() < 3 else 1 / 0)
    run = rehearse(
        rig(instruments=ADAM, channels='tip = { input = "lvdts.0", scale = "10 mm/V" }'), protocol(cycles(20))
    )
    log = (run.folder / "labctl.log").read_text(encoding="utf-8")
    assert log.count("ZeroDivisionError: division by zero") == 1
    assert "test_doctor.py" in log and "ADAM-4017P" in log


def test_a_modules_own_shunt_needs_no_operator_and_measures_the_leads(lab, capsys):
    pytest.importorskip("nidaqmx")
    gauge = 'bridge = "quarter", gauge_factor = 2'
    Path("rig.toml").write_text(
        f'[instruments.daq]\ndriver = "ni-daqmx"\naddress = "cDAQ1"\n[channels]\n'
        f'good = {{ input = "daq.Mod1/ai0", {gauge} }}\n'
        f'high = {{ input = "daq.Mod1/ai1", {gauge}, gain = 1.04 }}\n',
        encoding="utf-8",
    )
    assert main(["shunt", "rig.toml", "good", "high", "--sim", "--json"]) == 0
    good, high = json.loads(capsys.readouterr().out)["channels"]
    # 50 kohm across the 120 ohm completion resistor stands for a gauge that has grown by 120/50000.
    assert good["expected"] == pytest.approx(120 / 50_000 / 2)
    assert (good["verdict"], high["verdict"]) == ("ok", "adjust")
    assert high["gain"] == pytest.approx(1.0, abs=0.002)
    with Path("rig.toml").open("a", encoding="utf-8") as file:
        file.write('force = { input = "daq.Mod2/ai0", scale = "250 kN/(mV/V)" }\n')
    assert main(["shunt", "rig.toml", "good", "force", "--sim"]) == 2
    assert "force is not a strain gauge" in capsys.readouterr().err
