"""What one frame shows: a snapshot, cut at the present or at a replay's position."""

import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from labctl import units
from labctl.live.feeds import Snapshot, Subject
from labctl.live.history import TIME, Extremes, Point, X, Y
from labctl.live.overview import AxisCycles, Findings
from labctl.live.player import Player
from labctl.live.quantities import NO_READING
from labctl.record.status import ENDED, Event, Status

#: Seconds of silence from a running engine after which its readings are marked stale.
STALE_AFTER = 1.5
#: States in which the actuator is known to stand still. Any other counts as moving.
STILL = ("ready", "holding", *ENDED)
#: Seconds after which a slow channel's readout says how old it is.
OLD_AFTER = 3.0
REPLAY = "replay"


class Readout(NamedTuple):
    #: In the unit shown.
    value: float
    text: str
    #: Why it is not of this moment: its age, or that the channel is dead.
    note: str


@dataclass(frozen=True)
class Scene:
    snapshot: Snapshot
    #: The rows of the history that have happened, and the first of the present cycle.
    rows: int
    cycle_start: int
    point: Point
    extremes: Extremes
    #: How many of the snapshot's load points have happened.
    load_points: int
    #: By channel, in the units shown.
    values: dict[str, float]
    targets: dict[str, float]
    #: The engine's; or in a replay what the log tells, with the state `REPLAY`.
    status: Status
    #: Why the readings are not of the present, if they should be and are not.
    stale: str = ""
    #: The engine itself is not heard, so its state is unknown.
    silent: bool = False
    #: The time at which a replay stands. Live, and at a replay's end, it is infinite.
    moment: float = math.inf
    findings: Findings = field(default_factory=Findings)

    @property
    def subject(self) -> Subject:
        return self.snapshot.subject

    @property
    def state(self) -> str:
        return self.status["state"]

    @property
    def started(self) -> bool:
        """Whether the test has passed its first load point, after which nothing may be zeroed."""
        return bool(self.snapshot.cycles or self.snapshot.load_points or self.status.get("cycle"))

    @property
    def loop(self) -> AxisCycles | None:
        """The cycles of the plotted axis, or else of the first."""
        loops, plotted = self.findings.loops, {self.subject.x.name, self.subject.y.name}
        return next((loop for loop in loops if {loop.x, loop.y} & plotted), loops[0] if loops else None)

    @property
    def cycles_done(self) -> int:
        """How many of the loop's cycles have happened."""
        return bisect_right(self.loop.ends, self.moment) if self.loop else 0

    @property
    def yields(self) -> list[Event]:
        return [event for event in self.snapshot.yields if event.time <= self.moment]

    def value(self, name: str) -> float:
        """Any channel's present reading, in the unit shown."""
        if name in self.values:
            return self.values[name]
        return self.findings.reading(name, self.moment)[1] * self.subject.channels[name].scale

    def size(self, name: str) -> float:
        """How large a channel's readings get, in the unit shown. It sets their decimals."""
        subject = self.subject
        ends = [end * subject.channels[name].scale for end in self.findings.span(name, math.inf)]
        extremes = self.snapshot.history.extremes(self.snapshot.rows)
        for axis, plotted in enumerate((subject.x, subject.y)):
            if plotted.name == name:
                ends += extremes.span(axis)
        return max([subject.sizes.get(name, 0.0) / 2, *(abs(end) for end in ends if math.isfinite(end))])

    def readout(self, name: str) -> Readout:
        """Any channel's present reading, as it is written large."""
        if name in (self.status.get("dead") or {}):
            return Readout(math.nan, NO_READING, "dead")
        value, note = self.value(name), ""
        age = self.status.get("time", 0.0) - self.findings.reading(name, self.moment)[0]
        if name not in self.values and self.subject.timed and age >= OLD_AFTER:
            note = f"read {units.duration(age)} ago"
        return Readout(value, self.subject.channels[name].reading(value, self.size(name)), note)

    def target_text(self) -> str:
        """Of a move on two axes, both."""
        channels = self.subject.channels
        return ", ".join(channels[name].text(value, 4) for name, value in list(self.targets.items())[:2])


