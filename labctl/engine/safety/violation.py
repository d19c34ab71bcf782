"""What a trip condition is, and what it reports."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from labctl.engine.hardware.feed import Outage
from labctl.rig.model import Action

#: An excess that forbids all movement, since there is no way to move away from it.
BLOCKED = math.inf
#: An excess that is over as soon as it is seen. The operator may continue at once.
MOMENT = 1e-30


@dataclass(frozen=True)
class Violation:
    text: str
    advice: str
    #: How bad it is, in the condition's own unit. Larger is worse.
    excess: float = 1.0
    action: Action = "hold"
    #: How much worse it may grow, by noise alone, while the operator moves away from it.
    margin: float = 0.0
    #: The channel that it is about, and whether that channel's readings are now in doubt.
    channel: str = ""
    spoils: bool = False
    #: Whether it is one of the user's limits, which says nothing against the channel's sensor.
    is_limit: bool = False
    #: For a channel: the sign of a change that is known to make it worse.
    worse: Mapping[str, int] = field(default_factory=dict)
    #: The actuators whose present command is now in doubt.
    doubts: tuple[str, ...] = ()
    #: Orders with which the operator can answer it.
    offers: tuple[str, ...] = ()
    #: What lies behind it, if an instrument is down. All that follows from one outage is one trip.
    outage: Outage | None = None

    def refusal(self) -> str:
        return f"the cause is still there: {self.text}. {self.advice}"


def doubted_sensor(name: str, text: str) -> Violation:
    """A sensor does not do what it should. The operator may know better."""
    advice = (
        f"Look at the sensor, and try a small jog. If its reading is correct, give the order: trust {name}."
    )
    return Violation(text, advice, channel=name, spoils=True, offers=(f"trust {name}",))


#: No trip yet, but a reading is suspect. Nothing moves until the next readings settle it.
SUSPECT = Violation("", "")


class Condition(Protocol):
    """Checked at every tick. It may remember what it has seen, but changes nothing outside itself."""

    def check(self, now: float) -> Violation | None: ...
