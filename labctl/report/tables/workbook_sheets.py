"""The sheets of the results workbook. Each has one row of headings, and its first column names the test."""

from collections import Counter
from collections.abc import Callable, Iterable

from labctl.analysis import Missing, repeats
from labctl.analysis.average import Average
from labctl.analysis.yielding import TITLES
from labctl.report import earthquakes
from labctl.report.comparison import loaded_sides, quoted_figures
from labctl.report.evaluation import Evaluation
from labctl.report.loops import EvaluatedLoop, QuotedSide
from labctl.report.scales import labelled
from labctl.report.study import Study
from labctl.report.table_layout import Cell, Number, ReportTable, fixed, flagged, heading, part, sized
from labctl.report.tables import channels, checks, comparison, specimen
from labctl.report.tables import loop as loop_tables
from labctl.report.tables.loop import formats, point_headings
from labctl.version import __version__

#: These are written even if they are empty, so that a script finds them.
ALWAYS = ("summary", "cycles", "backbone", "yield", "peaks")
Tables = list[tuple[str, ReportTable]]


def sheets(study: Study) -> list[ReportTable]:
    """The title of each is the name of its sheet."""
    loops = [(_name(test, loop), test, loop) for test in study.tests for loop in test.loops]

    def of_loops(make: Callable[[EvaluatedLoop], ReportTable]) -> Tables:
        return [(name, make(loop)) for name, _, loop in loops]

    def of_tests(make: Callable[[Evaluation], Iterable[ReportTable]]) -> Tables:
        return [(test.name, table) for test in study.tests for table in make(test)]

    judged = [
        (_name(test, loop), loop, check)
        for test in study.tests
        for loop, own in zip(test.loops, test.checks, strict=True)
        for check in own.values()
    ]
    judged += [(g.name, g.tests[0].loops[0], g.japanese_wall) for g in study.groups if g.japanese_wall]
    found: dict[str, Tables] = {
        "summary": [(name, _summary(loop, test)) for name, test, loop in loops],
        "cycles": of_loops(_cycles),
        "backbone": of_loops(_backbone),
        "yield": of_loops(_yields),
        "peaks": [(name, channels.peaks(loop, test)) for name, test, loop in loops],
        "envelopes": of_loops(_envelopes),
        "strength loss": of_loops(loop_tables.strength_loss),
        "shares": of_tests(lambda test: [channels.shares(test)]),
        "profiles": of_tests(_profiles),
        "replicates": [(group.name, comparison.replicates(group)) for group in study.groups],
        "checks": [(name, _titled(checks.figures(check, loop), "Check")) for name, loop, check in judged],
        "checks by cycle": [(name, checks.by_cycle(check, loop)) for name, loop, check in judged],
        "indices": [(name, loop_tables.indices(loop, test)) for name, test, loop in loops],
        "earthquakes": of_tests(lambda t: [earthquakes.steps(own, t.channels) for own in t.responses]),
        "gauges": of_tests(lambda test: [specimen.gauges(test)]),
        "predictions": of_tests(lambda test: [specimen.predictions(test)]),
        "joint shear": of_tests(lambda test: [specimen.joint_shear(test)]),
        "joint strain": of_tests(
            lambda t: [_titled(specimen.joint(p), "Panel") for p in t.panels if t.is_joint]
        ),
    }
    merged = [_merged(title, tables) for title, tables in found.items()]
    return [table for table in merged if table.rows or table.title in ALWAYS] + [_notes(study, found)]


def _name(test: Evaluation, loop: EvaluatedLoop) -> str:
    return f"{test.name}, axis {loop.axis}" if loop.axis else test.name


def _titled(table: ReportTable, name: str) -> ReportTable:
    """With its title as a first column."""
    head = [name, *(own or "Figure" for own in table.head)]
    return ReportTable(table.title, head, [[table.title, *row] for row in table.rows], table.notes)


def _label(name: str, place: int) -> str:
    """A heading on one line, with its unit in brackets."""
    title, _, unit = name.partition("\n")
    if unit.startswith("/") or unit in ("cycle", "load point", "readings", "deviation", "value"):
        return f"{title} {unit}"
    if unit.startswith(("max, ", "min, ")):
        return labelled(f"{title} {unit[:3]}", unit[5:])
    return labelled(title, unit) if title else "Remark" if place else "Figure"


def _merged(title: str, tables: Tables) -> ReportTable:
    """One table under another. Columns of one name and unit line up."""
    places: dict[tuple[str, int], int] = {}
    rows = []
    for name, table in tables:
        seen: Counter[str] = Counter()
        own = []
        for label in (_label(text, place) for place, text in enumerate(table.head)):
            seen[label] += 1
            if table.rows or title in ALWAYS:
                own.append(places.setdefault((label, seen[label]), len(places)))
        rows += [(name, dict(zip(own, row, strict=True))) for row in table.rows]
    merged = ReportTable(
        title, ["Group" if title == "replicates" else "Test", *(label for label, _ in places)]
    )
    for name, cells in rows:
        merged.add(name, *(cells.get(place, "") for place in range(len(places))))
    return merged


def _remarks(side: QuotedSide) -> list[Cell]:
    return ["yes" if side.lower_bound else "no", side.doubt or ""]


