import csv
import json
import math
import zipfile

import numpy as np
import openpyxl
import pytest
from nptdms import TdmsFile
from pyarrow import parquet

from labctl.cli import main
from labctl.errors import InputError
from labctl.readers import open_source
from labctl.record import export, export_rows, export_xlsx, samples
from labctl.record.export import export_run
from labctl.record.store import Batch, Store, stream_ids
from labctl.rig.load import parse_rig

RIG = parse_rig("""
[instruments.io]
driver = "labjack-t7"
address = "127.0.0.1:502"
[instruments.scanner]
driver = "keysight-34970a"
address = "ASRL3::INSTR"
scan = "load-points"
[actuators.ram]
driver = "analog-servo"
output = "io.TDAC0"
readback = "io.AIN2"
scale = "0.5 in/V"
displacement = "tip"
force = "cell"
stroke = ["-5 in", "5 in"]
max_rate = "0.5 in/s"
[channels]
tip = { input = "io.AIN0", scale = "0.5 in/V" }
cell = { input = "io.AIN1", scale = "5 kip/V" }
slip = { input = "scanner.101", scale = "2 mm/V" }
[derived]
drift = "tip / (50 in)"
""")
IDS = stream_ids(RIG)
HEADER = ["time [s]", "tip [in]", "cell [kip]", "slip [mm]", "drift [1]", "ram.command [in]"]
NOTE = '=HYPERLINK("x"), <b>Riß</b> & _x0041_\nsecond line'


def ticks(times, commanded=True):
    """At time t the tip's channel reads t volts, and the load cell's 2t; the command is t inches."""
    return Batch(
        samples={
            0: [v for t in times for v in ((t, t * 0.0254) if commanded else (t,))],
            IDS["io"]: [v for t in times for v in (t, t, 2 * t, 0.0)],
        }
    )


def scans(*readings):
    return Batch(samples={IDS["scanner"]: [v for reading in readings for v in reading]})


def begin(folder, *batches, commanded=("ram",)):
    store = Store.create(folder, RIG, commanded, Batch())
    for batch in batches:
        store.write(batch)
    return store


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def exported(tmp_path, *batches, **keys):
    begin(tmp_path / "run", *batches, **keys).close()
    export_run(tmp_path / "run", tmp_path / "out.csv")
    return rows_of(tmp_path / "out.csv")


@pytest.fixture
def run(tmp_path):
    log = Batch()
    log.event(0.2, "load_point", "first", {"number": 1, "cycle": 1, "kind": "start", "start": 0.1})
    log.event(0.25, "note", NOTE, {})
    log.event(0.4, "load_point", "unscanned", {"number": 2, "cycle": 1, "kind": "peak", "start": 0.3})
    log.event(0.5, "load_point", "dead", {"number": 3, "cycle": 1, "kind": "zero", "start": 0.4})
    times = [0.0, 0.1, 0.2, 0.3, 0.4, 0.5]
    begin(tmp_path / "run", ticks(times), scans((0.15, 1.5), (0.45, math.nan)), log).close()
    return tmp_path / "run"


def test_csv_has_a_row_a_tick_and_tells_no_reading_from_a_bad_one(run, tmp_path):
    assert main(["export", str(run), str(tmp_path / "out.csv")]) == 0
    header, *rows = rows_of(tmp_path / "out.csv")
    assert header == HEADER
    assert [row[3] for row in rows] == ["", "", "3", "", "", "nan"]
    assert [float(cell) for cell in rows[2]] == pytest.approx([0.2, 0.1, 2, 3, 0.002, 0.2], rel=1e-14)


def test_units_flag_converts_mechanical_channels(run, tmp_path):
    assert main(["export", str(run), str(tmp_path / "out.csv"), "--units", "si"]) == 0
    header, *rows = rows_of(tmp_path / "out.csv")
    assert header == ["time [s]", "tip [mm]", "cell [kN]", "slip [mm]", "drift [1]", "ram.command [mm]"]
    assert [float(cell) for cell in rows[2]] == pytest.approx([0.2, 2.54, 8.896443230521, 3, 0.002, 5.08])


def test_column_flags_export_the_loop_alone(run, tmp_path):
    assert main(["export", str(run), str(tmp_path / "out.csv"), "--x", "drift"]) == 0
    assert rows_of(tmp_path / "out.csv")[0] == ["time [s]", "drift [1]", "cell [kip]"]


