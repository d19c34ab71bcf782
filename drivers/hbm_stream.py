"""`hbm-stream`: HBM's DAQ Stream 1.2, which QuantumX modules serve.

It only listens. Sensors, rates and zeros are set beforehand in HBM's software, and values come scaled.
"""

import json
import math
import re
import struct
from collections.abc import Sequence
from contextlib import closing
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from labctl.errors import InputError, InstrumentError, quoted, suggest
from labctl.rig.interfaces import LinkSpec, Setup, Sweep
from labctl.schema import Number
from labctl.schema import Settings as BaseSettings

from .averaging import Array, Averager
from .hbm_signal import SECOND, Signal
from .wire import NO_HARDWARE, Timeout, WireDriver, locate, shown, tcp_spec, unanswered, unit_factor

PORT = 7411
SAMPLES, META = 1, 2
MAX_FRAME = 2_000_000
#: Seconds by which a signal may lag the others, beyond two scans, before the sweeps go on without it.
MAX_LAG = 1.0
#: Seconds by which its clock may be off the time that has passed, before it counts as having been set.
MAX_JUMP = 30.0

_WORD = struct.Struct(">I")
#: What meta information of the wrong shape raises.
_MALFORMED = (KeyError, IndexError, TypeError, ValueError, AttributeError, ArithmeticError, RecursionError)


class StreamSettings(BaseSettings):
    overload: Annotated[Number, Field(gt=0)] = Field(
        1e6, description="a number of this size or more, in the signal's own unit, marks an overload"
    )
    timeout: Timeout = Field(2.0, description="how long to wait for a reply, or for the next samples")


