"""Run, monitor, replay and simulate cyclic tests on structural specimens.

docs/python.md lists what is promised for good. All else is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from labctl.errors import InputError, InstrumentError, LabctlError
from labctl.version import __version__ as __version__

if TYPE_CHECKING:
    from labctl.analysis import analyze
    from labctl.api import Result, run
    from labctl.readers import read_events, read_frame
    from labctl.rig.load import load_rig
    from labctl.sequence.protocol import load_protocol

__all__ = [
    "InputError",
    "InstrumentError",
    "LabctlError",
    "Result",
    "analyze",
    "load_protocol",
    "load_rig",
    "read_events",
    "read_frame",
    "run",
]

# Loaded on first use, so that the command line starts quickly.
_HOMES = {
    "Result": "api",
    "run": "api",
    "analyze": "analysis",
    "read_events": "readers",
    "read_frame": "readers",
    "load_rig": "rig.load",
    "load_protocol": "sequence.protocol",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'labctl' has no attribute {name!r}")
    return getattr(import_module(f"labctl.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
