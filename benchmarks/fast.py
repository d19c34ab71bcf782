"""256 channels at 2 kHz, all calibrated and under limits, with control at 100 Hz and the window open.

python benchmarks/fast.py [SECONDS [KILLS]]

`labctl sim` serves the actuator's T7. A process of its own serves the 256 channels as a DAQ Stream. Each of
its samples carries its own number, so that a lost one shows. It reads /proc, so it needs Linux.
"""

import json
import multiprocessing
import os
import random
import re
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from control import RIG, bare_loop, lateness
from harness import LABCTL, running, served, show, wait_for

from labctl.record.reader import Record
from labctl.record.status import read_status
from labctl.sim.emulators.hbm_stream import frame, meta

CHANNELS, RATE, BLOCK = 256, 2000, 40
#: Channel 0 counts the samples up to this, which a real32 holds exactly.
COUNTER = 500_000


def stream(listener, commands, began):
    """Sends a block of each signal every 20 ms, to one client after another."""
    names = [f"s{n}" for n in range(CHANNELS)]
    noise = np.random.default_rng(0).normal(0, 0.01, (7, CHANNELS, BLOCK)).astype("<f4")
    others = [b"".join(frame(1, n + 1, rows[n].tobytes()) for n in range(1, CHANNELS)) for rows in noise]
    service = {"jsonrpc-http": {"port": commands.getsockname()[1], "httpPath": "/"}}
    while True:
        with listener.accept()[0] as client, suppress(OSError):
            client.sendall(meta(0, "init", {"streamId": "s", "commandInterfaces": service}))
            client.sendall(meta(0, "available", names))
            with commands.accept()[0] as call:
                while not call.recv(65536).endswith(b"}"):
                    pass
                call.sendall(b'HTTP/1.0 200 OK\r\n\r\n{"result": true}')
            count = int((time.time() - began) * RATE)
            for number, name in enumerate(names, 1):
                client.sendall(
                    meta(number, "subscribe", [name])
                    + meta(number, "data", {"pattern": "V", "endian": "little", "valueType": "real32"})
                    + meta(number, "unit", {"unit": "mV/V"})
                    + meta(number, "signalRate", {"samples": RATE, "delta": {"seconds": 1}})
                    + meta(number, "time", {"stamp": {"seconds": 0}})
                )
            while True:
                time.sleep(max(began + (count + BLOCK) / RATE - time.time(), 0))
                counter = (np.arange(count, count + BLOCK) % COUNTER).astype("<f4")
                client.sendall(frame(1, 1, counter.tobytes()) + others[count // BLOCK % 7])
                count += BLOCK


@contextmanager
def fast_rig(folder):
    """Gives the rig file, and the wall time of sample 0."""
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        socket.create_server(("127.0.0.1", 0)) as commands,
        served(RIG.format(rate=100), folder) as rig,
    ):
        began = time.time()
        server = multiprocessing.Process(target=stream, args=(listener, commands, began), daemon=True)
        server.start()
        text = rig.read_text(encoding="utf-8") + 'c0 = { input = "fast.s0", scale = "1" }\n'
        limits = '[[limits]]\nchannel = "c0"\nrange = ["-1", "1e6"]\n'
        for n in range(1, CHANNELS):
            text += f'c{n} = {{ input = "fast.s{n}", bridge = "quarter", gauge_factor = 2.05 }}\n'
            limits += f'[[limits]]\nchannel = "c{n}"\nrange = ["-0.01", "0.01"]\n'
        text += f'[instruments.fast]\ndriver = "hbm-stream"\nscan = "{1000 / RATE} ms"\n'
        text += f'address = "127.0.0.1:{listener.getsockname()[1]}"\n'
        (folder / "fast.toml").write_text(text + limits, encoding="utf-8")
        try:
            yield folder / "fast.toml", began
        finally:
            server.terminate()


def protocol(folder, seconds, size=25):
    """Cycles of ten seconds, with an amplitude of `size` millimetres."""
    text = (
        f'rate = "{size / 2.5} mm/s"\n[[steps]]\ncycles = {max(seconds // 10, 1)}\namplitude = "{size} mm"\n'
    )
    (folder / "p.toml").write_text(text, encoding="utf-8")
    return folder / "p.toml"


def usage(pid):
    """CPU seconds so far, and the greatest memory in MB."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    peak = re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK"), int(peak[1]) / 1000 if peak else 0


def estimate(rig, steps):
    """Preflight's bytes a second."""
    words = [*LABCTL, "check", str(rig), str(steps), "--json"]
    found = json.dumps(json.loads(subprocess.run(words, stdout=subprocess.PIPE, check=True).stdout))
    return float(re.search(r"about ([\d.]+) MB an hour", found)[1]) * 1e6 / 3600


def long_run(folder, rig, seconds):
    run, steps = folder / "run", protocol(folder, seconds)
    expected = estimate(rig, steps)
    with running("run", rig, steps, "--out", run, "--headless", "--unattended") as engine:
        wait_for((run / "engine.json").exists, "the engine")
        with running("view", run) as window:
            looks = [(time.perf_counter(), *usage(engine.pid))]

            def busy():
                if time.perf_counter() > looks[-1][0] + 1:
                    looks.append((time.perf_counter(), *usage(engine.pid)))
                return engine.poll() is None

            bare = bare_loop(0.01, busy)
            if window.poll() is not None:
                raise RuntimeError("the window did not stay open")
            window_memory = usage(window.pid)[1]
    with Record(run) as record:
        if record.status()["state"] != "finished":
            raise RuntimeError(f"the run ended early: {record.status()['reason']}")
        ticks = np.concatenate([piece["ram.command"].time for piece in record.tail(["ram.command"])])
        counter = record.series("c0")["c0"]
        bad = sum(event.kind in ("bad_reading", "gap") for event in record.events())
    lost = ((np.diff(counter.value) - 1) % COUNTER).sum()
    return {
        "fast: samples of each channel": len(counter.value),
        "fast: samples lost": lost + bad + max(ticks[-1] - counter.time[-1] - 0.1, 0) * RATE,
        "fast: p99 lateness [ms]": 1000 * np.percentile(lateness(ticks, 0.01), 99),
        "fast: p99 lateness of a bare loop [ms]": 1000 * np.percentile(lateness(bare, 0.01), 99),
        "fast: engine [cores]": (looks[-1][1] - looks[0][1]) / (looks[-1][0] - looks[0][0]),
        "fast: engine memory [MB]": max(look[2] for look in looks),
        "fast: window memory [MB]": window_memory,
        "fast: error of the disk estimate [%]": 100
        * abs(expected * np.ptp(ticks) / (run / "record.sqlite").stat().st_size - 1),
    }


def kills(folder, rig, began, count):
    """The loss is from the last recorded sample's own time, at the source, to the kill."""
    draw, lost = random.Random(0), []
    for number in range(count):
        run = folder / f"killed-{number}"
        steps = protocol(folder, 60, size=1)  # each run starts where the last was killed
        with running("run", rig, steps, "--out", run, "--headless", "--unattended") as engine:
            wait_for((run / "engine.json").exists, "the engine")
            wait_for(lambda run=run: read_status(run)[0]["state"] == "running", "the start")
            time.sleep(draw.uniform(0.5, 1.5))
            killed = time.time()
            engine.kill()
        with Record(run) as record:
            last = record.series("c0")["c0"].value[-1]
        lost.append(((killed - began) * RATE - last) % COUNTER / RATE)
    if not lost:
        return {}
    return {
        "fast: median loss at a kill [s]": np.median(lost),
        "fast: greatest loss at a kill [s]": max(lost),
    }


def measure(seconds=600, count=20):
    with tempfile.TemporaryDirectory() as scratch, fast_rig(folder := Path(scratch)) as (rig, began):
        return kills(folder, rig, began, count) | long_run(folder, rig, seconds)


if __name__ == "__main__":
    show(measure(*map(int, sys.argv[1:])))
