"""A film of a run: the loop as it grows, beside the photos of the specimen."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont
from PIL import Image, ImageDraw, ImageFont, ImageOps

from labctl import units
from labctl.errors import InputError, quoted, suggest
from labctl.live.feeds import Snapshot
from labctl.live.history import TIME, X, Y
from labctl.live.outline import Outline
from labctl.live.record_feed import RecordFeed
from labctl.packages import not_installed
from labctl.photos.catalog import Photo, photos_of
from labctl.photos.pictures import upright
from labctl.record.samples import Array
from labctl.watched_folders import rename_patiently

#: H.264 needs an even width and height.
WIDTH, HEIGHT, RATE = 1280, 720, 25
#: The heights of the lines of text above and below the pictures.
HEAD, FOOT = 56, 56
LONGEST = 600.0
PAST, PRESENT, TEXT, SIMULATED = "#98a8b7", "#00609c", "#12181e", "#cc79a7"


class _Plot:
    """Draws the loop up to a row. matplotlib draws the axes once, and each frame adds only its own lines."""

    def __init__(self, snapshot: Snapshot, width: int) -> None:
        outline = Outline(snapshot.history)
        outline.advance(snapshot.rows)
        points = np.concatenate([outline.points, outline.tail])
        if len(points) < 2:
            raise InputError(f"{snapshot.subject.run}: has too few readings for a film")
        height = HEIGHT - HEAD - FOOT
        # At twice the size, since Pillow's lines are only smooth after they are scaled down.
        figure = Figure((width / 100, height / 100), 200, layout="constrained")
        canvas = FigureCanvasAgg(figure)
        axes = figure.add_subplot()
        axes.plot(points[:, 1], points[:, 2], alpha=0)
        axes.set_xlabel(snapshot.subject.x.title, parse_math=False, size=13)
        axes.set_ylabel(snapshot.subject.y.title, parse_math=False, size=13)
        axes.grid(color="#e6eaee")
        canvas.draw()  # type: ignore[no-untyped-call]
        self._past = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")  # type: ignore[no-untyped-call]
        self._to_display, self._history = axes.transData, snapshot.history
        self._rows, self._corners = points[:, 0].astype(int), self._pixels(points[:, 1:])
        self._drawn = 0

    def _pixels(self, points: Array) -> Array:
        pixels: Array = self._to_display.transform(points)
        pixels[:, 1] = self._past.height - pixels[:, 1]
        return pixels

    def _read(self, start: int, stop: int) -> Array:
        return self._pixels(self._history.read(start, stop)[:, X : Y + 1])

    def moving_rows(self, count: int) -> Iterator[int]:
        """Rows at even steps along the loop, so that holds take none of the film's time."""
        along = np.concatenate([[0], np.hypot(*np.diff(self._corners, axis=0).T).cumsum()])
        for wanted in np.linspace(0, along[-1], count)[:-1]:
            corner = max(int(np.searchsorted(along, wanted)) - 1, 0)
            first, last = self._rows[corner : corner + 2].tolist()
            distance = np.hypot(*(self._read(first, last + 1) - self._corners[corner]).T)
            yield first + int(np.argmax(distance >= wanted - along[corner] - 1e-6))
        yield int(self._rows[-1])

    def frame(self, row: int, cycle_start: int) -> Image.Image:
        first, reached = np.searchsorted(self._rows, [cycle_start, row], side="right").tolist()
        past = self._corners[max(self._drawn - 1, 0) : reached]
        ImageDraw.Draw(self._past).line(past.ravel().tolist(), PAST, 3)
        self._drawn = reached
        parts = (
            self._read(cycle_start, cycle_start + 1),
            self._corners[first:reached],
            self._read(row, row + 1),
        )
        present = np.concatenate(parts)
        present = present[np.isfinite(present).all(axis=1)]
        picture = self._past.copy()
        pen = ImageDraw.Draw(picture)
        pen.line(present.ravel().tolist(), PRESENT, 5, "curve")
        x, y = present[-1]
        pen.ellipse((x - 11, y - 11, x + 11, y + 11), TEXT)
        return picture.reduce(2)


def _chosen_photos(photos: list[Photo], camera: str | None) -> list[Photo]:
    counts = Counter(photo.camera for photo in photos if photo.camera)
    if camera is None:
        camera = counts.most_common(1)[0][0] if counts else ""
    elif camera not in counts:
        raise InputError(f"--camera: the run has no photo from {quoted(camera)}; {suggest(camera, counts)}")
    return [photo for photo in photos if photo.camera == camera]


