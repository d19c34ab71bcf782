"""Keysight's 34970A, 34972A and DAQ970A, with the cards that the rig's channels need.

It has the commands for DC volts, four-wire resistance, scanning and the 34907A's outputs. All channels of
a sweep sample the plant as the sweep starts, and each reading is stored when its own time has passed.
"""

import math
import re
from collections import deque
from datetime import datetime, timedelta
from functools import partial
from typing import ClassVar, NamedTuple

from labctl.rig.model import InstrumentSpec

from .interface import Terminals
from .scpi import (
    ScpiError,
    ScpiScanner,
    Setting,
    Waiting,
    choice,
    exactly,
    fitting_range,
    is_serial,
    number,
    switch,
)

NPLC = (0.02, 0.2, 1, 2, 10, 20, 100, 200)
CHANNELS = {"901A": 20, "908A": 40, "907A": 0}
EPOCH = datetime(2000, 1, 1)
IDENTITIES = {
    "34970A": "HEWLETT-PACKARD,34970A,0,13-2-2",
    "34972A": "Keysight Technologies,34972A,MY12345678,1.01-1.00-01-0002",
    "DAQ970A": "Keysight Technologies,DAQ970A,MY12345678,A.02.04-00.16-11.29-00.02-02-01",
}


class _Reading(NamedTuple):
    time: float
    value: float
    channel: int


def _block(text: str) -> str:
    return f"#{len(str(len(text)))}{len(text)}{text}"


def _calendar(time: float) -> str:
    return (EPOCH + timedelta(seconds=time)).strftime("%Y,%m,%d,%H,%M,%S.%f")[:-3]


