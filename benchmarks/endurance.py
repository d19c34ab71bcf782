"""Whole commands: start-up, the example on the virtual clock, and a simulated day. Memory needs Linux."""

import re
import statistics
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from subprocess import DEVNULL

from harness import EXAMPLE, running, show, timed, wait_for

from labctl.record.reader import Record
from labctl.record.status import read_status

FLAT_OUT = ("--sim", "--speed", "max", "--headless", "--unattended")
#: Each cycle takes about 290 s, scans included.
DAY = 'rate = "0.4 mm/s"\n[[steps]]\ncycles = 300\namplitude = "28 mm"\n'


def memory_of(child):
    """Resident megabytes, twice a second until it ends."""
    sizes = []
    while child.poll() is None:
        with suppress(OSError, TypeError):
            text = Path(f"/proc/{child.pid}/status").read_text(encoding="utf-8")
            sizes.append(int(re.search(r"VmRSS:\s*(\d+)", text)[1]) / 1000)
        time.sleep(0.5)
    if child.returncode:
        raise RuntimeError(f"{child.args} ended with status {child.returncode}")
    return sizes or [float("nan")]


def start_up(folder):
    with running(
        "run",
        EXAMPLE / "rig.toml",
        EXAMPLE / "protocol.toml",
        "--out",
        folder,
        "--sim",
        "--wait",
        stderr=DEVNULL,
    ):
        wait_for((folder / "engine.json").exists, "the engine")
        commands = {"--help": ["--help"], "status": ["status", folder], "ctl hold": ["ctl", folder, "hold"]}
        times = {name: statistics.median(timed(*words) for _ in range(9)) for name, words in commands.items()}
    return {f"labctl {name} [s]": seconds for name, seconds in times.items()}


def example(folder):
    files = EXAMPLE / "rig.toml", EXAMPLE / "protocol.toml"
    seconds = statistics.median(timed("run", *files, "--out", folder / str(n), *FLAT_OUT) for n in range(5))
    return {"example on the virtual clock [times real time]": read_status(folder / "0")[0]["time"] / seconds}


def day(folder):
    folder.mkdir()
    (folder / "day.toml").write_text(DAY, encoding="utf-8")
    run = folder / "run"
    with running("run", EXAMPLE / "rig.toml", folder / "day.toml", "--out", run, *FLAT_OUT) as engine:
        sizes = memory_of(engine)
    with Record(run) as record:
        raw, hours = record.block_bytes(0, record.last_block()), record.status()["time"] / 3600
    start = time.perf_counter()
    with running("export", run, folder / "day.csv") as export:
        exporting = max(memory_of(export))
    export_time = time.perf_counter() - start
    with running("analyze", run, "--json", stderr=DEVNULL) as analysis:
        analyzing = max(memory_of(analysis))
    with running("report", run, "--out", folder / "day.html", stderr=DEVNULL) as report:
        reporting = max(memory_of(report))
    return {
        "day: length [h]": hours,
        "day: engine memory [MB]": max(sizes),
        "day: its growth after the first tenth [MB]": max(sizes) - sizes[len(sizes) // 10],
        "day: record over raw bytes": (run / "record.sqlite").stat().st_size / raw,
        "day: export to CSV [s]": export_time,
        "day: export memory [MB]": exporting,
        "day: analyze memory [MB]": analyzing,
        "day: report memory [MB]": reporting,
    }


def measure():
    with tempfile.TemporaryDirectory() as scratch:
        return (
            start_up(Path(scratch, "ready")) | example(Path(scratch, "example")) | day(Path(scratch, "day"))
        )


if __name__ == "__main__":
    show(measure())
