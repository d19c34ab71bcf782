"""The plots of one loop."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from labctl.analysis import Missing, repeats
from labctl.analysis.arrays import Array
from labctl.analysis.average import Average
from labctl.analysis.backbone import DIRECTIONS, Point
from labctl.analysis.cycles import Cycle
from labctl.analysis.evaluate import Peak, Ultimate, Yield
from labctl.analysis.yielding import TITLES
from labctl.report.evaluation import Evaluation
from labctl.report.loops import EvaluatedLoop
from labctl.report.plot_description import (
    CurveStyle,
    DriftAxis,
    Plot,
    PlotAxis,
    PlotCurve,
    numbers,
    plot_axis,
)
from labctl.report.scales import Scale, labelled
from labctl.report.style import Style
from labctl.report.thinning import MOST_LEGS, POINTS, history_rows, loop_curve

CYCLE = plot_axis("cycle", "Cycle")
DRIFT = plot_axis("drift", "Drift", "%")
DAMPING = plot_axis("damping", "Viscous damping", "%")
#: The methods whose curve is flat from the yield point on.
_ELASTO_PLASTIC = ("eeep", "masonry")
STRIP = 0.27


def _axis(scale: Scale, key: str, word: str, style: Style) -> PlotAxis:
    text = scale.label.removesuffix(labelled("", scale.text)) if style.column_names else word
    return PlotAxis((scale.name, word.lower(), key), text, scale.text)


def x_axis(loop: EvaluatedLoop, style: Style) -> PlotAxis:
    return _axis(loop.x, "displacement", loop.x_word, style)


def y_axis(loop: EvaluatedLoop, style: Style) -> PlotAxis:
    return _axis(loop.y, "force", loop.y_word, style)


def amplitude_axis(loop: EvaluatedLoop) -> tuple[PlotAxis, float]:
    """Drift where there is a height, and what x is multiplied by for it."""
    if loop.percent_drift:
        return DRIFT, loop.percent_drift
    return PlotAxis((loop.x_word.lower(), "displacement"), loop.x_word, loop.x.text), 1.0


def drift_scale(loop: EvaluatedLoop, origin: float = 0.0) -> DriftAxis | None:
    return DriftAxis(origin, loop.percent_drift) if loop.percent_drift and loop.has_drift else None


def trace(loop: EvaluatedLoop) -> tuple[Array, Array]:
    return loop_curve(loop.result.x, loop.result.y, loop.result.reversal_rows)


def _points(points: Iterable[Point | Peak | Ultimate | Yield]) -> tuple[Array, Array]:
    listed = list(points)
    return numbers(point.x for point in listed), numbers(point.y for point in listed)


def through_origin(sides: dict[str, list[Point]]) -> tuple[Array, Array]:
    """Both directions as one line."""
    return _points(sides["negative"][:0:-1] + (sides["positive"] or sides["negative"][:1]))


def envelope(loop: EvaluatedLoop) -> tuple[Array, Array]:
    """The curve from which yield is read, in both directions."""
    empty = np.empty(0), np.empty(0)
    negative = loop.result.envelopes.get("negative", empty)
    positive = loop.result.envelopes.get("positive", empty)
    return np.append(negative[0][::-1], positive[0]), np.append(negative[1][::-1], positive[1])


def loops(loop: EvaluatedLoop, test: Evaluation, style: Style) -> Plot:
    r = loop.result
    curves = [PlotCurve("Measured", *trace(loop), CurveStyle.TRACE)]
    if r.reversals > 1:
        x, y = envelope(loop)
        curves.append(PlotCurve("Envelope", x + r.origin, y, CurveStyle.LINE, 1))
    for key, pair in test.predicted.items() if loop is test.loops[0] else ():
        if key.endswith("force") and not (pair.stated and "yield" in key):
            negative = key.startswith("negative")
            level = (-1 if negative else 1) * r.sense * pair.predicted
            name = f"Predicted {'yield' if 'yield' in key else 'ultimate'}"
            name = "Strength, as stated" if pair.stated else name
            ends = np.array([r.x_min, r.x_max])
            curves.append(
                PlotCurve(name, ends, np.full(2, level), CurveStyle.GUIDE, 2 + ("yield" in key), not negative)
            )
    caption = f"{loop.y_word} against {loop.x_word.lower()}."
    if r.reversals >= MOST_LEGS and r.samples > POINTS:
        caption += f" About {MOST_LEGS // 2} of the cycles are drawn, including the extreme ones."
    if loop.has_drift:
        caption += f" Drift is based on a height of {loop.height:.5g} {loop.x.text}".rstrip() + "."
    drift = drift_scale(loop, r.origin)
    return Plot("loops", caption, x_axis(loop, style), y_axis(loop, style), curves, 0.52, True, drift)


def time_axis(loop: EvaluatedLoop) -> tuple[PlotAxis, Array]:
    """Time in a unit that suits its length, for each row; or else the count of rows."""
    if loop.time is None or (np.diff(loop.time) < 0).any() or not (span := loop.time[-1] - loop.time[0]):
        return plot_axis("time", "Sample"), np.arange(1.0, loop.result.samples + 1)
    unit, size = "s", 1
    if span > 3 * 3600:
        unit, size = "h", 3600
    elif span > 300:
        unit, size = "min", 60
    return plot_axis("time", "Time", unit), (loop.time - loop.time[0]) / size


def histories(loop: EvaluatedLoop, style: Style) -> list[Plot]:
    r = loop.result
    rows = history_rows(r.x, r.y)
    axis, along = time_axis(loop)
    moves = [PlotCurve("Measured", along[rows], r.x[rows], CurveStyle.TRACE, in_legend=False)]
    caption = "The loading history."
    if 0 < r.reversals <= 400:
        moves.append(
            PlotCurve("Reversals", along[r.reversal_rows], r.x[r.reversal_rows], CurveStyle.POINTS, 1, False)
        )
        caption += " The marks are the reversals that labctl found."
    force = [PlotCurve("Measured", along[rows], r.y[rows], CurveStyle.TRACE)]
    return [
        Plot("history", caption, axis, x_axis(loop, style), moves, STRIP, True),
        Plot(
            "history-force",
            f"The history of {loop.y_word.lower()}.",
            axis,
            y_axis(loop, style),
            force,
            STRIP,
            True,
        ),
    ]


def backbone(loop: EvaluatedLoop, style: Style) -> Plot:
    """The envelope, with one method's yield point."""
    sides = [side for name, side in loop.sides().items() if name in DIRECTIONS]
    yielded = [side for side in sides if isinstance(side.yielded, Yield)]
    doubts = list(dict.fromkeys(side.doubt for side in yielded if side.doubt))
    curves = [PlotCurve("Envelope", *envelope(loop), CurveStyle.LINE)]
    if loop.method in _ELASTO_PLASTIC and yielded:
        corners = [Peak(0.0, 0.0)]
        for side in yielded:
            assert isinstance(side.yielded, Yield)
            corners += [
                Peak(side.yielded.x, side.yielded.y),
                Peak(side.yielded.x * side.yielded.ductility, side.yielded.y),
            ]
        curves.append(
            PlotCurve("Bilinear", *_points(sorted(corners, key=lambda p: p.x)), CurveStyle.GUIDE, 6)
        )
    ends = [side.ultimate for side in sides if isinstance(side.ultimate, Ultimate)]
    marks: dict[str, list[Peak | Ultimate | Yield | Missing]] = {
        "Yield, in doubt" if doubts else "Yield": [side.yielded for side in sides],
        "Peak": [side.peak for side in sides],
        "Ultimate": [end for end in ends if end.reached],
        "Last point": [end for end in ends if not end.reached],
    }
    for series, (name, points) in enumerate(marks.items(), 1):
        if known := [point for point in points if not isinstance(point, Missing)]:
            curves.append(PlotCurve(name, *_points(known), CurveStyle.POINTS, series))
    caption = f"The envelope, with yield by {TITLES[loop.method]}."
    if loop.result.origin:
        caption += f" {loop.x_word} is measured from the origin, at {loop.result.origin:.5g}."
    caption += "".join(f" In doubt: {doubt}." for doubt in doubts)
    return Plot(
        "backbone", caption, x_axis(loop, style), y_axis(loop, style), curves, 0.52, True, drift_scale(loop)
    )


