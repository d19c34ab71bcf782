"""`shunt`, `calibrate` and `correct`."""

import math
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

from labctl.cli import options as flags
from labctl.cli.commission_terminal import ask, interruptible, print_table, say, table
from labctl.cli.running import connection
from labctl.errors import InputError

if TYPE_CHECKING:
    from labctl.commission.calibration_fit import CalibrationFit, CalibrationPoint
    from labctl.commission.shunt import Shunted
    from labctl.rig.model import Channel, Rig


def _shunt_row(rig: "Rig", result: "Shunted") -> tuple[str, ...]:
    from labctl.commission.health import show_reading

    channel, error = rig.channels[result.channel], result.measured / result.expected - 1
    figures = (
        show_reading(channel, value, 5).replace("microstrain", "µε")
        for value in (result.expected, result.measured)
    )
    verdict = "ok" if result.verdict == "ok" else f"{result.verdict.upper()}: {result.advice}"
    return result.channel, *figures, f"{error:+.2%}" if math.isfinite(error) else "-", verdict


def _shunt_json(rig: "Rig", result: "Shunted") -> dict[str, Any]:
    from labctl import units

    unit = units.unit(rig.channels[result.channel].unit)
    figures = {"expected": result.expected / unit.factor, "measured": result.measured / unit.factor}
    return result._asdict() | figures | {"unit": unit.text}


def shunt_command(
    rig: flags.RigFile,
    channels: Annotated[
        list[str], Argument(metavar="CHANNEL...", help='Channel names, or patterns such as "hoop_*".')
    ],
    resistor: Annotated[
        str | None,
        Option(metavar="RESISTANCE", help='For a strain gauge: the shunt resistor, such as "59.88 kohm".'),
    ] = None,
    expect: Annotated[
        str | None,
        Option(metavar="VALUE", help="For a load cell: the shunt value on its calibration certificate."),
    ] = None,
    internal: Annotated[
        bool,
        Option(
            "--internal", help="Use the shunt inside an NI module. This is the default if you give no value."
        ),
    ] = False,
    sim: flags.Sim = False,
    seed: flags.Seed = None,
    fault: flags.Fault = None,
    transcript: flags.Transcript = None,
    json: flags.Json = False,
) -> None:
    """Check strain gauges or a load cell with a shunt resistor.

    If a reading is off, it prints the gain to write in the rig file. Nothing moves.
    """
    from labctl.commission.names import choose_channels
    from labctl.commission.sampling import open_sampler
    from labctl.commission.shunt import ShuntCheck, expectations, has_own_shunt, own_shunts
    from labctl.rig.load import load_rig

    options, loaded = connection(sim, seed, fault, None, transcript), load_rig(rig)
    names = choose_channels(channels, loaded.channels, loaded.derived)
    chosen = [loaded.channels[name] for name in names]
    lacking = [name for name in names if not has_own_shunt(loaded, name)]
    if internal and lacking:
        raise InputError(f"--internal: {lacking[0]} is not on a bridge module with a built-in shunt")
    expected: dict[str, float] = {}
    if resistor is None and expect is None and not lacking:
        if cells := [channel.name for channel in chosen if channel.calibration.kind != "bridge"]:
            raise InputError(
                f"{cells[0]} is not a strain gauge, so labctl cannot calculate the effect of its module's "
                "shunt; check it alone, with --internal and --expect VALUE from its certificate"
            )
        internal = True
    else:
        expected = expectations(chosen, resistor, expect)
    results: list[Shunted] = []
    left_on: list[str] | None = None
    if sim and not internal:
        say("The simulator has no shunt, so no channel will respond.")
    with interruptible("nothing was measured"), open_sampler(loaded, options) as sampler:

        def wait(instruction: str) -> None:
            if ask(instruction, sampler.hardware.meanwhile) is None:
                raise EOFError

        try:
            check = None if internal else ShuntCheck(sampler, expected, wait)
            for result in check.results() if check else own_shunts(sampler, names, expected):
                results.append(result)
                say("  {}: expected {}, read {} ({}): {}".format(*_shunt_row(loaded, result)))
            left_on = check.still_shunted() if check else []
        except (EOFError, KeyboardInterrupt):
            if not results:
                raise InputError(
                    "\nNothing was measured. An operator must connect the shunt, and answer in the terminal."
                ) from None
    if json:
        passed = left_on == [] and all(result.verdict == "ok" for result in results)
        listed = [_shunt_json(loaded, result) for result in results]
        flags.print_json({"ok": passed, "channels": listed, "still_shunted": left_on})
    else:
        rows = [_shunt_row(loaded, result) for result in results]
        print_table(table(("channel", "expected", "read", "error", "state"), rows, right=(1, 2, 3)))
    if left_on is None:
        say(f"Ended early, after {len(results)} of {len(names)} channels. Take the shunt off.")
        raise Exit(3)
    if left_on:
        say(f"WARNING: {', '.join(left_on)} did not return to the first reading. Is the shunt still on?")