class Keysight34970AEmulator(ScpiScanner):
    """A 34970A on RS-232 or GPIB, and a 34972A at any other address."""

    capacity: ClassVar[int] = 50_000
    longest_unpaced: ClassVar[int] = 128

    def __init__(self, spec: InstrumentSpec, terminals: Terminals) -> None:
        self._model = self._choose_model(spec.address)
        super().__init__(spec, terminals, serial=self._model == "34970A" and is_serial(spec.address))
        self.error_depth = 10 if self._model == "34970A" else 20
        self._cards = {channel // 100: "901A" for channel in self._inputs}
        self._cards |= {channel // 100: "908A" for channel in self._inputs if channel % 100 > 20}
        self._cards |= {channel // 100: "907A" for channel in self._dacs}
        self._memory: deque[_Reading] = deque(maxlen=self.capacity)
        #: Readings of the sweep under way, which are not in memory yet.
        self._coming: deque[_Reading] = deque()
        self._started = self._sweep_end = 0.0
        self._clear()
        for pattern, handler in {
            "*IDN?": lambda _: IDENTITIES[self._model],
            "*OPC?": self._complete,
            "*TRG": self._bus_trigger,
            "SYSTem:CTYPe?": self._card_type,
            "SYSTem:REMote": lambda _: None,
            "SYSTem:LOCal": lambda _: None,
            "SYSTem:PRESet": lambda _: self._reset(),
            "SYSTem:TIME:SCAN?": lambda _: _calendar(self._started),
            "ROUTe:SCAN": self._set_scan,
            "ROUTe:SCAN?": lambda _: _block(f"(@{','.join(map(str, self._scan))})"),
            "ROUTe:CHANnel:DELay": self._set_delay,
            "TRIGger:SOURce": self._set_source,
            "TRIGger:SOURce?": lambda _: self._source,
            "TRIGger:TIMer": self._set_interval,
            "TRIGger:TIMer?": lambda _: f"{self._interval:+.8E}",
            "TRIGger:COUNt": self._set_count,
            "TRIGger:COUNt?": lambda _: f"{self._count:+.8E}" if self._count < math.inf else "9.90000200E+37",
            "FORMat:READing:TIME:TYPE": self._set_time_type,
            "INITiate": lambda _: self._initiate(),
            "ABORt": lambda _: self._abort(),
            "READ?": self._read,
            "FETCh?": self._fetch,
            "R?": self._remove_block,
            "DATA:POINts?": lambda _: f"{len(self._memory):+d}",
            "DATA:REMove?": self._remove,
            "STATus:QUEStionable:CONDition?": lambda _: "+4096" if self._overflowed else "+0",
            "STATus:OPERation:CONDition?": lambda _: "+16" if self._scanning() else "+0",
            "SOURce:VOLTage": self._set_output,
            "SOURce:VOLTage?": self._get_output,
        }.items():
            self._on(pattern, handler)
        for word in ("UNIT", "TIME", "CHANnel", "ALARm"):
            self._on(f"FORMat:READing:{word}", partial(self._set_field, word[:4]))
        for function, word in (("VOLT", "VOLTage[:DC]"), ("FRES", "FRESistance")):
            self._on(f"CONFigure:{word}", partial(self._configure, function))
            self._on(f"[SENSe:]{word}:NPLCycles", partial(self._set_nplc, function))
            self._on(f"[SENSe:]{word}:NPLCycles?", self._get_nplc)

    @staticmethod
    def _choose_model(address: str) -> str:
        return "34970A" if is_serial(address) or "GPIB" in address.upper() else "34972A"

    def _clear(self) -> None:
        self._defaults()
        self._abort()
        self._memory.clear()
        self._overflowed = self._reading = self._absolute = False
        self._to_lose = 0

    def _defaults(self) -> None:
        self._source, self._interval, self._count = "IMM", 1.0, 1.0
        self._fields: set[str] = set()

    def _reset(self) -> None:
        super()._reset()
        self._clear()

    def hang_up(self) -> None:
        super().hang_up()
        self._reading = False

    def overflow(self, now: float) -> None:
        if self._left:  # as if the host had stayed away until a sweep and a half were overwritten
            self._memory.clear()
            self._overflowed, self._to_lose = True, 3 * len(self._scan) // 2

    def _fault_of(self, channel: int) -> int:
        slot = channel // 100
        if slot not in self._cards:
            return 302 if 1 <= slot <= 3 else 111
        return 0 if 1 <= channel % 100 <= CHANNELS[self._cards[slot]] else 112

    def _card_type(self, arguments: list[str]) -> str:
        if exactly(1, arguments)[0] not in ("100", "200", "300"):
            raise ScpiError(111)
        maker, card = IDENTITIES[self._model].partition(",")[0], self._cards.get(int(arguments[0]) // 100)
        return (
            f"{maker},{'DAQM' if self._model == 'DAQ970A' else '34'}{card},0,1.0"
            if card
            else f"{maker},0,0,0"
        )

    # Set-up

    def _scanning(self) -> bool:
        return bool(self._left or self._coming)

    def _idle(self, count: int, arguments: list[str]) -> list[str]:
        if self._scanning():
            raise ScpiError(261)
        return exactly(count, arguments)

    def _free_channels(self, text: str) -> list[int]:
        channels = self._channel_list(text)
        if any(
            c % 100 > 10 and self._setting(c - 10).function == "FRES" and c - 10 in self._scan
            for c in channels
        ):
            raise ScpiError(306)
        return channels

    def _configure(self, function: str, arguments: list[str]) -> None:
        *options, text = self._idle(min(max(len(arguments), 1), 3), arguments)
        channels = self._free_channels(text)
        automatic = not options or options[0].upper() in ("AUTO", "DEF")
        if automatic and len(options) == 2 and options[1].upper() not in ("DEF", "MIN", "MAX"):
            raise ScpiError(-221)
        if function == "FRES" and any(c % 100 > 10 or self._cards[c // 100] != "901A" for c in channels):
            raise ScpiError(306)
        full = None if automatic else fitting_range(function, options[0])
        self._channels |= {channel: Setting(function, full) for channel in channels}
        self._scan = sorted(set(channels))
        self._defaults()

    def _set_nplc(self, function: str, arguments: list[str]) -> None:
        text, channels = self._idle(2, arguments)
        wanted = number(text, 0, 200)
        settings = [self._setting(channel) for channel in self._channel_list(channels)]
        if any(setting.function != function for setting in settings):
            raise ScpiError(-221)
        for setting in settings:
            setting.nplc = next(nplc for nplc in NPLC if nplc >= wanted)

    def _get_nplc(self, arguments: list[str]) -> str:
        return ",".join(f"{self._setting(c).nplc:+.8E}" for c in self._channel_list(exactly(1, arguments)[0]))

    def _set_delay(self, arguments: list[str]) -> None:
        text, channels = self._idle(2, arguments)
        for channel in self._channel_list(channels):
            self._setting(channel).delay = number(text, 0, 60)

    def _set_scan(self, arguments: list[str]) -> None:
        self._scan = sorted(set(self._free_channels(self._idle(1, arguments)[0])))

    def _set_source(self, arguments: list[str]) -> None:
        self._source = choice(self._idle(1, arguments)[0], "IMMediate", "BUS", "EXTernal", "TIMer")

    def _set_interval(self, arguments: list[str]) -> None:
        self._interval = round(number(self._idle(1, arguments)[0], 0, 359_999), 3)

    def _set_count(self, arguments: list[str]) -> None:
        text = self._idle(1, arguments)[0]
        self._count = math.inf if text.upper() in ("INF", "INFINITY") else round(number(text, 1, 50_000))

    def _set_field(self, name: str, arguments: list[str]) -> None:
        on = switch(exactly(1, arguments)[0])
        self._fields = self._fields | {name} if on else self._fields - {name}

    def _set_time_type(self, arguments: list[str]) -> None:
        self._absolute = choice(exactly(1, arguments)[0], "ABSolute", "RELative") == "ABS"

    # Scanning

    def _initiate(self) -> None:
        if self._scanning():
            raise ScpiError(-213)
        if not self._scan:
            raise ScpiError(113)
        self._memory.clear()
        self._overflowed, self._left = False, self._count
        self._started = self._sweep_end = self._time
        self.next_due = self._time if self._source in ("IMM", "TIM") else math.inf
        self._catch_up(self._time)

    def _abort(self) -> None:
        self._left, self.next_due = 0.0, math.inf
        self._coming.clear()

    def _bus_trigger(self, _: list[str]) -> None:
        if self._source != "BUS" or not self._left or self._coming:
            raise ScpiError(-211)
        self.next_due = self._time

    def _catch_up(self, time: float) -> None:
        while self.next_due <= time:
            start = end = self.next_due
            for channel in self._scan:
                value, took = self._measure(channel)
                end += took
                self._coming.append(_Reading(end, value, channel))
            self._left, self._sweep_end = self._left - 1, end
            # An interval that is too short scans flat out, with no error.
            following = {"IMM": end, "TIM": max(end, start + self._interval)}.get(self._source, math.inf)
            self.next_due = following if self._left else math.inf
        while self._coming and self._coming[0].time <= time:
            item = self._coming.popleft()
            if self._to_lose:
                self._to_lose -= 1
            else:
                self._overflowed |= len(self._memory) == self.capacity
                self._memory.append(item)

    def _complete(self, _: list[str]) -> str:
        if self._left:
            raise Waiting
        if self._coming:
            self._time = max(self._time, self._sweep_end)
            self._catch_up(self._time)
        return "1"

    def _fetch(self, arguments: list[str]) -> str:
        self._complete(arguments)
        if not self._memory:
            raise ScpiError(-230)
        return ",".join(map(self._format, self._memory))

    def _read(self, arguments: list[str]) -> str:
        exactly(0, arguments)
        if not self._reading:
            if self._source == "BUS":
                raise ScpiError(-214)
            self._initiate()
            self._reading = True
        reply = self._fetch(arguments)
        self._reading = False
        if self._model == "34970A":
            self._memory.clear()
        return reply

    def _pop(self, count: int) -> str:
        return ",".join(self._format(self._memory.popleft()) for _ in range(count))

    def _remove_block(self, arguments: list[str]) -> str:
        most = number(exactly(1, arguments)[0], 1, self.capacity) if arguments else self.capacity
        return _block(self._pop(min(int(most), len(self._memory))))

    def _remove(self, arguments: list[str]) -> str:
        return self._pop(int(number(exactly(1, arguments)[0], 1, len(self._memory))))

    def _format(self, item: _Reading) -> str:
        text = f"{item.value:+.8E}"
        if "UNIT" in self._fields:
            text += " VDC" if self._setting(item.channel).function == "VOLT" else " OHM"
        if "TIME" in self._fields:
            text += "," + (_calendar(item.time) if self._absolute else f"{item.time - self._started:013.3f}")
        if "CHAN" in self._fields:
            text += f",{item.channel}"
        return text + ",0" if "ALAR" in self._fields else text

    # The 34907A

    def _dac(self, text: str) -> int:
        match = re.fullmatch(r"\(@([123])0([45])\)", text)
        if not match or self._cards.get(int(match[1])) != "907A":
            raise ScpiError(112)
        return int(match[1]) * 100 + int(match[2])

    def _set_output(self, arguments: list[str]) -> None:
        volts, channel = exactly(2, arguments)
        self._set_dac(self._dac(channel), volts)

    def _get_output(self, arguments: list[str]) -> str:
        channel = self._dac(exactly(1, arguments)[0])
        return f"{self._terminals.driven(self._dacs.get(channel, str(channel))):+.8E}"


class KeysightDAQ970AEmulator(Keysight34970AEmulator):
    capacity: ClassVar[int] = 100_000

    @staticmethod
    def _choose_model(address: str) -> str:
        return "DAQ970A"
