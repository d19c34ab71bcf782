"""A Keithley 2700 with 7708 multiplexers, or a 7706 in a slot whose analog outputs are used.

It has the commands for DC volts, four-wire resistance and one-shot scans. Its error codes are SCPI's
general ones, since Keithley's own were not found; its identity and its speed are from memory.
"""

import re
from functools import partial
from itertools import cycle, islice
from typing import ClassVar

from labctl.rig.model import InstrumentSpec

from .interface import Terminals
from .scpi import (
    OVERLOAD,
    Handler,
    ScpiError,
    ScpiScanner,
    Setting,
    choice,
    exactly,
    fitting_range,
    is_serial,
    number,
    switch,
)

ELEMENTS = ("READing", "UNITs", "TSTamp", "RNUMber", "CHANnel", "LIMits")
CLOCK_WRAP = 100_000.0


class Keithley2700Emulator(ScpiScanner):
    no_error: ClassVar[str] = '0,"No error"'
    acts_on = b"\r"

    def __init__(self, spec: InstrumentSpec, terminals: Terminals) -> None:
        super().__init__(spec, terminals, serial=is_serial(spec.address))
        self._cards = {c // 100: 40 for c in self._inputs} | {c // 100: 20 for c in self._dacs}
        self._model = "2750" if max(self._cards, default=1) > 2 else "2700"
        self._defaults()
        self._continuous = True  # as after power-up
        handlers: dict[str, Handler] = {
            "*IDN?": lambda _: f"KEITHLEY INSTRUMENTS INC.,MODEL {self._model},0000000,B09  /A02",
            "*OPC?": lambda _: "1",
            "TRACe:CLEar": lambda _: None,
            "DISPlay:TEXT:STATe": partial(self._accept, ("ON", "OFF", "1", "0")),
            "DISPlay:TEXT:DATA": lambda _: None,
            "ROUTe:OPEN:ALL": lambda _: None,
            "INITiate:CONTinuous": self._set_continuous,
            "TRIGger:SOURce": partial(self._accept, ("IMMediate",)),
            "TRIGger:COUNt": partial(self._accept, ("1",)),
            "SAMPle:COUNt": self._set_samples,
            "[SENSe:]FUNCtion": self._set_function,
            "FORMat:ELEMents": self._set_elements,
            "ROUTe:SCAN": self._set_scan,
            "ROUTe:SCAN:TSOurce": partial(self._accept, ("IMMediate",)),
            "ROUTe:SCAN:LSELect": self._select,
            "READ?": self._read,
            "OUTPut:VOLTage": self._set_output,
        }
        for pattern, handler in handlers.items():
            self._on(pattern, handler)
        for function, word in (("VOLT", "VOLTage[:DC]"), ("FRES", "FRESistance")):
            self._on(f"[SENSe:]{word}:RANGe", partial(self._set_range, function))
            self._on(f"[SENSe:]{word}:RANGe:AUTO", partial(self._set_automatic, function))
            self._on(f"[SENSe:]{word}:NPLCycles", partial(self._set_nplc, function))

    def _defaults(self) -> None:
        self._continuous = self._scanning = False
        self._samples, self._taken = 1, 0
        self._elements = {"READ", "UNIT", "TST", "RNUM"}

    def _reset(self) -> None:
        super()._reset()
        self._defaults()

    def _fault_of(self, channel: int) -> int:
        return 0 if 1 <= channel % 100 <= self._cards.get(channel // 100, 0) else -222

    @staticmethod
    def _accept(options: tuple[str, ...], arguments: list[str]) -> None:
        choice(exactly(1, arguments)[0], *options)

    def _set_continuous(self, arguments: list[str]) -> None:
        self._continuous = switch(exactly(1, arguments)[0])

    def _set_samples(self, arguments: list[str]) -> None:
        samples = int(number(exactly(1, arguments)[0], 1, 55_000))
        if samples > 1 and self._continuous:
            raise ScpiError(-221)
        self._samples = samples

    def _set_function(self, arguments: list[str]) -> None:
        text, listed = exactly(2, arguments)
        function = choice(text.strip("'\""), "VOLTage[:DC]", "FRESistance")
        channels = self._channel_list(listed)
        if function == "FRES" and any(c % 100 > self._cards[c // 100] // 2 for c in channels):
            raise ScpiError(-222)
        self._channels |= {channel: Setting(function, nplc=5.0) for channel in channels}

    def _settings_of(self, function: str, arguments: list[str]) -> list[Setting]:
        settings = [self._setting(channel) for channel in self._channel_list(exactly(2, arguments)[1])]
        if any(setting.function != function for setting in settings):
            raise ScpiError(-221)
        return settings

    def _set_range(self, function: str, arguments: list[str]) -> None:
        for setting in self._settings_of(function, arguments):
            setting.range = fitting_range(function, arguments[0])

    def _set_automatic(self, function: str, arguments: list[str]) -> None:
        for setting in self._settings_of(function, arguments):
            if switch(arguments[0]):
                setting.range = None

    def _set_nplc(self, function: str, arguments: list[str]) -> None:
        for setting in self._settings_of(function, arguments):
            setting.nplc = number(arguments[0], 0.01, 60)

    def _set_elements(self, arguments: list[str]) -> None:
        self._elements = {choice(text, *ELEMENTS) for text in arguments}

    def _set_scan(self, arguments: list[str]) -> None:
        channels = self._channel_list(exactly(1, arguments)[0])
        senses = {c + self._cards[c // 100] // 2 for c in channels if self._setting(c).function == "FRES"}
        if len(channels) < 2 or senses.intersection(channels):
            raise ScpiError(-221)
        self._scan = channels

    def _select(self, arguments: list[str]) -> None:
        scanning = choice(exactly(1, arguments)[0], "INTernal", "NONE") == "INT"
        if scanning and not self._scan:
            raise ScpiError(-221)
        self._scanning = scanning

    def _read(self, arguments: list[str]) -> str:
        exactly(0, arguments)
        if self._continuous:
            raise ScpiError(-213)
        fields = []
        for channel in islice(cycle(self._scan if self._scanning else [0]), self._samples):
            value, took = self._measure(channel)
            self._time += took
            unit = "VDC" if self._setting(channel).function == "VOLT" else "OHM4W"
            text = (
                "+9.9E37" if abs(value) == OVERLOAD else f"{value:+.8E}" + unit * ("UNIT" in self._elements)
            )
            every = {
                "READ": text,
                "TST": f"{self._time % CLOCK_WRAP:+.3f}SECS",
                "RNUM": f"{self._taken:+06d}RDNG#",
                "CHAN": f"{channel:03d}" + "INTCHAN" * ("UNIT" in self._elements),
                "LIM": "0000LIMITS",
            }
            fields += [field for name, field in every.items() if name in self._elements]
            self._taken += 1
        return ",".join(fields)

    def _set_output(self, arguments: list[str]) -> None:
        match = re.fullmatch(r"\(@([1-5]2[34])\)", exactly(2, arguments)[1])
        if not match or self._cards.get(int(match[1]) // 100) != 20:
            raise ScpiError(-222)
        self._set_dac(int(match[1]), arguments[0])