def _summary(loop: EvaluatedLoop, test: Evaluation) -> ReportTable:
    sides = loaded_sides(loop)
    if average := loop.sides().get("average"):
        sides["average"] = average
    figures = [quoted_figures(loop, side) for side in sides.values()]
    columns = [loop_tables.quoted_cells(key, [own[key] for own in figures]) for key in figures[0]]
    head = ["Direction", *(heading(own.title, own.unit) for own in figures[0].values())]
    head += ["Strength lost in cycle", "Lower bound", "Doubt", "Yield method", "Complete cycles"]
    head += [heading("Total energy", loop.energy_unit), heading("Height", loop.x.text), "Source"]
    table = ReportTable("Summary", head, notes=loop_tables.summary(loop).notes)
    whole: list[Cell] = [TITLES[loop.method], sum(cycle.complete for cycle in loop.result.cycles)]
    whole.append(sized([loop.result.energy])(loop.result.energy))
    whole.append(sized([loop.height])(loop.height) if loop.has_drift else "")
    whole.append(f"{'SIMULATED ' * test.simulated}{test.path.resolve().name}")
    for row, (name, side) in enumerate(sides.items()):
        lost = part(side.ultimate, "lost_in_cycle") or ""
        table.add(name, *(column[row] for column in columns), lost, *_remarks(side), *whole)
    return table


def _cycles(loop: EvaluatedLoop) -> ReportTable:
    table = loop_tables.cycle_peaks(loop)
    table.head = [name.replace("Cumulative", "Cumulative energy") for name in table.head]
    decay = loop_tables.cycle_decay(loop)
    if decay.rows:
        table.head += [
            n.replace("Secant\n", "Secant stiffness\n").replace("Tangent\n", "Tangent stiffness\n")
            for n in decay.head[1:]
        ]
        table.rows = [row + more[1:] for row, more in zip(table.rows, decay.rows, strict=True)]
    return table


def _point_headings(loop: EvaluatedLoop) -> list[str]:
    return point_headings(loop) + ["Drift\n%"] * loop.has_drift


def _point(loop: EvaluatedLoop, point: object, doubt: str | None = None) -> list[Cell]:
    x, y = formats(loop)
    cells = [x(part(point, "x")), y(part(point, "y"))]
    if loop.has_drift:
        cells.append(fixed(3, loop.percent_drift or 0.0)(part(point, "x")))
    return [flagged(cell, doubt) for cell in cells]


def _backbone(loop: EvaluatedLoop) -> ReportTable:
    table = ReportTable("Backbone", ["Direction", "Cycle", *_point_headings(loop)])
    for name, points in loop.result.backbone.items():
        table.rows += [[name, point.cycle, *_point(loop, point)] for point in points]
    return table


def _envelopes(loop: EvaluatedLoop) -> ReportTable:
    table = ReportTable("Envelopes", ["Envelope", "Direction", "Cycle", *_point_headings(loop)])
    if isinstance(loop.average, Average):
        table.rows += [["average", "both", "", *_point(loop, point)] for point in loop.average.envelope]
    for name, sides in repeats.later_envelopes(loop.result).items():
        for direction, points in sides.items():
            table.rows += [
                [f"{name} cycle", direction, point.cycle, *_point(loop, point)] for point in points
            ]
    return table


def _yields(loop: EvaluatedLoop) -> ReportTable:
    table = ReportTable(
        "Yield", ["Direction", "Method", *_point_headings(loop), "Ductility", "Lower bound", "Doubt"]
    )
    for direction in loop.sides():
        for method in loop_tables.yield_methods(loop):
            side = loop.sides(method)[direction]
            ductility = flagged(fixed(2)(part(side.yielded, "ductility")), side.doubt, side.lower_bound)
            table.add(
                direction, TITLES[method], *_point(loop, side.yielded, side.doubt), ductility, *_remarks(side)
            )
    return table


def _profiles(test: Evaluation) -> list[ReportTable]:
    """A row for each reading."""
    loop = test.loops[0]
    x = formats(loop)[0]
    found = []
    for own in test.profiles:
        head = [
            "Profile",
            "Cycle",
            point_headings(loop)[0],
            "Channel",
            heading("Position", own.position_unit),
        ]
        table = ReportTable(own.name, [*head, "Value", "Unit"])
        show = sized(value for peak in own.peaks for value in peak.values.values())
        along = sized(own.positions.values())
        for peak in own.peaks:
            for name, value in peak.values.items():
                table.add(
                    own.name, peak.cycle, x(peak.x), name, along(own.positions[name]), show(value), own.unit
                )
        found.append(table)
    return found


def _notes(study: Study, found: dict[str, Tables]) -> ReportTable:
    """The warnings, and what the page says under each table."""
    rows: dict[tuple[str, str, str], None] = {("", "", f"{study.title}, by labctl {__version__}."): None}
    for test in study.tests:
        rows |= dict.fromkeys((test.name, "", f"Warning: {text}") for text in test.warnings)
    for sheet, tables in found.items():
        for name, table in tables:
            texts = list(table.notes) if table.rows or sheet == "checks" else []
            for cell in (cell for row in table.rows for cell in row):
                if isinstance(cell, Missing):
                    texts.append(f"An empty cell: {cell.reason}.")
                elif isinstance(cell, Number) and cell.doubt:
                    texts.append(f"A shaded figure with (?) is in doubt: {cell.doubt}.")
            rows |= dict.fromkeys((name, sheet, text) for text in texts)
    return ReportTable("notes", ["Test", "Sheet", "Note"], [list(row) for row in rows])
