import math

import pytest

from labctl.clock import VirtualClock
from labctl.errors import InputError, InstrumentError
from labctl.rig.interfaces import LinkSpec
from labctl.sim.injection.fault_flag import KINDS

DOOR = 'door = { input = "io.FIO4", scale = "1" }\n[safety]\ninterlock = "door"\n'


@pytest.mark.parametrize("name", ["io", "scanner", "lvdts"])
@pytest.mark.parametrize("kind", ["no-reply", "late-reply", "half-reply", "garbage", "unplug", "restart"])
def test_a_link_fault_reaches_the_real_driver_and_passes(bench, example, kind, name):
    rig = bench(example("exterior-joint"), faults=[f"{kind}:{name}@100s+60s"])
    driver = rig.driver(name)
    assert driver.read()
    rig.wait(100)
    with pytest.raises(InstrumentError):
        driver.read()
    driver.close()
    rig.wait(100)
    driver.open()
    assert all(map(math.isfinite, driver.read()[-1].values))


def test_a_late_reply_outlives_the_closing_of_a_serial_port(bench, example):
    rig, spec = bench(example("exterior-joint"), faults=["late-reply:lvdts@0s+2s"]), LinkSpec("serial", "")
    link = rig.sim.connect("lvdts", spec, rig.clock)
    link.write(b"$01M\r")
    link.close()
    assert rig.sim.connect("lvdts", spec, rig.clock).read_until(b"\r", 3).startswith(b"!014017")
    assert 2 < rig.clock.now() < 2.1


@pytest.mark.parametrize(("kind", "command"), [("no-reply", 0.01), ("unplug", 0.0)])
def test_a_silent_instrument_obeys_but_an_unplugged_one_cannot(bench, plain, kind, command):
    rig = bench(plain, faults=[f"{kind}@1s"])
    io = rig.driver("io")
    rig.wait(1)
    with pytest.raises(InstrumentError):
        io.write("TDAC0", 1.0)
    assert rig.sim.present_command("ram") == pytest.approx(command, abs=1e-5)


def test_garbage_spoils_one_reply_unless_given_a_duration(bench, plain):
    rig = bench(plain, faults=["garbage@1s"])
    io = rig.driver("io")
    rig.wait(5)
    with pytest.raises(InstrumentError):
        io.read()
    io.close()
    assert "T7" in io.open()


@pytest.mark.parametrize(
    ("fault", "reading", "position"),
    [
        ("stuck", 10, 30),
        ("frozen", 10, 30),
        ("fallen", -90, 30),
        ("reversed", -30, 30),
        ("reversed:ram", -30, -30),
        ("span", 45, 45),
        ("span:displacement", 45, 30),
        ("open-gauge:displacement", math.inf, 30),
        ("pressure-loss", 0, 0),
    ],
)
def test_a_fault_parts_reading_position_and_command_until_it_ends(bench, plain, fault, reading, position):
    rig = bench(plain, faults=[f"{fault}@cycle2+100s"])
    rig.go(0.01)
    rig.wait(1, cycle=1)
    assert rig.read("displacement") == pytest.approx(0.01, abs=1e-4)
    rig.wait(0, cycle=2)
    rig.go(0.03)
    assert rig.read("displacement") * 1e3 == pytest.approx(reading, abs=0.1)
    assert rig.sim.plant.rams["ram"].position() * 1e3 == pytest.approx(position, abs=0.1)
    assert rig.sim.present_command("ram") == 0.03
    assert (rig.raw("displacement") == rig.raw("displacement")) == fault.startswith(("frozen", "open"))
    rig.wait(60)
    rig.wait(60)
    assert rig.read("displacement") == pytest.approx(0.03, abs=1e-4)


def test_without_pressure_a_yielded_specimen_unloads_but_does_not_return(bench, plain):
    rig = bench(plain + '[sim.specimen]\nmodel = "bilinear"\nhardening = 0', faults=["pressure-loss@60s"])
    rig.go(0.07)
    rig.wait(30)
    assert rig.read("displacement") == pytest.approx(0.05, abs=1e-4)
    assert abs(rig.read("force")) < 50


def test_interlock_stall_and_full_disk(bench, plain):
    rig = bench(plain + DOOR, faults=["interlock@5s+1s", "disk-full@0s+2s", "stall@10s+500ms"])
    assert (rig.sim.disk_full, rig.raw("door")) == (True, 1)
    rig.wait(5)
    assert (rig.sim.disk_full, rig.raw("door")) == (False, 0)
    rig.wait(5)
    assert (rig.clock.now(), rig.raw("door")) == (10.5, 1)


