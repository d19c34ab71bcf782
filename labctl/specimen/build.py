"""From a joint's tables to its sections. What could not be built is refused here, with the cause."""

import math
from collections.abc import Sequence
from typing import NoReturn

from labctl import units
from labctl.errors import InputError, quoted, suggest
from labctl.specimen.bar_sizes import Bar, of_area
from labctl.specimen.joint import SIDES, Joint
from labctl.specimen.materials import Steel
from labctl.specimen.measures import Shown
from labctl.specimen.section import ConcreteBlock, Layer, Section
from labctl.specimen.tables import JointFile, LayerTable, SteelTable

_LAYER = '{ depth = "50 mm", count = 3, size = "20 mm", steel = "NAME" }'


def _refuse(key: str, fault: str) -> NoReturn:
    raise InputError(f"{key}: {fault}")


def _steel(key: str, table: SteelTable) -> Steel:
    steel = Steel(
        table.yield_stress,
        table.modulus,
        table.hardening_strain or 0.0,
        table.hardening_modulus or 0.0,
        table.ultimate_stress or math.inf,
        table.nominal_yield_stress,
    )
    if steel.ultimate_stress < steel.yield_stress:
        _refuse(f"{key}.ultimate_stress", "is below yield_stress; correct one of them")
    # A hardening strain that is meant to be the yield strain may have been rounded down.
    if 0 < steel.hardening_strain < 0.9 * steel.yield_strain:
        _refuse(
            f"{key}.hardening_strain",
            f"{steel.hardening_strain:g} is below the yield strain of {steel.yield_strain:.3g}; "
            "write the strain at which the plateau ends",
        )
    if steel.hardening_modulus >= steel.modulus:
        _refuse(f"{key}.hardening_modulus", "must be less than modulus; correct one of them")
    return steel


