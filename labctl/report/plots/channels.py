"""The plots of a test's other channels: shares, profiles, the axial load, gauges and joints."""

import numpy as np

from labctl.analysis import Missing
from labctl.analysis.arrays import Array
from labctl.analysis.backbone import DIRECTIONS
from labctl.analysis.shares import REMAINDER
from labctl.report import gauges
from labctl.report.channels import together
from labctl.report.evaluation import Evaluation
from labctl.report.gauges import FirstReached, GaugeSummary, JointPanel
from labctl.report.loops import EvaluatedLoop
from labctl.report.plot_description import (
    CurveStyle,
    Plot,
    PlotAxis,
    PlotCurve,
    PlotGrid,
    level_name,
    numbers,
    plot_axis,
)
from labctl.report.plots.loop import CYCLE, STRIP, amplitude_axis, time_axis, x_axis, y_axis
from labctl.report.readings import Profile
from labctl.report.request import PlotRequest
from labctl.report.style import Style
from labctl.report.thinning import history_rows, loop_curve

#: Plots on one sheet, levels in one profile, and channels that are drawn at all.
PLOTS_A_SHEET, MOST_LEVELS, MOST_DRAWN = 30, 8, 120


def _channel_axis(test: Evaluation, name: str) -> PlotAxis:
    return plot_axis(name, name, test.channels.scales[name].text)


def shares(test: Evaluation, style: Style) -> list[Plot]:
    """Stacked by level. A level that is smaller than one before it is left to the table."""
    loop = test.loops[0]
    peaks = sorted(
        (p for p in test.shares if loop.result.cycles[p.cycle - 1].kind == "primary"), key=lambda p: p.x
    )
    if not peaks:
        return []
    axis, factor = amplitude_axis(loop)
    along = numbers((peak.x for peak in peaks), factor)
    curves = []
    for series, name in enumerate(peaks[0].parts):
        values = numbers((peak.parts[name].share for peak in peaks), 100)
        curves.append(
            PlotCurve(
                style.labels.get(name, name),
                along,
                values,
                CurveStyle.BARS,
                -1 if name == REMAINDER else series,
            )
        )
    word = loop.x_word.lower()
    caption = (
        f"The shares of {word} at the first peak of each level. The remainder is the part that they do not "
        "explain."
    )
    if any(isinstance(peak.parts[REMAINDER].share, Missing) for peak in peaks):
        caption += " Where a bar has no remainder, a reading is missing."
    y = plot_axis("share", f"Share of {word}", "%")
    return [Plot("shares", caption, axis, y, curves, 0.42, True, categories=True)]


def profiles(profile: Profile, loop: EvaluatedLoop) -> list[Plot]:
    """One for each direction."""
    axis, factor = amplitude_axis(loop)
    positions = numbers(profile.positions.values())
    across = plot_axis(profile.word.lower(), profile.word, profile.unit)
    up = plot_axis("position", "Position", profile.position_unit)
    found = []
    for name, way in DIRECTIONS.items():
        peaks = [
            p for p in profile.peaks if way * p.x > 0 and loop.result.cycles[p.cycle - 1].kind == "primary"
        ]
        peaks = [p for p in peaks if not all(isinstance(value, Missing) for value in p.values.values())]
        caption = f"{profile.name}, at each level's first {name} peak."
        if len(peaks) > MOST_LEVELS:
            caption += f" Of {len(peaks)} levels, {MOST_LEVELS} are drawn."
            peaks = [peaks[round(place)] for place in np.linspace(0, len(peaks) - 1, MOST_LEVELS)]
        curves = [
            PlotCurve(
                f"{level_name(peak.x * factor)} {axis.unit}".rstrip(),
                numbers(peak.values.values()),
                positions,
                CurveStyle.MARKED,
                n,
            )
            for n, peak in enumerate(peaks)
        ]
        found.append(Plot(f"profile-{profile.name}-{name}", caption, across, up, curves, 0.95, ordered=True))
    return found


def axial_load(test: Evaluation) -> list[Plot]:
    loop = test.loops[0]
    names = test.axial_channels()
    if loop.clock is None or not names:
        return []
    axis, along = time_axis(loop)
    first = test.channels.scales[names[0]]
    curves = []
    for series, (name, own) in enumerate(test.channels.each(names)):
        used = np.flatnonzero((own.time >= loop.clock[0]) & (own.time <= loop.clock[-1]))
        if len(used):
            rows = used[history_rows(np.nan_to_num(own.value[used]))]
            times = np.interp(own.time[rows], loop.clock, along)
            curves.append(
                PlotCurve(name, times, own.value[rows] * first.conversion, CurveStyle.TRACE, series)
            )
    y = plot_axis("axial_load", "Axial load", first.text)
    return [Plot("axial-load", f"The axial load: {', '.join(names)}.", axis, y, curves, STRIP, True)]


def _against(loop: EvaluatedLoop, times: Array, across: Array, up: Array) -> tuple[Array, Array]:
    """Two channels' readings within the part of the record that is used, thinned along its legs."""
    assert loop.clock is not None
    used = (times >= loop.clock[0]) & (times <= loop.clock[-1]) & np.isfinite(across) & np.isfinite(up)
    turns = np.searchsorted(times[used], loop.clock[loop.result.reversal_rows]).clip(
        0, max(used.sum() - 1, 0)
    )
    return loop_curve(across[used], up[used], np.unique(turns))