def _print_fit(channel: "Channel", points: "list[CalibrationPoint]", found: "CalibrationFit") -> None:
    from labctl.commission.health import show_raw, show_reading
    from labctl.commission.names import rig_line

    rows = [
        (
            str(number),
            show_raw(channel, point.raw),
            show_reading(channel, point.value, 6),
            show_reading(channel, missed, 2),
        )
        for number, (point, missed) in enumerate(zip(points, found.residuals, strict=True), 1)
    ]
    print_table(table(("point", "raw", "value", "off the line"), rows, right=(0, 1, 2, 3)))
    against = f", {found.change:.4f} times the scale in the rig file" if math.isfinite(found.change) else ""
    print(f"\nScale: {found.line.keys['scale']}{against}")
    print(f"Offset: {show_reading(channel, found.offset, 6)} at a raw reading of 0")
    print(f"Nonlinearity: {found.nonlinearity:.3%} of the span")
    if found.hysteresis is not None:
        print(f"Hysteresis: {found.hysteresis:.3%} of the span")
    print(f"\nIn the rig file's [channels]:\n{rig_line(channel.name, found.line.keys)}")
    if found.curve:
        print("\nThe sensor is not linear. Use this curve instead.")
        print(f"Between the first and last points, its error is {found.curve.error:.3%} at most:")
        print(rig_line(channel.name, found.curve.keys))
    for warning in found.warnings:
        print(f"WARNING: {warning}")


def _fit_json(
    channel: "Channel", points: "list[CalibrationPoint]", found: "CalibrationFit"
) -> dict[str, Any]:
    from labctl import units
    from labctl.commission.names import rig_line
    from labctl.rig.channels import RAW_UNITS

    factor = units.unit(channel.unit).factor
    return {
        "channel": channel.name,
        "unit": channel.unit,
        "raw_unit": RAW_UNITS[channel.signal],
        "points": [
            {"raw": point.raw, "value": point.value / factor, "residual": missed / factor}
            for point, missed in zip(points, found.residuals, strict=True)
        ],
        "scale": found.scale / factor,
        "offset": found.offset / factor,
        "nonlinearity": found.nonlinearity,
        "hysteresis": found.hysteresis,
        "line": rig_line(channel.name, found.line.keys),
        "curve": found.curve and rig_line(channel.name, found.curve.keys),
        "warnings": found.warnings,
    }


