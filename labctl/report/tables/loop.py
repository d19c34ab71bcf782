"""The tables of one loop: its summary, cycles, backbone, yield points and loss of strength."""

from labctl.analysis import Missing, repeats
from labctl.analysis.backbone import DIRECTIONS
from labctl.analysis.evaluate import Index, Ultimate
from labctl.analysis.indices import ENOUGH_DUCTILITY
from labctl.analysis.yielding import TITLES
from labctl.report.comparison import QuotedFigure, loaded_sides, quoted_figures
from labctl.report.evaluation import Evaluation
from labctl.report.loops import EvaluatedLoop
from labctl.report.table_layout import Cell, Format, ReportTable, fixed, flagged, heading, part, sized

SIGNS = {"positive": "+", "negative": "-"}
AVERAGE_NOTE = (
    "Average is from the average envelope of ASTM E2126. Pairing the directions by cycle is from memory."
)
_OWN_DUCTILITY = {
    "masonry": (
        "By the masonry method, ductility ends where the envelope falls to the ultimate force for the last "
        "time."
    ),
    "yasumura_kawai": "By Yasumura-Kawai, ductility uses the elasto-plastic model's yield displacement.",
}


def formats(loop: EvaluatedLoop) -> tuple[Format, Format]:
    """Of displacement, and of force."""
    r = loop.result
    return sized([max(c.x_max, -c.x_min) for c in r.cycles]), sized([r.y_min, r.y_max])


def value_with_unit(value: Cell, unit: str) -> Cell:
    return value if isinstance(value, Missing) else f"{value} {unit}".rstrip()


def quoted_cells(key: str, figures: list[QuotedFigure]) -> list[Cell]:
    """One figure of several directions or tests, in one format, with its doubts and bounds."""
    show = sized(item.value for item in figures)
    if key.endswith("drift"):
        show = fixed(3 if all(isinstance(f.value, Missing) or f.value < 1 for f in figures) else 2)
    elif key.endswith("ductility"):
        show = fixed(2)
    return [flagged(show(item.value), item.doubt, item.lower_bound) for item in figures]


def lost_in_cycle(end: Ultimate | Missing) -> Cell:
    if isinstance(end, Missing):
        return end
    return end.lost_in_cycle or ("yes" if end.reached else "no")


def summary(loop: EvaluatedLoop) -> ReportTable:
    """What a paper quotes."""
    sides = loaded_sides(loop)
    if average := loop.sides().get("average"):
        sides["average"] = average
    table = ReportTable("Summary", ["", "", *(name.capitalize() for name in sides)], words=(0, 1))
    columns = [quoted_figures(loop, side) for side in sides.values()]
    for key, first in columns[0].items():
        table.add(first.title, first.unit, *quoted_cells(key, [column[key] for column in columns]))
    share = f"{100 * loop.failure:g} %"
    table.add(
        f"Fell below {share} of peak", "in cycle", *(lost_in_cycle(side.ultimate) for side in sides.values())
    )
    table.notes.append(
        f"Figures are magnitudes. Yield is by {TITLES[loop.method]}; ultimate is at {share} of the peak."
    )
    for name, side in sides.items():
        if isinstance(side.ultimate, Ultimate) and not side.ultimate.reached and not side.lower_bound:
            table.notes.append(
                f"The {name} envelope never fell to {share} of its peak, so its last point is given as the "
                "ultimate point."
            )
    if loop.method in _OWN_DUCTILITY:
        table.notes.append(_OWN_DUCTILITY[loop.method])
    if average:
        table.notes.append(AVERAGE_NOTE)
    return table


def record(loop: EvaluatedLoop, test: Evaluation) -> ReportTable:
    r = loop.result
    x, y = formats(loop)
    table = ReportTable("Record", ["", ""], words=(0, 1))
    done = sum(cycle.complete for cycle in r.cycles)
    table.add("Samples", f"{r.samples:,}")
    table.add("Cycles", f"{done} complete" + (", 1 unfinished" if done < len(r.cycles) else ""))
    table.add("Reversals", str(r.reversals))
    table.add(loop.x_word, value_with_unit(f"{x(r.x_min)} to {x(r.x_max)}", loop.x.text))
    if loop.height and loop.has_drift:
        low, high = (100 * (value - r.origin) / loop.height for value in (r.x_min, r.x_max))
        length = value_with_unit(f"{loop.height:.5g}", loop.x.text)
        table.add("Drift", f"{low:.2f} to {high:.2f} %, over {length} ({loop.height_from})")
        table.notes += [
            (
                f"Every drift here is based on a height of {length}, but the rig file has {formula}; "
                "--height chooses the height."
            )
            for formula in test.other_drifts(loop)
        ]
    table.add(loop.y_word, value_with_unit(f"{y(r.y_min)} to {y(r.y_max)}", loop.y.text))
    table.add("Energy", value_with_unit(sized([r.energy])(r.energy), loop.energy_unit))
    return table


def indices(loop: EvaluatedLoop, test: Evaluation) -> ReportTable:
    """Total ductility is a measure of joints, and the Park-Ang index needs its flags."""
    settings = test.request.settings
    x, y = formats(loop)
    head = ["", "Value", heading(f"Yield {loop.x_word.lower()}", loop.x.text)]
    table = ReportTable(
        "Indices", [*head, heading(f"Yield {loop.y_word.lower()}", loop.y.text), "Yield from"], words=(0, 4)
    )
    wanted = {}
    if test.is_joint:
        wanted["Total ductility"] = loop.result.total_ductility
        table.notes.append(
            f"Ehsani and Wight accept a joint whose total ductility is {ENOUGH_DUCTILITY:g} or more."
        )
    if settings.monotonic_ultimate or settings.park_ang_beta:
        wanted["Park-Ang index"] = loop.result.park_ang
    for title, index in wanted.items():
        if isinstance(index, Index):
            value = flagged(fixed(2)(index.value), index.doubt)
            table.add(
                title,
                value,
                x(index.yield_displacement),
                y(index.yield_force),
                index.yield_from.replace("_", " "),
            )
        else:
            table.add(title, index, "", "", "")
    return table


