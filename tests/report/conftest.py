import json
import shutil
from importlib.resources import files

import openpyxl
import pytest
from histories import bilinear, path, reversed_cycles

from labctl.cli import main


def simulate(example, out, *flags):
    folder = files("labctl.examples") / example
    inputs = [str(folder / "rig.toml"), str(folder / "protocol.toml")]
    quiet = ["--sim", "--speed", "max", "--headless", "--unattended"]
    assert main(["run", *inputs, *quiet, "--out", str(out), *flags]) == 0
    return out


@pytest.fixture(scope="session")
def joint_run(tmp_path_factory):
    """The exterior joint with its specimen file; one gauge dies in the third cycle."""
    specimen = files("labctl.examples") / "exterior-joint" / "specimen.toml"
    out = tmp_path_factory.mktemp("joint") / "run"
    return simulate("exterior-joint", out, "--specimen", str(specimen), "--fault", "open-gauge@cycle3")


@pytest.fixture(scope="session")
def two_way_run(tmp_path_factory):
    return simulate("bidirectional", tmp_path_factory.mktemp("two-way") / "run")


@pytest.fixture(scope="session")
def wall_study(tmp_path_factory):
    """The study file of the wall example, beside its rehearsal."""
    folder = tmp_path_factory.mktemp("wall")
    assert main(["init", str(folder), "--example", "wall"]) == 0
    simulate("wall", folder / "rehearsal")
    return folder / "study.toml"


@pytest.fixture
def workbook():
    """Reads each sheet of tables as a list of rows, by heading."""

    def read(file):
        book = openpyxl.load_workbook(file, read_only=True)
        sheets = {sheet.title: list(sheet.values) for sheet in book if not sheet.title.startswith("chart")}
        book.close()
        return {
            name: [dict(zip(head, row, strict=True)) for row in rows]
            for name, (head, *rows) in sheets.items()
        }

    return read


@pytest.fixture
def own_run(joint_run, tmp_path):
    """A copy that a test may change."""
    return shutil.copytree(joint_run, tmp_path / "run")


@pytest.fixture
def labctl(capsys):
    """Runs a command, and gives its status, output and errors."""

    def call(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def analyzed(labctl):
    def call(*arguments):
        status, out, err = labctl("analyze", *arguments, "--json")
        assert status == 0, err
        return json.loads(out, parse_constant=pytest.fail)

    return call


@pytest.fixture
def loop_file(tmp_path):
    """Three cycles each at 5, 20 and 40 mm of a specimen that yields at 10 mm and 100 kN, and stays there."""

    def write(name="loop.csv", head="Displacement [mm],Force [kN]", scale=(1, 1)):
        x = path(reversed_cycles([a for a in (5, 20, 40) for _ in range(3)]), step=0.5)
        rows = [f"{d * scale[0]:.12g},{f * scale[1]:.12g}" for d, f in zip(x, bilinear(x), strict=True)]
        (tmp_path / name).write_text("\n".join([head, *rows]).strip(), encoding="utf-8")
        return tmp_path / name

    return write
