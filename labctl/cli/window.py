"""`labctl gui`, `labctl view` and `labctl replay`."""

import math
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from labctl.cli import options
from labctl.errors import InputError
from labctl.gui.display import check_drawing, check_window, has_display

if TYPE_CHECKING:
    from labctl.gui.opening import Opened
    from labctl.gui.plot.underlays import Underlays
    from labctl.live.feeds import DisplayFeed
    from labctl.live.player import Player
    from labctl.readers.source import Source
    from labctl.units import System

Compare = Annotated[
    Path | None,
    Option("--compare", metavar="SOURCE", help="Draw an earlier run or data file behind the loop."),
]
Operator = Annotated[
    bool,
    Option(
        "--operator",
        help="Control the test from this window. If the last such window closes, an attended test holds.",
    ),
]


def gui_command(screenshot: options.Screenshot = None) -> None:
    """Open the window, and choose there what to do.

    From it you can try an example, or run, monitor, resume or open a test.
    """
    _check_picture(screenshot)
    if screenshot:
        check_drawing()
    else:
        _check_screen("labctl run --headless")
    from labctl.gui import app

    app.open_launcher(screenshot)


def view_command(
    run: options.RunFolder,
    operator: Operator = False,
    x: options.X = None,
    y: options.Y = None,
    units: options.Units = None,
    specimen: options.Specimen = None,
    compare: Compare = None,
    screenshot: options.Screenshot = None,
) -> None:
    """Open a window on a run, with its history and each new reading.

    The Esc key holds the test. For the other controls, give --operator or click Take control.
    """
    from labctl.gui.opening import Opened, SourceChoice
    from labctl.gui.order_sender import OrderSender
    from labctl.live.record_feed import RecordFeed

    _check_picture(screenshot)
    feed = RecordFeed(run, x, y, options.system(units))
    try:
        feed.start()  # a long record loads while Qt does
        feed.overview.start()
        if screenshot:
            check_drawing()
        else:
            _check_screen("labctl status, or --screenshot FILE.png")
        underlays = _underlays(specimen, compare)
        # A window that only takes a picture must not hold the test when it leaves.
        order_sender = OrderSender(run, operator and not screenshot)
        choice = SourceChoice(run, x, y, specimen=specimen)
        _show(Opened(feed, order_sender, underlays, source=choice), screenshot)
    finally:
        feed.close()


def replay_command(
    source: options.SourcePath,
    speed: options.Speed = None,
    headless: options.Headless = False,
    as_json: options.Json = False,
    screenshot: options.Screenshot = None,
    x: options.X = None,
    y: options.Y = None,
    y_file: options.YFile = None,
    x_unit: options.XUnit = None,
    y_unit: options.YUnit = None,
    despike: options.Despike = False,
    units: options.Units = None,
    specimen: options.Specimen = None,
    compare: Compare = None,
) -> None:
    """Play back a run or a data file.

    Without --speed, it takes about 30 s. A shorter test plays at its real speed.
    With --json, no window opens.
    """
    from labctl.gui.opening import Opened, SourceChoice, source_feed
    from labctl.live.player import Player
    from labctl.readers import open_source

    pace, system = None if speed is None else options.parse_speed(speed), options.system(units)
    _check_picture(screenshot)
    windowed = screenshot is not None or not (headless or as_json or not has_display())
    underlays, player = _underlays(specimen, compare), Player(math.inf if screenshot else pace)
    if windowed:
        check_drawing() if screenshot else check_window()
    choice = SourceChoice(source, x, y, x_unit, y_unit, y_file, despike, specimen=specimen)
    as_recorded = not (despike or y_file)
    plain = windowed and as_recorded and not (as_json or x_unit or y_unit)
    if plain and (feed := _streamed(source, x, y, system)):
        return _show(Opened(feed, player, underlays, source=choice), screenshot)
    found = open_source(source, x=x, y=y, y_file=y_file, x_unit=x_unit, y_unit=y_unit, despike=despike)
    summary, extremes = _summarise(found, system)
    if not as_json:
        mark = "SIMULATED, " if summary["simulated"] else ""
        print(f"{found.name}: {mark}{found.format}, {summary['samples']:,} rows\n{found.choice}".strip())
        for warning in summary["warnings"]:
            print(f"warning: {warning}")
        print(extremes, flush=True)
    if windowed:
        feed = source_feed(found, system, as_recorded)
        del found  # a day's columns are large, and a run is read afresh
        _show(Opened(feed, player, underlays, source=choice), screenshot)
    elif not as_json or pace:
        _play_in_terminal(found, system, player)
    if as_json:
        options.print_json(summary)
    return None


