"""Pseudo-dynamic tests in simulation: Chopra's El Centro peaks, kills, and a campaign of faults.

python benchmarks/earthquakes.py [chopra] [kills] [faults]

The first needs LABCTL_SAMPLE_DATA to name the folder that holds elcentro_1940_ns.csv.
"""

import json
import math
import os
import random
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from harness import EXAMPLE, LABCTL, show
from twin_scenarios import Day, Lab, draw_day, draw_fault, draw_lab
from twins import Run, cannot_be_told, overshoot

from labctl import InputError
from labctl.record.hybrid_responses import read_responses
from labctl.record.reader import Record
from labctl.rig.load import parse_rig
from labctl.testing import simulate

COLUMN = EXAMPLE.with_name("earthquake")
#: Chopra, Dynamics of Structures, sections 6.4 and 7.4: period, damping, yield force over weight, inches.
CHOPRA = [
    (0.5, 0.02, None, 2.67),
    (1.0, 0.02, None, 5.97),
    (2.0, 0.02, None, 7.47),
    (0.5, 0.05, 0.4594, 1.62),
    (0.5, 0.05, 0.2297, 1.75),
    (0.5, 0.05, 0.1148, 2.07),
]


def chopra_error(folder, motion, case, rough, seed):
    """The peak of the plant's specimen over Chopra's, less 1; None if the test tripped."""
    period, damping, strength, inches = case
    weight = 100 / strength if strength else 100 / (inches * 0.0254 * (2 * math.pi / period) ** 2 / 9.80665)
    stiffness = weight / 9806.65 * (2 * math.pi / period) ** 2
    rig = (COLUMN / "rig.toml").read_text(encoding="utf-8").partition("# An invented")[0]
    rig = rig.replace("150 mm", "250 mm").replace('"15 mm/V"', '"26 mm/V"').replace("15 mm/s", "40 mm/s")
    rig += f'[sim]\nconditions = "{"rough" if rough else "ideal"}"\n[sim.specimen]\n'
    rig += 'model = "bilinear"\nhardening = 0\n' if strength else 'model = "elastic"\n'
    rig += f'yield_force = "100 kN"\nyield_displacement = "{100 / stiffness} mm"'
    (folder / "protocol.toml").write_text(
        f'[[steps]]\nearthquake = {json.dumps(str(motion))}\nmass = "{weight} kN/g"\ndamping = {damping}\n'
        f'stiffness = "{stiffness} kN/mm"\nbound = "{1.25 * inches} in"\nrate = "30 mm/s"\n'
        + ('measure = "top"' if rough else "")
    )
    run = simulate(parse_rig(rig), folder / "protocol.toml", folder / "run", seed=seed)
    if run.state != "finished":
        print(f"{case}, seed {seed}: {run.reason}", file=sys.stderr)
        return None
    return run.plant()[f"ram.{'specimen' if rough else 'position'} [mm]"].abs().max() / 25.4 / inches - 1


def chopra(seeds=3):
    if not (data := os.environ.get("LABCTL_SAMPLE_DATA")):
        return {}
    errors = {False: [], True: []}
    for number, case in enumerate(CHOPRA):
        for rough, seed in [(False, 0), *((True, seeds * number + seed) for seed in range(seeds))]:
            with tempfile.TemporaryDirectory() as folder:
                error = chopra_error(Path(folder), Path(data, "elcentro_1940_ns.csv"), case, rough, seed)
            print(case, "rough" if rough else "ideal", seed, error and f"{error:+.1%}", file=sys.stderr)
            errors[rough].append(error)
    return {
        "Chopra, ideal: worst error [%]": 100 * max(abs(error or 0) for error in errors[False]),
        "Chopra, rough: worst error [%]": 100 * max(abs(error or 0) for error in errors[True]),
        "Chopra: false trips": (errors[False] + errors[True]).count(None),
    }


def targets(folder):
    if not (folder / "record.sqlite").exists():
        return np.empty(0)
    with Record(folder) as record:
        tests = read_responses(record)
    return tests[0].column("target")[:, 0] if tests else np.empty(0)


def kills(count=5):
    """The example's process is killed at several time steps, and resumed each time."""
    flags = ["--sim", "--speed", "150", "--headless", "--unattended"]
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with tempfile.TemporaryDirectory() as scratch:
        files = [COLUMN / "rig.toml", COLUMN / "protocol.toml"]
        whole = targets(simulate(*files, Path(scratch, "whole")).folder)
        folder = Path(scratch, "killed")
        words = ["run", *files, "--out", folder]
        killed = 0
        for step in sorted(random.Random(1).sample(range(50, len(whole) - 100), count)):
            with subprocess.Popen([*LABCTL, *words, *flags], **quiet) as child:
                before = len(targets(folder))
                while child.poll() is None and len(targets(folder)) <= max(step, before):
                    time.sleep(0.1)
                killed += child.poll() is None
                child.kill()
            words = ["resume", folder]
        subprocess.run([*LABCTL, *words, *flags], check=True, **quiet)
        difference = np.abs(targets(folder) - whole).max() / np.abs(whole).max()
    return {"earthquake kills": killed, "killed response: greatest difference [%]": 100 * difference}


