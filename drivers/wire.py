"""What the drivers share: a link's lifetime, ports' spelling, and the commonest settings."""

import math
import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from typing import Annotated, ClassVar, NoReturn, TypeVar

from pydantic import Field

from labctl import units
from labctl.cells import known_unit
from labctl.errors import InputError, InstrumentError, quoted
from labctl.files import blaming
from labctl.rig.channels import RAW
from labctl.rig.connections.links import is_serial, split_host
from labctl.rig.connections.no_reply import NoReply, likely_causes
from labctl.rig.interfaces import Input, Link, LinkSpec, OutputRange, Setup, Sweep
from labctl.schema import Duration, Whole
from labctl.schema import Settings as BaseSettings

Timeout = Annotated[Duration, Field(gt=0, le=120)]
Baud = Annotated[Whole, Field(ge=50, le=4_000_000)]
NO_HARDWARE = "Not yet run on hardware."

_Place = TypeVar("_Place", bound=Hashable)


class _NoLink:
    """Stands in for the link while there is none, so that the control path need not check."""

    def _refuse(self, *_: object) -> NoReturn:
        raise InstrumentError("it is not connected")

    write = read = read_until = read_available = _refuse

    def close(self) -> None:
        """There is nothing to let go."""


class WireDriver:
    """An instrument on a `Link`. A failed `open` leaves no port held."""

    Settings: ClassVar[type[BaseSettings]]
    verified: ClassVar[str]
    default_period: ClassVar[float | None]
    #: Why this kind of instrument may not answer, beside the causes that all kinds share.
    silence_causes: ClassVar[tuple[str, ...]] = ()

    def __init__(self, setup: Setup, spec: LinkSpec) -> None:
        self._setup, self._clock, self._spec = setup, setup.clock, spec
        self._timeout: float = setup.settings.timeout
        self._link: Link = _NoLink()

    def open(self) -> str:
        self._drop_link()
        self._link = self._setup.connect(self._spec)
        try:
            return self._start()
        except NoReply as silence:
            self._drop_link()
            causes = likely_causes(self._spec, is_serial(self._spec), silence.partial, self.silence_causes)
            raise NoReply(silence.brief, silence.partial, causes) from None
        except BaseException:
            self._drop_link()
            raise

    def close(self) -> None:
        self._drop_link()

    def _start(self) -> str:
        """Check the model and configure it, on a fresh link. Returns its identity."""
        raise NotImplementedError

    def _drop_link(self) -> None:
        link, self._link = self._link, _NoLink()
        with suppress(InstrumentError):
            link.close()

    def _wire_time(self, count: int) -> float:
        """Seconds that `count` bytes take at the baud rate, with the longest framing."""
        return count * 12 / self._spec.baud

    def _settle(self, quiet: float) -> None:
        """Discard bytes until none has come for `quiet` seconds: late replies, where none bears a mark."""
        for _ in range(10):
            self._clock.sleep(quiet)
            if not self._link.read_available().strip(b"\r\n"):
                return
        raise InstrumentError(
            "it keeps sending without being asked; check its mode, and that nothing else is on the line"
        )


def required_address(setup: Setup, example: str) -> str:
    if not setup.address.strip():
        raise InputError(f'address: is missing; write one such as "{example}"')
    return setup.address.strip()


def tcp_spec(setup: Setup, default_port: int | None) -> LinkSpec:
    address = required_address(setup, f"127.0.0.1:{default_port or 8090}")
    with blaming("address"):
        host, port = split_host(address, default_port)
    return LinkSpec("tcp", f"[{host}]:{port}" if ":" in host else f"{host}:{port}")


def serial_address(setup: Setup) -> str:
    """A port or a pyserial URL. A bare `host:port` is a serial device server."""
    address = required_address(setup, "COM4")
    return f"socket://{address}" if re.fullmatch(r"[\w.-]+:[0-9]+", address) else address


def is_serial_address(address: str) -> bool:
    """Whether it names a serial port or a pyserial URL, for instruments that also speak TCP."""
    return re.match(r"(?i)COM[0-9]+$|/|\\\\|\w+://", address) is not None


