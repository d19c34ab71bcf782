"""`labctl specimen`, as a user runs it."""

import json

import pytest
from pytest import approx

from labctl.cli import main


@pytest.fixture
def run(tmp_path, capsys):
    def run(text, *flags, encoding="utf-8"):
        file = tmp_path / "specimen.toml"
        file.write_text(text, encoding=encoding)
        status = main(["specimen", str(file), *map(str, flags)])
        return status, *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("flags", "unit", "moment"),
    [((), "kip·in", 1776), (("--units", "us"), "kip·in", 1776), (("--units", "si"), "kN·m", 200.7)],
)
def test_json_has_plain_numbers_and_their_units(run, papers, flags, unit, moment):
    status, out, _ = run(papers.text(4), "--json", *flags)
    found = json.loads(out)
    assert status == 0
    assert (found["beam_yield_moment"], found["units"]["beam_yield_moment"]) == (
        approx(moment, rel=0.03),
        unit,
    )
    assert (found["joint_shear_index"], found["hoop_ratio"]) == approx((12.53, 1.48), rel=0.03)
    for check in found["checks"]:
        assert check["source"]
        if check["verdict"] in ("pass", "fail"):
            assert (check["demand"] <= check["capacity"]) == (check["verdict"] == "pass")


def test_the_text_is_in_the_files_units_and_says_what_it_is_for(run, papers):
    status, out, _ = run(papers.kurose.replace("\n", "\r\n"), encoding="utf-16")
    assert status == 0
    assert "not for designing buildings" in out
    line = next(line for line in out.splitlines() if "Kamimura" in line)
    assert line.split()[3:8] == ["77.47", "kgf/cm^2", "104.6", "kgf/cm^2", "pass"]


def test_a_name_stays_text(run, papers, tmp_path):
    picture = tmp_path / "sections.svg"
    status, out, _ = run('name = "$\\\\frac{$ <b>\\u001b[2J"' + papers.corley, "--plot", picture)
    assert (status, out.splitlines()[0]) == (0, "$\\frac{$ <b> [2J")
    drawn = picture.read_text(encoding="utf-8")
    assert "interaction diagram" in drawn
    assert "<b>" not in drawn


def test_a_specimen_that_is_no_joint(run, tmp_path):
    status, out, _ = run('strength = "10 kip"', "--json", "--units", "si")
    assert (status, json.loads(out)["yield_force"], json.loads(out)["checks"]) == (0, approx(44.482216), [])
    status, out, error = run('strength = "10 kip"', "--plot", tmp_path / "a.png")
    assert (status, out) == (2, "")
    assert "no cross-section" in error


def test_a_refusal_prints_nothing_else(run, papers, tmp_path):
    status, out, error = run(papers.corley.replace("640000", "6400000"), "--json")
    assert (status, json.loads(out)) == (2, {"error": error.strip()})
    status, _, error = run(papers.corley, "--plot", tmp_path / "a.txt")
    assert (status, "name a .png" in error) == (2, True)
