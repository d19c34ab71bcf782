"""A rig's plant, sensors and emulated instruments, put together: what `--sim` runs against."""

import threading
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any, NamedTuple, Protocol, TypeVar, cast, runtime_checkable

from labctl.clock import Clock, VirtualClock
from labctl.errors import InputError, InstrumentError
from labctl.files import blaming
from labctl.rig.interfaces import Instrument, Link, LinkSpec, Setup
from labctl.rig.model import Rig

from . import emulators
from .conditions import Conditions
from .connections.cable import Cable
from .connections.emulated_link import EmulatedLink
from .connections.ideal_instrument import IdealInstrument
from .injection.fault_flag import read_faults
from .injection.faults import Faults
from .mechanics.build import build_plant
from .settings import read_settings
from .signals.input_ranges import within_inputs
from .signals.wiring import Harness

SNAPSHOT_VERSION = 1

_Function = TypeVar("_Function", bound=Callable[..., Any])


class TrueYield(NamedTuple):
    """Signed, in SI, from the unloaded start. It is the model's own, on first loading of one axis."""

    force: float
    #: The specimen's own, as an outside sensor sees it.
    displacement: float
    #: The actuator's, with the frame's give and half of the pins' slack.
    travel: float


@runtime_checkable
class EmulatorWithState(Protocol):
    """An emulator with state that outlasts labctl."""

    def snapshot(self) -> dict[str, Any] | None: ...

    def restore(self, state: Mapping[str, Any], now: float) -> None: ...