def _streamed(source: Path, x: str | None, y: str | None, system: "System | None") -> "DisplayFeed | None":
    """A run, read a piece at a time. None for whatever needs the full reader, which also words refusals."""
    from labctl.gui.opening import recorded_feed
    from labctl.record.database import is_run

    try:
        feed = recorded_feed(source, x, y, system) if is_run(source) else None
    except InputError:
        return None
    if feed is None:
        return None
    snapshot = feed.catch_up()
    subject, extremes = snapshot.subject, snapshot.history.extremes(snapshot.rows)
    if not snapshot.rows:
        feed.close()
        return None
    rows = snapshot.rows + snapshot.left_out
    print(f"{subject.name}: {'SIMULATED, ' * subject.simulated}labctl run, {rows:,} rows")
    for note in snapshot.notes:
        print(f"warning: {note.text}")
    for axis, shown in enumerate((subject.x, subject.y)):
        low, high = extremes.span(axis)
        print(f"{shown.name}: peaks of {shown.text(high, 6)} and {shown.text(low, 6)}", flush=True)
    return feed


def _underlays(specimen: Path | None, compare: Path | None) -> "Underlays":
    from labctl.gui.opening import SourceChoice, open_earlier
    from labctl.gui.plot.underlays import Underlays

    return Underlays(options.predictions(specimen), open_earlier(SourceChoice(compare)) if compare else None)


def _check_screen(otherwise: str) -> None:
    """For the commands that have no --headless."""
    try:
        check_window()
    except InputError as error:
        raise InputError(str(error).replace("--headless", otherwise)) from None


def _check_picture(file: Path | None) -> None:
    if file is not None and file.suffix.lower() != ".png":
        raise InputError(f"--screenshot: {file} does not end in .png; name a file such as loop.png")
    if file is not None and not file.parent.is_dir():
        raise InputError(f"--screenshot: there is no folder {file.parent}; make it, or name another")


def _show(opened: "Opened", screenshot: Path | None) -> None:
    from labctl.gui import app

    if screenshot:
        app.screenshot(opened, screenshot)
    else:
        app.show_window(opened)


def _summarise(source: "Source", system: "System | None") -> tuple[dict[str, Any], str]:
    """What --json prints, and the extremes as text."""
    from labctl.live.quantities import shown_quantity

    summary: dict[str, Any] = {"name": source.name, "format": source.format, "choice": source.choice}
    summary |= {"simulated": source.simulated, "samples": len(source.x.values)}
    lines, warnings = [], list(source.warnings)
    for axis, column in (("x", source.x), ("y", source.y)):
        shown = shown_quantity(column.name, column.unit, system, si=False, percent=False)
        low, high = float(column.values.min()) * shown.scale, float(column.values.max()) * shown.scale
        summary |= {axis: column.name, f"{axis}_unit": shown.unit, f"{axis}_min": low, f"{axis}_max": high}
        lines.append(f"{column.name}: peaks of {shown.text(high, 6)} and {shown.text(low, 6)}")
        if system and not column.unit:
            warnings.append(f"{column.name} has no unit, so --units leaves it as it is; give --{axis}-unit")
    return summary | {"warnings": warnings}, "\n".join(lines)


def _play_in_terminal(source: "Source", system: "System | None", player: "Player") -> None:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    from labctl.live.player import play_times
    from labctl.live.quantities import shown_quantity

    times, timed = play_times(source.time, len(source.x.values))
    player.cover(float(times[0]), float(times[-1]))
    shown = [
        (shown_quantity(c.name, c.unit, system, si=False, percent=False), c.values)
        for c in (source.x, source.y)
    ]
    pace = f" at {player.speed:g}×" if timed and math.isfinite(player.speed) else ""
    readings = TextColumn("{task.description}", markup=False)
    columns = TextColumn(f"Playing{pace}"), BarColumn(), TaskProgressColumn(), readings
    with Progress(*columns, console=Console(file=sys.stderr), redirect_stdout=False) as progress:
        task = progress.add_task("", total=1.0)
        while True:
            row = int(times.searchsorted(player.position(), side="right")) - 1
            text = "  ".join(f"{q.text(float(values[row]) * q.scale):>13}" for q, values in shown)
            if not player.playing:
                return progress.update(task, completed=1.0, description=text)
            progress.update(
                task, completed=(times[row] - times[0]) / (times[-1] - times[0] or 1), description=text
            )
            time.sleep(0.05)
