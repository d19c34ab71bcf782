"""What the conformance checks run on: a driver, its device, and a cable that spoils one reply."""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from labctl.clock import VirtualClock
from labctl.errors import InstrumentError
from labctl.rig.connections.transcript import make_setup
from labctl.rig.interfaces import Input, Link, LinkSpec, Sweep
from labctl.rig.model import InstrumentSpec

FAULTS = {
    "lost": "never comes",
    "late": "comes only after the next request",
    "split": "comes half in time and half late",
    "cut": "is cut short",
    "garbled": "is garbled",
    "unplugged": "meets a pulled cable",
}
MAX_WAITS = 50_000
#: A reading may lag its sweep's time by this many seconds, as a slow converter's does.
LAG = 0.9


def require(condition: object, fault: str) -> None:
    if not condition:
        raise AssertionError(fault)


class _Signals(dict[str, float]):
    """What each port carries: an emulator's `Terminals`, or a function's dictionary."""

    driven_ports: list[str]

    def __setitem__(self, port: str, value: float) -> None:
        self.driven_ports.append(port)
        super().__setitem__(port, value)

    def sense(self, port: str) -> float:
        return self.get(port, 0.0)

    drive, driven = __setitem__, sense


@dataclass(frozen=True)
class DriverCase:
    driver: Any
    device: Any
    inputs: Mapping[Input, float]
    outputs: tuple[str, ...]
    table: Mapping[str, Any] | None
    tolerance: float

    @property
    def scripted(self) -> bool:
        return not callable(self.device)


