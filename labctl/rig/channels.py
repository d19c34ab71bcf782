"""One entry of a rig file's `[channels]`: its keys, and the calibration that they describe."""

from collections.abc import Collection
from itertools import pairwise
from typing import Annotated, Any, Literal, cast

from pydantic import Field, StrictBool

from labctl import units
from labctl.errors import InputError, quoted
from labctl.files import blaming
from labctl.rig.calibration import Bridge, Calibration
from labctl.rig.interfaces import Input, InputSignal, Signal
from labctl.rig.model import Channel, Range
from labctl.schema import NotNegative, Number, Positive, Resistance, Settings, Text, Voltage, validate
from labctl.units import NONE, Dimension

RAW: dict[Signal, Dimension] = {
    "voltage": units.VOLTAGE,
    "current": units.CURRENT,
    "resistance": units.RESISTANCE,
    "number": NONE,
}
RAW_UNITS: dict[Signal, str] = {"voltage": "V", "current": "A", "resistance": "ohm", "number": "1"}
CALIBRATION_KEYS = ("scale", "polynomial", "table", "bridge")
_BRIDGE_KEYS = ("gauge_factor", "gauge_resistance", "lead_resistance", "poisson")
_NEEDS_EXCITATION = {
    "scale": 'a scale per mV/V, such as "25 kN/(mV/V)", and an excitation, such as "10 V", go together',
    "bridge": 'a bridge needs an excitation, such as "2 V"; a four-wire gauge takes none',
}


class ChannelTable(Settings):
    input: str
    scale: Text | None = None
    offset: Text | None = None
    polynomial: Annotated[list[Text], Field(min_length=2, max_length=7)] | None = None
    table: Annotated[list[tuple[Text, Text]], Field(min_length=2, max_length=1000)] | None = None
    bridge: Literal[Bridge, "half", "full"] | None = None
    gauge_factor: Annotated[Number, Positive] | None = None
    excitation: Annotated[Voltage, Positive] | None = None
    amplifier_gain: Annotated[Number, Positive] = 1.0
    gauge_resistance: Annotated[Resistance, Positive] = 120.0
    lead_resistance: Annotated[Resistance, NotNegative] = 0.0
    poisson: Annotated[Number, Field(ge=0, le=0.5)] = 0.3
    gain: Number = 1.0
    unit: str | None = None
    zero: StrictBool | Text | None = None
    yield_strain: Annotated[Number, Field(gt=0, lt=0.1)] | None = None
    range: tuple[Text, Text] | None = None


def read_range(pair: tuple[str, str], dimension: Dimension) -> Range:
    low, high = (units.parse(text, dimension) for text in pair)
    if low >= high:
        raise InputError(f"{quoted(pair[0])} is not below {quoted(pair[1])}; write the lower value first")
    return low, high


def split_reference(reference: str) -> tuple[str, str]:
    instrument, _, port = reference.strip().partition(".")
    if not instrument or not port:
        raise InputError(f'{quoted(reference)} is not a port; write instrument.port, such as "io.AIN0"')
    return instrument, port


