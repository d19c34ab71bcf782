"""A quick twin campaign in rough labs, and proof that it notices a broken guard."""

import random

import pytest
import twins
from twin_scenarios import Day, draw_day, draw_lab

from labctl.engine.hardware import acquisition
from labctl.engine.hardware.connected_rig import noise_of
from labctl.engine.safety.agreement import Agreement
from labctl.engine.safety.response import Response
from labctl.engine.safety.shifts import Shift
from labctl.sequence import legs, seek, yield_push, yielding
from labctl.sequence.turns import Turns


@pytest.mark.parametrize("seed", [*range(12), 646])
def test_no_false_trip_no_overshoot_and_no_false_peak(seed):
    verdict = twins.judge_seed(seed, faults=2)
    assert verdict.wrong == [] and verdict.counts["faulted runs"] == 2


@pytest.mark.parametrize(
    "known",
    [
        ("edge-joint", "", 0),
        ("", "iso-16670", 1),
        ("", "park-1989", 0),
        ("", "fema-461", 0),
        ("", "us-nz-japan", 0),
    ],
)
def test_examples_and_library_protocols_finish_in_a_rough_lab(known):
    assert twins.judge_known(known).wrong == []


def labs(wanted):
    simple = (
        lab for lab in map(draw_lab, range(2000)) if lab.layout == "single" and len(lab.instruments) == 1
    )
    return (lab for lab in simple if not lab.axial and wanted(lab))


def judged(lab, fault, share):
    """What the judge finds when a fault strikes at a share of the time to the first peak."""
    twin = twins.play(lab, Day(), [])
    run = twins.play(lab, Day(), [f"{fault}@{share * twin.of('peak')[0].time:.2f}s"])
    return twins.overshoot(lab, Day(), run, [twin], False), twins.false_peak(lab, run)


def test_it_notices_when_stuck_sensors_go_unwatched(monkeypatch):
    lab = next(labs(lambda lab: lab.measure == "mean" and not lab.force_targets and not lab.method))
    assert judged(lab, "stuck:a_left", 0.3) == ("", "")
    monkeypatch.setattr(Response, "check", lambda *_: None)
    monkeypatch.setattr(Agreement, "check", lambda *_: None)
    assert "and its twin to" in judged(lab, "stuck:a_left", 0.3)[0]


def test_it_notices_when_shifts_go_unwatched(monkeypatch):
    lab = next(labs(lambda lab: lab.measure == "rotation" and not lab.force_targets and not lab.method))
    assert judged(lab, "span:a_under", 0.7) == ("", "")
    monkeypatch.setattr(Shift, "check", lambda *_: None)
    assert "was logged" in judged(lab, "span:a_under", 0.7)[1]


def test_it_notices_when_a_force_is_chased(monkeypatch):
    lab = next(labs(lambda lab: lab.force_targets and not lab.method and 'delta_y"' not in lab.protocol))
    assert judged(lab, "stuck:a_force", 0.8) == ("", "")
    monkeypatch.setattr(seek.Seek, "_check_gain", lambda *_: None)
    assert "and its twin to" in judged(lab, "stuck:a_force", 0.8)[0]


def test_it_notices_peaks_that_are_logged_without_a_turn(monkeypatch):
    lab = next(
        labs(
            lambda lab: (
                lab.measure == "own" and lab.protocol.count("[[steps]]\ncycles = 2") and not lab.method
            )
        )
    )
    lab.protocol = (
        lab.protocol.partition("[[steps]]")[0]
        + '[[steps]]\ncycles = 2\namplitude = "delta_y"\nat_peaks = "2 s"'
    )
    day = Day([(twins.play(lab, Day(), []).of("peak")[0].time + 1, "skip cycle")])
    assert twins.false_peak(lab, twins.play(lab, day, [])) == ""
    monkeypatch.setattr(legs.Legs, "_needs_run_up", lambda *_: False)
    monkeypatch.setattr(Turns, "claim_peak", lambda *_: True)
    assert "no turn" in twins.false_peak(lab, twins.play(lab, day, []))


def test_it_notices_guards_that_cry_wolf(monkeypatch):
    monkeypatch.setattr(acquisition, "SLOWEST_FILTERED", 0.0)
    monkeypatch.setattr("labctl.engine.safety.shifts.BURST", 0.0)
    monkeypatch.setattr("labctl.engine.safety.expected_change.SHIFT", 0.0005)
    assert any("healthy" in text for seed in range(12) for text in twins.judge_seed(seed, faults=0).wrong)


