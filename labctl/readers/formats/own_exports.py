"""labctl's own exports, in any format: which of their columns make the loop."""

import csv
import json
from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from labctl.readers.column_choice import likeliest
from labctl.readers.table import Table
from labctl.record.steering import steering_sensor

FORMAT = "labctl export"


def described(table: Table, about: Mapping[str, str]) -> Table:
    """Parquet, xlsx and TDMS exports name their test and its axes, and say whether it was simulated."""
    table.format, table.name = FORMAT, str(about.get("name", ""))
    table.loop = about.get("x") or None, about.get("y") or None
    table.simulated = about.get("simulated") == "true"
    return table


def recognise_csv(table: Table) -> None:
    """A CSV export has nothing but its header. Displacement is the channel that follows the first command."""
    command = next((item for item in table.numeric if item.name.endswith(".command")), None)
    if command is None or str(table.fields[0]) != "time [s]":
        return
    table.format, errors = FORMAT, {}
    for item in table.numeric:
        both = np.isfinite(item.values) & np.isfinite(command.values)
        if item.unit == command.unit and not item.name.endswith(".command") and 2 * both.sum() > len(both):
            errors[item.name] = float(np.std(item.values[both] - command.values[both]))
    if not errors or "displacement" in errors or command.unit not in ("mm", "cm", "m", "in"):
        return
    swing = float(np.nanstd(command.values))
    if (least := min(errors.values())) < 0.8 * swing:
        # A sensor on the specimen may follow as closely as the actuator's own, so names settle a near tie.
        close = [item for item in table.numeric if errors.get(item.name, np.inf) <= least + 0.05 * swing]
        best = min((item.name for item in likeliest(close, "x") or close), key=errors.__getitem__)
        # With several actuators, the force is the one named alike: force_x beside displacement_x.
        ending = f"_{best.rpartition('_')[2]}"
        alike = [item.name for item in likeliest(table.numeric, "y") if item.name.endswith(ending)]
        table.loop = best, alike[0] if len(alike) == 1 else None


def follow_steering(table: Table) -> None:
    """The events beside a CSV export tell which sensor steered the test, as they do in the run itself."""
    events = table.path.with_name(f"{table.path.stem}.events.csv")
    if table.format != FORMAT or table.path.suffix.lower() != ".csv":
        return
    with (
        suppress(OSError, ValueError, KeyError, TypeError, csv.Error),
        events.open(encoding="utf-8-sig", newline="") as file,
    ):
        peaks = [json.loads(row["data"]) for row in csv.DictReader(file) if row["kind"] == "peak"]
        units = {item.name: item.unit for item in table.numeric}
        if peaks and (sensor := steering_sensor(peaks[0]["axis"], units, peaks, "")):
            table.loop = sensor, table.loop[1]