def test_events_and_load_points_go_beside_the_csv(run, tmp_path):
    export_run(run, tmp_path / "out.csv")
    events = rows_of(tmp_path / "out.events.csv")
    assert events[2][:3] == ["0.25", "note", f"'{NOTE}"]
    assert json.loads(events[1][4])["number"] == 1
    header, *points = rows_of(tmp_path / "out.load_points.csv")
    assert header == ["load point", "cycle", "kind", *HEADER]
    assert [row[:4] for row in points] == [
        ["1", "1", "start", "0.2"],
        ["2", "1", "peak", "0.4"],
        ["3", "1", "zero", "0.5"],
    ]
    assert [float(row[5]) for row in points] == pytest.approx([2, 4, 5])
    assert [row[6] for row in points] == ["3", "", "nan"]  # the first scan is not passed off as the second


def test_readings_without_a_tick_of_their_own_get_a_row(tmp_path):
    readings = (0.02, 1), (0.07, 2), (0.15, 3), (100.5, 4)
    _, *rows = exported(tmp_path, ticks([0.0, 0.1]), scans(*readings), ticks([100.0]))
    assert [(float(row[0]), row[3], bool(row[1])) for row in rows] == [
        (0.0, "", True),
        (0.02, "2", False),
        (0.1, "4", True),
        (0.15, "6", False),
        (100.0, "", True),
        (100.5, "8", False),
    ]


def test_no_reading_is_lost_across_pieces_however_late_it_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(samples, "PIECE_BLOCKS", 3)
    monkeypatch.setattr(export_rows, "PIECE_CELLS", 1)
    times = np.arange(900) / 2
    stamps = np.sort(np.random.default_rng(1).uniform(0, 455, 400))
    batches = [ticks(part.tolist()) for part in np.split(times, 10)]
    batches += [scans(*((t, t) for t in part.tolist())) for part in np.split(stamps, 8)]
    _, *rows = exported(tmp_path, *batches)
    assert [float(row[0]) for row in rows if row[1]] == times.tolist()
    assert [float(row[3]) / 2 for row in rows if row[3]] == pytest.approx(stamps, rel=1e-14)
    waits = np.array([float(row[0]) for row in rows if row[3]]) - stamps
    assert waits.min() >= 0 and waits.max() < 0.5
    assert np.diff([float(row[0]) for row in rows]).min() >= 0


def test_monitored_run_has_no_command_column(tmp_path):
    header, *rows = exported(tmp_path, ticks([0.0, 0.1], False), commanded=())
    assert (header, len(rows)) == (HEADER[:-1], 2)


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".xlsx", ".tdms"])
def test_run_with_no_samples_exports(tmp_path, suffix):
    begin(tmp_path / "run").close()
    assert export_run(tmp_path / "run", tmp_path / f"out{suffix}")[0].stat().st_size > 0


def test_growing_run_is_exported_as_it_stood(tmp_path):
    store = begin(tmp_path / "run", ticks([0.0, 0.1]))
    with export_rows.RecordSnapshot(tmp_path / "run") as record:
        store.write(ticks([0.2]), scans((0.19, 1)))
        assert [piece[0].values.tolist() for piece in export_rows.Rows(record)] == [[0.0, 0.1]]
    export_run(tmp_path / "run", tmp_path / "out.csv")
    store.close()
    assert len(rows_of(tmp_path / "out.csv")) == 4


def test_parquet(run, tmp_path):
    export_run(run, tmp_path / "out.parquet")
    table = parquet.read_table(tmp_path / "out.parquet")
    assert table.column_names == HEADER
    assert str(table["slip [mm]"].to_pylist()) == "[None, None, 3.0, None, None, nan]"
    assert parquet.read_table(tmp_path / "out.events.parquet")["text"][1].as_py() == NOTE
    assert parquet.read_table(tmp_path / "out.load_points.parquet").num_rows == 3


def test_tdms(run, tmp_path):
    export_run(run, tmp_path / "out.tdms")
    file = TdmsFile.read(tmp_path / "out.tdms")
    assert file["data"]["cell"].properties["unit_string"] == "kip"
    assert file["data"]["cell"][:] == pytest.approx([0, 1, 2, 3, 4, 5])
    assert file["events"]["text"][1] == NOTE
    assert list(file["load_points"]["kind"][:]) == ["start", "peak", "zero"]


