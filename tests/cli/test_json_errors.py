import json

import pytest
from benches import cycles, protocol_text, rig_text

from labctl.cli import main


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("analyze none.csv", "none.csv"),
        ("analyze none.csv --no-such-flag", "--no-such-flag"),
        ("analyze", "SOURCE"),
        ("status none", "none"),
        ("ctl none dance", "dance"),
        ("export none.csv out.csv", "none.csv"),
        ("protocol no-such-protocol", "no-such-protocol"),
        ("check rig.toml far.toml --offline", "stroke"),
        ("run rig.toml far.toml --sim --headless --unattended --out run", "stroke"),
    ],
)
def test_a_refusal_is_one_json_object_with_its_cause(capsys, tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rig.toml").write_text(rig_text(), encoding="utf-8")
    (tmp_path / "far.toml").write_text(protocol_text(cycles(5000)), encoding="utf-8")
    assert main([*words.split(), "--json"]) == 2
    assert cause.lower() in json.loads(capsys.readouterr().out)["error"].lower()


def test_without_the_flag_standard_output_stays_empty(capsys, tmp_path):
    assert main(["analyze", str(tmp_path / "none.csv")]) == 2
    assert capsys.readouterr().out == ""
