"""What a driver is given, and what it must offer. These are public: a lab's own driver uses them.

An instrument's module knows its wire protocol and nothing else. Threads, reconnection, calibration and
recording are the engine's. Raw readings are floats in volts, amperes or ohms, or plain numbers. A driver that
declares so may also give a bridge's ratio in V/V, or a value in SI that the instrument has scaled itself.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, Self, overload

import numpy as np
from numpy.typing import NDArray

from labctl.clock import Clock
from labctl.schema import Settings as BaseSettings

Signal = Literal["voltage", "current", "resistance", "number"]
InputSignal = Literal[Signal, "ratio", "value"]


@dataclass(frozen=True)
class LinkSpec:
    """How to reach an instrument. The line settings apply to serial ports, by VISA or not."""

    kind: Literal["tcp", "serial", "visa", "file"]
    address: str
    baud: int = 9600
    data_bits: int = 8
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: int = 1
    flow: Literal["none", "xon-xoff", "rts-cts", "dtr-dsr"] = "none"


class Link(Protocol):
    """Bytes to and from an instrument. Every failure, a timeout included, is an `InstrumentError`."""

    def write(self, data: bytes) -> None: ...

    def read(self, count: int, timeout: float) -> bytes:
        """Exactly `count` bytes, within `timeout` seconds in all."""

    def read_until(self, terminator: bytes, timeout: float) -> bytes:
        """Bytes up to and including `terminator`, within `timeout` seconds in all. Never a fragment."""

    def read_available(self) -> bytes:
        """Whatever has arrived and not been read, without waiting."""

    def close(self) -> None: ...


class _InputFields(NamedTuple):
    port: str
    signal: InputSignal = "voltage"
    #: True for a bridge wired straight to the input, which wants the most sensitive range.
    bridge: bool = False


class Input(_InputFields):
    """One input that the rig file uses. `port` is what follows the dot in `io.AIN0`.

    A "ratio" is in V/V, and falls when a quarter bridge is stretched. A "value" is in SI.
    It unpacks as (port, signal, bridge); what else is known of the sensor is in the attributes below.
    """

    #: How many arms of the bridge are outside the instrument: 1, 2 or 4.
    arms: int = 4
    #: A strain gauge's nominal ohms; None for any other sensor.
    resistance: float | None = None
    #: For a "value": a unit of the kind that its channel measures.
    unit: str | None = None

    def __new__(
        cls,
        port: str,
        signal: InputSignal = "voltage",
        bridge: bool = False,
        *,
        arms: int = 4,
        resistance: float | None = None,
        unit: str | None = None,
    ) -> Self:
        item = super().__new__(cls, port, signal, bridge)
        item.arms = arms
        item.resistance = resistance
        item.unit = unit
        return item


class Sweep(NamedTuple):
    """One reading of every input, in the order of `Setup.inputs`, at `time` on `Setup.clock`.

    A bad reading is NaN, and `problems` gives its reason under its index.
    """

    time: float
    values: Sequence[float]
    problems: Mapping[int, str] | None = None


class Samples(NamedTuple):
    """Some inputs' samples as the instrument took them: a row for each time, on its own clock."""

    #: The places of those inputs in `Setup.inputs`.
    columns: list[int]
    times: NDArray[np.float64]
    values: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Block(Sequence[Sweep]):
    """Many sweeps as arrays, which a fast instrument's `read` returns in place of a list of them."""

    #: On `Setup.clock`, in rising order.
    times: NDArray[np.float64]
    #: A row for each time, and a column for each input. A bad reading is NaN.
    values: NDArray[np.float64]
    #: The reason for each column that has a NaN.
    problems: Mapping[int, str] | None = None
    #: By what share the instrument's clock runs faster than labctl's, once that has been measured.
    drift: float | None = None
    #: Where a row is the mean of several samples: all that came since the last block, for the limits.
    samples: Sequence[Samples] = ()

    def __len__(self) -> int:
        return len(self.times)

    def __iter__(self) -> Iterator[Sweep]:
        return (self[index] for index in range(len(self)))

    @overload
    def __getitem__(self, index: int) -> Sweep: ...

    @overload
    def __getitem__(self, index: slice) -> "Block": ...

    def __getitem__(self, index: int | slice) -> "Sweep | Block":
        if isinstance(index, slice):
            return Block(self.times[index], self.values[index], self.problems, self.drift)
        row = self.values[index].tolist()
        problems = {
            column: why for column, why in (self.problems or {}).items() if row[column] != row[column]
        }
        return Sweep(float(self.times[index]), row, problems or None)


