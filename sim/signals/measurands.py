"""Infers what each channel of a rig measures, where `[sim.channels]` does not say."""

import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from labctl import units
from labctl.errors import InputError
from labctl.files import blaming
from labctl.rig.model import Channel, Rig

from ..conditions import Conditions
from ..flaws import stated_size
from ..mechanics.build import STEADY_LOADS, actuators, allowed_range, diagonals, words
from ..mechanics.hydraulics import Ram
from ..mechanics.plant import Plant
from ..settings import Role, SimChannelTable, SimTable
from ..transducers import working_range
from . import gauge_strains

USUAL_YIELD_STRAIN = 0.002
_ANGLES = re.compile("rad|deg|°|%")
_STRAINS = re.compile("strain|ue|µε|µe|ppm")
_HOOPS = re.compile(r"hoop|stirrup|spiral|(?<![a-z])ties?(?![a-z])")
_COLUMNS = re.compile(r"(?<![a-z])col(umn)?(?![a-z])")
_SUPPORTS = re.compile("base|lift|rocking|footing|foundation|support")
_SWAYS = re.compile("disp|defl|drift|lateral|control|(?<![a-z])t[io]p(?![a-z])")
_DIMENSIONS: dict[Role, units.Dimension] = {
    "specimen": units.LENGTH,
    "position": units.LENGTH,
    "diagonal": units.LENGTH,
    "force": units.FORCE,
    "rotation": units.NONE,
    "bar": units.NONE,
    "hoop": units.NONE,
}


@dataclass(frozen=True)
class Measurand:
    """What a channel measures, in SI."""

    role: Role
    read: Callable[[], float]
    #: The standard deviation of its noise.
    noise: float
    #: About what it reads when the specimen yields; for a constant, a tenth of its range.
    size: float
    #: True for an actuator's own transducers, whose reading is in the actuator's coordinates.
    feedback: bool = False


