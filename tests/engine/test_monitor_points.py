"""Load points under `monitor`, beside a procedure that other software runs."""

import math

import numpy as np
import pytest
from benches import EXAMPLES, GAUGE, SCANNER, rig, rig_text, turning_points

from labctl import InputError
from labctl.engine.hardware.connected_rig import ConnectionOptions
from labctl.engine.run.cues import CueKind, SignalCues
from labctl.engine.start.request import Request
from labctl.engine.start.session import open_session
from labctl.record.reader import Record
from labctl.rig.load import load_rig, parse_rig

AT_REST = "[sim]\ncycling = false\n"


class Watch:
    """A monitor on the virtual clock. `procedure` is the other software, a generator stepped each tick."""

    def __init__(self, folder, rig, seconds, procedure=None, faults=()):
        request = Request(
            rig, None, ConnectionOptions(True, 0, faults, math.inf, keep_plant_log=True), duration=seconds
        )
        with open_session(request, folder / "run") as session:
            self.sim, self.clock = session.hardware.sim, session.hardware.clock
            self.io = self.sim.harness.terminals["io"]
            if procedure:
                steps, tick = procedure(self), self.sim.tick
                self.sim.tick = lambda cycle: (next(steps, None), tick(cycle))
            loop, task = session.start()
            self.status = loop.run(task)
            self.plant = self.sim.plant_log()
        with Record(folder / "run") as record:
            self.events, self.series = record.events(), record.series()
        self.points = [event for event in self.events if event.kind == "load_point"]
        self.warnings = [event.text for event in self.events if event.kind == "warning"]

    def at_points(self, name):
        return self.series[name].at(np.array([point.time for point in self.points]))

    def wait(self, seconds):
        yield from range(round(seconds / 0.02))

    def ramp(self, millimetres):
        start = self.sim.present_command("ram")
        for value in np.linspace(start, millimetres / 1000, round(abs(millimetres - 1000 * start) * 5) + 1):
            yield self.sim.turn_knob("ram", value)

    def request(self, high):
        self.io.sensors["FIO4"].signal = lambda _: float(high)


@pytest.mark.parametrize("conditions", ["ideal", "rough"])
def test_each_peak_and_zero_of_a_moving_signal_is_a_numbered_load_point(tmp_path, conditions):
    more = f'[monitor]\nload_points = ["peaks", "zeros"]\n[sim]\nconditions = "{conditions}"'
    watch = Watch(tmp_path, rig(more), 120)
    peaks = turning_points(watch.plant["ram.position [mm]"], 1.0)
    assert len(peaks) > 8
    assert [point.data["number"] for point in watch.points] == list(range(1, len(watch.points) + 1))
    assert [point.data["kind"] for point in watch.points][: 2 * len(peaks) - 2] == ["peak", "zero"] * (
        len(peaks) - 1
    )
    recorded = 1000 * watch.at_points("displacement")
    assert recorded[::2][: len(peaks) - 1] == pytest.approx(peaks[:-1], abs=0.6)
    assert recorded[1::2] == pytest.approx(0, abs=0.6)
    assert set(watch.io.outputs.keys()) <= {"TDAC0"}


def test_a_peak_at_which_the_procedure_waits_is_scanned_there_and_a_pause_on_the_way_is_none(tmp_path):
    def procedure(watch):
        for target in (3, 6, -4, 0):
            yield from watch.ramp(target)
            yield from watch.wait(3)

    watch = Watch(
        tmp_path,
        rig('[monitor]\nload_points = "peaks"\n' + AT_REST, instruments=SCANNER, channels=GAUGE),
        20,
        procedure,
    )
    assert [(point.data["kind"], point.data["moving"]) for point in watch.points] == [("peak", False)] * 2
    assert watch.at_points("displacement") == pytest.approx([0.006, -0.004], abs=5e-5)
    assert watch.at_points("bar")[0] == pytest.approx(0.6 * 0.002, rel=0.05)


