"""Whole tests through the engine: every route to an actuator, every driver, and odd but valid rigs."""

import math
from collections import deque

import numpy as np
import pytest
from benches import plant, protocol, still, turning_points

from labctl.engine.hardware.connected_rig import ConnectionOptions
from labctl.engine.remote.actions import Order
from labctl.engine.start.request import Request
from labctl.engine.start.session import open_session
from labctl.record.reader import Record
from labctl.rig.load import parse_rig
from labctl.testing import simulate

T7 = 'io = { driver = "labjack-t7", address = "127.0.0.1:502" }'
SERVO = 'driver = "analog-servo", output = "io.TDAC0", readback = "io.AIN2", scale = "10 mm/V"'
TRAVEL = 'stroke = ["-90 mm", "90 mm"], max_rate = "20 mm/s"'
POSITION = 'd = { input = "io.AIN0", scale = "10 mm/V" }'
FORCE = 'f = { input = "io.AIN1", scale = "20 kN/V" }'
FRESCO = 'io = { driver = "openfresco-tcp", address = "127.0.0.1:8090", length_unit = "in" }'
GAUGE = 'bridge = "quarter", gauge_factor = 2, excitation = "2 V"'


def rig(*channels, io=T7, more="", ram=SERVO, travel=TRAVEL, d=POSITION, f=FORCE, top="", other=""):
    feedback = 'displacement = "d"' + (', force = "f"' if f else "")
    lines = [top, "[instruments]", io, more, "[actuators]", f"ram = {{ {ram}, {travel}, {feedback} }}", other]
    return "\n".join([*lines, "[channels]", d, f, *channels])


def extra(driver, address, keys=""):
    return f'x = {{ driver = "{driver}", address = "{address}"{keys and ", " + keys} }}'


def tip(port, scale="10 mm/V", name="tip"):
    return f'{name} = {{ input = "x.{port}", scale = "{scale}" }}'


def servo(output, readback="io.AIN2", scale="10 mm/V"):
    wired = f', readback = "{readback}"' if readback else ""
    return f'driver = "analog-servo", output = "{output}", scale = "{scale}"{wired}'


def fresco(number, d="d", f="f"):
    return (
        f'driver = "openfresco-tcp", output = "io.target_displacement{number}"',
        f'{d} = {{ input = "io.displacement{number}", scale = "1 in" }}',
        f'{f} = {{ input = "io.force{number}", scale = "1 kip" }}',
    )


def modbus(keys, address="COM5", more=""):
    return extra("modbus", address, f"registers = {{ a = {{ address = 0, {keys} }}{more} }}")


FIRST, SECOND = fresco(1), fresco(2, "d2", "f2")
MILLIVOLTS = 'type = "int16", scale = "1 mV"'
SLOW = 'control_rate = "20 Hz"'
#: Each route's rig, and the instrument whose link is to fail.
ROUTES = {
    "t7-dac": (rig(ram=servo("io.DAC0", None, "40 mm/V") + ', offset = "-100 mm"'), "io"),
    "34907a": (
        rig(more=extra("keysight-34970a", "COM3", "baud = 57600"), ram=servo("x.204", None), top=SLOW),
        "x",
    ),
    "7706": (rig(more=extra("keithley-2700", "GPIB0::16::INSTR"), ram=servo("x.123"), top=SLOW), "x"),
    "ni": (
        rig(io='io = { driver = "ni-daqmx", address = "Dev1" }', ram=servo("io.ao0")).replace("AIN", "ai"),
        "io",
    ),
    "manual": (rig(ram='driver = "manual"'), "io"),
    "openfresco": (rig(io=FRESCO, ram=FIRST[0], d=FIRST[1], f=FIRST[2]), "io"),
    "openfresco-two": (
        rig(
            *SECOND[1:],
            io=FRESCO,
            ram=FIRST[0],
            d=FIRST[1],
            f=FIRST[2],
            other=f'side = {{ {SECOND[0]}, {TRAVEL}, displacement = "d2", force = "f2" }}',
        ),
        "io",
    ),
    "34970a-timed": (rig(tip(101), more=extra("keysight-34970a", "COM3", 'scan = "0.5 s"')), "x"),
    "daq970a": (rig(tip(101), more=extra("keysight-daq970a", "127.0.0.1:5025")), "x"),
    "2700-timed": (rig(tip(101), more=extra("keithley-2700", "COM3", 'scan = "1 s"')), "x"),
    "adams": (
        rig(tip(0), tip("02.3", name="b"), tip("1F.7", name="c"), more=extra("adam-4017", "COM4")),
        "x",
    ),
    "modbus-rtu": (
        rig(
            tip("a"),
            tip("b", name="b"),
            more=modbus(MILLIVOLTS, more=f", b = {{ address = 0, device = 2, {MILLIVOLTS} }}"),
        ),
        "x",
    ),
    "modbus-tcp": (rig(tip("a"), more=modbus(MILLIVOLTS, "127.0.0.1")), "x"),
    "ascii-query": (rig(tip("value", "1 mm"), more=extra("serial-ascii", "COM6", 'query = "R"')), "x"),
    "ascii-stream": (rig(tip("value", "1 mm"), more=extra("serial-ascii", "COM6")), "x"),
}


