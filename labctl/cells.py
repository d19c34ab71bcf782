"""Makes sense of a table's text: separators, decimal marks, numbers, and units in headings."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress

from labctl import units
from labctl.errors import InputError, quoted

#: The separator that stands for any run of blanks.
BLANKS = " "

_NUMERIC = re.compile(
    r"[-+−–]?(?:[0-9]++(?:[.,][0-9]*+)?|[.,][0-9]++)(?:[eEdD][-+−]?[0-9]+)?"
    r"|[-+−–]?[1-9][0-9]{0,2}([.,'’ \xa0\u2009\u202f])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?"
)
EITHER_WAY = re.compile(r"[-+−–]?[1-9][0-9]{0,2}[.,][0-9]{3}")
ORDINARY = re.compile(r"-?[0-9]{1,30}(?:\.[0-9]*)?")
_PLAIN = str.maketrans("−–dD", "--ee", "'’ \xa0\u2009\u202f")
_WORD = re.compile(r'"[^"]*"|[(\[][^)\]]{0,40}[)\]]|\S+(?: [(\[][^)\]]{0,40}[)\]])?')
_BRACKETED = re.compile(r"(.*?)[ _]*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)|（(.*)）)")
_ODD_UNITS = {"kg", "t", "ton", "tons", "mil", "bar", "°f", "mn", "mm/mm", "in/in"}
#: Units as other scripts and languages spell them.
_SPELT = (
    "мм=mm см=cm м=m кН=kN Н=N кгс=kgf тс=tonf МПа=MPa с=s сек=s рад=rad 毫米=mm 千牛=kN 秒=s ㎜=mm ㎝=cm"
)
_SPELLINGS = dict(pair.split("=") for pair in _SPELT.split())
#: Forces that are everyday units in some countries' files only.
_RARE_UNITS = ("daN", "klbf")
#: Fortran fills a field to its width, so a minus sign may touch the number before it.
_TOUCHING = re.compile(r"([0-9]*\.[0-9]++(?:[eEdD][-+][0-9]{2,3})?)(?=-[0-9]*\.[0-9])")
_WORDS_TOO = {"min", "strain", "bar", "second", "foot"}
_LETTER_FOLLOWS = {"s": "time|zeit|t_", "m": "disp|weg", "N": "force|load|kraft"}
_NOT_UNITS = {"left", "right", "top", "bottom", "north", "south", "east", "west", "raw", "max", "avg"}


def is_number(cell: str) -> bool:
    """Whether a cell is a number under one decimal mark or the other."""
    return _NUMERIC.fullmatch(cell) is not None


def _mark_of(cell: str) -> str:
    """The decimal mark that a number proves, if any."""
    marks = re.findall("[.,]", cell)
    if not marks or EITHER_WAY.fullmatch(cell):
        return ""
    return str(marks[-1]) if marks.count(marks[-1]) == 1 else ",."[marks[-1] == ","]


def decimal_mark(rows: Iterable[tuple[int, Sequence[str]]], doubtful: str = "") -> str:
    """The decimal mark of numbered rows. Where every comma could mark thousands: `doubtful`, or a refusal."""
    proof: dict[str, str] = {}
    doubt = ""
    for line, cells in rows:
        for cell in cells:
            if ("," in cell or ("." in cell and "." not in proof)) and is_number(cell):
                if mark := _mark_of(cell):
                    proof.setdefault(mark, f"{quoted(cell)} in line {line}")
                elif "," in cell and not doubt:
                    doubt = f"line {line}: {units.comma_error(cell)}"
    if len(proof) > 1:
        raise InputError(
            f"has a decimal point, {proof['.']}, and a decimal comma, {proof[',']}; use only one of them"
        )
    if doubt and not proof and not doubtful:
        raise InputError(doubt)
    return next(iter(proof), doubtful if doubt else ".")


def number(cell: str, mark: str = ".") -> float | None:
    """A cell's value under the given decimal mark; None if it is no number."""
    if not _NUMERIC.fullmatch(cell):
        return None
    other = "," if mark == "." else "."
    if other in cell and _mark_of(cell) == other:
        return None
    if mark == "." and other not in cell:
        with suppress(ValueError):
            return float(cell)
    try:
        return float(cell.replace(other, "").replace(mark, ".").translate(_PLAIN))
    except ValueError:
        return None


def split(line: str, separator: str) -> list[str]:
    """One line's cells, without their quotes and padding."""
    if separator == BLANKS:
        if "-" in line and not re.search(r"[^-+.0-9eEdD\s]", line):
            line = _TOUCHING.sub(r"\1 ", line)
        return [word.strip('"') for word in _WORD.findall(line)]
    if '"' in line:
        with suppress(csv.Error):
            return [
                cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            ]
    return [cell.strip() for cell in line.split(separator)]


