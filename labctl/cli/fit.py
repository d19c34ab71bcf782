"""`labctl fit`."""

import os
import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from labctl.cli import options
from labctl.errors import InputError, quoted, suggest

if TYPE_CHECKING:
    from labctl.fitting.search import Fit, Model
    from labctl.fitting.target import Errors, Target
    from labctl.readers.source import Column

OWN_LAWS = ("smooth", "takeda-slip", "takeda", "bilinear", "elastic")
MATERIALS = ("Pinching4", "Hysteretic", "Steel02")
#: A greater error, in force or in energy, gets a warning.
POOR = 0.1


class ForceSign(StrEnum):
    same = "same"
    opposite = "opposite"


_SIGNS = {None: None, ForceSign.same: 1, ForceSign.opposite: -1}


def fit_command(
    source: options.SourcePath,
    out: Annotated[
        Path | None,
        Option(
            "--out", metavar="FILE", help="Save the model: .toml for labctl, or .tcl or .py for OpenSees."
        ),
    ] = None,
    model: Annotated[
        str,
        Option(metavar="NAME", help=f"{', '.join(OWN_LAWS)}; or, with OpenSees, {', '.join(MATERIALS)}."),
    ] = "smooth",
    plot: Annotated[
        Path | None, Option(metavar="FILE.png", help="Draw the model over the record: .png, .svg or .pdf.")
    ] = None,
    x: options.X = None,
    y: options.Y = None,
    y_file: options.YFile = None,
    x_unit: options.XUnit = None,
    y_unit: options.YUnit = None,
    height: Annotated[
        str | None,
        Option(metavar="LENGTH", help="The height that converts drift to displacement, and moment to force."),
    ] = None,
    start: options.Start = None,
    end: options.End = None,
    origin: options.Origin = None,
    force_sign: Annotated[
        ForceSign | None, Option(case_sensitive=False, help=options.FORCE_SIGN_HELP)
    ] = None,
    despike: options.Despike = False,
    units: options.Units = None,
    json: options.Json = False,
) -> None:
    """Fit a hysteresis model to a test.

    Use the model in labctl's simulator for your next rehearsal, or in OpenSees.
    """
    # The matrices are small: more threads only spin, and could change the last digits.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from labctl.files import blaming
    from labctl.fitting import fit_plot, opensees, own_laws
    from labctl.fitting.target import make_target
    from labctl.readers import open_source

    name = _model_name(model)
    _check_outputs(name, out, plot, [source, *([y_file] if y_file else [])])
    if name in MATERIALS:
        opensees.load_opensees()
    found = open_source(
        source, x=x, y=y, y_file=y_file, x_unit=x_unit, y_unit=y_unit, despike=despike, start=start, end=end
    )
    print(found.choice, file=sys.stderr)
    with blaming(source):
        along = _converted(found.x, "x", height, options.system(units), name in OWN_LAWS)
        up = _converted(found.y, "y", height, options.system(units), name in OWN_LAWS)
        target = make_target(along.values, up.values, _origin(origin, along.unit), _SIGNS[force_sign])

    summary: dict[str, Any] = {"model": name, "units": {"x": along.unit or None, "y": up.unit or None}}
    if name in OWN_LAWS:
        law = own_laws.OwnLaw(name, target)
        result = _fit_with_progress(law, target, name)
        summary["specimen"] = law.keys(result.values, along.unit, up.unit)
        texts = {".toml": own_laws.as_toml(summary["specimen"])}
    else:
        material = opensees.MATERIALS[name](target)
        result = _fit_with_progress(material, target, name)
        summary["tcl"] = material.tcl(result.values)
        summary["python"] = material.python(result.values)
        note = f"# Force in {up.unit or 'the units of the record'}"
        note += f", displacement in {along.unit}\n" if along.unit else "\n"
        texts = {".tcl": f"{note}{summary['tcl']}\n", ".py": f"{note}{summary['python']}\n"}

    files = {}
    if out:
        files[out] = texts[out.suffix.lower()].encode()
    if plot:
        title = f"{name}, fitted to {found.name}" + (" (SIMULATED)" if found.simulated else "")
        files[plot] = fit_plot.figure(
            target, result.forces, title, (along.unit, up.unit), plot.suffix[1:].lower()
        )
    warnings = found.warnings + _doubts(result.errors)
    if not json:
        print(fit_plot.sketch(target, result.forces), *texts.values(), _as_text(result.errors), sep="\n\n")
    for path, content in files.items():
        _write(path, content)
    if json:
        errors = result.errors._asdict()
        options.print_json(summary | {"errors": errors, "files": list(map(str, files)), "warnings": warnings})
        return
    for path in files:
        print(f"wrote {path}")
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def _model_name(text: str) -> str:
    for name in OWN_LAWS + MATERIALS:
        if name.lower() == text.strip().lower():
            return name
    raise InputError(f"--model: there is no model {quoted(text)}; {suggest(text, OWN_LAWS + MATERIALS)}")


