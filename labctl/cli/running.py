"""`check`, `run`, `monitor` and `resume`."""

import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from labctl.cli import options as flags
from labctl.errors import InputError

if TYPE_CHECKING:
    from labctl.engine.hardware.connected_rig import Options

Out = Annotated[Path, Option("--out", metavar="RUN", help="The new run's folder. It is never overwritten.")]
Zeros = Annotated[
    Path | None, Option("--zeros", metavar="FILE", help="Use the zeros that labctl zero saved.")
]
Wait = Annotated[bool, Option("--wait", hidden=True)]
_PROTOCOL = Argument(metavar="PROTOCOL", help="A protocol file, or a name from the library.")


def connection(
    sim: bool,
    seed: int | None = None,
    fault: list[str] | None = None,
    speed: str | None = None,
    transcript: Path | None = None,
) -> "Options":
    """The flags that say how a rig is connected. Those of the simulator are refused on a real rig."""
    from labctl.engine.hardware.connected_rig import Options

    for name, value in (("--seed", seed), ("--fault", fault), ("--speed", speed)):
        if value not in (None, []) and not sim:
            raise InputError(f"{name} is for simulation only; add --sim, or leave it out")
    return Options(sim, seed or 0, tuple(fault or ()), flags.parse_speed(speed), transcript=transcript)


def check_command(
    rig: flags.RigFile,
    protocol: Annotated[str | None, _PROTOCOL] = None,
    offline: Annotated[bool, Option("--offline", help="Open no instrument.")] = False,
    set_: flags.Set = None,
    specimen: flags.Specimen = None,
    sim: flags.Sim = False,
    seed: flags.Seed = None,
    fault: flags.Fault = None,
    transcript: flags.Transcript = None,
    json: flags.Json = False,
) -> None:
    """Preflight: check a rig, and a protocol against it. Moves nothing."""
    from labctl.cli.terminal import print_findings
    from labctl.engine.start.preflight import Refusal, refuse_if_needed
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
    if json:
        refusals = [finding.text for finding in findings if finding.level == "refusal"]
        answer = {"ok": not refusals, "findings": [finding._asdict() for finding in findings]}
        flags.print_json(answer | ({"error": "\n".join(refusals)} if refusals else {}))
    else:
        print_findings([finding for finding in findings if finding.level != "refusal"], sys.stdout)
    refuse_if_needed(findings)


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
    """Run a test."""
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
    """Record and plot while other software, or a hand, drives. Commands nothing."""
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
        Path | None, Option(metavar="FILE", help="The rig file as it is now, if it has moved.")
    ] = None,
    set_: flags.Set = None,
    accept_changes: Annotated[
        bool,
        Option("--accept-changes", help="With --unattended, go on though the rig or specimen has changed."),
    ] = False,
    sim: Annotated[bool, Option("--sim", help="Not needed: a simulated run resumes in simulation.")] = False,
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
    """Pick up a stopped or crashed run, in the same record."""
    from labctl.cli.launch import Display, launch
    from labctl.engine.hardware.connected_rig import Options
    from labctl.engine.start.resume import Resumption, open_resumption

    options = Options(sim, faults=tuple(fault or ()), speed=flags.parse_speed(speed), transcript=transcript)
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
