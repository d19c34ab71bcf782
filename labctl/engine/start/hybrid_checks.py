"""Preflight of hybrid steps: what an earthquake's rehearsal shows, and whether OpenSees can be served."""

from collections.abc import Iterator

from labctl import units
from labctl.engine.remote.opensees import listen
from labctl.engine.start.preflight import Finding
from labctl.errors import InputError
from labctl.rig.model import Rig
from labctl.sequence.cursor import Cursor, Walk
from labctl.sequence.earthquake_rehearsal import EarthquakeRehearsal
from labctl.sequence.hybrid_steps import HybridStep, OpenSeesStep
from labctl.sequence.plan import Plan
from labctl.sequence.protocol import Protocol
from labctl.sequence.scope import Scope

#: A period should have at least so many time steps.
STEPS_A_PERIOD = 20


def check_hybrid(rig: Rig, protocol: Protocol, plan: Plan, cursor: Cursor) -> Iterator[Finding]:
    steps = {part.step.place: part.step for part in plan.steps.values() if isinstance(part.step, HybridStep)}
    if plan.refusals or not steps:
        return
    scope = Walk(protocol, rig, cursor).scope
    yield Finding("warning", "hybrid", "hybrid testing has run only in simulation; begin with a weak motion")
    for rehearsal in plan.rehearsals:
        yield from _earthquake(rig, rehearsal, scope)
    for step in steps.values():
        if isinstance(step, OpenSeesStep):
            yield _server(step)
    freedoms = (freedom for step in steps.values() for freedom in step.freedoms(scope))
    for channel in dict.fromkeys(freedom.channel for freedom in freedoms if not freedom.outside):
        yield Finding(
            "warning",
            "hybrid",
            f"{channel} is the actuator's own travel, so slack in the pins and the frame's flexibility will "
            "change the response; name a sensor on the specimen as the step's measure",
        )


def _earthquake(rig: Rig, rehearsal: EarthquakeRehearsal, scope: Scope) -> Iterator[Finding]:
    step = rehearsal.step
    place = step.place.rpartition(": ")[2]
    for line in rehearsal.summary(lambda channel, _: rig.quantity(channel).unit):
        yield Finding("ok", "earthquake", f"{place}: {line}")
    integrator = step.shaking.integrator
    shortest = integrator.structure.periods()[-1]
    if integrator.step * STEPS_A_PERIOD > 1.001 * shortest:
        yield Finding(
            "warning",
            "earthquake",
            f"{place}: the period of {shortest:.3g} s has only {shortest / integrator.step:.0f} time steps; "
            f"if that mode matters, give a time_step of {shortest / STEPS_A_PERIOD:.2g} s or less",
        )
    bound = step.farthest(scope)
    for index, freedom in enumerate(rehearsal.freedoms):
        if abs(rehearsal.peak(index)) > bound:
            shown = units.show(bound, rig.quantity(freedom.channel).unit)
            text = f"{place}: the model goes beyond the bound of {shown}; the test will hold if it gets there"
            yield Finding("warning", "earthquake", text)


def _server(step: OpenSeesStep) -> Finding:
    host, port = step.address
    try:
        with listen(step) as listener:
            is_local = listener.getsockname()[0].startswith("127.")
    except InputError as error:
        return Finding("refusal", "opensees", str(error))
    if is_local:
        return Finding("ok", "opensees", f"OpenSees may connect to {host}:{port} once the run has begun")
    text = f"any program that can reach {host}:{port} can move the actuators, within the step's bound"
    return Finding("warning", "opensees", text)