def find_separator(lines: Sequence[str]) -> tuple[str, bool]:
    """The separator of a sample of lines, and whether it is in doubt, as when every line is like `1,5`."""
    if lines and (stated := re.fullmatch(r'"?sep=([;,|\t])"?[ ;,\t]*', lines[0], re.IGNORECASE)):
        return stated[1], False
    lines = [line[:2000] for line in lines if line.strip()]
    tables = {mark: [split(line, mark) for line in lines] for mark in ("\t", ";", "|", ",", BLANKS)}
    counts = {mark: [sum(map(is_number, row)) for row in rows] for mark, rows in tables.items()}

    def widths(mark: str) -> Counter[int]:
        return Counter(len(row) for row, n in zip(tables[mark], counts[mark], strict=True) if n)

    def net(mark: str) -> int:
        return sum(
            2 * n - sum(map(bool, row)) for row, n in zip(tables[mark], counts[mark], strict=True) if n
        )

    best = max("\t;|,", key=lambda mark: (sum(counts[mark]), sum(len(row) > 1 for row in tables[mark])))
    found, by_blanks = sum(counts[best]), sum(counts[BLANKS])
    aligned = best == "\t" and len(widths(best)) > 1 and len(widths(BLANKS)) == 1 and by_blanks >= found
    enough = by_blanks > (0.8 if best == "," else 2) * found
    if aligned or (enough and net(BLANKS) > max(net(best), 0)):
        return BLANKS, False
    body = [line.strip() for line, n in zip(lines, counts[","], strict=True) if n]
    if best != "," or not body or not any("," in line for line in body):
        return best, False
    unlike = sum(not re.fullmatch(r"[-+−]?[0-9]+(,[0-9]+([eE][-+]?[0-9]+)?)?", line) for line in body)
    if unlike * 20 > len(body):
        return best, False
    # One column with decimal commas, or two of whole numbers?
    above = next((tables[","][i - 1] for i, n in enumerate(counts[","]) if n and i), None)
    heading = above if above and not counts[","][0] else []
    if any(re.search(r",0[0-9]|^[-−]0,|,[0-9]+[eE]", line) for line in body) or len(heading) == 1:
        return ";", False
    return ",", not heading


def known_unit(text: str) -> units.Unit | None:
    """The unit that a file's text names, if it is an everyday one."""
    if text in _RARE_UNITS:
        return units.unit(text)
    text = _SPELLINGS.get(text, text)
    words = re.findall(r"(?:[^\W\d]|[%°])+", text.replace("\u03bc", "µ").replace("²", "").replace("³", ""))
    if words and len(text) < 30 and all(map(units.is_everyday_unit, words)):
        with suppress(InputError):
            return units.unit(text)
    return None


def is_unit(text: str) -> bool:
    if re.fullmatch(r"\w+ ?\(\w+\)", text):
        return False  # "N (kN)" is a symbol with its unit, and no product of two
    return text.lower() in _ODD_UNITS or (
        known_unit(text) is not None and not re.fullmatch(r"(?i)n[./]?a\.?", text)
    )


def split_heading(text: str) -> tuple[str, str]:
    """Name and unit from `Force [kN]`, `Force (kN)`, `Force / kN`, `force_kN` and the like."""
    text = re.sub(r"^'(?=[-=+@])|^(?:#|//)\s*(?=\S)", "", " ".join(text[:400].split()))
    if match := _BRACKETED.fullmatch(text):
        unit = (match[2] or match[3] or match[4] or "").strip()
        remark = " " in unit or len(unit) > 9 or unit.isdigit() or unit.lower() in _NOT_UNITS
        label = re.fullmatch("[ABDEHLRSWXYZ]", unit) and not re.match("(?i)time|zeit|current", text)
        if match[2] is not None or (not label and (is_unit(unit) or not remark)):
            return match[1], unit
    for match in re.finditer(r"\s+in\s+|\s*[/,_]\s*|\s+", text):
        unit = text[match.end() :]
        # "Gauge A", "Fv_s" and "Fv_n" end in a label, not in a unit.
        marked = re.search("/|in", match[0]) or re.match(_LETTER_FOLLOWS.get(unit, "$"), text.lower())
        marked = marked or (re.search(",", match[0]) if unit in _SPELLINGS else None)
        plain = unit == "%" or (unit.lower() not in _WORDS_TOO if len(unit) > 1 else marked)
        if match.start() and plain and is_unit(unit) and unit[0] != "(":
            return text[: match.start()], unit
    return text, ""


def is_units_row(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    # "a", "h" and "V" may as well be names, so they cannot make it one by themselves.
    sure = [c for c in filled if c in ("N", "m", "s", "%") or (len(c) > 1 and c.lower() != "strain")]
    stated = [c for c in filled if is_unit(c) or c in ("-", "g", "gal") or (c[0] in "[(" and c[-1] in "])")]
    return 2 * len(stated) > len(filled) and not set(sure).isdisjoint(stated)


def headings(names: Sequence[str], stated: Sequence[str], width: int) -> list[tuple[str, str]]:
    """Each column's name and unit, from a row of names and a row of units. Either may be empty."""
    found = []
    for at in range(width):
        whole = " ".join(names[at].split()) if at < len(names) else ""
        name, unit = split_heading(whole)
        if at < len(stated) and stated[at] and not (unit and stated[at] == "-"):
            below = re.sub(r"^[(\[]\s*(.*?)\s*[)\]]$", r"\1", " ".join(stated[at][:400].split()))
            name, unit = name if unit in ("", below) else whole, below
        found.append((name, _SPELLINGS.get(unit, unit)))
    return found
