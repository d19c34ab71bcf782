"""Several tests on common scales, and the mean and scatter of replicate specimens."""

from dataclasses import dataclass
from pathlib import Path
from statistics import mean, stdev
from typing import Any, NamedTuple

import numpy as np

from labctl.analysis import Missing, timber
from labctl.analysis.arrays import Array, Figure, ratio
from labctl.analysis.backbone import DIRECTIONS
from labctl.analysis.findings import StandardCheck
from labctl.errors import InputError, quoted
from labctl.report import checks
from labctl.report.evaluation import Evaluation
from labctl.report.loops import EvaluatedLoop, QuotedSide
from labctl.report.scales import Scale
from labctl.report.table_layout import part

_OTHER_UNITS = Missing("its unit is not of the same kind as the first test's")


def scale_factor(own: Scale, wanted: Scale) -> Figure:
    """What values on one scale are multiplied by to be on the other. Two with no unit count as alike."""
    if own.unit is None and wanted.unit is None:
        return 1.0
    if own.unit and wanted.unit and own.unit.dimension == wanted.unit.dimension:
        return own.unit.factor / wanted.unit.factor
    return _OTHER_UNITS


def times(value: Figure, factor: Figure) -> Figure:
    if isinstance(value, Missing):
        return value
    return factor if isinstance(factor, Missing) else value * factor


class QuotedFigure(NamedTuple):
    """One of the figures that a paper quotes."""

    title: str
    unit: str
    value: Figure
    doubt: str | None = None
    lower_bound: bool = False


def quoted_figures(
    loop: EvaluatedLoop, side: QuotedSide, like: EvaluatedLoop | None = None
) -> dict[str, QuotedFigure]:
    """In magnitudes, and in the units of `like`. Drifts are given if `like` has them."""
    like = like or loop
    to_x = scale_factor(loop.x, like.x)
    to_y = scale_factor(loop.y, like.y)
    x_word = like.x_word.lower()
    found = {}
    for name, point in (("peak", side.peak), ("yield", side.yielded), ("ultimate", side.ultimate)):
        x, y = (value if isinstance(value := part(point, axis), Missing) else abs(value) for axis in "xy")
        doubt = side.doubt if name == "yield" else None
        bound = side.lower_bound and name == "ultimate"
        start = name.capitalize()
        found[f"{name}_force"] = QuotedFigure(
            f"{start} {like.y_word.lower()}", like.y.text, times(y, to_y), doubt
        )
        titles = f"{start} {x_word}", f"{start} drift"
        if name == "peak":
            titles = f"{like.x_word} at peak", "Drift at peak"
        found[f"{name}_displacement"] = QuotedFigure(titles[0], like.x.text, times(x, to_x), doubt, bound)
        if like.has_drift:
            drift = times(x, loop.percent_drift or Missing("the test has no height"))
            found[f"{name}_drift"] = QuotedFigure(titles[1], "%", drift, doubt, bound)
    found["ductility"] = QuotedFigure(
        "Ductility", "", part(side.yielded, "ductility"), side.doubt, side.lower_bound
    )
    if like.given_yield:
        end = part(side.ultimate, "x")
        given = ratio(
            end if isinstance(end, Missing) else abs(end), loop.given_yield or 0.0, "no yield was given"
        )
        found["given_ductility"] = QuotedFigure(
            "Ductility on the given yield", "", given, None, side.lower_bound
        )
    stiffness = ratio(found["yield_force"].value, found["yield_displacement"].value, "it has no yield")
    found["stiffness"] = QuotedFigure("Secant stiffness to yield", like.stiffness_unit, stiffness, side.doubt)
    return found


def loaded_sides(loop: EvaluatedLoop) -> dict[str, QuotedSide]:
    """The directions in which the specimen was loaded; both, with their reasons, if there is none."""
    sides = {name: side for name, side in loop.sides().items() if name in DIRECTIONS}
    return {name: side for name, side in sides.items() if not isinstance(side.peak, Missing)} or sides


def mean_figures(loop: EvaluatedLoop, like: EvaluatedLoop | None = None) -> dict[str, QuotedFigure]:
    """Each figure as the mean of the directions that were loaded."""
    sides = [quoted_figures(loop, side, like) for side in loaded_sides(loop).values()]
    found = {}
    for key, first in sides[0].items():
        own = [side[key] for side in sides]
        values = [item.value for item in own if not isinstance(item.value, Missing)]
        gaps = [item.value for item in own if isinstance(item.value, Missing)]
        doubt = next((item.doubt for item in own if item.doubt), None)
        value = gaps[0] if gaps else mean(values)
        found[key] = QuotedFigure(
            first.title, first.unit, value, doubt, any(item.lower_bound for item in own)
        )
    return found


class Factors(NamedTuple):
    """What a test's x and y are multiplied by in a comparison."""

    x: float
    y: float
    doubt: str | None = None


