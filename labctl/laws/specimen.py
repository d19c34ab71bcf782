"""From a `[sim.specimen]` table, a prediction, or nothing at all, to a hysteresis law."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

from labctl.errors import InputError
from labctl.laws.keys import SpecimenTable

from .hysteresis import Backbone, Bilinear, Elastic, Law, Takeda
from .smooth import Shape, Smooth

#: The ductility at which a predicted ultimate force is reached, unless the table has a peak.
ULTIMATE_DUCTILITY = 4.0

_TAKEDA = (
    "cracking_force",
    "cracking_displacement",
    "peak_displacement",
    "softening",
    "unloading",
    "cyclic_loss",
    "negative_yield_displacement",
)
_SMOOTH = ("fullness", "rounding", "endurance", "brittleness")
#: The keys that have no meaning for each model.
UNUSED = {
    "elastic": (*_TAKEDA, *_SMOOTH, "pinching", "hardening", "negative_yield_force"),
    "bilinear": (*_TAKEDA, *_SMOOTH, "pinching"),
    "takeda": (*_SMOOTH, "pinching"),
    "takeda-slip": _SMOOTH,
    "smooth": (),
}


@dataclass(frozen=True)
class ActuatorSpecimen:
    """The part of the specimen that one actuator loads."""

    table: SpecimenTable
    positive: Backbone
    negative: Backbone

    def side(self, sign: float) -> Backbone:
        return self.positive if sign >= 0 else self.negative

    def law(self) -> Law:
        table = self.table
        if table.model == "elastic":
            return Elastic(self.positive.stiffness)
        if table.model == "bilinear":
            return Bilinear(self.positive, self.negative)
        if table.model == "smooth":
            shape = Shape(**{field.name: getattr(table, field.name) for field in fields(Shape)})
            if table.endurance and table.yield_displacement:
                # A prediction may have moved the yield point, and the loop keeps its shape.
                stretch = self.positive.yield_displacement / table.yield_displacement
                shape = replace(shape, endurance=table.endurance * stretch)
            return Smooth(self.positive, self.negative, shape)
        pinching = table.pinching if table.model == "takeda-slip" else 0.0
        return Takeda(self.positive, self.negative, table.unloading, pinching, table.cyclic_loss)


def build_specimen(
    table: SpecimenTable,
    displacement: float,
    forces: tuple[float, float],
    predicted: Mapping[str, float] | None = None,
) -> ActuatorSpecimen:
    """`displacement` and `forces` (negative, positive; magnitudes) are the yield point that suits the rig.

    A refusal begins with the key at fault.
    """
    for key in UNUSED[table.model]:
        if key in table.model_fields_set:
            raise InputError(f'{key}: has no meaning for the model "{table.model}"; remove it')
    symmetric = table.yield_force or table.model == "elastic"
    dy, fy = table.yield_displacement or displacement, table.yield_force or forces[1]
    if table.model == "elastic" and not table.yield_force:
        fy = min(forces) * dy / displacement / 5  # it never yields, and must last to the end of the stroke
    negative = table.negative_yield_force or (fy if symmetric else forces[0])
    positive = _backbone(table, dy, fy)
    if predicted:
        figures = {key: abs(value) for key, value in predicted.items() if value}
        force = figures.get("yield_force", fy)
        positive = _scaled(positive, figures.get("yield_displacement", dy) / dy, force / fy)
        negative = figures.get("negative_yield_force", force)
        if figures.get("ultimate_force", 0.0) > force:
            positive = _reaching(positive, figures["ultimate_force"])
    share = negative / positive.yield_force
    along = share
    if table.negative_yield_displacement and not predicted:
        along = table.negative_yield_displacement / dy
    return ActuatorSpecimen(table, positive, _scaled(positive, along, share))


def _backbone(table: SpecimenTable, dy: float, fy: float) -> Backbone:
    dc, fc, peak = table.cracking_displacement, table.cracking_force, table.peak_displacement
    if (dc is None) != (fc is None):
        missing = "cracking_displacement" if dc is None else "cracking_force"
        raise InputError(f"{missing}: is missing; a cracking point needs both force and displacement")
    if dc and fc and not (fc < fy and fc / dc > fy / dy):
        raise InputError(
            "cracking_force: the cracking point must lie below the yield force, and above the line from "
            "the origin to the yield point"
        )
    if peak is not None and peak <= dy:
        raise InputError("peak_displacement: should be greater than the yield displacement")
    if peak is None and "softening" in table.model_fields_set and table.softening:
        raise InputError(
            "softening: needs a peak_displacement, which says where the strength begins to fall; add one"
        )
    if table.endurance is None and "brittleness" in table.model_fields_set:
        raise InputError(
            "brittleness: needs an endurance, which is the plastic travel that halves the strength; add one"
        )
    cracking = (dc, fc) if dc and fc else None
    return Backbone(dy, fy, table.hardening, cracking, peak, table.softening if peak else 0.0)


def _scaled(backbone: Backbone, along: float, up: float) -> Backbone:
    cracking, peak = backbone.cracking, backbone.peak_displacement
    return replace(
        backbone,
        yield_displacement=backbone.yield_displacement * along,
        yield_force=backbone.yield_force * up,
        cracking=cracking and (cracking[0] * along, cracking[1] * up),
        peak_displacement=peak and peak * along,
    )


def _reaching(backbone: Backbone, ultimate: float) -> Backbone:
    peak = backbone.peak_displacement or ULTIMATE_DUCTILITY * backbone.yield_displacement
    slope = (ultimate - backbone.yield_force) / (peak - backbone.yield_displacement)
    return replace(backbone, peak_displacement=peak, hardening=min(slope / backbone.stiffness, 0.9))
