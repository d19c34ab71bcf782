"""The layout's rules: what may import what, and one name for one class. See docs/architecture.md."""

import ast
import re
import subprocess
import sys
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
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
        "output_text",
        "version",
    },
    {"rig", "laws", "examples"},
    {"dynamics"},
    {"sequence", "record", "analysis", "specimen"},
    {"photos", "summary"},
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


@pytest.fixture(scope="module")
def tree():
    """Every source file, parsed, by its path."""
    files = [path for folder in ("labctl", "drivers", "sim") for path in (ROOT / folder).rglob("*.py")]
    assert len(files) > 100
    return {file.relative_to(ROOT): ast.parse(file.read_text(encoding="utf-8")) for file in sorted(files)}


def parsed(sources):
    return {Path(path): ast.parse(source) for path, source in sources.items()}


def import_statements(node):
    """Also those inside a function, or under TYPE_CHECKING."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.Import | ast.ImportFrom):
            yield child
        elif not isinstance(child, ast.expr):
            yield from import_statements(child)


def imported_names(module, package=None):
    """The dotted names that a module imports. Relative imports count only if its `package` is given."""
    for node in import_statements(module):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif not node.level or package:
            base = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)


def broken_rules(path, module):
    top, own = path.parts[0], path.parts[1].removesuffix(".py")
    for name in imported_names(module):
        first, second, *_ = [*name.split("."), ""]
        if first in ("PySide6", "pyqtgraph", "shiboken6") and (top, own) != ("labctl", "gui"):
            yield f"{path} imports Qt"
        elif first in ("pickle", "marshal", "drivers", "sim") or (
            first == "labctl" and second in ("drivers", "sim")
        ):
            yield f"{path} imports {name}"
        elif top == first == "labctl" and second and second != own and LEVEL[second] >= max(LEVEL[own], 1):
            yield f"{path} imports {name}, which is not below it"


def installed_name(path):
    """As a tuple, in which a package's own module ends in "__init__"."""
    parts = path.with_suffix("").parts
    return parts if parts[0] == "labctl" else ("labctl", *parts)


def imports_between_modules(tree):
    modules = {
        ".".join(installed_name(path)).removesuffix(".__init__"): installed_name(path) for path in tree
    }
    for path, module in tree.items():
        importer = installed_name(path)
        for name in imported_names(module, ".".join(importer[:-1])):
            imported = modules.get(name) or modules.get(name.rpartition(".")[0])
            if imported and imported != importer:
                yield importer, imported


def find_circle(tree):
    """Files or folders that import each other, directly or through others. Empty if there are none.

    Each import counts between the two entries of one folder at which its two paths part. So a folder
    counts as a whole, and a circle between two folders is found even if no file is part of a circle.
    """
    needs = defaultdict(set)
    for importer, imported in imports_between_modules(tree):
        depth = next(n for n, (a, b) in enumerate(zip(importer, imported, strict=False), 1) if a != b)
        needs[".".join(importer[:depth])].add(".".join(imported[:depth]))
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        return set(error.args[1])
    return set()


def doubled_classes(tree):
    homes = defaultdict(list)
    for path, module in tree.items():
        for node in module.body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                homes[node.name].append(path.as_posix())
    return {name: paths for name, paths in homes.items() if len(paths) > 1}


def test_imports_go_down_the_layers(tree):
    assert [text for path, module in tree.items() for text in broken_rules(path, module)] == []


def test_no_imports_form_a_circle(tree):
    assert find_circle(tree) == set()


def test_no_two_classes_share_a_name(tree):
    assert doubled_classes(tree) == {}


@pytest.mark.parametrize(
    "line",
    [
        "import labctl.sim.a",
        "from labctl.sim import a",
        "from labctl.sim.a import A",
        "from . import a",
        "from .a import A",
        "def later():\n    from .a import A",
        "if TYPE_CHECKING:\n    from .a import A",
        "try:\n    pass\nexcept ImportError:\n    from .a import A",
    ],
)
def test_a_circle_is_noticed_however_it_is_written(line):
    sources = {"sim/a.py": "from .b import B", "sim/b.py": "from .c import C", "sim/c.py": ""}
    assert find_circle(parsed(sources)) == set()
    sources["sim/c.py"] = line
    assert find_circle(parsed(sources)) == {"labctl.sim.a", "labctl.sim.b", "labctl.sim.c"}


def test_a_circle_between_folders_is_noticed():
    sources = {
        "sim/x/a.py": "from ..y.b import B",
        "sim/y/b.py": "",
        "sim/y/c.py": "from ..x.d import D",
        "sim/x/d.py": "",
    }
    assert find_circle(parsed(sources)) == {"labctl.sim.x", "labctl.sim.y"}


def test_a_circle_through_a_package_is_noticed():
    sources = {"labctl/__init__.py": "from labctl.api import run", "labctl/api.py": "import labctl"}
    assert find_circle(parsed(sources)) == {"labctl.__init__", "labctl.api"}


def test_a_doubled_class_is_noticed():
    sources = {"sim/a.py": "class A: ...\nclass _B: ...", "labctl/b.py": "class A: ...\nclass _B: ..."}
    assert doubled_classes(parsed(sources)) == {"A": ["sim/a.py", "labctl/b.py"]}


@pytest.mark.parametrize(
    ("path", "line"),
    [
        ("labctl/rig/a.py", "from labctl.engine import states"),
        ("labctl/record/a.py", "from labctl import sequence"),
        ("labctl/engine/a.py", "def f():\n    import labctl.sim.simulation"),
        ("labctl/cli/a.py", "from PySide6 import QtCore"),
        ("sim/a.py", "from labctl.drivers.adam import Adam4017"),
        ("drivers/a.py", "from labctl.drivers import wire"),
    ],
)
def test_a_breach_is_noticed(path, line):
    assert len(list(broken_rules(Path(path), ast.parse(line)))) == 1


@pytest.mark.parametrize("words", [["--help"], ["status", "none"], ["ctl", "none", "hold"]])
def test_quick_commands_load_nothing_heavy(words):
    code = f"import sys; from labctl.cli import main; main({words}); print('\\n', *sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "typer" in loaded
    assert not {"numpy", "pint", "pandas", "PySide6", "matplotlib", "rich"} & set(loaded)


def test_the_architecture_page_names_what_is_there(tree):
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    paths = re.findall(r"`((?:labctl|drivers|sim|tests)/[\w/.]*)`", page)
    assert len(paths) > 30
    assert [path for path in paths if not (ROOT / path).exists()] == []
    folders = {path.parts[1] for path in tree if path.parts[0] == "labctl" and len(path.parts) > 2}
    assert [folder for folder in folders if f"`{folder}/`" not in page] == []
