"""The panels that are tables: cycles, yield, channels, instruments and the log."""

import math
from bisect import bisect_right
from collections.abc import Callable
from datetime import datetime

from labctl import units
from labctl.gui.panels.table import TextRow, TextTable
from labctl.gui.plot.chart import clock_text
from labctl.gui.plot.underlays import Underlays
from labctl.gui.widgets import ChangeTracker
from labctl.live.feeds import CLOCK, is_routine
from labctl.live.quantities import NO_READING, unit_factor
from labctl.live.scene import REPLAY, Scene
from labctl.record.status import Event

_GRAVE = {"trip": "limit", "warning": "peak", "bad_reading": "peak", "gap": "peak"}


def _moment(event: Event) -> float:
    """A photo may be logged long after it was taken."""
    return float(event.data.get("taken", event.time))


def _share(figure: object) -> str:
    return f"{100 * figure:z.0f} %" if isinstance(figure, float | int) else NO_READING


class CyclesPanel(TextTable):
    """By the rules of `labctl analyze`, with peaks where the plot has them. The cycle under way is marked."""

    def __init__(self) -> None:
        super().__init__(">" * 8, range(1, 8), "Cycles are listed here as they are counted.", follow=True)
        self._changed = ChangeTracker()

    def dress(self, scale: float) -> None:
        super().dress(scale)
        self._changed.clear()

    def show_scene(self, scene: Scene) -> None:
        if (loop := scene.loop) is None:
            return self.show_rows([""] * 8, 0, lambda _: TextRow(()))
        x, y = (scene.subject.channels[name] for name in (loop.x, loop.y))
        count = scene.cycles_done
        if not self._changed("cycles", (x, y, count, loop.origin, loop.cycles[-1:])):
            return None
        cycles = loop.cycles[:count]
        reach = max((max(c.x_max, -c.x_min) for c in cycles), default=0.0) * x.scale
        force = max((max(c.y_max, -c.y_min) for c in cycles), default=0.0) * y.scale
        most = max((abs(c.energy) for c in cycles), default=0.0) * x.scale * y.scale

        def row(number: int) -> TextRow:
            cycle = cycles[number]
            cells = [
                f"{cycle.number}" if cycle.complete else f"{cycle.number}…",
                *(x.reading((loop.origin + value) * x.scale, reach) for value in (cycle.x_max, cycle.x_min)),
                *(y.reading(value * y.scale, force) for value in (cycle.y_max, cycle.y_min)),
                _share(cycle.peak_strength_ratio),
                y.reading(cycle.energy * x.scale * y.scale, most).lstrip("+"),
                _share(cycle.damping),
            ]
            return TextRow(cells, "text" if cycle.complete else "present")

        across, up = x.unit or "x", y.unit or "y"
        peaks = f"max {across}", f"min {across}", f"max {up}", f"min {up}"
        loops, axes = scene.subject.loops, scene.subject.axes
        axis = f"{axes[[x for x, _ in loops].index(loop.x)]} " if len(axes) > 1 else ""
        return self.show_rows((f"{axis}cycle", *peaks, "of peak", f"{up}·{across}", "damping"), count, row)


class YieldPanel(TextTable):
    """Every method's answer, side by side, with the prediction."""

    def __init__(self, underlays: Underlays) -> None:
        super().__init__("<>><", (3,), "Yield has not been found yet.")
        self._underlays = underlays

    def show_scene(self, scene: Scene) -> None:
        subject, rows = scene.subject, []
        own_x, own_y = (subject.channels.get(name or "") for name in (subject.loops or [("", "")])[0])
        for data in sorted((event.data for event in scene.yields), key=lambda data: -data["direction"]):
            x, force = subject.channels[data["channel"]], data.get("force")
            remarks = ["USED for the amplitudes"] if data.get("used") else []
            if between := data.get("between"):
                ends = (x.text(end * data["direction"] * x.scale, 3) for end in between)
                remarks.append(f"between scans at {' and '.join(ends)}")
            cells = [
                f"{data['method']} {data.get('gauge') or ''}".strip(),
                x.text(data["displacement"] * x.scale, 4),
                own_y.text(force * own_y.scale, 4) if own_y and force else NO_READING,
                "; ".join(remarks),
            ]
            rows.append(TextRow(cells, "target" if data.get("used") else "text"))
        figures = self._underlays.figures or subject.predicted
        if own_x and own_y and "yield_force" in figures:
            place, load = (
                q.text(figures.get(key, math.nan) * (unit_factor(unit, q.unit) or math.nan), 4)
                for q, key, unit in ((own_x, "yield_displacement", "m"), (own_y, "yield_force", "N"))
            )
            rows.append(TextRow(["predicted", place, load, "from the specimen file"], "predicted"))
        self.show_rows(("found by", "at", "force", ""), len(rows), rows.__getitem__)


