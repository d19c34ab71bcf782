"""A slip in a rig or protocol file is refused with its cause, also if the slip is hard to see."""

import subprocess
import sys

import pytest
from benches import rig_text

from labctl import InputError
from labctl.errors import quoted
from labctl.files import read_text
from labctl.rig.load import parse_rig
from labctl.sequence.protocol import Origin, Protocol

LIMIT = '[[limits]]\nchannel = "force"\nrange = ["-1 kN", "1 kN"]\n'
CHANNEL = '[channels.tip]\ninput = "io.AIN5"\nscale = "1 mm/V"\n'


@pytest.mark.parametrize(
    ("added", "message"),
    [
        (LIMIT + 'action = "hold "', 'remove the space before or after it: "hold"'),
        (LIMIT + 'action = "ｈｏｌｄ"', 'not full-width ones: "hold"'),
        (LIMIT + 'action = "Hold"', 'did you mean "hold"? (choose from warn, hold, unload, stop)'),
        (LIMIT + "action = 3", '"3" is not one of the choices; choose from warn, hold, unload, stop'),
        (LIMIT.replace('"force"', '"force "') + 'action = "hold"', "remove the space"),
        (LIMIT + 'action = "hold"\ndebounce = "１ s"', "not full-width ones"),
        (LIMIT + 'action = "hold"\ndebounce = "1 ｓ"', "not full-width ones"),
        (LIMIT + 'action\u3000= "hold"', "not full-width ones"),
        (CHANNEL + "gain = −1", "write the minus sign as a plain hyphen"),
        (CHANNEL + "zero = []", 'channels.tip.zero: "[]" should be true or false, without quotes'),
        ('[monitor]\npulse = "2 ms"', '"2 ms" should be at least 10 ms'),
        ("```", "delete the lines that begin with ```"),
    ],
)
def test_the_message_names_the_slip(added, message):
    with pytest.raises(InputError) as refusal:
        parse_rig(f"{rig_text()}\n{added}\n")
    assert message in str(refusal.value)


def test_a_parameter_with_an_empty_unit_is_refused():
    text = '[parameters]\nsize = { unit = "" }\n[[steps]]\nto = "1 mm"'
    with pytest.raises(InputError, match=r"parameters\.size: give it a value, or the unit"):
        Protocol(Origin("protocol.toml", text))


def test_a_message_shows_no_control_characters():
    assert quoted("\x1b[32mbar\x00") == '"[32mbar"'


def test_a_lost_character_is_reported(tmp_path, caplog):
    (tmp_path / "rig.toml").write_bytes('name = "Prüfstände Köln Süd '.encode() + b'\xe9"')
    assert read_text(tmp_path / "rig.toml").startswith('name = "Prüfstände Köln Süd')
    assert "a few characters are not UTF-8" in caplog.text


def test_a_doubt_about_the_encoding_reaches_the_terminal(tmp_path):
    (tmp_path / "rig.toml").write_bytes("# Prüfstände Köln Süd ".encode() + b"\xe9\n" + rig_text().encode())
    command = [sys.executable, "-m", "labctl", "check", "rig.toml", "--offline"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert b"warning: rig.toml: a few characters are not UTF-8" in done.stderr
