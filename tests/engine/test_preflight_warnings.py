"""What a file allows, but its author may not have meant or known."""

import pytest
from benches import LVDT, cycles, plant, protocol, rig, rig_text

from labctl import InputError
from labctl.engine.start.request import Request
from labctl.engine.start.session import check_offline
from labctl.rig.load import parse_rig
from labctl.sequence.protocol import load_protocol


def warnings(request, topic):
    return [text for level, about, text in check_offline(request) if (level, about) == ("warning", topic)]


@pytest.mark.parametrize(
    ("text", "key"),
    [
        (rig_text('[safety]\nheartbeat = ""'), "safety.heartbeat"),
        (rig_text('[monitor]\nanswer = ""'), "monitor.answer"),
        (rig_text().replace('readback = "io.AIN2"', 'readback = ""'), "actuators.ram.readback"),
    ],
    ids=["heartbeat", "answer", "readback"],
)
def test_an_empty_port_loads_and_is_warned_of(text, key):
    (warning,) = warnings(Request(parse_rig(text), protocol(cycles(5))), "rig")
    assert f"{key}: is empty" in warning


def test_a_port_that_is_left_out_is_not():
    text = rig_text().replace('readback = "io.AIN2"', "")
    assert warnings(Request(parse_rig(text), protocol(cycles(5))), "rig") == []


@pytest.mark.parametrize(
    ("name", "settings", "is_warned_of"),
    [
        ("aci-374.1", {"height": "1000 mm"}, True),
        ("aisc-341-beam", {"height": "1000 mm"}, True),
        ("ehsani-wight-1", {"delta_y": "5 mm"}, False),
    ],
)
def test_numbers_that_are_second_hand_are_warned_of(name, settings, is_warned_of):
    loaded = load_protocol(name, {"rate": "10 mm/s", **settings})
    assert warnings(Request(rig(), loaded), "source") == [loaded.verified] * is_warned_of


def off_centre(keys):
    text = rig_text('[sim.actuators.ram]\nstart = "20 mm"')
    return parse_rig(text.replace('"io.AIN0", scale = "10 mm/V"', f'"io.AIN0", scale = "20 mm/V", {keys}'))


@pytest.mark.parametrize(
    "step", [cycles(2), 'amplitude = ["2 mm", "40 mm"]', 'to = "5 kN"\n[[steps]]\nto = "0 mm"']
)
def test_a_feedback_with_an_offset_must_not_make_the_first_move_larger_unasked(rehearse, step):
    with pytest.raises(InputError, match=r"reads 20.* mm before the test starts.*zero = true"):
        rehearse(off_centre('offset = "-100 mm"'), protocol(step))


def test_the_key_zero_settles_where_such_a_test_starts(rehearse):
    zeroed = rehearse(off_centre('offset = "-100 mm", zero = true'), protocol(cycles(2)))
    assert plant(zeroed)[2].min() == pytest.approx(18, abs=0.1) and not zeroed.events("warning")
    meant = rehearse(off_centre('offset = "-100 mm", zero = false'), protocol(cycles(2)))
    assert plant(meant)[2].min() == pytest.approx(-2, abs=0.1)
    assert "back by 20" in meant.events("warning")[0].text
    assert rehearse(off_centre('offset = "-100 mm"'), protocol('to = "0 mm"')).state == "finished"


def test_yield_on_the_actuator_is_too_large_for_a_later_step_on_a_sensor():
    top = '[parameters]\ndelta_y = { unit = "mm" }\n[yield]\nmethod = "curve"'
    steps = protocol('amplitude = "0.5 * delta_y"', 'amplitude = "3 * delta_y"\nmeasure = "tip"', top=top)
    (text,) = warnings(Request(rig(channels=LVDT), steps), "protocol")
    assert "steps[2]" in text and "the same measure" in text


def test_fixed_amplitudes_up_to_a_yield_with_no_estimate_may_never_end():
    top = '[parameters]\ndelta_y = { unit = "mm" }\n[yield]\nmethod = "curve"'
    steps = protocol('amplitude = { from = "2 mm", add = "2 mm", to = "delta_y" }', top=top)
    assert "grows to the stroke" in warnings(Request(rig(), steps), "protocol")[0]
