"""MTS Series 793 (MultiPurpose TestWare) files of titled blocks, and MTS TestSuite exports."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from labctl.cells import BLANKS, is_number, split
from labctl.errors import InputError
from labctl.readers.formats.delimited import DelimitedText, fitted, lines_from
from labctl.readers.parsing.find_headings import Row, find_layout
from labctl.readers.parsing.number_rows import NumberRows
from labctl.readers.table import Table, counted

# In any language, a block's title is followed by empty cells and then by the time.
_TITLE = re.compile(
    r'(?im)^"?(?:(?:Data|Cyclic) Acquisition"?(?:[\t,;]| *$| +Time:)|Datenerfassung\b'
    r'|[^\W\d][^\t,;\n]*+[\t,;]{3,}+"?\w+: ?"?[\t,;]"?[0-9])'
)


class _Block(NamedTuple):
    headings: list[Row]
    #: The line and offset at which its numbers begin, the offset at which they end, and how many lines.
    line: int
    start: int
    end: int
    size: int


def _heading(line: str, separator: str, cells: int) -> list[str]:
    found = fitted(line, cells) if separator == BLANKS else split(line, separator)
    return [" ".join(cell.split()) for cell in found]


def _blocks(text: DelimitedText) -> Iterator[_Block]:
    starts = [title.start() for title in _TITLE.finditer(text.text)]
    first, last = 1, 0
    headings: list[Row] = []
    for start, end in zip(starts, [*starts[1:], len(text.text)], strict=True):
        first, last, at = first + text.text.count("\n", last, start), start, start
        above: list[tuple[int, str]] = []
        for line, content in enumerate(islice(lines_from(text.text, start), 40), first):
            cells = split(content, text.separator)
            if at >= end:
                break
            if 2 * sum(map(is_number, cells)) > sum(map(bool, cells)):
                size = text.text[at:end].strip().count("\n") + 1
                own = [(n, _heading(words, text.separator, len(cells))) for n, words in above[-2:]]
                headings = own or headings  # a block may go on without repeating them
                yield _Block(headings, line, at, end, size)
                break
            if any(cells) and line > first and not cells[0].endswith(":"):
                above.append((line, content))
            at += len(content) + 1


def read_793(text: DelimitedText) -> Table | None:
    signed = text.text.lstrip('"\n').upper().startswith(("MTS793|", "MTS***|"))
    title = _TITLE.search(text.text, 0, 20_000)
    if not title or not (signed or re.search("(?i)acquisition|datenerfassung", title[0])):
        return None
    if title[0].lower().endswith(" time:") and text.separator != BLANKS:
        text = DelimitedText(text.text, BLANKS)  # short blocks hold too few numbers to show it
    kinds: dict[str, list[_Block]] = {}
    for block in _blocks(text):
        kinds.setdefault(str([list(filter(None, cells)) for _, cells in block.headings]), []).append(block)
    if not kinds:
        raise InputError("is an MTS 793 file with no rows of numbers")
    *others, main = sorted(kinds.values(), key=lambda blocks: sum(block.size for block in blocks))
    rows = [
        (line, split(content, text.separator))
        for block in main[:: len(main) // 20 + 1]
        for line, content in enumerate(
            islice(lines_from(text.text, block.start), min(block.size, 200)), block.line
        )
    ]
    stated = re.match(r"(?:[^|\n]*\|){5}([.,])\|", text.text)
    head = main[0].headings + [row for row in rows if any(row[1])]
    body = NumberRows(find_layout(head, (), stated[1] if stated else text.doubtful))
    for block in main:
        text.add_to(body, block.start, block.line, block.end)
    table = body.table()
    table.format = "MTS 793"
    table.warnings += [
        f"skipped {counted(sum(block.size for block in blocks), 'row')} in {counted(len(blocks), 'block')} "
        f"with other columns or units, from line {blocks[0].line}"
        for blocks in others
    ]
    return table


def read_testsuite(text: DelimitedText) -> Table | None:
    starts = {cells[0].partition(":")[0].lower() for _, cells in text.head[:8]}
    return text.table(text.layout(), "MTS TestSuite") if {"file path", "test run"} <= starts else None
