"""Corley and Hanson's procedure: shear, confinement and anchorage.

Arguments and results are in SI; the empirical factors are for pounds and inches. Compression is positive.
"""

import math
from collections.abc import Iterator

from labctl.specimen.joint import SIDES, Joint
from labctl.specimen.measures import INCH, KSI, PSI, root
from labctl.specimen.results import (
    NEEDS_CORE,
    CapacityCheck,
    Figure,
    Procedure,
    hoop_note,
    notes,
    unspecified,
)
from labctl.specimen.section import Layer
from labctl.specimen.subassembly import beam_moments, story_shear
from labctl.units import FORCE, LENGTH, NONE

PROCEDURE = Procedure("corley_hanson", "Corley and Hanson", "Corley and Hanson")
PHI = 0.85


def joint_shear(joint: Joint) -> tuple[float, float]:
    """Equation 1: the bars' yield force less the story shear at the beams' strength; and that story shear."""
    cases = []
    for side in SIDES:
        story = story_shear(joint, beam_moments(joint, side, "ultimate_moment"))
        tension = sum(joint.bars[each].specified_force for each in joint.hinging(side))
        cases.append((max(tension - story, 0.0), story))
    return max(cases)


def concrete_shear(joint: Joint) -> float:
    """The lesser of equations 2 and 3, where 3 holds only while its denominator is positive.

    In 2 the axial term is under the root, as the paper's example needs. In 3 it is in the denominator.
    """
    shear, story = joint_shear(joint)
    column, d = joint.column, joint.column_depth
    section, strength = joint.file.column.width * d, root(joint.strength, PSI)
    stress = 3.5 * strength * math.sqrt(max(1 + 0.002 * column.axial_load / column.area / PSI, 0.0))
    moment = story * (joint.file.column.length - joint.beam.depth) / 2
    reduced = moment - column.axial_load * (4 * column.depth - d) / 8
    if reduced > 0:
        ratio = min(face.area for face in joint.column_faces) / section
        stress = min(stress, 1.9 * strength + 2500 * PSI * ratio * shear * d / reduced)
    return PHI * stress * section


def _hoop_stress(joint: Joint) -> float:
    """The paper allows hoops a design stress of 60 ksi at most."""
    return min(joint.hoops.specified, 60 * KSI)


def shear_spacing(joint: Joint) -> float:
    """Equation 4, for the spacing. Infinite if the concrete carries it all."""
    excess = joint_shear(joint)[0] - concrete_shear(joint)
    return (
        PHI * joint.hoops.area * _hoop_stress(joint) * joint.column_depth / excess if excess > 0 else math.inf
    )


def _confined_all_round(joint: Joint) -> bool:
    cross, column = joint.file.transverse_beams, joint.file.column
    if not (joint.interior and cross and cross.count == 2):
        return False
    return min(joint.file.beam.width / column.width, cross.width / column.depth) >= 0.75 - 1e-9


def _confinement(joint: Joint) -> Iterator[CapacityCheck]:
    hoops, core, table = joint.hoops, joint.core, joint.file.hoops
    side = table and table.longest_side
    spacing: float | None = None
    note = "needs hoops.size"
    if not hoops.sets:
        spacing, note = 0.0, hoop_note(joint)
    elif core and hoops.diameter:
        shell = joint.column.area / (core[0] * core[1]) - 1
        spacing = (
            3.5 * hoops.diameter**2 * _hoop_stress(joint) / (shell * joint.strength * (side or max(core)))
        )
        spacing *= 2 if _confined_all_round(joint) else 1
        note = notes(
            hoop_note(joint),
            "" if side else "uses the side of the core, because hoops.longest_side is not given",
        )
    yield PROCEDURE.check("hoop spacing, confinement", hoops.spacing, spacing, LENGTH, "equation 6", note)
    yield PROCEDURE.check("hoop spacing, limit", hoops.spacing, 4 * INCH, LENGTH, "confinement")
    diameter = hoops.diameter if hoops.sets else 0.0
    note = "needs hoops.size" if diameter is None else ""
    yield PROCEDURE.check("hoop diameter", 3 / 8 * INCH, diameter, LENGTH, "confinement", note)
    # From memory, "hard grade" began at 50 ksi. A set is taken to have as much steel one way as the other.
    least = 0.010 if hoops.specified >= 50 * KSI * (1 - 1e-9) else 0.012
    volume = hoops.area * sum(core) / (core[0] * core[1] * hoops.spacing) if core else None
    yield PROCEDURE.check("hoop volume ratio", least, volume, NONE, "confinement", "" if core else NEEDS_CORE)


def bar_anchorage(layer: Layer, strength: float, top_bar: bool) -> float:
    """Equation 7, for a bar with over 12 in of concrete below it, or else 8; before the least of 24 in."""
    bond, limit = (27, 2240) if top_bar else (38, 3200)
    diameter, stress = layer.bar.diameter / INCH, layer.steel.specified / PSI
    return diameter * stress / PHI * max(diameter / (bond * math.sqrt(strength / PSI)), 1 / limit) * INCH


def _anchorage(joint: Joint) -> Iterator[CapacityCheck]:
    beam = joint.file.beam
    # Bars that run through are anchored in the far beam.
    provided = beam.length if joint.interior else beam.anchorage_length
    for side in SIDES:
        if layers := joint.bars[side].anchored:
            # These layers are measured from the face opposite their side.
            below = [x.depth if side == "top" else beam.depth - x.depth for x in layers]
            needed = max(
                bar_anchorage(layer, joint.strength, height - layer.bar.diameter / 2 > 12 * INCH)
                for layer, height in zip(layers, below, strict=True)
            )
            note = notes("" if provided else "needs beam.anchorage_length", unspecified(layers))
            label = f"anchorage, {side} bars"
            yield PROCEDURE.check(label, max(needed, 24 * INCH), provided, LENGTH, "equations 7, 8", note)


def figures(joint: Joint) -> Iterator[Figure]:
    yield Figure("joint_shear", "joint shear", joint_shear(joint)[0], FORCE)
    yield Figure("concrete_shear", "the concrete's share", concrete_shear(joint), FORCE)


def checks(joint: Joint) -> Iterator[CapacityCheck]:
    note = notes(unspecified(joint.beam.layers), hoop_note(joint))
    spacing = joint.hoops.spacing
    yield PROCEDURE.check(
        "hoop spacing, shear", spacing, shear_spacing(joint), LENGTH, "equations 1 to 4", note
    )
    yield from _confinement(joint)
    yield from _anchorage(joint)
