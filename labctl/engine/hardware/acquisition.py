"""Every instrument's readings: into the record raw, and to the engine calibrated."""

import logging
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from labctl.clock import Clock, SideClock, VirtualClock
from labctl.engine.hardware.blocks import (
    Array,
    Bounded,
    Calibrated,
    bounds_of,
    inspect_block,
    is_monotonic,
    pass_excursions,
)
from labctl.engine.hardware.feed import NAN, RECENT, Feed, LiveChannel
from labctl.engine.hardware.outliers import after_any_step, without_outliers
from labctl.engine.hardware.samples import SampleLimits, SampleWatch
from labctl.engine.hardware.worker import KEEP_ALIVE, MAX_MESSAGES, Message, Worker
from labctl.record.status import Health
from labctl.record.store import stream_ids
from labctl.rig.channels import split_reference
from labctl.rig.interfaces import Block, Instrument, Link, LinkSpec, Setup, Sweep
from labctl.rig.model import InstrumentSpec, Limit, Rig

#: A reading that goes bad again within this many seconds, for the same reason, is not logged anew.
QUIET = 5.0
#: Seconds between the sweeps of the slowest instrument whose readings are filtered. It may end a leg.
SLOWEST_FILTERED = 2.0
#: Seconds from an instrument's first block until its clock's drift is logged, and between such entries.
FIRST_DRIFT, NEXT_DRIFT = 60.0, 3600.0
#: So many of the drivers' warnings are kept until there is a record.
MOST_UNTOLD = 50

AddRow = Callable[[int, float, Sequence[float]], None]
AddBlock = Callable[[int, Array, Array], None]
Note = Callable[[str, str, Mapping[str, Any]], None]


def _inline(rig: Rig, spec: InstrumentSpec, commanding: bool) -> bool:
    """Whether the control loop reads it itself: it is quick, and it drives or feeds back an actuator."""
    quick = [s for s in rig.instruments.values() if s.driver_class.default_period == 0 and s.inputs]
    quick = [s for s in quick if s.period is not None and s.period <= 1 / rig.control_rate]
    feedback = {
        rig.channels[n].instrument for a in rig.actuators.values() for n in (a.displacement, a.force) if n
    }
    vital = [s for s in quick if s.outputs or s.name in feedback]
    return spec in (vital if commanding and vital else (vital or quick)[:1])


