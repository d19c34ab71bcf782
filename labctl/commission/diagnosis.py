"""What a jog showed, and what to mend."""

import math
from collections.abc import Iterator

from labctl import units
from labctl.commission.jog import Jog, Outcome
from labctl.commission.names import toml_value
from labctl.engine.start.preflight import Finding

#: The feedback agrees with the command within this share, beyond the output's step and the noise.
AGREES = 0.01
#: Under this share of the command, it did not follow at all.
FOLLOWS = 0.1


def ratio(jog: Jog, outcome: Outcome) -> float:
    """Feedback over command; NaN if the move was too short to tell."""
    if abs(outcome.commanded) < min(4 * jog.actuator.tolerance, abs(jog.distance) / 2):
        return math.nan
    return outcome.changes[jog.actuator.feedback] / outcome.commanded


def _polarity(jog: Jog) -> str:
    spec = jog.actuator
    gain = jog.rig.channels[spec.feedback].calibration.gain
    polarity = getattr(spec.settings, "polarity", None)
    mend = f"write polarity = {-polarity} in [actuators.{spec.name}]" if polarity else "reverse its command"
    return (
        f"{spec.feedback} ran against the command. If {spec.name} itself went the wrong way, {mend}. "
        f"If it went the right way, write gain = {-gain:g} for the channel {spec.feedback}."
    )


def _scale(jog: Jog, size: float) -> str:
    spec = jog.actuator
    gain = jog.rig.channels[spec.feedback].calibration.gain
    mend = "mend the controller's span"
    if isinstance(typed := getattr(spec.settings, "scale", None), str):
        scale = units.quantity(typed)
        mend += f", or write scale = {toml_value(units.show(scale.value * size, scale.unit, 3))}"
        mend += f" in [actuators.{spec.name}]"
    return (
        f"{spec.feedback} moved {size:.3g} times what was commanded. Measure the travel with a dial gauge. "
        f"If {spec.feedback} is right, {mend}. If the command is right, write gain = {gain / size:.3g} "
        f"for the channel {spec.feedback}. Then jog again."
    )


def _force(jog: Jog, outcome: Outcome) -> Iterator[Finding]:
    force = jog.actuator.force
    if force is None or math.isnan(change := outcome.changes.get(force, math.nan)):
        return
    channel = jog.rig.channels[force]
    shown = units.show(change, channel.unit, 3)
    if abs(change) <= 20 * outcome.noise.get(force, 0.0):
        yield Finding("ok", "force", f"{force} hardly changed, so its sign is not checked")
    elif change * outcome.commanded > 0:
        yield Finding("ok", "force", f"{force} changed by {shown}, in the sense of the move")
    else:
        mend = f"if {jog.actuator.name} met resistance, write gain = {-channel.calibration.gain:g} for it"
        yield Finding("warning", "force", f"{force} changed by {shown}, against the move; {mend}")


def _stopped(jog: Jog, outcome: Outcome) -> Iterator[Finding]:
    spec = jog.actuator
    yield Finding("warning", "stopped", outcome.ended)
    left = f"the command stays {jog.show(outcome.command_left)} from where it started"
    if not abs(outcome.command_left - outcome.feedback_left) <= 4 * spec.tolerance:
        left += (
            f", and {spec.feedback} disagrees; if the pressure is off, {spec.name} will jump when it returns"
        )
    yield Finding("warning", "command", left)


def diagnose(jog: Jog, outcome: Outcome) -> Iterator[Finding]:
    """Any warning among these means that the rig is not ready."""
    spec, found = jog.actuator, ratio(jog, outcome)
    if outcome.ended:
        yield from _stopped(jog, outcome)
    if math.isnan(found):
        if not outcome.ended:
            yield Finding("warning", "travel", f"{spec.feedback} gave no good reading")
        return
    slack = 2 * spec.step + 3 * outcome.noise.get(spec.feedback, 0.0)
    agrees = abs(abs(found) - 1) <= AGREES + slack / abs(outcome.commanded)
    moved = f"commanded {jog.show(outcome.commanded)}; {spec.feedback} moved "
    moved += jog.show(outcome.changes[spec.feedback])
    if abs(found) < FOLLOWS:
        why = "check the pressure, the span knob, that the external command is selected, and the sensor"
        yield Finding("warning", "travel", f"{moved}. It does not follow: {why}.")
        return
    yield Finding("ok" if agrees and found > 0 else "warning", "travel", moved)
    if found < 0:
        yield Finding("warning", "polarity", _polarity(jog))
    else:
        yield from _force(jog, outcome)
    if outcome.ended:
        return  # whatever cut it short may have spoiled the ratio, so no new scale is offered
    if not agrees:
        yield Finding("warning", "scale", _scale(jog, abs(found)))
    if abs(outcome.feedback_left) <= 2 * spec.tolerance + slack:
        yield Finding("ok", "return", f"the command and {spec.feedback} are back where they started")
    else:
        off = f"{spec.feedback} is {jog.show(outcome.feedback_left)} off"
        yield Finding("warning", "return", f"the command is back, but {off}; look for play or drift")