def cycle(size=8, unit="mm", rate=10):
    return protocol(f'cycles = 1\namplitude = "{size} {unit}"', top=f'rate = "{rate} {unit}/s"')


@pytest.mark.parametrize("route", ROUTES)
def test_a_route_outlives_a_pulled_cable_and_a_resume(route, tmp_path):
    text, instrument = ROUTES[route]
    # A target that was on its way is in doubt, and with no readback the operator must state it.
    stated = [(5.5, "set ram.command=2.97 mm")] if route.startswith("openfresco") else []
    stated += [(5.7, "set side.command=0 mm")] if "side" in text else []
    fault = f"unplug:{instrument}@2.5s+1s"
    first = simulate(
        parse_rig(text),
        cycle(rate=1.5),
        tmp_path / "run",
        faults=[fault],
        commands=[*stated, (6, "continue"), (10, "stop")],
    )
    assert first.state == "stopped" and any(instrument in event.text for event in first.events("warning"))
    second = first.resume()
    assert second.state == "finished"
    command = np.concatenate([plant(first)[1], plant(second)[1]])
    assert turning_points(command) == pytest.approx([8, -8], abs=0.2)
    assert np.abs(np.diff(command)).max() < 0.3
    assert np.ptp(plant(first)[1][plant(first)[0] > 7]) > 1
    if "side" in text:
        assert still(*plant(first, "side")[:2], 0)
    if "tip" in text:
        seen = second.frame()["tip [mm]"]
        assert (seen.max(), seen.min()) == pytest.approx((8, -8), abs=1.1)