def _check_outputs(name: str, out: Path | None, plot: Path | None, sources: list[Path]) -> None:
    """Before the wait. Only an earlier fit is replaced, never a rig file or a script."""
    from labctl.files import read_text

    kinds = (".toml",) if name in OWN_LAWS else (".tcl", ".py")
    for flag, path, endings in (("--out", out, kinds), ("--plot", plot, (".png", ".svg", ".pdf"))):
        if path is None:
            continue
        if path.suffix.lower() not in endings:
            raise InputError(f"{flag}: {path} should end in {' or '.join(endings)}")
        if not path.parent.is_dir():
            raise InputError(f"{flag}: there is no folder {path.parent}; make it first")
        if path.is_dir() or any(path.resolve() == source.resolve() for source in sources):
            raise InputError(
                f"{flag}: {path} is a folder, or is the file that you are fitting; name another file"
            )
    if out and out.exists():
        lines = [line for line in read_text(out).splitlines() if line.strip()]
        if name in OWN_LAWS:
            is_fit = lines[:1] == ["[sim.specimen]"] and not any(
                line.strip()[0] in "[#" for line in lines[1:]
            )
        else:
            is_fit = len(lines) == 2 and "uniaxialMaterial" in lines[1]
        if lines and not is_fit:
            raise InputError(
                f"--out: {out} holds more than a fitted model, so it is not overwritten; name another file"
            )


def _converted(column: "Column", role: str, height: str | None, system: Any, strict: bool) -> "Column":
    """A column in the unit of the output. With `strict`, it must be a length (x) or a force (y)."""
    from labctl import units
    from labctl.cells import known_unit
    from labctl.files import blaming

    wanted, with_height = (units.LENGTH, units.NONE) if role == "x" else (units.FORCE, units.MOMENT)
    own = known_unit(column.unit) if column.unit else None
    if own is None:
        if strict or system or height:
            raise InputError(f"the unit of {quoted(column.name)} is not known; give --x-unit and --y-unit")
        return column._replace(unit="")
    factor = own.factor
    if height and own.dimension == with_height:
        with blaming("--height"):
            tall = units.quantity(height, units.LENGTH)
            if tall.value <= 0:
                raise InputError(f"{quoted(height)} should be greater than 0")
        factor *= tall.value if role == "x" else 1 / tall.value
        own = units.unit(units.standard_unit(wanted, "us" if tall.unit in ("in", "ft") else "si"))
    if strict and own.dimension != wanted:
        remedy = "give --height" if own.dimension == with_height else f"choose another column with --{role}"
        raise InputError(
            f"{quoted(column.name)} is in {own.text}, and a simulated specimen needs "
            f"{units.describe(wanted)}; {remedy}"
        )
    shown = units.output_unit(own.text, system)
    return column._replace(unit=shown.text, values=column.values * (factor / shown.factor))


def _origin(text: str | None, unit: str) -> float | None:
    from labctl import units
    from labctl.files import blaming

    if text is None:
        return None
    with blaming("--origin"):
        shown = units.unit(unit)
        return units.parse(text, shown.dimension) / shown.factor


def _fit_with_progress(model: "Model", target: "Target", name: str) -> "Fit":
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn

    from labctl.fitting.search import fit

    columns = f"Fitting {name}", BarColumn(), TaskProgressColumn()
    with Progress(*columns, console=Console(file=sys.stderr), redirect_stdout=False) as progress:
        task = progress.add_task("", total=1.0)
        return fit(model, target, lambda share: progress.update(task, completed=share))


def _as_text(errors: "Errors") -> str:
    energy = "not given, because the record dissipates almost no energy"
    if errors.energy is not None:
        energy = f"{100 * errors.energy:+.1f} %"
    return (
        f"Error in force           {100 * errors.force:.1f} % of the greatest force (root mean square)\n"
        f"Error in greatest force  {100 * errors.greatest_force:+.1f} %\n"
        f"Error in energy          {energy}"
    )


def _doubts(errors: "Errors") -> list[str]:
    if max(errors.force, abs(errors.greatest_force), abs(errors.energy or 0)) <= POOR:
        return []
    return [
        f"an error is over {100 * POOR:g} %, so this model fits the record poorly; look at it with --plot"
    ]


def _write(path: Path, content: bytes) -> None:
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
