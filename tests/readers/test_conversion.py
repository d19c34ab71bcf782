"""Exports read back, other programs' files exported, and the DataFrames."""

import math
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from record.test_export import HEADER, NOTE, begin, rows_of, scans, ticks

from labctl.cli import main
from labctl.errors import InputError
from labctl.readers import open_source, read_events, read_frame
from labctl.record import export_xlsx
from labctl.record.store import Batch

FORMATS = [".csv", ".parquet", ".xlsx", ".tdms"]
TIMES = [n / 7 for n in range(8)]


@pytest.fixture
def run(tmp_path):
    log = Batch()
    log.event(0.25, "note", NOTE, {"by": "A"})
    begin(tmp_path / "run", ticks(TIMES), scans((0.2, 1.5)), log).close()
    return tmp_path / "run"


@pytest.mark.parametrize("suffix", FORMATS)
def test_export_reads_back_exactly(run, tmp_path, suffix, monkeypatch):
    monkeypatch.setattr(export_xlsx, "SHEET_ROWS", 4)
    target = tmp_path / f"out{suffix}"
    assert main(["export", str(run), str(target)]) == 0
    source = open_source(target)
    assert (source.format, source.x.name, source.y.name, source.warnings) == (
        "labctl export",
        "tip",
        "cell",
        [],
    )
    assert source.time.tolist() == TIMES
    assert read_frame(target).equals(read_frame(run))


@pytest.mark.parametrize("suffix", FORMATS)
def test_foreign_file_converts_with_its_text_and_units(save, tmp_path, suffix, capsys):
    source = save("Stage;Weg [in];Kraft [kgf];Zeit [ms];Raw\n=1+1;1;100;0;7\nend;-0,5;;500;8\n")
    assert main(["export", str(source), str(tmp_path / f"out{suffix}"), "--units", "si"]) == 0
    assert "not converted, because the unit is not known: Raw" in capsys.readouterr().err
    frame = read_frame(tmp_path / f"out{suffix}")
    assert list(frame) == ["time [s]", "Stage", "Weg [mm]", "Kraft [kN]", "Zeit [ms]", "Raw"]
    assert list(frame["Stage"]) == ["'=1+1" if suffix == ".csv" else "=1+1", "end"]
    assert list(frame["time [s]"]) == [0, 0.5]
    assert list(frame["Weg [mm]"]) == pytest.approx([25.4, -12.7])
    assert list(frame["Kraft [kN]"]) == pytest.approx([0.980665, math.nan], nan_ok=True)


def test_names_stay_text_and_apart_in_csv(save, tmp_path):
    assert main(["export", str(save("@cmd,a,a\n1.5,2,3\n2.5,3,4\n")), str(tmp_path / "out.csv")]) == 0
    assert rows_of(tmp_path / "out.csv")[0] == ["'@cmd", "a", "a 2"]


def test_two_files_export_as_one(save, tmp_path):
    flags = ["--y-file", str(save("2.5\n5\n", "f.txt")), "--x-unit", "mm", "--y-unit", "kip", "--units", "us"]
    assert main(["export", str(save("25.4\n50.8\n", "u.txt")), str(tmp_path / "out.csv"), *flags]) == 0
    header, *rows = rows_of(tmp_path / "out.csv")
    assert header == ["u [in]", "f [kip]"]
    assert [float(cell) for row in rows for cell in row] == pytest.approx([1, 2.5, 2, 5])


def test_frames_of_a_run(run):
    assert list(read_frame(run)) == HEADER
    assert list(read_frame(run, units="si")["tip [mm]"]) == pytest.approx([12.7 * t for t in TIMES])
    events = read_events(run)
    assert events.loc[0, ["time [s]", "kind", "text", "data"]].tolist() == [0.25, "note", NOTE, {"by": "A"}]
    with pytest.raises(InputError, match="metric"):
        read_frame(run, units="metric")


def test_plain_text_loads_nothing_heavy(save):
    script = (
        "import sys, labctl.readers, labctl.cli.export; assert 'numpy' not in sys.modules;"
        "labctl.readers.open_source(sys.argv[1]); print({'pandas', 'pint'} & set(sys.modules))"
    )
    path = save("u [mm],F [kN]\n" + "1.5,2.5\n2.5,3.5\n" * 10_000)
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True).strip() == "set()"


@pytest.fixture
def simulated(tmp_path):
    begin(tmp_path / "sim", ticks(TIMES)).close()
    with closing(sqlite3.connect(tmp_path / "sim" / "record.sqlite")) as record, record:
        record.execute("INSERT OR REPLACE INTO meta VALUES ('simulated', 'true')")
    return tmp_path / "sim"


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("flags", [[], ["--despike"]])
def test_the_simulated_mark_outlives_two_exports(simulated, tmp_path, kind, flags):
    first, second = tmp_path / f"first{kind}", tmp_path / "second.csv"
    assert main(["export", str(simulated), str(first), *flags]) == 0
    assert main(["export", str(first), str(second)]) == 0
    assert open_source(first).simulated and read_frame(second).attrs["simulated"]
    assert open_source(second).warnings == ["SIMULATED: no specimen was tested"]
    assert [row[0] for row in rows_of(second)[:2]] == ["time [s]", "0"]


def test_a_real_test_exported_over_a_simulated_one_loses_the_mark(simulated, run, save, tmp_path):
    target = tmp_path / "out.csv"
    for real in (run, save("u [mm],F [kN]\n0,0\n1,2\n")):
        for source in (simulated, real):
            assert main(["export", str(source), str(target)]) == 0
            assert open_source(target).simulated is (source is simulated)