def test_xlsx_keeps_notes_as_text(run, tmp_path):
    export_run(run, tmp_path / "out.xlsx")
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    header, *rows = book["data"].values
    assert list(header) == HEADER
    assert [row[3] for row in rows] == [None, None, 3, None, None, "NaN"]
    note = book["events"]["C3"]
    assert (note.data_type, openpyxl.utils.escape.unescape(note.value)) == ("s", NOTE)
    assert book["load_points"].max_row == 4
    with zipfile.ZipFile(tmp_path / "out.xlsx") as archive:
        assert not any(b"<f>" in archive.read(name) for name in archive.namelist())


@pytest.mark.parametrize(("limit", "sizes"), [(5, [4, 2]), (4, [3, 3]), (7, [6])])
def test_xlsx_goes_on_in_another_sheet_past_the_row_limit(run, tmp_path, monkeypatch, limit, sizes):
    monkeypatch.setattr(export_xlsx, "SHEET_ROWS", limit)
    export_run(run, tmp_path / "out.xlsx")
    parts = [list(s.values)[1:] for s in openpyxl.load_workbook(tmp_path / "out.xlsx") if "data" in s.title]
    assert [len(part) for part in parts] == sizes
    assert [row[0] for part in parts for row in part] == [0, 0.1, 0.2, 0.3, 0.4, 0.5]


def test_failure_leaves_the_earlier_export_and_no_draft(run, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    target = tmp_path / "exports" / "out.csv"
    target.parent.mkdir()
    target.write_text("earlier")
    monkeypatch.setattr(export, "event_sheet", full_disk)
    with pytest.raises(InputError, match="No space left"):
        export_run(run, target)
    assert [(path.name, path.read_text()) for path in target.parent.iterdir()] == [("out.csv", "earlier")]


def test_source_and_record_are_never_overwritten(run, tmp_path, capsys):
    source, disguised = tmp_path / "loop.csv", tmp_path / "copy.events.csv"
    source.write_text("0.5,1\n2,3\n")
    disguised.write_bytes(record := (run / "record.sqlite").read_bytes())
    assert main(["export", str(source), str(tmp_path / "run" / ".." / "loop.csv")]) == 2
    assert main(["export", str(run), str(run / "record.sqlite")]) == 2
    assert main(["export", str(run), str(tmp_path / "copy.csv")]) == 2
    assert capsys.readouterr().err.count("never overwritten") == 2
    assert source.read_text() == "0.5,1\n2,3\n"
    assert disguised.read_bytes() == (run / "record.sqlite").read_bytes() == record


def test_run_opens_as_a_source(run):
    source = open_source(run)
    assert (source.x[:2], source.y[:2], source.run, source.warnings) == (
        ("tip", "in"),
        ("cell", "kip"),
        run,
        [],
    )
    assert source.y.values == pytest.approx(10 * source.time)
    assert source.column("SLIP").values == pytest.approx([math.nan] * 2 + [3] + [math.nan] * 3, nan_ok=True)


def test_slow_channel_as_an_axis_gives_a_row_a_reading(tmp_path):
    begin(tmp_path / "run", ticks([0.0, 0.1, 0.2, 0.3]), scans((0.1, 1), (0.22, 2), (0.28, 3))).close()
    source = open_source(tmp_path / "run", x="slip")
    assert (source.x.values, source.y.values) == (pytest.approx([2, 4, 6]), pytest.approx([1, 2, 3]))


def test_a_run_reads_only_the_channels_that_are_asked_for(run, monkeypatch):
    asked, tail = set(), export_rows.RecordSnapshot.tail
    monkeypatch.setattr(
        export_rows.RecordSnapshot, "tail", lambda own, names: asked.update(names) or tail(own, names)
    )
    source = open_source(run)
    assert asked == {"tip", "cell"}
    assert source.column("drift").values == pytest.approx(source.time * 0.5 / 50)
    assert asked == {"tip", "cell", "drift"}
    assert [f"{column.name} [{column.unit}]" for column in source.columns] == HEADER
