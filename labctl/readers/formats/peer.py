"""The PEER column database's layout: a title, the number of points, then displacement and force."""

import re

from labctl.cells import is_number, split_heading
from labctl.readers.formats.delimited import DelimitedText
from labctl.readers.table import Table


def read(text: DelimitedText) -> Table | None:
    if len(text.head) < 4:
        return None
    title, count, first = ([cell for cell in cells if cell] for _, cells in text.head[:3])
    if len(count) != 1 or not re.fullmatch("[1-9][0-9]{0,8}", count[0]) or all(map(is_number, title)):
        return None
    if len(first) < 2 or not all(map(is_number, first)):
        return None
    headed = len(title) == len(first) and any(split_heading(cell)[1] for cell in title[1:])
    if headed:
        return None
    table = text.table(text.layout(2), "PEER")
    if len(table) != int(count[0]):
        table.warnings.append(
            f"its second line says that there are {count[0]} points, and {len(table)} were read"
        )
    # The database's units are mm and kN, but a file in this layout does not say so.
    for item, name in zip(table.numeric, ("displacement", "force"), strict=False):
        item.name = name
    table.name = " ".join(text.line(text.head[0][0]).strip('\t ,;"').split())
    return table
