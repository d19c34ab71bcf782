"""Writes the report's page, and the files of its figures."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import jinja2

from labctl.errors import InputError, quoted
from labctl.record.export import drafting, refuse_overwriting
from labctl.report import contents, log, photos
from labctl.report.contents import Item, ReportPart
from labctl.report.figures import SHEET_WIDTH, figure_files, refuse_other_data
from labctl.report.plot_description import PlotGrid
from labctl.report.plots import drawing
from labctl.report.settings import EvaluationSettings
from labctl.report.study import load_study
from labctl.report.style import Style
from labctl.report.table_layout import ReportTable, data_address
from labctl.version import __version__


class Written(NamedTuple):
    #: The page first.
    files: list[Path]
    #: About the drawing. Those about the tests are on the page.
    warnings: list[str]


@dataclass
class Picture:
    caption: str
    #: A data address.
    source: str
    #: Whether it takes the whole width of the page, or half.
    wide: bool = False


class ShownSection(NamedTuple):
    title: str
    items: list[ReportTable | Picture]
    #: Follows the items, as it is.
    html: str = ""


def write(sources: Sequence[Path], out: Path, settings: EvaluationSettings, folder: Path | None) -> Written:
    _check(sources, out, folder)
    study = load_study(sources, settings)
    inputs = study.inputs()
    refuse_overwriting(out, inputs)
    parts = contents.parts(study)
    written = [out]
    warnings = []
    if study.style.font and not drawing.installed_font(study.style.font):
        warnings.append(
            f"the font {quoted(study.style.font)} is not installed here, so DejaVu Sans is used instead"
        )
    with drafting(out) as draft:
        draft(out).write_bytes(_page(parts, study.style).encode("utf-8", "replace"))
        if folder is not None:
            with drawing.styled(study.style) as caught:
                for name, data in figure_files(study, parts):
                    written.append(folder / name)
                    refuse_overwriting(written[-1], inputs)
                    refuse_other_data(written[-1])
                    draft(written[-1]).write_bytes(data)
            texts = [str(warning.message) for warning in caught]
            if any("missing from" in text for text in texts):
                warnings.append(
                    "the font lacks some characters that the figures use; name another font in a study's "
                    "[figures]"
                )
            if any("collapsed to zero" in text for text in texts):
                warnings.append(
                    "a figure's labels do not fit; give it more width or height, or a smaller font"
                )
    return Written(written, warnings)


def _check(sources: Sequence[Path], out: Path, folder: Path | None) -> None:
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: a report is a web page; name a .html file")
    refuse_overwriting(out, sources)
    try:
        if folder is not None and folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: this is a file; --figures takes a folder")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None


def _page(parts: list[ReportPart], style: Style) -> str:
    on_page = replace(style, font_size=9.5)
    with drawing.styled(on_page):
        sections = [_sections(part, on_page, number) for number, part in enumerate(parts)]
    package = resources.files("labctl.report")
    template = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(
        (package / "page.html").read_text(encoding="utf-8")
    )
    return template.render(
        parts=parts,
        sections=sections,
        style=(package / "page.css").read_text(encoding="utf-8"),
        version=__version__,
        written=log.date(time.time()),
    )


def _sections(part: ReportPart, style: Style, number: int) -> list[ShownSection]:
    found = [
        ShownSection(own.title, [_shown(item, part, style) for item in own.items]) for own in part.sections
    ]
    if part.test and (html := photos.section(part.test, style, f"photos{number}")):
        found.insert(-1, ShownSection("Photos", [], html))
    return found


def _shown(item: Item, part: ReportPart, style: Style) -> ReportTable | Picture:
    if isinstance(item, ReportTable):
        return item.shown()
    if isinstance(item, PlotGrid):
        figure = drawing.draw_overview(item, style, SHEET_WIDTH)
    else:
        width = SHEET_WIDTH if item.wide else 0.49 * SHEET_WIDTH
        figure = drawing.draw(item, style, width, width * item.shape)
    if part.simulated:
        drawing.mark_simulated(figure, style)
    wide = isinstance(item, PlotGrid) or item.wide
    return Picture(item.caption, data_address("image/svg+xml", drawing.render(figure, "svg")), wide)
