import json
from types import SimpleNamespace

import pytest

from labctl.cli import main

RIG = """
[instruments.io]
driver = "labjack-t7"
address = "127.0.0.1:502"

[instruments.scanner]
driver = "keysight-34970a"
address = "ASRL3::INSTR"

[actuators.ram]
driver = "analog-servo"
output = "io.TDAC0"
readback = "io.AIN2"
scale = "10 mm/V"
displacement = "displacement"
force = "force"
stroke = ["-100 mm", "100 mm"]
max_rate = "10 mm/s"

[derived]
drift = "displacement / (1000 mm)"

[channels]
displacement = { input = "io.AIN0", scale = "10 mm/V" }
force = { input = "io.AIN1", scale = "20 kN/V" }
slip = { input = "io.AIN3", scale = "2 mm/V" }
cell = { input = "io.AIN4", scale = "50 kN/V" }
bar_1 = { input = "scanner.101", bridge = "quarter", gauge_factor = 2.0, excitation = "2 V" }
bar_2 = { input = "scanner.102", bridge = "quarter", gauge_factor = 2.0, excitation = "2 V" }
"""


@pytest.fixture
def make_rig(tmp_path):
    """Writes the rig file, with `more` at its end and each (old, new) replaced."""

    def make(*changes, more=""):
        text = RIG + more
        for old, new in changes:
            assert old in text
            text = text.replace(old, new)
        path = tmp_path / "rig.toml"
        path.write_text(text, encoding="utf-8")
        return path

    return make


@pytest.fixture
def rig(make_rig):
    return make_rig()


@pytest.fixture
def labctl(capsys):
    def run(*words):
        code = main([str(word) for word in words])
        out, err = capsys.readouterr()
        return SimpleNamespace(
            code=code, out=out, err=err, json=json.loads(out) if "--json" in words and out else None
        )

    return run


@pytest.fixture
def benches(monkeypatch):
    """Each rig that is opened, with its plant's log kept. `prepare` may tamper with it first."""
    from dataclasses import replace

    from labctl.engine.hardware.connected_rig import ConnectedRig

    opened = SimpleNamespace(last=None, prepare=lambda hardware: None)
    original = ConnectedRig.__init__

    def init(self, rig, options, *rest, **named):
        original(self, rig, replace(options, keep_plant_log=True), *rest, **named)
        opened.last = self
        opened.prepare(self)

    monkeypatch.setattr(ConnectedRig, "__init__", init)
    return opened


@pytest.fixture
def operator(monkeypatch, benches):
    """Answers the prompts. Each step is (signals to put on the inputs, by channel; what is then typed)."""

    def script(*steps):
        remaining, signals, asked = list(steps), {}, []

        def prepare(hardware):
            for name, sensor in hardware.sim.harness.sensors.items():
                sensor.faults.append(lambda own, name=name: signals.get(name, own))

        def ask(question, meanwhile):
            asked.append(question)
            if not remaining:
                return None
            applied, typed = remaining.pop(0)
            signals.update(applied)
            return typed

        benches.prepare = prepare
        monkeypatch.setattr("labctl.cli.commission_calibrate.ask", ask)
        return asked

    return script
