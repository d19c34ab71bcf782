"""Instron Bluehill and WaveMatrix exports. Both are plain tables, and neither is signed."""

import re

from labctl.readers.formats.delimited import DelimitedText
from labctl.readers.table import Table


def read(text: DelimitedText) -> Table | None:
    first = " ".join(text.head[0][1]).lower()
    if re.match(r"(total time|gesamtzeit)\b.*(total cycles|gesamtzyklen)", first):
        return text.table(text.layout(), "Instron WaveMatrix")
    # Bluehill puts a block of results first, and its units in brackets under the names.
    for at, (_, cells) in enumerate(text.head[2:200], 2):
        stated = [cell for cell in cells if cell]
        if stated[0] in ("(s)", "(sec)") and all(cell.startswith("(") for cell in stated):
            return text.table(text.layout(at - 1), "Instron Bluehill")
    return None
