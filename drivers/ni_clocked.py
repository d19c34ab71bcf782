"""The analog inputs of an NI device on its own sample clock, drained from its buffer as arrays."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from labctl.errors import InstrumentError
from labctl.rig.interfaces import Block, Input, Samples, Setup

from .averaging import Averager

#: Some devices clip at exactly their range, so its last step counts as the rail.
RAIL = 0.9995
#: The buffer was overwritten, or the device's own overflowed.
SAMPLES_LOST = (-200279, -200361)
BRIDGES = {1: "QUARTER_BRIDGE", 2: "HALF_BRIDGE", 4: "FULL_BRIDGE"}
#: Seconds of samples that the buffer holds, that a load point averages, and that a chassis may hold back.
BUFFER, LOAD_POINT, LATENCY = 5.0, 0.1, 2.0
#: The least range, in V/V, that is chosen for a bridge where the rig file gives none.
USUAL_RANGE = 0.02


class AnalogInput(NamedTuple):
    item: Input
    #: Such as cDAQ1Mod2, and cDAQ1Mod2/ai0.
    device: str
    name: str


def add_voltage(nidaqmx: Any, task: Any, name: str, settings: Any) -> Any:
    terminals = {"default": "DEFAULT", "differential": "DIFF", "rse": "RSE", "nrse": "NRSE"}
    return task.ai_channels.add_ai_voltage_chan(
        name,
        terminal_config=nidaqmx.constants.TerminalConfiguration[terminals[settings.terminals]],
        min_val=-settings.range,
        max_val=settings.range,
    )


class ClockedInputs:
    """One task for all modules, which keeps them in step. NI's nulling and shunt calibration are not used."""

    def __init__(self, nidaqmx: Any, task: Any, inputs: Sequence[AnalogInput], setup: Setup) -> None:
        self._nidaqmx = nidaqmx
        self._task = task
        self._setup = setup
        self._settings = setup.settings
        self._period = setup.period or LOAD_POINT
        devices = {entry.device: nidaqmx.system.Device(entry.device) for entry in inputs}
        self._channels = [self._add(entry, devices[entry.device]) for entry in inputs]
        self._rate = self._set_clock(devices)
        limits = [float(channel.ai_max) for channel in self._channels]
        self._rails = RAIL * np.array(limits)
        self._reasons = {
            column: "saturated or open: at the end of "
            + (f"±{1000 * limit:.3g} mV/V" if entry.item.signal == "ratio" else f"±{limit:g} V")
            for column, (entry, limit) in enumerate(zip(inputs, limits, strict=True))
        }
        #: The columns of the modules whose filters delay the signal alike, by that delay.
        self._delays: dict[float, list[int]] = {}
        models = {name: device.product_type for name, device in devices.items()}
        for column, entry in enumerate(inputs):
            self._delays.setdefault(_filter_delay(models[entry.device], self._rate), []).append(column)
        for name, model in models.items():
            if "9219" in model and self._period < 0.5:
                setup.warn(f"{name} is a 9219, which may take 0.5 s for a reading and repeats it meanwhile")
        self._reader = nidaqmx.stream_readers.AnalogMultiChannelReader(task.in_stream)
        self._begin()

    def _add(self, entry: AnalogInput, device: Any) -> Any:
        constants = self._nidaqmx.constants
        is_bridge = entry.item.signal == "ratio"
        if (
            constants.UsageTypeAI.BRIDGE if is_bridge else constants.UsageTypeAI.VOLTAGE
        ) not in device.ai_meas_types:
            if is_bridge:
                remedy = (
                    "cannot supply a bridge; use your own supply, and write its excitation in the channel"
                )
            else:
                remedy = "cannot read volts; if it supplies the bridge, remove excitation from the channel"
            raise InstrumentError(f"{entry.name}: the {device.product_type} {remedy}")
        if not is_bridge:
            return add_voltage(self._nidaqmx, self._task, entry.name, self._settings)
        limit = self._bridge_range(device)
        # NI's defaults are a full bridge of 350 ohm and ±2 mV/V, so every argument is given.
        return self._task.ai_channels.add_ai_bridge_chan(
            entry.name,
            min_val=-limit,
            max_val=limit,
            units=constants.BridgeUnits.VOLTS_PER_VOLT,
            bridge_config=constants.BridgeConfiguration[BRIDGES[entry.item.arms]],
            voltage_excit_source=constants.ExcitationSource.INTERNAL,
            voltage_excit_val=self._excitation(entry.device, device),
            nominal_bridge_resistance=entry.item.resistance or self._settings.bridge_resistance,
        )

    def _bridge_range(self, device: Any) -> float:
        if self._settings.bridge_range is not None:
            return float(self._settings.bridge_range)
        limits = sorted(limit for limit in device.ai_bridge_rngs if limit > 0) or [USUAL_RANGE]
        return float(next((limit for limit in limits if limit >= USUAL_RANGE), limits[-1]))

    def _excitation(self, name: str, device: Any) -> float:
        choices: list[float] = list(device.ai_voltage_int_excit_discrete_vals)
        wanted: float | None = self._settings.excitation
        if len(choices) == 1:
            return choices[0]
        if wanted is None or (choices and not any(math.isclose(wanted, volts) for volts in choices)):
            listed = ", ".join(f"{volts:g} V" for volts in choices) or "one that its manual lists"
            raise InstrumentError(f"{name}: give the instrument an excitation for its bridges: {listed}")
        return wanted

    def _set_clock(self, devices: dict[str, Any]) -> float:
        needed = 1 / self._period
        for name, device in devices.items():
            if needed > device.ai_max_multi_chan_rate * 1.001:
                raise _too_fast(name, device.ai_max_multi_chan_rate, self._period)
        rate = max(
            needed, self._settings.sample_rate or 0.0, *(device.ai_min_rate for device in devices.values())
        )
        self._task.timing.cfg_samp_clk_timing(
            rate,
            sample_mode=self._nidaqmx.constants.AcquisitionType.CONTINUOUS,
            samps_per_chan=max(round(rate * (BUFFER + self._period)), 1000),
        )
        self._task.control(self._nidaqmx.constants.TaskMode.TASK_VERIFY)
        actual = float(self._task.timing.samp_clk_rate)  # a rate that a module lacks is changed in silence
        if actual < needed * 0.999:
            raise _too_fast(", ".join(devices), actual, self._period)
        # A clock that is a hair slow would now and then leave a period with no sample.
        self._period = max(self._period, 1 / actual)
        return actual

    def _begin(self) -> None:
        now = self._setup.clock.now()
        self._count = 0
        self._heard = now
        self._averager = Averager(len(self._channels), self._period, -0.5 / self._rate, now)
        self._task.start()

    def _restart(self) -> None:
        self._task.stop()
        self._begin()

    def read(self) -> Block:
        if self._setup.period is not None:
            return self._drain()
        self._restart()  # what it took since the last load point is old, and may have overflowed
        samples: list[Samples] = []
        while True:
            block = self._drain()
            samples += block.samples
            if len(block):
                return replace(block[:1], samples=samples)
            self._setup.clock.sleep(LOAD_POINT / 4)

    def _drain(self) -> Block:
        try:
            count = self._task.in_stream.avail_samp_per_chan
            samples = np.empty((len(self._channels), count))
            if count:
                self._reader.read_many_sample(samples, count, self._settings.timeout)
        except self._nidaqmx.errors.DaqError as error:
            if error.error_code not in SAMPLES_LOST:
                raise
            lost = self._setup.clock.now() - self._heard
            self._setup.warn(f"its buffer overflowed, and {lost:.3g} s of samples are lost")
            self._restart()
            return Block(np.empty(0), np.empty((0, len(self._channels))))
        now = self._setup.clock.now()
        if count:
            self._heard = now
        elif now - self._heard > LATENCY + self._settings.timeout + 1 / self._rate:
            raise InstrumentError(f"no sample has come for {now - self._heard:.3g} s")
        times = (self._count + np.arange(count)) / self._rate
        self._count += count
        values = np.where(np.abs(samples.T) < self._rails, samples.T, np.nan)
        for delay, columns in self._delays.items():
            self._averager.add(columns, times - delay, values[:, columns])
        newest = (self._count - 0.5) / self._rate
        return self._averager.take(newest - max(self._delays), now, self._reasons, newest)

    def shunt(self, column: int, on: bool) -> float | None:
        """Switch the module's own shunt. Returns its ohms, if the module tells them."""
        channel = self._channels[column]
        self._task.stop()
        try:
            channel.ai_bridge_shunt_cal_enable = on
            try:
                return float(channel.ai_bridge_shunt_cal_shunt_cal_a_actual_resistance) or None
            except self._nidaqmx.errors.DaqError:
                return None
        finally:
            self._begin()


def _filter_delay(model: str, rate: float) -> float:
    """Seconds. NI's figure was found only for the 9237."""
    return (40 + 5 / 512) / rate + 4.5e-6 if "9237" in model else 0.0


def _too_fast(name: str, rate: float, period: float) -> InstrumentError:
    return InstrumentError(
        f"{name} takes {rate:g} samples a second, so a scan of {period:g} s cannot be met; "
        f'write scan = "{1 / rate:.3g} s" or longer'
    )
