"""What an emulator is given, and what it offers. It knows bytes and converters, and nothing of physics."""

from collections.abc import Sequence
from typing import Any, Literal, Protocol

from labctl.rig.interfaces import Link, LinkSpec
from labctl.rig.model import Channel, InstrumentSpec, Range

#: Bytes for the host, and the time at which the last of them has arrived.
Reply = tuple[float, bytes]


class Terminals(Protocol):
    """The wires on one instrument. Ports are spelled as the rig file spells them."""

    def sense(self, port: str) -> float:
        """The signal on an input now, with the sensor's noise, before the converter.

        It is infinite on an open circuit, and 0 on a port that the rig does not use.
        """

    def drive(self, port: str, value: float) -> None:
        """Put a value, already rounded to the converter's step, on an output."""

    def driven(self, port: str) -> float:
        """What an output carries now."""


class Emulator(Protocol):
    """One instrument, as strict and as slow as its manual says."""

    #: What `labctl sim` serves it on.
    transport: Literal["tcp", "serial", "file"]
    #: The time at which `advance` next has work to do; infinite while idle.
    next_due: float

    def __init__(self, spec: InstrumentSpec, terminals: Terminals) -> None: ...

    @staticmethod
    def span(settings: Any, channel: Channel) -> Range | None:
        """The signals that an input can report, where its driver's `settings` narrow them."""

    def served_address(self, place: str) -> str:
        """The rig file's `address` for it, when served at `127.0.0.1:PORT` or on a terminal's path.

        A serial emulator may be served on loopback too, where there are no pseudo-terminals.
        """

    def accept(self, now: float) -> None:
        """A host has connected."""

    def other_service(self, spec: LinkSpec, now: float) -> Link | None:
        """A link to a second service of the instrument, such as its web server, if `spec` names that."""

    def receive(self, data: bytes, now: float) -> Sequence[Reply]:
        """Take bytes from the host, in pieces of any size."""

    def advance(self, now: float) -> Sequence[Reply]:
        """Do what is due without being asked: timed scans, streamed lines, a watchdog."""

    def hang_up(self) -> None:
        """The host has gone: forget a half-received request. Outputs stay."""

    def restart(self, now: float) -> None:
        """The power was cut and came back."""

    def overflow(self, now: float) -> None:
        """Its memory overflowed and readings were lost. Does nothing where it has none."""
