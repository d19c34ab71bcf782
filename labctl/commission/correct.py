"""Mends a calibration in a record. Rows are only added: raw readings and earlier calibrations stay."""

from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

from labctl import units
from labctl.commission.names import choose_channels, toml_value
from labctl.errors import InputError, quoted, suggest
from labctl.files import blaming, parse_toml
from labctl.record.reader import Record
from labctl.record.samples import StoredCalibration
from labctl.record.store import Batch, Store
from labctl.rig.channels import CALIBRATION_KEYS, RAW_UNITS, ChannelTable, build_channel, input_of
from labctl.rig.model import Channel
from labctl.rig.zeros import check_raw_zero
from labctl.summary.writer import renew_summary

MAX_REASON, MAX_VALUE = 1000, 100_000
_FIXED = {
    "input": "a channel keeps the input on which it was recorded",
    "unit": "it only changes how a reading is shown; use --units when you export",
    "range": "it is not a part of the calibration",
    "yield_strain": "it is not a part of the calibration",
}


class Correction(NamedTuple):
    channel: str
    applies_from: float
    before: dict[str, Any]
    after: dict[str, Any]

    def text(self) -> str:
        since = f", from {self.applies_from:g} s" if self.applies_from else ""
        return f"{self.channel}: {difference(self.before, self.after)}{since}"


def difference(before: Mapping[str, Any], after: Mapping[str, Any]) -> str:
    def shown(keys: Mapping[str, Any], key: str) -> str:
        return toml_value(keys[key]) if key in keys else "not set"

    changed = [key for key in {**before, **after} if before.get(key) != after.get(key)]
    return "; ".join(f"{key} was {shown(before, key)}, is {shown(after, key)}" for key in changed)


def split_words(words: Sequence[str]) -> tuple[list[str], dict[str, Any]]:
    """The channels, and the changes to their keys. `KEY=` gives None, which removes the key."""
    changes: dict[str, Any] = {}
    for word in (word for word in words if "=" in word):
        key, _, text = (part.strip() for part in word.partition("="))
        if key in _FIXED:
            raise InputError(f"{key} cannot be corrected: {_FIXED[key]}")
        if key not in ChannelTable.model_fields:
            known = [name for name in ChannelTable.model_fields if name not in _FIXED]
            raise InputError(f"{quoted(key)} is not a key of a channel; {suggest(key, known)}")
        if key in changes:
            raise InputError(f"{key} is given twice; give it once")
        changes[key] = _value(key, text)
    return [word for word in words if "=" not in word], changes


def _value(key: str, text: str) -> Any:
    """A number, list or quoted text as in the rig file. The shell takes quotes off, so all else is text."""
    if len(text) > MAX_VALUE:
        raise InputError(f"{key}: the value is longer than the limit of {MAX_VALUE} characters")
    line = "value = " + " ".join(text.splitlines())
    if text.startswith("["):
        return parse_toml(line, key)["value"]
    with suppress(InputError):
        value = parse_toml(line, key)["value"]
        if isinstance(value, str | int | float):
            return value
    return text or None


