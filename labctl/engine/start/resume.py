"""Picks up a stopped or crashed run: same record, same zeros, same place in the protocol."""

import json
import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from labctl import units
from labctl.engine.hardware.connected_rig import ConnectedRig, ConnectionOptions
from labctl.engine.remote.client import ADDRESS_FILE
from labctl.engine.run.cyclic_test import CyclicTest
from labctl.engine.run.monitor import Monitor
from labctl.engine.run.tick_loop import Task, TickLoop
from labctl.engine.start.camera_checks import UNCONFIRMED, check_cameras, folder_mark, is_own_file
from labctl.engine.start.changed_files import (
    choose_rig,
    columns_of,
    listed,
    moved_channels,
    protocol_changes,
    specimen_changes,
    with_corrections,
)
from labctl.engine.start.preflight import Finding, refuse_if_needed
from labctl.engine.start.request import Request, split_commands
from labctl.engine.start.rescale import (
    SURPRISING,
    changed_channels,
    rescale,
    scales_now,
    scales_then,
    unconverted_yield,
)
from labctl.engine.start.session import Session
from labctl.errors import InputError
from labctl.record.reader import Record
from labctl.record.status import Status
from labctl.record.store import Batch, Store
from labctl.rig.load import parse_rig
from labctl.rig.model import Rig
from labctl.sequence.cursor import Cursor, Walk
from labctl.sequence.envelope import MARGIN
from labctl.sequence.protocol import Origin, Protocol

#: A force has changed if by this share of the greatest so far. Relaxation stays under it.
FORCE_CHANGE = 0.25
#: Likewise for a sensor that steers the test.
SENSOR_CHANGE = 0.15
#: A corrected zero needs agreement if it moves the targets by this share of the test's size.
ZERO_CHANGE = 0.1


def stored_rig(record: Record) -> Rig:
    file, sheets = record.files("rig")[-1], record.files("channel_sheet")
    sheet = json.loads(sheets[-1].text) if sheets and sheets[-1].time >= file.time else ()
    return parse_rig(file.text, file.name, sheet, {name: info.unit for name, info in record.channels.items()})


def stored_protocol(record: Record, settings: Mapping[str, str]) -> Protocol:
    file, changes = record.files("protocol")[-1], record.state("changes")
    data = {item.name: json.loads(item.text) for item in record.files("protocol_data")}
    origin = Origin(file.name, file.text, suggested=record.meta["suggested"], data=data, **changes)
    for name, value in settings.items():
        origin = origin.with_setting(name, value)
    return Protocol(origin)


class Resumption(Session):
    """`changes` are the findings that need the operator's word."""

    def __init__(
        self, request: Request, hardware: ConnectedRig, store: Store, record: Record, old: Rig, status: Status
    ) -> None:
        super().__init__(request, hardware, store.folder)
        self._store: Store | None = store
        self._old, self._status, self._picture = old, status, record.plan()
        self._settings = (record.state("changes") or {}).get("settings", {})
        self._calibrations = {row.channel: row.calibration for row in record.calibrations()}
        self._paths = record.meta["paths"]
        self._events = record.events()
        self._layouts = record.meta.get("layouts", [])
        self._last_stream = max(record.streams)
        #: A rig file that takes the place of the run's own, for this resume and every later one.
        self.rig_file: Path | None = None
        self.cursor = Cursor(**record.state("cursor"))

    @property
    def changes(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.topic == "changed"]

    def __exit__(self, *_: object) -> None:
        super().__exit__()
        if self._store is not None:
            self._store.close()

    def _choose_streams(self, batch: Batch, now: float) -> None:
        rig = self.request.rig
        ids = self._layouts[-1]["streams"] if self._layouts else {}
        if columns_of(rig) != columns_of(self._old):
            ids = batch.new_layout(now, rig, self._layouts, self._last_stream)
        for name, number in ids.items():
            self.hardware.acquisition.feeds[name].stream = number

    def start(self) -> tuple[TickLoop, Task]:
        assert self._store is not None
        request, rig = self.request, self.request.rig
        loop, self._store = self.open_loop(self._store, self._events), None
        batch, last = loop.recorder.batch, self._status["time"]
        changes = [finding.text for finding in self.changes]
        text = f"resumed {units.duration(loop.now - last)} after it {self._status['state']}"
        loop.note("resume", text, {"start": last, "end": loop.now, "changes": changes})
        self.mark_if_served(batch)
        self._choose_streams(batch, loop.now)
        if self.rig_file is not None:
            batch.meta("rig_folder", folder_mark(rig))
            batch.meta("paths", self._paths | {"rig": str(self.rig_file.resolve())})
        if (rig.text, rig.sheet) != (self._old.text, self._old.sheet):
            batch.rig(loop.now, rig)
            for name, channel in rig.channels.items():
                if channel.calibration != self._calibrations[name]:
                    batch.calibration(channel, loop.now, "rig file, changed on resuming")
        if request.protocol is None:
            return loop, Monitor(loop, request.duration, self._status)
        origin = request.protocol.origin
        batch.state("changes", origin.changes())
        for name, value in origin.settings.items() - self._settings.items():
            loop.note("amendment", f"set {name} = {value}", {})
        assert self.plan is not None
        return loop, CyclicTest(
            loop, request.protocol, self.cursor, self.plan, request.unattended, self._picture
        )


