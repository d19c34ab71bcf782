"""`labctl analyze` and `labctl report`."""

import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from labctl.cli import options
from labctl.report import EvaluationSettings


def _text(flag: str, kind: str, purpose: str) -> Any:
    return Annotated[str | None, Option(flag, metavar=kind, help=purpose)]


#: The flags that both commands take, by their field of `EvaluationSettings`.
_FLAGS: dict[str, Any] = {
    "x": options.X,
    "y": options.Y,
    "y_file": options.YFile,
    "x_unit": options.XUnit,
    "y_unit": options.YUnit,
    "despike": options.Despike,
    "start": options.Start,
    "end": options.End,
    "origin": options.Origin,
    "force_sign": _text("--force-sign", "same|opposite", options.FORCE_SIGN_HELP),
    "units": options.Units,
    "axis": _text("--axis", "NAME", "Evaluate only this axis of a test with two axes."),
    "specimen": options.Specimen,
    "member": _text(
        "--member",
        "joint|wall|other",
        "The kind of specimen. By default labctl decides from its files and names.",
    ),
    "height": _text(
        "--height", "LENGTH", "Drift is the displacement divided by this. Write 1 if x is a drift already."
    ),
    "p_delta": _text(
        "--p-delta",
        "vertical|jack|tendon",
        "Correct the force for P-delta. Say how the axial load is applied.",
    ),
    "axial_load": _text(
        "--axial-load",
        "FORCE|COL",
        "The axial load: a force, or a column, which is also plotted. Compression is positive.",
    ),
    "pivot_above": _text(
        "--pivot-above", "LENGTH", "The distance from the lateral load up to the pin of the jack or tendon."
    ),
    "pivot_below": _text(
        "--pivot-below", "LENGTH", "The distance from the base down to the pin of the tendon."
    ),
    "yield_method": _text(
        "--yield-method",
        "METHOD",
        "For the summary and the figures: eeep, masonry, park, equal_energy, general_yield, farthest_point, "
        "en_12512, yasumura_kawai or asce_41. [default: eeep]",
    ),
    "yield_displacement": _text(
        "--yield-displacement",
        "LENGTH",
        "Your own yield displacement, for total ductility, Park-Ang and braces.",
    ),
    "yield_force": _text(
        "--yield-force", "FORCE", "Your own yield force, for total ductility, Park-Ang and braces."
    ),
    "failure": _text(
        "--failure",
        "SHARE",
        "The ultimate point is where force falls to this share of the peak. [default: 80%]",
    ),
    "ultimate_limit": _text(
        "--ultimate-limit", "LENGTH", "Never put the ultimate point beyond this displacement."
    ),
    "check": Annotated[
        list[str] | None,
        Option(
            "--check",
            metavar="NAME",
            help="Check against aci-374.1, aisc-341-beam, aisc-341-link, aisc-341-brb, en-12512, "
            "japanese-wall, isolator, damper, or none. [default: the standard of the run's protocol]",
        ),
    ],
    "nominal_strength": Annotated[
        list[str] | None,
        Option(
            "--nominal-strength",
            metavar="FORCE",
            help="For ACI 374.1 and AISC 341. Give it twice if the negative strength is different.",
        ),
    ],
    "allowable_drift": _text(
        "--allowable-drift", "RATIO", "For ACI 374.1: the drift that the building code allows, such as 2%."
    ),
    "overstrength": _text("--overstrength", "FACTOR", "For ACI 374.1: the column's overstrength factor."),
    "required_drift": _text(
        "--required-drift", "RATIO", "For AISC 341: the drift to reach. [default: beam 4%, link 8%]"
    ),
    "tension": _text("--tension", "positive|negative", "For AISC 341: the direction that stretches a brace."),
    "compression_limit": _text(
        "--compression-limit", "FACTOR", "For AISC 341: the largest β. [default: 1.3]"
    ),
    "wall_length": _text("--wall-length", "LENGTH", "For japanese-wall: the length of the wall."),
    "wall_reduction": _text(
        "--wall-reduction", "FACTOR", "For japanese-wall: the reduction factor α. [default: 1]"
    ),
    "wall_angle": _text("--wall-angle", "RATIO", "For japanese-wall: the specified angle. [default: 1/120]"),
    "monotonic_ultimate": _text(
        "--monotonic-ultimate", "LENGTH", "For Park-Ang: the ultimate displacement in a monotonic test."
    ),
    "park_ang_beta": _text(
        "--park-ang-beta", "FACTOR", "For Park-Ang: the factor β on the energy, such as 0.05."
    ),
    "steel_modulus": _text(
        "--steel-modulus",
        "STRESS",
        "Young's modulus, to find bar stress from strain gauges. [default: 200 GPa]",
    ),
}


def _with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Shows typer the shared flags in place of the command's `**flags`."""
    signature = inspect.signature(command)
    shared = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=False if name == "despike" else None,
            annotation=kind,
        )
        for name, kind in _FLAGS.items()
    ]
    own = list(signature.parameters.values())[:-1]
    command.__signature__ = signature.replace(parameters=own + shared)  # type: ignore[attr-defined]
    return command


def _settings(flags: dict[str, Any]) -> EvaluationSettings:
    changed: dict[str, Any] = {
        "units": options.system(flags["units"]),
        "nominal_strength": tuple(flags["nominal_strength"] or ()),
        "check": tuple(flags["check"] or ()),
    }
    return EvaluationSettings(**flags | changed)


@_with_flags
def analyze_command(
    source: Annotated[
        Path, Argument(metavar="SOURCE", help="The folder of a run, a data file, or a study file.")
    ],
    out: Annotated[
        Path | None,
        Option(
            "--out", metavar="FILE.xlsx", help="Also write the results to an Excel workbook, with charts."
        ),
    ] = None,
    json: options.Json = False,
    **flags: Any,
) -> None:
    """Find the peak, yield, ultimate point and cycles of a test.

    SOURCE is a labctl run, a data file from another program, or a study file that lists several tests.
    You usually need no flag. Use the flags to add facts that the data does not hold.
    """
    from labctl.report.study import load_study
    from labctl.report.text import as_text

    if out:
        from labctl.report.workbook import check_name, write_workbook

        check_name(out, [source])
    study = load_study([source], _settings(flags))
    if out:
        write_workbook(study, out)
    if json:
        for test in study.tests:
            print(test.loops[0].choice, file=sys.stderr)
        options.print_json(study.to_json())
        return
    print(as_text(study), flush=True)
    for test in study.tests:
        for warning in test.warnings:
            print(f"warning: {f'{test.name}: ' if study.file else ''}{warning}", file=sys.stderr)
    if out:
        print(f"\nwrote {out}")


@_with_flags
def report_command(
    sources: Annotated[
        list[Path],
        Argument(metavar="SOURCE...", help="Folders of runs, data files, or one study file."),
    ],
    out: Annotated[Path, Option("--out", metavar="FILE.html", help="The report to write.")],
    figures: Annotated[
        Path | None,
        Option(
            "--figures", metavar="DIR", help="Also save each plot here as PNG, SVG and PDF, with its data."
        ),
    ] = None,
    **flags: Any,
) -> None:
    """Write a report with tables and plots, as one HTML file.

    If you give several sources, the report compares them.
    """
    from labctl.report.page import write

    (page, *others), warnings = write(sources, out, _settings(flags), figures)
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"wrote {page}" + (f", and {len(others)} files in {figures}" if others else ""))
