"""Every benchmark, with labctl's peers where they are installed, and each target's verdict.

python benchmarks/run.py [PART ...]     with none named, all of PARTS
"""

import compileall
import json
import os
import platform
import shutil
import subprocess
import sys
import time
from importlib import import_module

from harness import show

from labctl.gui.display import has_display

PARTS = (
    "control",
    "fast",
    "recording",
    "endurance",
    "analysis",
    "window",
    "watching",
    "campaign",
    "twins",
    "kills",
    "fitting",
    "earthquakes",
)
#: A figure, divided by or less another if one is named, and what it must come to.
TARGETS = [
    ("100 Hz: p99 lateness [ms]", "-", "100 Hz: p99 lateness of a bare loop [ms]", "<=", 1),
    ("100 Hz: samples lost", "", "", "<=", 0),
    ("1 kHz: ticks made [%]", "", "", ">=", 99),
    ("1 kHz: ticks made [%]", "/", "1 kHz: ticks made by Crappy [%]", ">=", 1),
    ("1 kHz, busy: ticks made by a bare loop [%]", "-", "1 kHz, busy: ticks made [%]", "<=", 2),
    ("recording in blocks [rows/s]", "/", "recording by PyMeasure [rows/s]", ">=", 25),
    ("recording in blocks [rows/s]", "/", "recording by bare SQLite [rows/s]", ">=", 0.85),
    ("recording by sweeps [rows/s]", "/", "recording by PyMeasure [rows/s]", ">=", 25),
    ("recording by sweeps [rows/s]", "/", "recording by bare SQLite [rows/s]", ">=", 0.85),
    ("example on the virtual clock [times real time]", "", "", ">=", 500),
    ("day: engine memory [MB]", "", "", "<=", 200),
    ("day: analyze memory [MB]", "", "", "<=", 350),
    ("day: record over raw bytes", "", "", "<=", 1.5),
    ("real time: record over raw bytes", "", "", "<=", 1.5),
    ("frames_per_s_10M", "", "", ">=", 30),
    ("latency_p99_ms", "", "", "<=", 150),
    ("open_day_s", "", "", "<=", 1.5),
    ("open_day_with_panels_s", "", "", "<=", 1.5),
    *((f"labctl {name} [s]", "", "", "<=", 0.3) for name in ("--help", "status", "ctl hold")),
    ("web: a day's loop on the page [s]", "", "", "<=", 2),
    ("web: the same, from starting labctl web [s]", "", "", "<=", 2),
    ("web: a day's page, not compressed [MB]", "", "", "<=", 1),
    ("web: p99 lateness with viewers [ms]", "-", "web: p99 lateness without viewers [ms]", "<=", 1),
    ("web: from killing the engine to the alert [s]", "", "", "<=", 10),
    ("million_points_s", "", "", "<=", 0.2),
    ("hysteresis_s", "/", "million_points_s", ">=", 100),
    ("violations", "", "", "<=", 0),
    *((name, "", "", "<=", 0) for name in ("healthy runs that tripped", "overshoots", "false peaks")),
    ("columns within 10 % [%]", "", "", ">=", 80),
    ("slowest fit [CPU s]", "", "", "<=", 30),
    ("Chopra, ideal: worst error [%]", "", "", "<=", 3),
    ("Chopra, rough: worst error [%]", "", "", "<=", 10),
    ("Chopra: false trips", "", "", "<=", 0),
    ("killed response: greatest difference [%]", "", "", "<=", 1),
    ("earthquakes past their bound", "", "", "<=", 0),
    ("greatest loss [s]", "", "", "<=", 0.2),
    ("fast: samples lost", "", "", "<=", 0),
    ("fast: p99 lateness [ms]", "-", "fast: p99 lateness of a bare loop [ms]", "<=", 1),
    ("fast: engine [cores]", "", "", "<=", 0.5),
    ("fast: engine memory [MB]", "", "", "<=", 300),
    ("fast: greatest loss at a kill [s]", "", "", "<=", 0.1),
    ("fast: error of the disk estimate [%]", "", "", "<=", 20),
]


def in_own_process(part):
    """So that one part's threads, imports and memory cannot touch the next."""
    command = [sys.executable, __file__, "--part", part]
    if part in ("control", "fast") and not has_display():
        if not shutil.which("xvfb-run"):
            raise SystemExit(f"The {part} benchmark opens a window: give it a display, or install xvfb.")
        command = ["xvfb-run", "-a", "-s", "-screen 0 1920x1080x24", *command]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()[-1])


def main(parts):
    if parts[:1] == ["--part"]:
        print(json.dumps({name: float(value) for name, value in import_module(parts[1]).measure().items()}))
        return 0
    if not set(parts) <= set(PARTS):
        raise SystemExit(__doc__)
    print(f"{platform.system()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    # As an installation does. Otherwise, where Python may not keep bytecode, every start would compile it.
    for package in ("labctl", "labctl.drivers", "labctl.sim"):
        compileall.compile_dir(import_module(package).__path__[0], quiet=1)
    figures = {}
    for part in parts or PARTS:
        print(f"\n{part}", flush=True)
        began = time.monotonic()
        show(found := in_own_process(part))
        print(f"({part} took {time.monotonic() - began:.0f} s)")
        figures |= found
    print("\ntargets")
    for name, how, other, side, target in TARGETS:
        if name in figures and (not other or other in figures):
            value = figures[name] / figures[other] if how == "/" else figures[name] - figures.get(other, 0)
            met = value <= target if side == "<=" else value >= target
            print(f"{'met' if met else 'MISSED':<8}{value:>9.3g} {side} {target:<5}", name, how, other)
    return 0


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
