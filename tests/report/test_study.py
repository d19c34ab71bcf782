"""Study files, from the command line."""

import math
import re
import statistics
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from histories import bilinear, path, reversed_cycles, sample_folder

from labctl.analysis import evaluate as analysis
from labctl.report import EvaluationSettings, contents, loops
from labctl.report.study import load_study
from labctl.report.style import QUANTITIES

X = path(reversed_cycles([5, 5, 20, 20, 40, 40]), step=0.5)
FILE = '[[tests]]\nsource = "wall.csv"\nx = "top"\ny = "load"\n'


@pytest.fixture
def study(tmp_path):
    """Writes a study beside a wall whose gauges read fixed parts of its top displacement."""
    columns = {
        "top [mm]": X,
        "load [kN]": bilinear(X),
        "LVDT 1 [in]": 0.1 * X / 25.4 + 0.3,
        "LVDT 2 [mm]": -0.1 * X,
        "slip": 0.05 * X,
        "bar [strain]": 1e-4 * X,
        "Axial [kN]": np.full(len(X), -500.0),
    }
    table = np.column_stack(list(columns.values()))
    np.savetxt(tmp_path / "wall.csv", table, delimiter=",", header=",".join(columns), comments="")

    def write(text):
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        return tmp_path / "study.toml"

    return write


def plots(file, part=0):
    return {
        plot.name: plot for plot in contents.parts(load_study([file], EvaluationSettings()))[part].plots()
    }


def test_the_wall_example_gives_back_the_simulators_shares(analyzed, wall_study):
    (wall,) = analyzed(wall_study)
    # From the ratios in the example's rig file, by hand.
    rotations = [2 * ratio / 1800 for ratio in (0.12, 0.072, 0.04)]
    flexure = np.dot(rotations, [2850, 2400, 1650])
    shear = 2 * 0.1961 * math.sqrt(2) / 2 - (2 / 3 - 1 / 2) * sum(rotations) * 1800
    known = {"flexure": flexure, "shear": shear, "sliding": 0.05}
    levels = [3, 7.5, 15, 22.5, 30, 45, 60, 75]
    assert [peak["x"] for peak in wall["shares"]] == pytest.approx(
        [w * x for x in levels for w in (1, -1)], rel=0.01
    )
    assert [peak["cycle"] for peak in wall["shares"]] == [n for n in range(1, 17, 2) for _ in "+-"]
    for peak in wall["shares"]:
        assert {name: peak["parts"][name]["share"] for name in known} == pytest.approx(known, rel=0.01)
        assert peak["parts"]["remainder"]["share"] == pytest.approx(1 - sum(known.values()), abs=0.01)
        assert sum(part["value"] for part in peak["parts"].values()) == pytest.approx(peak["x"])
    curvature = wall["profiles"][0]
    assert (curvature["unit"], list(curvature["positions"].values())) == (
        "1/m",
        pytest.approx([150, 600, 1350]),
    )
    assert curvature["peaks"][-2]["values"]["curvature_1"] == pytest.approx(rotations[0] * 75 / 0.3, rel=0.01)


def test_a_walls_summary_leads_with_what_a_paper_quotes_and_speaks_of_no_joint(labctl, wall_study):
    text = labctl("analyze", wall_study.parent / "rehearsal")[1]
    assert re.search(r"Summary\n.*\n +Peak force .*Yield force.*Ultimate force.*Ductility", text, re.S)
    assert "over 3000 mm (as in the channel drift)" in text
    assert not re.search(r"(?i)joint|ACI|Ehsani|pull-out|\b[xy] (max|min|\+)", text)


def test_a_run_can_be_evaluated_on_a_derived_channel(analyzed, wall_study, tmp_path):
    file = tmp_path / "net.toml"
    source = (wall_study.parent / "rehearsal").as_posix()
    file.write_text(f'[[tests]]\nsource = "{source}"\nx = "net"\nderived.net = "top - base_slip"\n')
    (found,) = analyzed(file)
    assert (found["columns"], found["x_max"]) == ({"x": "net", "y": "force"}, pytest.approx(71.25, rel=0.005))


