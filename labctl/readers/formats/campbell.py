"""Campbell Scientific TOA5: rows for the logger, the names, the units and the processing."""

from labctl.errors import InputError
from labctl.readers.formats.delimited import DelimitedText
from labctl.readers.table import Table


def read(text: DelimitedText) -> Table | None:
    if text.row_starting("TOA5") != 0:
        return None
    if len(text.head) < 4:
        raise InputError("is a TOA5 file with no rows of numbers")
    (line, names), (below, stated) = text.head[1:3]
    # TS and RN only mark the time stamp and the record number. A row of units may be all empty.
    stated = ["" if unit in ("TS", "RN") else unit for unit in stated] if below == line + 1 else []
    layout = text.layout(1)
    padding = [""] * len(layout.headings)
    layout.headings = list(zip(names + padding, stated + padding, strict=False))[: len(padding)]
    return text.table(layout, "Campbell TOA5")
