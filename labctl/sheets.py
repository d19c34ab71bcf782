"""Reads a small spreadsheet or text table: as cells, or strictly as columns of numbers."""

import csv
import io
import math
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from labctl.cells import (
    BLANKS,
    EITHER_WAY,
    ORDINARY,
    decimal_mark,
    find_separator,
    headings,
    is_unit,
    is_units_row,
    number,
    split,
    split_heading,
)
from labctl.errors import InputError, quoted
from labctl.files import blaming, decode, noting, read_bytes

MAX_BYTES = 20_000_000
MAX_COLUMNS = 5000
#: Of a sheet's used range, and of a workbook's unpacked bytes.
MAX_CELLS, MAX_UNPACKED = 60_000_000, 2_000_000_000
WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class NumberColumn(NamedTuple):
    name: str
    #: As stated, or "".
    unit: str
    values: list[float]


def decode_table(data: bytes, notes: list[str] | None = None) -> str:
    """Like `decode`, but it forgives stray NUL bytes, and refuses what is not text."""
    start = data[:200].rstrip(b"\0")
    if 0 in data[:200] and start.count(0) * 10 < len(start) and start[:2] not in (b"\xff\xfe", b"\xfe\xff"):
        data = data.rstrip(b"\0").replace(b"\0", b"?")  # stray bytes, too few to be UTF-16
    text = decode(data.replace(b"\r\r\n", b"\n"), notes).rstrip("\0")
    if len(re.findall(r"[\0-\x08\x0e-\x19]", text[:4000])) > 3:
        raise InputError(
            "this is not a text table, and not any other format that labctl reads; save it as CSV"
        )
    return text


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return str(value).lower() if isinstance(value, bool) else str(value).strip()