def envelopes(loop: EvaluatedLoop, style: Style) -> list[Plot]:
    """The average envelope, and those of later cycles."""
    r = loop.result
    x, y = x_axis(loop, style), y_axis(loop, style)
    found = []
    if isinstance(loop.average, Average):
        curves = [PlotCurve("Average", *_points(loop.average.envelope), CurveStyle.LINE)]
        for series, (name, way) in enumerate(DIRECTIONS.items(), 1):
            d, f = r.envelopes[name]
            curves.append(PlotCurve(name.capitalize(), way * d, way * r.sense * f, CurveStyle.GUIDE, series))
        caption = "The average envelope (ASTM E2126), and the two directions' magnitudes."
        found.append(Plot("average-envelope", caption, x, y, curves, drift=drift_scale(loop), from_zero=True))
    later = {name: sides for name, sides in repeats.later_envelopes(r).items() if any(sides.values())}
    if later:
        curves = [
            PlotCurve(f"{name.capitalize()} cycle", *through_origin(sides), CurveStyle.MARKED, series)
            for series, (name, sides) in enumerate({"first": r.backbone, **later}.items())
        ]
        caption = "The envelopes of each level's first and later cycles."
        found.append(Plot("later-envelopes", caption, x, y, curves, drift=drift_scale(loop)))
    return found


