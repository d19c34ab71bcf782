"""`keithley-2700`: Keithley's 2700, 2701 and 2750 scanners, and the 7706's analog outputs.

Each sweep is one `READ?`, timed by the computer: the instrument's own clock wraps after 27.8 hours.
"""

import re
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from pydantic import Field

from labctl.errors import InstrumentError
from labctl.rig.interfaces import OutputRange, Setup, Sweep
from labctl.schema import Settings as BaseSettings

from .scpi import (
    DAC_RANGE,
    NUMBER,
    OVERLOAD,
    Flow,
    Scanner,
    ScannerSettings,
    channel_list,
    match_all,
    reading,
)
from .wire import NO_HARDWARE, Baud, check_output, sweep_of, unknown_output

_READING = re.compile(
    rf"({NUMBER}) *([A-Z][A-Z4]*)?(?:,[+-][\d.]+SECS)?(?:,[+-]\d+RDNG#?)?"
    r",(\d{3})(?: *(?:INT|EXT)CHAN)?(?:,[01]{4}LIMITS)?(?:,(?!$)|$)"
)


class KeithleyReading(NamedTuple):
    value: float
    unit: str
    channel: int


def parse_readings(text: str) -> list[KeithleyReading]:
    """Readings with their channels, and with or without the other elements."""
    return [KeithleyReading(float(m[1]), m[2] or "", int(m[3])) for m in match_all(_READING, text)]


class KeithleySettings(ScannerSettings):
    baud: Baud = Field(4800, description="on RS-232, the baud rate set on its panel")
    flow: Flow = Field(
        "xon-xoff", description="on RS-232, as on its panel; a 2700 has only none and xon-xoff"
    )


class Keithley2700(Scanner):
    Settings: ClassVar[type[BaseSettings]] = KeithleySettings
    verified: ClassVar[str] = (
        "The example reply of the 2700's manual, and other clients' commands and replies; an emulator, "
        "through pyvisa, which py2700 also drives. Its identity, the commands for functions, ranges, NPLC, "
        f"the trigger source and ending a scan, and the error queue are from memory. {NO_HARDWARE}"
    )
    models: ClassVar[tuple[str, ...]] = ("2700", "2701", "2750")
    slots: ClassVar[int] = 5
    dacs: ClassVar[tuple[int, ...]] = (23, 24)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        if len(self._scan) == 1:  # a scan list needs two entries (from memory)
            self._scan *= 2

    def _start(self) -> str:
        identity, model = self._identify()
        if model == "2700" and self._serial and self._spec.flow in ("rts-cts", "dtr-dsr"):
            self._setup.warn(f'a 2700 has no "{self._spec.flow}" flow control; write flow = "xon-xoff"')
        if not self._scan:
            return identity
        for command in ("INIT:CONT OFF", "TRAC:CLE", "ROUT:SCAN:LSEL NONE", "TRIG:SOUR IMM", "TRIG:COUN 1"):
            self._command(command)
        nplc = f"{self._setup.settings.nplc:g}"
        for function, ranges in (("VOLT", self._voltages), ("FRES", self._resistances)):
            for full, channels in ranges.items():
                listed = channel_list(channels)
                self._command(f"FUNC '{function}',{listed}")
                self._command(f"{function}:RANG{f' {full:g}' if full else ':AUTO ON'},{listed}")
                self._command(f"{function}:NPLC {nplc},{listed}")
        self._command("FORM:ELEM READ,UNIT,CHAN")
        self._command(f"SAMP:COUN {len(self._scan)}")
        self._command(f"ROUT:SCAN {channel_list(self._scan)}")
        self._command("ROUT:SCAN:TSO IMM")
        self._command("ROUT:SCAN:LSEL INT")
        return identity

    def read(self) -> Sequence[Sweep]:
        time = self._clock.now()
        if not self._scan:
            return (Sweep(time, ()),)
        found = parse_readings(self._query("READ?", self._sweep_time()))
        values = {item.channel: reading(item.value) for item in reversed(found)}
        if [item.channel for item in found] != self._scan or any(
            item.unit != ("OHM4W" if item.channel in self._four_wire else "VDC")
            for item in found
            if reading(item.value) != OVERLOAD
        ):
            raise InstrumentError("it scans other channels than the rig file's; someone changed its settings")
        self._report_errors()
        return (sweep_of(time, [values[channel] for channel in self._columns]),)

    def output_range(self, port: str) -> OutputRange:
        return DAC_RANGE

    def write(self, port: str, value: float) -> None:
        if port not in self._outputs:
            raise unknown_output(port)
        check_output(port, value, DAC_RANGE)
        self._command(f"OUTP:VOLT {value:.3f},(@{self._outputs[port]})")

    def read_output(self, port: str) -> float | None:
        """No query for the 7706's outputs was found, so `analog-servo` needs a `readback`."""
        return None
