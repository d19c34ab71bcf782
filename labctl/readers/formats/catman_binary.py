"""HBM catman's binary files: a header for each channel, and then each channel's readings in turn.

The layout is the one that the `apread` package reads. That package asks questions on the terminal and needs
OpenCV, so it is not used. No file that catman itself wrote has been tried.
"""

import struct
from typing import NamedTuple

import numpy as np

from labctl.errors import InputError
from labctl.files import decode
from labctl.readers.column_choice import is_time
from labctl.readers.formats import catman
from labctl.readers.parsing import uneven_channels
from labctl.readers.table import Field, Table
from labctl.record.samples import Array
from labctl.sheets import MAX_COLUMNS

#: A file begins with its version. Those before 5010 have another layout.
VERSIONS = range(5005, 5020)
MARKS = tuple(struct.pack("<h", version) for version in VERSIONS)
#: How readings are stored, by the code at this place in a channel's extended header.
_STORED_AS, _STORED_AT = {0: "<f8", 1: "<f4", 2: "<u2"}, 140
_UNREADABLE = "begins like a catman file, but cannot be read as one: {}; export it from catman as ASCII"


class _Channel(NamedTuple):
    name: str
    unit: str
    length: int
    #: Seconds between readings, or 0 if that is not stated.
    period: float
    stored_as: str


class _Cursor:
    def __init__(self, data: bytes) -> None:
        self._data, self.at = data, 0

    def take(self, size: int) -> bytes:
        if not 0 <= size <= len(self._data) - self.at:
            raise InputError(_UNREADABLE.format("its header is damaged or cut short"))
        self.at += size
        return self._data[self.at - size : self.at]

    def integer(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little", signed=size > 1)

    def block(self, size: int = 2) -> bytes:
        """Bytes that follow their own count."""
        return self.take(self.integer(size))


def _text(raw: bytes) -> str:
    return " ".join(decode(raw.partition(b"\0")[0]).split())


def _channel(cursor: _Cursor, version: int) -> _Channel:
    cursor.take(2)  # its number
    length = cursor.integer(4)
    name, unit = cursor.block(), cursor.block()
    cursor.block()  # a comment
    numeric = cursor.integer(2) == 0
    cursor.take(2 + 8)  # the width of a reading, and the date
    extended = cursor.block(4)
    cursor.take(2)  # how it was scaled
    cursor.take(8 * cursor.integer(1) + 2)  # the scale's points, and the type of thermocouple
    cursor.block()  # a formula
    if version >= 5012:
        cursor.block(4)  # the sensor
    stored = extended[_STORED_AT] if len(extended) > _STORED_AT else 0
    if length < 0 or stored not in _STORED_AS or (length and not numeric):
        raise InputError(_UNREADABLE.format("a channel does not hold numbers"))
    milliseconds = struct.unpack_from("<d", extended, 8)[0] if len(extended) >= 16 else 0.0
    period = milliseconds / 1000 if 1e-5 < milliseconds < 1e9 else 0.0
    return _Channel(_text(name), _text(unit), length, period, _STORED_AS[stored])


def _header(data: bytes) -> tuple[list[_Channel], int]:
    """The channels that have readings, and where those begin."""
    cursor = _Cursor(data)
    version, start = cursor.integer(2), cursor.integer(4)
    if version < 5010:
        raise InputError(_UNREADABLE.format(f"its version, {version}, is older than 5010"))
    for _ in range(33):  # a comment, and spare ones
        cursor.block()
    count = cursor.integer(2)
    if not 0 < count <= MAX_COLUMNS:
        raise InputError(_UNREADABLE.format(f"it claims {count} channels"))
    cursor.take(4 + 4 * count + 4)
    found = [_channel(cursor, version) for _ in range(count)]
    if not cursor.at <= start <= len(data):
        raise InputError(_UNREADABLE.format("its readings are not where its header says"))
    return [channel for channel in found if channel.length], start


def _readings(data: bytes, start: int, channel: _Channel) -> tuple[Array, int]:
    """As many as the file holds, and where the next channel's begin."""
    kind = np.dtype(channel.stored_as)
    scaled = kind.kind == "u"
    first = start + 16 * scaled
    end = first + channel.length * kind.itemsize
    count = min(channel.length, (len(data) - first) // kind.itemsize)
    if count <= 0:
        return np.empty(0), end
    with np.errstate(all="ignore"):
        values = np.frombuffer(data, kind, count, first).astype(np.float64)
        if scaled:
            low, high = struct.unpack_from("<2d", data, start)
            values = low + values * (high - low) / 32767
    return values, end


def read(data: bytes) -> Table:
    found, at = _header(data)
    fields = []
    for number, channel in enumerate(found, 1):
        values, at = _readings(data, at, channel)
        fields.append(Field(number, channel.name, channel.unit, values))
    timed = [(item, channel.period) for item, channel in zip(fields, found, strict=True) if not is_time(item)]
    one_clock = len(timed) < len(fields) and len({channel.length for channel in found}) == 1
    if timed and all(period for _, period in timed) and not one_clock:
        # Each rate has a time channel of its own, which the table's time replaces.
        times = [np.round(period * np.arange(len(item.values)), 9) for item, period in timed]
        table = uneven_channels.by_time([item for item, _ in timed], times, catman.FORMAT)
    else:
        table = uneven_channels.by_row(fields, catman.FORMAT)
    if at > len(data):
        table.warnings.append(uneven_channels.CUT_SHORT)
    return catman.finish(table)
