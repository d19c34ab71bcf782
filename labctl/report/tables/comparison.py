"""The tables that set several tests side by side."""

from labctl.analysis import Missing
from labctl.analysis.evaluate import Ultimate
from labctl.analysis.yielding import TITLES
from labctl.report.comparison import Group, loaded_sides, quoted_figures, scale_factor, times
from labctl.report.evaluation import Evaluation
from labctl.report.table_layout import Cell, ReportTable, fixed, flagged, heading, sized
from labctl.report.tables.loop import SIGNS, quoted_cells

_COMPARED = (
    "peak_force",
    "yield_force",
    "yield_displacement",
    "ultimate_displacement",
    "ultimate_drift",
    "ductility",
)


def shown_name(test: Evaluation) -> str:
    return f"SIMULATED {test.name}" if test.simulated else test.name


def summary(tests: list[Evaluation]) -> ReportTable:
    """A row for each direction of each test, in the first test's units."""
    first = tests[0].loops[0]
    rows = [(test, name, side) for test in tests for name, side in loaded_sides(test.loops[0]).items()]
    figures = [quoted_figures(test.loops[0], side, first) for test, _, side in rows]
    keys = [key for key in _COMPARED if key in figures[0]]
    head = [heading(figures[0][key].title, figures[0][key].unit) for key in keys]
    table = ReportTable(
        "Comparison", ["Test", "", *head, "Cycles", heading("Energy", first.energy_unit)], words=(0, 1)
    )
    columns = [quoted_cells(key, [own[key] for own in figures]) for key in keys]
    energies = {test.name: _energy(test, tests[0]) for test in tests}
    energy = sized(energies.values())
    for number, (test, name, _) in enumerate(rows):
        whole: list[Cell] = ["", "", ""]
        if not number or rows[number - 1][0] is not test:
            cycles = sum(cycle.complete for cycle in test.loops[0].result.cycles)
            whole = [shown_name(test), cycles, energy(energies[test.name])]
        table.add(whole[0], SIGNS[name], *(column[number] for column in columns), *whole[1:])
    for test, name, side in rows:
        if isinstance(end := side.ultimate, Ultimate) and not end.reached and end.lost_in_cycle:
            table.notes.append(
                f"{test.name}, {name}: strength was lost in the repeated cycle {end.lost_in_cycle}."
            )
    methods = dict.fromkeys(TITLES[test.loops[0].method] for test in tests)
    table.notes.append(f"Figures are magnitudes. Yield is by {', or '.join(methods)}.")
    return table


def _energy(test: Evaluation, like: Evaluation) -> float | Missing:
    own = test.loops[0]
    first = like.loops[0]
    product = own.result.energy / own.energy_factor * first.energy_factor
    return times(times(product, scale_factor(own.x, first.x)), scale_factor(own.y, first.y))


def replicates(group: Group) -> ReportTable:
    head = [
        "",
        "Unit",
        "Specimens",
        "Mean",
        "Standard\ndeviation",
        "Coefficient of variation\n%",
        "Least",
        "Greatest",
    ]
    table = ReportTable(f"Replicates: {group.name}", head, words=(0, 1))
    for own in group.figures.values():
        show = sized([own.greatest])
        centre = flagged(show(own.mean), own.doubt, own.lower_bound)
        spread = show(own.standard_deviation), fixed(1, 100)(own.coefficient_of_variation)
        ends = [flagged(show(value), own.doubt) for value in (own.least, own.greatest)]
        table.add(own.title, own.unit, own.count, centre, *spread, *ends)
    names = ", ".join(shown_name(test) for test in group.tests)
    table.notes.append(
        f"The specimens are {names}. Each counts once, with the mean of its two directions. The deviation "
        "is the sample standard deviation."
    )
    return table
