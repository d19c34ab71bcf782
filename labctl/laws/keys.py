"""The keys of a `[sim.specimen]` table."""

from typing import Annotated, Literal

from pydantic import Field

from labctl.schema import Force, Length, Number, Settings

Model = Literal["elastic", "bilinear", "takeda", "takeda-slip", "smooth"]

_Force = Annotated[Force, Field(ge=1e-6, le=1e12)]
_Length = Annotated[Length, Field(ge=1e-9, le=1e3)]
_Share = Annotated[Number, Field(ge=0, lt=1)]


class SpecimenTable(Settings):
    model: Model = "takeda-slip"
    yield_force: _Force | None = None
    yield_displacement: _Length | None = None
    negative_yield_force: _Force | None = None
    negative_yield_displacement: _Length | None = None
    yield_rotation: Annotated[Number, Field(gt=0, lt=1)] = 0.01
    cracking_force: _Force | None = None
    cracking_displacement: _Length | None = None
    hardening: _Share = 0.02
    peak_displacement: _Length | None = None
    softening: _Share = 0.1
    unloading: Annotated[Number, Field(ge=0, le=1)] = 0.4
    pinching: Annotated[Number, Field(ge=0, le=3)] = 0.5
    cyclic_loss: Annotated[Number, Field(ge=0, le=0.5)] = 0.0
    fullness: Annotated[Number, Field(ge=0.01, le=1)] = 0.3
    rounding: Annotated[Number, Field(ge=0, le=0.9)] = 0.4
    endurance: Annotated[Length, Field(ge=1e-9, le=1e9)] | None = None
    brittleness: Annotated[Number, Field(ge=0.2, le=12)] = 2.0
    coupling: Annotated[Number, Field(ge=0, le=1)] = 1.0
