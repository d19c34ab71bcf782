"""OpenSees's materials as models to fit. The forces come from OpenSees itself, which is an extra."""

import ctypes
from collections.abc import Mapping, Sequence
from importlib import import_module, util
from pathlib import Path
from typing import Any

import numpy as np

from labctl.analysis.arrays import Array
from labctl.errors import InputError
from labctl.fitting.search import Unknown, Values
from labctl.fitting.target import Target
from labctl.packages import not_installed

#: The significant digits that are printed.
DIGITS = 5

Argument = float | str


def load_opensees() -> Any:
    """The module `openseespy.opensees`."""
    if util.find_spec("openseespy") is None:
        raise InputError(not_installed("openseespy", "this OpenSees model"))
    try:
        _load_bundled_blas()
        return import_module("openseespy.opensees")
    except (ImportError, OSError, RuntimeError) as error:
        raise InputError(f"openseespy is installed, but does not load with this Python: {error}") from None


def _load_bundled_blas() -> None:
    """The Linux package brings a BLAS, but looks for the system's."""
    package = util.find_spec("openseespylinux")
    if package is None or package.origin is None:
        return
    try:
        ctypes.CDLL("libblas.so.3")
    except OSError:
        for pattern in ("libquadmath*", "libgfortran*", "libblas*"):
            for library in Path(package.origin).with_name("lib").glob(pattern):
                ctypes.CDLL(str(library))


class Material:
    """A `uniaxialMaterial`, in the units of the target. Each fit wipes this process's OpenSees model."""

    name: str
    unknowns: Mapping[str, Unknown]
    starts: Sequence[Values]

    def __init__(self, target: Target) -> None:
        self._opensees = load_opensees()
        self._places = target.x.tolist()

    def _arguments(self, values: Values) -> list[Argument]:
        raise NotImplementedError

    def arguments(self, values: Values) -> list[Argument]:
        """What follows the material's tag."""
        exact = self._arguments(values)
        return [item if isinstance(item, str) else float(f"{item:.{DIGITS}g}") for item in exact]

    def forces(self, values: Values) -> Array:
        opensees = self._opensees
        opensees.wipe()
        opensees.uniaxialMaterial(self.name, 1, *self.arguments(values))
        opensees.testUniaxialMaterial(1)
        forces = []
        for place in self._places:
            opensees.setStrain(place)
            forces.append(opensees.getStress())
        return np.array(forces)

    def tcl(self, values: Values) -> str:
        return " ".join(["uniaxialMaterial", self.name, "1", *map(str, self.arguments(values))])

    def python(self, values: Values) -> str:
        return f"ops.uniaxialMaterial({', '.join(map(repr, [self.name, 1, *self.arguments(values)]))})"


class Steel02(Material):
    name = "Steel02"

    def __init__(self, target: Target) -> None:
        super().__init__(target)
        self.unknowns = {
            "fy": Unknown(0.05 * target.force, 2 * target.force),
            "dy": Unknown(0.005 * target.reach, 1.5 * target.reach),
            "b": Unknown(0, 0.6),
            "r0": Unknown(1, 30),
            "cr1": Unknown(0, 0.97),
            "cr2": Unknown(0.02, 5),
        }
        start = {"fy": 0.85 * target.force, "dy": target.knee()[0], "b": 0.02, "cr2": 0.15}
        self.starts = [start | {"r0": 15, "cr1": 0.925}, start | {"r0": 3, "cr1": 0.5}]

    def _arguments(self, values: Values) -> list[Argument]:
        stiffness = values["fy"] / values["dy"]
        return [values["fy"], stiffness, values["b"], values["r0"], values["cr1"], values["cr2"]]


