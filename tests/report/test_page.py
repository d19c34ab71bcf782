import base64
import sqlite3
from contextlib import closing
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from histories import path, reversed_cycles
from matplotlib import image

from labctl.analysis import analyze
from labctl.record.database import FILE
from labctl.record.store import Batch, Store
from labctl.report import write_report
from labctl.report.thinning import POINTS, history_rows, loop_curve

HOSTILE = '<script>alert(1)</script> $\\frac{ & "x"'


class Page(HTMLParser):
    def __init__(self, file):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(file.read_text(encoding="utf-8"))
        self.pictures = [
            base64.b64decode(link.split(",")[1]) for link in self.links if link.startswith("data:")
        ]
        self.drawings = [
            "".join(ElementTree.fromstring(p).itertext()) for p in self.pictures if b"<svg" in p[:500]
        ]

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def picture(file, rows, columns):
    """Bright on the left, dark on the right, and too noisy to compress."""
    pixels = np.random.default_rng(0).integers(0, 90, (rows, columns, 3), dtype=np.uint8)
    pixels[:, : columns // 2] += 160
    file.parent.mkdir(exist_ok=True)
    image.imsave(file, pixels)


def test_a_runs_report(own_run, tmp_path):
    picture(own_run / "photos" / "crack.png", 30, 40)
    picture(tmp_path / "private.png", 30, 40)
    batch, store = Batch(), Store(own_run)
    batch.meta("name", HOSTILE)
    batch.event(60, "note", f"first crack {HOSTILE}", {})
    for name in ("photos/crack.png", "photos/gone.png", "../private.png"):
        batch.event(61, "photo", "north face", {"file": name})
    store.write(batch)
    store.close()
    with closing(sqlite3.connect(own_run / FILE)) as db, db:
        db.execute(
            "INSERT INTO calibrations (channel, applies_from, definition, typed, reason, wall) "
            "SELECT channel, 0, definition, replace(typed, '2.05', '2.11'), 'wrong packet', wall "
            "FROM calibrations WHERE channel = 'hoop_1'"
        )
    (out,) = write_report([own_run], tmp_path / "new" / "report.html")
    page = Page(out)
    assert "script" not in page.tags
    assert all(link.startswith(("data:", "#")) for link in page.links)
    expected = [
        f"first crack {HOSTILE}",
        "SIMULATED: no specimen",
        "Corrected calibrations",
        "gauge factor 2.11",
    ]
    expected += ["wrong packet", "Measured beside predicted", "Joint shear at", "beam_bar_12", "open circuit"]
    for text in [*expected, "the file is missing", "outside the run's folder"]:
        assert text in page.text
    assert len(page.pictures) - len(page.drawings) == 1
    assert "total ductility is 10 or more" in page.text and "Joint shear strain" in page.text
    assert all("SIMULATED" in drawing for drawing in page.drawings)


def test_a_two_way_report_has_each_axis_and_the_plan(two_way_run, tmp_path):
    page = Page(write_report([two_way_run], tmp_path / "two.html")[0])
    assert all(title in page.text for title in ("Plan view", "Loops, axis x", "Loops, axis y"))


def test_figures_are_saved_in_three_formats(labctl, loop_file, tmp_path):
    file, out = loop_file(head="<b>$d_{ [mm],Force [kN]"), tmp_path / "r.html"
    assert labctl("report", file, "--x", "1", "--y", "2", "--out", out, "--figures", tmp_path / "f")[0] == 0
    for kind, mark in {"png": b"\x89PNG", "svg": b"<?xml", "pdf": b"%PDF"}.items():
        saved = sorted((tmp_path / "f").glob(f"*.{kind}"))
        assert {file.stem for file in saved} > {"backbone", "degradation", "energy", "history", "loops"}
        assert all(file.read_bytes().startswith(mark) for file in saved)
    page = Page(out)
    assert "SIMULATED" not in page.text + "".join(page.drawings)
    assert "<b>$d_{ [mm]" in page.drawings[0]


def test_a_comparison_takes_the_first_tests_units(loop_file, tmp_path):
    second = loop_file("_b.csv", "Displacement [m],Force [N]", (1e-3, 2e3))
    page = Page(write_report([loop_file("a.csv"), second], tmp_path / "both.html")[0])
    assert "a+100.0" in page.text
    assert "_b+200.0" in page.text
    assert "_b" in page.drawings[0]


@pytest.mark.parametrize(
    ("head", "out", "cause"),
    [
        ("", "r.html", "--x-unit"),
        ("Drift [%],Force [kN]", "r.html", "cannot be compared"),
        ("Displacement [mm],Force [kN]", "a.csv", ".html"),
        ("Displacement [mm],Force [kN]", "b.html", "is a source"),
    ],
)
def test_a_refused_report_writes_nothing(labctl, loop_file, tmp_path, head, out, cause):
    sources = loop_file("a.csv"), loop_file("b.html", head)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    status, _, err = labctl("report", *sources, "--out", tmp_path / out)
    assert status == 2
    assert cause in err
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_thinning_a_long_record_keeps_every_peak():
    rng = np.random.default_rng(0)
    x = np.pad(path(reversed_cycles([1, 5, 20, 50]), step=0.005), 200_000)
    x, y = x + rng.normal(0, 0.01, len(x)), np.tanh(x / 5) + rng.normal(0, 0.001, len(x))
    reversals = analyze(x, y).reversal_rows
    across, up = loop_curve(x, y, reversals)
    assert len(reversals) == 8
    assert set(x[reversals]) <= set(across)
    assert (up.min(), up.max()) == (y.min(), y.max())
    assert max(len(across), len(history_rows(x, y))) < 1.1 * POINTS
    assert np.abs(np.diff(across)).max() < 0.5
    assert {x.argmax(), y.argmin()} <= set(history_rows(x, y))


def test_of_thousands_of_cycles_a_sample_is_drawn_with_the_largest():
    x = path(reversed_cycles([1] * 1234 + [3] + [1] * 2000), points=30)
    across, _ = loop_curve(x, x, np.arange(30, len(x) - 1, 30))
    assert len(across) < 1.2 * POINTS
    assert (np.nanmin(across), np.nanmax(across)) == (-3, 3)
    assert np.nanmax(np.abs(np.diff(across))) < 0.5  # no line joins cycles that are apart
