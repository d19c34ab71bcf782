"""How values are written out, wherever they go: a terminal, a figure, a file or JSON."""

import math
from typing import Any


def printable(text: str) -> str:
    """A user's text without control characters. A terminal would obey them, and SVG forbids them."""
    return "".join(character if character.isprintable() else " " for character in text)


def with_unit(name: str, unit: str | None) -> str:
    """A column's heading, such as `force [kN]`."""
    return f"{name} [{unit}]" if unit else name


def finite_or_none(value: Any) -> Any:
    """For JSON, which has no NaN and no infinity. It also looks inside lists and dictionaries."""
    if isinstance(value, dict):
        return {key: finite_or_none(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [finite_or_none(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