def amplitude(cycle: Cycle) -> float:
    return sum(half.tip for half in cycle.halves.values()) / max(len(cycle.halves), 1)


def rising_levels(loop: EvaluatedLoop) -> list[list[Cycle]]:
    """The complete cycles of each level that goes further than any before it."""
    levels: dict[int, list[Cycle]] = {}
    for cycle in loop.result.cycles:
        if cycle.complete and cycle.halves:
            levels.setdefault(cycle.level, []).append(cycle)
    return [level for level in levels.values() if level[0].kind == "primary"]


def against_drift(loop: EvaluatedLoop) -> list[Plot]:
    """Stiffness, strength, energy and damping against each level's amplitude."""
    axis, factor = amplitude_axis(loop)
    levels = rising_levels(loop)
    if len(levels) < 2:
        return []

    def curve(name: str, cycles: list[Cycle], measure: str, series: int, scale: float = 1.0) -> PlotCurve:
        values = numbers((getattr(cycle, measure) for cycle in cycles), scale)
        return PlotCurve(name, numbers(map(amplitude, cycles), factor), values, CurveStyle.MARKED, series)

    def by_repeat(measure: str, scale: float = 1.0) -> list[PlotCurve]:
        repeated = [[level[place] for level in levels if len(level) > place] for place in range(3)]
        names = ("First cycle", "Second cycle", "Third cycle")
        return [curve(names[n], own, measure, n, scale) for n, own in enumerate(repeated) if own]

    def plot(name: str, what: str, y: PlotAxis, curves: list[PlotCurve]) -> Plot:
        return Plot(f"{name}-drift", f"{what} against {axis.text.lower()}.", axis, y, curves, from_zero=True)

    stiffness = plot_axis("stiffness", "Secant stiffness", loop.stiffness_unit)
    strength = plot_axis("strength", "Strength", loop.y.text)
    total = plot_axis("cumulative_energy", "Cumulative energy", loop.energy_unit)
    so_far = curve("At the end of the level", [level[-1] for level in levels], "cumulative_energy", 0)
    return [
        plot("stiffness", "Secant stiffness", stiffness, by_repeat("secant_stiffness")),
        plot("strength", "The mean of a cycle's peak forces", strength, by_repeat("strength")),
        plot(
            "energy", "A cycle's energy", plot_axis("energy", "Energy", loop.energy_unit), by_repeat("energy")
        ),
        plot("cumulative-energy", "The energy up to the end of each level", total, [so_far]),
        plot("damping", "Equivalent viscous damping", DAMPING, by_repeat("damping", 100)),
        plot("strength-loss", "The loss from a level's first peak to its last", _LOSS, _losses(loop, factor)),
    ]


