"""A run's states, and every way from one to another. The states' values are stored in records."""

from enum import StrEnum


class State(StrEnum):
    READY = "ready"
    RUNNING = "running"
    HOLDING = "holding"
    JOGGING = "jogging"
    UNLOADING = "unloading"
    STOPPING = "stopping"
    FINISHED = "finished"
    STOPPED = "stopped"


class Trigger(StrEnum):
    CONTINUE = "continue"
    JOG = "jog"
    UNLOAD = "unload"
    HOLD = "hold"
    PAUSE = "pause"
    TRIP = "trip"
    STOP = "stop"
    DONE = "done"


_AT_REST = {
    Trigger.CONTINUE: State.RUNNING,
    Trigger.JOG: State.JOGGING,
    Trigger.UNLOAD: State.UNLOADING,
    Trigger.TRIP: State.HOLDING,
    Trigger.STOP: State.STOPPING,
}
_MOVED_BY_OPERATOR = {
    Trigger.HOLD: State.HOLDING,
    Trigger.TRIP: State.HOLDING,
    Trigger.DONE: State.HOLDING,
    Trigger.STOP: State.STOPPING,
}

#: For each state, the state to which each trigger leads.
TRANSITIONS: dict[State, dict[Trigger, State]] = {
    State.READY: {**_AT_REST, Trigger.HOLD: State.READY},
    State.RUNNING: {
        Trigger.HOLD: State.HOLDING,
        Trigger.PAUSE: State.HOLDING,
        Trigger.TRIP: State.HOLDING,
        Trigger.UNLOAD: State.UNLOADING,
        Trigger.STOP: State.STOPPING,
        Trigger.DONE: State.FINISHED,
    },
    State.HOLDING: {**_AT_REST, Trigger.HOLD: State.HOLDING},
    State.JOGGING: {**_MOVED_BY_OPERATOR, Trigger.UNLOAD: State.UNLOADING},
    State.UNLOADING: _MOVED_BY_OPERATOR,
    State.STOPPING: {
        Trigger.HOLD: State.STOPPING,
        Trigger.TRIP: State.STOPPING,
        Trigger.STOP: State.STOPPING,
        Trigger.DONE: State.STOPPED,
    },
    State.FINISHED: {},
    State.STOPPED: {},
}
#: The only states in which a command can change.
MOVING = frozenset({State.RUNNING, State.JOGGING, State.UNLOADING})
AT_REST = frozenset({State.READY, State.HOLDING})