def test_damage_survives_a_resume_and_no_fault_happens_twice(bench, plain):
    faults = ["fracture@cycle1", "open-gauge:displacement@1s", "stall@2s"]
    first = bench(plain, faults=faults)
    first.go(0.02)
    first.wait(0, cycle=1)
    second = bench(plain, VirtualClock(100), faults=faults)
    second.sim.restore(first.sim.snapshot())
    second.wait(0, cycle=1)
    assert second.read("force") == pytest.approx(4e3, abs=50)
    assert (second.raw("displacement"), second.clock.now()) == (math.inf, 100)


def test_default_targets(bench, example):
    faults = ["overflow@1s", "open-gauge@1s", "no-reply@1s", "fallen@1s", "fracture@1s"]
    planned = bench(example("exterior-joint"), faults=faults).sim.planned
    assert [fault.target for fault in planned] == ["scanner", "beam_bar_1", "io", "displacement", "ram"]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("help", "^A fault is KIND"),
        ("stuck", "then the time"),
        ("stuk@1s", 'did you mean "stuck"'),
        ("stuck:io@1s", 'no channel "io"'),
        ("stuck@12", "has no unit"),
        ("stuck@cycle0", "from 1"),
        ("stuck@1s+0s", "above 0"),
        ("fracture@1s+1s", "no duration"),
        ("stall:io@1s", "no target"),
        ("interlock@1s", "has no interlock"),
    ],
)
def test_a_bad_fault_is_refused_with_the_list(bench, plain, spec, message):
    with pytest.raises(InputError, match=message) as refusal:
        bench(plain, faults=[spec])
    assert all(kind in str(refusal.value) for kind in KINDS)


@pytest.mark.parametrize("start", [0.0, 0.09])
def test_a_spike_is_one_wild_sample_inside_the_range(bench, plain, start):
    signs = set()
    for seed in range(12):
        rig = bench(plain, seed=seed, faults=["spike:displacement@60.1s"])
        rig.go(start)
        values = rig.samples("displacement", 20)
        (wild,) = values[abs(values - start) > 1e-4]
        assert 0.04 < abs(wild - start) < 0.09 and abs(wild) < 0.1
        signs.add(bool(wild > start))
    assert signs == ({False} if start else {False, True})


def test_a_spike_on_an_amplified_bridge_stays_inside_its_input(bench, plain):
    keys = 'bridge = "quarter", gauge_factor = 2, excitation = "5 V", amplifier_gain = 1000'
    rig = bench(f'{plain}bar = {{ input = "io.AIN3", {keys} }}', faults=["spike:bar@0s"])
    wild, usual = rig.raw("bar"), rig.raw("bar")
    assert abs(usual) < 0.22 and 1 < abs(wild) < 10


def test_a_slip_is_a_few_percent_of_the_span_and_outlasts_every_resume(bench, plain):
    shifts = []
    for seed in range(12):
        rig = bench(plain, seed=seed, faults=["slip:force@1s", "slip:displacement@1s+100s"])
        rig.wait(2)
        shifts.append(rig.read("force"))
        later = rig.resumed(plain, faults=["slip:force@1s"]).resumed(plain)
        later.go(0.01)
        assert later.read("force") == pytest.approx(20e3 + shifts[-1], abs=70)
        assert later.read("displacement") == pytest.approx(0.01, abs=3e-5)
    assert all(0.02 < abs(shift) / 200e3 < 0.05 for shift in shifts) and min(shifts) < 0 < max(shifts)


@pytest.mark.parametrize("kind", ["slip", "fallen", "reversed"])
def test_a_fault_with_an_earlier_time_meets_a_resume_at_once(bench, plain, kind):
    first = bench(plain)
    first.go(0.01)
    (sweep,) = first.resumed(plain, faults=[f"{kind}:displacement@0s"]).driver("io").read()
    assert abs(sweep.values[0] - 1.0) > 0.39


@pytest.mark.parametrize("again", [[], ["span:force@1s"], ["span:force@0s"]])
def test_a_wrong_span_is_the_sensors_true_scale_and_counts_once(bench, plain, again):
    first = bench(plain, faults=["span:force@1s", "reversed:displacement@1s"])
    first.go(0.005)
    later = first.resumed(plain, faults=again).resumed(plain, faults=again)
    later.go(0.01)
    assert (later.read("force"), later.read("displacement")) == pytest.approx((30e3, 0.01), rel=3e-3)
