"""A driver wired to its emulator: in process on a virtual clock, or served for the real libraries."""

import os
import select
import socket
import sys
import threading
from collections import deque
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import pytest

from labctl.clock import RealClock, VirtualClock
from labctl.errors import InstrumentError
from labctl.rig import plugins
from labctl.rig.connections.transcript import make_setup
from labctl.rig.interfaces import Input
from labctl.rig.model import InstrumentSpec
from labctl.sim.emulators import emulator_for

needs_terminal = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")


def number(port):
    return Input(port, "number")


REGISTERS = {
    "a": {"address": 0, "type": "int16", "scale": "1 mV"},
    "b": {"address": 1, "type": "float32", "word_order": "low-first", "status": 9},
    "c": {"address": 40, "type": "uint32", "table": "holding", "device": 7},
}
MAPPED = {"a": -2.5, number("b"): 12.75, number("c"): 70000}
SCANNED = {"103": 2.5, Input("101", bridge=True): -0.002, Input("202", "resistance"): 120.4}
STATED = {Input("Axial Force", "value", unit="kip"): 31500.0, number("Count"): 12.0, "Slip": -2.5}
FAST = {"baud": 115200, "address": "COM3"}
#: Each case: the driver, its inputs and their signals, its outputs, and its keys in the rig file.
CASES = {
    "t7": (
        "labjack-t7",
        {"AIN5": 4.2, "ain0": -7.5, number("FIO4"): 1, "AIN1": 2.0},
        ["TDAC0", "DAC1", "FIO5"],
        {},
    ),
    "34970a": ("keysight-34970a", SCANNED, ["304"], FAST),
    "34972a-timed": ("keysight-34970a", SCANNED, [], {"scan": "0.5 s"}),
    "34970a-timed": ("keysight-34970a", SCANNED, [], {**FAST, "scan": "0.5 s"}),
    "daq970a": ("keysight-daq970a", SCANNED, [], {}),
    "2700": ("keithley-2700", SCANNED, ["123"], FAST),
    "2701-one-channel": ("keithley-2700", {"101": 2.5}, [], {"scan": "1 s"}),
    "adam": ("adam-4017", {"0": 4.2, "02.3": -1.5, Input("7", "current"): 0.012}, [], FAST),
    "adam-all": ("adam-4017", {str(n): n - 8.5 for n in range(6)}, [], {**FAST, "checksum": True}),
    "modbus-rtu": ("modbus", MAPPED, [], {**FAST, "registers": REGISTERS}),
    "modbus-rtu-one": ("modbus", {"a": 2.5}, [], {**FAST, "registers": REGISTERS, "parity": "even"}),
    "modbus-tcp": ("modbus", MAPPED, [], {"registers": REGISTERS}),
    "ascii-query": ("serial-ascii", {number("value"): 12.5}, [], {**FAST, "query": "R"}),
    "ascii-stream": (
        "serial-ascii",
        {"b": 2.5, "a": -3},
        [],
        {**FAST, "reply": "{a} {} {b}", "scale": "1 mV"},
    ),
    "spider8": (
        "hbm-spider8",
        {Input("12", "ratio", arms=1, resistance=120): -0.004, Input("0", "ratio"): 0.002, "3": 4.2},
        [],
        {"address": "COM3"},
    ),
    "tds530-lan": ("tml-tds530", {number("012"): -1250, number("3"): 12.5}, [], {}),
    "tds530-serial": ("tml-tds530", {number("012"): -1250, number("3"): 12.5}, [], {"address": "COM3"}),
    "hbm-stream": (
        "hbm-stream",
        STATED | {Input("G.1", "ratio", resistance=120): 0.002},
        [],
        {"scan": "0.4 s"},
    ),
    "follow-file": ("follow-file", STATED, [], {"address": "specimen.dat"}),
    "openfresco": (
        "openfresco-tcp",
        {number("force1"): 31.5, number("displacement2"): -0.25},
        ["target_displacement1", "target_force1"],
        {"length_unit": "in", "force_unit": "kip"},
    ),
}


class Wires(dict):
    """An emulator's terminals. `drives` lists every change of an output."""

    def __init__(self, signals):
        super().__init__({getattr(port, "port", port): value for port, value in signals.items()})
        self.drives = []

    def sense(self, port):
        return self.get(port, 0.0)

    def drive(self, port, value):
        self[port] = value
        self.drives.append((port, value))

    driven = sense


