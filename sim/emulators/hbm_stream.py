"""A QuantumX module that serves DAQ Stream 1.2, with the rig's signals at a rate that suits its scan."""

import json
import math
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from labctl import units
from labctl.errors import InstrumentError
from labctl.rig.interfaces import Link, LinkSpec
from labctl.rig.model import InstrumentSpec

from .base import BlockSampler, Device, stated_unit
from .interface import Reply, Terminals

#: Seconds between blocks of samples, and what its clock shows at time 0, in seconds since 1900.
BLOCK_PERIOD, EPOCH = 0.02, 3_900_000_000
OVERLOAD = 1e6
STREAM_ID = "emulated"


def frame(kind: int, number: int, payload: bytes) -> bytes:
    if 0 < len(payload) < 256:
        return struct.pack(">I", kind << 28 | len(payload) << 20 | number) + payload
    return struct.pack(">II", kind << 28 | number, len(payload)) + payload


def meta(number: int, method: str, params: Any) -> bytes:
    return frame(2, number, b"\0\0\0\1" + json.dumps({"method": method, "params": params}).encode())


def _ntp(seconds: float, since: int = 0) -> dict[str, Any]:
    whole, rest = divmod(round(seconds * 2**64), 2**64)
    return {
        "type": "ntp",
        "era": 0,
        "seconds": since + whole,
        "fraction": rest >> 32,
        "subFraction": rest % 2**32,
    }


class HbmStreamEmulator(Device):
    #: By what share its clock runs fast.
    drift = 0.0

    def __init__(self, spec: InstrumentSpec, terminals: Terminals) -> None:
        super().__init__(spec, terminals, serial=False)
        self._inputs = {item.port: item for item in spec.inputs}
        period = spec.period or 1.0
        self.step = period if period < 0.01 else period / 2
        self.side = _Commands(spec, terminals, self)
        self._outbox = b""
        self._subscribed: list[str] = []
        self._sampler = BlockSampler(terminals, [])
        self._per_unit = np.empty(0)
        self._began = 0.0
        self._count = 0

    def accept(self, now: float) -> None:
        commands = {
            "port": self.side.port,
            "httpPath": "/jsonrpc",
            "httpMethod": "POST",
            "httpVersion": "1.0",
        }
        init = {"streamId": STREAM_ID, "supported": {}, "commandInterfaces": {"jsonrpc-http": commands}}
        self._outbox = meta(0, "apiVersion", ["1.0"]) + meta(0, "init", init)
        self._outbox += meta(0, "available", list(self._inputs))
        self._subscribed = []
        self.next_due = now + 0.001

    def other_service(self, spec: LinkSpec, now: float) -> Link | None:
        return _Call(self.side, now) if spec.address.endswith(f":{self.side.port}") else None

    def hang_up(self) -> None:
        self._outbox = b""
        self._subscribed = []
        self.next_due = math.inf

    def restart(self, now: float) -> None:
        self.hang_up()

    def overflow(self, now: float) -> None:
        self._outbox += meta(0, "error", {"code": -1, "message": "buffer overrun"})

    def receive(self, data: bytes, now: float) -> Sequence[Reply]:
        return ()

    def subscribe(self, names: list[str], now: float) -> list[str]:
        """Returns the names that it refuses."""
        if refused := [name for name in names if name not in self._inputs]:
            return refused
        per_unit = []
        for number, name in enumerate(names, 1):
            item = self._inputs[name]
            unit = stated_unit(item)
            sign = -1 if item.signal == "ratio" and item.resistance else 1
            per_unit.append(sign / units.unit(unit).factor)
            self._outbox += meta(number, "subscribe", [name]) + meta(number, "unit", {"unit": unit})
            self._outbox += meta(number, "data", {"pattern": "V", "endian": "little", "valueType": "real32"})
            self._outbox += meta(number, "signalRate", {"samples": 1, "delta": _ntp(self.step)})
            self._outbox += meta(number, "time", {"stamp": _ntp(now, EPOCH)})
        self._subscribed = names
        self._sampler = BlockSampler(self._terminals, names)
        self._per_unit = np.array(per_unit)
        self._began = self.next_due = now
        self._count = 0
        return []

    def advance(self, now: float) -> Sequence[Reply]:
        if now < self.next_due:
            return ()
        data, self._outbox = self._outbox, b""
        self.next_due = math.inf
        if self._subscribed:
            step = self.step / (1 + self.drift)
            count = int((now - self._began) / step + 1e-6) + 1 - self._count
            self._count += count
            values = self._sampler.take(count) * self._per_unit
            rows = np.where(np.abs(values) < OVERLOAD, values, OVERLOAD).T.astype("<f4")
            data += b"".join(frame(1, number, row.tobytes()) for number, row in enumerate(rows, 1) if count)
            self.next_due = max(self._began + self._count * step, now + BLOCK_PERIOD - 1e-6)
        return [(now, data)] if data else ()


class _Commands(Device):
    """Its JSON-RPC service, on a port of its own."""

    def __init__(self, spec: InstrumentSpec, terminals: Terminals, stream: HbmStreamEmulator) -> None:
        super().__init__(spec, terminals, serial=False)
        self._stream = stream
        self.port = 80

    def receive(self, data: bytes, now: float) -> Sequence[Reply]:
        self._pending += data
        head, _, body = self._pending.partition(b"\r\n\r\n")
        try:
            call = json.loads(body)
        except ValueError:
            return ()
        self._pending = b""
        if not head.startswith(b"POST /jsonrpc HTTP/1.0") or b"application/json" not in head:
            return [(now, b"HTTP/1.0 400 Bad Request\r\n\r\n")]
        answer: dict[str, Any] = {"result": True}
        if call.get("method") != f"{STREAM_ID}.subscribe":
            answer = {"error": {"code": -32601, "message": "Method not found"}}
        elif refused := self._stream.subscribe(call["params"], now):
            answer = {"error": {"code": -32602, "message": "Invalid params", "data": refused}}
        text = json.dumps({"jsonrpc": "2.0", **answer, "id": call.get("id")}).encode()
        return [(now, b"HTTP/1.0 200 OK\r\nContent-Length: %d\r\n\r\n%s" % (len(text), text))]


class _Call:
    """A link to that service in this process, which answers at once."""

    def __init__(self, service: _Commands, now: float) -> None:
        self._service = service
        self._now = now
        self._unread = b""

    def write(self, data: bytes) -> None:
        self._unread += b"".join(reply for _, reply in self._service.receive(data, self._now))

    def read(self, count: int, timeout: float) -> bytes:
        if count > len(self._unread):
            raise InstrumentError("the connection was closed")
        data, self._unread = self._unread[:count], self._unread[count:]
        return data

    def read_until(self, terminator: bytes, timeout: float) -> bytes:
        return self.read(len(self._unread.partition(terminator)[0] + terminator), timeout)

    def read_available(self) -> bytes:
        return self.read(len(self._unread), 0.0)

    def close(self) -> None:
        self._service.hang_up()
