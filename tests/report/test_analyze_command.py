import json
import re
from types import SimpleNamespace

import numpy as np
import pytest
from benches import rig_text

from labctl.record.reader import Record
from labctl.report import EvaluationSettings
from labctl.report.checks import CHECKS, chosen_checks
from labctl.rig.load import parse_rig
from labctl.sequence.protocol import Origin, Protocol, library, load_protocol

KIP, INCH = 4.4482216152605, 25.4
#: 100 kN over all plastic travel: 10 + 5 × 20 to the last -20, 40 + 5 × 60 to the last -40, and 20 back.
PLASTIC = 100 * (110 + 340 + 20)
#: With the elastic energy left in it at 0 mm, where it carries 100 kN.
ENERGY = PLASTIC + 100**2 / 20


def test_the_json_of_a_file(analyzed, loop_file):
    found = analyzed(loop_file())
    assert (found["x_min"], found["x_max"], found["y_min"], found["y_max"]) == (-40, 40, -100, 100)
    assert (found["reversals"], len(found["cycles"])) == (18, 9)
    assert found["energy"] == pytest.approx(ENERGY)
    assert found["units"] == {"x": "mm", "y": "kN", "energy": "kN·mm", "stiffness": "kN/mm"}
    assert found["aci_374_1"] is None
    assert "height" in found["reasons"]["aci_374_1"]
    assert {"samples", "backbone", "yield", "warnings"} <= found.keys()


@pytest.mark.parametrize(
    ("system", "length", "force", "energy"), [("us", INCH, KIP, KIP * INCH), ("si", 1, 1, 1000)]
)
def test_units_convert_every_figure(analyzed, loop_file, system, length, force, energy):
    found = analyzed(loop_file(head="Displacement [m],Force [N]", scale=(1e-3, 1e3)), "--units", system)
    assert (found["x_max"], found["y_max"]) == pytest.approx((40 / length, 100 / force))
    assert found["energy"] == pytest.approx(ENERGY / energy)
    assert sum(cycle["energy"] for cycle in found["cycles"]) == pytest.approx(ENERGY / energy)
    assert found["cycles"][0]["secant_stiffness"] == pytest.approx(10 * length / force)
    assert found["units"]["energy"] == {"us": "kip·in", "si": "kN·m"}[system]


def test_flags_are_read_in_their_own_units(analyzed, loop_file):
    flags = ["--height", "1 m", "--nominal-strength", "80000 N", "--nominal-strength", "0.09 MN"]
    flags += ["--allowable-drift", "1/50", "--overstrength", "1.2", "--failure", "85%"]
    flags += ["--yield-displacement", "1 cm", "--yield-force", "99 kN"]
    found = analyzed(loop_file(), *flags, "--monotonic-ultimate", "0.1 m", "--park-ang-beta", "0.05")
    criteria = found["aci_374_1"]["criteria"]
    assert [criteria[f"overstrength_{side}"]["passed"] for side in ("positive", "negative")] == [False, True]
    assert criteria["energy"]["value"] == pytest.approx(1)
    assert found["total_ductility"]["value"] == pytest.approx(3 * 2 + 3 * 4)
    assert found["park_ang"]["value"] == pytest.approx(0.4 + 0.05 * PLASTIC / 9900, rel=1e-3)


def test_drift_in_percent_takes_a_height_of_one(analyzed, loop_file):
    found = analyzed(loop_file(head="Drift [%],Force [kN]", scale=(0.1, 1)), "--height", "1")
    assert found["aci_374_1"]["drift"] == pytest.approx(0.04)


def test_p_delta_from_a_number_or_a_column(analyzed, tmp_path):
    file = tmp_path / "push.csv"
    file.write_text("x [mm],H [kN],axial [N]\n0,0,5e5\n20,50,5e5\n40,100,4e5\n", encoding="utf-8")
    flags = [file, "--x", "1", "--y", "2", "--p-delta", "vertical", "--height", "2 m", "--axial-load"]
    assert analyzed(*flags, "500 kN")["y_max"] == pytest.approx(110)
    assert analyzed(*flags, "axial")["y_max"] == pytest.approx(108)


@pytest.mark.parametrize(
    ("head", "flags", "cause"),
    [
        ("", ["--units", "si"], "--x-unit"),
        ("", ["--height", "2 m"], "--x-unit"),
        (None, ["--height", "2000"], "has no unit"),
        (None, ["--height", "-2 m"], "greater than 0"),
        (None, ["--yield-force", "3 mm"], "a force"),
        (None, ["--failure", "80"], "add %"),
        (None, ["--axial-load", "5 kN"], "--p-delta"),
        (None, ["--p-delta", "jack", "--axial-load", "5 kN"], "--height"),
        (None, ["--p-delta", "jack", "--axial-load", "5 kN", "--height", "1 m"], "pivot"),
        (None, ["--p-delta", "jak", "--axial-load", "5 kN", "--height", "1 m"], 'mean "jack"'),
        (None, ["--axis", "y"], "not a run"),
    ],
)
def test_a_bad_flag_is_refused_with_its_cause(labctl, loop_file, head, flags, cause):
    status, out, err = labctl("analyze", loop_file() if head is None else loop_file(head=head), *flags)
    assert (status, out) == (2, "")
    assert cause in err