def test_the_axial_load_is_plotted_over_time(wall_study):
    (curve,) = plots(wall_study)["axial-load"].curves
    assert (curve.name, np.median(curve.y)) == ("axial_load", pytest.approx(900, rel=0.01))


def test_a_files_columns_are_named_given_units_and_combined(analyzed, study):
    text = """
    columns.slip = { unit = "mm" }
    columns.east = "LVDT 2"
    derived.sway = "turn * 2 m"
    derived.turn = "rotation(LVDT_1, east, 1 m)"
    shares = { "Base rotation" = "sway", sliding = "slip" }
    """
    (found,) = analyzed(study(FILE + text))
    assert [(peak["x"], peak["cycle"]) for peak in found["shares"]][2:4] == [(20, 3), (-20, 3)]
    for peak in found["shares"]:  # though the first LVDT was not zeroed
        shares = {name: part["share"] for name, part in peak["parts"].items()}
        assert shares == pytest.approx({"Base rotation": 0.4, "sliding": 0.05, "remainder": 0.55})


def test_derived_channels_serve_as_the_loop_and_as_the_axial_load(analyzed, study):
    text = """
    [[tests]]
    source = "wall.csv"
    x = "net"
    y = "load"
    height = "2 m"
    p-delta = "vertical"
    axial_load = "weight"
    derived = { net = "top + LVDT_2", weight = "-Axial" }
    """
    (found,) = analyzed(study(text))
    assert (found["x_max"], found["y_max"]) == pytest.approx((36, 100 + 500 * 36 / 2000))


def test_a_bars_stress_can_be_derived_from_its_history(study):
    text = 'derived.stress = "bar_stress(bar, 400 MPa, 200 GPa)"\nplots = [{ x = "bar", y = "stress" }]'
    plot = plots(study(FILE + text))["plot-stress against bar"]
    assert (plot.x.unit, plot.y.unit) == ("µε", "MPa")
    assert plot.curves[0].y[:11] == pytest.approx(0.2 * plot.curves[0].x[:11], rel=1e-3)
    assert 390 < plot.curves[0].y.max() < 410


def test_flags_on_the_command_line_hold_for_every_test(analyzed, study):
    file = study('units = "si"\n' + FILE + FILE + 'end = 200\nunits = "us"')
    assert [(t["units"]["x"], t["samples"]) for t in analyzed(file)] == [("mm", len(X)), ("in", 200)]
    assert [t["units"]["x"] for t in analyzed(file, "--units", "si")] == ["mm", "mm"]


