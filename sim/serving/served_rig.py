"""The user's rig file, with the served addresses in place of its own and all else as typed."""

import json
import re
from collections.abc import Iterator, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

from labctl.errors import InputError
from labctl.files import parse_toml
from labctl.rig.model import Rig

_STRING = r'''(?:"""(?s:.*?)"""|\'\'\'(?s:.*?)\'\'\'|"(?:[^"\\\n]|\\.)*"|'[^'\n]*')'''


def served_text(rig: Rig, addresses: Mapping[str, str]) -> str:
    text = rig.text
    for name, address in addresses.items():
        text = _with_value(text, ("instruments", name, "address"), address, rig.file)
    if sheet := parse_toml(text, rig.file).get("channel_sheet"):
        text = _with_value(text, ("channel_sheet",), str((Path(rig.file).parent / sheet).resolve()), rig.file)
    return text


def _with_value(text: str, keys: tuple[str, ...], value: str, file: str) -> str:
    """TOML can spell a key in many ways, so try each likely edit, and let the parser say which is right."""
    wanted = deepcopy(parse_toml(text, file))
    table: dict[str, Any] = wanted
    for key in keys[:-1]:
        table = table[key]
    table[keys[-1]] = value
    for edited in _edits(text, keys[-1], json.dumps(value, ensure_ascii=False)):
        try:
            if parse_toml(edited, file) == wanted:
                return edited
        except InputError:
            continue
    raise InputError(
        f'{file}: {".".join(keys)}: cannot be replaced as it is written; write {keys[-1]} = "..."'
    )


def _edits(text: str, key: str, literal: str) -> Iterator[str]:
    for match in re.finditer(rf"""{key}["']?[^\S\n]*=[^\S\n]*({_STRING})""", text):
        yield text[: match.start(1)] + literal + text[match.end(1) :]
    # An instrument with no address gets one before its driver: in an inline table, or on a line of its own.
    for match in re.finditer(r"""["']?driver["']?[^\S\n]*=""", text):
        before, after = text[: match.start()], text[match.start() :]
        yield f"{before}{key} = {literal}, {after}"
        yield f"{before}{key} = {literal}\n{before[before.rfind(chr(10)) + 1 :]}{after}"
