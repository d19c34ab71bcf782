"""The tables of a standard's evaluation."""

from labctl.analysis import Missing
from labctl.analysis.findings import Check, Finding, Measure
from labctl.report.loops import Loop
from labctl.report.table_layout import Cell, Format, Table, fixed, flagged, heading, sized


def _unit(measure: Measure, loop: Loop) -> str:
    return {
        Measure.DISPLACEMENT: loop.x.text,
        Measure.FORCE: loop.y.text,
        Measure.STIFFNESS: loop.stiffness_unit,
        Measure.ENERGY: loop.energy_unit,
        Measure.DAMPING_COEFFICIENT: loop.stiffness_unit and f"s·{loop.stiffness_unit}",
        Measure.SHARE: "%",
        Measure.NUMBER: "",
    }[measure]


def _format(findings: list[Finding]) -> Format:
    if findings[0].measure is Measure.SHARE:
        return fixed(2, 100)
    return sized(item.value for item in findings)


def _verdict(passed: bool | Missing | None, neither: str) -> str:
    if isinstance(passed, bool):
        return "passes" if passed else "FAILS"
    return neither


def figures(check: Check, loop: Loop) -> Table:
    judged = bool(check.criteria)
    head = ["", "Value", "Unit", *(["Limit", "Verdict"] if judged else []), "Source"]
    table = Table(check.title, head, notes=list(check.notes), words=(0, 2, 3, 4, 5))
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


def _limit(item: Finding) -> str:
    if item.limit is None:
        return ""
    limit = item.limit * (100 if item.measure is Measure.SHARE else 1)
    return f"{'at least' if item.bound == 'min' else 'at most'} {limit:.4g}"


def by_cycle(check: Check, loop: Loop) -> Table:
    cycles = list(check.cycles.values())
    first = cycles[0] if cycles else {}
    head = [heading(item.title, _unit(item.measure, loop)) for item in first.values()]
    table = Table(f"{check.title}, by cycle", ["Cycle", *head], words=())
    shows = {key: _format([own[key] for own in cycles]) for key in first}
    for number, own in check.cycles.items():
        table.add(number, *(shows[key](item.value) for key, item in own.items()))
    return table
