"""`labctl drivers`: each installed driver, its settings, and the evidence for it."""

import json
import textwrap
from typing import Annotated, Any, get_args

from typer import Argument

from labctl.cli.options import Json, print_json
from labctl.errors import InputError, quoted, suggest


def drivers_command(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="Show this driver only.")] = None,
    as_json: Json = False,
) -> None:
    """List the instrument drivers and their settings.

    It also says how each driver was tested.
    """
    from labctl.rig import plugins

    groups = {"instrument": plugins.INSTRUMENTS, "actuator": plugins.ACTUATORS}
    names = sorted({known for group in groups.values() for known in plugins.installed(group)})
    if name is not None and name not in names:
        raise InputError(f"there is no driver {quoted(name)}; {suggest(name, names)}")
    drivers = []
    for each in names if name is None else [name]:
        entry: dict[str, Any] = {"name": each, "verified": "", "kinds": [], "settings": []}
        for kind, group in groups.items():
            if each in plugins.installed(group):
                entry["kinds"].append(kind)
                try:
                    entry |= _describe(plugins.load(group, each), kind, entry)
                except Exception as error:  # a lab's broken plug-in must not hide the others
                    entry["verified"] = f"Unknown, because the driver cannot be loaded: {error}"
        drivers.append(entry)
    if as_json:
        print_json(drivers)
        return
    for entry in drivers:
        _show(entry)
    print("None of labctl's own drivers has been tested on a real instrument.")
    print("Try a new rig without a specimen first.")


def _describe(driver: Any, kind: str, entry: dict[str, Any]) -> dict[str, Any]:
    found = {"verified": driver.verified, "settings": entry["settings"] + _settings(driver.Settings, kind)}
    if kind == "instrument":
        period = driver.default_period
        found["scan"] = (
            "load-points" if period is None else f"{period:g} s" if period else "every control tick"
        )
    return found


def _settings(model: Any, kind: str, prefix: str = "") -> list[dict[str, Any]]:
    rows = []
    for key, field in model.model_fields.items():
        name, required = prefix + (field.alias or key), field.is_required()
        default = None if required else _typed(field.get_default(call_default_factory=True), field.metadata)
        rows.append(
            {
                "name": name,
                "of": kind,
                "required": required,
                "default": default,
                "description": field.description or "",
            }
        )
        options = get_args(field.annotation)
        for inner in (field.annotation, *options):
            if hasattr(inner, "model_fields") and prefix.count(".") < 4:
                rows += _settings(inner, kind, f"{name}.NAME." if options[:1] == (str,) else f"{name}.")
    return rows


def _typed(value: Any, metadata: list[Any]) -> str | None:
    """A default as a rig file would spell it, with its unit; None where there is nothing to show."""
    from labctl import units

    if value is None or value in ({}, [], ()):
        return None
    for item in metadata:  # `schema.measured` leaves the dimension here
        dimension = getattr(getattr(item, "func", None), "keywords", {}).get("dimension")
        if dimension not in (None, units.NONE):
            return f'"{units.show(value, units.standard_unit(dimension))}"'
    return json.dumps(value, default=str)


def _show(entry: dict[str, Any]) -> None:
    def wrapped(head: str, text: str) -> None:
        print(textwrap.fill(text, 110, initial_indent=head, subsequent_indent=" " * len(head)) or head)

    scan = f"; scan: {entry['scan']}" if "scan" in entry else ""
    print(f"{entry['name']} ({' and '.join(entry['kinds'])}{scan})")
    wrapped("  Verified against: ", entry["verified"])
    width = max((len(row["name"]) for row in entry["settings"]), default=0)
    for row in entry["settings"]:
        notes = [f"in its {row['of']}"] if len(entry["kinds"]) > 1 else []
        notes += ["required"] if row["required"] else [f"default {row['default']}"] if row["default"] else []
        wrapped(
            f"  {row['name']:{width}}  ", row["description"] + (f" ({', '.join(notes)})" if notes else "")
        )
    print()
