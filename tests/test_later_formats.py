"""Records with what was added after the first release must open whole in every later one.

fixtures/format-1b is format version 1 with photos, a fast scan, a widened move and an earthquake response.
fixtures/format-2 is a record in which a sensor moved to another instrument.

The files are frozen. If a test here fails, write a migration; never remake them. Each run.csv is the export
of one row in each 0.2 s. The records' `paths` and `rig_folder` were emptied, since they described the
computer that made them.
"""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import labctl
from labctl.cli import main
from labctl.record.hybrid_responses import read_responses
from labctl.record.reader import Record

FROZEN = Path(__file__).parent / "fixtures" / "format-1b"
RUNS = {"cyclic": FROZEN / "cyclic", "earthquake": FROZEN / "earthquake", "moved": FROZEN.parent / "format-2"}
QUICKLY = ["--speed", "max", "--headless", "--unattended"]


@pytest.fixture
def copy_of(tmp_path):
    return lambda name: Path(shutil.copytree(RUNS[name] / "run", tmp_path / name))


def events(run, kind):
    return list(labctl.read_events(run).query("kind == @kind")["data"])


@pytest.mark.parametrize("name", RUNS)
def test_a_record_gives_the_readings_and_the_log_that_were_exported(copy_of, name):
    run = copy_of(name)
    then, now = pd.read_csv(RUNS[name] / "run.csv", encoding="utf-8-sig"), labctl.read_frame(run)
    assert list(now.columns) == list(then.columns)
    for column in then.columns[1:]:
        old, new = (frame[["time [s]", column]].dropna().to_numpy().T for frame in (then, now))
        assert len(old[0]) > 10 and np.interp(old[0], *new) == pytest.approx(old[1], rel=1e-8, abs=1e-8)

    with (RUNS[name] / "run.events.csv").open(encoding="utf-8-sig", newline="") as file:
        logged = [(row["kind"], json.loads(row["data"])) for row in csv.DictReader(file)]
    # The export begins with a row of its own, which says that the run is simulated.
    assert [(row.kind, row.data) for row in labctl.read_events(run).itertuples()] == logged[1:]


def test_the_cyclic_record_keeps_its_files_and_photos(copy_of):
    run = copy_of("cyclic")
    with Record(run) as record:
        assert {file.role for file in record.files()} == {"rig", "channel_sheet", "protocol"}
    photos = events(run, "photo")
    assert [photo.get("camera") for photo in photos] == ["front", "front", None] and photos[-1]["later"]
    for photo in photos:
        with Image.open(run / photo["file"]) as picture:
            picture.load()
    assert main(["report", str(run), "--out", str(run / "report.html")]) == 0


@pytest.mark.parametrize("rig", [[], ["--rig", str(FROZEN / "cyclic" / "rig.toml")]], ids=["stored", "file"])
def test_the_cyclic_record_resumes_with_its_new_zero_and_its_widened_move(copy_of, rig):
    """The tip slipped and got a new zero. The run stopped on its way to 101.5 kN, just after a widen."""
    run = copy_of("cyclic")
    assert main(["resume", str(run), *rig, *QUICKLY]) == 0
    peaks = [1000 * peak["displacement"] for peak in events(run, "peak") if peak["channel"] == "tip"]
    assert peaks == pytest.approx([12, -12, 20, -20], abs=0.1)
    assert len(events(run, "trip")) == 2  # the slip and the edge, both before the stop


def test_the_earthquake_resumes_at_the_step_where_it_stopped(copy_of):
    run = copy_of("earthquake")
    with Record(run) as record:
        assert 5 < len(read_responses(record)[0].steps) < 35
    assert main(["resume", str(run), *QUICKLY]) == 0
    with Record(run) as record:
        (response,) = read_responses(record)
    # An undamped elastic mass under a sudden, constant 0.1 g: u = -(m a / k)(1 - cos ωt), with the
    # frequency that the central difference method gives.
    mass, stiffness, step = 40000, 1e7, 0.02
    angles = np.arange(41) * np.arccos(1 - stiffness / mass * step**2 / 2)
    expected = -mass * 0.980665 / stiffness * (1 - np.cos(angles))
    assert response.column("measured")[:, 0] == pytest.approx(expected, abs=1e-4)


def test_version_2_resumes_and_its_force_is_whole_across_the_move(copy_of):
    run = copy_of("moved")
    with Record(run) as record:
        assert record.meta["format_version"] == 2
    assert len(events(run, "peak")) == 4
    assert main(["resume", str(run), *QUICKLY]) == 0
    peaks = [1000 * peak["measured"] for peak in events(run, "peak")]
    assert peaks == pytest.approx([3, -3, 6, -6, 4, -4], abs=0.06)
    # The specimen is elastic, at 10 kN/mm. Each instrument has its own rows.
    frame = labctl.read_frame(run)
    time, force = frame[["time [s]", "force [kN]"]].dropna().to_numpy().T
    displacement = np.interp(time, *frame[["time [s]", "displacement [mm]"]].dropna().to_numpy().T)
    assert time[0] < 1 and force == pytest.approx(10 * displacement, abs=1)


def test_the_wall_example_passes_preflight_and_the_monitor_example_records(tmp_path):
    rig, protocol, specimen = (
        str(FROZEN / "wall" / f"{role}.toml") for role in ("rig", "protocol", "specimen")
    )
    assert main(["check", rig, protocol, "--specimen", specimen, "--sim"]) == 0
    rig = str(FROZEN / "monitor-only" / "rig.toml")
    assert main(["monitor", rig, "--sim", "--duration", "5 s", "--out", str(tmp_path / "run"), *QUICKLY]) == 0


def test_the_study_file_evaluates_a_run_of_its_rig(tmp_path, capsys):
    study = shutil.copy(FROZEN / "wall" / "study.toml", tmp_path)
    (tmp_path / "short.toml").write_text(
        'rate = "5 mm/s"\n[[steps]]\namplitude = "10 mm"\n', encoding="utf-8"
    )
    labctl.run(FROZEN / "wall" / "rig.toml", tmp_path / "short.toml", tmp_path / "rehearsal", sim=True)
    assert main(["analyze", study, "--json"]) == 0
    (test,) = json.loads(capsys.readouterr().out)
    assert test["name"] == "W1" and {"flexure", "remainder"} <= set(test["shares"][0]["parts"])
