"""Ichinose's bar forces, joint shear and bond border, for interior joints. All is in SI, as magnitudes.

The paper has equal top and bottom bars. Where they differ, T1, C1 and the border are those of the side
with the poorer bond, and the joint's shear has both sides' tension.
"""

import math
from collections.abc import Iterator

from labctl.specimen.joint import SIDES, Joint
from labctl.specimen.measures import MPA, root
from labctl.specimen.results import CapacityCheck, Figure, Procedure
from labctl.specimen.subassembly import story_shear
from labctl.units import FORCE, NONE, STRESS

PROCEDURE = Procedure("ichinose", "Ichinose", "Ichinose")
OVERSTRENGTH = 1.1


def standard_bond(strength: float) -> float:
    """Equation 14: 3 √f'c, in MPa."""
    return 3 * root(strength, MPA)


def bar_compression(tension: float, bond_force: float) -> float:
    """Equations 2 and 3: C1, given the force tu pb jc that bond can pass. Below 0, the bar is in tension."""
    return min(tension, bond_force - tension)


def _poorer_side(joint: Joint) -> tuple[float, float]:
    """T1, and the bars' surface pb jc between the column's outer bars."""
    between = sum(face.depth for face in joint.column_faces) - joint.column.depth
    # A column with one row of bars has no such distance.
    between = between if between > 1e-6 else joint.column.depth
    sides = [
        (
            OVERSTRENGTH * sum(x.area * x.steel.yield_stress for x in layers),
            sum(x.number * math.pi * x.bar.diameter for x in layers) * between,
        )
        for side in SIDES
        if (layers := joint.bars[side].anchored)
    ]
    return max(sides, key=lambda side: side[0] / side[1])


def bond_border(joint: Joint) -> float:
    """Equation 15: the bond stress that is just enough for the bars to yield both ways."""
    tension, surface = _poorer_side(joint)
    return 2 * tension / surface


def joint_shear(joint: Joint) -> float:
    """Equation 13. By the paper's assumption [a], the beams' lever arm is the distance between their bars."""
    tension = OVERSTRENGTH * sum(joint.bars[side].yield_force for side in SIDES)
    return tension - story_shear(joint, tension * joint.bar_distance)


def figures(joint: Joint) -> Iterator[Figure]:
    if joint.interior:
        tension, surface = _poorer_side(joint)
        bond = standard_bond(joint.strength)
        yield Figure("bar_tension", "bar tension T1", tension, FORCE)
        compression = bar_compression(tension, bond * surface)
        yield Figure("bar_compression", "bar compression C1, at standard bond", compression, FORCE)
        yield Figure("joint_shear", "joint shear", joint_shear(joint), FORCE)
        yield Figure("bond_border", "bond border, over standard bond", bond_border(joint) / bond, NONE)


def checks(joint: Joint) -> Iterator[CapacityCheck]:
    if not joint.interior:
        yield PROCEDURE.only_for("interior", "bond stress", "equations 14, 15")
        return
    note = "the force in the hoops is largest when the real bond strength equals this demand"
    bond = standard_bond(joint.strength)
    yield PROCEDURE.check("bond stress", bond_border(joint), bond, STRESS, "equations 14, 15", note)
    note = "the part that the hoops must carry needs figures of the paper that were not available"
    yield PROCEDURE.check("joint shear", joint_shear(joint), None, FORCE, "equation 13", note)
