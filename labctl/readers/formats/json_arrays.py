"""JSON: arrays under their names, a list of rows or of records, or one record a line."""

import json
import re
from typing import Any

from labctl.errors import InputError
from labctl.readers.parsing import named_arrays
from labctl.readers.table import Table

MAX_CHARACTERS = 200_000_000
#: A text table may begin with a bracket too, as in `[s] [mm]` or `[1] Time`.
_START = re.compile(
    r'\s*((//|```).*\s*)?(\{\s*("[^"\n]*"\s*:|\})|\[\s*([\[{"]|[-0-9][-+0-9.eE]*\s*,|\]\s*$))'
)


def read(text: str) -> Table | None:
    if not _START.match(text):
        return None
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"is JSON, and larger than the limit of {MAX_CHARACTERS / 1e6:g} MB; save it as CSV")
    try:
        document = _parse(text)
    except RecursionError:
        raise InputError(f"nests deeper than the limit of {named_arrays.MAX_NESTING}") from None
    except ValueError as error:
        raise InputError(f"is not valid JSON: {error}; it may be cut short, or hold a comment") from None
    tree = _tree(document, 0)
    return named_arrays.table_of(tree if isinstance(tree, dict) else {"": tree}, "JSON")


def _parse(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
    lines = (line for line in text.split("\n") if line.strip())
    return json.loads(f"[{','.join(lines)}]")


def _tree(value: Any, depth: int) -> Any:
    if not isinstance(value, dict | list):
        return value
    named_arrays.check_size(0, 0, depth)
    # pandas writes a column as an object whose keys are the rows' numbers.
    if isinstance(value, dict) and len(value) > 1 and all(key.isdecimal() for key in value):
        value = list(value.values())
    if isinstance(value, dict):
        return {key: _tree(item, depth + 1) for key, item in value.items()}
    return named_arrays.from_list([_tree(item, depth + 1) for item in value])