def _cut(
    snapshot: Snapshot, rows: int, moment: float, status: Status, newest: dict[str, float], stale: str
) -> Scene:
    history, quantities = snapshot.history, snapshot.subject.quantities
    rows = 0 if snapshot.loading else rows  # old readings must not flash by as if they were new
    row = history.row(rows - 1)
    if snapshot.cycles:
        begun = bisect_right(snapshot.cycles, moment, key=lambda event: event.time)
        start = history.rows_until(snapshot.cycles[begun - 1].time) if begun else 0
    else:
        start = snapshot.cycle_starts.start(rows)
    targets, channels = status.get("targets") or {}, snapshot.subject.channels
    return Scene(
        snapshot,
        rows,
        min(start, rows),
        (float(row[X]), float(row[Y])),
        history.extremes(rows),
        bisect_right(snapshot.load_points, moment, key=lambda item: item[0].time),
        {q.name: newest.get(q.name, float(value)) for q, value in zip(quantities, row[X:], strict=True)},
        {n: value * channels[n].scale for n, value in targets.items() if value is not None and n in channels},
        status,
        stale,
        moment=moment,
    )


def live_scene(snapshot: Snapshot, now: float, findings: Findings | None = None) -> Scene:
    """`now` is by `time.monotonic`."""
    state, silence, stale = snapshot.status["state"], now - snapshot.heard, ""
    late = [name for name, reading in snapshot.newest.items() if reading.late]
    if snapshot.fault:
        stale = f"the record cannot be read: {snapshot.fault}"
    elif state == "crashed":
        stale = "the engine is gone, and nothing is being recorded"
    elif state not in ENDED and silence > STALE_AFTER:
        stale = f"nothing from the engine for {units.duration(silence)}"
    silent = bool(stale)
    if not silent and state not in ENDED and late:
        stale = f"no new reading of {', '.join(late)}"
    newest = {name: reading.value for name, reading in snapshot.newest.items()}
    scene = _cut(snapshot, snapshot.rows, math.inf, snapshot.status, newest, stale)
    return replace(scene, silent=silent, findings=findings or scene.findings)


def replay_scene(snapshot: Snapshot, player: Player, findings: Findings | None = None) -> Scene:
    history, status = snapshot.history, Status(state=REPLAY, reason=snapshot.subject.name)
    if snapshot.loading or not snapshot.rows:
        return _cut(snapshot, 0, -math.inf, status, {}, snapshot.fault)
    player.cover(float(history.row(0)[TIME]), float(history.row(snapshot.rows - 1)[TIME]))
    status["time"] = moment = player.position()
    if moment >= player.end:
        moment = math.inf  # the last events come after the last row
    if begun := bisect_right(snapshot.cycles, moment, key=lambda event: event.time):
        status["cycle"] = snapshot.cycles[begun - 1].data.get("number", begun)
        status["cycles"] = snapshot.cycles[-1].data.get("number")
    if passed := bisect_right(snapshot.load_points, moment, key=lambda item: item[0].time):
        status["load_point"] = snapshot.load_points[passed - 1][0].data.get("number", passed)
    if logged := bisect_right(snapshot.events, moment, key=lambda event: event.time):
        status["advice"] = snapshot.events[logged - 1].text
    scene = _cut(snapshot, min(history.rows_until(moment), snapshot.rows), moment, status, {}, snapshot.fault)
    scene = replace(scene, findings=findings or scene.findings)
    if not snapshot.cycles and scene.loop and (count := len(scene.loop.cycles)):
        status["cycle"], status["cycles"] = min(bisect_left(scene.loop.ends, moment) + 1, count), count
    return scene