class Bench:
    """It is also the driver's link. `sent` lists the requests, and `drop` names one whose reply is lost."""

    def __init__(self, name, inputs, outputs=(), table=None, **more):
        self.clock, self.wires, self.warnings = VirtualClock(), Wires(inputs), []
        self.driver_class = plugins.load(plugins.INSTRUMENTS, name)
        self.setup = s = make_setup(
            self.driver_class,
            inputs,
            self.connect,
            self.clock,
            outputs=outputs,
            table={**(table or {}), **more},
            warn=self.warnings.append,
        )
        self.driver = self.driver_class(s)
        spec = InstrumentSpec(
            s.name, name, self.driver_class, s.address, s.period, s.settings, s.inputs, s.outputs
        )
        self.emulator = emulator_for(name)(spec, self.wires)
        self.sent, self.drop, self.rate = [], None, 1.0
        self._replies, self._unread = deque(), b""

    def connect(self, spec):
        if other := self.emulator.other_service(spec, self.clock.now()):
            return other
        self.emulator.accept(self.clock.now())
        return self

    def wait(self, seconds):
        """`rate` is how fast the emulator's clock runs."""
        self.clock.sleep(seconds)
        self._replies.extend(self.emulator.advance(self.clock.now() * self.rate))

    def ask(self, request):
        """All that the emulator says to raw bytes."""
        self.write(request)
        while self._replies:
            self._next(1e9)
        return self.read_available()

    def write(self, data):
        self.sent.append(data)
        replies = self.emulator.receive(data, self.clock.now() * self.rate)
        if self.drop is None or not data.startswith(self.drop):
            self._replies.extend(replies)

    def _next(self, deadline):
        if not self._replies and hasattr(self.emulator, "side"):  # it speaks first
            self.wait(max(min(self.emulator.next_due, deadline) - self.clock.now(), 0))
        if not self._replies or self._replies[0][0] / self.rate > deadline:
            self.clock.sleep(deadline - self.clock.now())
            raise InstrumentError("no reply")
        time, data = self._replies.popleft()
        self.clock.sleep(time / self.rate - self.clock.now())
        self._unread += data

    def read(self, count, timeout):
        deadline = self.clock.now() + timeout
        while len(self._unread) < count:
            self._next(deadline)
        data, self._unread = self._unread[:count], self._unread[count:]
        return data

    def read_until(self, terminator, timeout):
        deadline = self.clock.now() + timeout
        while terminator not in self._unread:
            self._next(deadline)
        return self.read(self._unread.index(terminator) + len(terminator), 0)

    def read_available(self):
        if hasattr(self.emulator, "side") and not self.emulator._count:
            self.wait(0)
        while self._replies and self._replies[0][0] / self.rate <= self.clock.now():
            self._next(self.clock.now())
        return self.read(len(self._unread), 0)

    def close(self):
        self.emulator.hang_up()

    def real_driver(self, address):
        from labctl.rig.connections.links import open_link

        return self.driver_class(replace(self.setup, address=address, clock=RealClock(), connect=open_link))


@contextmanager
def terminal():
    """A pseudo-terminal: the instrument's end as a descriptor, and the host's as a path."""
    import tty

    near, far = os.openpty()
    tty.setraw(far)
    with os.fdopen(near, "r+b", buffering=0) as instrument, os.fdopen(far, "rb"):
        yield instrument, os.ttyname(far)


@contextmanager
def served(emulator, loopback=False):
    """Serves one client in real time. Gives the place, as `host:port` or a path."""
    stop, clock = threading.Event(), RealClock()

    def serve():
        end, due = instrument, deque()
        while not stop.is_set():
            if end is None:
                if select.select([listener], [], [], 0.01)[0]:
                    end = stack.enter_context(listener.accept()[0])
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                continue
            try:
                if select.select([end], [], [], 0.002)[0]:
                    if not (data := end.read(4096) if instrument else end.recv(4096)):
                        return
                    due.extend(emulator.receive(data, clock.now()))
                due.extend(emulator.advance(clock.now()))
                while due and due[0][0] <= clock.now():
                    (end.write if instrument else end.sendall)(due.popleft()[1])
            except ConnectionError:
                return

    with ExitStack() as stack:
        if emulator.transport == "serial" and not loopback and sys.platform != "win32":
            instrument, place = stack.enter_context(terminal())
        else:
            instrument, listener = None, stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            place = f"127.0.0.1:{listener.getsockname()[1]}"
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        try:
            yield place
        finally:
            stop.set()
            thread.join()
