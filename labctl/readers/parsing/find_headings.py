"""Finds the headings and the numbers in rows of cells, whether from text or from a sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from labctl import sheets
from labctl.cells import decimal_mark, headings, is_number, is_units_row
from labctl.errors import InputError
from labctl.readers.table import counted

#: A line's number, and its cells.
Row = tuple[int, list[str]]
#: The numbers must begin within this many rows that are not empty.
HEAD_ROWS = 1000
MISSING = re.compile(r"(?i)[-+]?(nan|inf|infinity|1[.,]#\w+)|n/?a|null|none|#[a-z/]+[0!?]*|-+")
_NEGATIVE = re.compile(r"\(([0-9,.]*[0-9])\)|([0-9][0-9,.]*)-")
_CHANNEL_CODE = re.compile(r"(?i)(ch|ai|channel|kanal)[ _.#-]*[0-9]+|on|off|")
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．－＋", "0123456789.-+")


@dataclass
class TableLayout:
    #: The rows above the numbers, and the line on which those begin.
    above: list[Row]
    start: int
    headings: list[tuple[str, str]]
    #: Columns that have a number in a typical row, and those that hold text.
    core: list[int]
    text: set[int]
    #: The cells in a typical row, with any empty ones at its end.
    cells: int
    mark: str = "."
    warnings: list[str] = field(default_factory=list)


def plain_number(cell: str) -> str:
    """A number in full-width digits, or negative as accounts write it, in the usual form."""
    cell = cell if cell.isascii() else cell.translate(_FULL_WIDTH)
    if cell[-1:] in (")", "-") and (match := _NEGATIVE.fullmatch(cell)):
        return f"-{match[1] or match[2]}"
    return cell


def kinds_of(cells: Sequence[str]) -> str:
    """A letter a cell: number, missing, empty or text."""
    if len(cells) > 1 and list(cells[:3]) == ["(1)", "(2)", "(3)"][: len(cells)]:
        return "t" * len(cells)  # the columns' own numbers, as a thesis's table has them
    return "".join(
        "e" if not cell else "n" if is_number(cell) else "m" if MISSING.fullmatch(cell) else "t"
        for cell in map(plain_number, cells)
    )


def find_layout(head: Sequence[Row], later: Sequence[Row] = (), doubtful: str = "") -> TableLayout:
    """From a table's first rows that are not empty, and a sample of later ones."""
    rows = [*head, *later]
    kinds = [kinds_of(cells) for _, cells in rows]
    weight: Counter[tuple[int, ...]] = Counter()
    for kind, count in Counter(kinds).items():
        if "n" in kind:
            places = tuple(at for at, letter in enumerate(kind) if letter in "nm")
            # A row of settings, such as "Diameter, 6.97, mm", counts for less than one of numbers alone.
            weight[places] += count * len(places) * (1 if "t" in kind else 4)
    if not weight:
        raise InputError("holds no rows of numbers")
    core = list(max(weight, key=weight.__getitem__))
    shapes = ["".join(kind[at] if at < len(kind) else "x" for at in core) for kind in kinds]
    start = _first_row(shapes[: len(head)])
    body = [at for at in range(start, len(rows)) if "n" in shapes[at] and "t" not in shapes[at]]
    names, stated, warnings = _heading_rows(head[:start], shapes[:start], core)
    widths = Counter(len(kinds[at].rstrip("e")) for at in body)
    usual = max(size for size, count in widths.items() if count * 2 >= max(widths.values()))
    width = max(len(kinds_of(names).rstrip("e")), usual, core[-1] + 1)
    if not names or len(names) == len(rows[body[0]][1]):
        width = max(width, min(max(widths), len(rows[body[0]][1])))
    if width > sheets.MAX_COLUMNS:
        raise InputError(f"has {width} columns, and the limit is {sheets.MAX_COLUMNS}")
    tally = Counter(pair for at in body for pair in enumerate(kinds[at]))
    return TableLayout(
        above=list(head[:start]),
        start=head[start][0],
        headings=headings(names, stated, width),
        core=core,
        text={at for at in range(width) if tally[at, "t"] > tally[at, "n"]},
        cells=Counter(len(kinds[at]) for at in body).most_common(1)[0][0],
        mark=decimal_mark((rows[at] for at in body), doubtful),
        warnings=warnings,
    )


