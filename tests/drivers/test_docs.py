"""The examples of the two pages on drivers, and `labctl drivers`."""

import json
import os
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

from labctl.cli import main
from labctl.clock import VirtualClock
from labctl.rig import plugins
from labctl.rig.interfaces import Setup
from labctl.rig.load import parse_rig
from labctl.rig.simulator_interface import create_simulation

from .driver_bench import served

DOCS = Path(__file__).parents[2] / "docs"
RIGS = re.findall(r"```toml\n(.*?)```", (DOCS / "drivers.md").read_text(encoding="utf-8"), re.DOTALL)
OWN = {
    name
    for group in (plugins.INSTRUMENTS, plugins.ACTUATORS)
    for name, point in plugins.installed(group).items()
    if point.module.startswith("labctl.")
}


def test_each_driver_has_an_example():
    assert set(re.findall(r'driver = "(.*?)"', "".join(RIGS))) == OWN


@pytest.mark.parametrize("text", RIGS, ids=lambda text: re.search(r'driver = "(.*?)"', text)[1])
def test_an_example_loads_and_reads_in_simulation(text):
    rig, clock = parse_rig(text), VirtualClock()
    simulation = create_simulation(rig, clock)
    for name, spec in rig.instruments.items():

        def connect(link, name=name):
            return simulation.connect(name, link, clock)

        setup = Setup(
            name,
            spec.address,
            spec.settings,
            spec.inputs,
            spec.outputs,
            spec.period,
            clock,
            connect,
            pytest.fail,
        )
        driver = simulation.stand_in(setup) or spec.driver_class(setup)
        driver.open()
        for _ in range(9):
            clock.sleep(0.1)
            simulation.tick(0)
        assert len(driver.read()[-1].values) == len(spec.inputs)


def test_the_listing(capsys):
    assert main(["drivers", "--json"]) == 0
    listed = [entry for entry in json.loads(capsys.readouterr().out) if entry["name"] in OWN]
    assert sorted(entry["name"] for entry in listed) == sorted(OWN)
    assert all("Not yet run on hardware" in entry["verified"] for entry in listed)
    assert all(row["description"] for entry in listed for row in entry["settings"])

    assert main(["drivers", "modbus"]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "registers.NAME.address" in text
    assert 'default "0.25 s"' in text
    assert "labjack" not in text
    assert "has been tested on a real instrument" in text

    assert main(["drivers", "labjack"]) == 2
    assert 'did you mean "labjack-t7"' in capsys.readouterr().err


def test_a_broken_plug_in_does_not_hide_the_others(capsys, monkeypatch):
    from importlib.metadata import EntryPoint

    point = EntryPoint("broken", "no_such_module:Driver", plugins.INSTRUMENTS)
    monkeypatch.setitem(plugins.installed(plugins.INSTRUMENTS), "broken", point)
    assert main(["drivers"]) == 0
    text = capsys.readouterr().out
    assert "cannot be loaded" in text
    assert "serial-ascii" in text


class ServedMeter:
    transport, pending = "tcp", b""

    def receive(self, data, now):
        *requests, self.pending = (self.pending + data).split(b"\r")
        return [(now, {b"ID": b"ACME 2\r", b"READ A": b"+1.2500\r"}[request]) for request in requests]

    def advance(self, now):
        return []


USE = """
import sys
import test_acme_meter
from labctl.cli import main
from labctl.clock import RealClock
from labctl.rig.interfaces import Setup
from labctl.rig.connections.links import open_link
from labctl.rig.load import load_rig

test_acme_meter.test_the_manuals_example()
test_acme_meter.test_conformance()
main(["drivers", "acme-meter"])
spec = load_rig("rig.toml").instruments["meter"]
meter = spec.driver_class(
    Setup("meter", spec.address, spec.settings, spec.inputs, (), spec.period, RealClock(), open_link, print)
)
print(meter.open(), meter.read()[0].values, sys.modules["acme_meter"].__file__)
"""


def test_a_labs_own_driver_installs_and_works_from_a_rig_file(tmp_path):
    pytest.importorskip("pip")
    page = (DOCS / "own-driver.md").read_text(encoding="utf-8")
    files = dict(re.findall(r"```\w+\n# (\S+)\n(.*?)```", page, re.DOTALL))
    assert len(files["acme_meter.py"].splitlines()) <= 50

    # Building needs a back end from the network, so the wheel is put together from pyproject.toml here.
    description = tomllib.loads(files["pyproject.toml"])
    project = description["project"]
    stem = f"{project['name'].replace('-', '_')}-{project['version']}"
    points = "".join(
        f"[{group}]\n" + "".join(f"{name} = {target}\n" for name, target in entries.items())
        for group, entries in project["entry-points"].items()
    )
    contents = {
        f"{name}.py": files[f"{name}.py"] for name in description["tool"]["setuptools"]["py-modules"]
    } | {
        f"{stem}.dist-info/METADATA": "Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n".format(
            **project
        ),
        f"{stem}.dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{stem}.dist-info/entry_points.txt": points,
        f"{stem}.dist-info/RECORD": "",
    }
    wheel, site = tmp_path / f"{stem}-py3-none-any.whl", tmp_path / "site"
    with zipfile.ZipFile(wheel, "w") as archive:
        for name, text in contents.items():
            archive.writestr(name, text)

    def python(*arguments):
        environment = {**os.environ, "PYTHONPATH": str(site)}
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
            timeout=120,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    python(
        "-m",
        "pip",
        "--isolated",
        "--disable-pip-version-check",
        "install",
        "--no-index",
        "--target",
        site,
        wheel,
    )
    (tmp_path / "test_acme_meter.py").write_text(files["test_acme_meter.py"], encoding="utf-8")
    with served(ServedMeter()) as place:
        (tmp_path / "rig.toml").write_text(
            files["rig.toml"].replace("COM8", f"socket://{place}"), encoding="utf-8"
        )
        output = python("-c", USE)
    assert "the baud rate set on its panel (default 9600)" in output
    assert f"ACME 2 [1.25] {site / 'acme_meter.py'}" in output