def _check_workbook(data: bytes) -> None:
    """The library holds a sheet's whole used range in memory, so its size is checked first."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(item.file_size for item in archive.infolist()) > MAX_UNPACKED:
            raise InputError(f"unpacks to more than the limit of {MAX_UNPACKED / 1e9:g} GB; save it as CSV")
        for name in archive.namelist():
            with archive.open(name) as part:
                used = re.search(rb'<dimension ref="(?:\w+:)?([A-Z]{1,3})([0-9]{1,8})"', part.read(4000))
            across = sum((letter - 64) * 26**n for n, letter in enumerate(used[1][::-1])) if used else 0
            if used and across * int(used[2]) > MAX_CELLS:
                raise InputError(
                    f"a sheet reaches to cell {(used[1] + used[2]).decode()}, past the limit of "
                    f"{MAX_CELLS:,} cells; delete stray cells, or save it as CSV"
                )


def workbook_sheets(data: bytes) -> Iterator[tuple[str, list[list[str]]]]:
    """Each visible sheet's name and cells, from A1."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        if data.startswith(b"PK"):
            _check_workbook(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for sheet in book.sheets_metadata:
            if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet:
                rows = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
                yield sheet.name, [[_cell_text(value) for value in row] for row in rows]
    except InputError:
        raise
    except Exception as error:  # the zip and workbook libraries raise many unrelated types
        raise InputError(f"cannot be read as a workbook ({error}); save it again, or as CSV") from None


def _cells(data: bytes, notes: list[str] | None = None) -> tuple[list[list[str]], bool]:
    if data.startswith(WORKBOOK_MARKS):
        return next((rows for _, rows in workbook_sheets(data) if any(map(any, rows))), []), False
    lines = decode_table(data, notes).split("\n")
    separator, in_doubt = find_separator(lines[:300] + lines[300 :: len(lines) // 300 + 1])
    if lines[0].lstrip('"').lower().startswith("sep="):
        lines[0] = ""
    if separator == BLANKS:
        return [split(line, separator) for line in lines], False
    rows: list[list[str]] = []
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            if any(cell.count("\n") > 20 for cell in row) or (
                reader.line_num == len(lines) and row and "\n" in row[-1]
            ):
                raise csv.Error("a quotation mark is never closed; add the closing mark")
            rows.append([cell.strip() for cell in row])
            rows += [[] for _ in range(reader.line_num - len(rows))]
    except csv.Error as error:
        raise InputError(f"line {len(rows) + 1}: {error}") from None
    return rows, in_doubt


def read_cells(path: str | Path) -> list[list[str]]:
    """A small text table, or a workbook's first sheet that is not empty. Row n is line n + 1."""
    data = read_bytes(Path(path), MAX_BYTES)
    with noting(path) as notes:
        rows = _cells(data, notes)[0]
    while rows and not any(rows[-1]):
        rows.pop()
    return rows


def _begins_numbers(cells: Sequence[str]) -> bool:
    """A slip such as `1O` or `#N/A` at the top must be refused, not passed over as a title."""
    first = next(cell for cell in cells if cell)
    slip = re.match(r"(?i)(nan|n/?a|[-+]?inf|#[a-z/]+[0!?]*)$|[-+−.,]*[0-9](?!.*[^\W\d]{3})", first)
    return slip is not None


def _shows_percent(data: bytes) -> bool:
    with suppress(zipfile.BadZipFile, KeyError), zipfile.ZipFile(io.BytesIO(data)) as archive:
        styles = archive.read("xl/styles.xml")
        return re.search(rb'<xf [^>]*numFmtId="(9|10)"|formatCode="[^"]*0%', styles) is not None
    return False


def read_numbers(path: str | Path) -> list[NumberColumn]:
    """Columns of numbers that may move an actuator: whatever is in doubt is refused, with its line."""
    data = read_bytes(Path(path), MAX_BYTES)
    with blaming(path):
        cells, in_doubt = _cells(data)
        rows = [(line, row) for line, row in enumerate(cells, 1) if any(row)]
        start = next((at for at, (_, row) in enumerate(rows) if _begins_numbers(row)), None)
        if start is None:
            raise InputError("holds no numbers; write one row for each, under an optional heading")
        above, body = rows[:start], rows[start:]
        if in_doubt:
            raise InputError(
                f"line {body[0][0]}: {quoted(','.join(body[0][1]))} could be two numbers, or one with a "
                "decimal comma; add a heading for each column"
            )
        if len(rows) == 1:
            body = [(rows[0][0], [cell]) for cell in "\0".join(rows[0][1]).strip("\0").split("\0")]
        used = sorted({at for _, row in body for at, cell in enumerate(row) if cell})
        if len(used) > MAX_COLUMNS:
            raise InputError(f"has more than the limit of {MAX_COLUMNS} columns")
        named = _number_headings(above, used)
        used = [at for at in used if not _is_remarks(named[at], (row[at : at + 1] for _, row in body))]
        if any(unit == "%" for _, unit in named) and _shows_percent(data):
            raise InputError(
                "has cells formatted as percentages under a heading in %; format them as numbers"
            )
        first = rows[start - 1][0] + 1 if start and named[used[0]][1] else body[0][0]
        holes = set(range(first, body[-1][0])) - {line for line, _ in body}
        if holes and len(used) == 1 and data.startswith(WORKBOOK_MARKS):
            # A formula's error reads as an empty cell, so in a workbook this may be a lost number.
            raise InputError(
                f"row {min(holes)}: is empty, or an error; fill in the number, or delete the row"
            )
        mark = decimal_mark(body)
        columns = [NumberColumn(*named[at], []) for at in used]
        for line, row in body:
            for at, column in zip(used, columns, strict=True):
                column.values.append(_strict(row[at] if at < len(row) else "", mark, line, at))
    return columns


def _is_remarks(heading: tuple[str, str], cells: Iterable[list[str]]) -> bool:
    return bool(heading[0]) and not heading[1] and not any(any(c) and _begins_numbers(c) for c in cells)


def _number_headings(above: list[tuple[int, list[str]]], used: list[int]) -> list[tuple[str, str]]:
    width = used[-1] + 1
    stated = above.pop()[1] if above and is_units_row(above[-1][1]) else []
    line, names = above.pop() if above else (0, [])
    if sum(map(bool, names)) == 1 and len(used) > 2:
        names = []  # a title
    elif len(used) > 1 and names and sum(map(bool, names)) < len(used) and split_heading(names[0])[1]:
        raise InputError(
            f"line {line}: has fewer headings than there are columns of numbers; give each column a heading"
        )
    named = headings(names, stated, max(width, len(names)))
    if any(unit and at not in used for at, (_, unit) in enumerate(named)) and len(names) > 1:
        raise InputError(f"line {line}: names a column that has no numbers; fill it in, or remove it")
    earlier = headings(above[-1][1], [], width) if above else []
    if not any(unit for _, unit in named) and any(is_unit(unit) for _, unit in earlier):
        raise InputError(
            f"line {line}: {quoted(' '.join(names))} is not a number; correct it, or delete the line"
        )
    return named


def _strict(cell: str, mark: str, line: int, at: int) -> float:
    if mark == "." and ORDINARY.fullmatch(cell):
        return float(cell)
    place = f"line {line}, column {at + 1}"
    if not cell:
        raise InputError(f"{place}: is empty; fill in the number, or delete the row")
    if EITHER_WAY.fullmatch(cell) and mark not in cell:
        raise InputError(
            f"{place}: {quoted(cell)} has a separator that could mark decimals or thousands; "
            "write the number without a thousands separator"
        )
    value = None if " " in cell else number(cell, mark)
    if value is None or not math.isfinite(value):
        raise InputError(
            f"{place}: {quoted(cell)} is not a number; write one such as -1.5, with any unit in the heading"
        )
    return value
