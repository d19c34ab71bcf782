"""Builds the plant that suits a rig: actuators that keep up, and a specimen that fits them."""

import math
import re
from collections.abc import Mapping

from labctl import units
from labctl.clock import Clock
from labctl.errors import InputError, quoted
from labctl.files import blaming
from labctl.laws.hysteresis import Backbone
from labctl.laws.keys import SpecimenTable
from labctl.laws.specimen import ActuatorSpecimen, build_specimen
from labctl.laws.spring import Spring
from labctl.rig.channels import read_range
from labctl.rig.model import ActuatorSpec, Range, Rig

from ..conditions import Conditions
from ..flaws import SpecimenFlaws, servo_flaws, specimen_flaws
from ..settings import SimActuatorTable, SimTable
from ..transducers import reportable, working_range
from .cycler import Cycler
from .hydraulics import ForceRam, Ram, RelaxingRam
from .plant import Plant
from .rough_spring import RoughSpring

#: The actuator of a rig that lists none under displacement control.
OTHER = "other"
#: The default yield force, as a share of the most that load cell, limits and actuator allow.
STRENGTH = 0.4
#: What is assumed of a sensor whose range nothing tells.
USUAL_FORCE, USUAL_STROKE = 250e3, 0.15
STEADY_LOADS = {"axial", "jack", "gravity", "vertical"}


def words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", name.lower())


def diagonals(rig: Rig) -> dict[str, tuple[int, float, float]]:
    """Each channel on a panel's diagonal: 1 or -1 for first or second, and its panel's width and height."""
    found: dict[str, tuple[int, float, float]] = {}
    for item in rig.derived.values():
        for function, arguments in item.expression.calls:
            if function in ("shear_strain", "wall_shear"):
                width, height = (abs(a) if isinstance(a, float) and a else 0.3 for a in arguments[2:4])
                for sign, name in zip((1, -1), arguments, strict=False):
                    if isinstance(name, str):
                        found |= dict.fromkeys(rig.sources(name), (sign, width, height))
    return found


def allowed_range(rig: Rig, name: str | None, usual: float) -> Range:
    """The values of a channel that its sensor can report and its limits allow."""
    if name is None:
        return -usual, usual
    limits = [(limit.low, limit.high) for limit in rig.limits if limit.channel == name]
    own = working_range(rig.channels[name])
    ranges = [own, *limits] if own else limits or [(-usual, usual)]
    low, high = max(low for low, _ in ranges), min(high for _, high in ranges)
    return (low, high) if low < high else ranges[0]


def actuators(rig: Rig, table: SimTable) -> dict[str, ActuatorSpec]:
    """The rig's actuators, those of the first axis first; with one added if none of them cycles."""
    order = [name for axis in rig.axes.values() for name in axis.weights]
    found = {name: rig.actuators[name] for name in [*order, *rig.actuators]}
    if order:
        return found
    taken = {*diagonals(rig), rig.safety.interlock}
    taken |= {name for spec in found.values() for name in (spec.displacement, spec.force)}
    taken |= {name for name, item in table.channels.items() if item.measures or item.value}

    def pick(dimension: units.Dimension, likely: str) -> str | None:
        names = [n for n, c in rig.channels.items() if c.dimension == dimension and n not in taken]
        names = [name for name in names if not STEADY_LOADS.intersection(words(name))] or names
        return next((name for name in names if re.search(likely, name.lower())), next(iter(names), None))

    displacement = pick(units.LENGTH, "disp|stroke|position")
    stroke = allowed_range(rig, displacement, USUAL_STROKE)
    span = stroke[1] - stroke[0]
    name = OTHER if OTHER not in found else "_".join([OTHER, *found])
    spec = ActuatorSpec(
        name=name,
        driver="",
        driver_class=type(None),  # type: ignore[arg-type]
        settings=None,
        control="displacement",
        displacement=displacement,
        force=pick(units.FORCE, "force|load"),
        stroke=stroke,
        bounds=stroke,
        max_rate=span / 20,
        tolerance=span / 4000,
        following_error=span / 100,
        capacity=None,
    )
    return {name: spec} | found


