"""`tml-tds530`: a TML TDS-530 data logger, on its LAN or RS-232 port.

No manual was found, so only one command is ever sent: ST, which takes a scan. Channels, sensor modes and
coefficients are set on the logger's panel.
"""

import re
from collections.abc import Sequence
from typing import ClassVar

from pydantic import Field

from labctl.errors import InputError, InstrumentError, quoted
from labctl.rig.interfaces import LinkSpec, Setup, Sweep
from labctl.schema import Settings as BaseSettings

from .wire import (
    NO_HARDWARE,
    Baud,
    Timeout,
    WireDriver,
    is_serial_address,
    locate,
    require_signal,
    required_address,
    shown,
    sweep_of,
    tcp_spec,
)

PORT = 4242
#: Ample seconds for one channel. Ordinary switch boxes take 0.04 to 0.08 s (from memory).
CHANNEL_TIME = 0.1

_TIME = re.compile(r"\d{2,4}/\d\d?/\d\d? +\d\d?:\d\d:\d\d")
_READING = re.compile(r"([MD])(\d{3})(?: +(.*))?")
_NUMBER = re.compile(r"[+-]? *(?:\d+\.?\d*|\.\d+)")


class Tds530Settings(BaseSettings):
    baud: Baud = Field(38400, description="on RS-232, the baud rate set on its panel")
    timeout: Timeout = Field(
        5.0, description="how long to wait for a reply, in addition to 0.1 s for each channel"
    )


def _channel(port: str) -> int:
    match = re.fullmatch(r"(?i)(?:CH|M)?0*([0-9]{1,3})", port.strip())
    if not match:
        raise InputError(f"a TDS-530 has no channel {quoted(port)}; use 000 to 999")
    return int(match[1])


class Tds530(WireDriver):
    """Its stamps have whole seconds only, so a sweep bears the time at which labctl asked for it."""

    Settings: ClassVar[type[BaseSettings]] = Tds530Settings
    verified: ClassVar[str] = (
        "One author's programs, with no manual and no captured reply; an emulator. The marks for an open "
        f"channel, the letter D and the time that a scan takes are from memory. {NO_HARDWARE}"
    )
    default_period: ClassVar[float | None] = None
    silence_causes: ClassVar[tuple[str, ...]] = (
        "the output destination on its panel is not this interface",
        "its scan takes longer than the rig file's timeout allows",
    )

    def __init__(self, setup: Setup) -> None:
        address = required_address(setup, "COM4")
        line = LinkSpec("serial", address, setup.settings.baud)
        super().__init__(setup, line if is_serial_address(address) else tcp_spec(setup, PORT))
        self._columns = list(locate((item.port for item in setup.inputs), _channel).values())
        for item in setup.inputs:
            require_signal(item, "number")
        #: The channels in a scan. Its panel may list more than the rig uses.
        self._scanned = max(self._columns, default=0) + 1
        self._letters: dict[int, str] = {}
        self._in_doubt = False

    def _start(self) -> str:
        if self._in_doubt and self._spec.kind == "serial":
            # A scan bears no mark. Late ones come before this one, and all go together.
            self._link.write(b"ST\r\n")
            self._link.read(1, self._patience())
            self._settle(self._patience())
        found = self._scan()
        if found.keys().isdisjoint(self._columns):
            raise InstrumentError("its scan holds none of the rig's channels; set their range on its panel")
        return f"a TML logger at {self._spec.address}"

    def read(self) -> Sequence[Sweep]:
        time = self._clock.now()
        found = self._scan()
        absent = "it is not in the logger's scan; set the channel range on its panel"
        return (sweep_of(time, [found.get(channel, absent) for channel in self._columns]),)

    def _patience(self) -> float:
        return self._timeout + CHANNEL_TIME * self._scanned

    def _line(self) -> str:
        for _ in range(4):
            line = self._link.read_until(b"\n", self._patience()).decode("latin-1").strip(" \r\n\0")
            if "ERR" in line and not _READING.fullmatch(line):
                raise InstrumentError(f"it answered ST with {shown(line)}; look at its panel")
            if line not in ("", "ST"):
                return line
        raise InstrumentError("it sends only blank lines")

    def _scan(self) -> dict[int, float | str]:
        if self._link.read_available().strip():  # as when its start key was pressed
            self._settle(3 * CHANNEL_TIME + CHANNEL_TIME * self._scanned)
        self._in_doubt = True
        self._link.write(b"ST\r\n")
        if not _TIME.fullmatch(line := self._line()):
            raise InstrumentError(f"its scan begins with {shown(line)}, which is not a date and time")
        found: dict[int, float | str] = {}
        while (line := self._line()) != "END":
            match = _READING.fullmatch(line)
            if not match or int(match[2]) in found:
                raise InstrumentError(f"its scan holds {shown(line)}, which is not a new reading")
            channel, text = int(match[2]), match[3] or ""
            self._note_letter(channel, match[1])
            if _NUMBER.fullmatch(text):
                found[channel] = float(text.replace(" ", ""))
            else:
                found[channel] = f"open or over range: the logger says {shown(text)}"
        self._in_doubt = False
        self._scanned = max(self._scanned, len(found))
        return found

    def _note_letter(self, channel: int, letter: str) -> None:
        if self._letters.get(channel, letter) != letter and channel in self._columns:
            self._setup.warn(
                f"channel {channel:03d} changed between Measure and Direct, which shifts its zero"
            )
        self._letters[channel] = letter