class _Backboned(Material):
    """A material with a backbone of corners. Each displacement is a multiple of the one before."""

    def _backbone(self, target: Target, corners: Sequence[tuple[float, float]]) -> dict[str, float]:
        """Set the backbone's unknowns, and return their start from (displacement, share of force) pairs."""
        self._corners = len(corners)
        unknowns = {"negative_force": Unknown(0.2, 5), "negative_displacement": Unknown(0.2, 5)}
        start = dict.fromkeys(unknowns, 1.0)
        before = target.reach
        for number, (displacement, share) in enumerate(corners):
            unknowns[f"d{number}"] = Unknown(1.05, 40) if number else Unknown(0.002, 1)
            unknowns[f"f{number}"] = Unknown(0.03 * target.force, 1.3 * target.force)
            start[f"d{number}"] = displacement / before
            start[f"f{number}"] = share * target.force
            before = displacement
        self._reach = target.reach
        self.unknowns = unknowns
        return start

    def _corner_arguments(self, values: Values) -> list[Argument]:
        positive: list[Argument] = []
        negative: list[Argument] = []
        displacement = self._reach
        for number in range(self._corners):
            displacement *= values[f"d{number}"]
            force = values[f"f{number}"]
            positive += [force, displacement]
            negative += [-force * values["negative_force"], -displacement * values["negative_displacement"]]
        return positive + negative


class Hysteretic(_Backboned):
    name = "Hysteretic"

    def __init__(self, target: Target) -> None:
        super().__init__(target)
        dy, peak = target.knee()
        peak = max(peak, 1.3 * dy)
        start = self._backbone(target, [(0.8 * dy, 0.8), (peak, 1.0), (max(target.reach, 1.5 * peak), 0.7)])
        rules = {
            "pinch_x": Unknown(0.02, 1),
            "pinch_y": Unknown(0.02, 1),
            "damage_1": Unknown(0, 0.1),
            "damage_2": Unknown(0, 0.5),
            "beta": Unknown(0, 0.9),
        }
        self.unknowns = {**self.unknowns, **rules}
        start |= {"damage_1": 0.002, "damage_2": 0.01, "beta": 0.3}
        self.starts = [start | {"pinch_x": x, "pinch_y": y} for x, y in ((0.5, 0.6), (0.6, 0.25), (0.2, 0.7))]

    def _arguments(self, values: Values) -> list[Argument]:
        rules = [values[key] for key in ("pinch_x", "pinch_y", "damage_1", "damage_2", "beta")]
        return [*self._corner_arguments(values), *rules]


class Pinching4(_Backboned):
    """Both directions pinch alike. Strength is lost with energy, and stiffness with displacement too."""

    name = "Pinching4"

    def __init__(self, target: Target) -> None:
        super().__init__(target)
        dy, peak = target.knee()
        peak = max(peak, 1.3 * dy)
        corners = [(0.3 * dy, 0.45), (dy, 0.85), (peak, 1.0), (max(target.reach, 1.5 * peak), 0.7)]
        start = self._backbone(target, corners)
        rules = {
            "r_disp": Unknown(-0.5, 0.9),
            "r_force": Unknown(0.03, 0.95),
            "u_force": Unknown(-0.6, 0.95),  # over r_force, which it must stay under
            "gk1": Unknown(0, 2),
            "gk2": Unknown(0, 1),
            "gk3": Unknown(0.1, 2),
            "gd1": Unknown(0, 0.5),
            "gf2": Unknown(0, 2),
            "gf4": Unknown(0.5, 6),
            "ge": Unknown(1, 300),
        }
        self.unknowns = {**self.unknowns, **rules}
        start |= {"gk1": 0.6, "gk2": 0.05, "gk3": 0.4, "gd1": 0.05, "gf2": 0.2, "gf4": 1.5, "u_force": 0.05}
        start["ge"] = 1.5 * target.energy_scale / (0.8 * target.force * target.reach)
        self.starts = [start | {"r_disp": d, "r_force": f} for d, f in ((0.1, 0.5), (0.3, 0.25))]

    def _arguments(self, values: Values) -> list[Argument]:
        pinching = [values["r_disp"], values["r_force"], values["u_force"] * values["r_force"]]
        unloading = [values["gk1"], values["gk2"], values["gk3"], 1, 0.95]
        reloading = [values["gd1"], 0, 1, 1, 0.5]
        strength = [0, values["gf2"], 1, values["gf4"], 0.9]
        rules = [*pinching, *pinching, *unloading, *reloading, *strength, values["ge"]]
        return [*self._corner_arguments(values), *rules, "energy"]


MATERIALS = {material.name: material for material in (Pinching4, Hysteretic, Steel02)}