def factors(loop: EvaluatedLoop, first: EvaluatedLoop, normalise: str | None) -> Factors | Missing:
    """Both directions are divided by one mean point, so that a loop keeps its shape."""
    to_x = scale_factor(loop.x, first.x)
    to_y = scale_factor(loop.y, first.y)
    doubt = None
    if normalise == "drift":
        to_x = loop.percent_drift or Missing("it has no height")
    elif normalise is not None:
        own = mean_figures(loop)
        doubt = own[f"{normalise}_force"].doubt
        to_x = ratio(1.0, own[f"{normalise}_displacement"].value, f"its {normalise} is at zero displacement")
        to_y = ratio(1.0, own[f"{normalise}_force"].value, f"its {normalise} is at zero force")
    if isinstance(to_x, Missing):
        return to_x
    return to_y if isinstance(to_y, Missing) else Factors(to_x, to_y, doubt)


@dataclass(frozen=True)
class Scatter:
    """One figure over a group's specimens. The deviation is the sample's, with n − 1."""

    title: str
    unit: str
    #: How many specimens have this figure.
    count: int
    mean: Figure
    standard_deviation: Figure
    coefficient_of_variation: Figure
    least: Figure
    greatest: Figure
    doubt: str | None
    lower_bound: bool


@dataclass(frozen=True)
class Group:
    name: str
    tests: list[Evaluation]
    figures: dict[str, Scatter]
    japanese_wall: StandardCheck | None

    def to_dict(self) -> dict[str, Any]:
        found = {"name": self.name, "tests": [test.name for test in self.tests], "figures": self.figures}
        return found | ({"japanese_wall": checks.as_dict(self.japanese_wall)} if self.japanese_wall else {})


def groups(tests: list[Evaluation], file: Path) -> list[Group]:
    members: dict[str, list[Evaluation]] = {}
    for number, test in enumerate(tests, 1):
        if (name := test.request.group) is None:
            continue
        members.setdefault(name, []).append(test)
        first = members[name][0].loops[0]
        if isinstance(factors(test.loops[0], first, None), Missing) or test.loops[0].method != first.method:
            raise InputError(
                f"{file}: tests[{number}].group: its units or yield method differ from those of the first "
                f"test of {quoted(name)}; give replicates the same kind of x and y, and one yield method"
            )
    return [_group(name, own) for name, own in members.items()]


def _group(name: str, tests: list[Evaluation]) -> Group:
    first = tests[0].loops[0]
    each = {test.name: mean_figures(test.loops[0], first) for test in tests}
    figures = {key: _scatter({test: own[key] for test, own in each.items()}) for key in each[tests[0].name]}
    return Group(name, tests, figures, _japanese_wall(tests))


def _scatter(figures: dict[str, QuotedFigure]) -> Scatter:
    first = next(iter(figures.values()))
    values = [item.value for item in figures.values() if not isinstance(item.value, Missing)]
    lack = Missing("no specimen has this figure")
    centre = mean(values) if values else lack
    deviation = stdev(values) if len(values) > 1 else Missing("scatter needs two specimens")
    return Scatter(
        title=first.title,
        unit=first.unit,
        count=len(values),
        mean=centre,
        standard_deviation=deviation,
        coefficient_of_variation=ratio(deviation, centre, "the mean is zero"),
        least=min(values, default=lack),
        greatest=max(values, default=lack),
        doubt=next((f"in {test}, {item.doubt}" for test, item in figures.items() if item.doubt), None),
        lower_bound=any(item.lower_bound for item in figures.values()),
    )


def _japanese_wall(tests: list[Evaluation]) -> StandardCheck | None:
    """For a group of walls that were each evaluated so, in one unit of force."""
    first = tests[0].loops[0]
    walls = [test.checks[0].get("japanese-wall") for test in tests]
    figures = [wall.figures for wall in walls if wall and wall.figures]
    if len(figures) < max(len(tests), 2) or any(test.loops[0].y.text != first.y.text for test in tests):
        return None
    return timber.japanese_walls(figures, *checks.wall_rating(first, tests[0].request.settings))


def mean_envelope(
    loops: list[EvaluatedLoop], scales: list[Factors], side: str
) -> tuple[Array, Array, Array] | None:
    """x, and the mean and standard deviation of force there, as far as the shortest envelope goes."""
    way = DIRECTIONS[side]
    curves = [
        (
            way * loop.result.envelopes[side][0] * scale.x,
            loop.result.sense * loop.result.envelopes[side][1] * scale.y,
        )
        for loop, scale in zip(loops, scales, strict=True)
        if side in loop.result.envelopes
    ]
    if len(curves) < 2:
        return None
    along = np.unique(np.concatenate([d for d, _ in curves]).clip(0, min(d[-1] for d, _ in curves)))
    forces = np.array([np.interp(along, d, f) for d, f in curves])
    return way * along, forces.mean(axis=0), forces.std(axis=0, ddof=1)