_LOSS = plot_axis("strength_loss", "Loss of strength", "%")


def _losses(loop: EvaluatedLoop, factor: float) -> list[PlotCurve]:
    rising = {level[0].level for level in rising_levels(loop)}
    curves = []
    for series, (name, losses) in enumerate(repeats.strength_losses(loop.result).items()):
        if last := {own.level: own for own in losses if own.level in rising}.values():
            along = numbers((abs(own.x) for own in last), factor)
            curves.append(
                PlotCurve(
                    name.capitalize(), along, numbers((o.loss for o in last), 100), CurveStyle.MARKED, series
                )
            )
    return curves


def by_cycle(loop: EvaluatedLoop) -> list[Plot]:
    cycles = [cycle for cycle in loop.result.cycles if cycle.complete]
    if len(cycles) < 2:
        return []

    def curve(name: str, measure: str, series: int = 0) -> PlotCurve:
        values = numbers(getattr(cycle, measure) for cycle in cycles)
        return PlotCurve(name, numbers(cycle.number for cycle in cycles), values, CurveStyle.MARKED, series)

    def plot(name: str, caption: str, y: PlotAxis, *curves: PlotCurve) -> Plot:
        return Plot(name, caption, CYCLE, y, list(curves), from_zero=True)

    energy = curve("Energy", "energy")
    return [
        plot(
            "degradation",
            "Strength by cycle.",
            plot_axis("strength_ratio", "Strength ratio"),
            curve("Over the largest so far", "peak_strength_ratio"),
            curve("Over its level's first", "level_strength_ratio", 1),
        ),
        plot(
            "stiffness",
            "Stiffness by cycle.",
            plot_axis("stiffness", "Stiffness", loop.stiffness_unit),
            curve("Secant", "secant_stiffness"),
            curve("Tangent from zero", "tangent_stiffness", 1),
        ),
        plot(
            "energy",
            "The energy of each complete cycle.",
            plot_axis("energy", "Energy", loop.energy_unit),
            replace(energy, look=CurveStyle.BARS) if len(cycles) <= 150 else energy,
        ),
        plot(
            "cumulative-energy",
            "The energy up to the end of each cycle.",
            plot_axis("cumulative_energy", "Cumulative energy", loop.energy_unit),
            curve("Cumulative energy", "cumulative_energy"),
        ),
    ]


def orbits(first: EvaluatedLoop, second: EvaluatedLoop) -> list[Plot]:
    """Displacement and force in plan."""
    if first.clock is None or second.clock is None:
        return []
    other = second.rows_at(first.clock)
    turns = np.union1d(first.result.reversal_rows, first.rows_at(second.clock[second.result.reversal_rows]))
    found = []
    for name, word, part in (("orbit", first.x_word, "x"), ("orbit-force", first.y_word, "y")):
        path = loop_curve(getattr(first.result, part), getattr(second.result, part)[other], turns)
        across, up = (
            plot_axis(own.name, own.name, own.text) for own in (getattr(first, part), getattr(second, part))
        )
        curves = [PlotCurve("Measured", *path, CurveStyle.TRACE)]
        found.append(
            Plot(name, f"{word} in plan.", across, up, curves, 0.9, same_scales=across.unit == up.unit)
        )
    return found
