"""Reads a rig file and checks it as a whole. No instrument is opened."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from re import findall
from typing import Any, cast

from labctl import units
from labctl.clock import VirtualClock
from labctl.errors import InputError, quoted, suggest
from labctl.expression import parse_expression
from labctl.files import blaming, parse_toml, read_text
from labctl.rig import plugins
from labctl.rig.actuators import build_actuator, build_axes, named_channel
from labctl.rig.cameras import build_camera
from labctl.rig.channels import check_unit, input_of, read_range, split_reference
from labctl.rig.driver_sources import DriverSources, address_of, check_record_only
from labctl.rig.interfaces import (
    ActuatorSetup,
    Input,
    Instrument,
    Link,
    LinkSpec,
    OutputRange,
    Outputs,
    Setup,
    Wiring,
)
from labctl.rig.model import ActuatorSpec, Channel, Derived, InstrumentSpec, Limit, Rig, Safety
from labctl.rig.monitoring import build_monitoring
from labctl.rig.tables import MAX_CHANNELS, InstrumentTable, RigTable
from labctl.schema import validate, validate_rest

MAX_DERIVED_DEPTH = 32
#: Readings a second from one instrument.
MAX_READINGS = 2e6
#: A name that is neither a function nor the unit of a number.
_OPERAND = r"(?<![\w.])(?<![0-9.] )[^\W\d]\w*(?!\w| *\()"


def load_rig(path: str | Path) -> Rig:
    """Read and check a rig file. Raises `InputError`, naming file, key and remedy."""
    path = Path(path)
    text = read_text(path)
    sheet_name = parse_toml(text, str(path)).get("channel_sheet")
    sheet: Sequence[dict[str, Any]] = ()
    if isinstance(sheet_name, str):
        from labctl.rig.channel_sheet import read_channel_sheet

        with blaming(path, "channel_sheet"):
            sheet = read_channel_sheet(path.parent / sheet_name)
    return parse_rig(text, str(path), sheet)


def parse_rig(
    text: str,
    file: str = "rig.toml",
    sheet: Sequence[dict[str, Any]] = (),
    recorded_units: Mapping[str, str] | None = None,
) -> Rig:
    """Check a rig file's text. `sheet` holds further channels: their keys, and `name`.

    `recorded_units` are a record's, by channel. They stand in for a source that stated them at its start.
    """
    table = validate(RigTable, parse_toml(text, file), file)
    channels = _channels(table, sheet, file, recorded_units or {})
    derived = _derived(table, channels, file)
    dimensions = {name: item.dimension for name, item in (channels | derived).items()}
    actuators = {name: build_actuator(name, item, channels, file) for name, item in table.actuators.items()}
    safety = _safety(table, dimensions, file)
    for name in channels.keys() & {safety.interlock, table.monitor.trigger}:
        channels[name] = replace(channels[name], zero=False)
    rig = Rig(
        name=table.name or Path(file).stem,
        file=file,
        text=text,
        sheet=tuple(sheet),
        control_rate=table.control_rate,
        instruments=_instruments(table, channels, actuators, safety, file),
        actuators=actuators,
        axes=build_axes(table.axes, actuators, dimensions, file),
        channels=channels,
        derived=derived,
        limits=_limits(table, dimensions, file),
        safety=safety,
        cameras={name: build_camera(name, item, file) for name, item in table.cameras.items()},
        sim=table.sim,
    )
    rig = replace(rig, monitoring=build_monitoring(table.monitor, dimensions, rig.loop_channels()[0], file))
    check_record_only(rig)
    _check_timing(rig)
    _check_lines(rig)
    return replace(rig, actuators={name: _fitted(rig, spec) for name, spec in actuators.items()})


def _channels(
    table: RigTable, sheet: Sequence[dict[str, Any]], file: str, recorded_units: Mapping[str, str]
) -> dict[str, Channel]:
    sources = DriverSources(table.instruments, [*table.channels.values(), *sheet], file, recorded_units)
    channels = {
        name: sources.channel(name, keys, file, f"channels.{name}") for name, keys in table.channels.items()
    }
    for row in sheet:
        name, keys = row["name"], {key: value for key, value in row.items() if key != "name"}
        if name in channels:
            raise InputError(f'{table.channel_sheet}: "{name}" is the name of two channels; rename one')
        channels[name] = sources.channel(name, keys, str(table.channel_sheet), name)
    if not 0 < len(channels) <= MAX_CHANNELS:
        raise InputError(f"{file}: channels: found {len(channels)}; a rig has 1 to {MAX_CHANNELS}")
    if "time" in channels or "time" in table.derived:
        raise InputError(f'{file}: "time" is the name of the time column; give the channel another name')
    return channels


def _derived(table: RigTable, channels: Mapping[str, Channel], file: str) -> dict[str, Derived]:
    uses = {
        name: [word for word in findall(_OPERAND, item.expression[:1000]) if word in table.derived]
        for name, item in table.derived.items()
    }
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        raise InputError(f"{file}: derived: {' uses '.join(error.args[1])}; break the circle") from None
    known = {name: channel.dimension for name, channel in channels.items()}
    derived: dict[str, Derived] = {}
    depth: dict[str, int] = {}
    for name in order:
        with blaming(file, f"derived.{name}"):
            if name in channels:
                raise InputError("a measured channel has this name too; rename one")
            depth[name] = 1 + max((depth[other] for other in uses[name]), default=0)
            if depth[name] > MAX_DERIVED_DEPTH:
                raise InputError(f"depends on a chain of more than {MAX_DERIVED_DEPTH} derived channels")
            expression = parse_expression(table.derived[name].expression, known)
            if not expression.names:
                raise InputError(f"{quoted(expression.text)} uses no channel; name at least one")
            used: list[Channel | Derived] = [channels.get(n) or derived[n] for n in sorted(expression.names)]
            unit = check_unit(table.derived[name].unit, expression.dimension)
        if unit is None:
            unit = expression.default_unit([item.unit for item in used])
        sources = frozenset().union(*(i.sources if isinstance(i, Derived) else {i.name} for i in used))
        derived[name] = Derived(name, expression, expression.dimension, unit, sources)
        known[name] = expression.dimension
    return derived


def _limits(table: RigTable, dimensions: Mapping[str, units.Dimension], file: str) -> tuple[Limit, ...]:
    limits = []
    for number, item in enumerate(table.limits, 1):
        with blaming(file, f"limits[{number}].channel"):
            named_channel(item.channel, dimensions)
        with blaming(file, f"limits[{number}].range"):
            low, high = read_range(item.range, dimensions[item.channel])
        limits.append(Limit(item.channel, low, high, item.action, item.debounce))
    return tuple(limits)


def _safety(table: RigTable, dimensions: Mapping[str, units.Dimension], file: str) -> Safety:
    safety, level = table.safety, 0.5
    if safety.interlock is not None:
        with blaming(file, "safety.interlock"):
            named_channel(safety.interlock, dimensions)
        with blaming(file, "safety.interlock_level"):
            dimension = dimensions[safety.interlock]
            if safety.interlock_level is not None:
                level = units.parse(safety.interlock_level, dimension)
            elif dimension != units.NONE:
                raise InputError(
                    f"is missing; give the reading above which it is safe to move: {units.example(dimension)}"
                )
    return Safety(safety.interlock, level, safety.heartbeat, safety.heartbeat_timeout, safety.load_drop)


def _instruments(
    table: RigTable,
    channels: Mapping[str, Channel],
    actuators: Mapping[str, ActuatorSpec],
    safety: Safety,
    file: str,
) -> dict[str, InstrumentSpec]:
    inputs: dict[str, dict[str, Input]] = {name: {} for name in table.instruments}
    outputs: dict[str, list[str]] = {name: [] for name in table.instruments}

    def locate(reference: str) -> tuple[str, str]:
        instrument, port = split_reference(reference)
        if instrument not in inputs:
            raise InputError(f"there is no instrument {quoted(instrument)}; {suggest(instrument, inputs)}")
        return instrument, port

    def claim(references: Iterable[str]) -> None:
        for instrument, port in map(locate, references):
            if port in outputs[instrument]:
                raise InputError(
                    f"the output {instrument}.{port} is used twice; give each use its own output"
                )
            outputs[instrument].append(port)

    for name, channel in channels.items():
        with blaming(file, f"channels.{name}.input"):
            instrument, port = locate(f"{channel.instrument}.{channel.port}")
            if port in inputs[instrument]:
                raise InputError(
                    f"{instrument}.{port} feeds two channels; "
                    "correct one of the inputs, or define the second channel under [derived]"
                )
            inputs[instrument][port] = input_of(channel)
    for name, spec in actuators.items():
        with blaming(file, f"actuators.{name}"):
            driver = spec.driver_class(ActuatorSetup(name, spec.settings, spec.control, cast(Wiring, None)))
            claim(driver.outputs)
            feedback = [channels[n] for n in (spec.displacement, spec.force) if n]
            for instrument, port in map(locate, driver.inputs):
                if any((instrument, port) == (channel.instrument, channel.port) for channel in feedback):
                    raise InputError(
                        f"{instrument}.{port} is its feedback; wire the command to a spare input"
                    )
                inputs[instrument].setdefault(port, Input(port))
    with blaming(file, "safety.heartbeat"):
        claim([safety.heartbeat] if safety.heartbeat else [])
    with blaming(file, "monitor.answer"):
        claim([table.monitor.answer] if table.monitor.answer else [])
    for name, camera in table.cameras.items():
        with blaming(file, f"cameras.{name}.trigger"):
            claim([camera.trigger] if camera.trigger else [])
    return {
        name: _instrument(
            name, item, tuple(inputs[name].values()), tuple(outputs[name]), table.control_rate, file
        )
        for name, item in table.instruments.items()
    }


def _instrument(
    name: str,
    item: InstrumentTable,
    inputs: tuple[Input, ...],
    outputs: tuple[str, ...],
    rate: float,
    file: str,
) -> InstrumentSpec:
    key = f"instruments.{name}"
    with blaming(file, f"{key}.driver"):
        driver = plugins.load(plugins.INSTRUMENTS, item.driver)
    settings = validate_rest(driver.Settings, item, file, key)
    with blaming(file, f"{key}.scan"):
        period = driver.default_period
        if item.scan is not None:
            period = None if item.scan == "load-points" else _period(item.scan)
        stated = None if item.scan is None else period
        if period is not None and not (stated and getattr(driver, "clocked", False)):
            period = max(period, 1 / rate)
        if period is not None and (len(inputs) + 1) / period > MAX_READINGS:
            raise InputError(
                f"gives over the limit of {MAX_READINGS:.0f} readings a second; make the period longer"
            )
    with blaming(file, key):
        if outputs and not hasattr(driver, "write"):
            raise InputError(f"{item.driver} has no outputs, so {outputs[0]} cannot be written")
        address = address_of(item, driver, file)
        spec = InstrumentSpec(name, item.driver, driver, address, period, settings, inputs, outputs, stated)
        if inputs or outputs:
            _unconnected(spec)  # the driver checks its ports as it is constructed
    return spec


def _period(text: str) -> float:
    try:
        period = units.parse(text, units.TIME)
    except InputError as error:
        raise InputError(f'{error}, or "load-points"') from None
    if not 0 < period <= 86400:
        raise InputError(f"{quoted(text)} is out of range; write a period above 0, up to a day")
    return period


def _offline(spec: LinkSpec) -> Link:
    raise InputError(f"its driver opened {spec.address} while being constructed; it must wait for open()")


class _Ranges:
    """As much of `Wiring` as can be had with nothing connected."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig

    def output_range(self, reference: str) -> OutputRange:
        instrument, port = split_reference(reference)
        return cast(Outputs, _unconnected(self._rig.instruments[instrument])).output_range(port)


