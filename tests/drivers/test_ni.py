"""NI's driver is not at hand. These hold the calls to the real package's signatures, and show no more."""

import math
import sys
from unittest.mock import create_autospec

import pytest

from labctl.clock import VirtualClock
from labctl.drivers.analog_servo import AnalogServo
from labctl.drivers.ni import NiDaqmx
from labctl.errors import InputError, InstrumentError
from labctl.rig.connections.transcript import make_setup

from .driver_bench import number
from .test_actuators import Wiring, actuator

nidaqmx = pytest.importorskip("nidaqmx")


def daq(inputs, outputs=(), **table):
    return NiDaqmx(
        make_setup(NiDaqmx, inputs, None, VirtualClock(), outputs=outputs, table={"address": "Dev1", **table})
    )


@pytest.fixture
def made(monkeypatch):
    """The tasks that are made, and the device. Each takes only what the real class takes."""
    import nidaqmx.system
    from nidaqmx.task import channels, collections

    def like(model):
        return create_autospec(model, spec_set=True, instance=True)

    real, tasks, device = nidaqmx.Task, [], like(nidaqmx.system.Device)
    device.product_type, device.serial_num = "USB-6211", 0x1A2B

    def task():
        tasks.append(like(real))
        for kind in ("AI", "AO", "DI", "DO"):
            setattr(
                tasks[-1], f"{kind.lower()}_channels", like(getattr(collections, f"{kind}ChannelCollection"))
            )
        tasks[-1].ao_channels.add_ao_voltage_chan.return_value = like(channels.AOChannel)
        return tasks[-1]

    monkeypatch.setattr(nidaqmx, "Task", task)
    monkeypatch.setattr(nidaqmx.system, "Device", lambda name: device)
    return tasks, device


def test_calls_fit_the_real_signatures(made):
    tasks, device = made
    driver = daq(["AI1", number("port0/line2"), "ai0"], ["ao0", "port0/line3"], terminals="differential")
    assert driver.open() == "NI USB-6211, serial 1A2B"
    analog, digital, command, line = tasks
    analog.ai_channels.add_ai_voltage_chan.assert_called_with(
        "Dev1/ai0", terminal_config=nidaqmx.constants.TerminalConfiguration.DIFF, min_val=-10, max_val=10
    )
    idle = command.ao_channels.add_ao_voltage_chan.return_value.ao_idle_output_behavior
    assert idle is nidaqmx.constants.AOIdleOutputBehavior.MAINTAIN_EXISTING_VALUE
    analog.read.return_value, digital.read.return_value = [1.5, 10.0], True
    (sweep,) = driver.read()
    assert sweep.values == pytest.approx([1.5, 1, math.nan], nan_ok=True)
    assert "saturated" in sweep.problems[2]
    assert not any(call.called for task in (command, line) for call in (task.write, task.start))

    ram = actuator(AnalogServo, Wiring(driver), output="daq.ao0", scale="10 mm/V")
    assert ram.present_command() is None
    ram.command(0.025)
    driver.write("port0/line3", 1)
    for port, value in (("ao0", 10.5), ("ao0", math.nan), ("port0/line3", 0.5), ("ao1", 0)):
        with pytest.raises(InstrumentError, match="nothing was sent"):
            driver.write(port, value)

    analog.read.side_effect = nidaqmx.errors.DaqError("samples not ready", -200284)
    with pytest.raises(InstrumentError, match="-200284"):
        driver.read()
    analog.close.side_effect = OSError
    driver.close()
    assert all(task.close.called for task in tasks)
    command.write.assert_called_once_with(pytest.approx(2.5), timeout=0.25)
    line.write.assert_called_once_with(True, timeout=0.25)
    device.reset_device.assert_not_called()


def test_a_missing_driver_or_package_says_what_to_install(monkeypatch):
    import nidaqmx.system

    def no_runtime(name):
        raise nidaqmx.errors.DaqNotFoundError("Could not find an installation of NI-DAQmx.")

    monkeypatch.setattr(nidaqmx.system, "Device", no_runtime)
    with pytest.raises(InstrumentError, match="install NI's NI-DAQmx driver"):
        daq(["ai0"]).open()
    monkeypatch.setitem(sys.modules, "nidaqmx", None)
    with pytest.raises(InstrumentError, match="pip install nidaqmx"):
        daq(["ai0"]).open()


@pytest.mark.parametrize(
    ("inputs", "outputs", "words"),
    [
        (["ai0:3"], [], "no port"),
        (["ai0", "AI00"], [], "same port"),
        ([number("port0/line0")], ["Port0/Line0"], "same port"),
        (["ao0"], [], "is an output"),
        ([], ["ai0"], "is an input"),
    ],
)
def test_refusals(inputs, outputs, words):
    with pytest.raises(InputError, match=words):
        daq(inputs, outputs)
