"""Which sensor a run was steered on. That sensor, not the actuator's own, measures the specimen."""

import tomllib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from labctl import units


def steering_sensor(
    axis: str,
    channel_units: Mapping[str, str],
    peaks: Iterable[Mapping[str, Any]],
    protocol: str,
) -> str | None:
    """The displacement channel on which most of an axis's logged `peaks` were met.

    Before the first such peak, it is the one that the text of the `protocol` names as `measure`.
    """
    used = Counter(str(peak.get("channel")) for peak in peaks if peak.get("axis") == axis)
    most_used = [name for name, _ in used.most_common()]
    for name in [*most_used, *_named_in(protocol, axis)]:
        if name in channel_units and _measures_movement(channel_units[name]):
            return name
    return None


def _measures_movement(unit: str) -> bool:
    """A length, a rotation or a drift. A force or a strain can steer a test too, but is no x of its loop."""
    known = units.unit(unit)
    is_strain = "strain" in unit or known.factor == units.unit("microstrain").factor
    return known.dimension == units.LENGTH or (known.dimension == units.NONE and not is_strain)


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
