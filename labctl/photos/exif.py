"""When a hand-held photo was taken, by its camera's clock."""

import re
from datetime import datetime, time, timedelta, timezone
from pathlib import Path

from PIL.ExifTags import IFD, Base

from labctl.errors import InputError, quoted
from labctl.photos.pictures import opened

#: Each time, with its fraction of a second and its zone. The plain DateTime is that of the last edit.
_TAGS = (
    (Base.DateTimeOriginal, Base.SubsecTimeOriginal, Base.OffsetTimeOriginal),
    (Base.DateTimeDigitized, Base.SubsecTimeDigitized, Base.OffsetTimeDigitized),
)
_DATE = re.compile(r"(\d{4})\D(\d\d)\D(\d\d)\D(\d\d)\D(\d\d)\D(\d\d)")
_ZONE = re.compile(r"([+-])([01]\d):?([0-5]\d)")


def _text(value: object) -> str:
    text = value.decode("ascii", "replace") if isinstance(value, bytes) else str(value or "")
    return text.strip("\0 ")


def _moment(date: str, fraction: str, zone: str) -> float | None:
    parts = _DATE.match(date)
    if parts is None:
        return None
    year, month, day, hour, minute, second = map(int, parts.groups())
    stated = None
    if found := _ZONE.fullmatch(zone):
        ahead = timedelta(hours=int(found[2]), minutes=int(found[3]))
        stated = timezone(-ahead if found[1] == "-" else ahead)
    try:
        whole = datetime(year, month, day, hour, minute, second, tzinfo=stated).timestamp()
    except (ValueError, OverflowError, OSError):  # a camera whose clock was never set writes zeros
        return None
    return whole + (float(f"0.{fraction}") if re.fullmatch("[0-9]+", fraction) else 0.0)


def taken_at(picture: Path) -> float:
    """Seconds since 1970. A photo that names no time zone is taken to be in this computer's."""
    with opened(picture, 1) as image:
        exif = image.getexif()
        tags = {**exif, **exif.get_ifd(IFD.Exif)}
    for names in _TAGS:
        moment = _moment(*(_text(tags.get(name)) for name in names))
        if moment is not None:
            return moment
    raise InputError(
        "it has no EXIF time, so labctl cannot tell when it was taken; use the camera's own "
        "file, not a copy from a chat or an editor"
    )


def clock_offset(picture: Path, shown: str) -> float:
    """Seconds by which a camera's clock is ahead, from its photo of this computer's clock.

    `shown` is what that clock showed. Without a date, the camera's clock must be right within 12 hours.
    """
    try:
        taken = taken_at(picture)
    except InputError as error:
        raise InputError(f"{picture}: {error if picture.is_file() else 'no such file'}") from None
    shown = re.sub(r"(?<![\d:])(\d):", r"0\1:", shown.strip(), count=1)
    try:
        if re.match(r"\d{4}-\d\d-\d\d.\d\d:", shown):
            return taken - datetime.fromisoformat(shown).timestamp()
        if ":" not in shown:
            raise ValueError
        clock = time.fromisoformat(shown)
    except ValueError:
        raise InputError(f'{quoted(shown)} is not a time; write 14:32:05, or "2025-03-18 14:32:05"') from None
    day = datetime.fromtimestamp(taken).date()
    moments = [datetime.combine(day + timedelta(days), clock).timestamp() for days in (-1, 0, 1)]
    return taken - min(moments, key=lambda moment: abs(moment - taken))
