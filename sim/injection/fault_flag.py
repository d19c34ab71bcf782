"""Reads `--fault KIND[:TARGET]@WHEN[+DURATION]`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from labctl import units
from labctl.errors import InputError, quoted, suggest
from labctl.files import blaming
from labctl.rig.model import Rig

from ..mechanics.build import actuators
from ..settings import SimTable

MAX_FAULTS = 1000
MAX_DURATION = 86400.0


class FaultKind(NamedTuple):
    target: Literal["instrument", "channel", "actuator", "channel or actuator", ""]
    #: Its default duration in seconds. None lasts for good, unless the effect says otherwise.
    duration: float | None
    effect: str


KINDS = {
    "no-reply": FaultKind("instrument", 3.0, "it obeys requests, but its replies are lost"),
    "late-reply": FaultKind("instrument", 3.0, "its next reply comes late, by the duration"),
    "half-reply": FaultKind("instrument", None, "its next reply, or each in the duration, is cut short"),
    "garbage": FaultKind("instrument", None, "its next reply, or each in the duration, is random bytes"),
    "unplug": FaultKind("instrument", 3.0, "its cable is pulled, and put back"),
    "restart": FaultKind("instrument", 2.0, "it loses power, and comes back with its power-on settings"),
    "overflow": FaultKind("instrument", None, "its buffer overflows, if it has one"),
    "open-gauge": FaultKind("channel", None, "an open circuit"),
    "stuck": FaultKind("channel", None, "the sensor stops moving, but keeps its noise"),
    "frozen": FaultKind("channel", None, "the signal repeats exactly"),
    "fallen": FaultKind("channel", None, "the sensor jumps to the far end of its travel"),
    "spike": FaultKind("channel", None, "its next sample is far off, but within its range"),
    "slip": FaultKind("channel", None, "the sensor shifts by a few percent of its span"),
    "reversed": FaultKind("channel or actuator", None, "the signal, or the command, changes sign"),
    "span": FaultKind("channel or actuator", None, "the signal, or the command, is multiplied by 1.5"),
    "pressure-loss": FaultKind("actuator", None, "it loses pressure, and the load falls slowly"),
    "fracture": FaultKind("actuator", None, "its specimen loses nine tenths of its strength at once"),
    "interlock": FaultKind("", None, "the interlock opens"),
    "stall": FaultKind("", 2.0, "the computer stops for the duration"),
    "disk-full": FaultKind("", None, "the record cannot be written"),
}
HOST_ONLY = ("stall", "disk-full")
_INSTANT = ("overflow", "fracture", "spike")
_FORM = 'KIND[:TARGET]@WHEN[+DURATION], such as "no-reply:io@12s+3s" or "open-gauge:beam_bar_1@cycle3"'
_SPEC = re.compile(r"(?P<kind>[^:@]+)(?::(?P<target>[^@]+))?@(?P<when>[^+@]+)(?:\+(?P<duration>[^@]+))?")


@dataclass(frozen=True)
class InjectedFault:
    text: str
    kind: str
    target: str
    #: It starts at a time on the run's clock, or at the start of a cycle, counted from 1.
    time: float | None
    cycle: int | None
    duration: float | None


def manual() -> str:
    lines = [f"A fault is {_FORM}.", "WHEN is a time, or cycleN. The kinds, with their targets:"]
    for name, kind in KINDS.items():
        default = f" ({kind.duration:g} s unless given)" if kind.duration else ""
        lines.append(f"  {name:<14}{kind.target or '-':<21}{kind.effect}{default}")
    return "\n".join(lines)


def read_faults(texts: Sequence[str], rig: Rig, table: SimTable) -> list[InjectedFault]:
    if any(text.strip().lower() == "help" for text in texts):
        raise InputError(manual())
    if len(texts) > MAX_FAULTS:
        raise InputError(f"--fault: given {len(texts)} times; the limit is {MAX_FAULTS}")
    try:
        return [_read(text, rig, table) for text in texts]
    except InputError as error:
        raise InputError(f"{error}\n{manual()}") from None


def _read(text: str, rig: Rig, table: SimTable) -> InjectedFault:
    with blaming(f"--fault {quoted(text)}"):
        match = _SPEC.fullmatch(units.tidy(text))
        if not match:
            raise InputError("write the kind of fault, then @, then the time")
        name = match["kind"].strip().lower()
        if name not in KINDS:
            raise InputError(f"{quoted(name)} is not a kind of fault; {suggest(name, KINDS)}")
        time = cycle = None
        if counted := re.fullmatch(r"\s*cycle\s*([0-9]{1,9})\s*", match["when"].lower()):
            if (cycle := int(counted[1])) < 1:
                raise InputError("cycles are counted from 1")
        elif (time := units.parse(match["when"], units.TIME)) < 0:
            raise InputError("the time cannot be negative")
        duration = KINDS[name].duration
        if match["duration"]:
            if name in _INSTANT:
                raise InputError(f"{name} takes no duration; remove it")
            if not 0 < (duration := units.parse(match["duration"], units.TIME)) <= MAX_DURATION:
                raise InputError("the duration should be above 0, and up to a day")
        return InjectedFault(
            text, name, _target(name, (match["target"] or "").strip(), rig, table), time, cycle, duration
        )


def _target(kind: str, given: str, rig: Rig, table: SimTable) -> str:
    wanted, specs = KINDS[kind].target, actuators(rig, table)
    if not wanted:
        if kind == "interlock" and rig.safety.interlock is None:
            raise InputError(f"{rig.file} has no interlock; name its channel under [safety]")
        if given and (kind, given) != ("interlock", rig.safety.interlock):
            raise InputError(f"{kind} takes no target; remove it")
        return rig.safety.interlock or "" if kind == "interlock" else ""
    pools = {"instrument": rig.instruments, "channel": rig.channels, "actuator": specs}
    names = [name for pool in wanted.split(" or ") for name in pools[pool]]  # type: ignore[attr-defined]
    if given:
        if given not in names:
            raise InputError(f"there is no {wanted} {quoted(given)}; {suggest(given, names)}")
        return given
    lead = next(iter(specs.values()))
    feedback = rig.channels[lead.displacement or next(iter(rig.channels))]
    if kind == "overflow":
        return max(rig.instruments.values(), key=lambda spec: len(spec.inputs)).name
    if kind == "open-gauge":
        gauges = (name for name, channel in rig.channels.items() if channel.calibration.kind == "bridge")
        return next(gauges, list(rig.channels)[-1])
    if wanted == "instrument":
        return feedback.instrument
    return lead.name if wanted == "actuator" or kind == "span" else feedback.name
