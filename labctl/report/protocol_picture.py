"""A protocol's picture: displacement against time, and the orbit of a two-way one."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from labctl.errors import InputError
from labctl.sequence.plan import Plan


def draw_history(title: str, plan: Plan, label: str, factor: float, file: Path) -> None:
    """Positions are divided by `factor`, which gives them in the unit `label`."""
    if file.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{file}: cannot be drawn; name a .png, .svg or .pdf file")
    paths = {axis: np.array(values) / factor for axis, values in plan.positions.items()}
    two_way = len(paths) > 1
    figure = Figure(figsize=(12 if two_way else 9, 4.2), layout="constrained")
    grid = figure.add_gridspec(1, 3)
    history = figure.add_subplot(grid[0, :2] if two_way else grid[0, :])
    timed = plan.timed and not plan.relative
    along = np.array(plan.times) / 60 if timed else np.linspace(0, plan.cycles or 1, len(plan.times))
    for (axis, values), style in zip(paths.items(), ("-", "--", ":"), strict=False):
        history.plot(along, values, style, linewidth=1.1, label=axis)
    history.set_xlabel("Loading time [min], without scans and pauses" if timed else "Cycle")
    history.set_ylabel(f"Target [{label}]", parse_math=False)
    if two_way:
        history.legend()
        (first, x), (second, y) = list(paths.items())[:2]
        orbit = figure.add_subplot(
            grid[0, 2], aspect="equal", xlabel=f"{first} [{label}]", ylabel=f"{second} [{label}]"
        )
        orbit.plot(x, y, linewidth=0.9)
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    figure.suptitle(title, parse_math=False)
    try:
        figure.savefig(file, dpi=130)
    except OSError as error:
        raise InputError(f"{file}: cannot be written: {error.strerror}") from None
