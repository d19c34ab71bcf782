"""The state of a test in words, for the top of the window and of the web page."""

from typing import NamedTuple

from labctl.live.scene import REPLAY, Scene
from labctl.record.status import ENDED

#: For where the engine gives none.
REASONS = {"ready": "waiting for the operator", "finished": "the record is complete"}
ADVICE = {
    "finished": "The controller keeps its last command.",
    "unknown": "If the actuator is moving and Hold does not answer, use the controller's own stop.",
}


class Headline(NamedTuple):
    #: The engine's state; or tripped, recording, unknown or replay.
    word: str
    reason: str
    advice: str
    warnings: list[str]


def _tripped(scene: Scene, warnings: list[str]) -> Headline:
    """One cause, since the others mostly follow from it. A cause that is gone is not said to be there."""
    status = scene.status
    trips, cleared = status["trips"], status.get("trips_cleared") or []
    present = [trip for trip in trips if trip not in cleared]
    if not present:
        advice = f"Continue when you are ready. It was: {trips[0]}"
        return Headline("tripped", "the cause is gone, and the test still holds", advice, warnings)
    reason = status.get("reason", "")
    if any(trip in reason for trip in trips):
        reason = reason if present[0] in reason else present[0]
    else:
        reason = "; ".join(filter(None, [reason, present[0]]))
    more = f" (and {len(present) - 1} more in the log)" if len(present) > 1 else ""
    return Headline("tripped", reason + more, status.get("advice", ""), warnings)


def headline(scene: Scene) -> Headline:
    status, state = scene.status, scene.state
    warnings = list(status.get("warnings") or [])
    if scene.silent and state not in (*ENDED, REPLAY):
        return Headline("unknown", f"last heard of as {state}", ADVICE["unknown"], warnings)
    if state == "holding" and status.get("trips"):
        return _tripped(scene, warnings)
    word = "recording" if scene.subject.monitor and state == "running" else state
    reason = status.get("reason") or status.get("activity") or REASONS.get(word, "")
    # An operator who jogs or unloads after a trip still needs to see it.
    trips = [trip for trip in (status.get("trips") or [])[:1] if trip not in reason and state not in ENDED]
    reason = "; ".join(filter(None, [reason, *trips]))
    return Headline(word, reason, status.get("advice") or ADVICE.get(word, ""), warnings)
