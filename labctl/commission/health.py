"""What a few seconds of a channel at rest say about it."""

import math
from typing import Literal, NamedTuple

import numpy as np

from labctl import units
from labctl.record.samples import Array
from labctl.rig.channels import input_of
from labctl.rig.model import Channel

State = Literal["ok", "missing", "open", "saturated", "bad", "intermittent", "stuck", "drifting"]

#: A bridge further out of balance than this, in V/V, has an arm open or shorted. It is 20 % strain.
OPEN_BRIDGE = 0.1
#: So many equal readings are suspect. A bridge is read finely enough to flicker in fewer.
STUCK_READINGS, STUCK_BRIDGE_READINGS = 20, 4
#: The least change that counts as drift: of a strain, of a bridge in V/V, and of other raw signals.
DRIFT_STRAIN, DRIFT_RATIO = 5e-6, 2.5e-6
DRIFT_RAW = {"voltage": 2e-3, "current": 4e-6, "resistance": 0.01, "number": 0.0}


class ChannelHealth(NamedTuple):
    """In SI. Whatever is not known is NaN."""

    state: State
    detail: str = ""
    readings: int = 0
    #: The mean, its standard error, and the newest reading.
    raw: float = math.nan
    raw_error: float = math.nan
    latest: float = math.nan
    #: The calibrated mean, with no zero but one that the rig file fixes.
    value: float = math.nan
    #: One standard deviation about the trend, and the trend per second; both calibrated.
    noise: float = math.nan
    drift: float = math.nan

    @property
    def usable(self) -> bool:
        return self.state in ("ok", "stuck", "drifting")


def scaled(channel: Channel, raw: float) -> float:
    zero = None if isinstance(channel.zero, bool) else channel.zero
    return float(channel.calibration.converter(zero)(raw))


def _failure(channel: Channel, reason: str) -> State:
    """A converter cannot tell an open input from a large one. No sound bridge fills its range."""
    text = reason.lower()
    if any(word in text for word in ("overload", "saturat", "range")):
        return "open" if channel.calibration.kind == "bridge" and "calibrated" not in text else "saturated"
    return "open" if "open" in text else "bad"


def _is_open(channel: Channel, raw: float) -> bool:
    calibration = channel.calibration
    if calibration.kind != "bridge":
        return False
    if calibration.bridge == "four-wire":
        return not 0.1 < raw / calibration.gauge_resistance < 10
    return abs(raw) > OPEN_BRIDGE * calibration.excitation


def _least_drift(channel: Channel, slope: float) -> float:
    """In raw units. `slope` is the calibration's."""
    if channel.calibration.kind == "bridge":
        return DRIFT_STRAIN / slope
    if "excitation" in channel.typed:
        volts = units.parse(channel.typed["excitation"], units.VOLTAGE)
        return DRIFT_RATIO * volts * units.parse(channel.typed.get("amplifier_gain", 1), units.NONE)
    return DRIFT_RATIO if input_of(channel).signal == "ratio" else DRIFT_RAW[channel.signal]


def assess(channel: Channel, time: Array, raw: Array, reason: str = "", missing: str = "") -> ChannelHealth:
    """`reason` is why its newest reading is bad, and `missing` why its instrument is."""
    if missing or not len(raw):
        return ChannelHealth("missing", missing or "no reading yet")
    good = np.isfinite(raw)
    latest, lost = float(raw[-1]), int((~good).sum())
    if not good[-1] or reason:
        # A reading outside the calibrated range is still worth showing, raw.
        return ChannelHealth(_failure(channel, reason), reason or "not a number", 0, latest, latest=latest)
    time, raw = time[good], raw[good]
    count, mean = len(raw), float(raw.mean())
    if _is_open(channel, latest):
        return ChannelHealth(
            "open",
            "the bridge is far out of balance: a gauge or a lead is open or shorted",
            count,
            latest,
            latest=latest,
        )
    nudge = 1e-6 * (abs(mean) + 1e-3)
    gradient = (scaled(channel, mean + nudge) - scaled(channel, mean)) / nudge
    centred = time - time.mean()
    spread = float(centred @ centred)
    rate = scatter = math.nan
    if count > 2 and spread > 0:
        rate = float(centred @ (raw - mean)) / spread
        scatter = math.sqrt(float(((raw - mean - rate * centred) ** 2).sum()) / (count - 2))
    error = float(raw.std(ddof=1)) / math.sqrt(count) if count > 1 else math.nan
    value = scaled(channel, mean)
    reading = ChannelHealth(
        "ok", "", count, mean, error, latest, value, abs(gradient) * scatter, gradient * rate
    )
    if lost or math.isnan(value):
        detail = f"{lost} of {count + lost} readings were bad" if lost else "it left its calibrated range"
        return reading._replace(state="intermittent", detail=detail)
    enough = STUCK_BRIDGE_READINGS if channel.calibration.kind == "bridge" else STUCK_READINGS
    # A digital line or an encoder is rightly still.
    if channel.signal != "number" and count >= enough and raw.min() == raw.max():
        return reading._replace(state="stuck", detail=f"{count} equal readings; move the sensor to check it")
    change = abs(rate) * float(np.ptp(time))
    # Student's t for the slope, with a bar that is higher where there are few readings.
    significant = count > 3 and abs(rate) * math.sqrt(spread) > (5 + 30 / (count - 2)) * scatter
    if significant and change > max(3 * scatter, _least_drift(channel, abs(gradient)), 1e-9 * abs(mean)):
        return reading._replace(
            state="drifting", detail=f"{show_reading(channel, 60 * reading.drift, 2)} a minute"
        )
    return reading


def display_unit(channel: Channel) -> str:
    return "microstrain" if channel.unit == "strain" else channel.unit


def show_reading(channel: Channel, value: float, digits: int = 4) -> str:
    return units.show(value, display_unit(channel), digits) if math.isfinite(value) else "-"


def show_raw(channel: Channel, raw: float) -> str:
    small = "excitation" in channel.typed and "amplifier_gain" not in channel.typed
    unit = {"voltage": "mV" if small else "V", "current": "mA", "resistance": "ohm"}.get(channel.signal)
    if channel.signal == "number":
        unit = {"ratio": "mV/V", "value": display_unit(channel)}.get(input_of(channel).signal)
    if not math.isfinite(raw):
        return "-"
    return f"{raw / units.unit(unit).factor:.4f} {unit}" if unit else f"{raw:.7g}"
