"""`keysight-34970a` and `keysight-daq970a`: scanners of volts and four-wire resistance.

At load points a sweep is one `READ?`. With a period the scanner keeps time itself, and `read` drains it.
"""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import ClassVar, NamedTuple

from pydantic import Field

from labctl.errors import InputError, InstrumentError
from labctl.rig.interfaces import OutputRange, Setup, Sweep
from labctl.schema import Settings as BaseSettings

from .scpi import DAC_RANGE, NUMBER, Flow, Scanner, ScannerSettings, channel_list, match_all, reading
from .wire import NO_HARDWARE, Baud, check_output, shown, sweep_of, unknown_output

NPLC = (0.02, 0.2, 1, 2, 10, 20, 100, 200)
#: Each multiplexer's channels, and how far above a four-wire channel its sense pair lies.
CARDS = {"34901A": (20, 10), "34902A": (16, 8), "34908A": (40, 0)}
#: The reference gives bit 9 for a memory overflow on some pages, and bit 12 on another.
OVERFLOW = 1 << 9 | 1 << 12
#: Readings asked for at once: no more than these are lost with one reply.
CHUNK = 120
MAX_DRAIN = 4 * CHUNK
#: The most that the scanner's clock is taken to lose against the computer's: as a rate, and in one step.
DRIFT, MAX_LEEWAY = 1e-3, 0.05

_CALENDAR = r"\d{4}(?:,\d\d?){4},\d\d?\.\d+"
_READING = re.compile(
    rf"({NUMBER}|\d\.\d{{8}}E[+-]\d\d)(?: +[A-Z]+)?(?:,(\d+\.\d+)|,{_CALENDAR})?,(\d{{3}})"
    r"(?:,[012](?=,|$))?(?:,(?!$)|$)"
)


class KeysightReading(NamedTuple):
    value: float
    #: Seconds since the scan began; NaN where time stamps are off, or give the date.
    time: float
    channel: int


def parse_readings(text: str) -> list[KeysightReading]:
    """Readings with their channels, and with or without units, times and alarms."""
    return [KeysightReading(float(m[1]), float(m[2] or "nan"), int(m[3])) for m in match_all(_READING, text)]


def parse_block(text: str) -> str:
    """The contents of a block: `#`, a digit d, d digits of length, and that many bytes."""
    match = re.match(r"#([1-9])([0-9]+)", text)
    start = 2 + int(match[1]) if match else 0
    if not match or match.end() < start or len(text) - start != int(text[2:start]):
        raise InstrumentError(f"{shown(text)} is not a whole block of readings")
    return text[start:]