def calibrate_command(
    rig: flags.RigFile,
    channel: Annotated[str, Argument(metavar="CHANNEL", help="The channel to calibrate.")],
    against: Annotated[
        str | None,
        Option(metavar="CHANNEL", help="Read the true values from this channel, instead of typing them."),
    ] = None,
    sim: flags.Sim = False,
    seed: flags.Seed = None,
    fault: flags.Fault = None,
    transcript: flags.Transcript = None,
    json: flags.Json = False,
) -> None:
    """Calibrate a channel against a micrometer or another channel.

    It prints the line to copy into the rig file. It changes no file, and nothing moves.
    """
    from labctl.commission.calibration_fit import check_calibrated, fit_calibration
    from labctl.commission.names import choose_channels
    from labctl.commission.points import PointTaker, check_reference, unbounded
    from labctl.commission.sampling import open_sampler
    from labctl.rig.load import load_rig

    options, loaded = connection(sim, seed, fault, None, transcript), load_rig(rig)

    def one(pattern: str) -> "Channel":
        first, *more = choose_channels([pattern], loaded.channels, loaded.derived)
        if more:
            raise InputError(f"{pattern} matches {1 + len(more)} channels; name only one")
        return loaded.channels[first]

    own, reference = one(channel), None if against is None else one(against)
    check_calibrated(own)
    if reference:
        check_reference(own, reference)
    if sim:
        say("The simulator has no micrometer, so the reading will not follow what you type.")
    with interruptible("nothing was changed"), open_sampler(unbounded(loaded, own.name), options) as sampler:
        taker = PointTaker(sampler, own.name, reference.name if reference else None)
        taker.take_all(partial(ask, meanwhile=sampler.hardware.meanwhile), say)
    found = fit_calibration(loaded, own.name, taker.points)
    if json:
        flags.print_json(_fit_json(own, taker.points, found))
    else:
        _print_fit(own, taker.points, found)


def _list_calibrations(run: Path, patterns: list[str], json: bool) -> None:
    from labctl.commission.names import choose_channels, toml_value
    from labctl.record.reader import Record

    with Record(run) as record:
        rows, zeros, events, known = record.calibrations(), record.zeros(), record.events(), record.channels
    names = choose_channels(patterns or ["*"], dict.fromkeys(row.channel for row in rows), known)
    rows = [row for row in rows if row.channel in names]
    corrections = [
        event for event in events if event.kind == "calibration" and event.data.get("channel") in names
    ]
    if json:
        flags.print_json(
            {
                "calibrations": [
                    {
                        "channel": r.channel,
                        "applies_from": r.applies_from,
                        "keys": r.typed,
                        "reason": r.reason,
                    }
                    for r in rows
                ],
                "zeros": [{"channel": c, "applies_from": t, "raw": raw} for c, t, raw in zeros if c in names],
                "corrections": [event.data | {"wall": event.wall} for event in corrections],
            }
        )
        return
    cells = [
        (
            row.channel,
            f"{row.applies_from:g} s",
            row.reason.partition(":")[0],
            ", ".join(f"{key} = {toml_value(value)}" for key, value in row.typed.items()),
        )
        for row in sorted(rows, key=lambda row: names.index(row.channel))
    ]
    print_table(table(("channel", "from", "source", "keys"), cells, right=(1,)))
    print("\nCorrections:" if corrections else "\nNo corrections.")
    for event in corrections:
        print(f"{datetime.fromtimestamp(event.wall):%Y-%m-%d %H:%M}  {event.text}")


def correct_command(
    run: flags.RunFolder,
    words: Annotated[
        list[str] | None,
        Argument(
            metavar="[CHANNEL... KEY=VALUE...]",
            help="The channels and their new values. To reverse a sign, write gain=-1.",
        ),
    ] = None,
    reason: Annotated[
        str, Option(metavar="TEXT", help="The reason for the change. It is saved in the record.")
    ] = "",
    from_: Annotated[
        str | None,
        Option("--from", metavar="TIME", help='Correct only the readings after this time, such as "340 s".'),
    ] = None,
    json: flags.Json = False,
) -> None:
    """Correct a wrong calibration in a recorded run.

    The raw readings stay as they are. If you give no new value, it lists the calibrations.
    """
    from labctl import units
    from labctl.commission.correct import correct, split_words
    from labctl.files import blaming

    patterns, changes = split_words(words or [])
    if not changes and not reason and from_ is None:
        _list_calibrations(run, patterns, json)
        return
    with blaming("--from"):
        start = 0.0 if from_ is None else units.parse(from_, units.TIME)
    corrections = correct(run, patterns, changes, reason, start)
    if json:
        flags.print_json({"corrections": [item._asdict() | {"reason": reason} for item in corrections]})
    else:
        print("\n".join(item.text() for item in corrections))
        print("The raw readings are unchanged. Run labctl export or labctl report again to see the change.")
