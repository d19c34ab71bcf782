"""`labctl export`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from labctl.cli import options
from labctl.report import Settings

Despike = Annotated[bool, Option("--despike", help="Leave out the rows of spikes and likely sentinels.")]


def export_command(
    source: options.SourcePath,
    file: Annotated[Path, Argument(metavar="FILE", help="Ends in .csv, .parquet, .xlsx or .tdms.")],
    x: options.X = None,
    y: options.Y = None,
    y_file: options.YFile = None,
    x_unit: options.XUnit = None,
    y_unit: options.YUnit = None,
    despike: Despike = False,
    cycles: Annotated[bool, Option("--cycles", help="Add a column with the number of the cycle.")] = False,
    every: Annotated[
        str | None,
        Option("--every", metavar="N|TIME", help='Keep one row in N, or in a time such as "1 s", and peaks.'),
    ] = None,
    fill: Annotated[
        bool, Option("--fill", help="Repeat a slower instrument's last reading, and mark those rows.")
    ] = False,
    microstrain: Annotated[bool, Option("--microstrain", help="Write strain in µε.")] = False,
    units: options.Units = None,
    json: options.Json = False,
) -> None:
    """Write a run, or another program's file, as CSV, Parquet, xlsx or TDMS.

    Every column is written. With any column flag, only time, displacement and force are.
    For a workbook of results, use labctl analyze --out.
    """
    from labctl.report.export import export, read_shaping

    settings = Settings(
        x=x, y=y, y_file=y_file, x_unit=x_unit, y_unit=y_unit, despike=despike, units=options.system(units)
    )
    done = export(source, file, settings, read_shaping(cycles, every, fill, microstrain))
    if done.choice:
        print(done.choice, file=sys.stderr if json else sys.stdout)
    for warning in done.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if json:
        options.print_json({"files": [str(path) for path in done.files]})
    else:
        print("\n".join(f"wrote {path}" for path in done.files))
