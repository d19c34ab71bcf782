"""The sizes of a healthy lab's imperfections. They are estimates, and come from no survey.

Each is limited by the specimen's own size, since a lab that tests a stiff specimen shims its pins and
picks finer sensors; and by the rig file's tolerances, which the lab is taken to be able to meet.
"""

import math
from dataclasses import dataclass

from labctl import units
from labctl.errors import InputError, quoted
from labctl.files import blaming
from labctl.laws.specimen import ActuatorSpecimen
from labctl.rig.model import ActuatorSpec, Channel

from .conditions import Conditions
from .settings import LayeredSpecimenTable, SimActuatorTable, SimChannelTable, SimTable

#: The most by which a command, its readback and its feedback disagree; or any two sensors.
DISAGREEMENT = 0.015
#: How many of the displacement sensors on analog inputs are digital inside.
DIGITAL_SHARE = 0.25
#: A healthy lab's largest spike, as a share of the sensor's span; and of its reading at yield, so that
#: it does not reach a sensibly set limit.
SPIKE_SIZE, SPIKE_AT_YIELD = 0.05, 0.25


@dataclass(frozen=True)
class ServoFlaws:
    lag: float
    deadband: float
    command_error: float


@dataclass(frozen=True)
class SpecimenFlaws:
    """Those of the specimen, and of the pins and frame through which it is loaded."""

    pin_slack: float
    flexibility: float
    uncracked_stiffness: float
    cracks_at: float
    relaxation: float
    relaxation_time: float


@dataclass(frozen=True)
class SensorFlaws:
    """In the channel's SI unit, but for the shares. `drift` is for one hour."""

    scale_error: float = 0.0
    drift: float = 0.0
    hum: float = 0.0
    spikes: float = 0.0
    resolution: float = 0.0
    #: The largest spike, as a share of the sensor's span.
    spike_size: float = SPIKE_SIZE

    @property
    def ideal(self) -> bool:
        return not (self.scale_error or self.drift or self.hum or self.spikes or self.resolution)


def stated_size(text: str | None, dimension: units.Dimension, file: str, key: str) -> float | None:
    """A key whose unit depends on its channel or actuator, and which cannot be negative."""
    if text is None:
        return None
    with blaming(file, f"sim.{key}"):
        if (value := units.parse(text, dimension)) < 0:
            raise InputError(f"{quoted(text)} should be 0 or more")
    return value


def is_analog(spec: ActuatorSpec) -> bool:
    """A command that is sent as a number, or dialled by eye, agrees with its feedback."""
    return spec.driver not in ("", "openfresco-tcp") and not spec.driver_class.manual


def servo_flaws(
    conditions: Conditions, file: str, spec: ActuatorSpec, own: SimActuatorTable, size: float
) -> ServoFlaws:
    """`size` is the specimen's yield displacement; under force control, the greatest force."""
    key = f"actuators.{spec.name}"
    span = spec.bounds[1] - spec.bounds[0]
    ideal_lag = min(0.03, min(spec.following_error, span / 100) / 5 / spec.max_rate)
    longest = min(0.1, spec.following_error / 2 / spec.max_rate)
    lag = conditions.choose(f"{key}.lag", own.lag, ideal_lag, longest / 4, longest)
    dimension = units.FORCE if spec.control == "force" else units.LENGTH
    stated = stated_size(own.deadband, dimension, file, f"{key}.deadband")
    widest = min(spec.tolerance / 2, size / 100)
    deadband = conditions.choose(f"{key}.deadband", stated, 0.0, widest / 5, widest)
    worst = DISAGREEMENT if is_analog(spec) else 0.0
    error = conditions.choose(f"{key}.command_error", own.command_error, 0.0, -worst, worst)
    return ServoFlaws(lag, deadband, error)


def feedback_errors(conditions: Conditions, table: SimTable, spec: ActuatorSpec) -> tuple[float, float]:
    """The scale errors of the channel that an actuator is controlled on, and of its command's readback."""
    worst = DISAGREEMENT if is_analog(spec) else 0.0
    gain = 1 + conditions.drawn.get(f"actuators.{spec.name}.command_error", 0.0)
    low = max(-worst / 2, (1 - worst) / gain - 1)
    high = min(worst / 2, (1 + worst) / gain - 1)
    stated = table.channels.get(spec.feedback, SimChannelTable()).scale_error
    feedback = conditions.choose(f"channels.{spec.feedback}.scale_error", stated, 0.0, low, high)
    seen = min(max(gain * (1 + feedback) - 1, -worst), worst)
    low = max(-worst, seen - worst)
    high = min(worst, seen + worst)
    stated = table.actuators.get(spec.name, SimActuatorTable()).readback_error
    return feedback, conditions.choose(f"actuators.{spec.name}.readback_error", stated, 0.0, low, high)


