"""A table from named arrays, however they are nested. MATLAB, HDF5 and JSON files all come to this.

A tree is a dictionary whose values are trees, numeric arrays, words, or lists of words.
"""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from labctl import units
from labctl.cells import is_number, is_unit, known_unit, split_heading
from labctl.errors import InputError, quoted
from labctl.readers.column_choice import Role, likeliest
from labctl.readers.parsing.find_headings import MISSING
from labctl.readers.table import Field, Table, counted
from labctl.sheets import MAX_COLUMNS

Tree = dict[str, Any]
MAX_NESTING, MAX_ARRAYS, MAX_NUMBERS = 32, 50_000, 200_000_000
_UNIT_KEY = re.compile(r"(?i)units?(_string)?")
_NAME_KEY = re.compile(r"(?i)name|label|title|signal_?name")
#: A key that says nothing of what an array holds, which then takes the name of what holds it.
_MERE_DATA = re.compile(r"(?i)data|values?|samples|readings")
_ROLE_UNITS: dict[Role, tuple[units.Dimension, ...]] = {
    "x": (units.LENGTH,),
    "y": (units.FORCE, units.MOMENT),
}


class _Series(NamedTuple):
    #: The keys of the trees that hold it.
    place: tuple[str, ...]
    field: Field


def check_size(arrays: int, numbers: int, depth: int) -> None:
    if depth > MAX_NESTING:
        raise InputError(f"nests deeper than the limit of {MAX_NESTING}")
    if arrays > MAX_ARRAYS or numbers > MAX_NUMBERS:
        raise InputError(
            f"holds more than the limit of {MAX_ARRAYS:,} arrays or {MAX_NUMBERS:,} numbers; "
            "save the test's columns in a file of their own"
        )


def from_list(items: list[Any]) -> Any:
    """A list of numbers, rows, words or records, as part of a tree. Its items are converted already."""
    if all(isinstance(item, str) for item in items):
        numbers = _numbers(items) if any(map(is_number, items)) else None
        return items if numbers is None else numbers
    if all(isinstance(item, dict) for item in items) and not any(map(_holds_arrays, items)):
        keys = dict.fromkeys(key for item in items for key in item)
        return {key: _numbers([item.get(key) for item in items]) for key in keys}
    numbers = _numbers(items)
    return {str(place): item for place, item in enumerate(items, 1)} if numbers is None else numbers


def _holds_arrays(tree: Tree) -> bool:
    return any(isinstance(value, dict) or np.size(value) > 1 for value in tree.values())


def _numbers(items: list[Any]) -> np.ndarray | None:
    """Numbers may be written as text, and a missing one as a word such as n/a."""
    items = [
        None if isinstance(item, str) and (not item or MISSING.fullmatch(item)) else item for item in items
    ]
    try:
        return np.array(items, dtype=float)
    except (TypeError, ValueError, OverflowError):
        return None


def table_of(tree: Tree, name: str) -> Table:
    """The longest arrays of one length that hold a loop, or else the longest. `name` is the format's."""
    groups: dict[int, list[_Series]] = {}
    for series in _series(tree, ()):
        groups.setdefault(len(series.field.values), []).append(series)
    if not groups:
        raise InputError("holds no arrays of numbers")

    def merit(length: int) -> tuple[bool, bool, int]:
        fields = [series.field for series in groups[length]]
        return bool(likeliest(fields, "x") and likeliest(fields, "y")), len(fields) > 1, length

    length = max(groups, key=merit)
    chosen = groups.pop(length)
    if len(chosen) > MAX_COLUMNS:
        raise InputError(f"has {len(chosen)} columns, and the limit is {MAX_COLUMNS}")
    table = Table([series.field for series in chosen], name)
    _units_by_kind(tree, chosen)
    names = Counter(series.field.name for series in chosen)
    for number, (place, item) in enumerate(chosen, 1):
        item.number = number
        if item.name and names[item.name] > 1:
            item.name = "/".join([*place, item.name])
    # A few numbers are settings, not readings.
    others = [
        series for size, group in groups.items() if size > min(length, 100) / 10 + 2 for series in group
    ]
    if others:
        shown = ", ".join(quoted("/".join([*place, item.name])) for place, item in others[:12])
        table.warnings.append(f"skipped {counted(len(others), 'array')} of another length: {shown}")
    return table


