import math
import selectors
import signal
import socket
import subprocess
import sys
import threading
import time
import tomllib
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np
import pytest

from labctl.clock import RealClock
from labctl.errors import InputError, InstrumentError
from labctl.rig.connections.links import open_link, split_host
from labctl.rig.interfaces import LinkSpec, Setup
from labctl.rig.load import load_rig, parse_rig
from labctl.sim import emulators
from labctl.sim.connections.cable import Cable
from labctl.sim.serving import ports
from labctl.sim.serving.served_rig import served_text
from labctl.sim.serving.server import serve


def until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def connect(rig, name):
    spec = rig.instruments[name]
    parts = (spec.address, spec.settings, spec.inputs, spec.outputs, spec.period)
    driver = spec.driver_class(Setup(name, *parts, RealClock(), open_link, print))
    driver.open()
    return driver


@contextmanager
def serving(text, out, **options):
    stop = threading.Event()
    thread = threading.Thread(target=serve, args=(parse_rig(text), out), kwargs={"stop": stop, **options})
    thread.start()
    try:
        until((out / "rig.toml").exists)
        yield load_rig(out / "rig.toml")
    finally:
        stop.set()
        thread.join()


@pytest.mark.skipif(sys.platform == "win32", reason="SIGTERM cannot be caught there")
def test_the_command_serves_the_real_drivers_until_it_is_ended(tmp_path, example):
    source, out = tmp_path / "frame.toml", tmp_path / "served"
    source.write_text(example("exterior-joint"), encoding="utf-16")
    process = subprocess.Popen([sys.executable, "-m", "labctl", "sim", source, "--out", out])
    try:
        until((out / "rig.toml").exists)
        rig = load_rig(out / "rig.toml")
        lines = zip(rig.text.splitlines(), example("exterior-joint").splitlines(), strict=True)
        assert [served.split()[0] for served, typed in lines if served != typed] == ["address"] * 3
        io = connect(rig, "io")
        io.write("TDAC0", 0.5)
        io.close()
        with socket.create_connection(split_host(rig.instruments["io"].address)) as killed:
            killed.sendall(b"\0\1\0\0\0")
        for name, count in (("scanner", 30), ("lvdts", 2)):
            driver = connect(rig, name)
            assert np.isfinite(driver.read()[-1].values).sum() == count
            driver.close()
        io = connect(rig, "io")
        assert io.read()[0].values[::2] == pytest.approx([0.5, 0.5], abs=0.005)
        io.close()
        with pytest.raises(InputError, match="another labctl sim is using"):
            serve(load_rig(source), out)
    finally:
        process.send_signal(signal.SIGTERM)
    assert process.wait(30) == 0
    header, *rows = (out / "plant.csv").read_text().splitlines()
    assert header == "time [s],ram.command [mm],ram.position [mm],ram.force [kN]"
    log = np.loadtxt(rows, delimiter=",")
    assert log[-1, 1:3] == pytest.approx([7.62, 7.62], abs=0.01)
    assert 0 <= np.diff(log[:, 0]).min() <= np.diff(log[:, 0]).max() < 0.01  # by the plant's own time


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_reply_longer_than_a_terminals_buffer_arrives_whole():
    cable, sent, received = Cable("x", None, 0), bytes(range(256)) * 1000, b""
    with selectors.SelectSelector() as selector, closing(ports.TerminalPort(cable, selector, None)) as port:
        with closing(open_link(LinkSpec("serial", port.place))) as link:
            cable.replies.append((0.0, sent))
            while port.flush(0.0) < math.inf:
                received += link.read_available()
            assert received + link.read(len(sent) - len(received), 2.0) == sent
        cable.replies.append((0.0, sent))
        assert port.flush(2.0) == math.inf  # nobody listens, so it is let go


def test_serial_instruments_fall_back_to_loopback(tmp_path, example, monkeypatch):
    def missing(*_):
        raise OSError

    monkeypatch.setattr(ports, "TerminalPort", missing)
    with serving(example("exterior-joint"), tmp_path) as rig:
        for name in ("scanner", "lvdts"):
            assert "127.0.0.1" in rig.instruments[name].address
            connect(rig, name).close()


