"""Carries what a test has learnt into a calibration or a zero that was changed while it was stopped."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from labctl.record.reader import Record
from labctl.record.samples import Array
from labctl.rig.calibration import Calibration
from labctl.rig.model import Axis, Rig
from labctl.sequence.cursor import Cursor

#: The record is sampled at this many places, to see how a change of one source changes a derived channel.
PLACES = 40
ROWS = 10
#: A correction that shrinks readings to less than this share may be a typing error. It widens no envelope.
SURPRISING = 0.5
#: A filtered reading may be this many times the recorded ones that it was made from.
SAME = 1.01
#: A correction by more than this share may explain a shift, or move the point at which yield was seen.
OTHER_SCALE = 0.1

#: For each measured channel: its calibration, and the raw reading that is zero.
Scales = Mapping[str, tuple[Calibration, float | None]]


class LinearScale(NamedTuple):
    """New reading = slope * old reading + offset. `since` is the time from which the record says so."""

    slope: float = 1.0
    offset: float = 0.0
    since: float = 0.0

    def __call__(self, value: float) -> float:
        return self.slope * value + self.offset

    def size(self, size: float, sign: float) -> float:
        """For a magnitude that stands for a reading of this sign. 0 stands for none."""
        return size and max(self(size * sign) * sign, 0.0)


class EarlierPart:
    """The part of a record before a correction applies. What was learnt from that part stays as it is."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._extremes: dict[tuple[str, float], tuple[float, float]] = {}

    def reach(self, channel: str, since: float, sign: int) -> float:
        """The size of the channel's greatest reading of this sign before `since`, without spikes."""
        if not since or channel not in self._record.channels:
            return 0.0
        if (channel, since) not in self._extremes:
            low = high = 0.0
            for piece in self._record.tail([channel]):
                values = piece[channel].value[piece[channel].time < since]
                low = float(np.fmin.reduce(np.maximum(values[1:], values[:-1]), initial=low))
                high = float(np.fmax.reduce(np.minimum(values[1:], values[:-1]), initial=high))
            self._extremes[channel, since] = (low, high)
        return abs(self._extremes[channel, since][sign > 0])

    def extreme(self, size: float, sign: int, channel: str, line: LinearScale) -> float:
        """A size that was a new extreme when it was read, in the new scale."""
        earlier = self.reach(channel, line.since, sign)
        return size if size <= SAME * earlier else max(line.size(size, sign), earlier)


def scales_now(rig: Rig, zeros: Mapping[str, float]) -> Scales:
    return {name: (channel.calibration, zeros.get(name)) for name, channel in rig.channels.items()}


def scales_then(record: Record) -> Scales:
    """Those with which the engine last ran."""
    if stored := record.state("scales"):
        return {name: (Calibration.from_json(keys), zero) for name, (keys, zero) in stored.items()}
    # A record of release 1.0 tells them only by when its rows were written.
    ended = record.status()["wall"]
    rows = {row.channel: row for row in record.calibrations() if row.wall <= ended}
    newest = {row.channel: row for row in record.calibrations()}
    zeros: dict[str, float] = {}
    for name, _, raw in record.zeros():
        if name not in zeros or newest[name].typed.get("zero") == rows[name].typed.get("zero"):
            zeros[name] = raw
    return {name: (row.calibration, zeros.get(name)) for name, row in rows.items()}


def changed_channels(record: Record, rig: Rig, then: Scales, now: Scales) -> dict[str, LinearScale]:
    """How each channel's readings have changed, derived ones too. A curve is taken as a straight line."""
    changed = {name for name in now if now[name] != then.get(name, now[name])}
    affected = [name for name in (*rig.channels, *rig.derived) if rig.sources(name) & changed]
    if not affected:
        return {}
    raw = _some_raw_readings(record, {source for name in affected for source in rig.sources(name)})
    ended = record.status()["wall"]
    corrected = [row for row in record.calibrations() if row.wall > ended]
    lines = {}
    with np.errstate(all="ignore"):
        old = _calibrated(rig, then, raw)
        new = _calibrated(rig, now, raw)
    for name in affected:
        since = min((row.applies_from for row in corrected if row.channel in rig.sources(name)), default=0.0)
        lines[name] = _line_through(old[name], new[name])._replace(since=since)
    return lines


def gain_between(record: Record, name: str, first: Calibration, second: Calibration) -> float:
    """How many times as much a channel reads with the second calibration as with the first."""
    raw = _some_raw_readings(record, {name})[name]
    with np.errstate(all="ignore"):
        return _line_through(first.converter()(raw), second.converter()(raw)).slope


def _line_through(old: Array, new: Array) -> LinearScale:
    good = np.isfinite(old) & np.isfinite(new)
    x = old[good]
    y = new[good]
    slope = float(np.cov(x, y)[0, 1] / np.var(x, ddof=1)) if len(x) > 1 and np.ptp(x) else 1.0
    return LinearScale(slope, float(np.mean(y - slope * x)) if len(x) else 0.0)