def build_channel(
    name: str, typed: dict[str, Any], file: str, key: str, gives: Collection[str] = ("ratio", "value")
) -> Channel:
    """Check a channel's keys, which stand at `key` in `file`. `gives` is what its driver declares."""
    table = validate(ChannelTable, typed, file, key)
    kinds = [kind for kind in CALIBRATION_KEYS if getattr(table, kind) is not None]
    if not kinds and "value" in gives and table.unit is not None:
        kinds = ["unit"]
    with blaming(file, key):
        if len(kinds) != 1:
            found = " and ".join(kinds) or "no calibration"
            raise InputError(
                f'has {found}; give one of scale (such as "5 kN/V"), polynomial, table or bridge'
            )
    kind = kinds[0]
    misplaced = {"gain": "cannot be 0"} if table.gain == 0 else {}
    if kind != "bridge":
        misplaced |= {k: "applies to a bridge only; remove it" for k in _BRIDGE_KEYS if k in typed}
    if kind != "scale" and table.offset is not None:
        misplaced["offset"] = "is used only together with scale; remove it"
    if kind in ("polynomial", "table", "unit") and table.excitation is not None:
        misplaced["excitation"] = "is used only with a bridge, or with a scale per mV/V; remove it"
    if table.excitation is None and "amplifier_gain" in typed:
        misplaced["amplifier_gain"] = "needs an excitation too; add one, such as 10 V"
    for wrong, why in misplaced.items():
        raise InputError(f"{file}: {key}.{wrong}: {why}")
    with blaming(file, f"{key}.input"):
        instrument, port = split_reference(table.input)
    with blaming(file, f"{key}.{kind}"):
        if "ratio" not in gives and _is_ratio(table):
            raise InputError(_NEEDS_EXCITATION[kind])
        calibration, signal, own_unit = _BUILDERS[kind](table)
    dimension = units.unit(own_unit).dimension
    with blaming(file, f"{key}.unit"):
        unit = check_unit(table.unit, dimension) or own_unit
    with blaming(file, f"{key}.range"):
        working = read_range(table.range, dimension) if table.range else None
    if table.yield_strain and dimension != NONE:
        raise InputError(f"{file}: {key}.yield_strain: the channel is {units.describe(dimension)}; remove it")
    with blaming(file, f"{key}.zero"):
        zero = units.parse(table.zero, RAW[signal]) if isinstance(table.zero, str) else table.zero
    if zero is None:
        # Zeroing a force would hide a preload, and an offset says that the scale is absolute.
        relative = dimension == units.LENGTH or (dimension == NONE and unit != "1")
        zero = relative and table.offset is None
    return Channel(
        name, instrument, port, signal, calibration, dimension, unit, zero, table.yield_strain, working, typed
    )


def input_of(channel: Channel) -> Input:
    """What a driver is told of a channel. To the rest of labctl, a ratio or a value is a plain number."""
    table = ChannelTable.model_validate(channel.typed)
    signal: InputSignal = channel.signal
    if channel.typed.keys().isdisjoint(CALIBRATION_KEYS):
        signal = "value"
    elif _is_ratio(table):
        signal = "ratio"
    return Input(
        channel.port,
        signal,
        bridge="excitation" in channel.typed and "amplifier_gain" not in channel.typed,
        arms={"quarter": 1, "half": 2}.get(str(table.bridge).partition("-")[0], 4),
        resistance=table.gauge_resistance if table.bridge else None,
        unit=channel.unit,
    )


def _is_per_ratio(scale: str | None) -> bool:
    unit = "" if scale is None else units.quantity(scale).unit
    return unit.replace(" ", "").rstrip(")").lower().endswith("v/v") and unit.count("/") == 2


def _is_ratio(table: ChannelTable) -> bool:
    """Whether the instrument itself must supply the bridge, and give its output in V/V."""
    return table.excitation is None and (
        table.bridge not in (None, "four-wire") or _is_per_ratio(table.scale)
    )


def check_unit(text: str | None, dimension: Dimension) -> str | None:
    if text is not None and units.unit(text).dimension != dimension:
        wanted = units.standard_unit(dimension)
        raise InputError(
            f'{quoted(text)} cannot measure {units.describe(dimension)}; use one such as "{wanted}"'
        )
    return text and units.unit(text).text


def _per_raw(slope: units.Quantity) -> tuple[Signal, str]:
    """From a slope such as `0.6 in/V`: the kind of raw reading, and the unit of the result."""
    head, _, tail = slope.unit.rpartition("/")
    if head and "(" not in slope.unit:
        for signal, raw in RAW.items():
            if raw != NONE and units.unit(tail).dimension == raw:
                return signal, head
    if slope.dimension[3] or slope.dimension[4]:
        raise InputError(
            f'{quoted(slope.unit)} is not per volt, ampere or ohm; write a scale such as "5 kN/V" or "1 V/V"'
        )
    return "number", slope.unit or "1"


