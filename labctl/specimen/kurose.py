"""Japanese practice, as Kurose (1987) gives it in chapters 2 to 4 and appendix A.

Arguments and results are in SI; the empirical factors are for kgf/cm². Compression is positive. Steel is
at its `yield_stress`: for a design, as in the appendix, write 1.1 times the nominal one there.
"""

import math
from collections.abc import Iterator

from labctl.specimen.joint import SIDES, Joint, Side
from labctl.specimen.measures import KGF_CM2, root
from labctl.specimen.results import CapacityCheck, Figure, Procedure
from labctl.units import LENGTH, MOMENT, NONE, STRESS

PROCEDURE = Procedure("kurose", "Japanese practice", "Kurose (1987)")


def beam_moment(joint: Joint, side: Side) -> float:
    """AIJ's short formula, 0.9 As fy d, with `side` in tension."""
    return 0.9 * joint.bars[side].yield_force * joint.bars[side].depth


def column_moment(joint: Joint) -> float:
    """AIJ's short formula, 0.8 As fy h + 0.5 P h (1 − P / (b h Fc)), where As is the weaker face's."""
    column, load = joint.column, joint.column.axial_load
    steel = 0.8 * min(face.yield_force for face in joint.column_faces)
    return max(steel + 0.5 * load * (1 - load / (column.area * column.strength)), 0.0) * column.depth


def shear_stress(joint: Joint) -> float:
    """Equation 1: the weaker of beams and columns, over the joint's effective volume."""
    beam, column = joint.file.beam, joint.file.column
    mean_depth = (joint.bars["top"].depth + joint.bars["bottom"].depth) / 2
    volume = (beam.width + column.width) / 2 * (7 / 8 * mean_depth) * (7 / 8 * joint.column_depth)
    beams = max(sum(beam_moment(joint, each) for each in joint.hinging(side)) for side in SIDES)
    xi, eta = beam.depth / (column.length - beam.depth), column.depth / (2 * beam.length)
    return min(beams / (1 + xi), 2 * column_moment(joint) / (1 + eta)) / volume


def hoop_ratio(joint: Joint) -> float:
    """pw: one set's area, over the column's width times the spacing."""
    return joint.hoops.area / (joint.file.column.width * joint.hoops.spacing)


def aij_strength(strength: float, hoops: float, interior: bool) -> float:
    """Equation 2. `hoops` is pw fwy."""
    allowable = min(strength / 20, 1.5 * (strength / 100 + 5 * KGF_CM2))
    return 2 * (3 if interior else 2) * allowable + hoops


def kamimura_strength(strength: float, hoops: float) -> float:
    """Equation 3. `hoops` is pw fwy."""
    fc = strength / KGF_CM2
    return ((0.78 - 0.0016 * fc) * fc if fc <= 244 else 95.1) * KGF_CM2 + hoops / 2


def cracking_strength(strength: float, axial_stress: float) -> float:
    """Equation 10, with β = 1.6: the shear at which the principal tension reaches β √Fc.

    The printed equation lacks the root over its right side, which the principal stress needs.
    """
    tension = 1.6 * root(strength, KGF_CM2)
    return math.sqrt(max(tension**2 + tension * axial_stress, 0.0))


def bond_index(yield_stress: float, diameter: float, column_depth: float) -> float:
    """Equation 8: the mean bond stress on a bar that yields at both faces, in opposite senses."""
    return yield_stress * diameter / column_depth / 2


def figures(joint: Joint) -> Iterator[Figure]:
    yield Figure("hogging_moment", "AIJ beam moment, top in tension", beam_moment(joint, "top"), MOMENT)
    yield Figure("sagging_moment", "AIJ beam moment, bottom in tension", beam_moment(joint, "bottom"), MOMENT)
    yield Figure("column_moment", "AIJ column moment", column_moment(joint), MOMENT)
    yield Figure("hoop_ratio", "hoop ratio pw", 100 * hoop_ratio(joint), unit="%")


def checks(joint: Joint) -> Iterator[CapacityCheck]:
    check, column, strength = PROCEDURE.check, joint.column, joint.strength
    stress, hoops = shear_stress(joint), hoop_ratio(joint) * joint.hoops.yield_stress
    # The range of the short formula for columns is from memory.
    usual = 0 <= column.axial_load <= 0.4 * column.area * column.strength
    note = "" if usual else "the axial load is outside the column formula's usual 0 to 0.4 b h Fc"
    capacity = aij_strength(strength, hoops, joint.interior)
    yield check("AIJ shear stress", stress, capacity, STRESS, "equations 1, 2", note)
    if joint.interior:
        yield check("Kamimura shear stress", stress, kamimura_strength(strength, hoops), STRESS, "equation 3")
    else:
        yield PROCEDURE.only_for("interior", "Kamimura shear stress", "equation 3")
    limit = 0.25 * strength * (1 if joint.interior else 2 / 3)
    yield check("shear stress on concrete", max(stress - hoops / 2, 0.0), limit, STRESS, "equations 4, 5")
    cracking = cracking_strength(strength, column.axial_load / column.area)
    note = "a fail means only that diagonal cracks are expected"
    yield check("shear cracking", stress, cracking, STRESS, "equation 10", note)
    if not joint.interior:
        yield PROCEDURE.only_for("interior", "bond index", "equation 8")
        yield PROCEDURE.only_for("interior", "column depth", "equations 6, 7")
        return
    bars = joint.anchored_bars
    index = max(bond_index(x.steel.yield_stress, x.bar.diameter, column.depth) for x in bars)
    yield check("bond index", index, 55 * KGF_CM2, STRESS, "equation 8", "above it, expect pinched loops")
    least = max(x.steel.yield_stress * x.bar.diameter for x in bars) / (4 * 4 * root(strength, KGF_CM2))
    yield check("column depth", least, column.depth, LENGTH, "equations 6, 7")
    ratio = column.depth / max(x.bar.diameter for x in bars)
    yield check("column depth over beam bar", 20, ratio, NONE, "section 2.3")
