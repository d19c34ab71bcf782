"""Spider8, DAQ Stream and TDS-530. The quoted bytes follow HBM's references, and are not the emulators'."""

import json
import math
import struct

import numpy as np
import pytest

from labctl.drivers.hbm_stream import HbmStream
from labctl.drivers.spider8 import Spider8
from labctl.drivers.tds530 import Tds530
from labctl.errors import InputError, InstrumentError
from labctl.rig.connections.transcript import expect_transcript
from labctl.rig.interfaces import Input
from labctl.rig.load import parse_rig

from .driver_bench import Bench, number

GAUGE = Input("1", "ratio", arms=1, resistance=120)


def lines(*pairs):
    return [(command + b"\r\n", reply + b"\r\n") for command, reply in pairs]


def test_spider8_transcript():
    exchanges = lines(
        (b"EST?", b"10000"),
        (b"EST?", b"0"),
        (b"IDN?", b'"HBM,Spider8-55/01,F00197,P24"'),
        (b"ACT??", b"0,1,2,3,4,5,8"),
        (b"ACT100,6200", b"0"),
        (b"ACT0,6201", b"0"),
        (b"ASA0,350,700", b"0"),
        (b"TAV?0", b"200"),
        (b"ACT1,6201", b"0"),
        (b"ASA1,352,701", b"0"),
        (b"TAV?1", b"0"),
        (b"ICR6305", b"?"),
        (b"EST?", b"10025"),
        (b"CCT?6210", b"2"),
        (b"OMB?0", b"#0\r\n\r\n"),  # 0x0A0D is 2573
        (b"OMB?0", b"#0" + struct.pack("<hh", -25200, -32768)),
        (b"OMB?0", b"?"),
    )
    with expect_transcript(Spider8, exchanges, [GAUGE, Input("0", "ratio")]) as spider:
        assert "F00197" in spider.open()
        assert spider.read()[0].values == pytest.approx([-2573 * 0.012 / 25000, 2773 * 0.003 / 25000])
        (sweep,) = spider.read()
        assert sweep.values == pytest.approx([math.nan, -0.003], nan_ok=True)
        assert "overload" in sweep.problems[0]
        with pytest.raises(InstrumentError, match="lost power"):
            spider.read()


def test_a_spider8_reads_the_same_whatever_tare_was_left_and_after_losing_power():
    bench = Bench("hbm-spider8", {Input("0", "ratio"): 0.0012})
    for command in (b"EST?", b"TAR0"):
        bench.ask(command + b"\n")
    bench.sent.clear()
    for tare in (10000, 0):
        bench.driver.open()
        assert bench.emulator.tares[0] == tare
        assert bench.driver.read()[0].values == pytest.approx([0.0012])
        bench.emulator.restart(bench.clock.now())
    assert not any(request.startswith((b"TAR", b"TAV0", b"BD", b"DPI")) for request in bench.sent)


def test_a_stretched_gauge_on_a_spider8_is_positive_strain():
    """HBM's quarter bridge gives +G·strain/(4 + 2·G·strain)."""
    rig = parse_rig(
        '[instruments.s]\ndriver = "hbm-spider8"\naddress = "COM3"\n'
        '[channels]\nbar = { input = "s.0", bridge = "quarter", gauge_factor = 2 }'
    )
    (item,) = rig.instruments["s"].inputs
    bench = Bench("hbm-spider8", {item: 0.0})
    bench.driver.open()
    counts = round(25000 * (2 * 0.01 / (4 + 2 * 2 * 0.01)) / 0.012)
    bench.emulator._gross = lambda channel: counts
    raw = bench.driver.read()[0].values[0]
    assert rig.channels["bar"].calibration.converter()(raw) == pytest.approx(0.01, abs=1e-6)


def scan(*readings):
    return (b"ST\r\n", b"\r\n".join([b"2024/05/17 14:03:09", *readings, b"END       ", b""]))


def test_tds530_matches_by_channel_number():
    exchanges = [
        scan(b"M000  +000012", b"M001  -1.50", b"M002  +000003"),
        scan(b"M002  -  34.5", b"M000  ********"),
        scan(b"D000  +000100", b"M001  +1", b"M002"),
        scan(b"M000  +1", b"M000  +2"),
    ]
    warnings = []
    inputs = [number("2"), number("001"), number("000")]
    with expect_transcript(Tds530, exchanges, inputs, warn=warnings.append) as logger:
        logger.open()
        (sweep,) = logger.read()
        assert sweep.values == pytest.approx([-34.5, math.nan, math.nan], nan_ok=True)
        assert "not in the logger's scan" in sweep.problems[1]
        assert "********" in sweep.problems[2]
        assert logger.read()[0].values == pytest.approx([math.nan, 1, 100], nan_ok=True)
        assert "Measure and Direct" in warnings[0]
        with pytest.raises(InstrumentError, match="not a new reading"):
            logger.read()


