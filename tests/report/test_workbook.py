"""The results workbook, read back by another library."""

import zipfile
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pytest
from histories import bilinear, path, reversed_cycles

from labctl.record.reader import Record


def test_the_sheets_hold_numbers_under_headings_with_units(labctl, loop_file, tmp_path, workbook):
    assert labctl("analyze", loop_file(), "--height", "2 m", "--out", tmp_path / "r.xlsx")[0] == 0
    sheets = workbook(tmp_path / "r.xlsx")
    assert list(sheets)[:5] == ["summary", "cycles", "backbone", "yield", "peaks"]
    positive = sheets["summary"][0]
    assert (positive["Peak force [kN]"], positive["Ultimate drift [%]"], positive["Lower bound"]) == (
        100,
        2,
        "yes",
    )
    assert sheets["cycles"][7]["Energy [kN·mm]"] == pytest.approx(4 * 100 * 30)
    peak, unloaded = sheets["peaks"][-4:-2]
    assert [(row["Point"], row["Displacement [mm]"]) for row in (peak, unloaded)] == [
        ("peak +", 40),
        ("zero load +", 30),
    ]
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    assert book["cycles"].freeze_panes == "B2" and book["cycles"].column_dimensions["E"].width > 12
    ductility = book["summary"].cell(2, list(positive).index("Ductility") + 1)
    assert ductility.data_type == "n" and ductility.number_format.startswith('"> "')
    loops = book["charts"]._charts[0].series[0]
    assert max(point.v for point in loops.yVal.numRef.numCache.pt) == 100


def test_every_channel_is_at_every_peak_and_zero_load(labctl, wall_study, tmp_path, workbook):
    assert labctl("analyze", wall_study, "--out", tmp_path / "r.xlsx")[0] == 0
    rows = workbook(tmp_path / "r.xlsx")["peaks"]
    with Record(wall_study.parent / "rehearsal") as record:
        assert {name.split(" [")[0] for name in rows[0]} > {*record.channels, "rotation_1"}
        ends = [
            e.time for e in record.events() if e.kind == "load_point" and e.data["kind"] in ("peak", "zero")
        ]
        scanned = record.series("bar_west_1")["bar_west_1"].at(np.array(ends))
    assert len(rows) == 64
    assert [row["bar_west_1 [µε]"] for row in rows] == pytest.approx(1e6 * scanned)


def test_a_slow_reading_counts_only_if_it_was_taken_at_the_peak(labctl, tmp_path, workbook):
    x = path(reversed_cycles([40, 40]), step=1)
    read = {39: 1.0, 60: 2.0, 140: 3.0, 200: 4.0}  # the peaks are in rows 40, 120, 200 and 280
    lines = [f"{d},{f},{read.get(row, '')}" for row, (d, f) in enumerate(zip(x, bilinear(x), strict=True))]
    (tmp_path / "a.csv").write_text("\n".join(["Displacement [mm],Force [kN],crack [V]", *lines]))
    assert labctl("analyze", tmp_path / "a.csv", "--out", tmp_path / "r.xlsx")[0] == 0
    rows = workbook(tmp_path / "r.xlsx")["peaks"]
    assert [row["crack [V]"] for row in rows] == [1, None, None, None, 4, None, None, None]


@pytest.mark.parametrize(
    "name", ['=HYPERLINK("a","b")', "=summary!$A$1", "<r><t>&</r>", "{=1+1}", "mailto:a"]
)
def test_users_text_stays_text(labctl, tmp_path, workbook, name):
    (tmp_path / "a.csv").write_text("u [mm],F [kN]\n0,0\n1,5\n2,9\n3,10\n")
    (tmp_path / "s.toml").write_text(
        f"title = '{name}'\n[[tests]]\nsource = 'a.csv'\nname = '{name}'\nshares = {{ '{name}' = 'u / 2' }}\n"
        f"[figures.labels]\nforce = '{name}'"
    )
    assert labctl("analyze", tmp_path / "s.toml", "--out", tmp_path / "r.xlsx")[0] == 0
    assert workbook(tmp_path / "r.xlsx")["summary"][0]["Test"].strip() == name
    with zipfile.ZipFile(tmp_path / "r.xlsx") as archive:
        parts = [
            ElementTree.fromstring(archive.read(own)) for own in archive.namelist() if own.endswith(".xml")
        ]
    elements = [(element.tag.rpartition("}")[2], element.text) for part in parts for element in part.iter()]
    assert {text.partition("!")[0] for tag, text in elements if tag == "f"} == {"'chart data'"}
    assert "hyperlink" not in dict(elements)


@pytest.mark.parametrize(("out", "cause"), [("r.csv", ".xlsx"), ("data.xlsx", "never overwritten")])
def test_a_refused_workbook_leaves_the_source_alone(labctl, loop_file, tmp_path, out, cause):
    before = loop_file("data.xlsx").read_bytes()
    (tmp_path / "s.toml").write_text('[[tests]]\nsource = "data.xlsx"')
    status, _, err = labctl("analyze", tmp_path / "s.toml", "--out", tmp_path / out)
    assert (status, (tmp_path / "data.xlsx").read_bytes()) == (2, before) and cause in err
