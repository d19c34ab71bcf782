"""All that is asked about one test: its source, its flags, and what a study adds to them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from labctl.report.settings import EvaluationSettings
from labctl.units import Quantity


class DerivedChannelRequest(NamedTuple):
    """A column or an expression as typed, and the unit that is stated for it."""

    text: str
    unit: str | None = None


class ProfileRequest(NamedTuple):
    name: str
    #: Each channel's place along the member.
    positions: dict[str, Quantity]


class PlotRequest(NamedTuple):
    """One channel against another."""

    name: str
    x: str
    y: str


@dataclass(frozen=True)
class EvaluationRequest:
    source: Path
    settings: EvaluationSettings
    name: str | None = None
    #: Tests of one group are replicates.
    group: str | None = None
    columns: dict[str, DerivedChannelRequest] = field(default_factory=dict)
    derived: dict[str, DerivedChannelRequest] = field(default_factory=dict)
    shares: dict[str, str] = field(default_factory=dict)
    profiles: list[ProfileRequest] = field(default_factory=list)
    plots: list[PlotRequest] = field(default_factory=list)
