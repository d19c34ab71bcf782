"""Blocks of samples in the engine, from a driver whose every sample is known."""

import math

import numpy as np
import pytest
from benches import GAUGE, cycles, install_driver, limit, plant, protocol, rig, rig_text, still

from labctl import InputError
from labctl.driver import Block, Settings
from labctl.engine.hardware.blocks import excursions
from labctl.record.reader import Record
from labctl.rig.load import parse_rig

RATE = 2000
FAST = '[instruments.fast]\ndriver = "counting"\nscan = "0.5 ms"\n'
CHANNELS = 'n = { input = "fast.n", scale = "1" }\nbar = { input = "fast.bar", scale = "2 mm/V" }\n'


class Counting:
    """`n` is each sample's number. `bar` is 1 V, but for the samples in `wild`."""

    Settings = Settings
    verified = "A fake."
    default_period = 0.0
    clocked = True
    wild = {}  # noqa: RUF012

    def __init__(self, setup):
        self.clock, self.count = setup.clock, 0

    def open(self):
        return "counting"

    def read(self):
        numbers = np.arange(self.count, int(self.clock.now() * RATE))
        self.count += len(numbers)
        values = np.column_stack([numbers, [self.wild.get(n, 1.0) for n in numbers.tolist()]])
        return Block(numbers / RATE, values, {1: "saturated"}, 1.5e-5)

    def close(self):
        pass


@pytest.fixture
def wild(monkeypatch):
    install_driver(monkeypatch, "counting", Counting)
    monkeypatch.setattr(Counting, "wild", {})
    return Counting.wild


def fast_rig(more="", channels=CHANNELS):
    return rig(more, instruments=FAST, channels=channels)


def test_every_sample_is_recorded_at_its_own_time_and_the_drift_is_logged(rehearse, wild):
    run = rehearse(fast_rig(), protocol(cycles(8), top='rate = "0.5 mm/s"'))
    with Record(run.folder) as record:
        time, number = record.series("n")["n"]
    assert run.state == "finished" and len(number) > 64 * RATE
    assert (np.diff(number) == 1).all()
    assert np.array_equal(time, number / RATE)
    assert ["15 ppm fast" in event.text for event in run.events("clock")] == [True]


@pytest.mark.parametrize("sample", [4000, 4017, 4039])
@pytest.mark.parametrize(
    ("more", "value", "words"),
    [
        (limit("bar", "-1 mm", "1 mm"), 2.0, "bar is 2 mm, above"),
        (limit("bar", "-1 mm", "1 mm"), math.nan, "bar has no good reading (saturated)"),
        (
            '[derived]\nsum = "2 * bar + 0 * displacement"\n' + limit("sum", "-1 mm", "1 mm"),
            0.0,
            "sum is -4 mm",
        ),
    ],
)
def test_one_sample_in_a_block_trips_a_limit(rehearse, wild, sample, more, value, words):
    wild[sample] = value
    run = rehearse(fast_rig(more), protocol(cycles(20)))
    (trip,) = run.events("trip")
    assert words in trip.text
    assert sample / RATE <= trip.time < sample / RATE + 0.07
    time, command, *_ = plant(run)
    assert still(time, command, trip.time + 0.02)


def test_a_peak_between_the_raw_extremes_of_a_curved_calibration_is_seen(rehearse, wild):
    wild.update({4010: 1.5, 4011: 2.0})  # 3·v − v² is 2 at 1 V and 2 V, and 2.25 between
    channels = CHANNELS.replace(
        'scale = "2 mm/V"', 'polynomial = ["0 mm", "3 mm/V", "-1 mm/V^2"], zero = false'
    )
    run = rehearse(fast_rig(limit("bar", "0 mm", "2.1 mm"), channels), protocol(cycles(20)))
    assert "bar is 2.25 mm" in run.reason