@pytest.mark.parametrize(
    ("exchange", "words"),
    [((b"ST\r\n", b"ERR-51\r\n"), "ERR-51"), (scan(b"M005  +1"), "none of the rig's"), (scan(b"hi"), "'hi'")],
)
def test_tds530_refuses_what_is_no_scan(exchange, words):
    with (
        expect_transcript(Tds530, [exchange], [number("0")]) as logger,
        pytest.raises(InstrumentError, match=words),
    ):
        logger.open()


def test_a_long_tds530_scan_fits_the_timeout():
    bench = Bench("tml-tds530", {number(str(n)): n for n in range(300)}, address="COM3")
    bench.driver.open()
    assert bench.driver.read()[0].values == list(range(300))


@pytest.mark.parametrize(
    ("name", "inputs", "table", "words"),
    [
        ("hbm-spider8", ["8"], {}, "no measuring channel"),
        ("hbm-spider8", [Input("0", bridge=True)], {}, "remove excitation"),
        ("hbm-spider8", [GAUGE], {"ranges": {"1": "10 V"}}, "choose 3 mV/V"),
        ("hbm-spider8", [GAUGE], {"half_bridges": ["2"]}, "no channel of the rig"),
        ("hbm-spider8", [f"{u}{n}" for u in range(8) for n in range(8)], {"scan": "0.1 s"}, "takes 0.159 s"),
        ("tml-tds530", [number("1000")], {}, "no channel"),
        ("tml-tds530", ["1"], {}, "gives a number"),
        ("hbm-stream", ["a"], {"scan": "load-points"}, "cannot wait for load points"),
    ],
)
def test_refusals(name, inputs, table, words):
    with pytest.raises(InputError, match=words):
        Bench(name, dict.fromkeys(inputs, 0), (), table)


def block(kind, signal, payload):
    return struct.pack(">II", kind << 28 | signal, len(payload)) + payload


def meta(signal, method, params=None):
    return block(2, signal, b"\0\0\0\1" + json.dumps({"method": method, "params": params}).encode())


def described(signal, name, rate, unit="kN", pattern="V", kind="real32", endian="little"):
    stamp = {"type": "ntp", "size": 8}
    return (
        meta(signal, "subscribe", [name])
        + meta(signal, "data", {"pattern": pattern, "endian": endian, "valueType": kind, "timeStamp": stamp})
        + meta(signal, "unit", {"unit": unit})
        + meta(signal, "signalRate", {"samples": rate, "delta": {"type": "ntp", "seconds": 1}})
        + meta(signal, "time", {"stamp": {"type": "ntp", "era": 0, "seconds": 3_900_000_000}})
    )


class Stream:
    """Both of the driver's links. `feed` delivers bytes, in pieces that cut across frames."""

    def __init__(self, names, first, scan="0.5 s", answer=b'{"jsonrpc": "2.0", "result": {"a": 1}, "id": 1}'):
        self.bench = Bench("hbm-stream", {Input(name, "value", unit="N"): 0 for name in names}, scan=scan)
        service = {"jsonrpc-http": {"port": "http", "httpPath": "/rpc"}}
        self.unread = meta(0, "apiVersion", ["1.0"])
        self.unread += meta(0, "init", {"streamId": "s1", "commandInterfaces": service})
        self.unread += meta(0, "available", ["a", "b", "c"])
        self.first, self.answer, self.addresses = first, answer, []
        self.driver = HbmStream(type(self.bench.setup)(**vars(self.bench.setup) | {"connect": self.connect}))

    def connect(self, spec):
        self.addresses.append(spec.address)
        return self

    def write(self, request):
        self.request = request
        self.unread += b"HTTP/1.0 200 OK\r\n\r\n" + self.answer + self.first

    def read(self, count, timeout):
        data, self.unread = self.unread[:count], self.unread[count:]
        return data

    def read_until(self, end, timeout):
        return self.read(self.unread.index(end) + 1, 0)

    def read_available(self):
        return self.read(len(self.unread), 0)

    def close(self):
        pass

    def feed(self, data, seconds=1.0):
        self.bench.clock.sleep(seconds)
        sweeps = []
        for at in range(0, len(data) or 1, 7):
            self.unread += data[at : at + 7]
            sweeps += self.driver.read()
        return sweeps


def floats(signal, *values):
    return block(1, signal, struct.pack(f"<{len(values)}f", *values))


