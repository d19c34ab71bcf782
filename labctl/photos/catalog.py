"""A run's photos, from its log, grouped by the place in the test at which they were taken."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from labctl.record.status import Event

#: A photo is of a peak while the displacement is within this share of the peak's.
NEAR_PEAK = 0.05


class Photo(NamedTuple):
    #: The id of its event.
    id: int
    #: When it was taken, on the run's clock.
    time: float
    #: Its name in the run's folder.
    file: str
    caption: str
    #: Empty for a photo that a person attached.
    camera: str
    #: In SI. NaN if the record does not say.
    displacement: float
    force: float
    #: Taken by the clock, not at a load point.
    timed: bool


class Place(NamedTuple):
    """A peak, or the stretch from one load point to the next, with its photos."""

    title: str
    is_peak: bool
    photos: list[Photo]
    #: The axis of a peak.
    axis: str | None = None

    @property
    def time(self) -> float:
        return self.photos[0].time


def _number(value: object, otherwise: float = math.nan) -> float:
    return float(value) if isinstance(value, int | float) else otherwise


def photos_of(events: Iterable[Event]) -> list[Photo]:
    """In the order in which they were taken. A file that was matched again counts at its newest time."""
    by_file = {}
    for event in events:
        if event.kind == "photo":
            data = event.data
            photo = Photo(
                event.id,
                _number(data.get("taken"), event.time),
                str(data.get("file", "")),
                event.text,
                str(data.get("camera") or ""),
                _number(data.get("displacement")),
                _number(data.get("force")),
                data.get("at") == "period",
            )
            by_file[photo.file] = photo
    return sorted(by_file.values(), key=lambda photo: photo.time)


def _began(event: Event) -> float:
    """A load point is logged when its scan has come in, but the actuator stood there from its start."""
    return _number(event.data.get("start"), event.time)


def _peak_title(peak: Event, axes: Sequence[str]) -> str:
    side = "negative" if _number(peak.data.get("direction")) < 0 else "positive"
    axis = f" on axis {peak.data.get('axis')}" if len(axes) > 1 else ""
    return f"Cycle {peak.data.get('cycle')}, {side} peak{axis}"


def _is_at(photo: Photo, peak: Event, axes: Sequence[str]) -> bool:
    """A photo's displacement is that of the first axis, so it tells nothing of a peak on another."""
    reached = _number(peak.data.get("displacement"))
    if math.isnan(photo.displacement - reached) or (axes and peak.data.get("axis") != axes[0]):
        return not photo.timed
    return abs(photo.displacement - reached) <= NEAR_PEAK * abs(reached)


def places_of(events: Sequence[Event], axes: Sequence[str] = ()) -> list[Place]:
    """Every place that has photos, in the order of the test. `axes` are the rig's."""
    peaks = [event for event in events if event.kind == "peak"]
    points = [event for event in events if event.kind == "load_point"]
    # These load points show that the actuator has left the peak before them.
    moved_on = [event for event in points if event.data.get("kind") not in ("peak", "operator")]
    places: dict[tuple[int, int], Place] = {}
    for photo in photos_of(events):
        peak = _last(peaks, photo.time)
        point = _last(points, photo.time)
        left = _last(moved_on, photo.time)
        if peak and not (left and _began(left) > peak.time) and _is_at(photo, peak, axes):
            key, place = (peak.id, -1), Place(_peak_title(peak, axes), True, [], peak.data.get("axis"))
        else:
            key = peak.id if peak else 0, point.id if point else 0
            # A monitor logs no peaks, but it may have load points at them.
            at_peak = not peaks and point is not None and point.data.get("kind") == "peak"
            place = Place(_point_title(photo, point), at_peak, [])
        places.setdefault(key, place).photos.append(photo)
    return list(places.values())


def _last(events: Sequence[Event], time: float) -> Event | None:
    count = bisect_right(events, time, key=_began)
    return events[count - 1] if count else None


def _point_title(photo: Photo, point: Event | None) -> str:
    if point is None:
        return "Before the first load point"
    word = "load point" if photo.time <= point.time else "after load point"
    cycle = f"cycle {point.data['cycle']}, " if point.data.get("cycle") else ""
    return f"{cycle}{word} {point.data.get('number')}".capitalize()