def build_plant(
    rig: Rig, table: SimTable, conditions: Conditions, clock: Clock, predicted: Mapping[str, float] | None
) -> tuple[Plant, dict[str, SpecimenFlaws]]:
    """The plant, and the flaws of each actuator's specimen and load path."""
    specs = actuators(rig, table)
    axes = [axis.weights for axis in rig.axes.values()] or [{next(iter(specs)): 1.0}]
    rams, flaws = {}, {}
    for name, spec in specs.items():
        own = table.actuators.get(name) or SimActuatorTable()
        if spec.control == "force":
            rams[name] = _force_ram(rig, conditions, spec, own)
        else:
            weights = next((axis for axis in axes if name in axis), {name: 1.0})
            specimen = _specimen(
                rig, table, conditions, spec, weights, predicted if name in axes[0] else None
            )
            flaws[name] = specimen_flaws(conditions, name, own, table.specimen_of(name), specimen)
            rams[name] = _ram(rig, conditions, spec, own, specimen, flaws[name])
    leads = [rams[next(iter(axis))] for axis in axes]
    cycling = not rig.actuators if table.cycling is None else table.cycling
    cycler = _cycler(rig, specs, rams, axes[0]) if cycling else None
    in_file_order = [rams[name] for name in {**rig.actuators, **specs}]
    plant = Plant(in_file_order, clock, (leads[0], leads[1]) if len(leads) > 1 else None, cycler)
    plant.logs_specimens = conditions.rough
    return plant, flaws


def _force_room(rig: Rig, spec: ActuatorSpec, weights: Mapping[str, float]) -> tuple[float, float]:
    """The greatest pull and push, as magnitudes, that nothing in the rig objects to."""
    low, high = allowed_range(rig, spec.force, spec.capacity or USUAL_FORCE)
    widest = max(-low, high)
    room = [min(side if side > 0 else widest, spec.capacity or math.inf) for side in (-low, high)]
    signs = {
        force: math.copysign(1.0, weight * weights[spec.name])
        for name, weight in weights.items()
        if (force := rig.actuators.get(name, spec).force)
    }
    for limit in rig.limits:
        if limit.channel in rig.derived and spec.force in rig.sources(limit.channel):
            base = rig.calculate(limit.channel, {})
            for index, side in enumerate((-1, 1)):
                loaded = {name: side * sign * room[index] for name, sign in signs.items()}
                change = rig.calculate(limit.channel, loaded) - base
                margin = (limit.high if change > 0 else limit.low) - base
                if change and 0 < margin / change < 1:
                    room[index] *= margin / change
    return room[0], room[1]


def _specimen(
    rig: Rig,
    table: SimTable,
    conditions: Conditions,
    spec: ActuatorSpec,
    weights: Mapping[str, float],
    predicted: Mapping[str, float] | None,
) -> ActuatorSpecimen:
    own = table.actuators[spec.name].specimen if spec.name in table.actuators else None
    keys = table.specimen_of(spec.name)
    pull, push = conditions.keep(f"{spec.name} force room", _force_room(rig, spec, weights))
    span = conditions.keep(f"{spec.name} span", spec.bounds[1] - spec.bounds[0])
    # One-sided room is a one-sided test: a far weaker other side would only make a strange specimen.
    forces = (STRENGTH * min(pull, 2 * push), STRENGTH * min(push, 2 * pull))
    try:
        for name in ("uncracked_stiffness", "cracks_at"):
            if keys.cracking_force and name in keys.model_fields_set:
                raise InputError(f"{name}: cracking_force already gives the cracking point; remove one")
        return build_specimen(keys, span / 10, forces, predicted)
    except InputError as error:
        key = f"sim.actuators.{spec.name}.specimen" if own else "sim.specimen"
        raise InputError(f"{rig.file}: {key}.{error}") from None


