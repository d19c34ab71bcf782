"""A table for the terminal, the page and the workbook alike, and the formats of its numbers."""

import base64
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from string import ascii_lowercase
from typing import Any

from labctl.analysis import Missing

#: A longer table keeps its first and last rows, except in the workbook.
MOST_ROWS = 300
DASH = "–"
LOWER_BOUND = "> means at least: the specimen still had its strength at the end, so this is a lower bound."


@dataclass(frozen=True)
class Number:
    """A figure as it is shown. The workbook takes its value whole."""

    value: float
    #: None for scientific notation.
    decimals: int | None
    lower_bound: bool = False
    doubt: str | None = None

    def __str__(self) -> str:
        if self.decimals is None:
            return f"{self.value:.3e}"
        return f"{round(self.value, self.decimals) + 0.0:.{self.decimals}f}"


Cell = Number | Missing | str | int
Format = Callable[[Any], Number | Missing]


def flagged(cell: Cell, doubt: str | None = None, lower_bound: bool = False) -> Cell:
    return replace(cell, doubt=doubt, lower_bound=lower_bound) if isinstance(cell, Number) else cell


@dataclass
class ReportTable:
    title: str
    #: Each column's name, then its unit after a line break.
    head: list[str]
    rows: list[list[Cell]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: The columns that hold words, and so stand to the left.
    words: tuple[int, ...] = (0,)
    #: False for a table that has been cut to length already.
    may_shorten: bool = True

    def add(self, *cells: Cell) -> None:
        self.rows.append(list(cells))

    def shorten(self, items: Sequence[Any], rest: str) -> Sequence[Any]:
        if len(items) <= MOST_ROWS:
            return items
        self.notes.append(f"Only the first and last {MOST_ROWS // 2} of {len(items)} rows are shown; {rest}.")
        return [*items[: MOST_ROWS // 2], *items[-MOST_ROWS // 2 :]]

    def shown(self) -> "ReportTable":
        """With every cell as text. The reason for each dash, bound and doubt becomes a note."""
        table = ReportTable(self.title, self.head, [], [], self.words)
        rows = (
            table.shorten(self.rows, "labctl analyze --out writes them all")
            if self.may_shorten
            else self.rows
        )
        doubts: list[str] = []
        reasons: dict[str, None] = {}

        def show(cell: Cell) -> str:
            if isinstance(cell, Missing):
                reasons[f"A dash: {cell.reason}."] = None
                return DASH
            if not isinstance(cell, Number):
                return str(cell)
            text = str(cell)
            if cell.lower_bound:
                reasons[LOWER_BOUND] = None
                text = f"> {text}"
            if cell.doubt:
                if cell.doubt not in doubts:
                    doubts.append(cell.doubt)
                text += f" {_mark(doubts.index(cell.doubt))}"
            return text

        table.rows = [[show(cell) for cell in row] for row in rows]
        numbered = [f"{_mark(number)} is in doubt: {doubt}." for number, doubt in enumerate(doubts)]
        table.notes += [*numbered, *reasons, *self.notes]
        return table

    def text(self) -> str:
        shown = self.shown()
        head = [[*name.split("\n"), ""][:2] for name in self.head]
        lines = [line for line in map(list, zip(*head, strict=True)) if any(line)] if self.rows else []
        lines += [[str(cell) for cell in row] for row in shown.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        body = [
            "  ".join(
                cell.ljust(width) if place in self.words else cell.rjust(width)
                for place, (cell, width) in enumerate(zip(line, widths, strict=True))
            ).rstrip()
            for line in lines
        ]
        return "\n  ".join([self.title, *body, *shown.notes])


def _mark(number: int) -> str:
    """*a, *b and so on. In small print, a digit would be read as part of the figure."""
    return "*" + ascii_lowercase[number % 26] * (number // 26 + 1)


def heading(name: str, unit: str) -> str:
    """A column's heading. The name may be a user's, so it is put on one line."""
    return f"{' '.join(name.split())}\n{'' if unit in ('1', '-') else unit}"


def fixed(decimals: int | None, factor: float = 1.0) -> Format:
    """Formats a number, and lets a missing one pass."""

    def show(value: Any) -> Number | Missing:
        if isinstance(value, Missing):
            return value
        if not math.isfinite(value):
            return Missing("there is no good reading")
        return Number(float(value * factor), decimals)

    return show


def sized(values: Iterable[Any]) -> Format:
    """Gives a column one number of decimals: enough for four figures in its largest value."""
    sizes = (abs(value) for value in values if not isinstance(value, Missing) and math.isfinite(value))
    largest = max(sizes, default=0.0) or 1.0
    if not 1e-7 < largest < 1e10:
        return fixed(None)
    return fixed(max(3 - math.floor(math.log10(largest)), 0))


def part(value: Any, name: str) -> Any:
    """A field of a result that may be missing."""
    return value if isinstance(value, Missing) else getattr(value, name)


def data_address(kind: str, data: bytes) -> str:
    """A picture as it goes inside the page."""
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"
