"""The commands as scripts meet them: output, and exit status."""

import json

import pytest
from benches import cycles, protocol_text, rig_text

import labctl
from labctl.cli import main
from labctl.record.reader import Record

FLAT_OUT = ("--sim", "--speed", "max", "--headless", "--unattended")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rig.toml").write_text(rig_text())
    (tmp_path / "p.toml").write_text(protocol_text(cycles(12)))

    def run(*words):
        code = main([str(word) for word in words])
        return code, *capsys.readouterr()

    return run


def test_the_demo_runs_the_example_and_writes_its_report(cli, tmp_path):
    code, out, _ = cli("demo", "--headless", "--speed", "max", "--json")
    assert code == 0 and json.loads(out)["cycle"] == 6
    assert "SIMULATED" in (tmp_path / "runs" / "demo-1" / "report.html").read_text(encoding="utf-8").upper()


@pytest.mark.parametrize("example", ["exterior-joint", "edge-joint", "bidirectional"])
def test_init_writes_files_that_pass_preflight_and_never_overwrites(cli, tmp_path, example):
    assert cli("init", "new", "--example", example)[0] == 0
    assert sorted(path.name for path in (tmp_path / "new").iterdir()) == [
        "protocol.toml",
        "rig.toml",
        "specimen.toml",
    ]
    code, out, _ = cli(
        "check", "new/rig.toml", "new/protocol.toml", "--specimen", "new/specimen.toml", "--sim", "--json"
    )
    assert code == 0 and json.loads(out)["ok"]
    (tmp_path / "new" / "rig.toml").write_text("mine")
    assert cli("init", "new")[0] == 2 and (tmp_path / "new" / "rig.toml").read_text() == "mine"


def test_protocol_gives_peaks_in_the_units_asked_for_and_draws_them(cli, tmp_path):
    shown = [
        json.loads(cli("protocol", "ehsani-wight-1", "--set", "delta_y=2 in", "--json", *more)[1])
        for more in ([], ["--units", "si"])
    ]
    assert [(item["unit"], item["peaks"][:3]) for item in shown] == [
        ("in", [3, -3, 4]),
        ("mm", [76.2, -76.2, 101.6]),
    ]
    assert "From memory" in cli("protocol", "atc-24", "--plot", "history.png")[1]
    assert (tmp_path / "history.png").read_bytes().startswith(b"\x89PNG")
    assert len(json.loads(cli("protocol", "--json")[1])) == 18


def test_a_specimen_file_scales_the_protocol_and_builds_the_simulated_specimen(cli, tmp_path):
    (tmp_path / "s.toml").write_text('strength = "60 kN"\nyield_displacement = "5 mm"\nheight = "800 mm"')
    assert json.loads(cli("protocol", "aci-374.1", "--specimen", "s.toml", "--json")[1])["peaks"][-1] == -28
    assert (
        cli(
            "run",
            "rig.toml",
            "park-1989",
            "--specimen",
            "s.toml",
            "--set",
            "rate=20 mm/s",
            "--out",
            "run",
            *FLAT_OUT,
        )[0]
        == 0
    )
    peaks = labctl.read_events("run").query("kind == 'peak'")["data"].tolist()
    assert (peaks[0]["force"], peaks[2]["displacement"]) == pytest.approx((45e3, 0.010), rel=0.01)


def test_saved_zeros_are_used(cli):
    assert cli("zero", "rig.toml", "force", "--sim", "--out", "zeros.toml")[0] == 0
    assert cli("run", "rig.toml", "p.toml", "--zeros", "zeros.toml", "--out", "run", *FLAT_OUT)[0] == 0
    with Record("run") as record:
        assert "force" in [channel for channel, _, _ in record.zeros()]


def test_status_shows_a_specimens_figures_in_the_units_of_the_rig(cli, tmp_path):
    rig = rig_text().replace('"io.AIN0",', '"io.AIN0", unit = "in",')
    (tmp_path / "rig.toml").write_text(rig.replace('"io.AIN1",', '"io.AIN1", unit = "kip",'))
    (tmp_path / "s.toml").write_text('strength = "22 kip"\nheight = "6 ft"')
    assert cli("run", "rig.toml", "p.toml", "--specimen", "s.toml", "--out", "run", *FLAT_OUT)[0] == 0
    out = cli("status", "run")[1]
    assert "height = 72 in\n" in out and " strength = 22 kip\n" in out


def test_a_trip_is_status_3_and_the_run_is_never_overwritten(cli):
    code, _, err = cli("run", "rig.toml", "p.toml", "--out", "run", "--fault", "unplug@1.5s", *FLAT_OUT)
    assert code == 3 and "no good reading" in err
    assert json.loads(cli("status", "run", "--json")[1])["state"] == "stopped"
    assert json.loads(cli("export", "run", "run.csv", "--json")[1])["files"][:2] == [
        "run.csv",
        "run.events.csv",
    ]
    before = labctl.read_frame("run")
    code, _, err = cli("run", "rig.toml", "p.toml", "--out", "run", *FLAT_OUT)
    assert code == 2 and "never overwritten" in err and labctl.read_frame("run").equals(before)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("run rig.toml p.toml --out run --speed 10", "--speed is for simulation only"),
        ("run rig.toml p.toml --out run --sim --speed fast", "not a speed"),
        ("run rig.toml p.toml --out run --sim --headless --fault gremlins@1s", "gremlins"),
        ("run rig.toml p.toml --out run --sim --set delta_y", "NAME=VALUE"),
        ("run rig.toml missing.toml --out run --sim", "no such file"),
        ("run p.toml rig.toml --out run --sim", "unknown key"),
        ("run rig.toml p.toml --out rig.toml --sim --headless", "never overwritten"),
        ("run rig.toml p.toml --out rig.toml/run --sim --headless --unattended", "cannot be written"),
        ("run rig.toml p.toml --out run --sim --screenshot x.gif", "name a .png"),
        ("check rig.toml aci-374.1 --offline --set height=9m", "beyond the stroke"),
        ("monitor rig.toml --out run --sim --duration 5", "write a time"),
        ("status run", "no such run"),
        ("resume .", "holds no record.sqlite"),
        ("init new --example nope", "no example"),
        ("run rig.toml", "Missing"),
    ],
)
def test_bad_input_is_status_2_with_its_cause_and_leaves_nothing(cli, tmp_path, words, cause):
    code, _, err = cli(*words.split())
    assert code == 2 and cause in err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["p.toml", "rig.toml"]
