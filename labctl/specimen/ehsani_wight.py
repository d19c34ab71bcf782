"""Chapter 5 of Ehsani and Wight (1982), for exterior joints: three codes as given there, and its bounds.

Arguments and results are in SI; the empirical factors are for psi and inches. Compression is positive.
"""

import math
from collections.abc import Iterator

from labctl.specimen import subassembly
from labctl.specimen.joint import Joint
from labctl.specimen.measures import INCH, PSI, root
from labctl.specimen.results import (
    NEEDS_CORE,
    NEEDS_EMBEDMENT,
    CapacityCheck,
    Procedure,
    hoop_note,
    notes,
    unspecified,
)
from labctl.specimen.section import Layer
from labctl.specimen.subassembly import flexural_strength_ratio
from labctl.units import AREA, FORCE, LENGTH, NONE, STRESS

_REPORT = "Ehsani and Wight (1982)"
ACI = Procedure("aci_352", "ACI 352, 1976", _REPORT)
DRAFT = Procedure("aci_352r", "ACI 352, draft of 1981", _REPORT)
NZ = Procedure("nz", "New Zealand, draft of 1980", _REPORT)
OWN = Procedure("ehsani_wight", "Ehsani and Wight's bounds", _REPORT)

#: The multiplier on the beam bars' specified yield stress, in all three codes.
ALPHA = 1.25
#: The effect of confinement on a hook, from appendix A.7.
PSI_HOOK = 1.4


def design_shear(joint: Joint) -> float:
    return subassembly.greatest_shear(joint, ALPHA, specified=True).force


def _covered(joint: Joint) -> bool:
    """Whether transverse beams cover three quarters of both side faces."""
    cross, hc, hb = joint.file.transverse_beams, joint.column.depth, joint.beam.depth
    if not (cross and cross.count == 2):
        return False
    return min(cross.width / hc, 1) * min(cross.depth / hb, 1) >= 0.75 - 1e-9


def _embedment(joint: Joint) -> float | None:
    """ldh as tables 5.2 and 5.3 measure it: from the outside of the column's bars to the back of the hook."""
    embedment = joint.file.beam.embedment
    return None if embedment is None else embedment - joint.bar_cover


def _beam_over_column_bar(joint: Joint) -> float:
    return joint.beam.depth / max(layer.bar.diameter for layer in joint.column.layers)


def _confining_spacing(joint: Joint, least: float) -> float | None:
    """Equation 5.2 for the spacing, where the factor 0.3 (Ag/Ac − 1) is taken as no less than `least`."""
    if not joint.core:
        return None
    width, depth = joint.core
    factor = max(0.3 * (joint.column.area / (width * depth) - 1), least)
    return joint.hoops.area * joint.hoops.specified / (factor * width * joint.strength)


def _core_note(joint: Joint) -> str:
    return hoop_note(joint) if joint.core else NEEDS_CORE


def straight_embedment(layer: Layer, stress: float, strength: float) -> float:
    """Equation 5.7, with the hook's share from appendix A.7; before the least of 4 diameters and 4 in."""
    confined = PSI_HOOK * math.sqrt(strength / PSI)
    hook = 700 * (1 - 0.3 * layer.bar.diameter / INCH) * confined
    return 0.04 * layer.bar.area / INCH**2 * (stress / PSI - hook) / confined * INCH


def _aci_shear(joint: Joint) -> Iterator[CapacityCheck]:
    # The report does not define Acv. Its table 5.1 follows from d times the core's width, or times the
    # column's where transverse beams cover the joint.
    width = joint.file.column.width if _covered(joint) else joint.core and joint.core[0]
    strength = root(joint.strength, PSI)
    stress = excess = spacing = None
    note = spacing_note = NEEDS_CORE
    if width:
        stress = design_shear(joint) / (width * joint.column_depth)
        excess = max(stress - 3.5 * (1.4 if _covered(joint) else 1.0) * strength, 0.0)
        spacing = joint.hoops.area * joint.hoops.specified / (excess * width) if excess else math.inf
        note = unspecified(joint.beam.layers)
        spacing_note = notes(note, hoop_note(joint))
    yield ACI.check("shear stress", stress, 20 * strength, STRESS, "equation 5.5", note)
    yield ACI.check("shear stress on hoops", excess, 15 * strength, STRESS, "equations 5.3, 5.6", note)
    yield ACI.check("hoop spacing, shear", joint.hoops.spacing, spacing, LENGTH, "equation 5.4", spacing_note)


def aci_checks(joint: Joint) -> Iterator[CapacityCheck]:
    hoops, d = joint.hoops, joint.column_depth
    yield ACI.check("flexural strength ratio", 1.0, flexural_strength_ratio(joint), NONE, "section 5.2")
    yield from _aci_shear(joint)
    label = "hoop spacing, confinement"
    if joint.column.axial_load < 0.4 * min(section.balanced()[0] for section in joint.columns):
        spacing = hoops.area * d / (0.15 * max(face.area for face in joint.column_faces))
        yield ACI.check(label, hoops.spacing, spacing, LENGTH, "equation 5.1")
        yield ACI.check("hoop spacing, limit", hoops.spacing, d / 4, LENGTH, "table 5.1")
    else:
        confining = _confining_spacing(joint, 0.0)
        yield ACI.check(label, hoops.spacing, confining, LENGTH, "equation 5.2", _core_note(joint))
    bars, embedment = joint.anchored_bars, _embedment(joint)
    thickest = max(layer.bar.diameter for layer in bars)
    needed = max(straight_embedment(x, ALPHA * x.steel.specified, joint.strength) for x in bars)
    # Tables 5.1 and 5.2 differ by 4 diameters: the bend of a standard hook.
    provided = None if embedment is None else embedment - 4 * thickest
    note = notes(NEEDS_EMBEDMENT if embedment is None else "", unspecified(bars))
    needed = max(needed, 4 * thickest, 4 * INCH)
    yield ACI.check("straight embedment", needed, provided, LENGTH, "equation 5.7", note)


