"""Lists all that a lab's script may rely on: commands, flags, signatures, file keys and JSON keys.

`python tests/surface.py FILE` writes the list. Do that once for each release, and never change an old one.
"""

import contextlib
import inspect
import io
import json
import shutil
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import typer

import labctl
from labctl import cli

FROZEN = Path(__file__).parent / "fixtures" / "format-1"
PUBLIC = {
    "labctl": labctl.__all__,
    "labctl.testing": ["Rehearsal", "check_driver", "expect_transcript", "simulate"],
    "labctl.driver": import_module("labctl.driver").__all__,
    "labctl.analysis": ["analyze", "PDelta"],
    "labctl.analysis.joints": ["shear_strain", "rosette", "split_drift"],
    "labctl.analysis.bars": ["bar_stress", "ramberg_osgood"],
}
#: Only labctl makes these, so their constructors are internal.
MADE_BY_LABCTL = ("Rehearsal", "Result", "Settings")


def commands():
    """For each command: its arguments in order, its flags, and which of them must be given."""
    found = {}
    for name, module in cli.COMMANDS.items():
        app = typer.Typer(add_completion=False)
        app.command(name)(getattr(import_module(f"labctl.cli.{module}"), f"{name}_command"))
        parameters = typer.main.get_command(app).params
        flags = [p for p in parameters if p.opts[0].startswith("-")]
        found[name] = {
            "arguments": [p.required for p in parameters if p not in flags],
            "flags": {flag: not p.is_flag for p in flags for flag in [*p.opts, *p.secondary_opts]},
            "required": [p.opts[0] for p in flags if p.required],
        }
    return found


def _parameters(function):
    def default(parameter):
        if parameter.default is inspect.Parameter.empty:
            return "required"
        return "a function" if callable(parameter.default) else repr(parameter.default)

    return [[p.name, p.kind.name, default(p)] for p in inspect.signature(function).parameters.values()]


def signatures():
    found = {}
    for module, names in PUBLIC.items():
        for name in names:
            item, key = getattr(import_module(module), name), f"{module}.{name}"
            found[key] = []
            if inspect.isfunction(item):
                found[key] = _parameters(item)
            elif inspect.isclass(item):
                data = hasattr(item, "_fields") or hasattr(item, "__dataclass_fields__")
                if data and name not in MADE_BY_LABCTL:
                    found[key] = _parameters(item)
                for method, function in vars(item).items():
                    if inspect.isfunction(function) and not method.startswith("_"):
                        found[f"{key}.{method}"] = _parameters(function)
    return found


def _paths(value, above=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield f"{above}{key}"
            yield from _paths(item, f"{above}{key}.")
    elif isinstance(value, list):
        for item in value:
            yield from _paths(item, above)


def _printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()):
        cli.main([*map(str, words), "--json"])
    return sorted(set(_paths(json.loads(out.getvalue()))))


def json_keys(folder):
    run = shutil.copytree(FROZEN / "run", folder / "run")
    rig, protocol, specimen = (
        FROZEN / "exterior-joint" / f"{role}.toml" for role in ("rig", "protocol", "specimen")
    )
    unattended = ["--speed", "max", "--headless", "--unattended"]
    short = folder / "short.toml"
    short.write_text('rate = "0.4 in/s"\n[[steps]]\namplitude = ["1.5 in", "2 in"]\n', encoding="utf-8")
    found = {
        "status": _printed("status", run),
        "resume": _printed("resume", run, *unattended),
        "run": _printed("run", rig, short, "--sim", "--out", folder / "new", *unattended),
        "analyze": _printed("analyze", folder / "new"),
        "check": _printed("check", rig, protocol, "--sim"),
        "protocol": _printed("protocol", protocol),
        "specimen": _printed("specimen", specimen),
        "drivers": _printed("drivers"),
        "jog": _printed("jog", rig, "0.1 in", "--sim", "--unattended"),
    }
    for place in (run, folder / "new"):
        for event in labctl.read_events(place).itertuples():
            key = f"event {event.kind}"
            found[key] = sorted({*found.get(key, ()), *event.data})
    return found


def file_keys():
    found = {}
    for module in ("labctl.rig.tables", "labctl.sequence.tables"):
        for name, table in vars(import_module(module)).items():
            if name.endswith("Table") and hasattr(table, "model_fields"):
                found[name] = sorted(field.alias or key for key, field in table.model_fields.items())
    return found


def orders():
    """The actions of `labctl ctl`, as its help lists them."""
    lines = import_module("labctl.cli.control").ctl_command.__doc__.partition("\b\n")[2].splitlines()
    return sorted(line.split()[0] for line in lines if line.strip())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        surface = {
            "commands": commands(),
            "orders": orders(),
            "signatures": signatures(),
            "file keys": file_keys(),
            "json keys": json_keys(Path(scratch)),
        }
    lines = (
        f'"{part}": {{\n'
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in items.items())
        + "\n}"
        if isinstance(items, dict)
        else f'"{part}": {json.dumps(items)}'
        for part, items in surface.items()
    )
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
