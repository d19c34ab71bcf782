"""The keys of an `earthquake` step and of an `opensees` step."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from labctl.dynamics.integrator import Method
from labctl.dynamics.mass_units import parse_acceleration
from labctl.schema import Duration, Length, NotNegative, Number, Settings, Text, Whole, as_list

MAX_AXES = 3
MAX_MOTIONS = 50

_Step = Annotated[Duration, Field(ge=1e-5, le=10)]


def _file_table(value: object) -> object:
    return value if isinstance(value, dict) else {"file": value}


class MotionTable(Settings):
    #: Each of these two is one for all axes, or a table of them by axis.
    file: Any
    column: Any = None
    time: Text | None = None
    #: The time between the rows of a file that has no time column.
    interval: _Step | None = None
    unit: str | None = None
    scale: Annotated[Number, Field(ge=-1e6, le=1e6)] | None = None
    peak: Annotated[float, BeforeValidator(parse_acceleration), Field(gt=0)] | None = None
    start: Annotated[Duration, NotNegative] | None = None
    end: Annotated[Duration, NotNegative] | None = None
    #: Still ground after the motion, in which the structure vibrates freely.
    rest: Annotated[Duration, Field(ge=0, le=1e4)] = 0.0


class HybridKeys(Settings):
    """What both kinds of step have."""

    axis: str | None = None
    axes: Annotated[list[str], Field(min_length=1, max_length=MAX_AXES)] | None = None
    #: One value, a list for the diagonal, or a list of rows.
    stiffness: Any
    #: How close a step must come to its target. The default is the actuator's own.
    tolerance: Annotated[Length, Field(gt=0)] | None = None
    #: The wait between the end of a move and its reading.
    settle: Annotated[Duration, Field(ge=0, le=60)] = 0.1
    error_energy: Annotated[Number, Field(gt=0, le=1)] = 0.05


class EarthquakeKeys(HybridKeys):
    earthquake: Annotated[
        list[Annotated[MotionTable, BeforeValidator(_file_table)]],
        BeforeValidator(as_list),
        Field(min_length=1, max_length=MAX_MOTIONS),
    ]
    mass: Any
    #: A share of critical, one for each mode, or a matrix.
    damping: Any
    influence: list[Annotated[Number, Field(ge=-1e3, le=1e3)]] | None = None
    time_step: _Step | None = None
    integrator: Method = Method.NEWMARK
    alpha: Annotated[Number, Field(ge=-1 / 3, le=0)] = 0.0
    similitude: Annotated[Number, Field(ge=0.01, le=1000)] = 1.0


class ServerTable(Settings):
    port: Annotated[Whole, Field(ge=1, le=65535)] = 8090
    host: Annotated[str, Field(min_length=1, max_length=253)] = "127.0.0.1"
    #: The units of the OpenSees model.
    length: str
    force: str


class OpenSeesKeys(HybridKeys):
    opensees: ServerTable