class _Keysight(Scanner):
    buffered: ClassVar[bool] = True
    slots: ClassVar[int] = 3

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        if setup.settings.nplc not in NPLC:
            raise InputError(f"nplc: {setup.settings.nplc:g} is not one of {', '.join(map(str, NPLC))}")
        for channel in self._four_wire:
            if channel % 100 > 10:
                raise InputError(
                    f"channel {channel} cannot measure four-wire; use channels 01 to 10 of a slot, "
                    "whose sense pairs are in the card's upper half"
                )
        for channel in self._outputs.values():
            if any(other // 100 == channel // 100 for other in self._scan):
                raise InputError(
                    f"the card with the output {channel} has no voltage inputs; use another slot"
                )
        self._period = max(setup.period, 0.001) if setup.period is not None and self._scan else None
        self._remote = False
        #: Seconds that a timed sweep takes, by its own stamps or on the wire.
        self.sweep_time: float | None = None
        #: The running scan's start: as the scanner's calendar has it, and on our clock.
        self._scan_mark: str | None = None
        self._origin = 0.0
        self._ready: list[Sweep] = []
        self._partial: list[KeysightReading] = []
        self._last_time = -math.inf
        self._reset_scan()

    def _reset_scan(self) -> None:
        self._last_stamp = self._last_start = self._leeway = 0.0
        self._polled, self._heard = -math.inf, self._clock.now()
        self._overflowed = self._slow = False

    def _start(self) -> str:
        identity, model = self._identify()
        self._command("ABOR")
        if self._scan_mark is not None and self._query("SYST:TIME:SCAN?") == self._scan_mark:
            self._drain(math.inf)  # what it took while the link was down
        self._scan_mark = None
        self._finish_sweep()
        if model == "34970A" and "GPIB" not in self._spec.address.upper():
            self._send("SYST:REM")
            self._remote = not self._errors()  # refused on GPIB, which an alias can hide
        self._check_cards()
        if self._scan:
            self._configure()
        return identity

    def _check_cards(self) -> None:
        for slot in sorted({channel // 100 for channel in (*self._scan, *self._outputs.values())}):
            reply = self._query(f"SYST:CTYP? {slot}00")
            if reply.count(",") != 3:
                raise InstrumentError(f"SYST:CTYP? was answered with {shown(reply)}")
            card = reply.split(",")[1].strip()
            if card == "0":
                raise InstrumentError(f"slot {slot} is empty; fit its card, or correct the channel numbers")
            if card != "34907A" and any(channel // 100 == slot for channel in self._outputs.values()):
                raise InstrumentError(f"slot {slot} holds a {card}; analog outputs need a 34907A")
            if card not in CARDS:
                continue  # the scanner itself refuses what it cannot do
            count, pair = CARDS[card]
            for channel in (c for c in self._scan if c // 100 == slot):
                if channel % 100 > count:
                    raise InstrumentError(f"the {card} in slot {slot} has no channel {channel}")
                if channel in self._four_wire and channel % 100 > pair:
                    raise InstrumentError(f"the {card} cannot measure four-wire on channel {channel}")
                if channel in self._four_wire and channel + pair in self._scan:
                    raise InstrumentError(
                        f"channel {channel + pair} is the sense pair of four-wire {channel}; leave it unused"
                    )

    def _configure(self) -> None:
        # Each CONF undoes the scan list, the trigger and the format, so all of them come first.
        for volts, channels in self._voltages.items():
            self._command(f"CONF:VOLT:DC {f'{volts:g},' if volts else ''}{channel_list(channels)}")
        for ohms, channels in self._resistances.items():
            self._command(f"CONF:FRES {f'{ohms:g},' if ohms else ''}{channel_list(channels)}")
        nplc = f"{self._setup.settings.nplc:g}"
        for channels in self._voltages.values():
            self._command(f"VOLT:DC:NPLC {nplc},{channel_list(channels)}")
        if self._four_wire:
            self._command(f"FRES:NPLC {nplc},{channel_list(self._four_wire)}")
        self._command(f"ROUT:SCAN {channel_list(self._scan)}")
        self._command("FORM:READ:CHAN ON")
        if self._period is None:
            self._command("TRIG:SOUR IMM")
            self._command("TRIG:COUN 1")
            return
        for command in ("FORM:READ:TIME ON", "FORM:READ:TIME:TYPE REL", "TRIG:SOUR TIM", "TRIG:COUN INF"):
            self._command(command)
        self._command(f"TRIG:TIM {self._period:.3f}")
        self._origin = self._clock.now()
        self._command("INIT")
        self._reset_scan()
        self._scan_mark = self._query("SYST:TIME:SCAN?")
        if self._carrying_time() > self._period:
            self._setup.warn(
                f"{self._spec.baud} baud cannot carry a sweep every {self._period:g} s, so readings will "
                "fall behind; raise baud, or lengthen scan"
            )

    def _carrying_time(self) -> float:
        """Seconds that RS-232 needs for one sweep, at 34 bytes a reading."""
        return len(self._scan) * 34 * 10 / self._spec.baud if self._serial else 0.0

    def read(self) -> Sequence[Sweep]:
        now = self._clock.now()
        if not self._scan:
            return (Sweep(now, ()),)
        if self._period is None:
            found = parse_readings(self._query("READ?", self._sweep_time()))
            if [item.channel for item in found] != self._scan:
                raise InstrumentError(
                    "it scans other channels than the rig file's; someone changed its settings"
                )
            values = {item.channel: reading(item.value) for item in found}
            self._report_errors()
            return (sweep_of(now, [values[channel] for channel in self._columns]),)
        if now - self._polled >= min(self._period, 1.0) / 4:  # it may be called in every control tick
            self._poll(now, self._period)
        sweeps, self._ready = self._ready, []
        return sweeps

    def _poll(self, now: float, period: float) -> None:
        self._leeway, self._polled = min(self._leeway + DRIFT * (now - self._polled), MAX_LEEWAY), now
        stored = self._drain(MAX_DRAIN)
        if stored:
            self._heard = now
            self._report_errors()
        elif now - self._heard > 2 * period + self._reading_time + self._timeout:
            raise InstrumentError("its scan has stopped; it was restarted, or a key was pressed")
        # With its memory empty, a reading that is overdue shows that its clock runs slow.
        due = self._last_stamp if self._partial else max(self._last_stamp, self._last_start + period)
        shift = min(now - (self._origin + due + self._reading_time), self._leeway)
        if shift > 0 and stored <= MAX_DRAIN:
            self._origin, self._leeway = self._origin + shift, self._leeway - shift

    def _drain(self, most: float) -> int:
        """Move stored readings into sweeps. Returns how many were stored."""
        stored = int(self._query_number("DATA:POIN?"))
        if stored and not self._overflowed and int(self._query_number("STAT:QUES:COND?")) & OVERFLOW:
            self._overflowed = True
            self._finish_sweep()
            self._setup.warn("the scanner's memory overflowed, and its oldest readings are lost")
        left = int(min(stored, most))
        while left:
            count = min(left, CHUNK)
            try:
                found = parse_readings(parse_block(self._query(f"R? {count}", self._wire_time(40 * count))))
                if len(found) != count or any(
                    math.isnan(r.time) or r.channel not in self._scan for r in found
                ):
                    raise InstrumentError("its readings are of other channels; someone changed its settings")
            except InstrumentError:
                self._finish_sweep()
                self._setup.warn(f"up to {count} readings were lost on the way from the scanner")
                raise
            for item in found:
                self._add(item)
            left -= count
        return stored

    def _add(self, item: KeysightReading) -> None:
        assert self._period is not None
        gap = item.time - self._last_stamp
        if gap < 0:
            self._scan_mark = None
            raise InstrumentError("its time stamps went backwards; its scan was restarted")
        if gap > self._period + self._reading_time:
            self._finish_sweep()
            self._setup.warn(f"the scanner's readings have a gap of {gap:.3g} s")
        elif self._partial and (item.channel <= self._partial[-1].channel or gap > 2 * self._reading_time):
            self._finish_sweep()
        self._last_stamp = item.time
        self._origin = min(self._origin, self._clock.now() - item.time)  # its clock may run fast
        self._partial.append(item)
        if item.channel == self._scan[-1]:
            self._finish_sweep()

    def _finish_sweep(self) -> None:
        if not self._partial or self._period is None:
            return
        start, took = self._partial[0].time, self._partial[-1].time - self._partial[0].time
        self.sweep_time = max(took, self._carrying_time())
        if took > self._period and not self._slow:
            self._slow = True
            self._setup.warn(f"a sweep takes {took:.3g} s, longer than the scan of {self._period:g} s")
        values = {item.channel: reading(item.value) for item in self._partial}
        self._last_start, self._partial = start, []
        self._last_time = max(self._last_time, self._origin + start)
        missing = "the scanner's sweep lacks this reading"
        self._ready.append(sweep_of(self._last_time, [values.get(c, missing) for c in self._columns]))

    def close(self) -> None:
        with suppress(InstrumentError):
            if self._scan_mark is not None:
                self._send("ABOR")  # its readings stay, for the next `open`
            if self._remote:
                self._send("SYST:LOC")
        super().close()


class Keysight34970ASettings(ScannerSettings):
    baud: Baud = Field(9600, description="on RS-232, as on its panel; a new one is at 57600 (from memory)")
    flow: Flow = Field("xon-xoff", description="on RS-232, the flow control set on its panel")


class Keysight34970A(_Keysight):
    """Also the 34972A, and the two analog outputs of a 34907A."""

    Settings: ClassVar[type[BaseSettings]] = Keysight34970ASettings
    verified: ClassVar[str] = (
        "The example replies of the 34970A and 34972A command reference; an emulator, through pyvisa, "
        "which the daqmon client also drives. FRES:NPLC is from memory. Whether a 34907A takes a new "
        f"voltage during a scan is not known. {NO_HARDWARE}"
    )
    silence_causes: ClassVar[tuple[str, ...]] = (
        "on RS-232, it is still at its factory rate, 57600 baud (from memory)",
        *Scanner.silence_causes,
    )
    models: ClassVar[tuple[str, ...]] = ("34970A", "34972A")
    dacs: ClassVar[tuple[int, ...]] = (4, 5)

    def output_range(self, port: str) -> OutputRange:
        return DAC_RANGE

    def write(self, port: str, value: float) -> None:
        check_output(port, value, DAC_RANGE)
        self._command(f"SOUR:VOLT {value:.3f},(@{self._dac(port)})")

    def read_output(self, port: str) -> float | None:
        return self._query_number(f"SOUR:VOLT? (@{self._dac(port)})", NUMBER)

    def _dac(self, port: str) -> int:
        if port not in self._outputs:
            raise unknown_output(port)
        return self._outputs[port]


class KeysightDAQ970A(_Keysight):
    """Also the DAQ973A. Strain is computed by labctl, from volts or ohms."""

    Settings: ClassVar[type[BaseSettings]] = ScannerSettings
    verified: ClassVar[str] = (
        "The programming guide's pages on memory and formats; its other commands are taken to be the "
        f"34970A's. An emulator, through pyvisa. {NO_HARDWARE}"
    )
    models: ClassVar[tuple[str, ...]] = ("DAQ970A", "DAQ973A")
