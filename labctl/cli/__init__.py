"""The `labctl` command. A command's module imports little at its top, so that help and `ctl` are quick."""

import atexit
import gc
import sys
from collections.abc import Sequence
from importlib import import_module
from itertools import takewhile
from typing import Any

import typer

from labctl import packages
from labctl.cli import options
from labctl.cli.help import CommandsByTask, FlagsByTopic
from labctl.errors import InputError, InstrumentError, RecordError
from labctl.version import __version__

#: Each command, and the module of this package that has a function of its name (with `_command` added).
COMMANDS = {
    "demo": "demo_and_init",
    "init": "demo_and_init",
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
#: More objects than a command makes while it starts.
OBJECTS_AT_START = 200_000


def _version(wanted: bool) -> None:
    if wanted:
        print(f"labctl {__version__}")
        raise typer.Exit


def _root(
    version: bool = typer.Option(
        False, "--version", callback=_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Run, watch, simulate and evaluate cyclic tests on structural specimens.

    If you are new to labctl, try: labctl demo
    """


def _refuse_in_json(arguments: list[str], message: str, result: dict[str, Any]) -> None:
    """Every refusal ends here. Under `--json`, standard output holds exactly one JSON value."""
    flags = takewhile(lambda word: word != "--", arguments)
    if any(flag.partition("=")[0] == "--json" for flag in flags) and not options.json_printed.is_set():
        options.print_json(result | {"error": message.strip()})


def _refuse(arguments: list[str], error: Exception) -> int:
    print(error, file=sys.stderr)
    result = error.result if isinstance(error, options.RefusalWithResult) else {}
    _refuse_in_json(arguments, str(error), result)
    return 2


def _put_off_collecting_garbage() -> None:
    """Python's searches for garbage, among all that is imported, would add 0.1 s at each end of a command."""
    usual = gc.get_threshold()

    def as_usual(*_: object) -> None:
        gc.set_threshold(*usual)
        gc.callbacks.remove(as_usual)

    gc.set_threshold(OBJECTS_AT_START)
    gc.callbacks.append(as_usual)
    atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0 done; 2 input refused and nothing moved; 3 a test ended early; 1 a bug."""
    if arguments is None:
        arguments = sys.argv[1:]
        _put_off_collecting_garbage()
    arguments = list(arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # A legacy Windows console cannot show every sign, and a file would get the PC's code page.
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")
    app = typer.Typer(
        cls=CommandsByTask,
        epilog="For a command's flags and an example, run: labctl COMMAND --help",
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
        summary = function.__doc__.partition("\n")[0]
        register = app.command(name, cls=FlagsByTopic, short_help=summary, context_settings=settings)
        register(options.with_paths_checked(function))
    options.json_printed.clear()
    try:
        app(arguments, prog_name="labctl")
    except SystemExit as end:
        # typer has printed its own refusal of a flag or an argument, and exits while it handles that error.
        if end.code == 2 and hasattr(end.__context__, "format_message"):
            _refuse_in_json(arguments, end.__context__.format_message(), {})  # type: ignore[union-attr]
        return end.code if isinstance(end.code, int) else 1
    except (InputError, InstrumentError, RecordError) as error:
        return _refuse(arguments, error)
    except ImportError as error:
        module = packages.missing_module(error)
        if module is None:
            raise
        return _refuse(arguments, InputError(packages.not_installed(module, "this command")))
    return 0
