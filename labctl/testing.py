"""For a lab's own tests: rehearse a rig and protocol in simulation, and check a driver."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from labctl.engine.hardware.connected_rig import ConnectionOptions
from labctl.engine.remote.actions import Order
from labctl.engine.start.request import make_request
from labctl.engine.start.resume import open_resumption
from labctl.engine.start.run_session import run_session
from labctl.engine.start.session import Session, open_session
from labctl.errors import InputError
from labctl.readers import read_frame
from labctl.record.reader import Record
from labctl.record.status import Event
from labctl.rig.connections.transcript import expect_transcript
from labctl.rig.driver_checks.conformance import check_driver
from labctl.rig.driver_checks.replay import replay_trace
from labctl.rig.model import Rig
from labctl.sequence.protocol import Protocol

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Rehearsal", "check_driver", "expect_transcript", "replay_trace", "simulate"]

#: When, in seconds on the run's clock, and what: the words that follow `labctl ctl RUN`.
_Commands = Iterable[tuple[float, str]]


class Rehearsal:
    """A simulated run that has ended. `simulate` makes one."""

    def __init__(self, session: Session, commands: _Commands | None) -> None:
        script = []
        for time, words in sorted(commands or (), key=lambda command: command[0]):
            action, _, argument = words.partition(" ")
            script.append((time, Order(action, argument)))
        status = run_session(session, script=script).status
        assert session.hardware.sim is not None
        self._plant = session.hardware.sim.plant_log()
        self.folder: Path = session.folder
        #: "finished", or "stopped"; and why it stopped.
        self.state: str = status["state"]
        self.reason: str = status["reason"]

    def events(self, kind: str | None = None) -> list[Event]:
        """The log, or one kind of event from it. Each has `time`, `kind`, `text`, and `data` in SI."""
        with Record(self.folder) as record:
            return [event for event in record.events() if kind in (None, event.kind)]

    def frame(self, units: str | None = "si") -> "pd.DataFrame":
        """What labctl recorded, with the columns of its CSV export."""
        return read_frame(self.folder, units=units)

    def plant(self) -> "pd.DataFrame":
        """What the simulated rig really did since it started or resumed, as in `plant.csv`."""
        import pandas as pd

        return pd.DataFrame(self._plant)

    def resume(self, *, faults: Sequence[str] = (), commands: _Commands | None = None) -> "Rehearsal":
        """Pick the run up where it stopped. Times go on from where they were."""
        options = ConnectionOptions(True, faults=faults, speed=math.inf, keep_plant_log=True)
        session = open_resumption(self.folder, options, unattended=commands is None, accept_changes=True)
        return Rehearsal(session, commands)


def simulate(
    rig: Rig | str | Path,
    protocol: Protocol | str | Path,
    out: str | Path,
    *,
    settings: Mapping[str, str] | None = None,
    specimen: str | Path | None = None,
    seed: int = 0,
    faults: Sequence[str] = (),
    commands: _Commands | None = None,
) -> Rehearsal:
    """Run a test on the virtual clock. No hardware is opened, and a seed gives the same samples each time.

    Without `commands` the run is unattended. With them an operator is there, who gives each at its time,
    such as `(12.0, "hold")`, and stops the run if it holds when none are left.
    """
    if isinstance(faults, str):
        raise InputError('faults is a list; write faults=["..."]')
    options = ConnectionOptions(True, seed, faults, math.inf, keep_plant_log=True)
    request = make_request(rig, protocol, options, settings or {}, specimen, unattended=commands is None)
    return Rehearsal(open_session(request, Path(out)), commands)
