"""Ordinary replies, from manuals and from other people's drivers, that a first user will meet."""

import math
import socket
import struct

import pytest
from pymodbus.framer import FramerRTU

from labctl.drivers import keithley
from labctl.drivers.adam import Adam4017
from labctl.drivers.modbus import Modbus
from labctl.drivers.serial_ascii import SerialAscii
from labctl.errors import InstrumentError
from labctl.rig.connections.links import open_link
from labctl.rig.connections.no_reply import likely_causes
from labctl.rig.connections.transcript import expect_transcript
from labctl.rig.driver_checks.conformance import check_driver
from labctl.rig.interfaces import Input, LinkSpec
from labctl.sim.emulators import emulator_for

from .driver_bench import CASES, Bench, number

ADAM_OPENING = [(b"$01M\r", b"!014017\r"), (b"$012\r", b"!01080600\r")]


def test_a_2700_tags_its_channels_when_units_are_on():
    found = keithley.parse_readings("+1.00000000E+00VDC,101INTCHAN,+9.9E37,201INTCHAN")
    assert found == [(1.0, "VDC", 101), (9.9e37, "", 201)]


@pytest.mark.parametrize("name", ["keithley-2700", "keysight-34970a"])
@pytest.mark.parametrize("ending", [b"\r", b"\n", b"\r\n", b"\n\r"])
def test_a_scanner_on_rs232_may_end_its_replies_in_any_way(name, ending):
    bench = Bench(name, {"101": 1.5, "102": -2.0}, address="COM3")
    bench.emulator.reply_end = ending
    bench.driver.open()
    for _ in range(2):
        assert bench.driver.read()[0].values == pytest.approx([1.5, -2.0], abs=1e-4)


def test_a_2700_on_rs232_acts_on_cr_with_its_factory_flow_control():
    bench = Bench("keithley-2700", {"101": 1.5}, address="COM3")
    assert bench.setup.settings.flow == "xon-xoff"
    assert bench.ask(b"*IDN?\n") == b""
    assert b"2700" in bench.ask(b"\r")


@pytest.mark.parametrize(
    ("name", "command"),
    [("keysight-34970a", b"CONF:FRES 1000,(@101:102)"), ("keithley-2700", b"FRES:RANG 1000,(@101:102)")],
)
def test_a_four_wire_gauge_has_a_fixed_range(name, command):
    gauges = {
        Input("101", "resistance", resistance=120): 119.9,
        Input("102", "resistance", resistance=350): 351,
    }
    bench = Bench(name, gauges)
    bench.driver.open()
    assert command + b"\n" in bench.sent
    assert bench.driver.read()[0].values == pytest.approx([119.9, 351], abs=0.002)


def test_an_adam_input_out_of_range_leaves_the_others():
    reply = b">+01.000+999999-000000-00.000+05.000+999999+00.000+00.000\r"
    with expect_transcript(Adam4017, [*ADAM_OPENING, (b"#01\r", reply)], "01234") as adam:
        adam.open()
        (sweep,) = adam.read()
    assert sweep.values == pytest.approx([1, math.nan, math.nan, 0, 5], nan_ok=True)
    assert "over the range" in sweep.problems[1]
    assert "under the range" in sweep.problems[2]


def test_an_adam_that_leaves_disabled_inputs_out_never_shifts_the_others():
    bench = Bench("adam-4017", {str(n): n + 1.0 for n in (0, 2, 3, 4, 6, 7)})
    assert bench.ask(b"$015D5\r") == b"!01\r"  # inputs 1, 3 and 5 off
    assert len(bench.ask(b"#01\r")) == 2 + 5 * 7
    bench.driver.open()
    for _ in range(2):
        (sweep,) = bench.driver.read()
        assert sweep.values == pytest.approx([1, 3, math.nan, 5, 7, 8], abs=1e-3, nan_ok=True)
    assert "switched off" in sweep.problems[2]


@pytest.mark.parametrize("label", ["modbus-rtu", "modbus-rtu-one", "adam"])
def test_drivers_conform_behind_an_adapter_that_echoes(label):
    name, inputs, _, table = CASES[label]
    echoing = type("Echoing", (emulator_for(name),), {"echo": True})
    assert "bad replies" in check_driver(
        Bench(name, inputs, (), table).driver_class, echoing, inputs, table=table
    )


def rtu(*fields):
    body = struct.pack(">BBHH" if len(fields) == 4 and fields[3] == 1 else ">BBBH", *fields)
    return body + FramerRTU.compute_CRC(body).to_bytes(2, "big")


@pytest.mark.parametrize("echo", [False, True])
def test_a_modbus_reply_that_begins_as_its_request_is_no_echo(echo):
    table = {"address": "COM1"}
    for address in range(0x200, 0x300):  # the high byte equals the reply's byte count
        value = (address & 0xFF) << 8
        request = rtu(1, 4, address, 1)
        exchanges = [(request, request * echo + rtu(1, 4, 2, value))] * 2
        table["registers"] = {"a": {"address": address, "type": "uint16"}}
        with expect_transcript(Modbus, exchanges, [number("a")], table=table) as device:
            device.open()
            assert device.read()[0].values == [value]


def test_a_readout_that_restarts_when_its_port_opens_is_asked_again_on_that_port():
    bench = Bench("serial-ascii", {number("value"): 12.5}, query="R", startup="4 s")
    assert bench.ask(b"R\r") == b""
    bench.close()
    bench.driver.open()
    assert bench.driver.read()[0].values == [12.5]


def test_a_readouts_greeting_is_passed_over():
    lines = [b"", b"\xff\r\n", b"HX711 ready\r\n", b"taring...\r\n", b"1.5\r\n", b"\x002.5\r\n"]
    with expect_transcript(SerialAscii, [(b"", line) for line in lines], [number("value")]) as stream:
        stream.open()
        assert stream.read()[0].values == [2.5]


def test_no_reply_names_the_likely_causes_in_order():
    with (
        expect_transcript(Adam4017, [(b"$01M\r", b"")], "0") as adam,
        pytest.raises(InstrumentError, match=r"\(1\) it is switched off.*\(2\).*9600 baud.*\(3\).*address"),
    ):
        adam.open()
    line = LinkSpec("serial", "COM3", 4800)
    assert "4800 baud" in likely_causes(line, True, b"\xf8\x80\x00")[0]
    assert "end in a different character" in likely_causes(line, True, b"+1.25\r")[0]


def test_a_labs_own_driver_gets_the_causes_from_its_link():
    with socket.create_server(("127.0.0.1", 0)) as server:
        link = open_link(LinkSpec("tcp", f"127.0.0.1:{server.getsockname()[1]}"))
        with server.accept()[0] as instrument:
            with pytest.raises(InstrumentError, match=r"\(1\) another program is connected"):
                link.read(1, 0.01)
            instrument.sendall(b"1")
            assert link.read(1, 30) == b"1"
            with pytest.raises(InstrumentError, match=r"\(1\) its cable is loose"):
                link.read(1, 0.01)
        link.close()