@dataclass
class DriverUnderTest:
    """A driver, its device and the cable between. It is the driver's clock and link too."""

    case: DriverCase
    fault: str = ""
    faulty_reply: int = -1
    replies: int = 0
    writes: int = 0
    links: int = 0
    waits: int = 0
    is_open: bool = False
    dead: bool = False
    unread: bytes = b""
    queue: deque[tuple[float, bytes]] = field(default_factory=deque)
    #: Replies that are held back, and whether the next request lets them go.
    held: list[bytes] | None = None
    release: bool = False

    def __post_init__(self) -> None:
        case, self._clock = self.case, VirtualClock()
        self.signals = _Signals({item.port: value for item, value in case.inputs.items()})
        self.signals.driven_ports = []
        self.history = [(-math.inf, list(case.inputs.values()))]
        self.last_time = -math.inf
        self.setup = s = make_setup(
            case.driver, case.inputs, self.connect, self, outputs=case.outputs, table=case.table
        )
        spec = InstrumentSpec(s.name, "", case.driver, s.address, s.period, s.settings, s.inputs, s.outputs)
        self.emulator: Any = case.device(spec, self.signals) if isinstance(case.device, type) else None
        self.driver = case.driver(s)
        if serve := getattr(self.emulator, "serve", None):  # it lies below a vendor's library
            serve(self.driver, self, self._library_call)

    def _library_call(self) -> None:
        self.replies += 1
        if self.fault in ("absent", "silent") or (self.fault and self.replies - 1 == self.faulty_reply):
            raise InstrumentError("the device does not answer")

    def now(self) -> float:
        return self._clock.now()

    def sleep(self, seconds: float) -> None:
        self.waits += 1
        require(self.waits < MAX_WAITS and seconds < math.inf, "it waits without a time limit")
        end = self.now() + seconds
        while self.emulator and self.emulator.next_due <= end:
            self._clock.sleep(self.emulator.next_due - self.now())
            self._carry(self.emulator.advance(max(self.now(), self.emulator.next_due)))
        self._clock.sleep(end - self.now())

    def connect(self, spec: LinkSpec) -> Link:
        if self.fault == "absent":
            raise InstrumentError("there is no such port")
        if hasattr(self.emulator, "accept"):
            other: Link | None = self.emulator.other_service(spec, self.now())
            if other:
                return other
            self.emulator.accept(self.now())
        self.links, self.dead = self.links + 1, False
        self.queue, self.unread = deque(item for item in self.queue if item[0] > self.now()), b""
        if spec.kind in ("tcp", "file"):  # on a serial line, what is on its way still arrives
            self.queue.clear()
            self.held = None
        self.release = self.held is not None
        return self

    def close(self) -> None:
        self.links = max(self.links - 1, 0)
        if self.emulator:
            self.emulator.hang_up()

    def write(self, data: bytes) -> None:
        self._check_cable()
        self.writes += 1
        if self.release and self.held is not None:
            self.queue.append((self.now() + 0.001, b"".join(self.held)))
            self.held, self.release = None, False
        if self.emulator:
            self._carry(self.emulator.receive(data, self.now()))
        elif self.case.scripted:
            known = dict(self.case.device)
            require(data in known, f"it sent {data!r}, which is not in the transcript")
            self._carry([(self.now() + 0.002, known[data])])
        else:
            self._carry([(self.now() + 0.002, self.case.device(data, self.signals))])

    def _carry(self, replies: Sequence[tuple[float, bytes]]) -> None:
        for time, data in replies:
            if not data or self.fault == "silent":
                continue
            fault = self.fault if self.replies == self.faulty_reply else ""
            self.replies, half, body = self.replies + 1, len(data) // 2, data.rstrip(b"\r\n")
            self.dead |= fault == "unplugged"
            if self.held is not None:
                self.held.append(data)
            elif fault in ("late", "split"):
                self.queue.append((time, data[: half * (fault == "split")]))
                self.held = [data[half * (fault == "split") :]]
            elif fault not in ("lost", "unplugged"):
                spoiled = {"cut": data[:half], "garbled": b"\xff" * len(body) + data[len(body) :]}
                self.queue.append((time, spoiled.get(fault, data)))

    def _check_cable(self) -> None:
        self.sleep(0.0)
        if self.dead or not self.links:
            raise InstrumentError("the link is lost")
        while self.queue and self.queue[0][0] <= self.now() + 1e-9:
            self.unread += self.queue.popleft()[1]

    def _wait(self, done: Callable[[], bool], timeout: float) -> None:
        deadline = self.now() + timeout
        self._check_cable()
        while not done():
            due = min(
                self.queue[0][0] if self.queue else math.inf, getattr(self.emulator, "next_due", math.inf)
            )
            self.sleep(min(due, deadline) - self.now())
            if due > deadline:
                raise InstrumentError(f"no whole reply within {timeout:.3g} s")
            self._check_cable()

    def read(self, count: int, timeout: float) -> bytes:
        self._wait(lambda: len(self.unread) >= count, timeout)
        data, self.unread = self.unread[:count], self.unread[count:]
        return data

    def read_until(self, terminator: bytes, timeout: float) -> bytes:
        self._wait(lambda: terminator in self.unread, timeout)
        return self.read(self.unread.index(terminator) + len(terminator), 0.0)

    def read_available(self) -> bytes:
        self._check_cable()
        return self.read(len(self.unread), 0.0)

    def step(self, factor: float = 1.0) -> Sequence[Sweep] | None:
        """Scale the signals, wait, and read as the engine would. None if the driver reports a fault."""
        if not self.case.scripted:
            values = [v if v in (0, 1) else v * factor for v in self.case.inputs.values()]
            self.signals.update(zip((item.port for item in self.case.inputs), values, strict=True))
            self.history.append((self.now(), values))
        self.waits = 0
        sweeps: list[Sweep] = []
        try:
            if not self.is_open:
                require(isinstance(self.driver.open(), str), "open() must return its identity, as text")
                self.is_open = True
            for _ in range(
                math.ceil(self.setup.period or 1) if getattr(self.driver, "buffered", False) else 1
            ):
                self.sleep(1.0)
                sweeps += [self._check(sweep) for sweep in self.driver.read()]
        except InstrumentError:
            self.shut()
            return None
        return sweeps

    def shut(self) -> None:
        self.driver.close()
        self.is_open = False
        require(not self.links, "close() left its link open")

    def _check(self, sweep: Sweep) -> Sweep:
        require(
            self.last_time <= sweep.time <= self.now(), "a sweep's time goes backwards, or is not the clock's"
        )
        require(len(sweep.values) == len(self.case.inputs), "a sweep must hold one value for each input")
        self.last_time = sweep.time
        ends = [start for start, _ in self.history[1:]] + [math.inf]
        truths = [
            values
            for (start, values), end in zip(self.history, ends, strict=True)
            if start <= sweep.time + LAG / 2 and end > sweep.time - LAG
        ]
        for index, (item, value) in enumerate(zip(self.case.inputs, sweep.values, strict=True)):
            if math.isnan(value):
                require((sweep.problems or {}).get(index), f"{item.port} is NaN with no reason given")
            else:
                slack = self.case.tolerance * (abs(self.case.inputs[item]) or 1.0)
                true = [values[index] for values in truths]
                # The mean of samples on both sides of a change lies between the two.
                averaged = getattr(self.driver, "clocked", False) and any(
                    min(before[index], after[index]) < value < max(before[index], after[index]) < math.inf
                    for (_, before), (change, after) in pairwise(self.history)
                    if abs(change - sweep.time) <= (self.setup.period or 0.0) + 0.2
                )
                require(
                    averaged or any(abs(value - t) <= slack for t in true),
                    f"{item.port} read {value:g}, but carried {true[-1]:g}",
                )
        return sweep
