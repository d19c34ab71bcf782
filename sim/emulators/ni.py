"""NI's driver, with the modules that the rig's channels need, standing in below the real `nidaqmx` package.

NI's devices have no wire protocol. This takes the place of the package's private interpreter, as NI's own
unit tests do. It shows that names, types and shapes fit, and little about what a module accepts.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, NoReturn

import numpy as np

from labctl.clock import Clock
from labctl.errors import InstrumentError
from labctl.rig.interfaces import Input
from labctl.rig.model import InstrumentSpec

from .base import BlockSampler
from .interface import Terminals

VOLTAGE, BRIDGE = 10322, 15908
ANALOG_IN, ANALOG_OUT, DIGITAL_IN, DIGITAL_OUT = 10100, 10102, 10151, 10153
FULL, HALF, QUARTER = 10182, 10187, 10270
VOLTS_PER_VOLT, RESERVE = 15896, 4
BAD_VALUE, NO_DEVICE, OVERWRITTEN, NOT_YET, WRONG_TYPE = -200077, -200220, -200279, -200284, -200431
UNREACHABLE, NEEDS_CLOCK, RESERVED = -201003, -201087, -50103


class Module(NamedTuple):
    name: str
    measures: int
    limit: float
    least_rate: float
    most_rate: float
    bits: int = 24
    excitations: tuple[float, ...] = ()
    bridges: tuple[int, ...] = ()
    shunt: float = 0.0
    #: A delta-sigma module's rates are its greatest divided by a whole number, and it needs a clock.
    delta_sigma: bool = True


#: The figures are NI's where they were found, and otherwise from memory.
NI_9205 = Module("NI 9205", VOLTAGE, 10.0, 0.1, 250_000, 16, delta_sigma=False)
NI_9239 = Module("NI 9239", VOLTAGE, 10.0, 50_000 / 31, 50_000)
NI_9235 = Module("NI 9235", BRIDGE, 0.0294, 50_000 / 63, 10_000, 24, (2.0,), (QUARTER,), 50e3)
NI_9236 = NI_9235._replace(name="NI 9236", excitations=(3.3,), shunt=100e3)
NI_9237 = Module(
    "NI 9237", BRIDGE, 0.025, 50_000 / 31, 50_000, 24, (2.5, 3.3, 5, 10), (FULL, HALF, QUARTER), 100e3
)


@dataclass
class _Channel:
    port: str
    module: Module
    kind: int
    limit: float = 0.0
    resistance: float = 0.0
    shunted: bool = False


@dataclass(eq=False)
class _Task:
    channels: dict[str, _Channel] = field(default_factory=dict)
    rate: float = 0.0
    capacity: int = 0
    started: float | None = None
    sampler: BlockSampler | None = None
    taken: int = 0
    waiting: list[Any] = field(default_factory=list)


def _fail(code: int, text: str) -> NoReturn:
    from nidaqmx.errors import DaqError

    raise DaqError(text, code)


def _module_for(items: list[Input]) -> Module:
    bridges = [item for item in items if item.signal == "ratio"]
    if not bridges:
        return NI_9205
    if all(item.arms == 1 and item.resistance == bridges[0].resistance for item in bridges):
        return NI_9235 if bridges[0].resistance == 120 else NI_9236
    return NI_9237


class NiEmulator:
    #: By what share its clock runs fast.
    drift = 0.0

    def __init__(self, spec: InstrumentSpec, terminals: Terminals) -> None:
        self._terminals = terminals
        self._address = spec.address.strip()
        self._ports = {
            self._name(port): port for port in (*(item.port for item in spec.inputs), *spec.outputs)
        }
        self.modules = {
            device: _module_for(
                [item for item in spec.inputs if self._name(item.port).startswith(f"{device}/")]
            )
            for device in {name.partition("/")[0] for name in self._ports}
        }
        self.tasks: list[_Task] = []
        #: The channels that are reserved, by this program or another.
        self.reserved: set[str] = set()
        self.next_due = math.inf
        self._now: Callable[[], float] = float
        self._exchange: Callable[[], None] = lambda: None

    def _name(self, port: str) -> str:
        name = re.sub(r"(?<=[a-z])0+(?=\d+(/line|$))", "", port.strip().lower())
        if re.match(r"a[io]\d|port\d+/line", name):
            name = f"/{name}"
        return self._address.lower() + name if re.match(r"/|(mod|slot)\d+/", name) else name

    def serve(self, driver: Any, clock: Clock, exchange: Callable[[], None]) -> None:
        """Put itself below `driver`. `exchange` is called for each access, and raises if the cable is bad."""
        self._now = clock.now
        self._exchange = exchange
        connect = driver.open

        def open_emulated() -> str:
            from unittest.mock import patch

            with patch("nidaqmx.utils._select_interpreter", return_value=self):
                return str(connect())

        driver.open = open_emulated

    def advance(self, now: float) -> tuple[()]:
        self.next_due = math.inf
        for task in self.tasks:
            if task.started is not None and task.sampler:
                self.next_due = now + 0.1
                count = int((now - task.started) * task.rate * (1 + self.drift)) - task.taken
                if count > 0:
                    task.waiting.append(_converted(task, task.sampler.take(min(count, task.capacity + 1))))
                    task.taken += count
        return ()

    def _reach(self) -> None:
        try:
            self._exchange()
        except InstrumentError as error:
            _fail(UNREACHABLE, f"Device cannot be accessed: {error}")

    def _module(self, name: str) -> Module:
        self._reach()
        return self.modules.get(name.lower().partition("/")[0]) or _fail(
            NO_DEVICE, "Device identifier is invalid."
        )

    # What the package calls. Attributes go by NI's numbers.

    def _device_attribute(self, device: str, number: int) -> Any:
        module = self._module(device)
        return {
            0x631: module.name,
            0x632: 0,
            0x2FD2: [module.measures],
            0x2FD0: [-module.limit, module.limit],
            0x29C9: list(module.excitations),
            0x298E: module.least_rate,
            0x298D: module.most_rate,
        }[number]

    get_device_attribute_string = get_device_attribute_uint32 = get_device_attribute_double = (
        _device_attribute
    )
    get_device_attribute_int32_array = get_device_attribute_double_array = _device_attribute

    def _task_attribute(self, task: _Task, number: int) -> Any:
        if number == 0x1223:
            return self._waiting(task)
        count = len(task.channels)
        names = ", ".join(task.channels)
        known = {0x1276: "task", 0x1273: names, 0x1823: names, 0x1344: task.rate, 0x217C: 1, 0x217F: 1}
        return (known | {0x217B: count, 0x217E: count, 0x2181: count})[number]

    get_task_attribute_string = get_task_attribute_uint32 = get_timing_attribute_double = _task_attribute
    get_read_attribute_string = get_read_attribute_uint32 = get_write_attribute_uint32 = _task_attribute

    def _channel_attribute(self, task: _Task, name: str, number: int) -> Any:
        channel = task.channels.get(name) or next(iter(task.channels.values()))
        module = channel.module
        return {0x187F: channel.kind, 0x695: module.measures, 0x17DD: channel.limit, 0x2F79: module.shunt}[
            number
        ]

    get_chan_attribute_int32 = get_chan_attribute_double = _channel_attribute

    def set_chan_attribute_int32(self, task: _Task, name: str, number: int, value: int) -> None:
        """Only an output's idle behaviour is set this way, and its outputs always hold."""

    def set_chan_attribute_bool(self, task: _Task, name: str, number: int, value: bool) -> None:
        if number != 0x94 or task.started is not None:
            _fail(BAD_VALUE, "The property cannot be set while the task is running.")
        task.channels[name].shunted = value

    def create_task(self, name: str) -> tuple[_Task, bool]:
        self.tasks.append(_Task())
        return self.tasks[-1], True

    def hash_task_handle(self, task: _Task) -> int:
        return id(task)

    def internal_get_last_created_chan(self) -> None:
        """The package then takes the physical channel's name."""

    def _add(self, task: _Task, name: str, kind: int, limit: float = 0.0, measures: int = 0) -> _Channel:
        module = self._module(name)
        if measures not in (0, module.measures):
            _fail(WRONG_TYPE, "Selected physical channel does not support the measurement type.")
        channel = task.channels[name] = _Channel(self._ports.get(name.lower(), name), module, kind, limit)
        return channel

    def create_ai_voltage_chan(
        self, task: _Task, name: str, _: str, wiring: int, low: float, high: float, *__: Any
    ) -> None:
        self._add(task, name, ANALOG_IN, high, VOLTAGE)

    def create_ai_bridge_chan(
        self, task: _Task, name: str, _: str, low: float, high: float, *more: Any
    ) -> None:
        unit, bridge, _source, volts, ohms, _scale = more
        channel = self._add(task, name, ANALOG_IN, high, BRIDGE)
        module = channel.module
        if unit != VOLTS_PER_VOLT or bridge not in module.bridges or volts not in module.excitations:
            _fail(BAD_VALUE, "Requested value is not a supported value for this property.")
        channel.resistance = ohms
        channel.limit = max(high, module.limit)

    def create_ao_voltage_chan(
        self, task: _Task, name: str, _: str, low: float, high: float, *__: Any
    ) -> None:
        self._add(task, name, ANALOG_OUT, max(high, -low))

    def create_di_chan(self, task: _Task, name: str, *_: Any) -> None:
        self._add(task, name, DIGITAL_IN)

    def create_do_chan(self, task: _Task, name: str, *_: Any) -> None:
        self._add(task, name, DIGITAL_OUT)

    def cfg_samp_clk_timing(self, task: _Task, rate: float, _: str, edge: int, mode: int, size: int) -> None:
        for module in {channel.module for channel in task.channels.values() if channel.module.delta_sigma}:
            rate = 50_000 / max(int(50_000 / max(rate, module.least_rate) + 1e-9), 1)
        task.rate = rate
        task.capacity = size

    def task_control(self, task: _Task, action: int) -> None:
        """As in NI's driver, a bad range shows only when the task is verified."""
        self._reach()
        if any(
            channel.limit > max(channel.module.limit, 10 * (channel.kind == ANALOG_OUT))
            for channel in task.channels.values()
        ):
            _fail(BAD_VALUE, "Requested value is not a supported value for this property: the range.")
        if action == RESERVE and not self.reserved.isdisjoint(task.channels):
            _fail(RESERVED, "The specified resource is reserved.")

    def start_task(self, task: _Task) -> None:
        self.task_control(task, RESERVE)
        inputs = [channel for channel in task.channels.values() if channel.kind == ANALOG_IN]
        if not task.rate and any(channel.module.delta_sigma for channel in inputs):
            _fail(NEEDS_CLOCK, "Task contains physical channels that require a sample clock rate.")
        task.started = self._now()
        task.sampler = (
            BlockSampler(self._terminals, [channel.port for channel in inputs]) if task.rate else None
        )
        task.taken = 0
        task.waiting = []
        self.advance(self._now())

    def stop_task(self, task: _Task) -> None:
        task.started = None

    def clear_task(self, task: _Task) -> None:
        self.tasks.remove(task)

    def _waiting(self, task: _Task) -> int:
        self._reach()
        self.advance(self._now())
        return sum(map(len, task.waiting))

    def read_analog_f64(
        self, task: _Task, count: int, timeout: float, order: int, array: Any
    ) -> tuple[Any, int]:
        if not array.flags.c_contiguous or array.dtype != np.float64:
            raise TypeError("NI's library needs a C-contiguous array of float64")
        waiting = self._waiting(task)
        if not task.rate:
            signals = [[self._terminals.sense(channel.port) for channel in task.channels.values()]]
            rows = _converted(task, np.array(signals))
        elif waiting > task.capacity:
            _fail(OVERWRITTEN, "The application is not able to keep up with the hardware acquisition.")
        elif waiting < count:
            _fail(NOT_YET, "Some or all of the samples requested have not yet been acquired.")
        else:
            rows, rest = np.split(np.concatenate(task.waiting), [count])
            task.waiting = [rest]
        array[...] = rows.T.reshape(array.shape)
        return array, count

    def read_digital_lines(
        self, task: _Task, count: int, timeout: float, order: int, array: Any
    ) -> tuple[Any, int, int]:
        self._reach()
        array[...] = [self._terminals.sense(channel.port) > 0.5 for channel in task.channels.values()]
        return array, count, 1

    def _write(self, task: _Task, count: int, start: bool, timeout: float, order: int, array: Any) -> int:
        self.task_control(task, RESERVE)
        (channel,) = task.channels.values()
        step = 2 * channel.limit / 2**16 or 1.0
        self._terminals.drive(channel.port, round(float(array.flat[0]) / step) * step)
        return count

    write_analog_f64 = write_digital_lines = _write


def _converted(task: _Task, signals: Any) -> Any:
    """Rounded to each converter's step and held at its rails. A shunt lies across the completion resistor."""
    channels = task.channels.values()
    limits = np.array([channel.limit for channel in channels])
    steps = 2 * limits / 2.0 ** np.array([channel.module.bits for channel in channels])
    shunts = [-c.resistance / (4 * c.module.shunt + 2 * c.resistance) if c.shunted else 0.0 for c in channels]
    return np.round(np.clip(signals + shunts, -limits, limits) / steps) * steps
