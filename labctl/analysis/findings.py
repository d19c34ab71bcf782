"""The common shape of a standard's evaluation: figures, each with its limit and how well it is sourced."""

from dataclasses import dataclass, field, replace
from enum import StrEnum

from labctl.analysis.arrays import Figure, Missing


class Grade(StrEnum):
    READ = "read in the standard"
    QUOTED = "second-hand"
    MEMORY = "from memory"
    OWN = "labctl's own"


class FigureKind(StrEnum):
    """What a figure is, and so its unit."""

    DISPLACEMENT = "displacement"
    FORCE = "force"
    STIFFNESS = "stiffness"
    ENERGY = "energy"
    #: Force times seconds, over displacement.
    DAMPING_COEFFICIENT = "damping coefficient"
    #: A fraction that is shown in percent.
    SHARE = "share"
    NUMBER = "number"


@dataclass(frozen=True)
class JudgedFigure:
    title: str
    value: Figure
    measure: FigureKind
    grade: Grade
    limit: float | None = None
    #: "min" or "max", for a criterion. One that lacks its value or its limit has not `passed` or failed.
    bound: str | None = None
    passed: bool | None = None
    doubt: str | None = None
    lower_bound: bool = False

    def at_least(self, limit: float | Missing, tolerance: float = 0.0) -> "JudgedFigure":
        if isinstance(limit, Missing):
            return replace(self, value=limit, bound="min")
        passed = None if isinstance(self.value, Missing) else self.value >= (1 - tolerance) * limit
        return replace(self, limit=limit, bound="min", passed=passed)

    def at_most(self, limit: float) -> "JudgedFigure":
        passed = None if isinstance(self.value, Missing) else self.value <= limit
        return replace(self, limit=limit, bound="max", passed=passed)


@dataclass(frozen=True)
class StandardCheck:
    title: str
    figures: dict[str, JudgedFigure]
    notes: list[str] = field(default_factory=list)
    #: The figures of each cycle, by its number.
    cycles: dict[int, dict[str, JudgedFigure]] = field(default_factory=dict, repr=False)

    @property
    def criteria(self) -> list[JudgedFigure]:
        return [finding for finding in self.figures.values() if finding.bound]

    @property
    def passed(self) -> bool | Missing:
        verdicts = [finding.passed for finding in self.criteria]
        if False in verdicts:
            return False
        if not verdicts:
            return Missing("it has no criteria")
        return Missing("some criteria cannot be judged") if None in verdicts else True


def least(values: list[Figure], lack: Missing) -> Figure:
    """The least, or the first that is missing, or `lack` if there are none."""
    numbers = [value for value in values if not isinstance(value, Missing)]
    gaps = [value for value in values if isinstance(value, Missing)]
    return gaps[0] if gaps else min(numbers, default=lack)


def greatest(values: list[Figure], lack: Missing) -> Figure:
    found = least([value if isinstance(value, Missing) else -value for value in values], lack)
    return found if isinstance(found, Missing) else -found
