"""NI TDMS files, labctl's own among them."""

import io
from typing import Any, Literal

import numpy as np

from labctl.cells import split_heading
from labctl.errors import InputError
from labctl.readers.column_choice import is_time
from labctl.readers.formats import own_exports
from labctl.readers.parsing.uneven_channels import CUT_SHORT, by_row, by_time
from labctl.readers.table import Field, Table
from labctl.record.samples import Array

#: The bytes in front of each segment, and the flag among them that gives the order of its numbers' bytes.
_LEAD_IN, _BIG_ENDIAN = 28, 1 << 6


def _field(number: int, channel: Any, qualified: bool) -> Field:
    name, unit = split_heading(channel.name)
    if stated := str(channel.properties.get("unit_string", "")).strip():
        name, unit = name if unit == stated else channel.name, stated
    name, values = f"{channel.group_name}/{name}" if qualified else name, channel[:]
    if values.dtype.kind in "fiub":
        return Field(number, name, unit, values.astype(np.float64))
    return Field(number, name, unit, np.empty(0), [str(value) for value in values])


def _waveform_times(channels: list[Any]) -> list[Array] | None:
    """Each channel's own times, if all are waveforms in seconds."""
    keys = [channel.properties for channel in channels]
    if not all(
        own.get("wf_increment", 0) > 0 and own.get("wf_xunit_string", "s") in ("s", "") for own in keys
    ):
        return None
    starts = [own.get("wf_start_time") for own in keys]
    dated = all(isinstance(start, np.datetime64) for start in starts)
    times = []
    for channel, own, start in zip(channels, keys, starts, strict=True):
        late = (start - min(starts)) / np.timedelta64(1, "s") if dated else 0.0
        # Channels of one task start a little apart, and still belong in one row.
        late = round(late / own["wf_increment"]) * own["wf_increment"] + own.get("wf_start_offset", 0.0)
        times.append(np.round(late + own["wf_increment"] * np.arange(len(channel)), 9))
    return times


def _ends_inside_a_segment(data: bytes) -> bool:
    """npTDMS passes over a last segment that is cut within its header, and says nothing."""
    at = 0
    while at + _LEAD_IN <= len(data) and data.startswith(b"TDSm", at):
        order: Literal["big", "little"] = "big" if data[at + 4] & _BIG_ENDIAN else "little"
        at += _LEAD_IN + int.from_bytes(data[at + 12 : at + 20], order)
    return at != len(data)


def read(data: bytes) -> Table:
    from nptdms import TdmsFile

    try:
        file = TdmsFile.read(io.BytesIO(data))
        about = {key[7:]: value for key, value in file.properties.items() if key.startswith("labctl_")}
        groups = [group for group in file.groups() if not about or group.name == "data"]
        channels = [channel for group in groups for channel in group.channels() if len(channel)]
        names = [channel.name for channel in channels]
        fields = [_field(n, channel, names.count(channel.name) > 1) for n, channel in enumerate(channels, 1)]
        plain = fields and all(item.text is None and not is_time(item) for item in fields)
        times = _waveform_times(channels) if plain else None
    except Exception as error:  # npTDMS raises many unrelated types
        raise InputError(f"cannot be read as a TDMS file: {error}") from None
    if not fields:
        raise InputError("holds no readings; if it is a .tdms_index file, name the .tdms file beside it")
    table = by_time(fields, times, "TDMS") if times else by_row(fields, "TDMS")
    if file.file_status.incomplete_final_segment or _ends_inside_a_segment(data):
        table.warnings.append(CUT_SHORT)
    return own_exports.described(table, about) if about else table
