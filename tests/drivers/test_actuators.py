import math
import struct

import pytest

from labctl.drivers.analog_servo import AnalogServo
from labctl.drivers.manual import Manual
from labctl.drivers.openfresco import OpenFrescoActuator, OpenFrescoLink
from labctl.errors import InputError, InstrumentError
from labctl.rig.connections.transcript import expect_transcript
from labctl.rig.interfaces import ActuatorSetup
from labctl.schema import validate

from .driver_bench import Bench, number

INCH, KIP = 0.0254, 4448.2216152605


class Wiring:
    def __init__(self, driver, echo=math.nan):
        self.driver, self.echo = driver, echo

    def __getattr__(self, method):
        return lambda reference, *rest: getattr(self.driver, method)(reference.partition(".")[2], *rest)

    def latest(self, reference):
        return self.echo

    steady = latest


def actuator(driver, wiring, control="displacement", **keys):
    return driver(ActuatorSetup("ram", validate(driver.Settings, keys, "rig.toml"), control, wiring))


def servo(name="labjack-t7", port="TDAC0", echo=math.nan, **keys):
    bench = Bench(name, {}, [port])
    bench.driver.open()
    keys = {"scale": "0.6 in/V", **keys}
    return bench, actuator(AnalogServo, Wiring(bench.driver, echo), output=f"io.{port}", **keys)


@pytest.mark.parametrize(
    ("name", "port", "volts", "readable"),
    [
        ("labjack-t7", "TDAC0", (-10, 10), False),
        ("labjack-t7", "DAC1", (0, 5), True),
        ("keysight-34970a", "205", (-12, 12), True),
        ("keithley-2700", "124", (-12, 12), False),
    ],
)
def test_analog_servo_on_each_output(name, port, volts, readable):
    bench, ram = servo(name, port, offset="1 in", polarity=-1)
    low, high, step = ram.command_range()
    assert (low, high) == pytest.approx([(1 - 0.6 * v) * INCH for v in reversed(volts)])
    assert not bench.wires.drives
    ram.command(-0.5 * INCH)
    assert bench.wires[port] == pytest.approx(2.5, abs=7e-4)
    assert ram.present_command() == (pytest.approx(-0.5 * INCH, abs=step) if readable else None)
    for end, expected in zip((high, low), volts, strict=True):
        ram.command(end)
        assert bench.wires[port] == pytest.approx(expected)


@pytest.mark.parametrize("scale", ["0.6 in/V", "0.3 in/V", "7 mm/V", "12.7 mm/V", "0.7 in/V"])
def test_the_end_of_the_stroke_survives_rounding(scale):
    from labctl import units

    bench, ram = servo(scale=scale)
    value, unit = scale.removesuffix("/V").split()
    ram.command(units.parse(f"{10 * float(value):g} {unit}", units.LENGTH))
    assert bench.wires["TDAC0"] == 10


@pytest.mark.parametrize("target", [3.01 * INCH, -3.01 * INCH, math.nan, math.inf])
def test_a_command_beyond_the_controllers_range_is_not_sent(target):
    bench, ram = servo(range=["-5 V", "5 V"])
    with pytest.raises(InstrumentError, match="nothing was sent"):
        ram.command(target)
    assert not bench.wires.drives


def test_the_present_command_comes_from_the_readback_or_not_at_all():
    _, ram = servo(readback="io.AIN2", echo=2.0, control="force", scale="5 kip/V")
    assert ram.inputs == ("io.AIN2",)
    assert ram.present_command() == ram.echo() == pytest.approx(10 * KIP)
    assert servo(readback="io.AIN2")[1].present_command() is None


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"scale": "5 kip/V"}, "scale"),
        ({"scale": "0 in/V"}, "cannot be 0"),
        ({"polarity": 2}, "1 or -1"),
        ({"polarity": True}, "not a number"),
        ({"range": ["5 V", "-5 V"]}, "lower voltage first"),
        ({"port": "FIO4"}, "not an analog output"),
        ({"port": "DAC0", "range": ["-10 V", "-1 V"]}, "outside the 0 to 5 V"),
    ],
)
def test_analog_servo_refusals(keys, words):
    with pytest.raises(InputError, match=words):
        servo(**keys)[1].command_range()


def test_manual_touches_no_wiring():
    jack = actuator(Manual, None)
    jack.command(0.01)
    assert (jack.manual, jack.inputs, jack.outputs, jack.present_command(), jack.echo()) == (
        True,
        (),
        (),
        None,
        None,
    )


def frame(*values):
    return struct.pack(f"<{len(values)}d", *values).ljust(2048, b"\0")


def test_openfresco_transcript():
    exchanges = [
        (struct.pack("<11i", 1, 0, 0, 0, 0, 1, 0, 0, 1, 0, 256), b""),
        (frame(6), frame(0, 0)),
        (frame(3, 2.0), b""),
        (frame(6), frame(1.99, 31.5)),
        (frame(6), frame(1.99, 31.5) + b"\0" * 8),
    ]
    inputs, outputs = [number("force"), number("displacement1")], ["target_displacement1"]
    with expect_transcript(
        OpenFrescoLink, exchanges, inputs, outputs=outputs, table={"length_unit": "in"}
    ) as link:
        ram = actuator(OpenFrescoActuator, Wiring(link), output="c.target_displacement1")
        link.open()
        assert ram.present_command() is None
        ram.command(2 * INCH)
        assert ram.present_command() is ram.echo() is None
        assert link.read()[0].values == [31.5, 1.99]
        with pytest.raises(InstrumentError, match="another dialect"):
            link.read()
        link.close()


def test_openfresco_sends_no_target_that_was_not_commanded():
    outputs = ["target_force1", "target_displacement1"]
    bench = Bench("openfresco-tcp", {}, outputs, length_unit="mm", force_unit="kip")
    for _ in range(2):  # a new connection forgets the old targets
        bench.driver.open()
        bench.wires.drives.clear()
        bench.driver.write("target_force1", 2 * KIP)
        with pytest.raises(InstrumentError, match="until target_displacement1 has a target"):
            bench.driver.write("target_force1", 3 * KIP)
        assert not bench.wires.drives
        bench.driver.write("target_displacement1", 0.005)
        assert struct.unpack_from("<3d", bench.sent[-1]) == pytest.approx((3, 5, 2))
        assert dict(bench.wires.drives) == pytest.approx(
            {"target_displacement1": 0.005, "target_force1": 2 * KIP}
        )
        bench.driver.close()


@pytest.mark.parametrize(
    ("outputs", "table", "words"),
    [
        (["target_displacement1"], {}, "length_unit: the protocol carries no units"),
        (["target_force1"], {"force_unit": "mm"}, "force_unit"),
        (["target_displacement2"], {"length_unit": "mm"}, "no gap"),
        (["target_displacement", "TARGET_displacement1"], {"length_unit": "mm"}, "same port"),
    ],
)
def test_openfresco_refusals(outputs, table, words):
    with pytest.raises(InputError, match=words):
        Bench("openfresco-tcp", {}, outputs, table)


def test_a_force_is_never_sent_as_a_displacement():
    with pytest.raises(InputError, match="use target_force1"):
        actuator(OpenFrescoActuator, None, "force", output="c.target_displacement1")
