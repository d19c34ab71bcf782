"""What a calculation gives: a figure, or a check of a demand against a capacity."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from labctl.specimen.joint import Joint
from labctl.specimen.section import Layer
from labctl.units import NONE, Dimension

Verdict = Literal["pass", "fail", "not checked", "not applicable"]

NEEDS_CORE = "needs hoops.size or column.cover"
NEEDS_EMBEDMENT = "needs beam.embedment"


class Figure(NamedTuple):
    """A value in SI. `unit` is for a plain number that is in percent, or holds in certain units only."""

    key: str
    label: str
    value: float
    dimension: Dimension = NONE
    unit: str = ""


class CapacityCheck(NamedTuple):
    """It passes if the demand is no more than the capacity. Both are in SI, and None where not known.

    For a spacing, the demand is the one built and the capacity the greatest allowed, which may be infinite.
    """

    key: str
    label: str
    demand: float | None
    capacity: float | None
    dimension: Dimension
    verdict: Verdict
    source: str
    note: str


class Procedure(NamedTuple):
    key: str
    title: str
    reference: str

    def check(
        self,
        label: str,
        demand: float | None,
        capacity: float | None,
        dimension: Dimension,
        place: str,
        note: str = "",
    ) -> CapacityCheck:
        """`place` is where the reference gives it. With a figure missing, `note` says why."""
        verdict: Verdict = "not checked"
        if demand is not None and capacity is not None:
            # A tie must not turn on the rounding of one system of units or another.
            verdict = "pass" if demand <= capacity + 1e-9 * abs(capacity) else "fail"
        key = f"{self.key}.{label.replace(',', '').replace(' ', '_').lower()}"
        return CapacityCheck(
            key, label, demand, capacity, dimension, verdict, f"{self.reference}, {place}", note
        )

    def only_for(self, kind: str, label: str, place: str) -> CapacityCheck:
        note = f"given for {kind} joints only"
        return self.check(label, None, None, NONE, place, note)._replace(verdict="not applicable")


def notes(*parts: str) -> str:
    return "; ".join(part for part in parts if part)


def unspecified(layers: Iterable[Layer]) -> str:
    """The note for a design procedure that had to take a measured yield stress for the specified one."""
    missing = any(layer.steel.nominal_yield_stress is None for layer in layers)
    return "uses yield_stress, because steel.NAME.nominal_yield_stress is not given" if missing else ""


def hoop_note(joint: Joint) -> str:
    if not joint.hoops.sets:
        return "the joint has no hoops"
    stated = joint.file.hoops and joint.file.hoops.nominal_yield_stress
    return "" if stated else "uses yield_stress, because hoops.nominal_yield_stress is not given"
