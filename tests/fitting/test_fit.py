import json
import subprocess
import sys
import tomllib

import numpy as np
import pandas as pd
import pytest
from benches import rig_text
from histories import sample_folder

from labctl.cli import main
from labctl.errors import InputError
from labctl.fitting import opensees, search
from labctl.laws.keys import SpecimenTable
from labctl.laws.specimen import build_specimen
from labctl.laws.spring import Spring
from labctl.rig.load import parse_rig
from labctl.sequence.protocol import Origin, Protocol

PEAKS = [0, 5, -5, 15, -15, 30, -30, 0]
X = np.interp(np.linspace(0, 7, 351), range(8), PEAKS)


def steel(x):
    """Return mapping: 100 kN at 10 mm, and 5 % kinematic hardening."""
    plastic = [0.0]
    for move in np.diff(x):
        plastic.append(min(max(plastic[-1] + 9.5 * move, -95), 95))
    return np.array(plastic) + 0.5 * x


def driven(table, x):
    """Forces in kN at displacements in mm, as the simulator would give them."""
    spring = Spring(build_specimen(SpecimenTable(**table), 1, (1, 1)).law())
    forces = []
    for position in x:
        spring.move(position / 1e3)
        forces.append(spring.force / 1e3)
    return np.array(forces)


@pytest.fixture(autouse=True)
def short_search(monkeypatch, tmp_path):
    monkeypatch.setattr(search, "MAX_TRIALS", 400)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def fit(capsys):
    def run(x, y, *flags, header=("d [mm]", "f [kN]"), status=0):
        pd.DataFrame(dict(zip(header, (x, y), strict=True))).to_csv("test.csv", index=False)
        assert main(["fit", "test.csv", "--x", "1", "--y", "2", "--json", *flags]) == status
        return json.loads(capsys.readouterr().out)

    return run


@pytest.fixture
def needs_opensees():
    try:
        opensees.load_opensees()
    except InputError as error:
        pytest.skip(str(error))


@pytest.mark.parametrize(("offset", "sign"), [(0, 1), (200, 1), (0, -1)])
def test_a_known_law_is_found_again(fit, offset, sign):
    table = SpecimenTable(**fit(X + offset, sign * steel(X), "--model", "bilinear")["specimen"])
    found = [table.yield_force, table.negative_yield_force, table.yield_displacement, table.hardening]
    assert found == pytest.approx([100e3, 100e3, 0.010, 0.05], rel=0.02)


def test_the_table_gives_the_stated_errors_and_is_the_same_each_time(fit, tmp_path):
    y = steel(X)
    errors = fit(X, y, "--out", "fit.toml", "--plot", "fit.png")["errors"]
    text = (tmp_path / "fit.toml").read_text()
    assert list(tomllib.loads(text)) == ["sim"]
    forces = driven(tomllib.loads(text)["sim"]["specimen"], X)
    assert np.trapezoid(forces, X) / np.trapezoid(y, X) - 1 == pytest.approx(errors["energy"], abs=0.005)
    assert np.abs(forces).max() / y.max() - 1 == pytest.approx(errors["greatest_force"], abs=0.002)
    assert abs(errors["energy"]) < 0.05 and errors["force"] < 0.1
    assert (tmp_path / "fit.png").read_bytes()[1:4] == b"PNG"
    fit(X, y, "--out", "fit.toml")
    assert (tmp_path / "fit.toml").read_text() == text


def test_the_output_is_the_next_rehearsals_specimen(fit, rehearse, tmp_path):
    fit(X, steel(X) / 4, "--model", "takeda", "--out", "fit.toml")
    rig = parse_rig(rig_text().partition("[sim.specimen]")[0] + (tmp_path / "fit.toml").read_text())
    frame = rehearse(rig, Protocol(Origin("p", '[[steps]]\nto = "30 mm"'))).frame()
    assert frame["force [kN]"].iloc[-1] == pytest.approx(110 / 4, rel=0.05)


def test_a_spring_has_no_energy_to_compare(fit):
    found = fit(X, 4 * X, "--model", "elastic", "--units", "us")
    table = SpecimenTable(**found["specimen"])
    assert found["specimen"]["yield_force"].endswith(" kip") and found["errors"]["energy"] is None
    assert table.yield_force / table.yield_displacement == pytest.approx(4e6, rel=0.002)


def test_one_push_gives_equal_directions(fit):
    x = np.linspace(0, 30, 100)
    found = fit(x, steel(x), "--model", "takeda")
    assert "negative_yield_force" not in found["specimen"] and found["errors"]["force"] < 0.02


def test_drift_and_moment_need_the_height(fit):
    columns = (X / 20, steel(X) * 2, "--model", "bilinear")
    header = ("drift [%]", "moment [kN·m]")
    assert "give --height" in fit(*columns, header=header, status=2)["error"]
    table = SpecimenTable(**fit(*columns, "--height", "2 m", header=header)["specimen"])
    assert [table.yield_force, table.yield_displacement] == pytest.approx([100e3, 0.010], rel=0.02)


def test_a_poor_fit_says_so(fit):
    assert "fits the record poorly" in fit(X, steel(X), "--model", "elastic")["warnings"][-1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--model", "smoth"], 'did you mean "smooth"'),
        (["--out", "rig.toml"], "holds more than a fit"),
        (["--out", "fit.tcl"], "should end in .toml"),
        (["--out", "none/fit.toml"], "there is no folder"),
        (["--plot", "fit.gif"], "should end in .png"),
        ([], "give --x-unit"),
    ],
)
def test_refusals(fit, tmp_path, flags, message):
    (tmp_path / "rig.toml").write_text(rig_text())
    assert message in fit(X, steel(X), *flags, header=("d", "f"), status=2)["error"]
    assert (tmp_path / "rig.toml").read_text() == rig_text()


def test_without_opensees_its_models_say_what_to_install(fit, monkeypatch):
    monkeypatch.setattr(opensees.util, "find_spec", lambda name: None)
    assert "pip install openseespy" in fit(X, steel(X), "--model", "Steel02", status=2)["error"]


@pytest.mark.parametrize("model", opensees.MATERIALS)
def test_the_printed_line_runs_in_opensees(fit, needs_opensees, tmp_path, model):
    y = steel(X)
    found = fit(X, y, "--model", model.lower(), "--out", "line.py")
    script = f"""
from labctl.fitting.opensees import load_opensees
ops = load_opensees()
{(tmp_path / "line.py").read_text()}
ops.testUniaxialMaterial(1)
for x in {X.tolist()}:
    ops.setStrain(x)
    print(ops.getStress())
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    forces = np.array(done.stdout.split(), dtype=float)
    assert np.trapezoid(forces, X) == pytest.approx(np.trapezoid(y, X), rel=0.05)
    assert np.abs(forces).max() == pytest.approx(110, rel=0.05)
    words = (
        found["python"].removeprefix("ops.").replace("'", "").replace("(", " ").strip(")").replace(",", "")
    )
    assert found["tcl"] == words


def test_a_real_column_is_shown_and_fitted(capsys):
    source = sample_folder() / "peer_column_tanaka_1.txt"
    assert main(["fit", str(source), "--x-unit", "mm", "--y-unit", "kN"]) == 0
    shown = capsys.readouterr()
    assert "100%" in shown.err and "warning: an error" not in shown.err
    assert shown.out.count("#") > 50 and "Error in energy" in shown.out
