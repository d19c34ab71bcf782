"""The fit, drawn over the record: in characters for the terminal, and as a figure."""

import io
import warnings

import numpy as np

from labctl.analysis.arrays import Array, work_done
from labctl.fitting.target import Target
from labctl.output_text import printable, with_unit

COLUMNS, ROWS = 72, 21
#: A figure shows up to so many rows of the record.
MAX_ROWS = 100_000


def sketch(target: Target, forces: Array) -> str:
    """The two legs in a row that take the most work. All of the loops would only fill the page."""
    gains = np.diff(target.work, prepend=0.0)
    first = int((gains[:-1] + gains[1:]).argmax()) if len(gains) > 1 else 0
    legs = target.legs[first : first + 2]
    rows = np.arange(legs[0].start, legs[-1].stop)
    fine = np.linspace(rows[0], rows[-1], 20 * COLUMNS)
    x, recorded, fitted = (np.interp(fine, rows, values[rows]) for values in (target.x, target.y, forces))
    top = max(recorded.max(), fitted.max())
    height = top - min(recorded.min(), fitted.min()) or 1.0
    columns = np.rint((x - x.min()) / np.ptp(x) * (COLUMNS - 1)).astype(int)
    marks = np.zeros((ROWS, COLUMNS), dtype=int)
    for mark, y in ((1, recorded), (2, fitted)):
        marks[np.rint((top - y) / height * (ROWS - 1)).astype(int), columns] |= mark
    lines = ["  " + "".join(" .o#"[mark] for mark in row).rstrip() for row in marks.tolist()]
    return "\n".join(["The largest loop:   . record   o model   # both", *lines])


def figure(target: Target, forces: Array, title: str, units: tuple[str, str], kind: str) -> bytes:
    """Every loop, and the work done along the way, as a `kind` of file: png, svg or pdf."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    every = len(target.record_x) // MAX_ROWS + 1
    travel = np.cumsum(np.abs(np.diff(target.x, prepend=0.0)))
    ends = [leg.stop - 1 for leg in target.legs]
    out = io.BytesIO()
    with (
        rc_context({"text.parse_math": False, "axes.grid": True, "grid.alpha": 0.3}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        sheet = Figure(figsize=(11, 5), layout="constrained")
        sheet.suptitle(printable(title))
        loops, energy = sheet.subplots(1, 2, width_ratios=(3, 2))
        loops.plot(target.record_x[::every], target.record_y[::every], color="#8a8f98", label="record")
        loops.plot(target.x, forces, color="#d55e00", linewidth=0.8, label="model")
        loops.set(xlabel=with_unit("displacement", units[0]), ylabel=with_unit("force", units[1]))
        loops.legend(loc="upper left")
        energy.plot(travel[ends], target.work, ".", color="#8a8f98", label="record, at its peaks")
        energy.plot(travel, work_done(target.x, forces), color="#d55e00", linewidth=0.8, label="model")
        work_unit = f"{units[1]}·{units[0]}" if all(units) else ""
        energy.set(xlabel=with_unit("travel", units[0]), ylabel=with_unit("work done", work_unit))
        energy.legend(loc="upper left")
        sheet.savefig(out, format=kind, dpi=150)
    return out.getvalue()