class Acquisition:
    """Owns the instruments' workers, and the newest reading of each channel that the engine needs."""

    def __init__(
        self,
        rig: Rig,
        clock: Clock,
        connect: Callable[[str, LinkSpec, Clock], Link],
        stand_in: Callable[[Setup], Instrument | None],
        commanding: bool,
    ) -> None:
        self.rig, self._clock, self._virtual = rig, clock, isinstance(clock, VirtualClock)
        #: The newest reading of each channel that is needed.
        self.values: dict[str, float] = {}
        #: The median of its last three, in which a single wild reading never shows. It lags by one reading.
        self.filtered: dict[str, float] = {}
        #: (time, reading) for those that came in at this tick before the newest, for the limits.
        self.passed: dict[str, list[tuple[float, float]]] = {}
        self.zeros: dict[str, float] = {}
        #: Where rows and events go. Until a recorder is attached, rows are dropped.
        self.add: AddRow = lambda *_: None
        self.add_block: AddBlock | None = None
        self.note: Note = lambda *_: None
        #: Told of each block, for whoever needs more of it than its newest readings.
        self.on_block: Callable[[Feed, Calibrated], None] = lambda *_: None
        self.on_identity: Callable[[Feed], None] = lambda _: None
        self.feeds: dict[str, Feed] = {}
        #: An instrument whose queue was full at this tick.
        self.backlog = ""
        ids = stream_ids(rig)
        # The rig file's reader has seen that these are digital, and that nothing else uses them.
        lines = [rig.monitoring.answer, *(camera.trigger for camera in rig.cameras.values())]
        harmless = {split_reference(line) for line in lines if line}
        for name, spec in rig.instruments.items():
            outputs = tuple(port for port in spec.outputs if commanding or (name, port) in harmless)
            if spec.inputs or outputs:
                inline = _inline(rig, spec, commanding)
                own = SideClock(clock) if self._virtual and not inline else clock
                worker = Worker(
                    spec, inline, own, partial(connect, name), stand_in, outputs, 1 / rig.control_rate
                )
                self.feeds[name] = Feed(worker, rig, ids.get(name))
        self._all = list(self.feeds.values())
        self._sample_limits = {
            feed.name: SampleLimits(rig, len(feed.columns), self.values)
            for feed in self._all
            if feed.worker.spec.clocked
        }
        self._recording = False
        self._untold: list[str] = []
        self._needed: set[str] = set()
        self._feeds_of: dict[str, list[Feed]] = {}
        self._derived: list[tuple[str, Callable[[Mapping[str, float]], float]]] = []
        self._logged: dict[tuple[str, str], float] = {}
        #: The time of the present tick.
        self.now = clock.now()
        self._next_keep_alive = -math.inf

    def start(self) -> None:
        for feed in () if self._virtual else self._all:
            feed.worker.start_thread()

    def close(self) -> None:
        for feed in self._all:
            feed.worker.stop()
        for feed in self._all:
            feed.worker.close()

    def attach(
        self, add: AddRow, add_block: AddBlock, note: Note, on_identity: Callable[[Feed], None]
    ) -> None:
        """Recording begins. What is known already, such as a dead gauge, is logged now."""
        self.add, self.note, self.on_identity = add, note, on_identity
        self.add_block = add_block
        self._recording = True
        self._logged.clear()
        for text in self.take_warnings():
            note("warning", text, {})
        for feed in self._all:
            on_identity(feed)
        for channel, reason in self.dead().items():
            note("bad_reading", f"{channel}: {reason}", {"channel": channel, "reason": reason})

    def need(self, names: Iterable[str]) -> None:
        """Keep these channels in `values` from now on. The rest are only recorded, which is cheaper."""
        rig, needed = self.rig, self._needed
        needed.update(names)
        for name, derived in reversed(rig.derived.items()):
            if name in needed:
                needed |= derived.expression.names
        self._derived = [(name, item.expression) for name, item in rig.derived.items() if name in needed]
        for feed in self._all:
            filters = (feed.worker.spec.period or math.inf) <= SLOWEST_FILTERED
            feed.live = [
                LiveChannel(
                    name, column, rig.channels[name].calibration.converter(self.zeros.get(name)), filters
                )
                for column, name in enumerate(feed.columns)
                if name in needed
            ]
            feed.converters = {channel.name: (channel.column, channel.convert) for channel in feed.live}
            feed.bounded = [
                Bounded(
                    name, bounds_of(rig, name), feed.converters[name] if is_monotonic(rig, name) else None
                )
                for name in feed.limited
            ]
            self._convert(feed)
        self._derive()

    def need_every_reading(self, names: Iterable[str]) -> None:
        """Keep in `passed` the readings of these channels that a newer one replaces within a tick."""
        names = list(names)
        for name in names:
            for source in self.rig.sources(name):
                limited = self.feeds[self.rig.channels[source].instrument].limited
                if name not in limited:
                    limited.append(name)
        self.need(names)

    def watch_samples(self, limit: Limit) -> list[SampleWatch]:
        """A watch on each instrument that may average the samples of this channel, which must be needed."""
        instruments = {self.rig.channels[source].instrument for source in self.rig.sources(limit.channel)}
        return [
            self._sample_limits[name].watch(limit, self.feeds[name].converters)
            for name in sorted(instruments & self._sample_limits.keys())
        ]

    def read_at(self, name: str) -> float:
        """The time stamp of a channel's newest reading; for a derived one, of its oldest source's."""
        if name not in self._feeds_of:
            instruments = {self.rig.channels[source].instrument for source in self.rig.sources(name)}
            self._feeds_of[name] = [self.feeds[instrument] for instrument in instruments]
        feeds = self._feeds_of[name]
        return feeds[0].last_time if len(feeds) == 1 else min(feed.last_time for feed in feeds)

    def set_zeros(self, zeros: Mapping[str, float]) -> None:
        self.zeros.update(zeros)
        self.need(())

    def recent(self, name: str) -> list[float]:
        """The last few raw readings of a channel, less any spike."""
        feed = self.feeds[self.rig.channels[name].instrument]
        column = feed.columns.index(name)
        return after_any_step(without_outliers([raw[column] for raw in feed.recent]))

    def keep_newest_slow_sweeps(self) -> None:
        """Of a slow instrument, only the newest sweep is surely from after the last move."""
        for feed in self._all:
            spec = feed.worker.spec
            quick = feed.worker.inline or (spec.clocked and (spec.period or math.inf) * RECENT < 1)
            while not quick and len(feed.recent) > 1:
                feed.recent.popleft()

    def poll(self, now: float) -> None:
        """Read the inline instruments, and take in what the others have read."""
        self.now, self.backlog = now, ""
        if self.passed:
            self.passed.clear()
        keep_alive = now >= self._next_keep_alive
        if keep_alive:
            self._next_keep_alive = now + KEEP_ALIVE
        for feed in self._all:
            worker = feed.worker
            if now >= worker.due - 1e-9 and self._virtual and worker.clock.now() <= self._clock.now():
                worker.work()
            messages = worker.messages
            if messages:
                if len(messages) >= MAX_MESSAGES:
                    self.backlog = feed.name
                while messages and (messages[0][0] <= now or worker.inline):
                    self._receive(feed, messages.popleft())
            if worker.inline:
                self._read_inline(feed, now, keep_alive)
            elif keep_alive:
                worker.pulse = True
            if now > feed.fresh_until:
                self._blank(feed, f"no reading for {now - feed.last_sweep:.1f} s")
        if self._derived:
            self._derive()

    def _read_inline(self, feed: Feed, now: float, keep_alive: bool) -> None:
        if feed.online:
            worker = feed.worker
            try:
                sweeps = worker.read()
                if type(sweeps) is not Block:
                    for sweep in sweeps:
                        self._take(feed, now if len(sweeps) == 1 else sweep[0], sweep)
                else:
                    self._take_block(feed, sweeps)
                if keep_alive and worker.keep_alive:
                    worker.feed_watchdog()
                return
            except Exception as error:
                self.fail(feed, worker.explain(error))
        self._record(feed, now, feed.blank)

    def _derive(self) -> None:
        values = self.values
        filtered = self.filtered
        for name, expression in self._derived:
            values[name] = expression(values)
            filtered[name] = expression(filtered)

    def _receive(self, feed: Feed, message: Message) -> None:
        if message.kind == "sweeps" and type(message.content) is Block:
            self._take_block(feed, message.content)
        elif message.kind == "sweeps":
            for sweep in message.content:
                self._take(feed, sweep[0], sweep)
        elif message.kind == "scanned":
            feed.scanned = message.content
        elif message.kind == "warning":
            self._warn(feed, f"{feed.name}: {message.content}")
        elif message.kind == "failed":
            self._went_down(feed, message.content)
        else:
            feed.online, feed.detail = True, ""
            if feed.identity != message.content:
                if feed.identity:
                    self.note("warning", f"{feed.name} is now {message.content}; it was {feed.identity}", {})
                feed.identity = message.content
                self.on_identity(feed)
            if feed.stream is None:
                self._came_back(feed)
            elif feed.fresh_until == math.inf:
                feed.last_sweep, feed.fresh_until = self.now, self.now + feed.patience + 5

    def _warn(self, feed: Feed, text: str) -> None:
        if self._recording:
            self.note("warning", text, {"instrument": feed.name})
        elif text not in self._untold and len(self._untold) < MOST_UNTOLD:
            logging.getLogger(__name__).warning("%s", text)
            self._untold.append(text)

    def take_warnings(self) -> list[str]:
        """What the drivers have warned of while there was no record to put it in."""
        untold, self._untold = self._untold, []
        return untold

    def fail(self, feed: Feed, why: str) -> None:
        """The control loop's own call to a driver failed."""
        self._went_down(feed, why)
        feed.worker.drop()

    def _went_down(self, feed: Feed, why: str) -> None:
        feed.online = False
        feed.failures += 1
        self._blank(feed, why)

    def _blank(self, feed: Feed, why: str) -> None:
        """Nothing that the instrument last said may be taken for its present reading."""
        if feed.down_since is None:
            feed.down_since = feed.last_sweep if feed.worker.spec.period and feed.recent else self.now
            self.note("warning", f"{feed.name}: {why}", {"instrument": feed.name})
            if not feed.worker.inline and not feed.worker.spec.record_only:
                # Where the missing sweep was due. Sweeps that are still on their way keep their own times.
                missed = feed.last_time + (feed.worker.spec.period or math.inf) if feed.recent else math.inf
                self._record(feed, min(missed, self.now), feed.blank)
        feed.detail, feed.raw, feed.fresh_until = why, feed.blank, math.inf
        feed.recent.clear()
        self._convert(feed)

    def _came_back(self, feed: Feed) -> None:
        if feed.down_since is not None:
            gap = {"instrument": feed.name, "start": feed.down_since, "end": self.now}
            self.note(
                "gap", f"{feed.name} is back, after {self.now - feed.down_since:.1f} s without readings", gap
            )
            feed.down_since, feed.detail = None, ""

    def _record(self, feed: Feed, time: float, raw: Sequence[float]) -> None:
        if feed.stream is not None:
            feed.last_time = time = time if time > feed.last_time else feed.last_time
            self.add(feed.stream, time, raw)

    def _take(self, feed: Feed, time: float, sweep: Sweep) -> None:
        raw = sweep.values
        problems = sweep.problems
        if feed.last_sweep == self.now and feed.limited:
            self._derive()
            for name in feed.limited:
                self.passed.setdefault(name, []).append((feed.last_time, self.values[name]))
        usable, total = raw, sum(raw)
        if problems or total - total != 0.0 or feed.bad or feed.ranged:
            raw, usable = self._inspect(feed, raw, problems or {})
        self._record(feed, time, raw)
        self._publish(feed, usable)

    def _take_block(self, feed: Feed, block: Block) -> None:
        if len(block) and feed.stream is not None:
            self._take_rows(feed, block)
        if block.samples and feed.name in self._sample_limits:
            self._sample_limits[feed.name].take(self.now, block.samples, feed.converters)

    def _take_rows(self, feed: Feed, block: Block) -> None:
        assert feed.stream is not None
        times = np.maximum.accumulate(np.maximum(block.times, feed.last_time))
        raw, usable, bad = inspect_block(block, feed.ranged)
        self._note_bad(feed, feed.bad | bad if feed.last_sweep == self.now else bad)
        feed.last_time = float(times[-1])
        if self.add_block:
            self.add_block(feed.stream, times, raw)
        else:
            for time, row in zip(times[:: feed.stride].tolist(), raw[:: feed.stride].tolist(), strict=True):
                self.add(feed.stream, time, row)
        calibrated = Calibrated(self.rig, usable, feed.converters, self.values)
        pass_excursions(self.passed, feed.bounded, times, usable, calibrated)
        self.on_block(feed, calibrated)
        rows = usable[:: -feed.stride][:RECENT][::-1].tolist()
        for column in feed.bad:  # one bad sample in a block is a bad reading at this tick
            rows[-1][column] = NAN
        feed.recent.extend(rows[:-3])
        for row in rows[-3:]:
            self._publish(feed, row)
        if block.drift is not None:
            self._note_drift(feed, block.drift)

    def _note_drift(self, feed: Feed, drift: float) -> None:
        if feed.drift_due is None:
            feed.drift_due = self.now + FIRST_DRIFT
        elif self.now >= feed.drift_due:
            feed.drift_due = self.now + NEXT_DRIFT
            text = (
                f"the clock of {feed.name} runs {abs(drift) * 1e6:.0f} ppm {'fast' if drift > 0 else 'slow'}"
            )
            self.note("clock", f"{text}; labctl corrects for this", {"instrument": feed.name, "drift": drift})

    def _publish(self, feed: Feed, usable: Sequence[float]) -> None:
        if feed.down_since is not None:
            self._came_back(feed)
        feed.raw, feed.last_sweep, feed.fresh_until = usable, self.now, self.now + feed.patience
        feed.recent.append(usable)
        values = self.values
        filtered = self.filtered
        for channel in feed.live:
            new = values[channel.name] = channel.convert(usable[channel.column])
            low = channel.older
            high = channel.older = channel.old
            channel.old = new
            if low > high:
                low, high = high, low
            if not channel.filters or low != low:
                filtered[channel.name] = new
            else:
                filtered[channel.name] = low if new < low else high if new > high else new

    def _convert(self, feed: Feed) -> None:
        """Calibrate the last few sweeps again."""
        rows = list(feed.recent)[-3:] or [feed.raw]
        for channel in feed.live:
            readings = [channel.convert(row[channel.column]) for row in rows]
            channel.older, channel.old = [NAN, *readings][-2:]
            self.values[channel.name] = self.filtered[channel.name] = readings[-1]
            if channel.filters and len(readings) == 3 and not math.isnan(sum(readings)):
                self.filtered[channel.name] = sorted(readings)[1]

    def _inspect(
        self, feed: Feed, raw: Sequence[float], problems: Mapping[int, str]
    ) -> tuple[Sequence[float], Sequence[float]]:
        """The readings to record, and those to act on: one out of range is kept, but not trusted."""
        bad = {i: problems.get(i, "not a number") for i, v in enumerate(raw) if i in problems or v - v != 0}
        kept = [NAN if index in bad else value for index, value in enumerate(raw)]
        for column, convert, low, high in feed.ranged:
            if column not in bad and not low <= convert(kept[column]) <= high:
                bad[column] = "outside its calibrated range"
        self._note_bad(feed, bad)
        return kept, [NAN if index in bad else value for index, value in enumerate(kept)]

    def _note_bad(self, feed: Feed, bad: dict[int, str]) -> None:
        for column, reason in bad.items():
            key = (feed.columns[column], reason)
            if feed.bad.get(column) != reason and self.now - self._logged.get(key, -math.inf) > QUIET:
                self.note("bad_reading", f"{key[0]}: {reason}", {"channel": key[0], "reason": reason})
            self._logged[key] = self.now
        feed.bad = bad

    def dead(self) -> dict[str, str]:
        """Each input that has no good reading now, and why."""
        dead: dict[str, str] = {}
        for feed in self._all:
            if feed.detail:
                dead |= dict.fromkeys(feed.columns, f"{feed.name}: {feed.detail}")
            else:
                dead |= {feed.columns[column]: reason for column, reason in feed.bad.items()}
        return dead

    def health(self) -> dict[str, Health]:
        return {
            name: Health(
                ok=feed.online and not feed.detail,
                detail=feed.detail or feed.identity,
                last=feed.last_sweep if feed.last_sweep > -math.inf else None,
            )
            for name, feed in self.feeds.items()
        }

    def feed_of(self, reference: str) -> tuple[Feed, str]:
        instrument, port = split_reference(reference)
        return self.feeds[instrument], port