def _linear(table: ChannelTable) -> tuple[Calibration, Signal, str]:
    scale = units.quantity(table.scale)
    if scale.value == 0:
        raise InputError("cannot be 0")
    signal: Signal
    if _is_per_ratio(table.scale):
        signal = "voltage" if table.excitation else "number"
        unit = scale.unit.partition("/")[0].strip()
        slope = scale.value / ((table.excitation or 1.0) * table.amplifier_gain)
    elif table.excitation:
        raise InputError(_NEEDS_EXCITATION["scale"])
    else:
        (signal, unit), slope = _per_raw(scale), scale.value
    with blaming("its offset"):
        offset = 0.0 if table.offset is None else units.parse(table.offset, units.unit(unit).dimension)
    return Calibration("polynomial", (offset, slope), gain=table.gain), signal, unit


def _polynomial(table: ChannelTable) -> tuple[Calibration, Signal, str]:
    assert table.polynomial is not None
    signal, unit = _per_raw(units.quantity(table.polynomial[1]))
    dimension = units.unit(unit).dimension
    terms = tuple(
        units.parse(text, units.product(dimension, RAW[signal], -n))
        for n, text in enumerate(table.polynomial)
    )
    if not any(terms[1:]):
        raise InputError("is constant; at least one term after the first must not be 0")
    return Calibration("polynomial", terms, gain=table.gain), signal, unit


def _table(table: ChannelTable) -> tuple[Calibration, Signal, str]:
    assert table.table is not None
    raw, value = (units.quantity(text) for text in table.table[0])
    signal = next((signal for signal, dimension in RAW.items() if dimension == raw.dimension), None)
    if signal is None:
        raise InputError('each row is [raw, value], such as ["2.5 V", "12.5 mm"]')
    points = sorted((units.parse(x, raw.dimension), units.parse(y, value.dimension)) for x, y in table.table)
    steps = [(x1 - x0, y1 - y0) for (x0, y0), (x1, y1) in pairwise(points)]
    if any(dx == 0 or dy * steps[0][1] <= 0 for dx, dy in steps):
        raise InputError(
            "its values must always rise, or always fall, as the raw reading rises; check the rows"
        )
    return Calibration("table", points=tuple(points), gain=table.gain), signal, value.unit or "1"


def _bridge(table: ChannelTable) -> tuple[Calibration, Signal, str]:
    bridge = cast(
        Bridge, {"half": "half-bending", "full": "full-bending"}.get(str(table.bridge), table.bridge)
    )
    if table.gauge_factor is None:
        raise InputError("needs a gauge_factor, such as 2.05")
    if bridge == "four-wire" and table.excitation is not None:
        raise InputError(_NEEDS_EXCITATION["bridge"])
    if table.lead_resistance and not bridge.startswith(("quarter", "half")):
        raise InputError("lead_resistance applies to quarter and half bridges only; remove it")
    calibration = Calibration(
        "bridge",
        bridge=bridge,
        gauge_factor=table.gauge_factor,
        excitation=(table.excitation or 1.0) * table.amplifier_gain,
        gauge_resistance=table.gauge_resistance,
        lead_resistance=table.lead_resistance,
        poisson=table.poisson,
        gain=table.gain,
    )
    if bridge == "four-wire":
        return calibration, "resistance", "strain"
    return calibration, "voltage" if table.excitation else "number", "strain"


def _as_given(table: ChannelTable) -> tuple[Calibration, Signal, str]:
    """The instrument has scaled the value, and its driver gives it in SI."""
    assert table.unit is not None
    return Calibration("polynomial", (0.0, 1.0), gain=table.gain), "number", table.unit


_BUILDERS = {
    "scale": _linear,
    "polynomial": _polynomial,
    "table": _table,
    "bridge": _bridge,
    "unit": _as_given,
}
