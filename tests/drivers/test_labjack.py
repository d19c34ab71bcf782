import math

import pytest

from labctl.drivers.labjack import LabJackT7
from labctl.errors import InputError, InstrumentError
from labctl.rig.connections.transcript import expect_transcript
from labctl.rig.interfaces import Input

from .driver_bench import Bench, number

WATCHDOG = {"line": "FIO4", "timeout": "2 s"}


def exchange(request, reply):
    return bytes.fromhex(request), bytes.fromhex(reply)


def test_transcript():
    exchanges = [
        exchange("0001 0000 0006 01 04 D73C 0002", "0001 0000 0007 01 04 04 00112233"),
        exchange("0002 0000 0006 01 04 EA60 0002", "0002 0000 0007 01 04 04 40E00000"),
        exchange("0003 0000 0006 01 04 EA7C 0002", "0003 0000 0007 01 04 04 00000001"),
        exchange("0004 0000 0006 01 04 EA64 0002", "0004 0000 0007 01 04 04 3F800000"),
        exchange("0005 0000 0006 01 04 F0A0 0002", "0005 0000 0007 01 04 04 00000000"),
        exchange("0006 0000 000B 01 10 7530 0002 04 40200000", "0006 0000 0006 01 10 7530 0002"),
        exchange("0007 0000 000B 01 10 7530 0002 04 40200000", "0007 0000 0003 01 90 04"),
        exchange("0008 0000 000B 01 10 7530 0002 04 40200000", "0007 0000 0006 01 10 7530 0002"),
    ]
    with expect_transcript(LabJackT7, exchanges, [], outputs=["TDAC0"]) as t7:
        t7.open()
        t7.write("TDAC0", 2.5)
        with pytest.raises(InstrumentError, match=r"exception 4.*LJTick-DAC"):
            t7.write("TDAC0", 2.5)
        with pytest.raises(InstrumentError, match="does not answer the request"):
            t7.write("TDAC0", 2.5)


def test_swapped_words_are_no_t7():
    exchanges = [exchange("0001 0000 0006 01 04 D73C 0002", "0001 0000 0007 01 04 04 22330011")]
    with (
        expect_transcript(LabJackT7, exchanges, ["AIN0"]) as t7,
        pytest.raises(InstrumentError, match="not a T7"),
    ):
        t7.open()


def test_a_tick_is_two_requests_within_a_millisecond():
    bench = Bench("labjack-t7", {"AIN2": 3.0, "AIN0": 1.0, "AIN1": 2.0}, ["TDAC0"])
    bench.driver.open()
    start, bench.sent = bench.clock.now(), []
    assert bench.driver.read()[0].values == pytest.approx([3, 1, 2], abs=2e-4)
    bench.driver.write("TDAC0", 1.0)
    assert len(bench.sent) == 2
    assert 0.0003 < bench.clock.now() - start < 0.001
    assert bench.wires["TDAC0"] == 819 * 20 / 2**14


def test_ranges_and_rails():
    inputs = {"AIN0": -10.0, "AIN1": -11.0, "AIN2": 1.2, Input("AIN4", bridge=True): 0.0012345}
    bench = Bench("labjack-t7", inputs, ranges={"ain2": "1 V"}, differential=["AIN4"])
    bench.driver.open()
    (sweep,) = bench.driver.read()
    assert sweep.values[0] == pytest.approx(-10, abs=2e-4)
    assert sweep.values[3] == pytest.approx(0.0012345, abs=2e-6)
    assert set(sweep.problems) == {1, 2}
    assert "±1 V" in sweep.problems[2]
    assert math.isnan(sweep.values[1])
    assert bench.ask(bytes.fromhex("0001 0000 0006 01 03 A02C 0001"))[-2:] == b"\0\5"


@pytest.mark.parametrize(("positive", "negative"), [(48, 56), (53, 61), (101, 109), (119, 127)])
def test_the_mux80s_pairs_are_those_of_its_datasheet(positive, negative):
    bench = Bench("labjack-t7", {f"AIN{positive}": 0.5, "AIN3": 1.0}, differential=[f"AIN{positive}"])
    bench.driver.open()
    assert bench.driver.read()[0].values == pytest.approx([0.5, 1.0], abs=2e-4)
    assert bench.ask(bytes.fromhex(f"0001 0000 0006 01 03 {41000 + positive:04X} 0001"))[-1] == negative


