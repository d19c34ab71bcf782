"""A protocol by itself, with no rig: for `labctl protocol`."""

import re
from contextlib import suppress

from labctl import units
from labctl.errors import InputError
from labctl.sequence.cursor import Cursor
from labctl.sequence.plan import Plan
from labctl.sequence.planner import Planner
from labctl.sequence.protocol import Protocol


def preview(protocol: Protocol) -> Plan:
    """Its plan. If it lacks the one parameter that scales it, the plan is in multiples of that."""
    plan = Planner(protocol, None, Cursor()).finish()
    unset = [name for name in protocol.parameters.all if not protocol.parameters.is_set(name)]
    for name in unset if plan.refusals else ():
        once, twice = (Planner(protocol, None, Cursor(), {name: size}).finish() for size in (1.0, 2.0))
        if not once.refusals and not once.relative and [2 * peak for peak in once.peaks()] == twice.peaks():
            once.relative = name
            return once
    if plan.refusals:
        raise InputError(plan.refusals[0])
    return plan


def own_unit(protocol: Protocol, dimension: units.Dimension) -> str:
    """The first unit of this kind in which the user wrote a setting, or else a value in the file."""
    text = re.sub(r"#.*", "", protocol.origin.text)
    typed = [*protocol.origin.settings.values(), text]
    stated = [f"1 {column['unit']}" for columns in protocol.origin.data.values() for column in columns]
    # A specimen file's figures come last, since they are stored in mm and kN whatever the user wrote.
    sources = [*typed, *stated, *protocol.origin.suggested.values()]
    for word in re.findall(r"[0-9.] ?([A-Za-zµ]+)\b(?!/)", " ; ".join(sources)):
        with suppress(InputError):
            if units.is_everyday_unit(word) and units.unit(word).dimension == dimension:
                return units.unit(word).text
    return units.standard_unit(dimension)
