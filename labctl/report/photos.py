"""The report's photos, beside the loop. Choosing a peak shows its own, and needs no script."""

from importlib import resources
from pathlib import Path
from typing import NamedTuple

import jinja2
import numpy as np
from markupsafe import Markup

from labctl.errors import InputError
from labctl.photos.catalog import Photo, Place, places_of
from labctl.photos.pictures import small_jpeg
from labctl.report import log
from labctl.report.evaluation import Evaluation
from labctl.report.loops import EvaluatedLoop
from labctl.report.plot_description import CurveStyle, Plot, PlotCurve
from labctl.report.plots import drawing
from labctl.report.plots.loop import trace, x_axis, y_axis
from labctl.report.style import Style
from labctl.report.table_layout import data_address

MOST_PHOTOS, PIXELS = 200, 1000
#: Of a time-lapse, each place shows this many at most.
MOST_TIMED = 2
#: The plot's width and height, in inches.
SIZE = 3.7, 3.3


class _Picture(NamedTuple):
    caption: str
    #: A data address; empty if it cannot be shown.
    source: str


class _View(NamedTuple):
    place: Place
    #: The loop on which it is marked, and where: x and y, or None if that part of the test is left out.
    loop: EvaluatedLoop
    point: tuple[float, float] | None
    pictures: list[_Picture]

    @property
    def where(self) -> str:
        if self.point is None:
            return ""
        parts = zip(self.point, (self.loop.x, self.loop.y), strict=True)
        return ", ".join(f"{value:+.4g} {scale.text}".strip() for value, scale in parts)


class _Ring(NamedTuple):
    view: int
    #: Percent of the plot's picture, from its top left corner.
    left: float
    top: float


def _evenly(photos: list[Photo], most: int) -> list[Photo]:
    if len(photos) <= most:
        return photos
    return [photos[row] for row in np.linspace(len(photos) - 1, 0, most).round().astype(int)]


def _chosen(places: list[Place]) -> set[int]:
    """The ids of those that fit: first the peaks' and a person's, then other load points', then the rest."""
    first, second, last = [], [], []
    for place in places:
        last += _evenly([photo for photo in place.photos if photo.timed], MOST_TIMED)
        for photo in place.photos:
            if not photo.timed and (place.is_peak or not photo.camera):
                first.append(photo)
            elif not photo.timed:
                second.append(photo)
    chosen: list[Photo] = []
    for photos in (first, second, last):
        chosen += _evenly(photos, MOST_PHOTOS - len(chosen))
    return {photo.id for photo in chosen}


def _picture(run: Path, photo: Photo) -> _Picture:
    caption = f"{log.elapsed(photo.time)}: {photo.caption}"
    try:
        return _Picture(caption, data_address("image/jpeg", small_jpeg(run, photo.file, PIXELS)))
    except InputError as error:
        return _Picture(f"{caption} (not shown: {error})", "")


def _point(loop: EvaluatedLoop, time: float) -> tuple[float, float] | None:
    if loop.clock is None or not loop.clock[0] - 1 <= time <= loop.clock[-1] + 1:
        return None
    row = loop.rows_at(np.array([time]))[0]
    return float(loop.result.x[row]), float(loop.result.y[row])


def _ringed_loop(
    loop: EvaluatedLoop, views: list[_View], style: Style, simulated: bool
) -> tuple[str, list[_Ring]]:
    plot = Plot(
        "photos",
        "",
        x_axis(loop, style),
        y_axis(loop, style),
        [PlotCurve("", *trace(loop), CurveStyle.TRACE)],
    )
    figure = drawing.draw(plot, style, *SIZE)
    if simulated:
        drawing.mark_simulated(figure, style)
    source = data_address("image/svg+xml", drawing.render(figure, "svg"))
    to_shares = figure.axes[0].transData + figure.transFigure.inverted()
    rings = []
    for number, view in enumerate(views):
        if view.loop is loop and view.point:
            across, up = to_shares.transform(view.point)
            rings.append(_Ring(number, round(100 * across, 2), round(100 * (1 - up), 2)))
    return source, rings


def section(test: Evaluation, style: Style, name: str) -> Markup | None:
    """As HTML; None if there is no photo. `name` keeps its ids apart from another test's on the page."""
    if test.run is None:
        return None
    places = places_of(test.run.events, list(test.run.meta.get("axes", ())))
    if not places:
        return None
    chosen, views = _chosen(places), []
    for place in places:
        loop = next((loop for loop in test.loops if loop.axis == place.axis), test.loops[0])
        if pictures := [_picture(test.run.folder, photo) for photo in place.photos if photo.id in chosen]:
            views.append(_View(place, loop, _point(loop, place.time), pictures))
    loops = [loop for loop in test.loops if any(view.loop is loop for view in views)]
    text = (resources.files("labctl.report") / "photos.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(text)
    html = template.render(
        name=name,
        views=views,
        plots=[_ringed_loop(loop, views, style, test.simulated) for loop in loops],
        left_out=sum(len(place.photos) for place in places) - len(chosen),
    )
    return Markup(html)
