"""Shunt calibration: a known resistor across a gauge stands in for a known strain."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

from labctl import units
from labctl.commission.health import ChannelHealth
from labctl.commission.sampling import Sampler
from labctl.errors import InputError
from labctl.files import blaming
from labctl.rig.calibration import Calibration
from labctl.rig.channels import input_of
from labctl.rig.model import Channel, Rig

#: Shares of the expected reading: an error that passes, one too large to be the leads', and no response.
AGREES, IMPLAUSIBLE, RESPONDS = 0.005, 0.2, 0.1
#: Seconds of readings on each side of a module's own shunt.
OWN_SECONDS = 1.0

Verdict = Literal["ok", "adjust", "reversed", "wrong", "noisy", "no response", "no reading"]


class Shunted(NamedTuple):
    channel: str
    verdict: Verdict
    advice: str
    expected: float
    measured: float = math.nan
    #: Either of these, written in the rig file, makes the two agree.
    gain: float | None = None
    lead_resistance: float | None = None


def simulated_strain(calibration: Calibration, resistor: float, across_gauge: bool = True) -> float:
    """The strain, tension positive, for which a shunt across one gauge that tension stretches stands.

    For one active gauge it is -Rg/(G (Rg + Rs)). In any bridge of equal arms the shunt gives
    Vr = Rg/(4 Rs + 2 Rg), which the bridge's own formula, with no leads, turns into strain.
    Across the arm beside the gauge, as in a module, Vr has the other sign.
    """
    ideal, gauge = replace(calibration, gain=1.0, lead_resistance=0.0), calibration.gauge_resistance
    if calibration.bridge == "four-wire":
        return -gauge / (calibration.gauge_factor * (gauge + resistor))
    ratio = gauge / (4 * resistor + 2 * gauge) * (1 if across_gauge else -1)
    return float(ideal.converter(0.0)(calibration.excitation * ratio))


def expectations(channels: Sequence[Channel], resistor: str | None, expect: str | None) -> dict[str, float]:
    """What each channel should read with its shunt on."""
    if (resistor is None) == (expect is None):
        raise InputError(
            'give either --resistor, such as "59.88 kohm", for strain gauges, '
            "or --expect with the shunt value from a load cell's certificate"
        )
    expected = {}
    for channel in channels:
        if expect is not None:
            with blaming("--expect", channel.name):
                expected[channel.name] = units.parse(expect, channel.dimension)
                if not expected[channel.name]:
                    raise InputError("the value cannot be 0; give the shunt value from the certificate")
        elif channel.calibration.kind != "bridge":
            raise InputError(
                f"{channel.name} is not a strain gauge, so labctl cannot calculate the effect of a resistor; "
                "give --expect with the shunt value from its certificate"
            )
        else:
            with blaming("--resistor"):
                ohms, gauge = units.parse(resistor, units.RESISTANCE), channel.calibration.gauge_resistance
                if not 10 * gauge <= ohms <= 1e5 * gauge:
                    raise InputError(
                        f"{ohms:g} ohm is not a possible shunt for a gauge of {gauge:g} ohm; "
                        'write a value such as "59.88 kohm"'
                    )
            expected[channel.name] = simulated_strain(channel.calibration, ohms)
    return expected


def has_own_shunt(rig: Rig, name: str) -> bool:
    channel = rig.channels[name]
    driver = rig.instruments[channel.instrument].driver_class
    return hasattr(driver, "shunt") and input_of(channel).signal == "ratio"


def own_shunts(sampler: Sampler, names: Sequence[str], expected: Mapping[str, float]) -> Iterator[Shunted]:
    """Switch each channel's shunt inside its module, in turn. `expected` overrides what the module tells.

    Such a shunt may lie across any arm, so only the size of the change is judged, and not its sign.
    """
    sampler.require(names)
    for name in names:
        channel = sampler.rig.channels[name]
        before = sampler.measure([name], OWN_SECONDS)[name]
        try:
            ohms = sampler.switch_shunt(name, True)
            after = sampler.measure([name], OWN_SECONDS)[name]
        finally:
            sampler.switch_shunt(name, False)
        change = _change(channel, before, after)
        if name in expected:
            wanted = math.copysign(expected[name], change)
        elif ohms is None:
            raise InputError(
                f"{name}: its module does not report the resistance of its shunt; give --resistor too"
            )
        else:
            wanted = simulated_strain(channel.calibration, ohms, across_gauge=change < 0)
        yield judge_shunt(channel, before, after, wanted)


def _change(channel: Channel, before: ChannelHealth, after: ChannelHealth) -> float:
    return float(channel.calibration.converter(before.raw)(after.raw))


def judge_shunt(channel: Channel, before: ChannelHealth, after: ChannelHealth, expected: float) -> Shunted:
    name, calibration = channel.name, channel.calibration
    for reading in (before, after):
        if not reading.usable:
            return Shunted(name, "no reading", f"{reading.state}: {reading.detail}", expected)
    measured = _change(channel, before, after)
    if not abs(measured / expected) >= RESPONDS:
        return Shunted(
            name, "no response", "check the shunt's contact, and the excitation", expected, measured
        )
    backward = measured * expected < 0
    # A bridge is not linear, so swapped leads are undone before the size is compared.
    upright = replace(calibration, gain=-calibration.gain if backward else calibration.gain)
    factor = expected / upright.converter(before.raw)(after.raw)
    if abs(1 / factor - 1) > IMPLAUSIBLE:
        advice = (
            f"it reads {measured / expected:.2f} times the expected value, which is too far off to be "
            "lead resistance; check the resistor, gauge_resistance, "
            "excitation, amplifier_gain and the kind of bridge"
        )
        return Shunted(name, "wrong", advice, expected, measured)
    doubt = 2 * math.hypot(before.raw_error, after.raw_error) / abs(after.raw - before.raw)
    if doubt > 2 * AGREES:
        advice = f"its readings are uncertain by {doubt:.1%}; wait until they are steady, and try again"
        return Shunted(name, "noisy", advice, expected, measured)
    agrees = abs(factor - 1) <= max(AGREES, doubt)
    if agrees and not backward:
        return Shunted(name, "ok", "", expected, measured)
    gain = round(upright.gain * (1.0 if agrees else factor), 4)
    if backward:
        advice = f"if the shunt was on the correct arm, swap the signal leads, or write gain = {gain:g}"
        return Shunted(name, "reversed", advice, expected, measured, gain)
    lead, advice = None, f"write gain = {gain:g}"
    if calibration.kind == "bridge" and calibration.bridge.startswith(("quarter", "half")):
        ohms = (
            calibration.gauge_resistance + calibration.lead_resistance
        ) * factor - calibration.gauge_resistance
        if ohms > 0:
            lead, advice = ohms, f'{advice}, or else lead_resistance = "{ohms:.2f} ohm"'
    return Shunted(name, "adjust", advice, expected, measured, gain, lead)


class ShuntCheck:
    """One shunt, moved from channel to channel. `wait` shows an instruction and returns once it is done."""

    def __init__(
        self, sampler: Sampler, expected: Mapping[str, float], wait: Callable[[str], object]
    ) -> None:
        self._sampler, self._expected, self._wait = sampler, expected, wait
        channels = sampler.rig.channels
        # Neighbours are read too, since a shunt that shows on one of them has found crossed cables.
        instruments = {channels[name].instrument for name in expected}
        self._read = [name for name, channel in channels.items() if channel.instrument in instruments]
        sampler.require(expected)
        wait("With no shunt connected, and the load steady, press Enter.")
        self._rest = sampler.measure(self._read)

    def _responding(self, now: Mapping[str, ChannelHealth], like: str) -> list[str]:
        channels, rest = self._sampler.rig.channels, self._rest
        return [
            name
            for name in self._read
            if channels[name].dimension == channels[like].dimension
            and now[name].usable
            and abs(_change(channels[name], rest[name], now[name]))
            >= RESPONDS * abs(self._expected.get(name, self._expected[like]))
        ]

    def results(self) -> Iterator[Shunted]:
        for name, expected in self._expected.items():
            channel, now = self._sampler.rig.channels[name], self._rest
            if now[name].usable:
                self._wait(
                    f"Connect the shunt to {name} ({channel.instrument}.{channel.port}), and press Enter."
                )
                now = self._sampler.measure(self._read)
            result = judge_shunt(channel, self._rest[name], now[name], expected)
            responding = self._responding(now, name)
            if result.verdict == "no response" and responding:
                advice = f"the shunt shows on {', '.join(responding[:3])} instead; check for swapped cables"
                result = result._replace(advice=advice)
            # Thirty gauges take a while, so those at rest get a newer baseline.
            quiet = [
                other
                for other, reading in now.items()
                if reading.usable and other not in responding and self._alike(other, name)
            ]
            self._rest = self._rest | {other: now[other] for other in quiet if other != name}
            yield result

    def _alike(self, one: str, other: str) -> bool:
        channels = self._sampler.rig.channels
        return channels[one].dimension == channels[other].dimension

    def still_shunted(self) -> list[str]:
        """A shunt that is left on would be zeroed in."""
        self._wait("Take the shunt off, and press Enter.")
        now = self._sampler.measure(self._read)
        return list(dict.fromkeys(name for like in self._expected for name in self._responding(now, like)))
