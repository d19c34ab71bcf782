"""What the user asked for: their files, read and checked, before anything is connected."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from labctl.engine.hardware.connected_rig import ConnectionOptions
from labctl.errors import InputError
from labctl.rig.load import load_rig
from labctl.rig.model import Rig
from labctl.rig.zeros import read_zeros
from labctl.sequence.protocol import Protocol, read_protocol, suggestions


@dataclass(frozen=True)
class Request:
    """With no protocol, labctl only watches."""

    rig: Rig
    protocol: Protocol | None
    options: ConnectionOptions = field(default_factory=ConnectionOptions)
    unattended: bool = False
    #: The operator's word for commands that cannot be read back, by actuator.
    commands: Mapping[str, str] = field(default_factory=dict)
    #: Raw zeros that were taken earlier.
    zeros: Mapping[str, float] = field(default_factory=dict)
    #: The specimen file's name and text.
    specimen: tuple[str, str] | None = None
    duration: float = math.inf


def split_commands(rig: Rig, settings: Mapping[str, str]) -> tuple[dict[str, str], dict[str, str]]:
    """`--set` holds the protocol's parameters, and perhaps `<actuator>.command`."""
    commands = {name: settings[f"{name}.command"] for name in rig.actuators if f"{name}.command" in settings}
    taken = {f"{name}.command" for name in commands}
    return {key: value for key, value in settings.items() if key not in taken}, commands


def make_request(
    rig: Rig | str | Path,
    protocol: Protocol | str | Path | None,
    options: ConnectionOptions,
    settings: Mapping[str, str],
    specimen: str | Path | None = None,
    zeros: Path | None = None,
    unattended: bool = False,
    duration: float = math.inf,
) -> Request:
    rig = rig if isinstance(rig, Rig) else load_rig(rig)
    parameters, commands = split_commands(rig, settings)
    stored = None
    if specimen is not None:
        from labctl.specimen import load_specimen

        loaded = load_specimen(specimen)
        stored, options = (str(specimen), loaded.text), replace(options, predicted=loaded.figures())
    if protocol is not None:
        protocol = (
            protocol
            if isinstance(protocol, Protocol)
            else read_protocol(protocol, parameters, options.predicted)
        )
        origin = protocol.origin
        if not parameters.items() <= origin.settings.items() or (options.predicted and not origin.suggested):
            merged = {**origin.settings, **parameters}
            protocol = Protocol(replace(origin, settings=merged, suggested=suggestions(options.predicted)))
    elif parameters:
        raise InputError(
            f"--set {next(iter(parameters))}: this is a setting of a protocol, but no protocol was given; "
            "name one"
        )
    return Request(
        rig,
        protocol,
        options,
        unattended,
        commands,
        read_zeros(zeros, rig, options.sim) if zeros else {},
        stored,
        duration,
    )
