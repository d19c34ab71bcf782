import csv
import math
import struct
import zipfile

import numpy as np
import pytest
from histories import bilinear, path, reversed_cycles

from labctl.cli import main
from labctl.record import export_rows
from labctl.record.store import Batch, Store, stream_ids
from labctl.rig.load import parse_rig

RIG = parse_rig("""
control_rate = "20 Hz"
[instruments.io]
driver = "labjack-t7"
address = "127.0.0.1:502"
[instruments.scanner]
driver = "keysight-34970a"
address = "ASRL3::INSTR"
scan = "1 s"
[channels]
displacement = { input = "io.AIN0", scale = "1 mm/V" }
force = { input = "io.AIN1", scale = "1 kN/V" }
bar = { input = "scanner.101", scale = "0.001 strain/V", unit = "strain" }
""")
#: A row every 0.05 s and every millimetre: the cycles end at rows 68 and 184.
X = path(reversed_cycles([17, 29]), step=1.0)
#: The scanner reads its own time in volts, but has a bad reading at 2 s, and is silent after 3 s.
SCANS = [(0.0, 0.0), (1.0, 1.0), (2.0, math.nan), (3.0, 3.0)]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(export_rows, "PIECE_CELLS", 1)
    ids, time = stream_ids(RIG), np.arange(len(X)) / 20
    samples = {
        0: time.tolist(),
        ids["io"]: np.column_stack([time, X, bilinear(X)]).ravel().tolist(),
        ids["scanner"]: np.ravel(SCANS).tolist(),
    }
    store = Store.create(tmp_path / "run", RIG, (), Batch())
    store.write(Batch(samples=samples))
    store.close()
    return tmp_path / "run"


@pytest.fixture
def exported(tmp_path):
    def call(source, *flags):
        assert main(["export", str(source), str(tmp_path / "out.csv"), *flags]) == 0
        with (tmp_path / "out.csv").open(encoding="utf-8", newline="") as file:
            return {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}

    return call


def test_the_cycle_column_is_added_last_and_changes_nothing_else(run, exported):
    plain, numbered = exported(run), exported(run, "--cycles")
    assert list(numbered) == [*plain, "cycle"]
    assert {name: numbered[name] for name in plain} == plain
    assert numbered["cycle"] == ["1"] * 68 + ["2"] * 117


def test_a_files_cycles_stay_on_their_rows_past_an_empty_cell(tmp_path, exported):
    rows = [f"{x},{y},note {n}" for n, (x, y) in enumerate(zip(X, bilinear(X), strict=True))]
    (tmp_path / "a.csv").write_text("\n".join(["u [mm],F [kN],cycle", *["NaN,0,idle"] * 3, *rows]))
    assert exported(tmp_path / "a.csv", "--cycles")["labctl.cycle"] == [""] * 3 + ["1"] * 68 + ["2"] * 117
    thin = exported(tmp_path / "a.csv", "--every", "50")
    assert {"note 17", "note 51", "note 47", "note 97"} <= set(thin["cycle"]) and len(thin["cycle"]) < 16


def test_filling_is_marked_and_neither_hides_a_bad_reading_nor_outlives_the_instrument(run, exported):
    found = exported(run, "--fill", "--microstrain")
    assert "io.filled" not in found
    bar, marks = found["bar [µε]"], found["scanner.filled"]
    assert [float(cell) for cell in bar[:40]] == pytest.approx([0] * 20 + [1000] * 20)
    assert bar[40:60] == ["nan"] * 20
    assert marks[:60] == (["0"] + ["1"] * 19) * 3
    assert float(bar[139]) == pytest.approx(3000)
    assert set(bar[142:]) == {""} and set(marks[142:]) == {"0"}


@pytest.mark.parametrize("step", ["1.5 s", "30"])
def test_thinning_keeps_the_peaks_and_the_slow_readings(run, exported, step):
    found = exported(run, "--every", step)
    times = {float(cell) for cell in found["time [s]"]}
    assert {0, 1.5, 3, 4.5, 6, 7.5, 9, 9.2} <= times and len(times) < 18
    assert {17, -17, 29, -29} <= {round(float(cell)) for cell in found["displacement [mm]"]}
    assert [cell for cell in found["bar [strain]"] if cell] == ["0", "nan", "0.003"]


@pytest.mark.parametrize("step", ["0.5 s", "20"])
def test_thinning_keeps_the_ticks_readings_beside_a_faster_instrument(tmp_path, exported, step):
    ids, ticks, sweeps = stream_ids(RIG), 0.03 + np.arange(len(X)) / 20, np.arange(2 * len(X)) / 40
    samples = {
        0: ticks.tolist(),
        ids["io"]: np.column_stack([ticks, X, bilinear(X)]).ravel().tolist(),
        ids["scanner"]: np.column_stack([sweeps, sweeps]).ravel().tolist(),
    }
    store = Store.create(tmp_path / "fast", RIG, (), Batch())
    store.write(Batch(samples=samples))
    store.close()
    found = exported(tmp_path / "fast", "--every", step)
    times = [float(time) for time, force in zip(found["time [s]"], found["force [kN]"], strict=True) if force]
    assert times[-1] > 9 and np.diff(times).max() < 0.55 and len(times) < 30


@pytest.mark.parametrize(
    ("step", "cause"), [("0", "not a step"), ("2 mm", "not a step"), ("1 s", "no time column")]
)
def test_a_bad_step_is_refused(tmp_path, capsys, step, cause):
    (tmp_path / "a.csv").write_text("0,0\n1,2\n2,3\n")
    assert main(["export", str(tmp_path / "a.csv"), str(tmp_path / "b.csv"), "--every", step]) == 2
    assert cause in capsys.readouterr().err and not (tmp_path / "b.csv").exists()


def test_a_wide_workbook_has_no_zip64(tmp_path):
    rows = [",".join(f"c{n}" for n in range(80)), *[",".join(["1"] * 80)] * 3]
    (tmp_path / "a.csv").write_text("\n".join(rows))
    assert main(["export", str(tmp_path / "a.csv"), str(tmp_path / "a.xlsx")]) == 0
    data = (tmp_path / "a.xlsx").read_bytes()
    with zipfile.ZipFile(tmp_path / "a.xlsx") as book:
        versions = {struct.unpack_from("<H", data, item.header_offset + 4)[0] for item in book.infolist()}
    assert versions == {20}  # Zip64 needs version 4.5
