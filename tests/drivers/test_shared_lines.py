"""Several modules on one line, each a small fake of its own, while one of them fails."""

import math
import struct

import pytest
from pymodbus.framer import FramerRTU

from labctl.clock import VirtualClock
from labctl.drivers.adam import Adam4017
from labctl.drivers.modbus import Modbus
from labctl.errors import InstrumentError
from labctl.rig.connections.transcript import make_setup

MODULES = (1, 2, 3)


def adam(request, volts):
    address = request[1:3]
    replies = {b"$M": b"!%s4017" % address, b"$2": b"!%s080600" % address, b"#0": b">%+07.3f" % volts}
    return replies[request[:1] + request[3:-1]] + b"\r"


def rtu(request, volts):
    body = struct.pack(">BBBh", request[0], 4, 2, round(volts * 1000))
    return body + FramerRTU.compute_CRC(body).to_bytes(2, "big")


def tcp(request, volts):
    return request[:4] + struct.pack(">HBBBh", 5, request[6], 4, 2, round(volts * 1000))


REGISTERS = {f"0{n}.0": {"address": 0, "type": "int16", "scale": "1 mV", "device": n} for n in MODULES}
#: The driver, its table, a module's reply, and the module that a request is for.
KINDS = {
    "adam": (Adam4017, {"address": "COM1"}, adam, lambda request: int(request[1:3])),
    "rtu": (Modbus, {"address": "COM1", "registers": REGISTERS}, rtu, lambda request: request[0]),
    "tcp": (Modbus, {"registers": REGISTERS}, tcp, lambda request: request[6]),
}


class Line:
    """Module n carries n volts, and a millivolt more each second. Each answers in order, after its delay."""

    def __init__(self, kind):
        driver, table, self._answer, self._module = KINDS[kind]
        self.clock, self.delays = VirtualClock(), dict.fromkeys(MODULES, 0.01)
        self._busy, self._coming, self._unread = dict.fromkeys(MODULES, 0.0), [], b""
        self.driver = driver(make_setup(driver, list(REGISTERS), self.connect, self.clock, table=table))

    def connect(self, spec):
        self._coming, self._unread = ([] if spec.kind == "tcp" else self._coming), b""
        return self

    def write(self, request):
        module, now = self._module(request), self.clock.now()
        if self.delays[module] < math.inf:
            self._busy[module] = max(now + self.delays[module], self._busy[module] + 0.001)
            self._coming = sorted(
                [*self._coming, (self._busy[module], self._answer(request, module + now / 1000))]
            )

    def _wait(self, done, timeout):
        deadline = self.clock.now() + timeout
        while not done():
            if not self._coming or self._coming[0][0] > deadline:
                self.clock.sleep(deadline - self.clock.now())
                raise InstrumentError("no reply")
            time, data = self._coming.pop(0)
            self.clock.sleep(time - self.clock.now())
            self._unread += data

    def read(self, count, timeout):
        self._wait(lambda: len(self._unread) >= count, timeout)
        data, self._unread = self._unread[:count], self._unread[count:]
        return data

    def read_until(self, end, timeout):
        self._wait(lambda: end in self._unread, timeout)
        return self.read(self._unread.index(end) + 1, 0)

    def read_available(self):
        self._wait(lambda: not self._coming or self._coming[0][0] > self.clock.now(), 0)
        return self.read(len(self._unread), 0)

    def close(self):
        self._unread = b""

    def sweeps(self, seconds):
        """Read as the engine does, and hold each reading against its own module and time."""
        end, found = self.clock.now() + seconds, []
        while self.clock.now() < end:
            try:
                found += self.driver.read()
            except InstrumentError:
                self.driver.open()
            self.clock.sleep(0.02)
        for time, values, problems in found:
            for index, value in enumerate(values):
                assert index in (problems or {}) or value == pytest.approx(
                    index + 1 + time / 1000, abs=0.0007
                )
        return found


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("from_the_start", [True, False])
def test_the_others_go_on_and_it_is_taken_back(kind, from_the_start):
    line = Line(kind)
    line.delays[2] = math.inf if from_the_start else 0.01
    line.driver.open()
    line.delays[2] = math.inf
    sweeps = line.sweeps(10)
    assert len(sweeps) > 100
    for sweep in sweeps:
        assert list(sweep.problems) == [1] and math.isnan(sweep.values[1])
        assert "2 does not answer" in sweep.problems[1]
    line.delays[2] = 0.01
    assert not line.sweeps(4)[-1].problems


@pytest.mark.parametrize("kind", KINDS)
def test_a_late_reply_is_never_taken_for_another(kind):
    for delay in [0.25 + n * 0.004 for n in range(70)] + [2.3 + n * 0.02 for n in range(30)]:
        line = Line(kind)
        line.driver.open()
        line.delays[2] = delay
        line.sweeps(0.01)
        line.delays[2] = 0.01
        assert not line.sweeps(6)[-1].problems


@pytest.mark.parametrize("kind", KINDS)
def test_when_all_are_silent_the_instrument_has_failed(kind):
    line = Line(kind)
    line.driver.open()
    line.delays = dict.fromkeys(MODULES, math.inf)
    for call in (line.driver.read, line.driver.open):
        with pytest.raises(InstrumentError, match="does not answer"):
            call()
