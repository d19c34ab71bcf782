"""A rig's `channel_sheet`: one row a channel, under headings that are the keys of `[channels]`."""

import re
from pathlib import Path
from typing import Any

from labctl import sheets, units
from labctl.cells import decimal_mark, is_number, number
from labctl.errors import InputError, quoted, suggest
from labctl.files import blaming
from labctl.rig.channels import ChannelTable
from labctl.rig.tables import MAX_CHANNELS

_KEYS = ("name", *ChannelTable.model_fields)
_WORDS = ("name", "input", "bridge", "unit")
_LISTS = ("polynomial", "table", "range")
#: For people only.
_REMARKS = ("note", "notes", "comment", "comments", "description", "location", "remark", "remarks")
_TRUTH = {
    **dict.fromkeys(("true", "yes", "wahr", "verdadero", "vrai"), True),
    **dict.fromkeys(("false", "no", "falsch", "falso", "faux"), False),
}
_LEADING_NUMBER = re.compile(r"[-+−]?[0-9.,]*[0-9](?:[eE][-+]?[0-9]+)?")


def _heading(cell: str) -> tuple[str, str]:
    match = re.fullmatch(r"([^(\[]*)[(\[](.*)[)\]]", cell, re.DOTALL)
    name, unit = (match[1], match[2].strip()) if match else (cell, "")
    key = re.sub(r"[\s_-]+", "_", name.strip().lower())
    return {"gage_factor": "gauge_factor", "gage_resistance": "gauge_resistance"}.get(key, key), unit


def _columns(cells: list[str]) -> list[tuple[str, str]]:
    columns = [_heading(cell) for cell in cells]
    keys = [key for key, _ in columns]
    for cell, key in zip(cells, keys, strict=True):
        if key and key not in _KEYS and key not in _REMARKS:
            raise InputError(f"{quoted(cell)} is not a channel's key; {suggest(key, [*_KEYS, 'note'])}")
        if key in _KEYS and keys.count(key) > 1:
            raise InputError(f"two columns are headed {key}; remove one")
    return columns


def _quantity(cell: str, unit: str, mark: str) -> str | float:
    """A cell as the rig file would have it. A bare number takes its column's unit."""
    match = _LEADING_NUMBER.match(cell)
    if not match:
        return cell
    digits, rest = match[0].replace("−", "-"), cell[match.end() :]
    if "," in digits and mark == "," and "." not in digits:
        digits = digits.replace(",", ".")
    elif "," in digits or (mark == "," and re.fullmatch(r"[-+]?[1-9][0-9]{0,2}\.[0-9]{3}", digits)):
        raise units.comma_error(cell)
    if rest:
        return digits + rest
    value = number(digits)
    return (
        f"{digits} {unit}"
        if unit not in ("", "-", "1")
        else value
        if value and abs(value) < 1e300
        else digits
    )


def _items(cell: str, key: str, unit: str, mark: str) -> list[Any]:
    """A list, with `;` between its items, or written as in the rig file."""
    parts = re.split(r";|\n|,(?![0-9])|(?<![0-9]),| to ", re.sub(r"[\[\]\"']", " ", cell))
    items = [_quantity(part.strip(), unit, mark) for part in parts if part.strip()]
    return [items[at : at + 2] for at in range(0, len(items), 2)] if key == "table" else items


def _value(key: str, unit: str, cell: str, mark: str) -> Any:
    if key == "name" and not re.fullmatch(r"[^\W\d]\w{0,63}", cell):
        raise InputError(f"{quoted(cell)} cannot be a name; use letters, digits and _, with a letter first")
    if key in _WORDS:
        return cell.lower() if key == "bridge" else cell
    if key == "zero" and cell.lower() in _TRUTH:
        return _TRUTH[cell.lower()]
    if key == "zero" and not unit and is_number(cell):
        raise InputError(
            f'{quoted(cell)} is not understood; write true, false, or a raw reading such as "0.5 V"'
        )
    return _items(cell, key, unit, mark) if key in _LISTS else _quantity(cell, unit, mark)


def read_channel_sheet(path: str | Path) -> list[dict[str, Any]]:
    """Each channel's `name` and keys, as they would stand in the rig file."""
    rows = [(line, cells) for line, cells in enumerate(sheets.read_cells(path), 1) if any(cells)]
    with blaming(path):
        headed = (at for at, row in enumerate(rows) if {"name", "input"} <= {_heading(c)[0] for c in row[1]})
        if (top := next(headed, None)) is None:
            raise InputError('has no row of headings; it needs "name" and "input", and a column for each key')
        with blaming(f"line {rows[top][0]}"):
            columns = _columns(rows[top][1])
        body = [row for row in rows[top + 1 :] if not row[1][0].startswith("#")]
        if not 0 < len(body) <= MAX_CHANNELS:
            raise InputError(
                f"has {len(body)} rows under its headings; a rig has 1 to {MAX_CHANNELS} channels"
            )
        numeric = [at for at, (key, _) in enumerate(columns) if key in _KEYS and key not in _WORDS]
        numbers = [
            (line, [m[0] for at in numeric if at < len(cells) and (m := _LEADING_NUMBER.match(cells[at]))])
            for line, cells in body
        ]
        commas = [(line, [text for text in found if "," in text]) for line, found in numbers]
        mark = decimal_mark(commas)
        return [_channel(line, cells, columns, mark) for line, cells in body]


def _channel(line: int, cells: list[str], columns: list[tuple[str, str]], mark: str) -> dict[str, Any]:
    channel = {}
    for at, cell in enumerate(cells):
        key, unit = columns[at] if at < len(columns) else ("", "")
        if cell and not key:
            raise InputError(
                f"line {line}: {quoted(cell)} is under no heading; move it, or give its column a heading"
            )
        if cell and key in _KEYS:
            with blaming(f"line {line}", key):
                channel[key] = _value(key, unit, cell, mark)
    if "name" not in channel:
        raise InputError(f"line {line}: has no name; give the channel one")
    return channel
