import math
import threading
from dataclasses import replace

import pytest

from labctl.clock import RealClock, VirtualClock
from labctl.errors import InputError, InstrumentError
from labctl.rig.interfaces import LinkSpec
from labctl.rig.load import parse_rig
from labctl.rig.simulator_interface import create_simulation
from labctl.sim import emulators

ANY = LinkSpec("tcp", "")


def test_silence_costs_the_timeout_and_a_closed_link_is_dead(bench, plain):
    rig = bench(plain)
    link = rig.sim.connect("io", ANY, rig.clock)
    with pytest.raises(InstrumentError, match=r"no reply within 0\.25 s"):
        link.read(1, 0.25)
    assert rig.clock.now() == 0.25
    link.close()
    with pytest.raises(InstrumentError, match="closed"):
        link.write(b"x")


def test_a_slow_scan_holds_neither_the_main_clock_nor_the_plant(bench, example):
    rig = bench(example("exterior-joint"))
    scanner = rig.driver("scanner", side=True)
    rig.sim.turn_knob("ram", 0.05)
    assert len(scanner.read()[-1].values) == 30
    assert rig.clock.now() == 0
    assert rig.sim.plant.rams["ram"].position() == 0


def test_threads_share_the_plant_in_real_time(bench, example):
    rig = bench(example("exterior-joint"), RealClock(), keep_log=True)
    io, lvdts, sweeps = rig.driver("io"), rig.driver("lvdts"), []
    reader = threading.Thread(target=lambda: [sweeps.extend(lvdts.read()) for _ in range(3)])
    reader.start()
    while reader.is_alive():
        rig.sim.tick(1)
        io.write("TDAC0", 0.1)
        io.read()
    log = rig.sim.plant_log()
    assert len(sweeps) == 3
    assert list(log["time [s]"]) == sorted(log["time [s]"])
    assert 0 < log["ram.position [mm]"][-1] < 1.54


def test_a_driver_with_no_emulator_gets_an_ideal_instrument(bench, plain, monkeypatch):
    assert (rig := bench(plain)).sim.stand_in(rig.setup("io")) is None
    monkeypatch.setattr(emulators, "emulator_for", lambda name: None)
    rig = bench(plain, faults=["open-gauge:force@20s", "unplug@30s"])
    io = rig.driver("io")
    io.write("TDAC0", 1.0)
    with pytest.raises(InstrumentError, match="cannot carry 11"):
        io.write("TDAC0", 11.0)
    rig.wait(10)
    assert io.read_output("TDAC0") == 1.0
    assert io.read()[0].values == pytest.approx([1.0, 2.0, 1.0], abs=0.005)
    rig.wait(10)
    assert math.isnan(io.read()[0].values[1])
    assert io.read()[0].problems == {1: "open circuit"}
    rig.wait(10)
    with pytest.raises(InstrumentError):
        io.read()


def with_driver(text, driver):
    rig = parse_rig(text)
    return replace(rig, actuators={"ram": replace(rig.actuators["ram"], driver="own", driver_class=driver)})


def test_a_labs_own_actuator_driver_is_simulated_or_refused(plain):
    class Linear:
        manual, inputs, outputs = False, (), ("io.TDAC0",)

        def __init__(self, setup):
            self.wiring = setup.wiring

        def command(self, value):
            self.wiring.write("io.TDAC0", 1 - 50 * value)

    class Direct(Linear):
        outputs = ()

        def command(self, value):
            pytest.fail("this would have moved a real actuator")

    sim = create_simulation(with_driver(plain, Linear), VirtualClock())
    sim.harness.terminals["io"].drive("TDAC0", 0.0)
    assert sim.present_command("ram") == pytest.approx(0.02)
    with pytest.raises(InputError, match=r'actuators\.ram\.driver: "own" cannot be simulated'):
        create_simulation(with_driver(plain, Direct), VirtualClock())


MIXED = """
[instruments]
controller = { driver = "openfresco-tcp", address = "127.0.0.1:9000", length_unit = "in" }
card = { driver = "ni-daqmx", address = "Dev1", output_range = ["-10 V", "10 V"] }
readout = { driver = "serial-ascii", address = "COM5", reply = "{tip}" }
probes = { driver = "modbus", address = "COM6", registers.p = { address = 0, type = "int16" } }
gauges = { driver = "keithley-2700", address = "ASRL7::INSTR" }

[actuators.ram]
driver = "openfresco-tcp"
output = "controller.target_displacement1"
displacement = "displacement"
force = "force"
stroke = ["-5 in", "5 in"]
max_rate = "1 in/s"

[actuators.jack]
driver = "analog-servo"
control = "force"
output = "card.ao0"
scale = "50 kN/V"
force = "axial"
force_range = ["0 kN", "400 kN"]
max_rate = "20 kN/s"

[actuators.hand]
driver = "manual"
displacement = "sway"
stroke = ["0 mm", "50 mm"]

[channels]
displacement = { input = "controller.displacement1", scale = "1 in" }
force = { input = "controller.force1", scale = "1 kip" }
axial = { input = "card.ai0", scale = "50 kN/V" }
sway = { input = "card.ai1", scale = "5 mm/V" }
tip = { input = "readout.tip", scale = "1 mm" }
probe = { input = "probes.p", scale = "0.01 mm" }
bar = { input = "gauges.101", bridge = "four-wire", gauge_factor = 2 }
"""


def test_a_rig_of_every_other_driver_simulates_as_it_stands(bench):
    rig = bench(MIXED)
    drivers = {
        name: rig.driver(name, side=name not in ("controller", "card")) for name in rig.rig.instruments
    }

    def readings():
        rig.wait(30)
        sweeps = {name: driver.read()[-1].values for name, driver in drivers.items()}
        channels = rig.rig.channels.values()
        return {c.name: sweeps[c.instrument][rig.rig.column(c.instrument, c.port)] for c in channels}

    unstrained = readings()["bar"]
    drivers["controller"].write("target_displacement1", 0.0254)
    drivers["card"].write("ao0", 4.0)
    rig.wait(30)
    found = readings()
    assert (found.pop("bar") / unstrained - 1) / 2 == pytest.approx(0.002, abs=2e-5)
    expected = {"displacement": 1, "force": 22.48, "axial": 4, "sway": 0, "tip": 25.4, "probe": 2540}
    assert found == pytest.approx(expected, rel=0.003, abs=0.002)