class ChannelsPanel(TextTable):
    """Every reading, and its age where it is not of this second. Dead channels come first."""

    def __init__(self) -> None:
        super().__init__("<><>", (0,), "")

    def show_scene(self, scene: Scene) -> None:
        subject, dead, now = scene.subject, scene.status.get("dead") or {}, scene.status.get("time", 0.0)
        names = sorted(
            (name for name in subject.channels if name != CLOCK), key=lambda name: name not in dead
        )

        def row(number: int) -> TextRow:
            name = names[number]
            q, (then, value) = subject.channels[name], scene.findings.reading(name, scene.moment)
            if name in dead:
                return TextRow([f"{name}: {dead[name]}", "DEAD", "", ""], "limit")
            if name in scene.values:
                then, value = now if scene.state == REPLAY else then, scene.values[name] / q.scale
            sizes = [abs(end) * q.scale for end in scene.findings.span(name, math.inf) if math.isfinite(end)]
            text = q.reading(value * q.scale, max([subject.sizes.get(name, 0.0) / 2, *sizes, 1e-3]))
            age = units.duration(now - then) if now - then >= 1.5 and subject.timed else ""
            text = (
                "not read" if math.isnan(then) and math.isnan(value) and not scene.findings.loading else text
            )
            return TextRow([name, text, q.unit, age], "muted" if scene.stale else "text")

        self.show_rows(("channel", "reading", "", "age"), len(names), row)


class InstrumentsPanel(TextTable):
    def __init__(self) -> None:
        super().__init__("<<><", (3,), "")

    def show_scene(self, scene: Scene) -> None:
        status, rows = scene.status, []
        for name, health in (status.get("instruments") or {}).items():
            last = health["last"]
            age = "never" if last is None else f"{units.duration(max(status.get('time', 0) - last, 0))} ago"
            word, tone = ("OK", "text") if health["ok"] else ("FAULT", "limit")
            rows.append(TextRow([name, word, age, health["detail"]], tone))
        if ticks := status.get("ticks"):
            late = status.get("late_ticks", 0)
            word, tone = ("OK", "text") if late <= ticks / 100 else ("LATE", "peak")
            rows.append(
                TextRow(["control loop", word, "", f"{late:,} of {ticks + late:,} ticks missed"], tone)
            )
        if scene.silent:
            rows = [TextRow([row.cells[0], "unknown", "", row.cells[3]], "muted") for row in rows]
        self.show_rows(("instrument", "state", "last read", ""), len(rows), rows.__getitem__)


class LogPanel(TextTable):
    """In a replay, a click on a line goes to its time, and what is yet to come is dim."""

    def __init__(self, jump: Callable[[float], None] | None) -> None:
        super().__init__("><<<", (3,), "Nothing has been logged.", follow=jump is None)
        #: Whether load points, peaks and cycles are listed too.
        self.routine = False
        self._events: list[Event] = []
        self._seen, self._routine, self._changed = 0, False, ChangeTracker()
        if jump:
            self.clicked.connect(lambda index: jump(_moment(self._events[index.row()])))
            self.viewport().setToolTip("Click a line to go to it")

    def dress(self, scale: float) -> None:
        super().dress(scale)
        self._changed.clear()

    def show_scene(self, scene: Scene) -> None:
        everything = scene.snapshot.events
        if self.routine != self._routine or len(everything) < self._seen:
            self._events, self._seen, self._routine = [], 0, self.routine
        self._events += [e for e in everything[self._seen :] if self.routine or not is_routine(e)]
        self._seen, events = len(everything), self._events
        passed = bisect_right(events, scene.moment, key=lambda event: event.time)

        def row(number: int) -> TextRow:
            event = events[number]
            tone = "peak" if event.data.get("ok") is False else _GRAVE.get(event.kind, "text")
            tone = "present" if event.kind in ("note", "photo") else tone
            clock = datetime.fromtimestamp(event.wall).strftime("%H:%M")
            cells = clock_text(event.time), clock, event.kind.replace("_", " "), event.text
            return TextRow(cells, tone if number < passed else "past")

        if self._changed("log", (len(events), passed, self.routine)):
            self.show_rows(("time", "clock", "kind", ""), len(events), row)
