"""The tables of a standard's evaluation."""

from labctl.analysis import Missing
from labctl.analysis.findings import FigureKind, JudgedFigure, StandardCheck
from labctl.report.loops import EvaluatedLoop
from labctl.report.table_layout import Cell, Format, ReportTable, fixed, flagged, heading, sized


def _unit(measure: FigureKind, loop: EvaluatedLoop) -> str:
    return {
        FigureKind.DISPLACEMENT: loop.x.text,
        FigureKind.FORCE: loop.y.text,
        FigureKind.STIFFNESS: loop.stiffness_unit,
        FigureKind.ENERGY: loop.energy_unit,
        FigureKind.DAMPING_COEFFICIENT: loop.stiffness_unit and f"s·{loop.stiffness_unit}",
        FigureKind.SHARE: "%",
        FigureKind.NUMBER: "",
    }[measure]


def _format(findings: list[JudgedFigure]) -> Format:
    if findings[0].measure is FigureKind.SHARE:
        return fixed(2, 100)
    return sized(item.value for item in findings)


def _verdict(passed: bool | Missing | None, neither: str) -> str:
    if isinstance(passed, bool):
        return "passes" if passed else "FAILS"
    return neither


def figures(check: StandardCheck, loop: EvaluatedLoop) -> ReportTable:
    judged = bool(check.criteria)
    head = ["", "Value", "Unit", *(["Limit", "Verdict"] if judged else []), "Source"]
    table = ReportTable(check.title, head, notes=list(check.notes), words=(0, 2, 3, 4, 5))
    for key, item in check.figures.items():
        show = fixed(1) if key == "magnification" else _format([item])
        cells: list[Cell] = [
            flagged(show(item.value), item.doubt, item.lower_bound),
            _unit(item.measure, loop),
        ]
        if judged:
            cells += [_limit(item), _verdict(item.passed, "not judged" if item.bound else "")]
        table.add(item.title, *cells, str(item.grade))
    if judged:
        table.add("All criteria", "", "", "", _verdict(check.passed, "undecided"), "")
    if check.figures:
        table.notes.append("Check the printed standard before claiming conformity.")
    return table


def _limit(item: JudgedFigure) -> str:
    if item.limit is None:
        return ""
    limit = item.limit * (100 if item.measure is FigureKind.SHARE else 1)
    return f"{'at least' if item.bound == 'min' else 'at most'} {limit:.4g}"


def by_cycle(check: StandardCheck, loop: EvaluatedLoop) -> ReportTable:
    cycles = list(check.cycles.values())
    first = cycles[0] if cycles else {}
    head = [heading(item.title, _unit(item.measure, loop)) for item in first.values()]
    table = ReportTable(f"{check.title}, by cycle", ["Cycle", *head], words=())
    shows = {key: _format([own[key] for own in cycles]) for key in first}
    for number, own in check.cycles.items():
        table.add(number, *(shows[key](item.value) for key, item in own.items()))
    return table
