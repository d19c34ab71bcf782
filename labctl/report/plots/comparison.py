"""The plots that set several tests on the same axes, each measured from its own origin."""

from dataclasses import replace

import numpy as np

from labctl.analysis import Missing
from labctl.analysis.backbone import DIRECTIONS
from labctl.report.comparison import Factors, Group, factors, mean_envelope
from labctl.report.evaluation import Evaluation
from labctl.report.loops import EvaluatedLoop
from labctl.report.plot_description import CurveStyle, Plot, PlotAxis, PlotCurve, numbers, plot_axis
from labctl.report.plots import loop as single
from labctl.report.style import Style
from labctl.report.tables.comparison import shown_name


def _axes(first: EvaluatedLoop, normalise: str | None) -> tuple[PlotAxis, PlotAxis]:
    words = Style(column_names=False)
    x, y = single.x_axis(first, words), single.y_axis(first, words)
    if normalise is None:
        return x, y
    if normalise == "drift":
        return single.DRIFT, y
    return (
        plot_axis("displacement_ratio", f"{first.x_word} / that at {normalise}"),
        plot_axis("force_ratio", f"{first.y_word} / {normalise} {first.y_word.lower()}"),
    )


def _scaled(
    tests: list[Evaluation], normalise: str | None
) -> tuple[list[tuple[int, str, EvaluatedLoop, Factors]], str]:
    """Each test that can be drawn, with its series and name; and a caption's words on the others."""
    found = []
    remarks = ""
    for series, test in enumerate(tests):
        scale = factors(test.loops[0], tests[0].loops[0], normalise)
        name = shown_name(test)
        if isinstance(scale, Missing):
            remarks += f" {test.name} is left out: {scale.reason}."
            continue
        if scale.doubt:
            name = f"Yield in doubt: {name}"
            remarks += f" The yield of {test.name} is in doubt: {scale.doubt}."
        found.append((series, name, test.loops[0], scale))
    return found, remarks


def overlays(tests: list[Evaluation], normalise: str | None) -> list[Plot]:
    """The loops, and the envelopes. Force is drawn so that it rises with displacement."""
    scaled, remarks = _scaled(tests, normalise)
    loops, envelopes = [], []
    for series, name, loop, scale in scaled:
        up = scale.y * loop.result.sense
        x, y = single.trace(loop)
        loops.append(PlotCurve(name, (x - loop.result.origin) * scale.x, y * up, CurveStyle.TRACE, series))
        x, y = single.envelope(loop)
        envelopes.append(PlotCurve(name, x * scale.x, y * up, CurveStyle.LINE, series))
    axes = _axes(tests[0].loops[0], normalise)
    ending = f"-by-{normalise}" if normalise else ""
    how = f", normalised by {normalise}." if normalise else "."
    return [
        Plot(f"loops{ending}", f"The loops{how}{remarks}", *axes, loops, 0.85),
        Plot(f"backbones{ending}", f"The envelopes{how}{remarks}", *axes, envelopes, 0.85),
    ]


def _common_normalisation(tests: list[Evaluation]) -> str | None:
    return "drift" if all(test.loops[0].height for test in tests) else None


def trends(tests: list[Evaluation]) -> list[Plot]:
    """Stiffness, strength, damping and energy at each amplitude: against drift, if all have a height."""
    first = tests[0].loops[0]
    normalise = _common_normalisation(tests)
    scaled, remarks = _scaled(tests, normalise)
    measures = {
        "stiffness": plot_axis("stiffness", "Secant stiffness", first.stiffness_unit),
        "strength": plot_axis("strength", "Strength", first.y.text),
        "damping": single.DAMPING,
        "energy": plot_axis("cumulative_energy", "Cumulative energy", first.energy_unit),
    }
    curves: dict[str, list[PlotCurve]] = {key: [] for key in measures}
    for series, name, loop, scale in scaled:
        levels = single.rising_levels(loop)
        opening = [level[0] for level in levels]
        values = {
            "strength": numbers((cycle.strength for cycle in opening), scale.y),
            "damping": numbers((cycle.damping for cycle in opening), 100),
        }
        if not isinstance(own := factors(loop, first, None), Missing):
            energy = own.x * own.y * first.energy_factor / loop.energy_factor
            values["stiffness"] = numbers((cycle.secant_stiffness for cycle in opening), own.y / own.x)
            values["energy"] = numbers(
                (level[-1].cumulative_energy * loop.result.sense for level in levels), energy
            )
        along = numbers(map(single.amplitude, opening), scale.x)
        for key, column in values.items():
            if np.isfinite(column).any():
                curves[key].append(PlotCurve(name, along, column, CurveStyle.MARKED, series))
    x = _axes(first, normalise)[0]
    found = []
    for key, y in measures.items():
        when = "at the end of each level" if key == "energy" else "in each level's first cycle"
        found.append(Plot(key, f"{y.text}, {when}.{remarks}", x, y, curves[key], 0.85, from_zero=True))
    return found


def replicates(group: Group) -> Plot:
    """Each specimen's envelope, their mean, and one standard deviation to either side of it."""
    normalise = _common_normalisation(group.tests)
    scaled, _ = _scaled(group.tests, normalise)
    curves = [
        replace(curve, look=CurveStyle.TRACE, series=curve.series + 1)
        for curve in overlays(group.tests, normalise)[1].curves
    ]
    for side in DIRECTIONS:
        found = mean_envelope([loop for _, _, loop, _ in scaled], [scale for *_, scale in scaled], side)
        if found is None:
            continue
        x, centre, deviation = found
        new = not any(curve.look is CurveStyle.LINE for curve in curves)
        band = np.concatenate([centre + deviation, [np.nan], centre - deviation])
        curves.append(PlotCurve("Mean", x, centre, CurveStyle.LINE, 0, new))
        curves.append(
            PlotCurve("Mean ± 1 SD", np.concatenate([x, [np.nan], x]), band, CurveStyle.GUIDE, 0, new)
        )
    caption = f"The envelopes of {group.name}, with their mean and standard deviation (SD)."
    return Plot(
        f"replicates-{group.name}", caption, *_axes(group.tests[0].loops[0], normalise), curves, 0.5, True
    )
