"""`specimen`: predicted strengths and joint checks."""

import math
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from labctl import units as quantities
from labctl.cli import options as flags
from labctl.errors import InputError
from labctl.output_text import printable

if TYPE_CHECKING:
    from labctl.specimen import Specimen
    from labctl.specimen.measures import Shown
    from labctl.specimen.results import Figure


def specimen_command(
    file: Annotated[Path, Argument(metavar="FILE", help="The specimen file.")],
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="Draw moment-curvature and the interaction diagram: .png, .svg or .pdf."),
    ] = None,
    units: flags.Units = None,
    json: flags.Json = False,
) -> None:
    """Predict the strength of a specimen, and check its joint."""
    from labctl.specimen import load_specimen
    from labctl.specimen.measures import SYSTEMS
    from labctl.specimen.summary import as_json

    specimen = load_specimen(file)
    shown = SYSTEMS[units.value] if units else specimen.units
    if plot:
        _draw(specimen, shown, plot)
    if json:
        flags.print_json(as_json(specimen, shown))
    else:
        _describe(specimen, shown)


def _describe(specimen: "Specimen", shown: "Shown") -> None:
    from labctl.specimen.summary import CAUTION, assessments, predictions, remarks

    def amount(value: float | None, dimension: quantities.Dimension) -> str:
        return "" if value is None else "any" if math.isinf(value) else shown.text(value, dimension)

    def list_figures(figures: list["Figure"]) -> None:
        for figure in figures:
            print(f"  {figure.label:<38}{amount(figure.value, figure.dimension)} {figure.unit}".rstrip())

    print(printable(specimen.name))
    for heading, figures in predictions(specimen).items():
        print(f"\n{heading}")
        list_figures(figures)
    if specimen.joint is None:
        return
    print("", *(textwrap.fill(printable(remark), 110) for remark in remarks(specimen)), sep="\n")
    print(f"\n{CAUTION}\nFor a spacing, demand is the spacing as built. Capacity is the largest allowed.")
    print(f"\n{'':<30}{'demand':<16}{'capacity':<16}{'verdict':<16}source")
    footnotes: dict[str, int] = {}
    for procedure, figures, checks in assessments(specimen):
        print(
            procedure.title + ("" if procedure.title == procedure.reference else f": {procedure.reference}")
        )
        for check in checks:
            marks = [footnotes.setdefault(x, len(footnotes) + 1) for x in check.note.split("; ") if x]
            print(
                f"  {check.label:<27} {amount(check.demand, check.dimension):<15} "
                f"{amount(check.capacity, check.dimension):<15} {check.verdict:<16}"
                + check.source.removeprefix(f"{procedure.reference}, ")
                + (f"  [{', '.join(map(str, sorted(marks)))}]" if marks else "")
            )
        list_figures(figures)
    print("", *(f"[{number}] {note}" for note, number in footnotes.items()), sep="\n")


def _draw(specimen: "Specimen", shown: "Shown", file: Path) -> None:
    joint = specimen.joint
    if joint is None:
        raise InputError(
            "--plot: this specimen file gives strengths but no cross-section, so there is nothing to draw"
        )
    if file.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{file}: cannot be drawn; name a .png, .svg or .pdf file")
    from matplotlib.figure import Figure

    moment, force = (quantities.unit(text).factor for text in (shown.moment, shown.force))
    per = "in" if shown.length == "in" else "m"
    length = quantities.unit(per).factor
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    curves = [(f"Beam, {side} in tension", section) for side, section in joint.bending.items()]
    curves.append(("Column, at its axial load", min(joint.columns, key=lambda x: x.ultimate_moment)))
    for (label, section), style in zip(curves, ("-", "--", "-."), strict=True):
        states = section.moment_curvature()
        left.plot(
            [state.curvature * length for state in states],
            [state.moment / moment for state in states],
            style,
            marker="o",
            markevery=[index for index, state in enumerate(states) if state == section.first_yield],
            label=label,
        )
    left.set_title("Moment-curvature, to crushing; a dot marks first yield")
    left.set(xlabel=f"Curvature [1/{per}]", ylabel=f"Moment [{shown.moment}]")
    # One side, then back down the other, since a column's faces may differ.
    outline = joint.columns[0].interaction()
    outline += [(load, -value) for load, value in reversed(joint.columns[1].interaction())]
    outline.append(outline[0])
    right.plot(
        [value / moment for _, value in outline], [load / force for load, _ in outline], label="Crushing"
    )
    load, balanced = joint.column.axial_load, joint.column.balanced()
    right.plot(joint.column.ultimate.moment / moment, load / force, "o", label="The test's axial load")
    right.plot(balanced[1] / moment, balanced[0] / force, "s", label="Balanced")
    right.set_title("Column interaction diagram")
    right.set(xlabel=f"Moment [{shown.moment}]", ylabel=f"Axial load, compression positive [{shown.force}]")
    for axes in (left, right):
        axes.grid(alpha=0.3)
        axes.legend()
    figure.suptitle(printable(specimen.name)[:120], parse_math=False)
    try:
        figure.savefig(file, dpi=130)
    except OSError as error:
        raise InputError(f"{file}: cannot be written: {error.strerror}") from None
