"""Which sensor a run was steered on. That sensor, not the actuator's own, measures the specimen."""

import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from labctl import units
from labctl.record.samples import ChannelInfo


def steering_sensor(
    axis: str,
    channels: Mapping[str, ChannelInfo],
    peaks: Iterable[Mapping[str, Any]],
    protocol: str,
) -> str | None:
    """The displacement channel on which most of an axis's logged `peaks` were met.

    Before the first such peak, it is the one that the text of the `protocol` names as `measure`.
    """
    used = Counter(str(peak.get("channel")) for peak in peaks if peak.get("axis") == axis)
    most_used = [name for name, _ in used.most_common()]
    for name in [*most_used, *_named_in(protocol, axis)]:
        if name in channels and _measures_movement(channels[name]):
            return name
    return None


def _measures_movement(channel: ChannelInfo) -> bool:
    """A length, a rotation or a drift. A force or a strain can steer a test too, but is no x of its loop."""
    if channel.yield_strain is not None or "strain" in channel.unit or "ε" in channel.unit:
        return False
    return units.unit(channel.unit).dimension in (units.LENGTH, units.NONE)


def _named_in(protocol: str, axis: str) -> Iterator[str]:
    try:
        document = tomllib.loads(protocol)
    except tomllib.TOMLDecodeError:
        return
    for table in [document, *document.get("steps", [])]:
        measure = table.get("measure")
        if isinstance(measure, dict) and axis in measure:
            yield measure[axis]
        elif isinstance(measure, str) and table.get("axis", "x") == axis:
            yield measure
