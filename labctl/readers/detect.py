"""Tells a file's format from its content, and reads it."""

from pathlib import Path

from labctl import sheets, units
from labctl.cells import known_unit
from labctl.errors import InputError
from labctl.files import blaming, read_bytes
from labctl.readers.column_choice import time_columns
from labctl.readers.formats import (
    benchlink,
    campbell,
    catman,
    catman_binary,
    delimited,
    hdf5,
    instron,
    json_arrays,
    lab_readers,
    labview,
    matlab,
    mts,
    own_exports,
    parquet,
    peer,
    run_folder,
    tdms,
    unreadable,
    workbook,
)
from labctl.readers.parsing import bad_values, time_stamps
from labctl.readers.table import Table
from labctl.record.database import is_run
from labctl.record.export import SIMULATED, marked_simulated

MAX_BYTES = 1_000_000_000
_BINARY = (
    (sheets.WORKBOOK_MARKS, workbook.read),
    ((b"TDSm", b"TDSh"), tdms.read),
    ((b"PAR1",), parquet.read),
    (matlab.MARKS, matlab.read),
    ((hdf5.MARK,), hdf5.read),
    (catman_binary.MARKS, catman_binary.read),
)
#: Each gives None for a file that is not in its format.
_TEXT = (
    mts.read_793,
    mts.read_testsuite,
    catman.read,
    labview.read,
    campbell.read,
    benchlink.read,
    instron.read,
    peer.read,
)


def _read(data: bytes, ending: str) -> Table:
    unreadable.refuse_if_known(data, ending)
    for marks, read_binary in _BINARY:
        if data.startswith(marks):
            return read_binary(data)
    unreadable.refuse_if_binary(data, ending)
    notes: list[str] = []
    table = _read_text(sheets.decode_table(data, notes))
    table.warnings += notes
    return table


def _read_text(whole: str) -> Table:
    if (table := json_arrays.read(whole)) is not None:
        return table
    text = delimited.DelimitedText(whole)
    if not text.head:
        raise InputError("is empty")
    for read_text in _TEXT:
        if (table := read_text(text)) is not None:
            return table
    table = delimited.read(text)
    own_exports.recognise_csv(table)
    return table


def _read_file(path: Path) -> Table:
    """A lab's own readers come first, since their formats may look like a plain table."""
    notes: list[str] = []
    with blaming(path):
        table = lab_readers.read(path, notes) if path.is_file() else None
    if table is None:
        if path.is_file() and path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_BYTES / 1e6:g} MB; split it")
        data = read_bytes(path, MAX_BYTES)
        try:
            table = _read(data, path.suffix.lower())
        except InputError as error:
            raise InputError("\nnote: ".join([f"{path}: {error}", *notes])) from None
    if not table.numeric or not len(table):
        raise InputError(f"{path}: holds no rows of numbers")
    table.warnings += notes
    return table


def _find_time(table: Table) -> None:
    for item in time_columns(table.numeric):
        if table.time is None and (unit := known_unit(item.unit)) and unit.dimension == units.TIME:
            table.time = item.values * unit.factor
    for item in table.fields:
        if table.time is None and item.text:
            table.time = time_stamps.elapsed_seconds(item.text)


def read_table(path: str | Path) -> Table:
    path = Path(path)
    if is_run(path):
        return run_folder.read(path)
    table = _read_file(path)
    table.path = path
    own_exports.follow_steering(table)
    if table.simulated or marked_simulated(path):
        table.simulated, table.warnings = True, [SIMULATED, *table.warnings]
    bad_values.drop_totals(table)
    bad_values.blank_codes(table)
    _find_time(table)
    return table
