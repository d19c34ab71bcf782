"""The file of raw zeros that `labctl zero` saves and `--zeros` reads."""

import json
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

from pydantic import Field, StrictBool

from labctl import units
from labctl.errors import InputError, quoted, suggest
from labctl.files import blaming, parse_toml, read_text
from labctl.rig.channels import RAW, RAW_UNITS, split_reference
from labctl.rig.model import Channel, Rig
from labctl.rig.tables import MAX_CHANNELS
from labctl.schema import Settings, Text, validate

FORMAT_VERSION = 1


class Zero(Settings):
    input: str
    raw: Text
    time: datetime

    @classmethod
    def of(cls, channel: Channel, raw: float, time: datetime) -> "Zero":
        text = f"{raw!r} {RAW_UNITS[channel.signal]}".removesuffix(" 1")
        return cls(input=f"{channel.instrument}.{channel.port}", raw=text, time=time)


class ZerosFile(Settings):
    format_version: int
    simulated: StrictBool = False
    zeros: dict[str, Zero] = Field(min_length=1, max_length=MAX_CHANNELS)


def check_zeroable(rig: Rig, name: str) -> None:
    """Refuse a channel whose zero would shift a command, or hide an open interlock."""
    for spec in rig.actuators.values():
        if spec.control == "force" and spec.feedback == name:
            raise InputError(
                f"{spec.name} is controlled on {name}, which must read the same as in the controller; "
                "do not zero it"
            )
    if rig.safety.interlock and name in rig.sources(rig.safety.interlock):
        raise InputError(f"{name} is the interlock, which is never zeroed; leave it out")


def load_zeros(path: Path) -> ZerosFile:
    data = parse_toml(read_text(path), str(path))
    if "format_version" not in data:
        raise InputError(f"{path}: this is not a file of zeros; make one with labctl zero")
    if data["format_version"] != FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {quoted(data['format_version'])}, and this labctl reads "
            f"{FORMAT_VERSION}; install a newer labctl, or zero again"
        )
    return validate(ZerosFile, data, str(path))


def read_zeros(path: str | Path, rig: Rig, simulated: bool | None = None) -> dict[str, float]:
    """Raw zeros in SI, by channel. With `simulated`, a file of the other kind is refused."""
    file, zeros = load_zeros(Path(path)), {}
    if simulated not in (None, file.simulated):
        taken, wanted = ("in simulation", "on the real rig")[:: 1 if file.simulated else -1]
        raise InputError(f"{path}: these zeros were taken {taken}; take them {wanted}, with labctl zero")
    for name, zero in file.zeros.items():
        with blaming(path, f"zeros.{name[:80]}"):
            if name not in rig.channels:
                raise InputError(f"{rig.file} has no such measured channel; {suggest(name, rig.channels)}")
            channel = rig.channels[name]
            if split_reference(zero.input.lower()) != (channel.instrument.lower(), channel.port.lower()):
                raise InputError(
                    f"was taken on {quoted(zero.input)}, and {rig.file} has it on "
                    f"{channel.instrument}.{channel.port}; zero it again"
                )
            check_zeroable(rig, name)
            zeros[name] = units.parse(zero.raw, RAW[channel.signal])
            check_raw_zero(channel, zeros[name])
    return zeros


def check_raw_zero(channel: Channel, raw: float) -> None:
    low, high = channel.calibration.valid_range()
    if not low <= raw <= high or (channel.signal == "resistance" and raw <= 0):
        shown = units.show(raw, RAW_UNITS[channel.signal])
        raise InputError(f"{shown} is outside what the calibration of {channel.name} can convert")


def zeros_text(zeros: Mapping[str, Zero], simulated: bool) -> str:
    def text(value: str) -> str:
        return json.dumps(value, ensure_ascii=False)

    lines = [
        "# Raw readings that count as zero. Use them with: labctl run RIG PROTOCOL --zeros FILE",
        f"format_version = {FORMAT_VERSION}",
        f"simulated = {str(simulated).lower()}",
        "",
        "[zeros]",
        *(
            f"{name if name.isascii() else text(name)} = {{ input = {text(zero.input)}, "
            f"raw = {text(zero.raw)}, time = {zero.time.isoformat(timespec='seconds')} }}"
            for name, zero in zeros.items()
        ),
    ]
    return "\n".join(lines) + "\n"