class OutputRange(NamedTuple):
    """What an output can carry, and its smallest step, in its raw unit."""

    low: float
    high: float
    step: float


@dataclass(frozen=True)
class Setup:
    """All that an instrument's driver is told."""

    name: str
    address: str
    #: The rest of the instrument's table in the rig file, as the driver's own `Settings`.
    settings: Any
    inputs: tuple[Input, ...]
    #: The ports that will be written. Empty when labctl only watches.
    outputs: tuple[str, ...]
    #: Seconds between sweeps, or None if it sweeps only when asked, at load points.
    period: float | None
    clock: Clock
    #: Opens a link: the real one, or under `--sim` one to an emulator.
    connect: Callable[[LinkSpec], Link]
    #: Puts a warning in the record, such as that readings were lost.
    warn: Callable[[str], None]


class Instrument(Protocol):
    """A source of readings. After any `InstrumentError` the engine calls `close`, then `open` again.

    It may declare more, with class attributes that docs/own-driver.md lists.
    """

    #: The keys that it takes in the rig file, beside `driver`, `address` and `scan`.
    Settings: ClassVar[type[BaseSettings]]
    #: What it has been checked against, and whether it has met hardware.
    verified: ClassVar[str]
    #: Its `scan` where the rig file gives none: seconds, 0 for every control tick, None for load points.
    default_period: ClassVar[float | None]

    def __init__(self, setup: Setup) -> None:
        """Check the ports and settings, raising `InputError`. No I/O here."""

    def open(self) -> str:
        """Connect, check the model, configure, and return its identity. Never changes an output."""

    def read(self) -> Sequence[Sweep]:
        """The sweeps taken since the last call, oldest first. With no period: one fresh sweep.

        It may block while the instrument works. A missed reading is never repeated from memory.
        """

    def close(self) -> None:
        """Let go. Never changes an output, and never raises, whether open or not."""


class Outputs(Protocol):
    """The further methods of an instrument that has outputs. Digital lines carry 0 and 1."""

    def output_range(self, port: str) -> OutputRange:
        """Known without I/O."""

    def write(self, port: str, value: float) -> None:
        """Set an output. A value out of range is an error, never clipped."""

    def read_output(self, port: str) -> float | None:
        """What the output carries now, or None where the instrument cannot tell."""


class Wiring(Protocol):
    """An actuator driver's access to instruments, by references such as `io.TDAC0`."""

    def output_range(self, reference: str) -> OutputRange: ...

    def write(self, reference: str, value: float) -> None: ...

    def read_output(self, reference: str) -> float | None: ...

    def latest(self, reference: str) -> float:
        """The newest raw reading of an input; NaN if it is bad or stale."""

    def steady(self, reference: str) -> float:
        """The mean of the last few readings of an input since any command changed; NaN if there are none."""


@dataclass(frozen=True)
class ActuatorSetup:
    """All that an actuator's driver is told."""

    name: str
    settings: Any
    #: Commands are in metres under "displacement" control, and in newtons under "force" control.
    control: Literal["displacement", "force"]
    wiring: Wiring


class Actuator(Protocol):
    """Carries set points, in SI and in the actuator's own coordinates, to a servo controller."""

    Settings: ClassVar[type[BaseSettings]]
    verified: ClassVar[str]
    #: True where a person moves the actuator, and labctl only shows the target.
    manual: ClassVar[bool]

    #: The instrument ports that it reads and writes, known once it is constructed.
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    def __init__(self, setup: ActuatorSetup) -> None:
        """Check the settings, raising `InputError`. The wiring may not be used yet."""

    def command_range(self) -> OutputRange:
        """The commands that the output can carry, and its step. Known without I/O."""

    def present_command(self) -> float | None:
        """The command that the controller has now, or None where it cannot be read. Never a guess."""

    def echo(self) -> float | None:
        """The latest reading of the command itself, without I/O; None where none is wired."""

    def command(self, value: float) -> None:
        """Send a set point. Only the guard calls this."""