def _caption(snapshot: Snapshot, row: int) -> str:
    values = snapshot.history.row(row)
    begun = bisect_right(snapshot.cycles, values[TIME], key=lambda event: event.time)
    parts = [units.duration(float(values[TIME]))]
    if begun:
        parts.append(f"cycle {snapshot.cycles[begun - 1].data.get('number', begun)}")
    parts += [snapshot.subject.x.text(float(values[X]), 4), snapshot.subject.y.text(float(values[Y]), 4)]
    return "    ".join(parts)


def _frames(
    snapshot: Snapshot, photos: list[Photo], count: int, warnings: list[str]
) -> Iterator[Image.Image]:
    subject, history = snapshot.subject, snapshot.history
    assert subject.run is not None
    left = WIDTH // 2 if photos else 0
    plot = _Plot(snapshot, WIDTH - left)
    font = ImageFont.truetype(findfont("DejaVu Sans"), 22)
    board = Image.new("RGB", (WIDTH, HEIGHT), "white")
    pen = ImageDraw.Draw(board)
    pen.text((16, 14), " ".join(subject.name.split())[:70], TEXT, font)
    if subject.simulated:
        pen.rectangle((WIDTH - 170, 0, WIDTH, HEAD - 6), SIMULATED)
        pen.text((WIDTH - 150, 12), "SIMULATED", "black", font)
    shown = 0
    for number, row in enumerate(plot.moving_rows(count), 1):
        now = float(history.row(row)[TIME])
        taken = len(photos) if number == count else bisect_right(photos, now, key=lambda photo: photo.time)
        if taken > shown:
            shown, photo = taken, photos[taken - 1]
            try:
                picture = upright(subject.run, photo.file, 2 * left)
                board.paste(
                    ImageOps.pad(picture, (left - 24, HEIGHT - HEAD - FOOT), color="white"), (16, HEAD)
                )
                pen.rectangle((0, HEIGHT - FOOT, left, HEIGHT), "white")
                pen.text((16, HEIGHT - FOOT + 12), f"Photo at {snapshot.point_text(photo.time)}", TEXT, font)
            except InputError as error:
                warnings.append(f"{photo.file} is left out: {error}")
        begun = bisect_right(snapshot.cycles, now, key=lambda event: event.time)
        start = history.rows_until(snapshot.cycles[begun - 1].time) if begun else 0
        frame = board.copy()
        frame.paste(plot.frame(row, min(start, row)), (left, HEAD))
        ImageDraw.Draw(frame).text((left + 16, HEIGHT - FOOT + 12), _caption(snapshot, row), TEXT, font)
        yield frame


def _encode(frames: Iterator[Image.Image], file: Path) -> None:
    import av

    with file.open("wb") as out, av.open(out, "w", "mp4") as film:
        stream = film.add_stream("h264", RATE, {"preset": "veryfast"})
        stream.width, stream.height, stream.pix_fmt = WIDTH, HEIGHT, "yuv420p"
        for frame in frames:
            film.mux(stream.encode(av.VideoFrame.from_image(frame)))  # type: ignore[no-untyped-call]
        film.mux(stream.encode())


def write_film(
    run: Path,
    file: Path,
    seconds: float,
    camera: str | None = None,
    x: str | None = None,
    y: str | None = None,
    system: units.System | None = None,
) -> list[str]:
    """Write an MP4 file, whole or not at all. Gives the warnings."""
    if file.suffix.lower() != ".mp4":
        raise InputError(f"{file}: does not end in .mp4; name a file such as test.mp4")
    if not 2 / RATE <= seconds <= LONGEST:
        raise InputError(f"--duration: should be from {2 / RATE:g} s to {LONGEST / 60:g} min")
    if find_spec("av") is None:
        raise InputError(not_installed("av", "a film"))
    with closing(RecordFeed(run, x, y, system)) as feed:
        feed.read_detail()
        snapshot = feed.catch_up()
    photos = _chosen_photos(photos_of(snapshot.events), camera)
    warnings = [] if photos else ["the run has no photos, so the film shows the loop alone"]
    draft = file.with_name(f"{file.name}.part")
    try:
        _encode(_frames(snapshot, photos, round(seconds * RATE), warnings), draft)
        rename_patiently(draft, file)
    except OSError as error:
        raise InputError(f"{file}: cannot be written: {error.strerror}") from None
    finally:
        if draft.is_file():
            draft.unlink()
    return warnings
