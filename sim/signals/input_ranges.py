"""What each input can carry, so that simulated sensors are sized and mounted to suit it, as a lab's are."""

from dataclasses import replace

from labctl.rig.model import Channel, Range, Rig

from ..emulators import signal_span
from ..transducers import value_at, working_range


def within_inputs(rig: Rig) -> Rig:
    """The rig, with each sensor's `range` cut to what its input can report."""
    channels = {}
    for name, channel in rig.channels.items():
        span = signal_span(rig.instruments[channel.instrument], channel)
        channels[name] = _suited(channel, span) if span else channel
    return replace(rig, channels=channels)


def _suited(channel: Channel, span: Range) -> Channel:
    if channel.calibration.kind == "bridge":
        # Its amplifier is balanced to the middle of an input that would not hold the usual imbalance.
        tight = span[0] >= 0 or "amplifier_gain" in channel.typed
        balanced = tight and channel.zero is True and channel.signal == "voltage"
        return replace(channel, zero=sum(span) / 2) if balanced else channel
    low, high = sorted(value_at(channel, signal) for signal in span)
    own = working_range(channel)
    if own and low <= own[0] and own[1] <= high:
        return channel
    if own and max(low, own[0]) < min(high, own[1]):
        low, high = max(low, own[0]), min(high, own[1])
    return replace(channel, range=(low, high)) if low < high else channel
