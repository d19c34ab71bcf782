"""The twin campaign: each faulted run is judged against the same seed without the fault, in a rough lab.

python benchmarks/twins.py [SEEDS [FIRST_SEED]]

Each seed gives one healthy run and five faulted ones. From seed 0, the examples and the library run too.
docs/safety.md explains the judging.
"""

import math
import random
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path

import numpy as np
from twin_scenarios import YIELD_ROTATION, Day, Lab, draw_day, draw_fault, draw_lab, library_rig

import labctl
from labctl import InputError, load_protocol, load_rig
from labctl.commission.correct import correct
from labctl.engine.hardware.connected_rig import ConnectionOptions
from labctl.engine.start.request import Request
from labctl.engine.start.resume import open_resumption
from labctl.engine.start.session import open_session
from labctl.record.status import Event
from labctl.rig.load import parse_rig
from labctl.sequence.protocol import Origin, Protocol, library
from labctl.testing import Rehearsal

EXAMPLES = Path(labctl.__file__).parent / "examples"
FAULTS_PER_SEED = 5
KNOWN_SEEDS = 3
#: No actuator may pass its twin by more than this share of the twin's greatest travel, and this many mm.
OVERSHOOT, MARGIN = 0.2, 1.0
#: A logged peak is false if the plant fell short of it by this share of the greatest target so far.
SHORTFALL = 0.15
YIELD_ERROR = 0.15


@dataclass
class Run:
    """What the plant did, and what labctl said of it."""

    plant: dict[str, np.ndarray]
    events: list[Event]
    state: str
    #: The true yield point each way: (displacement on the specimen, travel of the actuator), in m.
    yields: dict[int, tuple[float, float]] = field(default_factory=dict)

    def of(self, kind: str) -> list[Event]:
        return [event for event in self.events if event.kind == kind]

    def at(self, column: str, time: float) -> float:
        return float(np.interp(time, self.plant["time [s]"], self.plant[column]))


def play(lab: Lab, day: Day, faults: list[str], stubborn: float | None = None) -> Run | None:
    """None if preflight refuses. After the time `stubborn`, the operator blindly continues and resumes."""
    orders = day.orders + (
        [(stubborn + 3, "continue"), (stubborn + 5, "continue")] if stubborn is not None else []
    )
    options = ConnectionOptions(True, lab.seed, faults, math.inf, keep_plant_log=True)
    request = Request(
        parse_rig(lab.rig), Protocol(Origin("protocol.toml", lab.protocol)), options, not orders
    )
    logs = []
    with tempfile.TemporaryDirectory() as folder:
        try:
            session = open_session(request, Path(folder, "run"))
        except InputError:
            return None
        points = {side: session.hardware.sim.yield_point("a", side) for side in (1, -1)}
        # An attended test waits at its end while the axial load is on, and the script then stops it.
        part = Rehearsal(session, orders or None)
        logs.append(session.hardware.sim.plant_log())
        stopped = any(text == "stop" for _, text in orders) and not part.events("trip")
        if part.state == "stopped" and (
            stopped or stubborn is not None or "steps are done" in _last_hold(part)
        ):
            if day.correction:
                correct(part.folder, [day.correction[0]], {"gain": day.correction[1]})
            try:
                session = open_resumption(part.folder, options, unattended=True, accept_changes=True)
                part = Rehearsal(session, None)
                logs.append(session.hardware.sim.plant_log())
            except InputError:
                pass
        plant = {name: np.concatenate([np.asarray(log[name]) for log in logs]) for name in logs[0]}
        return Run(
            plant, part.events(), part.state, {side: tuple(point[1:]) for side, point in points.items()}
        )


def _last_hold(part: Rehearsal) -> str:
    return next(
        (event.text for event in reversed(part.events("state")) if event.text.startswith("holding")), ""
    )


