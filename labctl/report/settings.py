"""What a user may say about an evaluation. Each field is the flag of the same name, as typed."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from labctl.units import System


@dataclass(frozen=True)
class EvaluationSettings:
    x: str | None = None
    y: str | None = None
    y_file: Path | None = None
    x_unit: str | None = None
    y_unit: str | None = None
    despike: bool = False
    units: System | None = None
    axis: str | None = None
    specimen: Path | None = None
    height: str | None = None
    p_delta: str | None = None
    axial_load: str | None = None
    pivot_above: str | None = None
    pivot_below: str | None = None
    yield_displacement: str | None = None
    yield_force: str | None = None
    failure: str | None = None
    nominal_strength: tuple[str, ...] = ()
    allowable_drift: str | None = None
    overstrength: str | None = None
    monotonic_ultimate: str | None = None
    park_ang_beta: str | None = None
    steel_modulus: str | None = None
    origin: str | None = None
    force_sign: str | None = None
    start: str | None = None
    end: str | None = None
    ultimate_limit: str | None = None
    yield_method: str | None = None
    member: str | None = None
    check: tuple[str, ...] = ()
    required_drift: str | None = None
    tension: str | None = None
    compression_limit: str | None = None
    wall_length: str | None = None
    wall_reduction: str | None = None
    wall_angle: str | None = None

    def reading(self) -> dict[str, Any]:
        """The keywords of `open_source`."""
        keys = ("x", "y", "y_file", "x_unit", "y_unit", "despike", "start", "end")
        return {key: getattr(self, key) for key in keys}