UNSIGNED = 'type = "uint16", valid = [1, 9999]'
#: Each rig, and the amplitude in mm of a cycle that suits it.
ODD = {
    "unsigned": (rig(tip("a", "0.01 mm"), more=modbus(UNSIGNED)), 8),
    "unsigned-volts": (rig(tip("a"), more=modbus('type = "uint16", scale = "1 mV"')), 8),
    "unsigned-load": (rig(tip("a", "0.01 kN"), more=modbus(UNSIGNED)), 8),
    "unsigned-pressure": (rig(tip("a", "0.001 MPa"), more=modbus(UNSIGNED)), 8),
    "unsigned-strain": (rig(tip("a", "1 microstrain"), more=modbus(UNSIGNED)), 8),
    "unsigned-bridge": (
        rig(f'bar = {{ input = "x.a", {GAUGE} }}', more=modbus(UNSIGNED + ', scale = "1 uV"')),
        8,
    ),
    "unsigned-feedback": (
        rig(more=modbus(UNSIGNED), d=tip("a", "0.02 mm", "d"), travel=TRAVEL.replace("-90", "0")),
        8,
    ),
    "fine-counts": (rig(tip("a", "0.0001 mm"), more=modbus('type = "int16"')), 8),
    "valid-text": (rig(tip("value", "1 mm"), more=extra("serial-ascii", "COM6", "valid = [0.5, 25]")), 8),
    "millivolts": (rig(tip(0), more=extra("adam-4017", "COM4", 'range = "150 mV"')), 8),
    "small-range": (rig(io=T7[:-1] + ', ranges = { AIN1 = "0.1 V" } }'), 30),
    "scanner-range": (rig(tip(101), more=extra("keysight-34970a", "COM3", 'range = "0.1 V"')), 8),
    "current-loops": (
        rig(
            tip(1, "2 mm/mA"),
            tip(2, "5 kN/mA", "cell"),
            more=extra("adam-4017", "COM4", 'scan = "0.1 s"'),
            f='f = { input = "x.0", scale = "25 kN/mA", offset = "-300 kN" }',
        ),
        30,
    ),
    "one-polarity": (
        rig(
            'pot = { input = "io.AIN3", scale = "10 mm/V", range = ["0 mm", "100 mm"] }',
            'cell = { input = "io.AIN4", scale = "10 kN/V", range = ["0 kN", "100 kN"] }',
        ),
        30,
    ),
    "no-force": (rig(f=""), 30),
    "no-readback": (rig(ram=servo("io.TDAC0", None)), 8),
    "stroke-above-0": (rig(travel=TRAVEL.replace("-90", "20")), 20),
    "stroke-below-0": (rig(travel=TRAVEL.replace('"90', '"-20')), 20),
    "tiny": (rig().replace(" mm", " um").replace("20 kN", "0.02 N"), 0.03),
    "huge": (rig().replace(" mm", " dm").replace("20 kN", "20 MN"), 3000),
    "kgf": (rig().replace("10 mm/V", "1 cm/V").replace("20 kN/V", "2000 kgf/V"), 30),
    "negative": (rig().replace("10 mm/V", "-10 mm/V").replace("20 kN", "-20 kN"), 30),
    "curves": (
        rig(
            d='d = { input = "io.AIN0", table = [["0 V", "95 mm"], ["4 V", "0 mm"], ["9 V", "-99 mm"]] }',
            f='f = { input = "io.AIN1", polynomial = ["3 kN", "20 kN/V", "0.2 kN/V^2", "-0.01 kN/V^3"] }',
        ),
        30,
    ),
    "one-sided-table": (
        rig(
            d='d = { input = "io.AIN0", table = [["1 V", "10 mm"], ["9 V", "90 mm"]] }',
            travel=TRAVEL.replace("-90", "0"),
        ),
        20,
    ),
    "1000-hz": (rig(top='control_rate = "1000 Hz"'), 3),
}


@pytest.mark.parametrize("name", ODD)
def test_an_odd_rig_simulates_as_it_stands(name, tmp_path):
    text, size = ODD[name]
    loaded = parse_rig(text)
    run = simulate(loaded, cycle(size, rate=loaded.actuators["ram"].max_rate * 750), tmp_path / "run")
    assert (run.state, bad_channels(run.folder)) == ("finished", [])
    position = plant(run)[2]
    assert turning_points(position - position[0], size / 10) == pytest.approx([size, -size], rel=0.02)
    if "tip" in loaded.channels and name != "unsigned-pressure":
        seen = run.frame().filter(like="tip").dropna().to_numpy()
        assert (seen > seen[0]).any() and (seen < seen[0]).any()


def bad_channels(folder):
    with Record(folder) as record:
        return [name for name, (_, values) in record.series().items() if not np.isfinite(values).all()]


@pytest.mark.parametrize("commanding", [True, False])
def test_a_test_arms_the_watchdog_of_a_t7_with_no_outputs_and_watching_does_not(commanding, tmp_path):
    text = rig(io=T7[:-1] + ', watchdog = { line = "FIO4" } }', ram='driver = "manual"')
    options = ConnectionOptions(True, speed=math.inf)
    request = Request(parse_rig(text), cycle(2) if commanding else None, options, True, duration=1.0)
    with open_session(request, tmp_path / "run") as session:
        lines = session.hardware.sim.harness.terminals["io"].outputs
        assert not lines
        loop, task = session.start()
        loop.script = deque([(0.0, Order("continue"))] * commanding)
        assert loop.run(task)["state"] == "finished"
    assert lines == ({"FIO4": 1} if commanding else {})


def test_a_rehearsal_on_ni_says_that_its_command_cannot_be_read_back(tmp_path):
    text = ROUTES["ni"][0].replace(', readback = "io.ai2"', "")
    run = simulate(parse_rig(text), cycle(2), tmp_path / "run")
    assert any("has no readback" in event.text for event in run.events("warning"))
