import json
from functools import partial
from importlib.resources import files

import numpy as np
import pytest

from labctl.clock import SideClock, VirtualClock
from labctl.rig.interfaces import Setup
from labctl.rig.load import parse_rig
from labctl.rig.simulator_interface import create_simulation

PLAIN = """
[instruments.io]
driver = "labjack-t7"
address = "127.0.0.1:502"

[actuators.ram]
driver = "analog-servo"
output = "io.TDAC0"
readback = "io.AIN2"
scale = "10 mm/V"
displacement = "displacement"
force = "force"
stroke = ["-100 mm", "100 mm"]
max_rate = "10 mm/s"

[channels]
displacement = { input = "io.AIN0", scale = "10 mm/V" }
force = { input = "io.AIN1", scale = "10 kN/V" }
"""


class Bench:
    """A simulated rig, handled at its terminals or through its real drivers."""

    def __init__(self, text, clock=None, **options):
        self.rig = parse_rig(text)
        self.clock = clock or VirtualClock()
        self.sim = create_simulation(self.rig, self.clock, **options)
        self.zeros, self.warnings = {}, []

    def raw(self, name):
        channel = self.rig.channels[name]
        return self.sim.harness.terminals[channel.instrument].sense(channel.port)

    def zero(self, *names):
        self.zeros |= {name: sum(self.raw(name) for _ in range(50)) / 50 for name in names}

    def read(self, name):
        if name in self.rig.derived:
            expression = self.rig.derived[name].expression
            return expression({used: self.read(used) for used in expression.names})
        return self.rig.channels[name].calibration.converter(self.zeros.get(name))(self.raw(name))

    def wait(self, seconds, cycle=0):
        self.clock.sleep(seconds)
        self.sim.tick(cycle)

    def go(self, value, actuator="ram"):
        self.sim.turn_knob(actuator, value)
        self.wait(60)

    def samples(self, name, count, period=0.02):
        values = []
        for _ in range(count):
            self.wait(period)
            values.append(self.read(name))
        return np.array(values)

    def resumed(self, text, **options):
        """The same lab a second later, through a snapshot as the record holds it."""
        later = Bench(text, VirtualClock(self.clock.now() + 1), **options)
        later.sim.restore(json.loads(json.dumps(self.sim.snapshot())))
        return later

    def setup(self, name, clock=None):
        spec, clock = self.rig.instruments[name], clock or self.clock
        connect = partial(self.sim.connect, name, clock=clock)
        parts = (spec.address, spec.settings, spec.inputs, spec.outputs, spec.period)
        return Setup(name, *parts, clock, connect, self.warnings.append)

    def driver(self, name, side=False):
        setup = self.setup(name, SideClock(self.clock) if side else None)
        driver = self.sim.stand_in(setup) or self.rig.instruments[name].driver_class(setup)
        driver.open()
        return driver


@pytest.fixture
def plain():
    """One actuator: ±100 mm, a load cell of ±100 kN. More channels and tables may be appended."""
    return PLAIN


@pytest.fixture
def bench():
    return Bench


@pytest.fixture
def example():
    return lambda name: (files("labctl.examples") / name / "rig.toml").read_text(encoding="utf-8")
