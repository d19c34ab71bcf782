"""Reads a ground motion's file as columns: PEER AT2, K-NET or KiK-net, or a plain table."""

import re
from pathlib import Path

from labctl.errors import InputError, quoted
from labctl.files import blaming, read_bytes
from labctl.sheets import MAX_BYTES, WORKBOOK_MARKS, NumberColumn, decode_table, read_numbers

#: A header is looked for in so many lines.
HEADER_LINES = 40

_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]{1,3})?"
#: In files of fixed width, a minus sign may be all that parts two numbers.
_VALUE = re.compile(rf"({_NUMBER})(?=[-\s]|$)\s*")
_COUNT_AND_STEP = (
    re.compile(rf"NPTS\s*=\s*([0-9]{{1,9}})[\s,]*DT\s*=\s*({_NUMBER})", re.IGNORECASE),
    re.compile(rf"^\s*([0-9]{{1,9}})[\s,]+({_NUMBER})[\s,]+NPTS", re.IGNORECASE),
)


def read_motion(path: Path) -> list[NumberColumn]:
    """An AT2 or K-NET file gives two columns: time and acceleration."""
    data = read_bytes(path, MAX_BYTES)
    if not data.startswith(WORKBOOK_MARKS):
        with blaming(path):
            lines = decode_table(data).split("\n")
            head = lines[:HEADER_LINES]
            if any(line.lstrip().startswith("Scale Factor") for line in head):
                return _knet(lines)
            for index, line in enumerate(head):
                if "NPTS" in line.upper() and "DT" in line.upper():
                    return _at2(lines, index)
    return read_numbers(path)


def _columns(step: float, unit: str, values: list[float]) -> list[NumberColumn]:
    times = [round(row * step, 9) for row in range(len(values))]
    return [NumberColumn("time", "s", times), NumberColumn("acceleration", unit, values)]


def _float(text: str) -> float:
    return float(text.lower().replace("d", "e"))


def _numbers(line: str) -> list[float] | None:
    """None unless the line holds numbers and nothing else."""
    line = line.strip()
    numbers = []
    at = 0
    while at < len(line):
        value = _VALUE.match(line, at)
        if value is None:
            return None
        numbers.append(_float(value[1]))
        at = value.end()
    return numbers


def _at2(lines: list[str], index: int) -> list[NumberColumn]:
    """`index` is that of the line which gives the count and the time step."""
    stated = _COUNT_AND_STEP[0].search(lines[index]) or _COUNT_AND_STEP[1].search(lines[index])
    if stated is None or not _float(stated[2]) > 0:
        raise InputError(
            f'line {index + 1}: should give the number of values and the time step, as in "NPTS= 4000, DT= '
            '.01 SEC"'
        )
    count = int(stated[1])
    header = " ".join(" ".join(lines[:index]).split())
    if other := re.search(r"(VELOCITY|DISPLACEMENT) TIME (?:HISTORY|SERIES)", header, re.IGNORECASE):
        raise InputError(f"holds {other[1].lower()}, not acceleration; use the record's .AT2 file")
    unit = re.search(r"UNITS (?:OF|ARE) \(?([^\s,.()]+)", header, re.IGNORECASE)

    values: list[float] = []
    for number, line in enumerate(lines[index + 1 :], index + 2):
        found = _numbers(line)
        if found is None and len(values) >= count:
            break  # a closing remark
        if found is None and values:
            raise InputError(f"line {number}: {quoted(line)} is not a row of numbers")
        values += found or []
    # Some files fill their last line with zeros.
    if len(values) < count or len(values) >= count + 8 or any(values[count:]):
        raise InputError(f"its header says NPTS = {count}, but it has {len(values)} values")
    return _columns(_float(stated[2]), unit[1] if unit else "", values[:count])


def _knet(lines: list[str]) -> list[NumberColumn]:
    end = next((at for at, line in enumerate(lines[:HEADER_LINES]) if line.lstrip().startswith("Memo")), None)
    if end is None:
        raise InputError('looks like a K-NET file, but its header does not end with a "Memo." line')

    def header(label: str, pattern: str = f"({_NUMBER})") -> list[float]:
        for line in lines[:end]:
            if found := re.match(rf"\s*{re.escape(label)}\s*{pattern}", line):
                numbers = [_float(text) for text in found.groups()]
                if all(0 < number < 1e12 for number in numbers):
                    return numbers
        raise InputError(f'its K-NET header has no usable "{label}"')

    (rate,) = header("Sampling Freq(Hz)")
    (seconds,) = header("Duration Time(s)")
    (stated_peak,) = header("Max. Acc. (gal)")
    gal, counts = header("Scale Factor", rf"({_NUMBER})\s*\(gal\)\s*/\s*({_NUMBER})")
    values: list[float] = []
    for number, line in enumerate(lines[end + 1 :], end + 2):
        found = _numbers(line)
        if found is None:
            raise InputError(f"line {number}: {quoted(line)} is not a row of numbers")
        values += found
    # The duration is given in whole seconds.
    if not values or len(values) <= (seconds - 1) * rate:
        raise InputError(
            f"is cut short: its header says {seconds:g} s at {rate:g} Hz, but it has only {len(values)} "
            "values"
        )
    offset = sum(values) / len(values)
    values = [(value - offset) * gal / counts for value in values]
    peak = max(map(abs, values))
    if not abs(peak - stated_peak) <= 0.02 * stated_peak + 0.001:
        raise InputError(f"its greatest value is {peak:.4g} gal, but its header says {stated_peak:g} gal")
    return _columns(1 / rate, "gal", values)
