"""Reads a rig at rest, with no output open and nothing recorded."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from labctl.clock import VirtualClock
from labctl.commission.health import ChannelHealth, assess
from labctl.engine.hardware.connected_rig import FIRST_READING_LIMIT, ConnectedRig, ConnectionOptions
from labctl.engine.hardware.feed import Feed
from labctl.errors import InstrumentError
from labctl.packages import not_installed
from labctl.rig.model import Rig
from labctl.rig.monitoring import Monitoring

#: An instrument with a longer period than this, in seconds, is asked for its sweeps instead.
SLOW = 1.0
#: The least time between two such sweeps, which spares a scanner's relays.
SCAN_INTERVAL = 0.5
#: Seconds for a hand to leave the sensor, and for a slow module to renew all its readings.
SETTLE = 1.0
#: A measurement lasts at least this long, and has at least this many sweeps.
SECONDS, SWEEPS = 2.0, 4
MAX_SWEEPS = 20_000


class Sampler:
    """Keeps each instrument's latest sweeps."""

    def __init__(self, hardware: ConnectedRig) -> None:
        self.hardware, self.rig = hardware, hardware.rig
        self._feeds = {feed.stream: feed for feed in hardware.acquisition.feeds.values()}
        self._sweeps: dict[str, deque[list[float]]] = {
            name: deque(maxlen=MAX_SWEEPS) for name in hardware.acquisition.feeds
        }
        self._next_scan = dict.fromkeys(self._sweeps, -math.inf)
        self._since = hardware.clock.now()
        hardware.acquisition.add = self._add

    def _add(self, stream: int, at: float, raw: Sequence[float]) -> None:
        self._sweeps[self._feeds[stream].name].append([at, *raw])

    def feeds(self, names: Iterable[str]) -> list[Feed]:
        instruments = dict.fromkeys(self.rig.channels[name].instrument for name in names)
        return [self.hardware.acquisition.feeds[name] for name in instruments]

    def require(self, names: Iterable[str]) -> None:
        """Refuse to go on without the instruments of these channels. Others may be missing."""
        for feed in self.feeds(names):
            if feed.detail or not feed.online:
                why = feed.detail or "it does not answer"
                raise InstrumentError(f"{self.rig.file}: instruments.{feed.name}: {why}")

    def switch_shunt(self, name: str, on: bool) -> float | None:
        """Switch a channel's shunt inside its instrument. Returns its ohms, if the instrument tells them."""
        worker = self.feeds([name])[0].worker
        driver: Any = worker.driver
        if not hasattr(driver, "shunt"):
            raise InstrumentError(not_installed("nidaqmx", "simulating a module's own shunt"))
        with worker.lock:
            ohms: float | None = driver.shunt(self.rig.channels[name].port, on)
        return ohms

    def step(self, feeds: Iterable[Feed]) -> None:
        """One tick, in which those of `feeds` that sweep only when asked are kept at it."""
        now = self.hardware.clock.now()
        for feed in feeds:
            idle = feed.worker.spec.period is None and feed.scanned >= feed.worker.asked
            if idle and now >= self._next_scan[feed.name]:
                self._next_scan[feed.name] = now + SCAN_INTERVAL
                feed.worker.ask_for_scan()
        self.hardware.idle()

    def measure(
        self, names: Iterable[str], seconds: float = SECONDS, sweeps: int = SWEEPS
    ) -> dict[str, ChannelHealth]:
        """Fresh readings: nothing that an instrument began before this call counts."""
        names, clock = list(names), self.hardware.clock
        feeds = [feed for feed in self.feeds(names) if not feed.worker.spec.record_only]

        def wait(until: float, waiting: Callable[[Feed], bool], asked: list[Feed]) -> None:
            while clock.now() < until or (
                clock.now() < until + FIRST_READING_LIMIT and any(not f.detail and waiting(f) for f in feeds)
            ):
                self.step(asked)

        wait(clock.now() + SETTLE, lambda feed: feed.scanned < feed.worker.asked, [])
        self._since = clock.now()
        for kept in self._sweeps.values():
            kept.clear()
        wait(clock.now() + seconds, lambda feed: len(self._fresh(feed)) < sweeps, feeds)
        return self.readings(names)

    def _fresh(self, feed: Feed) -> list[list[float]]:
        sweeps = list(self._sweeps[feed.name])
        if feed.worker.spec.period is not None and not feed.worker.inline:
            sweeps = sweeps[1:]  # it may have been under way already
        return [sweep for sweep in sweeps if sweep[0] >= self._since]

    def forget(self, seconds: float) -> None:
        """Keep only the last `seconds`, or a slow instrument's last few sweeps."""
        oldest = self.hardware.clock.now() - seconds
        for sweeps in self._sweeps.values():
            while len(sweeps) > 2 * SWEEPS and sweeps[0][0] < oldest:
                sweeps.popleft()

    def readings(self, names: Iterable[str]) -> dict[str, ChannelHealth]:
        names, found = list(names), {}
        for feed in self.feeds(names):
            rows = np.array(self._fresh(feed), dtype=float).reshape(-1, 1 + len(feed.columns))
            missing = feed.detail or ("" if feed.online else "it does not answer")
            for column, name in enumerate(feed.columns):
                if name in names:
                    channel, reason = self.rig.channels[name], feed.bad.get(column, "")
                    found[name] = assess(channel, rows[:, 0], rows[:, 1 + column], reason, missing)
        return {name: found[name] for name in names}


@contextmanager
def open_sampler(rig: Rig, options: ConnectionOptions, speed: float = math.inf) -> Iterator[Sampler]:
    """Connect to whatever answers. A simulated specimen stands still, unless its `[sim]` says otherwise."""
    instruments = dict(rig.instruments)
    for name, spec in instruments.items():
        if (spec.period or 0.0) > SLOW and not spec.clocked:
            instruments[name] = replace(spec, period=None)
    rig = replace(rig, instruments=instruments, monitoring=Monitoring(), sim={"cycling": False, **rig.sim})
    with ConnectedRig(rig, options, commanding=False) as hardware:
        hardware.open()
        if isinstance(hardware.clock, VirtualClock):
            hardware.clock.pace(speed)
        yield Sampler(hardware)
