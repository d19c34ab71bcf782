"""A channel that steers the test, and how much each of its sources counts in it."""

import math
from typing import Any

from labctl import units
from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.safety.movement import AxisLoad
from labctl.rig.model import Rig
from labctl.sequence.plan import Steered


class SteeringChannel:
    def __init__(
        self, hardware: ConnectedRig, name: str, steered: Steered, load: AxisLoad, memory: dict[str, Any]
    ) -> None:
        rig = hardware.rig
        self.name = name
        self.steered = steered
        self.load = load
        self.dimension = rig.quantity(name).dimension
        self.is_force = self.dimension == units.FORCE or all(
            rig.channels[source].dimension == units.FORCE for source in rig.sources(name)
        )
        self._values = hardware.filtered
        #: How much the channel changes with each source.
        self.weights = _weights(hardware, name)
        total = sum(map(abs, self.weights.values()))
        alike = all(rig.channels[source].dimension == self.dimension for source in self.weights)
        #: Whether it is one sensor, or the mean of several, and not a difference or a ratio.
        self.is_mean = alike and abs(total - 1) < 0.01
        sizes = [abs(weight) for weight in self.weights.values()]
        enough = len(sizes) >= (2 if self.is_mean else 3)
        #: Whether it has enough sources of one weight to tell if one of them fails.
        self.sources_count_equally = enough and max(sizes) < 1.01 * min(sizes) and not self.is_force
        #: The sensors of each average inside a larger formula.
        self.inner_means = [] if self.is_mean else _means(rig, name)
        self.start = memory.get("start", self._values[name])
        #: Its greatest change so far.
        self.greatest = memory.get("greatest", 0.0)

    @property
    def size(self) -> float:
        """The size of the readings that matter: those so far, or the first target."""
        return max(self.greatest, self.steered.size)

    @property
    def is_averaged(self) -> bool:
        """Whether each of its several sources measures the same movement."""
        return self.is_mean and self.sources_count_equally and self.steered.moves_with_axis

    def update(self) -> None:
        value = self._values[self.name]
        if self.start != self.start:
            self.start = value
        if abs(value - self.start) > self.greatest:
            self.greatest = abs(value - self.start)

    def memory(self) -> dict[str, float]:
        return {"start": self.start, "greatest": self.greatest} if math.isfinite(self.start) else {}


def _means(rig: Rig, name: str) -> list[list[str]]:
    if name not in rig.derived:
        return []
    expression = rig.derived[name].expression
    means = [list(names) for names in expression.means if all(item in rig.channels for item in names)]
    return means + [names for inner in sorted(expression.names) for names in _means(rig, inner)]


def _weights(hardware: ConnectedRig, name: str) -> dict[str, float]:
    rig = hardware.rig
    sources = sorted(rig.sources(name))

    def value(changes: dict[str, float]) -> float:
        values = {source: hardware.filtered[source] for source in sources}
        values = {s: (v if math.isfinite(v) else 0.0) + changes.get(s, 0.0) for s, v in values.items()}
        for other, derived in rig.derived.items():
            if derived.sources <= rig.sources(name):
                values[other] = derived.expression(values)
        return values[name]

    weights = {}
    for source in sources:
        nudge = 1000 * hardware.noise.get(source, 0.0) or 1e-6
        slopes = [(value({source: change}) - value({})) / change for change in (nudge, -nudge)]
        weights[source] = max((slope for slope in slopes if math.isfinite(slope)), key=abs, default=0.0)
    # In `max` or a product, a source may count for nothing now and for much later.
    return {source: weight or max(map(abs, weights.values())) or 1.0 for source, weight in weights.items()}