def _first_row(shapes: Sequence[str]) -> int:
    whole = [at for at, shape in enumerate(shapes) if "n" in shape and not set(shape) & set("tx")]
    if not whole:
        raise InputError(f"has no rows of numbers within its first {HEAD_ROWS} lines")
    # A few numbers above the headings are settings, not the start of the data.
    heading = next((at for at in range(whole[0], len(shapes)) if set(shapes[at]) == {"t"}), None)
    start = whole[0]
    if heading is not None and "t" * len(shapes[0]) not in shapes[:start]:
        before = sum(at < heading for at in whole)
        if before <= 2 and before < len(whole) - before:
            start = whole[before]
    elif heading is not None and len(shapes[0]) == 1 and len(whole) > 2 and whole[1] > heading:
        start = whole[1]
    while start and shapes[start - 1][0] in "nm" and "x" not in shapes[start - 1]:
        start -= 1
    return start


def _heading_rows(
    above: Sequence[Row], shapes: Sequence[str], core: list[int]
) -> tuple[list[str], list[str], list[str]]:
    """The row of names, the row of units, and a word on any numbers passed over."""
    block: list[int] = []
    for at in reversed(range(len(above))):
        shape, cells = shapes[at], above[at][1]
        units_row = "t" in shape and is_units_row(cells)
        # pandas leaves the name of its index column empty.
        filled = shape[1:].count("e") * 2 < len(core) - (len(core) == 2)
        # Columns of working beside the readings often have no names at all.
        named_below = any("n" not in shapes[row] and not is_units_row(above[row][1]) for row in block)
        nearest = at == len(above) - 1 - len(block) and not named_below
        sparse = nearest and shape.count("t") > 1 and "n" not in shape
        if units_row or ("t" in shape and "x" not in shape and (filled or sparse)):
            block.append(at)
        elif block or (len(above) - at > 3):
            break
    stated = next((at for at in block if is_units_row(above[at][1])), None)
    higher = [at for at in block if stated is None or at < stated]
    worded = [at for at in higher[:2] if "n" not in shapes[at]]
    if not worded and stated is not None:
        # A logger's settings stand between its names and its units, and so may its own codes for channels.
        worded = [at for at in higher if "n" not in shapes[at]]
        worded.sort(key=lambda at: all(map(_CHANNEL_CODE.fullmatch, above[at][1][1:])))
    named = next(iter(worded or higher), None)
    if stated is None and len(worded) == 2:
        # Names with units, over a row of remarks.
        lower, upper = (any(unit for _, unit in headings(above[at][1], [], core[-1] + 1)) for at in worded)
        named = worded[1] if upper and not lower and len(core) > 1 else named
    first = min((at for at in (named, stated) if at is not None), default=0)
    passed = [
        above[at][0]
        for at, shape in enumerate(shapes)
        if "n" in shape and at != named and (set(shape) == {"n"} or (at > first and block and stated is None))
    ]
    warnings = (
        [f"skipped {counted(len(passed), 'row')} of numbers above the data, from line {passed[0]}"]
        if passed
        else []
    )
    if named is not None and stated is None and "n" in shapes[named]:
        warnings.append(f"line {above[named][0]} holds numbers among text, and was taken for the headings")
    elif named is None and above and shapes[-1].startswith("tt") and "x" in shapes[-1]:
        warnings.append(
            f"line {above[-1][0]} has fewer cells than the rows below, and was not taken for their headings; "
            "if the numbers hold commas, save the file with another separator"
        )
    return [] if named is None else above[named][1], [] if stated is None else above[stated][1], warnings