def _start_and_flow(
    rig: Rig, conditions: Conditions, spec: ActuatorSpec, own: SimActuatorTable, stops: Range
) -> tuple[float, float]:
    key, (low, high) = f"sim.actuators.{spec.name}", spec.bounds
    dimension = units.FORCE if spec.control == "force" else units.LENGTH
    least, most = (
        reportable(rig.channels[spec.feedback]) if spec.name in rig.actuators else (-math.inf, math.inf)
    )
    start = 0.0
    if not (low <= 0 <= high and least < 0 < most):
        seen = max(low, least), min(high, most)
        start = sum(seen if seen[0] < seen[1] else spec.bounds) / 2
    start = conditions.keep(f"{spec.name} start", start)
    with blaming(rig.file, f"{key}.start"):
        if own.start is not None:
            start = units.parse(own.start, dimension)
        if (own.start or own.end_stops) and not stops[0] <= start <= stops[1]:
            raise InputError(f"{quoted(own.start or start)} is beyond the actuator's reach; start within it")
    flow = 4 * spec.max_rate
    with blaming(rig.file, f"{key}.flow_limit"):
        if own.flow_limit is not None:
            flow = units.parse(own.flow_limit, units.product(dimension, units.TIME, -1))
            if flow <= 0:
                raise InputError(f"{quoted(own.flow_limit)} should be greater than 0")
    return start, flow


def _ram(
    rig: Rig,
    conditions: Conditions,
    spec: ActuatorSpec,
    own: SimActuatorTable,
    specimen: ActuatorSpecimen,
    flaws: SpecimenFlaws,
) -> Ram:
    key, (low, high) = f"sim.actuators.{spec.name}", spec.bounds
    stops = (low - (high - low) / 20, high + (high - low) / 20)
    with blaming(rig.file, f"{key}.end_stops"):
        stops = read_range(own.end_stops, units.LENGTH) if own.end_stops else stops
    start, flow = _start_and_flow(rig, conditions, spec, own, stops)
    servo = servo_flaws(conditions, rig.file, spec, own, specimen.positive.yield_displacement)
    if specimen.positive.softening * specimen.positive.stiffness * flaws.flexibility >= 1:
        raise InputError(
            f"{rig.file}: {key}.frame_stiffness: the specimen softens faster than so flexible a frame "
            "can unload, and would snap back; make the frame stiffer, or reduce the softening"
        )
    origin, capacity = start * (1 + servo.command_error), spec.capacity or math.inf
    if flaws.relaxation or flaws.uncracked_stiffness > 1:
        layered = RoughSpring(specimen, flaws, origin, capacity)
        return RelaxingRam(spec.name, specimen, layered, start, servo, flow, stops)
    spring = Spring(specimen.law(), origin, flaws.flexibility, flaws.pin_slack, capacity)
    return Ram(spec.name, specimen, spring, start, servo, flow, stops)


def _force_ram(rig: Rig, conditions: Conditions, spec: ActuatorSpec, own: SimActuatorTable) -> Ram:
    for key in ("end_stops", "pin_slack", "frame_stiffness", "specimen"):
        if key in own.model_fields_set:
            raise InputError(
                f"{rig.file}: sim.actuators.{spec.name}.{key}: has no meaning under force control; remove it"
            )
    largest = max(map(abs, spec.bounds))
    capacity = spec.capacity or 1.5 * largest
    start, flow = _start_and_flow(rig, conditions, spec, own, (-capacity, capacity))
    servo = servo_flaws(conditions, rig.file, spec, own, largest)
    low, high = conditions.keep(
        f"{spec.name} stroke", spec.stroke or allowed_range(rig, spec.displacement, USUAL_STROKE)
    )
    member = Backbone(min(0.002, (high - low) / 50), conditions.keep(f"{spec.name} force", largest))
    specimen = ActuatorSpecimen(SpecimenTable(model="elastic"), member, member)
    spring = Spring(specimen.law(), 0.0 if low < 0 < high else (low + high) / 2)
    return ForceRam(spec.name, specimen, spring, start, servo, flow, (-capacity, capacity))


def _cycler(
    rig: Rig, specs: Mapping[str, ActuatorSpec], rams: Mapping[str, Ram], weights: Mapping[str, float]
) -> Cycler:
    pull = push = rate = math.inf
    for name, weight in weights.items():
        ends = sorted((bound - rams[name].start) / weight for bound in specs[name].bounds)
        pull, push = min(pull, max(-ends[0], 0.0)), min(push, max(ends[1], 0.0))
        rate = min(rate, specs[name].max_rate / abs(weight))
    if not pull + push:
        raise InputError(f"{rig.file}: sim.cycling: the actuators have no room to move; change their start")
    members = [(rams[name], weight) for name, weight in weights.items()]
    rate = min(rate, members[0][0].specimen.positive.yield_displacement / 2)
    return Cycler(members, (0.9 * pull, 0.9 * push), rate)
