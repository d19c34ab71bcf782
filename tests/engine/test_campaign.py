"""A quick fault campaign, and proof that it notices a broken engine."""

import campaign
import kills
import pytest

from labctl.engine import guard
from labctl.engine.hardware.connected_rig import ConnectedRig
from labctl.engine.run import motion
from labctl.engine.run.cyclic_test import CyclicTest
from labctl.engine.run.moves import Jog
from labctl.engine.safety.trips import Trips
from labctl.sequence.cursor import Walk


@pytest.mark.parametrize("first", range(0, 60, 10))
def test_no_unguarded_command_and_no_jump(first):
    results = [campaign.run_scenario(seed) for seed in range(first, first + 10)]
    assert [text for _, texts in results for text in texts] == []
    assert any("finished" in outcome for outcome, _ in results)


def no_stroke(patch):
    patch.setattr(guard.Guard, "_check", lambda *_: None)
    patch.setattr(Walk, "overtravel", lambda *_: "")
    patch.setattr(Jog, "why_not", lambda *_: "")


def catch_up(patch):
    patch.setattr(guard, "MAX_TICKS", 1000)
    patch.setattr(motion, "MAX_TICKS", 1000)


def deaf_to_hold(patch):
    patch.setattr(CyclicTest, "_hold", lambda *_: "holding")


def blind_to_faults(patch):
    patch.setattr(Trips, "check", lambda *_: [])


def guesses_zero(patch):
    patch.setattr(
        ConnectedRig,
        "read_commands",
        lambda self, *_: [self.guard.adopt(name, 0.0) for name in set(self.guard.unsure)],
    )
    blind_to_faults(patch)


@pytest.mark.parametrize(
    ("sabotage", "check", "promising"),
    [
        (no_stroke, "stroke", lambda case: any(text.startswith("amend") for _, text in case.commands)),
        (catch_up, "jumps", lambda case: any(fault == "stall" for fault, _, _ in case.faults)),
        (deaf_to_hold, "freezes", lambda case: any(text == "hold" for _, text in case.commands)),
        (blind_to_faults, "freezes", lambda case: any(fault == "interlock" for fault, _, _ in case.faults)),
        (guesses_zero, "jumps", lambda case: abs(case.start) > 5),
    ],
)
def test_the_campaign_notices_a_broken_engine(monkeypatch, sabotage, check, promising):
    sabotage(monkeypatch)
    seeds = (seed for seed in range(1000) if promising(campaign.draw_scenario(seed)))
    assert any(f": {check}: " in text for seed in seeds for text in campaign.run_scenario(seed)[1])


def test_real_kills_over_real_links_make_every_peak_once():
    figures = kills.measure(4)
    assert figures["kills"] >= 3 and figures["repeated samples"] == 0
    assert figures["peaks wanted"] == figures["peaks made"] == figures["peaks logged"]
    assert figures["worst peak error [mm]"] < 0.3 and figures["greatest step [ticks]"] <= 2
