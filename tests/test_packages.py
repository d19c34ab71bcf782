"""A missing package is refused with the command that installs it."""

import ast
import json
import re
import subprocess
import sys
import tomllib
from importlib import import_module
from pathlib import Path

import pytest

from labctl import packages

ROOT = Path(__file__).parent.parent
SOURCES = [path for folder in ("labctl", "drivers", "sim") for path in (ROOT / folder).rglob("*.py")]


def test_every_package_that_is_imported_is_known_and_declared():
    imported = set()
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    assert imported - sys.stdlib_module_names - {"labctl"} <= set(packages.PACKAGES)

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [line for lines in project["optional-dependencies"].values() for line in lines]
    declared = {re.match(r"[\w-]+", line)[0] for line in project["dependencies"] + extras}
    assert set(packages.PACKAGES.values()) - declared == {"markupsafe"}  # it comes with jinja2


def test_no_other_module_words_an_install_command():
    wording = [path.name for path in SOURCES if re.search("(pip|apt-get) install", path.read_text("utf-8"))]
    assert wording == ["packages.py"]


@pytest.mark.parametrize(
    ("platform", "python", "on_path", "has_pip", "command"),
    [
        ("linux", "/lab/bin/python", "/lab/bin/python", True, "python -m pip install pyserial"),
        ("linux", "/lab/bin/python", "/usr/bin/python", True, "/lab/bin/python -m pip install pyserial"),
        ("linux", "/my lab/python", None, True, "'/my lab/python' -m pip install pyserial"),
        ("linux", "/lab/bin/python", None, False, "uv pip install pyserial --python /lab/bin/python"),
        ("win32", r"C:\lab\python.exe", None, True, r"C:\lab\python.exe -m pip install pyserial"),
        ("win32", r"C:\my lab\python.exe", None, True, r'"C:\my lab\python.exe" -m pip install pyserial'),
    ],
)
def test_the_command_installs_into_the_python_that_runs(
    monkeypatch, platform, python, on_path, has_pip, command
):
    monkeypatch.setattr(packages.shutil, "which", lambda name: on_path)
    monkeypatch.setattr(packages, "find_spec", lambda name: object() if has_pip else None)
    monkeypatch.setattr(sys, "executable", python)
    monkeypatch.setattr(sys, "platform", platform)
    found = packages.install_command("serial")
    monkeypatch.undo()
    assert found == command


def test_a_fault_inside_an_installed_package_is_not_called_missing():
    with pytest.raises(ImportError) as caught:
        import_module("pytest.no_such_part")
    assert packages.missing_module(caught.value) is None


@pytest.mark.parametrize(
    ("module", "line", "package"),
    [
        ("nptdms", "export loop.csv loop.tdms", "npTDMS"),
        ("openseespy", "fit loop.csv --model Steel02", "openseespy"),
        ("pint", "analyze loop.csv --height 1furlong", "pint"),
    ],
)
def test_a_command_names_what_it_lacks(tmp_path, module, line, package):
    (tmp_path / "loop.csv").write_text("x [mm],force [kN]\n0,0\n1,5\n0,0\n-1,-5\n0,0\n", encoding="utf-8")
    code = f"import sys; sys.modules['{module}'] = None; from labctl.cli import main; sys.exit(main())"
    done = subprocess.run(
        [sys.executable, "-c", code, *line.split(), "--json"],
        cwd=tmp_path,
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 2, done.stderr
    assert f"pip install {package}" in json.loads(done.stdout)["error"]