def _last_readings(record: Record) -> dict[str, tuple[float, float]]:
    """Each channel's last good reading, and the greatest size that it has had.

    A gauge is left out if an actuator was moved after its last scan.
    """
    found: dict[str, tuple[float, float]] = {}
    read_at: dict[str, float] = {}
    moved_at = 0.0
    for piece in record.tail():
        for name, series in piece.items():
            good = np.isfinite(series.value)
            times, values = series.time[good], series.value[good]
            if len(values):
                before, greatest = found.get(name, (values[0], 0.0))
                if record.channels[name].kind == "command":
                    moved_at = times[np.diff(values, prepend=before) != 0].max(initial=moved_at)
                found[name], read_at[name] = (
                    (float(values[-1]), max(float(np.abs(values).max()), greatest)),
                    times[-1],
                )
    return {
        n: last for n, last in found.items() if not record.channels[n].yield_strain or read_at[n] > moved_at
    }


def _rig_changes(
    hardware: ConnectedRig, record: Record, old: Rig, last: Mapping[str, tuple[float, float]], crashed: bool
) -> Iterator[Finding]:
    rig, now = hardware.rig, hardware.readings()
    for name, (_, identity) in record.identities().items():
        feed = hardware.acquisition.feeds.get(name)
        if feed and feed.identity and feed.identity != identity:
            yield Finding("warning", "changed", f"{name} is now {feed.identity}; it was {identity}")

    def change(name: str) -> str:
        return f"{name} was {hardware.show(last[name][0], name)} and is {hardware.show(now[name], name)}"

    for name in moved_channels(rig, old):
        if name in last:  # another input may have another offset
            yield Finding("warning", "channel", f"{change(name)} on its new input")
    for spec in rig.actuators.values() if hardware.commanding else ():
        distance = abs(now[spec.feedback] - last[spec.feedback][0]) if spec.feedback in last else 0.0
        # A killed engine had sent a few commands that the record never got, and the load went with them.
        unrecorded = crashed * 0.25 * spec.max_rate
        if distance > spec.agreement(0.0) + unrecorded:
            yield Finding("warning", "changed", f"{spec.name} has moved: {change(spec.feedback)}")
        elif crashed and distance > 3 * spec.tolerance:
            continue
        if spec.force and spec.force in last and spec.force != spec.feedback:
            was, greatest = last[spec.force]
            if abs(now[spec.force] - was) > FORCE_CHANGE * greatest + 100 * hardware.noise[spec.force]:
                yield Finding("warning", "changed", f"the load has changed: {change(spec.force)}")
    drifted = [
        change(name)
        for name, channel in rig.channels.items()
        if channel.yield_strain
        and name in last
        and abs(now[name] - last[name][0]) > 0.25 * channel.yield_strain
    ]
    if drifted:
        yield Finding(
            "warning", "gauges", f"these gauges have changed since they were last read:{listed(drifted)}"
        )


def _moves_targets(rig: Rig, cursor: Cursor, channel: str, offset: float) -> bool:
    """Whether a corrected zero of a steering channel matters. One that takes a known shift away does not."""
    shifts = cursor.sensors.get("shifts", {})
    if any(shifts.get(source, {}).get("offset") for source in rig.sources(channel)):
        return False  # the test holds unless the sensor now reads as it did before
    size: float = cursor.sensors["channels"][channel].get("greatest", 0.0)
    return abs(offset) > ZERO_CHANGE * size > 0


