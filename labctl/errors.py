"""The errors that labctl raises on purpose. Any other exception is a bug."""

import re
import unicodedata
from collections.abc import Iterable

from labctl.output_text import printable

#: What a Chinese, Japanese or Korean keyboard types in place of plain letters, digits, signs and the space.
FULL_WIDTH = re.compile(r"[\uff01-\uff5e\u3000]")
NOT_FULL_WIDTH = "use plain (half-width) characters, not full-width ones"


class LabctlError(Exception):
    """Base of labctl's own errors. The message is written for the user."""


class InputError(LabctlError, ValueError):
    """A file, flag or command was refused, and nothing moved."""


class InstrumentError(LabctlError):
    """An instrument is missing, silent, or answered something that cannot be trusted."""


class RecordError(LabctlError):
    """The record cannot be written."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or else the list of them."""
    from difflib import get_close_matches

    names = {name.lower(): name for name in known}
    plain = unicodedata.normalize("NFKC", word[:100]).lower().strip()
    # These two slips are hard to see in a message.
    if plain in names and FULL_WIDTH.search(word):
        return f'{NOT_FULL_WIDTH}: "{names[plain]}"'
    if plain in names and word != word.strip():
        return f'remove the space before or after it: "{names[plain]}"'
    if close := get_close_matches(plain, names, n=1):
        return f'did you mean "{names[close[0]]}"?'
    if not names:
        return "there are none"
    return "choose from " + ", ".join(list(names.values())[:24]) + (", ..." if len(names) > 24 else "")


def quoted(value: object) -> str:
    """A user's value as an error message shows it: short, and on one line."""
    text = " ".join(printable(str(value)[:200]).split())
    return f'"{text[:77]}..."' if len(text) > 80 else f'"{text}"'
