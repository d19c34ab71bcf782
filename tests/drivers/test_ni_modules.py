"""The real `nidaqmx` package, over the emulator of NI's driver."""

import math

import numpy as np
import pytest

from labctl.clock import VirtualClock
from labctl.drivers.ni import NiDaqmx
from labctl.errors import InstrumentError
from labctl.rig.connections.transcript import make_setup
from labctl.rig.driver_checks.conformance import check_driver
from labctl.rig.interfaces import Input
from labctl.rig.model import InstrumentSpec
from labctl.sim.emulators import ni

from .driver_bench import Wires, number

pytest.importorskip("nidaqmx")

GAUGE = Input("Mod1/ai0", "ratio", arms=1, resistance=120)
CELL = Input("Mod2/ai3", "ratio")
CHASSIS = {GAUGE: -0.001, number("Mod4/port0/line2"): 1, CELL: 0.002, "mod3/AI05": 4.2}


class Chassis:
    def __init__(self, inputs, outputs=(), **table):
        self.clock, self.wires, self.warnings = VirtualClock(), Wires(inputs), []
        table = {"address": "cDAQ1", **table}
        s = make_setup(
            NiDaqmx, inputs, None, self.clock, outputs=outputs, table=table, warn=self.warnings.append
        )
        spec = InstrumentSpec(
            "daq", "ni-daqmx", NiDaqmx, s.address, s.period, s.settings, s.inputs, s.outputs
        )
        self.emulator, self.driver = ni.NiEmulator(spec, self.wires), NiDaqmx(s)
        self.emulator.serve(self.driver, self.clock, lambda: None)

    def read(self, seconds=0.5):
        self.clock.sleep(seconds)
        return self.driver.read()


@pytest.mark.parametrize(
    ("inputs", "outputs", "table"),
    [
        (CHASSIS, [], {"address": "cDAQ1", "excitation": "5 V", "scan": "0.25 s"}),
        ({GAUGE: -0.001}, [], {"address": "cDAQ1", "scan": "load-points"}),
        ({"ai1": 4.2, "ai0": -2.0, number("port0/line0"): 1}, ["ao0", "port0/line1"], {"address": "Dev1"}),
    ],
)
def test_it_conforms(inputs, outputs, table):
    assert "outputs" in check_driver(NiDaqmx, ni.NiEmulator, inputs, outputs=outputs, table=table)


def test_unlike_modules_share_a_task_and_are_averaged_down_to_the_scan():
    chassis = Chassis(CHASSIS, excitation="5 V", scan="0.01 s")
    assert "NI 9235" in chassis.driver.open()
    task = chassis.emulator.tasks[0]
    assert list(task.channels) == ["cDAQ1Mod1/ai0", "cDAQ1Mod2/ai3", "cDAQ1Mod3/ai5"]
    assert task.rate == pytest.approx(50_000 / 31)
    block = chassis.read(2.0)
    assert len(block) == 197  # the 9237's filter holds the last 25 ms back
    assert np.diff(block.times) == pytest.approx(0.01, abs=1e-5)
    assert block.values == pytest.approx(np.tile([-0.001, 1, 0.002, 4.2], (197, 1)), rel=1e-4)
    chassis.driver.close()
    assert not chassis.emulator.tasks


def test_a_rate_that_the_module_raises_is_read_back():
    chassis = Chassis({GAUGE: 0.0}, scan="0.6 ms")
    chassis.driver.open()
    assert chassis.emulator.tasks[0].rate == pytest.approx(50_000 / 30)
    assert sum(len(chassis.read()) for _ in range(12)) == pytest.approx(10_000, abs=1)


def test_one_sample_at_the_rail_is_not_averaged_away():
    chassis = Chassis({GAUGE: 0.001, Input("Mod1/ai1", "ratio", arms=1, resistance=120): 0.002}, scan="0.1 s")
    chassis.driver.open()
    chassis.read(0.05)
    chassis.emulator.tasks[0].waiting.append(np.array([[0.0294, 0.002]]))
    sweep = chassis.read(0.1)[0]
    assert sweep.values == pytest.approx([math.nan, 0.002], rel=1e-4, nan_ok=True)
    assert "±29.4 mV/V" in sweep.problems[0]


def test_an_overwritten_buffer_is_reported_and_reading_goes_on():
    chassis = Chassis({GAUGE: 0.001})
    chassis.driver.open()
    chassis.read()
    assert not len(chassis.read(20))
    assert "20 s of samples are lost" in chassis.warnings[0]
    assert chassis.read()[0].time == pytest.approx(20.51, abs=0.005)


def test_a_voltage_module_that_needs_a_clock_gets_one():
    chassis = Chassis({"ai0": 1.5}, address="cDAQ1Mod1")
    chassis.emulator.modules["cdaq1mod1"] = ni.NI_9239
    chassis.driver.open()
    assert chassis.read()[-1].values == pytest.approx([1.5], rel=1e-5)
    assert len(chassis.emulator.tasks) == 1


def test_a_long_scan_on_demand_keeps_its_period():
    chassis = Chassis({"ai0": 1.5}, scan="3 s")
    chassis.driver.open()
    assert [sweep.time for _ in range(9) for sweep in chassis.read(1.0)] == [1, 3, 6, 9]


@pytest.mark.parametrize(
    ("inputs", "table", "module", "words"),
    [
        ([CELL], {}, None, "2.5 V, 3.3 V, 5 V, 10 V"),
        ([CELL], {"excitation": "2.5 V"}, ni.NI_9205, "cannot supply a bridge"),
        (["Mod2/ai0"], {}, ni.NI_9237, "remove excitation"),
        ([GAUGE], {"scan": "0.05 ms"}, None, 'cannot be met; write scan = "0.0001 s"'),
    ],
)
def test_what_a_module_cannot_do_is_refused(inputs, table, module, words):
    chassis = Chassis(dict.fromkeys(inputs, 0.0), **table)
    if module:
        chassis.emulator.modules["cdaq1mod2"] = module
    with pytest.raises(InstrumentError, match=words):
        chassis.driver.open()
    assert not chassis.emulator.tasks


@pytest.mark.parametrize(
    ("table", "reserved", "words"),
    [({"output_range": ["-20 V", "20 V"]}, set(), "-200077"), ({}, {"cDAQ1/ao0"}, "close the other program")],
)
def test_an_output_that_would_fail_at_the_first_move_fails_on_opening(table, reserved, words):
    chassis = Chassis({}, ["ao0"], **table)
    chassis.emulator.reserved = reserved
    with pytest.raises(InstrumentError, match=words):
        chassis.driver.open()
    assert not chassis.wires.drives


@pytest.mark.parametrize(("scan", "seconds"), [("0.01 s", 0.5), ("5 s", 0.5), ("load-points", 0.1)])
def test_the_samples_behind_the_means_are_given_for_the_limits(scan, seconds):
    chassis = Chassis(CHASSIS, excitation="5 V", scan=scan)
    chassis.driver.open()
    found = {}
    for columns, _, values in chassis.read().samples:
        for column, samples in zip(columns, values.T, strict=True):
            found.setdefault(column, []).extend(samples)
    assert {column: np.mean(own) for column, own in found.items()} == pytest.approx(
        {0: -0.001, 2: 0.002, 3: 4.2}, rel=1e-4
    )
    assert all(len(own) >= 0.9 * seconds * 50_000 / 31 for own in found.values())