def pair(test: Evaluation, request: PlotRequest) -> Plot:
    """One channel against another, as the study asks."""
    names = request.x, request.y
    times, stored = together([series for _, series in test.channels.each(names)])
    across, up = (
        values * test.channels.scales[name].conversion for name, values in zip(names, stored, strict=True)
    )
    curves = [PlotCurve("Measured", *_against(test.loops[0], times, across, up), CurveStyle.TRACE)]
    x, y = (_channel_axis(test, name) for name in names)
    return Plot(f"plot-{request.name}", f"{request.name}.", x, y, curves)


def _sheets(name: str, caption: str, plots: list[Plot]) -> list[PlotGrid]:
    if len(plots) > MOST_DRAWN:
        caption += f" Only the first {MOST_DRAWN} are drawn."
    starts = range(0, min(len(plots), MOST_DRAWN), PLOTS_A_SHEET)
    return [PlotGrid(name, caption, plots[start : start + PLOTS_A_SHEET]) for start in starts]


def other_channels(test: Evaluation, style: Style) -> list[PlotGrid]:
    """Each channel that no other plot shows, against displacement."""
    timed = [loop for loop in test.loops if loop.clock is not None]
    shown = {scale.name for loop in test.loops for scale in (loop.x, loop.y)}
    shown |= {gauge.name for gauge in test.bars} | set(test.axial_channels())
    names = [
        name
        for name in test.channels.scales
        if name not in shown and not (test.run and name.endswith(".command"))
    ]
    plots = []
    for name, series in test.channels.each(names[: MOST_DRAWN + 1] if timed else []):
        loop = gauges.followed(timed, series)
        assert loop.clock is not None
        kept = gauges.thinned(series, loop, [])
        x = np.interp(series.time[kept], loop.clock, loop.result.x, left=np.nan, right=np.nan)
        values = series.value[kept] * test.channels.scales[name].conversion
        curves = [PlotCurve(name, x - loop.result.origin, values, CurveStyle.TRACE)]
        remark = "" if np.isfinite(values).any() else "no readings"
        axis = _channel_axis(test, name)
        plots.append(
            Plot(f"channel-{name}", axis.label(style), x_axis(loop, style), axis, curves, remark=remark)
        )
    return _sheets("channels", f"The other channels against {test.loops[0].x_word.lower()}.", plots)


def strain_gauges(test: Evaluation, style: Style) -> list[PlotGrid]:
    strain = plot_axis("strain", "Strain", "%")
    stress = plot_axis("stress", "Stress", test.stress_unit.text)
    loop = test.loops[0]
    along = PlotAxis((loop.x.name, "displacement"), loop.x_word, loop.x.text)
    strains, stresses = [], []
    for gauge in test.bars:
        yielded = isinstance(gauge.first_yield, FirstReached)
        rows = history_rows(np.nan_to_num(gauge.strain))
        percent = 100 * gauge.strain[rows]
        title = style.labels.get(gauge.name, gauge.name)
        curves = [PlotCurve(gauge.name, gauge.x[rows], percent, CurveStyle.TRACE, int(yielded))]
        if not isinstance(gauge.yield_strain, Missing) and len(rows):
            ends = np.array([gauge.x.min(), gauge.x.max()])
            curves.append(
                PlotCurve("Yield strain", ends, np.full(2, 100 * gauge.yield_strain), CurveStyle.GUIDE, 6)
            )
        strains.append(Plot(f"gauge-{gauge.name}", title, along, strain, curves, remark=_health(gauge)))
        if yielded and gauge.stress is not None:
            curves = [PlotCurve(gauge.name, percent, gauge.stress[rows], CurveStyle.TRACE, 1)]
            stresses.append(Plot(f"bar-stress-{gauge.name}", title, strain, stress, curves))
    caption = f"Strain against {loop.x_word.lower()}. The dashed line is yield."
    caption += "" if style.monochrome else " Gauges that yielded are orange."
    estimate = "Stress estimated from the strain history, for the gauges that yielded."
    return _sheets("gauges", caption, strains) + _sheets("bar-stress", estimate, stresses)


def _health(gauge: GaugeSummary) -> str:
    if not gauge.bad_readings:
        return ""
    return "dead" if gauge.bad_readings == gauge.readings else f"{gauge.bad_readings} bad readings"


def joint(panel: JointPanel, style: Style) -> list[Plot]:
    strain = plot_axis(panel.name, panel.name, "rad")
    curves = [PlotCurve("Measured", panel.strain, panel.force, CurveStyle.TRACE)]
    found = [
        Plot(
            f"joint-{panel.name}",
            "Shear strain of the joint panel.",
            strain,
            y_axis(panel.loop, style),
            curves,
        )
    ]
    if panel.lever:
        curves = []
        for series, (name, way) in enumerate(DIRECTIONS.items()):
            peaks = [peak for peak in panel.peaks if way * peak.x > 0]
            values = numbers((peak.share for peak in peaks), 100)
            curves.append(
                PlotCurve(
                    name.capitalize(), numbers(p.cycle for p in peaks), values, CurveStyle.MARKED, series
                )
            )
        word = panel.loop.x_word.lower()
        share = plot_axis("share", f"Share of {word}", "%")
        found.append(
            Plot(
                f"joint-{panel.name}-share",
                f"The joint's share of {word}.",
                CYCLE,
                share,
                curves,
                from_zero=True,
            )
        )
    return found
