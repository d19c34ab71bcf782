"""LabVIEW measurement files (.lvm)."""

import re

import numpy as np

from labctl.cells import headings, number
from labctl.errors import InputError
from labctl.readers.formats.delimited import DelimitedText
from labctl.readers.table import Table


def _one_segment(text: DelimitedText) -> tuple[DelimitedText, bool]:
    """The text with the headers of later segments emptied, and whether there were any."""
    gap = re.escape(text.separator)
    headers = list(re.finditer(rf"(?m)^Channels{gap}.*\n(?:.*\n){{1,20}}?X_Value\b.*", text.text))
    later = headers[1:]

    def columns(header: re.Match[str]) -> list[str]:
        return re.findall(r"(?m)^(?:X_Value|Y_Unit_Label).*", header[0])

    parts, at = [], 0
    for header in later:
        if columns(header) != columns(headers[0]):
            line = text.text.count("\n", 0, header.start()) + 1
            raise InputError(
                f"line {line}: a segment begins with other channels or units; save it separately"
            )
        parts += [text.text[at : header.start()], "\n" * header[0].count("\n")]
        at = header.end()
    return (DelimitedText("".join(parts) + text.text[at:], text.separator), True) if later else (text, False)


def read(text: DelimitedText) -> Table | None:
    if text.row_starting("LabVIEW Measurement") != 0:
        return None
    text, segmented = _one_segment(text)
    names = text.row_starting("X_Value")
    if names is None:
        raise InputError("is a LabVIEW measurement file with no X_Value row of channel names")
    settings = {cells[0].lower(): ["", *cells[1:], ""] for _, cells in text.head[:names]}

    def setting(key: str) -> str:
        return settings.get(key, ["", ""])[1]

    text.doubtful = setting("decimal_separator") or text.doubtful
    layout = text.layout(names)
    layout.headings = headings(text.head[names][1], settings.get("y_unit_label", []), len(layout.headings))
    table = text.table(layout, "LabVIEW")
    table.fields = [
        item
        for item in table.fields
        if item.name.lower() not in ("x_value", "comment") or item.text or not np.isnan(item.values).all()
    ]
    if setting("x_dimension").lower() == "time":
        own = [item for item in table.numeric if item.name.lower() == "x_value"]
        for item in own:
            item.unit = setting("x_unit_label") or "s"
        start, step = (number(setting(key), layout.mark) for key in ("x0", "delta_x"))
        one_rate = len(set(filter(None, settings.get("delta_x", [])))) == 1
        if not own and not one_rate and step:
            table.warnings.append(
                "its channels have different sampling rates, so their rows are not at the same times"
            )
        elif not own and not segmented and start is not None and step:
            table.time = start + step * np.arange(len(table), dtype=float)
    return table
