"""`check`, `run`, `monitor` and `resume`."""

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from labctl.cli import options as flags
from labctl.errors import InputError

if TYPE_CHECKING:
    from labctl.engine.hardware.connected_rig import ConnectionOptions

Out = Annotated[
    Path, Option("--out", metavar="RUN", help="The folder for the new run. A run is never overwritten.")
]
Zeros = Annotated[
    Path | None, Option("--zeros", metavar="FILE", help="Use the zeros that labctl zero saved.")
]
Wait = Annotated[bool, Option("--wait", hidden=True)]
_PROTOCOL = Argument(metavar="PROTOCOL", help="A protocol file, or the name of a built-in protocol.")


def connection(
    sim: bool,
    seed: int | None = None,
    fault: list[str] | None = None,
    speed: str | None = None,
    transcript: Path | None = None,
) -> "ConnectionOptions":
    """The flags that say how a rig is connected. Those of the simulator are refused on a real rig."""
    from labctl.engine.hardware.connected_rig import ConnectionOptions

    for name, value in (("--seed", seed), ("--fault", fault), ("--speed", speed)):
        if value not in (None, []) and not sim:
            raise InputError(f"{name} is for simulation only; add --sim, or leave it out")
    return ConnectionOptions(
        sim, seed or 0, tuple(fault or ()), flags.parse_speed(speed), transcript=transcript
    )


def check_command(
    rig: flags.RigFile,
    protocol: Annotated[str | None, _PROTOCOL] = None,
    offline: Annotated[
        bool, Option("--offline", help="Check only the files. Connect to no instrument.")
    ] = False,
    set_: flags.Set = None,
    specimen: flags.Specimen = None,
    sim: flags.Sim = False,
    seed: flags.Seed = None,
    fault: flags.Fault = None,
    transcript: flags.Transcript = None,
    json: flags.Json = False,
) -> None:
    """Check the rig and the protocol before a test.

    These are the checks that labctl run makes before it starts (preflight). Nothing moves.
    """
    from labctl.cli.terminal import print_findings
    from labctl.engine.start.preflight import Refusal
    from labctl.engine.start.request import make_request
    from labctl.engine.start.session import check_offline, open_session

    options = connection(sim, seed, fault, None, transcript)
    request = make_request(rig, protocol, options, flags.settings(set_), specimen)
    try:
        if offline:
            findings = check_offline(request)
        else:
            with open_session(request, None, commanding=bool(request.rig.actuators)) as session:
                findings = session.findings
    except Refusal as refusal:
        findings = refusal.findings
    passed = [finding for finding in findings if finding.level != "refusal"]
    result = {"ok": passed == list(findings), "findings": [finding._asdict() for finding in findings]}
    if not json:
        print_findings(passed, sys.stdout)
    if not result["ok"]:
        raise flags.RefusalWithResult(str(Refusal(findings)), result)
    if json:
        flags.print_json(result)


def run_command(
    rig: flags.RigFile,
    protocol: Annotated[str, _PROTOCOL],
    out: Out,
    set_: flags.Set = None,
    specimen: flags.Specimen = None,
    zeros: Zeros = None,
    sim: flags.Sim = False,
    seed: flags.Seed = None,
    fault: flags.Fault = None,
    speed: flags.Speed = None,
    headless: flags.Headless = False,
    unattended: flags.Unattended = False,
    screenshot: flags.Screenshot = None,
    units: flags.Units = None,
    transcript: flags.Transcript = None,
    json: flags.Json = False,
    wait: Wait = False,
) -> None:
    """Run a test: move the actuator by a protocol, and record.

    WITHOUT --sim, THE REAL ACTUATOR MOVES. labctl first checks the rig and the protocol.
    Then it waits for you to start the test, unless you give --unattended.
    """
    from labctl.cli.launch import Display, launch
    from labctl.engine.start.request import make_request
    from labctl.engine.start.session import open_session

    options = connection(sim, seed, fault, speed, transcript)
    request = make_request(rig, protocol, options, flags.settings(set_), specimen, zeros, unattended)
    raise Exit(launch(lambda: open_session(request, out), Display(headless, wait, screenshot, json, units)))


def monitor_command(
    rig: flags.RigFile,
    out: Out,
    duration: Annotated[
        str | None, Option(metavar="TIME", help='End after this long, such as "2 h".')
    ] = None,
    specimen: flags.Specimen = None,
    zeros: Zeros = None,
    sim: flags.Sim = False,
    seed: flags.Seed = None,
    fault: flags.Fault = None,
    speed: flags.Speed = None,
    headless: flags.Headless = False,
    unattended: flags.Unattended = False,
    screenshot: flags.Screenshot = None,
    units: flags.Units = None,
    transcript: flags.Transcript = None,
    json: flags.Json = False,
    wait: Wait = False,
) -> None:
    """Record and plot a test that other software or a person controls.

    labctl only reads the instruments. It sends no command to an actuator.
    """
    from labctl.cli.launch import Display, launch
    from labctl.engine.start.request import make_request
    from labctl.engine.start.session import open_session

    seconds = flags.parse_duration("--duration", duration, 5.0 if screenshot else math.inf)
    options = connection(sim, seed, fault, speed, transcript)
    request = make_request(rig, None, options, {}, specimen, zeros, unattended, seconds)
    raise Exit(launch(lambda: open_session(request, out), Display(headless, wait, screenshot, json, units)))


def resume_command(
    run: flags.RunFolder,
    rig: Annotated[
        Path | None, Option(metavar="FILE", help="Use this rig file, for example if the file has moved.")
    ] = None,
    set_: flags.Set = None,
    accept_changes: Annotated[
        bool,
        Option(
            "--accept-changes",
            help="With --unattended: continue even if the rig or the specimen has changed.",
        ),
    ] = False,
    sim: Annotated[
        bool, Option("--sim", help="Not needed. A simulated run always resumes as a simulation.")
    ] = False,
    seed: Annotated[int | None, Option("--seed", hidden=True)] = None,
    fault: flags.Fault = None,
    speed: flags.Speed = None,
    headless: flags.Headless = False,
    unattended: flags.Unattended = False,
    screenshot: flags.Screenshot = None,
    units: flags.Units = None,
    transcript: flags.Transcript = None,
    json: flags.Json = False,
    wait: Wait = False,
) -> None:
    """Continue a run that was stopped or that crashed.

    The new readings go into the same record. labctl shows what has changed, and asks before it moves
    the actuator, unless you give --unattended.
    """
    from labctl.cli.launch import Display, launch
    from labctl.engine.hardware.connected_rig import ConnectionOptions
    from labctl.engine.start.resume import Resumption, open_resumption

    options = ConnectionOptions(
        sim, faults=tuple(fault or ()), speed=flags.parse_speed(speed), transcript=transcript
    )
    settings = flags.settings(set_)

    def open_it() -> Resumption:
        return open_resumption(
            run,
            options,
            rig_file=rig,
            settings=settings,
            unattended=unattended,
            accept_changes=accept_changes,
        )

    raise Exit(launch(open_it, Display(headless, wait, screenshot, json, units)))
