"""Reads the run once for all viewers, so that a request costs the same however many there are."""

import time
from bisect import bisect_left
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from labctl import units
from labctl.live.feeds import CLOCK, is_routine
from labctl.live.follower import Follower
from labctl.live.headline import headline
from labctl.live.history import Y
from labctl.live.outline import STRETCHES, Outline
from labctl.live.record_feed import RecordFeed
from labctl.live.scene import Scene, live_scene
from labctl.output_text import finite_or_none
from labctl.photos.catalog import Photo, photos_of
from labctl.record.samples import Array
from labctl.record.status import ENDED, Event

LOG_LINES, MOST_PHOTOS, MOST_READOUTS, MOST_TEXT = 60, 4, 12, 600
#: Seconds in which a long record's loop reaches the viewers, before the other channels are read.
HEAD_START = 0.7


class _Loop(NamedTuple):
    edition: int
    points: Array
    tail: Array


def _pairs(points: Array) -> list[float]:
    """x, y, x, y and so on, with as many digits as a screen can show."""
    return [float(f"{value:.5g}") for value in points[:, 1:].ravel().tolist()]


def _newest_photos(photos: Sequence[Photo]) -> list[Photo]:
    """Newest first. Every camera's last one is there, so that a time-lapse cannot crowd the others out."""
    last_of_each = {photo.camera: photo for photo in photos}
    chosen = {photo.id: photo for photo in last_of_each.values()}
    for photo in reversed(photos):
        if len(chosen) >= MOST_PHOTOS:
            break
        chosen[photo.id] = photo
    return sorted(chosen.values(), key=lambda photo: -photo.time)


class PageFeed(Follower):
    """Its thread reads. `status` and `loop` may be called from any other."""

    period = 0.25

    def __init__(self, run: Path, x: str | None, y: str | None, system: units.System | None) -> None:
        super().__init__()
        self._feed = RecordFeed(run, x, y, system)
        self._feed.overview.period = 0.5
        self.run = run
        self._outline: Outline | None = None
        self._editions = 0
        self._overview_at = 0.0
        self._loop: _Loop | None = None
        self._events_seen = -1
        self._log: list[dict[str, Any]] = []
        self._newest: list[Photo] = []
        #: By the id of its event, which is all that a viewer may ask for.
        self.photos: dict[int, Photo] = {}
        self.scene = live_scene(self._feed.snapshot, time.monotonic())

    def close(self) -> None:
        super().close()
        self._feed.close()

    def fail(self, fault: str) -> None:
        self._feed.fail(fault)
        self.scene = live_scene(self._feed.snapshot, time.monotonic())

    def poll(self) -> bool:
        loading = self._feed.poll()
        snapshot = self._feed.snapshot
        if not loading:
            if self._outline is None or self._outline.history is not snapshot.history:
                self._editions += 1 + (self._outline.edition if self._outline else 0)
                self._outline = Outline(snapshot.history)
                if snapshot.rows > STRETCHES and not snapshot.left_out:
                    self._overview_at = time.monotonic() + HEAD_START
            outline = self._outline
            outline.advance(snapshot.rows)
            self._loop = _Loop(self._editions + outline.edition, outline.points, outline.tail)
            if time.monotonic() >= self._overview_at:
                self._feed.overview.start()
        if len(snapshot.events) != self._events_seen:
            self._take_events(snapshot.events)
        self.scene = live_scene(snapshot, time.monotonic(), self._feed.overview.findings)
        return loading

    def _take_events(self, events: Sequence[Event]) -> None:
        self._events_seen = len(events)
        listed = [event for event in events if not is_routine(event)]
        self._log = [
            {"id": event.id, "wall": event.wall, "kind": event.kind, "text": event.text[:MOST_TEXT]}
            for event in reversed(listed[-LOG_LINES:])
        ]
        photos = photos_of(events)
        self.photos = {photo.id: photo for photo in photos}
        self._newest = _newest_photos(photos)

    def channels(self) -> list[str]:
        return [name for name in self.scene.subject.channels if name != CLOCK]

    def status(self, wanted: Sequence[str] = ()) -> dict[str, Any]:
        """What the page shows but the loop. `wanted` are the channels to read out, if not the usual ones."""
        scene = self.scene
        status, subject, words = scene.status, scene.subject, headline(scene)
        ended = scene.state in ENDED
        names = [name for name in wanted if name in subject.channels][:MOST_READOUTS] or subject.readouts
        remaining = None if ended else finite_or_none(status.get("remaining"))
        return {
            "state": scene.state,
            "time": status.get("time", 0.0),
            "age": max(time.time() - status.get("wall", time.time()), 0.0),
            "stale": scene.stale,
            "ended": ended,
            "name": subject.name[:MOST_TEXT],
            "simulated": subject.simulated,
            "headline": words.word,
            "reason": words.reason,
            "warnings": words.warnings,
            **{key: status.get(key) for key in ("cycle", "cycles", "load_point")},
            "progress": None if subject.monitor else finite_or_none(status.get("progress")),
            "remaining": remaining,
            "target": "" if ended else scene.target_text(),
            "readouts": [_readout(scene, name) for name in names],
            "log": self._log,
            "photos": [] if scene.snapshot.loading else [_photo(scene, photo) for photo in self._newest],
        }

    def loop(self, edition: int, known: int) -> dict[str, Any]:
        """The points after the `known` ones of that edition, or all of them if it is not the present one."""
        loop, scene = self._loop, self.scene
        if loop is None:
            return {"loading": True}
        start = known if edition == loop.edition and 0 <= known <= len(loop.points) else 0
        before = sum(bisect_left(part[:, 0], scene.cycle_start) for part in (loop.points, loop.tail))
        start_row = scene.snapshot.history.row(scene.cycle_start)[np.newaxis, : Y + 1]
        return {
            "loading": False,
            "edition": loop.edition,
            "from": start,
            "points": _pairs(loop.points[start:]),
            "tail": _pairs(loop.tail),
            "cycle_from": before,
            "cycle_start": _pairs(start_row) if np.isfinite(start_row).all() else [],
            "x": scene.subject.x.title,
            "y": scene.subject.y.title,
            "sizes": [scene.subject.sizes.get(q.name, 0.0) for q in (scene.subject.x, scene.subject.y)],
        }


def _photo(scene: Scene, photo: Photo) -> dict[str, Any]:
    return {
        "id": photo.id,
        "caption": f"{photo.caption[:MOST_TEXT]}: {scene.snapshot.point_text(photo.time)}",
    }


def _readout(scene: Scene, name: str) -> dict[str, Any]:
    reading = scene.readout(name)
    return {
        "name": name,
        "unit": scene.subject.channels[name].unit,
        "value": finite_or_none(reading.value),
        "text": reading.text,
        "note": reading.note,
    }