def test_a_fault_fires_at_a_cycle_counted_from_the_plant(tmp_path, plain):
    with serving(plain, tmp_path, faults=["unplug@cycle2+1h"]) as rig:
        io, other = connect(rig, "io"), connect(rig, "io")
        for volts in (1.0, -1.0, 0.0):
            io.write("TDAC0", volts)
            time.sleep(0.05)
            assert other.read()[0].values[2] == pytest.approx(volts, abs=0.005)
        with pytest.raises(InstrumentError):
            io.write("TDAC0", 1.0)
            until(lambda: not io.read())
        with pytest.raises(InstrumentError):
            connect(rig, "io")
        io.close()
        other.close()


def test_what_cannot_be_served_is_refused_and_nothing_is_lost(tmp_path, plain, monkeypatch):
    (tmp_path / "rig.toml").write_text(plain)
    with pytest.raises(InputError, match="is the rig file itself"):
        serve(load_rig(tmp_path / "rig.toml"), tmp_path)
    with pytest.raises(InputError, match="would be overwritten"):
        serve(parse_rig(plain, "other.toml"), tmp_path)
    with pytest.raises(InputError, match="fault of the computer"):
        serve(parse_rig(plain), tmp_path / "out", faults=["stall@1s"])
    monkeypatch.setattr(emulators, "emulator_for", lambda name: None)
    with pytest.raises(InputError, match="no emulator"):
        serve(parse_rig(plain), tmp_path / "out")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("rig.toml", plain)]


@pytest.mark.parametrize(
    "instruments",
    [
        "[instruments] # address = 'x'\nb = {driver='d', address='x'}\na = {driver='d', address='x'}",
        'instruments.a.driver = "d"\ninstruments.a."address"="""x"""\ninstruments.b.driver = "d"',
        '[instruments]\nb = { driver = "d" }\n[instruments.a]\n  driver = "d"',
    ],
)
def test_addresses_are_replaced_however_they_are_written(tmp_path, plain, instruments):
    text = f"channel_sheet = 'gauges.csv' # mine\n{instruments}"
    rig = replace(parse_rig(plain), text=text, file=str(tmp_path / "rig.toml"))
    served = served_text(rig, {"a": "/dev/pts/9", "b": "C:\\b"})
    assert "# mine" in served
    assert tomllib.loads(served) == {
        "channel_sheet": str(tmp_path.resolve() / "gauges.csv"),
        "instruments": {
            "a": {"driver": "d", "address": "/dev/pts/9"},
            "b": {"driver": "d", "address": "C:\\b"},
        },
    }


def test_a_rough_lab_is_served_and_logs_the_specimen_too(tmp_path, plain):
    keys = 'pin_slack = "2 mm"\nframe_stiffness = "20 kN/mm"'
    with serving(f'{plain}[sim]\nconditions = "rough"\n[sim.actuators.ram]\n{keys}', tmp_path) as rig:
        io = connect(rig, "io")
        io.write("TDAC0", 0.5)
        until(lambda: all(io.read()[0].values[0] > 0.48 for _ in range(2)))
        io.close()
    header, *_, last = (tmp_path / "plant.csv").read_text().splitlines()
    row = dict(zip(header.split(","), map(float, last.split(",")), strict=True))
    assert row["ram.force [kN]"] > 5
    lost = row["ram.position [mm]"] - row["ram.specimen [mm]"]
    assert lost == pytest.approx(1 + row["ram.force [kN]"] / 20, abs=1e-4)


def test_a_stream_and_a_growing_file_are_served(tmp_path):
    text = """
    [instruments]
    qx = { driver = "hbm-stream", address = "127.0.0.1" }
    log = { driver = "follow-file", address = "log.dat" }
    [channels]
    displacement = { input = "qx.C1.S1", unit = "in" }
    copy = { input = "log.Axial Displacement" }
    [sim]
    cycling = true
    """
    with serving(text, tmp_path) as rig:
        for name in ("qx", "log"):
            with closing(connect(rig, name)) as driver:
                until(lambda: any(1e-4 < abs(sweep.values[0]) < 0.2 for sweep in driver.read()))
