"""Under --json, every refusal of every command is one JSON object with the key `error`."""

import json
import shlex
import socket
import sys

import pytest
import surface
from benches import cycles, protocol_text, rig_text

from labctl.cli import main

#: For each command that has --json: words that it refuses, and a part of the cause.
REFUSED = {
    "demo": {"--speed slow": "slow"},
    "drivers": {"no-such-driver": "no-such-driver"},
    "doctor": {"--out rig.toml": "exists"},
    "ports": {"surplus": "surplus"},
    "channels": {"none.toml": "none.toml", "rig.toml nothing --sim": "nothing"},
    "zero": {"none.toml --out z.toml": "none.toml", "rig.toml": "--out"},
    "shunt": {"rig.toml force --internal --sim": "--internal"},
    "calibrate": {"rig.toml nothing --sim": "nothing"},
    "jog": {"rig.toml 2 --sim": "unit"},
    "check": {"rig.toml far.toml --offline": "stroke", "rig.toml --seed 1": "--sim"},
    "protocol": {"no-such-protocol": "no-such-protocol"},
    "run": {
        "rig.toml far.toml --sim --headless --unattended --out new": "stroke",
        "rig.toml far.toml --sim --seed -1 --out new": "--seed",
    },
    "monitor": {"rig.toml --sim --out new --duration soon": "soon"},
    "resume": {"none --headless": "none"},
    "status": {"none": "none", "": "RUN"},
    "ctl": {"none dance": "dance", "none note": "TEXT", "run0 hold": "run0"},
    "replay": {"none.csv": "none.csv"},
    "web": {"none": "none", "--test-alert": "--notify"},
    "photos": {"none . --offset soon": "soon"},
    "analyze": {"none.csv": "none.csv", "": "SOURCE", "none.csv --units metric": "metric"},
    "export": {"none.csv out.csv": "none.csv"},
    "fit": {"none.csv": "none.csv", "none.csv --model none": "--model"},
    "correct": {"none": "none"},
    "specimen": {"none.toml": "none.toml"},
}


@pytest.fixture
def refusal(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rig.toml").write_text(rig_text(), encoding="utf-8")
    (tmp_path / "far.toml").write_text(protocol_text(cycles(5000)), encoding="utf-8")

    def refusal(line):
        assert main(shlex.split(line)) == 2
        out, err = capsys.readouterr()
        answer = json.loads(out)
        assert answer["error"] == answer["error"].strip() and answer["error"] in err
        return answer

    return refusal


def test_every_command_with_the_flag_is_listed():
    assert set(REFUSED) == {name for name, its in surface.commands().items() if "--json" in its["flags"]}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_is_one_json_object_with_its_cause(refusal, run, name):
    run.store.close()
    for words, cause in REFUSED[name].items():
        assert cause.lower() in refusal(f"{name} {words} --json")["error"].lower()
    assert refusal(f"{name} --json --no-such-flag")["error"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--json status none", "--json"),
        ("no-such-command --json", "no-such-command"),
        ("init new --json", "--json"),
        ("status none --json=yes", "--json"),
    ],
)
def test_so_is_the_flag_in_the_wrong_place(refusal, line, cause):
    assert cause in refusal(line)["error"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows gives other errors, and links need privileges")
@pytest.mark.parametrize("line", ["status {}", "protocol {}", "report {} --out a.html", "doctor --out {}"])
def test_a_path_that_the_system_cannot_look_at_is_refused(capsys, tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "loop").symlink_to("loop")
    for path, cause in (("n" * 300, "too long"), ("loop/file", "leads back to itself")):
        assert main(line.format(path).split()) == 2
        assert cause in capsys.readouterr().err


def test_check_keeps_its_findings_beside_the_error(refusal):
    answer = refusal("check rig.toml far.toml --offline --json")
    assert answer["ok"] is False and "refusal" in [finding["level"] for finding in answer["findings"]]


def test_channels_keeps_its_table_beside_the_error(refusal, tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        (tmp_path / "dead.toml").write_text(
            f'[instruments.io]\ndriver = "labjack-t7"\naddress = "127.0.0.1:{closed.getsockname()[1]}"\n'
            '[channels]\nforce = { input = "io.AIN0", scale = "10 kN/V" }\n',
            encoding="utf-8",
        )
        answer = refusal('channels dead.toml --duration "0.1 s" --json')
    assert "no instrument answers" in answer["error"] and answer["ok"] is False
    assert [(channel["state"], channel["value"]) for channel in answer["channels"]] == [("missing", None)]


@pytest.mark.parametrize("words", [["analyze", "none.csv"], ["ctl", "none", "note", "--", "--json"]])
def test_without_the_flag_standard_output_stays_empty(capsys, tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    assert main(words) == 2
    assert capsys.readouterr().out == ""
