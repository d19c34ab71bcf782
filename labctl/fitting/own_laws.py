"""labctl's own laws as models to fit, and the `[sim.specimen]` table that a fit gives."""

from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np

from labctl.analysis.arrays import Array
from labctl.files import blaming
from labctl.fitting.search import Unknown, Values
from labctl.fitting.target import Target
from labctl.laws.hysteresis import Law
from labctl.laws.keys import SpecimenTable
from labctl.laws.specimen import UNUSED, build_specimen
from labctl.schema import validate

#: The significant digits that are written.
DIGITS = 5


def forces_along(law: Law, target: Target) -> Array:
    """The law's force at each of the target's displacements. A whole leg is one interpolation."""
    forces = np.empty(len(target.x))
    path = law.start()
    way = 0
    x = force = 0.0
    for leg in target.legs:
        along = target.x[leg]
        end = float(along[-1])
        if (end - x) * way < 0:
            path = law.turn(x, force, way)
        points = np.fromiter(chain.from_iterable(path.points), float)
        forces[leg] = np.interp(along, points[::2], points[1::2])
        x = end
        force = float(forces[leg.stop - 1])
        way = (x > path.high[0]) - (x < path.low[0])
    return forces


class OwnLaw:
    """Most unknowns are ratios, so that every trial is a valid table. Each is named after the key it sets."""

    def __init__(self, name: str, target: Target) -> None:
        self.name = name
        self._target = target
        force, reach = target.force, target.reach
        unknowns = {
            "yield_force": Unknown(0.2 * force, 1.5 * force),
            "yield_displacement": Unknown(0.005 * reach, 1.5 * reach),
            "negative_yield_force": Unknown(0.2, 5),  # over the positive one
            "negative_yield_displacement": Unknown(0.2, 5),  # over what equal stiffnesses give
            "cracking_force": Unknown(0.1, 0.8),  # over the yield force
            "cracking_displacement": Unknown(0.25, 0.97),  # over what the secant to yield gives
            "hardening": Unknown(0, 0.6),
            "peak_displacement": Unknown(1.1, 60),  # over the yield displacement
            "softening": Unknown(0.001, 0.9),
            "unloading": Unknown(0, 1),
            "pinching": Unknown(0, 3),
            "cyclic_loss": Unknown(0, 0.5),
            "fullness": Unknown(0.02, 1),
            "rounding": Unknown(0, 0.9),
            "endurance": Unknown(0.3 * reach, 30 * float(np.abs(np.diff(target.x)).sum())),
            "brittleness": Unknown(0.4, 12),
        }
        unused = set(UNUSED[name])
        if name == "elastic":
            unused.add("yield_displacement")
            unknowns["yield_force"] = Unknown(0.001 * force, 10 * force)
        if min(-target.x.min(), target.x.max()) < 0.1 * reach:
            # A test in one direction says nothing of the other, which is then taken to be the same.
            unused |= {"negative_yield_force", "negative_yield_displacement"}
        self.unknowns: Mapping[str, Unknown] = {
            key: unknown for key, unknown in unknowns.items() if key not in unused
        }
        self.starts: Sequence[Values] = _starts(target)

    def table(self, values: Values) -> dict[str, float]:
        """The keys of `[sim.specimen]`, in the target's units."""
        table = {"yield_force": values["yield_force"], "yield_displacement": self._target.reach}
        table |= {key: values[key] for key in self.unknowns}
        fy, dy = table["yield_force"], table["yield_displacement"]
        factors = {
            "negative_yield_force": fy,
            "negative_yield_displacement": dy * table.get("negative_yield_force", 1),
            "cracking_force": fy,
            "cracking_displacement": dy * table.get("cracking_force", 1),
            "peak_displacement": dy,
        }
        return {key: value * factors.get(key, 1) for key, value in table.items()}

    def forces(self, values: Values) -> Array:
        table = SpecimenTable.model_construct(None, model=self.name, **self.table(values))
        return forces_along(build_specimen(table, 1.0, (1.0, 1.0)).law(), self._target)

    def keys(self, values: Values, length: str, force: str) -> dict[str, str | float]:
        """The table as it is written, given the names of the target's units."""
        written: dict[str, str | float] = {"model": self.name}
        for key, value in self.table(values).items():
            if key.endswith("force"):
                written[key] = f"{value:.{DIGITS}g} {force}"
            elif key.endswith(("displacement", "endurance")):
                written[key] = f"{value:.{DIGITS}g} {length}"
            else:
                written[key] = float(f"{value:.{DIGITS}g}") if value > 1e-6 else 0.0
        with blaming(
            "the record's forces or displacements are too large or too small for a simulated specimen; "
            "check its units"
        ):
            validate(SpecimenTable, written, "")
        return written


def as_toml(keys: Mapping[str, str | float]) -> str:
    lines = [
        f'{key} = "{value}"' if isinstance(value, str) else f"{key} = {value}" for key, value in keys.items()
    ]
    return "\n".join(["[sim.specimen]", *lines, ""])


def _starts(target: Target) -> list[dict[str, float]]:
    """A full loop, a pinched one, and one that fails late and suddenly."""
    dy, peak = target.knee()
    travel = float(np.abs(np.diff(target.x)).sum())
    usual = {
        "yield_force": 0.85 * target.force,
        "yield_displacement": dy,
        "negative_yield_force": 1.0,
        "negative_yield_displacement": 1.0,
        "cracking_force": 0.35,
        "cracking_displacement": 0.55,
        "hardening": min(0.18 * dy / max(peak - dy, 0.3 * dy), 0.4),
        "peak_displacement": max(peak / dy, 1.3),
        "softening": 0.03,
        "unloading": 0.3,
        "pinching": 0.2,
        "cyclic_loss": 0.02,
        "fullness": 0.4,
        "rounding": 0.4,
        "endurance": travel,
        "brittleness": 2.0,
    }
    pinched = {"pinching": 1.0, "fullness": 0.2, "softening": 0.15, "endurance": 0.4 * travel}
    brittle = {"peak_displacement": target.reach / dy, "endurance": 0.55 * travel, "brittleness": 6.0}
    return [usual, usual | pinched, usual | brittle | {"hardening": 0.04}]
