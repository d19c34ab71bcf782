"""The window's speed and memory, with software drawing at 1920x1080 and every panel in view.

A plain pyqtgraph curve is timed beside it. The targets are in run.py.
"""

import gc
import math
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import closing
from importlib.resources import files
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, QEventLoop, QObject, QSize, Qt, QTimer

from labctl.gui.app import application
from labctl.gui.opening import Opened
from labctl.gui.order_sender import OrderSender
from labctl.gui.window import Window
from labctl.live.player import Player
from labctl.live.record_feed import RecordFeed
from labctl.record.database import FILE
from labctl.record.samples import Array
from labctl.record.store import Batch, Store, stream_ids
from labctl.rig.load import parse_rig
from labctl.summary.writer import SummaryWriter

RATE, DAY, CYCLE = 50, 4_320_000, 40_000
SIZE = 1920, 1080


def loop(first: int, count: int) -> tuple[Array, Array]:
    """Growing loops with noise, in volts."""
    tick = np.arange(first, first + count)
    angle, reach = tick * (2 * math.pi / CYCLE), 1 + tick / 1.5e6
    noise = np.random.default_rng(first).normal(0, 0.003, (2, count))
    x = reach * np.sin(angle)
    return x + noise[0], 6 * np.tanh(0.4 * x + 0.2 * reach * np.cos(angle)) + noise[1]


