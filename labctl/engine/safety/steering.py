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
        #: For a channel that measures load: the sources that read a force.
        self.forces = _forces(rig, name)
        self._values = hardware.filtered
        #: How much the channel changes with each source.
        self.weights = _weights(hardware, name)
        for actuator, weight in load.axis.weights.items():
            if steered.standby and rig.actuators[actuator].force == name:
                self.weights[name] = math.copysign(1, weight)  # one of a pair may move against its axis
        total = sum(map(abs, self.weights.values()))
        alike = all(rig.channels[source].dimension == self.dimension for source in self.weights)
        #: Whether it is one sensor, or the mean of several, and not a difference or a ratio.
        self.is_mean = alike and abs(total - 1) < 0.01
        sizes = [abs(weight) for weight in self.weights.values()]
        enough = len(sizes) >= (2 if self.is_mean else 3)
        #: Whether it has enough sources of one weight to tell if one of them fails.
        self.sources_count_equally = enough and max(sizes) < 1.01 * min(sizes) and not self.forces
        #: The sensors of each other average: one with unequal weights, or one inside a larger formula.
        self.other_means = _means(rig, name)
        if self.is_mean:
            signed = min(self.weights.values()) > 0 or min(load.axis.weights.values()) < 0
            unequal = len(sizes) > 1 and signed and not self.sources_count_equally
            self.other_means = [list(self.weights)] if unequal else []
        #: Two displacements that add up to an angle, as in `(a + b) / (3 m)`, are an average or two storeys.
        lengths = all(rig.channels[source].dimension == units.LENGTH for source in self.weights)
        adds_two = len(sizes) == 2 and min(self.weights.values()) > 0
        self.sources_move_together = adds_two and lengths and self.dimension == units.NONE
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
        kept = {"start": self.start, "greatest": self.greatest} if math.isfinite(self.start) else {}
        return kept | {"standby": True} if kept and self.steered.standby else kept


def _forces(rig: Rig, name: str) -> frozenset[str]:
    if not rig.is_load(name):
        return frozenset()
    sources = rig.sources(name)
    cells = frozenset(source for source in sources if units.has_force(rig.channels[source].dimension))
    if not cells and rig.quantity(name).dimension == units.FORCE:
        return sources  # such as strain gauges on a calibrated rod
    return cells


def _means(rig: Rig, name: str) -> list[list[str]]:
    if name not in rig.derived:
        return []
    expression = rig.derived[name].expression
    means = [list(names) for names in expression.means if all(item in rig.channels for item in names)]
    return means + [names for inner in sorted(expression.names) for names in _means(rig, inner)]


def _weights(hardware: ConnectedRig, name: str) -> dict[str, float]:
    rig = hardware.rig
    sources = sorted(rig.sources(name))

    now = {source: hardware.filtered[source] for source in sources}
    now = {source: value if math.isfinite(value) else 0.0 for source, value in now.items()}
    value_now = rig.calculate(name, now)
    weights = {}
    for source in sources:
        nudge = 1000 * hardware.noise.get(source, 0.0) or 1e-6
        slopes = [
            (rig.calculate(name, now | {source: now[source] + change}) - value_now) / change
            for change in (nudge, -nudge)
        ]
        weights[source] = max((slope for slope in slopes if math.isfinite(slope)), key=abs, default=0.0)
    # In `max` or a product, a source may count for nothing now and for much later.
    for source in sources:
        alike = [
            other for other in sources if rig.channels[other].dimension == rig.channels[source].dimension
        ]
        weights[source] = weights[source] or max(abs(weights[other]) for other in alike) or 1.0
    return weights