@pytest.mark.parametrize("rows", ["0,0\n1,2", "0,0\n0,0\n0,0", "0,0\n1,5\n2,9\n3,10", "1,0\n2,0\n1,0\n2,0"])
def test_tiny_records_are_evaluated_and_reported(labctl, analyzed, tmp_path, rows):
    file = tmp_path / "tiny.csv"
    file.write_text(f"Displacement [mm],Force [kN]\n{rows}\n", encoding="utf-8")
    flags = file, "--x", "1", "--y", "2"
    assert analyzed(*flags)["samples"] == rows.count("\n") + 1
    assert "Reversals" in labctl("analyze", *flags, "--height", "1 m")[1]
    assert labctl("report", *flags, "--out", tmp_path / "tiny.html")[0] == 0


@pytest.mark.parametrize(("scale", "flag"), [((0, 1), "--x"), ((1, 0), "--y")])
def test_a_constant_column_is_not_chosen(labctl, loop_file, scale, flag):
    status, out, err = labctl("analyze", loop_file(scale=scale), "--json")
    assert (status, json.loads(out)) == (2, {"error": err.strip()})
    assert "in every row" in err and f"{flag} COL" in err


def test_drift_says_which_length_it_is_over(labctl, analyzed, joint_run):
    assert analyzed(joint_run)["height"] == pytest.approx(60 + 11.8 / 2)
    text = labctl("analyze", joint_run)[1]
    assert "over 65.9 in (from the load to the column's axis)" in text
    assert "the rig file has drift = displacement / (60 in)" in text
    text = labctl("analyze", joint_run, "--height", "5 ft")[1]
    assert "over 60 in (as given by --height)" in text and "the rig file has" not in text


def test_a_stated_figure_is_not_called_a_prediction(labctl, analyzed, joint_run):
    assert [key for key, pair in analyzed(joint_run)["predicted"].items() if pair["stated"]] == [
        "yield_displacement"
    ]
    assert re.search(r"Yield displacement +in +1\.100 .* as stated", labctl("analyze", joint_run)[1])


def test_gauges_read_a_few_at_a_time_are_the_same(analyzed, joint_run, monkeypatch):
    whole, asked, series = analyzed(joint_run)["gauges"], [], Record.series
    monkeypatch.setattr("labctl.report.channels.MOST_HELD", 0)
    monkeypatch.setattr(Record, "series", lambda own, *names: asked.append(len(names)) or series(own, *names))
    assert analyzed(joint_run)["gauges"] == whole
    assert set(asked) == {1}


def test_the_csv_export_of_a_two_way_run_opens_on_its_first_axis(labctl, analyzed, two_way_run, tmp_path):
    assert labctl("export", two_way_run, tmp_path / "two.csv")[0] == 0
    found = analyzed(tmp_path / "two.csv")
    assert (found["columns"], found["simulated"]) == ({"x": "displacement_x", "y": "force_x"}, True)
    assert labctl("report", tmp_path / "two.csv", "--out", tmp_path / "two.html")[0] == 0
    assert "SIMULATED: no specimen was tested" in (tmp_path / "two.html").read_text(encoding="utf-8")


def test_a_run(analyzed, joint_run):
    found = analyzed(joint_run)
    assert found["simulated"] is True
    assert [c["x_max"] for c in found["cycles"]] == pytest.approx(1.1 * np.arange(1.5, 4.1, 0.5), abs=0.01)
    assert found["predicted"]["ultimate_force"]["measured"] == found["y_max"]
    # Ehsani and Wight's table 3.3 has a shear index of 12.5 for this specimen, at 1.1 times yield.
    assert found["joint_shear"]["positive"]["index"] == pytest.approx(12.5, rel=0.15)


