"""Preflight shows all that will load the specimen: force levels, the axial load, and each step's envelope."""

import math
from collections.abc import Iterator, Mapping

from labctl import units
from labctl.engine.start.preflight import Finding
from labctl.rig.model import Axis, Rig
from labctl.sequence.axial import bind_axial
from labctl.sequence.cursor import Cursor, Walk
from labctl.sequence.envelope import MARGIN, Reach, actuator_bound
from labctl.sequence.plan import Plan, StepPlan
from labctl.sequence.protocol import Protocol
from labctl.sequence.scope import Scope
from labctl.sequence.steps import sign
from labctl.sequence.yield_search import search_bound

#: A force target is near the stated strength from this share of it.
NEAR_STRENGTH = 0.9
SHOWN_LEVELS = 8
SHOWN_STEPS = 30


def check_loads(rig: Rig, protocol: Protocol, plan: Plan, cursor: Cursor) -> Iterator[Finding]:
    if plan.refusals:
        return
    scope = Walk(protocol, rig, cursor).scope
    reach = Reach(cursor, scope)
    parts = list(plan.steps.values())
    for part in parts:
        yield from _force_levels(rig, part, scope.strength(), protocol.file)
    yield from _axial(rig, protocol, scope, scope.strength())
    measured: set[str] = set()
    for part in parts[:SHOWN_STEPS]:
        text = _travel(rig, part, plan, reach, scope, cursor.origin, measured)
        yield Finding("ok", "envelope", f"{_place(part, protocol.file)}: {text}")
    if len(parts) > SHOWN_STEPS:
        yield Finding("ok", "envelope", f"and {len(parts) - SHOWN_STEPS} more steps, with the same rules")
    for name, axis in rig.axes.items():
        if axis.force and any(part.axis == name for part in parts):
            yield Finding("ok", "envelope", _force_bound(rig, axis, reach.forces().get(name)))


def _place(part: StepPlan, file: str) -> str:
    return part.step.place.removeprefix(f"{file}: ")


def _show(rig: Rig, value: float, channel: str, signed: bool = False) -> str:
    return ("+" if signed and value > 0 else "") + units.show(value, rig.quantity(channel).unit, 4)


