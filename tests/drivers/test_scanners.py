"""The quoted replies are the manuals' own examples."""

import math
from itertools import pairwise

import pytest

from labctl.drivers import keithley, keysight
from labctl.errors import InputError, InstrumentError
from labctl.rig.connections.transcript import expect_transcript
from labctl.rig.interfaces import Input

from .driver_bench import Bench

NO_ERROR = b'+0,"No error"\n'
THREE = {"101": 1.0, "102": 2.0, "103": 3.0}


def taken(*commands):
    return [(command + b"\nSYST:ERR?\n", NO_ERROR) for command in commands]


def test_34972a_transcript():
    exchanges = [
        (b"*IDN?\n", b"45E+00,103\nAgilent Technologies,34972A,MY49008476,1.17-1.12-02-02\n"),
        *taken(b"*CLS", b"ABOR"),
        (b"SYST:CTYP? 100\n", b"HEWLETT-PACKARD,34901A,0,2.3\n"),
        (b"SYST:CTYP? 200\n", b"Keysight Technologies,34907A,0,1.0\n"),
        *taken(b"CONF:VOLT:DC 0.1,(@102:103)", b"CONF:FRES (@101)"),
        *taken(b"VOLT:DC:NPLC 1,(@102:103)", b"FRES:NPLC 1,(@101)", b"ROUT:SCAN (@101:103)"),
        *taken(b"FORM:READ:CHAN ON", b"TRIG:SOUR IMM", b"TRIG:COUN 1"),
        (b"READ?\n", b"+4.27150000E+02,101,+2.87536000E-04,102,+9.90000000E+37,103\n"),
        (b"SYST:ERR?\n", b'-350,"Error queue overflow"\n'),
        (b"SYST:ERR?\n", NO_ERROR),
        (b"SOUR:VOLT? (@204)\n", b"+2.50000000E+00\n"),
        (b"SOUR:VOLT 2.500,(@204)\nSYST:ERR?\n", b'+261,"Not allowed while scanning"\n'),
        (b"SYST:ERR?\n", NO_ERROR),
    ]
    inputs, warnings = [Input("103", bridge=True), Input("102", bridge=True), Input("101", "resistance")], []
    with expect_transcript(
        keysight.Keysight34970A, exchanges, inputs, outputs=["204"], warn=warnings.append
    ) as scanner:
        assert "MY49008476" in scanner.open()
        (sweep,) = scanner.read()
        assert sweep.values == pytest.approx([math.nan, 2.87536e-4, 427.15], nan_ok=True)
        assert sweep.problems == {0: "overload or open circuit"}
        assert "-350" in warnings[0]
        assert scanner.read_output("204") == 2.5
        with pytest.raises(InstrumentError, match=r"refused SOUR:VOLT.*261"):
            scanner.write("204", 2.5)
        scanner.close()


def test_keysight_replies():
    assert keysight.parse_readings("2.61950000E+01 C,000000000.017,103,2") == [(26.195, 0.017, 103)]
    assert keysight.parse_block("#231+2.87536000E-04,+3.18131400E-03") == "+2.87536000E-04,+3.18131400E-03"
    assert keysight.parse_block("#247+8.11900000E-03,+5.15280000E-03,+3.11220000E-03").count(",") == 2
    assert keysight.parse_block("#10") == ""
    for wrong in ("#231+2.87536000E-04", "#3", "#31", "+1.0E+00", ""):
        with pytest.raises(InstrumentError):
            keysight.parse_block(wrong)
    for wrong in ("45E+00,101", "+1.23", "+1.00000000E+00,101,", "+1.00000000E+00,10", "nan,101"):
        with pytest.raises(InstrumentError):
            keysight.parse_readings(wrong)


def test_blanks_and_dates_are_passed_over():
    dated = "2.61950000E+01   C,2004,11,21,15,30,23.000,103,2"
    found = keysight.parse_readings(f" {dated}, +9.9E37 , 104 ,{dated}")
    assert [(item.value, item.channel) for item in found] == [(26.195, 103), (9.9e37, 104), (26.195, 103)]


