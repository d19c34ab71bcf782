"""HBM catman's text and Excel exports: names, units, and then some thirty rows of settings."""

import re
from collections.abc import Sequence

from labctl.cells import headings, is_units_row
from labctl.readers.formats.delimited import DelimitedText
from labctl.readers.parsing.bad_values import blank_codes
from labctl.readers.parsing.find_headings import Row, TableLayout
from labctl.readers.table import Table

FORMAT = "HBM catman"
#: What catman writes for a channel that is overloaded or has no sensor.
NO_READING = -1_000_000.0


def is_catman(head: Sequence[Row]) -> bool:
    cells = [cell.lower() for _, row in head[:60] for cell in row[:3]]
    return any(cell.startswith(("hbm_catman", "catman ", "sensor t-id")) for cell in cells)


def mend(layout: TableLayout) -> TableLayout:
    """The settings hold rows of electrical units too; the channels' own are the first."""
    rows = [cells for _, cells in layout.above]
    stated = next((at for at in range(1, len(rows)) if is_units_row(rows[at])), None)
    if stated is not None:
        layout.headings = headings(rows[stated - 1], rows[stated], len(layout.headings))
        layout.warnings = []
    return layout


def finish(table: Table) -> Table:
    table.format = FORMAT
    blank_codes(table, NO_READING)
    return table


def read(text: DelimitedText) -> Table | None:
    if not is_catman(text.head):
        return None
    table = finish(text.table(mend(text.layout())))
    stated = re.search(r"(?m)^MAXLINES: *([0-9]{1,12})", text.text[:2000])
    if stated and int(stated[1]) != len(table):
        table.warnings.append(f"its header says that there are {stated[1]} rows, and {len(table)} were read")
    return table
