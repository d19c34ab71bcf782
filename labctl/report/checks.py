"""Which standards a test is judged by: those that were asked for, and those that its protocol follows."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from labctl import units
from labctl.analysis import Missing, devices, steel, timber
from labctl.analysis.arrays import Figure
from labctl.analysis.backbone import DIRECTIONS
from labctl.analysis.findings import FigureKind, Grade, JudgedFigure, StandardCheck
from labctl.analysis.indices import CRITERIA
from labctl.errors import InputError
from labctl.report.loops import EvaluatedLoop, nominal_strengths
from labctl.report.runs import Run
from labctl.report.scales import Scale, one_of, plain_number
from labctl.report.settings import EvaluationSettings

_NO_HEIGHT = Missing("it needs the height, to turn displacement into drift (--height)")
#: The words by which a protocol's name or `follows` implies a check. Of AISC 341's, the first that fits.
_IMPLIED = {
    "aci-374.1": r"ACI[ -]?374\.1",
    "en-12512": r"EN[ -]?12512",
    "aisc-341-brb": r"AISC[ -]?341.*(K3|brace)",
    "aisc-341-link": r"AISC[ -]?341.*link",
    "aisc-341-beam": r"AISC[ -]?341.*(K2|connection)",
}
#: Flags that mean nothing without one of these checks.
_ONLY_FOR = {
    "required_drift": ("aisc-341-beam", "aisc-341-link"),
    "tension": ("aisc-341-brb",),
    "compression_limit": ("aisc-341-brb",),
    "wall_length": ("japanese-wall",),
    "wall_reduction": ("japanese-wall",),
    "wall_angle": ("japanese-wall",),
}


@dataclass(frozen=True)
class Inputs:
    loop: EvaluatedLoop
    settings: EvaluationSettings
    run: Run | None

    @property
    def height(self) -> Figure:
        return self.loop.height or _NO_HEIGHT

    def strengths(self, what: str) -> dict[int, float] | Missing:
        given = nominal_strengths(self.settings, self.loop.y)
        return {1: given[0], -1: given[1]} if given else Missing(f"it needs {what} (--nominal-strength)")

    def required_drift(self, usual: float) -> float:
        return plain_number("--required-drift", self.settings.required_drift, below=1) or usual


def _aci(inputs: Inputs) -> StandardCheck:
    title = "ACI 374.1 acceptance"
    found = inputs.loop.result.aci_374_1
    if isinstance(found, Missing):
        return StandardCheck(title, {}, [f"Not judged: {found.reason} (--height)."])
    figures = {}
    for key, item in found.criteria.items():
        name, _, side = key.rpartition("_")
        words = f"{CRITERIA[name]}, {side}" if name else CRITERIA[key]
        grade = Grade.READ if key == "energy" else Grade.MEMORY
        if isinstance(item, Missing):
            figures[key] = JudgedFigure(words, item, FigureKind.NUMBER, grade, bound="min")
        else:
            figures[key] = JudgedFigure(
                words, item.value, FigureKind.NUMBER, grade, item.limit, item.bound, item.passed
            )
    notes = [
        "For relative energy dissipation, the limit was read in the standard, but the formula is from memory."
    ]
    if not isinstance(found.drift, Missing):
        notes.insert(
            0,
            f"Cycle {found.cycle} is judged. It is the third cycle at a drift of {100 * found.drift:.2f} %.",
        )
    return StandardCheck(title, figures, notes)


def _brace(inputs: Inputs) -> StandardCheck:
    loop, settings = inputs.loop, inputs.settings
    deformation = loop.x.read("--yield-displacement", settings.yield_displacement, "x")
    if deformation is None and inputs.run:
        deformation = loop.x.from_si(inputs.run.length("delta_y"), units.LENGTH)
    tension = one_of("--tension", settings.tension, DIRECTIONS)
    strengths = inputs.strengths("the core's nominal strength")
    return steel.brace(
        loop.result,
        deformation or Missing("it needs the deformation at yield (--yield-displacement)"),
        DIRECTIONS[tension] if tension else Missing("it needs the direction of tension (--tension)"),
        strengths if isinstance(strengths, Missing) else max(strengths.values()),
        loop.y.read("--yield-force", settings.yield_force, "y")
        or Missing("it needs the core's measured yield force (--yield-force)"),
        plain_number("--compression-limit", settings.compression_limit) or steel.COMPRESSION_LIMIT,
    )


def _beam(inputs: Inputs) -> StandardCheck:
    strengths = inputs.strengths("the force at which the beam reaches Mp at the column's face")
    return steel.beam_connection(
        inputs.loop.result, inputs.height, strengths, inputs.required_drift(steel.BEAM_DRIFT)
    )


def _link(inputs: Inputs) -> StandardCheck:
    strengths = inputs.strengths("the link's nominal shear strength")
    rotation = inputs.required_drift(steel.LINK_ROTATION)
    return steel.link_connection(inputs.loop.result, inputs.height, strengths, rotation)


def wall_rating(loop: EvaluatedLoop, settings: EvaluationSettings) -> tuple[Figure, float]:
    """The strength that gives this wall a magnification of 1, and the reduction factor α."""
    reduction = plain_number("--wall-reduction", settings.wall_reduction) or 1.0
    if reduction > 1:
        raise InputError(f"--wall-reduction: {reduction:g} should be 1 or less; for a percentage, add %")
    length = Scale("", "m", units.unit("m")).read("--wall-length", settings.wall_length, "")
    if length is None:
        return Missing("it needs the wall's length (--wall-length)"), reduction
    strength = loop.y.from_si(timber.UNIT_STRENGTH * length, units.FORCE)
    return strength or Missing("it needs the unit of force (--y-unit)"), reduction


def _japanese_wall(inputs: Inputs) -> StandardCheck:
    angle = plain_number("--wall-angle", inputs.settings.wall_angle, below=1) or timber.SPECIFIED_ANGLE
    rating = wall_rating(inputs.loop, inputs.settings)
    return timber.japanese_wall(inputs.loop.result, inputs.height, *rating, angle)


CHECKS: dict[str, Callable[[Inputs], StandardCheck]] = {
    "aci-374.1": _aci,
    "aisc-341-beam": _beam,
    "aisc-341-link": _link,
    "aisc-341-brb": _brace,
    "en-12512": lambda inputs: timber.timber_joint(inputs.loop.result),
    "japanese-wall": _japanese_wall,
    "isolator": lambda inputs: devices.isolator(inputs.loop.result, inputs.loop.energy_factor),
    "damper": lambda inputs: devices.damper(inputs.loop.result, inputs.loop.time, inputs.loop.energy_factor),
}


def chosen_checks(settings: EvaluationSettings, run: Run | None) -> list[str]:
    """Those of `--check`. Without it, those that the protocol or the other flags imply."""
    names = [one_of("--check", text, [*CHECKS, "none"]) or "" for text in settings.check]
    if not names:
        follows = run.follows if run else ""
        names = [name for name, words in _IMPLIED.items() if re.search(words, follows, re.I | re.S)]
        steel_checks = [name for name in names if name.startswith("aisc")]
        names = [name for name in names if name not in steel_checks[1:]]
        if settings.allowable_drift or settings.overstrength:
            names.append("aci-374.1")
    for key, checks in _ONLY_FOR.items():
        if getattr(settings, key) is not None and not set(checks) & set(names):
            raise InputError(
                f"--{key.replace('_', '-')}: is not used by any of the chosen checks; add --check "
                f"{' or '.join(checks)}"
            )
    return [name for name in dict.fromkeys(names) if name != "none"]


def judge(
    names: list[str], loop: EvaluatedLoop, settings: EvaluationSettings, run: Run | None
) -> dict[str, StandardCheck]:
    return {name: CHECKS[name](Inputs(loop, settings, run)) for name in names}


def as_dict(check: StandardCheck) -> dict[str, Any]:
    cycles = [
        {"cycle": number} | {key: item.value for key, item in own.items()}
        for number, own in check.cycles.items()
    ]
    return {
        "title": check.title,
        "passed": check.passed,
        "figures": check.figures,
        "cycles": cycles,
        "notes": check.notes,
    }
