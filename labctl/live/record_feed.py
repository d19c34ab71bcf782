"""Follows a labctl run, finished or still growing."""

import math
import time
from dataclasses import replace
from pathlib import Path

from labctl.errors import InputError, quoted, suggest
from labctl.live.backlog import Backlog
from labctl.live.feeds import (
    CLOCK,
    ChannelChoice,
    DisplayFeed,
    LimitLine,
    Remark,
    Snapshot,
    Subject,
)
from labctl.live.history import TIME
from labctl.live.quantities import ShownQuantity, is_drift, shown_quantity
from labctl.live.record_overview import RecordOverview
from labctl.live.rows import RowReader
from labctl.photos.catalog import places_of
from labctl.record.hybrid_responses import HybridResponses
from labctl.record.reader import Record
from labctl.record.status import ENDED, Status
from labctl.summary.loops import loops_of
from labctl.summary.stored import marked_time
from labctl.units import System

#: Seconds for which an engine that has been heard is taken to be alive.
ALIVE_FOR = 0.3
#: Seconds between looks at the steps that remain.
STEPS_EVERY = 0.2


def find_channel(record: Record, flag: str, wanted: str) -> str:
    """By name, or by its number among the columns of an export, where time is 1."""
    names = [CLOCK, *record.channels]
    if wanted in names:
        return wanted
    if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    if len(alike := [name for name in names if name.lower() == wanted.strip().lower()]) == 1:
        return alike[0]
    raise InputError(f"{flag}: {record.folder} has no channel {quoted(wanted)}; {suggest(wanted, names)}")


def _readouts(
    record: Record, loops: list[tuple[str, str | None]], x: str, y: str
) -> tuple[tuple[str, ...], dict[str, str]]:
    """Force, displacement and drift of the plotted axis, and their fellows on another."""
    drifts = [name for name in record.channels if is_drift(name) or name == "rotation"]
    drifts.sort(key=lambda name: not is_drift(name))
    axes = list(record.meta.get("axes", ())) or [""]
    trios = [
        (force, displacement, f"drift_{axis}" if f"drift_{axis}" in drifts else next(iter(drifts), None))
        for axis, (displacement, force) in zip(axes, loops, strict=False)
    ]
    trios.sort(key=lambda trio: not {x, y} & set(trio[:2]))
    force, displacement, drift = trios[0] if trios else (record.loop_channels()[1], None, None)
    # Where an outside sensor steers and there is no drift, the actuator's own travel comes third.
    names = force or y, displacement or x, drift, record.meta["loop"][0] if len(trios) == 1 else None
    readouts = tuple(dict.fromkeys(name for name in names if name))[:3]
    pairs = zip(*trios[:2], strict=True) if len(trios) > 1 else ()
    return readouts, {own: other for own, other in pairs if own and other and own != other}


def describe(record: Record, x: str | None, y: str | None, system: System | None) -> Subject:
    """With no loop to draw, a channel is drawn against time."""
    displacement, force = record.loop_channels()
    x = find_channel(record, "--x", x) if x else None
    y = find_channel(record, "--y", y) if y else force or displacement or next(iter(record.channels), CLOCK)
    x = x or (displacement if displacement and displacement != y else CLOCK)
    if x == y == CLOCK:
        raise InputError(f"{record.folder}: there is only time to draw; name a channel with --y")
    channels = {
        name: shown_quantity(name, info.unit, system, si=True) for name, info in record.channels.items()
    }
    channels[CLOCK] = ShownQuantity(CLOCK, "s", decimals=1)
    loops = loops_of(record)
    readouts, fellows = _readouts(record, loops, x, y)
    shown = [channels[name] for name in (x, y, *(name for name in readouts if name not in (x, y)))]
    scales = {name: q.scale for name, q in channels.items()}
    limits = tuple(
        LimitLine(limit["channel"], bound * scales[limit["channel"]], limit["action"])
        for limit in record.meta.get("limits", ())
        for bound in (limit["low"], limit["high"])
        if limit["channel"] in scales and bound is not None
    )
    sizes = {limit.channel: abs(limit.value) for limit in sorted(limits, key=lambda limit: abs(limit.value))}
    actuators = record.meta.get("actuators", {})
    for actuator in actuators.values():
        if actuator["stroke"] and (name := actuator["displacement"]) in scales:
            sizes.setdefault(name, (actuator["stroke"][1] - actuator["stroke"][0]) / 2 * scales[name])
    name, simulated = record.meta.get("name") or record.folder.name, bool(record.meta.get("simulated"))
    monitor = record.meta.get("kind") == "monitor"
    travels = (actuator["displacement"] for actuator in actuators.values())
    return Subject(
        str(name),
        tuple(shown),
        readouts,
        record.folder,
        simulated,
        monitor,
        limits=limits,
        sizes=sizes,
        channels=channels,
        loops=tuple(loops),
        fellows=fellows,
        gauges={name: info.yield_strain for name, info in record.channels.items() if info.yield_strain},
        periods={name: record.streams[info.stream].period for name, info in record.channels.items()},
        axes=tuple(record.meta.get("axes", ())),
        axial=tuple(name for name, actuator in actuators.items() if actuator["control"] == "force"),
        # labctl records a command for each actuator that it drives.
        manual=not monitor and any(f"{name}.command" not in channels for name in actuators),
        jog_unit=next((channels[name].unit for name in travels if name), "mm"),
        predicted=record.meta.get("predicted") or {},
        hybrid=bool(record.meta.get("hybrid")),
    )