class Simulator:
    """Implements `labctl.rig.simulator_interface.Simulation`."""

    def __init__(
        self,
        rig: Rig,
        clock: Clock,
        seed: int = 0,
        faults: Sequence[str] = (),
        predicted: Mapping[str, float] | None = None,
        keep_log: bool = False,
    ) -> None:
        self._rig, self._clock, self._table = rig, clock, read_settings(rig)
        self._predicted, self._log_ticks = predicted, keep_log
        self._lock = None if isinstance(clock, VirtualClock) else threading.RLock()
        self.planned = read_faults(faults, rig, self._table)
        self._step = self._guard(self._catch_up)
        self._build(Conditions(self._table.conditions == "rough", seed))
        if clock.now() < 1:
            self._fire(0)  # a later start is a resumed run, which must first learn what has already happened

    def _build(self, conditions: Conditions) -> None:
        rig, table = conditions.true_sensors(within_inputs(self._rig)), self._table
        self.plant, self._flaws = build_plant(rig, table, conditions, self._clock, self._predicted)
        self.harness = Harness(rig, table, conditions, self.plant)
        self.cables: dict[str, Cable] = {}
        for name, spec in rig.instruments.items():
            kind = emulators.emulator_for(spec.driver)
            with blaming(rig.file, f"instruments.{name}"):
                emulator = kind(spec, self.harness.terminals[name]) if kind else None
            self.cables[name] = Cable(name, emulator, conditions.seed)
        self._emulated = [(cable.emulator, cable) for cable in self.cables.values() if cable.emulator]
        self._lasting = {
            cable.name: item for item, cable in self._emulated if isinstance(item, EmulatorWithState)
        }
        self._faults = Faults(self.planned, rig, self.plant, self.harness, self.cables, conditions.seed)
        self._command = self._guard(self.plant.command)
        self._seed, self._lab = conditions.seed, conditions.as_text()
        #: What a rough lab has drawn, in SI, by the key under `[sim]` that would have stated it.
        self.drawn: Mapping[str, float] = conditions.drawn
        self.disk_full = False
        if self._log_ticks:
            self.plant.keep_log()

    def _guard(self, function: _Function) -> _Function:
        """On the virtual clock there is one thread, and no time to spare for a lock."""
        lock = self._lock
        if lock is None:
            return function

        @wraps(function)
        def locked(*arguments: Any) -> Any:
            with lock:
                return function(*arguments)

        return cast(_Function, locked)

    def connect(self, instrument: str, spec: LinkSpec, clock: Clock) -> Link:
        cable = self.cables[instrument]
        if cable.emulator is None:
            raise InstrumentError(f"{self._rig.instruments[instrument].driver} has no emulator to connect to")
        self._guard(self._fire)(0)
        if other := cable.emulator.other_service(spec, clock.now()):
            return other
        link = EmulatedLink(cable, clock, self._guard)
        cable.emulator.accept(clock.now())
        return link

    def stand_in(self, setup: Setup) -> Instrument | None:
        cable = self.cables[setup.name]
        if cable.emulator is not None:
            return None
        self._guard(self._fire)(0)
        spec, terminals = self._rig.instruments[setup.name], self.harness.terminals[setup.name]
        library = emulators.library_emulator(spec, terminals)
        real = spec.driver_class(setup) if setup.outputs or library else None
        ideal = IdealInstrument(setup, real, terminals, cable, self._guard)
        if library is None:
            return ideal
        library.serve(real, setup.clock, ideal.reconnect)
        return real

    def tick(self, cycle: int) -> None:
        self._step(cycle)
        if self._faults.stall:
            seconds, self._faults.stall = self._faults.stall, 0.0
            self._clock.sleep(seconds)
            self._step(cycle)

    def _catch_up(self, cycle: int) -> None:
        plant, faults = self.plant, self._faults
        plant.advance()
        now = plant.time
        if now >= faults.next_time or cycle >= faults.next_cycle:
            self._fire(cycle)
        for emulator, cable in self._emulated:
            if emulator.next_due <= now:
                cable.advance(now)
        if self._log_ticks:
            plant.record()

    def _fire(self, cycle: int) -> None:
        before = self._faults.full_disks
        self._faults.fire(cycle)
        if self._faults.full_disks != before:
            self.disk_full = self._faults.full_disks > 0

    def present_command(self, actuator: str) -> float:
        return self.plant.rams[actuator].command

    def turn_knob(self, actuator: str, value: float) -> None:
        self._command(self.plant.rams[actuator], value)

    def holding(self) -> bool:
        """Whether the controllers' program hold input is asserted."""
        return self.plant.hold is not None and self.plant.hold.asserted(self._clock.now())

    def yield_point(self, actuator: str, side: int = 1) -> TrueYield | None:
        """Where an actuator's specimen truly yields, toward `side` (1 or -1). None if it never does."""
        specimen = self.plant.rams[actuator].specimen
        if specimen.table.model == "elastic":
            return None
        backbone, flaws = specimen.side(side), self._flaws[actuator]
        force, displacement = backbone.yield_force, backbone.yield_displacement
        travel = displacement + force * flaws.flexibility + flaws.pin_slack / 2
        return TrueYield(side * force, side * displacement, side * travel)

    def snapshot(self) -> dict[str, Any]:
        return self._guard(self._snapshot)()

    def _snapshot(self) -> dict[str, Any]:
        instruments = {name: emulator.snapshot() for name, emulator in self._lasting.items()}
        own = {"version": SNAPSHOT_VERSION, "seed": self._seed, "lab": self._lab, "instruments": instruments}
        return own | self.plant.snapshot() | self.harness.snapshot() | self._faults.snapshot()

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        """Call it before connecting. Early snapshots lack `lab` and `instruments`."""
        if snapshot.get("version") != SNAPSHOT_VERSION:
            raise InputError("this run was simulated by another version of labctl, and cannot be resumed")
        seed, lab = snapshot["seed"], snapshot.get("lab")
        if seed != self._seed or lab not in (None, self._lab):
            self._build(Conditions(self._table.conditions == "rough", seed, lab or "{}"))
        self.plant.restore(snapshot)
        self.harness.restore(snapshot)
        self._faults.restore(snapshot)
        for name, state in snapshot.get("instruments", {}).items():
            if state and name in self._lasting:
                self._lasting[name].restore(state, self._clock.now())

    def plant_log(self) -> dict[str, Sequence[float]]:
        return self._guard(self._columns)()

    def _columns(self) -> dict[str, Sequence[float]]:
        headers, log = self.plant.headers(), self.plant.log
        return {name: log[index :: len(headers)] if log else [] for index, name in enumerate(headers)}


def create(
    rig: Rig,
    clock: Clock,
    *,
    seed: int = 0,
    faults: Sequence[str] = (),
    predicted: Mapping[str, float] | None = None,
    keep_log: bool = False,
) -> Simulator:
    """The entry point behind `--sim`. Raises `InputError` for a bad `[sim]` table or fault."""
    return Simulator(rig, clock, seed, faults, predicted, keep_log)