@pytest.mark.parametrize(
    ("text", "key", "remedy"),
    [
        ('name = "rig"', "tests", "add [[tests]]"),
        ('titel = "a"\n' + FILE, "titel", 'did you mean "title"'),
        ('[[tests]]\nname = "a"', "tests[1].source", "add it"),
        ('[[tests]]\nsource = "gone.csv"', "tests[1].source", "from the study file's folder"),
        ('[[tests]]\nsource = "study.toml"', "tests[1].source", "name a run or a data file"),
        (FILE + FILE + 'hieght = "2 m"', "tests[2].hieght", 'did you mean "height"'),
        (FILE + "height = 2400", "tests[1].height", "write a length"),
        (FILE.replace('"top"', '"tip"'), "tests[1].x", "choose from"),
        (FILE + 'check = "aci-374"', "tests[1].check", 'did you mean "aci-374.1"'),
        (FILE + 'wall_length = "1 m"', "tests[1].wall_length", "add check japanese-wall"),
        (FILE + 'derived.a = "tpo / 2"', "tests[1].derived.a", 'did you mean "top"'),
        (FILE + 'derived.a = "top - slip"', "tests[1].derived.a", "[tests.columns]"),
        (FILE + 'derived = { a = "b", b = "a + top" }', "tests[1].derived.a", "depends on itself"),
        (FILE + 'derived.top = "load"', "tests[1].derived.top", "choose another name"),
        (FILE + 'derived.a = { expression = "top", unit = "kN" }', "tests[1].derived.a", "correct the unit"),
        (FILE + 'derived.a = "__import__(top)"', "tests[1].derived.a", "not a function"),
        (FILE + 'columns.a = "LVDT"', "tests[1].columns.a", "give the number"),
        (FILE + 'columns.a = { column = 3, unit = "mm" }', "tests[1].columns.a", "leave the unit out"),
        (FILE + 'shares.a = "load"', "tests[1].shares.a", "same kind"),
        (FILE + 'shares.remainder = "top"', "tests[1].shares.remainder", "remove it"),
        (
            FILE + 'profiles = [{ name = "p", channels = { top = "1 m", tpo = "2 m" } }]',
            "tests[1].profiles[1].channels.tpo",
            "did you mean",
        ),
        (
            FILE + 'profiles = [{ name = "p", channels = { top = "1 m", load = "2 m" } }]',
            "tests[1].profiles[1].channels.load",
            "of its own",
        ),
        (
            FILE + 'profiles = [{ name = "p", channels = { top = 1, bar = "2 m" } }]',
            "tests[1].profiles[1].channels.top",
            "write a length",
        ),
        (FILE + 'plots = [{ x = "top", y = "lod" }]', "tests[1].plots[1].y", 'did you mean "load"'),
        (FILE + '[comparison]\nnormalize = "drift"', "tests[1].height", "add it"),
        (FILE + '[comparison]\nnormalise = "mass"', "comparison.normalise", "drift, yield, peak"),
        (FILE + '[figures]\nwidth = "90 m"', "figures.width", "from 40 mm"),
        (FILE + '[figures]\nyield = "eep"', "figures.yield", 'did you mean "eeep"'),
        (FILE + '[figures]\nfont_size = "8 mm"', "figures.font_size", '"4 pt"'),
        (FILE + '[figures.labels]\nforse = "V"', "figures.labels.forse", 'did you mean "force"'),
        (FILE * 29, "tests", "28 at most"),
    ],
)
def test_a_bad_study_is_refused_with_its_key_and_the_remedy(labctl, study, tmp_path, text, key, remedy):
    file = study(text)
    status, _, err = labctl("analyze", file, "--out", tmp_path / "results.xlsx")
    assert status == 2 and not (tmp_path / "results.xlsx").exists()
    assert err.startswith(f"{file}: {key}: ") and remedy in err


@pytest.fixture
def replicates(loop_file, tmp_path):
    """Three specimens of one shape. They are 1, 2 and 3 m tall, and carry 90, 100 and 120 kN."""
    loop_file("a.csv", scale=(1, 0.9))
    loop_file("b.csv", "Displacement [m],Force [N]", (2e-3, 1e3))
    loop_file("c.csv", "", (3, 1.2))
    tests = [
        f'[[tests]]\nsource = "{n}.csv"\nheight = "{h} m"\ngroup = "A"\n' for h, n in enumerate("abc", 1)
    ]
    ending = 'x_unit = "mm"\ny_unit = "kN"\n[comparison]\nnormalise = ["drift", "yield", "peak"]'
    (tmp_path / "study.toml").write_text("".join(tests) + ending)
    return tmp_path / "study.toml"


def test_replicates_get_their_mean_and_scatter(analyzed, replicates):
    figures = analyzed(replicates)[2]["group"]["figures"]
    peak, deviation = figures["peak_force"], statistics.stdev([90, 100, 120])
    assert (peak["count"], peak["mean"], peak["standard_deviation"]) == pytest.approx((3, 310 / 3, deviation))
    assert peak["coefficient_of_variation"] == pytest.approx(deviation / (310 / 3))
    assert (figures["ultimate_drift"]["mean"], figures["ultimate_drift"]["lower_bound"]) == (
        pytest.approx(4),
        True,
    )
    mean, band = plots(replicates)["replicates-A"].curves[3:5]
    assert (mean.x[-1], mean.y[-1], np.nanmax(band.y)) == pytest.approx((4, 310 / 3, 310 / 3 + deviation))


