"""Attaches photos to a run that has ended."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from labctl.errors import InputError
from labctl.photos.exif import taken_at
from labctl.photos.folder import SUFFIXES, copy_in
from labctl.record.additions import adding_to, check_text
from labctl.record.reader import Record
from labctl.units import duration

MOST_FILES = 5000
#: A photo from this many seconds before the start or after the end is still of this test.
MARGIN = 600.0
_RAW = (".heic", ".heif", ".cr2", ".cr3", ".nef", ".arw", ".dng", ".raf", ".orf", ".rw2")


class PhotoMatch(NamedTuple):
    picture: Path
    #: Its place in the test, as a photo's event holds it.
    data: dict[str, Any]
    #: The name that it has in the run already, if any; and whether it is logged at this very time.
    stored: str
    unchanged: bool


class PhotoMatches(NamedTuple):
    found: list[PhotoMatch]
    #: Each file that is left out, with the reason.
    skipped: list[tuple[Path, str]]


def places_at(record: Record, times: Sequence[float]) -> list[dict[str, Any]]:
    """For each time, the load point, cycle, displacement and force that a photo's event holds."""
    places: list[dict[str, Any]] = [{"taken": time} for time in times]
    events, moments = record.events(), np.array(times, dtype=float)
    for kind in ("load_point", "cycle"):
        logged = [event for event in events if event.kind == kind]
        began = [event.data.get("start", event.time) for event in logged]
        for place, count in zip(places, np.searchsorted(began, moments, side="right"), strict=True):
            place[kind] = logged[count - 1].data.get("number") if count else None
    channels = dict(zip(("displacement", "force"), record.meta["loop"], strict=True))
    names = [name for name in channels.values() if name]
    series = record.series(*names) if names else {}
    for key, name in channels.items():
        values = series[name].at(moments).tolist() if name else [None] * len(places)
        for place, value in zip(places, values, strict=True):
            place[key] = value
    return places


def add_photo(run: Path, picture: Path, caption: str = "") -> str:
    """One photo, of the specimen as the run left it."""
    check_text("caption", caption or picture.name or "photo")
    with adding_to(run) as additions:
        (place,) = places_at(additions.record, [additions.end])
        file = copy_in(additions.record.folder, picture)
        additions.log("photo", caption or file, {"file": file, **place})
    return f"attached as {file}, and marked as added later"


def _pictures_in(folder: Path) -> list[Path]:
    """Those in its subfolders too, as on a camera's card."""
    if not folder.is_dir():
        raise InputError(f"{folder}: this is not a folder; name the folder that holds the photos")
    pictures = []
    for looked_at, path in enumerate(folder.rglob("*")):
        hidden = any(part.startswith(".") for part in path.relative_to(folder).parts)
        if path.suffix.lower() in (*SUFFIXES, *_RAW) and not hidden and path.is_file():
            pictures.append(path)
        if len(pictures) > MOST_FILES or looked_at > 20 * MOST_FILES:
            raise InputError(
                f"{folder}: the folder holds more than {MOST_FILES} photos; name a smaller folder"
            )
    if not pictures:
        raise InputError(
            f"{folder}: the folder holds no photos; labctl reads .jpg, .png, .webp and .tif files"
        )
    return sorted(pictures)


def _run_clock(record: Record) -> tuple[list[float], list[float]]:
    """Wall times, and the run's times at them. The two keep different paces in a simulation."""
    status = record.status()
    pairs = [(event.wall, event.time) for event in record.events() if not event.data.get("later")]
    pairs.append((status.get("wall", record.meta["created"]), status["time"]))
    first_wall, first_time = pairs[0]
    pairs.insert(0, (first_wall - first_time, 0.0))
    walls = np.maximum.accumulate([wall for wall, _ in pairs])  # the PC's clock may have been set back
    return walls.tolist(), [time for _, time in pairs]


def _outside(wall: float, start: float, end: float) -> str:
    if wall < start - MARGIN:
        return f"it was taken {duration(start - wall)} before the run began"
    if wall > end + MARGIN:
        return f"it was taken {duration(wall - end)} after the run ended"
    return ""


def match_folder(record: Record, folder: Path, offset: float) -> PhotoMatches:
    """Find each photo's place by its EXIF time. `offset` is how far the camera's clock is ahead."""
    walls, times = _run_clock(record)
    known = {event.data.get("sha256"): event.data for event in record.events() if event.kind == "photo"}
    own_folder = record.folder.resolve()
    timed: dict[str, tuple[float, Path]] = {}
    skipped = []
    for picture in _pictures_in(folder):
        try:
            if picture.resolve().is_relative_to(own_folder / "photos"):
                raise InputError("it is in the run's own photos folder")
            if picture.suffix.lower() in _RAW:
                raise InputError("labctl cannot read this format; save it as JPEG, with its EXIF data")
            wall = taken_at(picture) - offset
            if why := _outside(wall, walls[0], walls[-1]):
                raise InputError(why)
            with picture.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
            if digest in timed:
                raise InputError(f"it is a copy of {timed[digest][1].name}")
            timed[digest] = float(np.interp(wall, walls, times)), picture
        except (InputError, OSError) as error:
            skipped.append((picture, str(error)))
    ordered = sorted(timed.items(), key=lambda item: item[1])
    places = places_at(record, [time for _, (time, _) in ordered])
    found = []
    for (digest, (time, picture)), place in zip(ordered, places, strict=True):
        before = known.get(digest, {})
        unchanged = bool(before) and abs(before["taken"] - time) < 1e-3
        found.append(PhotoMatch(picture, {**place, "sha256": digest}, before.get("file", ""), unchanged))
    return PhotoMatches(found, skipped)


def attach_folder(run: Path, folder: Path, offset: float) -> PhotoMatches:
    """A photo that is attached already is not copied again. With another offset, it moves to its new time."""
    with adding_to(run) as additions:
        matches = match_folder(additions.record, folder, offset)
        for match in matches.found:
            if not match.unchanged:
                file = match.stored or copy_in(additions.record.folder, match.picture)
                additions.log("photo", match.picture.name, {"file": file, **match.data})
    return matches
