"""Preflight's lines on cameras, and whether a resumed run's cameras are the user's own."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from labctl.engine.start.preflight import Finding
from labctl.engine.start.request import Request
from labctl.photos.preflight import describe_camera, doubts
from labctl.rig.model import Rig
from labctl.sequence.scope import Mark

#: The kind of leg whose end each word of a camera's `at` means.
_MARKS: dict[str, Mark] = {"peaks": "peak", "zeros": "zero"}
UNCONFIRMED = (
    "these commands come from the record, so they stay off until you confirm them: at the terminal's "
    "question, in the window, or with labctl ctl RUN cameras. Or name your own rig file with --rig"
)


def check_cameras(request: Request) -> Iterator[Finding]:
    rig, protocol = request.rig, request.protocol
    for camera in rig.cameras.values():
        yield Finding("ok", "camera", describe_camera(camera, request.options.sim))
        for text in doubts(camera, rig, protocol is None):
            yield Finding("warning", "camera", text)
        for word, mark in _MARKS.items():
            if (
                protocol
                and word in camera.occasions
                and not any(step.scans_at(mark) for step in protocol.steps)
            ):
                text = f'the protocol has no load points at {word}; add "{word}" to load_points.at'
                yield Finding("warning", "camera", f"{camera.name}: {text}")


def folder_mark(rig: Rig) -> int | None:
    """The file system's number for the rig file's folder. Someone who sends a record cannot know it."""
    with suppress(OSError):
        return Path(rig.file).resolve().parent.stat().st_ino
    return None


def is_own_file(rig: Rig, run: Path, mark: int | None) -> bool:
    """Whether a file that a record names is where the user ran it, and did not come with the record."""
    inside = Path(rig.file).resolve().is_relative_to(run.resolve())
    return not inside and bool(mark) and folder_mark(rig) == mark
