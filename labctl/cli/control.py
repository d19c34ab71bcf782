"""`status` and `ctl`. Both must start quickly, so they import no numpy."""

import time
from pathlib import Path
from typing import Annotated

from typer import Argument

from labctl import units
from labctl.cli import options as flags
from labctl.engine.remote.actions import ACTIONS, Reply, no_such_action
from labctl.engine.remote.client import Client
from labctl.errors import InputError
from labctl.record.status import ENDED, parameters_to_show, read_status

#: An engine saves its state many times a second. One that is this many seconds old may be wrong.
STALE = 3.0


def status_command(run: flags.RunFolder, json: flags.Json = False) -> None:
    """Print the state of a run, and how far it has come."""
    status, about = read_status(run)
    if json:
        kept = (
            "reason",
            "advice",
            "activity",
            "trips",
            "warnings",
            "cycle",
            "cycles",
            "load_point",
            "progress",
        )
        more = ("remaining", "parameters", "yields", "dead", "ticks", "late_ticks")
        flags.print_json({key: status.get(key) for key in ("state", "time", *kept, *more)} | about)
        return
    active = status["state"] in ("running", "jogging", "unloading")
    cycles = f" of {status['cycles']}" if status.get("cycles") else ""
    age = 0.0 if status["state"] in ENDED else time.time() - status["wall"]
    stale = f"this is {units.duration(age)} old, since the engine has saved nothing; look at its terminal"
    rows = [
        ("NOT LIVE", stale if age > STALE else ""),
        ("test", about["name"] + (" (SIMULATED)" if about["simulated"] else "")),
        ("state", ": ".join(filter(None, (status["state"], status["reason"])))),
        ("next", status["advice"]),
        ("doing", status.get("activity", "") if active else ""),
        ("cycle", f"{status.get('cycle', 0)}{cycles}, load point {status.get('load_point', 0)}"),
        ("recorded", units.duration(status["time"])),
        ("left", units.duration(status["remaining"] or 0.0) if status.get("remaining") else ""),
        (
            "late ticks",
            f"{status['late_ticks']} ({status['ticks']} ticks were made)" if status.get("late_ticks") else "",
        ),
        *(
            ("parameter", f"{name} = {value or 'not yet found'}")
            for name, value in parameters_to_show(run, status).items()
        ),
        *(("trip", text) for text in status.get("trips", [])),
        *(("warning", text) for text in status.get("warnings", [])),
        *(("dead", f"{name}: {why}") for name, why in status.get("dead", {}).items()),
    ]
    print("\n".join(f"{label:<11}{text}" for label, text in rows if text))


def _send(run: Path, action: str, words: list[str]) -> Reply:
    with Client(run) as client:
        if action == "photo":
            return client.attach_photo(Path(words[0]), " ".join(words[1:]))
        if action == "amend":
            from labctl.files import read_text

            return client.send(action, read_text(Path(" ".join(words))))
        return client.send(action, " ".join(words))


def _add_later(run: Path, action: str, words: list[str]) -> Reply:
    from labctl.photos.attach import add_photo
    from labctl.record.additions import add_note

    if action == "note":
        return Reply(True, add_note(run, " ".join(words)))
    return Reply(True, add_photo(run, Path(words[0]), " ".join(words[1:])))


def ctl_command(
    run: flags.RunFolder,
    action: Annotated[str, Argument(metavar="ACTION", help="One of the orders in the list above.")],
    words: Annotated[
        list[str] | None, Argument(metavar="[ARGUMENT]", help="The value that the order needs, if any.")
    ] = None,
    json: flags.Json = False,
) -> None:
    if action not in ACTIONS:
        raise InputError(no_such_action(action))
    words, usage = words or [], ACTIONS[action].argument
    if usage[:1].isupper() and not words:
        raise InputError(f"{action} needs an argument; write labctl ctl RUN {action} {usage}")
    if action in ("note", "photo") and read_status(run)[0]["state"] in ENDED:
        reply = _add_later(run, action, words)
    else:
        reply = _send(run, action, words)
    if not reply.ok:
        raise flags.RefusalWithResult(reply.message, reply._asdict())
    if json:
        flags.print_json(reply._asdict())
    else:
        print(reply.message)


ctl_command.__doc__ = (
    "Give an order to a running test, such as hold, continue or stop.\n\n"
    "You can also add a note or a photo after the run has ended. These are the orders:\n\n\b\n"
    + "\n".join(f"{f'{name} {action.argument}':<29}{action.about}" for name, action in ACTIONS.items())
)
