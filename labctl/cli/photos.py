"""`labctl photos` and `labctl film`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from labctl import units
from labctl.cli import options
from labctl.errors import InputError, quoted
from labctl.files import blaming

if TYPE_CHECKING:
    from labctl.photos.attach import PhotoMatch


def _offset(folder: Path, offset: str | None, clock: str | None) -> float:
    from labctl.photos.exif import clock_offset

    if offset is not None and clock is not None:
        raise InputError("--offset and --clock both correct the camera's clock; give only one of them")
    if clock is None:
        with blaming("--offset"):
            return 0.0 if offset is None else units.parse(offset, units.TIME)
    with blaming("--clock"):
        name, _, shown = clock.rpartition("=")
        if not name:
            raise InputError(f"{quoted(clock)} names no photo; write it as IMG_0001.jpg=14:32:05")
        return clock_offset(folder / name if (folder / name).is_file() else Path(name), shown)


def _place(data: dict[str, Any]) -> str:
    parts = [f"{units.duration(data['taken'])} into the run"]
    parts += [
        f"{key.replace('_', ' ')} {data[key]}" for key in ("cycle", "load_point") if data[key] is not None
    ]
    return ", ".join(parts)


def _outcome(match: "PhotoMatch") -> str:
    if match.unchanged:
        return "attached already"
    return "moved" if match.stored else "attached"


def photos_command(
    run: options.RunFolder,
    folder: Annotated[
        Path, Argument(metavar="FOLDER", help="The folder of photos, as the camera saved them.")
    ],
    offset: Annotated[
        str | None,
        Option(
            metavar="TIME", help='How far the camera\'s clock is ahead, such as "95 s". "-95 s" is behind.'
        ),
    ] = None,
    clock: Annotated[
        str | None,
        Option(
            metavar="PHOTO=TIME",
            help="Find the offset from a photo of this computer's clock. Give the time that it shows.",
        ),
    ] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show where each photo would go, but attach nothing.")
    ] = False,
    json: options.Json = False,
) -> None:
    """Add photos from a hand-held camera to a run that has ended.

    Each photo is placed at the time when it was taken. You can safely run this again.
    If you then give another offset, the photos move to their new times.
    """
    from labctl.photos.attach import attach_folder, match_folder
    from labctl.record.reader import Record

    ahead = _offset(folder, offset, clock)
    if dry_run:
        with Record(run) as record:
            found, skipped = match_folder(record, folder, ahead)
    else:
        found, skipped = attach_folder(run, folder, ahead)
    for picture, why in skipped:
        print(f"warning: {picture.name} is left out: {why}", file=sys.stderr)
    if not found:
        raise InputError(
            f"{folder}: no photo fits the time of the run; if the camera's clock is wrong, give --offset"
        )
    if json:
        keys = ("taken", "cycle", "load_point")
        rows = [
            {"photo": str(match.picture), "outcome": _outcome(match)} | {key: match.data[key] for key in keys}
            for match in found
        ]
        left_out = [{"photo": str(picture), "reason": why} for picture, why in skipped]
        options.print_json({"offset": ahead, "dry_run": dry_run, "photos": rows, "left_out": left_out})
        return
    for match in found:
        outcome = "" if dry_run else f": {_outcome(match)}"
        print(f"{match.picture.name}: {_place(match.data)}{outcome}")
    summary = (
        f"{len(found)} of {len(found) + len(skipped)} photos fit the run, with an offset of {ahead:+.1f} s."
    )
    print(summary + (" Nothing was attached." if dry_run else ""))


def film_command(
    run: options.RunFolder,
    file: Annotated[Path, Argument(metavar="FILE.mp4", help="The film to write.")],
    camera: Annotated[
        str | None, Option(metavar="NAME", help="The camera to show. [default: the one with most photos]")
    ] = None,
    duration: Annotated[
        str | None, Option(metavar="TIME", help="The length of the film. [default: 30 s]")
    ] = None,
    x: options.X = None,
    y: options.Y = None,
    units: options.Units = None,
) -> None:
    """Make a film of the hysteresis loop beside photos of the specimen.

    It needs the package av. If that is missing, labctl tells you how to install it.
    """
    from labctl.report.film import write_film

    seconds = options.parse_duration("--duration", duration, 30.0)
    for warning in write_film(run, file, seconds, camera, x, y, options.system(units)):
        print(f"warning: {warning}", file=sys.stderr)
    print(f"wrote {file}")