def test_lines_keep_their_direction():
    bench = Bench("labjack-t7", {number("EIO1"): 0}, ["FIO5"])
    bench.driver.open()
    assert bench.driver.read_output("FIO5") is None
    bench.driver.write("FIO5", 0)
    assert bench.driver.read_output("FIO5") == 0
    assert bench.driver.read()[0].values == (0,)
    assert bench.wires.drives == [("FIO5", 0)]
    with pytest.raises(InstrumentError, match="digital"):
        bench.driver.write("FIO5", 0.5)
    bench.ask(bytes.fromhex("0001 0000 0006 01 06 07D9 0001"))  # another program drives EIO1 high
    with pytest.raises(InstrumentError, match="EIO1 is driven as an output"):
        bench.driver.open()


def test_the_watchdog_drops_its_line_alone_and_it_stays_down():
    bench = Bench("labjack-t7", {"AIN0": 1.0}, ["TDAC0", "DAC0", "FIO5"], watchdog=WATCHDOG)
    bench.driver.open()
    assert bench.emulator.flash_writes == 0
    for port in bench.setup.outputs:
        bench.driver.write(port, 1.0)
    bench.wires.drives.clear()
    for _ in range(50):
        bench.driver.keep_alive()
        bench.wait(0.1)
    assert bench.wires.drives == []  # feeding alone releases nothing
    bench.driver.release_watchdog()
    assert bench.wires.drives == [("FIO4", 1)]
    for _ in range(21):
        bench.driver.read()  # traffic alone does not feed it
        bench.wait(0.1)
    assert bench.wires.drives == [("FIO4", 1), ("FIO4", 0)]

    written = bench.emulator.flash_writes
    bench.driver.close()
    bench.driver.open()
    bench.driver.keep_alive()
    assert bench.wires["FIO4"] == 0
    assert bench.driver.watchdog_dropped
    resumed = LabJackT7(bench.setup)
    resumed.open()
    resumed.keep_alive()
    assert bench.wires["FIO4"] == 0
    resumed.release_watchdog()
    assert bench.wires["FIO4"] == 1
    assert bench.emulator.flash_writes == written


def test_an_output_that_the_rig_lacks_is_refused():
    bench = Bench("labjack-t7", {"AIN0": 1.0})
    bench.driver.open()
    with pytest.raises(InstrumentError, match="not among the rig's outputs"):
        bench.driver.write("TDAC0", 0.0)


def test_a_watchdog_left_on_by_others_is_reported():
    bench = Bench("labjack-t7", {}, ["DAC0"])
    bench.ask(bytes.fromhex("0001 0000 000B 01 10 F0A0 0002 04 00000001"))
    bench.driver.open()
    assert "watchdog is on" in bench.warnings[0]


@pytest.mark.parametrize(
    ("inputs", "outputs", "table", "words"),
    [
        (["AIN14"], [], {}, "no port"),
        (["TDAC0"], [], {}, "is an output"),
        ([], ["AIN0"], {}, "is an input"),
        ([], ["tdac0", "TDAC0"], {}, "same port"),
        ([number("FIO4"), number("DIO4")], [], {}, "same port"),
        ([number("FIO4")], ["fio4"], {}, "uses"),
        ([number("FIO1")], ["TDAC0"], {}, "TDAC0 uses"),
        ([], ["FIO4"], {"watchdog": WATCHDOG}, "uses"),
        ([], ["DAC0"], {"watchdog": {"line": "FIO4", "timeout": "1.5 s"}}, "whole seconds"),
        (["FIO4"], [], {}, "expects a voltage"),
        ([Input("AIN0", "resistance")], [], {}, "expects a resistance"),
        (["AIN0"], [], {"ranges": {"AIN0": "5 V"}}, "choose 10 V"),
        (["AIN0"], [], {"ranges": {"AIN1": "1 V"}}, "not an analog input that the rig uses"),
        (["AIN0", "AIN1"], [], {"differential": ["AIN0"]}, "left free"),
        (["AIN56"], [], {"differential": ["AIN56"]}, "cannot be differential"),
        (["AIN48", "AIN56"], [], {"differential": ["AIN48"]}, "against AIN56"),
        (["AIN48", "AIN4"], [], {}, "AIN4 is taken over by the Mux80"),
        (["AIN48", number("MIO0")], [], {}, "the Mux80 uses"),
        (["AIN48"], ["TDAC20"], {}, "the Mux80 uses"),
        (["AIN48"], [], {"watchdog": {"line": "MIO2"}}, "the Mux80 uses"),
        (["AIN0"], [], {"address": ""}, "address: is missing"),
        (["AIN0"], [], {"address": "localhost:port"}, "host:port"),
    ],
)
def test_refusals(inputs, outputs, table, words):
    with pytest.raises(InputError, match=words):
        Bench("labjack-t7", dict.fromkeys(inputs, 0), outputs, table)