class MeasurandFinder:
    """Gives channels their measurands. Gauges take turns at sides and places, so ask in the file's order."""

    def __init__(self, rig: Rig, table: SimTable, conditions: Conditions, plant: Plant) -> None:
        self._conditions = conditions
        self._rig, self._table, self._plant = rig, table, plant
        self._specs = actuators(rig, table)
        self._diagonals = diagonals(rig)
        self._feedback: dict[str | None, tuple[Role, str]] = {}
        for spec in reversed(self._specs.values()):
            self._feedback |= {spec.displacement: ("position", spec.name), spec.force: ("force", spec.name)}
        self._placed: Counter[tuple[str, str]] = Counter()
        bars = [name for name, channel in rig.channels.items() if self._role(channel) == "bar"]
        self._weak_beam = any(not _COLUMNS.search(name.lower()) for name in bars)

    def measurand(self, channel: Channel) -> Measurand:
        key = f"sim.channels.{channel.name}"
        own = self._table.channels.get(channel.name) or SimChannelTable()
        role = own.measures or ("constant" if own.value else self._role(channel))
        if own.measures and _DIMENSIONS.get(role, channel.dimension) != channel.dimension:
            raise InputError(
                f'{self._rig.file}: {key}.measures: "{role}" is {units.describe(_DIMENSIONS[role])}, '
                f"but the channel is {units.describe(channel.dimension)}; choose another"
            )
        for wrong in ("ratio", "actuator") if role == "constant" else ("value",):
            if wrong in own.model_fields_set:
                raise InputError(
                    f'{self._rig.file}: {key}.{wrong}: has no meaning where measures = "{role}"; remove it'
                )
        if role == "constant":
            with blaming(self._rig.file, f"{key}.value"):
                found = self._constant(channel, own.value)
        else:
            ram = self._plant.rams[own.actuator or self._actuator(channel.name)]
            ratio = own.ratio
            if ratio is None:
                ratio = self._conditions.keep(f"{channel.name} {role} ratio", self._ratio(channel, role, ram))
            found = self._moving(channel, role, ram, ratio)
        noise = stated_size(own.noise, channel.dimension, self._rig.file, f"channels.{channel.name}.noise")
        if noise is None:
            noise = self._conditions.keep(f"{channel.name} {role} noise", found.noise)
        return replace(found, noise=noise)

    def _role(self, channel: Channel) -> Role:
        name, dimension = channel.name, channel.dimension
        if name == self._rig.safety.interlock:
            return "constant"
        if name in self._feedback:
            return self._feedback[name][0]
        if dimension == units.LENGTH:
            return "diagonal" if name in self._diagonals else "specimen"
        if dimension == units.FORCE:
            steady = STEADY_LOADS.intersection(words(name)) and not self._named(name)
            return "constant" if steady else "force"
        if channel.calibration.kind == "bridge" or channel.yield_strain or _STRAINS.search(channel.unit):
            return "hoop" if _HOOPS.search(name.lower()) else "bar"
        if dimension == units.NONE and _ANGLES.search(channel.unit):
            return "rotation"
        return "force" if dimension == units.MOMENT else "constant"

    def _named(self, channel: str) -> str | None:
        """The actuator that a channel's name points to, by its name or its axis's."""
        leads = {name: next(iter(axis.weights)) for name, axis in self._rig.axes.items()}
        for label, actuator in ({name: name for name in self._rig.actuators} | leads).items():
            if f" {' '.join(words(label))} " in f" {' '.join(words(channel))} ":
                return actuator
        return None

    def _actuator(self, channel: str) -> str:
        if channel in self._feedback:
            return self._feedback[channel][1]
        if named := self._named(channel):
            return named
        for axis in self._rig.axes.values():
            if any(name and channel in self._rig.sources(name) for name in (axis.displacement, axis.force)):
                return next(iter(axis.weights))
        return next(iter(self._specs))

    def _ratio(self, channel: Channel, role: Role, ram: Ram) -> float:
        name, backbone = channel.name, ram.specimen.positive
        if name in self._feedback:
            return 1.0
        if role == "diagonal":
            return self._diagonals[name][0] if name in self._diagonals else self._next(ram, role)[0]
        if role == "hoop":
            return 1 - 0.08 * (self._next(ram, role)[1] % 8)
        if role == "bar":
            column = self._weak_beam and _COLUMNS.search(name.lower())
            sign, count = self._next(ram, "column" if column else role)
            return sign * (0.65 if column else 1.0) * (1 - 0.07 * (count // 2 % 8))
        reach = _reach(channel)
        if role == "force":
            return min(1.0, 0.6 * reach / max(backbone.yield_force, ram.specimen.negative.yield_force))
        if role == "specimen":
            if (paired := self._paired(name, ram)) is not None:
                return paired
            low, high = allowed_range(self._rig, name, math.inf)
            room = (high - low) / 2
            travel = max(abs(end - ram.start) for end in self._specs[ram.name].bounds)
            if reach < backbone.yield_displacement or (room < travel and self._is_local(channel)):
                return min(0.1 * reach / backbone.yield_displacement, 0.9 * room / travel)
        return 1.0

    def _is_local(self, channel: Channel) -> bool:
        """Whether a length is one of slip, uplift or the like. If it might steer the test, it is not."""
        rig, name = self._rig, channel.name
        steers = any(name in rig.sources(axis.displacement) for axis in rig.axes.values())
        if steers or _SWAYS.search(name.lower()):
            return False
        return bool(_SUPPORTS.search(name.lower())) or any(
            self._role(other) == "specimen"
            and self._actuator(other.name) == self._actuator(name)
            and _reach(other) >= 4 * _reach(channel)
            for other in rig.channels.values()
        )

    def _next(self, ram: Ram, group: str) -> tuple[int, int]:
        count = self._placed[ram.name, group]
        self._placed[ram.name, group] += 1
        return -1 if count % 2 else 1, count

    def _paired(self, name: str, ram: Ram) -> float | None:
        """LVDTs whose difference is taken must not read alike: they span a hinge, or one is on a support."""
        rig = self._rig
        for item in rig.derived.values():
            if name not in item.sources or item.dimension not in (units.NONE, units.LENGTH):
                continue
            lengths = [n for n in item.sources if rig.channels[n].dimension == units.LENGTH]
            base, step = rig.calculate(item.name, {}), 1e-6
            slopes = {
                other: (rig.calculate(item.name, {other: step}) - base) / step
                for other in sorted(lengths)
                if self._actuator(other) == ram.name and other not in self._diagonals
            }
            if name not in slopes or not min(slopes.values()) < 0 < max(slopes.values()):
                continue
            if item.dimension == units.LENGTH or any(other in self._feedback for other in slopes):
                return 0.02 if slopes[name] < 0 else None
            at_yield = sum(map(abs, slopes.values())) * ram.specimen.positive.yield_displacement
            return math.copysign(ram.specimen.table.yield_rotation / at_yield, slopes[name])
        return None

    def _moving(self, channel: Channel, role: Role, ram: Ram, ratio: float) -> Measurand:
        spec, spring, backbone = self._specs[ram.name], ram.spring, ram.specimen.positive
        feedback = channel.name in self._feedback
        if role in ("position", "force"):
            span = spec.bounds[1] - spec.bounds[0]
            if (role == "force") == ram.by_force:
                noise = min(spec.tolerance / 10, span / 40000)
            else:
                noise = backbone.yield_force / 5000 if role == "force" else backbone.yield_displacement / 400
            own = ram.force if role == "force" else ram.position
            read = own if ratio == 1 else lambda: ratio * own()
            size = backbone.yield_force if role == "force" else backbone.yield_displacement
            return Measurand(role, read, noise * (abs(ratio) or 1), size * (abs(ratio) or 1), feedback)
        if role in ("specimen", "rotation"):
            if role == "rotation":
                ratio *= ram.specimen.table.yield_rotation / backbone.yield_displacement
            size = (abs(ratio) or 1e-3) * backbone.yield_displacement
            return Measurand(role, lambda: ratio * spring.displacement, size / 5000, size, feedback)
        if role == "diagonal":
            _, width, height = self._diagonals.get(channel.name, (1, 0.3, 0.3))
            return Measurand(role, partial(gauge_strains.diagonal, ram, ratio, width, height), 2e-6, 1e-3)
        strain = gauge_strains.bar_strain if role == "bar" else gauge_strains.hoop_strain
        yield_strain = channel.yield_strain or USUAL_YIELD_STRAIN
        return Measurand(role, lambda: yield_strain * strain(ram, ratio), 1e-6, yield_strain)

    def _constant(self, channel: Channel, typed: str | None) -> Measurand:
        interlock = channel.name == self._rig.safety.interlock
        low, high = allowed_range(self._rig, channel.name, 100.0)
        if typed is not None:
            value = units.parse(typed, channel.dimension)
        elif interlock:
            value = interlock_levels(self._rig)[1]
        else:
            usual = {units.TEMPERATURE: 20.0, units.FORCE: 0.3 * high, units.STRESS: 0.3 * high}
            value = usual.get(channel.dimension, 0.0)
            value = value if low < value < high else (low + high) / 2
        digital = channel.signal == "number" and channel.dimension == units.NONE
        return Measurand(
            "constant", lambda: value, 0.0 if digital else (high - low) / 40000, (high - low) / 10
        )


def _reach(channel: Channel) -> float:
    low, high = working_range(channel) or (-math.inf, math.inf)
    return (high - low) / 2


def interlock_levels(rig: Rig) -> tuple[float, float]:
    """What the interlock's channel reads when it is open, and when all is well."""
    assert rig.safety.interlock is not None
    level, channel = rig.safety.interlock_level, rig.channels[rig.safety.interlock]
    own = working_range(channel)
    if own is None and channel.dimension == units.NONE and 0 <= level < 1:
        return (0.0 if level else -1.0), 1.0
    low, high = own or (-math.inf, math.inf)
    margin = abs(level) or (1.0 if own is None else (high - low) / 4)
    if not low < level < high:
        return level - margin, level + margin
    return max(level - margin, low), min(level + margin, (level + high) / 2)
