"""A sensor with a scale error, drift, mains hum, spikes, or digital steps."""

import math
from collections.abc import Sequence

from ..flaws import SensorFlaws
from ..mechanics.plant import Plant
from ..transducers import Transducer
from .sensors import Sensor, SensorSetup

#: Noise is drawn anew this many times a second.
SLOTS = 2000
_PRIME = 2**31 - 1


class RoughSensor(Sensor):
    """Its noise and spikes depend on the time, and not on how often any sensor has been read.

    A run with a fault, or a resumed one, therefore meets the same noise as its healthy twin.
    """

    __slots__ = (
        "_drift",
        "_error",
        "_hum",
        "_mains",
        "_normals",
        "_phase",
        "_plant",
        "_repeats",
        "_resolution",
        "_slot",
        "_spike_below",
        "_spike_size",
        "_spiked",
        "_stream",
    )

    def __init__(
        self,
        setup: SensorSetup,
        flaws: SensorFlaws,
        plant: Plant,
        mains: float,
        normals: Sequence[float],
        stream: int,
    ) -> None:
        """`stream` is a random whole number of its own, and `normals` are standard normal values."""
        super().__init__(setup, float)
        self._gain = 1 + flaws.scale_error
        self._drift = flaws.drift / 3600
        self._hum = flaws.hum
        self._resolution = flaws.resolution
        self._spike_below = flaws.spikes * _PRIME
        self._spike_size = flaws.spike_size
        self._plant = plant
        self._normals = normals
        self._stream = stream
        self._mains = math.tau * mains
        self._phase = stream % 360 * math.tau / 360
        self._slot = -1
        self._repeats = 0
        self._spiked = False
        #: All that is added to the present sample.
        self._error = 0.0

    def read(self) -> float:
        now = self._plant.time
        slot = int(now * SLOTS + 0.5)
        self._repeats = self._repeats + 1 if slot == self._slot else 0
        self._slot = slot
        # Squares modulo a prime are evenly spread, and far cheaper than seeding a generator.
        root = self._stream + 48271 * slot + 1000003 * self._repeats
        luck = root * root % _PRIME
        normals = self._normals
        self._error = (
            self._noise * normals[luck % len(normals)]
            + self._hum * math.sin(self._mains * now + self._phase)
            + self._drift * now
        )
        value = self.measure() * self._gain + self._rest
        self._spiked = luck < self._spike_below and not self._spiked
        if self._spiked:
            share = self._spike_size * (0.2 + 0.8 * luck / self._spike_below)
            self._error += self.leap(value, share if luck % 2 else -share)
        signal = self._shown(value)
        for fault in self.faults:
            signal = fault(signal)
        return signal

    def showing(self, value: float) -> Transducer:
        return lambda _: self._shown(value)

    def _shown(self, value: float) -> float:
        value += self._error
        if self._resolution:
            value = round(value / self._resolution) * self._resolution
        return self.signal(value)
