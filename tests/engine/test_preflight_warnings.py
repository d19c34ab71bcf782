"""What a file allows, but its author may not have meant or known."""

import pytest
from benches import cycles, protocol, rig, rig_text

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
