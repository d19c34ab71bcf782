"""Reads a run or another program's file into a history, and publishes what it knows as a snapshot."""

import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from labctl.live.cycle_starts import CycleStarts
from labctl.live.follower import Follower
from labctl.live.history import Point, RowHistory, X, Y
from labctl.live.overview import Overview, SourceOverview
from labctl.live.player import play_times
from labctl.live.quantities import ShownQuantity, is_drift, shown_quantity
from labctl.photos.catalog import Place
from labctl.record.hybrid_responses import HybridResponse
from labctl.record.status import Event, Status
from labctl.units import System

if TYPE_CHECKING:
    from labctl.readers.source import Source

CLOCK = "time"
PIECE_ROWS = 100_000


def is_routine(event: Event) -> bool:
    """Whether the loop or the photos show it already, so that a short log can leave it out."""
    by_a_camera = event.kind in ("photo", "trigger") and "camera" in event.data
    return by_a_camera or event.kind in ("load_point", "cycle", "peak", "step")


class ChannelChoice(NamedTuple):
    """What to plot, and in which units. None leaves it to the source."""

    x: str | None = None
    y: str | None = None
    system: System | None = None


class LimitLine(NamedTuple):
    channel: str
    value: float
    action: str


class Remark(NamedTuple):
    """A preflight result, or a remark on a file. Its level is ok, warning or refusal."""

    level: str
    text: str


class LatestReading(NamedTuple):
    value: float
    #: Its instrument has missed several sweeps.
    late: bool = False


@dataclass(frozen=True)
class Subject:
    """What is shown. Numbers are in the units shown."""

    name: str
    #: The columns of the history after time: x, y, then any further readouts.
    quantities: tuple[ShownQuantity, ...]
    #: The names of those with a large readout, in order.
    readouts: tuple[str, ...]
    run: Path | None = None
    simulated: bool = False
    #: labctl only records, while other software drives: it can hold nothing.
    monitor: bool = False
    #: False where the rows have no times, and are played at an even pace.
    timed: bool = True
    limits: tuple[LimitLine, ...] = ()
    #: How large a channel may get, where its limits or its actuator's stroke tell.
    sizes: dict[str, float] = field(default_factory=dict)
    #: Every channel that can be plotted. Each one's scale applies to the overview's numbers too.
    channels: dict[str, ShownQuantity] = field(default_factory=dict)
    #: The displacement and force of each axis.
    loops: tuple[tuple[str, str | None], ...] = ()
    #: For a readout of a two-way test, its fellow on the other axis.
    fellows: dict[str, str] = field(default_factory=dict)
    #: Each gauge's yield strain; and the seconds between each channel's readings, None if on demand.
    gauges: dict[str, float] = field(default_factory=dict)
    periods: dict[str, float | None] = field(default_factory=dict)
    #: The axes that labctl drives, the actuators under force control, and whether a hand drives.
    axes: tuple[str, ...] = ()
    axial: tuple[str, ...] = ()
    manual: bool = False
    #: The unit of the first actuator's own displacement, in which a jog is given.
    jog_unit: str = "mm"
    #: The specimen file's figures, in SI.
    predicted: dict[str, float] = field(default_factory=dict)
    #: Whether its protocol has an earthquake, or a step for OpenSees.
    hybrid: bool = False

    @property
    def x(self) -> ShownQuantity:
        return self.quantities[0]

    @property
    def y(self) -> ShownQuantity:
        return self.quantities[1]


