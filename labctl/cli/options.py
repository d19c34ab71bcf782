"""The arguments and flags that several commands share."""

import json
import math
import threading
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from labctl.errors import InputError, quoted


class UnitSystem(StrEnum):
    si = "si"
    us = "us"


RigFile = Annotated[Path, Argument(metavar="RIG", help="The rig file.")]
RunFolder = Annotated[Path, Argument(metavar="RUN", help="A run folder.")]
SourcePath = Annotated[Path, Argument(metavar="SOURCE", help="A run folder, or another program's file.")]

Set = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help='A protocol parameter, such as "delta_y=1.1 in".'),
]
Specimen = Annotated[
    Path | None, Option("--specimen", metavar="FILE", help="Use this specimen's predictions.")
]
Sim = Annotated[bool, Option("--sim", help="Use emulated instruments and a simulated specimen.")]
Seed = Annotated[int | None, Option("--seed", metavar="N", min=0, help="The seed of the simulated noise.")]
Fault = Annotated[
    list[str] | None, Option("--fault", metavar="SPEC", help="A fault to simulate; --fault help lists them.")
]
Speed = Annotated[
    str | None, Option("--speed", metavar="N|max", help="Times real time, for simulation and replay only.")
]
Headless = Annotated[bool, Option("--headless", help="No window: a progress bar and keys in the terminal.")]
Unattended = Annotated[
    bool,
    Option("--unattended", help="No confirmation; pauses go on by themselves; a trip ends the run, holding."),
]
Screenshot = Annotated[
    Path | None, Option("--screenshot", metavar="FILE.png", help="Draw the window, save it and exit.")
]
X = Annotated[
    str | None, Option("--x", metavar="COL", help="The displacement column: a name, or a number from 1.")
]
Y = Annotated[str | None, Option("--y", metavar="COL", help="The force column: a name, or a number from 1.")]
YFile = Annotated[Path | None, Option("--y-file", metavar="FILE", help="A second file that holds the force.")]
XUnit = Annotated[
    str | None, Option("--x-unit", metavar="UNIT", help="The unit of x, where the file states none.")
]
YUnit = Annotated[
    str | None, Option("--y-unit", metavar="UNIT", help="The unit of y, where the file states none.")
]
Units = Annotated[
    UnitSystem | None,
    Option("--units", case_sensitive=False, help="Output in SI or US units, not the source's."),
]
Json = Annotated[bool, Option("--json", help="Print one JSON value, and nothing else.")]
Transcript = Annotated[
    Path | None,
    Option("--trace", "--transcript", metavar="FILE", help="Log every byte on the wire, for a bug report."),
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


#: Set once the present command has given its one JSON value.
json_printed = threading.Event()


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))
    json_printed.set()