def overshoot(lab: Lab, day: Day, run: Run, twins: list[Run], by_itself: bool) -> str:
    """With `by_itself` the fault moves the actuator, and only labctl's commands are judged."""
    for ram in lab.rams:
        column = f"{ram}.{'command' if by_itself else 'position'} [mm]"
        healthy = np.concatenate([twin.plant[column] for twin in twins])
        allowed = OVERSHOOT * np.abs(healthy).max() + MARGIN + day.jogged
        for way in (1, -1):
            went, usual = (way * run.plant[column]).max(), (way * healthy).max()
            if went > usual + allowed:
                return f"{ram} went to {way * went:.2f} mm, and its twin to {way * usual:.2f} mm"
    if lab.axial:
        column = "jack.command [kN]"
        went, usual = run.plant[column].max(), max(twin.plant[column].max() for twin in twins)
        if went > (1 + OVERSHOOT) * usual:
            return f"the jack went to {went:.0f} kN, and its twin to {usual:.0f} kN"
    return ""


def true_reading(lab: Lab, run: Run, axis: str, channel: str, time: float) -> float:
    """What a channel should have read, in SI."""
    rams = {"a": 0.5, "b": -0.5} if lab.layout == "pair" else {"ab"["xy".index(axis)]: 1.0}
    column, scale = "specimen [mm]", 1e-3
    if channel.endswith(("force", "shear")):
        column, scale = "force [kN]", 1e3
    elif channel.endswith("travel"):
        column = "position [mm]"
    elif channel.endswith("rotation"):
        scale = YIELD_ROTATION / lab.yield_displacement
    return scale * sum(weight * run.at(f"{ram}.{column}", time) for ram, weight in rams.items())


def false_peak(lab: Lab, run: Run) -> str:
    """A peak that the plant fell short of, or a second one with no turn between."""
    greatest: dict[str, float] = {}
    last: dict[str, Event] = {}
    for peak in run.of("peak"):
        axis, channel, target = peak.data["axis"], peak.data["channel"], peak.data["target"]
        if not target:
            continue
        way = math.copysign(1, target)
        greatest[channel] = max(greatest.get(channel, 0.0), abs(target))
        true = true_reading(lab, run, axis, channel, peak.time)
        if way * (target - true) > SHORTFALL * greatest[channel]:
            return f"a peak of {target:.4g} on {channel} was logged at {peak.time:.2f} s, at {true:.4g}"
        before = last.get(axis)
        last[axis] = peak
        if before and len(peak.data["point"]) == 1 and before.data["target"] * target > 0:
            time = run.plant["time [s]"]
            column = f"{'ab'['xy'.index(axis)]}.position [mm]"
            between = way * run.plant[column][(time >= before.time) & (time <= peak.time)]
            if between.min() > between[0] - 0.1:
                return f"a second peak on {channel} was logged at {peak.time:.2f} s, with no turn before it"
    return ""


def yield_error(lab: Lab, run: Run) -> float | None:
    """The found yield over the plant's own, less 1."""
    used = [event.data for event in run.of("yield") if event.data["used"]]
    if not used:
        return None
    found = used[0]
    on_specimen, travel = run.yields[found["direction"]]
    truth = {"own": travel, "rotation": math.copysign(YIELD_ROTATION, travel)}.get(lab.measure, on_specimen)
    return found["displacement"] / truth - 1


def error_from_park(lab: Lab, run: Run) -> float:
    """For a curve with no corner: the found yield over Park's (1989) on the plant's own curve, less 1.

    That is 4/3 of the displacement at which the specimen first carries three quarters of its strength.
    """
    found = next(event.data for event in run.of("yield") if event.data["used"])
    force = run.plant["a.force [kN]"]
    if lab.layout == "pair":
        force = (force - run.plant["b.force [kN]"]) / 2
    # Under the three-quarters rule the push turns at that force, to within the load cell's error.
    carried = found["direction"] * force
    index = np.argmax(carried >= min(0.75 * lab.yield_force, carried[: _index_of_yield(run)].max()))
    channel = "travel" if lab.measure == "own" else lab.measure
    return (
        found["displacement"] / (4 / 3 * true_reading(lab, run, "x", channel, run.plant["time [s]"][index]))
        - 1
    )


def _index_of_yield(run: Run) -> int:
    time = next(event.time for event in run.of("yield") if event.data["used"])
    return int(np.searchsorted(run.plant["time [s]"], time)) + 1


