"""Which channels of a record are drawn against each other, and how their readings are paired."""

import math
from collections.abc import Mapping

from labctl.record.reader import Record
from labctl.record.samples import Array, Series

Piece = Mapping[str, Series]


def loops_of(record: Record) -> list[tuple[str, str | None]]:
    """The displacement and force of each axis."""
    if axes := record.axis_loops():
        return list(axes.values())
    x, y = record.loop_channels()
    return [(x, y)] if x else []


def channels_by_stream(record: Record) -> dict[int, list[str]]:
    groups: dict[int, list[str]] = {}
    for info in record.channels.values():
        groups.setdefault(info.stream, []).append(info.name)
    return groups


class ChannelPair:
    """Two channels at the times of `pace`, which is the slower."""

    def __init__(self, x: str, y: str, pace: str) -> None:
        self.x, self.y, self._pace = x, y, pace
        self._before = dict.fromkeys((x, y), math.nan)

    @classmethod
    def of(cls, record: Record, x: str, y: str) -> "ChannelPair":
        def period(name: str) -> float:
            return record.streams[record.channels[name].stream].period or math.inf

        return cls(x, y, max(x, y, key=period))

    def take(self, piece: Piece) -> tuple[Array, Array, Array]:
        times, columns = piece[self._pace].time, []
        for name in (self.x, self.y):
            series = piece[name]
            values = series.at(times)
            if series.time is not times:
                values[times < (series.time[0] if len(series.time) else math.inf)] = self._before[name]
                self._before[name] = series.value[-1] if len(series.time) else self._before[name]
            columns.append(values)
        return times, columns[0], columns[1]
