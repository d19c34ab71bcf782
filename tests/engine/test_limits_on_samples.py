"""Limits on an instrument that averages: a hundred samples make each recorded reading."""

import numpy as np
import pytest
from benches import cycles, install_driver, limit, plant, protocol, rig, still

from labctl.driver import Settings
from labctl.drivers.averaging import Averager

RATE = 5000
CHANNELS = "".join(f'{n} = {{ input = "fast.{n}", scale = "1 mm/V", zero = false }}\n' for n in "ab")
LIMIT = limit("a", "-1 mm", "1 mm")


class Averaging:
    """It reads `volts`, which has a row for each sample. Its second input comes a little late."""

    Settings = Settings
    verified = "A fake."
    default_period = 0.0
    clocked = True
    volts = None

    def __init__(self, setup):
        self.clock, self.counts = setup.clock, [0, 0]
        self.averager = Averager(2, setup.period, -0.5 / RATE, 0.0)

    def open(self):
        return "averaging"

    def read(self):
        now = self.clock.now()
        for column, lag in enumerate((0, 30)):
            numbers = np.arange(self.counts[column], int(now * RATE) - lag)
            self.counts[column] += len(numbers)
            self.averager.add([column], numbers / RATE, self.volts[numbers, column, None])
        return self.averager.take((self.counts[1] - 0.5) / RATE, now, {})

    def close(self):
        pass


@pytest.fixture
def volts(monkeypatch):
    install_driver(monkeypatch, "averaging", Averaging)
    monkeypatch.setattr(Averaging, "volts", np.zeros((30 * RATE, 2)))
    return Averaging.volts


@pytest.fixture
def run_with(rehearse):
    def run(more, scan="20 ms", amplitude=8):
        instrument = f'[instruments.fast]\ndriver = "averaging"\nscan = "{scan}"\n'
        return rehearse(rig(more, instruments=instrument, channels=CHANNELS), protocol(cycles(amplitude)))

    return run


@pytest.mark.parametrize(("sample", "value"), [(10_000, 1.1), (10_069, -1.1), (10_099, 3.0)])
def test_one_sample_trips_a_limit_though_its_mean_is_inside(run_with, volts, sample, value):
    volts[sample, 0] = value
    run = run_with(LIMIT)
    (trip,) = run.events("trip")
    assert f"a is {value:g} mm" in trip.text and "in a sample of the instrument" in trip.text
    assert sample / RATE <= trip.time < sample / RATE + 0.07
    assert run.frame()["a [mm]"].abs().max() == pytest.approx(abs(value) / 100)
    time, command, *_ = plant(run)
    assert still(time, command, trip.time + 0.02)


def test_a_sample_does_not_wait_for_the_end_of_a_long_scan(run_with, volts):
    volts[int(6.2 * RATE), 0] = 2.0
    (trip,) = run_with(LIMIT, scan="5 s", amplitude=30).events("trip")
    assert 6.2 < trip.time < 7.3


@pytest.mark.parametrize(("other", "state"), [(2.0, "finished"), (0.0, "stopped")])
def test_a_derived_channel_is_computed_from_samples_of_the_same_time(run_with, volts, other, state):
    volts[10_090] = 2.0, other
    assert run_with('[derived]\ngap = "a - b"\n' + limit("gap", "-1 mm", "1 mm")).state == state


@pytest.mark.parametrize("first", [10_000, 10_060])
@pytest.mark.parametrize(("samples", "state"), [(19, "finished"), (22, "stopped")])
def test_a_debounce_shorter_than_a_scan_counts_samples(run_with, volts, first, samples, state):
    for start in (first, first + 24):
        volts[start : start + samples, 0] = 2.0
    assert run_with(limit("a", "-1 mm", "1 mm", more='debounce = "4 ms"')).state == state


def test_samples_that_dip_inside_do_not_restart_the_debounce_of_a_mean_that_is_outside(run_with, volts):
    volts[10_000:, 0] = 1.5
    volts[10_000::7, 0] = 0.5
    (trip,) = run_with(limit("a", "-1 mm", "1 mm", more='debounce = "0.2 s"')).events("trip")
    assert 2.2 <= trip.time < 2.3 and "sample" not in trip.text


@pytest.mark.parametrize("kind", ["hiss", "hum"])
@pytest.mark.parametrize(("spike", "state"), [(0.0, "finished"), (0.2, "stopped")])
def test_noise_near_a_limit_does_not_trip_it_and_a_spike_does(run_with, volts, kind, spike, state):
    hum = 0.03 * np.sin(2 * np.pi * 50 * np.arange(len(volts)) / RATE)
    volts[:, 0] = np.random.default_rng(0).normal(0, 0.01, len(volts)) if kind == "hiss" else hum
    volts[7_500:, 0] += 0.99
    volts[12_000, 0] += spike
    assert (volts[:12_000, 0] > 1).sum() > 500
    run = run_with(LIMIT)
    assert run.state == state
    assert all(trip.time >= 2.4 for trip in run.events("trip"))


def test_a_vibration_that_grows_is_not_taken_for_noise(run_with, volts):
    time = np.arange(len(volts)) / RATE
    volts[:, 0] = np.maximum(time - 1, 0) * np.sin(2 * np.pi * 250 * time)
    (trip,) = run_with(LIMIT).events("trip")
    assert 2.0 < trip.time < 2.07


def test_one_sample_opens_the_interlock(run_with, volts):
    volts[:, 1] = 5.0
    volts[10_010, 1] = 0.0
    assert "interlock (b) is open" in run_with('[safety]\ninterlock = "b"\ninterlock_level = "2 mm"').reason
