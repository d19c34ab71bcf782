"""Reads a study file: the tests of a chapter, and the style of its figures."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, StrictBool, create_model, model_validator

from labctl import schema, units
from labctl.analysis.shares import REMAINDER
from labctl.analysis.yielding import TITLES
from labctl.errors import InputError, quoted
from labctl.files import blaming, parse_toml, read_text
from labctl.report.request import DerivedChannelRequest, EvaluationRequest, PlotRequest, ProfileRequest
from labctl.report.scales import one_of
from labctl.report.settings import EvaluationSettings
from labctl.report.style import FORMATS, Style
from labctl.schema import Length, Name, Text, Whole, as_list

MOST_TESTS = 28
MOST_CHANNELS, MOST_SHARES, MOST_PLOTS = 200, 12, 40
NORMALISATIONS = ("drift", "yield", "peak")
_FLAGS = [item.name for item in fields(EvaluationSettings)]

_Label = Annotated[Text, Field(max_length=200)]
_Texts = Annotated[list[Text], BeforeValidator(as_list)]
_System = Annotated[Literal["si", "us"], BeforeValidator(lambda v: v.lower() if isinstance(v, str) else v)]


class _Table(schema.Settings):
    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        """A key may be written as its flag is, with dashes, and in American spelling."""
        if not isinstance(data, dict):
            return data
        known = [item.alias or name for name, item in cls.model_fields.items()]
        plain = {}
        for key, value in data.items():
            own = key.replace("-", "_").replace("normalize", "normalise")
            if own not in known:
                raise schema.UnknownKey(key, known)
            if own in plain:
                raise InputError(f"{own} is given twice, in two spellings; remove one")
            plain[own] = value
        return plain


def _or_bare(key: str) -> BeforeValidator:
    """Lets `name = "text"` stand for `name = { key = "text" }`."""
    return BeforeValidator(lambda value: value if isinstance(value, dict) else {key: value})


class _Column(_Table):
    column: Text | None = None
    unit: str | None = None


class _Derived(_Table):
    expression: Text
    unit: str | None = None


class _Profile(_Table):
    name: _Label
    channels: Annotated[dict[str, Text], Field(max_length=MOST_CHANNELS)]


class _Plot(_Table):
    x: str
    y: str
    name: _Label | None = None


class _OwnKeys(_Table):
    source: Annotated[str, Field(min_length=1)]
    name: _Label | None = None
    group: _Label | None = None
    columns: dict[Name, Annotated[_Column, _or_bare("column")]] = Field({}, max_length=MOST_CHANNELS)
    derived: dict[Name, Annotated[_Derived, _or_bare("expression")]] = Field({}, max_length=MOST_CHANNELS)
    shares: dict[_Label, Text] = Field({}, max_length=MOST_SHARES)
    profiles: Annotated[list[_Profile], BeforeValidator(as_list)] = Field([], max_length=MOST_PLOTS)
    plots: Annotated[list[_Plot], BeforeValidator(as_list)] = Field([], max_length=MOST_PLOTS)


_KINDS: dict[str, Any] = {
    "despike": StrictBool,
    "units": _System,
    "nominal_strength": _Texts,
    "check": _Texts,
}
_FLAG_KEYS: dict[str, Any] = {name: (_KINDS.get(name, Text) | None, None) for name in _FLAGS}
#: A test takes every flag of `labctl analyze` as a key.
_Test = create_model("_Test", __base__=_OwnKeys, **_FLAG_KEYS)


class _Figures(_Table):
    width: Length = Style.width
    height: Length | None = None
    font: _Label | None = None
    font_size: Text | None = None
    monochrome: StrictBool = False
    method: str | None = Field(default=None, alias="yield")
    labels: dict[str, _Label] = Field(default={})
    formats: _Texts = Field(default=list(FORMATS), min_length=1)
    dpi: Annotated[Whole, Field(ge=72, le=1200)] = 300


class _Comparison(_Table):
    normalise: _Texts = Field(default=[])


class _Study(_Table):
    title: _Label | None = None
    units: _System | None = None
    tests: Annotated[list[dict[str, Any]], BeforeValidator(as_list)]
    figures: _Figures = Field(default_factory=_Figures)
    comparison: _Comparison = Field(default_factory=_Comparison)


@dataclass(frozen=True)
class StudyFile:
    path: Path
    title: str
    tests: list[EvaluationRequest]
    style: Style
    normalise: list[str]


def is_study(path: Path) -> bool:
    return path.suffix.lower() == ".toml" and not path.is_dir()


def read_study(path: Path, flags: EvaluationSettings) -> StudyFile:
    """`flags` are the command line's. They hold for every test, over its own keys."""
    data = parse_toml(read_text(path), str(path))
    if not data.get("tests") and "test" not in data:
        raise InputError(
            f"{path}: tests: is missing, so this is not a study; add [[tests]], with a run or file as its "
            "source"
        )
    study = schema.validate(_Study, data, str(path))
    if len(study.tests) > MOST_TESTS:
        raise InputError(f"{path}: tests: there are {len(study.tests)}; a study takes {MOST_TESTS} at most")
    with blaming(path):
        style = _style(study.figures)
        shared = EvaluationSettings(
            units=study.units, yield_method=one_of("figures.yield", study.figures.method, TITLES)
        )
        normalise = [
            one_of("comparison.normalise", text, NORMALISATIONS) for text in study.comparison.normalise
        ]
    given = {
        name: getattr(flags, name)
        for name in _FLAGS
        if getattr(flags, name) != getattr(EvaluationSettings, name)
    }
    requests = []
    for number, keys in enumerate(study.tests, 1):
        test = schema.validate(_Test, keys, str(path), f"tests[{number}]")
        with in_test(path, number):
            request = _request(test, path.parent, shared)
        requests.append(replace(request, settings=replace(request.settings, **given)))
    return StudyFile(
        path, study.title or path.stem, requests, style, list(dict.fromkeys(filter(None, normalise)))
    )


