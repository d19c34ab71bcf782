"""Keysight BenchLink Data Logger exports, whose table of channels also has rows that begin with a number."""

from labctl.readers.formats.delimited import DelimitedText
from labctl.readers.table import Table


def read(text: DelimitedText) -> Table | None:
    names = text.row_starting("Scan", "Time")
    if names is None or text.row_starting("Total Channels:") is None:
        return None
    return text.table(text.layout(names), "Keysight BenchLink")
