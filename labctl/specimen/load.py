"""Reads a specimen file, and gives what a test needs from it."""

from dataclasses import dataclass
from pathlib import Path

from labctl.errors import InputError
from labctl.files import blaming, parse_toml, read_text
from labctl.schema import UnknownKey, validate
from labctl.specimen import subassembly
from labctl.specimen.build import build_joint
from labctl.specimen.joint import Joint, other
from labctl.specimen.measures import Shown, system_of
from labctl.specimen.subassembly import JointShear
from labctl.specimen.tables import DirectFile, JointFile

_FORCES = ("yield_force", "negative_yield_force", "ultimate_force", "negative_ultimate_force")


@dataclass(frozen=True)
class Specimen:
    name: str
    #: The file as typed.
    text: str
    #: The units in which the file is written.
    units: Shown
    #: None for a specimen that gives its figures directly.
    joint: Joint | None
    #: The figures that the file states, which stand in place of calculated ones.
    stated: dict[str, float]

    def figures(self) -> dict[str, float]:
        """Magnitudes in SI at the first actuator. Any that is not known is left out.

        `yield_force`, `ultimate_force`, both again with `negative_` in front, `yield_displacement`, and
        `height`, which turns drift into the actuator's displacement.
        """
        joint = self.joint
        if joint is None:
            return dict(self.stated)
        positive = joint.file.positive_tension
        figures = {}
        for prefix, side in (("", positive), ("negative_", other(positive))):
            figures[f"{prefix}yield_force"] = subassembly.actuator_force(joint, side, "yield_moment")
            figures[f"{prefix}ultimate_force"] = subassembly.actuator_force(joint, side, "ultimate_moment")
        figures["yield_displacement"] = subassembly.yield_displacement(joint).total
        figures["height"] = subassembly.drift_length(joint)
        return figures | self.stated

    def joint_shear(self, force: float, displacement: float = 0.0) -> JointShear | None:
        """The joint's shear under a measured actuator force in N, with its sign. None if this is no joint.

        For a load at the column's top, the `displacement` in m at the same instant adds P-delta.
        """
        return subassembly.measured_shear(self.joint, force, displacement) if self.joint else None


def load_specimen(path: str | Path) -> Specimen:
    return parse_specimen(read_text(Path(path)), str(path))


def parse_specimen(text: str, file: str = "specimen.toml") -> Specimen:
    """`file` is the name that refusals give."""
    data = parse_toml(text, file)
    joint_keys, direct_keys = JointFile.model_fields, DirectFile.model_fields
    for key in data:
        if key not in joint_keys and key not in direct_keys:
            raise InputError(f"{file}: {key[:80]}: {UnknownKey(key, [*joint_keys, *direct_keys])}")
    unnamed = Path(file).stem
    if data.keys() <= direct_keys.keys():
        direct = validate(DirectFile, data, file)
        given = direct.model_dump(exclude={"name"}, exclude_none=True)
        if not given:
            raise InputError(
                f"{file}: describes no specimen; give its strength, yield_displacement or height, or "
                "describe a joint as in the example that labctl init writes"
            )
        shown = system_of(data[next(iter(given))])
        forces = dict.fromkeys(_FORCES, given.pop("strength")) if direct.strength else {}
        return Specimen(direct.name or unnamed, text, shown, None, forces | given)
    for key in sorted(data.keys() - joint_keys.keys()):
        raise InputError(
            f"{file}: {key}: is calculated for a joint, so it cannot be given too; remove this key, or "
            "remove the description of the joint"
        )
    table = validate(JointFile, data, file)
    shown = system_of(data["concrete"]["strength"])
    with blaming(file):
        joint = build_joint(table, shown)
    stated = {"yield_displacement": table.yield_displacement} if table.yield_displacement else {}
    return Specimen(table.name or unnamed, text, shown, joint, stated)
