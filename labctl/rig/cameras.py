"""The `[cameras.*]` tables of a rig file. Reading them runs nothing."""

import re
from dataclasses import dataclass
from typing import Annotated

from pydantic import BeforeValidator, Field

from labctl import units
from labctl.errors import InputError, quoted, suggest
from labctl.files import blaming
from labctl.schema import Duration, Settings, Text, as_list

MAX_CAMERAS = 16
#: Stands for the picture's path in a command.
FILE = "{file}"
#: The kinds of load point that each word of `at` takes in. None is all of them.
OCCASIONS = {"peaks": ("peak", "target"), "zeros": ("zero",), "start": ("start",), "load-points": None}
SHORTEST_PERIOD, LONGEST_PERIOD = 1.0, 86_400.0


def _words(value: object) -> object:
    if isinstance(value, str):
        raise InputError(f'should be a list with one word in each item, such as ["gphoto2", "{FILE}"]')
    return value


class CameraTable(Settings):
    command: Annotated[list[Text], BeforeValidator(_words), Field(min_length=1, max_length=200)] | None = None
    trigger: str | None = None
    stream: str | None = None
    format: str | None = None
    pulse: Annotated[Duration, Field(ge=0.001, le=10)] | None = None
    at: Annotated[list[Text], BeforeValidator(as_list), Field(min_length=1, max_length=8)] = Field(["peaks"])
    timeout: Annotated[Duration, Field(gt=0, le=600)] = 20.0


@dataclass(frozen=True)
class Camera:
    """It has exactly one of `command`, `trigger` and `stream`."""

    name: str
    command: tuple[str, ...]
    #: A digital output, and the seconds for which it is high.
    trigger: str
    pulse: float
    #: A network address or a device, and FFmpeg's name for the kind of device.
    stream: str
    format: str
    #: Words of `OCCASIONS`; and seconds between shots, if it also shoots by the clock.
    occasions: tuple[str, ...]
    period: float | None
    timeout: float

    def shoots_at(self, kind: str) -> bool:
        """Whether it takes a picture at this kind of load point."""
        return any(kind in (OCCASIONS[word] or (kind,)) for word in self.occasions)


def _period(text: str) -> float:
    if not re.match(r"\s*[-+.\d]", text):
        hint = suggest(text, OCCASIONS)
        raise InputError(f'{quoted(text)} is not a load point, and not a period such as "30 s"; {hint}')
    period = units.parse(text, units.TIME)
    if not SHORTEST_PERIOD <= period <= LONGEST_PERIOD:
        raise InputError(f"{quoted(text)} is out of range; write a period from 1 s to a day")
    return period


def build_camera(name: str, table: CameraTable, file: str) -> Camera:
    key = f"cameras.{name}"
    with blaming(file, key):
        ways = [way for way in ("command", "trigger", "stream") if getattr(table, way)]
        if len(ways) != 1:
            found = " and ".join(ways) or "none"
            raise InputError(f"needs one of command, trigger and stream, and has {found}")
        if table.pulse is not None and not table.trigger:
            raise InputError("pulse is for a trigger; remove it")
        if table.format is not None and not table.stream:
            raise InputError("format is for a stream; remove it")
    with blaming(file, f"{key}.command"):
        if table.command and not any(FILE in word for word in table.command[1:]):
            raise InputError(f"does not say where the picture goes; put {FILE} in place of its file name")
        if table.command and (not table.command[0].strip() or "\0" in "".join(table.command)):
            raise InputError("must begin with the name of a program, and hold only text")
    with blaming(file, f"{key}.at"):
        periods = [_period(text) for text in table.at if text not in OCCASIONS]
        if len(periods) > 1:
            raise InputError("has more than one period; keep one")
    return Camera(
        name=name,
        command=tuple(table.command or ()),
        trigger=table.trigger or "",
        pulse=table.pulse or 0.1,
        stream=table.stream or "",
        format=table.format or "",
        occasions=tuple(text for text in table.at if text in OCCASIONS),
        period=periods[0] if periods else None,
        timeout=table.timeout,
    )
