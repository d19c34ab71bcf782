"""`labctl export`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from labctl.cli import options
from labctl.report import EvaluationSettings


def export_command(
    source: options.SourcePath,
    file: Annotated[
        Path, Argument(metavar="FILE", help="The file to write: .csv, .parquet, .xlsx or .tdms.")
    ],
    x: options.X = None,
    y: options.Y = None,
    y_file: options.YFile = None,
    x_unit: options.XUnit = None,
    y_unit: options.YUnit = None,
    despike: options.Despike = False,
    cycles: Annotated[bool, Option("--cycles", help="Add a column with the number of the cycle.")] = False,
    every: Annotated[
        str | None,
        Option(
            "--every",
            metavar="N|TIME",
            help='Keep one row in every N, or one in each period such as "1 s". Peaks are always kept.',
        ),
    ] = None,
    fill: Annotated[
        bool, Option("--fill", help="Fill empty cells with the last reading, and mark those rows.")
    ] = False,
    microstrain: Annotated[bool, Option("--microstrain", help="Write strain in microstrain (µε).")] = False,
    units: options.Units = None,
    json: options.Json = False,
) -> None:
    """Convert a run or a data file to CSV, Excel, Parquet or TDMS.

    All columns are written. If you use a flag that chooses a column, such as --x, only time, displacement
    and force are written. For a workbook of results, use labctl analyze --out.
    """
    from labctl.report.export import export, read_shaping

    settings = EvaluationSettings(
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
