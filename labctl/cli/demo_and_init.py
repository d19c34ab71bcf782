"""`demo` and `init`: a newcomer's first two commands."""

import sys
from itertools import count
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from labctl.cli import options as flags

DEMO = "exterior-joint"
#: Times real time: the demo takes about a minute.
DEMO_SPEED = 20


def demo_command(
    out: Annotated[
        Path | None, Option(metavar="RUN", help="The folder for the run. [default: runs/demo-N]")
    ] = None,
    seed: flags.Seed = None,
    fault: flags.Fault = None,
    speed: flags.Speed = None,
    headless: flags.Headless = False,
    unattended: Annotated[bool, Option("--unattended", help="Close the window at the end.")] = False,
    screenshot: flags.Screenshot = None,
    units: flags.Units = None,
    json: flags.Json = False,
) -> None:
    """See a simulated test of a beam-column joint, in about a minute.

    It needs no hardware and no files. At the end it writes a report.
    """
    from tempfile import TemporaryDirectory

    from labctl.cli.launch import Display, launch
    from labctl.cli.running import connection
    from labctl.engine.start.request import make_request
    from labctl.engine.start.session import open_session
    from labctl.examples import write_example

    folder = out or next(path for n in count(1) if not (path := Path("runs", f"demo-{n}")).exists())
    options = connection(True, seed, fault, speed or ("max" if screenshot else str(DEMO_SPEED)))
    with TemporaryDirectory() as scratch:
        write_example(DEMO, Path(scratch))
        # Not its specimen file: the predictions would replace the simulated specimen's fit to the paper.
        rig, protocol = Path(scratch, "rig.toml"), Path(scratch, "protocol.toml")
        request = make_request(rig, protocol, options, {}, unattended=True)
    display = Display(headless, False, screenshot, json, units, linger=not unattended)

    def report(run: Path) -> None:
        from labctl.report import write_report

        page = write_report([run], run / "report.html")[0]
        print(
            f"The report is {page}. Next, try: labctl init my-test",
            file=sys.stderr if json else sys.stdout,
        )

    raise Exit(launch(lambda: open_session(request, folder), display, report))


def init_command(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder in which to write the files.")],
    example: Annotated[
        str,
        Option(
            metavar="NAME",
            help="The example to copy: exterior-joint, edge-joint, bidirectional, wall, earthquake "
            "or monitor-only.",
        ),
    ] = DEMO,
) -> None:
    """Write example files that you can edit for your own test.

    The files are rig.toml, protocol.toml and specimen.toml, as far as the example needs them.
    Their comments explain the settings.
    """
    from labctl.examples import write_example

    written = write_example(example, folder)
    for path in written:
        print(f"wrote {path}")
    rig, protocol, out = (flags.typed(folder / name) for name in ("rig.toml", "protocol.toml", "rehearsal"))
    if folder / "protocol.toml" in written:
        print(f"Rehearse it: labctl run {rig} {protocol} --sim --speed 20 --out {out}")
    else:
        print(f'Rehearse it: labctl monitor {rig} --sim --duration "2 min" --out {out}')
    if folder / "study.toml" in written:
        study, page, figures = (
            flags.typed(folder / name) for name in ("study.toml", "report.html", "figures")
        )
        print(f"Then make its report: labctl report {study} --out {page} --figures {figures}")