def specimen_flaws(
    conditions: Conditions,
    name: str,
    own: SimActuatorTable,
    table: LayeredSpecimenTable,
    specimen: ActuatorSpecimen,
) -> SpecimenFlaws:
    key, backbone = f"actuators.{name}", specimen.positive
    loosest = min(0.002, backbone.yield_displacement / 2)
    slack = conditions.choose(f"{key}.pin_slack", own.pin_slack, 0.0, loosest / 5, loosest)
    # How far the frame gives at yield. A softening specimen must not snap back in it.
    give = min(backbone.yield_displacement, 0.002 + backbone.yield_displacement / 10)
    softest = max(backbone.yield_force / give, 2 * backbone.softening * backbone.stiffness)
    frame = conditions.choose(f"{key}.frame_stiffness", own.frame_stiffness, math.inf, softest, 5 * softest)
    key += ".specimen"
    stated = 1.0 if backbone.cracking else table.uncracked_stiffness
    if stated is None and specimen.table.model == "elastic":
        stated = 1.0  # it has no yield force, of which a cracking force could be a share
    return SpecimenFlaws(
        pin_slack=slack,
        flexibility=1 / frame,
        uncracked_stiffness=conditions.choose(f"{key}.uncracked_stiffness", stated, 1.0, 1.5, 4.0),
        cracks_at=conditions.choose(f"{key}.cracks_at", table.cracks_at, 0.3, 0.2, 0.4),
        relaxation=conditions.choose(f"{key}.relaxation", table.relaxation, 0.0, 0.03, 0.1),
        relaxation_time=conditions.choose(f"{key}.relaxation_time", table.relaxation_time, 10.0, 2.0, 20.0),
    )


def mains_frequency(conditions: Conditions, table: SimTable) -> float:
    """Never quite its nominal value, so that hum beats slowly against the sampling."""
    nominal = conditions.luck("grid").choice((50.0, 60.0))
    return conditions.choose("mains", table.mains, 50.0, nominal - 0.1, nominal + 0.1)


def spike_share(conditions: Conditions, table: SimTable) -> float:
    return conditions.choose("spikes", table.spikes, 0.0, 2e-5, 2e-4)


def sensor_flaws(
    conditions: Conditions,
    file: str,
    table: SimTable,
    channel: Channel,
    span: float,
    size: float,
    tolerance: float,
    scale_error: float | None,
) -> SensorFlaws:
    """`size` is its reading at yield. An actuator's feedback has a `tolerance` and a chosen `scale_error`."""
    key, own = f"channels.{channel.name}", table.channels.get(channel.name, SimChannelTable())
    noise = stated_size(own.noise, channel.dimension, file, f"{key}.noise")
    hum = stated_size(own.hum, channel.dimension, file, f"{key}.hum")
    resolution = stated_size(own.resolution, channel.dimension, file, f"{key}.resolution")
    with blaming(file, f"sim.{key}.drift"):
        drift = None if own.drift is None else units.parse(own.drift, channel.dimension)
    spike = stated_size(own.spike_size, channel.dimension, file, f"{key}.spike_size")
    spike_size = min(SPIKE_SIZE, SPIKE_AT_YIELD * size / span) if spike is None else spike / span
    if scale_error is None:
        worst = DISAGREEMENT / 2
        scale_error = conditions.choose(f"{key}.scale_error", own.scale_error, 0.0, -worst, worst)
    if resolution is not None:
        digital = resolution > 0
    elif noise is not None:
        digital = noise == 0
    else:
        encoder = channel.dimension == units.LENGTH and conditions.luck(key).random() < DIGITAL_SHARE
        digital = conditions.rough and (channel.signal == "number" or encoder)
    most = min(1.5e-4 * span, size / 100, tolerance / 2)
    if digital:
        resolution = conditions.choose(f"{key}.resolution", resolution, 0.0, most / 5, most)
        return SensorFlaws(scale_error, drift or 0.0, hum or 0.0, own.spikes or 0.0, resolution, spike_size)
    return SensorFlaws(
        scale_error=scale_error,
        drift=conditions.choose(f"{key}.drift", drift, 0.0, -3 * most, 3 * most),
        hum=conditions.choose(f"{key}.hum", hum, 0.0, most / 5, most),
        spikes=spike_share(conditions, table) if own.spikes is None else own.spikes,
        spike_size=spike_size,
    )
