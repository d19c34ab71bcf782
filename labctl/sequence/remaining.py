"""The steps that are left of a test, as TOML: the text from which the operator starts an amendment."""

import json
from typing import Any

from labctl.sequence.cursor import Walk
from labctl.sequence.cycles import Cycles


def remaining_steps(walk: Walk) -> str:
    """All that follows the pass under way. Given back unchanged, it leaves the test as it is."""
    ahead = Walk(walk.protocol, walk.rig, walk.cursor.copy())
    cursor = ahead.cursor
    if cursor.begun:
        cursor.repeats = 0
        ahead.end_pass()
    if ahead.leg() is None:
        return ""
    last = next(end for end in walk.protocol.ends if end > cursor.step)
    first = walk.protocol.typed_steps[cursor.step]
    note = ""
    if isinstance(ahead.step, Cycles):
        steps = _rest_of_cycles(first, cursor.level, cursor.index, ahead.step.passes(ahead.scope))
        if cursor.index and ahead.step.patterned:
            note = "# The level under way starts again here. Remove what is done.\n"
            steps = _rest_of_cycles(first, cursor.level, 0, 0)
    elif isinstance(first.get("peaks"), list):
        steps = [first | {"peaks": first["peaks"][cursor.index :]}]
    else:
        steps = [first]
        if cursor.index:
            note = "# This step starts again from its first row. Remove it if it should not.\n"
    steps += walk.protocol.typed_steps[cursor.step + 1 : last]
    tables = (
        "[[steps]]\n" + "".join(f"{_key(k)} = {_value(v)}\n" for k, v in step.items()) for step in steps
    )
    return note + "\n".join(tables)


def _rest_of_cycles(keys: dict[str, Any], level: int, done: int, cycles: int) -> list[dict[str, Any]]:
    """The cycles that are left of this level, and then the later levels."""
    steps = []
    if done:
        rest = {key: value for key, value in keys.items() if key != "until" or not _has_levels(keys)}
        steps.append(rest | {"cycles": cycles - done, "amplitude": _amplitude(keys["amplitude"], level)})
        level += 1
    amplitude = keys["amplitude"]
    if isinstance(amplitude, list):
        amplitude = amplitude[level:]
    elif isinstance(amplitude, dict):
        amplitude = dict(amplitude)
        if "from" in amplitude:
            amplitude["from"] = _amplitude(amplitude, level)
        if "levels" in amplitude:
            amplitude["levels"] -= level
            amplitude = amplitude if amplitude["levels"] else []
    elif level:
        amplitude = []
    return [*steps, keys | {"amplitude": amplitude}] if amplitude else steps


def _has_levels(keys: dict[str, Any]) -> bool:
    return isinstance(keys["amplitude"], list | dict)


def _amplitude(amplitude: Any, level: int) -> Any:
    if isinstance(amplitude, list):
        return amplitude[level]
    if not isinstance(amplitude, dict):
        return amplitude
    start = amplitude.get("from", amplitude.get("to"))
    rungs = level if "from" in amplitude else level + 1 - amplitude["levels"]
    if not rungs:
        return start
    if "add" in amplitude:
        return f"({start}) {'+' if rungs > 0 else '-'} {abs(rungs)} * ({amplitude['add']})"
    return f"({start}) * {float(amplitude['times']) ** rungs:.10g}"


def _key(key: str) -> str:
    return key if key.isascii() and key.replace("_", "").isalnum() else json.dumps(key)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False)
