"""The table of actions: every order that an operator can give. The engine, `ctl` and the window read it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from labctl.engine.states import AT_REST, MOVING, State
from labctl.errors import quoted, suggest

_ACTIVE = AT_REST | MOVING
_ALWAYS = _ACTIVE | {State.STOPPING}
_BY_PROTOCOL = AT_REST | {State.RUNNING}


class Action(NamedTuple):
    #: As `ctl --help` shows it: empty for none, and in brackets if it may be left out.
    argument: str
    about: str
    #: The states in which it may be given.
    states: frozenset[State]
    #: Such an order is confirmed first in the terminal, and lapses if the engine could not take it at once.
    starts_motion: bool = False


ACTIONS = {
    "hold": Action("", "Stop moving, and keep recording.", _ALWAYS),
    "hold-at-peak": Action("[off]", "Hold at the next peak. With off, cancel that.", _ACTIVE),
    "continue": Action(
        "", "Start the test, or continue after a hold, a pause or a trip.", _BY_PROTOCOL, True
    ),
    "unload": Action(
        "[ACTUATOR]",
        "Move to zero load, then hold. To remove an axial load, name its actuator.",
        _BY_PROTOCOL | {State.JOGGING},
        True,
    ),
    "stop": Action("", "End the run, and leave the specimen loaded. The run can be resumed.", _ALWAYS),
    "skip": Action("[leg|cycle|level|step]", "Skip the rest of this leg, cycle, level or step.", _ACTIVE),
    "scan": Action("", "Read all instruments now, as an extra load point.", _BY_PROTOCOL),
    "jog": Action("DISTANCE [AXIS]", "During a hold, move by a distance such as -2 mm.", AT_REST, True),
    "note": Action("TEXT", "Add a note to the record.", _ALWAYS),
    "set": Action("NAME=VALUE", "Change a parameter, or the rate.", _ACTIVE),
    "yield": Action("[DISTANCE]", "Say that yield is at the present displacement, or at this one.", _ACTIVE),
    "repeat": Action("[COUNT]", "Repeat the present cycle.", _ACTIVE),
    "amend": Action("FILE", "Replace the remaining steps with the steps in a file.", _ACTIVE),
    "photo": Action("FILE [CAPTION]", "Copy a picture into the run.", _ALWAYS),
    "cameras": Action("", "After a resume, allow the camera commands that labctl showed.", _ALWAYS),
    "zero": Action("", "Zero the channels again. Only before the start, or while monitoring.", AT_REST),
    "widen": Action(
        "[AMOUNT]", "Let a leg go farther after it was held at the edge of its envelope.", AT_REST
    ),
    "rezero": Action("CHANNEL", "A sensor has slipped: subtract its shift from its readings.", AT_REST),
    "trust": Action("CHANNEL", "Say that the sensor which caused a trip is reading correctly.", AT_REST),
}
#: Orders that only the engine's own process gives: Ctrl-C, and the news that the operator has gone.
OWN_ACTIONS = {"interrupt": Action("", "", _ALWAYS), "away": Action("[frozen]", "", _ALWAYS)}
#: All that can be done while labctl only watches.
WHILE_WATCHING = frozenset({"stop", "scan", "note", "photo", "cameras", "zero", *OWN_ACTIONS})


def no_such_action(name: str) -> str:
    return f"{quoted(name)} is not an order that labctl knows; {suggest(name, ACTIONS)}"


def why_not(name: str, state: str, watching: bool = False) -> str:
    """Why an order cannot be given in this state; empty if it can."""
    if watching and name not in WHILE_WATCHING:
        return f"cannot {name}: labctl only watches this test; use the controller itself"
    if watching:
        return ""
    action = ACTIONS.get(name) or OWN_ACTIONS[name]
    if state in action.states:
        return ""
    remedy = "; hold first" if state in MOVING and State.HOLDING in action.states else ""
    return f"cannot {name} while {state}{remedy}"


class Reply(NamedTuple):
    ok: bool
    message: str


@dataclass
class Order:
    """One use of an action. `answer` is called exactly once."""

    action: str
    argument: str = ""
    #: Who gave it: "window", "terminal", "ctl", "signal" or "script".
    source: str = "script"
    answer: Callable[[Reply], None] = lambda _: None
    given: float = field(default_factory=time.perf_counter)
