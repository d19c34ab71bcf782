"""The `labctl` command. A command's module imports little at its top, so that help and `ctl` are quick."""

import sys
from collections.abc import Sequence
from importlib import import_module

import typer

import labctl
from labctl.cli import options
from labctl.errors import InputError, InstrumentError, RecordError

#: Each command, and the module of this package that has a function of its name (with `_command` added).
COMMANDS = {
    "demo": "start",
    "init": "start",
    "drivers": "drivers",
    "doctor": "doctor",
    "ports": "commission",
    "channels": "commission",
    "zero": "commission",
    "shunt": "commission_calibrate",
    "calibrate": "commission_calibrate",
    "jog": "commission_jog",
    "check": "running",
    "protocol": "protocol",
    "run": "running",
    "monitor": "running",
    "resume": "running",
    "status": "control",
    "ctl": "control",
    "gui": "window",
    "view": "window",
    "replay": "window",
    "web": "web",
    "photos": "photos",
    "film": "photos",
    "analyze": "analyze",
    "report": "analyze",
    "export": "export",
    "fit": "fit",
    "correct": "commission_calibrate",
    "specimen": "specimen",
    "sim": "sim",
}
#: Arguments such as "-2 mm" are no options.
_TAKES_NEGATIVES = ("ctl", "jog")


def _version(wanted: bool) -> None:
    if wanted:
        print(f"labctl {labctl.__version__}")
        raise typer.Exit


def _root(
    version: bool = typer.Option(
        False, "--version", callback=_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Run, monitor, replay and simulate cyclic tests on structural specimens.

    New here? Try: labctl demo
    """


def _refuse_in_json(arguments: list[str], message: str) -> None:
    """Under `--json`, standard output holds exactly one JSON value."""
    if "--json" in arguments and not options.json_printed.is_set():
        options.print_json({"error": message})


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0 done; 2 input refused and nothing moved; 3 a test ended early; 1 a bug."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # A legacy Windows console cannot show every sign, and a file would get the PC's code page.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback()(_root)
    for name in arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS:
        function = getattr(import_module(f"labctl.cli.{COMMANDS[name]}"), f"{name}_command")
        settings = {"ignore_unknown_options": name in _TAKES_NEGATIVES}
        app.command(name, short_help=function.__doc__.partition("\n")[0], context_settings=settings)(function)
    options.json_printed.clear()
    try:
        app(arguments, prog_name="labctl")
    except SystemExit as end:
        # typer has printed its own refusal of a flag or an argument, and exits while it handles that error.
        if end.code == 2 and hasattr(end.__context__, "format_message"):
            _refuse_in_json(arguments, end.__context__.format_message())  # type: ignore[union-attr]
        return end.code if isinstance(end.code, int) else 1
    except (InputError, InstrumentError, RecordError) as error:
        print(error, file=sys.stderr)
        _refuse_in_json(arguments, str(error))
        return 2
    return 0