def test_the_stream_subscribes_and_reads_the_specifications_short_frame():
    stream = Stream(["a"], described(1, "a", 2) + bytes.fromhex("10 80 00 01 00 00 C0 3F 00 00 00 C0"))
    stream.driver.open()
    assert stream.addresses[1] == "127.0.0.1:80"
    head, body = stream.request.split(b"\r\n\r\n")
    assert head.startswith(b"POST /rpc HTTP/1.0\r\n") and b"Content-Length: %d" % len(body) in head
    assert json.loads(body) == {"jsonrpc": "2.0", "method": "s1.subscribe", "params": ["a"], "id": 1}
    first, second = stream.feed(b"")
    assert (first.values, second.values) == ([1500], [-2000])
    assert second.time - first.time == pytest.approx(0.5)


def test_signals_of_other_rates_and_patterns_are_put_together_by_time():
    def stamp(seconds):
        return struct.pack(">Q", int((3_900_000_000 + seconds) * 2**32))

    opening = described(1, "a", 4) + described(2, "b", 2, "N", "TB", "s32", "big")
    opening += described(3, "c", 2, "kip", "TV", "real64", "big") + floats(1, 1)
    stream = Stream("abc", opening)
    stream.driver.open()
    stream.feed(b"", 0)
    data = block(1, 2, stamp(0) + struct.pack(">2i", 7, -8)) + floats(1, 3, 5, 1e6, 2, 4)
    data += block(1, 3, b"".join(stamp(n / 2) + struct.pack(">d", n) for n in range(3)))
    data += block(1, 2, stamp(1) + struct.pack(">2i", 9, 9))
    first, second = stream.feed(data)[:2]
    assert first.values == pytest.approx([2000, 7, 0])
    assert second.values == pytest.approx([math.nan, -8, 4448.2216], nan_ok=True)
    assert "overload" in second.problems[0]


def test_the_streams_samples_go_to_the_limits_only_where_they_are_averaged():
    def samples(rate):
        stream = Stream(["a"], described(1, "a", rate) + floats(1, 1, 9, 1, 1))
        stream.driver.open()
        return [value for part in stream.driver.read().samples for value in part.values[:, 0]]

    assert samples(4) == [1000, 9000, 1000, 1000]
    assert samples(2) == []


def test_a_signal_that_stops_does_not_stop_the_others():
    stream = Stream("ab", described(1, "a", 2) + described(2, "b", 2) + floats(1, 0) + floats(2, 0))
    stream.driver.open()
    sweeps = [sweep for n in range(5) for sweep in stream.feed(floats(1, n, n))]
    assert [sweep.values[0] for sweep in sweeps] == [0, *(1000 * (n // 2) for n in range(10))]
    assert all(list(sweep.problems) == [1] for sweep in sweeps[1:])


@pytest.mark.parametrize(
    ("names", "first", "more", "words"),
    [
        (["A1"], b"", {}, "no signal"),
        ("a", described(1, "a", 1) + floats(1, 0), {}, 'cannot be met; write scan = "1 s"'),
        ("a", described(1, "a", 2, "mm") + floats(1, 0), {}, 'is in "mm", but its channel expects a force'),
        ("a", described(1, "a", 2, pattern="TXAV"), {}, "not a series of single numbers"),
        ("a", b"", {"answer": b'{"error": {"code": -32602, "data": ["a"]}}'}, "refused to subscribe"),
        ("a", meta(1, "subscribe", 5), {}, "cannot be understood"),
        ("a", bytes.fromhex("01 00 80 10") * 3, {}, "not DAQ Stream 1.2"),
        ("a", meta(0, "error", {"code": 7, "message": "full"}), {}, "error 7"),
    ],
)
def test_the_stream_names_what_is_wrong(names, first, more, words):
    with pytest.raises(InstrumentError, match=words):
        Stream(names, first, **more).driver.open()


def test_a_clock_that_is_set_breaks_the_stream_rather_than_its_times():
    stream = Stream("a", described(1, "a", 2) + floats(1, 0))
    stream.driver.open()
    with pytest.raises(InstrumentError, match="clock has been set"):
        stream.feed(meta(1, "time", {"stamp": {"seconds": 3_900_003_600}}) + floats(1, 0))


@pytest.mark.parametrize("drift", [-2e-4, 3e-4])
def test_no_fast_sample_is_lost_and_the_drift_is_measured(drift):
    bench = Bench("hbm-stream", {"a": 1.0}, scan="0.5 ms")
    bench.emulator.drift = drift
    bench.driver.open()
    random, blocks = np.random.default_rng(1), []
    while bench.clock.now() < 200:
        bench.wait(0.1)
        bench.clock.sleep(random.exponential(0.005))  # the delay on the way
        blocks.append(bench.driver.read())
    times = np.concatenate([block.times for block in blocks])
    true = bench.emulator._began + np.arange(len(times)) * 0.0005 / (1 + drift)
    assert len(times) == bench.emulator._count
    assert np.diff(times).min() > 0
    assert np.abs(times - true)[60_000:].max() < 0.002
    assert blocks[-1].drift == pytest.approx(drift, abs=1e-5)
