"""A run's states, and every way from one to another."""

from labctl.errors import InputError

_AT_REST = {
    "continue": "running",
    "jog": "jogging",
    "unload": "unloading",
    "trip": "holding",
    "stop": "stopping",
}
_BY_HAND = {"hold": "holding", "trip": "holding", "done": "holding", "stop": "stopping"}

#: For each state, the state to which each trigger leads. Any other trigger is refused.
TRANSITIONS: dict[str, dict[str, str]] = {
    "ready": {**_AT_REST, "hold": "ready"},
    "running": {
        "hold": "holding",
        "pause": "holding",
        "trip": "holding",
        "unload": "unloading",
        "stop": "stopping",
        "done": "finished",
    },
    "holding": {**_AT_REST, "hold": "holding"},
    "jogging": {**_BY_HAND, "unload": "unloading"},
    "unloading": _BY_HAND,
    "stopping": {"hold": "stopping", "trip": "stopping", "stop": "stopping", "done": "stopped"},
    "finished": {},
    "stopped": {},
}
#: The only states in which a command can change.
MOVING = ("running", "jogging", "unloading")


def after(state: str, trigger: str) -> str:
    if trigger not in TRANSITIONS[state]:
        remedy = "; hold first" if trigger in TRANSITIONS["holding"] and state in MOVING else ""
        raise InputError(f"cannot {trigger} while {state}{remedy}")
    return TRANSITIONS[state][trigger]
