"""A run's present state, as the engine leaves it in the record at every commit. Values are in SI."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple, TypedDict, cast

from labctl import units
from labctl.locks import is_locked
from labctl.record.database import LOCK, open_for_reading, read_value, refusing_damage, run_folder

#: States in which no engine owns the run.
ENDED = ("finished", "stopped", "crashed")


class Event(NamedTuple):
    """One line of the log. docs/record.md lists the kinds and their data."""

    id: int
    time: float
    #: Seconds since 1970, UTC.
    wall: float
    kind: str
    text: str
    data: dict[str, Any]


class Health(TypedDict):
    ok: bool
    detail: str
    #: The time of its newest sweep, if any.
    last: float | None


class Status(TypedDict, total=False):
    #: ready, running, holding, jogging, unloading, finished, stopped or crashed.
    state: str
    #: The last recorded time, and the wall time (seconds since 1970) at which it was recorded.
    time: float
    wall: float
    #: Why it holds or ended, and what the operator can do next.
    reason: str
    advice: str
    #: What the sequencer is doing, such as "moving to +27.9 mm" or "scanning at load point 12".
    activity: str
    #: The text of each latched trip, and of each limit that only warns.
    trips: list[str]
    warnings: list[str]
    #: Those of the trips whose cause is gone now.
    trips_cleared: list[str]
    #: Orders that would answer the present trip, such as "widen" or "trust top".
    offers: list[str]
    #: Whether the operator has asked for a hold at the next peak.
    hold_at_peak: bool
    step: int
    steps: int
    cycle: int
    #: The planned count of cycles; None where it is open-ended or not yet known.
    cycles: int | None
    load_point: int
    #: From 0 to 1; and seconds left, None while unknown.
    progress: float
    remaining: float | None
    #: The place on the time axis of the plan that `Record.plan()` gives, and a number that changes with it.
    plan_time: float
    plan_version: int
    #: Where the present leg ends, by channel.
    targets: dict[str, float]
    #: The command of each actuator, in its own coordinates.
    commands: dict[str, float]
    #: For a `manual` actuator: the leg's channel, start, target and tolerance.
    manual: dict[str, Any] | None
    #: The protocol's parameters as text; None for one that is yet to be found.
    parameters: dict[str, str | None]
    #: Each finding of yield: method, direction (1 or -1), displacement, force, used, and perhaps gauge.
    yields: list[dict[str, Any]]
    instruments: dict[str, Health]
    #: Channels whose readings are bad now, each with the reason.
    dead: dict[str, str]
    ticks: int
    #: Ticks that were missed, or began over half a period late.
    late_ticks: int


def status_of(db: sqlite3.Connection, folder: Path) -> Status:
    """A run that says it is active while no engine holds its lock has crashed."""
    status = cast(Status, read_value(db, "state", "status"))
    if status["state"] not in ENDED and not is_locked(folder / LOCK):
        status = cast(Status, read_value(db, "state", "status"))  # it may have ended meanwhile
        if status["state"] not in ENDED:
            status["reason"] = f"the engine died while {status['state']}"
            status["advice"] = (
                "labctl is not checking any limit, and the specimen may still be loaded. "
                "To continue or to unload, use labctl resume."
            )
            status["state"] = "crashed"
    return status


def read_status(path: str | Path) -> tuple[Status, dict[str, Any]]:
    """A run's status, and its name, kind and whether it is simulated."""
    folder = run_folder(path)
    with closing(open_for_reading(folder)) as db, refusing_damage(folder):
        return status_of(db, folder), {
            key: read_value(db, "meta", key) for key in ("name", "kind", "simulated")
        }


def parameters_to_show(path: str | Path, status: Status) -> dict[str, str | None]:
    """The run's parameters. Those from a specimen file are kept in SI, and are given in the rig's units."""
    folder = run_folder(path)
    with closing(open_for_reading(folder)) as db, refusing_damage(folder):
        from_specimen = read_value(db, "meta", "suggested") or {}
        loop = read_value(db, "meta", "loop") or []
        loop_units = [unit for name, unit in db.execute("SELECT name, unit FROM channels") if name in loop]
    unit_of = {units.unit(unit).dimension: unit for unit in loop_units}
    shown = dict(status.get("parameters", {}))
    for name, text in from_specimen.items():
        if shown.get(name) == text:
            amount = units.quantity(text)
            if amount.dimension in unit_of:
                shown[name] = units.show(amount.value, unit_of[amount.dimension], 5)
    return shown
