"""Where each channel's readings are in a record, after a sensor has moved to another instrument.

A stream's columns never change. So a resume that moves a sensor begins a new layout, with a new stream for
each instrument. To a reader, the channels that have always been together are then one joined stream.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from labctl.record.samples import Array, ChannelInfo


class Stream(NamedTuple):
    name: str
    #: "time", then the instrument's ports.
    columns: list[str]
    period: float | None


#: The stored streams that make up a joined one, oldest first, each with the columns that are taken from it.
Parts = dict[int, list[int]]


def join_streams(
    streams: dict[int, Stream], channels: dict[str, ChannelInfo], layouts: Sequence[Mapping[str, Any]]
) -> dict[int, Parts]:
    """Add the joined streams to `streams`, and point `channels` at them. Their ids are negative."""
    instruments = {number: name for layout in layouts for name, number in layout["streams"].items()}
    groups: dict[tuple[int, ...], dict[str, list[int | None]]] = {}
    for name, info in channels.items():
        if layouts and info.kind != "command":
            places = [(info.stream, info.position), *(layout["channels"][name] for layout in layouts)]
            history = tuple(stream for stream, _ in places)
            groups.setdefault(history, {})[name] = [position for _, position in places]
    joined: dict[int, Parts] = {}
    for history, members in groups.items():
        number = -1 - len(joined)
        parts = {stream: [0] for stream in history}
        columns = ["time"]
        for name, positions in members.items():
            channels[name] = channels[name]._replace(stream=number)
            if None not in positions:
                channels[name] = channels[name]._replace(position=len(columns))
                columns.append(name)
                for stream, position in zip(history, positions, strict=True):
                    parts[stream].append(position or 0)
        title = "+".join(dict.fromkeys(instruments.get(stream, streams[stream].name) for stream in history))
        if any(streams[other].name == title for other in joined):
            title = f"{title} ({-number})"
        slowest = max((streams[stream].period for stream in history), key=lambda period: period or math.inf)
        streams[number] = Stream(title, columns, slowest)
        joined[number] = parts
    return joined


def joined_rows(parts: Parts, rows: Mapping[int, Array]) -> Array:
    return np.concatenate([rows[stream][:, columns] for stream, columns in parts.items()])
