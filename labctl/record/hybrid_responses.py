"""The steps of a run's hybrid tests. Each is a row of the `state` table, under `response/TEST/STEP`."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from labctl.record.samples import Array

if TYPE_CHECKING:
    from labctl.record.reader import Record

PREFIX = "response/"
#: The energies of a step. OpenSees keeps its own balance, so its steps have only the last two.
ENERGIES = ("input", "kinetic", "damping", "specimen", "error")


def response_key(test: int, step: int) -> str:
    """Step 0 also says what the test is: its `name`, `axes`, `channels`, `force_channels` and `duration`."""
    return f"{PREFIX}{test:05d}/{step:09d}"


class AxisSummary(NamedTuple):
    axis: str
    #: Signed, and measured.
    peak_displacement: float
    peak_time: float
    peak_force: float
    last_displacement: float
    greatest_error: float
    #: The root mean square of the tracking error, over that of the target.
    rms_error: float


@dataclass
class HybridResponse:
    """One test, in SI and at the specimen's scale."""

    name: str
    axes: list[str]
    #: For each axis, the channels that gave its displacement and its force.
    channels: list[str]
    force_channels: list[str]
    #: The length of the ground motion; None under OpenSees.
    duration: float | None
    steps: list[dict[str, Any]] = field(default_factory=list)
    _columns: dict[str, Array] = field(default_factory=dict)

    def has(self, key: str) -> bool:
        return key in self.steps[0]

    def column(self, key: str) -> Array:
        """A row for each step: of `clock`, `time`, `held` or an energy; or, with a column for each axis, of
        `ground`, `target`, `measured` or `force`."""
        known = self._columns.get(key)
        done = 0 if known is None else len(known)
        if known is None or done < len(self.steps):
            new = np.array([step[key] for step in self.steps[done:]], dtype=float)
            known = self._columns[key] = new if known is None else np.concatenate([known, new])
        return known

    def tracking_error(self, count: int | None = None) -> Array:
        """Of the first `count` steps."""
        return self.column("measured")[:count] - self.column("target")[:count]

    def error_share(self, count: int | None = None) -> float | None:
        """The error energy after `count` steps, over the greatest input (or else specimen) energy."""
        scale = float(self.column("input" if self.has("input") else "specimen")[:count].max())
        return float(self.column("error")[:count][-1]) / scale if scale > 0 else None

    def columns(self, unit_of: Callable[[str], tuple[str, float]]) -> list[tuple[str, str, Array]]:
        """A table's names, units and values. `unit_of` gives a channel's unit, and its factor from SI."""
        found = [("time", "s", self.column("clock")), ("motion_time", "s", self.column("time"))]
        for index, axis in enumerate(self.axes):
            length, force = unit_of(self.channels[index]), unit_of(self.force_channels[index])
            units = {"ground": ("m/s^2", 1.0), "target": length, "measured": length, "force": force}
            for key, (unit, factor) in units.items():
                if self.has(key):
                    found.append((f"{key}_{axis}", unit, self.column(key)[:, index] * factor))
        length, force = unit_of(self.channels[0]), unit_of(self.force_channels[0])
        for key in filter(self.has, ENERGIES):
            found.append(
                (f"{key}_energy", f"{force[0]}·{length[0]}", self.column(key) * force[1] * length[1])
            )
        return [*found, ("held", "", self.column("held"))]

    def summaries(self) -> list[AxisSummary]:
        found = []
        for index, axis in enumerate(self.axes):
            measured, force, target = (self.column(key)[:, index] for key in ("measured", "force", "target"))
            error = measured - target
            peak = int(np.abs(measured).argmax())
            found.append(
                AxisSummary(
                    axis=axis,
                    peak_displacement=float(measured[peak]),
                    peak_time=float(self.column("time")[peak]),
                    peak_force=float(force[np.abs(force).argmax()]),
                    last_displacement=float(measured[-1]),
                    greatest_error=float(np.abs(error).max()),
                    rms_error=float(np.linalg.norm(error) / (np.linalg.norm(target) or 1.0)),
                )
            )
        return found


class HybridResponses:
    """A record's tests, in order. It can follow a record that is still being written."""

    def __init__(self) -> None:
        self.tests: list[HybridResponse] = []
        self._last_key = PREFIX

    def update(self, record: "Record") -> bool:
        """Take in the new steps. True if there are any."""
        rows = record.states_between(self._last_key, PREFIX + "~")
        for key, text in rows:
            step = json.loads(text)
            if "name" in step:
                about = (step[name] for name in ("name", "axes", "channels", "force_channels", "duration"))
                self.tests.append(HybridResponse(*about))
            self.tests[-1].steps.append(step)
            self._last_key = key
        return bool(rows)


def read_responses(record: "Record") -> list[HybridResponse]:
    responses = HybridResponses()
    responses.update(record)
    return responses.tests
