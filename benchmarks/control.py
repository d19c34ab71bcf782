"""The control loop in real time, with calibration, guard and recording on."""

import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from harness import running, served, show, wait_for

from labctl.clock import RealClock
from labctl.engine.hardware.connected_rig import ConnectionOptions
from labctl.engine.start.request import Request
from labctl.engine.start.session import open_session
from labctl.record.reader import Record
from labctl.rig.load import parse_rig
from labctl.sequence.protocol import Origin, Protocol

SECONDS = 30
RIG = """
control_rate = "{rate} Hz"
[instruments.io]
driver = "labjack-t7"
address = "127.0.0.1:502"
[actuators.ram]
driver = "analog-servo"
output = "io.TDAC0"
readback = "io.AIN2"
scale = "10 mm/V"
displacement = "displacement"
force = "force"
stroke = ["-90 mm", "90 mm"]
max_rate = "20 mm/s"
[[limits]]
channel = "force"
range = ["-190 kN", "190 kN"]
[channels]
displacement = {{ input = "io.AIN0", scale = "10 mm/V" }}
force = {{ input = "io.AIN1", scale = "20 kN/V" }}
"""
PROTOCOL = f'rate = "10 mm/s"\n[[steps]]\ncycles = {SECONDS // 10}\namplitude = "25 mm"\n'
CRAPPY = """
import sys, crappy
if __name__ == "__main__":
    ramp = {"type": "Ramp", "speed": 0.01, "condition": "delay=" + sys.argv[2], "init_value": 0}
    source = crappy.blocks.Generator([ramp], freq=1000, spam=True, end_delay=0, debug=None)
    machine = crappy.blocks.FakeMachine(mode="position", freq=1000, debug=None)
    crappy.link(source, machine)
    recorder = crappy.blocks.Recorder(sys.argv[1], delay=0.05, debug=None)
    crappy.link(machine, recorder)
    crappy.start(log_level=None, no_raise=True)
"""


def wide_rig():
    """256 channels: two on the T7 at every tick, and the rest on four Modbus racks, ten times a second."""
    channels, racks = "", ""
    for rack, count in enumerate((64, 64, 63, 63)):
        racks += f'[instruments.rack{rack}]\ndriver = "modbus"\naddress = "127.0.0.1:{5020 + rack}"\n'
        racks += 'scan = "0.1 s"\n'
        for n in range(count):
            racks += f'registers.r{n} = {{ address = {n}, type = "int16", scale = "1 mV" }}\n'
            channels += f'c{rack}_{n} = {{ input = "rack{rack}.r{n}", scale = "10 mm/V" }}\n'
    return RIG.format(rate=100) + channels + racks


def lateness(times, period):
    """How long after its due time each tick began. A loop that has missed ticks takes up the grid again."""
    due, late = times[0], []
    for now in times:
        late.append(now - due)
        due += period * (1 + int((now - due) / period))
    return np.array(late)


def bare_loop(period, busy):
    times, due = [], time.perf_counter()
    while busy():
        times.append(now := time.perf_counter())
        due += period * (1 + int((now - due) / period))
        time.sleep(max(due - time.perf_counter(), 0))
    return np.array(times)


def over_real_links():
    """The bare loop runs meanwhile, so that both meet the same load."""
    with tempfile.TemporaryDirectory() as scratch, served(wide_rig(), folder := Path(scratch)) as rig:
        (folder / "p.toml").write_text(PROTOCOL, encoding="utf-8")
        run = folder / "run"
        with running("run", rig, folder / "p.toml", "--out", run, "--headless", "--unattended") as engine:
            wait_for((run / "engine.json").exists, "the engine")
            with running("view", run) as window:
                bare = bare_loop(0.01, lambda: engine.poll() is None)
                if window.poll() is not None:
                    raise RuntimeError("the window did not stay open")
        with Record(run) as record:
            rows = {stream.name: record.raw(number) for number, stream in record.streams.items()}
            ticks, state = rows["(control)"][:, 0], record.status()["state"]
    if state != "finished":
        raise RuntimeError(f"the run {state}")
    due = (ticks[-1] - ticks[0]) / 0.1
    return {
        "100 Hz: p99 lateness [ms]": 1000 * np.percentile(lateness(ticks, 0.01), 99),
        "100 Hz: p99 lateness of a bare loop [ms]": 1000 * np.percentile(lateness(bare, 0.01), 99),
        "100 Hz: ticks made [%]": 100 * (len(ticks) - 1) / round((ticks[-1] - ticks[0]) / 0.01),
        "100 Hz: samples lost": len(ticks)
        - len(rows["io"])
        + sum(np.isnan(table).sum() for table in rows.values()),
        "100 Hz: slow sweeps made [%]": 100 * min(len(rows[f"rack{n}"]) for n in range(4)) / due,
    }


def at_one_kilohertz(name):
    """The emulated T7 takes as long over each exchange as it would on Ethernet."""
    request = Request(
        parse_rig(RIG.format(rate=1000)),
        Protocol(Origin("p", PROTOCOL)),
        ConnectionOptions(True, clock=RealClock()),
        True,
    )
    with tempfile.TemporaryDirectory() as scratch, open_session(request, Path(scratch, "run")) as session:
        loop, task = session.start()
        loop.begin(unattended=True)
        start, status = loop.now, loop.run(task)
    if status["state"] != "finished":
        raise RuntimeError(status["reason"])
    end = time.perf_counter() + SECONDS
    bare = bare_loop(0.001, lambda: time.perf_counter() < end)
    return {
        f"{name}: ticks made [%]": (status["ticks"] - 1) / (status["time"] - start) / 10,
        f"{name}: ticks made by a bare loop [%]": len(bare) / SECONDS / 10,
    }


def beside_a_busy_process():
    """The engine, and then the bare loop, each while another process keeps one core busy."""
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
        try:
            return at_one_kilohertz("1 kHz, busy")
        finally:
            busy.terminate()


def crappy_at_one_kilohertz():
    with tempfile.TemporaryDirectory() as scratch:
        script, table = Path(scratch, "peer.py"), Path(scratch, "rows.csv")
        script.write_text(CRAPPY, encoding="utf-8")
        subprocess.run([sys.executable, script, table, str(SECONDS)], check=True, timeout=SECONDS + 60)
        times = np.genfromtxt(table, delimiter=",", names=True)["ts"]
    return {"1 kHz: ticks made by Crappy [%]": (len(times) - 1) / np.ptp(times) / 10}


def measure():
    figures = over_real_links() | at_one_kilohertz("1 kHz") | beside_a_busy_process()
    return figures | (crappy_at_one_kilohertz() if find_spec("crappy") else {})


if __name__ == "__main__":
    show(measure())
