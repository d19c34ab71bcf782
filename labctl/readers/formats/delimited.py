"""Delimited text of any usual separator, decimal mark and header. The other text formats build on it."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from labctl.cells import BLANKS, find_separator, split
from labctl.readers.parsing.find_headings import HEAD_ROWS, Row, TableLayout, find_layout
from labctl.readers.parsing.number_rows import NumberRows, across
from labctl.readers.table import Lines, Table
from labctl.record.samples import Array

#: Text is parsed in pieces of this size, so that one odd line sends only its own piece the slow way.
PIECE = 250_000
#: Less than this is read sooner than pyarrow is imported.
SMALL = 100_000


def lines_from(text: str, at: int = 0) -> Iterator[str]:
    while at < len(text):
        end = text.find("\n", at)
        end = len(text) if end < 0 else end
        yield text[at:end]
        at = end + 1


def _unfolded(text: str) -> str:
    """A quoted cell that holds line breaks, put on one line. Empty lines keep the count."""
    if '"' not in text[:SMALL]:
        return text
    lines, changed = text[:SMALL].split("\n"), False
    for at, line in enumerate(lines):
        if line.count('"') % 2 and re.search(r'(^|[,;\t])"([^"]|"")*+$', line):
            for end in range(at + 2, min(at + 20, len(lines))):
                if (whole := " ".join(lines[at:end])).count('"') % 2 == 0:
                    if re.match(r'([^"]|"")*+"([,;\t]|$)', " ".join(lines[at + 1 : end])):
                        lines[at:end], changed = [whole] + [""] * (end - at - 1), True
                    break
    return "\n".join(lines) + text[SMALL:] if changed else text


def fitted(line: str, cells: int) -> list[str]:
    """A heading over columns that blanks separate, whose names may hold blanks too. If none fits, a title."""
    bare = line.strip().lstrip("#%").strip()
    ways = (split(bare, BLANKS), re.split(r"\s{2,}|\t", bare))
    return next((way for way in ways if len(way) == cells), [bare])


class DelimitedText:
    """A text file's separator and first rows, from which its format is told."""

    def __init__(self, text: str, separator: str | None = None) -> None:
        self.text = _unfolded(text)
        numbered = ((n, line) for n, line in enumerate(lines_from(self.text), 1) if line.strip())
        self._head, size = [], 0
        for item in islice(numbered, HEAD_ROWS):
            self._head.append(item)
            size += len(item[1])
            if size > 4 * SMALL and len(self._head) > 100:
                break
        self._later = [] if next(numbered, None) is None else self._sample()
        self.in_doubt = False
        if separator is None:
            lines = [line for _, line in self._head[:60] + self._head[60::10] + self._later[::4]]
            separator, self.in_doubt = find_separator(lines)
        self.separator = separator
        self.head = self._rows(self._head)
        # A program that separates with semicolons does so because its decimal mark is the comma.
        self.doubtful = "," if separator == ";" else ""

    def _sample(self) -> list[tuple[int, str]]:
        """Lines from all through the file, whose start may be nothing but zeros."""
        found, line, last = [], 1, 0
        for part in range(1, 41):
            at = self.text.rfind("\n", 0, max(len(self.text) * part // 40 - 300, 0)) + 1
            line, last = line + self.text.count("\n", last, at), at
            found += [
                row
                for row in enumerate(islice(lines_from(self.text, at), 5), line)
                if row[0] > self._head[-1][0]
            ]
        return found

    def _rows(self, lines: list[tuple[int, str]]) -> list[Row]:
        rows = ((n, split(line, self.separator)) for n, line in lines)
        return [row for row in rows if any(row[1])]

    def offset(self, line: int) -> int:
        at = 0
        for _ in range(line - 1):
            at = self.text.find("\n", at) + 1 or len(self.text)
        return at

    def line(self, number: int) -> str:
        return dict(self._head)[number]

    def row_starting(self, *words: str) -> int | None:
        """The place in `head` of the first row that begins with these cells."""
        wanted = [word.lower() for word in words]
        starts = ([cell.lower() for cell in cells[: len(words)]] for _, cells in self.head)
        return next((at for at, start in enumerate(starts) if start == wanted), None)

    def layout(self, skip: int = 0) -> TableLayout:
        """The layout of the table that begins at or after the given row of `head`."""
        head, later = self.head[skip:], self._rows(self._later)
        layout = find_layout(head, later, self.doubtful)
        if self.separator == BLANKS and layout.above:
            lines = dict(self._head)
            above = [(line, fitted(lines[line], layout.cells)) for line, _ in layout.above]
            layout = find_layout(above + head[len(above) :], later, self.doubtful)
        return layout

    def add_to(self, body: NumberRows, start: int, line: int, end: int | None = None) -> None:
        """Parse the text from offset `start`, which is on `line`."""
        end = len(self.text) if end is None else end
        while start < end:
            stop = self.text.find("\n", min(start + PIECE, end), end)
            stop = end if stop < 0 else stop
            lines = self.text[start:stop].split("\n")
            numbers = np.arange(line, line + len(lines))
            start, line = stop + 1, line + len(lines)
            if "" in lines:
                numbers, lines = numbers[[bool(text) for text in lines]], [text for text in lines if text]
            self._add_lines(body, lines, numbers)

    def _add_lines(self, body: NumberRows, lines: list[str], numbers: Lines) -> None:
        if len(self.text) > SMALL and len(lines) > 20:
            if _add_quickly(body, lines, numbers, self.separator):
                return
            if len(lines) > 1000:
                for at in range(0, len(lines), 400):
                    self._add_lines(body, lines[at : at + 400], numbers[at : at + 400])
                return
        body.add_rows(zip(numbers.tolist(), (split(text, self.separator) for text in lines), strict=True))

    def table(self, layout: TableLayout, name: str = "delimited text") -> Table:
        body = NumberRows(layout)
        self.add_to(body, self.offset(layout.start), layout.start)
        table = body.table()
        table.format = name
        return table


def floats(column: Any) -> Array:
    """A pyarrow column of doubles, with NaN for null. Its own `to_numpy` would import pandas."""
    parts: list[Array] = [np.empty(0)]
    for chunk in column.chunks:
        if len(chunk):
            valid, data = chunk.buffers()
            span = slice(chunk.offset, chunk.offset + len(chunk))
            values = np.frombuffer(data, np.float64, span.stop)[span]
            if chunk.null_count:
                values = np.where(
                    np.unpackbits(np.frombuffer(valid, np.uint8), bitorder="little")[span], values, np.nan
                )
            parts.append(values)
    return np.concatenate(parts)


def _add_quickly(body: NumberRows, lines: list[str], numbers: Lines, separator: str) -> bool:
    """Parse regular lines with pyarrow. False if any is not, and then nothing was added."""
    import pyarrow as pa
    from pyarrow import csv

    layout = body.layout
    if separator == BLANKS:
        lines, separator = ["\t".join(line.split()) for line in lines], "\t"
    names = [str(at) for at in range(layout.cells)]
    types = {name: pa.string() if int(name) in layout.text else pa.float64() for name in names}
    with suppress(pa.ArrowInvalid):
        parsed = csv.read_csv(
            pa.py_buffer("\n".join(lines).encode("utf-8", "replace")),
            csv.ReadOptions(column_names=names, use_threads=False),
            csv.ParseOptions(delimiter=separator),
            csv.ConvertOptions(column_types=types, null_values=[""], decimal_point=layout.mark),
        )
        beyond = parsed.columns[body.width :]
        if parsed.num_rows != len(lines) or any(column.null_count < len(lines) for column in beyond):
            return False
        absent = np.full(len(lines), np.nan)
        values = {at: floats(parsed.column(at)) if at < layout.cells else absent for at in body.numeric}
        if all(parsed.column(at).null_count for at in layout.core if at < layout.cells):
            return False  # there may be rows of separators alone
        texts = {
            at: [cell.strip() for cell in parsed.column(at).to_pylist()]
            if at < layout.cells
            else [""] * len(lines)
            for at in layout.text
        }
        body.add_columns(numbers, values, texts)
        return True
    return False


def read(text: DelimitedText) -> Table:
    if turned := across(text.head, text.doubtful):
        return turned
    table = text.table(text.layout())
    if text.in_doubt:
        table.warnings.append(
            'lines such as "1,5" were read as two whole numbers; if the comma marks decimals, add a heading'
        )
    return table
