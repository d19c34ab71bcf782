"""What the engine asks of the simulator, which it knows only through an entry point."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from labctl.clock import Clock
from labctl.rig import plugins
from labctl.rig.interfaces import Instrument, Link, LinkSpec, Setup
from labctl.rig.model import Rig


class Simulation(Protocol):
    """A rig's plant, sensors and emulated instruments, in this process."""

    #: While true, the recorder's writes fail as on a full disk.
    disk_full: bool

    def connect(self, instrument: str, spec: LinkSpec, clock: Clock) -> Link:
        """A link to the instrument's emulator. It waits for replies on `clock`."""

    def stand_in(self, setup: Setup) -> Instrument | None:
        """An ideal instrument, for a driver that has no emulator; otherwise None."""

    def tick(self, cycle: int) -> None:
        """Called before each control tick: brings the plant up to the clock, and fires due faults."""

    def present_command(self, actuator: str) -> float:
        """The command that the simulated controller has, in SI."""

    def turn_knob(self, actuator: str, value: float) -> None:
        """What a careful operator would do with a `manual` actuator: follow `value`."""

    def snapshot(self) -> dict[str, Any]:
        """The state of plant, specimen and outputs, as JSON, so that a simulated run can be resumed."""

    def restore(self, snapshot: Mapping[str, Any]) -> None: ...

    def plant_log(self) -> dict[str, Sequence[float]]:
        """What the plant really did, under the headers of `plant.csv`. Kept only on request."""


def create_simulation(
    rig: Rig,
    clock: Clock,
    *,
    seed: int = 0,
    faults: Sequence[str] = (),
    predicted: Mapping[str, float] | None = None,
    keep_log: bool = False,
) -> Simulation:
    """`predicted` holds a specimen file's figures in SI, from which to build the specimen."""
    create = plugins.load(plugins.SIMULATOR, "create")
    simulation: Simulation = create(
        rig, clock, seed=seed, faults=faults, predicted=predicted, keep_log=keep_log
    )
    return simulation