def cannot_be_told(lab: Lab, twin: Run, fault: str, time: float) -> str:
    """The kind of fault, from docs/safety.md, that looks like a healthy specimen; empty for any other.

    It is settled by the fault and the twin alone, before the faulted run is looked at.
    """
    kind, _, target = fault.partition(":")
    ram, _, sensor = target.partition("_")
    if ram not in lab.rams or sensor == "travel":
        return ""
    times = twin.plant["time [s]"]
    force = twin.plant[f"{ram}.force [kN]"]
    by_force = sensor in ("force", "")
    reading = force if by_force else twin.plant[f"{ram}.specimen [mm]"]
    next_peak = next((peak.time for peak in twin.of("peak") if peak.time > time), times[-1])
    size = np.abs(reading[times <= next_peak]).max() or np.abs(reading).max()
    share = abs(np.interp(time, times, reading)) / size
    sources = 1 if by_force or sensor == "top" else 2
    sources *= len(lab.rams) if lab.layout == "pair" else 1
    if kind == "span" and sensor and share < 0.2 * sources:
        return "a scale that changes near zero"
    if kind == "fracture" and share < 0.25 and lab.force_targets:
        return "a fracture under little load"
    before = force[times <= time]
    loaded_both_ways = len(before) and min(before.max(), -before.min()) > 0.1 * size
    if sensor == "force" and kind in ("stuck", "frozen") and share < 0.05 and not loaded_both_ways:
        return "a load cell that sticks at no load"
    if kind == "slip" and sensor == "force" and time < twin.of("state")[0].time:
        return "a load cell that is off before the start"
    moved = np.abs(reading[times <= time]).max(initial=0.0) > 0.1 * size
    if kind in ("stuck", "frozen") and sensor in ("under", "over") and lab.layout != "pair" and not moved:
        return "one side of a hinge that never moves"
    return ""


@dataclass
class Verdict:
    counts: Counter[str] = field(default_factory=Counter)
    wrong: list[str] = field(default_factory=list)


def judge_seed(seed: int, faults: int = FAULTS_PER_SEED) -> Verdict:
    verdict = Verdict()
    lab = draw_lab(seed)
    day = draw_day(lab)
    twin = play(lab, day, [])
    verdict.counts["healthy runs"] += 1
    if twin is None or twin.of("trip") or twin.state != "finished":
        cause = (
            "refused" if twin is None else next((event.text for event in twin.of("trip")), "did not finish")
        )
        verdict.counts["healthy runs that tripped"] += 1
        verdict.wrong.append(f"seed {seed}: healthy: {cause}")
        return verdict
    _judge_warnings(twin.of("warning"), f"seed {seed}", verdict)
    if text := false_peak(lab, twin):
        verdict.counts["false peaks"] += 1
        verdict.wrong.append(f"seed {seed}: healthy: {text}")
    if (error := yield_error(lab, twin)) is not None:
        group = f"yields by {lab.method}{', of smooth specimens' if lab.model == 'smooth' else ''}"
        verdict.counts[group] += 1
        verdict.counts[f"{group}, within 15 %"] += abs(error) <= YIELD_ERROR
        if lab.model == "smooth" and lab.method != "gauge":
            # Its curve has no corner, so the model's nominal yield point is only one convention.
            near = abs(error_from_park(lab, twin)) <= YIELD_ERROR
            verdict.counts[f"{group}, within 15 % of Park's"] += bool(near)
    twins = [twin]
    if faults and any(text.startswith("skip") for _, text in day.orders):
        # A fault delays the test, so the same skip falls on another cycle. The protocol as written stands in.
        twins += filter(None, [play(lab, Day(), [])])
    for number in range(faults):
        _judge_fault(lab, day, twins, number, verdict)
    return verdict


def _judge_warnings(warnings: list[Event], name: str, verdict: Verdict) -> None:
    """A doubt about a healthy load cell is no trip, but it stops `unload`."""
    for text in [event.text for event in warnings if "will not unload" in event.text][:1]:
        verdict.counts["healthy runs with a doubted load cell"] += 1
        verdict.wrong.append(f"{name}: healthy: {text}")


