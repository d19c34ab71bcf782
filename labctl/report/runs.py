"""What a run's record says beside its samples: its log, its protocol, and the length for drift."""

import math
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from labctl import units
from labctl.errors import InputError
from labctl.expression import parse_expression
from labctl.files import parse_toml
from labctl.record.export import SIMULATED
from labctl.record.hybrid_responses import HybridResponse, read_responses
from labctl.record.reader import Record
from labctl.record.samples import StoredCalibration
from labctl.record.status import Event, Status
from labctl.report.loops import Height


@dataclass
class Run:
    folder: Path
    meta: dict[str, Any]
    status: Status
    events: list[Event]
    calibrations: list[StoredCalibration]
    identities: dict[str, tuple[str, str]]
    #: The protocol's name and the standard that it says it follows.
    follows: str
    #: The protocol's parameters as they stood at the end.
    parameters: dict[str, units.Quantity]
    #: The length by which each drift channel divides, and its formula.
    drifts: dict[str, tuple[float, str]]
    #: Its earthquakes, and its steps with OpenSees.
    responses: list[HybridResponse]

    def length(self, parameter: str) -> float | None:
        """A parameter of the protocol in m, if it is a length."""
        found = self.parameters.get(parameter)
        return found.value if found and found.dimension == units.LENGTH and found.value > 0 else None

    def height(self) -> Height | None:
        """The drift channels' length if they agree on one, or else the protocol's."""
        lengths = [length for length, _ in self.drifts.values()]
        if lengths and math.isclose(min(lengths), max(lengths)):
            return Height(lengths[0], f"as in the channel {next(iter(self.drifts))}")
        stated = self.length("height")
        return Height(stated, "the protocol's height") if stated else None

    def axial_channels(self) -> list[str]:
        """The load cells of the actuators under force control."""
        actuators = self.meta.get("actuators", {}).values()
        return [own["force"] for own in actuators if own.get("control") == "force" and own.get("force")]


def read_run(record: Record) -> Run:
    status = record.status()
    protocol: dict[str, Any] = {}
    with suppress(InputError):
        for stored in record.files("protocol")[:1]:
            protocol = parse_toml(stored.text, stored.name)
    return Run(
        folder=record.folder,
        meta=record.meta,
        status=status,
        events=record.events(),
        calibrations=record.calibrations(),
        identities=record.identities(),
        follows=f"{protocol.get('name', '')} {protocol.get('follows', '')}",
        parameters=_parameters(status.get("parameters") or {}),
        drifts=_drift_channels(record),
        responses=read_responses(record),
    )


def _parameters(texts: dict[str, str | None]) -> dict[str, units.Quantity]:
    """Each may be a formula of those before it."""
    found: dict[str, units.Quantity] = {}
    for name, text in texts.items():
        with suppress(InputError):
            expression = parse_expression(text, {key: own.dimension for key, own in found.items()})
            value = expression({key: own.value for key, own in found.items()})
            found[name] = units.Quantity(value, expression.dimension, "")
    return found


def _drift_channels(record: Record) -> dict[str, tuple[float, str]]:
    """Those named as drifts that divide one channel, or a difference of two, by a fixed length."""
    dimensions = {name: units.unit(info.unit).dimension for name, info in record.channels.items()}
    found = {}
    for name, info in record.channels.items():
        if info.expression is None or "drift" not in name.lower() or dimensions[name] != units.NONE:
            continue
        formula = parse_expression(info.expression, dimensions)
        if len(formula.names) > 2 or any(dimensions[own] != units.LENGTH for own in formula.names):
            continue
        at_rest = dict.fromkeys(formula.names, 0.0)
        slopes = [
            formula(at_rest | {own: step}) / step for own in sorted(formula.names) for step in (1.0, 2.0)
        ]
        linear = all(math.isclose(abs(slope), abs(slopes[0])) for slope in slopes)
        if linear and slopes[0] and (len(slopes) == 2 or slopes[0] * slopes[2] < 0):
            found[name] = float(f"{abs(1 / slopes[0]):.14g}"), f"{name} = {info.expression}"
    return found


def corrections(run: Run) -> list[StoredCalibration]:
    """Calibrations that replaced a channel's first."""
    first = {row.channel: row for row in reversed(run.calibrations)}
    return [row for row in run.calibrations if row is not first[row.channel]]


def run_notes(run: Run) -> list[str]:
    notes = [SIMULATED] if run.meta.get("simulated") else []
    state, reason = run.status.get("state"), run.status.get("reason")
    if state not in ("finished", "stopped", "crashed"):
        notes.append(f"the run is still {state}; this is its record so far")
    elif state != "finished":
        notes.append(f"the run {state}" + (f": {reason}" if reason else ""))
    logged = {"trip": "the test tripped", "bad_reading": "bad readings", "resume": "the run was interrupted"}
    for kind, what in logged.items():
        if found := [event for event in run.events if event.kind == kind]:
            more = f"; and {len(found) - 3} more in the log" if len(found) > 3 else ""
            notes.append(
                f"{what}: {'; '.join(f'{e.text}, at {units.duration(e.time)}' for e in found[:3])}{more}"
            )
    if names := dict.fromkeys(row.channel for row in corrections(run)):
        notes.append(f"calibrations were corrected for {', '.join(names)}")
    return notes