def _some_raw_readings(record: Record, names: set[str]) -> dict[str, Any]:
    """Raw readings from all through the record, at times that the channels share."""
    streams = {record.channels[name].stream for name in names}
    last = record.last_block()
    stride = max(last // PLACES, 1)
    rows: dict[int, list[Any]] = {stream: [] for stream in streams}
    for after in range(0, last, stride):
        for stream, block in record.raw_blocks(streams, after, after + min(stride, 200)).items():
            rows[stream].append(block[:: max(len(block) // ROWS, 1)])
    tables = {stream: np.concatenate(blocks) for stream, blocks in rows.items() if blocks}
    times = max((table[:, 0] for table in tables.values()), key=len, default=np.empty(0))
    raw = {}
    for name in names:
        info = record.channels[name]
        table = tables.get(info.stream, np.empty((0, 0)))
        raw[name] = np.interp(times, table[:, 0], table[:, info.position]) if len(table) else times * np.nan
    return raw


def _calibrated(rig: Rig, scales: Scales, raw: Mapping[str, Any]) -> dict[str, Any]:
    values = {name: scales[name][0].converter(scales[name][1])(readings) for name, readings in raw.items()}
    for name, derived in rig.derived.items():
        if derived.sources <= raw.keys():
            values[name] = derived.expression(values)
    return values


def rescale(cursor: Cursor, rig: Rig, lines: Mapping[str, LinearScale], record: Record) -> None:
    earlier = EarlierPart(record)
    found_at = [event.time for event in record.events() if event.kind == "yield" and event.data["used"]]
    # A correction that starts after yield was found leaves that as it is.
    in_time = {name: line for name, line in lines.items() if line.since <= max(found_at, default=math.inf)}
    _rescale_yield(cursor, rig, in_time, earlier)
    for name, axis in rig.axes.items():
        _rescale_strength(cursor, axis, lines, earlier)
        _rescale_travel(cursor, rig, name, lines)
    if lines:
        _rescale_move(cursor, rig, lines)
        cursor.axial_trim = {
            a: t for a, t in cursor.axial_trim.items() if rig.actuators[a].force not in lines
        }
        _rescale_sensors(cursor.sensors, rig, lines)


def unconverted_yield(cursor: Cursor, rig: Rig, lines: Mapping[str, LinearScale]) -> list[str]:
    """The channels whose much changed readings had decided where yield is."""
    names = set()
    for seen in cursor.search.get("sightings", ()):
        if seen["used"] and seen["method"] == "three-quarters":
            names.add(rig.axes[cursor.search["on"][0]].force)
        elif seen["used"] and seen["method"] == "gauge":
            names.add(seen["gauge"])
        elif not seen["used"] and seen["method"] == "operator":
            names.add(seen["channel"])  # it has become a setting
    changed = {name for name, line in lines.items() if abs(abs(line.slope) - 1) > OTHER_SCALE}
    return sorted(name for name in changed & names if not lines[name].since)


def _rescale_move(cursor: Cursor, rig: Rig, lines: Mapping[str, LinearScale]) -> None:
    """The present leg's envelope is worked out again, if it rests on a channel that has changed."""
    own = {name for spec in rig.actuators.values() for name in (spec.feedback, spec.force)}
    slopes = [lines[name].slope for name in lines.keys() & (own | cursor.sensors.get("channels", {}).keys())]
    has_stopped = "edge" in cursor.move or "has_stopped" in cursor.move
    # A leg that has stopped at an edge stays there, unless a sensor has been turned round.
    if slopes and (not has_stopped or min(slopes) < 0):
        cursor.move = {}


def _rescale_strength(
    cursor: Cursor, axis: Axis, lines: Mapping[str, LinearScale], earlier: EarlierPart
) -> None:
    force = lines.get(axis.force or "", LinearScale())
    x = lines.get(axis.displacement, LinearScale())
    for side, sign in (("+", 1), ("-", -1)):
        key = axis.name + side
        if greatest := cursor.strength.get(key):
            greatest[0] = earlier.extreme(greatest[0], sign, axis.force or "", force)
            greatest[1] = earlier.extreme(greatest[1], sign, axis.displacement, x)
        if peak := cursor.recent.get(key):
            made_at = cursor.recent_times.get(key, math.inf)
            peak[0] = force.size(peak[0], sign) if made_at >= force.since else peak[0]
            peak[1] = x.size(peak[1], sign) if made_at >= x.since else peak[1]


def _rescale_yield(cursor: Cursor, rig: Rig, lines: Mapping[str, LinearScale], earlier: EarlierPart) -> None:
    """All that the search keeps was read at a new extreme of displacement, which so tells when that was."""
    memory = cursor.search
    if "on" not in memory:
        return
    axis = rig.axes[memory["on"][0]]
    channel = memory["on"][1] or rig.actuators[next(iter(axis.weights))].feedback
    x = lines.get(channel, LinearScale())
    force = lines.get(axis.force or "", LinearScale())

    def at_point(line: LinearScale, place: float, sign: int) -> LinearScale:
        """The change to a reading that was taken at this displacement."""
        return LinearScale() if 0 < place <= SAME * earlier.reach(channel, line.since, sign) else line

    def new_place(place: float, sign: int) -> float:
        return earlier.extreme(place, sign, channel, x)

    for table in (cursor.found, *(memory.get(key, {}) for key in ("reach", "cracked", "broken_at"))):
        for side, size in table.items():
            table[side] = new_place(size, int(side)) or size
    for side, size in memory.get("top", {}).items():
        memory["top"][side] = earlier.extreme(size, int(side), axis.force or "", force) or size
    for side, size in memory.get("dropped", {}).items():
        memory["dropped"][side] = size if force.since else abs(force.slope) * size
    for seen in memory.get("sightings", ()):
        sign = seen["direction"]
        place = abs(seen["displacement"])
        seen["displacement"] = sign * new_place(place, sign)
        if seen["force"] and seen["method"] != "three-quarters":
            seen["force"] = at_point(force, place, sign)(seen["force"])
    for side, curve in memory.get("curves", {}).items():
        sign = int(side)
        points: list[list[float]] = []
        for place, load, *relaxed in curve:
            line = at_point(force, place, sign)
            if not points or new_place(place, sign) > points[-1][0]:
                point = [new_place(place, sign), line(load * sign) * sign]
                points.append(point + [line.slope * lost for lost in relaxed])
        curve[:] = points
    for key, readings in memory.get("strains", {}).items():
        gauge, _, side = key.partition(" ")
        sign = int(side or 1)
        for reading in readings:
            place, strain, load = reading
            gain = abs(at_point(lines.get(gauge, LinearScale()), place, sign).slope)
            reading[:] = new_place(place, sign), gain * strain, at_point(force, place, sign).size(load, sign)


def _rescale_travel(cursor: Cursor, rig: Rig, name: str, lines: Mapping[str, LinearScale]) -> None:
    """Positions are in the scale of the actuator's own displacement."""
    axis = rig.axes[name]
    for actuator in axis.weights.keys() & cursor.covered.keys():
        line = lines.get(rig.actuators[actuator].feedback, LinearScale())
        low, high = sorted(line(end) for end in cursor.covered[actuator])
        cursor.covered[actuator] = [min(low, 0.0), max(high, 0.0)]
    position = lines.get(rig.actuators[next(iter(axis.weights))].feedback, LinearScale())
    if name in cursor.turns:
        cursor.turns[name][1] = position(cursor.turns[name][1])
    if name in cursor.centres:
        channel, _, place = cursor.centres[name]
        cursor.centres[name][2] = position(place)
        if channel in lines:
            del cursor.centres[name]  # its target now lies at another place
    needs = cursor.needs.get(name, {})
    for channel in list(needs):
        line = lines.get(channel, LinearScale())
        if line.since and position.slope > 0:
            continue  # the earlier legs were measured rightly, and the correction restores their scale
        if line.slope <= 0 or position.slope <= 0:
            del needs[channel]
        elif line.slope >= SURPRISING:
            needs[channel] = {
                key: [line(reading), position(at)] for key, (reading, at) in needs[channel].items()
            }


def _rescale_sensors(memory: dict[str, Any], rig: Rig, lines: Mapping[str, LinearScale]) -> None:
    """A correction does not wipe out a shift, unless it makes the sensor read as it did before that."""
    for name, line in lines.items():
        if shift := memory.get("shifts", {}).get(name):
            if "value" in shift:
                shift["restored"] = shift["value"] - shift["offset"]
                shift["value"] = line(shift["value"])
            shift["offset"] *= line.slope
            shift["rezeroed"] = shift.get("rezeroed", 0.0) * line.slope
            if shift["rezeroed"] and abs(line.slope - 1) > OTHER_SCALE:
                # What looked like a slip may have been this change of scale. Then the new zero is a shift.
                shift["offset"] += shift["rezeroed"]
                shift.pop("restored", None)
            shift["slope"] *= abs(line.slope)
            shift.get("blind", {}).pop("sums", None)
        if channel := memory.get("channels", {}).get(name):
            channel.update(start=line(channel["start"]), greatest=abs(line.slope) * channel["greatest"])
        if jump := memory.get("hand_jumps", {}).get(name):
            jump["jumped_from"] = line(jump["jumped_from"])
        for group in ("responses", "first_responses", "agreements"):
            memory.get(group, {}).pop(name, None)
    if any({spec.feedback, spec.force} & lines.keys() for spec in rig.actuators.values()):
        movement = memory.get("movement", {})
        movement.pop("axes", None)
        for spec in rig.actuators.values():
            if spec.feedback in lines:
                movement.get("positions", {}).pop(spec.name, None)
        for kept in memory.get("shifts", {}).values():
            kept.pop("force", None)
            kept.pop("blind", None)