def _follow_corrections(session: Resumption, record: Record, old: Rig) -> Iterator[Finding]:
    """Bring the cursor to the calibrations and zeros that hold now."""
    hardware = session.hardware
    cursor = session.cursor
    rig = hardware.rig
    if not cursor.origin:
        return
    then = scales_then(record)
    now = scales_now(rig, hardware.acquisition.zeros)
    for name, spec in rig.actuators.items():
        if spec.control != "displacement":
            continue
        shift = hardware.shifts.get(spec.feedback, 0.0)  # the raw zero, in the new scale
        calibration, zero = then[spec.feedback]
        same_command = spec.settings == old.actuators[name].settings
        if same_command and zero is not None and zero == now[spec.feedback][1]:
            continue  # the test's zero is the same place, and so the same command, in any calibration
        change = shift - (0.0 if zero is None else now[spec.feedback][0].converter()(zero))
        if calibration != now[spec.feedback][0] or not same_command:
            cursor.origin[name] = shift
        else:
            cursor.origin[name] += change
        if zero != now[spec.feedback][1]:
            text = f"{spec.feedback} has a corrected zero, so every target of {name} moves by "
            farthest = max(map(abs, cursor.covered.get(name, [0.0])))
            topic = "changed" if abs(change) > ZERO_CHANGE * farthest + MARGIN else "zero"
            yield Finding("warning", topic, text + hardware.show(change, spec.feedback))
    before = dict(cursor.found)
    lines = changed_channels(record, rig, then, now)
    watched = cursor.sensors.get("channels", {})
    for name in sorted(lines.keys() & watched.keys()):
        steers = "standby" not in watched[name]
        forces = [rig.actuators[key].force if key in rig.actuators else key for key in cursor.proven]
        proven = any(rig.sources(force or "") & rig.sources(name) for force in forces)
        if lines[name].slope < 0 and proven:
            text = f"{name} now has the opposite sign, although its sign was seen to be right"
            if steers:
                yield Finding("warning", "changed", f"{text}, and the loading depends on it")
            else:
                yield Finding("warning", "channel", f"{text}, so unload would move the wrong way")
        elif steers and not SURPRISING <= abs(lines[name].slope) <= 1 / SURPRISING:
            text = f"{name} now reads {abs(lines[name].slope):.0%} of what it did"
            yield Finding("warning", "changed", f"{text}, and the loading depends on it")
        if steers and _moves_targets(rig, cursor, name, lines[name].offset):
            text = f"the zero of {name} has moved by {hardware.show(lines[name].offset, name)}"
            yield Finding("warning", "changed", f"{text}, and the loading depends on it")
    for name in unconverted_yield(cursor, rig, lines):
        text = f"yield was found with the old calibration of {name}, and labctl cannot convert that value"
        yield Finding("warning", "changed", f"{text}. Check it, and give the right one with --set")
    rescale(cursor, rig, lines, record)
    for side, value in cursor.found.items():
        if not math.isclose(value, before[side], rel_tol=1e-6):
            text = f"yield is now {value / before[side]:.1%} of what was found, by the new calibration"
            text += "; the later amplitudes follow it"
            if rig.text == old.text and rig.sheet == old.sheet:
                yield Finding("warning", "yield", text)
            else:
                advice = "If you have replaced the sensor, undo your edit, and use labctl correct --from"
                yield Finding("warning", "changed", f"{text}. {advice}")
            break


def _sensor_changes(session: Resumption, last: Mapping[str, tuple[float, float]]) -> Iterator[Finding]:
    """Steering sensors that have changed by more than their actuators have."""
    hardware = session.hardware
    rig = hardware.rig
    now = hardware.readings()
    own = {channel for spec in rig.actuators.values() for channel in (spec.displacement, spec.force)}
    moved = max(
        (
            abs(now[a.feedback] - last[a.feedback][0]) / (last[a.feedback][1] or math.inf)
            for a in rig.actuators.values()
            if a.control == "displacement" and a.feedback in last
        ),
        default=0.0,
    )
    steering = session.plan.steering if session.plan else {}
    for name in sorted({source for channel in steering for source in rig.sources(channel)} - own):
        if name in last:
            was, greatest = last[name]
            allowed = (SENSOR_CHANGE + 2 * moved) * greatest + 12 * hardware.noise[name] + hardware.hum[name]
            if abs(now[name] - was) > allowed:
                text = f"{name} was {hardware.show(was, name)} and is {hardware.show(now[name], name)}"
                yield Finding("warning", "changed", f"a steering sensor has changed: {text}")