HANDSHAKE = '[monitor]\ntrigger = "request"\nanswer = "io.FIO5"\n'


def handshake_rig():
    return rig(
        HANDSHAKE + AT_REST,
        instruments=SCANNER,
        channels=GAUGE + 'request = { input = "io.FIO4", scale = "1" }',
    )


def asking(targets, answered):
    def procedure(watch):
        watch.request(False)
        for target in targets:
            yield from watch.wait(1)
            assert watch.io.outputs["FIO5"] == 0
            yield from watch.ramp(target)
            yield from watch.wait(0.3)
            watch.request(True)
            while not watch.io.outputs["FIO5"]:
                yield
            answered.append(watch.clock.now())
            yield from watch.wait(1)
            assert watch.io.outputs["FIO5"] == 1
            watch.request(False)

    return procedure


def test_each_request_is_answered_once_its_scan_is_in(tmp_path):
    answered = []
    watch = Watch(tmp_path, handshake_rig(), 20, asking([2, 5, -3], answered))
    points = watch.points[-3:]
    assert [point.data["kind"] for point in points] == ["trigger"] * 3
    assert watch.at_points("displacement")[-3:] == pytest.approx([0.002, 0.005, -0.003], abs=5e-5)
    for point, answer in zip(points, answered, strict=True):
        scans = watch.series["bar"].time
        assert ((scans >= point.data["start"]) & (scans <= point.time)).sum() == 1
        assert point.time <= answer < point.time + 0.1
    assert watch.io.outputs["FIO5"] == 0


def test_a_scan_that_is_not_in_is_not_answered(tmp_path):
    answered = []
    watch = Watch(tmp_path, handshake_rig(), 40, asking([2, 5], answered), ["no-reply:scanner@5s+60s"])
    assert len(answered) == 1
    assert any("no readings of scanner; labctl did not signal" in text for text in watch.warnings)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('answer = "io.DAC0"', "not a digital line"),
        ('answer = "io.TDAC1"', "not a digital line"),
        ('answer = "io.TDAC0"', "used twice"),
        ('answer = "io.FIO0"', "TDAC0 uses"),
        ('answer = "io.FIO5"\n[safety]\nheartbeat = "io.FIO5"', "used twice"),
        ('load_points = "peaks"\nsignal = "force"', "dead_band: is missing"),
        ('trigger = "forse"', 'did you mean "force"'),
        ('trigger = "force"', "trigger_level: is missing"),
        ('dead_band = "1 mm"', "no effect without load_points"),
    ],
)
def test_refusals(table, words):
    with pytest.raises(InputError, match=words):
        parse_rig(rig_text(f"[monitor]\n{table}\n"))


def test_a_slow_noisy_ramp_never_rests_and_never_peaks():
    cues, noise = SignalCues(None, 5e-6), np.random.default_rng(0).normal(0, 5e-6, 50_000)
    found = [cues.add(n * 0.02, 1e-5 * n * 0.02 + noise[n]) for n in range(len(noise))]
    assert {cue.kind for cue in found if cue} <= {CueKind.REST}
    assert sum(map(bool, found)) < 3


def test_the_manuals_handshake_loads():
    page = (EXAMPLES.parents[1] / "docs" / "monitor.md").read_text(encoding="utf-8")
    assert parse_rig(page.split("```toml")[1].split("```")[0]).monitoring.answer == "io.FIO5"


def test_the_example_records_the_file_and_the_gauges(tmp_path):
    watch = Watch(tmp_path, load_rig(EXAMPLES / "monitor-only" / "rig.toml"), 120)
    assert len(watch.points) > 8 and watch.status["cycle"] > 2
    assert not watch.warnings
    assert watch.series["mts_force"].value.max() == pytest.approx(watch.series["force"].value.max(), rel=0.02)
    assert len(watch.series["bar_1"].time) >= len(watch.points)