@pytest.mark.parametrize("first", [4000, 4030])
@pytest.mark.parametrize(("samples", "state"), [(19, "finished"), (22, "stopped")])
def test_a_debounce_goes_by_the_samples_own_times(rehearse, wild, first, samples, state):
    for start in (first, first + 24):
        wild.update(dict.fromkeys(range(start, start + samples), 2.0))
    more = limit("bar", "-1 mm", "1 mm", more='debounce = "10 ms"')
    assert rehearse(fast_rig(more), protocol(cycles(8))).state == state


def test_a_sample_outside_its_sensors_range_is_recorded_but_not_trusted(rehearse, wild):
    wild[4017] = 6.0
    channels = CHANNELS.replace('"2 mm/V"', '"2 mm/V", range = ["-10 mm", "10 mm"]')
    run = rehearse(fast_rig(limit("bar", "-50 mm", "50 mm"), channels), protocol(cycles(20)))
    assert "bar has no good reading (outside its calibrated range)" in run.reason
    assert run.frame()["bar [mm]"].max() == pytest.approx(10)


def test_excursions_keep_each_stretchs_ends_and_worst():
    values = np.array([0, 0, 2, 5, 3, 2, 0, 0, math.nan, -4])
    assert excursions(values, [(-1, 1)]) == [0, 2, 3, 5, 6, 9]
    assert excursions(values, [(-9, 9)]) == []


def test_a_test_runs_on_feedback_from_a_stream_and_gauges_on_ni_modules(rehearse):
    text = rig_text(
        instruments='[instruments.qx]\ndriver = "hbm-stream"\naddress = "127.0.0.1"\nscan = "1 ms"\n'
        '[instruments.daq]\ndriver = "ni-daqmx"\naddress = "cDAQ1"\n',
        channels=GAUGE.replace("scanner.101", "daq.Mod1/ai0").replace(', excitation = "2 V"', ""),
    )
    text = text.replace('"io.AIN0", scale = "10 mm/V"', '"qx.C1.S1"').replace(
        '"io.AIN1", scale = "20 kN/V"', '"qx.C2.S1"'
    )
    run = rehearse(parse_rig(text), protocol(cycles(10)))
    assert run.state == "finished"
    frame = run.frame()
    assert frame["force [kN]"].max() == pytest.approx(100, rel=0.01)
    assert frame["bar [strain]"].max() == pytest.approx(0.002, rel=0.05)


@pytest.mark.parametrize(
    ("instrument", "words"),
    [
        (
            'driver = "labjack-t7"\naddress = "127.0.0.1:503"\nscan = "1 ms"',
            "at most once in each control tick",
        ),
        ('driver = "adam-4017"\naddress = "COM4"\nbaud = 1200\nscan = "0.05 s"', "a sweep takes 0.1"),
        ('driver = "keysight-34970a"\naddress = "COM3"\nbaud = 1200\nscan = "0.2 s"', "a sweep takes 0.28"),
    ],
)
def test_a_scan_that_cannot_be_met_is_refused_before_anything_moves(rehearse, instrument, words):
    port = {"l": "AIN0", "a": "0", "k": "101"}[instrument[10]]
    slow = rig(
        instruments=f"[instruments.x]\n{instrument}",
        channels=f'a = {{ input = "x.{port}", scale = "1 mm/V" }}',
    )
    with pytest.raises(InputError, match=f"instruments.x.scan: .* cannot be met, .*{words}"):
        rehearse(slow, protocol(cycles(5)))


def test_a_followed_file_is_recorded_beside_a_test_but_never_steers_it(rehearse):
    followed = rig(
        instruments='[instruments.log]\ndriver = "follow-file"\naddress = "log.dat"',
        channels='tip = { input = "log.Tip", unit = "mm" }',
    )
    assert rehearse(followed, protocol(cycles(8))).frame()["tip [mm]"].count() > 20
    with pytest.raises(InputError, match="may not control or guard"):
        rehearse(followed, protocol(cycles(8) + '\nmeasure = "tip"'))