def open_resumption(
    folder: Path,
    options: ConnectionOptions,
    *,
    rig_file: Path | None = None,
    settings: Mapping[str, str] | None = None,
    unattended: bool = False,
    accept_changes: bool = False,
) -> Resumption:
    """Connect and check. Whether it is simulated, and its specimen's figures, come from the record."""
    with Record(folder) as record:
        status, meta = record.status(), record.meta  # before the lock is taken, which would hide a crash
    if status["state"] == "finished" and meta["kind"] == "run":
        raise InputError(f"{folder}: has finished, so there is nothing to resume; start a new run")
    virtual = meta["simulated"] and not meta.get("served")
    if not virtual and (options.sim or options.faults or options.speed != 1):
        raise InputError(f"{folder}: was not recorded with --sim; leave out --sim, --fault and --speed")
    store = Store(record.folder)
    try:
        # Now that the lock is taken, what a dead engine left behind would pass for a live one's.
        (store.folder / ADDRESS_FILE).unlink(missing_ok=True)
        if status["state"] == "crashed":
            batch = Batch()
            batch.state("status", status)
            store.write(batch)
        with Record(folder) as record:
            findings: list[Finding] = []
            old = stored_rig(record)
            chosen = choose_rig(record, old, rig_file, findings)
            own = chosen is not old and is_own_file(chosen, record.folder, meta.get("rig_folder"))
            rig = with_corrections(chosen, old, record, findings)
            parameters, commands = split_commands(rig, settings or {})
            protocol = stored_protocol(record, parameters) if meta["kind"] == "run" else None
            options = replace(
                options, sim=virtual, seed=meta["seed"] or 0, predicted=meta["predicted"] or None
            )
            if protocol is not None and parameters:
                Walk(stored_protocol(record, {}), rig, Cursor(**record.state("cursor"))).check_change(
                    protocol
                )
            last = _last_readings(record)
            away = 0.0 if options.sim else max(time.time() - status["wall"], 0.0)
            # A slow instrument's last sweep may be stamped a little after the last tick.
            start = status["time"] + max(away, 1.0)
            hardware = ConnectedRig(rig, options, protocol is not None, start, record.state("simulation"))
            session = Resumption(
                Request(rig, protocol, options, unattended, commands), hardware, store, record, old, status
            )
    except BaseException:
        store.close()
        raise
    with session.closing_on_error(), Record(folder) as record:
        session.rig_file = rig_file
        session.findings += [*findings, *protocol_changes(record), *specimen_changes(record)]
        session.findings += check_cameras(session.request)
        programs = not virtual and any(not camera.trigger for camera in rig.cameras.values())
        if programs and not own and rig_file is None:
            session.cameras_confirmed = False
            session.findings.append(Finding("warning", "camera", UNCONFIRMED))
        hardware.set_zeros({channel: raw for channel, _, raw in record.zeros()})
        session.findings += _follow_corrections(session, record, old)
        session.connect(all_needed=unattended)
        session.learn_commands()
        session.findings += _rig_changes(hardware, record, old, last, status["state"] == "crashed")
        session.check(trips_refuse=unattended)
        session.findings += _sensor_changes(session, last)
        if not unattended and not parameters:
            # An operator can amend what does not fit, but only once the engine runs.
            session.findings = [
                finding._replace(level="warning")
                if finding.topic == "protocol" and finding.level == "refusal"
                else finding
                for finding in session.findings
            ]
        elif unattended and session.changes and not accept_changes:
            text = "\n".join(finding.text for finding in session.changes)
            session.findings.append(
                Finding(
                    "refusal",
                    "resume",
                    f"{text}\nTo accept this, resume without --unattended, or add --accept-changes.",
                )
            )
        refuse_if_needed(session.findings)
    return session
