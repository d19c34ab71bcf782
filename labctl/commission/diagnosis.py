"""What a jog showed, and what to fix."""

import math
from collections.abc import Iterator

from labctl import units
from labctl.commission.jog import JogOutcome, PlannedJog
from labctl.commission.jog_sensors import axis_of
from labctl.commission.names import toml_value
from labctl.engine.start.preflight import Finding
from labctl.rig.model import Rig

#: The feedback agrees with the command within this share, beyond the output's step and the noise.
AGREES = 0.01
#: Under this share of the command, it did not follow at all.
FOLLOWS = 0.1
#: A displacement that moves by this share of the actuator's travel is one of the whole specimen.
WHOLE = 0.3
#: The specimen cannot move this many times as far as the actuator, unless the sensor is beyond it.
TOO_MUCH = 1.2


def feedback_ratio(jog: PlannedJog, outcome: JogOutcome) -> float:
    """Feedback over command; NaN if the move was too short to tell."""
    if abs(outcome.commanded) < min(4 * jog.actuator.tolerance, abs(jog.distance) / 2):
        return math.nan
    return outcome.changes[jog.actuator.feedback] / outcome.commanded


def _polarity(jog: PlannedJog) -> str:
    spec = jog.actuator
    gain = jog.rig.channels[spec.feedback].calibration.gain
    polarity = getattr(spec.settings, "polarity", None)
    fix = f"write polarity = {-polarity} in [actuators.{spec.name}]" if polarity else "reverse its command"
    return (
        f"{spec.feedback} moved opposite to the command. If {spec.name} itself went the wrong "
        f"way, {fix}. "
        f"If it went the right way, write gain = {-gain:g} for the channel {spec.feedback}."
    )


def _scale(jog: PlannedJog, size: float) -> str:
    spec = jog.actuator
    gain = jog.rig.channels[spec.feedback].calibration.gain
    fix = "adjust the controller's span"
    if isinstance(typed := getattr(spec.settings, "scale", None), str):
        scale = units.quantity(typed)
        fix += f", or write scale = {toml_value(units.show(scale.value * size, scale.unit, 3))}"
        fix += f" in [actuators.{spec.name}]"
    return (
        f"{spec.feedback} moved {size:.3g} times as far as was commanded. "
        "Measure the travel with a dial gauge. "
        f"If {spec.feedback} is right, {fix}. If the command is right, write gain = {gain / size:.3g} "
        f"for the channel {spec.feedback}. Then jog again."
    )


def _force(jog: PlannedJog, outcome: JogOutcome) -> Iterator[Finding]:
    force = jog.actuator.force
    if force is None or math.isnan(change := outcome.changes.get(force, math.nan)):
        return
    channel = jog.rig.channels[force]
    shown = units.show(change, channel.unit, 3)
    if outcome.too_heavy:
        text = f"the jog turned back early, because {force} changed by {shown}, which may harm a specimen"
        yield Finding("warning", "force", f"{text}; jog a shorter distance, or disconnect the specimen")
    if abs(change) <= 20 * outcome.noise.get(force, 0.0):
        yield Finding("ok", "force", f"{force} hardly changed, so its sign is not checked")
    elif change * outcome.commanded > 0:
        yield Finding("ok", "force", f"{force} changed by {shown}, in the direction of the move")
    else:
        gain = -channel.calibration.gain
        fix = f"if {jog.actuator.name} pushed against something, write gain = {gain:g} for {force}"
        yield Finding("warning", "force", f"{force} changed by {shown}, opposite to the move; {fix}")


