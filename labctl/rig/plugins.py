"""Finds drivers and the simulator through entry points: labctl's own, and a lab's, alike."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from labctl.errors import InputError, quoted, suggest
from labctl.packages import missing_module, not_installed

INSTRUMENTS = "labctl.instruments"
ACTUATORS = "labctl.actuators"
SIMULATOR = "labctl.simulator"


@cache
def installed(group: str) -> dict[str, EntryPoint]:
    return {point.name: point for point in sorted(entry_points(group=group), key=lambda point: point.name)}


def load(group: str, name: str) -> Any:
    points = installed(group)
    if name not in points:
        raise InputError(f"{quoted(name)} is not installed; {suggest(name, points)}")
    try:
        return points[name].load()
    except ImportError as error:
        if module := missing_module(error):
            raise InputError(not_installed(module, quoted(name))) from None
        raise InputError(f"{quoted(name)} cannot be loaded: {error}; install what it needs") from None
