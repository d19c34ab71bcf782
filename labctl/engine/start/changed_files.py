"""The rig and specimen files at a resume: what has changed in them, and whether the record can take that."""

import difflib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from labctl.engine.start.preflight import Finding
from labctl.engine.start.rescale import gain_between
from labctl.errors import InputError
from labctl.files import read_text
from labctl.record.reader import Record
from labctl.rig.load import load_rig
from labctl.rig.model import Rig

SHOWN_LINES = 12
#: An edit that changes a corrected channel by less than this share is always used.
SMALL_CHANGE = 0.02
_SIGNALS = {"ratio": "a bridge's mV/V", "value": "a value with its own unit", "number": "a plain number"}


def columns_of(rig: Rig) -> object:
    """What the record's streams were laid out for. A channel keeps its column on another port."""
    return (
        {name: len(spec.inputs) for name, spec in rig.instruments.items() if spec.inputs},
        {name: (c.instrument, rig.column(c.instrument, c.port)) for name, c in rig.channels.items()},
    )


def _shape(rig: Rig) -> object:
    return (
        {name: channel.dimension for name, channel in rig.channels.items()},
        {name: item.expression.text for name, item in rig.derived.items()},
        [(name, a.control, a.feedback, a.driver_class.manual) for name, a in rig.actuators.items()],
        [(name, axis.weights) for name, axis in rig.axes.items()],
    )


def _signal(rig: Rig, name: str) -> str:
    channel = rig.channels[name]
    signal = rig.instruments[channel.instrument].inputs[rig.column(channel.instrument, channel.port)].signal
    return _SIGNALS.get(signal, f"a {signal}")


def _check_fits(new: Rig, old: Rig, path: Path) -> None:
    reordered = columns_of(new) != columns_of(old) and list(new.channels) != list(old.channels)
    if _shape(new) != _shape(old) or reordered:
        raise InputError(
            f"{path}: its channels, actuators or axes are not those of this record. A channel may move "
            "to another port or instrument, but it must keep its name and its place in the file"
        )
    for name in new.channels:
        if _signal(new, name) != _signal(old, name):
            raise InputError(
                f"{path}: channels.{name}: was recorded as {_signal(old, name)} and would now be "
                f"{_signal(new, name)}, so its zero would be lost; use an input that gives the same signal"
            )


def moved_channels(new: Rig, old: Rig) -> dict[str, str]:
    """Each channel that is on another input now, with the way that it went."""
    moves = {}
    for name, after in new.channels.items():
        before = old.channels[name]
        if after.instrument != before.instrument:
            moves[name] = f"from {before.instrument}.{before.port} to {after.instrument}.{after.port}"
        elif after.port != before.port:
            moves[name] = f"from {before.port} to {after.port} of {after.instrument}"
    return moves


def _differences(old: str, new: str) -> list[str]:
    lines = difflib.unified_diff(old.splitlines(), new.splitlines(), lineterm="", n=0)
    return [
        line for line in lines if not line.startswith(("---", "+++", "@@")) and line[1:].split("#")[0].strip()
    ]


def listed(lines: list[str]) -> str:
    more = [f"and {len(lines) - SHOWN_LINES} more lines"] if len(lines) > SHOWN_LINES else []
    return "".join(f"\n  {line[:150]}" for line in [*lines[:SHOWN_LINES], *more])


def choose_rig(record: Record, old: Rig, given: Path | None, findings: list[Finding]) -> Rig:
    """The rig file as it is now, where that can go on in this record."""
    path = given or Path(record.meta["paths"].get("rig", ""))
    try:
        new = load_rig(path) if given or path.is_file() else old
        _check_fits(new, old, path)
    except InputError as error:
        if given:
            raise
        findings.append(
            Finding("warning", "changed", f"{error}\n  The record's own copy of the rig is used.")
        )
        return old
    # Release 1.0 kept the first file's path, even after a resume with another file.
    replaced = [file.text for file in record.files("rig") if Path(file.name).name != Path(old.file).name]
    if not given and new.text in replaced and path.name != Path(old.file).name:
        return old
    for name, way in moved_channels(new, old).items():
        findings.append(Finding("warning", "changed", f"{name} has moved {way}, and keeps its zero"))
    lines = _differences(old.text, new.text) + ["its channel sheet"] * (new.sheet != old.sheet)
    if lines:
        # A new address alone is no change to the rig, so long as the same instrument answers there.
        moved = all(line[1:].strip().startswith("address") for line in lines)
        findings.append(
            Finding("warning", "rig" if moved else "changed", f"{path} has changed:{listed(lines)}")
        )
    return new


def with_corrections(rig: Rig, old: Rig, record: Record, findings: list[Finding]) -> Rig:
    """A calibration that was corrected in the record guards the rest of the test too.

    An edit of the rig file takes its place, unless that is nearer to the uncorrected calibration.
    """
    channels = dict(rig.channels)
    for name, row in {row.channel: row for row in record.calibrations()}.items():
        before = old.channels[name].calibration
        edited = channels[name].calibration
        if row.calibration in (before, edited):
            continue
        if edited == before:
            findings.append(Finding("ok", "channel", f"{name} keeps its corrected calibration"))
        else:
            undone = abs(gain_between(record, name, row.calibration, edited) - 1)
            if undone <= max(abs(gain_between(record, name, before, edited) - 1), SMALL_CHANGE):
                continue
            text = (
                f"your edit of {name} is not used, because it would undo the correction in this record "
                f"and change the readings by {undone:.0%}. To change {name} again, use labctl correct"
            )
            findings.append(Finding("warning", "changed", text))
        channels[name] = replace(channels[name], calibration=row.calibration, typed=row.typed)
    return replace(rig, channels=channels)


def protocol_changes(record: Record) -> Iterator[Finding]:
    """The user may have edited the file for another test, so this needs no agreement."""
    for stored in record.files("protocol")[:1]:
        with suppress(InputError):
            if lines := _differences(stored.text, read_text(Path(record.meta["paths"].get("protocol", "")))):
                text = f"{stored.name} has changed, but your edit is NOT used. To change the steps, "
                text += f"give the order amend before you continue:{listed(lines)}"
                yield Finding("warning", "edited", text)


def specimen_changes(record: Record) -> Iterator[Finding]:
    for stored in record.files("specimen")[-1:]:
        with suppress(InputError):
            if lines := _differences(stored.text, read_text(Path(record.meta["paths"].get("specimen", "")))):
                text = f"{stored.name} has changed; the record's own copy is used:{listed(lines)}"
                yield Finding("warning", "changed", text)
