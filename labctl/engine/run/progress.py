"""How far a test has come, for its status."""

from labctl.record.status import Status
from labctl.sequence.sequencer import Sequencer


def progress(sequencer: Sequencer, finished: bool, scan_seconds: float) -> Status:
    """`scan_seconds` is how long a load point takes."""
    cursor = sequencer.cursor
    plan = sequencer.plan
    at = sequencer.plan_time
    end = plan.times[-1]
    status = Status(
        activity=sequencer.activity,
        step=min(cursor.step + 1, len(sequencer.protocol.steps)),
        steps=len(sequencer.protocol.steps),
        cycle=cursor.cycle,
        cycles=None if plan.open_ended else plan.cycles,
        load_point=max(cursor.load_point, 0),
        progress=min(at / end, 1.0) if end else 0.0,
        remaining=None,
        plan_time=at,
        targets=sequencer.targets,
        manual=sequencer.traveller.by_hand,
        parameters=_parameters(sequencer),
        yields=list(sequencer.search.watch.sightings),
    )
    if finished:
        status.update({"cycles": cursor.cycle, "progress": 1.0, "remaining": 0.0})
    elif plan.timed:
        share_left = (end - at) / ((end - plan.times[0]) or 1.0)
        status["remaining"] = end - at + plan.load_points * scan_seconds * share_left
    return status


def _parameters(sequencer: Sequencer) -> dict[str, str | None]:
    scope = sequencer.walk.scope
    shown: dict[str, str | None] = {}
    for name, parameter in sequencer.protocol.parameters.all.items():
        if parameter.expression is not None:
            shown[name] = parameter.expression.text
        elif scope.rule and name == scope.rule.parameter:
            shown[name] = None
            if scope.found:
                shown[name] = sequencer.view.show(scope.yield_value(), sequencer.search.channel)
    if axis := next(iter(scope.axes), None):
        shown["rate"] = f"{scope.show(sequencer.rate(), axis)}/s"
    return shown
