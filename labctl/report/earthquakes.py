"""A run's hybrid tests: the ground motion, the response, the energy balance and the tracking error."""

from typing import Any

from labctl.analysis import Missing
from labctl.analysis.arrays import Array
from labctl.dynamics.mass_units import GRAVITY
from labctl.record.hybrid_responses import ENERGIES, HybridResponse
from labctl.report.channels import Channels
from labctl.report.plot_description import CurveStyle, Plot, PlotCurve, plot_axis
from labctl.report.table_layout import ReportTable, fixed, heading, sized
from labctl.report.thinning import history_rows

#: A plot's height over its width.
STRIP = 0.27
_NO_ENERGY = Missing("the input energy is zero")


def as_dict(response: HybridResponse, channels: Channels) -> dict[str, Any]:
    """In the units of each axis's channels."""
    axes = []
    for index, summary in enumerate(response.summaries()):
        length = channels.scales[response.channels[index]]
        force = channels.scales[response.force_channels[index]]
        axes.append(
            {
                "axis": summary.axis,
                "units": {"x": length.text, "y": force.text},
                "peak_displacement": summary.peak_displacement * length.conversion,
                "peak_time": summary.peak_time,
                "peak_force": summary.peak_force * force.conversion,
                "last_displacement": summary.last_displacement * length.conversion,
                "greatest_error": summary.greatest_error * length.conversion,
                "rms_error": summary.rms_error,
            }
        )
    return {
        "name": response.name,
        "steps": len(response.steps) - 1,
        "time": response.steps[-1]["time"],
        "duration": response.duration,
        "holds": int(response.column("held").sum()),
        "error_energy": response.error_share(),
        "axes": axes,
    }


def summary(response: HybridResponse, channels: Channels) -> ReportTable:
    found = as_dict(response, channels)
    table = ReportTable(response.name, ["", *(f"Axis {axis}" for axis in response.axes), ""])
    table.words = (0, len(table.head) - 1)
    for key, name, unit in (
        ("peak_displacement", "Peak displacement", "x"),
        ("peak_time", "Its time in the motion", "s"),
        ("peak_force", "Peak force", "y"),
        ("last_displacement", "Last displacement", "x"),
        ("greatest_error", "Greatest tracking error", "x"),
        ("rms_error", "Tracking error (RMS) over the target's", "%"),
    ):
        values = [axis[key] * (100 if unit == "%" else 1) for axis in found["axes"]]
        units = dict.fromkeys(axis["units"].get(unit, unit) for axis in found["axes"])
        table.add(name, *map(sized(values), values), ", ".join(units))
    share = _NO_ENERGY if found["error_energy"] is None else found["error_energy"]
    whole = "input energy" if response.has("input") else "work on the specimen"
    table.add(f"Error energy over the {whole}", fixed(2, 100)(share), *[""] * (len(response.axes) - 1), "%")
    reached = f"{found['steps']} time steps were made, up to {found['time']:.4g} s"
    table.notes.append(f"{reached} of {response.duration:.4g} s." if response.duration else f"{reached}.")
    if found["holds"]:
        table.notes.append(f"The test held in {found['holds']} of them. A specimen relaxes during a hold.")
    return table


def steps(response: HybridResponse, channels: Channels) -> ReportTable:
    """Every time step, for the workbook."""
    columns = response.columns(lambda name: (channels.scales[name].text, channels.scales[name].conversion))
    table = ReportTable(response.name, ["Motion", *(heading(name, unit) for name, unit, _ in columns)])
    cells = [list(map(sized(values.tolist()), values.tolist())) for _, _, values in columns]
    table.rows = [[response.name, *row] for row in zip(*cells, strict=True)]
    return table


def plots(response: HybridResponse, channels: Channels, number: int) -> list[Plot]:
    time = response.column("time")
    length = channels.scales[response.channels[0]]
    force = channels.scales[response.force_channels[0]]

    def plot(name: str, caption: str, label: str, unit: str, lines: dict[str, Array]) -> Plot:
        rows = history_rows(*lines.values())
        curves = [
            PlotCurve(key, time[rows], values[rows], CurveStyle.LINE, series)
            for series, (key, values) in enumerate(lines.items())
        ]
        across = plot_axis("motion time", "Time in the motion", "s")
        up = plot_axis(label.lower(), label, unit)
        return Plot(f"earthquake-{number}-{name}", caption, across, up, curves, STRIP, wide=True)

    def by_axis(values: Array) -> dict[str, Array]:
        return dict(zip(response.axes, values.T, strict=True))

    found = []
    if response.has("ground"):
        ground = by_axis(response.column("ground") / GRAVITY)
        found.append(plot("ground", "The ground motion, at the specimen's scale.", "Ground", "g", ground))
    moved = by_axis(response.column("measured") * length.conversion)
    found.append(plot("response", "The response, as it was measured.", "Displacement", length.text, moved))
    factor = length.conversion * force.conversion
    energies = {name: response.column(name) * factor for name in ENERGIES if response.has(name)}
    caption = "The energy balance. The error is the energy that tracking errors have added to the response."
    found.append(plot("energy", caption, "Energy", f"{force.text}·{length.text}", energies))
    errors = by_axis(response.tracking_error() * length.conversion)
    caption = (
        "The tracking error: the measured displacement minus its target, at the moment when the force was "
        "read."
    )
    found.append(plot("tracking", caption, "Tracking error", length.text, errors))
    return found
