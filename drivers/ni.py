"""`ni-daqmx`: voltages, bridges and digital lines of NI devices, through `nidaqmx`.

The device is never reset, since that puts many series' outputs at 0 V. Bridges are never nulled, since after
a reconnection that would zero a loaded specimen.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from labctl.errors import InputError, InstrumentError, quoted
from labctl.packages import not_installed
from labctl.rig.interfaces import Block, OutputRange, Setup, Sweep
from labctl.schema import Frequency, Number, Positive, Resistance, Voltage, Whole
from labctl.schema import Settings as BaseSettings

from .ni_clocked import RAIL, AnalogInput, ClockedInputs, add_voltage
from .wire import (
    NO_HARDWARE,
    Timeout,
    check_output,
    locate,
    require_signal,
    required_address,
    sweep_of,
    unknown_output,
)

#: Below this scan, in seconds, the device's own clock times the samples.
FAST = 0.01
NEEDS_SAMPLE_CLOCK = -201087
REMEDIES = {
    -200220: "check the address against the device's name in NI MAX",
    -201003: "check its cable and power, and that NI MAX has reserved it for this PC",
    -50103: "close the other program that uses it, such as a test panel of NI MAX",
    -200431: "if this module supplies its bridges, remove excitation from its channels",
}

_PORT = re.compile(
    r"(?:([a-z][\w-]{0,200})/)??(a[io][0-9]{1,3}|port[0-9]{1,2}/line[0-9]{1,2})", re.IGNORECASE
)


class NiSettings(BaseSettings):
    range: Annotated[Voltage, Field(gt=0, le=60)] = Field(
        10.0, description="the inputs' range, plus and minus"
    )
    terminals: Literal["default", "differential", "rse", "nrse"] = Field(
        "default", description="how the inputs are wired: default, differential, rse or nrse"
    )
    output_range: tuple[Voltage, Voltage] | None = Field(
        None, description="the analog outputs' range; otherwise ±10 V"
    )
    output_bits: Annotated[Whole, Field(ge=8, le=24)] = Field(
        16, description="the analog outputs' resolution"
    )
    excitation: Annotated[Voltage, Positive] | None = Field(
        None, description="what a bridge module supplies, where it offers a choice"
    )
    bridge_range: Annotated[Number, Field(gt=0, le=1)] | None = Field(
        None, description='such as "25 mV/V"; otherwise the module\'s least range of 20 mV/V or more'
    )
    bridge_resistance: Annotated[Resistance, Positive] = Field(
        350.0, description="of the load cells and other transducers on bridge modules"
    )
    sample_rate: Annotated[Frequency, Positive] | None = Field(
        None, description="its own clock's rate, from which labctl averages down to scan; otherwise the least"
    )
    timeout: Timeout = Field(0.25, description="how long to wait for a sample")


class NiDaqmx:
    """`address` is the device's name in NI MAX, such as Dev1, or a chassis such as cDAQ1."""

    Settings: ClassVar[type[BaseSettings]] = NiSettings
    verified: ClassVar[str] = (
        "The nidaqmx package, over an emulator of NI's driver; never NI's driver itself. "
        f"That an output holds its value when labctl ends is from memory. {NO_HARDWARE}"
    )
    default_period: ClassVar[float | None] = 0.0
    reads_outputs: ClassVar[bool] = False
    buffered: ClassVar[bool] = True
    clocked: ClassVar[bool] = True
    gives: ClassVar[tuple[str, ...]] = ("ratio",)

    def __init__(self, setup: Setup) -> None:
        self._setup, self._device = setup, required_address(setup, "Dev1")
        self._settings: NiSettings = setup.settings
        if not re.fullmatch(r"[\w-]{1,200}", self._device):
            raise InputError(f'address: {quoted(self._device)} is not a device\'s name, such as "Dev1"')
        self._output_volts = self._settings.output_range or (-10.0, 10.0)
        if self._output_volts[0] >= self._output_volts[1]:
            raise InputError('output_range: write the lower voltage first, as in ["-10 V", "10 V"]')
        #: Each port's full name, such as cDAQ1Mod2/ai0.
        self._names = {
            port: self._physical(port) for port in (*(i.port for i in setup.inputs), *setup.outputs)
        }
        locate(
            [*(item.port for item in setup.inputs), *setup.outputs], lambda port: self._names[port].lower()
        )
        for item in setup.inputs:
            if self._kind(item.port) == "ao":
                raise InputError(f"{quoted(item.port)} is an output; to read it, wire it to a spare ai")
            require_signal(item, *(("voltage", "ratio") if self._is_analog(item.port) else ("number",)))
        for port in setup.outputs:
            if self._kind(port) == "ai":
                raise InputError(f"{quoted(port)} is an input; use ao0 or a digital line as output")
        self._analog = [item for item in setup.inputs if self._is_analog(item.port)]
        self._tasks: list[Any] = []
        #: The tasks that are read on demand, with their ports.
        self._readers: list[tuple[Any, list[str]]] = []
        self._clocked: ClockedInputs | None = None
        self._writers: dict[str, Any] = {}
        self._started: set[str] = set()
        self._open = False
        self._due = 0.0

    def _physical(self, port: str) -> str:
        match = _PORT.fullmatch(port.strip())
        if not match:
            raise InputError(
                f"an NI device has no port {quoted(port)}; use ai0, ao0 or port0/line0, and so on, "
                "or in a chassis Mod1/ai0 or Slot2/ai0"
            )
        device = match[1] or ""
        if re.fullmatch(r"(?i)(?:(?:mod|slot)[0-9]+)?", device):
            device = self._device + device.capitalize()
        return device + "/" + re.sub(r"[0-9]+", lambda digits: str(int(digits[0])), match[2].lower())

    def _kind(self, port: str) -> str:
        return self._names[port].partition("/")[2][:2]

    def _is_analog(self, port: str) -> bool:
        return self._kind(port) in ("ai", "ao")

    @contextmanager
    def _calling(self) -> Iterator[None]:
        try:
            yield
        except InstrumentError:
            raise
        except Exception as error:  # nidaqmx lets OSError and ctypes' errors through beside its own
            remedy = REMEDIES.get(getattr(error, "error_code", 0))
            if type(error).__name__ in ("DaqNotFoundError", "DaqNotSupportedError"):
                remedy = "install NI's NI-DAQmx driver"
            text = f"{self._device}: {' '.join(str(error).split())[:400].rstrip('.')}"
            raise InstrumentError(f"{text}; {remedy}" if remedy else text) from error

    def open(self) -> str:
        self.close()
        try:
            import nidaqmx
            import nidaqmx.stream_readers
            import nidaqmx.system
        except ImportError:
            raise InstrumentError(
                not_installed("nidaqmx", "besides NI's own NI-DAQmx driver, ni-daqmx")
            ) from None
        try:
            with self._calling():
                names = dict.fromkeys(name.partition("/")[0] for name in self._names.values())
                devices = [nidaqmx.system.Device(name) for name in names or [self._device]]
                identity = "; ".join(
                    f"NI {device.product_type.removeprefix('NI ')}, serial {device.serial_num:X}"
                    for device in devices
                )
                self._add_analog_inputs(nidaqmx)
                self._add_digital_inputs(nidaqmx)
                self._add_outputs(nidaqmx)
        except BaseException:
            self.close()
            raise
        self._open = True
        self._due = self._setup.clock.now()
        return identity

    def _task(self, nidaqmx: Any) -> Any:
        self._tasks.append(nidaqmx.Task())
        return self._tasks[-1]

    def _add_analog_inputs(self, nidaqmx: Any) -> None:
        if not self._analog:
            return
        fast = self._setup.period is not None and self._setup.period < FAST
        bridges = any(item.signal == "ratio" for item in self._analog)
        if fast or bridges or self._settings.sample_rate or not self._try_on_demand(nidaqmx):
            inputs = [
                AnalogInput(item, self._names[item.port].partition("/")[0], self._names[item.port])
                for item in self._analog
            ]
            self._clocked = ClockedInputs(nidaqmx, self._task(nidaqmx), inputs, self._setup)

    def _try_on_demand(self, nidaqmx: Any) -> bool:
        """False for a delta-sigma module, which gives samples only on a clock."""
        task = self._task(nidaqmx)
        try:
            for item in self._analog:
                add_voltage(nidaqmx, task, self._names[item.port], self._settings)
            task.start()
            task.read(timeout=self._settings.timeout + 1.0)
        except nidaqmx.errors.DaqError as error:
            if error.error_code != NEEDS_SAMPLE_CLOCK:
                raise
            self._tasks.pop().close()
            return False
        self._readers.append((task, [item.port for item in self._analog]))
        return True

    def _add_digital_inputs(self, nidaqmx: Any) -> None:
        if ports := [item.port for item in self._setup.inputs if not self._is_analog(item.port)]:
            task = self._task(nidaqmx)
            for port in ports:
                task.di_channels.add_di_chan(self._names[port])
            task.start()
            self._readers.append((task, ports))

    def _add_outputs(self, nidaqmx: Any) -> None:
        """A task each, so that writing one never sets another. None is started before its first value."""
        low, high = self._output_volts
        for port in self._setup.outputs:
            task = self._writers[port] = self._task(nidaqmx)
            if self._is_analog(port):
                channel = task.ao_channels.add_ao_voltage_chan(self._names[port], min_val=low, max_val=high)
                with suppress(nidaqmx.errors.DaqError):  # only some devices have the choice
                    channel.ao_idle_output_behavior = (
                        nidaqmx.constants.AOIdleOutputBehavior.MAINTAIN_EXISTING_VALUE
                    )
            else:
                task.do_channels.add_do_chan(self._names[port])
            # Otherwise a bad range, or another program's claim, would show only at the first move.
            task.control(nidaqmx.constants.TaskMode.TASK_VERIFY)
            task.control(nidaqmx.constants.TaskMode.TASK_RESERVE)

    def read(self) -> Sequence[Sweep]:
        if not self._open:
            raise InstrumentError("it is not connected")
        time = self._setup.clock.now()
        with self._calling():
            if self._clocked:
                return self._with_lines(self._clocked.read())
            if not self._is_due(time):
                return ()
            readings = self._read_on_demand()
        return (sweep_of(time, [readings[item.port] for item in self._setup.inputs]),)

    def _is_due(self, now: float) -> bool:
        """It is called at least every second, so it keeps a longer scan itself."""
        period = self._setup.period
        if period is None or period <= 1:
            return True
        if now < self._due - 0.05:
            return False
        self._due = max(self._due + period, now + period - 1)
        return True

    def _read_on_demand(self) -> dict[str, float | str]:
        volts = self._settings.range
        readings: dict[str, float | str] = {}
        for task, ports in self._readers:
            values = task.read(timeout=self._settings.timeout)
            for port, value in zip(ports, values if len(ports) > 1 else [values], strict=True):
                good = not self._is_analog(port) or abs(value) < RAIL * volts
                readings[port] = float(value) if good else f"saturated or open: at the end of ±{volts:g} V"
        return readings

    def _with_lines(self, block: Block) -> Block:
        """Digital lines have no clock here. Each is read once for a block, and stands in all its rows."""
        if not self._readers:
            return block
        lines = self._read_on_demand() if len(block) else {}
        values = np.empty((len(block), len(self._setup.inputs)))
        analog = []
        for column, item in enumerate(self._setup.inputs):
            if self._is_analog(item.port):
                analog.append(column)
            elif lines:
                values[:, column] = lines[item.port]
        values[:, analog] = block.values
        problems = {analog[column]: why for column, why in (block.problems or {}).items()}
        samples = [part._replace(columns=[analog[at] for at in part.columns]) for part in block.samples]
        return Block(block.times, values, problems or None, block.drift, samples)

    def shunt(self, port: str, on: bool) -> float | None:
        """Switch a bridge module's own shunt. Returns its ohms, if the module tells them."""
        column = next((at for at, item in enumerate(self._analog) if item.port == port), None)
        if self._clocked is None or column is None or self._analog[column].signal != "ratio":
            raise InstrumentError(f"{port} is not on a bridge module, so it has no shunt of its own")
        with self._calling():
            return self._clocked.shunt(column, on)

    def output_range(self, port: str) -> OutputRange:
        if port not in self._setup.outputs:
            raise unknown_output(port)
        low, high = self._output_volts
        if self._is_analog(port):
            return OutputRange(low, high, (high - low) / 2**self._settings.output_bits)
        return OutputRange(0.0, 1.0, 1.0)

    def write(self, port: str, value: float) -> None:
        check_output(port, value, self.output_range(port))
        if not self._is_analog(port) and value not in (0, 1):
            raise InstrumentError(f"{port} is digital, and cannot carry {value:g}; nothing was sent")
        if not self._open:
            raise InstrumentError("it is not connected")
        with self._calling():
            task = self._writers[port]
            task.write(float(value) if self._is_analog(port) else bool(value), timeout=self._settings.timeout)
            if port not in self._started:  # left stopped, it would start and stop at every write
                task.start()
                self._started.add(port)

    def read_output(self, port: str) -> float | None:
        return None

    def close(self) -> None:
        for task in self._tasks:
            with suppress(Exception):
                task.close()
        self._tasks = []
        self._readers = []
        self._clocked = None
        self._writers = {}
        self._started = set()
        self._open = False
