"""Reads a protocol file. What depends on the rig is checked later, by `plan`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

from labctl import units
from labctl.dynamics.columns import Columns
from labctl.errors import InputError, quoted, suggest
from labctl.files import blaming, parse_toml, read_text
from labctl.schema import Settings, UnknownKey, validate
from labctl.sequence import tables
from labctl.sequence.cycles import Cycles
from labctl.sequence.hybrid_steps import EarthquakeStep, EarthquakeTable, OpenSeesStep, OpenSeesTable
from labctl.sequence.parameters import Parameters
from labctl.sequence.scope import Leg, YieldRule
from labctl.sequence.step_data import configure_from_file
from labctl.sequence.steps import Points, Ramp, Step, Still, check_alike
from labctl.sequence.tables import Defaults, ProtocolTable, YieldTable

MAX_AMENDMENTS = 200
_KINDS: dict[str, type[Settings]] = {
    "amplitude": tables.CyclesTable,
    "to": tables.RampTable,
    "peaks": tables.PeaksTable,
    "history": tables.HistoryTable,
    "dwell": tables.DwellTable,
    "pause": tables.PauseTable,
    "axial": tables.AxialStepTable,
    "earthquake": EarthquakeTable,
    "opensees": OpenSeesTable,
}
_YIELD_SETTINGS = [f"yield.{key}" for key in YieldTable.model_fields if key != "parameter"]


@dataclass(frozen=True)
class Origin:
    """All that a protocol is built from. A record keeps it, and so can build the protocol again."""

    file: str
    text: str
    #: `--set` and `ctl set`.
    settings: Mapping[str, str] = field(default_factory=dict)
    #: What a specimen file predicts. They fill only what the protocol leaves open.
    suggested: Mapping[str, str] = field(default_factory=dict)
    #: The columns of each data file that it names.
    data: Mapping[str, Columns] = field(default_factory=dict)
    #: The text of each amendment. Its steps are appended, and the cursor jumps to them.
    amendments: Sequence[str] = ()
    #: How many amendments there were when `rate` was last set. A later one may state its own.
    rated: int = 0

    def with_setting(self, name: str, value: str) -> "Origin":
        rated = len(self.amendments) if name == "rate" else self.rated
        return replace(self, settings={**self.settings, name: value}, rated=rated)

    def changes(self) -> dict[str, Any]:
        """The fields that may change during a test."""
        return {"settings": dict(self.settings), "amendments": list(self.amendments), "rated": self.rated}


class Protocol:
    """A checked protocol, with its parameters set."""

    def __init__(self, origin: Origin, folder: Path | None = None) -> None:
        """`folder` is where data files that `origin` does not yet hold may be read."""
        self._folder, self._data, self.origin = folder, dict(origin.data), origin
        self.file = origin.file
        table = validate(ProtocolTable, parse_toml(origin.text, self.file), self.file)
        self.name = table.name or Path(self.file).stem
        self.follows, self.verified, self.axial = table.follows, table.verified, table.axial
        declared = dict(table.parameters)
        parts = [(self.file, table)]
        for number, text in enumerate(origin.amendments, 1):
            name = f"amendment {number}"
            parts.append((name, validate(ProtocolTable, parse_toml(text, name), name)))
            _check_amendment(parts[-1][1], table, declared, name)
            declared |= parts[-1][1].parameters
        finding = self._finding(table)
        left_open = {
            k: v for k, v in origin.suggested.items() if k not in declared or declared[k].value is None
        }
        if "strength" not in left_open or "strength" in origin.settings:
            left_open.pop("negative_strength", None)  # one strength of the user's stands for both
        self.parameters = Parameters(declared, {**left_open, **origin.settings}, self.file)
        self.declared = list(declared)
        known = [*self.parameters.all, "rate", *(_YIELD_SETTINGS if finding else ())]
        for name in origin.settings:
            if name not in known:
                raise InputError(
                    f"set {quoted(name)}: {self.file} has no such parameter; {suggest(name, known)}"
                )
        self.rule = None if finding is None else self._rule(finding)
        self.steps: list[Step] = []
        #: Each step's keys as typed, with those that the top of an amendment gives it.
        self.typed_steps: list[dict[str, Any]] = []
        #: The index after the last step of the file, and of each amendment.
        self.ends: list[int] = []
        for name, part in parts:
            above = {} if part is table else _defaults(origin.amendments[len(self.ends) - 1], name)
            for number, keys in enumerate(part.steps, 1):
                still = keys.keys() & {"dwell", "pause", "axial"}
                self.typed_steps.append(keys if still else above | keys)
                self.steps.append(
                    self._step(keys, name, f"steps[{number}]", [(self.file, table), (name, part)])
                )
            self.ends.append(len(self.steps))
        self.origin = replace(origin, data=self._data)

    def with_setting(self, name: str, value: str) -> "Protocol":
        return Protocol(self.origin.with_setting(name, value))

    def with_amendment(self, text: str) -> "Protocol":
        if len(self.origin.amendments) >= MAX_AMENDMENTS:
            raise InputError(f"a run takes at most {MAX_AMENDMENTS} amendments")
        amended = Protocol(replace(self.origin, amendments=(*self.origin.amendments, text)))
        stated = parse_toml(text, "the amendment").get("parameters", {})
        given = {**self.origin.suggested, **self.origin.settings}
        for name in sorted(stated.keys() - set(self.declared)):
            place = f"the amendment: parameters.{name}"
            if name in given and stated[name] != given[name]:
                raise InputError(f"{place}: is set to {given[name]}; change it with ctl set")
            in_axial = any(name in re.findall(r"\w+", table.force) for table in self.axial)
            if in_axial and name not in self.parameters.all:
                raise InputError(f"{place}: would hide the channel that the axial load follows; rename it")
        return amended

    def _finding(self, table: ProtocolTable) -> YieldTable | None:
        if table.finding is None:
            return None
        if table.finding.parameter not in table.parameters:
            name = table.finding.parameter
            raise InputError(
                f'{self.file}: yield.parameter: declare it under [parameters]: {name} = {{ unit = "mm" }}'
            )
        finding = table.finding
        for name, value in self.origin.settings.items():
            if name in _YIELD_SETTINGS:
                key = name.removeprefix("yield.")
                typed = [part.strip() for part in value.split(",")] if key == "gauge" else value
                checked = getattr(validate(YieldTable, {key: typed}, "set", "yield"), key)
                finding = finding.model_copy(update={key: checked})
        return finding

    def _rule(self, finding: YieldTable) -> YieldRule:
        lacking = {"gauge": not finding.gauge, "three-quarters": not self.parameters.is_set("strength")}
        method = next((method for method in finding.method if not lacking.get(method)), None)
        if method is None and not self.parameters.is_set(finding.parameter):
            if finding.method[0] == "three-quarters":
                raise self.parameters.missing("strength", f"{self.file}: yield.method")
            raise InputError(f"{self.file}: yield.gauge: is missing; name the gauge that marks yield")
        dimension = self.parameters.all[finding.parameter].dimension
        text = finding.estimate or (
            self.origin.suggested.get("yield.estimate") if dimension == units.LENGTH else None
        )
        estimate = None
        if text is not None:
            amount = self.parameters.amount(text, f"{self.file}: yield.estimate", dimension)
            values = self.parameters.values({})
            estimate = amount.expression(values) if amount.expression.names <= values.keys() else 0.0
            if not estimate > 0:
                raise InputError(f"{amount.place}: {quoted(text)} should be known, and greater than 0")
        directions = finding.directions or ("average" if method == "three-quarters" else "first")
        return YieldRule(
            finding.parameter, method or "curve", tuple(finding.gauge), directions, estimate, finding.bound
        )

    def _fetch(self, name: str, is_motion: bool = False) -> Columns:
        if name not in self._data:
            if self._folder is None:
                remedy = "use a motion that the protocol has" if is_motion else "list the peaks in the step"
                raise InputError(f"{quoted(name)} cannot be read during a test; {remedy}")
            from labctl.dynamics.motion_files import read_motion
            from labctl.sheets import read_numbers

            read = read_motion if is_motion else read_numbers
            columns = read(self._folder / name)
            self._data[name] = [{"name": c.name, "unit": c.unit, "values": list(c.values)} for c in columns]
        return self._data[name]

    def _step(
        self, keys: dict[str, Any], file: str, key: str, above: list[tuple[str, ProtocolTable]]
    ) -> Step:
        place, parameters = f"{file}: {key}", self.parameters
        table = validate(_kind(keys, place), keys, file, key)
        options, places = {}, {}
        for name, layer in [*above, (place, table)]:
            for option in layer.model_fields_set & Defaults.model_fields.keys():
                options[option] = getattr(layer, option)
                places[option] = f"{name}{'.' if layer is table else ': '}{option}"
        stated_later = len(self.ends) > self.origin.rated and places.get("rate", "").startswith(file)
        if "rate" in self.origin.settings and not stated_later:
            options["rate"], places["rate"] = self.origin.settings["rate"], "set rate"
        shared = (place, Defaults().model_copy(update=options), parameters, places)
        if isinstance(table, tables.DwellTable):
            return Still(*shared, Leg("dwell"), table.dwell)
        if isinstance(table, tables.PauseTable):
            return Still(*shared, Leg("pause", text=table.pause))
        if isinstance(table, tables.AxialStepTable):
            if not self.axial:
                raise InputError(f"{place}.axial: the protocol has no [axial] table; add one with its force")
            return Still(*shared, Leg("axial", text=table.axial))
        if isinstance(table, EarthquakeTable):
            earthquake = EarthquakeStep(*shared, table)
            earthquake.configure(table, partial(self._fetch, is_motion=True))
            return earthquake
        if isinstance(table, OpenSeesTable):
            served = OpenSeesStep(*shared, table)
            served.configure(table)
            return served
        if isinstance(table, tables.CyclesTable):
            cycles = Cycles(*shared)
            cycles.configure(table, parameters)
            return cycles
        if isinstance(table, tables.RampTable):
            ramp = Ramp(*shared)
            ramp.configure(table.to, table.axis, parameters)
            return ramp
        points = Points(*shared)
        if isinstance(table, tables.HistoryTable):
            configure_from_file(points, "history", table.history, table.axis, parameters, self._fetch)
            if not {"load_points", "at_peaks"} & table.model_fields_set:
                points.run_through()
            return points
        assert isinstance(table, tables.PeaksTable)
        if isinstance(table.peaks, list) and table.peaks:
            amounts = [
                parameters.amount(text, f"{place}.peaks[{n}]") for n, text in enumerate(table.peaks, 1)
            ]
            check_alike(amounts)
            points.configure({table.axis: ()}, amounts[0], amounts=amounts)
        else:
            keys = {"file": table.peaks} if isinstance(table.peaks, str) else table.peaks
            data = validate(tables.DataTable, keys, file, f"{key}.peaks")
            configure_from_file(points, "peaks", data, table.axis, parameters, self._fetch)
        return points


def _defaults(text: str, file: str) -> dict[str, Any]:
    return {key: value for key, value in parse_toml(text, file).items() if key in Defaults.model_fields}


def _kind(keys: Mapping[str, Any], place: str) -> type[Settings]:
    kinds = [kind for kind in _KINDS if kind in keys]
    if len(kinds) == 1:
        return _KINDS[kinds[0]]
    known = {name for table in _KINDS.values() for name in table.model_fields}
    for name in keys:
        if name not in known:
            raise InputError(f"{place}.{name[:80]}: {UnknownKey(name, sorted(known))}")
    fault = f"has {' and '.join(kinds)}" if kinds else "says nothing to do"
    raise InputError(f"{place}: {fault}; give each step one of {', '.join(_KINDS)}")


def _check_amendment(
    amendment: ProtocolTable, base: ProtocolTable, declared: Mapping[str, tables.ParameterTable], file: str
) -> None:
    """An amendment may be an edited copy of the protocol, but changes only steps."""
    for name, parameter in amendment.parameters.items():
        if declared.get(name, parameter) != parameter:
            raise InputError(
                f"{file}: parameters.{name}: differs from the protocol's; change it with ctl set"
            )
    for key, own, old in (("yield", amendment.finding, base.finding), ("axial", amendment.axial, base.axial)):
        if own and own != old:
            raise InputError(
                f"{file}: {key}: differs from the protocol's; change its parameters with ctl set"
            )


def library() -> dict[str, str]:
    """The text of each protocol that comes with labctl, by name."""
    items = sorted(files("labctl.protocols").iterdir(), key=lambda item: item.name)
    return {
        i.name.removesuffix(".toml"): i.read_text(encoding="utf-8") for i in items if i.name.endswith(".toml")
    }


def suggestions(predicted: Mapping[str, float] | None) -> dict[str, str]:
    """What a protocol takes from a specimen file's figures, which are in SI."""
    wanted = {
        "height": ("height", "mm"),
        "strength": ("yield_force", "kN"),
        "negative_strength": ("negative_yield_force", "kN"),
        "yield.estimate": ("yield_displacement", "mm"),
    }
    known = predicted or {}
    return {name: units.show(known[key], unit, 7) for name, (key, unit) in wanted.items() if key in known}


def load_protocol(source: str | Path, settings: Mapping[str, str] | None = None) -> Protocol:
    """Read a protocol file, or take one from the library by name. `settings` are as for `--set`."""
    return read_protocol(source, settings or {}, None)


def read_protocol(
    source: str | Path, settings: Mapping[str, str], predicted: Mapping[str, float] | None
) -> Protocol:
    path, name = Path(source), str(source)
    if path.is_file() or path.suffix == ".toml" or len(path.parts) != 1:
        text = read_text(path)
    else:
        with blaming(name):
            if (text := library().get(name.lower(), "")) == "":
                raise InputError(f"is not a file, and is not in the library; {suggest(name, library())}")
    return Protocol(Origin(name, text, dict(settings), suggestions(predicted)), path.parent)
