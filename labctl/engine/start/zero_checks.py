"""Before a new run: targets count from each sensor's zero, so the test should begin there."""

from collections.abc import Collection, Iterator

from labctl import units
from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.start.preflight import Finding
from labctl.rig.model import Rig
from labctl.sequence.envelope import MARGIN, is_far_off
from labctl.sequence.plan import Plan

#: A sensor is off its zero from this share of its smallest target.
OFF_ZERO = 0.1


def check_zeros(hardware: ConnectedRig, plan: Plan, given: Collection[str]) -> Iterator[Finding]:
    """`given` names the channels whose zeros come from a file."""
    rig = hardware.rig
    readings = hardware.readings()
    parts = plan.steps.values()
    only_goes_to_zero = not any(part.levels or part.awaits_yield or any(part.travel or ()) for part in parts)
    for channel, targets in _targets(rig, plan).items():
        size = abs(readings[channel])
        least = 12 * hardware.noise[channel] + 2 * hardware.hum[channel]
        smallest = min(filter(None, targets), default=0.0)
        if not size > max(least, OFF_ZERO * smallest):
            continue
        shown = hardware.show(readings[channel], channel)
        text = f"{channel} reads {shown} before the test starts, and every target counts from its zero"
        text += f", so the first move also takes the specimen back by {hardware.show(size, channel)}"
        margin = MARGIN if rig.quantity(channel).dimension == units.LENGTH else 0.0
        far = is_far_off(size, smallest, margin) and not only_goes_to_zero
        unmeant = [name for name in sorted(rig.sources(channel)) if _has_only_an_offset(rig, name, given)]
        if far and unmeant:
            advice = f"{unmeant[0]} has an offset, so it is not zeroed. Give it zero = true. "
            advice += "If you do want that move, give it zero = false"
            yield Finding("refusal", "zero", f"{rig.file}: {text}. {advice}")
        else:
            yield Finding("warning", "zero", text)


def _has_only_an_offset(rig: Rig, name: str, given: Collection[str]) -> bool:
    typed = rig.channels[name].typed
    return "offset" in typed and "zero" not in typed and name not in given


def _targets(rig: Rig, plan: Plan) -> dict[str, list[float]]:
    """The sizes of the targets on each channel that is no load. One that is not yet known counts as 0."""
    targets: dict[str, list[float]] = {}
    for part in plan.steps.values():
        if part.travel or (part.awaits_yield and not part.seeks):
            for name, weight in rig.axes[part.axis].weights.items():
                sizes = [abs(weight * end) for end in part.travel or (0.0,)]
                if any(sizes) and plan.smallest_peak < max(sizes):
                    sizes.append(plan.smallest_peak)
                targets.setdefault(rig.actuators[name].feedback, []).extend(sizes)
        for channel in part.seeks:
            if not rig.is_load(channel):
                targets.setdefault(channel, []).extend(map(abs, part.levels.get(channel) or (0.0,)))
    return targets
