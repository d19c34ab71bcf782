"""Takes zeros and saves them. A zero that is saved is never replaced."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from labctl.commission.health import ChannelHealth
from labctl.commission.names import choose_channels
from labctl.errors import InputError
from labctl.rig.model import Rig
from labctl.rig.zeros import Zero, check_zeroable, load_zeros, read_zeros, zeros_text
from labctl.watched_folders import rename_patiently


def channels_to_zero(rig: Rig, patterns: Sequence[str]) -> list[str]:
    """Those named, or else those that a run zeroes at its start."""
    names = choose_channels(patterns, rig.channels, rig.derived)
    names = names or [name for name, channel in rig.channels.items() if channel.zero is True]
    if not names:
        raise InputError(
            f"{rig.file}: none of its channels is zeroed by default; name the channels that you want to zero"
        )
    for name in names:
        check_zeroable(rig, name)
    return names


def saved_zeros(path: Path, rig: Rig, names: Sequence[str], simulated: bool) -> dict[str, Zero]:
    """What `path` holds already. Refuses unless zeros for `names` can be added to it."""
    if not path.resolve().parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}; make it first")
    if not path.exists():
        return {}
    try:
        read_zeros(path, rig, simulated)
    except InputError as error:
        raise InputError(
            f"{path}: this file exists already, and is never overwritten; name a new file\n{error}"
        ) from None
    saved = load_zeros(path).zeros
    if again := [name for name in names if name in saved]:
        raise InputError(
            f"{path}: this file has a zero for {again[0]} already, and a saved zero is never "
            "replaced; name a new file"
        )
    return saved


def save_zeros(path: Path, rig: Rig, readings: Mapping[str, ChannelHealth], simulated: bool) -> list[str]:
    """Add the channels that read well to the file, and name them."""
    now = datetime.now().astimezone()
    zeros = {name: Zero.of(rig.channels[name], r.raw, now) for name, r in readings.items() if r.usable}
    if not zeros:
        name, reading = next(iter(readings.items()))
        raise InputError(
            f"nothing was saved, because no channel has a good reading ({name}: {reading.detail})"
        )
    text = zeros_text(saved_zeros(path, rig, list(zeros), simulated) | zeros, simulated)
    draft = path.with_name(f"{path.name}.{os.getpid()}.new")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        rename_patiently(draft, path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    return list(zeros)
