"""What is true of one simulated lab: stated in the rig file, drawn from the seed, or kept from before."""

import json
import math
import random
from dataclasses import replace
from typing import Any, TypeVar

from labctl.rig.calibration import Calibration
from labctl.rig.model import Channel, Rig

_Value = TypeVar("_Value")


class Conditions:
    """Owns the figures that describe the lab itself, so that a resumed run meets the same lab.

    `kept` is what `as_text` gave in an earlier part of the run.
    """

    def __init__(self, rough: bool, seed: int, kept: str = "{}") -> None:
        self.rough, self.seed = rough, seed
        self._kept: dict[str, Any] = json.loads(kept)
        #: In SI, by the key under `[sim]` that would have stated it.
        self.drawn: dict[str, float] = {}

    def luck(self, name: str) -> random.Random:
        """Each name has its own stream, so that no draw depends on which others are made."""
        return random.Random(f"{self.seed} {name}")

    def keep(self, name: str, value: _Value) -> _Value:
        """`value`, unless the run began with another. It must be fit for JSON."""
        first: _Value = self._kept.setdefault(name, value)
        return first

    def choose(self, key: str, stated: float | None, ideal: float, low: float, high: float) -> float:
        """What the file states; otherwise `ideal`, or in a rough lab a draw from `low` to `high`."""
        if stated is not None:
            return stated
        if not self.rough:
            return ideal
        share = self.luck(key).random()
        # A size is as likely to be halved as doubled.
        value = low * math.pow(high / low, share) if low > 0 else low + share * (high - low)
        self.drawn[key] = self.keep(key, value)
        return self.drawn[key]

    def true_sensors(self, rig: Rig) -> Rig:
        """The rig with the sensors that the run began with, whatever has been corrected since."""
        return replace(rig, channels={name: self._true_sensor(item) for name, item in rig.channels.items()})

    def _true_sensor(self, channel: Channel) -> Channel:
        supply = {key: text for key, text in channel.typed.items() if key in ("excitation", "amplifier_gain")}
        stated = (channel.calibration.to_json(), channel.range, channel.zero, channel.yield_strain, supply)
        # Another kind of signal or quantity under the same name is another sensor.
        name = f"{channel.name} {channel.signal} {channel.dimension}"
        first = self.keep(name, stated)
        if first is stated:
            return channel
        calibration, ends, zero, yield_strain, supply = first
        return replace(
            channel,
            calibration=Calibration.from_json(calibration),
            range=(ends[0], ends[1]) if ends else None,
            zero=zero,
            yield_strain=yield_strain,
            typed=supply,
        )

    def as_text(self) -> str:
        """One string, since it goes unchanged into every snapshot, and is cheaper to store so."""
        return json.dumps(self._kept, separators=(",", ":"))
