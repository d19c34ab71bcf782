"""`labctl.run`: a whole test in one call."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from labctl.engine.hardware.connected_rig import ConnectionOptions
from labctl.engine.start.request import make_request
from labctl.engine.start.run_session import run_session
from labctl.engine.start.session import open_session
from labctl.errors import InputError, RecordError
from labctl.rig.model import Rig
from labctl.sequence.protocol import Protocol


class Result(NamedTuple):
    """How a run ended."""

    #: "finished", or "stopped" after a trip, a fault or a stop.
    state: str
    reason: str
    folder: Path


def run(
    rig: Rig | str | Path,
    protocol: Protocol | str | Path,
    out: str | Path,
    *,
    settings: Mapping[str, str] | None = None,
    specimen: str | Path | None = None,
    sim: bool = False,
    seed: int = 0,
    faults: Sequence[str] = (),
) -> Result:
    """Run a test, as `labctl run --headless --unattended` does. Without `sim`, the actuator moves at once.

    A simulation runs as fast as it can. `labctl ctl`, `labctl view` and Ctrl-C work meanwhile. Whatever
    preflight refuses is an `InputError`, and then nothing has moved.
    """
    if faults and not sim:
        raise InputError("faults are for simulation only; add sim=True, or leave them out")
    options = ConnectionOptions(sim, seed, faults, math.inf if sim else 1.0)
    request = make_request(rig, protocol, options, settings or {}, specimen, unattended=True)
    ending = run_session(open_session(request, Path(out)))
    if ending.lost:
        raise RecordError(f"{out}: {ending.lost}")
    return Result(ending.status["state"], ending.status["reason"], Path(out))
