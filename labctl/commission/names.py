"""Channels as the operator names them, and a channel's keys as a rig file writes them."""

import json
from collections.abc import Collection, Iterable, Mapping
from fnmatch import fnmatchcase
from typing import Any

from labctl.errors import InputError, quoted, suggest


def choose_channels(
    patterns: Iterable[str], measured: Collection[str], others: Collection[str] = ()
) -> list[str]:
    """The measured channels that these names, or patterns such as `hoop_*`, stand for; each one once."""
    chosen: list[str] = []
    for pattern in patterns:
        found = [name for name in measured if fnmatchcase(name, pattern[:200])]
        if not found and pattern in others:
            raise InputError(
                f"{pattern} is not measured by a sensor, so it has no calibration; name a measured channel"
            )
        if not found:
            raise InputError(f"there is no channel {quoted(pattern)}; {suggest(pattern, measured)}")
        chosen += found
    return list(dict.fromkeys(chosen))


def toml_value(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)  # for text, numbers and lists of them, the two agree


def rig_line(name: str, keys: Mapping[str, Any]) -> str:
    inside = ", ".join(f"{key} = {toml_value(value)}" for key, value in keys.items())
    return f"{name if name.isascii() else toml_value(name)} = {{ {inside} }}"