@pytest.mark.parametrize(
    ("name", "identity"),
    [
        ("keysight-34970a", b"HP,34972A,0,13-2-2"),
        ("keysight-34970a", b"Agilent Technologies, Inc., 34972a , MY49008476, 1.17"),
        ("keithley-2700", b"Keithley Instruments Inc., Model 2701, 1234567, B09  /A02  "),
    ],
)
def test_any_makers_name_will_do(name, identity):
    exchanges = [(b"*IDN?\n", identity + b"\r\n"), (b"*CLS\nSYST:ERR?\n", b'0, "No error"\r\n')]
    exchanges += taken(b"ABOR") if "keysight" in name else []
    with expect_transcript(Bench(name, {}).driver_class, exchanges, []) as scanner:
        assert scanner.open() == identity.decode().strip()


def test_keithley_replies():
    printed = "+1.23456789E-03VDC, +11.664SECS, +236RDNG, 000, 0000LIMITS"
    captured = "+4.69781780E+00OHM,+8179.250SECS,+46802RDNG#,000,0000LIMITS"
    assert keithley.parse_readings(f"{printed},{captured},+9.9E37,101") == [
        (1.23456789e-3, "VDC", 0),
        (4.6978178, "OHM", 0),
        (9.9e37, "", 101),
    ]


def test_2700_transcript():
    exchanges = [
        (b"*IDN?\n", b"KEITHLEY INSTRUMENTS INC.,MODEL 2701,1234567,A10  /A02\n"),
        *taken(
            b"*CLS", b"INIT:CONT OFF", b"TRAC:CLE", b"ROUT:SCAN:LSEL NONE", b"TRIG:SOUR IMM", b"TRIG:COUN 1"
        ),
        *taken(b"FUNC 'VOLT',(@101:102)", b"VOLT:RANG:AUTO ON,(@101:102)", b"VOLT:NPLC 1,(@101:102)"),
        *taken(b"FORM:ELEM READ,UNIT,CHAN", b"SAMP:COUN 2", b"ROUT:SCAN (@101:102)"),
        *taken(b"ROUT:SCAN:TSO IMM", b"ROUT:SCAN:LSEL INT"),
        (b"READ?\n", b"+1.23456789E-03VDC, 101, +9.9E37, 102\n"),
        (b"SYST:ERR?\n", b'0,"No error"\n'),
        (b"READ?\n", b"+1.23456789E-03VDC, 101, +4.69781780E+00OHM, 102\n"),
    ]
    with expect_transcript(keithley.Keithley2700, exchanges, ["101", "102"]) as scanner:
        scanner.open()
        assert scanner.read()[0].values == pytest.approx([1.23456789e-3, math.nan], nan_ok=True)
        with pytest.raises(InstrumentError, match="someone changed its settings"):
            scanner.read()


@pytest.mark.parametrize(
    ("identity", "card", "inputs", "words"),
    [
        (b"HEWLETT-PACKARD,34401A,0,11-5-2", None, ["101"], "not a 34970A"),
        (None, b"HEWLETT-PACKARD,0,0,0", ["101"], "slot 1 is empty"),
        (None, b"HEWLETT-PACKARD,34901A,0,2.3", ["121"], "no channel 121"),
        (None, b"HEWLETT-PACKARD,34902A,0,2.3", [Input("101", "resistance"), "109"], "109 is the sense pair"),
        (None, b"HEWLETT-PACKARD,34908A,0,2.3", [Input("101", "resistance")], "cannot measure four-wire"),
    ],
)
def test_the_wrong_hardware_is_named(identity, card, inputs, words):
    exchanges = [(b"*IDN?\n", (identity or b"HEWLETT-PACKARD,34970A,0,13-2-2") + b"\n")]
    if card:
        exchanges += [*taken(b"*CLS", b"ABOR"), (b"SYST:CTYP? 100\n", card + b"\n")]
    with (
        expect_transcript(
            keysight.Keysight34970A, exchanges, inputs, table={"address": "GPIB0::9::INSTR"}
        ) as scanner,
        pytest.raises(InstrumentError, match=words),
    ):
        scanner.open()


@pytest.mark.parametrize(
    ("inputs", "outputs", "table", "words"),
    [
        (["401"], [], {}, "no channel"),
        (["101;*RST"], [], {}, "no channel"),
        ([Input("111", "resistance")], [], {}, "four-wire"),
        ([Input("101", "current")], [], {}, "expects a current"),
        ([], ["201"], {}, "use 204 or 205"),
        (["201"], ["204"], {}, "another slot"),
        (["101"], [], {"nplc": 3}, "nplc"),
    ],
)
def test_refusals(inputs, outputs, table, words):
    with pytest.raises(InputError, match=words):
        Bench("keysight-34970a", dict.fromkeys(inputs, 0), outputs, table)