def _series(tree: Tree, place: tuple[str, ...]) -> Iterator[_Series]:
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _series(value, (*place, key))
        elif isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
            values = np.squeeze(value).astype(np.float64, copy=False)
            if values.ndim == 1 and len(values) > 1:
                yield _vector(tree, place, key, values)
            elif values.ndim == 2 and values.size:
                yield from _columns(tree, place, key, values)


def _word(tree: Tree, pattern: re.Pattern[str] | str) -> str:
    found = (value for key, value in tree.items() if isinstance(value, str) and re.fullmatch(pattern, key))
    return " ".join(next(found, "").split())


def _vector(tree: Tree, place: tuple[str, ...], key: str, values: np.ndarray) -> _Series:
    unit = _word(tree, rf"(?i){re.escape(key)}[ _]?units?")
    for other, value in tree.items():
        if _UNIT_KEY.fullmatch(other) and isinstance(value, dict):
            unit = unit or _word(value, f"(?i){re.escape(key)}")
    if _MERE_DATA.fullmatch(key) and place:
        unit = unit or _word(tree, _UNIT_KEY)
        key = _word(tree, _NAME_KEY) or place[-1]
        place = place[:-1]
    name, in_name = split_heading(key)
    if unit and in_name not in ("", unit):
        name = key
    return _Series(place, Field(0, name, unit.strip("[]") or in_name, values))


def _columns(tree: Tree, place: tuple[str, ...], key: str, values: np.ndarray) -> Iterator[_Series]:
    """A matrix's readings run along its longer side. A list of as many words beside it names them."""
    columns = values.T if values.shape[0] >= values.shape[1] else values
    if len(columns) > MAX_COLUMNS:
        return
    lists = {name: words for name, words in tree.items() if isinstance(words, list)}
    fitting = {name: words for name, words in lists.items() if len(words) == len(columns)}
    stated = next((words for name, words in fitting.items() if _UNIT_KEY.fullmatch(name)), None)
    naming = [name for name in fitting if not _UNIT_KEY.fullmatch(name)]
    # pandas keeps the names of block0_values in block0_items.
    naming.sort(key=lambda name: name.partition("_")[0] != key.partition("_")[0])
    for number, column in enumerate(columns):
        name, unit = split_heading(fitting[naming[0]][number]) if naming else ("", "")
        yield _Series((*place, key), Field(0, name, stated[number] if stated else unit, column))


def _units_by_kind(tree: Tree, chosen: list[_Series]) -> None:
    """A list of units beside the arrays need not be in their order, so each goes to the role that it fits."""
    for role, dimensions in _ROLE_UNITS.items():
        best = likeliest([series.field for series in chosen], role)
        for place, item in chosen:
            if item in best and not item.unit:
                listed = [(word, known_unit(word)) for word in _units_around(tree, place)]
                fitting = {word for word, unit in listed if unit and unit.dimension in dimensions}
                item.unit = fitting.pop() if len(fitting) == 1 else ""


def _units_around(tree: Tree, place: tuple[str, ...]) -> list[str]:
    """The units that are listed in the tree at `place`, or else in the nearest one that holds it."""
    found: list[str] = []
    for key in (*place, None):
        for name, value in tree.items():
            if _UNIT_KEY.fullmatch(name) and isinstance(value, list | dict):
                words = value.values() if isinstance(value, dict) else value
                found = [word for word in words if isinstance(word, str) and is_unit(word)]
        if key is None or not isinstance(tree[key], dict):
            break
        tree = tree[key]
    return found