def draw_earthquake(seed):
    """One of the twin campaign's labs, with a part of the example's motion in place of its cycles.

    None where that lab steers on a rotation. Also gives the step's bound, in mm.
    """
    lab = draw_lab(seed)
    if lab.measure == "rotation":
        return None
    draw = random.Random(f"earthquake {seed}")
    period = draw.uniform(0.4, 0.8)
    stiffness = lab.yield_force / lab.yield_displacement
    mass = stiffness * 1e3 * (period / 2 / math.pi) ** 2
    start = round(draw.uniform(1, 3.5), 1)
    peak = draw.uniform(0.4, 1.2) * lab.yield_force / mass
    bound = 5 * lab.yield_displacement
    kept = [line for line in lab.protocol.splitlines() if re.match("rate|measure", line)]
    lab.force_targets = True  # the force decides where an earthquake goes
    if lab.axial:
        kept += re.findall(r"\[axial\]\n.*", lab.protocol)
    motion = f'file = {json.dumps(str(COLUMN / "motion.csv"))}, start = "{start} s", end = "{start + 1.6} s"'
    lab.protocol = "\n".join(kept) + (
        f'\n[[steps]]\nearthquake = {{ {motion}, peak = "{peak} m/s^2" }}\nmass = "{mass} t"\n'
        f'damping = 0.05\nstiffness = "{1.5 * stiffness} kN/mm"\nbound = "{bound} mm"\n'
        f'integrator = "{draw.choice(["explicit-newmark", "alpha-os"])}"\n'
    )
    lab.protocol += 'axes = ["x", "y"]\ninfluence = [1, 0.6]\n' if lab.layout == "two-way" else ""
    lab.protocol += '[[steps]]\naxial = "off"\n' if lab.axial else ""
    return lab, bound


def play(lab: Lab, orders, faults):
    """None if preflight refuses. A run that the operator stopped is resumed."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "protocol.toml").write_text(lab.protocol, encoding="utf-8")
        options = {"seed": lab.seed, "faults": faults, "commands": orders or None}
        try:
            part = simulate(parse_rig(lab.rig), Path(folder, "protocol.toml"), Path(folder, "run"), **options)
        except InputError:
            return None
        logs = [part.plant()]
        if part.state == "stopped" and not part.events("trip"):
            part = part.resume()
            logs.append(part.plant())
        plant = {name: np.concatenate([log[name] for log in logs]) for name in logs[0]}
        return Run(plant, part.events(), part.state)


def judge_seed(seed, faults=4):
    counts = Counter()
    if (drawn := draw_earthquake(seed)) is None:
        return counts
    lab, bound = drawn
    # These orders leave the response as it is, wherever a fault's delay makes them fall.
    harmless = ("hold", "continue", "scan", "note x", "stop")
    orders = [(when, text) for when, text in draw_day(lab).orders if text in harmless]
    twin = play(lab, orders, [])
    counts["healthy earthquakes"] += 1
    if twin is None or twin.of("trip") or twin.state != "finished":
        counts["healthy earthquakes that tripped"] += 1
        print(f"seed {seed}: healthy: {twin and [trip.text for trip in twin.of('trip')]}", file=sys.stderr)
        return counts
    for number in range(faults):
        fault, when, duration = draw_fault(lab, number, twin.plant["time [s]"][-1])
        run = play(lab, orders, [f"{fault}@{when}s{duration}"])
        counts["faulted earthquakes"] += 1
        if run is None:
            continue
        counts["faulted earthquakes that held"] += bool(run.of("trip"))
        by_itself = fault.partition(":")[2] in (*lab.rams, "jack")
        farthest = max(np.abs(run.plant[f"{ram}.specimen [mm]"]).max() for ram in lab.rams)
        counts["earthquakes past their bound"] += bool(farthest > bound and not by_itself)
        text = overshoot(lab, Day(), run, [twin], by_itself)
        if kind := cannot_be_told(lab, twin, fault, when):
            counts[f"earthquakes with {kind}"] += 1
            counts[f"earthquakes with {kind}: overshoots"] += bool(text)
        elif text:
            counts["earthquakes past their twin"] += 1
            print(f"seed {seed}: {fault}@{when}s{duration}: {text}", file=sys.stderr)
    return counts


def faults(seeds=50, first=0):
    counts = Counter()
    for seed in range(first, first + seeds):
        counts.update(judge_seed(seed))
    failures = (
        "healthy earthquakes that tripped",
        "earthquakes past their bound",
        "earthquakes past their twin",
    )
    return dict(counts) | {name: counts[name] for name in failures}


def measure():
    return chopra() | kills() | faults()


if __name__ == "__main__":
    parts = {"chopra": chopra, "kills": kills, "faults": faults}
    for name in sys.argv[1:] or parts:
        show(parts[name]())