class Run:
    """Writes the example rig's record, with a cycle and four load points every `CYCLE` ticks."""

    def __init__(self, folder: Path, summarized: bool = True) -> None:
        self.folder, self.ticks = folder, 0
        self.rig = parse_rig((files("labctl.examples") / "exterior-joint/rig.toml").read_text("utf-8"))
        first = Batch()
        first.meta("simulated", True)
        peaks = [0.002 * n * math.sin(n * math.pi / 2) ** 3 / 10 for n in range(1000)]
        times = [n * CYCLE / 4 / RATE for n in range(1000)]
        first.state("plan", {"time": times, "axes": {"x": peaks}, "unit": "mm"})
        first.state("status", {"state": "running", "time": 0.0, "wall": time.time()})
        self.store = Store.create(folder, self.rig, ["ram"], first)
        self.summarizer = SummaryWriter(self.store, real_time=True) if summarized else None

    def close(self) -> None:
        if self.summarizer:
            self.summarizer.close()
        self.store.close()

    def grow(self, count: int, tiny_blocks: bool = False) -> None:
        """With `tiny_blocks`, laid out as in real time, where each commit holds two or three ticks."""
        batch, ids = Batch(), stream_ids(self.rig)
        stream = ids["io"]
        rows = np.zeros((count, 1 + len(self.rig.instruments["io"].inputs)))
        rows[:, 0] = np.arange(self.ticks, self.ticks + count) / RATE
        for name, values in zip(("displacement", "force"), loop(self.ticks, count), strict=True):
            rows[:, 1 + self.rig.column("io", self.rig.channels[name].port)] = values
        streams = {stream: rows, 0: rows[:, :2].copy()}
        if tiny_blocks:
            edges = (np.arange(count * 2 // 5 + 1) * 5 // 2).tolist()
            blocks = (
                (number, data[a:b].tobytes()) for a, b in pairwise(edges) for number, data in streams.items()
            )
            with closing(sqlite3.connect(self.folder / FILE)) as db, db:
                db.executemany("INSERT INTO blocks (stream, data) VALUES (?, ?)", blocks)
        else:
            batch.samples = {number: data.ravel() for number, data in streams.items()}
        for tick in range(self.ticks + -self.ticks % (CYCLE // 4), self.ticks + count, CYCLE // 4):
            batch.event(tick / RATE, "load_point", "load point", {"number": tick * 4 // CYCLE + 1})
            scan = [tick / RATE, *[1e-3 * math.sin(tick)] * len(self.rig.instruments["scanner"].inputs)]
            batch.samples.setdefault(ids["scanner"], []).extend(scan)
            if tick % CYCLE == 0:
                batch.event(tick / RATE, "cycle", "cycle", {"number": tick // CYCLE + 1})
        self.ticks += count
        now = (self.ticks - 1) / RATE
        health = {name: {"ok": True, "detail": "", "last": now} for name in self.rig.instruments}
        status = {"state": "running", "time": now, "wall": time.time(), "plan_time": now}
        batch.state("status", status | {"instruments": health, "ticks": self.ticks})
        self.store.write(batch)
        while self.summarizer and self.summarizer.add_part():  # as the recorder's thread does
            pass

    def grow_to(self, ticks: int, tiny_blocks: bool = False) -> None:
        while self.ticks < ticks:
            self.grow(min(100_000, ticks - self.ticks), tiny_blocks)


def open_window(run: Run, player: Player | None = None) -> Window:
    """With no panel behind a tab."""
    window = Window(Opened(RecordFeed(run.folder), player or OrderSender(run.folder)), size=QSize(*SIZE))
    window.show()
    workspace = window.workspace
    for name, dock in workspace.docks.items():
        beside = name in ("Gauges", "Channels", "Strips", "Orbit")
        workspace.removeDockWidget(dock)
        areas = Qt.DockWidgetArea
        workspace.addDockWidget(areas.RightDockWidgetArea if beside else areas.BottomDockWidgetArea, dock)
        dock.show()
    application().processEvents()
    if len(workspace.in_view()) < len(workspace.docks):
        raise RuntimeError("a panel is out of view, so the figures would flatter")
    return window


def wait(done: Callable[[], bool]) -> float:
    """Run the event loop until `done`, and give the seconds taken."""
    began, events, timer = time.perf_counter(), QEventLoop(), QTimer(interval=5)

    def look() -> None:
        if done():
            events.exit(0)
        elif time.perf_counter() - began > 120:
            events.exit(1)

    timer.timeout.connect(look)
    timer.start()
    timed_out = events.exec()
    timer.stop()
    if timed_out:
        raise TimeoutError("the window did not catch up within 120 s")
    return time.perf_counter() - began


def whole(window: Window, run: Run) -> bool:
    return window.scene.rows + window.scene.snapshot.left_out == run.ticks and window.plot.curve.complete


class Paints(QObject):
    """Notes when each paint of the plot ended, and how many rows it showed."""

    def __init__(self, window: Window) -> None:
        super().__init__()
        self.window = window
        self.seen: list[tuple[float, int]] = []
        window.plot.viewport().installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Paint:
            rows = self.window.scene.rows
            QTimer.singleShot(0, lambda: self.seen.append((time.perf_counter(), rows)))
        return False


def live(window: Window, run: Run) -> dict[str, float]:
    """Commit every 50 ms, as the engine does. Latency runs from the oldest tick of a commit to its paint."""
    commits: list[tuple[float, int]] = []

    def write() -> None:
        for _ in range(80):
            sampled = time.perf_counter()
            time.sleep(0.05)
            run.grow(3)
            commits.append((sampled, run.ticks))

    paints, writer = Paints(window), threading.Thread(target=write)
    writer.start()
    wait(lambda: not writer.is_alive() and bool(paints.seen) and paints.seen[-1][1] == run.ticks)
    delays = [next(at for at, rows in paints.seen if rows >= ticks) - sampled for sampled, ticks in commits]
    return {
        "latency_median_ms": 1e3 * statistics.median(delays),
        "latency_p99_ms": 1e3 * float(np.percentile(delays, 99)),
    }


def frames(window: Window, run: Run) -> dict[str, float]:
    """The cost of a frame in which the loop, the point, the readouts and one of the panels all change."""
    costs = []
    for _ in range(100):
        run.grow(100)
        window.feed.poll()  # most of which is a wait on the engine's lock
        began = time.perf_counter()
        window.feed.overview.poll()
        window.refresh()
        application().processEvents()
        application().processEvents()  # a scene's changes reach the screen on the second turn
        costs.append(time.perf_counter() - began)
        time.sleep(max(0.025 - costs[-1], 0))  # the panels' turns go by the clock
    return {"frames_per_s_10M": 1 / statistics.mean(costs), "frame_worst_ms_10M": 1e3 * max(costs)}


def replay_frames_per_s(run: Run) -> float:
    """At a speed that passes a whole cycle in every frame, so that all of the picture changes."""
    now = [0.0]
    window = open_window(run, Player(CYCLE / RATE, clock=lambda: now[0]))
    window.settle()
    began = time.perf_counter()
    for _ in range(100):
        now[0] += 1.01
        window.refresh()
        while not window.plot.curve.complete:
            window.refresh()
        application().processEvents()
        application().processEvents()
    seconds = time.perf_counter() - began
    window.close_now()
    return 100 / seconds


def plain_frame_ms() -> float:
    plot, (x, y), costs = pg.PlotWidget(), loop(0, 1_000_000), []
    plot.resize(*SIZE)
    plot.show()
    curve = plot.plot()
    for short in range(5, 0, -1):
        began = time.perf_counter()
        curve.setData(x[:-short], y[:-short])
        plot.grab()
        costs.append(time.perf_counter() - began)
    plot.close()
    return 1e3 * statistics.median(costs)


def resident_mb() -> float:
    """NaN where the system has no /proc."""
    statm = Path("/proc/self/statm")
    if not statm.exists():
        return math.nan
    import mmap

    return int(statm.read_text().split()[1]) * mmap.PAGESIZE / 1e6


def timed_opening(run: Run) -> tuple[Window, float, float]:
    """The seconds until the whole loop is drawn, and until every panel has its data too."""
    began = time.perf_counter()
    feed = RecordFeed(run.folder)
    feed.start()  # as `labctl view` does, it reads while the window is built
    feed.overview.start()
    window = Window(Opened(feed, OrderSender(run.folder)), size=QSize(*SIZE))
    window.show()
    window.start()
    wait(lambda: whole(window, run))
    loop_drawn = time.perf_counter() - began
    wait(lambda: not window.scene.findings.loading)
    seconds = time.perf_counter() - began
    if window.scene.cycles_done != DAY // CYCLE:
        raise RuntimeError(f"the table has {window.scene.cycles_done} cycles, so the figures would flatter")
    return window, loop_drawn, seconds


def open_day(folder: Path) -> dict[str, float]:
    run, results = Run(folder), {}
    run.grow_to(DAY, tiny_blocks=True)
    window, results["open_day_s"], results["open_day_with_panels_s"] = timed_opening(run)
    window.plot.zoom((0.0, 1.0), (0.0, 10.0))
    results["day_first_zoom_to_every_row_s"] = wait(lambda: window.scene.rows == DAY and whole(window, run))
    window.close_now()
    began = time.perf_counter()
    command = [sys.executable, "-m", "labctl", "view", folder, "--screenshot", folder / "day.png"]
    subprocess.run(command, check=True)
    results["open_day_whole_command_s"] = time.perf_counter() - began
    with closing(sqlite3.connect(folder / FILE)) as db:
        db.execute("DROP TABLE summaries")
    window, _, results["open_day_with_panels_no_summary_s"] = timed_opening(run)
    window.close_now()
    run.close()
    return results


def measure() -> dict[str, float]:
    application(offscreen=True)
    results = {}
    with tempfile.TemporaryDirectory() as scratch:
        run = Run(Path(scratch) / "growing", summarized=False)
        window, memory = open_window(run), []
        # Two minutes at a time. The arrays of larger steps, which no test makes, would stay in the heap.
        for hour in range(1, 25):
            while run.ticks < hour * DAY // 24:
                run.grow(120 * RATE)
                window.feed.poll()
                window.feed.overview.poll()
            window.settle()
            memory.append(resident_mb())
        results["memory_mb"] = memory[-1]
        results["memory_growth_over_a_day_mb"] = statistics.mean(memory[-4:]) - statistics.mean(memory[1:5])
        run.grow_to(10_000_000)
        while not whole(window, run):
            window.settle()
        results |= frames(window, run)
        window.start()
        gc.freeze()  # as `labctl view` does
        results |= live(window, run)
        window.plot.zoom((0.0, 1.0), (0.0, 10.0))
        window.refresh()
        results["zoom_redraw_s_10M"] = wait(lambda: whole(window, run))
        window.close_now()
        results["replay_frames_per_s_10M"] = replay_frames_per_s(run)
        run.close()
        results |= open_day(Path(scratch) / "day")
    results["plain_pyqtgraph_frame_ms_1M"] = plain_frame_ms()
    return results


def main() -> None:
    for name, value in measure().items():
        print(f"{name:32} {value:10.2f}")


if __name__ == "__main__":
    main()