@pytest.mark.parametrize("name", ["keysight-34970a", "keithley-2700"])
def test_sixty_slow_channels_fit_the_default_timeout(name):
    inputs = {str(100 * slot + n): n / 10 for slot in (1, 2, 3) for n in range(1, 21)}
    bench = Bench(name, inputs, address="COM3", baud=1200, nplc=10)
    bench.driver.open()
    assert bench.driver.read()[0].values == pytest.approx(list(inputs.values()), abs=1e-5)


def timed(name="keysight-34970a", scan="2 s", **table):
    bench = Bench(name, THREE, scan=scan, **table)
    bench.driver.open()
    return bench


def collect(bench, seconds, every=1.0):
    sweeps, end = [], bench.clock.now() + seconds
    while bench.clock.now() < end:
        bench.wait(every)
        sweeps += bench.driver.read()
    return sweeps


def intervals(sweeps):
    return [b.time - a.time for a, b in pairwise(sweeps)]


@pytest.mark.parametrize("name", ["keysight-34970a", "keysight-daq970a"])
@pytest.mark.parametrize("every", [0.037, 0.9, 17.0])
def test_timed_sweeps_bear_the_scanners_stamps_however_they_are_drained(name, every):
    bench = timed(name)
    sweeps = collect(bench, 30, every)
    assert len(sweeps) >= 15
    assert intervals(sweeps) == pytest.approx([2.0] * (len(sweeps) - 1), abs=0.002)
    assert all(sweep.values == pytest.approx([1, 2, 3], abs=1e-4) for sweep in sweeps)
    assert not bench.warnings


def test_readings_stored_while_the_link_was_down_are_fetched():
    bench = timed()
    sweeps = collect(bench, 5)
    bench.wait(600)
    bench.driver.open()
    sweeps += collect(bench, 5)
    assert len(sweeps) >= 305
    assert max(intervals(sweeps)) < 2.5


def test_a_restarted_scanner_is_noticed_and_set_up_again():
    bench = timed()
    before = collect(bench, 5)
    bench.emulator.restart(bench.clock.now())
    with pytest.raises(InstrumentError, match="scan has stopped"):
        collect(bench, 10)
    bench.driver.close()
    bench.driver.open()
    assert collect(bench, 3)[0].time > before[-1].time + 4


def test_a_real_overflow_is_reported_and_no_sweep_is_spliced():
    bench = timed(scan="0.2 s")
    bench.wait(0.12)
    assert not bench.driver.read()  # two readings of the first sweep are in hand
    bench.wires.update({"101": 4.0, "102": 5.0, "103": 6.0})
    bench.wait(0.2 * 17_000)  # 51,000 readings, of which it keeps 50,000
    first, second, *rest = bench.driver.read()
    assert first.values == pytest.approx([1, 2, math.nan], abs=1e-4, nan_ok=True)
    assert second.time - first.time == pytest.approx(0.2 * 1000 / 3, abs=0.5)
    assert rest[0].values == pytest.approx([4, 5, 6], abs=1e-4)
    assert "overflowed" in bench.warnings[0]
    assert "gap of 66" in bench.warnings[1]


def test_the_simulated_overflow_loses_readings():
    bench = timed()
    collect(bench, 4.5)
    bench.emulator.overflow(bench.clock.now())
    assert collect(bench, 8)[0].problems
    assert "overflowed" in bench.warnings[0]


def test_a_lost_block_is_reported_and_not_asked_for_again():
    bench = timed()
    bench.drop = b"R?"
    with pytest.raises(InstrumentError):
        collect(bench, 1)
    assert bench.warnings == ["up to 3 readings were lost on the way from the scanner"]
    assert sum(request.startswith(b"R?") for request in bench.sent) == 1


def test_a_scan_that_cannot_keep_up_says_so():
    bench = timed(scan="0.05 s", address="COM3")
    assert min(intervals(collect(bench, 2))) > 0.1
    assert "9600 baud cannot carry" in bench.warnings[0]
    assert "longer than the scan" in bench.warnings[1]


@pytest.mark.parametrize("rate", [1 - 5e-4, 1 + 5e-4])
def test_a_drifting_scanner_clock_is_followed(rate):
    bench = timed()
    bench.rate = rate
    sweeps = collect(bench, 4000, every=0.93)
    # Its stamps are 2 s adrift by now.
    assert sweeps[-1].time - sweeps[0].time == pytest.approx((len(sweeps) - 1) * 2 / rate, abs=0.4)
    assert min(intervals(sweeps)) > 1.9