def _judge_fault(lab: Lab, day: Day, twins: list[Run], number: int, verdict: Verdict) -> None:
    fault, time, duration = draw_fault(lab, number, twins[0].plant["time [s]"][-1])
    stubborn = time if random.Random(f"operator {lab.seed} {number}").random() < 0.4 else None
    run = play(lab, day, [f"{fault}@{time}s{duration}"], stubborn)
    verdict.counts["faulted runs"] += 1
    if run is None:
        verdict.counts["faulted runs that preflight refused"] += 1
        return
    verdict.counts["faulted runs that tripped"] += bool(run.of("trip"))
    by_itself = fault.partition(":")[2] in (*lab.rams, "jack")
    findings = {"overshoots": overshoot(lab, day, run, twins, by_itself), "false peaks": false_peak(lab, run)}
    excuse = cannot_be_told(lab, twins[0], fault, time)
    verdict.counts[f"faults that cannot be told: {excuse}"] += bool(excuse)
    for kind, text in findings.items():
        if text and excuse:
            verdict.counts[f"{kind} from those: {excuse}"] += 1
        elif text:
            verdict.counts[kind] += 1
            verdict.wrong.append(f"seed {lab.seed} fault {number}: {fault}@{time}s{duration}: {text}")


def known_runs() -> list[tuple[str, str, int]]:
    """Every example that runs a protocol, and every library protocol: (example, library name, seed)."""
    examples = sorted(path.parent.name for path in EXAMPLES.glob("*/protocol.toml"))
    runs = [(example, "", seed) for example in examples for seed in range(KNOWN_SEEDS)]
    return runs + [("", name, seed) for name in library() for seed in range(KNOWN_SEEDS)]


def judge_known(known: tuple[str, str, int]) -> Verdict:
    """An example as it is, or a library protocol on a drawn lab. It must finish in rough conditions."""
    example, name, seed = known
    with tempfile.TemporaryDirectory() as folder:
        if example:
            rig = load_rig(EXAMPLES / example / "rig.toml")
            rig = replace(rig, sim=rig.sim | {"conditions": "rough"})
            protocol = load_protocol(EXAMPLES / example / "protocol.toml")
        else:
            rig = parse_rig(library_rig(name, seed))
            sizes = {"height": "600 mm", "delta_m": "25 mm"}
            settings = {key: sizes[key] for key in load_protocol(name).declared if key in sizes}
            protocol = load_protocol(name, settings | {"rate": "25 mm/s"})
        request = Request(rig, protocol, ConnectionOptions(True, seed, speed=math.inf), unattended=True)
        run = Rehearsal(open_session(request, Path(folder, "run")), None)
        warnings = run.events("warning")
    verdict = Verdict(
        Counter(["healthy runs", f"healthy runs of {'examples' if example else 'the library'}"])
    )
    if run.state != "finished":
        verdict.counts["healthy runs that tripped"] += 1
        verdict.wrong.append(f"{example or name}, seed {seed}: healthy: {run.reason}")
    _judge_warnings(warnings, f"{example or name}, seed {seed}", verdict)
    return verdict


def measure(seeds: int = 2000, first: int = 0) -> dict[str, float]:
    counts: Counter[str] = Counter()
    with ProcessPoolExecutor(2) as pool:
        known = pool.map(judge_known, known_runs() if not first else [])
        for verdict in chain(known, pool.map(judge_seed, range(first, first + seeds), chunksize=2)):
            counts += verdict.counts
            for text in verdict.wrong:
                print(text, file=sys.stderr, flush=True)
    failures = {name: counts[name] for name in ("healthy runs that tripped", "overshoots", "false peaks")}
    return dict(sorted(counts.items())) | failures


if __name__ == "__main__":
    figures = measure(*map(int, sys.argv[1:]))
    print("\n".join(f"{name}: {value}" for name, value in figures.items()))
    raise SystemExit(
        any(figures[name] for name in ("healthy runs that tripped", "overshoots", "false peaks"))
    )
