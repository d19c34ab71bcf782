"""From files to a running engine: connect, check, and only then make the record."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.run.cyclic_test import CyclicTest
from labctl.engine.run.monitor import Monitor
from labctl.engine.run.tick_loop import Task, TickLoop
from labctl.engine.start import instrument_checks, preflight
from labctl.engine.start.camera_checks import check_cameras, folder_mark
from labctl.engine.start.hybrid_checks import check_hybrid
from labctl.engine.start.load_checks import check_loads
from labctl.engine.start.preflight import Finding, refuse_if_needed
from labctl.engine.start.request import Request
from labctl.engine.start.zero_checks import check_zeros
from labctl.errors import InputError, InstrumentError
from labctl.record.status import Event, Status
from labctl.record.store import Batch, Store, check_new_folder, to_json
from labctl.rig.model import Rig
from labctl.rig.served_addresses import is_served
from labctl.sequence.cursor import Cursor
from labctl.sequence.hybrid_steps import HybridStep
from labctl.sequence.plan import Plan
from labctl.sequence.planner import Planner
from labctl.sequence.protocol import Protocol


def check_offline(request: Request) -> list[Finding]:
    """All that can be checked with no instrument open."""
    rig, protocol = request.rig, request.protocol
    parts = {"instrument": len(rig.instruments), "actuator": len(rig.actuators), "channel": len(rig.channels)}
    counts = ", ".join(f"{count} {word}{'s' * (count != 1)}" for word, count in parts.items())
    findings = [Finding("ok", "rig", f"{rig.name}: {counts}")]
    idle = (name for name, spec in rig.instruments.items() if not spec.inputs and not spec.outputs)
    findings += (
        Finding("warning", "rig", f"no port of {name} is used, so it is not opened") for name in idle
    )
    findings += instrument_checks.check_empty_ports(rig)
    findings += instrument_checks.check_stated_scans(rig)
    findings += check_cameras(request)
    if protocol is not None:
        if not rig.axes:
            raise InputError(
                f"{rig.file}: actuators: none controls displacement; add one, or use labctl monitor"
            )
        cursor = preflight.resting_cursor(rig)
        plan = Planner(protocol, rig, cursor).finish()
        findings += preflight.check_plan(rig, protocol, plan, cursor.origin)
        findings += check_loads(rig, protocol, plan, cursor)
    return [*findings, *preflight.check_capacity(rig, request.options.predicted or {})]


class Session:
    """A connected rig that has passed preflight. Nothing has moved, and nothing is written before `start`."""

    def __init__(self, request: Request, hardware: ConnectedRig, folder: Path) -> None:
        self.request, self.hardware, self.folder = request, hardware, folder
        self.findings: list[Finding] = []
        self.cursor = Cursor()
        self.plan: Plan | None = None
        #: False while the cameras' commands come from a record, and nobody has confirmed them.
        self.cameras_confirmed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.hardware.close()

    @contextmanager
    def closing_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.__exit__()
            raise

    def connect(self, all_needed: bool = True) -> None:
        hardware = self.hardware
        hardware.open()
        self.findings += preflight.check_instruments(hardware, all_needed)
        self.findings += (
            Finding("warning", "instrument", text) for text in hardware.acquisition.take_warnings()
        )
        refuse_if_needed(self.findings)

    def learn_commands(self, required: bool = True) -> None:
        hardware, request = self.hardware, self.request
        for name, spec in request.rig.actuators.items() if hardware.commanding else ():
            feeds = (hardware.acquisition.feed_of(port)[0] for port in hardware.guard.ports(name)[1])
            if math.isnan(hardware.own(name)) or not all(feed.online for feed in feeds):
                continue
            if spec.driver_class.manual or hardware.guard.present(name) is not None:
                if name in request.commands:
                    raise InputError(
                        f"--set {name}.command: the command to {name} can be read back; leave this out"
                    )
            elif name in request.commands:
                hardware.state_command(name, request.commands[name])
            elif hardware.sim and not hardware.guard.ports(name)[0]:
                hardware.guard.adopt(name, hardware.sim.present_command(name))
                text = f'{name} has no readback, so a real run will need --set "{name}.command=..."'
                self.findings.append(Finding("warning", "actuator", text))
        try:
            if hardware.commanding:
                cursor = self.cursor
                errors = {
                    n: e for n, e in cursor.read_back_errors.items() if n not in cursor.estimated_origins
                }
                hardware.read_commands(errors)
                self.findings += preflight.check_first_commands(hardware)
        except (InputError, InstrumentError) as error:
            self.findings.append(Finding("refusal" if required else "warning", "actuator", str(error)))

    def check(self, trips_refuse: bool = True) -> None:
        """The protocol from the cursor on, the channels, and the disk."""
        hardware, protocol, rig = self.hardware, self.request.protocol, self.request.rig
        guarded: list[str] = []
        if protocol is not None and all(map(math.isfinite, self.cursor.origin.values())):
            self.plan = Planner(protocol, rig, self.cursor).finish()
            self.findings += preflight.check_plan(rig, protocol, self.plan, self.cursor.origin)
            self.findings += check_hybrid(rig, protocol, self.plan, self.cursor)
            self.findings += check_loads(rig, protocol, self.plan, self.cursor)
            if not self.plan.refusals:
                guarded = list(self.plan.steering)
            rule = protocol.rule
            self.findings += instrument_checks.check_steering(rig, [*guarded, *(rule.gauges if rule else ())])
            if rule and self.plan.awaits_yield:
                dead = [name for name in rule.gauges if name in hardware.acquisition.dead()]
                if rule.method == "operator" and self.request.unattended:
                    text = (
                        f"{protocol.file}: yield.method: needs an operator; "
                        f"set {rule.parameter}, or leave out --unattended"
                    )
                    self.findings.append(Finding("refusal", "yield", text))
                if rule.method == "gauge" and len(dead) == len(rule.gauges):
                    text = (
                        f"{protocol.file}: yield.gauge: {', '.join(dead)} gives no good reading; name another"
                    )
                    self.findings.append(Finding("refusal", "yield", text))
        self.findings += preflight.check_capacity(rig, self.request.options.predicted or {})
        self.findings += preflight.check_channels(hardware, guarded, trips_refuse)
        self.findings += preflight.check_disk(rig, self.folder, self.plan)
        self.findings += instrument_checks.check_folder(self.folder)

    def mark_if_served(self, batch: Batch) -> None:
        """A run against `labctl sim` is simulated too, though its links and its clock are real."""
        if not self.request.options.sim and is_served(self.request.rig):
            batch.meta("simulated", True)
            batch.meta("served", True)

    def _meta(self, batch: Batch) -> None:
        request, options = self.request, self.request.options
        protocol = request.protocol
        batch.meta("kind", "run" if protocol else "monitor")
        batch.meta("name", protocol.name if protocol else request.rig.name)
        batch.meta("rig", request.rig.name)
        batch.meta("simulated", options.sim)
        self.mark_if_served(batch)
        batch.meta("rig_folder", folder_mark(request.rig))
        batch.meta("seed", options.seed if options.sim else None)
        batch.meta("predicted", dict(options.predicted or {}))
        paths = {"rig": request.rig.file, "specimen": request.specimen and request.specimen[0]}
        paths["protocol"] = request.protocol.file if request.protocol else None
        batch.meta("paths", {role: str(Path(name).resolve()) for role, name in paths.items() if name})
        if request.specimen:
            batch.file(0.0, "specimen", *request.specimen)
        if protocol:
            origin = protocol.origin
            batch.file(0.0, "protocol", origin.file, origin.text)
            for name, columns in origin.data.items():
                batch.file(0.0, "protocol_data", name, to_json(columns))
            if any(isinstance(step, HybridStep) for step in protocol.steps):
                batch.meta("hybrid", True)
            batch.meta("suggested", dict(origin.suggested))
            batch.state("changes", origin.changes())

    def start(self) -> tuple[TickLoop, Task]:
        """Make the record. A test then waits, in the state `ready`, for `continue`."""
        hardware, request = self.hardware, self.request
        batch = Batch()
        self._meta(batch)
        for name, raw in hardware.acquisition.zeros.items():
            batch.zero(name, 0.0, raw)
        batch.state("cursor", self.cursor.to_json())
        batch.state(
            "status", Status(state="ready", time=hardware.clock.now(), wall=time.time(), reason="", advice="")
        )
        driven = [
            n for n, a in request.rig.actuators.items() if hardware.commanding and not a.driver_class.manual
        ]
        loop = self.open_loop(Store.create(self.folder, request.rig, driven, batch))
        if request.protocol is None:
            return loop, Monitor(loop, request.duration)
        assert self.plan is not None
        return loop, CyclicTest(loop, request.protocol, self.cursor, self.plan, request.unattended)

    def open_loop(self, store: Store, earlier: Sequence[Event] = ()) -> TickLoop:
        loop = TickLoop(self.hardware, store, earlier, self.cameras_confirmed)
        loop.recorder.batch.state("preflight", [finding._asdict() for finding in self.findings])
        for finding in self.findings:
            if finding.level == "warning":
                loop.recorder.batch.event(loop.now, "warning", f"preflight: {finding.text}", {})
        return loop


def open_session(request: Request, folder: Path | None, commanding: bool | None = None) -> Session:
    """Connect and check, for a new run in `folder`; with None, only to check. Raises `Refusal`."""
    if folder is not None:
        check_new_folder(folder)
    offline = check_offline(request)
    # Where the actuator stands is not yet known, so only the stroke is left for the connected check.
    refused = any(finding.level == "refusal" for finding in offline)
    if refused and request.protocol is not None and not _fits_somewhere(request.rig, request.protocol):
        refuse_if_needed(offline)
    commanding = request.protocol is not None if commanding is None else commanding
    session = Session(request, ConnectedRig(request.rig, request.options, commanding), folder or Path.cwd())
    with session.closing_on_error():
        session.findings += (finding for finding in offline if finding.topic in ("rig", "scan", "camera"))
        refuse_if_needed(session.findings)
        session.connect()
        session.findings += instrument_checks.check_measured_scans(session.hardware)
        session.learn_commands(required=request.protocol is not None)
        session.hardware.take_zeros(request.zeros)
        if commanding:
            session.hardware.anchor(session.cursor)
        session.check()
        if session.plan is not None:
            loading = [name for name, steered in session.plan.steering.items() if steered.loads]
            session.findings += preflight.check_starting_forces(session.hardware, loading)
            session.findings += check_zeros(session.hardware, session.plan, request.zeros)
        refuse_if_needed(session.findings)
    return session


def _fits_somewhere(rig: Rig, protocol: Protocol) -> bool:
    """Whether the protocol could run if the actuators stood in the best place."""
    cursor = preflight.resting_cursor(rig)
    plan = Planner(protocol, rig, cursor).finish()
    for axis, (low, high) in plan.extremes.items():
        for name, weight in rig.axes[axis].weights.items():
            cursor.origin[name] = (sum(rig.actuators[name].bounds) - weight * (low + high)) / 2
    return not Planner(protocol, rig, cursor).finish().refusals