def test_normalising_brings_specimens_of_one_shape_together(analyzed, replicates):
    found = plots(replicates)

    def ends(name):
        return np.array([(curve.x.max(), curve.y.max()) for curve in found[name].curves])

    assert ends("loops") == pytest.approx(np.array([(40, 90), (80, 100), (120, 120)]))
    assert ends("loops-by-drift") == pytest.approx(np.array([(4, 90), (4, 100), (4, 120)]))
    assert ends("backbones-by-peak")[:, 1] == pytest.approx(1)
    assert ends("backbones-by-yield") == pytest.approx(np.tile(ends("backbones-by-yield")[0], (3, 1)))
    point = analyzed(replicates)[0]["yield"]["positive"]["eeep"]
    assert ends("backbones-by-yield")[0] == pytest.approx([40 / point["x"], 90 / point["y"]], rel=0.01)
    assert [curve.y[0] for curve in found["stiffness"].curves] == pytest.approx([9, 5, 4])


def test_a_test_in_drift_is_compared_with_one_in_millimetres(loop_file, tmp_path):
    loop_file("a.csv")
    loop_file("b.csv", "Drift [%],Force [kN]", (0.1, 1))
    text = '[[tests]]\nsource = "a.csv"\nheight = "1 m"\n[[tests]]\nsource = "b.csv"\n'
    (tmp_path / "study.toml").write_text(text + '[comparison]\nnormalise = "drift"')
    found = plots(tmp_path / "study.toml")
    assert [curve.x.max() for curve in found["loops-by-drift"].curves] == pytest.approx([4, 4])
    assert len(found["loops"].curves) == 1 and "b is left out" in found["loops"].caption


def test_a_doubt_is_shown_wherever_its_figure_is(labctl, replicates, monkeypatch, tmp_path, workbook):
    def doubting(*arguments, **keys):
        result = analysis.analyze(*arguments, **keys)
        positive = {
            name: replace(p, doubt="THE GAUGE STICKS")
            for name, p in result.yields["positive"].items()
            if hasattr(p, "x")
        }
        return replace(result, yields=result.yields | {"positive": result.yields["positive"] | positive})

    monkeypatch.setattr(loops, "analyze", doubting)
    text = labctl("analyze", replicates, "--out", tmp_path / "r.xlsx")[1]
    tables = {block.partition("\n")[0]: block for block in text.split("\n\n")}
    for title in ("Comparison", "Replicates: A", "Summary", "Yield by each method"):
        assert re.search(r"> [\d.]+ \*a\b", tables[title]) and "THE GAUGE STICKS" in tables[title], title
    assert "THE GAUGE STICKS" in plots(replicates)["backbones-by-yield"].caption
    assert "Yield, in doubt" in [curve.name for curve in plots(replicates, 1)["backbone"].curves]
    sheets = workbook(tmp_path / "r.xlsx")
    assert [row["Doubt"] for row in sheets["summary"][:3]] == ["THE GAUGE STICKS", None, "THE GAUGE STICKS"]
    assert (sheets["yield"][0]["Doubt"], sheets["yield"][0]["Lower bound"]) == ("THE GAUGE STICKS", "yes")


def test_three_published_walls(analyzed, tmp_path):
    folder = sample_folder().as_posix()
    (tmp_path / "study.toml").write_text(f"""
    [[tests]]
    source = "{folder}/masonry_wall_RS3_14lvdt.csv"
    shares.first = "lv1 - lv2"
    [[tests]]
    source = "{folder}/masonry_wall_magenes_CS01.csv"
    [[tests]]
    source = "{folder}/rc_wall_thomsen_RW2.txt"
    x_unit = "mm"
    y_unit = "kN"
    """)
    walls = analyzed(tmp_path / "study.toml")
    assert [wall["y_max"] for wall in walls] == pytest.approx([54.27, 85.6, 160.347642])  # the manifest's
    shares = [peak["parts"]["first"]["share"] for peak in walls[0]["shares"]]
    assert None not in shares[:20] and shares[-1] is None  # the LVDTs were taken off before the end


def test_the_manuals_study_works_on_the_wall_example(wall_study):
    page = (Path(__file__).parents[2] / "docs" / "study.md").read_text(encoding="utf-8")
    file = wall_study.with_name("manual.toml")
    file.write_text(re.search(r"```toml\n(.*?)```", page, re.S)[1], encoding="utf-8")
    assert {"shares", "loops-by-yield", "plot-moment against base_rotation"} < set(plots(file))
    assert set(
        re.findall(r"`(\w+)`", page.partition("The axes that `labels` knows")[2].partition("##")[0])
    ) == set(QUANTITIES)
