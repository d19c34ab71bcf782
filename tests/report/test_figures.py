"""Figures for a journal, as the files show them."""

import csv
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import image

from labctl.cli import main
from labctl.report.figures import refuse_other_data

LABEL = "=Shear $V_{ <b>"
STUDY = f"""
[[tests]]
source = "push.csv"
[figures]
width = "90 mm"
font = "DejaVu Serif"
font_size = 7
monochrome = true
yield = "masonry"
dpi = 100
formats = ["svg", "png"]
labels = {{ force = '{LABEL}', displacement = "Slip (mm)" }}
"""
X, Y = [0, 2, 5, 10, 20, 30, 40, 50], [0, 30, 60, 85, 97, 100, 90, 70]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("figures")
    (home / "push.csv").write_text(
        "u [mm],F [kN]\n" + "\n".join(f"{x},{y}" for x, y in zip(X, Y, strict=True))
    )
    (home / "s.toml").write_text(STUDY)
    assert (
        main(["report", str(home / "s.toml"), "--out", str(home / "r.html"), "--figures", str(home / "f")])
        == 0
    )
    return home / "f"


def numbers(file):
    with file.open(encoding="utf-8", newline="") as opened:
        return {
            name: [float(c) for c in cells if c] for name, *cells in zip(*csv.reader(opened), strict=True)
        }


def test_each_file_has_one_plot_of_the_studys_width_in_grey_with_its_numbers(folder):
    drawings = list(folder.glob("*.svg"))
    assert len(drawings) == 4 and not list(folder.glob("*.pdf"))
    for file in drawings:
        text = file.read_text(encoding="utf-8")
        assert len(re.findall('id="axes_', text)) == 1
        assert float(re.search(r'width="([\d.]+)pt"', text)[1]) == pytest.approx(90 / 25.4 * 72)
        assert "7px" in text and "'DejaVu Serif'" in text
        pixels = image.imread(file.with_suffix(".png"))[..., :3]
        assert np.ptp(pixels, axis=2).max() == 0
        assert pixels[:, [0, -1]].min() == pixels[[0, -1]].min() == 1  # nothing is cut off at an edge
        assert numbers(file.with_suffix(".csv"))
        assert f"{file.stem}: " in (folder / "captions.txt").read_text(encoding="utf-8")


def test_labels_are_drawn_as_typed(folder):
    words = [text.strip() for text in ElementTree.parse(folder / "loops.svg").getroot().itertext()]
    assert f"{LABEL} [kN]" in words and "Slip (mm)" in words


def test_the_numbers_are_those_of_the_record_and_of_one_yield_method(folder):
    assert list(numbers(folder / "loops.csv").values()) == [X, Y]
    # The secant at 70 kN meets the curve at 7 mm, and the area to 45 mm is 3797.5.
    force = 10 * (45 - (45**2 - 2 * 3797.5 / 10) ** 0.5)
    assert numbers(folder / "backbone.csv")[f"Yield: {LABEL} [kN]"] == pytest.approx([force])


def test_a_labs_own_file_is_not_replaced_by_a_figures_numbers(folder, tmp_path, labctl):
    (tmp_path / "loops.csv").write_text("u,F\n0,0\n")
    status, _, err = labctl(
        "report", folder.parent / "s.toml", "--out", tmp_path / "r.html", "--figures", tmp_path
    )
    assert status == 2 and "not overwritten" in err
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("loops.csv", "u,F\n0,0\n")]
    refuse_other_data(folder / "loops.csv")
