"""`labctl doctor`: one file to send with a bug report."""

import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from labctl.cli import options as flags
from labctl.cli.running import connection
from labctl.errors import InputError


def doctor_command(
    rig: Annotated[
        Path | None, Argument(metavar="[RIG]", help="Also test the instruments in this rig file.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="The file to write. [default: labctl-doctor-DATE-TIME.txt]")
    ] = None,
    sim: flags.Sim = False,
    seed: flags.Seed = None,
    fault: flags.Fault = None,
    json: flags.Json = False,
) -> None:
    """Test this computer and the rig, and save a file for a bug report.

    Nothing moves, and nothing is sent anywhere.
    """
    from labctl.commission.doctor import examine, report_text

    options = connection(sim, seed, fault, None, None)
    out = out or Path(time.strftime("labctl-doctor-%Y%m%d-%H%M%S.txt"))
    if out.exists():
        raise InputError(f"{out}: exists already, and is never overwritten; name a new file")
    if not out.resolve().parent.is_dir():
        raise InputError(f"{out}: there is no folder {out.parent}; make it first")
    sections = []
    for section in examine(rig, out.resolve().parent, options):
        sections.append(section)
        if not json:
            print(f"{'PROBLEM' if section.problems else 'ok':<9}{section.title}", flush=True)
            for problem in section.problems:
                print(f"{'':<11}{problem}")
    try:
        with out.open("x", encoding="utf-8", errors="replace") as file:
            file.write(report_text(sections))
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}") from None
    if json:
        holds = {section.title: section.holds for section in sections}
        problems = [problem for section in sections for problem in section.problems]
        flags.print_json({"file": str(out), "holds": holds, "problems": problems})
        return
    print(f"\nWrote {out}. It is plain text, and nothing has been sent anywhere. It holds:")
    for section in sections:
        print(f"  {section.title}: {section.holds}")