class _Builder:
    def __init__(self, file: JointFile, shown: Shown) -> None:
        self.file, self.shown = file, shown
        self.steels = {name: _steel(f"steel.{name[:80]}", table) for name, table in file.steel.items()}

    def length(self, value: float) -> str:
        return self.shown.text(value, units.LENGTH)

    def layer(self, key: str, table: LayerTable) -> Layer:
        if table.steel not in self.steels:
            remedy = suggest(table.steel, self.steels)
            _refuse(f"{key}.steel", f"{quoted(table.steel)} has no [steel] table; {remedy}")
        bar = table.size
        if table.area and bar and not 0.8 < table.area / bar.area < 1.25:
            nominal = self.shown.text(bar.area, units.AREA)
            _refuse(
                f"{key}.area",
                f"is far from {nominal}, the area of a bar of this size; give the area of one bar, or "
                "remove area",
            )
        if table.area:
            bar = Bar(table.area, bar.diameter) if bar else of_area(table.area)
        if bar is None:
            _refuse(key, 'does not say which bar it is; add a size, such as "#7", or the area of one bar')
        return Layer(table.depth, table.count, bar, self.steels[table.steel], key.startswith("slab"))

    def layers(self, member: str, tables: Sequence[LayerTable], width: float, depth: float) -> list[Layer]:
        if not tables and member != "slab":
            _refuse(
                f"{member}.bars", f"is empty, but a {member} needs bars; list each layer, as in [{_LAYER}]"
            )
        layers = [self.layer(f"{member}.bars[{n}]", table) for n, table in enumerate(tables, 1)]
        for n, layer in enumerate(layers, 1):
            radius = layer.bar.diameter / 2
            if not radius <= layer.depth <= depth - radius:
                _refuse(
                    f"{member}.bars[{n}].depth",
                    f"a bar {self.length(2 * radius)} thick at {self.length(layer.depth)} lies outside the "
                    f"{member}, which is {self.length(depth)} deep; measure from the top face to its centre",
                )
            row = [x for x in layers if abs(x.depth - layer.depth) < x.bar.diameter / 2]
            if (needed := sum(x.number * x.bar.diameter for x in row)) > width:
                _refuse(
                    f"{member}.bars[{n}]",
                    f"the bars at this depth are {self.length(needed)} wide side by side, and do not fit in "
                    f"{self.length(width)}; check count and width, and that area is that of one bar",
                )
        return layers

    def beam(self) -> Section:
        beam, slab = self.file.beam, self.file.slab
        blocks = [ConcreteBlock(0.0, beam.depth, beam.width)]
        layers = self.layers("beam", beam.bars, beam.width, beam.depth)
        if slab:
            if slab.width <= beam.width:
                _refuse(
                    "slab.width", "must be more than beam.width; give the effective width, including the beam"
                )
            if slab.thickness >= beam.depth:
                _refuse("slab.thickness", "must be less than beam.depth, which includes the slab")
            blocks.append(ConcreteBlock(0.0, slab.thickness, slab.width - beam.width))
            layers += self.layers("slab", slab.bars, slab.width - beam.width, slab.thickness)
        return Section(beam.depth, tuple(blocks), tuple(layers), self.file.concrete.strength)

    def column(self) -> Section:
        table = self.file.column
        section = Section(
            table.depth,
            (ConcreteBlock(0.0, table.depth, table.width),),
            tuple(self.layers("column", table.bars, table.width, table.depth)),
            (table.concrete or self.file.concrete).strength,
            table.axial_load,
        )
        load, squash, tension = (
            self.shown.text(force, units.FORCE)
            for force in (table.axial_load, section.squash_load, section.tensile_strength)
        )
        if table.axial_load >= section.squash_load:
            _refuse(
                "column.axial_load",
                f"{load} is more than the column's squash load of {squash}; check its number and unit",
            )
        if -table.axial_load >= section.tensile_strength:
            _refuse(
                "column.axial_load",
                f"{load} is a tension that the bars cannot carry, since they yield at {tension}; "
                "compression is positive",
            )
        return section

    def check_members(self, joint: Joint) -> None:
        beam, column = self.file.beam, self.file.column
        if not any(joint.bars[side].layers for side in SIDES):
            _refuse("beam.bars", "all lie at mid-depth; list the top and the bottom bars")
        if min(section.yield_moment for section in joint.columns) <= 0:
            _refuse(
                "column.axial_load",
                "leaves the column with no bending strength; check the load and the depths of the bars",
            )
        if column.length <= beam.depth:
            _refuse("column.length", "must be more than beam.depth; give the length between the supports")
        if beam.length <= beam.depth / 2:
            _refuse(
                "beam.length",
                "is less than half of beam.depth; measure from where the load is applied to the column's "
                "face",
            )
        if column.length * beam.length <= beam.depth * (beam.length + column.depth / 2):
            _refuse(
                "column.length",
                "is so short that the column's shear would cancel the joint's shear; check its unit",
            )
        for key in ("embedment", "anchorage_length"):
            if joint.interior and getattr(beam, key):
                _refuse(
                    f"beam.{key}",
                    "is only for the hooks of an exterior joint; remove it, since the bars run through an "
                    "interior joint",
                )
        if beam.embedment and beam.embedment > column.depth:
            _refuse("beam.embedment", "is more than column.depth, which puts the hooks outside the column")

    def check_hoops(self, joint: Joint) -> None:
        table, hoops, cover = self.file.hoops, joint.hoops, self.file.column.cover
        for key in ("area", "yield_stress"):
            if table and table.sets and not getattr(table, key):
                _refuse(
                    f"hoops.{key}", "is missing or 0; add it, or write sets = 0 for a joint with no hoops"
                )
        if (hoops.sets - 1) * hoops.spacing > joint.beam.depth:
            fault = f"{hoops.sets} sets at {self.length(hoops.spacing)} do not fit in the beam's depth"
            _refuse("hoops.spacing", f"{fault}; count only the sets inside the joint")
        if hoops.sets * hoops.area > 0.25 * self.file.column.width * joint.bar_distance:
            _refuse(
                "hoops.area",
                "would fill over a quarter of the joint with steel; give the area of one set of hoops",
            )
        room = f"the column's bars are {self.length(joint.bar_cover)} from its face"
        if cover and cover > joint.bar_cover * 1.02:
            _refuse("column.cover", f"puts the hoops inside the bars: {room}; give the clear cover")
        if not cover and (hoops.diameter or 0.0) > joint.bar_cover:
            _refuse("hoops.size", f"puts the hoops outside the column: {room}")
        if joint.core and min(joint.core) <= 0:
            _refuse("column.width", "leaves no core inside the cover; check the width, or give column.cover")


def build_joint(file: JointFile, shown: Shown) -> Joint:
    """A refusal begins with the key at fault, and shows figures in the file's own units."""
    builder = _Builder(file, shown)
    joint = Joint(file, builder.beam(), builder.column())
    builder.check_members(joint)
    builder.check_hoops(joint)
    return joint
