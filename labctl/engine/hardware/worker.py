"""One instrument at work: its sweeps, its failures and its reconnection, apart from the control loop."""

import logging
import math
import threading
import traceback
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, cast

import numpy as np

from labctl.clock import Clock
from labctl.errors import InputError, InstrumentError
from labctl.rig.connections.transcript import WireLog
from labctl.rig.interfaces import Block, Instrument, Link, LinkSpec, Outputs, Setup, Sweep
from labctl.rig.model import InstrumentSpec

log = logging.getLogger(__name__)

RETRY = 0.5
KEEP_ALIVE = 0.1
#: The timeout, in seconds, that is assumed for a watchdog whose driver states none.
USUAL_WATCHDOG = 1.0
MAX_MESSAGES = 10_000
#: Seconds before a failure at the same line of a driver has its traceback logged again.
LOG_AGAIN = 600.0
#: So many of the first reads are timed, for preflight.
TIMED_READS = 100
#: Seconds between sweeps above which an instrument can be hurried.
SLOW = 0.5


class Message(NamedTuple):
    """From an instrument's worker to the control loop, due at `time`."""

    time: float
    kind: Literal["opened", "sweeps", "scanned", "failed", "warning"]
    content: Any


class Worker:
    """The control loop reads an `inline` worker itself. The worker only reconnects that one.

    The worker is a thread in real time. On the virtual clock the control loop calls `work` when it is due.
    """

    def __init__(
        self,
        spec: InstrumentSpec,
        inline: bool,
        clock: Clock,
        connect: Callable[[LinkSpec, Clock], Link],
        stand_in: Callable[[Setup], Instrument | None],
        outputs: tuple[str, ...],
        tick: float,
    ) -> None:
        """Only `outputs` are opened. `tick` is the control loop's period."""
        self.spec, self.name, self.inline, self.clock = spec, spec.name, inline, clock
        self.messages: deque[Message] = deque()
        self._tick = tick
        self._setup = setup = Setup(
            spec.name,
            spec.address,
            spec.settings,
            spec.inputs,
            outputs,
            spec.period,
            clock,
            lambda link: connect(link, clock),
            lambda text: self._post("warning", text),
        )
        self.driver: Instrument = stand_in(setup) or spec.driver_class(setup)
        self.outputs = cast(Outputs, self.driver)
        #: Feeds the instrument's watchdog, once `release_watchdog` has been called.
        self.keep_alive: Callable[[], None] | None = None
        #: Seconds that the watchdog waits to be fed; None if there is none.
        self.watchdog_timeout: float | None = None
        if hasattr(self.driver, "keep_alive"):
            self.watchdog_timeout = getattr(self.driver, "watchdog_timeout", USUAL_WATCHDOG)
        self._fed_at = math.inf
        self._starved = False
        #: Set by the control loop, so that the worker does not feed a watchdog on behalf of one that hangs.
        self.pulse = False
        #: Held around every call to the driver of a worker that is not inline.
        self.lock = threading.Lock()
        #: When the worker next has something to do.
        self.due = -math.inf
        #: Scans that were asked for, and the last request that a sweep has answered.
        self.asked = self._answered = 0
        self._reads_to_time = TIMED_READS
        self._quickest_read: float | None = None
        self._logged: dict[object, float] = {}
        #: So many sweeps of a slow instrument that is polled follow at once, so that a start need not wait.
        self.hurried = 0
        self._open = False
        self._next_sweep = self._next_keep_alive = -math.inf
        self._wake, self._stopping = threading.Event(), False
        self._thread: threading.Thread | None = None

    def _post(self, kind: Any, content: Any) -> None:
        self.messages.append(Message(self.clock.now(), kind, content))

    def trace(self, wire_log: WireLog) -> None:
        self.driver = wire_log.watch(self.driver, self._setup)
        self.outputs = cast(Outputs, self.driver)

    def explain(self, error: Exception) -> str:
        """A failure in words. A lab's own driver may raise anything, and its traceback goes to the log."""
        now = self.clock.now()
        place = (
            type(error),
            *((frame.f_code, line) for frame, line in traceback.walk_tb(error.__traceback__)),
        )
        if now - self._logged.get(place, -math.inf) > LOG_AGAIN:
            self._logged[place] = now
            log.warning("%s (%s) failed at %.3f s", self.name, self.spec.driver, now, exc_info=error)
        if isinstance(error, InstrumentError | InputError):
            return str(error)
        return f"{type(error).__name__}: {error}"

    def sweep_time(self) -> float | None:
        """The least seconds that a sweep has taken, where that is known."""
        if getattr(self.driver, "buffered", False):
            return getattr(self.driver, "sweep_time", None)
        return self._quickest_read

    def start_thread(self) -> None:
        self._thread = threading.Thread(target=self._run, name=self.name, daemon=True)
        self._thread.start()

    def release_watchdog(self) -> None:
        """Arm the watchdog, and let it release the controller's hold."""
        keep_alive = cast(Any, self.driver).keep_alive
        keep_alive()
        if release := getattr(self.driver, "release_watchdog", None):
            release()
        self._fed_at = self.clock.now()
        self._starved = False
        self.keep_alive = keep_alive
        if not self.inline:
            self._nudge()

    def feed_watchdog(self) -> None:
        assert self.keep_alive is not None
        self.keep_alive()
        now = self.clock.now()
        self._starved = self.watchdog_dropped(now)
        self._fed_at = now

    def watchdog_dropped(self, now: float) -> bool:
        """Whether it has run out since it was released, or has come so near that it may have."""
        assert self.watchdog_timeout is not None
        late = now - self._fed_at > self.watchdog_timeout - 2 * KEEP_ALIVE
        return late or self._starved or getattr(self.driver, "watchdog_dropped", False)

    def ask_for_scan(self) -> int:
        self.asked += 1
        self._nudge()
        return self.asked

    def drop(self) -> None:
        """The control loop found the link broken. The worker will reconnect."""
        self._open = False
        self._nudge()

    def _nudge(self) -> None:
        self.due = -math.inf
        self._wake.set()

    def _run(self) -> None:
        while not self._stopping:
            wait = self.due - self.clock.now()
            if wait > 0 or len(self.messages) >= MAX_MESSAGES:
                self._wake.wait(min(max(wait, 0.001), 1.0))
                self._wake.clear()
            else:
                self.work()

    def work(self) -> None:
        """Do what is due. It may block for as long as the instrument takes."""
        self.due = math.inf
        with self.lock:
            try:
                due = self._connect() if not self._open else math.inf if self.inline else self._serve()
            except Exception as error:
                self._open = False
                self._post("failed", self.explain(error))
                due = self.clock.now() + RETRY
        self.due = min(self.due, due)  # a nudge may have come meanwhile

    def _connect(self) -> float:
        self.driver.close()
        identity = self.driver.open()
        self._open, self._next_sweep = True, self.clock.now()
        log.info("%s (%s) is open at %s: %s", self.name, self.spec.driver, self.spec.address, identity)
        self._post("opened", str(identity))
        return math.inf if self.inline else self._next_sweep

    def _serve(self) -> float:
        now, period = self.clock.now(), self.spec.period
        if self.keep_alive and now >= self._next_keep_alive:
            self._next_keep_alive = now + KEEP_ALIVE
            if self.pulse:
                self.pulse = False
                self.feed_watchdog()
        due = self._next_keep_alive if self.keep_alive else math.inf
        if not self.spec.inputs:
            return due
        if period is None:
            if (asked := self.asked) > self._answered:
                self._post("sweeps", self.read(at_least_one=True))
                self._post("scanned", asked)
                self._answered = asked
            return due
        if now >= self._next_sweep - 1e-9:
            interval = period
            if self.spec.clocked or getattr(self.driver, "buffered", False):
                interval = min(max(period, self._tick), 1.0)
            elif self.hurried and period > SLOW:
                self.hurried -= 1
                interval = 0.0
            self._next_sweep = max(self._next_sweep + interval, now)
            sweeps = self.read()
            if sweeps or (type(sweeps) is Block and sweeps.samples):
                self._post("sweeps", sweeps)
        return min(due, self._next_sweep)

    def read(self, at_least_one: bool = False) -> Sequence[Sweep]:
        if self._reads_to_time:
            start = self.clock.now()
            sweeps = self.driver.read()
            self._reads_to_time -= 1
            self._quickest_read = min(self.clock.now() - start, self._quickest_read or math.inf)
        else:
            sweeps = self.driver.read()
        if type(sweeps) is Block:
            sweeps = self._checked(sweeps)
        for sweep in () if type(sweeps) is Block else sweeps:
            if len(sweep.values) != len(self.spec.inputs):
                raise InstrumentError(
                    f"its driver gave {len(sweep.values)} readings for {len(self.spec.inputs)} inputs"
                )
            if not self.inline:
                sum(sweep.values, sweep.time)  # what is no number must fail here, not in the control loop
        if at_least_one and not sweeps:
            raise InstrumentError("its driver gave no readings when asked to scan")
        return sweeps

    def _checked(self, block: Block) -> Block:
        times = np.asarray(block.times, dtype=np.float64)
        values = np.asarray(block.values, dtype=np.float64)
        if times.ndim != 1 or (len(times) and values.shape != (len(times), len(self.spec.inputs))):
            raise InstrumentError(
                f"its driver gave a block of shape {values.shape} for {len(self.spec.inputs)} inputs"
            )
        if not np.isfinite(times).all():
            raise InstrumentError("its driver gave a block whose times are not numbers")
        for part in block.samples:
            known = all(0 <= column < len(self.spec.inputs) for column in part.columns)
            if not (known and part.values.size and part.values.shape == (len(part.times), len(part.columns))):
                raise InstrumentError("its driver gave samples that do not fit its inputs")
        return Block(times, values, block.problems, block.drift, block.samples)

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()

    def close(self) -> None:
        self.stop()
        if self._thread:
            self._thread.join(5)
        if not (self._thread and self._thread.is_alive()):
            self.driver.close()
