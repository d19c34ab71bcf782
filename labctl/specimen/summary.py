"""All that is predicted of a specimen, gathered for the terminal, for JSON and for reports."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from labctl.specimen import corley_hanson, ehsani_wight, ichinose, kurose, subassembly
from labctl.specimen.joint import SIDES, Joint
from labctl.specimen.load import Specimen
from labctl.specimen.measures import Shown
from labctl.specimen.results import CapacityCheck, Figure, Procedure
from labctl.units import AREA, FORCE, LENGTH, MOMENT, STRESS, Dimension

CAUTION = (
    "The checks are historical research procedures, for comparing specimens. "
    "They are not for designing buildings."
)
_BENDING = {"top": "hogging", "bottom": "sagging"}


class Assessment(NamedTuple):
    procedure: Procedure
    figures: list[Figure]
    checks: list[CapacityCheck]


def _actuator(specimen: Specimen) -> Iterator[Figure]:
    for key, value in specimen.figures().items():
        label = "length for drift" if key == "height" else key.replace("_", " ")
        stated = ", as stated" if specimen.joint and key in specimen.stated else ""
        yield Figure(key, label + stated, value, FORCE if key.endswith("force") else LENGTH)
    if joint := specimen.joint:
        parts = subassembly.yield_displacement(joint)
        yield Figure("calculated_yield_displacement", "calculated yield displacement", parts.total, LENGTH)
        for key, value in parts._asdict().items():
            yield Figure(f"{key}_displacement", f"  from {key.replace('_', ' ')}", value, LENGTH)
        if joint.file.loaded_at == "column":
            loss = (
                joint.column.axial_load * specimen.figures()["yield_displacement"] / joint.file.column.length
            )
            yield Figure("p_delta_force", "P-delta at yield, not deducted", loss, FORCE)


def _sections(joint: Joint) -> Iterator[Figure]:
    for stage in ("yield", "ultimate"):
        moments = {side: getattr(joint.bending[side], f"{stage}_moment") for side in SIDES}
        yield Figure(f"beam_{stage}_moment", f"beam {stage} moment", max(moments.values()), MOMENT)
        for side, moment in moments.items():
            yield Figure(f"{_BENDING[side]}_{stage}_moment", f"  {side} in tension", moment, MOMENT)
    weaker = min(joint.columns, key=lambda section: section.ultimate_moment)
    yield Figure("column_moment", "column ultimate moment", weaker.ultimate_moment, MOMENT)
    yield Figure("column_yield_moment", "column yield moment", weaker.yield_moment, MOMENT)
    yield Figure("column_balanced_load", "column balanced load", weaker.balanced()[0], FORCE)
    yield Figure("column_squash_load", "column squash load", weaker.squash_load, FORCE)


def _joint(joint: Joint) -> Iterator[Figure]:
    shear = subassembly.greatest_shear(joint)
    ratio = subassembly.flexural_strength_ratio(joint)
    yield Figure("flexural_strength_ratio", "flexural strength ratio", ratio)
    yield Figure("joint_shear_force", "joint shear", shear.force, FORCE)
    yield Figure("joint_shear_index", "joint shear index", shear.index, unit="√psi")
    for side in SIDES:
        index = subassembly.shear_demand(joint, side).index
        yield Figure(f"{_BENDING[side]}_joint_shear_index", f"  {side} in tension", index, unit="√psi")
    yield Figure("hoop_ratio", "hoop ratio", 100 * subassembly.hoop_ratio(joint), unit="%")
    modified = 100 * subassembly.modified_hoop_ratio(joint)
    yield Figure("modified_hoop_ratio", "modified hoop ratio", modified, unit="%")


def predictions(specimen: Specimen) -> dict[str, list[Figure]]:
    """Figures under their headings."""
    groups = {"At the actuator": list(_actuator(specimen))}
    if joint := specimen.joint:
        groups |= {"Sections": list(_sections(joint)), "Joint": list(_joint(joint))}
    return groups


def assessments(specimen: Specimen) -> list[Assessment]:
    joint = specimen.joint
    if joint is None:
        return []
    exterior = {
        ehsani_wight.OWN: ehsani_wight.own_checks,
        ehsani_wight.ACI: ehsani_wight.aci_checks,
        ehsani_wight.DRAFT: ehsani_wight.draft_checks,
        ehsani_wight.NZ: ehsani_wight.nz_checks,
    }
    return [
        *(
            Assessment(
                p, [], [p.only_for("exterior", "all", "chapter 5")] if joint.interior else list(run(joint))
            )
            for p, run in exterior.items()
        ),
        *(
            Assessment(paper.PROCEDURE, list(paper.figures(joint)), list(paper.checks(joint)))
            for paper in (corley_hanson, kurose, ichinose)
        ),
    ]


def remarks(specimen: Specimen) -> Iterator[str]:
    """What to expect of a joint, and what was assumed of it."""
    joint = specimen.joint
    if joint is None:
        return
    yield f"The {subassembly.hinge(joint)} is expected to hinge."
    if subassembly.hinge(joint) == "beam" and subassembly.flexural_strength_ratio(joint) < 1.4:
        yield "With a flexural strength ratio under 1.4, much of the damage may be in the joint."
    yield (
        "The calculated yield displacement leaves out joint shear and bar slip, so it is too low. In the "
        "tests of Ehsani and Wight, the measured curves bent at 1.5 to 4 times the calculated value."
    )
    for side in SIDES:
        if not joint.bars[side].layers:
            yield (
                f"beam.bars has no {side} layer, so the beam is weak with its {side} in tension. For d − "
                "d', labctl assumes the same effective depth on both sides."
            )
        elif joint.bending[side].first_yield is None:
            yield (
                f"With its {side} in tension, the beam crushes before it yields. The moment at crushing is "
                "given as its yield moment."
            )
    if any(section.first_yield is None for section in joint.columns):
        yield (
            "The column crushes before its bars yield in tension. The moment at crushing is given as its "
            "yield moment."
        )
    if joint.file.hoops is None:
        yield "There is no [hoops] table, so the joint is assumed to have no hoops."
    for name, steel in joint.file.steel.items():
        if steel.hardening_modulus is None and (steel.hardening_strain or steel.ultimate_stress):
            yield f"steel.{name} does not harden, because it has no hardening_modulus."


def as_json(specimen: Specimen, shown: Shown) -> dict[str, Any]:
    def number(value: float | None, dimension: Dimension) -> float | None:
        finite = value is not None and math.isfinite(value)
        return float(f"{shown.number(value or 0.0, dimension):.10g}") if finite else None

    assessed = assessments(specimen)
    figures = [figure for group in predictions(specimen).values() for figure in group]
    figures += [f._replace(key=f"{each.procedure.key}_{f.key}") for each in assessed for f in each.figures]
    kinds = {"length": LENGTH, "area": AREA, "force": FORCE, "moment": MOMENT, "stress": STRESS}
    return {
        "name": specimen.name,
        **{figure.key: number(figure.value, figure.dimension) for figure in figures},
        "hinge": subassembly.hinge(specimen.joint) if specimen.joint else None,
        "units": {name: shown.unit(dimension) for name, dimension in kinds.items()}
        | {figure.key: figure.unit or shown.unit(figure.dimension) for figure in figures},
        "notes": [*remarks(specimen), *([CAUTION] if assessed else [])],
        "checks": [
            {
                "name": check.key,
                "procedure": each.procedure.title,
                "demand": number(check.demand, check.dimension),
                "capacity": number(check.capacity, check.dimension),
                "unit": shown.unit(check.dimension),
                "verdict": check.verdict,
                "source": check.source,
                "note": check.note,
            }
            for each in assessed
            for check in each.checks
        ],
    }
