"""ADAM, Modbus and text readouts. The quoted replies are the manuals' own examples."""

import math

import pytest

from labctl.drivers.adam import Adam4017, checksum
from labctl.drivers.modbus import Modbus
from labctl.drivers.serial_ascii import LineFormat, SerialAscii
from labctl.errors import InputError, InstrumentError
from labctl.rig.connections.transcript import expect_transcript
from labctl.rig.interfaces import Input

from .driver_bench import Bench, number


def module(address, status=b"080600", name=b"4017"):
    return [
        (b"$%sM\r" % address, b"!%s%s\r" % (address, name)),
        (b"$%s2\r" % address, b"!%s%s\r" % (address, status)),
    ]


def test_adam_transcript():
    exchanges = [
        *module(b"12", b"090600"),
        *module(b"21"),
        *module(b"02", name=b"4017P"),
        (b"$028C5\r", b"!02C5R0B\r"),
        (b"#120\r", b">+1.4567\r"),
        (b"#21\r", b">+7.2111+7.2567+7.3125+7.1000+7.4712+7.2555+7.1234+7.5678\r"),
        (b"#025\r", b">-123.45\r"),
        (b"#120\r", b">+1.456\r"),
    ]
    inputs = ["0", "21.7", "21.0", "21.1", "21.2", "21.4", "2.5"]
    with expect_transcript(Adam4017, exchanges, inputs, table={"module": "12"}) as adam:
        assert adam.open() == "ADAM-4017 at 12; ADAM-4017 at 21; ADAM-4017P at 02"
        assert adam.read()[0].values == pytest.approx(
            [1.4567, 7.5678, 7.2111, 7.2567, 7.3125, 7.4712, -0.12345]
        )
        with pytest.raises(InstrumentError, match="not a reading"):
            adam.read()


def test_adam_checksums():
    vectors = {b"#05": b"88", b">+3.5671": b"9D", b"$07RH": b"25", b"!07+2.0500": b"D8"}
    assert {data: checksum(data) for data in vectors} == vectors
    exchanges = [
        (a[:-1] + checksum(a[:-1]) + b"\r", b[:-1] + checksum(b[:-1]) + b"\r") for a, b in module(b"05")
    ]
    exchanges += [(b"#050B8\r", b">+3.56719D\r"), (b"#050B8\r", b">+3.56729D\r")]
    with expect_transcript(Adam4017, exchanges, ["05.0"], table={"checksum": True}) as adam:
        adam.open()
        assert adam.read()[0].values == [3.5671]
        with pytest.raises(InstrumentError, match="bad checksum"):
            adam.read()


@pytest.mark.parametrize(
    ("exchanges", "table", "words"),
    [
        (module(b"45", b"050600"), {}, "unknown range 05"),
        (module(b"45", b"080601"), {}, "engineering units"),
        (module(b"45", b"0D0600"), {}, "±20 mA"),
        (module(b"45", b"080600"), {"range": "5 V"}, "±10 V"),
        (module(b"45", name=b"4080")[:1], {}, "not a 4017"),
        ([(b"$45M\r", b"")], {}, "module 45 does not answer"),
    ],
)
def test_adam_refuses_a_module_that_is_set_up_otherwise(exchanges, table, words):
    with (
        expect_transcript(Adam4017, exchanges, ["45.0"], table=table) as adam,
        pytest.raises(InstrumentError, match=words),
    ):
        adam.open()


@pytest.mark.parametrize("full", [10, 5, 1, 0.5, 0.15])
def test_adam_ranges(full):
    bench = Bench("adam-4017", {"0": -0.7 * full, "1": 1.1 * full}, range=f"{full} V")
    bench.driver.open()
    (sweep,) = bench.driver.read()
    assert sweep.values == pytest.approx([-0.7 * full, math.nan], rel=2e-4, nan_ok=True)
    assert "saturated" in sweep.problems[1]


def test_modbus_rtu_transcript():
    request = bytes.fromhex("01 04 00 00 00 02 71 CB")
    replies = ["01 04 04 13 88 04 D2 FD B7"] * 2 + ["01 84 02 C2 C1", "01 04 04 13 89 04 D2 FD B7"]
    registers = {
        "a": {"address": 0, "type": "uint16"},
        "b": {"address": 1, "type": "uint16", "valid": [0, 1000]},
    }
    exchanges = [(request, bytes.fromhex(reply)) for reply in replies]
    table = {"address": "COM1", "registers": registers}
    with expect_transcript(Modbus, exchanges, [number("a"), number("b")], table=table) as device:
        device.open()
        assert device.read()[0].values == pytest.approx([5000, math.nan], nan_ok=True)
        with pytest.raises(InstrumentError, match="exception 2"):
            device.read()
        with pytest.raises(InstrumentError, match="garbled"):
            device.read()


def test_modbus_never_splits_a_value_or_asks_for_too_much():
    registers = {f"r{n}": {"address": 2 * n, "type": "float32"} for n in range(100)}
    bench = Bench("modbus", {number(f"r{n}"): n + 0.1 for n in range(100)}, registers=registers)
    bench.driver.open()
    assert [request[-1] for request in bench.sent] == [124, 76]
    assert bench.driver.read()[0].values == pytest.approx([n + 0.1 for n in range(100)])


def test_omega_drx():
    replies = [b"00345.6\r", b"*01X01\r-00345.6\r", b"?999999\r", b"?-99999.\r", b"1,5\r", b"nan\r"]
    exchanges = [(b"*01X01\r", reply) for reply in replies]
    with expect_transcript(
        SerialAscii, exchanges, ["value"], table={"query": "*01X01", "scale": "1 mV"}
    ) as meter:
        meter.open()
        assert meter.read()[0].values == pytest.approx([-0.3456])
        for reply in replies[2:]:
            (sweep,) = meter.read()
            assert math.isnan(sweep.values[0])
            assert reply.decode().strip() in sweep.problems[0]