def _sensors(jog: PlannedJog, outcome: JogOutcome) -> Iterator[Finding]:
    rig = jog.rig
    spec = jog.actuator
    travel = outcome.changes[spec.feedback]
    force = spec.force or ""
    loaded = abs(outcome.changes.get(force, 0.0)) > 50 * outcome.noise.get(force, 0.0)
    for name in jog.sensors:
        change = outcome.changes[name]
        quantity = rig.quantity(name)
        shown = units.show(change, quantity.unit, 3)
        ratio = change / travel
        moved = abs(change) > 20 * outcome.noise.get(name, 0.0)
        if not jog.steers and not (abs(ratio) >= WHOLE or (moved and _is_long(jog, name))):
            continue
        forward = ratio * (axis_of(rig, spec.name).weights[spec.name] if jog.steers else 1.0)
        if not moved:
            text = (
                f"{name} did not move, although {spec.name} loaded the specimen; check that the sensor "
                "is mounted and wired"
            )
            idle = (
                f"{name} did not move, and the force did not change, so this sensor is not checked; "
                "connect the specimen and jog again"
            )
            yield Finding("warning", "sensor", text) if loaded else Finding("ok", "sensor", idle)
        elif forward < 0:
            yield Finding(
                "warning",
                "sensor",
                f"{name} moved {shown}, opposite to {spec.name}. {_turn_round(rig, name)}",
            )
        elif quantity.dimension != units.LENGTH:
            yield Finding("ok", "sensor", f"{name} moved {shown}, in the direction of the move")
        elif abs(ratio) > TOO_MUCH:
            text = f"{name} moved {abs(ratio):.3g} times as far as {spec.name}"
            yield Finding(
                "warning", "sensor", f"{text}. Check its scale, unless it is mounted beyond the actuator"
            )
        else:
            text = f"{name} moved {shown}: {abs(ratio):.0%} of the travel of {spec.name}"
            yield Finding(
                "ok", "sensor", f"{text}. The rest should be slack in the pins and bending of the frame"
            )
        if jog.steers and len(rig.sources(name)) > 1:
            parts = (
                f"{s} {units.show(outcome.changes[s], rig.channels[s].unit, 3)}"
                for s in sorted(rig.sources(name))
            )
            yield Finding(
                "ok",
                "sensor",
                f"the sensors in its formula moved: {', '.join(parts)}. Check that each value suits the "
                "place of that sensor",
            )


def _is_long(jog: PlannedJog, name: str) -> bool:
    """Whether a sensor's range suits the whole specimen, and not one crack or hinge."""
    channel = jog.rig.channels[name]
    convert = channel.calibration.converter()
    low, high = channel.range or (
        (convert(-10.0), convert(10.0)) if channel.signal == "voltage" else (0.0, 0.0)
    )
    return bool(abs(high - low) >= 2 * WHOLE * (jog.actuator.bounds[1] - jog.actuator.bounds[0]))


def _turn_round(rig: Rig, name: str) -> str:
    if name not in rig.channels:
        return (
            "It must rise when the axis moves forward. Check its formula, and the sign of each sensor in it"
        )
    gain = -rig.channels[name].calibration.gain
    return f"If it steers the test, it must rise when the actuator extends: write gain = {gain:g} for it"


def _stopped(jog: PlannedJog, outcome: JogOutcome) -> Iterator[Finding]:
    spec = jog.actuator
    yield Finding("warning", "stopped", outcome.ended)
    left = f"the command stays {jog.show(outcome.command_left)} from where it started"
    if not abs(outcome.command_left - outcome.feedback_left) <= 4 * spec.tolerance:
        left += (
            f", and {spec.feedback} does not agree with it; if the pressure is off, {spec.name} "
            "will jump when the pressure returns"
        )
    yield Finding("warning", "command", left)


def diagnose(jog: PlannedJog, outcome: JogOutcome) -> Iterator[Finding]:
    """Any warning among these means that the rig is not ready."""
    spec, found = jog.actuator, feedback_ratio(jog, outcome)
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
        fix = (
            "Check the pressure, the span knob and the sensor. "
            "Check that the controller is set to its external command input."
        )
        yield Finding("warning", "travel", f"{moved}. It does not follow the command. {fix}")
        return
    yield Finding("ok" if agrees and found > 0 else "warning", "travel", moved)
    if found < 0:
        yield Finding("warning", "polarity", _polarity(jog))
    else:
        yield from _force(jog, outcome)
    if outcome.ended:
        return  # whatever cut it short may have spoiled the ratio, so no new scale is offered
    if found > 0:
        yield from _sensors(jog, outcome)
    if not agrees:
        yield Finding("warning", "scale", _scale(jog, abs(found)))
    if abs(outcome.feedback_left) <= 2 * spec.tolerance + slack:
        yield Finding("ok", "return", f"the command and {spec.feedback} are back where they started")
    else:
        off = f"{spec.feedback} is {jog.show(outcome.feedback_left)} from where it started"
        yield Finding(
            "warning",
            "return",
            f"the command is back, but {off}; look for a loose mounting or a drifting sensor",
        )
