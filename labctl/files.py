"""The one place where the small files that users write are read and decoded."""

import codecs
import logging
import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from labctl.errors import FULL_WIDTH, NOT_FULL_WIDTH, InputError, quoted

MAX_BYTES = 1_000_000
MAX_NESTING = 12

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRING_OR_COMMENT = re.compile(r'"(?:[^"\\\n]|\\.)*"|\'[^\'\n]*\'|#.*')


@contextmanager
def blaming(*place: object) -> Iterator[None]:
    """Put the file and key in front of any refusal raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(": ".join([*(str(part) for part in place if part), str(error)])) from None


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name a file")
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{path}: larger than the limit of {limit / 1e6:g} MB")
    return data


def decode(data: bytes, notes: list[str] | None = None) -> str:
    """Text from bytes in UTF-8, UTF-16, UTF-32 or a Windows code page, with `\\n` line ends.

    If the code page is in doubt, a sentence that says so is added to `notes`.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) // 8:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding not in (None, "utf-8-sig"):
            raise InputError("this is not a text file, or it is cut short; save it as UTF-8") from None
        text = data.decode(encoding or _code_page(data, notes), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _code_page(data: bytes, notes: list[str] | None) -> str:
    from labctl.code_pages import guess

    encoding, warning = guess(data)
    if warning and notes is not None:
        notes.append(warning)
    return encoding


@contextmanager
def noting(path: str | Path) -> Iterator[list[str]]:
    """As `blaming`, with a list for doubts about a file that has no warnings of its own. They are logged."""
    notes: list[str] = []
    with blaming(path):
        yield notes
    for note in notes:
        logging.getLogger(__name__).warning("warning: %s: %s", path, note)


def read_text(path: Path) -> str:
    data = read_bytes(path)
    with noting(path) as notes:
        return decode(data, notes)


def parse_toml(text: str, name: str) -> dict[str, Any]:
    """TOML as a dictionary. A syntax error shows its line, and the likely slip."""
    bare = _STRING_OR_COMMENT.sub("", text)
    depth = deepest = 0
    for bracket in re.findall(r"[\[\]{}]", bare):
        depth += 1 if bracket in "[{" else -1
        deepest = max(deepest, depth)
    if deepest > MAX_NESTING or re.search(rf"(?:\.[ \t]*[\w-]*[ \t]*){{{MAX_NESTING}}}", bare):
        raise InputError(f"{name}: nests deeper than the limit of {MAX_NESTING}")
    try:
        return tomllib.loads(text.replace("\u00a0", " "))
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        shown = f" in {quoted(line)}" if line else ""
        raise InputError(f"{name}: not valid TOML: {error}{shown}{_remedy(line)}") from None


def _remedy(line: str) -> str:
    if line.lstrip().startswith("```"):
        return "; delete the lines that begin with ```, which were copied from a web page"
    if FULL_WIDTH.search(_STRING_OR_COMMENT.sub("", line)):
        return f"; {NOT_FULL_WIDTH}"
    if re.search("[“”‘’„]", line):
        return '; use straight quotes (")'
    if "\\" in line:
        return "; put a Windows path in single quotes, or use /"
    if "−" in _STRING_OR_COMMENT.sub("", line):
        return "; write the minus sign as a plain hyphen (-)"
    if re.search(r"=\s*-?\d+,\d", line):
        return "; write a decimal point, not a comma"
    if re.search(r"=\s*(True|False|TRUE|FALSE)\b", line):
        return "; write true and false in lower case"
    if re.search(r"=\s*(-?[\d.]+\s*)?[A-Za-z%]", line):
        return '; text and quantities go in quotes, such as "150 mm"'
    return ""
