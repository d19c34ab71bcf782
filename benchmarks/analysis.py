"""The analysis's speed and memory, beside the `hysteresis` package where that is installed.

Ten times the points should cost about ten times the time and memory, and the live tracker's memory should be
flat over a day. The other targets are in run.py.
"""

import time
import tracemalloc
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec

import numpy as np

from labctl.analysis import analyze
from labctl.analysis.arrays import Array
from labctl.analysis.cycle_tracker import CycleTracker

AMPLITUDES = np.repeat([2.0, 3, 5, 7.5, 10, 15, 20, 30, 40, 50], 3)
REVERSALS = 2 * len(AMPLITUDES)
NOISE = 0.02
MILLION, DAY, RATE = 1_000_000, 4_320_000, 50


def record(points: int) -> tuple[Array, Array]:
    """Thirty growing loops at a constant rate, in mm and kN, with noise on both."""
    peaks = np.concatenate([[0], np.outer(AMPLITUDES, [1, -1]).ravel(), [0]])
    travel = np.concatenate([[0], np.cumsum(np.abs(np.diff(peaks)))])
    along = np.linspace(0, travel[-1], points)
    x = np.interp(along, travel, peaks)
    lag = 0.3 * np.sign(np.gradient(x)) * (np.interp(along, travel, np.abs(peaks)) - np.abs(x)).clip(0)
    rng = np.random.default_rng(0)
    return x + rng.normal(0, NOISE, points), 100 * np.tanh((x + lag) / 10) + rng.normal(0, 0.2, points)


def seconds(work: Callable[[], object], repeats: int) -> float:
    """The median."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def expect(name: str, reversals: int) -> None:
    if reversals != REVERSALS:
        raise RuntimeError(
            f"{name} found {reversals} reversals, not {REVERSALS}; its time would mean nothing"
        )


def whole(points: int) -> tuple[float, float]:
    """Seconds, and peak megabytes beyond the input, to evaluate a record down to its JSON."""
    x, y = record(points)
    tracemalloc.start()
    expect("labctl", analyze(x, y).reversals)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds(lambda: analyze(x, y).to_dict(), 5), peak / 1e6


def peer() -> float:
    """`hysteresis` is given the prominence that finds the true reversals, and is timed once."""
    hysteresis, xy = import_module("hysteresis"), np.column_stack(record(MILLION))
    start = time.perf_counter()
    loops = hysteresis.Hysteresis(xy, revProminence=1.0)
    taken = time.perf_counter() - start
    expect("hysteresis", len(loops.cycles) - 1)
    return taken


def live() -> dict[str, float]:
    """A day at 50 Hz goes in; then blocks of 0.1 s, with a look at the table after each."""
    (x, y), tracker, held = record(DAY), CycleTracker(), []
    end, size = DAY - 2000, RATE // 10
    tracemalloc.start()
    for start in range(0, end, 2000):
        tracker.add(x[start : start + 2000], y[start : start + 2000])
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    adding = asking = 0.0
    for start in range(end, DAY, size):
        adding += seconds(lambda at=start: tracker.add(x[at : at + size], y[at : at + size]), 1)
        asking += seconds(tracker.cycles, 1)
    expect("the tracker", len(tracker.reversals()))
    blocks = (DAY - end) / size
    return {
        "live_block_ms": 1e3 * adding / blocks,
        "live_table_ms": 1e3 * asking / blocks,
        "live_day_mb": max(held) / 1e6,
    }


def measure() -> dict[str, float]:
    (time_1, memory_1), (time_10, memory_10) = whole(MILLION), whole(10 * MILLION)
    figures = {
        "million_points_s": time_1,
        "million_points_mb": memory_1,
        "tenfold_time_ratio": time_10 / time_1,
        "tenfold_memory_ratio": memory_10 / memory_1,
    }
    if find_spec("hysteresis"):
        figures["hysteresis_s"] = peer()
        figures["times_faster_than_hysteresis"] = figures["hysteresis_s"] / time_1
    return figures | live()


if __name__ == "__main__":
    for name, value in measure().items():
        print(f"{name:30} {value:10.3f}")
    if not find_spec("hysteresis"):
        print("hysteresis is not installed, so it was not compared")
