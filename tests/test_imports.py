"""The layout's rules: which package may import which."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
#: From the bottom up. A package imports only from the layers below its own.
LAYERS = [
    {
        "units",
        "errors",
        "packages",
        "clock",
        "files",
        "schema",
        "expression",
        "gauge_formulas",
        "locks",
        "watched_folders",
        "windows_os",
        "cells",
        "code_pages",
        "sheets",
    },
    {"rig", "laws", "examples"},
    {"dynamics"},
    {"sequence", "record", "analysis", "specimen"},
    {"photos"},
    {"engine", "readers", "fitting"},
    {"live"},
    {"report", "commission"},
    {"web"},
    {"gui"},
    {"api", "driver", "testing"},
    {"cli", "pytest_plugin"},
    {"__main__", "__init__"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def imports(source):
    """The absolute names that a module imports, anywhere in it."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def broken_rules(path, source):
    top, own = path.parts[0], path.parts[1].removesuffix(".py")
    for name in imports(source):
        first, second, *_ = [*name.split("."), ""]
        if first in ("PySide6", "pyqtgraph", "shiboken6") and (top, own) != ("labctl", "gui"):
            yield f"{path} imports Qt"
        elif first in ("pickle", "marshal", "drivers", "sim") or (
            first == "labctl" and second in ("drivers", "sim")
        ):
            yield f"{path} imports {name}"
        elif top == first == "labctl" and second and second != own and LEVEL[second] >= max(LEVEL[own], 1):
            yield f"{path} imports {name}, which is not below it"


def test_the_tree_keeps_the_rules():
    files = [path for folder in ("labctl", "drivers", "sim") for path in (ROOT / folder).rglob("*.py")]
    assert len(files) > 100
    assert [
        text for f in files for text in broken_rules(f.relative_to(ROOT), f.read_text(encoding="utf-8"))
    ] == []


@pytest.mark.parametrize(
    ("path", "line"),
    [
        ("labctl/rig/a.py", "from labctl.engine import loop"),
        ("labctl/record/a.py", "from labctl import sequence"),
        ("labctl/engine/a.py", "def f():\n    import labctl.sim.plant"),
        ("labctl/cli/a.py", "from PySide6 import QtCore"),
        ("sim/a.py", "from labctl.drivers.adam import Adam4017"),
        ("drivers/a.py", "from labctl.drivers import wire"),
    ],
)
def test_a_breach_is_noticed(path, line):
    assert len(list(broken_rules(Path(path), line))) == 1


@pytest.mark.parametrize("words", [["--help"], ["status", "none"], ["ctl", "none", "hold"]])
def test_quick_commands_load_nothing_heavy(words):
    code = f"import sys; from labctl.cli import main; main({words}); print('\\n', *sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "typer" in loaded
    assert not {"numpy", "pint", "pandas", "PySide6", "matplotlib", "rich"} & set(loaded)