def test_gauges_first_yield_is_the_load_point_of_its_first_such_reading(analyzed, joint_run):
    gauges = {gauge["name"]: gauge for gauge in analyzed(joint_run)["gauges"]}
    with Record(joint_run) as record:
        points = [event for event in record.events() if event.kind == "load_point"]
        strains = record.series(*gauges)
    for name, gauge in gauges.items():
        read = np.abs(strains[name].at(np.array([event.time for event in points])))
        beyond = [e.data for e, strain in zip(points, read, strict=True) if strain >= gauge["yield_strain"]]
        first = gauge["first_yield"]
        assert (first and first["load_point"]) == (beyond[0]["number"] if beyond else None), name
    assert len(gauges) == 30
    assert sum(gauge["bad_readings"] > 0 for gauge in gauges.values()) == 1
    assert 48 < gauges["beam_bar_3"]["stress_max"] < 53  # a 48 ksi bar, a little into hardening


def test_the_joints_share_of_displacement(analyzed, joint_run):
    (joint,) = analyzed(joint_run)["joints"]
    with Record(joint_run) as record:
        largest = np.nanmax(record.series("joint_shear")["joint_shear"].value)
    assert len(joint["peaks"]) == 12
    assert max(peak["shear_strain"] for peak in joint["peaks"]) == pytest.approx(largest, rel=0.02)
    for peak in joint["peaks"]:
        assert peak["share"] == pytest.approx(60 * peak["shear_strain"] / peak["x"], rel=0.01)


def test_a_two_way_run_is_evaluated_axis_by_axis(labctl, analyzed, two_way_run):
    found = analyzed(two_way_run)
    (other,) = found["other_axes"]
    assert (found["axis"], other["axis"], other["columns"]["y"]) == ("x", "y", "force_y")
    assert analyzed(two_way_run, "--axis", "y")["cycles"] == other["cycles"]
    status, _, err = labctl("analyze", two_way_run, "--axis", "z")
    assert status == 2
    assert "x, y" in err


def test_the_origin_the_sign_and_the_part_can_be_chosen(analyzed, loop_file):
    file = loop_file(scale=(1, -1))
    found = analyzed(file, "--origin", "-0.1 cm", "--force-sign", "opposite", "--start", "41", "--end", "121")
    assert (found["origin"], found["samples"], found["cycles"][0]["x_max"]) == (pytest.approx(-1), 81, 6)
    assert (
        analyzed(file, "--force-sign", "same")["cycles"][4]["damping"]
        != analyzed(file)["cycles"][4]["damping"]
    )


def test_a_check_appears_only_where_it_is_asked_for(labctl, analyzed, loop_file):
    flags = loop_file(), "--height", "1 m"
    assert "acceptance" not in labctl("analyze", *flags)[1]
    assert "ACI 374.1 acceptance" in labctl("analyze", *flags, "--overstrength", "1.2")[1]
    asked = [
        "--check",
        "aisc-341-beam",
        "--check",
        "isolator",
        "--nominal-strength",
        "120 kN",
        "--units",
        "si",
    ]
    checks = analyzed(*flags, *asked)["checks"]
    assert (checks["aisc-341-beam"]["passed"], checks["aisc-341-beam"]["figures"]["held"]["grade"]) == (
        True,
        "second-hand",
    )
    assert checks["isolator"]["figures"]["effective_damping"]["value"] == pytest.approx(2 / np.pi * 30 / 40)


@pytest.mark.parametrize("name", library())
def test_a_protocol_implies_only_its_own_check(name):
    protocol = load_protocol(name)
    run = SimpleNamespace(follows=f"{protocol.name} {protocol.follows}")
    assert chosen_checks(EvaluationSettings(), run) == ([name] if name in CHECKS else [])
    assert chosen_checks(EvaluationSettings(check=("none",)), run) == []


def test_a_run_gets_its_height_and_its_check_from_its_protocol(analyzed, rehearse):
    text = 'follows = "AISC 341, K3"\n[parameters]\nheight = "1 m"\ndelta_y = "height / 500"\n'
    text += '[[steps]]\namplitude = "0.6 %"'
    found = analyzed(rehearse(parse_rig(rig_text()), Protocol(Origin("p", text))).folder)
    assert (found["height"], found["height_from"]) == (1000, "the protocol's height")
    assert found["checks"]["aisc-341-brb"]["figures"]["cumulative"]["value"] == pytest.approx(8, rel=0.02)


def test_the_summary_gives_the_ductility_on_a_given_yield(labctl, loop_file):
    text = labctl("analyze", loop_file(), "--yield-displacement", "8 mm")[1]
    assert re.search(r"Ductility on the given yield +> 5\.00 +> 5\.00", text)


def test_a_gauge_that_yielded_before_the_chosen_part_is_not_placed_in_it(analyzed, joint_run):
    gauge = next(own for own in analyzed(joint_run)["gauges"] if own["first_yield"])
    later = analyzed(joint_run, "--start", f"{gauge['first_yield']['time'] + 30} s")["gauges"]
    same = next(own for own in later if own["name"] == gauge["name"])
    assert "outside the part" in same["reasons"]["first_yield"]
