"""The keys of a specimen file."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from labctl import units
from labctl.errors import InputError, quoted
from labctl.schema import Number, Settings, Text, Whole, as_list
from labctl.specimen.bar_sizes import Bar, read_size

MAX_LAYERS = 50


def _between(low: str, high: str) -> BeforeValidator:
    """A quantity within what any laboratory's specimen has, which catches a slip such as ksi for psi."""
    least, most = units.quantity(low), units.quantity(high)

    def read(text: object) -> float:
        value = units.parse(text, least.dimension)
        if not least.value <= value <= most.value:
            raise InputError(f"{quoted(text)} is outside {low} to {high}; check its number and its unit")
        return value

    return BeforeValidator(read)


def _word(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


Span = Annotated[float, _between("0.1 mm", "100 m")]
Strength = Annotated[float, _between("50 MPa", "3000 MPa")]
Size = Annotated[Bar, PlainValidator(read_size)]
Word = BeforeValidator(_word)


class ConcreteTable(Settings):
    strength: Annotated[float, _between("1 MPa", "300 MPa")]


class SteelTable(Settings):
    yield_stress: Strength
    nominal_yield_stress: Strength | None = None
    modulus: Annotated[float, _between("20 GPa", "700 GPa")] = 200e9
    hardening_strain: Annotated[Number, Field(gt=0, lt=0.2)] | None = None
    hardening_modulus: Annotated[float, _between("0 GPa", "100 GPa")] | None = None
    ultimate_stress: Strength | None = None


class LayerTable(Settings):
    depth: Annotated[float, _between("-100 m", "100 m")]
    count: Annotated[Whole, Field(ge=1, le=1000)]
    area: Annotated[float, _between("0.1 mm^2", "20000 mm^2")] | None = None
    size: Size | None = None
    steel: Text


Layers = Annotated[list[LayerTable], BeforeValidator(as_list), Field(max_length=MAX_LAYERS)]


class MemberTable(Settings):
    length: Span
    width: Span
    depth: Span
    bars: Layers


class BeamTable(MemberTable):
    embedment: Span | None = None
    anchorage_length: Span | None = None


class ColumnTable(MemberTable):
    axial_load: Annotated[float, _between("-10000 MN", "10000 MN")] = 0.0
    cover: Span | None = None
    concrete: ConcreteTable | None = None


class SlabTable(Settings):
    width: Span
    thickness: Span
    bars: Layers = Field(default_factory=list)


class TransverseTable(Settings):
    count: Annotated[Whole, Field(ge=0, le=2)]
    width: Span
    depth: Span


class HoopsTable(Settings):
    sets: Annotated[Whole, Field(ge=0, le=1000)]
    area: Annotated[float, _between("0 mm^2", "100000 mm^2")] | None = None
    yield_stress: Strength | None = None
    nominal_yield_stress: Strength | None = None
    size: Size | None = None
    spacing: Span | None = None
    longest_side: Span | None = None


class JointFile(Settings):
    name: Text | None = None
    joint: Annotated[Literal["exterior", "interior"], Word]
    loaded_at: Annotated[Literal["beam", "column"], Word]
    positive_tension: Annotated[Literal["top", "bottom"], Word] = "top"
    yield_displacement: Span | None = None
    concrete: ConcreteTable
    steel: dict[str, SteelTable]
    beam: BeamTable
    column: ColumnTable
    hoops: HoopsTable | None = None
    slab: SlabTable | None = None
    transverse_beams: TransverseTable | None = None


class DirectFile(Settings):
    """Any other specimen."""

    name: Text | None = None
    strength: Annotated[float, _between("0.001 N", "10000 MN")] | None = None
    yield_displacement: Annotated[float, _between("0.001 mm", "100 m")] | None = None
    height: Span | None = None
