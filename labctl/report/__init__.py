"""The evaluation of runs, files and studies, as a page or a workbook. Heavy imports wait for their use."""

from collections.abc import Sequence
from pathlib import Path

from labctl.report.settings import EvaluationSettings

__all__ = ["EvaluationSettings", "write_report"]


def write_report(
    sources: Sequence[str | Path],
    out: str | Path,
    settings: EvaluationSettings | None = None,
    *,
    figures: str | Path | None = None,
) -> list[Path]:
    """Write one self-contained page, which compares the sources if there are several. One may be a study.

    With `figures`, each plot also goes into that folder, with its numbers. Returns the files written, the
    page first.
    """
    from labctl.report.page import write

    folder = None if figures is None else Path(figures)
    return write(
        [Path(source) for source in sources], Path(out), settings or EvaluationSettings(), folder
    ).files