def as_keys(text: str) -> str:
    """A message about flags, reworded for the keys of a study."""
    flags = "|".join(name.replace("_", "-") for name in _FLAGS)
    return re.sub(rf"(?<![\w\"-])--({flags})(?![\w-])", lambda flag: flag[1].replace("-", "_"), text)


@contextmanager
def in_test(path: Path, number: int) -> Iterator[None]:
    """Name the study, the test and the key in any refusal raised inside."""
    try:
        yield
    except InputError as error:
        text = str(error)
        if own := re.match(r"(source|columns|derived|shares|profiles|plots)[.\[:]", text):
            text = "." + re.sub(r"^(profiles\[\d+\]): (?=channels)", r"\1.", text)
        elif own := re.search(r"(?:^|(?<=: ))--([a-z-]+): ", text):
            text = f".{own[1].replace('-', '_')}: {text[: own.start()]}{text[own.end() :]}"
        else:
            text = f": {text}"
        raise InputError(f"{path}: tests[{number}]{as_keys(text)}") from None


def _file(folder: Path, key: str, text: str) -> Path:
    path = folder / text.replace("\\", "/")
    try:
        found = path.exists()
    except OSError:
        found = False
    if not found:
        raise InputError(f"{key}: there is no {quoted(path)}; write its path from the study file's folder")
    return path


def _request(test: _OwnKeys, folder: Path, shared: EvaluationSettings) -> EvaluationRequest:
    keys = {name: value for name in _FLAGS if (value := getattr(test, name)) is not None}
    for name, value in keys.items():
        if isinstance(value, list):
            keys[name] = tuple(value)
        elif name in ("y_file", "specimen"):
            keys[name] = _file(folder, f"--{name.replace('_', '-')}", value)
    if any(name.strip().lower() == REMAINDER for name in test.shares):
        raise InputError(
            f"shares.{REMAINDER}: labctl calculates the remainder itself; remove it, or choose another name"
        )
    source = _file(folder, "source", test.source)
    if is_study(source):
        raise InputError(f"source: {quoted(test.source)} is not a test; name a run or a data file")
    return EvaluationRequest(
        source=source,
        settings=replace(shared, **keys),
        name=test.name,
        group=test.group or None,
        columns={
            name: DerivedChannelRequest(item.column or name, item.unit) for name, item in test.columns.items()
        },
        derived={
            name: DerivedChannelRequest(item.expression, item.unit) for name, item in test.derived.items()
        },
        shares=test.shares,
        profiles=[_profile(item, number) for number, item in enumerate(test.profiles, 1)],
        plots=[PlotRequest(item.name or f"{item.y} against {item.x}", item.x, item.y) for item in test.plots],
    )


def _profile(table: _Profile, number: int) -> ProfileRequest:
    if len(table.channels) < 2:
        raise InputError(
            f"profiles[{number}].channels: needs at least two channels, each with its position along the "
            "member"
        )
    positions = {}
    for name, text in table.channels.items():
        with blaming(f"profiles[{number}].channels.{name}"):
            positions[name] = units.quantity(text, units.LENGTH)
    return ProfileRequest(table.name, positions)


def _style(table: _Figures) -> Style:
    for key, size in (("width", table.width), ("height", table.height)):
        if size is not None and not 0.04 <= size <= 0.4:
            raise InputError(
                f"figures.{key}: {size * 1000:g} mm cannot be drawn; write a size from 40 mm to 400 mm"
            )
    formats = [one_of("figures.formats", text, FORMATS) or "" for text in table.formats]
    return Style(
        width=table.width,
        height=table.height,
        font=table.font,
        font_size=_font_size(table.font_size) or (8.0 if table.width < 0.12 else 9.0),
        monochrome=table.monochrome,
        labels=table.labels,
        formats=tuple(dict.fromkeys(formats)),
        dpi=table.dpi,
        column_names=False,
    )


def _font_size(text: str | None) -> float | None:
    if text is None:
        return None
    size = re.fullmatch(r"\s*([0-9]+(?:\.[0-9]*)?)\s*(?:pt)?\s*", text)
    if not size or not 4 <= float(size[1]) <= 24:
        raise InputError(
            f'figures.font_size: {quoted(text)} is not a font size; write one from "4 pt" to "24 pt"'
        )
    return float(size[1])
