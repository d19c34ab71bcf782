"""Spreadsheets: .xlsx, .xls and .ods."""

import re
from contextlib import suppress

from labctl import sheets
from labctl.cells import is_number
from labctl.errors import InputError, quoted
from labctl.readers.column_choice import likeliest
from labctl.readers.formats import catman, own_exports
from labctl.readers.parsing.find_headings import HEAD_ROWS, Row, find_layout
from labctl.readers.parsing.number_rows import NumberRows, across
from labctl.readers.table import Table


def _table(cells: list[list[str]]) -> Table:
    rows: list[Row] = [(line, row) for line, row in enumerate(cells, 1) if any(row)]
    if turned := across(rows):
        return turned
    head = rows[:HEAD_ROWS]
    layout = find_layout(head, rows[HEAD_ROWS :: len(rows) // 200 + 1])
    body = NumberRows(catman.mend(layout) if catman.is_catman(head) else layout)
    for at in range(0, len(rows), 20_000):
        body.add_rows(row for row in rows[at : at + 20_000] if row[0] >= layout.start)
    table = body.table()
    table.format = "spreadsheet"
    return catman.finish(table) if catman.is_catman(head) else table


def read(data: bytes) -> Table:
    found = dict(sheets.workbook_sheets(data))
    if found.get("about", [])[:1] == [["labctl", "export"]] and "data" in found:
        parts = [rows for name, rows in found.items() if re.fullmatch(r"data( [0-9]+)?", name)]
        table = _table(parts[0][:1] + [row for rows in parts for row in rows[1:]])
        return own_exports.described(table, {row[0]: row[1] for row in found["about"]})
    filled = {name: rows for name, rows in found.items() if any(any(map(is_number, row)) for row in rows)}
    if not filled:
        raise InputError("holds no rows of numbers")
    largest = max(filled, key=lambda name: len(filled[name]))
    tables = {largest: _table(filled[largest])}
    for name in filled.keys() - {largest}:
        with suppress(InputError):
            tables[name] = _table(filled[name])

    def merit(name: str) -> tuple[bool, int]:
        fields = tables[name].numeric
        return bool(likeliest(fields, "x") and likeliest(fields, "y")) and len(tables[name]) > 20, len(
            tables[name]
        )

    best = max((name for name in filled if name in tables), key=merit)
    if others := [quoted(name) for name in filled if name != best]:
        tables[best].warnings.append(
            f"read the sheet {quoted(best)}; to read {' or '.join(others[:8])}, save it as a file of its own"
        )
    return tables[best]