def locate(ports: Iterable[str], parse: Callable[[str], _Place]) -> dict[str, _Place]:
    """Each port's place on the instrument. Two spellings of one place are refused."""
    seen: dict[_Place, str] = {}
    for port in ports:
        place = parse(port)
        if place in seen:
            raise InputError(f"{quoted(seen[place])} and {quoted(port)} are the same port; use it once")
        seen[place] = port
    return {port: place for place, port in seen.items()}


def require_signal(item: Input, *signals: str) -> None:
    if item.signal not in signals:
        examples = {
            "voltage": 'per volt, such as "5 kN/V"',
            "current": 'per ampere, such as "2 mm/mA"',
            "resistance": 'per ohm, or bridge = "four-wire"',
            "number": 'that is not per volt, such as "1" or "1 mm"',
            "ratio": 'per mV/V, such as "25 kN/(mV/V)", or make it a bridge',
        }
        raise InputError(
            f"{quoted(item.port)} gives a {' or a '.join(signals)}, but its channel expects a {item.signal}; "
            f"give the channel a scale {examples[signals[0]]}"
        )


def raw_factor(scale: str | None, item: Input) -> float:
    """What a readout's 1 is worth in the raw unit of the channel that it feeds."""
    found = units.quantity(scale or "1")
    if found.value == 0 or found.dimension not in RAW.values():
        raise InputError(
            f'{quoted(scale)} should be a voltage, current or resistance, such as "1 mV"; '
            "a length or a force belongs in the channel's own scale"
        )
    if item.signal in ("ratio", "value") or found.dimension != RAW[item.signal]:
        remedy = "leave this scale out" if item.signal == "number" else 'say what 1 is worth, such as "1 mV"'
        raise InputError(f"the channel on {quoted(item.port)} expects a {item.signal}; {remedy}")
    return found.value


def unit_factor(item: Input, stated: str) -> float:
    """What 1 is worth to a channel, where the source states its own unit. A number is taken as it is."""
    if item.signal == "number":
        return 1.0
    found = known_unit(stated)
    if item.signal == "value":
        wanted = units.unit(item.unit or "1").dimension
        if found and found.dimension == wanted:
            return found.factor
        expected = units.describe(wanted)
    elif item.signal == "ratio":
        if found and stated.replace(" ", "").endswith("V/V"):
            return found.factor
        expected = "mV/V"
    else:
        if not stated or (found and found.dimension == RAW[item.signal]):
            return found.factor if found else 1.0
        expected = f"a {item.signal}"
    has = f"is in {quoted(stated)}" if stated else "states no unit"
    raise InstrumentError(
        f"{quoted(item.port)} {has}, but its channel expects {expected}; correct the channel's unit, "
        'or give it a scale that says what 1 is worth, such as "1 kN"'
    )


def check_output(port: str, value: float, allowed: OutputRange) -> None:
    if not (allowed.low <= value <= allowed.high and math.isfinite(value)):
        raise InstrumentError(
            f"{port} cannot carry {value:g}, as its range is {allowed.low:g} to {allowed.high:g}; "
            "nothing was sent"
        )


def unknown_output(port: str) -> InstrumentError:
    return InstrumentError(f"{quoted(port)} is not among the rig's outputs; nothing was sent")


def sweep_of(time: float, readings: Sequence[float | str]) -> Sweep:
    """A sweep from readings, each a number or else the reason why there is none."""
    problems = {index: reading for index, reading in enumerate(readings) if isinstance(reading, str)}
    values = [math.nan if isinstance(reading, str) else reading for reading in readings]
    return Sweep(time, values, problems or None)


def unanswered(what: str, error: InstrumentError) -> NoReply:
    """A link's failure, as the silence that followed `what`."""
    if isinstance(error, NoReply):
        return NoReply(f"{what} ({error.brief})", error.partial)
    return NoReply(f"{what} ({error})")


def shown(data: bytes | str) -> str:
    """An instrument's reply as an error message shows it."""
    text = data.decode("latin-1") if isinstance(data, bytes) else data
    return ascii(text[:80]) + ("..." if len(text) > 80 else "")


def check_valid(valid: tuple[float, float] | None) -> None:
    if valid and valid[0] >= valid[1]:
        raise InputError("valid: write the lower value first, as in [0, 4095]")
