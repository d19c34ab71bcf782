"""Sensors: a measurand, its noise and its transducer, and whatever has gone wrong with them."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from labctl.rig.model import Channel, Range

from ..transducers import Transducer, bridge, reportable, transducer, value_at, working_range
from .measurands import Measurand

#: How many noise values are drawn before they repeat: a prime, so that each sensor meets all of them.
NOISE_DRAWS = 32749
#: The most by which an unstrained bridge is out of balance, in V/V, and after an amplifier, in V.
IMBALANCE, AMPLIFIED_IMBALANCE = 0.0005, 0.2
#: A sensor whose range nothing tells is taken to span this many times its reading at yield.
UNKNOWN_SPAN = 10
VOLTS = (-10.0, 10.0)


def normal_values(seed: int) -> list[float]:
    """Standard normal values, cut at four deviations."""
    values: list[float] = np.random.default_rng(abs(seed)).standard_normal(NOISE_DRAWS).clip(-4, 4).tolist()
    return values


@dataclass(frozen=True)
class SensorSetup:
    """A sensor as it is mounted. Values are in SI; with no channel, they are the signal itself."""

    measure: Callable[[], float]
    noise: float
    #: The values that it can report, where anything tells; and their span, or a guess at it.
    ends: Range | None
    span: float
    signal: Transducer = float
    #: What it reads when there is nothing to measure.
    rest: float = 0.0
    #: The signals that its input can report.
    rails: Range = (-math.inf, math.inf)


def mount(channel: Channel, measurand: Measurand, rails: Range | None, seed: int) -> SensorSetup:
    ends = working_range(channel)
    span = ends[1] - ends[0] if ends else UNKNOWN_SPAN * measurand.size
    rails = rails or (VOLTS if channel.signal == "voltage" else (-math.inf, math.inf))
    signal = _bridge(channel, seed) if channel.calibration.kind == "bridge" else transducer(channel)
    return SensorSetup(measurand.read, measurand.noise, ends, span, signal, _rest(channel, measurand), rails)


def _bridge(channel: Channel, seed: int) -> Transducer:
    """Its imbalance comes from the seed and its name alone."""
    calibration = channel.calibration
    luck = random.Random(f"{seed} {channel.name}").uniform(-1, 1) if channel.zero is True else 0.0
    if not isinstance(channel.zero, bool):
        unstrained = channel.zero
    elif calibration.bridge == "four-wire":
        unstrained = calibration.gauge_resistance * (1 + 4 * IMBALANCE * luck)
    else:
        unstrained = luck * min(IMBALANCE * calibration.excitation, AMPLIFIED_IMBALANCE)
    return bridge(calibration, unstrained)


class Sensor:
    """Gives the signal on one input."""

    __slots__ = ("_draw", "_gain", "_noise", "_rest", "_setup", "faults", "measure", "signal")

    def __init__(self, setup: SensorSetup, draw: Callable[[], float]) -> None:
        self._setup = setup
        self._draw = draw
        self._noise = setup.noise
        self._rest = setup.rest
        self._gain = 1.0
        self.measure = setup.measure
        #: From a value to a signal.
        self.signal = setup.signal
        #: Each turns the signal that there would be into the one that there is.
        self.faults: list[Transducer] = []

    def read(self) -> float:
        signal = self.signal(self.measure() + self._rest + self._noise * self._draw())
        if self.faults:
            for fault in self.faults:
                signal = fault(signal)
        return signal

    def showing(self, value: float) -> Transducer:
        """A fault that shows `value`, with the usual noise, whatever happens."""
        return lambda _: self.signal(value + self._noise * self._draw())

    def _value(self) -> float:
        return self.measure() * self._gain + self._rest

    def stuck(self) -> Transducer:
        return self.showing(self._value())

    def fallen(self) -> Transducer:
        """A sprung core that has lost its target runs out to the far end of its travel."""
        value, own = self._value(), self._setup.ends
        if own is None:
            return self.showing(value + max(abs(value), 10000 * self._noise))
        middle, reach = (own[0] + own[1]) / 2, (own[1] - own[0]) / 2
        return self.showing(middle - math.copysign(0.9 * reach, value - middle))

    def amplified(self, factor: float) -> Transducer:
        """A fault that scales the signal about its value for no load."""
        centre = self.signal(self._rest)
        return lambda signal: centre + factor * (signal - centre)

    def slip(self, share: float) -> None:
        """Shift it in its clamp by a share of its span."""
        self._rest += share * self._setup.span

    def spike(self, share: float) -> None:
        """Throw its next sample out by a share of its span."""

        def once(signal: float) -> float:
            self.faults = [fault for fault in self.faults if fault is not once]
            value = self._value()
            return signal + self.signal(value + self.leap(value, share)) - self.signal(value)

        self.faults.append(once)

    def leap(self, value: float, share: float) -> float:
        """A share of its span; turned round, or made smaller, where it would not fit the range."""
        setup = self._setup
        low, high = setup.ends or (-math.inf, math.inf)
        for scale in (1, -1, 0.5, -0.5, 0.1, -0.1, 0.01, -0.01):
            leap = scale * share * setup.span
            far = value + 1.05 * leap  # room for the noise
            if low < far < high and setup.rails[0] < self.signal(far) < setup.rails[1]:
                return leap
        return 0.0


def _rest(channel: Channel, measurand: Measurand) -> float:
    """What the sensor reads, before zeroing, when there is nothing to measure."""
    if channel.calibration.kind == "bridge" or measurand.role == "position":
        return 0.0
    if not isinstance(channel.zero, bool):
        return value_at(channel, channel.zero)
    if measurand.role == "constant":
        return 0.0
    if measurand.feedback or measurand.role == "force":
        low, high = reportable(channel)
        if low < 0 < high:
            return 0.0
        # A cell that reads one way only is preloaded: a little, or by half where the load reverses freely.
        margin = (high - low) * (0.01 if measurand.feedback else 0.5)
        return low + margin if low >= 0 else high - margin
    low, high = working_range(channel) or (-1.0, 1.0)
    margin = (high - low) / 10 if channel.zero else 0.0
    return 0.0 if low + margin < 0 < high - margin else (low + high) / 2  # it is mounted mid-travel
