"""An ideal instrument, in the place of a driver that has no emulator."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar

from labctl.errors import InstrumentError
from labctl.rig.interfaces import OutputRange, Setup, Sweep
from labctl.schema import Settings as BaseSettings

from ..signals.wiring import WiredTerminals
from .cable import Cable
from .emulated_link import ThreadSafeWrapper

#: Seconds for which it waits on an instrument that is silent.
TIMEOUT = 0.05


class IdealInstrument:
    """It has no converter and takes no time. The real driver is only asked what its outputs can do."""

    Settings: ClassVar[type[BaseSettings]] = BaseSettings
    verified: ClassVar[str] = "An ideal instrument, for simulation only."
    default_period: ClassVar[float | None] = 0.0

    def __init__(
        self, setup: Setup, real: Any, terminals: WiredTerminals, cable: Cable, guard: ThreadSafeWrapper
    ) -> None:
        self._setup, self._real, self._cable = setup, real, cable
        self._sense, self._drive = guard(terminals.sense), guard(terminals.drive)
        self._driven = terminals.driven
        self._ports = [item.port for item in setup.inputs]
        self._ranges = {port: self.output_range(port) for port in setup.outputs}
        self._breaks = -1

    def open(self) -> str:
        self.reconnect()
        return "simulated ideal instrument"

    def reconnect(self) -> None:
        """Raises if the cable is bad now."""
        self._breaks = self._cable.breaks
        self._exchange()

    def read(self) -> Sequence[Sweep]:
        self._exchange()
        if self._cable.overflowed:
            self._cable.overflowed = False
            self._setup.warn("its buffer overflowed, and readings were lost")
            return []
        values = [self._sense(port) for port in self._ports]
        problems = {index: "open circuit" for index, value in enumerate(values) if math.isinf(value)}
        for index in problems:
            values[index] = math.nan
        return [Sweep(self._setup.clock.now(), values, problems or None)]

    def close(self) -> None:
        self._breaks = -1

    def output_range(self, port: str) -> OutputRange:
        found: OutputRange = self._real.output_range(port)
        return found

    def write(self, port: str, value: float) -> None:
        low, high, _ = self._ranges[port]
        if not low <= value <= high:
            raise InstrumentError(f"{port} cannot carry {value:g}; its range is {low:g} to {high:g}")
        self._exchange()
        self._drive(port, value)

    def read_output(self, port: str) -> float | None:
        self._exchange()
        return self._driven(port) if getattr(self._real, "reads_outputs", True) else None

    def _exchange(self) -> None:
        cable, clock = self._cable, self._setup.clock
        if self._breaks != cable.breaks or clock.now() < cable.down_until:
            raise InstrumentError("the simulated instrument is not connected")
        if not cable.troubled:
            return
        if cable.delay:
            cable.mute_until, cable.delay = max(cable.mute_until, clock.now() + cable.delay), 0.0
        if clock.now() < cable.mute_until:
            clock.sleep(TIMEOUT)
            raise InstrumentError(f"no reply within {TIMEOUT:g} s")
        if cable.spoils(clock.now()):
            raise InstrumentError("its reply could not be understood")
