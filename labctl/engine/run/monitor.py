"""Watching only: other software, or a hand, drives. No actuator is commanded, and limits only warn."""

import math
from collections.abc import Sequence

from labctl import units
from labctl.analysis.cycle_tracker import CycleTracker
from labctl.engine.hardware.blocks import Calibrated
from labctl.engine.hardware.feed import Feed
from labctl.engine.hardware.scans import Scans
from labctl.engine.remote.actions import Order, Reply
from labctl.engine.run.monitor_points import MonitorPoints
from labctl.engine.run.tick_loop import TickLoop
from labctl.engine.safety.trips import Trips
from labctl.errors import InputError
from labctl.record.status import Status

#: Seconds between counts of the cycles. It grows with their number, as the work does.
COUNT_EVERY = 2.0
#: Where the rig file asks for no load points, a scanner that waits for them is scanned this often (s).
SCAN_EVERY = 10.0


class Monitor:
    def __init__(self, loop: TickLoop, duration: float = math.inf, earlier: Status | None = None) -> None:
        """`earlier` is the status at which a resumed watch had ended."""
        self._loop, self._hardware = loop, loop.hardware
        self.state, self._reason = "running", ""
        self._start, self._duration = loop.now, duration
        self._trips, self._scans = Trips(loop.hardware), Scans(loop.hardware.acquisition)
        self.cycle = (earlier or {}).get("cycle", 0)
        self._points = MonitorPoints(loop, self._scans, (earlier or {}).get("load_point", 0))
        self._scans.begin("timed", loop.now)
        self._channels = loop.hardware.rig.loop_channels()
        loop.hardware.acquisition.need(name for name in self._channels if name)
        self._tracker, self._earlier_cycles = CycleTracker(), self.cycle
        self._fresh: list[tuple[float, float]] = []
        self._count_at = loop.now + COUNT_EVERY
        self._zero_order: Order | None = None
        rig = loop.hardware.rig
        sources = rig.sources(self._channels[0]) if self._channels[0] else ()
        self._signal_instruments = {rig.channels[name].instrument for name in sources}
        self._comes_in_blocks = False
        loop.hardware.acquisition.on_block = self._keep_block

    @property
    def load_point(self) -> int:
        return self._points.number

    def _keep_block(self, feed: Feed, calibrated: Calibrated) -> None:
        """A burst of rows may hold whole cycles, which the newest reading alone would not show."""
        x, y = self._channels
        if x is not None and feed.name in self._signal_instruments:
            columns = (calibrated[name][:: feed.stride].tolist() for name in (x, y or x))
            self._fresh += zip(*columns, strict=True)
            self._comes_in_blocks = True

    def _count_cycles(self, now: float) -> None:
        """From the signal alone, by the rules of `labctl analyze`. Later readings may revise the count."""
        (x, y), values = self._channels, self._hardware.values
        if x is None:
            return
        point = values[x], values[y or x]
        if not self._comes_in_blocks and self._fresh[-1:] != [point]:  # a slow reading counts once
            self._fresh.append(point)
        if now >= self._count_at and self._fresh:
            self._tracker.add(*zip(*self._fresh, strict=True))
            self._fresh.clear()
            cycle = self._earlier_cycles + (len(self._tracker.cycles()) if self._tracker.reversals() else 0)
            if cycle > self.cycle:
                self._loop.note("cycle", f"cycle {cycle}, counted from the signal", {"number": cycle})
            self.cycle, self._count_at = cycle, now + COUNT_EVERY * (1 + cycle / 50)

    def obey(self, order: Order) -> str | None:
        if order.action in ("stop", "interrupt"):
            self._end("ended by the operator")
            return "the recording has ended"
        if order.action == "away":
            return "recording goes on"
        if self._zero_order is not None:
            raise InputError("the channels are being zeroed; try again in a moment")
        if order.action == "zero":
            if self._points.scanning:
                raise InputError("a load point is being scanned; try again in a moment")
            self._zero_order = order
            self._scans.begin("zeroing", self._loop.now)
            return None
        self._points.ask("operator")
        return "scanning"

    def _scanned(self) -> None:
        loop = self._loop
        if self._zero_order is not None:
            loop.answer(self._zero_order, Reply(True, f"zeroed {loop.take_zeros()} channels"))
            self._zero_order = None
            # The step that zeroing makes in the signal is no part of a cycle.
            self._tracker = CycleTracker()
            self._earlier_cycles = self.cycle
            self._fresh.clear()
            self._points.forget_signal()
        else:
            self._points.scanned(self.cycle)

    def _end(self, reason: str) -> None:
        self.state, self._reason = "finished", reason
        self._loop.note("state", f"finished: {reason}", {"state": self.state})

    def tick(self, now: float, elapsed: float) -> Sequence[float]:
        loop, scans = self._loop, self._scans
        for violation in self._trips.check(now):
            loop.note("warning", violation.text, {})
        self._count_cycles(now)
        self._points.tick(self.cycle)
        if scans.kind:
            scans.overdue(now)
            if not scans.waiting() and not loop.cameras.waiting():
                scans.end()
                self._scanned()
        elif now >= scans.start + SCAN_EVERY and not self._points.automatic:
            scans.begin("timed", now)
        if now - self._start >= self._duration and self.state == "running":
            self._end(f"recorded for {units.duration(self._duration)}")
        return ()

    def status(self) -> Status:
        loop = self._loop
        done, trouble = loop.now - self._start, loop.recorder.trouble(loop.now)
        return Status(
            state=self.state,
            reason=self._reason,
            advice="",
            activity="watching; labctl commands nothing" if self.state == "running" else "",
            trips=[],
            warnings=[*self._trips.warnings.values(), *([trouble] if trouble else [])],
            cycle=self.cycle,
            cycles=None,
            load_point=self._points.number,
            progress=min(done / self._duration, 1.0),
            remaining=None if math.isinf(self._duration) else max(self._duration - done, 0.0),
        )

    def save(self) -> None:
        """Its status is all that a resume needs."""

    def close(self) -> None:
        self._points.close()
        if self._zero_order is not None:
            self._loop.answer(self._zero_order, Reply(False, "the recording has ended"))
