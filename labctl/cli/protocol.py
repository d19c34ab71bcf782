"""`protocol`: lists the library, or shows one protocol's peaks."""

import math
import textwrap
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from labctl import units as quantities
from labctl.cli import options as flags
from labctl.errors import InputError

if TYPE_CHECKING:
    from labctl.sequence.plan import Plan
    from labctl.sequence.protocol import Protocol

MAX_ROWS = 120


def protocol_command(
    protocol: Annotated[
        str | None,
        Argument(metavar="[PROTOCOL]", help="A protocol file, or the name of a built-in protocol."),
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the loading history: .png, .svg or .pdf.")
    ] = None,
    text: Annotated[
        bool, Option("--toml", help="Print the protocol file, so that you can copy and edit it.")
    ] = False,
    set_: flags.Set = None,
    specimen: flags.Specimen = None,
    units: flags.Units = None,
    json: flags.Json = False,
) -> None:
    """List the built-in loading protocols, or show the peaks of one.

    Without PROTOCOL, it prints the list.
    """
    from labctl.sequence.preview import own_unit, preview
    from labctl.sequence.protocol import read_protocol

    if protocol is None:
        if plot or text or set_:
            raise InputError(
                "--plot, --toml and --set need a protocol; name one, or run labctl protocol to list them"
            )
        _list_library(json)
        return
    loaded = read_protocol(protocol, flags.settings(set_), flags.predictions(specimen))
    if text:
        print(loaded.origin.text, end="")
        return
    plan = preview(loaded)
    unit = quantities.output_unit(own_unit(loaded, plan.dimension), flags.system(units))
    shown = _shown_unit(plan, unit)
    if plot:
        from labctl.report.protocol_picture import draw_history

        draw_history(loaded.name, plan, *shown, plot)
    if json:
        label, factor = (plan.relative, 1.0) if plan.relative else (unit.text, unit.factor)
        peaks = _peaks(plan, factor)
        about = {key: getattr(loaded, key) for key in ("name", "follows", "verified")}
        counts = {"cycles": plan.cycles, "open_ended": plan.open_ended}
        flags.print_json(about | counts | {"unit": label, "peaks": next(iter(peaks.values())), "axes": peaks})
    else:
        _describe(loaded, plan)
        _list_earthquakes(plan, unit, flags.system(units))
        if plan.peaks() or not any(part.hybrid for part in plan.steps.values()):
            _list_peaks(plan, *shown)
        if shown[0] == "%":
            length = quantities.output_unit(own_unit(loaded, quantities.LENGTH), flags.system(units))
            print(_drift_note(loaded, plan, length.text))


def _shown_unit(plan: "Plan", unit: quantities.Unit) -> tuple[str, float]:
    """The unit of the peaks in words, and its size. Ratios are shown in percent."""
    if plan.relative == "height":
        return "% of height", 0.01
    if plan.relative:
        return f"multiples of {plan.relative}", 1.0
    if plan.dimension == quantities.NONE and unit.text == "1":
        return "%", 0.01
    return unit.text, unit.factor


def _drift_note(protocol: "Protocol", plan: "Plan", length_unit: str) -> str:
    """Without the rig, it is not known whether the measured channel reads an angle or a length."""
    start = "\nIf the measured channel reads a length, these are drifts"
    height = protocol.parameters.values({}).get("height")
    if height is None:
        return f'{start}.\nThe test then needs the height, as in --set "height=2.4 m".'
    largest = max(map(abs, plan.peaks()), default=0.0) * height
    return (
        f"{start} over {quantities.show(height, length_unit)}, "
        f"and the largest is {quantities.show(largest, length_unit)}."
    )


def _list_library(json: bool) -> None:
    from labctl.sequence.protocol import library, load_protocol

    rows = []
    for name in library():
        item = load_protocol(name)
        needs = [parameter for parameter in item.declared if not item.parameters.is_set(parameter)]
        rows.append(
            {
                "name": name,
                "title": item.name,
                "parameter": needs[0],
                "follows": item.follows,
                "verified": item.verified,
            }
        )
    if json:
        flags.print_json(rows)
        return
    print(f"{'name':<16}{'scaled by':<11}{'numbers':<23}title")
    for row in rows:
        print(
            f"{row['name']:<16}{row['parameter']:<11}{row['verified'].partition(':')[0].lower():<23}{row['title']}"
        )
    print("\nRun labctl protocol NAME to see its peaks, and what you must check in the printed standard.")


def _describe(protocol: "Protocol", plan: "Plan") -> None:
    def line(topic: str, text: str) -> None:
        if text:
            print(textwrap.fill(text, 100, initial_indent=f"{topic:<11}", subsequent_indent=" " * 11))

    print(protocol.name)
    line("follows", protocol.follows)
    line("numbers", protocol.verified)
    for name in protocol.declared:
        parameter = protocol.parameters.all[name]
        value = parameter.expression.text if parameter.expression else "not set"
        if protocol.rule and protocol.rule.parameter == name and not parameter.expression:
            value = "found in the test"
            if protocol.rule.estimate:
                value += "; the peaks below use its estimate"
        line("parameter", f"{name}: {value}" + (f" ({parameter.about})" if parameter.about else ""))
    ending = "; it ends sooner if its end conditions are met" if plan.open_ended else ""
    line("cycles", f"{plan.cycles}{ending}")


def _list_earthquakes(plan: "Plan", length: quantities.Unit, system: quantities.System | None) -> None:
    system = system or ("us" if length.text in ("in", "ft") else "si")
    for rehearsal in plan.rehearsals:
        print("", *rehearsal.summary(lambda _, kind: quantities.standard_unit(kind, system)), sep="\n")


def _peaks(plan: "Plan", factor: float) -> dict[str, list[float]]:
    return {axis: [float(f"{peak / factor:.12g}") for peak in plan.peaks(axis)] for axis in plan.positions}


def _list_peaks(plan: "Plan", label: str, factor: float) -> None:
    peaks = _peaks(plan, factor)
    for axis, values in peaks.items():
        print(f"\nPeaks{f' on {axis}' if len(peaks) > 1 else ''} [{label}]:")
        pairs = [values[index : index + 2] for index in range(0, len(values), 2)]
        rows = [(len(list(same)), pair) for pair, same in groupby(pairs)]
        for repeats, pair in rows[:MAX_ROWS]:
            print(f"{repeats:>6} x " + "".join(f"{peak:>+12.5g}" for peak in pair))
        if len(rows) > MAX_ROWS:
            print(f"  and {len(rows) - MAX_ROWS} more rows; --json gives them all")
    if any(math.isnan(value) for values in plan.positions.values() for value in values):
        print("  This list leaves out moves to another kind of target, such as a force.")