def draft_checks(joint: Joint) -> Iterator[CapacityCheck]:
    hoops, depth, strength = joint.hoops, joint.column.depth, root(joint.strength, PSI)
    yield DRAFT.check("flexural strength ratio", 1.4, flexural_strength_ratio(joint), NONE, "section 5.3")
    capacity, note = 12 * strength * joint.column.area, unspecified(joint.beam.layers)
    yield DRAFT.check("shear force", design_shear(joint), capacity, FORCE, "equation 5.9", note)
    spacing = _confining_spacing(joint, 0.12 * (1 - 0.01 * depth / INCH))
    label = "hoop spacing, confinement"
    yield DRAFT.check(label, hoops.spacing, spacing, LENGTH, "equations 5.2, 5.8", _core_note(joint))
    yield DRAFT.check("hoop spacing, limit", hoops.spacing, min(depth / 4, 4 * INCH), LENGTH, "section 5.3")
    # Equation 5.10 is printed without the root that table 5.2 needs.
    bars, provided = joint.anchored_bars, _embedment(joint)
    needed = max(max(0.014 * ALPHA * x.steel.specified / strength, 8) * x.bar.diameter for x in bars)
    note = notes(NEEDS_EMBEDMENT if provided is None else "", unspecified(bars))
    yield DRAFT.check("hook development", max(needed, 6 * INCH), provided, LENGTH, "equation 5.10", note)
    yield DRAFT.check("beam depth over column bar", 24, _beam_over_column_bar(joint), NONE, "equation 5.11")


def vertical_shear(joint: Joint) -> float:
    """Vjv: the horizontal shear, times the beam's depth over the column's."""
    return design_shear(joint) * joint.beam.depth / joint.column.depth


def _nz_vertical(joint: Joint) -> CapacityCheck:
    """Equations 5.17 and 5.18, for loading in one plane. As in table 5.3, the concrete's share has no cap."""
    column, faces = joint.column, sorted(joint.column_faces, key=lambda face: face.area)
    share = faces[0].area / faces[1].area * (0.6 + column.axial_load / (column.area * joint.strength))
    stress = min(layer.steel.specified for layer in column.layers)
    needed = vertical_shear(joint) * (1 - min(max(share, 0.0), 1.0)) / stress
    between = max(sum(layer.area for layer in column.layers) - faces[0].area - faces[1].area, 0.0)
    note = unspecified([*joint.beam.layers, *column.layers])
    return NZ.check("vertical joint steel", needed, between, AREA, "equations 5.17, 5.18", note)


def nz_hook(joint: Joint) -> tuple[float, float]:
    """lo of equations 5.19 and 5.20, and the ldh that it asks for. It starts at h/2 or 10 diameters."""
    diameter = max(layer.bar.diameter for layer in joint.anchored_bars)
    hook = 0.7 * 795 * diameter / math.sqrt(joint.strength / PSI)
    return hook, hook + min(joint.column.depth / 2, 10 * diameter) - joint.bar_cover


def nz_checks(joint: Joint) -> Iterator[CapacityCheck]:
    hoops, column, shear = joint.hoops, joint.column, design_shear(joint)
    note = unspecified(joint.beam.layers)
    limit = 18 * root(joint.strength, PSI)
    yield NZ.check("shear stress", shear / column.area, limit, STRESS, "equation 5.14", note)
    spacing = hoops.area * hoops.specified * joint.column_depth / shear if shear else math.inf
    note = notes(note, hoop_note(joint))
    yield NZ.check("hoop spacing, shear", hoops.spacing, spacing, LENGTH, "equations 5.15, 5.16", note)
    confining = _confining_spacing(joint, 0.12)
    if confining:
        confining /= 0.5 + 1.25 * max(column.axial_load, 0.0) / (0.85 * joint.strength * column.area)
    label = "hoop spacing, confinement"
    yield NZ.check(label, hoops.spacing, confining, LENGTH, "equations 5.12, 5.13", _core_note(joint))
    limit = min(column.depth / 5, 8 * INCH, 10 * min(layer.bar.diameter for layer in column.layers))
    yield NZ.check("hoop spacing, limit", hoops.spacing, limit, LENGTH, "section 5.4")
    yield _nz_vertical(joint)
    provided = _embedment(joint)
    note = notes(NEEDS_EMBEDMENT if provided is None else "", "the report gives this for its grade 40 bars")
    yield NZ.check("hook development", nz_hook(joint)[1], provided, LENGTH, "equations 5.19, 5.20", note)
    least = 25 if subassembly.hinge(joint) == "column" else 20
    note = "the report gives this for bars of 55 ksi"
    yield NZ.check(
        "beam depth over column bar", least, _beam_over_column_bar(joint), NONE, "section 5.4", note
    )


def own_checks(joint: Joint) -> Iterator[CapacityCheck]:
    yield OWN.check("flexural strength ratio", 1.4, flexural_strength_ratio(joint), NONE, "section 5.6")
    yield OWN.check("joint shear index", subassembly.greatest_shear(joint).index, 13, NONE, "section 5.6")
    yield OWN.check("sets of hoops", 2, joint.hoops.sets, NONE, "section 5.6")
