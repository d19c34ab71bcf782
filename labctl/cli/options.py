"""The arguments and flags that several commands share."""

import errno
import json
import math
import threading
from collections.abc import Callable
from enum import StrEnum
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from labctl.errors import InputError, quoted
from labctl.output_text import finite_or_none


class UnitSystem(StrEnum):
    si = "si"
    us = "us"


RigFile = Annotated[
    Path, Argument(metavar="RIG", help="The rig file, which lists the instruments and channels.")
]
RunFolder = Annotated[Path, Argument(metavar="RUN", help="The folder of a run.")]
SourcePath = Annotated[
    Path, Argument(metavar="SOURCE", help="The folder of a run, or a data file from another program.")
]

Set = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help='Set a parameter of the protocol, such as "delta_y=1.1 in".'),
]
Specimen = Annotated[
    Path | None,
    Option("--specimen", metavar="FILE", help="Use the strengths that this specimen file predicts."),
]
Sim = Annotated[bool, Option("--sim", help="Simulate the instruments and the specimen. No hardware is used.")]
Seed = Annotated[
    int | None, Option("--seed", metavar="N", min=0, help="The same number gives the same simulated noise.")
]
Fault = Annotated[
    list[str] | None,
    Option(
        "--fault",
        metavar="SPEC",
        help="Simulate a fault, such as unplug@cycle3. --fault help lists the faults.",
    ),
]
Speed = Annotated[
    str | None,
    Option(
        "--speed",
        metavar="N|max",
        help="Go N times faster than real time. Only for a simulation or a replay.",
    ),
]
Headless = Annotated[bool, Option("--headless", help="Open no window. Show the progress in the terminal.")]
Unattended = Annotated[
    bool,
    Option(
        "--unattended",
        help="Start without asking, and do not wait at pauses. A trip then ends the run and leaves the "
        "specimen loaded.",
    ),
]
Screenshot = Annotated[
    Path | None,
    Option("--screenshot", metavar="FILE.png", help="Save a picture of the window, and do not open it."),
]
X = Annotated[
    str | None,
    Option("--x", metavar="COL", help="The displacement column: its name or number (the first is 1)."),
]
Y = Annotated[str | None, Option("--y", metavar="COL", help="The force column: its name or number.")]
YFile = Annotated[
    Path | None, Option("--y-file", metavar="FILE", help="Read the force from this second file.")
]
XUnit = Annotated[
    str | None,
    Option("--x-unit", metavar="UNIT", help="The unit of the displacement, if the file gives none."),
]
YUnit = Annotated[
    str | None, Option("--y-unit", metavar="UNIT", help="The unit of the force, if the file gives none.")
]
Units = Annotated[
    UnitSystem | None,
    Option("--units", case_sensitive=False, help="Convert the results to SI or US units."),
]
Despike = Annotated[
    bool, Option("--despike", help="Leave out rows with a spike, or with an error value such as -9999.")
]
Start = Annotated[
    str | None, Option("--start", metavar="ROW|TIME", help='Start at this row, or at a time such as "90 s".')
]
End = Annotated[str | None, Option("--end", metavar="ROW|TIME", help="End at this row or time.")]
Origin = Annotated[
    str | None,
    Option(
        "--origin",
        metavar="LENGTH",
        help='The displacement at which the specimen is at rest. "0 mm" keeps the zero of the record.',
    ),
]
FORCE_SIGN_HELP = "Whether the force is recorded with the same sign as the displacement, or the opposite."
Json = Annotated[bool, Option("--json", help="For scripts: print the result, or the error, as JSON.")]
Transcript = Annotated[
    Path | None,
    Option(
        "--trace",
        "--transcript",
        metavar="FILE",
        help="Save all messages to and from the instruments, for a bug report.",
    ),
]


def settings(texts: list[str] | None) -> dict[str, str]:
    """`--set`, by name."""
    from labctl.sequence.parameters import split_setting

    return dict(map(split_setting, texts or []))


def predictions(specimen: Path | None) -> dict[str, float] | None:
    """The figures of `--specimen`, in SI."""
    if specimen is None:
        return None
    from labctl.specimen import load_specimen

    return load_specimen(specimen).figures()


def parse_duration(flag: str, text: str | None, default: float) -> float:
    from labctl import units
    from labctl.files import blaming

    with blaming(flag):
        seconds = default if text is None else units.parse(text, units.TIME)
        if seconds <= 0:
            raise InputError(f"{quoted(text)} should be greater than 0")
    return seconds


def system(units: UnitSystem | None) -> Literal["si", "us"] | None:
    return None if units is None else "si" if units is UnitSystem.si else "us"


def parse_speed(text: str | None, default: float = 1.0) -> float:
    """`--speed` as a factor; `max` is infinite."""
    if text is None:
        return default
    try:
        speed = math.inf if text.strip().lower() == "max" else float(text)
    except ValueError:
        speed = math.nan
    if not speed >= 0.01:
        raise InputError(f"--speed: {quoted(text)} is not a speed; write a number of 0.01 or more, or max")
    return speed


def typed(path: Path) -> str:
    """A path as it would be typed in a command."""
    return f'"{path}"' if " " in str(path) else str(path)


_PATH_REMEDIES = {
    errno.ENAMETOOLONG: "the name is too long; use a shorter one",
    errno.ELOOP: "a link in this path leads back to itself; name the real file or folder",
    errno.EACCES: "you have no permission to open this; ask for access, or use another folder",
}


def _check_path(path: Path) -> None:
    try:
        path.stat()
    except OSError as error:
        if error.errno in _PATH_REMEDIES:
            raise InputError(f"{quoted(path)}: {_PATH_REMEDIES[error.errno]}") from None


def with_paths_checked(command: Callable[..., None]) -> Callable[..., None]:
    """Refuses a path that the system cannot even look at, before the command does anything."""

    @wraps(command)
    def checked(**given: Any) -> None:
        for name, value in given.items():
            for item in value if isinstance(value, list) else [value]:
                # A protocol is given as text, since it may also be a name from the library.
                if isinstance(item, Path) or (name == "protocol" and item):
                    _check_path(Path(item))
        command(**given)

    return checked


class RefusalWithResult(InputError):
    """A refusal that comes with findings. Under `--json` they are printed beside the key `error`."""

    def __init__(self, message: str, result: dict[str, Any]) -> None:
        super().__init__(message)
        self.result = result


#: Set once the present command has given its one JSON value.
json_printed = threading.Event()


def print_json(value: Any, indent: int | None = 2) -> None:
    """A number that is not known is printed as null."""
    print(json.dumps(finite_or_none(value), indent=indent, allow_nan=False), flush=True)
    json_printed.set()