@dataclass(frozen=True)
class Snapshot:
    """All that has been read so far. Its history and cycle starts go on growing; `rows` does not."""

    subject: Subject
    history: RowHistory
    cycle_starts: CycleStarts = field(default_factory=CycleStarts)
    rows: int = 0
    #: How many more rows the record has, which its summary left out.
    left_out: int = 0
    #: True until the history has first caught up with the source.
    loading: bool = True
    status: Status = field(default_factory=Status)
    #: When the status last changed, by `time.monotonic`.
    heard: float = math.inf
    #: Each channel's newest reading, which may be newer than the history's last row.
    newest: dict[str, LatestReading] = field(default_factory=dict)
    events: tuple[Event, ...] = ()
    #: The `cycle` events; and the `load_point` events that the history has reached, with their places.
    cycles: tuple[Event, ...] = ()
    load_points: tuple[tuple[Event, Point], ...] = ()
    yields: tuple[Event, ...] = ()
    #: Where photos were taken.
    places: tuple[Place, ...] = ()
    #: The hybrid tests that have begun. The last one goes on growing.
    responses: tuple[HybridResponse, ...] = ()
    notes: tuple[Remark, ...] = ()
    preflight: tuple[Remark, ...] = ()
    #: The protocol's picture, and the text of the steps that remain.
    plan: dict[str, Any] | None = None
    steps: str = ""
    #: Why the source cannot be read just now.
    fault: str = ""

    def point_at(self, time: float) -> Point:
        """Where the loop was then."""
        row = self.history.row(max(self.history.rows_until(time) - 1, 0))
        return float(row[X]), float(row[Y])

    def point_text(self, time: float) -> str:
        """Such as `+27.9 mm, +166.8 kN`."""
        x, y = self.point_at(time)
        return f"{self.subject.x.text(x, 4)}, {self.subject.y.text(y, 4)}"


class DisplayFeed(Follower):
    """The plotted channels, and through `overview` all the rest."""

    snapshot: Snapshot
    overview: Overview

    def __init__(self, choice: ChannelChoice) -> None:
        super().__init__()
        #: Any thread may set it. The history is then read afresh.
        self.choice = choice

    def read_detail(self) -> None:
        """Ask for the rows that were left out, if any were. Any thread may ask."""

    def catch_up(self) -> Snapshot:
        self.drain()
        return self.snapshot

    def fail(self, fault: str) -> None:
        self.snapshot = replace(self.snapshot, fault=fault)

    def close(self) -> None:
        super().close()
        self.overview.close()


class SourceFeed(DisplayFeed):
    """Another program's file."""

    def __init__(self, source: "Source", system: System | None = None, simulated: bool = False) -> None:
        super().__init__(ChannelChoice(system=system))
        self._source, self._simulated = source, simulated
        self._time, self._timed = play_times(source.time, len(source.x.values))
        x, y = source.x, source.y
        if x.name == y.name:  # as when they come from two files
            x, y = x._replace(name=f"{x.name} (x)"), y._replace(name=f"{y.name} (y)")
        self._all = {x.name: x, y.name: y}
        for number, column in enumerate(source.columns, 1):
            if not any(column.values is own.values or column[:2] == own[:2] for own in (source.x, source.y)):
                taken = not column.name or column.name in self._all
                self._all[f"{column.name} (column {number})".strip() if taken else column.name] = column
        columns = {name: np.asarray(column.values, dtype=float) for name, column in self._all.items()}
        self.overview = SourceOverview(self._time, columns, PIECE_ROWS)
        self._restart()

    def _restart(self) -> None:
        self._chosen = choice = self.choice
        channels = {
            n: shown_quantity(n, column.unit, choice.system, si=False) for n, column in self._all.items()
        }
        own_x, own_y = list(channels)[:2]
        x, y = choice.x or own_x, choice.y or own_y
        readouts: tuple[str, ...] = (own_y, own_x)
        readouts += () if any(map(is_drift, readouts)) else tuple(filter(is_drift, channels))[:1]
        shown = tuple(channels[name] for name in (x, y, *(name for name in readouts if name not in (x, y))))
        self._columns = [(self._all[q.name].values, q.scale) for q in shown]
        subject = Subject(
            self._source.name,
            shown,
            readouts,
            simulated=self._simulated,
            timed=self._timed,
            channels=channels,
            loops=((own_x, own_y),),
        )
        notes = tuple(Remark("warning", text) for text in self._source.warnings)
        self.snapshot = Snapshot(subject, RowHistory(1 + len(shown)), notes=notes)
        self._read = 0

    def poll(self) -> bool:
        if self._chosen != self.choice:
            self._restart()
        old = self.snapshot
        if old.loading:
            part = slice(self._read, self._read + PIECE_ROWS)
            values = [np.asarray(column[part], dtype=float) * scale for column, scale in self._columns]
            # A slower channel's cells are empty between its readings.
            there = np.isfinite(values[0]) & np.isfinite(values[1])
            old.history.append(self._time[part][there], *(column[there] for column in values))
            old.cycle_starts.add(values[0][there])
            self._read += PIECE_ROWS
            self.snapshot = replace(
                old, rows=len(old.history), loading=self._read < len(self._time), fault=""
            )
        return self.snapshot.loading
