"""Building blocks for checking users' TOML: a strict base model, and fields that carry units."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from labctl import units
from labctl.errors import InputError, quoted, suggest

MAX_ERRORS = 8


class Settings(BaseModel):
    """A table in a user's file. Unknown keys are errors, and values do not change once read."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, dict) and cls.model_config.get("extra") == "forbid":
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in data:
                if key not in known:
                    raise UnknownKey(key, known)
        return data


class UnknownKey(InputError):
    def __init__(self, key: str, known: Iterable[str]) -> None:
        super().__init__(f"unknown key; {suggest(key, known)}")
        self.key = key


def measured(dimension: units.Dimension) -> BeforeValidator:
    """Makes a `float` field read text such as `"5 mm"` into SI: `Annotated[float, measured(LENGTH)]`."""
    return BeforeValidator(partial(units.parse, dimension=dimension))


def _name(text: str) -> str:
    if not re.fullmatch(r"[^\W\d]\w{0,63}", text):
        raise InputError(f"{quoted(text)} cannot be a name; use letters, digits and _, with a letter first")
    return text


def _whole(value: object) -> object:
    if isinstance(value, bool):
        raise InputError(f"{str(value).lower()} is not a number; write a whole number")
    if isinstance(value, str) and not re.fullmatch(r"\s*-?[0-9]{1,18}\s*", value):
        raise InputError(f"{quoted(value)} is not a whole number")
    return value


def as_list(value: object) -> object:
    """Lets one value stand where a list may."""
    return value if isinstance(value, list) else [value]


Name = Annotated[str, AfterValidator(_name)]
Whole = Annotated[int, BeforeValidator(_whole)]
Positive = Field(gt=0)
NotNegative = Field(ge=0)
#: Text that is parsed later, once its dimension is known. A bare number is kept, to be refused by name.
Text = Annotated[str, BeforeValidator(lambda v: str(v) if type(v) in (int, float) else v)]
Number = Annotated[float, measured(units.NONE)]
Length = Annotated[float, measured(units.LENGTH)]
Force = Annotated[float, measured(units.FORCE)]
Duration = Annotated[float, measured(units.TIME)]
Frequency = Annotated[float, measured(units.FREQUENCY)]
Voltage = Annotated[float, measured(units.VOLTAGE)]
Resistance = Annotated[float, measured(units.RESISTANCE)]

_Model = TypeVar("_Model", bound=BaseModel)
_SHAPES = {
    "dict_type": "should be a table",
    "model_type": "should be a table",
    "list_type": "should be a list, in [ ]",
    "tuple_type": "should be a list, in [ ]",
    "string_type": "should be text, in quotes",
    "bool_type": "should be true or false, without quotes",
    "bool_parsing": "should be true or false, without quotes",
    "int_type": "should be a whole number",
    "int_from_float": "should be a whole number",
    "int_parsing_size": "is too large a number",
}
#: For each kind of range fault: the bound's key in pydantic's report, and the words for it.
_BOUNDS = {
    "greater_than": ("gt", "greater than"),
    "greater_than_equal": ("ge", "at least"),
    "less_than": ("lt", "less than"),
    "less_than_equal": ("le", "at most"),
}


def validate(model: type[_Model], data: object, file: str, key: str = "") -> _Model:
    """Check `data`, which stands at `key` in `file`. A refusal names file, key, fault and remedy."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        lines = [_explain(problem, file, key) for problem in error.errors()[:MAX_ERRORS]]
        raise InputError("\n".join(lines)) from None


def validate_rest(model: type[_Model], table: BaseModel, file: str, key: str) -> _Model:
    """Check the keys that `table` left over against a driver's own `model`."""
    rest = table.model_extra or {}
    own = [field.alias or name for name, field in model.model_fields.items()]
    for name in rest:
        if name not in own and model.model_config.get("extra") == "forbid":
            raise InputError(f"{file}: {key}.{name}: {UnknownKey(name, [*type(table).model_fields, *own])}")
    return validate(model, rest, file, key)


def _fault(problem: Mapping[str, Any]) -> str:
    kind, typed = problem["type"], problem["input"]
    if kind in _SHAPES:
        return _SHAPES[kind]
    if kind == "literal_error" and (choices := re.findall(r"'([^']*)'", problem["ctx"]["expected"])):
        listed = "choose from " + ", ".join(choices)
        nearest = suggest(str(typed), choices)
        return "is not one of the choices; " + (listed if nearest == listed else f"{nearest} ({listed})")
    if kind in _BOUNDS:
        name, words = _BOUNDS[kind]
        return f"should be {words} {_in_unit_of(typed, problem['ctx'][name])}"
    return re.sub(r"^\w+ should", "should", problem["msg"]).replace(" after validation", "")


def _in_unit_of(typed: object, bound: float) -> str:
    """A bound is in SI. It is shown in the unit that the user wrote."""
    if isinstance(typed, str) and bound != 0:
        with suppress(InputError):
            return units.show(bound, units.quantity(typed).unit, 6)
    return f"{bound:.12g}"


def _explain(problem: Mapping[str, Any], file: str, key: str) -> str:
    cause = problem.get("ctx", {}).get("error")
    for part in [*problem["loc"], *([cause.key] if isinstance(cause, UnknownKey) else [])]:
        if part not in ("[key]", "bool"):  # pydantic's own words, which are no keys of the file
            key += f"[{part + 1}]" if isinstance(part, int) else f".{part[:80]}"
    if cause is not None:
        text = str(cause)
    elif problem["type"] == "missing":
        text = "is missing; add it"
    else:
        text = f"{quoted(problem['input'])} {_fault(problem)}"
    return ": ".join(part for part in (file, key.lstrip("."), text) if part)
