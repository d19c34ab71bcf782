"""Streams an export into a workbook. Libraries take minutes over one test, or round its numbers."""

import math
import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np

from labctl.record.export_formats import Sheet
from labctl.record.export_rows import Cells, Heading

#: Excel's limits. A longer table goes on in "data 2", "data 3" and so on.
SHEET_ROWS, CELL_TEXT = 1_048_576, 32_767
_XML = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN, _RELATIONS = f"{_SCHEMAS}/spreadsheetml/2006/main", f"{_SCHEMAS}/officeDocument/2006/relationships"
_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_FROZEN = (
    '<sheetViews><sheetView workbookViewId="0"><pane ySplit="1" topLeftCell="A2" state="frozen"/>'
    "</sheetView></sheetViews>"
)
_UNFIT = re.compile(r"[\0-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def _letters(index: int) -> str:
    return (_letters(index // 26 - 1) if index >= 26 else "") + chr(65 + index % 26)


def _text(place: str, text: str) -> str:
    """An inline string, which is never taken for a formula."""
    safe = escape(_UNFIT.sub(lambda sign: f"_x{ord(sign[0]):04X}_", text[:CELL_TEXT]))
    return f'<c r="{place}" t="inlineStr"><is><t xml:space="preserve">{safe}</t></is></c>'


def _rows(pieces: Iterable[list[Cells]]) -> Iterator[str]:
    """Each row's XML, numbered within the sheet that it will fall in."""
    done = 0
    for piece in pieces:
        count = len(piece[0].values)
        lines = [str((done + at) % (SHEET_ROWS - 1) + 2) for at in range(count)]
        rows = [[f'<row r="{line}">'] for line in lines]
        for column, cells in enumerate(piece):
            letter = _letters(column)
            values = cells.values if isinstance(cells.values, list) else cells.values.tolist()
            for at in range(count) if cells.present is None else np.flatnonzero(cells.present).tolist():
                value = values[at]
                if isinstance(value, str):
                    rows[at].append(_text(letter + lines[at], value))
                elif math.isfinite(value):
                    rows[at].append(f'<c r="{letter}{lines[at]}"><v>{value!r}</v></c>')
                else:
                    rows[at].append(_text(letter + lines[at], "NaN"))
        done += count
        yield from ("".join(row) + "</row>" for row in rows)


def _widths(sheet: Sheet) -> str:
    columns = (
        f'<col min="{n}" max="{n}" width="{min(max(len(str(heading)) + 2, 12), 50)}" customWidth="1"/>'
        for n, heading in enumerate(sheet.headings, 1)
    )
    return f"<cols>{''.join(columns)}</cols>"


def _relations(targets: Iterable[tuple[str, str]]) -> str:
    items = "".join(
        f'<Relationship Id="rId{n}" Type="{_RELATIONS}/{kind}" Target="{target}"/>'
        for n, (kind, target) in enumerate(targets, 1)
    )
    return f'{_XML}<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{items}</Relationships>'


def write_xlsx(path: Path, sheets: Iterable[Sheet], about: dict[str, str]) -> None:
    facts = Sheet(
        "about",
        [Heading("labctl", text=True), Heading("export", text=True)],
        [[Cells(list(about)), Cells(list(about.values()))]],
    )
    names: list[str] = []
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        for sheet in chain(sheets, [facts]):
            head = "".join(_text(f"{_letters(at)}1", str(h)) for at, h in enumerate(sheet.headings))
            rows, part = _rows(sheet.pieces), 1
            while (first := next(rows, "")) or part == 1:
                names.append(sheet.name if part == 1 else f"{sheet.name} {part}")
                # Excel is fussy about Zip64. The sheet is written out first, to see whether it needs it.
                with tempfile.TemporaryFile(dir=path.parent) as file:
                    file.write(f'{_XML}<worksheet xmlns="{_MAIN}">{_FROZEN}{_widths(sheet)}'.encode())
                    file.write(f'<sheetData><row r="1">{head}</row>{first}'.encode())
                    rest = islice(rows, SHEET_ROWS - 2)
                    while text := "".join(islice(rest, 2000)):
                        file.write(text.encode())
                    file.write(b"</sheetData></worksheet>")
                    large = file.tell() > 2_000_000_000
                    file.seek(0)
                    with book.open(f"xl/worksheets/sheet{len(names)}.xml", "w", force_zip64=large) as member:
                        shutil.copyfileobj(file, member, 1 << 20)
                part += 1
        _write_index(book, names)


def _write_index(book: zipfile.ZipFile, names: list[str]) -> None:
    files = [f"worksheets/sheet{n}.xml" for n in range(1, len(names) + 1)]
    listed = "".join(f'<sheet name="{name}" sheetId="{n}" r:id="rId{n}"/>' for n, name in enumerate(names, 1))
    types = "".join(
        f'<Override PartName="/xl/{file}" ContentType="{_TYPE}.worksheet+xml"/>' for file in files
    )
    book.writestr(
        "[Content_Types].xml",
        f'{_XML}<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        f'<Override PartName="/xl/workbook.xml" ContentType="{_TYPE}.sheet.main+xml"/>{types}</Types>',
    )
    book.writestr("_rels/.rels", _relations([("officeDocument", "xl/workbook.xml")]))
    book.writestr("xl/_rels/workbook.xml.rels", _relations(("worksheet", file) for file in files))
    book.writestr(
        "xl/workbook.xml",
        f'{_XML}<workbook xmlns="{_MAIN}" xmlns:r="{_RELATIONS}"><bookViews><workbookView/></bookViews>'
        f"<sheets>{listed}</sheets></workbook>",
    )