def _unconnected(spec: InstrumentSpec) -> Instrument:
    return spec.driver_class(
        Setup(
            spec.name,
            spec.address,
            spec.settings,
            spec.inputs,
            spec.outputs,
            spec.period,
            VirtualClock(),
            _offline,
            print,
        )
    )


def _fitted(rig: Rig, spec: ActuatorSpec) -> ActuatorSpec:
    """An actuator can go no further, and come no nearer, than its output allows."""
    with blaming(rig.file, f"actuators.{spec.name}"):
        wiring = cast(Wiring, _Ranges(rig))
        low, high, step = spec.driver_class(
            ActuatorSetup(spec.name, spec.settings, spec.control, wiring)
        ).command_range()
        # Rounding must not carry a command past the end of the output.
        margin = 0.0 if math.isinf(high - low) else 1e-12 * (high - low)
        bounds = max(low + margin, spec.bounds[0]), min(high - margin, spec.bounds[1])
        if bounds[0] >= bounds[1]:
            raise InputError("its output cannot reach any part of its range; check its scale and offset")
    return replace(spec, bounds=bounds, step=step, tolerance=max(spec.tolerance, step))


def _check_lines(rig: Rig) -> None:
    """These lines do not pass the guard, so none may reach an output that can carry a command."""
    lines = {f"cameras.{name}.trigger": camera.trigger for name, camera in rig.cameras.items()}
    for key, line in {
        "safety.heartbeat": rig.safety.heartbeat,
        "monitor.answer": rig.monitoring.answer,
        **lines,
    }.items():
        with blaming(rig.file, key):
            if line and _Ranges(rig).output_range(line) != OutputRange(0.0, 1.0, 1.0):
                raise InputError(f"{quoted(line)} is not a digital line; name one, such as a T7's FIO5")


def _check_timing(rig: Rig) -> None:
    for actuator in rig.actuators.values():
        for key, name in (("displacement", actuator.displacement), ("force", actuator.force)):
            period = rig.period(name) if name else 0.0
            if period is None or period > 1:
                raise InputError(
                    f'{rig.file}: actuators.{actuator.name}.{key}: "{name}" is not read often enough to '
                    "guard an "
                    'actuator; give its instrument a scan of "1 s" or less'
                )
    for actuator in rig.actuators.values():
        readback = getattr(actuator.settings, "readback", None)
        if readback and (rig.instruments[split_reference(readback)[0]].period or math.inf) > 1:
            raise InputError(
                f"{rig.file}: actuators.{actuator.name}.readback: is not read often enough; "
                'give its instrument a scan of "1 s" or less'
            )
    if rig.safety.interlock and rig.period(rig.safety.interlock) is None:
        raise InputError(f"{rig.file}: safety.interlock: is read at load points only; give it a scan period")