def _merged(typed: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    dropped: tuple[str, ...] = ()
    if any(changes.get(kind) is not None and kind not in typed for kind in CALIBRATION_KEYS):
        dropped = (*CALIBRATION_KEYS, "offset")  # a new kind of calibration takes the place of the old
    kept = {key: value for key, value in typed.items() if key not in dropped}
    return {key: value for key, value in {**kept, **changes}.items() if value is not None}


def _in_force(rows: Sequence[StoredCalibration], start: float) -> list[tuple[float, dict[str, Any]]]:
    """Each stretch from `start` on, with its keys. A resume or a correction may have begun a new one."""
    stretches: list[tuple[float, dict[str, Any]]] = []
    for since in sorted({start} | {row.applies_from for row in rows if row.applies_from > start}):
        typed = next(row.typed for row in reversed(rows) if row.applies_from <= since)
        if not stretches or stretches[-1][1] != typed:
            stretches.append((since, typed))
    return stretches


def _check_same_kind(old: Channel, new: Channel) -> None:
    if new.dimension != old.dimension:
        raise InputError(
            f"it was recorded as {units.describe(old.dimension)}, "
            f"and cannot become {units.describe(new.dimension)}"
        )
    recorded, wanted = input_of(old).signal, input_of(new).signal
    if recorded == "value" != wanted:
        raise InputError(
            "the instrument itself scaled this channel, so there is no scale to correct; correct "
            "its gain instead"
        )
    if wanted != recorded:
        raise InputError(
            f"its raw readings are of {recorded}, but this calibration is for {wanted}; write a "
            f"calibration for {recorded}"
        )


def _check_zero(record: Record, new: Channel, changes: Mapping[str, Any], zeros: Sequence[float]) -> None:
    if "zero" in changes:
        if changes["zero"] is None or isinstance(new.zero, bool):
            raise InputError(
                f'zero: give the raw reading that is zero, such as "zero=0.012 {RAW_UNITS[new.signal]}"'
            )
        if any(a["control"] == "force" and a["force"] == new.name for a in record.meta["actuators"].values()):
            raise InputError(
                "zero: the force of an actuator under force control is never zeroed; correct its "
                "offset instead"
            )
        zeros = [new.zero]
    if zeros and changes.get("offset") is not None:
        raise InputError("this channel was zeroed, so an offset has no effect; correct its zero instead")
    for raw in zeros:
        with blaming("its zero"):
            check_raw_zero(new, raw)


def _plan(
    record: Record, name: str, changes: Mapping[str, Any], start: float
) -> list[tuple[Correction, Channel]]:
    rows = [row for row in record.calibrations() if row.channel == name]
    zeros = [raw for channel, _, raw in record.zeros() if channel == name]
    planned, differs = [], False
    for since, typed in _in_force(rows, start):
        old = build_channel(name, typed, str(record.folder), name)
        new = build_channel(name, _merged(typed, changes), str(record.folder), name)
        with blaming(record.folder, name):
            _check_same_kind(old, new)
            _check_zero(record, new, changes, zeros)
        differs |= new.calibration != old.calibration or ("zero" in changes and set(zeros[-1:]) != {new.zero})
        planned.append((Correction(name, since, typed, new.typed), new))
    return planned if differs else []


def correct(
    run: Path, patterns: Sequence[str], changes: Mapping[str, Any], reason: str = "", start: float = 0.0
) -> list[Correction]:
    """Change these keys of these channels from `start` on: for all of them, or for none."""
    if not patterns or not changes:
        raise InputError(
            "name the channels and what to change, as in: labctl correct RUN bar_1 gauge_factor=2.11"
        )
    if len(reason) > MAX_REASON:
        raise InputError(f"--reason: the text is longer than the limit of {MAX_REASON} characters")
    with Record(run) as record:  # only a record that can be read is opened for writing
        folder = record.folder
    with closing(Store(folder)) as store:
        with Record(folder) as record:
            end = record.status()["time"]
            if not 0 <= start <= end:
                raise InputError(f"--from: {start:g} s is outside the record, which runs from 0 to {end:g} s")
            measured = [name for name, info in record.channels.items() if info.kind == "measured"]
            names = choose_channels(patterns, measured, record.channels)
            planned = [item for name in names for item in _plan(record, name, changes, start)]
        if not planned:
            raise InputError(f"{folder}: the record has that calibration already, so nothing was changed")
        batch, corrections = Batch(), []
        for correction, channel in planned:
            # Each row overrides all later times, so a stretch that does not change is written again too.
            batch.calibration(
                channel, correction.applies_from, f"correction: {reason}" if reason else "correction"
            )
            if "zero" in changes:
                batch.zero(channel.name, correction.applies_from, channel.zero)
            if correction.before != correction.after:
                text = correction.text() + (f" ({reason})" if reason else "")
                batch.event(end, "calibration", text, correction._asdict() | {"reason": reason})
                corrections.append(correction)
        store.write(batch)
        renew_summary(store)
    return corrections
