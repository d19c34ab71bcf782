"""The run's `photos` folder. Its imports are light, for `labctl ctl`."""

import shutil
from itertools import count
from pathlib import Path

from labctl.errors import InputError

PHOTOS = "photos"
SUFFIXES = (".jpg", ".jpeg", ".png", ".gif", ".webp", ".tif", ".tiff")
MOST_BYTES = 200_000_000


def copy_in(run: Path, picture: Path) -> str:
    """Copy a picture into the run, and give its name there. No file is ever replaced."""
    if picture.suffix.lower() not in SUFFIXES:
        raise InputError(f"{picture}: this is not a picture; give a .jpg, .png, .gif, .webp or .tif file")
    folder = run / PHOTOS
    try:
        if picture.stat().st_size > MOST_BYTES:
            raise InputError(
                f"{picture}: the file is larger than the limit of {MOST_BYTES // 1_000_000} MB; save a "
                "smaller copy"
            )
        folder.mkdir(exist_ok=True)
        numbers = count(len(list(folder.iterdir())) + 1)
        # A line break would end the name early in the order that tells the engine of it.
        own_name = " ".join(picture.name.split())[-150:]
        names = (f"{number:03d}-{own_name}" for number in numbers)
        name = next(name for name in names if not (folder / name).exists())
        with picture.open("rb") as source, (folder / name).open("xb") as copy:
            shutil.copyfileobj(source, copy)
    except OSError as error:
        raise InputError(f"{picture}: cannot be copied: {error.strerror}") from None
    return f"{PHOTOS}/{name}"


def stored_path(run: Path, name: str) -> Path:
    """Where a logged photo is. A record may come from anyone, so no name or link may lead elsewhere."""
    try:
        path = (run / name.replace("\\", "/")).resolve()
        exists = path.is_file()
    except (OSError, RuntimeError, ValueError):
        raise InputError("the file cannot be read") from None
    if not path.is_relative_to(run.resolve() / PHOTOS):
        raise InputError("it is outside the run's folder of photos")
    if not exists:
        raise InputError("the file is missing")
    return path
