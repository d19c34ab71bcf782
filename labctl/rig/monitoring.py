"""The `[monitor]` table of a rig file: when `labctl monitor` takes a load point, and how it answers."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from labctl import units
from labctl.errors import InputError, quoted, suggest
from labctl.files import blaming
from labctl.schema import Duration, Settings, Text, as_list

#: The least turn of a displacement that counts as a peak, where the file gives no dead band.
LEAST_TURN = 1e-4


class MonitorTable(Settings):
    load_points: Annotated[list[Literal["peaks", "zeros"]], BeforeValidator(as_list)] = Field(default=[])
    signal: str | None = None
    dead_band: Text | None = None
    trigger: str | None = None
    trigger_level: Text | None = None
    answer: str | None = None
    pulse: Annotated[Duration, Field(ge=0.01, le=60)] = 0.5


@dataclass(frozen=True)
class Monitoring:
    peaks: bool = False
    zeros: bool = False
    #: The channel whose peaks and zero crossings are looked for.
    signal: str | None = None
    #: None where it is to follow from the signal's noise and range.
    dead_band: float | None = None
    #: A channel that asks for a load point by rising above `trigger_level`.
    trigger: str | None = None
    trigger_level: float = 0.5
    #: A digital output that goes high once the scan is in, for at least `pulse` seconds.
    answer: str | None = None
    pulse: float = 0.5


def build_monitoring(
    table: MonitorTable, dimensions: dict[str, units.Dimension], displacement: str | None, file: str
) -> Monitoring:
    """`displacement` is the signal where the table names none."""
    signal = (table.signal or displacement) if table.load_points else None
    band = None
    level = 0.5
    for key, needs in (("signal", "load_points"), ("dead_band", "load_points"), ("trigger_level", "trigger")):
        if getattr(table, key) is not None and not getattr(table, needs):
            raise InputError(
                f"{file}: monitor.{key}: has no effect without {needs}; add that, or remove this"
            )
    if table.load_points:
        with blaming(file, "monitor.signal"):
            if signal is None:
                raise InputError("is missing; name the channel whose peaks and zeros are to be found")
            dimension = _dimension(signal, dimensions)
        with blaming(file, "monitor.dead_band"):
            if table.dead_band is not None:
                band = units.parse(table.dead_band, dimension)
                if band <= 0:
                    raise InputError("must be above 0")
            elif dimension != units.LENGTH:
                raise InputError(
                    "is missing; give how far the signal must come back before a peak counts: "
                    f"{units.example(dimension)}"
                )
    if table.trigger is not None:
        with blaming(file, "monitor.trigger"):
            dimension = _dimension(table.trigger, dimensions)
        with blaming(file, "monitor.trigger_level"):
            if table.trigger_level is not None:
                level = units.parse(table.trigger_level, dimension)
            elif dimension != units.NONE:
                raise InputError(
                    "is missing; "
                    f"give the reading above which a scan is requested: {units.example(dimension)}"
                )
    peaks, zeros = ("peaks" in table.load_points), ("zeros" in table.load_points)
    return Monitoring(peaks, zeros, signal, band, table.trigger, level, table.answer, table.pulse)


def _dimension(channel: str, dimensions: dict[str, units.Dimension]) -> units.Dimension:
    if channel not in dimensions:
        raise InputError(f"there is no channel {quoted(channel)}; {suggest(channel, dimensions)}")
    return dimensions[channel]
