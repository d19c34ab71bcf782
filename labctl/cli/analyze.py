"""`labctl analyze` and `labctl report`."""

import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from labctl.cli import options
from labctl.cli.export import Despike
from labctl.report import Settings


def _text(flag: str, kind: str, purpose: str) -> Any:
    return Annotated[str | None, Option(flag, metavar=kind, help=purpose)]


#: The flags that both commands take, by their field of `Settings`.
_FLAGS: dict[str, Any] = {
    "x": options.X,
    "y": options.Y,
    "y_file": options.YFile,
    "x_unit": options.XUnit,
    "y_unit": options.YUnit,
    "despike": Despike,
    "start": _text("--start", "ROW|TIME", 'Use the record from this row, or from a time such as "90 s".'),
    "end": _text("--end", "ROW|TIME", "Use the record up to this row or time."),
    "origin": _text("--origin", "LENGTH", 'The displacement at rest; "0 mm" keeps the record\'s own zero.'),
    "force_sign": _text(
        "--force-sign", "same|opposite", "Whether force rises or falls as displacement rises."
    ),
    "units": options.Units,
    "axis": _text("--axis", "NAME", "Only this axis of a two-way run."),
    "specimen": options.Specimen,
    "member": _text(
        "--member", "joint|wall|other", "What the specimen is, if its files and names do not say."
    ),
    "height": _text("--height", "LENGTH", "What x is divided by to give drift; 1 if x is drift already."),
    "p_delta": _text(
        "--p-delta", "vertical|jack|tendon", "Correct force for an axial load applied this way."
    ),
    "axial_load": _text(
        "--axial-load", "FORCE|COL", "For --p-delta, or a column to plot. Compression is positive."
    ),
    "pivot_above": _text(
        "--pivot-above", "LENGTH", "From the lateral load up to the jack's or tendon's pin."
    ),
    "pivot_below": _text("--pivot-below", "LENGTH", "From the base down to the tendon's pin."),
    "yield_method": _text("--yield-method", "METHOD", "For the summary and the figures. [default: eeep]"),
    "yield_displacement": _text(
        "--yield-displacement", "LENGTH", "For total ductility, Park-Ang and braces."
    ),
    "yield_force": _text("--yield-force", "FORCE", "For total ductility, Park-Ang and braces."),
    "failure": _text("--failure", "SHARE", "The share of peak force at the ultimate point. [default: 80%]"),
    "ultimate_limit": _text(
        "--ultimate-limit", "LENGTH", "The largest displacement that counts as ultimate."
    ),
    "check": Annotated[
        list[str] | None,
        Option(
            "--check",
            metavar="NAME",
            help="Evaluate by aci-374.1, aisc-341-beam, aisc-341-link, aisc-341-brb, en-12512, "
            "japanese-wall, isolator, damper, or none. [default: what the run's protocol follows]",
        ),
    ],
    "nominal_strength": Annotated[
        list[str] | None,
        Option(
            "--nominal-strength",
            metavar="FORCE",
            help="For ACI 374.1 and AISC 341; give it twice if negative differs.",
        ),
    ],
    "allowable_drift": _text("--allowable-drift", "RATIO", "For ACI 374.1: the building code's, such as 2%."),
    "overstrength": _text("--overstrength", "FACTOR", "For ACI 374.1: the column's overstrength factor."),
    "required_drift": _text("--required-drift", "RATIO", "For AISC 341. [default: beam 4%, link 8%]"),
    "tension": _text("--tension", "positive|negative", "For AISC 341: the direction that stretches a brace."),
    "compression_limit": _text(
        "--compression-limit", "FACTOR", "For AISC 341: the largest β. [default: 1.3]"
    ),
    "wall_length": _text("--wall-length", "LENGTH", "For the Japanese wall magnification."),
    "wall_reduction": _text("--wall-reduction", "FACTOR", "For the Japanese wall: α. [default: 1]"),
    "wall_angle": _text("--wall-angle", "RATIO", "The Japanese wall's specified angle. [default: 1/120]"),
    "monotonic_ultimate": _text("--monotonic-ultimate", "LENGTH", "For Park-Ang: capacity in one push."),
    "park_ang_beta": _text("--park-ang-beta", "FACTOR", "For Park-Ang: the weight of energy, such as 0.05."),
    "steel_modulus": _text("--steel-modulus", "STRESS", "For bar stress from gauges. [default: 200 GPa]"),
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


def _settings(flags: dict[str, Any]) -> Settings:
    changed: dict[str, Any] = {
        "units": options.system(flags["units"]),
        "nominal_strength": tuple(flags["nominal_strength"] or ()),
        "check": tuple(flags["check"] or ()),
    }
    return Settings(**flags | changed)


@_with_flags
def analyze_command(
    source: Annotated[
        Path, Argument(metavar="SOURCE", help="A run folder, another program's file, or a study file.")
    ],
    out: Annotated[
        Path | None,
        Option("--out", metavar="FILE.xlsx", help="Also write a workbook of results, with charts."),
    ] = None,
    json: options.Json = False,
    **flags: Any,
) -> None:
    """Evaluate a run, another program's file or a study: peak, yield, ultimate, cycles and gauges.

    Nothing needs to be set. The flags supply what a record cannot.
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
        Argument(metavar="SOURCE...", help="Run folders, other programs' files, or one study file."),
    ],
    out: Annotated[Path, Option("--out", metavar="FILE.html", help="The page to write.")],
    figures: Annotated[
        Path | None,
        Option("--figures", metavar="DIR", help="Also save each plot as PNG, SVG and PDF, with its numbers."),
    ] = None,
    **flags: Any,
) -> None:
    """Write one self-contained HTML page. Several sources are compared."""
    from labctl.report.page import write

    (page, *others), warnings = write(sources, out, _settings(flags), figures)
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"wrote {page}" + (f", and {len(others)} files in {figures}" if others else ""))