def test_mitutoyo_is_asked_no_faster_than_its_scan():
    exchanges = [(b"1\r", b"01A+0000.1234\r")] * 2 + [(b"1\r", b"911\r")]
    table = {"query": 1, "reply": "01A{x}", "baud": 2400}
    with expect_transcript(SerialAscii, exchanges, [number("x")], table=table) as dial:
        dial.open()
        assert dial.read()[0].values == [0.1234]
        with pytest.raises(InstrumentError, match="not of the form"):
            dial.read()
    bench = Bench("serial-ascii", {number("x"): 2.0}, (), table, scan="3 s")
    bench.driver.open()
    times = []
    for _ in range(9):
        times += [sweep.time for sweep in bench.driver.read()]
        bench.wait(1.0)
    assert times == pytest.approx([1, 4, 7], abs=0.4)


def test_a_stream_keeps_every_line_and_never_a_fragment():
    chunks = [b"", b"5, 6\r\n1, 2\r\n", b"3, 4\r\n\r\n5, 6\r\nbattery low\r\n7, ", b"8\r\n"]
    exchanges = [(b"", chunk) for chunk in chunks]
    with expect_transcript(SerialAscii, exchanges, [number("b")], table={"reply": "{a},{b}"}) as stream:
        stream.open()
        values = [sweep.values[0] for _ in range(2) for sweep in stream.read()]
    assert values == pytest.approx([4, 6, math.nan, 8], nan_ok=True)


def test_a_stream_at_load_points_gives_a_fresh_line():
    bench = Bench("serial-ascii", {number("value"): 1.0}, scan="load-points")
    bench.wait(0.0)
    bench.read_until = lambda end, timeout: (bench.wait(0.1), Bench.read_until(bench, end, timeout))[1]
    bench.driver.open()
    bench.wait(1.0)
    bench.wires["value"] = 2.0
    assert [sweep.values for sweep in bench.driver.read()] == [[2.0]]


@pytest.mark.parametrize(
    ("form", "line", "fields"),
    [
        ("X={a} mm, Y={b} mm", "X=  -1.5 mm,  Y=+ 2 mm", {"a": "-1.5", "b": "+2"}),
        ("{a} {b}", "  1\t 2 ", {"a": "1", "b": "2"}),
        ("ST,GS,{w}kg", "ST,GS,+  12.5kg", {"w": "+12.5"}),
        ("ST,GS,{w}kg", "ST,GS,+  12.5lb", None),
        ("{a};{b}", "1", None),
        ("(.*){a}", "(.*)7", {"a": "7"}),
    ],
)
def test_layouts(form, line, fields):
    assert LineFormat(form).fields(line) == fields


WORD = {"address": 0, "type": "int16"}


@pytest.mark.parametrize(
    ("name", "inputs", "table", "words"),
    [
        ("adam-4017", ["8"], {}, "no input"),
        ("adam-4017", ["3", "01.3"], {}, "same port"),
        ("adam-4017", ["3"], {"module": "1\r%"}, "two hex digits"),
        ("adam-4017", ["3"], {"baud": 1234}, "baud"),
        ("adam-4017", ["3"], {"range": "2 V"}, "choose 10 V"),
        ("adam-4017", [Input("3", "resistance")], {}, "expects a resistance"),
        ("modbus", ["slp"], {"registers": {"slip": WORD}}, 'did you mean "slip"'),
        ("modbus", ["a"], {"registers": {"a": WORD}}, "say what 1 is worth"),
        ("modbus", [number("a")], {"registers": {"a": {**WORD, "scale": "1 mm"}}}, "channel's own scale"),
        ("modbus", [number("a"), number("b")], {"registers": {"a": WORD, "b": WORD}}, "same port"),
        ("modbus", [number("a")], {"registers": {"a": {"address": 65535, "type": "int32"}}}, "does not fit"),
        ("modbus", [number("a")], {"registers": {"a": WORD}, "address": "COM1", "device": 0}, "1 to 247"),
        ("serial-ascii", [number("a")], {"reply": "{a}{b}"}, "nothing between"),
        ("serial-ascii", [number("a")], {"reply": "{a},{a}"}, "once"),
        ("serial-ascii", [number("a")], {}, "no field"),
        ("serial-ascii", [number("value")], {"terminator": "\\r"}, "double quotes"),
        ("serial-ascii", [number("value")], {"query": "“R”"}, "ASCII"),
        ("serial-ascii", [number("value")], {"valid": [5, 1]}, "lower value first"),
    ],
)
def test_refusals(name, inputs, table, words):
    with pytest.raises(InputError, match=words):
        Bench(name, dict.fromkeys(inputs, 0), (), table)


def test_adam_through_an_echoing_adapter_with_current_loops_and_an_input_off():
    exchanges = [
        *module(b"01", b"070600"),
        (b"#01\r", b">+12.000+00.002" + b" " * 7 + b"+04.000" * 5 + b"\r"),
    ]
    echoed = [(request, request + reply + b"\n") for request, reply in exchanges]
    with expect_transcript(Adam4017, echoed, [Input(str(n), "current") for n in range(5)]) as adam:
        adam.open()
        (sweep,) = adam.read()
    assert sweep.values == pytest.approx([0.012, math.nan, math.nan, 0.004, 0.004], nan_ok=True)
    assert "open" in sweep.problems[1] and "switched off" in sweep.problems[2]
