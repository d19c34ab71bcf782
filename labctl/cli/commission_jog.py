"""`jog`."""

import sys
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from labctl.cli import options as flags
from labctl.cli.commission_terminal import ask, interruptible, say
from labctl.cli.running import connection
from labctl.errors import InputError

if TYPE_CHECKING:
    from labctl.commission.jog import PlannedJog
    from labctl.engine.start.session import Session


def _confirm(jog: "PlannedJog", session: "Session", unattended: bool) -> None:
    from labctl.cli.terminal import print_findings

    name = jog.actuator.name
    relevant = (finding for finding in session.findings if finding.topic != "axial")
    print_findings([f for f in relevant if f.topic == "actuator" or f.level != "ok"], sys.stderr)
    for axis in jog.rig.axes.values():
        if name in axis.weights and (others := [other for other in axis.weights if other != name]):
            say(f"{', '.join(others)} will not move. Disconnect {name} from the specimen first.")
    simulated = " (simulated)" if session.hardware.sim else ""
    move = f"{name}{simulated} by {jog.show(jog.distance)} and back, at {jog.show(jog.rate)}/s"
    if not unattended:
        answer = ask(f"Move {move}? Stand clear. [y/N]", session.hardware.meanwhile)
        if (answer or "").lower() not in ("y", "yes"):
            raise InputError("Not started, and nothing has moved.")
    say(f"Moving {move}. Watch which way it goes. Press Ctrl-C to hold.")


def jog_command(
    rig: flags.RigFile,
    distance: Annotated[
        str, Argument(metavar="DISTANCE", help='How far to move, such as "5 mm" or "-0.2 in".')
    ],
    actuator: Annotated[
        str | None, Option(metavar="NAME", help="The actuator to move, if the rig has several.")
    ] = None,
    protocol: Annotated[
        str | None, Option(metavar="FILE", help="Check only the sensors that this protocol steers by.")
    ] = None,
    set_: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="NAME.command=VALUE",
            help="The controller's present set point, if labctl cannot read it.",
        ),
    ] = None,
    unattended: Annotated[bool, Option("--unattended", help="Move without asking first.")] = False,
    sim: flags.Sim = False,
    seed: flags.Seed = None,
    fault: flags.Fault = None,
    transcript: flags.Transcript = None,
    json: flags.Json = False,
) -> None:
    """Move an actuator a short way and back, to check signs and scales.

    THE ACTUATOR MOVES. labctl compares the command with what the sensors read.
    """
    from labctl import units
    from labctl.cli.terminal import print_findings
    from labctl.commission.diagnosis import diagnose, feedback_ratio
    from labctl.commission.jog import open_jog, plan_jog, run_jog
    from labctl.rig.load import load_rig
    from labctl.sequence.protocol import load_protocol

    options = connection(sim, seed, fault, None, transcript)
    jog = plan_jog(load_rig(rig), distance, actuator, load_protocol(protocol) if protocol else None)
    spec = jog.actuator
    try:
        with ExitStack() as stack:
            with interruptible("nothing has moved"):
                session = stack.enter_context(open_jog(jog, options, flags.settings(set_)))
                _confirm(jog, session, unattended)
            outcome = run_jog(jog, session)
    except KeyboardInterrupt:  # just before the move, or just after it
        say("\nInterrupted. The actuator's command stays at its last value.")
        raise Exit(3) from None
    findings = list(diagnose(jog, outcome))
    passed = all(finding.level == "ok" for finding in findings)
    if json:
        unit = units.unit(jog.rig.channels[spec.feedback].unit)
        lengths = {
            "commanded": outcome.commanded,
            "measured": outcome.changes[spec.feedback],
            "command_left": outcome.command_left,
        }
        flags.print_json(
            {"ok": passed, "actuator": spec.name, "unit": unit.text, "ratio": feedback_ratio(jog, outcome)}
            | {key: value / unit.factor for key, value in lengths.items()}
            | {"stopped": outcome.ended or None, "findings": [finding._asdict() for finding in findings]}
        )
    else:
        print_findings(findings, sys.stdout)
        if passed:
            way = "positive" if jog.distance > 0 else "negative"
            print("Command and feedback agree, but both could be wrong. Check these two things yourself:")
            print(f"  Did {spec.name} first move in the direction that you call {way}?")
            print(f"  Did a dial gauge show {jog.show(abs(jog.distance))}?")
    raise Exit(0 if passed else 3)