class RecordFeed(DisplayFeed):
    """A long record's older rows come from its summary, until `read_detail`."""

    def __init__(
        self,
        run: str | Path,
        x: str | None = None,
        y: str | None = None,
        system: System | None = None,
        notes: tuple[Remark, ...] = (),
    ) -> None:
        super().__init__(ChannelChoice(x, y, system))
        self._record = Record(run)
        #: Remarks to show with the record.
        self.notes = notes
        self._wants_detail = False
        try:
            self._backlog = Backlog(self._record)
            self._restart()
            self.overview = self._overview = RecordOverview(self._record.folder, self._backlog)
        except BaseException:
            self._record.close()
            raise

    def close(self) -> None:
        super().close()
        self._record.close()

    def _restart(self) -> None:
        record, self._chosen = self._record, self.choice
        self._plan_version: object = None
        self._responses = HybridResponses()
        self._asked = self._steps_read_at = time.monotonic()
        subject = describe(record, *self._chosen)
        self._revision, self._whole = record.revision(), True
        self._rows = RowReader(record, self._backlog, subject.quantities)
        self._unplaced = 0
        self.snapshot = Snapshot(subject, self._rows.history, status=record.status(), notes=self.notes)

    def read_detail(self) -> None:
        self._wants_detail = self._overview.wants_detail = True

    def poll(self) -> bool:
        record = self._record
        moved = record.follow_moves()
        if moved or not self._whole or record.revision() != self._revision or self._chosen != self.choice:
            self._restart()
        old, self._whole = self.snapshot, False  # a piece that fails half way is never skipped
        if self._wants_detail and not old.loading:
            self._rows = self._rows.with_detail()
        rows = self._rows
        new = replace(old, history=rows.history, cycle_starts=rows.cycle_starts, status=self._status())
        new = self._with_events(new)
        rows.finds_cycles = not new.cycles
        if not (old.loading and rows.load()):
            new = replace(new, loading=False)
            # In this order, the samples are never older than the status and events shown with them.
            rows.follow()
            new = replace(
                self._with_plan(self._place_load_points(new)),
                newest=rows.newest(new.status.get("time", 0.0)),
                heard=self._heard(old, new),
            )
            if new.subject.hybrid and self._responses.update(record):
                new = replace(new, responses=tuple(self._responses.tests))
        self.snapshot = replace(
            new, rows=len(rows.history), left_out=rows.left_out, notes=self.notes, fault=""
        )
        self._whole = True
        return new.loading or (self._wants_detail and rows.left_out > 0)

    def _status(self) -> Status:
        """Asking whether the engine lives takes a while. So long as its status keeps changing, it does."""
        old, now = self.snapshot, time.monotonic()
        if old.loading and now < self._asked + ALIVE_FOR:
            return old.status
        if not old.loading and now < old.heard + ALIVE_FOR and self._thread.is_alive():
            status: Status = self._record.state("status")
            if status["state"] == old.status["state"]:
                return status
        self._asked = now
        return self._record.status()

    def _with_events(self, old: Snapshot) -> Snapshot:
        if not (fresh := tuple(self._record.events(old.events[-1].id if old.events else 0))):
            return old
        if any(event.kind == "resume" for event in fresh):
            with Record(self._record.folder) as again:  # the rig, and so the limits, may have changed
                old = replace(old, subject=replace(old.subject, limits=describe(again, *self._chosen).limits))
            self._plan_version = None
        marks = [time for time in map(marked_time, fresh) if time is not None]
        if min(marks, default=math.inf) <= self._rows.thinned_until:
            self._wants_detail = True  # a photo of long ago needs the very reading at which it was taken
        cycles, yields = (
            tuple(event for event in fresh if event.kind == kind) for kind in ("cycle", "yield")
        )
        new = replace(old, events=old.events + fresh, cycles=old.cycles + cycles, yields=old.yields + yields)
        # A load point is logged after its own photos.
        if any(event.kind == "photo" or (new.places and event.kind == "load_point") for event in fresh):
            new = replace(new, places=tuple(places_of(new.events, new.subject.axes)))
        return new

    def _with_plan(self, new: Snapshot) -> Snapshot:
        """What changes only with the protocol, or on resuming."""
        record = self._record
        status = new.status
        version = status.get("plan_version"), status["state"] == "ready"
        if time.monotonic() > self._steps_read_at + STEPS_EVERY or version != self._plan_version:
            self._steps_read_at = time.monotonic()
            new = replace(new, steps=record.state("remaining_steps") or "")
        if version == self._plan_version:
            return new
        self._plan_version = version
        checks = tuple(Remark(c["level"], f"{c['topic']}: {c['text']}") for c in record.preflight())
        return replace(new, plan=record.plan(), preflight=checks)

    @staticmethod
    def _heard(old: Snapshot, new: Snapshot) -> float:
        now = time.monotonic()
        if old.loading:
            return now - max(time.time() - new.status.get("wall", math.inf), 0.0)
        same = all(old.status.get(key) == new.status.get(key) for key in ("time", "wall"))
        return old.heard if same else now

    def _place_load_points(self, new: Snapshot) -> Snapshot:
        history, placed = new.history, []
        end = math.inf if new.status["state"] in ENDED else history.row(len(history) - 1)[TIME]
        while self._unplaced < len(new.events):
            if (event := new.events[self._unplaced]).kind == "load_point":
                if not event.time <= end:
                    break
                placed.append((event, new.point_at(event.time)))
            self._unplaced += 1
        return replace(new, load_points=new.load_points + tuple(placed)) if placed else new
