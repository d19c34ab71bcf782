"""How figures look, as a study's `[figures]` table says."""

from dataclasses import dataclass, field

#: Okabe and Ito's colours, which the colour-blind can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
FORMATS = ("png", "svg", "pdf")
#: The axes that `labels` can rename, beside those named for a channel.
QUANTITIES = (
    "displacement",
    "force",
    "drift",
    "time",
    "cycle",
    "axial_load",
    "stiffness",
    "strength",
    "strength_loss",
    "strength_ratio",
    "energy",
    "cumulative_energy",
    "damping",
    "share",
    "position",
    "strain",
    "stress",
    "curvature",
    "rotation",
    "moment",
    "displacement_ratio",
    "force_ratio",
)


@dataclass(frozen=True)
class Style:
    #: In m, of a saved figure. Without a height, it follows from the width and the legend.
    width: float = 0.16
    height: float | None = None
    font: str | None = None
    #: In points.
    font_size: float = 9.0
    monochrome: bool = False
    labels: dict[str, str] = field(default_factory=dict)
    formats: tuple[str, ...] = FORMATS
    dpi: int = 200
    #: Whether the axes of a loop are named for their columns, rather than Displacement and Force.
    column_names: bool = True