def test_it_notices_a_wrong_yield(monkeypatch):
    lab = next(labs(lambda lab: lab.method == "three-quarters" and lab.model != "smooth"))
    assert abs(twins.yield_error(lab, twins.play(lab, Day(), []))) < twins.YIELD_ERROR
    monkeypatch.setattr(yield_push, "FACTOR", 1.8)
    assert abs(twins.yield_error(lab, twins.play(lab, Day(), []))) > twins.YIELD_ERROR


def test_it_notices_a_curve_that_is_read_too_eagerly(monkeypatch):
    lab = next(labs(lambda lab: lab.method == "curve" and lab.model != "smooth"))
    assert twins.judge_seed(lab.seed, faults=0).wrong == []
    monkeypatch.setattr(yielding, "BEND", 0.95)
    monkeypatch.setattr(yielding.YieldWatch, "_is_cracking", lambda *_: False)
    assert twins.judge_seed(lab.seed, faults=0).wrong


@pytest.mark.parametrize(("seed", "fault"), [(658, 2), (884, 4), (966, 4), (1196, 3), (1372, 2)])
def test_a_rig_that_still_moves_at_a_resume_does_not_hide_its_yield(seed, fault):
    lab = draw_lab(seed)
    day, verdict = draw_day(lab), twins.Verdict()
    twins._judge_fault(lab, day, [twins.play(lab, day, [])], fault, verdict)
    assert verdict.counts["faulted runs that tripped"] == 1 and verdict.counts["overshoots"] == 0


def test_a_spike_is_not_taken_for_noise():
    draw = random.Random(1)
    readings = [draw.gauss(0, 0.002) for _ in range(400)]
    readings[50] = 3.0
    assert noise_of(readings) == pytest.approx(0.002, rel=0.1)


@pytest.mark.parametrize(
    ("seed", "fault"),
    [
        pytest.param(153, 4, id="a digital sensor slips before it has ever moved"),
        pytest.param(701, 4, id="a load cell changes its scale in a fast move"),
        pytest.param(740, 3, id="a slow sensor changes its scale against the travel"),
        pytest.param(1953, 4, id="a scale changes long before the first target on it"),
        pytest.param(1182, 2, id="a slow sensor slips while the actuator speeds up"),
        pytest.param(1182, 4, id="a jump is first taken for a steep slope"),
        pytest.param(1414, 4, id="a slow sensor slips just before the actuator stops"),
        pytest.param(1465, 4, id="a span knob is turned in the push that looks for yield"),
        pytest.param(586, 1, id="a fracture in the push that looks for yield"),
        pytest.param(1183, 4, id="a fracture while the actuator draws back"),
        pytest.param(1685, 3, id="a hinge on the second axis reads nothing"),
        pytest.param(2019, 3, id="the operator continues past a frozen gauge"),
        pytest.param(3118, 4, id="a stuck gauge comes back beyond yield"),
    ],
)
def test_a_fault_that_is_hard_to_see_does_no_harm(seed, fault):
    lab = draw_lab(seed)
    day = draw_day(lab)
    verdict = twins.Verdict()
    twins._judge_fault(lab, day, [twins.play(lab, day, [])], fault, verdict)
    assert verdict.counts["faulted runs that tripped"] == 1 and verdict.wrong == []


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(221, id="the pins' slack closes just as a pair slows down"),
        pytest.param(517, id="the second axis passes the three-quarters rule"),
        pytest.param(710, id="a slow instrument repeats a spike"),
        pytest.param(1005, id="a slow gauge is read after the curve has bent"),
        pytest.param(1493, id="the frame takes nine tenths of the travel"),
    ],
)
def test_an_awkward_healthy_lab_does_not_trip(seed):
    assert twins.judge_seed(seed, faults=0).wrong == []


def test_the_three_quarters_rule_on_a_smooth_curve_gives_what_park_defines():
    lab = next(labs(lambda lab: lab.method == "three-quarters" and lab.model == "smooth"))
    assert abs(twins.error_from_park(lab, twins.play(lab, Day(), []))) < 0.05