def _force_levels(rig: Rig, part: StepPlan, strength: float, file: str) -> Iterator[Finding]:
    for channel, targets in part.levels.items():
        if not rig.is_load(channel):
            continue
        levels = [_show(rig, target, channel, signed=True) for target in targets]
        if len(levels) > SHOWN_LEVELS:
            levels[SHOWN_LEVELS // 2 : -SHOWN_LEVELS // 2] = ["..."]
        yield Finding("ok", "forces", f"{_place(part, file)}: {channel} goes to {', '.join(levels)}")
        greatest = max(map(abs, targets))
        at_strength = rig.at_force(channel, rig.axes[part.axis], strength)
        if part.axis == next(iter(rig.axes)) and 0 < NEAR_STRENGTH * at_strength <= greatest:
            yield Finding(
                "warning",
                "forces",
                f"{_place(part, file)}: the target of {_show(rig, greatest, channel)} is "
                f"{greatest / at_strength:.0%} of the stated strength of {_show(rig, at_strength, channel)}. "
                "The specimen may yield before it gets there. Lower the target, or give it as a displacement",
            )


def _axial(rig: Rig, protocol: Protocol, scope: Scope, strength: float) -> Iterator[Finding]:
    lateral = next(iter(rig.axes.values())).force
    for load in bind_axial(protocol, rig, scope):
        channel = load.actuator.feedback
        at_rest = dict.fromkeys(load.channels, 0.0)
        text = f"{load.actuator.name} is ramped to {_show(rig, load.target(at_rest), channel)}"
        text += f" at {_show(rig, load.rate, channel)}/s"
        if load.channels:
            text += f", and then follows {load.force.text}"
        if strength and lateral in load.channels:
            ends = sorted(load.target(at_rest | {lateral or "": side * strength}) for side in (1, -1))
            text += (
                f": {_show(rig, ends[0], channel)} to {_show(rig, ends[1], channel)} at the stated strength"
            )
        yield Finding("ok", "axial", text)
        for name in sorted(name for name in load.channels if rig.period(name) is None):
            low, high = (_show(rig, bound, channel) for bound in load.actuator.bounds)
            yield Finding(
                "warning",
                "axial",
                f"{load.actuator.name} follows {name}, which is read only at load points and cannot be "
                f"checked. One wrong reading could take the load anywhere from {low} to {high}. Give its "
                "instrument a scan period, or give a narrow force_range",
            )


def _travel(
    rig: Rig,
    part: StepPlan,
    plan: Plan,
    reach: Reach,
    scope: Scope,
    origin: Mapping[str, float],
    measured: set[str],
) -> str:
    """`measured` holds the axes that an earlier step has moved, and is added to."""
    axis = rig.axes[part.axis]
    lead = rig.actuators[next(iter(axis.weights))]
    room = max(abs(bound - origin[lead.name]) for bound in lead.bounds)
    stated = part.step.reach(scope)
    clauses = []
    if part.awaits_yield and "yield" not in measured:
        measured.add("yield")
        leg = next(iter(part.seeks.values()), None)
        bound = search_bound(scope, 1, room, leg.channel if leg else "")
        clauses.append(f"looks for yield up to {_show(rig, min(bound, stated or math.inf), lead.feedback)}")
    elif part.awaits_yield and not part.travel and not part.seeks:
        clauses.append("goes to its targets, once yield is known")
    if part.hybrid:
        channel, bound = part.hybrid
        clauses.append(f"holds if a target of {channel} is beyond ±{_show(rig, bound, channel)}")
        if channel != lead.feedback:
            clauses.append(f"stays within ±{_show(rig, actuator_bound(bound), lead.feedback)}")
    if part.travel:
        low, high = (_show(rig, end, lead.feedback, signed=True) for end in part.travel)
        estimated = ", based on the estimate of yield" if part.awaits_yield else ""
        clauses.append((f"goes to {low}" if low == high else f"stays between {low} and {high}") + estimated)
    for channel, leg in part.seeks.items():
        within = f", and within {_show(rig, stated, lead.feedback)}" if stated else ""
        by_force = rig.is_load(channel)
        first = reach.toward(axis, leg, sign(leg.point[axis.name]) or 1, stated, plan.greatest(axis.name))
        moves = f"moves until {channel} reaches its target,"
        if by_force and channel not in part.levels:
            clause = f"unloads within {_show(rig, MARGIN, lead.feedback)} of where it has been"
        elif by_force and stated:
            clause = f"{moves} within {_show(rig, stated, lead.feedback)}"
        elif part.axis in measured or leg.multiple is not None:
            clause = f"{moves} within the travel of earlier legs, scaled to the new target{within}"
        elif first < room:
            clause = f"{moves} within {_show(rig, first, lead.feedback)} on the first leg, "
            clause += "and then within the travel of earlier legs, scaled to the new target"
        else:
            clause = f"may use its whole stroke on the first leg toward {channel} (set bound to limit this)"
        loads = by_force and not stated and channel in part.levels
        clauses.append(clause + (", and holds if the specimen yields" if loads else ""))
    measured.add(part.axis)
    moved = lead.name if len(axis.weights) == 1 else f"the axis of {' and '.join(axis.weights)}"
    return f"{moved} {'; '.join(clauses)}"


def _force_bound(rig: Rig, axis: Axis, bound: float | None) -> str:
    assert axis.force is not None
    if bound:
        return (
            f"every step holds if {axis.force} passes {_show(rig, bound, axis.force)}, a value that comes "
            "from the stated strength"
        )
    limited = any(
        limit.action != "warn" and rig.sources(limit.channel) & rig.sources(axis.force)
        for limit in rig.limits
    )
    if limited:
        return f"only the rig's limits restrict {axis.force}, because no strength is stated for it"
    other_way = ", or state the strength"
    if axis is not next(iter(rig.axes.values())):
        other_way = ". A stated strength counts only for the first axis"
    return f"nothing in labctl limits {axis.force}; give it a limit in the rig file{other_way}"