def cycle_peaks(loop: EvaluatedLoop) -> ReportTable:
    cycles = loop.result.cycles
    x, y = formats(loop)
    total = sized([cycle.cumulative_energy for cycle in cycles])
    own = sized([cycle.energy for cycle in cycles])
    head = ["Cycle", "Level", "Kind"]
    for word, unit in ((loop.x_word, loop.x.text), (loop.y_word, loop.y.text)):
        head += [heading(f"{word} {end}", unit) for end in ("max", "min")]
    head += [heading("Energy", loop.energy_unit), heading("Cumulative", loop.energy_unit), "Damping\n%"]
    table = ReportTable("Cycles: peaks and energy", head, words=(2,))
    for c in cycles:
        extremes = x(c.x_max), x(c.x_min), y(c.y_max), y(c.y_min)
        sums = own(c.energy), total(c.cumulative_energy), fixed(1, 100)(c.damping)
        table.add(c.number, c.level, c.kind if c.complete else "unfinished", *extremes, *sums)
    return table


def cycle_decay(loop: EvaluatedLoop) -> ReportTable:
    cycles = loop.result.cycles
    x = formats(loop)[0]
    stiffness = sized([value for c in cycles for value in (c.secant_stiffness, c.tangent_stiffness)])
    head = ["Cycle", heading("Secant", loop.stiffness_unit), heading("Tangent", loop.stiffness_unit)]
    head += ["Tangent\n/ first", "Strength\n/ first", "Strength\n/ level", "Strength\n/ peak"]
    head += [heading("Residual +", loop.x.text), heading("Residual -", loop.x.text), "Pinching"]
    table = ReportTable("Cycles: stiffness and strength", head, words=())
    for c in cycles if any(cycle.complete for cycle in cycles) else ():
        ratios = c.stiffness_ratio, c.strength_ratio, c.level_strength_ratio, c.peak_strength_ratio
        slopes = stiffness(c.secant_stiffness), stiffness(c.tangent_stiffness)
        residuals = x(c.residual_positive), x(c.residual_negative)
        table.add(c.number, *slopes, *map(fixed(2), ratios), *residuals, fixed(2)(c.pinching))
    return table


def point_headings(loop: EvaluatedLoop, sign: str = "") -> list[str]:
    return [heading(f"{loop.x_word} {sign}", loop.x.text), heading(f"{loop.y_word} {sign}", loop.y.text)]


def _both_ways(loop: EvaluatedLoop, third: str) -> list[str]:
    return [name for sign in "+-" for name in (*point_headings(loop, sign), f"{third} {sign}")]


def backbone(loop: EvaluatedLoop) -> ReportTable:
    table = ReportTable("Backbone", _both_ways(loop, "Cycle"), words=())
    x, y = formats(loop)
    sides = [loop.result.backbone[side][1:] for side in DIRECTIONS]
    for row in range(max(map(len, sides))):
        cells: list[Cell] = []
        for points in sides:
            cells += (
                [x(points[row].x), y(points[row].y), points[row].cycle] if row < len(points) else [""] * 3
            )
        table.add(*cells)
    return table


def yield_methods(loop: EvaluatedLoop) -> list[str]:
    found = [own for own in loop.result.yields.values() if isinstance(own, dict)]
    return list(dict.fromkeys(name for own in found for name in own))


def yields(loop: EvaluatedLoop) -> ReportTable:
    x, y = formats(loop)
    table = ReportTable("Yield by each method", ["", *_both_ways(loop, "Ductility")])
    for method in yield_methods(loop):
        cells: list[Cell] = []
        for name in DIRECTIONS:
            side = loop.sides(method)[name]
            cells += [
                flagged(x(part(side.yielded, "x")), side.doubt),
                flagged(y(part(side.yielded, "y")), side.doubt),
            ]
            cells.append(flagged(fixed(2)(part(side.yielded, "ductility")), side.doubt, side.lower_bound))
        table.add(TITLES[method], *cells)
    if table.rows:
        table.notes += _OWN_DUCTILITY.values()
    return table


def strength_loss(loop: EvaluatedLoop) -> ReportTable:
    x, y = formats(loop)
    head = ["Cycle", "Level", "Repeat"]
    for sign in "+-":
        head += [*point_headings(loop, sign), f"Loss {sign}\n%", f"Ratio {sign}"]
    table = ReportTable("Loss of strength in repeated cycles", head, words=())
    rows: dict[int, list[Cell]] = {}
    for start, losses in zip((3, 7), repeats.strength_losses(loop.result).values(), strict=True):
        for own in losses:
            row = rows.setdefault(own.cycle, [own.cycle, own.level, own.repeat, *[""] * 8])
            row[start : start + 4] = x(own.x), y(own.y), fixed(1, 100)(own.loss), fixed(3)(own.over_previous)
    table.rows = [rows[cycle] for cycle in sorted(rows)]
    if rows:
        table.notes += [
            "Loss is from the level's first peak. In repeat 3 it is EN 12512's impairment of strength "
            "(second hand).",
            "Ratio is to the previous peak. It is JGJ/T 101's strength degradation factor (from memory).",
        ]
    return table