class HbmStream(WireDriver):
    """A port is a signal's id, such as AnalogIn_Connector1.Signal1."""

    Settings: ClassVar[type[BaseSettings]] = StreamSettings
    verified: ClassVar[str] = (
        "HBM's specification of DAQ Stream 1.2; an emulator. Which modules serve it, their mark for an "
        f"overload and the sign of a gauge's mV/V are from memory. {NO_HARDWARE}"
    )
    default_period: ClassVar[float | None] = 0.0
    buffered: ClassVar[bool] = True
    clocked: ClassVar[bool] = True
    names_its_ports: ClassVar[bool] = True
    gives: ClassVar[tuple[str, ...]] = ("ratio", "value")
    silence_causes: ClassVar[tuple[str, ...]] = ("this module or its firmware has no DAQ Stream",)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, tcp_spec(setup, PORT))
        if setup.period is None:
            raise InputError('scan: a stream cannot wait for load points; write a period, such as "0.1 s"')
        self._period = setup.period
        locate((item.port for item in setup.inputs), str.casefold)
        self._reset()

    def _reset(self) -> None:
        self._unread = b""
        self._init: dict[str, Any] = {}
        self._available: list[str] = []
        self._signals: dict[int, Signal] = {}
        self._columns: dict[str, int] = {}
        self._withdrawn: set[str] = set()
        self._averager: Averager | None = None
        self._epoch = 0
        count = len(self._setup.inputs)
        self._factors = np.full(count, np.nan)
        #: For each input, the time up to which its samples have come.
        self._reached = np.full(count, -np.inf)
        self._reasons: dict[int, str] = {}
        self._opened = self._heard = self._began = self._clock.now()
        self._warned_full = False

    def _start(self) -> str:
        self._reset()
        deadline = self._clock.now() + self._timeout
        while not (self._init and self._available):
            self._await_frames(deadline, "it did not list its signals")
        wanted = {item.port.casefold() for item in self._setup.inputs}
        while wanted - set(map(str.casefold, self._available)) and self._clock.now() < deadline:
            self._clock.sleep(0.05)  # it may list its signals in several messages
            self._parse(self._link.read_available())
        known = {name.casefold(): name for name in self._available}
        for column, item in enumerate(self._setup.inputs):
            if item.port.casefold() not in known:
                raise InstrumentError(
                    f"it has no signal {quoted(item.port)}; {suggest(item.port, known.values())}"
                )
            self._columns[known[item.port.casefold()]] = column
        self._subscribe()
        self._await_samples()
        for signal in self._signals.values():
            self._check(signal)
        self._heard = self._clock.now()
        return f"an HBM DAQ Stream at {self._spec.address}"

    def _await_frames(self, deadline: float, what: str) -> None:
        if self._clock.now() > deadline:
            raise InstrumentError(what)
        try:
            data = self._link.read(1, deadline - self._clock.now())
        except InstrumentError as error:
            raise unanswered(what, error) from None
        self._parse(data + self._link.read_available())

    def _await_samples(self) -> None:
        """A signal that stays silent is a bad channel. It must not keep the others from being read."""
        deadline = self._clock.now() + self._timeout + self._period
        while not self._sampling(len(self._columns)):
            if self._clock.now() >= deadline:
                if self._sampling(1):
                    return
                raise InstrumentError("it sends no samples; check the signals in HBM's software")
            self._clock.sleep(0.02)
            self._parse(self._link.read_available())

    def _sampling(self, count: int) -> bool:
        signals = self._signals.values()
        return sum(bool(s.waiting) or self._reached[s.column] > -np.inf for s in signals) >= count

    def _check(self, signal: Signal) -> None:
        if signal.step > self._period * 1.001:
            raise InstrumentError(
                f"{signal.name} has a sample every {signal.step:.4g} s, so a scan of {self._period:.4g} s "
                f'cannot be met; write scan = "{signal.step:.4g} s", or raise its rate in HBM\'s software'
            )
        if signal.waiting or signal.unit:
            unit_factor(self._setup.inputs[signal.column], signal.unit)

    def _subscribe(self) -> None:
        """Commands travel on a connection of their own, as JSON-RPC over HTTP/1.0."""
        try:
            service = self._init["commandInterfaces"]["jsonrpc-http"]
            port = 80 if service["port"] == "http" else int(service["port"])
            path = service.get("httpPath", "/")
            call = {"jsonrpc": "2.0", "method": f"{self._init['streamId']}.subscribe"}
            if not re.fullmatch(r"/[!-~]*", path):
                raise ValueError(path)
        except _MALFORMED:
            raise InstrumentError(
                "it takes no commands over HTTP, so labctl cannot ask for its signals"
            ) from None
        body = json.dumps(call | {"params": list(self._columns), "id": 1}).encode()
        host = self._spec.address.rpartition(":")[0]
        head = f"POST {path} HTTP/1.0\r\nHost: {host}\r\nContent-Type: application/json\r\n"
        with closing(self._setup.connect(LinkSpec("tcp", f"{host}:{port}"))) as link:
            link.write(f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body)
            status = link.read_until(b"{", self._timeout)
            text = b"{"
            while (answer := _whole_json(text)) is None:
                if len(text) > MAX_FRAME:
                    raise InstrumentError(f"its answer to the request for signals is not JSON: {shown(text)}")
                text += link.read_until(b"}", self._timeout)
        if "result" not in answer:
            raise InstrumentError(f"it refused to subscribe: {shown(str(answer.get('error', status)))}")

    def read(self) -> Sequence[Sweep]:
        data = self._link.read_available()
        now = self._clock.now()
        self._parse(data)
        self._flush(list(self._signals.values()))
        if data:
            self._heard = now
        elif now - self._heard > self._timeout + self._period:
            raise InstrumentError(
                f"nothing has come for {now - self._heard:.3g} s; check its cable and power"
            )
        if self._averager is None:
            return ()
        reached = np.maximum(self._reached, -self._period)
        keeping_up = reached >= reached.max() - MAX_LAG - 2 * self._period
        return self._averager.take(reached[keeping_up].min(), now, self._reasons)

    def _parse(self, data: bytes) -> None:
        data = self._unread + data
        signals = self._signals
        at = 0
        while at + 4 <= len(data):
            (word,) = _WORD.unpack_from(data, at)
            kind, size, number = word >> 28, word >> 20 & 0xFF, word & 0xFFFFF
            start = at + 4
            if not size:
                if start + 4 > len(data):
                    break
                (size,) = _WORD.unpack_from(data, start)
                start += 4
            if kind not in (SAMPLES, META) or size > MAX_FRAME:
                raise InstrumentError(
                    f"it sent {data[at : at + 8].hex(' ')}, which is not DAQ Stream 1.2; check the address"
                )
            if start + size > len(data):
                break
            at = start + size
            signal = signals.get(number)
            if kind == META:
                self._meta(number, data[start:at])
            elif signal is not None and signal.pattern == "V":
                signal.waiting += data[start:at]
            elif signal is not None:
                self._stamped_samples(signal, data[start:at])
            else:
                raise InstrumentError(f"it sent samples of signal {number}, which labctl did not ask for")
        self._unread = data[at:]

    def _meta(self, number: int, payload: bytes) -> None:
        if payload[:4] != b"\0\0\0\1":
            return  # only JSON is specified
        try:
            message = json.loads(payload[4:].rstrip(b"\0").decode("utf-8", "replace"))
            method, params = message["method"], message.get("params")
            if number == 0:
                self._stream_meta(method, params)
            elif method == "subscribe":
                self._signals[number] = Signal(params[0], self._columns[params[0]])
            elif signal := self._signals.get(number):
                self._signal_meta(signal, method, params)
        except _MALFORMED:
            raise InstrumentError(f"its meta information {shown(payload[4:])} cannot be understood") from None

    def _stream_meta(self, method: str, params: Any) -> None:
        if method == "init":
            self._init = dict(params)
        elif method == "available":
            self._available += map(str, params)
            for name in self._withdrawn.intersection(params):
                raise InstrumentError(f"{name} is available again, so labctl reconnects")
        elif method == "error":
            raise InstrumentError(
                f"it reports error {params.get('code')}: {shown(str(params.get('message')))}"
            )
        elif method == "fill" and params[0] >= 50 and not self._warned_full:
            self._warned_full = True
            self._setup.warn(f"its buffer is {params[0]:g} % full; the network or this PC is too slow")

    def _signal_meta(self, signal: Signal, method: str, params: Any) -> None:
        self._flush([signal])  # what waits was sent under the old description
        signal.describe(method, params)
        if method == "unsubscribe":
            self._withdrawn.add(signal.name)
            self._reasons[signal.column] = "the device no longer offers this signal"
        elif method in ("unit", "data"):
            self._set_factor(signal)

    def _set_factor(self, signal: Signal) -> None:
        item = self._setup.inputs[signal.column]
        try:
            factor = unit_factor(item, signal.unit)
            reason = "overload or open circuit"
        except InstrumentError as error:
            factor = math.nan
            reason = str(error)
        # HBM reads a stretched gauge as positive, and labctl's bridge formulas take it as negative.
        is_gauge = item.signal == "ratio" and item.resistance is not None
        self._factors[signal.column] = -factor if is_gauge else factor
        self._reasons[signal.column] = reason

    def _stamped_samples(self, signal: Signal, payload: bytes) -> None:
        try:
            if signal.pattern == "TB":
                self._flush([signal])
                signal.restart(signal.block_stamp(payload))
                signal.waiting += payload[8:]
            elif signal.pattern != "TV":
                raise ValueError
            elif payload:
                stamps, values = signal.stamped(payload)
                times = np.array([self._seconds(stamp, 0.0) for stamp in sorted(stamps)])
                self._add([signal.column], times, values[np.argsort(stamps), None], times[-1])
        except ValueError:
            raise InstrumentError(f"the samples of {signal.name} do not fit its description") from None

    def _flush(self, signals: list[Signal]) -> None:
        """Decode what waits. Signals that run in step are decoded together, as one array."""
        groups: dict[tuple[Any, ...], list[Signal]] = {}
        for signal in signals:
            if signal.waiting:
                groups.setdefault((signal.stamp, signal.taken, str(signal.step), signal.dtype), []).append(
                    signal
                )
        for group in groups.values():
            first = group[0]
            if first.stamp is None or math.isnan(first.step):
                raise InstrumentError(f"it sent samples of {first.name} with no time or rate")
            count = min(signal.count() for signal in group)
            if count:
                size = count * first.dtype.itemsize
                values = np.frombuffer(b"".join([signal.waiting[:size] for signal in group]), first.dtype)
                times = self._seconds(first.stamp, first.step) + (first.taken + np.arange(count)) * first.step
                columns = [signal.column for signal in group]
                self._add(columns, times, values.reshape(len(group), count).T, times[-1] + first.step / 2)
                for signal in group:
                    del signal.waiting[:size]
                    signal.taken += count
            if ahead := [signal for signal in group if len(signal.waiting) >= first.dtype.itemsize]:
                self._flush(ahead)

    def _seconds(self, stamp: int, step: float) -> float:
        """The device's time, from its first sample on. That sample lies in the middle of its own interval."""
        if self._averager is None:
            self._epoch = stamp
            self._began = self._clock.now()
            self._averager = Averager(len(self._factors), self._period, -step / 2, self._opened)
        return (stamp - self._epoch) / SECOND

    def _add(self, columns: list[int], times: Array, values: Array, reached: float) -> None:
        assert self._averager is not None
        passed = self._clock.now() - self._began
        slack = MAX_JUMP + 0.002 * passed + 2 * self._period
        if times[-1] > passed + slack or times[0] < max(self._reached[columns[0]] - MAX_LAG, -slack):
            raise InstrumentError("its clock has been set, or its signals do not share one clock")
        with np.errstate(invalid="ignore"):
            good = np.abs(values) < self._setup.settings.overload
            self._averager.add(columns, times, np.where(good, values * self._factors[columns], np.nan))
        self._reached[columns] = reached


def _whole_json(text: bytes) -> dict[str, Any] | None:
    try:
        found: dict[str, Any] = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return found
