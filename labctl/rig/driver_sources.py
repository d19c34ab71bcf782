"""What a rig file must know of its drivers before it builds channels: files, and sources with units."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from labctl.cells import known_unit
from labctl.errors import InputError
from labctl.files import blaming
from labctl.rig import plugins
from labctl.rig.channels import CALIBRATION_KEYS, build_channel
from labctl.rig.model import Channel, Rig
from labctl.rig.tables import InstrumentTable

#: Where a source cannot be asked yet, a name tells what a channel measures. Its driver checks that later.
_UNITS_BY_NAME = {
    r"force|load|kraft|fuerza|carga": "kN",
    r"disp|stroke|position|deflection|lvdt|slip|weg": "mm",
    r"strain|dehnung": "strain",
}


def address_of(item: InstrumentTable, driver: Any, file: str) -> str:
    """An address that is a file lies relative to the rig file."""
    if getattr(driver, "address_is_file", False) and item.address.strip():
        return str(Path(file).parent / item.address.strip())
    return item.address


class DriverSources:
    """Builds each channel as far as its instrument's driver allows."""

    def __init__(
        self,
        instruments: Mapping[str, InstrumentTable],
        channels: list[dict[str, Any]],
        file: str,
        recorded_units: Mapping[str, str],
    ) -> None:
        self._recorded_units = recorded_units
        self._gives: dict[str, tuple[str, ...]] = {}
        self._units: dict[tuple[str, str], str] = {}
        for name, item in instruments.items():
            with blaming(file, f"instruments.{name}.driver"):
                driver = plugins.load(plugins.INSTRUMENTS, item.driver)
            self._gives[name] = getattr(driver, "gives", ())
            ports = [_place(keys)[1] for keys in channels if _place(keys)[0] == name and _lacks_unit(keys)]
            if ports and hasattr(driver, "stated_units"):
                stated = driver.stated_units(address_of(item, driver, file), ports)
                self._units |= {(name, port): unit for port, unit in stated.items()}

    def channel(self, name: str, keys: dict[str, Any], file: str, key: str) -> Channel:
        gives = self._gives.get(_place(keys)[0], ())
        if "value" in gives and _lacks_unit(keys):
            with blaming(file, key):
                keys = keys | {"unit": self._unit(name, *_place(keys))}
        return build_channel(name, keys, file, key, gives)

    def _unit(self, name: str, instrument: str, port: str) -> str:
        if unit := known_unit(self._recorded_units.get(name) or self._units.get((instrument, port), "")):
            return unit.text
        for words in (port, name):
            found = [unit for pattern, unit in _UNITS_BY_NAME.items() if re.search(pattern, words, re.I)]
            if len(found) == 1:
                return found[0]
        raise InputError(
            f"labctl cannot know what it measures before {instrument} is read; "
            'add a unit, such as unit = "mm", '
            'or where the source states none, a scale such as "1 mm"'
        )


def _place(keys: Mapping[str, Any]) -> tuple[str, str]:
    instrument, _, port = str(keys.get("input", "")).strip().partition(".")
    return instrument, port


def _lacks_unit(keys: Mapping[str, Any]) -> bool:
    return keys.keys().isdisjoint(("unit", *CALIBRATION_KEYS))


def require_live(rig: Rig, channel: str) -> None:
    """Refuse a channel that would control or guard, if it rests on a source that may only be recorded."""
    for source in sorted(rig.sources(channel)):
        spec = rig.instruments[rig.channels[source].instrument]
        if spec.record_only:
            raise InputError(
                f'"{source}" comes from {spec.driver}, whose readings arrive late, so it may not control or '
                "guard; measure it with an instrument"
            )


def check_record_only(rig: Rig) -> None:
    uses = {
        "safety.interlock": rig.safety.interlock,
        "monitor.signal": rig.monitoring.signal,
        "monitor.trigger": rig.monitoring.trigger,
    }
    for name, actuator in rig.actuators.items():
        uses[f"actuators.{name}.displacement"] = actuator.displacement
        uses[f"actuators.{name}.force"] = actuator.force
        instrument = (getattr(actuator.settings, "readback", None) or "").strip().partition(".")[0]
        if instrument and rig.instruments[instrument].record_only:
            raise InputError(f"{rig.file}: actuators.{name}.readback: a file cannot read a command back")
    for name, axis in rig.axes.items():
        uses[f"axes.{name}.force"] = axis.force
    for number, limit in enumerate(rig.limits, 1):
        if limit.action != "warn":
            uses[f'limits[{number}] (only action = "warn" may use it)'] = limit.channel
    for key, channel in uses.items():
        if channel is not None:
            with blaming(rig.file, key):
                require_live(rig, channel)
